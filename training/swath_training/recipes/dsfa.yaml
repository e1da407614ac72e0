default:
  threshold: kmeans
  tolerance: 0
  hidden: [128, 128]
  features: 3  # of each pair of twins; several small pairs vary less than one large
  repeats: 2
  ridge: 1e-4
  pixels: 10000
  steps: 400
  batch: 500
  learning_rate: 2e-3
  weight_decay: 0
  schedule: cosine

paper:
  pixels: 4000
  features: 6
  repeats: 1
  steps: 2000
  batch: 4000
  learning_rate: 1e-4
  schedule: constant

quick:
  steps: 60

default:
  threshold: kmeans
  tolerance: 0
  hidden: [128, 128]
  features: 6
  ridge: 1e-4
  pixels: 4000
  repeats: 1
  steps: 150
  batch: 1000
  learning_rate: 1e-3
  weight_decay: 0
  schedule: cosine

paper:
  hidden: [128, 128]
  features: 6
  repeats: 1
  steps: 2000
  batch: 4000
  learning_rate: 1e-4
  schedule: constant

quick:
  steps: 40

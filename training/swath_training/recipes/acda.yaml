default:
  threshold: otsu
  tolerance: 0
  hidden: [60, 40]  # the network is bands-60-40-60-bands
  bottleneck: true  # shrink it for sensors with few bands; false gives the paper's FC networks
  pixels: 10000
  epochs: 50
  repeats: 1
  batch: 256
  learning_rate: 3e-3
  weight_decay: 1e-4
  schedule: cosine

paper:
  epochs: 200
  repeats: 10
  learning_rate: 1e-3
  weight_decay: 1e-3
  schedule: constant

quick:
  epochs: 8

default:
  window: 25
  components: 30
  filters: [8, 16, 32, 64]
  dense: [256, 128]
  dropout: 0.4
  train_fraction: 0.3
  crop: 24             # pixels a side that share their convolutions; 1 trains window by window
  batch: 4             # crops a step
  steps: 400
  disjoint_steps: 100  # a second fit that only measures the disjoint split; 0 skips it
  learning_rate: 1e-3
  weight_decay: 0
  schedule: cosine

paper:
  crop: 1
  batch: 256
  steps: 1200          # 100 epochs of 30% of Indian Pines
  disjoint_steps: 0
  schedule: constant

quick:
  window: 9
  components: 15
  dense: [64, 32]
  dropout: 0.1
  crop: 12
  batch: 8
  steps: 100
  disjoint_steps: 30
  learning_rate: 5e-3

realtime:
  window: 13
  components: 16
  filters: [4, 4, 4, 16]
  dense: [32, 32]
  dropout: 0.1
  crop: 16
  batch: 12
  steps: 800
  disjoint_steps: 200
  learning_rate: 1e-2

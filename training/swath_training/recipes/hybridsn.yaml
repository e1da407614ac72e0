default:
  window: 25
  components: 30
  mixed_from: null     # learn the components as mixtures of this many principal ones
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
  window: 13
  components: 14
  mixed_from: 30
  filters: [4, 4, 8, 16]
  dense: [32, 32]
  dropout: 0.1
  crop: 24
  batch: 6
  steps: 400
  disjoint_steps: 50
  learning_rate: 1e-2
  weight_decay: 1e-4

realtime:
  window: 13
  components: 14
  mixed_from: 30
  filters: [4, 4, 8, 16]
  dense: [32, 32]
  dropout: 0.1
  crop: 16
  batch: 12
  steps: 2400
  disjoint_steps: 300
  learning_rate: 1e-2
  weight_decay: 1e-4

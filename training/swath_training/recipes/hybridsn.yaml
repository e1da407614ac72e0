default:
  window: 25
  components: 30
  mixed_from: null     # learn the components as mixtures of this many principal ones
  filters: [8, 16, 32, 64]
  dense: [256, 128]
  dropout: 0.4
  train_fraction: 0.3
  crop: 12             # pixels a side that share their convolutions; 1 trains window by window
  batch: 8             # crops a step
  steps: 200
  disjoint_steps: 60   # a second fit that only measures the disjoint split; 0 skips it
  learning_rate: 3e-3
  muon_rate: 0.025     # the hidden layers' weights learn by Muon; null leaves them to Adam
  weight_decay: 0
  schedule: cosine

paper:
  crop: 1
  batch: 256
  steps: 1200          # 100 epochs of 30% of Indian Pines
  disjoint_steps: 0
  learning_rate: 1e-3
  muon_rate: null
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
  muon_rate: 0.015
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
  steps: 1500
  disjoint_steps: 300
  learning_rate: 1e-2
  muon_rate: 0.015
  weight_decay: 1e-4

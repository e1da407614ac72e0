default:
  threshold: otsu
  components: 8  # canonical pairs of the two dates; null keeps every band
  channels: [8, 16]
  projector: 128
  patch: 15
  compare: pixels
  steps: 200
  batch: 8
  learning_rate: 0.3
  weight_decay: 3e-3  # removes the features that the loss does not hold together
  schedule: cosine

paper:
  components: null
  patch: 31
  compare: patches
  steps: 200  # 100 epochs of a 450 x 375 scene
  batch: 128
  learning_rate: 0.05
  weight_decay: 1e-4

quick:
  channels: [4, 4]
  steps: 30

realtime:
  channels: [2, 4]

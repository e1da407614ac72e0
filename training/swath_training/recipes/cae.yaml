default:
  threshold: rate
  false_alarm_rate: 0.01
  hidden: [15, 10, 5]
  taps: 16
  pixels: 100000
  background: 0.9  # without labels, train on this share of the pixels, the lowest in RX
  steps: 500
  batch: 32
  learning_rate: 3e-3
  weight_decay: 1e-5
  schedule: cosine

paper:
  steps: 5000
  learning_rate: 1e-3
  schedule: constant

quick:
  steps: 60

realtime:
  hidden: [8, 8, 4]
  taps: 5

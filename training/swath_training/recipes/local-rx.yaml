default:
  threshold: rate
  false_alarm_rate: 0.01
  pixels: 200000
  components: 15  # principal components; null keeps every band
  inner: 9        # the guard window, which should cover a target
  outer: 19

paper:
  components: null

quick:
  pixels: 30000
  inner: 5
  outer: 11

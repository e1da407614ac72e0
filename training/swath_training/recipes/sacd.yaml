default:
  threshold: rate
  false_alarm_rate: 0.01
  tolerance: 0
  components: null  # principal components of each date; null keeps every band

paper: {}

quick:
  components: 24

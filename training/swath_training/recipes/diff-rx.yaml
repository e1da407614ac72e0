default:
  threshold: rate
  false_alarm_rate: 0.01
  tolerance: 0

# It has nothing to train, so one recipe serves as all three.
paper: {}
quick: {}

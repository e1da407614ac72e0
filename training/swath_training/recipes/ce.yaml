default:
  threshold: otsu
  tolerance: 0

# It has nothing to train, so one recipe serves as all three.
paper: {}
quick: {}

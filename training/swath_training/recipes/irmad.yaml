default:
  threshold: otsu
  tolerance: 0
  components: 12  # principal components of each date; null keeps every band
  iterations: 50  # at most; 0 is plain MAD

paper:
  components: null

quick:
  iterations: 5

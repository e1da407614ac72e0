"""Benchmarks and the demo. Internal: use `swath bench` and `swath demo`."""

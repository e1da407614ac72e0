"""Fitting Swath's methods. Internal: use `swath fit`."""

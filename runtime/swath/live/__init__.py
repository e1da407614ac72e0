"""Lines that arrive at the sensor's pace."""

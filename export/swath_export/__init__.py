"""From a fitted network to a checked ONNX model file. Internal: use `swath export`."""

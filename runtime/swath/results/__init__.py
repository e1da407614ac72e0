"""Where maps and detections go: a result folder, or memory."""

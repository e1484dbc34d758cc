"""DINOv2-S through ONNX Runtime: its weights, its graph, and pixels to tokens."""

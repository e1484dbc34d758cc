"""DINOv2-S through ONNX Runtime: its weights, its graph, and pixels to tokens."""

import os

# ONNX Runtime reads this as it loads. Without it, it stores a device id and queues an event for
# upload. Every process that runs the network passes through here first.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

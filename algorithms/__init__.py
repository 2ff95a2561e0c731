"""The science: arrays in, frozen dataclasses out."""

import os

# ONNX Runtime reports to its maker, with a lasting device id, unless this is set before it loads.
# Every process that runs a net passes through here first, remote workers included.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

"""A trained network, run on onnxruntime."""

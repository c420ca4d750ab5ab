"""A user's own encoder and decoder: two functions, two PyTorch modules or two ONNX graphs."""

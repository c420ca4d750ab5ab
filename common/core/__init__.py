"""What everything else stands on: errors, types, packing, compiled kernels and the operating system."""

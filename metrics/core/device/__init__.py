"""What all CUDA kernels share. docs/gpu.md describes the design."""

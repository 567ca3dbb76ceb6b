"""The metrics on a GPU, and what all CUDA kernels share. docs/gpu.md describes the back end."""

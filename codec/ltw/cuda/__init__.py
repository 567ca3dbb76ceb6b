"""The sweep of `ltw` on a GPU, with the streams and pixels of the CPU. docs/gpu.md describes it."""

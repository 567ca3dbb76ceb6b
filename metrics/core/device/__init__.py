"""What all CUDA kernels share.

A tile is summed as a fixed tree, and the tiles in float64 on the host, so that no score depends on its batch or on the
timing of threads.
"""

"""Kernels for the CPU: compiling and caching them, and a small language of vectors."""

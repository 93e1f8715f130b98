"""Kernels of the scores and of the bootstrap."""

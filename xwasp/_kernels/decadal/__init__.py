"""Kernels of HLC-WASP."""

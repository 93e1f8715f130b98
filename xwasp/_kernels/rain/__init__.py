"""Kernels of quantile mapping and copula post-processing."""

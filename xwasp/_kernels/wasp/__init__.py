"""Kernels of WASP: wavelets, the variance transform, selection and regressors."""

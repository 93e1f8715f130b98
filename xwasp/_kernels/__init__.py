"""Numba kernels on plain (cell, time) arrays: no xarray, no dask."""

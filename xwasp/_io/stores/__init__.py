"""Zarr stores and NetCDF files: opening them, saving fits, and writes that can resume."""

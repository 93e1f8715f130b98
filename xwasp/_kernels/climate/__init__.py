"""Kernels of derived series: the SPI, rainfall indices and the intraseasonal signal."""

"""Kernels of BJP and STP-CBaM."""

"""Kernels of HLC-WASP, after Jiang, Choudhury and Sharma (2025).

- `hlc`: the simple regressions and their two levels of weights (equations 6 to 9).
- `simplex`: the weights within a component, which are not negative and sum to one.
"""

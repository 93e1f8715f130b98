"""Kernels of HLC-WASP, after Jiang, Choudhury and Sharma (2025).

- `hlc`: the simple regressions and their two levels of weights (equations 6 to 9).
- `simplex`: the weights within a component, which are not negative and sum to one.
- `clipping`: the transform (equation 2) with each band held to its training range.
- `shuffled_errors`: the random model behind the predictability horizon (section 3b).
"""

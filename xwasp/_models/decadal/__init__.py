"""HLC-WASP and drift correction, for decadal hindcasts.

It follows Jiang, Choudhury and Sharma (2025), *Journal of Hydrology*,
doi:10.1016/j.jhydrol.2025.132870, whose sections and equations these are.

- `drift`: the `DriftCorrection` model (section 2b); `drift_solver` has its regressions, and
  `drift_inputs` pairs each hindcast quantity with its observations.
- `hlc`: the `HLC` model (section 2d), which checks the labels and sets up the work.
- `hlc_inputs`: the empirical and dynamical predictors, on evenly spaced rows of starts.
- `hlc_parameters`: the names, dims and units of what a fit holds.
- `hlc_solver`: the steps at each lead: anomalies, the transform (equation 5), the combination.
- `hlc_safeguards`: what the default adds to the paper: clipped bands and the shallower depths.

The combination itself (equations 6 to 9) is in `_kernels/decadal/hlc.py`.
"""

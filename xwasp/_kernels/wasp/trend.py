"""The trend that a predictor is centred on: its mean, a line or a smoothing spline."""

import numpy as np

from xwasp._kernels.common.linalg import solve_symmetric
from xwasp._kernels.runtime.compile import kernel
from xwasp._typing import Array

DETRENDS = (None, "linear", "spline")
NO_TREND, LINEAR, SPLINE = range(3)

_SPLINE_DF = 5.0
_SEGMENTS = 32


@kernel
def fit_line(centred: Array, mask: Array) -> tuple[float, float]:
    """Slope per step, and the step at which the line passes through the mean."""
    count = pivot = spread = product = 0.0
    for t in range(mask.size):
        count += mask[t]
        pivot += mask[t] * t
    pivot /= count
    for t in range(mask.size):
        spread += mask[t] * (t - pivot) ** 2
        product += centred[t] * (t - pivot)
    return product / spread, pivot


@kernel
def _cubic_basis(position: float) -> tuple[int, tuple[float, float, float, float]]:
    segment = min(int(position), _SEGMENTS - 1)
    u = position - segment
    v = 1.0 - u
    return segment, (v**3 / 6, u**3 / 2 - u * u + 2 / 3, v**3 / 2 - v * v + 2 / 3, u**3 / 6)


@kernel
def fit_spline(centred: Array, mask: Array, out: Array) -> None:
    """A cubic smoothing spline of about five degrees of freedom, on evenly spaced knots.

    A penalty λ ∫f″² on n evenly spaced points leaves about 1 + n λ^(−1/4) / √8 degrees of freedom.
    """
    n, size = mask.size, _SEGMENTS + 3
    width = (n - 1) / _SEGMENTS
    penalty = (n / (np.sqrt(8.0) * (_SPLINE_DF - 1))) ** 4 * mask.sum() / n / width**3
    matrix, vector = np.zeros((size, size)), np.zeros(size)
    curvature = (1.0, -2.0, 1.0)
    for knot in range(size - 2):
        share = 0.5 if knot == 0 or knot == size - 3 else 1.0
        for a in range(3):
            for b in range(3):
                matrix[knot + a, knot + b] += share * penalty * curvature[a] * curvature[b]
    for t in range(n):
        segment, basis = _cubic_basis(t / width)
        for a in range(4):
            vector[segment + a] += basis[a] * centred[t]
            for b in range(4):
                matrix[segment + a, segment + b] += mask[t] * basis[a] * basis[b]
    solve_symmetric(matrix, vector)
    for t in range(n):
        segment, basis = _cubic_basis(t / width)
        out[t] = 0.0
        for a in range(4):
            out[t] += basis[a] * vector[segment + a]

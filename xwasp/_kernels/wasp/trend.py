"""The trend that a predictor is centred on: its mean, a line or a smoothing spline.

Each fit takes the predictor less its mean, with 0 off the calibration rows, and those rows' mask.
"""

from typing import Literal, get_args

import numpy as np

from xwasp._kernels.common.calibration_rows import mask_count
from xwasp._kernels.common.linalg import solve_symmetric
from xwasp._kernels.runtime.compile import kernel
from xwasp._typing import Array

Detrend = Literal["linear", "spline"]
DETRENDS = (None, *get_args(Detrend))
NO_TREND, LINEAR, SPLINE = range(3)

_SPLINE_FREEDOM = 5.0
_SEGMENTS = 32  # Far more than the degrees of freedom, so that the penalty alone sets the shape.


@kernel
def fit_line(centred: Array, mask: Array) -> tuple[float, float]:
    """The least-squares slope per step, and the row at which the line passes through the mean."""
    count = 0.0
    row_total = 0.0
    for t in range(mask.size):
        count += mask[t]
        row_total += mask[t] * t
    pivot = row_total / count

    squares = 0.0
    products = 0.0
    for t in range(mask.size):
        squares += mask[t] * (t - pivot) ** 2
        products += centred[t] * (t - pivot)
    return products / squares, pivot


@kernel
def fit_spline(centred: Array, mask: Array, out: Array) -> None:
    """A cubic smoothing spline of about five degrees of freedom, on evenly spaced knots.

    With B the B-splines at the calibration rows, and P the matrix of ∫f″² in their coefficients,
    the spline is B c, where (BᵀB + λ P) c = Bᵀx.
    """
    n = mask.size
    splines = _SEGMENTS + 3
    width = (n - 1) / _SEGMENTS  # Of a segment, in steps.

    # A penalty λ on n evenly spaced points leaves about 1 + n λ^(−1/4) / √8 degrees of freedom.
    smoothing = (n / (np.sqrt(8.0) * (_SPLINE_FREEDOM - 1))) ** 4
    # Gaps thin the points out, and f″ is a second difference over width².
    penalty = smoothing * mask_count(mask) / n / width**3

    # λ P, by the trapezoid rule over the knots.
    matrix = np.zeros((splines, splines))
    second_difference = (1.0, -2.0, 1.0)
    for knot in range(_SEGMENTS + 1):
        share = 0.5 if knot == 0 or knot == _SEGMENTS else 1.0
        for a in range(3):
            for b in range(3):
                curvature = second_difference[a] * second_difference[b]
                matrix[knot + a, knot + b] += share * penalty * curvature

    # BᵀB, and Bᵀx, which the solver turns into c.
    coefficients = np.zeros(splines)
    for t in range(n):
        segment, basis = _cubic_basis(t / width)
        for a in range(4):
            coefficients[segment + a] += basis[a] * centred[t]
            for b in range(4):
                matrix[segment + a, segment + b] += mask[t] * basis[a] * basis[b]
    solve_symmetric(matrix, coefficients)

    for t in range(n):
        segment, basis = _cubic_basis(t / width)
        out[t] = 0.0
        for a in range(4):
            out[t] += basis[a] * coefficients[segment + a]


@kernel
def _cubic_basis(position: float) -> tuple[int, tuple[float, float, float, float]]:
    """The segment that a position (in segments) lies in, and its four B-splines' values there."""
    segment = min(int(position), _SEGMENTS - 1)
    u = position - segment
    v = 1.0 - u
    basis = (
        v**3 / 6,
        u**3 / 2 - u * u + 2 / 3,
        v**3 / 2 - v * v + 2 / 3,
        u**3 / 6,
    )
    return segment, basis

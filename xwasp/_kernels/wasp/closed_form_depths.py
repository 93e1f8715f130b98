"""The ridge regression on the transformed predictors at each depth, and the mean over depths.

Equations 2 and 4 of Jiang et al. (2021) weigh a standardised band by its covariance with y. So,
up to a constant and a factor, on which a ridge regression of standardised predictors does not
depend, the predictor transformed at depth j is

    z = Σ w · term over d1 … dj, aj,    where w = cov(y, term) / var(term).

The covariances of the z, among themselves and with y, follow from those of the terms.
"""

from typing import NamedTuple

import numpy as np

from xwasp._kernels.common.linalg import aligned_zeros, clear
from xwasp._kernels.runtime.compile import lean_kernel, loop_kernel
from xwasp._kernels.wasp.closed_form_terms import Design, smooth_term
from xwasp._typing import Array

# Cells are solved side by side, a lane each, so that the small algebra vectorises across them.
LANES = 32


class Lanes(NamedTuple):
    """Scratch for the cells that are solved together."""

    y: Array  # (lane, row): centred, and 0 off the calibration rows.
    y_mean: Array  # (lane,)
    products: Array  # (lane, predictor · held term): the sums of y · term.
    with_y: Array  # (predictor, 2J, lane): each term's covariance with y.
    w: Array  # (predictor, 2J, lane)
    coefficient: Array  # (predictor, 2J, lane)
    among_details: Array  # (predictor, predictor, lane)
    matrix: Array  # (predictor, predictor, lane)
    details_with_y: Array  # (predictor, lane)
    slopes: Array  # (predictor, lane)
    z_variance: Array  # (predictor, lane)
    floor: Array  # (predictor, lane)


def new_lanes(design: Design) -> Lanes:
    """Room for cells with this design."""
    predictors, terms = design.precision.shape
    held, n = design.series.shape
    return Lanes(
        aligned_zeros(LANES, n),
        np.empty(LANES),
        np.empty((LANES, held)),
        *aligned_zeros(3, predictors, terms, LANES),
        *aligned_zeros(2, predictors, predictors, LANES),
        *aligned_zeros(4, predictors, LANES),
    )


@loop_kernel
def average_depths(lanes: Lanes, design: Design, ridge: float, shallowest: int) -> None:
    """From `lanes.with_y`, find each term's coefficient, averaged over depths `shallowest` to J.

    It also leaves the variance of each z at depth J in `lanes.z_variance`.
    """
    with_y = lanes.with_y
    w = lanes.w
    predictors = with_y.shape[0]
    levels = with_y.shape[1] // 2
    for p in range(predictors):
        for k in range(2 * levels):
            for c in range(LANES):
                w[p, k, c] = with_y[p, k, c] * design.precision[p, k]

    # A depth keeps all the details of the one before, so their sums are carried on.
    among_details = lanes.among_details
    details_with_y = lanes.details_with_y
    matrix = lanes.matrix
    slopes = lanes.slopes
    variance = lanes.z_variance
    out = lanes.coefficient
    share = 1.0 / (levels - shallowest + 1)
    clear(among_details)
    clear(details_with_y)
    clear(out)
    for depth in range(1, levels + 1):
        detail = depth - 1
        smooth = smooth_term(depth, levels)

        # The normal equations: cov(z, z), with the ridge on its diagonal, and cov(z, y).
        _covariances_of_z(
            w,
            design.covariance,
            d=detail,
            a=smooth,
            among_details=among_details,
            out=matrix,
        )
        for p in range(predictors):
            for c in range(LANES):
                variance[p, c] = matrix[p, p, c]
                matrix[p, p, c] *= 1.0 + ridge
                details_with_y[p, c] += w[p, detail, c] * with_y[p, detail, c]
                slopes[p, c] = details_with_y[p, c] + w[p, smooth, c] * with_y[p, smooth, c]
        if depth < shallowest:
            continue

        # A slope on z is a coefficient of slope · w on each of its terms.
        _solve_lanes(matrix, slopes, lanes.floor)
        for p in range(predictors):
            for band in range(depth + 1):
                k = band if band < depth else smooth
                for c in range(LANES):
                    out[p, k, c] += share * slopes[p, c] * w[p, k, c]


@lean_kernel
def _covariances_of_z(
    w: Array, covariance: Array, d: int, a: int, among_details: Array, out: Array
) -> None:
    """Write the upper triangle of cov(z, z), as (predictor, predictor, lane), at one depth.

    Term d is that depth's own detail and term a its smooth. `among_details` comes with the part
    that is due to the details before d, and leaves with d's added. Two letters, such as `da`,
    name the covariance of predictor p's first term with predictor q's second.
    """
    predictors = w.shape[0]
    for p in range(predictors):
        for q in range(p, predictors):
            dd = covariance[p, d, q, d]
            aa = covariance[p, a, q, a]
            da = covariance[p, d, q, a]
            ad = covariance[p, a, q, d]
            for c in range(LANES):
                among_details[p, q, c] += w[p, d, c] * w[q, d, c] * dd
                out[p, q, c] = (
                    w[p, a, c] * (w[q, a, c] * aa + w[q, d, c] * ad) + w[p, d, c] * w[q, a, c] * da
                )
            for k in range(d):  # The finer details.
                dk = covariance[p, d, q, k]
                kd = covariance[p, k, q, d]
                ak = covariance[p, a, q, k]
                ka = covariance[p, k, q, a]
                for c in range(LANES):
                    w_pk = w[p, k, c]
                    w_qk = w[q, k, c]
                    among_details[p, q, c] += w[p, d, c] * w_qk * dk + w_pk * w[q, d, c] * kd
                    out[p, q, c] += w[p, a, c] * w_qk * ak + w_pk * w[q, a, c] * ka
            for c in range(LANES):
                out[p, q, c] += among_details[p, q, c]


@loop_kernel
def _solve_lanes(matrix: Array, vector: Array, floor: Array) -> None:
    """`solve_symmetric` for systems that lie along the last axis; `floor` is scratch."""
    n = vector.shape[0]
    for p in range(n):
        for c in range(LANES):
            floor[p, c] = 1e-10 * matrix[p, p, c]
    # Eliminate, keeping the reciprocal of each pivot on the diagonal.
    for p in range(n):
        for c in range(LANES):
            matrix[p, p, c] = 1.0 / matrix[p, p, c] if matrix[p, p, c] > floor[p, c] else 0.0
        for q in range(p + 1, n):
            for c in range(LANES):
                vector[q, c] -= matrix[p, q, c] * matrix[p, p, c] * vector[p, c]
            for r in range(q, n):
                for c in range(LANES):
                    matrix[q, r, c] -= matrix[p, q, c] * matrix[p, p, c] * matrix[p, r, c]
    # Substitute back.
    for p in range(n - 1, -1, -1):
        for q in range(p + 1, n):
            for c in range(LANES):
                vector[p, c] -= matrix[p, q, c] * vector[q, c]
        for c in range(LANES):
            vector[p, c] *= matrix[p, p, c]

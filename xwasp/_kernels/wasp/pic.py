"""Partial informational correlation (PIC), from Gaussian kernel densities.

These are equations 6 and 7 of Jiang, Rashid, Johnson and Sharma (2021), for series a and b that
are already residuals:

    PI = mean of log(f(a, b) / (f(a) f(b))) over the rows
    PIC = √(1 − exp(−2 PI))
"""

import math

import numpy as np

from xwasp._kernels.common.sorted_samples import silverman_bandwidth
from xwasp._kernels.runtime.compile import kernel
from xwasp._kernels.wasp.gaussian_sums import APART, Axis, log_sums_on_line, log_sums_on_plane
from xwasp._typing import Array

_WIDEN = 1.5  # The factor on the usual bandwidths, as in R.
# With 1 − r² below this, two series are one.
COLLINEAR = 1e-10


def pic(series: Array) -> Array:
    """PIC of the first of the series (series, row) with each of the others; 0 for a constant."""
    series = np.ascontiguousarray(series)
    n = series.shape[1]
    ordered = np.sort(series, axis=1)
    u = Axis(n)
    v = Axis(n)

    scores = np.zeros(len(series) - 1)
    response_marginal = _mean_log_marginal(ordered[0], v)
    for p in range(1, len(series)):
        marginals = response_marginal + _mean_log_marginal(ordered[p], v)
        if math.isnan(marginals):
            continue
        kernel_volume = _whiten(series[0], series[p], u.position, v.position)
        if kernel_volume == 0:  # The points lie on a line.
            scores[p - 1] = 1.0
            continue
        if not u.tiles:  # u is the first series, whatever the other is.
            u.weigh()
        v.weigh()
        joint = log_sums_on_plane(u, v) - math.log(n * kernel_volume)

        information = joint - marginals  # Equation 6.
        if information > 0:
            scores[p - 1] = math.sqrt(-math.expm1(-2.0 * information))  # Equation 7.
    return scores


def _mean_log_marginal(ordered: Array, axis: Axis) -> float:
    """The mean of log f(a) over a sorted sample; NaN if it is constant or has a missing value."""
    bandwidth = _WIDEN * silverman_bandwidth(ordered)
    if not 0 < bandwidth < np.inf:
        return np.nan
    _close_gaps(ordered, bandwidth, axis.position)
    axis.weigh()
    return log_sums_on_line(axis) - math.log(ordered.size * bandwidth * math.sqrt(2.0 * math.pi))


@kernel
def _close_gaps(ordered: Array, bandwidth: float, position: Array) -> None:
    """Wide gaps are closed up, or an outlier beside a narrow bandwidth would need a vast grid."""
    reached = 0.0
    position[0] = reached
    for i in range(1, ordered.size):
        reached += min((ordered[i] - ordered[i - 1]) / bandwidth, APART)
        position[i] = reached


@kernel
def _whiten(a: Array, b: Array, u: Array, v: Array) -> float:
    """Fill u and v, and return the volume under the joint kernel; 0 if the points lie on a line.

    The kernel has the shape of the sample's covariance. It is round in the coordinates u, which is
    a, and v, which is b less its regression on a, when each is measured in its own bandwidth.
    """
    n = a.size
    a_mean = 0.0
    b_mean = 0.0
    for i in range(n):
        a_mean += a[i]
        b_mean += b[i]
    a_mean /= n
    b_mean /= n

    a_squares = 0.0
    b_squares = 0.0
    products = 0.0
    for i in range(n):
        a_centred = a[i] - a_mean
        b_centred = b[i] - b_mean
        a_squares += a_centred * a_centred
        b_squares += b_centred * b_centred
        products += a_centred * b_centred
    slope = products / a_squares
    residual_squares = b_squares - slope * products
    if not residual_squares > COLLINEAR * b_squares:
        return 0.0

    bandwidth_in_sds = _WIDEN * n ** (-1.0 / 6.0)
    u_bandwidth = bandwidth_in_sds * math.sqrt(a_squares / (n - 1))
    v_bandwidth = bandwidth_in_sds * math.sqrt(residual_squares / (n - 1))
    if not (u_bandwidth > 0 and v_bandwidth > 0):
        return 0.0

    u_least = 0.0
    v_least = 0.0
    for i in range(n):
        u[i] = (a[i] - a_mean) / u_bandwidth
        v[i] = (b[i] - b_mean - slope * (a[i] - a_mean)) / v_bandwidth
        u_least = min(u_least, u[i])
        v_least = min(v_least, v[i])
    for i in range(n):  # The grid starts at 0.
        u[i] -= u_least
        v[i] -= v_least
    return 2.0 * math.pi * u_bandwidth * v_bandwidth

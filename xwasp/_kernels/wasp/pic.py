"""Partial informational correlation (PIC), from Gaussian kernel densities in O(n).

These are equations 6 and 7 of Jiang, Rashid, Johnson and Sharma (2021), for series a and b that
are already residuals:

    PI = mean of log(f(a, b) / (f(a) f(b))) over the rows
    PIC = √(1 − exp(−2 PI))

The sum over all pairs of rows is never formed. A Gaussian is the convolution of two narrower ones:
exp(−(a − b)²/2) ∝ ∫ exp(−(a − g)²) exp(−(b − g)²) dg, and the trapezoid rule in g is exact to
1e-13 at the spacing below. So each point is spread on a grid, and then read back from it.
"""

import math

import numpy as np

from xwasp._kernels.common.sorted_samples import silverman_bandwidth
from xwasp._kernels.runtime.compile import kernel, vector_kernel
from xwasp._typing import Array

_SPACING = 0.4  # In bandwidths. The rule's relative error is 2 exp(−π² / (2 · spacing²)).
_STENCIL = 32  # The grid nodes that one point is spread over, along each axis.
_TRIM = 2  # Nodes at each end of a stencil that add less than 1e-13.
_APART = _STENCIL * _SPACING  # Points further apart than this do not see each other.
_WIDEN = 1.5  # The factor on the usual bandwidths, as in R.
# With 1 − r² below this, two series are one.
COLLINEAR = 1e-10


def pic(series: Array) -> Array:
    """PIC of the first of the series (series, row) with each of the others; 0 for a constant."""
    series = np.ascontiguousarray(series)
    return _pic(series, np.sort(series, axis=1))


@kernel
def _pic(series: Array, ordered: Array) -> Array:
    scores = np.zeros(len(series) - 1)
    response_marginal = _mean_log_marginal(ordered[0])
    for p in range(1, len(series)):
        marginals = response_marginal + _mean_log_marginal(ordered[p])
        if np.isnan(marginals):
            continue
        information = _mean_log_joint(series[0], series[p]) - marginals  # Equation 6.
        if information > 0:
            scores[p - 1] = math.sqrt(-math.expm1(-2.0 * information))  # Equation 7.
    return scores


@kernel
def _mean_log_marginal(ordered: Array) -> float:
    """The mean of log f(a) over a sorted sample; NaN if it is constant or has a missing value."""
    n = ordered.size
    bandwidth = _WIDEN * silverman_bandwidth(ordered)
    if not 0 < bandwidth < np.inf:
        return np.nan
    # Wide gaps are closed up, or an outlier beside a narrow bandwidth would need a vast grid.
    position = np.zeros(n)
    for i in range(1, n):
        gap = (ordered[i] - ordered[i - 1]) / bandwidth
        position[i] = position[i - 1] + min(gap, _APART)
    return _log_sums_on_line(position) - math.log(n * bandwidth * math.sqrt(2.0 * math.pi))


@kernel
def _mean_log_joint(a: Array, b: Array) -> float:
    """The mean of log f(a, b) over the sample; infinite if its points lie on a line.

    The kernel has the shape of the sample's covariance. It is round in the coordinates u, which is
    a, and v, which is b less its regression on a, when each is measured in its own bandwidth.
    """
    n = a.size
    a_mean = 0.0
    b_mean = 0.0
    for i in range(n):
        a_mean += a[i] / n
        b_mean += b[i] / n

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
        return np.inf

    bandwidth_in_sds = _WIDEN * n ** (-1.0 / 6.0)
    u_bandwidth = bandwidth_in_sds * math.sqrt(a_squares / (n - 1))
    v_bandwidth = bandwidth_in_sds * math.sqrt(residual_squares / (n - 1))
    if not (u_bandwidth > 0 and v_bandwidth > 0):
        return np.inf

    u = np.empty(n)
    v = np.empty(n)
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
    return _log_sums_on_plane(u, v) - math.log(n * 2.0 * math.pi * u_bandwidth * v_bandwidth)


@vector_kernel
def _stencils(position: Array) -> tuple[Array, Array]:
    """For positions from 0 up, in bandwidths: each one's first grid node, and its weights.

    The weights are (point, node of the stencil).
    """
    n = position.size
    middle = _STENCIL // 2 - 1
    bell = np.empty(_STENCIL)
    for j in range(_STENCIL):
        bell[j] = math.exp(-(((j - middle) * _SPACING) ** 2))

    first_node = np.empty(n, np.uint64)
    weights = np.empty((n, _STENCIL))
    for i in range(n):
        node = int(position[i] / _SPACING)
        offset = position[i] - node * _SPACING
        first_node[i] = node
        # exp(−(offset − jδ)²) is a geometric series in j times the bell, so two calls of exp serve
        # the whole stencil. Its even and odd terms advance apart, and need not wait for each other.
        ratio = math.exp(2.0 * offset * _SPACING)
        ratio_squared = ratio * ratio
        even = math.exp(-offset * (offset + 2.0 * middle * _SPACING))
        odd = even * ratio
        for j in range(0, _STENCIL, 2):
            even_weight = even * bell[j]
            odd_weight = odd * bell[j + 1]
            weights[i, j] = even_weight
            weights[i, j + 1] = odd_weight
            even *= ratio_squared
            odd *= ratio_squared
    return first_node, weights


@vector_kernel
def _log_sums_on_line(position: Array) -> float:
    """The mean over i of log Σj exp(−(pi − pj)²/2), for sorted positions."""
    n = position.size
    first_node, weights = _stencils(position)
    # Unsigned indices spare numba its test for negative ones, which stops a loop vectorising.
    width = np.uint64(weights.shape[1])

    # Spread the points on the grid.
    grid = np.zeros(np.int64(first_node[n - 1]) + _STENCIL)
    for i in range(n):
        start = first_node[i]
        for j in range(width):
            grid[start + j] += weights[i, j]

    # Read the density back at each of them.
    logs = 0.0
    for i in range(n):
        start = first_node[i]
        total = 0.0
        for j in range(width):
            total += grid[start + j] * weights[i, j]
        logs += math.log(total)
    return logs / n + math.log(_SPACING * math.sqrt(2.0 / math.pi))


@vector_kernel
def _log_sums_on_plane(u: Array, v: Array) -> float:
    """`_log_sums_on_line` in two dimensions, for positions from 0 up in any order."""
    n = u.size
    u_node, u_weights = _stencils(u)
    v_node, v_weights = _stencils(v)
    width = np.uint64(v_weights.shape[1])

    # The grid is (u node, v node), flattened.
    last_u_node = np.int64(0)
    last_v_node = np.int64(0)
    for i in range(n):
        last_u_node = max(last_u_node, np.int64(u_node[i]))
        last_v_node = max(last_v_node, np.int64(v_node[i]))
    stride = np.uint64(last_v_node + _STENCIL)
    grid = np.zeros((last_u_node + _STENCIL) * (last_v_node + _STENCIL))

    # Spread the points on the grid.
    for i in range(n):
        corner = u_node[i] * stride + v_node[i]
        for line in range(_TRIM, _STENCIL - _TRIM):
            start = corner + np.uint64(line) * stride
            weight = u_weights[i, line]
            for j in range(width):
                grid[start + j] += weight * v_weights[i, j]

    # Read the density back at each of them. Four lines at a time share each load of a v weight.
    logs = 0.0
    for i in range(n):
        total = 0.0
        for line in range(_TRIM, _STENCIL - _TRIM, 4):
            start0 = (u_node[i] + np.uint64(line)) * stride + v_node[i]
            start1 = start0 + stride
            start2 = start1 + stride
            start3 = start2 + stride
            weight0 = u_weights[i, line]
            weight1 = u_weights[i, line + 1]
            weight2 = u_weights[i, line + 2]
            weight3 = u_weights[i, line + 3]
            for j in range(width):
                along_u = (
                    weight0 * grid[start0 + j]
                    + weight1 * grid[start1 + j]
                    + weight2 * grid[start2 + j]
                    + weight3 * grid[start3 + j]
                )
                total += along_u * v_weights[i, j]
        logs += math.log(total)
    return logs / n + math.log(_SPACING**2 * 2.0 / math.pi)

"""Partial informational correlation, from Gaussian kernel densities in O(n).

A Gaussian is the convolution of two narrower ones: exp(−(a − b)²/2) ∝ ∫ exp(−(a − g)²)
exp(−(b − g)²) dg. The trapezoid rule in g is exact to 1e-13 at the spacing below. So each point
is spread on a grid and then read back from it, and the sum over all pairs is never formed.
"""

import math

import numpy as np

from xwasp._kernels.common.sorted_samples import silverman_bandwidth
from xwasp._kernels.runtime.compile import kernel, vector_kernel
from xwasp._typing import Array

_SPACING = 0.4  # In bandwidths. The rule's relative error is 2 exp(−π² / (2 · spacing²)).
_STENCIL = 32
_TRIM = 2  # Rows at each end of a stencil that add less than 1e-13.
_APART = _STENCIL * _SPACING  # Points further apart than this do not see each other.
_WIDEN = 1.5
# With 1 − r² below this, two series are one.
COLLINEAR = 1e-10


@vector_kernel
def _stencils(position: Array) -> tuple[Array, Array]:
    """For positions from 0 up, in bandwidths: each one's first grid node, and its weights."""
    n, middle = position.size, _STENCIL // 2 - 1
    first, weights, bell = np.empty(n, np.uint64), np.empty((n, _STENCIL)), np.empty(_STENCIL)
    for j in range(_STENCIL):
        bell[j] = math.exp(-(((j - middle) * _SPACING) ** 2))
    for i in range(n):
        node = int(position[i] / _SPACING)
        offset = position[i] - node * _SPACING
        first[i] = node
        # exp(−(offset − jδ)²) is a geometric series in j times the bell.
        ratio = math.exp(2.0 * offset * _SPACING)
        even = math.exp(-offset * (offset + 2.0 * middle * _SPACING))
        odd, step = even * ratio, ratio * ratio
        for j in range(0, _STENCIL, 2):
            weights[i, j], weights[i, j + 1] = even * bell[j], odd * bell[j + 1]
            even, odd = even * step, odd * step
    return first, weights


@vector_kernel
def _log_sums_on_line(position: Array) -> float:
    """The mean over i of log Σj exp(−(pi − pj)²/2), for sorted positions."""
    first, weights = _stencils(position)
    n, width = position.size, np.uint64(weights.shape[1])
    grid = np.zeros(np.int64(first[n - 1]) + _STENCIL)
    for i in range(n):
        start = first[i]
        for j in range(width):
            grid[start + j] += weights[i, j]
    logs = 0.0
    for i in range(n):
        start, total = first[i], 0.0
        for j in range(width):
            total += grid[start + j] * weights[i, j]
        logs += math.log(total)
    return logs / n + math.log(_SPACING * math.sqrt(2.0 / math.pi))


@vector_kernel
def _log_sums_on_plane(u: Array, v: Array) -> float:
    """The same in two dimensions, for positions from 0 up in any order."""
    top, down = _stencils(u)
    left, across = _stencils(v)
    n, width = u.size, np.uint64(across.shape[1])
    rows = columns = np.int64(0)
    for i in range(n):
        rows, columns = max(rows, np.int64(top[i])), max(columns, np.int64(left[i]))
    stride = np.uint64(columns + _STENCIL)
    grid = np.zeros((rows + _STENCIL) * (columns + _STENCIL))
    for i in range(n):
        corner = top[i] * stride + left[i]
        for r in range(_TRIM, _STENCIL - _TRIM):
            start, weight = corner + np.uint64(r) * stride, down[i, r]
            for j in range(width):
                grid[start + j] += weight * across[i, j]
    logs = 0.0
    for i in range(n):
        total = 0.0
        for r in range(_TRIM, _STENCIL - _TRIM, 4):
            a = (top[i] + np.uint64(r)) * stride + left[i]
            b, c, d = a + stride, a + stride + stride, a + stride + stride + stride
            wa, wb, wc, wd = down[i, r], down[i, r + 1], down[i, r + 2], down[i, r + 3]
            for j in range(width):
                mixed = wa * grid[a + j] + wb * grid[b + j] + wc * grid[c + j] + wd * grid[d + j]
                total += mixed * across[i, j]
        logs += math.log(total)
    return logs / n + math.log(_SPACING**2 * 2.0 / math.pi)


@kernel
def _marginal(ordered: Array) -> float:
    n, width = ordered.size, _WIDEN * silverman_bandwidth(ordered)
    if not 0 < width < np.inf:
        return np.nan
    # Wide gaps are closed up, or an outlier beside a narrow bandwidth would need a vast grid.
    position = np.zeros(n)
    for i in range(1, n):
        position[i] = position[i - 1] + min((ordered[i] - ordered[i - 1]) / width, _APART)
    return _log_sums_on_line(position) - math.log(n * width * math.sqrt(2.0 * math.pi))


@kernel
def _joint(a: Array, b: Array) -> float:
    """The mean log of the joint density at the points; infinite if they lie on a line."""
    n = a.size
    a_mean = b_mean = aa = ab = bb = 0.0
    for i in range(n):
        a_mean, b_mean = a_mean + a[i] / n, b_mean + b[i] / n
    for i in range(n):
        da, db = a[i] - a_mean, b[i] - b_mean
        aa, ab, bb = aa + da * da, ab + da * db, bb + db * db
    slope = ab / aa
    rest = bb - slope * ab
    width = _WIDEN * n ** (-1.0 / 6.0)
    u_unit, v_unit = width * math.sqrt(aa / (n - 1)), width * math.sqrt(rest / (n - 1))
    if not (rest > COLLINEAR * bb and u_unit > 0 and v_unit > 0):
        return np.inf
    u, v = np.empty(n), np.empty(n)
    u_least = v_least = 0.0
    for i in range(n):
        u[i] = (a[i] - a_mean) / u_unit
        v[i] = (b[i] - b_mean - slope * (a[i] - a_mean)) / v_unit
        u_least, v_least = min(u_least, u[i]), min(v_least, v[i])
    for i in range(n):
        u[i], v[i] = u[i] - u_least, v[i] - v_least
    return _log_sums_on_plane(u, v) - math.log(n * 2.0 * math.pi * u_unit * v_unit)


@kernel
def _pic(values: Array, ordered: Array) -> Array:
    out, own = np.zeros(len(values) - 1), _marginal(ordered[0])
    for p in range(1, len(values)):
        marginals = own + _marginal(ordered[p])
        if not np.isnan(marginals):
            information = _joint(values[0], values[p]) - marginals
            out[p - 1] = math.sqrt(-math.expm1(-2.0 * information)) if information > 0 else 0.0
    return out


def pic(values: Array) -> Array:
    """PIC of the first of the series (series, row) with each of the others; 0 for a constant."""
    values = np.ascontiguousarray(values)
    return _pic(values, np.sort(values, axis=1))

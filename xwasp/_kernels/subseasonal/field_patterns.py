"""A field's covariance with a response (equation 1), and projections on it (equation 2).

A point counts if its correlation passes a t-test on Livezey and Chen's effective number of cases,
``n / max(1, 1 + 2 Σ (n(k) / n) ρx(k) ρy(k))``, where n(k) pairs of rows lie the lag k apart.
With D(k) the mean squared difference at that lag, ρx(k) = 1 − D(k) / (2 var x), which unlike a
sum of lagged products needs no mean, and so can be added up over years.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from xwasp._kernels.common.linalg import add_products, weighted_sums
from xwasp._kernels.runtime.compile import inline_kernel, kernel, vector_kernel
from xwasp._kernels.status import MIN_ROWS
from xwasp._kernels.subseasonal.sample_sums import (
    DIFFERENCES,
    XX,
    XY,
    YY,
    N,
    Samples,
    X,
    Y,
    sum_pieces,
)
from xwasp._typing import Array

# How many at a time stay in cache. Powers of two would put every row in the same cache sets.
_POINTS = 104
_SAMPLES = 8
_COLUMNS = 488
_FLAT = 1e-12  # A variance below this share of the mean square is rounding error.


class Patterns(NamedTuple):
    """A field's relation to the response, as (sample, point)."""

    covariance: Array
    correlation: Array
    significant: Array


class _Memory(NamedTuple):
    """The response's part in each sample's effective number of cases."""

    per_pair: Array  # (sample, lag): ρy(k) / n
    total: Array  # (sample): Σ ρy(k) n(k) / n
    rows: Array  # (sample): n


def patterns(field: Array, rows: Array, y: Array, samples: Samples, alpha: float) -> Patterns:
    """The covariance and correlation of y (row) with `field[rows]`, and their significance.

    y must be NaN in the rows where the whole field is missing.
    """
    points = field.shape[1]
    shape = (len(samples.membership), points)
    out = Patterns(
        covariance=np.full(shape, np.nan),
        correlation=np.full(shape, np.nan),
        significant=np.zeros(shape, bool),
    )
    if not samples.rows.size:
        return out
    memory = _response_memory(y, samples)
    critical = _critical_squares(alpha)
    for first_point in range(0, points, _POINTS):
        x = np.ascontiguousarray(field[rows, first_point : first_point + _POINTS], np.float64)
        _test_samples(
            piece_sums=sum_pieces(x, y, samples),
            membership=samples.membership,
            memory=memory,
            critical=critical,
            first_point=first_point,
            out=out,
        )
    return out


def _response_memory(y: Array, samples: Samples) -> _Memory:
    piece_sums = sum_pieces(y[:, None].copy(), y, samples)[:, :, 0]
    sums = np.einsum("sp,pk->sk", samples.membership, piece_sums)  # (sample, statistic)
    piece, lag, row, later_row = samples.pairs.T
    pieces = len(piece_sums)
    present = ~np.isnan(y[row] + y[later_row])
    piece_pairs = np.bincount(piece * samples.lags + lag, present, pieces * samples.lags)
    pairs = np.einsum("sp,pk->sk", samples.membership, piece_pairs.reshape(pieces, samples.lags))
    n = sums[:, N, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        variance = sums[:, YY, None] / n - (sums[:, Y, None] / n) ** 2
        rho = np.where(pairs > 0, 1 - sums[:, DIFFERENCES:] / (2 * pairs * variance), 0.0)
        per_pair = rho.clip(-1, 1) / n
    return _Memory(per_pair=per_pair, total=(per_pair * pairs).sum(axis=1), rows=n[:, 0].copy())


@lru_cache(maxsize=8)
def _critical_squares(alpha: float) -> Array:
    """The squared two-sided critical t, at even steps of 1 / freedom from 0 to 1."""
    freedom = 1.0 / np.linspace(0.0, 1.0, 2049).clip(1e-12)
    return stdtrit(freedom, alpha / 2) ** 2


@inline_kernel
def _critical_square(critical: Array, freedom: float) -> float:
    """Interpolate in `_critical_squares`, for more than one degree of freedom."""
    place = (critical.size - 1) / freedom
    below = int(place)
    return critical[below] + (place - below) * (critical[below + 1] - critical[below])


@kernel
def _test_samples(
    piece_sums: Array,
    membership: Array,
    memory: _Memory,
    critical: Array,
    first_point: int,
    out: Patterns,
) -> None:
    """Join the pieces' sums into the samples', a few at a time, and test their points."""
    pieces, statistics, points = piece_sums.shape
    flat = piece_sums.reshape(pieces, -1)
    sums = np.empty((_SAMPLES, statistics * points))
    no_offsets = np.zeros(_SAMPLES)
    places = np.arange(_SAMPLES)
    for first_sample in range(0, len(membership), _SAMPLES):
        batch = membership[first_sample : first_sample + _SAMPLES]
        size = len(batch)
        weighted_sums(batch, no_offsets, flat, 0, sums, places[:size])
        _test_points(
            sums[:size].reshape(size, statistics, points),
            memory=memory,
            critical=critical,
            first_sample=first_sample,
            first_point=first_point,
            out=out,
        )


@vector_kernel
def _test_points(
    sums: Array,
    memory: _Memory,
    critical: Array,
    first_sample: int,
    first_point: int,
    out: Patterns,
) -> None:
    """Write covariances, correlations and t-tests, from `sums` (sample, statistic, point)."""
    points = sums.shape[2]
    roughness = np.empty(points)  # Σ ρy(k) n(k) D(k) / n
    for i in range(sums.shape[0]):
        sample = first_sample + i
        totals = sums[i]
        per_pair = memory.per_pair[sample]
        rows = memory.rows[sample]
        covariance = out.covariance[sample, first_point:]
        correlation = out.correlation[sample, first_point:]
        significant = out.significant[sample, first_point:]
        roughness.fill(0.0)
        for lag in range(per_pair.size):
            for p in range(points):
                roughness[p] += per_pair[lag] * totals[DIFFERENCES + lag, p]
        for p in range(points):
            n = totals[N, p]
            if n < MIN_ROWS:
                continue
            x_mean = totals[X, p] / n
            y_mean = totals[Y, p] / n
            sxx = totals[XX, p] - x_mean * totals[X, p]
            syy = totals[YY, p] - y_mean * totals[Y, p]
            sxy = totals[XY, p] - x_mean * totals[Y, p]
            covariance[p] = sxy / n  # Eq. 1
            if not (sxx > _FLAT * totals[XX, p] and syy > _FLAT * totals[YY, p]):
                continue
            correlation[p] = min(max(sxy / np.sqrt(sxx * syy), -1.0), 1.0)
            # The t-test is r² (freedom + t²) > t². Most points fail even its easiest form, in
            # which every row is independent.
            if not sxy * sxy * (n - 2 + critical[0]) > critical[0] * sxx * syy:
                continue
            # A point with gaps of its own has (n / rows)² of the pairs, and n / rows of the memory.
            overlap = memory.total[sample] * n / rows - roughness[p] * rows / (2.0 * sxx)
            freedom = n / max(1.0, 1.0 + 2.0 * overlap) - 2.0
            if freedom > 1.0:
                t_squared = _critical_square(critical, freedom)
                significant[p] = sxy * sxy * (freedom + t_squared) > t_squared * sxx * syy


def has_values(field: Array, rows: Array) -> tuple[Array, Array]:
    """Which of these rows of a field (row, point) hold a value, and which points do in them."""
    by_row = np.empty(rows.size, bool)
    by_point = np.zeros(field.shape[1], bool)
    for first in range(0, rows.size, 64):
        present = np.isfinite(field[rows[first : first + 64]])
        by_row[first : first + 64] = present.any(axis=1)
        by_point |= present.any(axis=0)
    return by_row, by_point


def project(field: Array, rows: Array, weights: Array) -> Array:
    """Equation 2: Σ weights (sample, point) × `field[rows]`, as (sample, row).

    A sum is NaN if one of its terms is missing.
    """
    used = np.flatnonzero(weights.any(axis=0))
    sums = np.zeros((len(weights), rows.size))
    missing_weight = np.zeros_like(sums)
    for first in range(0, used.size, _COLUMNS):
        points = used[first : first + _COLUMNS]
        span = field[rows, points[0] : points[-1] + 1]
        x = np.ascontiguousarray(span.take(points - points[0], axis=1), np.float64)
        point_weights = weights.take(points, axis=1)
        missing = ~np.isfinite(x)
        if missing.any():
            x[missing] = 0.0
            holes = missing.astype(np.float64)
            add_products(np.abs(point_weights), holes, 0, points.size, missing_weight)
        add_products(point_weights, x, 0, points.size, sums)
    return np.where(missing_weight > 0, np.nan, sums)

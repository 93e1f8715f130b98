"""Covariance patterns of a field with a response, for many overlapping samples at once.

Nested cross-validation needs hundreds of patterns that differ by a year or two. Every statistic
of a pattern is a sum over years, so each year's rows are read once and the sums are combined.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from xwasp._kernels.common.linalg import add_products, weighted_sums
from xwasp._kernels.common.masks import distinct_masks
from xwasp._kernels.runtime.compile import kernel, vector_kernel
from xwasp._kernels.status import MIN_ROWS
from xwasp._typing import Array

LAGS = 30  # The autocorrelations are summed over this many of the shortest lags that occur.

# A point's sums; squared differences at each lag follow.
_N, _X, _XX, _XY, _Y, _YY, _DIFFERENCES = range(7)
# How many at a time stay in cache. Powers of two would put every row in the same cache sets.
_POINTS, _SAMPLES, _COLUMNS = 104, 8, 488
_FLAT = 1e-12  # A variance below this share of the mean square is rounding error.


class Samples(NamedTuple):
    """Sets of rows, each a union of pieces. A piece is the part of one year that some set has."""

    membership: Array  # (sample, piece) of 0 and 1
    rows: Array  # (…, piece | row)
    pairs: Array  # (…, piece | lag | row | later row)
    lags: int


def cut_samples(masks: Array, steps: Array, years: Array) -> Samples:
    """Describe the `masks` (sample, row) over rows with these rising steps, in these years."""
    pieces: list[Array] = []
    columns = []
    for year in np.unique(years):
        own = np.flatnonzero(years == year)
        parts, which = distinct_masks(masks[:, own])
        for index, part in enumerate(parts):
            if (piece := own[part]).size:
                pieces.append(piece)
                columns.append(which == index)
    rows, pairs = [np.empty((0, 2), np.int64)], [np.empty((0, 4), np.int64)]
    for index, piece in enumerate(pieces):
        first, later = np.repeat(np.arange(piece.size), LAGS), np.tile(np.arange(LAGS), piece.size)
        later += first + 1
        a, b = piece[first[later < piece.size]], piece[later[later < piece.size]]
        rows.append(np.column_stack([np.full(piece.size, index), piece]))
        pairs.append(np.column_stack([np.full(a.size, index), steps[b] - steps[a], a, b]))
    joined = np.concatenate(pairs)
    # The lags come from all the rows, so that a sample's test does not depend on the others.
    apart = [steps[gap:] - steps[:-gap] for gap in range(1, LAGS + 1)]
    lags = np.unique(np.concatenate(apart))[:LAGS]
    joined = joined[np.isin(joined[:, 1], lags)]
    joined[:, 1] = np.searchsorted(lags, joined[:, 1])
    membership = np.array(columns, np.float64).reshape(len(pieces), len(masks)).T.copy()
    return Samples(membership, np.concatenate(rows), joined, lags.size)


@vector_kernel
def _piece_sums(x: Array, y: Array, rows: Array, pairs: Array, sums: Array) -> None:
    """Add up x (row, point) and y into `sums` (piece, statistic, point), where both are present."""
    points = range(np.uint64(x.shape[1]))
    for i in range(rows.shape[0]):
        own, values, response = sums[rows[i, 0]], x[rows[i, 1]], y[rows[i, 1]]
        if np.isnan(response):
            continue
        for statistic, factor in ((_N, 1.0), (_Y, response), (_YY, response * response)):
            total = own[statistic]
            for p in points:
                total[p] += factor if abs(values[p]) < np.inf else 0.0
        plain, squares, products = own[_X], own[_XX], own[_XY]
        for p in points:
            value = values[p] if abs(values[p]) < np.inf else 0.0
            plain[p] += value
            squares[p] += value * value
            products[p] += value * response
    for i in range(pairs.shape[0]):
        piece, lag = np.uint64(pairs[i, 0]), np.uint64(_DIFFERENCES + pairs[i, 1])
        a, b = np.uint64(pairs[i, 2]), np.uint64(pairs[i, 3])
        if np.isnan(y[a] + y[b]):
            continue
        for p in points:
            square = (x[a, p] - x[b, p]) ** 2
            sums[piece, lag, p] += square if square < np.inf else 0.0


@vector_kernel
def _test_points(
    sums: Array, memory: Array, shares: Array, rows: Array, critical: Array, first: int,
    covariance: Array, significant: Array,
) -> None:  # fmt: skip
    """Covariances and their t-tests from `sums` (sample, statistic, point).

    With D(k) the mean squared difference at lag k, ρx(k) = 1 − D(k) / (2 var x), which unlike a
    sum of lagged products needs no mean. `memory` is ρy(k) / n, and `shares` Σ ρy(k) n(k) / n.
    """
    points = sums.shape[2]
    lost = np.empty(points)
    for s in range(sums.shape[0]):
        own = sums[s]
        lost.fill(0.0)
        for lag in range(memory.shape[1]):
            for p in range(points):
                lost[p] += memory[s, lag] * own[_DIFFERENCES + lag, p]
        for p in range(points):
            n = own[_N, p]
            x, y = own[_X, p] / n, own[_Y, p] / n
            sxx, syy = own[_XX, p] - x * own[_X, p], own[_YY, p] - y * own[_Y, p]
            sxy = own[_XY, p] - x * own[_Y, p]
            covariance[s, first + p] = sxy / n if n >= MIN_ROWS else np.nan
            varied = n >= MIN_ROWS and sxx > _FLAT * own[_XX, p] and syy > _FLAT * own[_YY, p]
            # The test with every row independent is the easiest to pass.
            if not (varied and sxy * sxy * (n - 2 + critical[0]) > critical[0] * sxx * syy):
                continue
            # A point with gaps of its own has (n / rows)² of the pairs, and n / rows of the memory.
            overlap = shares[s] * n / rows[s] - lost[p] * rows[s] / (2.0 * sxx)
            freedom = n / max(1.0, 1.0 + 2.0 * overlap) - 2.0
            if freedom > 1.0:
                place = (critical.size - 1) / freedom
                i = int(place)
                t2 = critical[i] + (place - i) * (critical[i + 1] - critical[i])
                significant[s, first + p] = sxy * sxy * (freedom + t2) > t2 * sxx * syy


@lru_cache(maxsize=8)
def _critical_squares(alpha: float) -> Array:
    """The squared two-sided critical t, at even steps of 1 / freedom from 0 to 1."""
    return stdtrit(1.0 / np.linspace(0.0, 1.0, 2049).clip(1e-12), alpha / 2) ** 2


def _sum_pieces(x: Array, y: Array, samples: Samples) -> Array:
    sums = np.zeros((samples.membership.shape[1], _DIFFERENCES + samples.lags, x.shape[1]))
    _piece_sums(x, y, samples.rows, samples.pairs, sums)
    return sums


@kernel
def _test_samples(
    pieces: Array, membership: Array, memory: Array, shares: Array, rows: Array, critical: Array,
    first: int, covariance: Array, significant: Array,
) -> None:  # fmt: skip
    """Join the pieces' sums into the samples', a few at a time, and test their points."""
    flat = pieces.reshape(pieces.shape[0], -1)
    sums, zeros, places = (
        np.empty((_SAMPLES, flat.shape[1])),
        np.zeros(_SAMPLES),
        np.arange(_SAMPLES),
    )
    for a in range(0, rows.size, _SAMPLES):
        b = min(a + _SAMPLES, rows.size)
        weighted_sums(membership[a:b], zeros, flat, 0, sums, places[: b - a])
        own = sums[: b - a].reshape(b - a, pieces.shape[1], pieces.shape[2])
        _test_points(
            own, memory[a:b], shares[a:b], rows[a:b], critical, first, covariance[a:b],
            significant[a:b],
        )  # fmt: skip


def _response_memory(y: Array, samples: Samples) -> tuple[Array, Array, Array]:
    """The `memory`, `shares` and `rows` of `_test_points`."""
    pieces = _sum_pieces(y[:, None].copy(), y, samples)[:, :, 0]
    sums = np.einsum("sp,pk->sk", samples.membership, pieces)
    piece, lag, a, b = samples.pairs.T
    shape = samples.membership.shape[1], samples.lags
    counted = np.bincount(piece * shape[1] + lag, ~np.isnan(y[a] + y[b]), shape[0] * shape[1])
    pairs = np.einsum("sp,pk->sk", samples.membership, counted.reshape(shape))
    n = sums[:, _N, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        variance = sums[:, _YY, None] / n - (sums[:, _Y, None] / n) ** 2
        rho = np.where(pairs > 0, 1 - sums[:, _DIFFERENCES:] / (2 * pairs * variance), 0.0)
        memory = rho.clip(-1, 1) / n
    return memory, (memory * pairs).sum(axis=1), n[:, 0].copy()


def has_values(field: Array, rows: Array) -> tuple[Array, Array]:
    """Which of these rows of a field (row, point) hold a value, and which points do in them."""
    by_row, by_point = np.empty(rows.size, bool), np.zeros(field.shape[1], bool)
    for first in range(0, rows.size, 64):
        present = np.isfinite(field[rows[first : first + 64]])
        by_row[first : first + 64] = present.any(axis=1)
        by_point |= present.any(axis=0)
    return by_row, by_point


def patterns(
    field: Array, rows: Array, y: Array, samples: Samples, alpha: float
) -> tuple[Array, Array]:
    """The covariance of y (row) with `field[rows]`, and its significance, by (sample, point).

    y must be NaN in the rows where the whole field is missing.
    """
    shape = len(samples.membership), field.shape[1]
    covariance, significant = np.full(shape, np.nan), np.zeros(shape, bool)
    if not samples.rows.size:
        return covariance, significant
    memory, critical = _response_memory(y, samples), _critical_squares(alpha)
    for first in range(0, shape[1], _POINTS):
        x = np.ascontiguousarray(field[rows, first : first + _POINTS], np.float64)
        sums = _sum_pieces(x, y, samples)
        _test_samples(sums, samples.membership, *memory, critical, first, covariance, significant)
    return covariance, significant


def project(field: Array, rows: Array, weights: Array) -> Array:
    """Σ weights (sample, point) × `field[rows]`, as (sample, row); NaN if a term is missing."""
    used = np.flatnonzero(weights.any(axis=0))
    out = np.zeros((len(weights), rows.size))
    holes = np.zeros_like(out)
    for first in range(0, used.size, _COLUMNS):
        points = used[first : first + _COLUMNS]
        span = field[rows, points[0] : points[-1] + 1]
        x = np.ascontiguousarray(span.take(points - points[0], axis=1), np.float64)
        own, missing = weights.take(points, axis=1), ~np.isfinite(x)
        if missing.any():
            x[missing] = 0.0
            add_products(np.abs(own), missing.astype(np.float64), 0, points.size, holes)
        add_products(own, x, 0, points.size, out)
    return np.where(holes > 0, np.nan, out)

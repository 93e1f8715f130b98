"""Sums of a field and a response over many overlapping samples, reading each row once.

Nested cross-validation needs hundreds of patterns that differ by a year or two. Every statistic
of a pattern is a sum over years, so each year is summed once and the sums are combined.
"""

from typing import NamedTuple

import numpy as np

from xwasp._kernels.common.masks import distinct_masks
from xwasp._kernels.runtime.compile import vector_kernel
from xwasp._typing import Array

LAGS = 30  # The autocorrelations are summed over this many of the shortest lags that occur.

# A point's statistics: the count, Σx, Σx², Σxy, Σy and Σy²; then Σ(x − x′)² for each lag.
N, X, XX, XY, Y, YY, DIFFERENCES = range(7)


class Samples(NamedTuple):
    """Sets of rows, each a union of pieces. A piece is the part of one year that some set has."""

    membership: Array  # (sample, piece) of 0 and 1
    rows: Array  # (…, piece | row)
    pairs: Array  # (…, piece | lag | row | later row)
    lags: int


def cut_samples(masks: Array, steps: Array, years: Array) -> Samples:
    """Describe the `masks` (sample, row) over rows with these rising steps, in these years."""
    pieces, membership = _cut_into_pieces(masks, years)
    rows = [np.empty((0, 2), np.int64)]
    for index, piece in enumerate(pieces):
        rows.append(np.column_stack([np.full(piece.size, index), piece]))
    # The lags come from all the rows, so that a sample's test does not depend on the others.
    steps_apart = [steps[gap:] - steps[:-gap] for gap in range(1, LAGS + 1)]
    lags = np.unique(np.concatenate(steps_apart))[:LAGS]
    return Samples(
        membership=membership,
        rows=np.concatenate(rows),
        pairs=_lagged_pairs(pieces, steps, lags),
        lags=lags.size,
    )


def _cut_into_pieces(masks: Array, years: Array) -> tuple[list[Array], Array]:
    """The rows of each piece, and which samples have it, as (sample, piece)."""
    pieces = []
    holders = []
    for year in np.unique(years):
        year_rows = np.flatnonzero(years == year)
        parts, part_of_sample = distinct_masks(masks[:, year_rows])
        for index, part in enumerate(parts):
            if part.any():
                pieces.append(year_rows[part])
                holders.append(part_of_sample == index)
    membership = np.array(holders, np.float64).reshape(len(pieces), len(masks))
    return pieces, membership.T.copy()


def _lagged_pairs(pieces: list[Array], steps: Array, lags: Array) -> Array:
    """The pairs of rows within each piece that lie one of the `lags` apart, as `Samples.pairs`."""
    by_piece = [np.empty((0, 4), np.int64)]
    for index, piece in enumerate(pieces):
        # Each row with each of the LAGS rows after it, as far as the piece goes.
        first = np.repeat(np.arange(piece.size), LAGS)
        second = first + 1 + np.tile(np.arange(LAGS), piece.size)
        inside = second < piece.size
        row = piece[first[inside]]
        later_row = piece[second[inside]]
        lag = steps[later_row] - steps[row]
        by_piece.append(np.column_stack([np.full(row.size, index), lag, row, later_row]))
    pairs = np.concatenate(by_piece)
    pairs = pairs[np.isin(pairs[:, 1], lags)]
    pairs[:, 1] = np.searchsorted(lags, pairs[:, 1])
    return pairs


def sum_pieces(x: Array, y: Array, samples: Samples) -> Array:
    """The sums (piece, statistic, point) of x (row, point) and y (row), where both are present."""
    pieces = samples.membership.shape[1]
    sums = np.zeros((pieces, DIFFERENCES + samples.lags, x.shape[1]))
    _add_rows(x, y, samples.rows, sums)
    _add_differences(x, y, samples.pairs, sums)
    return sums


@vector_kernel
def _add_rows(x: Array, y: Array, rows: Array, sums: Array) -> None:
    # Unsigned positions, and choices of a value in place of branches, let the loops vectorise.
    points = range(np.uint64(x.shape[1]))
    for i in range(rows.shape[0]):
        piece_sums = sums[rows[i, 0]]
        values = x[rows[i, 1]]
        response = y[rows[i, 1]]
        if np.isnan(response):
            continue
        for statistic, term in ((N, 1.0), (Y, response), (YY, response * response)):
            total = piece_sums[statistic]
            for p in points:
                total[p] += term if abs(values[p]) < np.inf else 0.0
        x_total = piece_sums[X]
        xx_total = piece_sums[XX]
        xy_total = piece_sums[XY]
        for p in points:
            value = values[p] if abs(values[p]) < np.inf else 0.0
            x_total[p] += value
            xx_total[p] += value * value
            xy_total[p] += value * response


@vector_kernel
def _add_differences(x: Array, y: Array, pairs: Array, sums: Array) -> None:
    points = range(np.uint64(x.shape[1]))
    for i in range(pairs.shape[0]):
        piece = np.uint64(pairs[i, 0])
        statistic = np.uint64(DIFFERENCES + pairs[i, 1])
        row = np.uint64(pairs[i, 2])
        later_row = np.uint64(pairs[i, 3])
        if np.isnan(y[row] + y[later_row]):
            continue
        for p in points:
            square = (x[row, p] - x[later_row, p]) ** 2
            sums[piece, statistic, p] += square if square < np.inf else 0.0

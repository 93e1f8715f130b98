"""Forward selection by partial informational correlation (PIC), in one cell.

It follows section 2.3 of Jiang, Rashid, Johnson and Sharma (2021). Z holds the predictors that
have been chosen so far, and V|Z is the residual of V from its kNN estimate given Z.

Arrays are (series, row) and hold the calibration rows alone.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from xwasp._kernels.common.calibration_rows import centre
from xwasp._kernels.runtime.compile import kernel, outer_kernel
from xwasp._kernels.runtime.lanes import LANES, add_product, empty_table, load, splat, store
from xwasp._kernels.wasp.neighbours import nearest
from xwasp._kernels.wasp.pic import COLLINEAR, pic
from xwasp._typing import Array

# Closer scores than this are a tie, so that rounding never decides between duplicates.
_TIE = 1e-9


class Choice(NamedTuple):
    """The chosen predictors, in order, with the PIC each entered at and its partial weight."""

    chosen: Sequence[int]
    pic: Sequence[float]
    weight: Array


def choose(x: Array, y: Array, alpha: float, max_predictors: int | None) -> Choice:
    """Add the candidate with the largest PIC, given those chosen, while that is significant."""
    candidates = Candidates(x)
    chosen: list[int] = []
    entry_scores: list[float] = []
    last_residuals = None

    while candidates.left and len(chosen) != max_predictors:
        # Y|Z, and then X|Z of each candidate.
        series = np.concatenate([y[None], x[candidates.left]])
        partial_series = residuals(series, x[chosen])

        scores = pic(partial_series)  # Equations 6 and 7.
        best = first_best(scores)
        if not scores[best] > significant_pic(alpha, y.size - len(chosen)):  # Equation 8.
            break

        predictor = candidates.left[best]
        chosen.append(predictor)
        entry_scores.append(scores[best])
        candidates.take(predictor)
        last_residuals = partial_series[[0, best + 1]]

    weights = partial_weights(y, x[chosen], entry_scores, last_residuals)
    return Choice(chosen, entry_scores, weights)


class Candidates:
    """The predictors that could still add something: not constant, nor a sum of chosen ones.

    A duplicate's kNN residual is smoothing error, which the response's residual shares, so the
    PIC test alone would take it.
    """

    def __init__(self, x: Array) -> None:
        sd = standard_deviations(x)
        self.left: list[int] = np.flatnonzero(sd > 0).tolist()
        centred = x - x.mean(axis=1, keepdims=True)
        standardised = centred / np.where(sd > 0, sd, np.nan)[:, None]
        # (predictor, predictor): the covariance that those taken so far do not explain linearly.
        self._unexplained = np.einsum("pt,qt->pq", standardised, standardised) / (x.shape[1] - 1)

    def take(self, predictor: int) -> None:
        """Drop this predictor, and those that it and the earlier ones determine."""
        covariance = self._unexplained[predictor]
        slopes = covariance / covariance[predictor]
        self._unexplained = self._unexplained - np.outer(covariance, slopes)
        variance = self._unexplained.diagonal()
        self.left = [p for p in self.left if p != predictor and variance[p] > COLLINEAR]


def residuals(series: Array, z: Array) -> Array:
    """V|Z: each series less its leave-one-out kNN estimate from z, which may be empty."""
    if not len(z):
        return series
    own_rows = np.arange(z.shape[1])
    return series - local_means(series, z, queries=z, skip=own_rows)


def local_means(series: Array, z: Array, *, queries: Array, skip: Array) -> Array:
    """The kNN estimates (series, query) from z, at the points `queries` (predictor, query).

    Query i passes over the row `skip[i]`, unless that is −1.
    """
    n = z.shape[1]
    k = min(int(0.5 + 3 * math.sqrt(n)), n - 1)
    sd = standard_deviations(z)
    scale = np.divide(1.0, sd, out=np.zeros(sd.size), where=sd > 0)[:, None]

    weights = 1 / np.arange(1, k + 1)
    weights /= weights.sum()

    # Each row's values lie side by side, so that one load fetches a neighbour for eight series.
    width = -(-len(series) // LANES)
    by_row = empty_table(n * width, np.float64)
    by_row[:] = 0.0
    by_row.reshape(n, -1)[:, : len(series)] = series.T
    means = np.empty((queries.shape[1] * width, LANES))
    for batch, neighbours in nearest(z * scale, queries * scale, k, skip):
        _weighted_means(by_row, width, weights, batch, neighbours, means)
    return means.reshape(-1, width * LANES)[:, : len(series)].T


@outer_kernel
def _weighted_means(
    by_row: Array, width: int, weights: Array, batch: Array, neighbours: Array, out: Array
) -> None:
    """For each query of the batch, the sum of its neighbours' values times their ranks' weights.

    `by_row` is (row · width, lane), and `out` is (query · width, lane).
    """
    last = batch.size - 1
    for first in range(0, batch.size, 4):  # Four sums at a time need not wait for each other.
        second = min(first + 1, last)
        third = min(first + 2, last)
        fourth = min(first + 3, last)
        for part in range(width):
            a = b = c = d = splat(0.0)
            for rank in range(weights.size):
                weight = splat(weights[rank])
                a = add_product(a, weight, load(by_row, neighbours[first, rank] * width + part))
                b = add_product(b, weight, load(by_row, neighbours[second, rank] * width + part))
                c = add_product(c, weight, load(by_row, neighbours[third, rank] * width + part))
                d = add_product(d, weight, load(by_row, neighbours[fourth, rank] * width + part))
            store(out, batch[first] * width + part, a)
            store(out, batch[second] * width + part, b)
            store(out, batch[third] * width + part, c)
            store(out, batch[fourth] * width + part, d)


def first_best(scores: Array) -> int:
    """Where the largest score is; the earliest of a tie."""
    return int((scores >= scores.max() - _TIE).argmax())


@lru_cache(maxsize=1024)
def significant_pic(alpha: float, degrees_of_freedom: int) -> float:
    """The PIC that is just significant at level `alpha`, and at least 0.

    This is equation 8, t = PIC √(m / (1 − PIC²)), solved for PIC.
    """
    m = max(degrees_of_freedom, 1)
    t = stdtrit(m, 1 - alpha)
    return max(float(t / math.sqrt(t * t + m)), 0.0)


def partial_weights(
    y: Array, z: Array, scores: Sequence[float], last_residuals: Array | None = None
) -> Array:
    """Weights of the chosen predictors z, in their order, that sum to 1.

    With O the other chosen ones, a predictor's weight is in proportion to its PIC times
    sd(y|O) / sd(y) + sd(x|O) / sd(x). For the last one the search may have those two residuals
    already, as `last_residuals`.
    """
    count = len(z)
    if count < 2:
        return np.ones(count)

    weights = np.array(scores)
    for i in range(count):
        pair = np.array([y, z[i]])
        if i == count - 1 and last_residuals is not None:
            pair_residuals = last_residuals
        else:
            pair_residuals = residuals(pair, np.delete(z, i, axis=0))
        weights[i] *= (standard_deviations(pair_residuals) / standard_deviations(pair)).sum()

    total = weights.sum()
    if total > 0:
        return weights / total
    return np.full(count, 1 / count)


def standard_deviations(series: Array) -> Array:
    """Each series' sd; 0 for one that is constant or missing."""
    return _standard_deviations(np.ascontiguousarray(series))


@kernel
def _standard_deviations(series: Array) -> Array:
    sd = np.empty(len(series))
    every_row = np.ones(series.shape[1])
    centred = np.empty(series.shape[1])
    for i in range(len(series)):
        _, _, sd[i] = centre(series[i], every_row, centred)
    return sd

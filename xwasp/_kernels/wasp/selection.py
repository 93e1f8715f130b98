"""Forward selection by partial informational correlation, in one cell.

Arrays are (series, row) and hold the calibration rows alone.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from xwasp._kernels.common.calibration_rows import centre
from xwasp._kernels.runtime.compile import kernel
from xwasp._kernels.wasp.neighbours import nearest, rank_means
from xwasp._kernels.wasp.pic import COLLINEAR, pic
from xwasp._typing import Array

# Closer scores than this are a tie, so that rounding never decides between duplicates.
_TIE = 1e-9


class Choice(NamedTuple):
    """The chosen predictors, in order, with the PIC each entered at and its partial weight."""

    chosen: Sequence[int]
    pic: Sequence[float]
    weight: Array


@kernel
def _spreads(values: Array) -> Array:
    out, mask, scratch = np.empty(len(values)), np.ones(values.shape[1]), np.empty(values.shape[1])
    for series in range(len(values)):
        out[series] = centre(values[series], mask, scratch)[2]
    return out


def spreads(values: Array) -> Array:
    """Each series' sd; 0 for one that is constant or missing."""
    return _spreads(np.ascontiguousarray(values))


def local_means(values: Array, given: Array, at: Array, skip: Array) -> Array:
    """The kNN estimates of `values` from `given`, at the points `at`; `skip` as for `nearest`."""
    n = given.shape[1]
    k, sd = min(int(0.5 + 3 * math.sqrt(n)), n - 1), spreads(given)
    scale = np.divide(1.0, sd, out=np.zeros(sd.size), where=sd > 0)[:, None]
    values, out = np.ascontiguousarray(values), np.empty((len(values), at.shape[1]))
    for part, neighbours in nearest(given * scale, at * scale, k, skip):
        out[:, part] = rank_means(values, neighbours)
    return out


def residuals(values: Array, given: Array) -> Array:
    """Each series less its leave-one-out kNN estimate from `given`, which may be empty."""
    if not len(given):
        return values
    return values - local_means(values, given, given, np.arange(given.shape[1]))


@lru_cache(maxsize=1024)
def threshold(alpha: float, df: int) -> float:
    """The PIC that is just significant at level `alpha`."""
    t = stdtrit(max(df, 1), 1 - alpha)
    return float(t / math.sqrt(t * t + max(df, 1)))


def first_best(scores: Array) -> int:
    """Where the largest score is; the earliest of a tie."""
    return int((scores >= scores.max() - _TIE).argmax())


class Candidates:
    """The predictors that could still add something: not constant, nor a sum of chosen ones.

    A duplicate's kNN residual is smoothing error, which the response's residual shares, so the
    PIC test alone would take it.
    """

    def __init__(self, x: Array) -> None:
        sd = spreads(x)
        self.left: list[int] = np.flatnonzero(sd > 0).tolist()
        standard = (x - x.mean(axis=1, keepdims=True)) / np.where(sd > 0, sd, np.nan)[:, None]
        self._partial = np.einsum("pt,qt->pq", standard, standard) / (x.shape[1] - 1)

    def take(self, p: int) -> None:
        """Drop predictor p, and those that it and the earlier ones determine."""
        column = self._partial[p]
        self._partial = self._partial - np.outer(column, column / column[p])
        self.left = [q for q in self.left if q != p and self._partial[q, q] > COLLINEAR]


def partial_weights(
    y: Array, z: Array, scores: Sequence[float], last: Array | None = None
) -> Array:
    """Weights of the chosen predictors z, in their order, that sum to 1.

    `last` holds the residuals of y and the last predictor given the others, if they are known.
    """
    if len(z) < 2:
        return np.ones(len(z))
    weights = np.array(scores)
    for i in range(len(z)):
        pair = np.array([y, z[i]])
        known = last if i == len(z) - 1 else None
        rest = residuals(pair, np.delete(z, i, axis=0)) if known is None else known
        weights[i] *= (spreads(rest) / spreads(pair)).sum()
    total = weights.sum()
    return weights / total if total > 0 else np.full(len(z), 1 / len(z))


def choose(x: Array, y: Array, alpha: float, most: int | None) -> Choice:
    """Add the candidate with the largest PIC, given those chosen, while that is significant."""
    candidates, last = Candidates(x), None
    chosen: list[int] = []
    scores: list[float] = []
    while candidates.left and len(chosen) != most:
        rest = residuals(np.concatenate([y[None], x[candidates.left]]), x[chosen])
        found = pic(rest)
        best = first_best(found)
        if not found[best] > max(threshold(alpha, y.size - len(chosen)), 0.0):
            break
        chosen.append(candidates.left[best])
        scores.append(found[best])
        candidates.take(chosen[-1])
        last = rest[[0, best + 1]]
    return Choice(chosen, scores, partial_weights(y, x[chosen], scores, last))

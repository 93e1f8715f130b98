"""PIC selection and kNN regression in plain NumPy, with n × n matrices.

They are the baseline for speed, and an oracle for the tests. Arrays are (row, column).
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import stats

# Not from xwasp, since benchmarks also run against releases that lack the name.
Array = NDArray[Any]


def _marginal_density(a: Array) -> Array:
    sd = a.std(ddof=1)
    iqr = np.subtract(*np.quantile(a, [0.75, 0.25]))
    width = 1.5 * 0.9 * (min(sd, iqr / 1.34) if iqr > 0 else sd) * a.size**-0.2
    scaled = a / width
    kernels = np.exp(-0.5 * (scaled[:, None] - scaled) ** 2)
    return kernels.mean(axis=1) / (width * np.sqrt(2 * np.pi))


def _squared_distances(a: Array, b: Array) -> Array:
    return sum((a[:, None, column] - b[:, column]) ** 2 for column in range(a.shape[1]))


def pic(a: Array, b: Array) -> float:
    """The informational correlation of two series."""
    root = np.linalg.cholesky(np.cov(a, b) * (1.5 * a.size ** (-1 / 6)) ** 2)
    white = np.linalg.solve(root, [a, b]).T
    kernels = np.exp(-0.5 * _squared_distances(white, white))
    joint = kernels.mean(axis=1) / (2 * np.pi * np.linalg.det(root))
    information = np.log(joint / (_marginal_density(a) * _marginal_density(b))).mean()
    return float(np.sqrt(1 - np.exp(-2 * max(information, 0))))


def neighbours(sample: Array, queries: Array, k: int, leave_out: bool = False) -> Array:
    """The k nearest rows of each query. The sort is stable, so ties go to the earlier row."""
    distances = _squared_distances(queries, sample)
    if leave_out:
        np.fill_diagonal(distances, np.inf)
    return np.argsort(distances, axis=1, kind="stable")[:, :k]


def residuals(values: Array, z: Array) -> Array:
    """Each column less its leave-one-out kNN estimate; one search serves them all."""
    if not z.shape[1]:
        return values
    k = min(int(0.5 + 3 * np.sqrt(len(z))), len(z) - 1)
    scaled = z / z.std(axis=0, ddof=1)
    weights = 1 / np.arange(1, k + 1)
    near = values[neighbours(scaled, scaled, k, leave_out=True)]
    return values - np.einsum("nkv,k->nv", near, weights / weights.sum())


def select(x: Array, y: Array, alpha: float = 0.1) -> tuple[list[int], Array, Array]:
    """The chosen columns in order, their PIC and their partial weights."""
    chosen: list[int] = []
    scores = []
    while left := [p for p in range(x.shape[1]) if p not in chosen]:
        partial = residuals(np.column_stack([y, x[:, left]]), x[:, chosen])
        candidate_scores = [pic(partial[:, 0], column) for column in partial.T[1:]]
        df = y.size - len(chosen)
        t = stats.t.ppf(1 - alpha, df)
        if max(candidate_scores) <= t / np.sqrt(t * t + df):
            break
        chosen.append(left[int(np.argmax(candidate_scores))])
        scores.append(max(candidate_scores))
    weights = np.array(scores)
    for i, p in enumerate(chosen):
        pair = np.column_stack([y, x[:, p]])
        partial = residuals(pair, x[:, [q for q in chosen if q != p]])
        weights[i] *= (partial.std(axis=0) / pair.std(axis=0)).mean()
    return chosen, np.array(scores), weights / weights.sum()


def knn(x: Array, y: Array, new: Array, k: int | None = None) -> Array:
    """kNN regression with equal weights, linear extrapolation and the tail rule."""
    n = y.size
    sd = x.std(axis=0, ddof=1)
    k = min(k or int(0.5 + np.sqrt(n)), n)
    near = neighbours(x / sd, new / sd, k)
    slopes = np.linalg.lstsq(x - x.mean(axis=0), y - y.mean())[0]
    adjusted = y[near] + (new[:, None] - x[near]) @ slopes
    p = stats.rankdata(y)[near[:, 0]] / (n + 1)
    p = np.minimum(p, 1 - p)
    least = np.ceil(0.2 * k)
    used = np.where(p < 0.25, np.ceil(least + (k - least) * p / 0.25), k)
    rank = np.arange(1, k + 1)
    weights = (rank <= used[:, None]) / rank
    return (adjusted * weights).sum(axis=1) / weights.sum(axis=1)

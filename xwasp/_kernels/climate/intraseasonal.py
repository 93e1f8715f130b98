"""The smooth annual cycle, and the running means that leave the 10-60 day signal."""

import numpy as np

from xwasp._kernels.common.linalg import add_products, weighted_sums
from xwasp._kernels.common.masks import distinct_masks
from xwasp._kernels.runtime.compile import kernel
from xwasp._typing import Array

HARMONICS = 4  # The fourth has a period of 91 days.
RANK_LIMIT = 1e-6  # One season, or a few start dates, cannot tell all the harmonics apart.


def annual_basis(years: Array) -> Array:
    """A constant and the harmonics (function, time), at times counted in years."""
    angles = 2 * np.pi * np.arange(1, HARMONICS + 1)[:, None] * (years % 1.0)
    return np.vstack([np.ones(years.size), np.cos(angles), np.sin(angles)])


def annual_cycle(values: Array, basis: Array) -> Array:
    """The least-squares fit of the basis to each row of `values`, which may have gaps."""
    size, n = basis.shape
    present = ~np.isnan(values)
    count = present.sum(axis=1)
    mean = values.sum(axis=1, where=present) / np.where(count, count, np.nan)
    centred = np.ascontiguousarray(np.where(present, values - mean[:, None], 0.0))
    # Rows mostly have the same gaps, and so the same normal equations.
    masks, kinds = distinct_masks(present)
    grams, moments = np.zeros((len(masks), size * size)), np.zeros((len(values), size))
    add_products(
        masks.astype(np.float64, order="C"), (basis[:, None] * basis).reshape(-1, n), 0, n, grams
    )
    add_products(centred, basis, 0, n, moments)
    inverses = np.linalg.pinv(grams.reshape(-1, size, size), RANK_LIMIT, hermitian=True)
    weights = np.einsum("cij,cj->ci", inverses[kinds], moments, order="C")
    weighted_sums(weights, mean, basis, 0, centred, np.arange(len(values)))
    return centred


@kernel
def pentad_signal(anomalies: Array, window: int, days: int) -> Array:
    """Each value less the mean of the previous `window`, then averaged over the last `days`."""
    rows, n = anomalies.shape
    out, fast = np.full((rows, n), np.nan), np.empty(n)
    for row in range(rows):
        series, total, count = anomalies[row], 0.0, 0
        for t in range(n):
            fast[t] = series[t] - total / count if 5 * count >= 4 * window else np.nan
            if not np.isnan(series[t]):
                total += series[t]
                count += 1
            if t >= window and not np.isnan(series[t - window]):
                total -= series[t - window]
                count -= 1
        for t in range(days - 1, n):
            total = 0.0
            for back in range(days):
                total += fast[t - back]
            out[row, t] = total / days
    return out

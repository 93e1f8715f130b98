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
    """The least-squares fit of the basis to each of `values` (series, time), despite gaps."""
    functions, times = basis.shape
    present = ~np.isnan(values)
    count = present.sum(axis=1)
    mean = values.sum(axis=1, where=present) / np.where(count, count, np.nan)
    centred = np.ascontiguousarray(np.where(present, values - mean[:, None], 0.0))

    # The normal equations. Series mostly have the same gaps, and so the same matrix.
    masks, mask_of_series = distinct_masks(present)
    basis_products = (basis[:, None] * basis).reshape(-1, times)
    grams = np.zeros((len(masks), functions * functions))
    add_products(masks.astype(np.float64, order="C"), basis_products, 0, times, grams)
    moments = np.zeros((len(values), functions))
    add_products(centred, basis, 0, times, moments)
    inverses = np.linalg.pinv(grams.reshape(-1, functions, functions), RANK_LIMIT, hermitian=True)
    coefficients = np.einsum("cij,cj->ci", inverses[mask_of_series], moments, order="C")

    cycle = centred  # Its memory is free again.
    weighted_sums(coefficients, mean, basis, 0, cycle, np.arange(len(values)))
    return cycle


@kernel
def pentad_signal(anomalies: Array, window: int, days: int) -> Array:
    """Each of (series, day) less the mean of the previous `window`, averaged over `days`."""
    length = anomalies.shape[1]
    signal = np.full(anomalies.shape, np.nan)
    departures = np.empty(length)
    for i in range(len(anomalies)):
        series = anomalies[i]
        # Subtract the running mean, if four in five of its days are present.
        total = 0.0
        count = 0
        for t in range(length):
            departures[t] = series[t] - total / count if 5 * count >= 4 * window else np.nan
            if not np.isnan(series[t]):
                total += series[t]
                count += 1
            if t >= window and not np.isnan(series[t - window]):
                total -= series[t - window]
                count -= 1
        # Average each day with those before it.
        for t in range(days - 1, length):
            total = 0.0
            for back in range(days):
                total += departures[t - back]
            signal[i, t] = total / days
    return signal

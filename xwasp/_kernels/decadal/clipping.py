"""The variance transform with each band held to the range that it had in training."""

from typing import NamedTuple

import numpy as np

from xwasp._kernels.runtime.compile import kernel, vector_kernel
from xwasp._typing import Array


class BandScales(NamedTuple):
    """What training found of each band; all are (cell, series, band)."""

    covariance: Array  # c of equation 3 in Jiang, Choudhury and Sharma (2025).
    mean: Array
    sd: Array
    lowest: Array
    highest: Array


@kernel
def band_ranges(bands: Array, training: Array) -> tuple[Array, Array]:
    """The lowest and highest values (cell or 1, series, band) of each band in training.

    `bands` is (cell or 1, series, band, row) and `training` (cell or 1, row).
    """
    _, series, band_count, rows = bands.shape
    cells = max(len(bands), len(training))
    lowest = np.empty((cells, series, band_count))
    highest = np.empty((cells, series, band_count))
    for cell in range(cells):
        is_training = training[cell % len(training)]
        of_cell = bands[cell % len(bands)]
        for s in range(series):
            for b in range(band_count):
                low = np.inf
                high = -np.inf
                for t in range(rows):
                    if is_training[t] and not np.isnan(of_cell[s, b, t]):
                        low = min(low, of_cell[s, b, t])
                        high = max(high, of_cell[s, b, t])
                lowest[cell, s, b] = low if low <= high else np.nan
                highest[cell, s, b] = high if low <= high else np.nan
    return lowest, highest


@vector_kernel
def clipped_transform(bands: Array, centre: Array, x_sd: Array, scales: BandScales) -> Array:
    """x′ (cell, series, row) of equation 2, from bands (cell or 1, series, band, row).

    `centre` (cell or 1, series, row) is the predictor's mean and trend, and NaN in its gaps.
    """
    covariance, mean, sd, lowest, highest = scales
    cells, series, band_count = covariance.shape
    rows = bands.shape[3]
    out = np.empty((cells, series, rows))
    for cell in range(cells):
        source = cell % len(bands)
        for s in range(series):
            squares = 0.0
            for b in range(band_count):
                squares += covariance[cell, s, b] ** 2
            for t in range(rows):
                out[cell, s, t] = centre[source, s, t]
            for b in range(band_count):
                if not (sd[cell, s, b] > 0 and squares > 0):
                    continue
                # α = σₓ ĉ, which weighs the standardised band.
                alpha = x_sd[cell, s] * covariance[cell, s, b] / np.sqrt(squares)
                weight = alpha / sd[cell, s, b]
                band_mean = mean[cell, s, b]
                low = lowest[cell, s, b]
                high = highest[cell, s, b]
                for t in range(rows):
                    value = bands[source, s, b, t]
                    value = low if value < low else value
                    value = high if value > high else value
                    out[cell, s, t] += weight * (value - band_mean)
    return out

"""Deterministic scores of forecasts (cell, case), with weights (cell or 1, case)."""

import numpy as np

from xwasp._kernels.common.calibration_rows import FLAT
from xwasp._kernels.common.sorted_samples import silverman_bandwidth
from xwasp._kernels.runtime.compile import kernel, vector_kernel
from xwasp._typing import Array

_POINTS_PER_BANDWIDTH = 6
_MOST_POINTS = 1 << 16


@vector_kernel
def weighted_mean(values: Array, weights: Array) -> Array:
    """The mean over the cases that are present; NaN if none is."""
    out = np.empty(len(values))
    for cell in range(len(values)):
        row, weight = values[cell], weights[cell if len(weights) > 1 else 0]
        total = count = 0.0
        for t in range(row.size):
            total += 0.0 if np.isnan(row[t]) else weight[t] * row[t]
            count += 0.0 if np.isnan(row[t]) else weight[t]
        out[cell] = total / count
    return out


@vector_kernel
def paired_moments(forecast: Array, observed: Array, weights: Array) -> Array:
    """Weighted moments over the cases that have both values, as rows of a (7, cell) array.

    They are the two means, the two variances (0 if constant), the covariance, and the mean
    squared and mean absolute errors.
    """
    out = np.empty((7, forecast.shape[0]))
    for cell in range(forecast.shape[0]):
        f, o, weight = forecast[cell], observed[cell], weights[cell if len(weights) > 1 else 0]
        total = f_mean = o_mean = 0.0
        for t in range(f.size):
            both = not np.isnan(f[t] - o[t])
            total += weight[t] if both else 0.0
            f_mean += weight[t] * f[t] if both else 0.0
            o_mean += weight[t] * o[t] if both else 0.0
        f_mean, o_mean = f_mean / total, o_mean / total
        ff = oo = fo = squared = absolute = 0.0
        for t in range(f.size):
            both = not np.isnan(f[t] - o[t])
            a, b = (f[t] - f_mean, o[t] - o_mean) if both else (0.0, 0.0)
            error = f[t] - o[t] if both else 0.0
            ff, oo, fo = ff + weight[t] * a * a, oo + weight[t] * b * b, fo + weight[t] * a * b
            squared += weight[t] * error * error
            absolute += weight[t] * abs(error)
        ff = 0.0 if ff <= total * (FLAT * f_mean) ** 2 else ff
        oo = 0.0 if oo <= total * (FLAT * o_mean) ** 2 else oo
        out[0, cell], out[1, cell] = f_mean, o_mean
        for row, value in enumerate((ff, oo, fo, squared, absolute)):
            out[2 + row, cell] = value / total
    return out


@vector_kernel
def _mass(values: Array, weight: Array, width: float, low: float, step: float, n: int) -> Array:
    """A Gaussian kernel density, times `step`, at n evenly spaced points from `low`."""
    out = np.zeros(n)
    spread = max(width / step, 0.7)  # Any narrower, and the points would miss some of the mass.
    shrink = np.exp(-1.0 / spread**2)
    for i in range(values.size):
        position = (values[i] - low) / step
        start, stop = max(position - 6 * spread, 0.0), min(position + 6 * spread, n - 1.0)
        if start > stop:
            continue
        # Along even steps a Gaussian's successive ratios form a geometric series: two exps serve.
        offset = int(start) - position
        height = weight[i] * np.exp(-0.5 * (offset / spread) ** 2)
        ratio = np.exp(-(offset + 0.5) / spread**2)
        for point in range(int(start), int(stop) + 1):
            out[point] += height
            height, ratio = height * ratio, ratio * shrink
    return out / (weight.sum() * spread * np.sqrt(2 * np.pi))


@kernel
def density_overlap(forecast: Array, observed: Array, weights: Array) -> Array:
    """The area under the smaller of two kernel density estimates; NaN if either is constant."""
    out = np.full(forecast.shape[0], np.nan)
    for cell in range(forecast.shape[0]):
        both = np.flatnonzero(~np.isnan(forecast[cell] - observed[cell]))
        f, o = forecast[cell][both], observed[cell][both]
        w = weights[cell if len(weights) > 1 else 0][both]
        f_width, o_width = silverman_bandwidth(np.sort(f)), silverman_bandwidth(np.sort(o))
        if not (f_width > 0 and o_width > 0):
            continue
        # There is overlap only where both densities live.
        low = max(f.min() - 6 * f_width, o.min() - 6 * o_width)
        span = max(min(f.max() + 6 * f_width, o.max() + 6 * o_width) - low, 0.0)
        step = max(min(f_width, o_width) / _POINTS_PER_BANDWIDTH, span / _MOST_POINTS)
        n = int(span / step) + 1
        smaller = np.minimum(_mass(f, w, f_width, low, step, n), _mass(o, w, o_width, low, step, n))
        out[cell] = min(smaller.sum(), 1.0)
    return out

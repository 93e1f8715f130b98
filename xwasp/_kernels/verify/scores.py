"""Deterministic scores of forecasts (cell, case), with weights (cell or 1, case)."""

import numpy as np

from xwasp._kernels.common.calibration_rows import FLAT
from xwasp._kernels.common.sorted_samples import silverman_bandwidth
from xwasp._kernels.runtime.compile import inline_kernel, kernel, vector_kernel
from xwasp._kernels.verify.weights import divided, weights_of
from xwasp._typing import Array

_POINTS_PER_BANDWIDTH = 6
_MOST_POINTS = 1 << 16
# A Gaussian kernel is taken to end so many bandwidths from its centre.
_KERNEL_REACH = 6


@vector_kernel
def weighted_mean(values: Array, weights: Array) -> Array:
    """The mean (cell) over the cases that are present; NaN if none is."""
    means = np.empty(len(values))
    for cell in range(len(values)):
        series = values[cell]
        weight = weights_of(weights, cell)
        total = 0.0
        total_weight = 0.0
        for case in range(series.size):
            missing = np.isnan(series[case])
            total += 0.0 if missing else weight[case] * series[case]
            total_weight += 0.0 if missing else weight[case]
        means[cell] = divided(total, total_weight)
    return means


@inline_kernel
def _paired_means(forecast: Array, observed: Array, weight: Array) -> tuple[float, float, float]:
    """The weight of one cell's cases that have both values, and the two means over them."""
    total_weight = 0.0
    forecast_sum = 0.0
    observed_sum = 0.0
    for case in range(forecast.size):
        both = not np.isnan(forecast[case] - observed[case])
        total_weight += weight[case] if both else 0.0
        forecast_sum += weight[case] * forecast[case] if both else 0.0
        observed_sum += weight[case] * observed[case] if both else 0.0
    return total_weight, divided(forecast_sum, total_weight), divided(observed_sum, total_weight)


@vector_kernel
def paired_moments(forecasts: Array, observations: Array, weights: Array) -> Array:
    """Weighted moments over the cases that have both values, as rows of a (7, cell) array.

    They are the two means, the two variances (0 if constant), the covariance, and the mean
    squared and mean absolute errors.
    """
    moments = np.empty((7, len(forecasts)))
    for cell in range(len(forecasts)):
        forecast = forecasts[cell]
        observed = observations[cell]
        weight = weights_of(weights, cell)
        total_weight, forecast_mean, observed_mean = _paired_means(forecast, observed, weight)

        forecast_squares = 0.0
        observed_squares = 0.0
        products = 0.0
        squared_errors = 0.0
        absolute_errors = 0.0
        for case in range(forecast.size):
            both = not np.isnan(forecast[case] - observed[case])
            forecast_anomaly = forecast[case] - forecast_mean if both else 0.0
            observed_anomaly = observed[case] - observed_mean if both else 0.0
            error = forecast[case] - observed[case] if both else 0.0
            forecast_squares += weight[case] * forecast_anomaly * forecast_anomaly
            observed_squares += weight[case] * observed_anomaly * observed_anomaly
            products += weight[case] * forecast_anomaly * observed_anomaly
            squared_errors += weight[case] * error * error
            absolute_errors += weight[case] * abs(error)

        # A constant has a variance of rounding errors, which must not pass for a signal.
        if forecast_squares <= total_weight * (FLAT * forecast_mean) ** 2:
            forecast_squares = 0.0
        if observed_squares <= total_weight * (FLAT * observed_mean) ** 2:
            observed_squares = 0.0

        moments[0, cell] = forecast_mean
        moments[1, cell] = observed_mean
        moments[2, cell] = divided(forecast_squares, total_weight)
        moments[3, cell] = divided(observed_squares, total_weight)
        moments[4, cell] = divided(products, total_weight)
        moments[5, cell] = divided(squared_errors, total_weight)
        moments[6, cell] = divided(absolute_errors, total_weight)
    return moments


@vector_kernel
def _mass(values: Array, weight: Array, bandwidth: float, grid: tuple[float, float, int]) -> Array:
    """A Gaussian kernel density times the spacing, on a grid (first point, spacing, points)."""
    first_point, spacing, points = grid
    mass = np.zeros(points)
    # The bandwidth in points. Any narrower than 0.7, and they would miss some of the mass.
    spread = max(bandwidth / spacing, 0.7)
    shrink = np.exp(-1.0 / spread**2)
    for case in range(values.size):
        centre = (values[case] - first_point) / spacing
        start = max(centre - _KERNEL_REACH * spread, 0.0)
        stop = min(centre + _KERNEL_REACH * spread, points - 1.0)
        if start > stop:
            continue
        # Along even steps a Gaussian's successive ratios form a geometric series: two exps serve.
        offset = int(start) - centre
        height = weight[case] * np.exp(-0.5 * (offset / spread) ** 2)
        ratio = np.exp(-(offset + 0.5) / spread**2)
        for point in range(int(start), int(stop) + 1):
            mass[point] += height
            height *= ratio
            ratio *= shrink
    return mass / (weight.sum() * spread * np.sqrt(2 * np.pi))


@kernel
def density_overlap(forecasts: Array, observations: Array, weights: Array) -> Array:
    """The area under the smaller of two kernel density estimates; NaN if either is constant."""
    overlap = np.full(len(forecasts), np.nan)
    for cell in range(len(forecasts)):
        both = np.flatnonzero(~np.isnan(forecasts[cell] - observations[cell]))
        forecast = forecasts[cell][both]
        observed = observations[cell][both]
        weight = weights_of(weights, cell)[both]
        forecast_bandwidth = silverman_bandwidth(np.sort(forecast))
        observed_bandwidth = silverman_bandwidth(np.sort(observed))
        if not (forecast_bandwidth > 0 and observed_bandwidth > 0):
            continue

        # There is overlap only where both densities live.
        forecast_reach = _KERNEL_REACH * forecast_bandwidth
        observed_reach = _KERNEL_REACH * observed_bandwidth
        low = max(forecast.min() - forecast_reach, observed.min() - observed_reach)
        high = min(forecast.max() + forecast_reach, observed.max() + observed_reach)
        span = max(high - low, 0.0)
        narrowest = min(forecast_bandwidth, observed_bandwidth)
        spacing = max(narrowest / _POINTS_PER_BANDWIDTH, span / _MOST_POINTS)
        grid = (low, spacing, int(span / spacing) + 1)

        forecast_mass = _mass(forecast, weight, forecast_bandwidth, grid)
        observed_mass = _mass(observed, weight, observed_bandwidth, grid)
        overlap[cell] = min(np.minimum(forecast_mass, observed_mass).sum(), 1.0)
    return overlap

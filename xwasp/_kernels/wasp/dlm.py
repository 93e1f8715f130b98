"""The state of the stationary dynamic linear model: an AR(2) process for a regression's residual.

    r(t) = φ1 r(t − 1) + φ2 r(t − 2) + w(t)

In equation 11 of Jiang, Sharma and Johnson (2021), the state θ(t) is (r(t), r(t − 1)), G is the
companion matrix [[φ1, φ2], [1, 0]], F is (1, 0) and V is 0. Residuals are (cell, row), with NaN in
a gap.
"""

import numpy as np

from xwasp._kernels.runtime.compile import kernel, vector_kernel
from xwasp._kernels.status import MIN_ROWS
from xwasp._typing import Array

# The process is stationary if both partial autocorrelations lie strictly between −1 and 1.
_MOST_CORRELATION = 1.0 - 1e-6


@kernel
def fit_autoregression(residual: Array) -> tuple[Array, Array]:
    """φ1 and φ2 of each cell, from the Yule-Walker equations. The process is always stationary."""
    ar1 = np.zeros(len(residual))
    ar2 = np.zeros(len(residual))
    for cell in range(len(residual)):
        series = _without_missing_ends(residual[cell])
        rho1, pairs1 = _autocorrelation(series, 1)
        rho2, pairs2 = _autocorrelation(series, 2)
        # A lag that the record hardly shows, as with one month of each year, is left out.
        if pairs1 < MIN_ROWS:
            rho1 = 0.0
        if pairs2 >= MIN_ROWS:
            ar2[cell] = _inside_bounds((rho2 - rho1 * rho1) / (1.0 - rho1 * rho1))
        ar1[cell] = rho1 * (1.0 - ar2[cell])
    return ar1, ar2


@kernel
def _without_missing_ends(series: Array) -> Array:
    start = 0
    stop = series.size
    while start < stop and np.isnan(series[start]):
        start += 1
    while start < stop and np.isnan(series[stop - 1]):
        stop -= 1
    return series[start:stop]


@vector_kernel
def _autocorrelation(series: Array, lag: int) -> tuple[float, int]:
    """The autocorrelation of a series whose mean is 0, and the number of pairs behind it.

    Without gaps it is the usual Σ r(t) r(t − lag) / Σ r(t)². A pair that a gap breaks leaves the
    sum of squares as well as the products, or gaps would make the memory look shorter than it is.
    """
    n = series.size
    products = 0.0
    squares = 0.0
    pairs = 0
    for t in range(lag, n):
        now = series[t]
        before = series[t - lag]
        if not (np.isnan(now) or np.isnan(before)):
            products += now * before
            squares += 0.5 * (now * now + before * before)
            pairs += 1
    # The values at the two ends are in one pair only, so half of each square is still missing.
    for t in range(min(lag, n)):
        for value in (series[t], series[n - 1 - t]):
            if not np.isnan(value):
                squares += 0.5 * value * value
    if not squares > 0:
        return 0.0, 0
    return _inside_bounds(products / squares), pairs


@kernel
def _inside_bounds(correlation: float) -> float:
    return min(max(correlation, -_MOST_CORRELATION), _MOST_CORRELATION)


@kernel
def forecast_residual(residual: Array, ar1: Array, ar2: Array, ahead: int) -> Array:
    """At each row t, the expected r(t + ahead) given the residuals up to t, and none after it.

    Where r(t) and r(t − 1) are known, that is the first element of G^ahead (r(t), r(t − 1)). In and
    after a gap the Kalman filter stands in for them, so the forecast fades to 0 as they grow old.
    """
    forecast = np.empty(residual.shape)
    for cell in range(len(residual)):
        phi1 = ar1[cell]
        phi2 = ar2[cell]
        on_now, on_before = _first_row_of_power(phi1, phi2, ahead)

        # The state and its covariance start at the stationary ones, in units of the variance of r.
        rho1 = phi1 / (1.0 - phi2)
        noise_variance = (1.0 - rho1 * rho1) * (1.0 - phi2 * phi2)
        now = 0.0
        before = 0.0
        now_variance = 1.0
        before_variance = 1.0
        covariance = rho1

        for t in range(residual.shape[1]):
            # Advance a step: θ ← G θ, and P ← G P Gᵀ + W.
            expected = phi1 * now + phi2 * before
            before = now
            now = expected
            with_now = phi1 * now_variance + phi2 * covariance
            with_before = phi1 * covariance + phi2 * before_variance
            before_variance = now_variance
            now_variance = phi1 * with_now + phi2 * with_before + noise_variance
            covariance = with_now

            # An observation fixes r(t) exactly, and says something of r(t − 1) if that is missing.
            observed = residual[cell, t]
            if not np.isnan(observed):
                if covariance != 0:
                    gain = covariance / now_variance
                    before += gain * (observed - now)
                    before_variance -= gain * covariance
                now = observed
                now_variance = 0.0
                covariance = 0.0

            forecast[cell, t] = on_now * now + on_before * before
    return forecast


@kernel
def _first_row_of_power(phi1: float, phi2: float, power: int) -> tuple[float, float]:
    """The weights of r(t) and r(t − 1) in the expected r(t + power)."""
    on_now = 1.0
    on_before = 0.0
    for _ in range(power):
        next_on_now = on_now * phi1 + on_before
        on_before = on_now * phi2
        on_now = next_on_now
    return on_now, on_before

"""The Yeo-Johnson transform, and its fit by maximum likelihood with or without censoring."""

import numpy as np

from xwasp._kernels.common.calibration_rows import FLAT
from xwasp._kernels.common.fast_exp_log import exp, log
from xwasp._kernels.common.normal import normal_cdf
from xwasp._kernels.runtime.compile import inline_kernel, kernel, vector_kernel
from xwasp._typing import Array

# A fitted margin is three numbers: the transform acts on z = (value − MEAN) / SD.
MEAN, SD, LAMBDA = range(3)

_NEAR_ZERO = 1e-7  # A power this small is a logarithm, to about the rounding error of the power.
_LARGEST_LOG = 30.0  # Keeps the inverse finite, in single precision too.
_PROBE = 1e-3  # The spacing of the finite differences in λ.


@inline_kernel
def _signed_log(z: float) -> float:
    """±log(1 + |z|): the part of the transform that does not depend on λ."""
    return np.copysign(np.log(1.0 + abs(z)), z)


@inline_kernel
def _bend(signed_log: float, lam: float) -> float:
    """Equations 3 and 4: ((1 + z)^λ − 1) / λ for z ≥ 0, and its mirror image with 2 − λ below."""
    power = lam if signed_log >= 0 else 2.0 - lam
    size = abs(signed_log)
    if abs(power) >= _NEAR_ZERO:
        size = (exp(power * size) - 1.0) / power
    return np.copysign(size, signed_log)


@kernel
def forward(z: float, lam: float) -> float:
    """The transform of a standardised value."""
    if np.isnan(z + lam):
        return z
    return _bend(_signed_log(z), lam)


@kernel
def transformed(value: float, margin: Array) -> float:
    """A value under a fitted margin."""
    return forward((value - margin[MEAN]) / margin[SD], margin[LAMBDA])


@vector_kernel
def restore(values: Array, margin: Array, floor: float) -> None:
    """Undo `transformed` in place, which is always possible for λ from 0 to 2; then the floor."""
    mean = margin[MEAN]
    sd = margin[SD]
    lam = margin[LAMBDA]
    over_lam = 1.0 / lam
    over_mirrored = 1.0 / (2.0 - lam)
    # Two short loops run faster than one long one, in which each step waits for the last.
    for i in range(values.size):
        power = lam if values[i] >= 0 else 2.0 - lam
        reciprocal = over_lam if values[i] >= 0 else over_mirrored
        log_size = abs(values[i])  # Becomes log(1 + |z|).
        if power >= _NEAR_ZERO:
            log_size = log(1.0 + power * log_size) * reciprocal
        values[i] = np.copysign(min(log_size, _LARGEST_LOG), values[i])
    for i in range(values.size):
        z = np.copysign(exp(abs(values[i])) - 1.0, values[i])
        values[i] = max(mean + sd * z, floor)


@kernel
def _censored_normal(
    count: int, mean: float, squares: float, censored: int, limit: float
) -> tuple[float, float, float]:
    """The best log likelihood of a left-censored normal sample, and its mean and sd.

    `mean` and the centred `squares` are of the `count` values above the limit. Newton's method
    runs on Olsen's (shift, precision) = (μ/σ, 1/σ), in which the likelihood is concave.
    """
    if censored == 0:
        variance = squares / count
        return -0.5 * count * (np.log(variance) + 1.0), mean, np.sqrt(variance)
    # In units of the root mean square excess over the limit, which puts the limit at 0.
    unit = np.sqrt(squares / count + (mean - limit) ** 2)
    excess = (mean - limit) / unit
    shift = 0.0
    precision = 1.0
    for _ in range(50):
        hazard = np.exp(-0.5 * shift * shift) / (np.sqrt(2 * np.pi) * normal_cdf(-shift))
        shift_gradient = precision * excess - shift - hazard * censored / count
        precision_gradient = 1.0 / precision - precision + shift * excess
        # The negated Hessian has these on its diagonal, and −excess off it.
        shift_curvature = 1.0 + hazard * (hazard - shift) * censored / count
        precision_curvature = 1.0 + precision**-2
        determinant = shift_curvature * precision_curvature - excess * excess
        move = (precision_curvature * shift_gradient + excess * precision_gradient) / determinant
        stretch = (shift_curvature * precision_gradient + excess * shift_gradient) / determinant
        shift += min(max(move, -2.0), 2.0)
        precision = max(precision + stretch, 0.2 * precision)
        if abs(move) + abs(stretch) < 1e-7:
            break
    misfit = precision * precision - 2.0 * precision * shift * excess + shift * shift
    likelihood = count * (np.log(precision / unit) - 0.5 * misfit)
    likelihood += censored * np.log(normal_cdf(-shift))
    return likelihood, limit + unit * shift / precision, unit / precision


@vector_kernel
def _profile(logs: Array, censored: int, limit: float, lam: float) -> tuple[float, float, float]:
    """The log likelihood of λ, and the mean and sd it goes with. `logs` are ±log(1 + |z|)."""
    total = 0.0
    squares = 0.0
    jacobian = 0.0
    for t in range(logs.size):
        value = _bend(logs[t], lam)
        total += value
        squares += value * value
        jacobian += logs[t]
    mean_above = total / logs.size
    likelihood, mean, sd = _censored_normal(
        count=logs.size,
        mean=mean_above,
        squares=max(squares - total * mean_above, 0.0),
        censored=censored,
        limit=forward(limit, lam) if censored else 0.0,
    )
    return likelihood + (lam - 1.0) * jacobian, mean, sd


@kernel
def _best_lambda(logs: Array, censored: int, limit: float) -> float:
    """Newton's method on the profile likelihood, with bisection where it would go astray."""
    # The bracket starts wide, so that 0 and 2 can be tried.
    low = -1.0
    high = 3.0
    lam = 1.0
    for _ in range(40):
        left = _profile(logs, censored, limit, lam - _PROBE)[0]
        middle = _profile(logs, censored, limit, lam)[0]
        right = _profile(logs, censored, limit, lam + _PROBE)[0]
        if right > left:
            low = lam
        else:
            high = lam
        curvature = left + right - 2.0 * middle
        target = lam - 0.5 * _PROBE * (right - left) / curvature
        tolerance = 1e-3  # Newton's method squares the error, so its last move can be large.
        if not (curvature < 0 and low <= target <= high):
            target = 0.5 * (low + high)
            tolerance = 1e-6
        previous = lam
        lam = min(max(target, 0.0), 2.0)
        if abs(lam - previous) < tolerance:
            break
    return lam


@kernel
def fit_margin(values: Array, limit: float, margin: Array) -> tuple[int, int, float, float]:
    """Standardise a sample and choose its λ. Values up to `limit` are censored; NaN is absent.

    Returns the counts of values and of those above the limit, and the mean and sd of the normal
    distribution after the transform. That sd is 0, and `margin` unset, if the sample is constant.
    """
    count = 0
    above = 0
    total = 0.0
    for value in values:
        if not np.isnan(value):
            count += 1
            above += value > limit
            total += max(value, limit)
    mean = total / max(count, 1)
    squares = 0.0
    for value in values:
        if not np.isnan(value):
            squares += (max(value, limit) - mean) ** 2
    sd = np.sqrt(squares / max(count - 1, 1))
    if above == 0 or not sd > FLAT * abs(mean):
        return count, above, mean, 0.0

    logs = np.empty(above)
    filled = 0
    for value in values:
        if value > limit:
            logs[filled] = _signed_log((value - mean) / sd)
            filled += 1
    censored = count - above
    standard_limit = (limit - mean) / sd
    lam = 1.0
    if above > 2:  # One or two values above the limit say nothing about a shape.
        lam = _best_lambda(logs, censored, standard_limit)
    margin[MEAN] = mean
    margin[SD] = sd
    margin[LAMBDA] = lam
    _, normal_mean, normal_sd = _profile(logs, censored, standard_limit, lam)
    return count, above, normal_mean, normal_sd

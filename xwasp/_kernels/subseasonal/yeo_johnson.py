"""The Yeo-Johnson transform, and its fit by maximum likelihood with or without censoring."""

import math

import numpy as np

from xwasp._kernels.common.calibration_rows import FLAT
from xwasp._kernels.common.fast_exp_log import exp, log
from xwasp._kernels.common.normal import normal_cdf
from xwasp._kernels.runtime.compile import inline_kernel, kernel, vector_kernel
from xwasp._typing import Array

# A fitted margin is three numbers: the transform acts on (value − MEAN) / SD.
MEAN, SD, LAMBDA = range(3)

_NEAR_ZERO = 1e-7  # A power this small is a logarithm, to about the rounding error of the power.
_LARGEST_LOG = 30.0  # Keeps the inverse finite, in single precision too.
_PROBE = 1e-3  # The spacing of the finite differences in λ.


@inline_kernel
def _bend(signed_log: float, lam: float) -> float:
    """The transform of z, from ±log(1 + |z|)."""
    power, size = lam if signed_log >= 0 else 2.0 - lam, abs(signed_log)
    bent = size if abs(power) < _NEAR_ZERO else (exp(power * size) - 1.0) / power
    return math.copysign(bent, signed_log)


@kernel
def forward(z: float, lam: float) -> float:
    """((1 + z)^λ − 1) / λ for z ≥ 0, and its mirror image with 2 − λ below."""
    return z if np.isnan(z + lam) else _bend(math.copysign(math.log(1.0 + abs(z)), z), lam)


@kernel
def transformed(value: float, margin: Array) -> float:
    """A value under a fitted margin."""
    return forward((value - margin[MEAN]) / margin[SD], margin[LAMBDA])


@vector_kernel
def restore(values: Array, margin: Array, floor: float) -> None:
    """Undo `transformed` in place, which is always possible for λ from 0 to 2; then the floor."""
    mean, sd, lam = margin[MEAN], margin[SD], margin[LAMBDA]
    for i in range(values.size):
        power, size = lam if values[i] >= 0 else 2.0 - lam, abs(values[i])
        size = size if power < _NEAR_ZERO else log(1.0 + power * size) / power
        z = math.copysign(exp(min(size, _LARGEST_LOG)) - 1.0, values[i])
        values[i] = max(mean + sd * z, floor)


@kernel
def _censored_normal(
    count: int, mean: float, squares: float, censored: int, limit: float
) -> tuple[float, float, float]:
    """The best log likelihood of a left-censored normal sample, and its mean and sd.

    `mean` and the centred `squares` are of the `count` values above the limit. Newton's method
    runs on Olsen's (μ/σ, 1/σ), in which the likelihood is concave.
    """
    if censored == 0:
        variance = squares / count
        return -0.5 * count * (math.log(variance) + 1.0), mean, math.sqrt(variance)
    # In units of the root mean square excess over the limit, which puts the limit at 0.
    unit = math.sqrt(squares / count + (mean - limit) ** 2)
    excess, shift, precision = (mean - limit) / unit, 0.0, 1.0
    for _ in range(50):
        ratio = math.exp(-0.5 * shift * shift) / (math.sqrt(2 * math.pi) * normal_cdf(-shift))
        by_shift = precision * excess - shift - ratio * censored / count
        by_precision = 1.0 / precision - precision + shift * excess
        a, b = 1.0 + ratio * (ratio - shift) * censored / count, 1.0 + precision**-2
        determinant = a * b - excess * excess
        step = (b * by_shift + excess * by_precision) / determinant
        shift += min(max(step, -2.0), 2.0)
        stretch = (a * by_precision + excess * by_shift) / determinant
        precision = max(precision + stretch, 0.2 * precision)
        if abs(step) + abs(stretch) < 1e-7:
            break
    misfit = precision * precision - 2.0 * precision * shift * excess + shift * shift
    likelihood = count * (math.log(precision / unit) - 0.5 * misfit)
    likelihood += censored * math.log(normal_cdf(-shift))
    return likelihood, limit + unit * shift / precision, unit / precision


@vector_kernel
def _profile(logs: Array, censored: int, limit: float, lam: float) -> tuple[float, float, float]:
    """The log likelihood of λ, and the mean and sd it goes with. `logs` are ±log(1 + |z|)."""
    total = squares = jacobian = 0.0
    for t in range(logs.size):
        value = _bend(logs[t], lam)
        total += value
        squares += value * value
        jacobian += logs[t]
    mean, edge = total / logs.size, forward(limit, lam) if censored else 0.0
    spread = max(squares - total * mean, 0.0)
    likelihood, mean, sd = _censored_normal(logs.size, mean, spread, censored, edge)
    return likelihood + (lam - 1.0) * jacobian, mean, sd


@kernel
def _best_lambda(logs: Array, censored: int, limit: float) -> float:
    """Newton's method on the profile likelihood, with bisection where it would go astray."""
    low, high, lam = -1.0, 3.0, 1.0  # The bracket starts wide, so that 0 and 2 can be tried.
    for _ in range(40):
        left = _profile(logs, censored, limit, lam - _PROBE)[0]
        right = _profile(logs, censored, limit, lam + _PROBE)[0]
        curvature = left + right - 2.0 * _profile(logs, censored, limit, lam)[0]
        low, high = (lam, high) if right > left else (low, lam)
        target = lam - 0.5 * _PROBE * (right - left) / curvature
        newton = curvature < 0 and low <= target <= high
        previous, lam = lam, min(max(target if newton else 0.5 * (low + high), 0.0), 2.0)
        if abs(lam - previous) < (1e-3 if newton else 1e-6):
            break
    return lam


@kernel
def fit_margin(values: Array, limit: float, margin: Array) -> tuple[int, int, float, float]:
    """Standardise a sample and choose its λ. Values up to `limit` are censored; NaN is absent.

    Returns the counts of values and of those above the limit, and the mean and sd of the normal
    distribution after the transform. That sd is 0, and `margin` unset, if the sample is constant.
    """
    count, above, total, squares = 0, 0, 0.0, 0.0
    for value in values:
        if not np.isnan(value):
            count += 1
            above += value > limit
            total += max(value, limit)
    mean = total / max(count, 1)
    for value in values:
        if not np.isnan(value):
            squares += (max(value, limit) - mean) ** 2
    sd = math.sqrt(squares / max(count - 1, 1))
    if above == 0 or not sd > FLAT * abs(mean):
        return count, above, mean, 0.0
    logs, row = np.empty(above), 0
    for value in values:
        if value > limit:
            logs[row] = math.copysign(math.log(1.0 + abs(value - mean) / sd), value - mean)
            row += 1
    censored, edge = count - above, (limit - mean) / sd
    # One or two values above the limit say nothing about a shape.
    lam = _best_lambda(logs, censored, edge) if above > 2 else 1.0
    margin[MEAN], margin[SD], margin[LAMBDA] = mean, sd, lam
    _, centre, spread = _profile(logs, censored, edge, lam)
    return count, above, centre, spread

"""The standardised precipitation index: trailing sums, a gamma fit, and normal scores."""

import math

import numpy as np

from xwasp._kernels.common.normal import normal_quantile
from xwasp._kernels.runtime.compile import kernel
from xwasp._typing import Array

# A gamma distribution has two parameters, so a fit needs one wet sum more.
MIN_WET = 3
# The normal score of the largest double below 1.
_LIMIT = 8.21
# A gamma of larger shape has a normal cube root, to better than 1e-6.
_NEARLY_NORMAL = 1e6
_PRECISION = 1e-15


@kernel
def _log_less_digamma(a: float) -> tuple[float, float]:
    """log a − ψ(a) and its derivative, by recurrence up to the asymptotic series."""
    value, slope, b = 0.0, 0.0, a
    while b < 15.0:
        value, slope, b = value + 1.0 / b, slope - 1.0 / (b * b), b + 1.0
    r = 1.0 / (b * b)
    value += 0.5 / b + r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))
    slope -= 0.5 * r + r / b * (1 / 6 - r * (1 / 30 - r * (1 / 42 - r / 30)))
    return value + math.log(a / b), slope + (1.0 / a - 1.0 / b)


@kernel
def _gamma_shape(gap: float) -> float:
    """The maximum-likelihood shape; `gap` is the log of the mean less the mean of the logs."""
    a = (3.0 - gap + math.sqrt((gap - 3.0) ** 2 + 24.0 * gap)) / (12.0 * gap)
    for _ in range(4):  # Newton's method in 1/a, from within 2 %.
        value, slope = _log_less_digamma(a)
        a = 1.0 / (1.0 / a + (value - gap) / (a * a * slope))
    return a


@kernel
def _gamma_tails(a: float, log_gamma: float, x: float) -> tuple[float, float]:
    """The probabilities below and above x > 0; the smaller keeps its relative precision."""
    if a > _NEARLY_NORMAL:
        z = ((x / a) ** (1 / 3) - 1.0 + 1.0 / (9.0 * a)) * math.sqrt(4.5 * a)
        return 0.5 * math.erfc(-z), 0.5 * math.erfc(z)
    front = math.exp(a * math.log(x) - x - log_gamma)
    if x < a + 1.0:
        term = total = 1.0 / a
        b = a
        while term > _PRECISION * total:
            b += 1.0
            term *= x / b
            total += term
        return front * total, 1.0 - front * total
    # Legendre's continued fraction, by Lentz's method.
    b = x + 1.0 - a
    c, d = 1e300, 1.0 / b
    total = d
    for i in range(1, 10_000):
        top = -i * (i - a)
        b += 2.0
        c, d = b + top / c, 1.0 / (b + top * d)
        total *= c * d
        if not abs(c * d - 1.0) > _PRECISION:
            break
    return 1.0 - front * total, front * total


@kernel
def _trailing_sums(rain: Array, scale: int, out: Array) -> None:
    """Each is added up afresh, so that a dry spell sums to exactly zero."""
    for t in range(rain.size):
        out[t] = 0.0 if t >= scale - 1 else np.nan
    for lag in range(scale):
        for t in range(lag, rain.size):
            value = rain[t - lag]
            out[t] += 0.0 if value < 0 else value


@kernel
def standardise(rain: Array, scale: int, groups: int, base: Array) -> Array:
    """SPI of rain (cell, month), with a fit to the `base` rows of every `groups`-th month."""
    n = rain.shape[1]
    out, sums = np.full(rain.shape, np.nan), np.empty(n)
    for cell in range(len(rain)):
        _trailing_sums(rain[cell], scale, sums)
        for group in range(groups):
            count = wet = total = logs = 0.0
            for t in range(group, n, groups):
                if base[t] and not np.isnan(sums[t]):
                    count, wet, total = count + 1, wet + (sums[t] > 0), total + sums[t]
            for t in range(group, n, groups):
                if base[t] and sums[t] > 0:
                    logs += math.log(sums[t] * wet / total)
            if wet < MIN_WET or not -logs > 1e-13 * wet:
                continue
            shape, share = _gamma_shape(-logs / wet), wet / count
            rate, log_gamma = shape * wet / total, math.lgamma(shape)
            for t in range(group, n, groups):
                if np.isnan(sums[t]):
                    continue
                below, above = 0.0, 1.0
                if sums[t] > 0:
                    below, above = _gamma_tails(shape, log_gamma, sums[t] * rate)
                below, above = 1.0 - share + share * below, share * above
                score = normal_quantile(below) if below < 0.5 else -normal_quantile(above)
                out[cell, t] = min(max(score, -_LIMIT), _LIMIT)
    return out

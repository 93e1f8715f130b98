"""The standardised precipitation index: trailing sums, a gamma fit, and normal scores.

The three steps are `trailing_sums`, `fit_distributions` and `to_index`.
"""

import math

import numpy as np

from xwasp._kernels.common.normal import normal_quantile
from xwasp._kernels.runtime.compile import kernel
from xwasp._typing import Array

# A gamma distribution has two parameters, so a fit needs one wet sum more.
MIN_WET = 3
# The normal score of the largest double below 1.
LARGEST_SCORE = 8.21
# A distribution is four numbers: how many sums it was fitted to, how many of them were wet, and
# the gamma distribution of the wet ones.
COUNT, WET, SHAPE, RATE = range(4)

# A gamma of larger shape has a normal cube root, to better than 1e-6.
_NEARLY_NORMAL = 1e6
_PRECISION = 1e-15


@kernel
def trailing_sums(rain: Array, scale: int) -> Array:
    """The sums of rain (cell, row) over the last `scale` rows; negative rain counts as none.

    Each is added up afresh, so that a dry spell sums to exactly zero.
    """
    cells, rows = rain.shape
    sums = np.zeros((cells, rows))
    for cell in range(cells):
        for row in range(min(scale - 1, rows)):
            sums[cell, row] = np.nan
        for lag in range(scale):
            for row in range(lag, rows):
                value = rain[cell, row - lag]
                sums[cell, row] += 0.0 if value < 0 else value  # NaN passes through.
    return sums


@kernel
def _log_less_digamma(a: float) -> tuple[float, float]:
    """log a − ψ(a) and its derivative."""
    value = 0.0
    slope = 0.0
    # The recurrence ψ(b + 1) = ψ(b) + 1/b leads up to where the asymptotic series holds.
    b = a
    while b < 15.0:
        value += 1.0 / b
        slope -= 1.0 / (b * b)
        b += 1.0
    r = 1.0 / (b * b)
    value += 0.5 / b + r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))
    slope -= 0.5 * r + r / b * (1 / 6 - r * (1 / 30 - r * (1 / 42 - r / 30)))
    return value + math.log(a / b), slope + (1.0 / a - 1.0 / b)


@kernel
def _gamma_shape(gap: float) -> float:
    """The maximum-likelihood shape a, which solves log a − ψ(a) = `gap`.

    `gap` is the log of the mean less the mean of the logs.
    """
    shape = (3.0 - gap + math.sqrt((gap - 3.0) ** 2 + 24.0 * gap)) / (12.0 * gap)
    for _ in range(4):  # Newton's method in 1/a, from within 2 %.
        value, slope = _log_less_digamma(shape)
        shape = 1.0 / (1.0 / shape + (value - gap) / (shape * shape * slope))
    return shape


@kernel
def fit_distributions(sums: Array, groups: int, in_base: Array) -> Array:
    """Fit the sums (cell, row) that are `in_base`; row r is in the group r mod `groups`.

    The result is (cell, group, 4). Where no gamma can be fitted, its shape and rate are NaN.
    """
    cells, rows = sums.shape
    distributions = np.full((cells, groups, 4), np.nan)
    for cell in range(cells):
        for group in range(groups):
            count = 0
            wet = 0
            total = 0.0
            for row in range(group, rows, groups):
                if in_base[row] and not np.isnan(sums[cell, row]):
                    count += 1
                    wet += int(sums[cell, row] > 0)
                    total += sums[cell, row]
            distributions[cell, group, COUNT] = count
            distributions[cell, group, WET] = wet
            if wet < MIN_WET:
                continue
            gap = 0.0
            for row in range(group, rows, groups):
                if in_base[row] and sums[cell, row] > 0:
                    gap -= math.log(sums[cell, row] * wet / total)
            gap /= wet
            if gap > 1e-13:  # Otherwise the wet sums are all equal.
                shape = _gamma_shape(gap)
                distributions[cell, group, SHAPE] = shape
                distributions[cell, group, RATE] = shape * wet / total
    return distributions


@kernel
def _lower_series(a: float, x: float) -> float:
    """Σ xᵏ / (a (a + 1) … (a + k)), which converges quickly for x < a + 1."""
    term = 1.0 / a
    total = term
    b = a
    while term > _PRECISION * total:
        b += 1.0
        term *= x / b
        total += term
    return total


@kernel
def _upper_fraction(a: float, x: float) -> float:
    """Legendre's continued fraction for the upper tail, by Lentz's method."""
    b = x + 1.0 - a
    c = 1e300
    d = 1.0 / b
    total = d
    for i in range(1, 10_000):
        numerator = -i * (i - a)
        b += 2.0
        c = b + numerator / c
        d = 1.0 / (b + numerator * d)
        total *= c * d
        if not abs(c * d - 1.0) > _PRECISION:
            break
    return total


@kernel
def _gamma_tails(a: float, log_gamma: float, x: float) -> tuple[float, float]:
    """The probabilities below and above x > 0; the smaller keeps its relative precision."""
    if a > _NEARLY_NORMAL:
        z = ((x / a) ** (1 / 3) - 1.0 + 1.0 / (9.0 * a)) * math.sqrt(4.5 * a)
        return 0.5 * math.erfc(-z), 0.5 * math.erfc(z)
    factor = math.exp(a * math.log(x) - x - log_gamma)
    if x < a + 1.0:
        below = factor * _lower_series(a, x)
        return below, 1.0 - below
    above = factor * _upper_fraction(a, x)
    return 1.0 - above, above


@kernel
def _gamma_score(scaled_sum: float, shape: float, log_gamma: float, wet_share: float) -> float:
    """Φ⁻¹(q + (1 − q) G), with q the dry share, from whichever tail is the smaller."""
    wet_below = 0.0
    wet_above = 1.0
    if scaled_sum > 0:
        wet_below, wet_above = _gamma_tails(shape, log_gamma, scaled_sum)
    below = 1.0 - wet_share + wet_share * wet_below
    if below < 0.5:
        return normal_quantile(below)
    return -normal_quantile(wet_share * wet_above)


@kernel
def to_index(
    sums: Array, row_groups: Array, distributions: Array, centre: bool, limit: float
) -> Array:
    """The index of sums (cell, row, member), each by the distribution of its row's group.

    With `centre`, the dry sums get the middle of their ranks. So do the wet ones, in a season
    too dry for a gamma fit.
    """
    cells, rows, members = sums.shape
    index = np.full(sums.shape, np.nan)
    for cell in range(cells):
        if np.isnan(distributions[cell, :, SHAPE]).all():
            continue
        for group in range(distributions.shape[1]):
            count = distributions[cell, group, COUNT]
            dry = count - distributions[cell, group, WET]
            shape = distributions[cell, group, SHAPE]
            rate = distributions[cell, group, RATE]
            has_gamma = not np.isnan(shape)
            is_dry_season = count >= MIN_WET and dry > 0
            if not (has_gamma or (centre and is_dry_season)):
                continue
            wet_share = (count - dry) / count
            log_gamma = math.lgamma(shape)
            dry_middle = normal_quantile((dry + 1) / (2 * (count + 1)))
            if dry == count:  # Exactly, since the least rounding error would count as wet.
                dry_middle = 0.0
            wet_middle = normal_quantile((dry + 1 + count) / (2 * (count + 1)))
            for row in range(rows):
                if row_groups[row] != group:
                    continue
                for member in range(members):
                    total = sums[cell, row, member]
                    if np.isnan(total):
                        continue
                    if centre and total <= 0:
                        score = dry_middle
                    elif has_gamma:
                        score = _gamma_score(total * rate, shape, log_gamma, wet_share)
                    else:
                        score = wet_middle
                    index[cell, row, member] = min(max(score, -limit), limit)
    return index

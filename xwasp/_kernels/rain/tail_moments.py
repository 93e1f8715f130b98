"""Give a fitted tail as much rain as its exceedances have, and as much spread.

A tail that is fitted to a few dozen values is biased, in a direction that depends on the fit: least
squares puts too much rain on the heaviest days, and the likelihood too little. Raising an excess to
a power and rescaling it gives another Burr tail, and two such numbers can match two moments.
"""

import math

import numpy as np

from xwasp._kernels.common.fast_exp_log import exp
from xwasp._kernels.rain.burr_tail import MIN_EXCEEDANCES, burr_quantile
from xwasp._kernels.runtime.compile import kernel, vector_kernel
from xwasp._typing import Array

_LEAST_EXPONENT = 0.25  # Even one exceedance leaves a tail some spread.
_GREATEST_EXPONENT = 3.0


def _quadrature() -> tuple[Array, Array]:
    """Values of 1 − G, and weights that average over them. They reach out to one in 200,000."""
    nodes, weights = np.polynomial.legendre.leggauss(32)
    root_of_rarity = 1.75 * (nodes + 1)
    survival = np.exp(-(root_of_rarity**2))
    weights = weights * root_of_rarity * survival
    return survival, weights / weights.sum()


_SURVIVAL, _WEIGHTS = _quadrature()
NODES = _SURVIVAL.size


@kernel
def _sample_moments(excess: Array) -> tuple[float, float]:
    """The mean and the mean square that the tail is to have."""
    mean = 0.0
    for value in excess:
        mean += value / excess.size
    variance = 0.0
    for value in excess:
        variance += (value - mean) ** 2 / excess.size
    # For k exponential values, variance / mean² averages (k − 1)/(k + 1) of its true value. With
    # very few, the whole correction would overstate what lies beyond the record.
    k = max(excess.size, MIN_EXCEEDANCES)
    return mean, mean * mean + variance * (k + 1) / (k - 1)


@vector_kernel
def _tail_moment(
    order: int, logs: Array, log_scale: float, exponent: float, most: float
) -> tuple[float, float, float]:
    """The log of a moment of the capped excess, and its slopes by the log scale and exponent."""
    log_most = math.log(most)
    moment = by_scale = by_exponent = 0.0
    for i in range(logs.size):
        log_excess = log_scale + exponent * logs[i]
        term = _WEIGHTS[i] * exp(order * min(log_excess, log_most))
        slope = order * term * (log_excess < log_most)
        moment += term
        by_scale += slope
        by_exponent += slope * logs[i]
    return math.log(moment), by_scale / moment, by_exponent / moment


@kernel
def match_moments(
    excess: Array, shape: float, power: float, most: float, logs: Array
) -> tuple[float, float]:
    """The scale and power at which a tail, capped at `most`, has the exceedances' moments.

    The shape stays. The mean is always met, and the spread if the exponent's bounds allow. `logs`
    is room for `NODES` numbers.
    """
    mean, mean_square = _sample_moments(excess)
    log_median = math.log(burr_quantile(0.5, 1.0, shape, power))
    for i in range(NODES):
        logs[i] = math.log(burr_quantile(_SURVIVAL[i], 1.0, shape, power))

    # Newton's method, from the fitted power and a median that is safely below the cap.
    exponent = 1.0
    log_scale = math.log(mean / 2) - log_median
    for _ in range(30):
        first, first_by_scale, first_by_exponent = _tail_moment(
            1, logs, log_scale=log_scale, exponent=exponent, most=most
        )
        second, second_by_scale, second_by_exponent = _tail_moment(
            2, logs, log_scale=log_scale, exponent=exponent, most=most
        )
        first_gap = math.log(mean) - first
        second_gap = math.log(mean_square) - second
        determinant = first_by_scale * second_by_exponent - first_by_exponent * second_by_scale
        wanted = (first_by_scale * second_gap - second_by_scale * first_gap) / determinant
        wanted = min(max(wanted, -exponent / 3), exponent / 3)  # A long stride could overshoot.
        change = min(max(exponent + wanted, _LEAST_EXPONENT), _GREATEST_EXPONENT) - exponent
        scale_change = (first_gap - first_by_exponent * change) / first_by_scale
        exponent += change
        log_scale += scale_change
        if abs(change) + abs(scale_change) < 1e-7:
            break
    return math.exp(log_scale), power / exponent

"""Random variates. Each is a function of its seed: give every draw its own."""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx, ndtri_exp

from xwasp._kernels.common.fast_exp_log import exp, log
from xwasp._kernels.common.random_streams import substream, uniform
from xwasp._kernels.runtime.compile import inline_kernel, kernel
from xwasp._typing import Array


def _interpolate(function: Callable[[Array], Array], low: float, high: float) -> tuple[float, ...]:
    fitted = Chebyshev.interpolate(function, 11, domain=[low, high])
    return tuple(map(float, fitted.convert(kind=Polynomial).coef.real))


# Φ(−z) exp(z²/2) / t in t = 1 / (1 + z/4), and Φ⁻¹(exp(−s²/2)) / s in r = 1 / √s.
_TAIL = _interpolate(lambda t: 0.5 * erfcx(4 * (1 / t - 1) / math.sqrt(2)) / t, 0.11, 1.0)
_QUANTILE = _interpolate(lambda r: ndtri_exp(-0.5 / r**4) * r**2, 0.175, 0.922)


@inline_kernel
def _in_disc(seed: np.uint64) -> tuple[float, float]:
    """One coordinate, and the squared radius, of a uniform point in the unit disc."""
    counter = 0
    while True:
        a = 2.0 * uniform(seed, counter) - 1.0
        b = 2.0 * uniform(seed, counter + 1) - 1.0
        if a * a + b * b < 1.0:
            return a, a * a + b * b
        counter += 2


@kernel
def normal(seed: np.uint64) -> float:
    """A standard normal variate, by Marsaglia's polar method."""
    a, square = _in_disc(seed)
    return a * math.sqrt(-2.0 * math.log(square) / square)


@inline_kernel
def _polynomial(c: tuple[float, ...], x: float) -> float:
    xx = x * x
    even = c[0] + xx * (c[2] + xx * (c[4] + xx * (c[6] + xx * (c[8] + xx * c[10]))))
    return even + x * (c[1] + xx * (c[3] + xx * (c[5] + xx * (c[7] + xx * (c[9] + xx * c[11])))))


@inline_kernel
def normal_below(seed: np.uint64, counter: int, bound: float) -> float:
    """A standard normal variate given that it is below `bound`, within about 1e-8 of exact.

    A Gibbs sampler spends its time here. Inverting Φ with polynomials has no branch, so loops
    over it vectorise, which rejection would not.
    """
    size = min(abs(bound), 30.0)
    t = 1.0 / (1.0 + 0.25 * size)
    tail = t * _polynomial(_TAIL, t) * exp(-0.5 * size * size)  # Φ(−|bound|)
    p = uniform(seed, counter) * (tail if bound < 0 else 1.0 - tail)
    s = math.sqrt(-2.0 * log(min(p, 1.0 - p)))
    z = s * _polynomial(_QUANTILE, 1.0 / math.sqrt(s))
    return min(z if p < 0.5 else -z, bound)


@kernel
def chi_squared(seed: np.uint64, freedom: float) -> float:
    """χ² with at least two degrees of freedom, by Marsaglia and Tsang's method."""
    d = 0.5 * freedom - 1.0 / 3.0
    counter = 0
    while True:
        z = normal(substream(seed, counter))
        cube = (1.0 + z / math.sqrt(9.0 * d)) ** 3
        chance = uniform(seed, counter + 1)
        if cube > 0 and (
            chance < 1.0 - 0.0331 * z**4
            or math.log(chance) < 0.5 * z * z + d * (1.0 - cube + math.log(cube))
        ):
            return 2.0 * d * cube
        counter += 2

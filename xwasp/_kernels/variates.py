"""Exact random variates by rejection. Each is a function of its seed: give every draw its own."""

import math

import numpy as np

from xwasp._kernels.compile import inline_kernel, kernel
from xwasp._kernels.streams import substream, uniform


@inline_kernel
def _in_disc(seed: np.uint64) -> tuple[float, float]:
    """One coordinate, and the squared radius, of a uniform point in the unit disc."""
    counter = 0
    while True:
        a, b = 2.0 * uniform(seed, counter) - 1.0, 2.0 * uniform(seed, counter + 1) - 1.0
        if a * a + b * b < 1.0:
            return a, a * a + b * b
        counter += 2


@kernel
def normal(seed: np.uint64) -> float:
    """A standard normal variate, by Marsaglia's polar method."""
    a, square = _in_disc(seed)
    return a * math.sqrt(-2.0 * math.log(square) / square)


@kernel
def student(seed: np.uint64, freedom: float) -> float:
    """Student's t, by Bailey's polar method."""
    a, square = _in_disc(seed)
    return a * math.sqrt(freedom * (math.exp(-2.0 / freedom * math.log(square)) - 1.0) / square)


@kernel
def normal_below(seed: np.uint64, bound: float) -> float:
    """A standard normal variate given that it is below `bound`, by Robert's method in the tail."""
    if bound > 0.4:
        counter = 0
        while True:
            z = normal(substream(seed, counter))
            if z < bound:
                return z
            counter += 1
    rate = 0.5 * (math.sqrt(bound * bound + 4.0) - bound)
    for counter in range(0, 200, 2):  # Bounded, so that a NaN cannot hang it.
        z = bound + math.log(uniform(seed, counter)) / rate
        loss, chance = 0.5 * (z + rate) ** 2, uniform(seed, counter + 1)
        if chance < 1.0 - loss or chance < math.exp(-loss):
            return z
    return bound


@kernel
def chi_squared(seed: np.uint64, freedom: float) -> float:
    """χ² with at least two degrees of freedom, by Marsaglia and Tsang's method."""
    d, counter = 0.5 * freedom - 1.0 / 3.0, 0
    while True:
        z = normal(substream(seed, counter))
        cube, chance = (1.0 + z / math.sqrt(9.0 * d)) ** 3, uniform(seed, counter + 1)
        if cube > 0 and (
            chance < 1.0 - 0.0331 * z**4
            or math.log(chance) < 0.5 * z * z + d * (1.0 - cube + math.log(cube))
        ):
            return 2.0 * d * cube
        counter += 2

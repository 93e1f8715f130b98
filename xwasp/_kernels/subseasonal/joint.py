"""The bivariate normal of a transformed predictor u and response v (equations 5 to 9)."""

from typing import NamedTuple

import numpy as np

from xwasp._kernels.runtime.compile import kernel, vector_kernel
from xwasp._typing import Array

# The five parameters θ: μ (equation 6), σ (equation 8) and r (equation 9).
U_MEAN, V_MEAN, U_SD, V_SD, CORRELATION = range(5)
PREDICTOR, RESPONSE = range(2)

_MOST_ALIKE = 1.0 - 1e-12


class Joint(NamedTuple):
    """Fitted models; every array starts with (problem, model).

    The models of a problem have a predictor each and one response. Without censoring there is
    one "draw", of the sample moments. A climatological model has NaN for its predictor.
    """

    margins: Array  # (…, PREDICTOR | RESPONSE, MEAN | SD | LAMBDA)
    theta: Array  # (…, draw, U_MEAN | V_MEAN | U_SD | V_SD | CORRELATION)
    status: Array
    counts: Array


def empty_joint(problems: int, models: int, draws: int) -> Joint:
    """Room for fitted models."""
    shape = (problems, models)
    return Joint(
        margins=np.empty((*shape, 2, 3)),
        theta=np.empty((*shape, draws, 5)),
        status=np.empty(shape, np.int64),
        counts=np.empty(shape, np.int64),
    )


@vector_kernel
def add_moments(u: Array, v: Array, start: int, stop: int, sums: Array) -> None:
    """Add Σu, Σv, Σu², Σv² and Σuv, over the pairs from `start` to `stop`, to `sums`."""
    su = sv = suu = svv = suv = 0.0
    # Unsigned positions cannot wrap around, which lets the loop vectorise.
    for t in range(np.uint64(start), np.uint64(stop)):
        su += u[t]
        sv += v[t]
        suu += u[t] * u[t]
        svv += v[t] * v[t]
        suv += u[t] * v[t]
    for i, total in enumerate((su, sv, suu, svv, suv)):
        sums[i] += total


@kernel
def centred(sums: Array, n: int) -> tuple[float, float, float, float, float]:
    """The two means, and Suu, Svv and Suv, from the sums of `add_moments`."""
    u_mean = sums[0] / n
    v_mean = sums[1] / n
    suu = sums[2] - n * u_mean * u_mean
    svv = sums[3] - n * v_mean * v_mean
    suv = sums[4] - n * u_mean * v_mean
    return u_mean, v_mean, suu, svv, suv


@kernel
def sample_moments(u: Array, v: Array, n: int, theta: Array) -> None:
    """Write the moments of the first n pairs: all that equation 10 needs if none is censored."""
    sums = np.zeros(5)
    zero = n - n  # A literal 0 would compile a second copy of `add_moments`.
    add_moments(u, v, start=zero, stop=n, sums=sums)
    u_mean, v_mean, suu, svv, suv = centred(sums, n)
    theta[U_MEAN] = u_mean
    theta[V_MEAN] = v_mean
    theta[U_SD] = np.sqrt(suu / (n - 1))
    theta[V_SD] = np.sqrt(svv / (n - 1))
    theta[CORRELATION] = min(max(suv / np.sqrt(suu * svv), -_MOST_ALIKE), _MOST_ALIKE)

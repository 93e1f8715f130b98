"""Predictive distributions (equation 11), and their densities."""

import math

import numpy as np

from xwasp._kernels.common.normal import normal_cdf
from xwasp._kernels.common.random_streams import substream
from xwasp._kernels.common.random_variates import normal_below
from xwasp._kernels.runtime.compile import inline_kernel, kernel
from xwasp._kernels.subseasonal.joint import (
    CORRELATION,
    PREDICTOR,
    RESPONSE,
    U_MEAN,
    U_SD,
    V_MEAN,
    V_SD,
    Joint,
)
from xwasp._kernels.subseasonal.yeo_johnson import transformed
from xwasp._typing import Array

# A transformed predictor counts as at most this many standard deviations from its mean.
FARTHEST = 5.0
CENSORED_DRAW = -2  # The counter, in a stream, of the draw of a censored predictor.


@kernel
def transformed_predictor(x: float, limit: float, margin: Array) -> float:
    """u, by equation 3; NaN if x is missing or the model is climatological."""
    if np.isnan(x):
        return np.nan
    return transformed(max(x, limit), margin)


@inline_kernel
def standardised(u: float, mean: float, sd: float) -> float:
    """z: u in standard deviations from its mean, but no more than `FARTHEST`. NaN stays NaN."""
    z = (u - mean) / sd
    z = FARTHEST if z > FARTHEST else z
    return -FARTHEST if z < -FARTHEST else z


@kernel
def student_given_u(theta: Array, n: int, u: float) -> tuple[float, float]:
    """Equation 11 in closed form: the location and scale of Student's t for v given u.

    `theta` holds the sample moments of n pairs. If u is NaN, this is the distribution of v alone.
    """
    if np.isnan(u):
        return theta[V_MEAN], theta[V_SD] * np.sqrt(1.0 + 1.0 / n)
    z = standardised(u, theta[U_MEAN], theta[U_SD])
    r = theta[CORRELATION]
    location = theta[V_MEAN] + r * theta[V_SD] * z
    inflation = 1.0 + 1.0 / n + z * z / (n - 1)  # For the uncertainty of θ.
    scale = theta[V_SD] * np.sqrt((1 - r * r) * inflation)
    return location, scale


@inline_kernel
def normal_given_z(mean: float, sd: float, r: float, z: float) -> tuple[float, float]:
    """p(v | u, θ) of equation 11, as a mean and sd, from those of v and the standardised u.

    If z is NaN, this is the distribution of v alone.
    """
    if np.isnan(z):
        return mean, sd
    return mean + r * sd * z, sd * np.sqrt(max(1.0 - r * r, 1e-12))


@kernel
def log_density(
    x: float, y: float, limits: Array, seed: np.uint64, fit: Joint, problem: int, model: int
) -> float:
    """The log predictive density of the transformed y; if it is censored, its log probability.

    The models of a problem share the response's transform, so its Jacobian would cancel.
    """
    margins = fit.margins[problem, model]
    theta = fit.theta[problem, model]
    x_limit = limits[model]
    y_limit = limits[-1]
    u = transformed_predictor(x, x_limit, margins[PREDICTOR])
    v = transformed(max(y, y_limit), margins[RESPONSE])
    if y_limit == -np.inf:
        n = fit.counts[problem, model]
        location, scale = student_given_u(theta[0], n, u)
        constant = math.lgamma(0.5 * n) - math.lgamma(0.5 * (n - 1))
        tail = 0.5 * n * np.log(1.0 + ((v - location) / scale) ** 2 / (n - 1))
        return constant - np.log(scale * np.sqrt(np.pi * (n - 1))) - tail
    # The integral of equation 11 is a mean over the draws of θ.
    total = 0.0
    for draw in range(theta.shape[0]):
        u_score = standardised(u, theta[draw, U_MEAN], theta[draw, U_SD])
        if x <= x_limit and not np.isnan(u):  # A censored u is a ceiling.
            u_score = normal_below(substream(seed, draw), CENSORED_DRAW, u_score)
        mean, sd = normal_given_z(
            theta[draw, V_MEAN], theta[draw, V_SD], theta[draw, CORRELATION], u_score
        )
        z = (v - mean) / sd
        if y <= y_limit:
            total += normal_cdf(z)
        else:
            total += np.exp(-0.5 * z * z) / (sd * np.sqrt(2.0 * np.pi))
    return np.log(total / theta.shape[0] + 1e-300)

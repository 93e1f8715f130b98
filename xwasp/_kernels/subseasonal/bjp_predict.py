"""The predictive distributions of fitted BJP models: their densities, and members of mixtures."""

import math

import numpy as np

from xwasp._kernels.common.normal import normal_cdf
from xwasp._kernels.common.random_streams import substream, uniform
from xwasp._kernels.common.random_variates import normal, normal_below, student
from xwasp._kernels.runtime.compile import inline_kernel, kernel
from xwasp._kernels.status import Status, has_failed
from xwasp._kernels.subseasonal.bjp import (
    CORRELATION,
    PREDICTOR,
    RESPONSE,
    U_MEAN,
    U_SD,
    V_MEAN,
    V_SD,
    Joint,
)
from xwasp._kernels.subseasonal.yeo_johnson import restore, transformed
from xwasp._typing import Array

# A transformed predictor counts as at most this many standard deviations from its mean.
FARTHEST = 5.0
_GOLDEN = 0.6180339887498949


@kernel
def _exact(theta: Array, n: int, u: float) -> tuple[float, float]:
    """The location and scale of Student's t for v given u; for v alone if u is NaN."""
    if np.isnan(u):
        return theta[V_MEAN], theta[V_SD] * math.sqrt(1.0 + 1.0 / n)
    z, r = min(max((u - theta[U_MEAN]) / theta[U_SD], -FARTHEST), FARTHEST), theta[CORRELATION]
    inflation = 1.0 + 1.0 / n + z * z / (n - 1)
    return theta[V_MEAN] + r * theta[V_SD] * z, theta[V_SD] * math.sqrt((1 - r * r) * inflation)


@inline_kernel
def _sampled(
    theta: Array, draw: int, u: float, censored: bool, seed: np.uint64
) -> tuple[float, float]:
    """The mean and sd of v given u under one draw of θ. A censored u is an upper bound."""
    mean, sd, r = theta[draw, V_MEAN], theta[draw, V_SD], theta[draw, CORRELATION]
    if np.isnan(u):
        return mean, sd
    z = min(max((u - theta[draw, U_MEAN]) / theta[draw, U_SD], -FARTHEST), FARTHEST)
    if censored:
        z = normal_below(seed, -2, z)
    return mean + r * sd * z, sd * math.sqrt(max(1.0 - r * r, 1e-12))


@kernel
def _predictor(x: float, limit: float, margin: Array) -> float:
    return np.nan if np.isnan(x) else transformed(max(x, limit), margin)


@kernel
def log_density(
    x: float, y: float, limits: Array, seed: np.uint64, fit: Joint, problem: int, model: int
) -> float:
    """The log predictive density of the transformed y; if it is censored, its log probability.

    The models of a problem share the response's transform, so its Jacobian would cancel.
    """
    margins, theta = fit.margins[problem, model], fit.theta[problem, model]
    u = _predictor(x, limits[model], margins[PREDICTOR])
    v = transformed(max(y, limits[-1]), margins[RESPONSE])
    if limits[-1] == -np.inf:
        n = fit.counts[problem, model]
        location, scale = _exact(theta[0], n, u)
        constant = math.lgamma(0.5 * n) - math.lgamma(0.5 * (n - 1))
        tail = 0.5 * n * math.log(1.0 + ((v - location) / scale) ** 2 / (n - 1))
        return constant - math.log(scale * math.sqrt(math.pi * (n - 1))) - tail
    total = 0.0
    for draw in range(theta.shape[0]):
        mean, sd = _sampled(theta, draw, u, x <= limits[model], substream(seed, draw))
        z = (v - mean) / sd
        if y <= limits[-1]:
            total += normal_cdf(z)
        else:
            total += math.exp(-0.5 * z * z) / (sd * math.sqrt(2.0 * math.pi))
    return math.log(total / theta.shape[0] + 1e-300)


@kernel
def _pick_models(weights: Array, seed: np.uint64, picks: Array) -> None:
    """Steps of the golden ratio give each model its share of any run of members."""
    place = uniform(seed, -1)
    for m in range(picks.size):
        place += _GOLDEN
        place -= place >= 1.0
        model, edge = 0, 0.0
        for k in range(weights.size - 1):
            edge += weights[k]
            model += place >= edge
        picks[m] = model


@kernel
def _draw_case(
    x: Array, limits: Array, floor: float, seed: np.uint64, fit: Joint, problem: int, picks: Array,
    work: Array, out: Array,
) -> None:  # fmt: skip
    theta, counts = fit.theta[problem], fit.counts[problem]
    u, location, scale = work[0], work[1], work[2]
    for k in range(x.size):
        u[k] = _predictor(x[k], limits[k], fit.margins[problem, k, PREDICTOR])
        location[k], scale[k] = _exact(theta[k, 0], counts[k], u[k])
    if limits[-1] == -np.inf:
        for m in range(out.size):
            k = picks[m]
            out[m] = location[k] + scale[k] * student(substream(seed, m), counts[k] - 1.0)
    else:
        draw = int(uniform(seed, -2) * theta.shape[1])
        for m in range(out.size):
            k, stream = picks[m], substream(seed, m)
            mean, sd = _sampled(theta[k], draw, u[k], x[k] <= limits[k], stream)
            out[m] = mean + sd * normal(stream)
            draw = draw + 1 if draw + 1 < theta.shape[1] else 0
    restore(out, fit.margins[problem, 0, RESPONSE], floor)


@kernel
def draw_members(
    x: Array, limits: Array, floor: float, seeds: Array, keys: Array, fit: Joint, weights: Array,
    places: Array, out: Array,
) -> None:  # fmt: skip
    """Fill the `places` along the cases of `out` (cell, case, lead, mixture, member).

    A problem is a (cell, lead). x is (problem, case, model) and `weights` (problem, mixture,
    model); `keys` name the cases' random streams, and censored members get the value `floor`. A
    model whose predictor is missing is climatological; a case with no predictor at all is NaN.
    """
    leads, picks, work = out.shape[2], np.zeros(out.shape[4], np.int64), np.empty((3, x.shape[2]))
    for problem in range(x.shape[0]):
        status = fit.status[problem, 0]
        failed = has_failed(status)
        for case in range(x.shape[1]):
            seed, present = substream(seeds[problem], keys[case]), False
            for value in x[problem, case]:
                present |= not np.isnan(value)
            for mixture in range(weights.shape[1]):
                members = out[problem // leads, places[case], problem % leads, mixture]
                if failed or not present:
                    members.fill(np.nan)
                elif status == Status.ALWAYS_DRY.value:
                    members.fill(floor)
                else:
                    if x.shape[2] > 1:
                        _pick_models(weights[problem, mixture], seed, picks)
                    _draw_case(
                        x[problem, case], limits, floor, seed, fit, problem, picks, work, members
                    )

"""Predictive distributions (equation 11): their densities, and members of their mixtures (12)."""

import math

import numpy as np

from xwasp._kernels.common.normal import normal_cdf
from xwasp._kernels.common.random_streams import substream, uniform
from xwasp._kernels.common.random_variates import normal, normal_below, student
from xwasp._kernels.runtime.compile import inline_kernel, kernel
from xwasp._kernels.status import Status, has_failed
from xwasp._kernels.subseasonal.bounds import bound_members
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
from xwasp._kernels.subseasonal.yeo_johnson import restore, transformed
from xwasp._typing import Array

# A transformed predictor counts as at most this many standard deviations from its mean.
FARTHEST = 5.0
_GOLDEN = 0.6180339887498949


@kernel
def _transformed_predictor(x: float, limit: float, margin: Array) -> float:
    """u, by equation 3; NaN if x is missing or the model is climatological."""
    if np.isnan(x):
        return np.nan
    return transformed(max(x, limit), margin)


@kernel
def _student_given_u(theta: Array, n: int, u: float) -> tuple[float, float]:
    """Equation 11 in closed form: the location and scale of Student's t for v given u.

    `theta` holds the sample moments of n pairs. If u is NaN, this is the distribution of v alone.
    """
    if np.isnan(u):
        return theta[V_MEAN], theta[V_SD] * np.sqrt(1.0 + 1.0 / n)
    z = (u - theta[U_MEAN]) / theta[U_SD]
    z = min(max(z, -FARTHEST), FARTHEST)
    r = theta[CORRELATION]
    location = theta[V_MEAN] + r * theta[V_SD] * z
    inflation = 1.0 + 1.0 / n + z * z / (n - 1)  # For the uncertainty of θ.
    scale = theta[V_SD] * np.sqrt((1 - r * r) * inflation)
    return location, scale


@inline_kernel
def _normal_given_u(
    theta: Array, draw: int, u: float, censored: bool, seed: np.uint64
) -> tuple[float, float]:
    """p(v | u, θ) of equation 11, as a mean and sd, for one draw. A censored u is a ceiling."""
    mean = theta[draw, V_MEAN]
    sd = theta[draw, V_SD]
    r = theta[draw, CORRELATION]
    if np.isnan(u):
        return mean, sd
    z = (u - theta[draw, U_MEAN]) / theta[draw, U_SD]
    z = min(max(z, -FARTHEST), FARTHEST)
    if censored:
        z = normal_below(seed, -2, z)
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
    u = _transformed_predictor(x, x_limit, margins[PREDICTOR])
    v = transformed(max(y, y_limit), margins[RESPONSE])
    if y_limit == -np.inf:
        n = fit.counts[problem, model]
        location, scale = _student_given_u(theta[0], n, u)
        constant = math.lgamma(0.5 * n) - math.lgamma(0.5 * (n - 1))
        tail = 0.5 * n * np.log(1.0 + ((v - location) / scale) ** 2 / (n - 1))
        return constant - np.log(scale * np.sqrt(np.pi * (n - 1))) - tail
    # The integral of equation 11 is a mean over the draws of θ.
    total = 0.0
    for draw in range(theta.shape[0]):
        stream = substream(seed, draw)
        mean, sd = _normal_given_u(theta, draw, u, censored=x <= x_limit, seed=stream)
        z = (v - mean) / sd
        if y <= y_limit:
            total += normal_cdf(z)
        else:
            total += np.exp(-0.5 * z * z) / (sd * np.sqrt(2.0 * np.pi))
    return np.log(total / theta.shape[0] + 1e-300)


@kernel
def _pick_models(weights: Array, seed: np.uint64, picks: Array) -> None:
    """Equation 12: choose each member's model, with the chances `weights`.

    Steps of the golden ratio give each model its share of any run of members.
    """
    place = uniform(seed, -1)
    for member in range(picks.size):
        place += _GOLDEN
        place -= place >= 1.0
        picked = 0
        edge = 0.0
        for model in range(weights.size - 1):
            edge += weights[model]
            picked += place >= edge
        picks[member] = picked


@kernel
def _draw_transformed(
    x: Array,
    limits: Array,
    seed: np.uint64,
    fit: Joint,
    problem: int,
    picks: Array,
    scratch: Array,
    v: Array,
) -> None:
    """Draw v (member) from equation 11 of each member's model, given one case's x (model)."""
    theta = fit.theta[problem]  # (model, draw, θ)
    counts = fit.counts[problem]
    u = scratch[0]
    location = scratch[1]
    scale = scratch[2]
    for model in range(x.size):
        margin = fit.margins[problem, model, PREDICTOR]
        u[model] = _transformed_predictor(x[model], limits[model], margin)
        location[model], scale[model] = _student_given_u(theta[model, 0], counts[model], u[model])
    if limits[-1] == -np.inf:
        for member in range(v.size):
            model = picks[member]
            t = student(substream(seed, member), counts[model] - 1.0)
            v[member] = location[model] + scale[model] * t
        return
    # The members take the draws of θ in turn, from a random one on.
    draws = theta.shape[1]
    draw = int(uniform(seed, -2) * draws)
    for member in range(v.size):
        model = picks[member]
        stream = substream(seed, member)
        censored = x[model] <= limits[model]
        mean, sd = _normal_given_u(theta[model], draw, u[model], censored=censored, seed=stream)
        v[member] = mean + sd * normal(stream)
        draw += 1
        if draw == draws:
            draw = 0


@kernel
def draw_members(
    x: Array,
    limits: Array,
    floor: float,
    records: Array,
    seeds: Array,
    keys: Array,
    fit: Joint,
    weights: Array,
    places: Array,
    out: Array,
) -> None:
    """Fill the `places` along the cases of `out` (cell, case, lead, mixture, member).

    x is (problem, case, model), `records` (problem, LOWEST | HIGHEST) and `weights` (problem,
    mixture, model). `keys` name the cases' random streams, and censored members get the value
    `floor`. A model whose predictor is missing is climatological; a case with no predictor at all
    is NaN.
    """
    problems, cases, models = x.shape
    leads = out.shape[2]
    picks = np.zeros(out.shape[4], np.int64)
    scratch = np.empty((3, models))
    for problem in range(problems):
        cell, lead = divmod(problem, leads)
        # The models of a problem share the response, and so its failures and its margin.
        status = fit.status[problem, 0]
        y_margin = fit.margins[problem, 0, RESPONSE]
        for case in range(cases):
            seed = substream(seeds[problem], keys[case])
            has_predictor = False
            for value in x[problem, case]:
                has_predictor |= not np.isnan(value)
            for mixture in range(weights.shape[1]):
                members = out[cell, places[case], lead, mixture]
                if has_failed(status) or not has_predictor:
                    members.fill(np.nan)
                    continue
                if status == Status.ALWAYS_DRY.value:
                    members.fill(floor)
                    continue
                if models > 1:
                    _pick_models(weights[problem, mixture], seed, picks)
                _draw_transformed(
                    x[problem, case],
                    limits=limits,
                    seed=seed,
                    fit=fit,
                    problem=problem,
                    picks=picks,
                    scratch=scratch,
                    v=members,
                )
                restore(members, y_margin, floor)
                bound_members(members, records[problem])

"""Members of the predictive distributions (equation 11) and of their mixtures (equation 12).

Each step runs over all the members of a case before the next begins, so that its loop vectorises.
"""

from typing import NamedTuple

import numpy as np

from xwasp._kernels.common.random_streams import substream, uniform
from xwasp._kernels.runtime.compile import loop_kernel, outer_kernel
from xwasp._kernels.status import Status, has_failed
from xwasp._kernels.subseasonal.bjp_predict import (
    CENSORED_DRAW,
    normal_given_z,
    standardised,
    student_given_u,
    transformed_predictor,
)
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
from xwasp._kernels.subseasonal.member_variates import (
    draw_below,
    fill_discs,
    fill_normals,
    fill_students,
)
from xwasp._kernels.subseasonal.yeo_johnson import restore
from xwasp._typing import Array

_GOLDEN = 0.6180339887498949


class _Scratch(NamedTuple):
    """What is known of each member of one case, on the way to its value."""

    model: Array  # The one of the mixture that it comes from.
    coordinate: Array  # With `square`, its random point in the unit disc.
    square: Array
    freedom: Array  # Of Student's t.
    location: Array  # With `scale`, the mean and sd of v under θ.
    scale: Array
    correlation: Array  # Under θ.
    z: Array  # u, standardised under θ.
    waiting: Array  # With `tried`, for `fill_discs`.
    tried: Array


def draw_members(
    x: Array,
    *,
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
    members = out.shape[-1]
    scratch = _Scratch(
        model=np.zeros(members, np.int64),
        coordinate=np.empty(members),
        square=np.empty(members),
        freedom=np.empty(members),
        location=np.empty(members),
        scale=np.empty(members),
        correlation=np.empty(members),
        z=np.empty(members),
        waiting=np.empty(members, np.int64),
        tried=np.empty((2, members)),
    )
    by_model = np.empty((3, x.shape[2]))  # u, and the location and scale of Student's t.
    _draw_members(
        x, limits, floor, records, seeds, keys, fit, weights, places, scratch, by_model, out
    )


@outer_kernel
def _draw_members(
    x: Array,
    limits: Array,
    floor: float,
    records: Array,
    seeds: Array,
    keys: Array,
    fit: Joint,
    weights: Array,
    places: Array,
    scratch: _Scratch,
    by_model: Array,
    out: Array,
) -> None:
    problems, cases, models = x.shape
    leads = out.shape[2]
    u = by_model[0]
    for problem in range(problems):
        cell = problem // leads
        lead = problem % leads
        # The models of a problem share the response, and so its failures and its margin.
        status = fit.status[problem, 0]
        y_margin = fit.margins[problem, 0, RESPONSE]
        theta = fit.theta[problem]  # (model, draw, θ)
        for case in range(cases):
            has_predictor = False
            for model in range(models):
                has_predictor |= not np.isnan(x[problem, case, model])
            is_missing = has_failed(status) or not has_predictor
            if is_missing or status == Status.ALWAYS_DRY.value:
                for mixture in range(weights.shape[1]):
                    _fill(out[cell, places[case], lead, mixture], np.nan if is_missing else floor)
                continue

            for model in range(models):
                margin = fit.margins[problem, model, PREDICTOR]
                u[model] = transformed_predictor(x[problem, case, model], limits[model], margin)
            seed = substream(seeds[problem], keys[case])
            fill_discs(seed, scratch.coordinate, scratch.square, scratch.waiting, scratch.tried)

            for mixture in range(weights.shape[1]):
                members = out[cell, places[case], lead, mixture]
                if models > 1:
                    _pick_models(weights[problem, mixture], seed, scratch.z, scratch.model)
                if limits[-1] == -np.inf:
                    _draw_student(theta, fit.counts[problem], by_model, scratch, members)
                else:
                    _draw_normal(theta, x[problem, case], limits, u, seed, scratch, members)
                restore(members, y_margin, floor)
                bound_members(members, records[problem])


@loop_kernel
def _pick_models(weights: Array, seed: np.uint64, place: Array, picks: Array) -> None:
    """Equation 12: choose each member's model, with the chances `weights`.

    Steps of the golden ratio give each model its share of any run of members.
    """
    start = uniform(seed, -1)
    for member in range(picks.size):
        turns = start + (member + 1) * _GOLDEN
        place[member] = turns - np.floor(turns)
        picks[member] = 0
    edge = 0.0
    for model in range(weights.size - 1):
        edge += weights[model]
        for member in range(picks.size):
            picks[member] += place[member] >= edge


@outer_kernel
def _draw_student(theta: Array, counts: Array, by_model: Array, each: _Scratch, v: Array) -> None:
    """Draw v (member) without censoring. `by_model` holds u, and has room for two more rows."""
    for model in range(counts.size):
        location, scale = student_given_u(theta[model, 0], counts[model], by_model[0, model])
        by_model[1, model] = location
        by_model[2, model] = scale
    if counts.size == 1:
        _fill(each.freedom, counts[0] - 1.0)
        fill_students(each.coordinate, each.square, each.freedom, v)
        _shift_and_scale(v, by_model[1, 0], by_model[2, 0])
        return
    for member in range(v.size):
        each.freedom[member] = counts[np.uint64(each.model[member])] - 1.0
    fill_students(each.coordinate, each.square, each.freedom, v)
    for member in range(v.size):
        picked = np.uint64(each.model[member])
        v[member] = by_model[1, picked] + by_model[2, picked] * v[member]


@loop_kernel
def _fill(values: Array, value: float) -> None:
    for i in range(values.size):
        values[i] = value


@loop_kernel
def _shift_and_scale(values: Array, location: float, scale: float) -> None:
    for i in range(values.size):
        values[i] = location + scale * values[i]


@outer_kernel
def _draw_normal(
    theta: Array, x: Array, limits: Array, u: Array, seed: np.uint64, each: _Scratch, v: Array
) -> None:
    """Draw v (member) with censoring, given one case's x and u (model)."""
    # The members take the draws of θ in turn, from a random one on.
    draws = theta.shape[1]
    draw = int(uniform(seed, -2) * draws)
    is_censored = v  # Until v is drawn, its memory is free.
    any_censored = False
    for member in range(v.size):
        model = np.uint64(each.model[member])
        at = np.uint64(draw)
        each.location[member] = theta[model, at, V_MEAN]
        each.scale[member] = theta[model, at, V_SD]
        each.correlation[member] = theta[model, at, CORRELATION]
        each.z[member] = standardised(u[model], theta[model, at, U_MEAN], theta[model, at, U_SD])
        censored = (x[model] <= limits[model]) & (not np.isnan(u[model]))
        is_censored[member] = censored
        any_censored |= censored
        draw = draw + 1 if draw + 1 < draws else 0

    if any_censored:  # A censored u is a ceiling.
        draw_below(seed, CENSORED_DRAW, is_censored, each.z)
    fill_normals(each.coordinate, each.square, v)
    _condition_on_z(each.location, each.scale, each.correlation, each.z, v)


@loop_kernel
def _condition_on_z(v_mean: Array, v_sd: Array, r: Array, z: Array, v: Array) -> None:
    """Turn standard normal variates into draws from p(v | u, θ)."""
    for member in range(v.size):
        mean, sd = normal_given_z(v_mean[member], v_sd[member], r[member], z[member])
        v[member] = mean + sd * v[member]

"""Fit Bayesian joint probability models: transform each pair, then find the posterior of θ."""

from typing import NamedTuple

import numpy as np

from xwasp._kernels.common.calibration_rows import response_status
from xwasp._kernels.runtime.compile import kernel
from xwasp._kernels.status import MIN_ROWS, Status, has_failed
from xwasp._kernels.subseasonal.gibbs import Chain, gibbs
from xwasp._kernels.subseasonal.joint import (
    PREDICTOR,
    RESPONSE,
    U_MEAN,
    U_SD,
    V_MEAN,
    V_SD,
    Joint,
    empty_joint,
    sample_moments,
)
from xwasp._kernels.subseasonal.yeo_johnson import fit_margin, transformed
from xwasp._typing import Array

# With fewer values above the limit, the posterior of a censored regression is all but improper.
MIN_UNCENSORED = 5


class _Response(NamedTuple):
    """The response of one problem, which all its models share."""

    y: Array  # (case)
    v: Array  # (case): y transformed.
    limit: float
    v_mean: float
    v_sd: float


def draw_count(limits: Array, chain: Chain) -> int:
    """How many values of θ a model keeps."""
    return chain.draws if limits[-1] > -np.inf else 1


def fit_joint(
    x: Array, y: Array, limits: Array, seeds: Array, chain: Chain, fall_back: bool = False
) -> Joint:
    """`fit_problem` for x (problem, model, case) and y (problem, case)."""
    fit = empty_joint(problems=len(y), models=x.shape[1], draws=draw_count(limits, chain))
    _fit_all(x, y, limits=limits, seeds=seeds, chain=chain, fall_back=fall_back, fit=fit)
    return fit


@kernel
def _fit_all(
    x: Array, y: Array, limits: Array, seeds: Array, chain: Chain, fall_back: bool, fit: Joint
) -> None:
    for problem in range(y.shape[0]):
        fit_problem(
            x[problem],
            y[problem],
            limits=limits,
            seed=seeds[problem],
            chain=chain,
            fall_back=fall_back,
            fit=fit,
            problem=problem,
        )


@kernel
def fit_problem(
    x: Array,
    y: Array,
    limits: Array,
    seed: np.uint64,
    chain: Chain,
    fall_back: bool,
    fit: Joint,
    problem: int,
) -> None:
    """Fit y (case) on each x (model, case), into one problem of `fit`. NaN in y hides a case.

    `limits` holds each predictor's censoring limit and then the response's, −∞ for none. With
    `fall_back`, a model whose predictor is missing or constant is climatological instead of NaN.
    """
    fit.margins[problem].fill(np.nan)
    fit.theta[problem].fill(np.nan)
    y_limit = limits[-1]
    y_margin = np.empty(3)
    count, wet, v_mean, v_sd = fit_margin(y, y_limit, y_margin)
    status = response_status(count, v_sd)
    if count >= MIN_ROWS and wet == 0:
        status = Status.ALWAYS_DRY.value
    if status != Status.OK.value:
        fit.status[problem].fill(status)
        fit.counts[problem].fill(count)
        return

    v = np.empty(y.size)
    for t in range(y.size):
        v[t] = np.nan if np.isnan(y[t]) else transformed(max(y[t], y_limit), y_margin)  # Eq. 4
    response = _Response(y=y, v=v, limit=y_limit, v_mean=v_mean, v_sd=v_sd)
    for model in range(x.shape[0]):
        margins = fit.margins[problem, model]
        theta = fit.theta[problem, model]
        for i in range(3):
            margins[RESPONSE, i] = y_margin[i]
        status, pairs = _fit_model(
            x[model],
            x_limit=limits[model],
            response=response,
            seed=seed,
            chain=chain,
            margins=margins,
            theta=theta,
        )
        if fall_back and has_failed(status):
            status = Status.NO_SIGNIFICANT_PREDICTOR.value
        if status >= Status.NO_SIGNIFICANT_PREDICTOR.value:
            # A climatological model: the response's own distribution, from all its cases.
            pairs = count
            margins[PREDICTOR].fill(np.nan)
            for draw in theta:
                draw[V_MEAN] = v_mean
                draw[V_SD] = v_sd * np.sqrt(count / (count - 1))
        fit.status[problem, model] = status
        fit.counts[problem, model] = pairs


@kernel
def _fit_model(
    x: Array,
    x_limit: float,
    response: _Response,
    seed: np.uint64,
    chain: Chain,
    margins: Array,
    theta: Array,
) -> tuple[int, int]:
    """Write one model's predictor margin and θ. Returns its status and its count of pairs."""
    u = np.empty(x.size)
    v = np.empty(x.size)
    n = 0
    y_wet = 0
    y_varies = False
    for t in range(x.size):
        if not np.isnan(x[t] + response.y[t]):
            u[n] = x[t]
            v[n] = response.v[t]
            y_wet += response.y[t] > response.limit
            y_varies |= v[n] != v[0]
            n += 1
    if n < MIN_ROWS:
        return response_status(n, 1.0), n
    x_margin = margins[PREDICTOR]
    _, x_wet, u_mean, u_sd = fit_margin(u[:n], x_limit, x_margin)
    if x_wet < MIN_UNCENSORED:
        return Status.FORECAST_NEVER_WET.value, n
    if u_sd == 0:
        return Status.CONSTANT_PREDICTOR.value, n
    if y_wet < MIN_UNCENSORED or not y_varies:
        return Status.NO_SIGNIFICANT_PREDICTOR.value, n

    for t in range(n):
        u[t] = transformed(max(u[t], x_limit), x_margin)  # Eq. 3
    sample_moments(u, v, n, theta[0])
    if response.limit > -np.inf:
        # The chain starts from the censored margins, which the sample moments would misjudge.
        theta[0, U_MEAN] = u_mean
        theta[0, V_MEAN] = response.v_mean
        theta[0, U_SD] = u_sd
        theta[0, V_SD] = response.v_sd
        gibbs(
            u[:n],
            v[:n],
            u_limit=transformed(x_limit, x_margin) if x_wet < n else -np.inf,
            v_limit=transformed(response.limit, margins[RESPONSE]),
            seed=seed,
            chain=chain,
            draws=theta,
        )
    return Status.OK.value, n

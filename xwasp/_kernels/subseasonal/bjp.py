"""Fit Bayesian joint probability models: a bivariate normal for transformed (u, v)."""

import math
from typing import NamedTuple

import numpy as np

from xwasp._kernels.common.calibration_rows import response_status
from xwasp._kernels.common.random_streams import substream
from xwasp._kernels.common.random_variates import chi_squared, normal, normal_below
from xwasp._kernels.runtime.compile import kernel, vector_kernel
from xwasp._kernels.status import MIN_ROWS, Status, has_failed
from xwasp._kernels.subseasonal.yeo_johnson import fit_margin, transformed
from xwasp._typing import Array

U_MEAN, V_MEAN, U_SD, V_SD, CORRELATION = range(5)
PREDICTOR, RESPONSE = range(2)

# With fewer values above the limit, the posterior of a censored regression is all but improper.
MIN_UNCENSORED = 5
_MOST_ALIKE = 1.0 - 1e-12
_SLACK = 1e-11  # A transformed limit can round differently in a vectorised loop.


class Chain(NamedTuple):
    """The length of a Gibbs run."""

    burn_in: int
    draws: int
    thinning: int


class Joint(NamedTuple):
    """Fitted models; every array starts with (problem, model).

    The models of a problem have a predictor each and one response. Without censoring there is
    one "draw", of the sample moments. A climatological model has NaN for its predictor.
    """

    margins: Array  # (…, PREDICTOR | RESPONSE, MEAN | SD | LAMBDA)
    theta: Array  # (…, draw, U_MEAN | V_MEAN | U_SD | V_SD | CORRELATION)
    status: Array
    counts: Array


@vector_kernel
def _add_moments(u: Array, v: Array, start: int, stop: int, sums: Array) -> None:
    su = sv = suu = svv = suv = 0.0
    for t in range(np.uint64(start), np.uint64(stop)):
        su += u[t]
        sv += v[t]
        suu += u[t] * u[t]
        svv += v[t] * v[t]
        suv += u[t] * v[t]
    for i, total in enumerate((su, sv, suu, svv, suv)):
        sums[i] += total


@kernel
def _centred(sums: Array, n: int) -> tuple[float, float, float, float, float]:
    """The two means, and Suu, Svv and Suv."""
    u, v = sums[0] / n, sums[1] / n
    return u, v, sums[2] - n * u * u, sums[3] - n * v * v, sums[4] - n * u * v


@kernel
def _sample_moments(u: Array, v: Array, n: int, theta: Array) -> None:
    sums = np.zeros(5)
    _add_moments(u, v, n - n, n, sums)  # A literal 0 would compile a second copy.
    theta[U_MEAN], theta[V_MEAN], suu, svv, suv = _centred(sums, n)
    theta[U_SD], theta[V_SD] = math.sqrt(suu / (n - 1)), math.sqrt(svv / (n - 1))
    theta[CORRELATION] = min(max(suv / math.sqrt(suu * svv), -_MOST_ALIKE), _MOST_ALIKE)


@kernel
def _draw_theta(sums: Array, n: int, seed: np.uint64, theta: Array) -> None:
    """Σ from its inverse Wishart posterior, factored as u and v given u; then μ given Σ."""
    u, v, suu, svv, suv = _centred(sums, n)
    u_variance = suu / chi_squared(substream(seed, 0), n - 2.0)
    residual = max(svv - suv * suv / suu, 1e-12 * svv) / chi_squared(substream(seed, 1), n - 1.0)
    slope = suv / suu + math.sqrt(residual / suu) * normal(substream(seed, 2))
    shift = math.sqrt(u_variance / n) * normal(substream(seed, 3))
    theta[U_MEAN] = u + shift
    theta[V_MEAN] = v + slope * shift + math.sqrt(residual / n) * normal(substream(seed, 4))
    theta[U_SD] = math.sqrt(u_variance)
    theta[V_SD] = math.sqrt(residual + slope * slope * u_variance)
    theta[CORRELATION] = slope * theta[U_SD] / theta[V_SD]


@vector_kernel
def _impute(
    own: Array, other: Array, start: int, stop: int, limit: float, theta: Array, side: int,
    seed: np.uint64,
) -> None:  # fmt: skip
    """Redraw the censored rows `start` to `stop` of one variable, given the other."""
    r, sd = theta[CORRELATION], theta[U_SD + side]
    slope, spread = r * sd / theta[V_SD - side], sd * math.sqrt(max(1.0 - r * r, 1e-12))
    intercept, precision = theta[U_MEAN + side] - slope * theta[V_MEAN - side], 1.0 / spread
    for t in range(np.uint64(start), np.uint64(stop)):
        mean = intercept + slope * other[t]
        z = normal_below(seed, np.int64(t), (limit - mean) * precision)  # type: ignore[arg-type]
        own[t] = mean + spread * z


@kernel
def _gibbs(
    u: Array, v: Array, n: int, u_limit: float, v_limit: float, seed: np.uint64, chain: Chain,
    draws: Array,
) -> None:  # fmt: skip
    """Sample θ from the first n pairs, which are overwritten. `draws[0]` is where it starts."""
    # Sort the pairs into runs: u censored, both, v, and neither, whose sums never change.
    ends, row = np.zeros(3, np.int64), 0
    for run in range(3):
        for t in range(row, n):
            if (u[t] < u_limit + _SLACK) == (run < 2) and (v[t] < v_limit + _SLACK) == (run > 0):
                u[t], u[row], v[t], v[row] = u[row], u[t], v[row], v[t]
                row += 1
        ends[run] = row
    fixed, sums, theta, zero = np.zeros(5), np.zeros(5), draws[0].copy(), n - n
    _add_moments(u, v, ends[2], n, fixed)
    for turn in range(-chain.burn_in, chain.draws * chain.thinning):
        stream = substream(seed, turn + chain.burn_in)
        _impute(u, v, zero, ends[1], u_limit, theta, zero + PREDICTOR, substream(stream, 5))
        _impute(v, u, ends[0], ends[2], v_limit, theta, zero + RESPONSE, substream(stream, 6))
        for i in range(5):
            sums[i] = fixed[i]
        _add_moments(u, v, zero, ends[2], sums)
        _draw_theta(sums, n, stream, theta)
        if turn >= 0 and turn % chain.thinning == 0:
            for i in range(5):
                draws[turn // chain.thinning, i] = theta[i]


@kernel
def _fit_pair(
    x: Array, y: Array, v_all: Array, x_limit: float, y_limit: float, v_mean: float, v_sd: float,
    seed: np.uint64, chain: Chain, margins: Array, theta: Array,
) -> tuple[int, int]:  # fmt: skip
    """Fit one model, given the response's margin. Returns its status and its count of pairs."""
    u, v, n, wet, varied = np.empty(x.size), np.empty(x.size), 0, 0, False
    for t in range(x.size):
        if not np.isnan(x[t] + y[t]):
            u[n], v[n] = x[t], v_all[t]
            wet += y[t] > y_limit
            varied |= v[n] != v[0]
            n += 1
    if n < MIN_ROWS:
        return response_status(n, 1.0), n
    _, above, u_mean, u_sd = fit_margin(u[:n], x_limit, margins[PREDICTOR])
    if above < MIN_UNCENSORED:
        return Status.FORECAST_NEVER_WET.value, n
    if u_sd == 0:
        return Status.CONSTANT_PREDICTOR.value, n
    if wet < MIN_UNCENSORED or not varied:
        return Status.NO_SIGNIFICANT_PREDICTOR.value, n
    for t in range(n):
        u[t] = transformed(max(u[t], x_limit), margins[PREDICTOR])
    _sample_moments(u, v, n, theta[0])
    if y_limit > -np.inf:
        start = theta[0]
        start[U_MEAN], start[V_MEAN], start[U_SD], start[V_SD] = u_mean, v_mean, u_sd, v_sd
        u_limit = transformed(x_limit, margins[PREDICTOR]) if above < n else -np.inf
        _gibbs(u, v, n, u_limit, transformed(y_limit, margins[RESPONSE]), seed, chain, theta)
    return Status.OK.value, n


@kernel
def fit_problem(
    x: Array, y: Array, limits: Array, seed: np.uint64, chain: Chain, always: bool, fit: Joint,
    problem: int,
) -> None:  # fmt: skip
    """Fit y (case) on each x (model, case), into one problem of `fit`. NaN in y hides a case.

    `limits` holds each predictor's censoring limit and then the response's, −∞ for none. With
    `always`, a model whose predictor is missing or constant is climatological instead of NaN.
    """
    margin, v, limit = np.empty(3), np.empty(y.size), limits[-1]
    count, above, v_mean, v_sd = fit_margin(y, limit, margin)
    shared = response_status(count, v_sd)
    if count >= MIN_ROWS and above == 0:
        shared = Status.ALWAYS_DRY.value
    if shared == Status.OK.value:
        for t in range(y.size):
            v[t] = np.nan if np.isnan(y[t]) else transformed(max(y[t], limit), margin)
    for k in range(x.shape[0]):
        margins, theta = fit.margins[problem, k], fit.theta[problem, k]
        margins.fill(np.nan)
        theta.fill(np.nan)
        status, n = shared, count
        if shared == Status.OK.value:
            for i in range(3):
                margins[RESPONSE, i] = margin[i]
            status, n = _fit_pair(
                x[k], y, v, limits[k], limit, v_mean, v_sd, seed, chain, margins, theta
            )
            if always and has_failed(status):
                status = Status.NO_SIGNIFICANT_PREDICTOR.value
            if status >= Status.NO_SIGNIFICANT_PREDICTOR.value:
                n = count
                margins[PREDICTOR].fill(np.nan)
                for draw in theta:
                    draw[V_MEAN], draw[V_SD] = v_mean, v_sd * math.sqrt(n / (n - 1))
        fit.status[problem, k], fit.counts[problem, k] = status, n


def empty_joint(problems: int, models: int, draws: int) -> Joint:
    """Room for fitted models."""
    shape = (problems, models)
    return Joint(
        np.empty((*shape, 2, 3)),
        np.empty((*shape, draws, 5)),
        np.empty(shape, np.int64),
        np.empty(shape, np.int64),
    )


@kernel
def _fit_all(
    x: Array, y: Array, limits: Array, seeds: Array, chain: Chain, always: bool, fit: Joint
) -> None:
    for problem in range(y.shape[0]):
        fit_problem(x[problem], y[problem], limits, seeds[problem], chain, always, fit, problem)


def fit_joint(
    x: Array, y: Array, limits: Array, seeds: Array, chain: Chain, always: bool = False
) -> Joint:
    """`fit_problem` for x (problem, model, case) and y (problem, case)."""
    fit = empty_joint(len(y), x.shape[1], chain.draws if limits[-1] > -np.inf else 1)
    _fit_all(x, y, limits, seeds, chain, always, fit)
    return fit

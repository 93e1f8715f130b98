"""Bayesian model averaging: weights by EM on cross-validated densities (equations 13 and 14)."""

import numpy as np

from xwasp._kernels.common.random_streams import substream
from xwasp._kernels.runtime.compile import kernel, vector_kernel
from xwasp._kernels.subseasonal.bjp import draw_count, fit_problem
from xwasp._kernels.subseasonal.bjp_predict import log_density
from xwasp._kernels.subseasonal.gibbs import Chain
from xwasp._kernels.subseasonal.joint import RESPONSE, Joint, empty_joint
from xwasp._kernels.subseasonal.yeo_johnson import MEAN
from xwasp._typing import Array

# α₀ of equation 13: the Dirichlet prior of K weights has the concentration α = 1 + α₀ / K.
PRIOR = 0.5
_MOST_ITERATIONS = 10_000


def merging_weights(
    x: Array, y: Array, years: Array, trains: Array, limits: Array, seeds: Array, chain: Chain
) -> Array:
    """The weights (problem, model) for x (problem, model, case) and y (problem, case).

    `years` numbers each case's year from 0, and `trains` (lead, year, case) says which cases
    train the models that forecast a year.
    """
    problems, models, _ = x.shape
    weights = np.ones((problems, models))
    if models > 1:
        _weigh_all(
            x,
            y,
            years=years,
            trains=trains,
            limits=limits,
            seeds=seeds,
            chain=chain,
            scratch=empty_joint(problems=1, models=models, draws=draw_count(limits, chain)),
            weights=weights,
        )
    return weights


@kernel
def _weigh_all(
    x: Array,
    y: Array,
    years: Array,
    trains: Array,
    limits: Array,
    seeds: Array,
    chain: Chain,
    scratch: Joint,
    weights: Array,
) -> None:
    for problem in range(y.shape[0]):
        lead = problem % trains.shape[0]
        densities = _held_out_densities(
            x[problem],
            y[problem],
            years=years,
            trains=trains[lead],
            limits=limits,
            seed=seeds[problem],
            chain=chain,
            fit=scratch,
        )
        em_weights(densities, _MOST_ITERATIONS, weights[problem])


@kernel
def _held_out_densities(
    x: Array,
    y: Array,
    years: Array,
    trains: Array,
    limits: Array,
    seed: np.uint64,
    chain: Chain,
    fit: Joint,
) -> Array:
    """The cross-validated densities of equation 14, as (model, case). `fit` is overwritten.

    Each is divided by that of the case's best model, which avoids underflow and leaves the
    weights as they are. Cases that cannot be scored are left out.
    """
    models, cases = x.shape
    by_case = np.empty((cases, models))
    training_y = np.empty(cases)
    logs = np.empty(models)
    scored = 0
    for year in range(trains.shape[0]):
        for t in range(cases):
            training_y[t] = y[t] if trains[year, t] else np.nan
        fit_problem(
            x, training_y, limits=limits, seed=seed, chain=chain, fall_back=True, fit=fit, problem=0
        )
        if np.isnan(fit.margins[0, 0, RESPONSE, MEAN]):  # The other years support no model.
            continue
        for t in range(cases):
            if years[t] != year or np.isnan(y[t]):
                continue
            stream = substream(seed, -2 - scored)
            best = -np.inf
            for model in range(models):
                logs[model] = log_density(
                    x[model, t], y[t], limits=limits, seed=stream, fit=fit, problem=0, model=model
                )
                best = max(best, logs[model])
            for model in range(models):
                by_case[scored, model] = np.exp(logs[model] - best)
            scored += 1
    densities = np.empty((models, scored))
    for model in range(models):
        for t in range(scored):
            densities[model, t] = by_case[t, model]
    return densities


@vector_kernel
def em_weights(densities: Array, iterations: int, weights: Array) -> None:
    """Write the weights that maximise equation 14 for densities (model, case), from equal ones."""
    models, cases = densities.shape
    mixture = np.empty(cases)
    inverse_mixture = np.empty(cases)
    weights.fill(1.0 / models)
    for _ in range(iterations):
        mixture.fill(0.0)
        for model in range(models):
            for t in range(cases):
                mixture[t] += weights[model] * densities[model, t]  # Eq. 12
        for t in range(cases):
            inverse_mixture[t] = 1.0 / mixture[t]
        change = 0.0
        for model in range(models):
            # Expectation: a model owns the share weight × density / mixture of each case.
            ratios = 0.0
            for t in range(cases):
                ratios += densities[model, t] * inverse_mixture[t]
            ownership = weights[model] * ratios
            # Maximisation: w = (ownership + α − 1) / (T + K(α − 1)).
            updated = (ownership + PRIOR / models) / (cases + PRIOR)
            change += abs(updated - weights[model])
            weights[model] = updated
        if change < 1e-7:
            break

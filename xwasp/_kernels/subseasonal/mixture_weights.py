"""Bayesian model averaging: weights by EM on cross-validated predictive densities."""

import math

import numpy as np

from xwasp._kernels.common.random_streams import substream
from xwasp._kernels.runtime.compile import kernel, vector_kernel
from xwasp._kernels.subseasonal.bjp import RESPONSE, Chain, Joint, empty_joint, fit_problem
from xwasp._kernels.subseasonal.bjp_predict import log_density
from xwasp._kernels.subseasonal.yeo_johnson import MEAN
from xwasp._typing import Array

# The Dirichlet prior of K weights has the concentration 1 + PRIOR / K.
PRIOR = 0.5


@vector_kernel
def em_weights(densities: Array, iterations: int, weights: Array) -> None:
    """Write the most probable mixture weights for densities (model, case), from equal ones."""
    models, cases = densities.shape
    mixed = np.empty(cases)
    weights.fill(1.0 / models)
    for _ in range(iterations):
        mixed.fill(0.0)
        for k in range(models):
            for t in range(cases):
                mixed[t] += weights[k] * densities[k, t]
        for t in range(cases):
            mixed[t] = 1.0 / mixed[t]
        change = 0.0
        for k in range(models):
            owned = 0.0
            for t in range(cases):
                owned += densities[k, t] * mixed[t]
            updated = (weights[k] * owned + PRIOR / models) / (cases + PRIOR)
            change += abs(updated - weights[k])
            weights[k] = updated
        if change < 1e-7:
            break


@kernel
def _held_out_densities(
    x: Array, y: Array, years: Array, inner: Array, limits: Array, seed: np.uint64, chain: Chain,
    fit: Joint,
) -> Array:  # fmt: skip
    """Each model's density of each case (model, case), over that of the case's best model."""
    models, cases = x.shape
    found, shown, logs, count = np.empty((cases, models)), np.empty(cases), np.empty(models), 0
    for year in range(inner.shape[0]):
        for t in range(cases):
            shown[t] = y[t] if inner[year, t] else np.nan
        fit_problem(x, shown, limits, seed, chain, True, fit, 0)
        if np.isnan(fit.margins[0, 0, RESPONSE, MEAN]):
            continue
        for t in range(cases):
            if years[t] != year or np.isnan(y[t]):
                continue
            best, stream = -np.inf, substream(seed, -2 - count)
            for k in range(models):
                logs[k] = log_density(x[k, t], y[t], limits, stream, fit, 0, k)
                best = max(best, logs[k])
            for k in range(models):
                found[count, k] = math.exp(logs[k] - best)
            count += 1
    densities = np.empty((models, count))
    for k in range(models):
        for t in range(count):
            densities[k, t] = found[t, k]
    return densities


@kernel
def _merge(
    x: Array, y: Array, years: Array, inner: Array, limits: Array, seeds: Array, chain: Chain,
    fit: Joint, weights: Array,
) -> None:  # fmt: skip
    for p in range(y.shape[0]):
        own = inner[p % inner.shape[0]]
        densities = _held_out_densities(x[p], y[p], years, own, limits, seeds[p], chain, fit)
        em_weights(densities, 10_000, weights[p])


def merging_weights(
    x: Array, y: Array, years: Array, inner: Array, limits: Array, seeds: Array, chain: Chain
) -> Array:
    """The weights (problem, model) for x (problem, model, case) and y (problem, case).

    A problem is a (cell, lead). `years` numbers each case's year from 0, and `inner` (lead, year,
    case) says which cases train the models that forecast a year.
    """
    weights = np.ones(x.shape[:2])
    if x.shape[1] > 1:
        fit = empty_joint(1, x.shape[1], chain.draws if limits[-1] > -np.inf else 1)
        _merge(x, y, years, inner, limits, seeds, chain, fit, weights)
    return weights

"""The extended Burr XII distribution, G(x) = 1 − (1 + ξ (x/λ)^c)^(−1/ξ), and its fit.

It is Weibull at ξ = 0, generalised Pareto at c = 1, and ends at λ (−ξ)^(−1/c) if ξ < 0.
"""

import math

import numpy as np

from xwasp._kernels.common.fast_exp_log import exp, log
from xwasp._kernels.runtime.compile import kernel, vector_kernel
from xwasp._typing import Array

MIN_EXCEEDANCES = 10  # With fewer, the tail is exponential.

# The search is over log λ, ξ and 1/c, for exceedances scaled to a mean of one.
_LOWEST = np.array([-12.0, -1.0, 0.2])
_HIGHEST = np.array([12.0, 0.5, 5.0])
_HEADROOM = 1.01  # The upper end is at least this many times the largest exceedance.
_WALL = 1e3  # The weight, for each exceedance, of the penalty that holds it there.


@kernel
def burr_survival(x: float, scale: float, shape: float, power: float) -> float:
    """1 − G(x)."""
    z = (x / scale) ** power
    if shape == 0:
        return math.exp(-z)
    return math.exp(-math.log1p(shape * z) / shape) if shape * z > -1 else 0.0


@kernel
def burr_quantile(survival: float, scale: float, shape: float, power: float) -> float:
    """The x at which 1 − G(x) is `survival`."""
    rarity = -math.log(survival)
    z = rarity if shape == 0 else math.expm1(shape * rarity) / shape
    return scale * math.pow(z, 1 / power)


@vector_kernel
def _terms(x: Array, rarity: Array, at: Array, likelihood: bool, terms: Array) -> float:
    """The cost at a point. Rows 0 to 2 of `terms` get slopes, and row 3 residuals.

    The gradient is slopes · residuals, and slopes · slopes stands in for the Hessian: that is
    Gauss-Newton for least squares, and the outer product of scores for the likelihood.
    """
    log_scale, root, cost = at[0], at[2], 0.0
    shape = at[1] if abs(at[1]) > 1e-5 else 1e-5  # The formulas are 0/0 at zero.
    by_scale, by_shape, by_root, residual = terms[0], terms[1], terms[2], terms[3]
    if likelihood:
        for i in range(x.size):
            log_z = (log(x[i]) - log_scale) / root
            z = exp(log_z)
            base = 1 + shape * z
            log_base = log(max(base, 1e-300))
            cost += (1 + 1 / shape) * log_base - log_z if base > 0 else 1e30
            pull = 1 - (1 + shape) * z / base
            by_scale[i], by_root[i], residual[i] = pull / root, (1 + pull * log_z) / root, 1.0
            by_shape[i] = ((1 + shape) * z / base - log_base / shape) / shape
        return cost + x.size * math.log(root)
    for i in range(x.size):
        grown = exp(shape * rarity[i])
        z = (grown - 1) / shape
        log_z = log(z)
        fitted = exp(log_scale + root * log_z)
        by_scale[i], by_root[i], residual[i] = fitted, fitted * log_z, fitted - x[i]
        by_shape[i] = fitted * root * (rarity[i] * grown / z - 1) / shape
        cost += (fitted - x[i]) ** 2 / 2
    return cost


@vector_kernel
def _linearise(
    x: Array, rarity: Array, at: Array, likelihood: bool, terms: Array, system: Array
) -> float:
    """The cost with its penalty; `system` (3, 4) gets the Hessian beside the gradient."""
    n = x.size
    cost = _terms(x, rarity, at, likelihood, terms)
    log_z = (math.log(_HEADROOM * x[n - 1]) - at[0]) / at[2]
    z, weight = math.exp(min(log_z, 50.0)), math.sqrt(_WALL * n)
    beyond = -at[1] * z - 1  # Positive if the upper end is too low.
    weight = weight if beyond > 0 else 0.0
    terms[0, n], terms[1, n] = weight * at[1] * z / at[2], -weight * z
    terms[2, n], terms[3, n] = terms[0, n] * log_z, weight * beyond
    for j in range(3):
        for k in range(j, 4):
            total = 0.0
            for i in range(n + 1):
                total += terms[j, i] * terms[k, i]
            system[j, k] = total
            if k < 3:
                system[k, j] = total
    return cost + terms[3, n] ** 2 / 2


@kernel
def _step(system: Array, at: Array, damping: float, free: int, work: Array, trial: Array) -> None:
    """A damped step in the first `free` parameters; one pressed against its bound stays there."""
    for j in range(3):
        slope = system[j, 3]
        held = j >= free or (at[j] <= _LOWEST[j] if slope > 0 else at[j] >= _HIGHEST[j])
        for k in range(4):
            work[j, k] = 0.0 if held else system[j, k]
        work[j, j] = 1.0 if held else system[j, j] * (1 + damping) + 1e-12
    for j in range(3):
        for other in range(3):
            factor = 0.0 if other == j else work[other, j] / work[j, j]
            for k in range(4):
                work[other, k] -= factor * work[j, k]
    for j in range(3):
        trial[j] = min(max(at[j] - work[j, 3] / work[j, j], _LOWEST[j]), _HIGHEST[j])


@kernel
def fit_burr(excess: Array, pareto: bool, likelihood: bool) -> tuple[float, float, float]:
    """λ, ξ and c of sorted positive exceedances, by Levenberg and Marquardt's method.

    Least squares compares the i-th with the quantile at which −log(1 − G) has its expected value,
    1/n + … + 1/(n − i + 1). At G = i/(n + 1) the largest would be taken for a commoner event than
    it is, and every tail would come out too heavy. `pareto` holds c at 1.
    """
    n, mean = excess.size, 0.0
    for value in excess:
        mean += value / n
    if n < MIN_EXCEEDANCES:
        return mean, 0.0, 1.0
    x, rarity, terms = np.empty(n), np.empty(n), np.empty((4, n + 1))
    for i in range(n):
        x[i], rarity[i] = excess[i] / mean, 1 / (n - i) + (rarity[i - 1] if i > 0 else 0.0)
    at, trial = np.zeros(3), np.zeros(3)
    at[2] = 1.0
    system, tried, work = np.empty((3, 4)), np.empty((3, 4)), np.empty((3, 4))
    cost, damping = _linearise(x, rarity, at, likelihood, terms, system), 1e-3
    for _ in range(300):
        _step(system, at, damping, 2 if pareto else 3, work, trial)
        moved = abs(trial[0] - at[0]) + abs(trial[1] - at[1]) + abs(trial[2] - at[2])
        if not moved > 1e-6:
            break
        found = _linearise(x, rarity, trial, likelihood, terms, tried)
        if found < cost:
            cost, damping = found, damping / 4
            at, trial, system, tried = trial, at, tried, system
        else:
            damping = max(8 * damping, 1e-3)
    scale, power = math.exp(at[0]), 1 / at[2]
    return mean * scale, max(at[1], -((scale / (_HEADROOM * x[n - 1])) ** power)), power

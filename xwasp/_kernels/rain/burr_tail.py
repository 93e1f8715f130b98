"""The extended Burr XII distribution, G(x) = 1 − (1 + ξ (x/λ)^c)^(−1/ξ), and its fit.

It is Weibull at ξ = 0, generalised Pareto at c = 1, and ends at λ (−ξ)^(−1/c) if ξ < 0. The code
calls λ the scale, ξ the shape (the paper's ζ), c the power and 1/c the root. It writes z for
(x/λ)^c, and calls −log(1 − G) the rarity.
"""

import math

import numpy as np

from xwasp._kernels.common.fast_exp_log import exp, log
from xwasp._kernels.runtime.compile import kernel, vector_kernel
from xwasp._typing import Array

MIN_EXCEEDANCES = 10  # With fewer, the tail is exponential.

# A point of the search is log λ, ξ and 1/c, for exceedances scaled to a mean of one.
_LOG_SCALE, _SHAPE, _ROOT = range(3)
_LOWEST = np.array([-12.0, -1.0, 0.2])
_HIGHEST = np.array([12.0, 0.5, 5.0])
_HEADROOM = 1.01  # The upper end is at least this many times the largest exceedance.
_WALL = 1e3  # The weight, for each exceedance, of the penalty that holds it there.

# `terms` (4, exceedance + 1) has a slope for each parameter, then the residual. Its last column is
# the penalty's. `system` (3, 4) is the Hessian, then the gradient.
_RESIDUAL = _GRADIENT = 3


@kernel
def burr_survival(x: float, scale: float, shape: float, power: float) -> float:
    """1 − G(x), by equation A6."""
    z = (x / scale) ** power
    if shape == 0:
        return math.exp(-z)
    if shape * z > -1:
        return math.exp(-math.log1p(shape * z) / shape)
    return 0.0  # Beyond the upper end.


@kernel
def burr_quantile(survival: float, scale: float, shape: float, power: float) -> float:
    """The x at which 1 − G(x) is `survival`: the inverse of equation A6."""
    rarity = -math.log(survival)
    z = rarity if shape == 0 else math.expm1(shape * rarity) / shape
    return scale * math.pow(z, 1 / power)


@kernel
def _nonzero(shape: float) -> float:
    """The formulas of the fit are 0/0 at a shape of zero."""
    return shape if abs(shape) > 1e-5 else 1e-5


@vector_kernel
def _squared_error(x: Array, rarity: Array, point: Array, terms: Array) -> float:
    """Half the sum of squares of equation A8. `terms` get the fitted quantiles' slopes."""
    log_scale = point[_LOG_SCALE]
    shape = _nonzero(point[_SHAPE])
    root = point[_ROOT]
    by_scale = terms[_LOG_SCALE]
    by_shape = terms[_SHAPE]
    by_root = terms[_ROOT]
    residual = terms[_RESIDUAL]
    cost = 0.0
    for i in range(x.size):
        grown = exp(shape * rarity[i])
        z = (grown - 1) / shape
        log_z = log(z)
        fitted = exp(log_scale + root * log_z)  # G⁻¹ at the i-th rarity.
        cost += (fitted - x[i]) ** 2 / 2  # Equation A8.
        by_scale[i] = fitted
        by_shape[i] = fitted * root * (rarity[i] * grown / z - 1) / shape
        by_root[i] = fitted * log_z
        residual[i] = fitted - x[i]
    return cost


@vector_kernel
def _minus_log_likelihood(x: Array, point: Array, terms: Array) -> float:
    """−Σ log of the density of equation A7, but for a constant. `terms` get its slopes."""
    log_scale = point[_LOG_SCALE]
    shape = _nonzero(point[_SHAPE])
    root = point[_ROOT]
    by_scale = terms[_LOG_SCALE]
    by_shape = terms[_SHAPE]
    by_root = terms[_ROOT]
    residual = terms[_RESIDUAL]
    cost = 0.0
    for i in range(x.size):
        log_z = (log(x[i]) - log_scale) / root
        z = exp(log_z)
        base = 1 + shape * z  # Not positive beyond the upper end.
        log_base = log(max(base, 1e-300))
        cost += (1 + 1 / shape) * log_base - log_z if base > 0 else 1e30  # Equation A7.
        pull = 1 - (1 + shape) * z / base
        by_scale[i] = pull / root
        by_shape[i] = ((1 + shape) * z / base - log_base / shape) / shape
        by_root[i] = (1 + pull * log_z) / root
        residual[i] = 1.0
    return cost + x.size * math.log(root)


@vector_kernel
def _penalty(x: Array, point: Array, terms: Array) -> float:
    """The cost of an upper end that is too low. The last column of `terms` gets its slopes."""
    n = x.size
    log_z = (math.log(_HEADROOM * x[n - 1]) - point[_LOG_SCALE]) / point[_ROOT]
    z = math.exp(min(log_z, 50.0))
    beyond = -point[_SHAPE] * z - 1  # Positive if the upper end is too low.
    weight = math.sqrt(_WALL * n) if beyond > 0 else 0.0
    terms[_LOG_SCALE, n] = weight * point[_SHAPE] * z / point[_ROOT]
    terms[_SHAPE, n] = -weight * z
    terms[_ROOT, n] = terms[_LOG_SCALE, n] * log_z
    terms[_RESIDUAL, n] = weight * beyond
    return terms[_RESIDUAL, n] ** 2 / 2


@vector_kernel
def _linearise(
    x: Array, rarity: Array, point: Array, likelihood: bool, terms: Array, system: Array
) -> float:
    """The cost at a point, with its penalty. `system` gets the Hessian and the gradient there.

    The gradient is slopes · residuals, and slopes · slopes stands in for the Hessian: that is
    Gauss-Newton for least squares, and the outer product of scores for the likelihood.
    """
    if likelihood:
        cost = _minus_log_likelihood(x, point, terms)
    else:
        cost = _squared_error(x, rarity, point, terms)
    penalty = _penalty(x, point, terms)
    for j in range(3):
        for k in range(j, 4):
            total = 0.0
            for i in range(x.size + 1):
                total += terms[j, i] * terms[k, i]
            system[j, k] = total
            if k != _GRADIENT:
                system[k, j] = total
    return cost + penalty


@kernel
def _damp(system: Array, point: Array, damping: float, free: int, damped: Array) -> None:
    """Write a damped system in the first `free` parameters. One pressed on its bound is held."""
    for j in range(3):
        falls = system[j, _GRADIENT] > 0
        pressed = point[j] <= _LOWEST[j] if falls else point[j] >= _HIGHEST[j]
        held = pressed or j >= free
        for k in range(4):
            damped[j, k] = 0.0 if held else system[j, k]
        damped[j, j] = 1.0 if held else system[j, j] * (1 + damping) + 1e-12


@kernel
def _move(point: Array, system: Array, trial: Array) -> float:
    """Solve the system in place, write the point that it leads to, and say how far that is."""
    for j in range(3):
        for other in range(3):
            factor = 0.0 if other == j else system[other, j] / system[j, j]
            for k in range(4):
                system[other, k] -= factor * system[j, k]
    distance = 0.0
    for j in range(3):
        unbounded = point[j] - system[j, _GRADIENT] / system[j, j]
        trial[j] = min(max(unbounded, _LOWEST[j]), _HIGHEST[j])
        distance += abs(trial[j] - point[j])
    return distance


@kernel
def _expected_rarities(n: int) -> Array:
    """The mean rarity of the i-th of n sorted values, 1/n + … + 1/(n − i + 1).

    It stands for the F_o of equation A8, which puts the largest value at probability 1. At
    i/(n + 1) the largest would be taken for a commoner event than it is, and every tail would come
    out too heavy.
    """
    rarity = np.empty(n)
    total = 0.0
    for i in range(n):
        total += 1 / (n - i)
        rarity[i] = total
    return rarity


@kernel
def _search(x: Array, free: int, likelihood: bool) -> Array:
    """The point of least cost, by Levenberg and Marquardt's method from the exponential."""
    rarity = _expected_rarities(x.size)
    terms = np.empty((4, x.size + 1))
    point = np.zeros(3)
    point[_ROOT] = 1.0
    trial = np.zeros(3)
    system = np.empty((3, 4))
    trial_system = np.empty((3, 4))
    damped = np.empty((3, 4))

    cost = _linearise(x, rarity, point=point, likelihood=likelihood, terms=terms, system=system)
    damping = 1e-3
    for _ in range(300):
        _damp(system, point, damping=damping, free=free, damped=damped)
        if not _move(point, damped, trial) > 1e-6:
            break
        trial_cost = _linearise(
            x, rarity, point=trial, likelihood=likelihood, terms=terms, system=trial_system
        )
        if trial_cost < cost:
            cost = trial_cost
            damping /= 4
            # Swapping saves a copy.
            point, trial = trial, point
            system, trial_system = trial_system, system
        else:
            damping = max(8 * damping, 1e-3)
    return point


@kernel
def fit_burr(excess: Array, pareto: bool, likelihood: bool) -> tuple[float, float, float]:
    """λ, ξ and c of sorted positive exceedances. `pareto` holds c at 1."""
    n = excess.size
    mean = 0.0
    for value in excess:
        mean += value / n
    if n < MIN_EXCEEDANCES:
        return mean, 0.0, 1.0
    x = np.empty(n)
    for i in range(n):
        x[i] = excess[i] / mean
    free = 2 if pareto else 3
    point = _search(x, free, likelihood)

    scale = math.exp(point[_LOG_SCALE])
    power = 1 / point[_ROOT]
    # The penalty lets the upper end fall a little short; this shape puts it exactly in place.
    least_shape = -((scale / (_HEADROOM * x[n - 1])) ** power)
    return mean * scale, max(point[_SHAPE], least_shape), power

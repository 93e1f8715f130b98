"""Weights that minimise wᵀ S w, with w ≥ 0 and Σw = 1.

With A = S + 11ᵀ, the v ≥ 0 that minimises ½ vᵀAv − Σv is a multiple of w. That is non-negative
least squares, which Lawson and Hanson's active set method solves exactly. It only ever takes in
independent columns, so S may be singular.
"""

from typing import NamedTuple

import numpy as np

from xwasp._kernels.runtime.compile import kernel, lean_kernel
from xwasp._typing import Array

_TINY = 1e-12
_NONE = -1


class Simplex(NamedTuple):
    """Scratch for `simplex_weights`."""

    factor: Array  # Cholesky factor of A over the active set, with its diagonal inverted.
    trial: Array  # The optimum over the active set, without the bound.
    active: Array  # The unknowns that have a weight, in the order that they entered.
    free: Array  # Which unknowns may still enter.


@kernel
def new_simplex(size: int) -> Simplex:
    """Room for so many weights."""
    return Simplex(
        factor=np.empty((size, size)),
        trial=np.empty(size),
        active=np.empty(size, np.int64),
        free=np.empty(size, np.bool_),
    )


@lean_kernel
def _least_variance(covariance: Array, free: Array) -> int:
    """The free unknown that would be best alone."""
    best = _NONE
    for i in range(free.size):
        if free[i] and (best == _NONE or covariance[i, i] < covariance[best, best]):
            best = i
    return best


@lean_kernel
def _add_ones(matrix: Array, free: Array) -> None:
    """Turn S into A = S + 11ᵀ, with S scaled so that neither term swamps the other."""
    largest = 0.0
    for i in range(free.size):
        if free[i]:
            largest = max(largest, matrix[i, i])
    scale = 1.0 / largest if largest > 0 else 0.0
    for i in range(free.size):
        for j in range(free.size):
            matrix[i, j] = matrix[i, j] * scale + 1.0


@lean_kernel
def _extend_factor(matrix: Array, active: Array, start: int, stop: int, factor: Array) -> None:
    """Work out these rows of the Cholesky factor; the earlier ones still hold."""
    for i in range(start, stop):
        unknown = active[i]
        pivot = matrix[unknown, unknown]
        for j in range(i):
            value = matrix[unknown, active[j]]
            for k in range(j):
                value -= factor[i, k] * factor[j, k]
            factor[i, j] = value * factor[j, j]
            pivot -= factor[i, j] ** 2
        factor[i, i] = 1.0 / np.sqrt(pivot) if pivot > _TINY else 0.0


@lean_kernel
def _solve_active(factor: Array, count: int, trial: Array) -> None:
    """Solve A v = 1 over the active set."""
    for i in range(count):
        value = 1.0
        for j in range(i):
            value -= factor[i, j] * trial[j]
        trial[i] = value * factor[i, i]
    for i in range(count - 1, -1, -1):
        value = trial[i]
        for j in range(i + 1, count):
            value -= factor[j, i] * trial[j]
        trial[i] = value * factor[i, i]


@lean_kernel
def _move_towards(trial: Array, active: Array, count: int, weights: Array) -> int:
    """Move the weights towards the trial until one reaches zero; return its place in `active`."""
    fraction = 1.0
    leaving = _NONE
    for i in range(count - 1, -1, -1):
        if trial[i] <= 0:
            weight = weights[active[i]]
            reach = weight / (weight - trial[i]) if weight > 0 else 0.0
            if reach <= fraction:
                fraction = reach
                leaving = i
    for i in range(count):
        weights[active[i]] += fraction * (trial[i] - weights[active[i]])
    return leaving


@lean_kernel
def _steepest(matrix: Array, weights: Array, active: Array, count: int, free: Array) -> int:
    """The free unknown along which the objective falls fastest, if it falls along any."""
    best = _NONE
    steepest = _TINY
    for i in range(free.size):
        if free[i]:
            descent = 1.0
            for j in range(count):
                descent -= matrix[i, active[j]] * weights[active[j]]
            if descent > steepest:
                best = i
                steepest = descent
    return best


@lean_kernel
def _normalise(weights: Array) -> None:
    total = 0.0
    for i in range(weights.size):
        total += weights[i]
    for i in range(weights.size):
        weights[i] = max(weights[i], 0.0) / total if total > 0 else 0.0


@kernel
def simplex_weights(matrix: Array, weights: Array, work: Simplex) -> None:
    """Write the weights of the unknowns in `work.free`. `matrix` is S; it is overwritten."""
    factor, trial, active, free = work
    for i in range(weights.size):
        weights[i] = 0.0
    entering = _least_variance(matrix, free)
    _add_ones(matrix, free)
    count = 0  # Of active unknowns.
    factored = 0  # Rows of the factor that are up to date.
    for _ in range(10 * weights.size):
        if entering == _NONE:
            break
        active[count] = entering
        free[entering] = False
        count += 1
        # Drop unknowns until the optimum over the active set has no negative weight.
        while True:
            _extend_factor(matrix, active, factored, count, factor)
            factored = count
            _solve_active(factor, count, trial)
            leaving = _move_towards(trial, active, count, weights)
            if leaving == _NONE:
                break
            weights[active[leaving]] = 0.0
            # One that leaves as soon as it has entered would do so for ever.
            free[active[leaving]] = active[leaving] != entering
            count -= 1
            factored = leaving
            for i in range(leaving, count):
                active[i] = active[i + 1]
        entering = _steepest(matrix, weights, active, count, free)
    _normalise(weights)

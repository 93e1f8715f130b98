"""Choose and fit a copula for left-censored pairs, and draw from it.

A dry value is known only to lie below the probability of being dry. It is passed as minus that
probability, so that one array says both.
"""

import math

import numpy as np

from xwasp._kernels.common.fast_exp_log import log
from xwasp._kernels.common.random_streams import substream, uniform
from xwasp._kernels.rain.copulas import (
    CLAYTON,
    CLAYTON180,
    FRANK,
    GAUSSIAN,
    INDEPENDENCE,
    copula_cdf,
    h_function,
    h_inverse,
    log_density_sum,
    to_scale,
)
from xwasp._kernels.runtime.compile import kernel, vector_kernel
from xwasp._typing import Array

# The search runs over a strength, which is Kendall's τ or close to it in every family.
_STRONGEST = 0.93
_WEAKEST = 1e-4
_TOLERANCE = 2e-5
_LEAST_LIKELY = 1e-14  # Below this, a rotated family's probabilities are rounding error.


@kernel
def _parameter(family: int, strength: float) -> float:
    if family == GAUSSIAN:
        return math.sin(math.pi / 2 * strength)
    if family == FRANK:
        theta = 9 * strength / math.sqrt(1 - strength * strength) ** 1.4
        return theta if abs(theta) > 1e-5 else 1e-5  # The formulas are 0/0 at zero.
    if family == CLAYTON or family == CLAYTON180:  # noqa: SIM109
        return 2 * strength / (1 - strength)
    return 1 / (1 - strength)


@kernel
def _arrange(u: Array, v: Array, pairs: Array, corners: Array) -> tuple[int, int, int]:
    """Sort pairs by their kind, leaving out those with a missing value.

    `pairs` (2, n) gets those that are wet in both, and after them those with one wet value, which
    goes first. `corners` (n, 3) gets each run of dry pairs and its length. Return the number of
    wet pairs, the number of columns of `pairs` in all, and the number of corners.
    """
    used = wet = runs = 0
    for kind in range(3):
        for i in range(u.size):
            first, second = (v[i], u[i]) if kind == 2 else (u[i], v[i])
            if first > 0 and (second > 0 if kind == 0 else second < 0):
                pairs[0, used], pairs[1, used] = first, abs(second)
                used += 1
        wet = used if kind == 0 else wet
    for i in range(u.size):
        if u[i] < 0 and v[i] < 0:
            if runs == 0 or corners[runs - 1, 0] != -u[i] or corners[runs - 1, 1] != -v[i]:
                corners[runs, 0], corners[runs, 1], corners[runs, 2] = -u[i], -v[i], 0.0
                runs += 1
            corners[runs - 1, 2] += 1
    return wet, used, runs


@vector_kernel
def _log_likelihood(
    family: int, theta: float, a: Array, b: Array, wet: int, corners: Array, work: Array
) -> float:
    total = log_density_sum(family, theta, a[:wet], b[:wet])
    h_function(family, theta, a[wet:], b[wet:], work)
    for i in range(a.size - wet):
        total += log(max(work[i], _LEAST_LIKELY))
    for run in range(len(corners)):
        both_dry = copula_cdf(family, theta, corners[run, 0], corners[run, 1])
        total += corners[run, 2] * math.log(max(both_dry, _LEAST_LIKELY))
    return total


@kernel
def log_likelihood(family: int, theta: float, u: Array, v: Array) -> float:
    """The censored log-likelihood: of c if both are wet, of h if one is, and of C if neither is."""
    pairs, corners, work = np.empty((2, u.size)), np.empty((u.size, 3)), np.empty((3, u.size))
    wet, used, runs = _arrange(u, v, pairs, corners)
    a, b = work[0, :used], work[1, :used]
    to_scale(family, pairs[0, :used], a)
    to_scale(family, pairs[1, :used], b)
    return _log_likelihood(family, theta, a, b, wet, corners[:runs], work[2])


@kernel
def _maximise(
    family: int, start: float, a: Array, b: Array, wet: int, corners: Array, work: Array
) -> tuple[float, float]:
    """The best strength and its log-likelihood, by parabolas through the best three points.

    Golden sections take over where the parabola opens upwards, or if progress is slow.
    """
    low, high = -_STRONGEST if family <= FRANK else _WEAKEST, _STRONGEST
    trial = x = second = third = min(max(start, low + 0.03), high - 0.03)
    best = next_best = third_best = -np.inf
    for turn in range(80):
        found = _log_likelihood(family, _parameter(family, trial), a, b, wet, corners, work)
        if found > best:
            if turn > 0:
                low, high = (x, high) if trial > x else (low, x)
            x, second, third, best, next_best, third_best = trial, x, second, found, best, next_best
        else:
            low, high = (low, trial) if trial > x else (trial, high)
            if found > next_best:
                second, third, next_best, third_best = trial, second, found, next_best
            elif found > third_best:
                third, third_best = trial, found
        room = high - x if high - x > x - low else low - x
        if abs(room) < 2 * _TOLERANCE:
            break
        trial = x + 0.382 * room
        if turn < 2:
            trial = x + (0.03 if turn == 0 else 2 * (x - second))
        elif turn < 14:
            slope = (next_best - best) / (second - x)
            bend = (slope - (third_best - best) / (third - x)) / (second - third)
            if bend < 0:
                trial = (x + second - slope / bend) / 2
        trial = min(max(trial, low + _TOLERANCE), high - _TOLERANCE)
        if abs(trial - x) < _TOLERANCE:
            trial = x + math.copysign(_TOLERANCE, room)
    return x, best


@kernel
def choose_copulas(u: Array, v: Array, allowed: Array) -> tuple[Array, Array]:
    """The family with the least AIC for each row of pairs, and its parameter by likelihood.

    `allowed` says which families compete. Independence has the parameter 0.
    """
    rows, n = u.shape
    families, parameters = np.zeros(rows, np.int64), np.zeros(rows)
    pairs, corners, work = np.empty((2, n)), np.empty((n, 3)), np.empty((3, n))
    for row in range(rows):
        wet, used, runs = _arrange(u[row], v[row], pairs, corners)
        a, b, dry = work[0, :used], work[1, :used], corners[:runs]
        best, start = -np.inf, 0.2
        for family in range(allowed.size if used > 0 else 0):
            if not allowed[family]:
                continue
            to_scale(family, pairs[0, :used], a)
            to_scale(family, pairs[1, :used], b)
            if family == INDEPENDENCE:
                # Not zero: the censored terms are probabilities. It saves AIC's one parameter.
                best = _log_likelihood(family, 0.0, a, b, wet, dry, work[2]) + 1
                continue
            strength, found = _maximise(family, start, a, b, wet, dry, work[2])
            if found > best:
                best, start = found, strength
                families[row], parameters[row] = family, _parameter(family, strength)
    return families, parameters


@kernel
def draw_conditional(
    families: Array, parameters: Array, u: Array, dry: Array, seeds: Array, members: int
) -> Array:
    """Stratified draws (row, case, member) of v given each u (row, case); NaN where u is.

    Any v below the row's probability `dry` means the same, so it may come back as 0.
    """
    out = np.empty((u.shape[0], u.shape[1], members))
    work = np.empty((5, 1))
    for row in range(u.shape[0]):
        family, theta = families[row], parameters[row]
        work[0, 0] = dry[row]
        to_scale(family, work[0], work[1])
        for case in range(u.shape[1]):
            given, seed, dry_below = u[row, case], seeds[row, case], 0.0
            if given > 0:
                work[2, 0] = given
                to_scale(family, work[2], work[3])
                h_function(family, theta, work[3], work[1], work[4])
                dry_below = work[4, 0]
            hidden = substream(seed, -2)
            for member in range(members):
                w = (member + uniform(seed, member)) / members
                if np.isnan(given):
                    out[row, case, member] = np.nan
                elif w < dry_below:
                    out[row, case, member] = 0.0
                else:
                    own = given if given > 0 else -given * uniform(hidden, member)
                    out[row, case, member] = h_inverse(family, theta, own, w)
    return out

"""Choose and fit a copula for left-censored pairs, and draw from it (the paper's appendix A.2).

u is the probability of a raw forecast, and v that of its observation. A dry value is known only to
lie below the probability of being dry, u0 or v0. It is passed as minus that probability, so that
one array says both.
"""

import math

import numpy as np

from xwasp._kernels.common.fast_exp_log import log
from xwasp._kernels.common.random_streams import substream, uniform
from xwasp._kernels.rain.copulas import (
    FRANK,
    GAUSSIAN,
    INDEPENDENCE,
    copula_cdf,
    h_function,
    h_inverse,
    is_clayton,
    log_density_sum,
    to_scale,
)
from xwasp._kernels.runtime.compile import kernel, vector_kernel
from xwasp._typing import Array

# The search runs over a strength, which is Kendall's τ or close to it in every family.
_STRONGEST = 0.93
_WEAKEST = 1e-4
_FIRST_MOVE = 0.03
_GOLDEN_SECTION = 0.382
_TOLERANCE = 2e-5
_LEAST_LIKELY = 1e-14  # Below this, a rotated family's probabilities are rounding error.

_CENSORED_STREAM = -2  # The key of the draws that stand for a dry forecast.

# Pairs as the likelihood takes them: a and b on a family's scale, the number of them that are wet
# in both, and the corners (run, 3), each of them u0, v0 and a number of pairs that are dry in both.
Sample = tuple[Array, Array, int, Array]


@kernel
def _parameter(family: int, strength: float) -> float:
    """A family's ρ or θ."""
    if family == GAUSSIAN:
        return math.sin(math.pi / 2 * strength)
    if family == FRANK:
        theta = 9 * strength / math.sqrt(1 - strength * strength) ** 1.4
        return theta if abs(theta) > 1e-5 else 1e-5  # The formulas are 0/0 at zero.
    if is_clayton(family):
        return 2 * strength / (1 - strength)
    return 1 / (1 - strength)


@kernel
def _wet_pairs(u: Array, v: Array, pairs: Array) -> tuple[int, int]:
    """Write to `pairs` (2, n) those that are wet in both, then those with one wet value.

    The wet value goes first, since every family is symmetric. Pairs with a missing value are left
    out. Return the number that are wet in both, and the number in all.
    """
    count = 0
    for i in range(u.size):
        if u[i] > 0 and v[i] > 0:
            pairs[0, count] = u[i]
            pairs[1, count] = v[i]
            count += 1
    both_wet = count
    for wet, dry in ((u, v), (v, u)):
        for i in range(u.size):
            if wet[i] > 0 and dry[i] < 0:
                pairs[0, count] = wet[i]
                pairs[1, count] = -dry[i]
                count += 1
    return both_wet, count


@kernel
def _dry_corners(u: Array, v: Array, corners: Array) -> int:
    """Write to `corners` (n, 3) each run of like dry pairs and its length; return their number."""
    runs = 0
    for i in range(u.size):
        if u[i] < 0 and v[i] < 0:
            if runs == 0 or corners[runs - 1, 0] != -u[i] or corners[runs - 1, 1] != -v[i]:
                corners[runs, 0] = -u[i]
                corners[runs, 1] = -v[i]
                corners[runs, 2] = 0.0
                runs += 1
            corners[runs - 1, 2] += 1
    return runs


@vector_kernel
def _log_likelihood(family: int, theta: float, sample: Sample, work: Array) -> float:
    """The four cases of appendix A.2, of which symmetry makes two into one."""
    a, b, both_wet, corners = sample

    # Both wet: the density c(u, v).
    total = log_density_sum(family, theta, a[:both_wet], b[:both_wet])

    # One dry: h(v0; u) or h(u0; v).
    h_function(family, theta, a=a[both_wet:], b=b[both_wet:], out=work)
    for i in range(a.size - both_wet):
        total += log(max(work[i], _LEAST_LIKELY))

    # Both dry: C(u0, v0).
    for run in range(len(corners)):
        both_dry = copula_cdf(family, theta, corners[run, 0], corners[run, 1])
        total += corners[run, 2] * math.log(max(both_dry, _LEAST_LIKELY))
    return total


@kernel
def log_likelihood(family: int, theta: float, u: Array, v: Array) -> float:
    """The censored log-likelihood: of c if both are wet, of h if one is, and of C if neither is."""
    pairs = np.empty((2, u.size))
    corners = np.empty((u.size, 3))
    both_wet, count = _wet_pairs(u, v, pairs)
    runs = _dry_corners(u, v, corners)
    a = np.empty(count)
    b = np.empty(count)
    to_scale(family, pairs[0, :count], a)
    to_scale(family, pairs[1, :count], b)
    return _log_likelihood(family, theta, (a, b, both_wet, corners[:runs]), np.empty(count))


@kernel
def _top_of_parabola(
    best: tuple[float, float], second: tuple[float, float], third: tuple[float, float]
) -> float:
    """Where the parabola through three (log-likelihood, strength) is highest; NaN if nowhere."""
    slope = np.divide(second[0] - best[0], second[1] - best[1])
    third_slope = np.divide(third[0] - best[0], third[1] - best[1])
    bend = np.divide(slope - third_slope, second[1] - third[1])
    if bend < 0:
        return (best[1] + second[1] - slope / bend) / 2
    return np.nan


@kernel
def _maximise(family: int, guess: float, sample: Sample, work: Array) -> tuple[float, float]:
    """The greatest log-likelihood and its strength, by parabolas through the best three points.

    Golden sections take over where the parabola opens upwards, or if progress is slow.
    """
    low = -_STRONGEST if family <= FRANK else _WEAKEST  # Only those two can be negative.
    high = _STRONGEST
    trial = min(max(guess, low + _FIRST_MOVE), high - _FIRST_MOVE)
    best = second = third = (-np.inf, trial)  # Each is a log-likelihood and its strength.
    for turn in range(80):
        likelihood = _log_likelihood(family, _parameter(family, trial), sample, work)

        # Keep the best three points, and narrow the bracket around the best.
        if likelihood > best[0]:
            if turn > 0 and trial > best[1]:
                low = best[1]
            elif turn > 0:
                high = best[1]
            third = second
            second = best
            best = (likelihood, trial)
        else:
            if trial > best[1]:
                high = trial
            else:
                low = trial
            if likelihood > second[0]:
                third = second
                second = (likelihood, trial)
            elif likelihood > third[0]:
                third = (likelihood, trial)

        strength = best[1]
        room = high - strength if high - strength > strength - low else low - strength
        if abs(room) < 2 * _TOLERANCE:
            break

        # Choose the next point: inside the bracket, and not on the best.
        trial = strength + _GOLDEN_SECTION * room
        if turn == 0:
            trial = strength + _FIRST_MOVE
        elif turn == 1:
            trial = strength + 2 * (strength - second[1])
        elif turn < 14:
            top = _top_of_parabola(best, second, third)
            if not np.isnan(top):
                trial = top
        trial = min(max(trial, low + _TOLERANCE), high - _TOLERANCE)
        if abs(trial - strength) < _TOLERANCE:
            trial = strength + math.copysign(_TOLERANCE, room)
    return best


@kernel
def choose_copulas(u: Array, v: Array, allowed: Array) -> tuple[Array, Array]:
    """The family with the least AIC for each row of pairs, and its parameter by likelihood.

    `allowed` says which families compete. Independence has the parameter 0.
    """
    rows, n = u.shape
    families = np.zeros(rows, np.int64)
    parameters = np.zeros(rows)
    pairs = np.empty((2, n))
    corners = np.empty((n, 3))
    scaled = np.empty((2, n))
    work = np.empty(n)
    for row in range(rows):
        both_wet, count = _wet_pairs(u[row], v[row], pairs)
        runs = _dry_corners(u[row], v[row], corners)
        if count == 0:
            continue
        a = scaled[0, :count]
        b = scaled[1, :count]
        sample = (a, b, both_wet, corners[:runs])

        # AIC is 2 (parameters − log-likelihood), and every family but one has one parameter.
        greatest = -np.inf
        guess = 0.2
        for family in range(allowed.size):
            if not allowed[family]:
                continue
            to_scale(family, pairs[0, :count], a)
            to_scale(family, pairs[1, :count], b)
            if family == INDEPENDENCE:
                # Not zero: the censored terms are probabilities. It saves AIC's one parameter.
                greatest = _log_likelihood(family, 0.0, sample, work) + 1
                continue
            likelihood, strength = _maximise(family, guess, sample, work)
            if likelihood > greatest:
                greatest = likelihood
                guess = strength
                families[row] = family
                parameters[row] = _parameter(family, strength)
    return families, parameters


@kernel
def draw_conditional(
    families: Array, parameters: Array, u: Array, dry: Array, seeds: Array, members: int
) -> Array:
    """Stratified draws (row, case, member) of v given each u (row, case); NaN where u is.

    Any v below the row's probability `dry` means the same, so it may come back as 0.
    """
    out = np.empty((u.shape[0], u.shape[1], members))
    # The copula's functions take arrays, so these hold one number each.
    probability = np.empty(1)
    scaled_u = np.empty(1)
    scaled_dry = np.empty(1)
    for row in range(u.shape[0]):
        family = families[row]
        theta = parameters[row]
        probability[0] = dry[row]
        to_scale(family, probability, scaled_dry)
        for case in range(u.shape[1]):
            forecast = u[row, case]
            seed = seeds[row, case]

            # A draw below h(v0; u) is dry, and needs no costly inverse.
            dry_below = 0.0
            if forecast > 0:
                probability[0] = forecast
                to_scale(family, probability, scaled_u)
                h_function(family, theta, a=scaled_u, b=scaled_dry, out=probability)
                dry_below = probability[0]

            censored_seed = substream(seed, _CENSORED_STREAM)
            for member in range(members):
                w = (member + uniform(seed, member)) / members  # The paper's u.
                if np.isnan(forecast):
                    v = np.nan
                elif w < dry_below:
                    v = 0.0
                elif forecast > 0:
                    v = h_inverse(family, theta, forecast, w)  # Equation A4.
                else:
                    below_dry = -forecast * uniform(censored_seed, member)  # The paper's u₁.
                    v = h_inverse(family, theta, below_dry, w)  # Equation A5.
                out[row, case, member] = v
    return out

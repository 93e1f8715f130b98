"""One-parameter copulas: density, distribution, h-function and its inverse.

C is the copula of equation A2, and h(v; u) = ∂C/∂u, the distribution of v given u, is equation A3.

    Gaussian  C = Φ₂(Φ⁻¹(u), Φ⁻¹(v); ρ)
    Frank     C = −log(1 + (e^(−θu) − 1)(e^(−θv) − 1)/(e^(−θ) − 1))/θ
    Clayton   C = (u^(−θ) + v^(−θ) − 1)^(−1/θ)
    Gumbel    C = exp(−((−log u)^θ + (−log v)^θ)^(1/θ))
    Rotated   C = u + v − 1 + C(1 − u, 1 − v)

Every family here is symmetric in u and v. The density and the h-function take a and b, which are u
and v from `to_scale`, so that a search over the parameter does that work once.
"""

import math

import numpy as np

from xwasp._kernels.common.fast_exp_log import exp, log
from xwasp._kernels.common.normal import normal_cdf, normal_quantile
from xwasp._kernels.runtime.compile import inline_kernel, kernel, vector_kernel
from xwasp._typing import Array

# Saved fits hold these numbers, so a value never changes its meaning.
FAMILIES = ("independence", "gaussian", "frank", "clayton", "gumbel", "clayton180", "gumbel180")
INDEPENDENCE, GAUSSIAN, FRANK, CLAYTON, GUMBEL, CLAYTON180, GUMBEL180 = range(7)

_EDGE = 1e-10  # Probabilities stay this far inside (0, 1), so that no power overflows.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)


@inline_kernel
def _inside(family: int, p: float) -> float:
    """A probability as the unrotated family sees it."""
    unrotated = 1 - p if family >= CLAYTON180 else p
    return min(max(unrotated, _EDGE), 1 - _EDGE)


@inline_kernel
def is_clayton(family: int) -> bool:
    """Whether a family is Clayton's, rotated or not."""
    return (family == CLAYTON) | (family == CLAYTON180)


@vector_kernel
def to_scale(family: int, p: Array, out: Array) -> None:
    """Write probabilities on the scale in which the family's formulas are simplest.

    That is Φ⁻¹(p) for the Gaussian, p for Frank, −log p for Clayton and log(−log p) for Gumbel.
    """
    if family == GAUSSIAN:
        for i in range(p.size):
            # Dry cases come in runs with one probability.
            if i > 0 and p[i] == p[i - 1]:
                out[i] = out[i - 1]
            else:
                out[i] = normal_quantile(_inside(family, p[i]))
    elif family <= FRANK:
        for i in range(p.size):
            out[i] = p[i]
    elif is_clayton(family):
        for i in range(p.size):
            out[i] = -log(_inside(family, p[i]))
    else:
        for i in range(p.size):
            out[i] = log(-log(_inside(family, p[i])))


@vector_kernel
def log_density_sum(family: int, theta: float, a: Array, b: Array) -> float:
    """Σ log c(u, v), with u and v given as `to_scale` writes them."""
    total = 0.0
    n = a.size
    if family == INDEPENDENCE:
        return 0.0
    if family == GAUSSIAN:
        for i in range(n):
            total += 2 * a[i] * b[i] - theta * (a[i] * a[i] + b[i] * b[i])
        return theta * total / (2 * (1 - theta * theta)) - n * math.log1p(-theta * theta) / 2
    if family == FRANK:
        at_one = math.exp(-theta)
        for i in range(n):
            x = exp(-theta * a[i])
            y = exp(-theta * b[i])
            total -= theta * (a[i] + b[i]) + 2 * log(abs(x * (1 - y) + (y - at_one)))
        return total + n * math.log(-theta * math.expm1(-theta))
    inverse = 1 / theta
    if is_clayton(family):
        for i in range(n):
            log_sum = log(exp(theta * a[i]) + exp(theta * b[i]) - 1)
            total += (1 + theta) * (a[i] + b[i]) - (2 + inverse) * log_sum
        return total + n * math.log1p(theta)
    # Gumbel.
    for i in range(n):
        log_sum = log(exp(theta * a[i]) + exp(theta * b[i]))
        norm = exp(inverse * log_sum)
        total += exp(a[i]) + exp(b[i]) - norm + (theta - 1) * (a[i] + b[i])
        total += (inverse - 2) * log_sum + log(norm + (theta - 1))
    return total


@vector_kernel
def h_function(family: int, theta: float, a: Array, b: Array, out: Array) -> None:
    """Write h(v; u) of equation A3, with u and v given as `to_scale` writes them to `a` and `b`."""
    if family == INDEPENDENCE:
        for i in range(a.size):
            out[i] = b[i]
    elif family == GAUSSIAN:
        spread = math.sqrt(1 - theta * theta)
        for i in range(a.size):
            out[i] = normal_cdf((b[i] - theta * a[i]) / spread)
    elif family == FRANK:
        at_one = math.exp(-theta)
        for i in range(a.size):
            x = exp(-theta * a[i])
            y = exp(-theta * b[i])
            out[i] = x * (1 - y) / (x * (1 - y) + (y - at_one))
    elif is_clayton(family):
        for i in range(a.size):
            log_sum = log(exp(theta * a[i]) + exp(theta * b[i]) - 1)
            out[i] = exp((1 + theta) * (a[i] - log_sum / theta))
    else:
        for i in range(a.size):
            log_norm = log(exp(theta * a[i]) + exp(theta * b[i])) / theta
            out[i] = exp(exp(a[i]) - exp(log_norm) + (theta - 1) * (a[i] - log_norm))
    if family >= CLAYTON180:
        for i in range(a.size):
            out[i] = 1 - out[i]


@kernel
def _gaussian_cdf(rho: float, u: float, v: float) -> float:
    """Plackett's integral of the density over the correlation, taken over its arcsine."""
    a = normal_quantile(u)
    b = normal_quantile(v)
    half = math.asin(rho) / 2
    total = 0.0
    for i in range(_NODES.size):
        r = math.sin(half * (1 + _NODES[i]))
        total += _WEIGHTS[i] * math.exp((2 * a * b * r - a * a - b * b) / (2 * (1 - r * r)))
    return u * v + half * total / (2 * math.pi)


@kernel
def copula_cdf(family: int, theta: float, u: float, v: float) -> float:
    """C(u, v) of equation A2."""
    p = _inside(family, u)
    q = _inside(family, v)
    if family == INDEPENDENCE:
        return u * v
    if family == GAUSSIAN:
        return _gaussian_cdf(theta, p, q)
    if family == FRANK:
        y = math.expm1(-theta * q)
        gap = math.exp(-theta * p) * y + math.exp(-theta * q) * math.expm1(-theta * (1 - q))
        return -math.log(gap / math.expm1(-theta)) / theta
    if is_clayton(family):
        unrotated = math.pow(p**-theta + q**-theta - 1, -1 / theta)
    else:
        norm = ((-math.log(p)) ** theta + (-math.log(q)) ** theta) ** (1 / theta)
        unrotated = math.exp(-norm)
    if family >= CLAYTON180:
        return u + v - 1 + unrotated
    return unrotated


@kernel
def _gumbel_h_inverse(theta: float, u: float, w: float) -> float:
    """Solve a (exp(d) − 1) + (θ − 1) d = −log w, where a = −log u and a exp(d) = −log C.

    It is convex, so Newton's method is safe from above.
    """
    a = -math.log(u)
    target = -math.log(w)
    d = min(math.log1p(target / a), target / (a + theta - 1))
    for _ in range(40):
        grown = a * math.expm1(d)
        change = (grown + (theta - 1) * d - target) / (grown + a + theta - 1)
        d -= change
        if change < 1e-7 * d:
            break
    return math.exp(-a * math.exp(d + math.log(-math.expm1(-theta * d)) / theta))


@kernel
def h_inverse(family: int, theta: float, u: float, w: float) -> float:
    """The v at which h(v; u) = w: the h⁻¹ of equations A4 and A5."""
    if family == INDEPENDENCE:
        return w
    u = _inside(family, u)
    w = _inside(family, w)
    if family == GAUSSIAN:
        spread = math.sqrt(1 - theta * theta)
        return normal_cdf(theta * normal_quantile(u) + spread * normal_quantile(w))
    if family == FRANK:
        x = (1 - w) * math.exp(-theta * u)
        return -math.log((x + w * math.exp(-theta)) / (x + w)) / theta
    if is_clayton(family):
        excess = math.expm1(-theta / (1 + theta) * math.log(w)) * u**-theta
        v = math.exp(-math.log1p(excess) / theta)
    else:
        v = _gumbel_h_inverse(theta, u, w)
    if family >= CLAYTON180:
        return 1 - v
    return v

"""The standard normal distribution, for use inside kernels."""

import math

from xwasp._kernels.runtime.compile import kernel


@kernel
def normal_cdf(z: float) -> float:
    """Φ(z)."""
    return 0.5 * math.erfc(-z / math.sqrt(2.0))


@kernel
def normal_quantile(p: float) -> float:
    """Φ⁻¹(p) to rounding error: Abramowitz and Stegun's 26.2.23, then one high-order step."""
    if p == 0.0:
        return -math.inf
    if p == 1.0:
        return math.inf
    if not 0.0 < p < 1.0:
        return math.nan
    tail = max(min(p, 1.0 - p), 1e-300)
    t = math.sqrt(-2.0 * math.log(tail))
    top = 2.515517 + t * (0.802853 + t * 0.010328)
    z = top / (1.0 + t * (1.432788 + t * (0.189269 + t * 0.001308))) - t
    # The Taylor series of the quantile function about Φ(z), in units of the density there.
    d = (tail - normal_cdf(z)) * math.sqrt(2.0 * math.pi) * math.exp(0.5 * z * z)
    zz = z * z
    fifth = (7.0 + zz * (46.0 + 24.0 * zz)) / 120.0
    z += d * (1 + d * (z / 2 + d * ((1 + 2 * zz) / 6 + d * (z * (7 + 6 * zz) / 24 + d * fifth))))
    return z if p < 0.5 else -z

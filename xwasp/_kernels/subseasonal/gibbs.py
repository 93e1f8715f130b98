"""Gibbs sampling of the posterior of θ (equation 10), when some values are censored."""

from typing import NamedTuple

import numpy as np

from xwasp._kernels.common.random_streams import substream
from xwasp._kernels.common.random_variates import chi_squared, normal, normal_below
from xwasp._kernels.runtime.compile import kernel, vector_kernel
from xwasp._kernels.subseasonal.joint import (
    CORRELATION,
    PREDICTOR,
    RESPONSE,
    U_MEAN,
    U_SD,
    V_MEAN,
    V_SD,
    add_moments,
    centred,
)
from xwasp._typing import Array

_SLACK = 1e-11  # A transformed limit can round differently in a vectorised loop.


class Chain(NamedTuple):
    """The length of a Gibbs run."""

    burn_in: int
    draws: int
    thinning: int


@kernel
def gibbs(
    u: Array, v: Array, u_limit: float, v_limit: float, seed: np.uint64, chain: Chain, draws: Array
) -> None:
    """Fill `draws` (draw, θ), starting from its first. The pairs (u, v) are overwritten."""
    n = u.size
    only_u_end, both_end, only_v_end = _sort_by_censoring(u, v, u_limit, v_limit)
    uncensored_sums = np.zeros(5)
    add_moments(u, v, start=only_v_end, stop=n, sums=uncensored_sums)
    sums = np.zeros(5)
    theta = draws[0].copy()
    zero = n - n  # Each literal argument would compile another copy of the kernel that takes it.
    for turn in range(-chain.burn_in, chain.draws * chain.thinning):
        stream = substream(seed, turn + chain.burn_in)
        # The censored values given θ...
        _impute(
            values=u,
            partners=v,
            side=zero + PREDICTOR,
            start=zero,
            stop=both_end,
            limit=u_limit,
            theta=theta,
            seed=substream(stream, 5),
        )
        _impute(
            values=v,
            partners=u,
            side=zero + RESPONSE,
            start=only_u_end,
            stop=only_v_end,
            limit=v_limit,
            theta=theta,
            seed=substream(stream, 6),
        )
        # ...and θ given the completed sample.
        for i in range(5):
            sums[i] = uncensored_sums[i]
        add_moments(u, v, start=zero, stop=only_v_end, sums=sums)
        _draw_theta(sums, n, stream, theta)
        if turn >= 0 and turn % chain.thinning == 0:
            for i in range(5):
                draws[turn // chain.thinning, i] = theta[i]


@kernel
def _sort_by_censoring(u: Array, v: Array, u_limit: float, v_limit: float) -> tuple[int, int, int]:
    """Put the pairs in runs: only u censored, both, only v, neither. Returns three runs' ends."""
    ends = np.zeros(3, np.int64)
    placed = 0
    for run in range(3):
        for t in range(placed, u.size):
            u_censored = u[t] < u_limit + _SLACK
            v_censored = v[t] < v_limit + _SLACK
            if u_censored == (run < 2) and v_censored == (run > 0):
                u[t], u[placed] = u[placed], u[t]
                v[t], v[placed] = v[placed], v[t]
                placed += 1
        ends[run] = placed
    return ends[0], ends[1], ends[2]


@vector_kernel
def _impute(
    values: Array,
    partners: Array,
    side: int,
    start: int,
    stop: int,
    limit: float,
    theta: Array,
    seed: np.uint64,
) -> None:
    """Redraw one variable's censored values, `start` to `stop`, given the other variable's."""
    # θ holds u's entry and then v's, so `side` (0 or 1) steps from one to the other.
    mean = theta[U_MEAN + side]
    sd = theta[U_SD + side]
    partner_mean = theta[V_MEAN - side]
    partner_sd = theta[V_SD - side]
    r = theta[CORRELATION]
    slope = r * sd / partner_sd
    intercept = mean - slope * partner_mean
    spread = sd * np.sqrt(max(1.0 - r * r, 1e-12))
    precision = 1.0 / spread
    for t in range(np.uint64(start), np.uint64(stop)):
        expected = intercept + slope * partners[t]
        bound = (limit - expected) * precision
        z = normal_below(seed, np.int64(t), bound)  # type: ignore[arg-type]
        values[t] = expected + spread * z


@kernel
def _draw_theta(sums: Array, n: int, seed: np.uint64, theta: Array) -> None:
    """One draw of equation 10 for a complete sample, under the prior |Σ|^(−3/2)."""
    u_mean, v_mean, suu, svv, suv = centred(sums, n)
    # Σ is inverse Wishart. It factors into the variance of u and the regression of v on u.
    u_variance = suu / chi_squared(substream(seed, 0), n - 2.0)
    residual_squares = max(svv - suv * suv / suu, 1e-12 * svv)
    residual_variance = residual_squares / chi_squared(substream(seed, 1), n - 1.0)
    slope = suv / suu + np.sqrt(residual_variance / suu) * normal(substream(seed, 2))
    theta[U_SD] = np.sqrt(u_variance)
    theta[V_SD] = np.sqrt(residual_variance + slope * slope * u_variance)
    theta[CORRELATION] = slope * theta[U_SD] / theta[V_SD]
    # μ given Σ is normal about the sample means, with the covariance Σ / n.
    u_shift = np.sqrt(u_variance / n) * normal(substream(seed, 3))
    v_shift = np.sqrt(residual_variance / n) * normal(substream(seed, 4))
    theta[U_MEAN] = u_mean + u_shift
    theta[V_MEAN] = v_mean + slope * u_shift + v_shift

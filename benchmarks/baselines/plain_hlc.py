"""HLC-WASP as a plain NumPy and SciPy loop: the baseline for speed, and the oracle of the tests.

It shares no code with xwasp. The transform is the default one: causal Haar, frozen scaling.
`plain_hlc` is the published form, and `safe_hlc` the default.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize, nnls

Array = NDArray[Any]


def optimiser_weights(covariance: Array) -> Array:
    """Minimise wᵀ S w on the simplex with a general constrained optimiser."""
    size, scaled = len(covariance), covariance / covariance.diagonal().max()
    found = minimize(
        lambda w: w @ scaled @ w,
        np.full(size, 1 / size),
        jac=lambda w: 2 * scaled @ w,
        method="SLSQP",
        bounds=[(0, 1)] * size,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1, "jac": np.ones_like},
        tol=1e-12,
    )
    return found.x


def nnls_weights(covariance: Array) -> Array:
    """The same as non-negative least squares, which is SciPy's fastest way."""
    factor = np.linalg.cholesky(covariance / covariance.diagonal().max() + 1)
    weights = nnls(factor.T, np.linalg.solve(factor, np.ones(len(factor))))[0]
    return weights / weights.sum()


def transformed(x: Array, y: Array, levels: int, clip: bool = False) -> Array:
    """One predictor, calibrated on its first `y.size` starts. A linear fit ignores its sign."""
    n = y.size
    smooth, bands = x - x[:n].mean(), []
    for level in range(levels):
        earlier = np.concatenate([np.zeros(2**level), smooth])[: x.size]
        bands.append((smooth - earlier) / 2)
        smooth = (smooth + earlier) / 2
    raw = np.column_stack([*bands, smooth])
    standard = (raw - raw[:n].mean(axis=0)) / raw[:n].std(axis=0, ddof=1)
    if clip:
        standard = standard.clip(standard[:n].min(axis=0), standard[:n].max(axis=0))
    covariance = (y - y.mean()) @ standard[:n] / (n - 1)
    return x[:n].mean() + x[:n].std(ddof=1) * standard @ covariance / np.linalg.norm(covariance)


def regression(x: Array, y: Array) -> tuple[Array, Array]:
    """Forecasts for all starts, and the leave-one-out residuals of the training ones."""
    n = y.size
    centred = x - x[:n].mean()
    squares = centred[:n] @ centred[:n]
    forecast = y.mean() + centred * (centred[:n] @ y / squares)
    return forecast, (y - forecast[:n]) / (1 - 1 / n - centred[:n] ** 2 / squares)


def plain_hlc(
    components: list[Array],
    y: Array,
    levels: int | None,
    solve: Callable[[Array], Array] = optimiser_weights,
) -> tuple[Array, Array, Array]:
    """Forecasts, predictor weights and component weights of one cell and lead.

    Each component is (predictor, start), and y holds the first starts' responses.
    """
    forecasts, residuals, weights = [], [], []
    for predictors in components:
        fits = [regression(transformed(x, y, levels) if levels else x, y) for x in predictors]
        each, errors = (np.array(part) for part in zip(*fits, strict=True))
        weights.append(solve(np.atleast_2d(np.cov(errors))))
        forecasts.append(weights[-1] @ each)
        residuals.append(weights[-1] @ errors)
    shares = np.ones(1)
    if len(components) == 2:
        (s1, s12), (_, s2) = np.cov(residuals)
        first = np.clip((s2 - s12) / (s1 + s2 - 2 * s12), 0, 1)
        shares = np.array([first, 1 - first])
    return shares @ forecasts, np.array(weights), shares


def safe_hlc(
    components: list[Array],
    y: Array,
    levels: int,
    solve: Callable[[Array], Array] = optimiser_weights,
) -> Array:
    """The same forecasts with clipped bands, averaged over depths and moved halfway to the mean."""
    forecasts = []
    for depth in range(levels + 1):
        clipped = [
            np.array([transformed(x, y, depth, clip=True) for x in predictors])
            for predictors in components
        ]
        forecasts.append(plain_hlc(clipped, y, None, solve)[0])
    return (np.mean(forecasts, axis=0) + y.mean()) / 2

"""The regression of v, the unknown part's normal score, on the terms.

`memory` (cell, 1, row) and `predictors` (cell or 1, predictor, row) are from `running_sums`.
`products` (month, i, j) is as in products.py, and `pooled` (i, j, pool) as in pools.py.
"""

import math

import numpy as np

from xwasp._kernels.common.linalg import solve_symmetric
from xwasp._kernels.outlook.pools import POOLS, YEAR, fill_pooled, pool_weights, solve_pools
from xwasp._kernels.outlook.products import empty_sample, fill_sample
from xwasp._kernels.outlook.terms import MEMORY_LEVELS, PREDICTOR_LEVELS, fill_smooths
from xwasp._kernels.runtime.compile import kernel, lean_kernel, small_kernel, vector_kernel
from xwasp._typing import Array

# Prior variances τ² of a V0's coefficient, per unit of evidence: the memory's, then a predictor's.
_ANNUAL_PRIOR = (0.1, 5e-5)
_MONTHLY_PRIOR = (0.15, 1.5e-3)
# Each slower smooth has this share of the prior variance of the one before.
_MEMORY_DECAY = 0.9
_PREDICTOR_DECAY = 0.5
# Training residuals understate the errors of new forecasts.
_INFLATION = 1.06
# However well the training rows fit, this share of v's variance counts as noise.
_LEAST_NOISE = 1e-3


@lean_kernel
def _squared_correlation(product: float, first_squares: float, second_squares: float) -> float:
    """0 if either series is constant."""
    squares = first_squares * second_squares
    if squares > 1e-12:
        return product * product / squares
    return 0.0


@small_kernel
def _fill_evidence(
    products: Array, counts: Array, pooled: Array, weights: Array, evidence: Array
) -> None:
    """Step 4: fill evidence (term, pool), which scales each term's prior variance."""
    v = len(evidence)
    for pool in range(YEAR + 1):
        for term in range(MEMORY_LEVELS):
            evidence[term, pool] = _squared_correlation(
                pooled[term, v, pool], pooled[term, term, pool], pooled[v, v, pool]
            )
    # A predictor's link can change sign with the season, so its months are squared apart.
    excess = np.empty(12)
    for first in range(MEMORY_LEVELS, v, PREDICTOR_LEVELS):
        for month in range(12):
            excess[month] = _squared_correlation(
                products[month, first, v], products[month, first, first], products[month, v, v]
            )
            if excess[month] > 0:
                excess[month] -= 1 / counts[month]  # What chance alone gives.
        for pool in range(YEAR + 1):
            total = 0.0
            weight = 0.0
            for month in range(12):
                total += weights[month, pool] * excess[month]
                weight += weights[month, pool]
            for term in range(first, first + PREDICTOR_LEVELS):
                evidence[term, pool] = max(total / weight, 0.0)


@small_kernel
def _fill_penalties(evidence: Array, unknown_months: int, penalties: Array) -> None:
    """Fill penalties (term, pool) with the diagonal of Λ = (1 − r²) √m / τ²."""
    for pool in range(YEAR + 1):
        memory_prior, predictor_prior = _ANNUAL_PRIOR if pool == YEAR else _MONTHLY_PRIOR
        memory_r2 = 0.0
        for term in range(4):
            memory_r2 = max(memory_r2, evidence[term, pool])
        # Targets of m months overlap, so that the rows tell less than their number suggests.
        noise = max(1 - memory_r2, _LEAST_NOISE) * math.sqrt(unknown_months)
        for term in range(MEMORY_LEVELS):
            penalties[term, pool] = noise / (memory_prior * (evidence[term, pool] + 0.003))
            memory_prior *= _MEMORY_DECAY
        for first in range(MEMORY_LEVELS, len(evidence), PREDICTOR_LEVELS):
            prior = predictor_prior
            for term in range(first, first + PREDICTOR_LEVELS):
                penalties[term, pool] = noise / (prior * (0.25 + 100 * evidence[term, pool]))
                prior *= _PREDICTOR_DECAY


@small_kernel
def _annual_fit(pooled: Array, penalties: Array) -> Array:
    """Step 5: β = (S + Λ)⁻¹ c, over the whole year."""
    size = len(penalties)
    matrix = np.zeros((size, size))
    coefficients = np.empty(size)
    for i in range(size):
        for j in range(i, size):
            matrix[i, j] = pooled[i, j, YEAR]
        matrix[i, i] += penalties[i, YEAR]
        coefficients[i] = pooled[i, size, YEAR]
    solve_symmetric(matrix, coefficients)
    return coefficients


@kernel
def _fill_seasonal_fits(pooled: Array, penalties: Array, annual: Array, seasonal: Array) -> None:
    """Step 5: each season is shrunk towards the annual β, by βm = (S + Λ)⁻¹ (c + Λβ).

    It fills seasonal (term, pool), and overwrites `pooled`.
    """
    size = annual.size
    for term in range(size):
        for pool in range(POOLS):
            pooled[term, term, pool] += penalties[term, pool]
            pooled[term, size, pool] += penalties[term, pool] * annual[term]
    solve_pools(pooled, seasonal)


@vector_kernel
def _residual_squares(products: Array, coefficients: Array) -> float:
    """Σ (v − β·terms)² = Σ v² − 2 β·c + β·Sβ."""
    size = coefficients.size
    total = products[size, size]
    for i in range(size):
        half = 0.5 * products[i, i] * coefficients[i] - products[i, size]
        for j in range(i + 1, size):
            half += products[i, j] * coefficients[j]
        total += 2 * coefficients[i] * half
    return max(total, 0.0)


@small_kernel
def _fill_spread(products: Array, coefficients: Array, weights: Array, spread: Array) -> None:
    """Step 6: each season's RMS residual, as a share of v's own, which ties bring below 1."""
    residuals = np.empty(12)
    for month in range(12):
        residuals[month] = _residual_squares(products[month], coefficients[month])
    for season in range(12):
        unexplained = 1e-9  # So that in a rainless season the share is 1.
        total = 1e-9
        for month in range(12):
            unexplained += weights[month, season] * residuals[month]
            total += weights[month, season] * products[month, -1, -1]
        spread[season] = _INFLATION * math.sqrt(unexplained / total)


@small_kernel
def fit_regressions(
    memory: Array, predictors: Array, v: Array, unknown_months: int
) -> tuple[Array, Array, Array]:
    """Coefficients (cell, month, term), intercepts and spreads, from the rows where v is given."""
    cells, rows = v.shape
    size = MEMORY_LEVELS + PREDICTOR_LEVELS * predictors.shape[1]
    is_shared = len(predictors) == 1
    coefficients = np.empty((cells, 12, size))
    intercepts = np.empty((cells, 12))
    spreads = np.empty((cells, 12))

    weights = pool_weights()
    sample = empty_sample(size, rows // 12)
    pooled = np.zeros((size + 1, size + 1, POOLS))
    evidence = np.empty((size, POOLS))
    penalties = np.ones((size, POOLS))  # The ones keep the empty pools solvable.
    seasonal = np.empty((size, POOLS))
    for cell in range(cells):
        fill_sample(memory[cell], predictors[0 if is_shared else cell], v[cell], is_shared, sample)
        fill_pooled(sample.products, weights, pooled)
        _fill_evidence(sample.products, sample.counts, pooled, weights, evidence)
        _fill_penalties(evidence, unknown_months, penalties)
        _fill_seasonal_fits(pooled, penalties, _annual_fit(pooled, penalties), seasonal)
        for month in range(12):
            intercept = sample.means[month, size]
            for term in range(size):
                coefficients[cell, month, term] = seasonal[term, month]
                intercept -= seasonal[term, month] * sample.means[month, term]
            intercepts[cell, month] = intercept
        _fill_spread(sample.products, coefficients[cell], weights, spreads[cell])
    return coefficients, intercepts, spreads


@kernel
def forecast_scores(
    memory: Array,
    predictors: Array,
    coefficients: Array,
    intercepts: Array,
    spreads: Array,
    start: int,
    stop: int,
) -> tuple[Array, Array]:
    """The mean and the spread (cell, row) of v, from the issue months `start` to `stop`."""
    cells, _, size = coefficients.shape
    mean = np.empty((cells, stop - start))
    spread = np.empty((cells, stop - start))
    terms = np.empty((size, (stop - start) // 12 + 1))
    for first in range(start, min(start + 12, stop)):
        month = first % 12
        rows = np.arange(first, stop, 12)
        for cell in range(cells):
            fill_smooths(memory[cell], MEMORY_LEVELS, rows, terms[:MEMORY_LEVELS])
            if cell < len(predictors):  # Shared predictors' terms stay as they are.
                fill_smooths(predictors[cell], PREDICTOR_LEVELS, rows, terms[MEMORY_LEVELS:])
            for i in range(rows.size):
                total = intercepts[cell, month]
                for term in range(size):
                    total += coefficients[cell, month, term] * terms[term, i]
                mean[cell, rows[i] - start] = total
                # The further the last decade is from the training climate, the less sure is
                # the forecast.
                drift = terms[MEMORY_LEVELS - 1, i]
                spread[cell, rows[i] - start] = spreads[cell, month] * math.sqrt(1 + drift**2)
    return mean, spread

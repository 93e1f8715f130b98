"""The regression of v, the unknown part's normal score, on the terms.

`products` (month, term + 1, term + 1) holds the centred sums of products of the terms and, last,
v, over each calendar month's training rows. Only its upper triangle is filled. `memory`
(cell, 1, row) and `predictors` (cell or 1, predictor, row) are from `running_sums`.
"""

import math

import numpy as np

from xwasp._kernels.common.linalg import add_products, solve_symmetric, weighted_sums
from xwasp._kernels.outlook.terms import MEMORY_LEVELS, PREDICTOR_LEVELS, fill_terms
from xwasp._kernels.runtime.compile import kernel, vector_kernel
from xwasp._typing import Array

# Prior variances τ² of a V0's coefficient, per unit of evidence: the memory's, then a predictor's.
_ANNUAL_PRIOR = (0.1, 5e-5)
_MONTHLY_PRIOR = (0.15, 1.5e-3)
# Each slower smooth has this share of the prior variance of the one before.
_MEMORY_DECAY = 0.75
_PREDICTOR_DECAY = 0.5
# Training residuals understate the errors of new forecasts.
_INFLATION = 1.06
# However well the training rows fit, this share of v's variance counts as noise.
_LEAST_NOISE = 1e-3

# A month borrows from its neighbours with the weights exp(−½ (months apart)²).
_MONTHS_APART = 6 - abs(6 - abs(np.subtract.outer(np.arange(12), np.arange(12))))
_NEIGHBOURS = np.exp(-0.5 * _MONTHS_APART**2)


@vector_kernel
def _centre(terms: Array, count: int, means: Array) -> None:
    for term in range(len(terms)):
        total = 0.0
        for i in range(count):
            total += terms[term, i]
        mean = total / max(count, 1)
        for i in range(count):
            terms[term, i] -= mean
        means[term] = mean


@kernel
def _monthly_products(
    memory: Array, predictors: Array, v: Array, size: int
) -> tuple[Array, Array, Array]:
    """One cell's `products`, its means (month, term + 1), and each month's count of rows."""
    products = np.zeros((12, size + 1, size + 1))
    means = np.empty((12, size + 1))
    counts = np.zeros(12, np.int64)
    rows = np.empty(v.size // 12, np.int64)
    terms = np.empty((size + 1, rows.size))
    for month in range(12):
        count = 0
        for row in range(month, v.size, 12):
            if not np.isnan(v[row]):
                rows[count] = row
                terms[size, count] = v[row]
                count += 1
        fill_terms(memory, predictors, rows[:count], terms)
        _centre(terms, count, means[month])
        # Four rows at a time, from the diagonal on.
        for i in range(0, size + 1, 4):
            add_products(terms[i : i + 4], terms[i:], 0, count, products[month, i : i + 4, i:])
        counts[month] = count
    return products, means, counts


@kernel
def _pool(products: Array, weights: Array) -> Array:
    """Weighted sums of the months' products, one for each row of `weights` (sum, month)."""
    count = len(weights)
    pooled = np.empty((count, products.shape[1], products.shape[2]))
    flat = products.reshape(12, -1)
    weighted_sums(weights, np.zeros(count), flat, 0, pooled.reshape(count, -1), np.arange(count))
    return pooled


@kernel
def _squared_correlation(products: Array, term: int) -> float:
    """Of one term with v; 0 if either is constant."""
    variances = products[term, term] * products[-1, -1]
    if variances > 1e-12:
        return products[term, -1] ** 2 / variances
    return 0.0


@kernel
def _excess_correlations(products: Array, counts: Array, predictors: int) -> Array:
    """(month, predictor): by how much V0's squared correlation with v exceeds chance's 1/n."""
    excess = np.zeros((12, predictors))
    for month in range(12):
        for predictor in range(predictors):
            square = _squared_correlation(
                products[month], MEMORY_LEVELS + PREDICTOR_LEVELS * predictor
            )
            if square > 0:
                excess[month, predictor] = square - 1 / counts[month]
    return excess


@kernel
def _penalties(
    products: Array, excess: Array, weights: Array, prior: tuple[float, float], unknown_months: int
) -> Array:
    """The diagonal of Λ = (1 − r²) √m / τ², from the evidence in the months that `weights` pool."""
    memory_r2 = 0.0
    for level in range(4):
        memory_r2 = max(memory_r2, _squared_correlation(products, level))
    # Targets of m months overlap, so that the rows tell less than their number suggests.
    noise = max(1 - memory_r2, _LEAST_NOISE) * math.sqrt(unknown_months)
    penalties = np.empty(len(products) - 1)
    variance = prior[0] * (memory_r2 + 0.003)
    for level in range(MEMORY_LEVELS):
        penalties[level] = noise / variance
        variance *= _MEMORY_DECAY
    for predictor in range(excess.shape[1]):
        mean_excess = 0.0
        for month in range(12):
            mean_excess += weights[month] * excess[month, predictor]
        mean_excess /= weights.sum()
        variance = prior[1] * (0.25 + 100 * max(mean_excess, 0.0))
        for level in range(PREDICTOR_LEVELS):
            penalties[MEMORY_LEVELS + PREDICTOR_LEVELS * predictor + level] = noise / variance
            variance *= _PREDICTOR_DECAY
    return penalties


@kernel
def _ridge(products: Array, penalties: Array, start: Array, coefficients: Array) -> None:
    """Fill in the coefficients, shrunk towards `start`: (S + Λ)⁻¹ (c + Λ start)."""
    size = penalties.size
    matrix = np.empty((size, size))
    for i in range(size):
        for j in range(size):
            matrix[i, j] = products[i, j]
        matrix[i, i] += penalties[i]
        coefficients[i] = products[i, size] + penalties[i] * start[i]
    solve_symmetric(matrix, coefficients)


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


@kernel
def _fill_spread(products: Array, coefficients: Array, spread: Array) -> None:
    """Each month's RMS residual, as a share of v's own, which ties bring below 1."""
    residuals = np.empty(12)
    for month in range(12):
        residuals[month] = _residual_squares(products[month], coefficients[month])
    for month in range(12):
        unexplained = 1e-9  # So that in a rainless season the share is 1.
        total = 1e-9
        for other in range(12):
            unexplained += _NEIGHBOURS[month, other] * residuals[other]
            total += _NEIGHBOURS[month, other] * products[other, -1, -1]
        spread[month] = _INFLATION * math.sqrt(unexplained / total)


@kernel
def fit_regressions(
    memory: Array, predictors: Array, v: Array, unknown_months: int
) -> tuple[Array, Array, Array]:
    """Coefficients (cell, month, term), intercepts and spreads, from the rows where v is given."""
    cells = len(v)
    size = MEMORY_LEVELS + PREDICTOR_LEVELS * predictors.shape[1]
    coefficients = np.empty((cells, 12, size))
    intercepts = np.empty((cells, 12))
    spreads = np.empty((cells, 12))
    annual = np.empty(size)
    # Pool m is the season about month m, and pool 12 the whole year.
    weights = np.ones((13, 12))
    for month in range(12):
        for other in range(12):
            weights[month, other] = _NEIGHBOURS[month, other]
    for cell in range(cells):
        cell_predictors = predictors[min(cell, len(predictors) - 1)]
        products, means, counts = _monthly_products(memory[cell], cell_predictors, v[cell], size)
        pooled = _pool(products, weights)
        excess = _excess_correlations(products, counts, predictors.shape[1])

        penalties = _penalties(pooled[12], excess, weights[12], _ANNUAL_PRIOR, unknown_months)
        _ridge(pooled[12], penalties, np.zeros(size), annual)
        for month in range(12):
            season = pooled[month]
            penalties = _penalties(season, excess, weights[month], _MONTHLY_PRIOR, unknown_months)
            _ridge(season, penalties, annual, coefficients[cell, month])
            intercepts[cell, month] = means[month, size]
            for term in range(size):
                intercepts[cell, month] -= coefficients[cell, month, term] * means[month, term]
        _fill_spread(products, coefficients[cell], spreads[cell])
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
            fill_terms(memory[cell], predictors[min(cell, len(predictors) - 1)], rows, terms)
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

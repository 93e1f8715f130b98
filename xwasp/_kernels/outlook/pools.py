"""Pool the months' sums of products, and solve every season's regression at once.

The pools lie along the last axis, where one instruction serves them all: systems this small gain
nothing from being vectorised one at a time. Pool m is the season about month m, pool `YEAR` is
the whole year, and the rest are empty.
"""

import numpy as np

from xwasp._kernels.runtime.compile import kernel, small_kernel
from xwasp._kernels.runtime.simd import WIDTH, add_product, load, splat, store
from xwasp._typing import Array

POOLS = WIDTH
YEAR = 12


@small_kernel
def pool_weights() -> Array:
    """(month, pool). A season weighs a month by exp(−½ (months apart)²)."""
    weights = np.zeros((12, POOLS))
    for month in range(12):
        weights[month, YEAR] = 1.0
        for season in range(12):
            apart = min((month - season) % 12, (season - month) % 12)
            weights[month, season] = np.exp(-0.5 * apart * apart)
    return weights


@kernel
def fill_pooled(products: Array, weights: Array, pooled: Array) -> None:
    """Fill the upper triangle of pooled (i, j, pool) from products (month, i, j)."""
    size = len(pooled)
    for i in range(size):
        for j in range(i, size):
            total = splat(0.0)
            for month in range(12):
                weight = load(weights, month * POOLS)
                total = add_product(total, splat(products[month, i, j]), weight)
            store(pooled, (i * size + j) * POOLS, total)


@kernel
def solve_pools(system: Array, solution: Array) -> None:
    """Fill solution (i, pool) from positive definite systems (i, j, pool), which are overwritten.

    Their upper triangles are read, and the last column is the right-hand side. This is Gaussian
    elimination a row at a time, with each multiplier kept in the lower triangle.
    """
    size = len(solution)
    width = size + 1
    for i in range(size):
        for j in range(i, width):
            entry = load(system, (i * width + j) * POOLS)
            for k in range(i):
                multiplier = load(system, (i * width + k) * POOLS)
                entry = add_product(entry, multiplier, load(system, (k * width + j) * POOLS))
            store(system, (i * width + j) * POOLS, entry)
        # The pivot is not needed again, so its place takes −1 / pivot.
        for pool in range(POOLS):
            system[i, i, pool] = -1.0 / system[i, i, pool]
        scale = load(system, (i * width + i) * POOLS)
        for j in range(i + 1, width):
            multiplier = add_product(splat(0.0), scale, load(system, (i * width + j) * POOLS))
            store(system, (j * width + i) * POOLS, multiplier)
    # Back substitution: x_i = (b_i − Σ U_ij x_j) / U_ii, in terms of the multipliers −U_ij / U_ii.
    for i in range(size - 1, -1, -1):
        value = add_product(splat(0.0), splat(-1.0), load(system, (size * width + i) * POOLS))
        for j in range(i + 1, size):
            multiplier = load(system, (j * width + i) * POOLS)
            value = add_product(value, multiplier, load(solution, j * POOLS))
        store(solution, i * POOLS, value)

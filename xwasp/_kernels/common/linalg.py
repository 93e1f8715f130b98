"""Small matrix products on one thread.

BLAS would start threads of its own under dask's. These loops keep a patch of the product
in registers, which is what makes a matrix product fast.
"""

import math

import numpy as np

from xwasp._kernels.runtime.compile import kernel, lean_kernel, loop_kernel, outer_kernel
from xwasp._kernels.runtime.simd import WIDTH, add_product, load, splat, store
from xwasp._typing import Array

Five = tuple[float, float, float, float, float]


def aligned_zeros(*shape: int) -> Array:
    """An array that starts on a cache line, so that wide loads do not straddle two."""
    size = math.prod(shape)
    buffer = np.zeros(size + 8)
    skip = -buffer.ctypes.data // 8 % 8
    return buffer[skip : skip + size].reshape(shape)


@loop_kernel
def clear(values: Array) -> None:
    """Set a contiguous array to zero."""
    flat = values.flat
    for i in range(values.size):
        flat[i] = 0.0


@lean_kernel
def _add_scaled(total: Five, a: float, b: Five) -> Five:
    t0, t1, t2, t3, t4 = total
    return t0 + a * b[0], t1 + a * b[1], t2 + a * b[2], t3 + a * b[3], t4 + a * b[4]


@lean_kernel
def _five_from(first: int, count: int) -> tuple[np.uint64, ...]:
    """Five indices from `first`; past the end, the last one again."""
    last = count - 1
    return (
        np.uint64(first),
        np.uint64(min(first + 1, last)),
        np.uint64(min(first + 2, last)),
        np.uint64(min(first + 3, last)),
        np.uint64(min(first + 4, last)),
    )


@loop_kernel
def add_products(a: Array, b: Array, start: int, stop: int, out: Array) -> None:
    """out[i, j] += Σ a[i, t] b[j, t] over t from `start` to `stop`."""
    m = a.shape[0]
    k = b.shape[0]
    steps = range(np.uint64(start), np.uint64(stop))
    # A patch of `out`, four rows (s0 to s3) by five columns, stays in registers over all t.
    for j in range(0, k, 5):
        j0, j1, j2, j3, j4 = _five_from(j, k)
        for i in range(0, m, 4):
            i0, i1, i2, i3, _ = _five_from(i, m)
            s0 = s1 = s2 = s3 = (0.0, 0.0, 0.0, 0.0, 0.0)
            if m - i == 1:
                for t in steps:
                    column = b[j0, t], b[j1, t], b[j2, t], b[j3, t], b[j4, t]
                    s0 = _add_scaled(s0, a[i0, t], column)
            else:
                for t in steps:
                    column = b[j0, t], b[j1, t], b[j2, t], b[j3, t], b[j4, t]
                    s0 = _add_scaled(s0, a[i0, t], column)
                    s1 = _add_scaled(s1, a[i1, t], column)
                    s2 = _add_scaled(s2, a[i2, t], column)
                    s3 = _add_scaled(s3, a[i3, t], column)
            sums = s0, s1, s2, s3
            for row in range(min(4, m - i)):
                for col in range(min(5, k - j)):
                    out[i + row, j + col] += sums[row][col]


@loop_kernel
def weighted_sums(
    weights: Array, offsets: Array, b: Array, start: int, out: Array, rows: Array
) -> None:
    """out[rows[i], t] = offsets[i] + Σ weights[i, j] b[j, start + t] over j."""
    m = rows.size
    k = b.shape[0]
    n = out.shape[1]
    if n < WIDTH:
        _short_weighted_sums(weights, offsets, b, start, out, rows)
        return
    stride = b.shape[1]
    # Four rows at a time share each load from b.
    # The last step along a row backs up to end with it, and does a few values again.
    for i in range(0, m - m % 4, 4):
        for step in range(0, n, WIDTH):
            t = min(step, n - WIDTH)
            s0 = splat(offsets[i])
            s1 = splat(offsets[i + 1])
            s2 = splat(offsets[i + 2])
            s3 = splat(offsets[i + 3])
            for j in range(k):
                column = load(b, j * stride + start + t)
                s0 = add_product(s0, splat(weights[np.uint64(i), j]), column)
                s1 = add_product(s1, splat(weights[np.uint64(i + 1), j]), column)
                s2 = add_product(s2, splat(weights[np.uint64(i + 2), j]), column)
                s3 = add_product(s3, splat(weights[np.uint64(i + 3), j]), column)
            store(out, rows[i] * n + t, s0)
            store(out, rows[i + 1] * n + t, s1)
            store(out, rows[i + 2] * n + t, s2)
            store(out, rows[i + 3] * n + t, s3)
    # The rows that are left go alone, two steps at a time.
    for i in range(m - m % 4, m):
        for step in range(0, n, 2 * WIDTH):
            t = min(step, n - WIDTH)
            u = min(step + WIDTH, n - WIDTH)
            s0 = s1 = splat(offsets[i])
            for j in range(k):
                weight = splat(weights[np.uint64(i), j])
                s0 = add_product(s0, weight, load(b, j * stride + start + t))
                s1 = add_product(s1, weight, load(b, j * stride + start + u))
            store(out, rows[i] * n + t, s0)
            store(out, rows[i] * n + u, s1)


@outer_kernel
def _short_weighted_sums(
    weights: Array, offsets: Array, b: Array, start: int, out: Array, rows: Array
) -> None:
    for i in range(rows.size):
        for t in range(out.shape[1]):
            total = offsets[i]
            for j in range(len(b)):
                total += weights[i, j] * b[j, start + t]
            out[rows[i], t] = total


@kernel
def solve_symmetric(matrix: Array, vector: Array) -> None:
    """Solve a small positive semi-definite system in place; `vector` becomes the solution.

    An unknown that the earlier ones already explain is set to zero.
    """
    n = vector.size
    floor = np.empty(n)
    for p in range(n):
        floor[p] = 1e-10 * matrix[p, p]
    # Eliminate, keeping the reciprocal of each pivot on the diagonal.
    for p in range(n):
        matrix[p, p] = 1.0 / matrix[p, p] if matrix[p, p] > floor[p] else 0.0
        for q in range(p + 1, n):
            factor = matrix[p, q] * matrix[p, p]
            vector[q] -= factor * vector[p]
            for r in range(q, n):
                matrix[q, r] -= factor * matrix[p, r]
    # Substitute back.
    for p in range(n - 1, -1, -1):
        for q in range(p + 1, n):
            vector[p] -= matrix[p, q] * vector[q]
        vector[p] *= matrix[p, p]

"""Small matrix products on one thread.

BLAS would start threads of its own under dask's. These loops keep a 4 × 5 patch of the product
in registers, which is what makes a matrix product fast.
"""

import numpy as np

from xwasp._kernels.compile import Array, inline_kernel, kernel, vector_kernel

Five = tuple[float, float, float, float, float]


@kernel
def aligned_zeros(rows: int, columns: int) -> Array:
    """A matrix that starts on a cache line, so that wide loads do not straddle two."""
    buffer = np.zeros(rows * columns + 8)
    skip = (8 - np.int64(buffer.ctypes.data) // 8 % 8) % 8
    return buffer[skip : skip + rows * columns].reshape(rows, columns)


@inline_kernel
def _add_scaled(total: Five, a: float, b: Five) -> Five:
    t0, t1, t2, t3, t4 = total
    return t0 + a * b[0], t1 + a * b[1], t2 + a * b[2], t3 + a * b[3], t4 + a * b[4]


@inline_kernel
def _add_dot(total: float, a: Five, b: Five) -> float:
    return total + a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3] + a[4] * b[4]


@inline_kernel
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


@inline_kernel
def _five_weights(weights: Array, i: int, first: int) -> Five:
    """Five weights from `first`; past the end, zero."""
    left = weights.shape[1] - first
    return (
        weights[i, first],
        weights[i, first + 1] if left > 1 else 0.0,
        weights[i, first + 2] if left > 2 else 0.0,
        weights[i, first + 3] if left > 3 else 0.0,
        weights[i, first + 4] if left > 4 else 0.0,
    )


@vector_kernel
def add_products(a: Array, b: Array, start: int, stop: int, out: Array) -> None:
    """out[i, j] += Σ a[i, t] b[j, t] over t from `start` to `stop`."""
    m, k = a.shape[0], b.shape[0]
    steps = range(np.uint64(start), np.uint64(stop))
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


@vector_kernel
def weighted_sums(
    weights: Array, offsets: Array, b: Array, start: int, out: Array, rows: Array
) -> None:
    """out[rows[i], t] = offsets[i] + Σ weights[i, j] b[j, start + t] over j."""
    m, k = rows.size, b.shape[0]
    steps, shift = range(np.uint64(out.shape[1])), np.uint64(start)
    for i in range(0, m - m % 4, 4):
        r0, r1 = np.uint64(rows[i]), np.uint64(rows[i + 1])
        r2, r3 = np.uint64(rows[i + 2]), np.uint64(rows[i + 3])
        c0, c1, c2, c3 = offsets[i], offsets[i + 1], offsets[i + 2], offsets[i + 3]
        for j in range(0, k, 5):
            j0, j1, j2, j3, j4 = _five_from(j, k)
            w0, w1 = _five_weights(weights, i, j), _five_weights(weights, i + 1, j)
            w2, w3 = _five_weights(weights, i + 2, j), _five_weights(weights, i + 3, j)
            for t in steps:
                s = t + shift
                column = b[j0, s], b[j1, s], b[j2, s], b[j3, s], b[j4, s]
                out[r0, t] = _add_dot(out[r0, t] if j else c0, w0, column)
                out[r1, t] = _add_dot(out[r1, t] if j else c1, w1, column)
                out[r2, t] = _add_dot(out[r2, t] if j else c2, w2, column)
                out[r3, t] = _add_dot(out[r3, t] if j else c3, w3, column)
    for i in range(m - m % 4, m):
        r0, c0 = np.uint64(rows[i]), offsets[i]
        for j in range(0, k, 5):
            j0, j1, j2, j3, j4 = _five_from(j, k)
            w0 = _five_weights(weights, i, j)
            for t in steps:
                s = t + shift
                column = b[j0, s], b[j1, s], b[j2, s], b[j3, s], b[j4, s]
                out[r0, t] = _add_dot(out[r0, t] if j else c0, w0, column)


@kernel
def solve_symmetric(matrix: Array, vector: Array) -> None:
    """Solve a small positive semi-definite system in place; `vector` becomes the solution.

    An unknown that the earlier ones already explain is set to zero.
    """
    n = vector.size
    floor = 1e-10 * np.diag(matrix)
    for p in range(n):
        matrix[p, p] = 1.0 / matrix[p, p] if matrix[p, p] > floor[p] else 0.0
        for q in range(p + 1, n):
            factor = matrix[p, q] * matrix[p, p]
            vector[q] -= factor * vector[p]
            for r in range(q, n):
                matrix[q, r] -= factor * matrix[p, r]
    for p in range(n - 1, -1, -1):
        for q in range(p + 1, n):
            vector[p] -= matrix[p, q] * vector[q]
        vector[p] *= matrix[p, p]

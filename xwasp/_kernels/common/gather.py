"""Copy cells out of a block of any layout, into the rows that kernels work on."""

import numpy as np

from xwasp._kernels.runtime.compile import inline_kernel, kernel, vector_kernel
from xwasp._typing import Array

_STEPS = 16


@inline_kernel
def _finite_or_nan(value: float) -> float:
    return value if abs(value) < np.inf else np.nan


@vector_kernel
def gather_rows(source: Array, cells: Array, runs: Array, out: Array) -> None:
    """Copy cells out of a (cell, time) array; infinities become NaN.

    Each row of `runs` is a stretch: its start in the source and in `out`, and its length.
    """
    for i in range(cells.size):
        for run in range(runs.shape[0]):
            # Unsigned indices spare numba the test for negative ones.
            first = np.uint64(runs[run, 0])
            to = np.uint64(runs[run, 1])
            cell = np.uint64(cells[i])
            for t in range(np.uint64(runs[run, 2])):
                out[i, to + t] = _finite_or_nan(source[cell, first + t])


@vector_kernel
def gather_columns(source: Array, cells: Array, runs: Array, out: Array) -> None:
    """The same out of a (time, cell) array, several steps at once to fill whole cache lines."""
    for run in range(runs.shape[0]):
        first = runs[run, 0]
        to = runs[run, 1]
        length = runs[run, 2]
        whole = length - length % _STEPS
        for t in range(0, whole, _STEPS):
            for i in range(cells.size):
                cell = np.uint64(cells[i])
                for k in range(_STEPS):
                    value = source[np.uint64(first + t + k), cell]
                    out[i, np.uint64(to + t + k)] = _finite_or_nan(value)
        for t in range(whole, length):
            for i in range(cells.size):
                out[i, to + t] = _finite_or_nan(source[first + t, cells[i]])


@kernel
def rows_with_data(source: Array) -> Array:
    """Which cells of a (cell, time) array hold any finite value."""
    has_data = np.zeros(source.shape[0], np.bool_)
    for i in range(source.shape[0]):
        for first in range(0, source.shape[1], 64):
            for value in source[i, first : first + 64]:
                has_data[i] |= abs(value) < np.inf
            if has_data[i]:
                break
    return has_data


@kernel
def columns_with_data(source: Array) -> Array:
    """Which cells of a (time, cell) array hold any finite value."""
    has_data = np.zeros(source.shape[1], np.bool_)
    for t in range(source.shape[0]):
        row = source[t]
        for i in range(row.size):
            has_data[i] |= abs(row[i]) < np.inf
        if t % 16 == 0 and has_data.all():
            break
    return has_data

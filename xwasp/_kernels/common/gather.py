"""Copy cells out of a block of any layout, into the rows that kernels work on."""

import numpy as np

from xwasp._kernels.runtime.compile import lean_kernel, loop_kernel
from xwasp._kernels.runtime.simd import LINE, prefetch
from xwasp._typing import Array

_STEPS = 2 * LINE
_CELLS_AHEAD = 8


@lean_kernel
def _finite_or_nan(value: float) -> float:
    return value if abs(value) < np.inf else np.nan


@loop_kernel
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


@loop_kernel
def gather_columns(source: Array, cells: Array, runs: Array, out: Array) -> None:
    """The same out of a (time, cell) array, several steps at once to fill whole cache lines."""
    for run in range(runs.shape[0]):
        first = runs[run, 0]
        to = runs[run, 1]
        length = runs[run, 2]
        whole = length - length % _STEPS
        for t in range(0, whole, _STEPS):
            for i in range(cells.size):
                # The processor foresees neither array's jumps. Neighbouring cells share their
                # lines of the source, so each asks for only two of the next steps.
                next_step = first + t + _STEPS + (i & (LINE - 1))
                prefetch(source, next_step, cells[i])
                prefetch(source, next_step + LINE, cells[i])
                prefetch(out, i + _CELLS_AHEAD, to + t)
                prefetch(out, i + _CELLS_AHEAD, to + t + LINE)

                cell = np.uint64(cells[i])
                for k in range(_STEPS):
                    value = source[np.uint64(first + t + k), cell]
                    out[i, np.uint64(to + t + k)] = _finite_or_nan(value)
        for t in range(whole, length):
            for i in range(cells.size):
                out[i, to + t] = _finite_or_nan(source[first + t, cells[i]])


@loop_kernel
def mark_rows_with_data(source: Array, has_data: Array) -> None:
    """Set `has_data` for the cells of a (cell, time) array that hold any finite value."""
    steps = source.shape[1]
    for i in range(source.shape[0]):
        # The middle of a record is seldom missing, and then one value settles it.
        if steps and abs(source[i, steps // 2]) < np.inf:
            has_data[i] = True
            continue
        is_finite = False
        for t in range(steps):
            is_finite |= abs(source[i, t]) < np.inf
        has_data[i] |= is_finite


@loop_kernel
def mark_columns_with_data(source: Array, has_data: Array) -> None:
    """The same for a (time, cell) array."""
    for t in range(source.shape[0]):
        every_cell = True
        for i in range(has_data.size):
            has_data[i] |= abs(source[t, i]) < np.inf
            every_cell &= has_data[i]
        if every_cell:
            break

"""Calibration rows: masks, moments over them, and groups of cells that share them.

A mask is a float array of ones and zeros, so that masked sums vectorise.
"""

from functools import lru_cache

import numpy as np

from xwasp._kernels.runtime.compile import kernel, lean_kernel, loop_kernel, outer_kernel
from xwasp._kernels.status import MIN_ROWS, Status
from xwasp._typing import Array

# Spread below this share of a series' size is rounding error, not variance.
FLAT = 1e-12


@loop_kernel
def mask_present(series: Array, mask: Array) -> None:
    """Take the steps where `series` is missing out of `mask`."""
    for t in range(mask.size):
        mask[t] = 0.0 if np.isnan(series[t]) else mask[t]


@loop_kernel
def mask_count(mask: Array) -> float:
    """How many rows a mask holds."""
    count = 0.0
    for t in range(mask.size):
        count += mask[t]
    return count


@loop_kernel
def centre(series: Array, mask: Array, out: Array) -> tuple[float, float, float]:
    """Write the series less its masked mean, and 0 off the mask; return count, mean and sd.

    The sd of a constant series is exactly 0.
    """
    count = total = squares = 0.0
    for t in range(mask.size):
        count += mask[t]
        total += series[t] if mask[t] > 0 else 0.0
    mean = total / count
    for t in range(mask.size):
        value = series[t] - mean if mask[t] > 0 else 0.0
        out[t] = value
        squares += value * value
    sd = np.sqrt(squares / (count - 1))
    if sd > FLAT * abs(mean):
        return count, mean, sd
    return count, mean, 0.0


@lean_kernel
def response_status(count: float, sd: float) -> int:
    """Whether a response with this many calibration rows and this sd can be fitted."""
    if count == 0:
        return Status.MASKED.value
    if count < MIN_ROWS:
        return Status.TOO_SHORT.value
    if sd > 0:
        return Status.OK.value
    return Status.CONSTANT_RESPONSE.value


@outer_kernel
def mask_runs(mask: Array, join: int, runs: Array) -> int:
    """Find each stretch of ones, bridging holes shorter than `join`, and return their number.

    Their starts and stops go to `runs`, which has room for (row // 2 + 1, 2).
    """
    count = 0
    for t in range(mask.size):
        if mask[t] > 0:
            if count == 0 or t - runs[count - 1, 1] >= join:
                runs[count, 0] = t
                count += 1
            runs[count - 1, 1] = t + 1
    return count


@lru_cache(maxsize=32)
def _row_marks(n: int) -> Array:
    """A random 64-bit number for each row."""
    return np.random.default_rng(0).integers(2**64, size=n, dtype=np.uint64)


@loop_kernel
def _sum_marks_of_gaps(y: Array, marks: Array, out: Array) -> None:
    for cell in range(y.shape[0]):
        total = np.uint64(0)
        for t in range(marks.size):
            total += marks[t] * np.uint64(np.isnan(y[cell, t]))
        out[cell] = total


def _gap_fingerprints(y: Array, allowed: Array) -> Array:
    """A 64-bit sum over the allowed steps that each cell lacks: equal gaps, equal sums."""
    prints = np.empty(len(y), np.uint64)
    _sum_marks_of_gaps(y, _row_marks(allowed.size) * (allowed > 0), prints)
    return prints


def equal_groups(keys: Array) -> tuple[Array, Array]:
    """Cells ordered so that equal rows of `keys` are neighbours, and where each group starts."""
    if (keys == keys[0]).all():  # The usual case, and far quicker than sorting.
        return np.arange(len(keys)), np.array([0, len(keys)])
    order = np.lexsort(keys.T)
    ranked = keys[order]
    changes = np.flatnonzero((ranked[1:] != ranked[:-1]).any(axis=1)) + 1
    return order, np.concatenate([[0], changes, [order.size]])


def single_groups(cells: int) -> tuple[Array, Array]:
    """Each cell as a group of its own, in the form of `equal_groups`."""
    return np.arange(cells), np.arange(cells + 1)


def calibration_groups(x: Array, y: Array, allowed: Array) -> tuple[Array, Array]:
    """Groups of cells with the same predictors and calibration rows, which share their bands."""
    if len(x) > 1 or len(y) == 1:
        return single_groups(len(y))
    return equal_groups(_gap_fingerprints(y, allowed)[:, None])


@kernel
def _screen(x: Array, y: Array, allowed: Array) -> tuple[Array, Array, Array]:
    screened = np.empty(y.shape)  # (cell, row)
    status = np.empty(len(y), np.int8)
    counts = np.empty(len(y), np.int32)
    mask = np.empty(allowed.size)
    scratch = np.empty(allowed.size)
    for cell in range(len(y)):
        predictors = x[cell if len(x) > 1 else 0]  # (predictor, row)
        for t in range(mask.size):
            mask[t] = 1.0 if allowed[t] and not np.isnan(y[cell, t]) else 0.0
        for series in predictors:
            mask_present(series, mask)

        count, _, response_sd = centre(y[cell], mask, scratch)
        outcome = response_status(count, response_sd)
        if outcome == Status.OK.value:
            # One predictor that varies is enough.
            outcome = Status.CONSTANT_PREDICTOR.value
            for series in predictors:
                _, _, predictor_sd = centre(series, mask, scratch)
                if predictor_sd > 0:
                    outcome = Status.OK.value
                    break
        status[cell] = outcome
        counts[cell] = int(count)
        for t in range(mask.size):
            screened[cell, t] = y[cell, t] if mask[t] > 0 else np.nan
    return screened, status, counts


def screen_cells(x: Array, y: Array, allowed: Array) -> tuple[Array, Array, Array]:
    """y with NaN off the calibration rows, and each cell's status and count of those rows.

    A calibration row is an allowed one that has y and every predictor of x.
    """
    return _screen(*(np.ascontiguousarray(values) for values in (x, y, allowed)))

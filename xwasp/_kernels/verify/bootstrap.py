"""The circular moving-block bootstrap over the steps of (cell, case) arrays.

A resample is a column of `starts` (block, resample). Blocks wrap round the end of the record, and
the last is cut short so that a resample has as many steps as the record. A step may hold several
cases, which lie side by side and are resampled together.
"""

import numpy as np

from xwasp._kernels.common.random_streams import substream, uniform
from xwasp._kernels.runtime.compile import kernel, vector_kernel
from xwasp._typing import Array


@kernel
def block_starts(steps: int, length: int, resamples: int, seed: np.uint64) -> Array:
    """The first step of each block. Resample 0, which is extra, is the record itself."""
    starts = np.empty(((steps + length - 1) // length, resamples + 1), np.uint32)
    for block in range(len(starts)):
        starts[block, 0] = block * length
        for resample in range(1, resamples + 1):
            starts[block, resample] = int(uniform(substream(seed, resample), block) * steps)
    return starts


@kernel
def step_counts(starts: Array, steps: int, length: int) -> Array:
    """How often each step occurs in the resample with these starts (block)."""
    counts = np.zeros(steps)
    for position in range(steps):
        counts[(starts[position // length] + position % length) % steps] += 1
    return counts


@kernel
def _running_sums(values: Array, weight: Array, steps: int, out: Array) -> None:
    """Weighted sums of the present values before each step, going on round the end."""
    cases, total = values.size // steps, 0.0
    out[0] = 0.0
    for step in range(steps):
        for t in range(step * cases, (step + 1) * cases):
            total += 0.0 if np.isnan(values[t]) else weight[t] * values[t]
        out[step + 1] = total
    for step in range(steps + 1, out.size):
        out[step] = total + out[step - steps]


@kernel
def resampled_sums(values: Array, weights: Array, starts: Array, steps: int, length: int) -> Array:
    """The weighted sum (cell, resample) of the present values, at one look-up a block."""
    out = np.zeros((len(values), starts.shape[1]))
    running, sums = np.empty(steps + length + 1), np.empty(steps)
    for cell in range(len(values)):
        _running_sums(values[cell], weights[cell if len(weights) > 1 else 0], steps, running)
        for block in range(len(starts)):
            if block == 0 or block == len(starts) - 1:
                size = min(length, steps - block * length)
                for step in range(steps):
                    sums[step] = running[step + size] - running[step]
            for resample in range(starts.shape[1]):
                out[cell, resample] += sums[starts[block, resample]]
    return out


@kernel
def blocks_with_data(present: Array, weights: Array, steps: int, length: int) -> Array:
    """How many full blocks each cell's cases are worth: steps / length if none is missing."""
    out, running = np.empty(len(present)), np.empty(steps + length + 1)
    for cell in range(len(present)):
        _running_sums(present[cell], weights[cell if len(weights) > 1 else 0], steps, running)
        squares = 0.0
        for step in range(steps):
            squares += (running[step + length] - running[step]) ** 2
        out[cell] = length * running[steps] ** 2 / squares
    return out


@vector_kernel
def centre_resamples(resampled: Array) -> tuple[Array, Array, Array]:
    """Resamples 1 onwards less their mean (0 if undefined), their sum of squares, and count."""
    cells, size = resampled.shape[0], resampled.shape[1] - 1
    errors, squares, counts = np.empty((cells, size)), np.empty(cells), np.empty(cells)
    for cell in range(cells):
        total = count = square = 0.0
        for i in range(size):
            value = resampled[cell, i + 1]
            total += 0.0 if np.isnan(value) else value
            count += 0.0 if np.isnan(value) else 1.0
        mean = total / count
        for i in range(size):
            error = 0.0 if np.isnan(resampled[cell, i + 1]) else resampled[cell, i + 1] - mean
            errors[cell, i] = error
            square += error * error
        squares[cell], counts[cell] = square, count
    return errors, squares, counts

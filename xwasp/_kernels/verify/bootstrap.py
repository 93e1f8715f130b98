"""The circular moving-block bootstrap, and the jackknife, over the rows of (cell, case) arrays.

A row is one time or start. It may hold several cases, which lie side by side and are resampled
together. A resample is a column of `starts` (block, resample). Blocks wrap round the end of the
record, and the last is cut short so that a resample has as many rows as the record.
"""

import numpy as np

from xwasp._kernels.common.random_streams import substream, uniform
from xwasp._kernels.runtime.compile import kernel, vector_kernel
from xwasp._kernels.verify.weights import divided, weights_of
from xwasp._typing import Array


@kernel
def block_starts(rows: int, length: int, resamples: int, seed: np.uint64) -> Array:
    """The first row of each block. Resample 0, which is extra, is the record itself."""
    blocks = (rows + length - 1) // length
    starts = np.empty((blocks, resamples + 1), np.uint32)
    for block in range(blocks):
        starts[block, 0] = block * length
        for resample in range(1, resamples + 1):
            draw = uniform(substream(seed, resample), block)
            starts[block, resample] = int(draw * rows)
    return starts


@kernel
def row_counts(starts: Array, rows: int, length: int) -> Array:
    """How often each row occurs in the resample with these starts (block)."""
    counts = np.zeros(rows)
    for position in range(rows):
        row = starts[position // length] + position % length
        counts[row % rows] += 1
    return counts


@kernel
def _running_sums(values: Array, weight: Array, rows: int, running: Array) -> None:
    """Weighted sums of the present values before each row, going on round the end."""
    cases_per_row = values.size // rows
    total = 0.0
    running[0] = 0.0
    for row in range(rows):
        for case in range(row * cases_per_row, (row + 1) * cases_per_row):
            total += 0.0 if np.isnan(values[case]) else weight[case] * values[case]
        running[row + 1] = total
    for row in range(rows + 1, running.size):
        running[row] = total + running[row - rows]


@kernel
def resampled_sums(values: Array, weights: Array, starts: Array, rows: int, length: int) -> Array:
    """The weighted sum (cell, resample) of the present values, at one look-up a block."""
    blocks, resamples = starts.shape
    sums = np.zeros((len(values), resamples))
    running = np.empty(rows + length + 1)
    block_sums = np.empty(rows)  # Of the block that begins at each row.
    for cell in range(len(values)):
        _running_sums(values[cell], weights_of(weights, cell), rows, running)
        for block in range(blocks):
            # Only the last block differs in length from the first.
            if block == 0 or block == blocks - 1:
                size = min(length, rows - block * length)
                for row in range(rows):
                    block_sums[row] = running[row + size] - running[row]
            for resample in range(resamples):
                sums[cell, resample] += block_sums[starts[block, resample]]
    return sums


@kernel
def blocks_with_data(present: Array, weights: Array, rows: int, length: int) -> Array:
    """How many full blocks each cell's cases are worth: rows / length if none is missing."""
    blocks = np.empty(len(present))
    running = np.empty(rows + length + 1)
    for cell in range(len(present)):
        _running_sums(present[cell], weights_of(weights, cell), rows, running)
        squares = 0.0
        for row in range(rows):
            squares += (running[row + length] - running[row]) ** 2
        blocks[cell] = divided(length * running[rows] ** 2, squares)
    return blocks


@vector_kernel
def resampled_spread(resampled: Array) -> tuple[Array, Array]:
    """The sum of squares of resamples 1 onwards about their mean, and how many are defined."""
    cells, columns = resampled.shape
    squares = np.empty(cells)
    counts = np.empty(cells)
    for cell in range(cells):
        total = 0.0
        count = 0.0
        for resample in range(columns - 1):
            value = resampled[cell, resample + 1]
            total += 0.0 if np.isnan(value) else value
            count += 0.0 if np.isnan(value) else 1.0
        mean = divided(total, count)

        square = 0.0
        for resample in range(columns - 1):
            value = resampled[cell, resample + 1]
            error = 0.0 if np.isnan(value) else value - mean
            square += error * error
        squares[cell] = square
        counts[cell] = count
    return squares, counts


@kernel
def sums_without_each_group(values: Array, weights: Array, rows: int, length: int) -> Array:
    """The weighted sum of the present values, and then that sum without each group of rows.

    The result is (cell, 1 + group). Groups of `length` rows lie end to end; the last may be short.
    """
    groups = (rows + length - 1) // length
    sums = np.empty((len(values), 1 + groups))
    running = np.empty(rows + 1)
    for cell in range(len(values)):
        _running_sums(values[cell], weights_of(weights, cell), rows, running)
        sums[cell, 0] = running[rows]
        for group in range(groups):
            group_sum = running[min((group + 1) * length, rows)] - running[group * length]
            sums[cell, 1 + group] = running[rows] - group_sum
    return sums


@kernel
def _usual_spacing(positions: Array) -> float:
    """The mean distance between rising positions, without the one longest gap."""
    longest = 0
    for index in range(1, positions.size):
        longest = max(longest, positions[index] - positions[index - 1])
    return (positions[-1] - positions[0] - longest) / (positions.size - 2)


@kernel
def memory(series: Array) -> Array:
    """How far each centred series (cell, position) remembers, in positions; 0 marks a gap.

    For an AR(1) series with the lag-1 correlation r it is 2 r / (1 − r²), and blocks of length L
    miss a share of about memory / L of the variance of its mean. Gaps are closed up, and the result
    is stretched by the usual distance between values.
    """
    memories = np.zeros(len(series))
    for cell in range(len(series)):
        present = np.flatnonzero(series[cell])
        count = present.size
        if count < 3:
            continue
        squares = series[cell, present[0]] ** 2
        products = 0.0
        for index in range(1, count):
            value = series[cell, present[index]]
            squares += value * value
            products += value * series[cell, present[index - 1]]
        correlation = divided(products, squares)
        # The estimate falls short by about (1 + 3 r) / n (Marriott and Pope 1954).
        correlation += (1 + 3 * correlation) / count
        if correlation > 0:
            correlation = min(correlation, 0.999)
            spacing = _usual_spacing(present)
            memories[cell] = spacing * 2 * correlation / (1 - correlation**2)
    return memories

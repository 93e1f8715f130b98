"""Exact nearest neighbours in Euclidean distance, with ties to the earlier row.

The sample is sorted along its first coordinate, so a query measures only the slab that its radius
cuts. The radius is adjusted until it holds a few more than k points, and only those are ranked.
With k near √n this beats a k-d tree, whose time goes into its heap.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from xwasp._kernels.runtime.compile import kernel, vector_kernel
from xwasp._typing import Array

# The slab grows by this many points at a time, so that its loops have no scalar remainder.
_STRIDE = 32
# Ranking by counting is quadratic, but free of branches; beyond this a heap is faster.
_MOST_COUNTED = 1024
_MOST_ATTEMPTS = 8
_MOST_INDICES = 1 << 20  # Held at a time.


@kernel
def _measure(points: Array, queries: Array, q: int, low: int, high: int, out: Array) -> None:
    for i in range(np.uint64(low), np.uint64(high)):
        out[i] = (points[0, i] - queries[0, q]) ** 2
    for axis in range(1, points.shape[0]):
        value = queries[axis, q]
        for i in range(np.uint64(low), np.uint64(high)):
            out[i] += (points[axis, i] - value) ** 2


@kernel
def _count_within(distance: Array, low: int, high: int, limit: float) -> int:
    count = 0
    for i in range(np.uint64(low), np.uint64(high)):
        count += distance[i] <= limit
    return count


@kernel
def _enclose(
    points: Array, queries: Array, q: int, place: int, wanted: int, limit: float, distance: Array
) -> tuple[int, int, float]:
    """From a guess, a squared radius that holds `wanted` points or a few more, and its slab."""
    dims, size = points.shape
    value, most = queries[0, q], wanted + wanted // 4 + 4
    low = high = place - place % _STRIDE
    inner, inner_count, outer, outer_count, attempts = 0.0, 0, np.inf, 0, 0
    while True:
        start, stop = low, high
        while low > 0 and (points[0, low - 1] - value) ** 2 <= limit:
            low -= _STRIDE
        while high < size and (high <= place or (points[0, high] - value) ** 2 <= limit):
            high += _STRIDE
        if high - low > stop - start:
            _measure(points, queries, q, low, start, distance)
            _measure(points, queries, q, stop, high, distance)
        count = _count_within(distance, low, high, limit)
        if wanted <= count <= most or limit == np.inf:
            return low, high, limit
        if count < wanted:
            inner, inner_count = limit, count
        else:
            outer, outer_count = limit, count
        attempts += outer_count > 0
        if attempts > _MOST_ATTEMPTS:  # Ties: no radius holds the right number.
            return low, high, outer
        aim = 0.5 * (wanted + most)
        if inner > 0 and outer_count > 0:
            limit = inner + (outer - inner) * (aim - inner_count) / (outer_count - inner_count)
        else:
            ratio = aim / max(count, 0.1 * aim)
            limit *= ratio * ratio if dims == 1 else ratio if dims == 2 else np.sqrt(ratio)


@kernel
def _after(distance: Array, rows: Array, a: int, b: int) -> bool:
    return distance[a] > distance[b] or (distance[a] == distance[b] and rows[a] > rows[b])


@vector_kernel
def _count_smaller(keys: Array, size: int, ranks: Array) -> None:
    padded = np.uint64(size + -size % 16)
    for i in range(padded):
        ranks[i] = 0
    for j in range(0, size, 8):
        a, b, c, d = keys[j], keys[j + 1], keys[j + 2], keys[j + 3]
        e, f, g, h = keys[j + 4], keys[j + 5], keys[j + 6], keys[j + 7]
        for i in range(padded):
            key = keys[i]
            ranks[i] += (a < key) + (b < key) + (c < key) + (d < key)
            ranks[i] += (e < key) + (f < key) + (g < key) + (h < key)


@kernel
def _sort_by_counting(
    distance: Array, rows: Array, inside: Array, size: int, keys: Array, ranks: Array, out: Array
) -> None:
    """Order the points `inside`. Single precision places all but near ties, which are mended."""
    for i in range(size):
        keys[i] = distance[inside[i]]
    for i in range(size, size + 16):
        keys[i] = np.inf
    _count_smaller(keys, size, ranks)
    total = 0
    for i in range(size):
        total += ranks[i]
        out[np.uint32(ranks[i])] = inside[i]
    if 2 * total == size * (size - 1):
        return
    for i in range(size):
        keys[i] = 0.0  # From here on, how many of each rank have been placed.
    for i in range(size):
        first = ranks[i]
        slot = first + int(keys[first])
        keys[first] += 1.0
        while slot > first and _after(distance, rows, out[slot - 1], inside[i]):
            out[slot] = out[slot - 1]
            slot -= 1
        out[slot] = inside[i]


@kernel
def _sift(distance: Array, rows: Array, heap: Array, size: int, slot: int, point: int) -> None:
    while 2 * slot + 1 < size:
        child = 2 * slot + 1
        if child + 1 < size and _after(distance, rows, heap[child + 1], heap[child]):
            child += 1
        if not _after(distance, rows, heap[child], point):
            break
        heap[slot], slot = heap[child], child
    heap[slot] = point


@kernel
def _sort_by_heap(
    distance: Array, rows: Array, inside: Array, size: int, wanted: int, out: Array
) -> None:
    """Order the nearest `wanted` of the points `inside`."""
    top: Any = np.int64(0)  # A literal 0 would make numba compile `_sift` once more.
    for i in range(wanted - 1, -1, -1):
        _sift(distance, rows, out, wanted, i, inside[i])
    for i in range(wanted, size):
        if _after(distance, rows, out[0], inside[i]):
            _sift(distance, rows, out, wanted, top, inside[i])
    for last in range(wanted - 1, 0, -1):
        point, out[last] = out[last], out[0]
        _sift(distance, rows, out, last, top, point)


@kernel
def _nearest(
    points: Array, rows: Array, queries: Array, places: Array, skip: Array, found: Array
) -> None:
    size, k = points.shape[1], found.shape[1]
    distance = np.empty(size)
    inside, ordered = np.empty(size + 1, np.uint32), np.empty(size, np.uint32)
    keys, ranks = np.empty(_MOST_COUNTED + 16, np.float32), np.empty(_MOST_COUNTED + 16, np.int32)
    guess = 1.0
    for q in range(queries.shape[1]):
        wanted = k + (skip[q] >= 0)
        low, high, limit = _enclose(points, queries, q, places[q], wanted, guess, distance)
        count = 0
        for i in range(np.uint64(low), np.uint64(high)):
            inside[np.uint64(count)] = i
            count += distance[i] <= limit
        if count <= min(2 * wanted + 64, _MOST_COUNTED):
            _sort_by_counting(distance, rows, inside, count, keys, ranks, ordered)
        else:
            _sort_by_heap(distance, rows, inside, count, wanted, ordered)
        passed = 0
        for i in range(k):
            passed |= rows[ordered[i]] == skip[q]
            found[q, i] = rows[ordered[np.uint64(i + passed)]]
        reached = distance[ordered[wanted - 1]]
        guess = 1.2 * reached if 1e-30 < reached < 1e30 else guess


def nearest(
    sample: Array, queries: Array, k: int, skip: Array | None = None
) -> Iterator[tuple[slice, Array]]:
    """Each query's k nearest rows of the sample, nearest first, as (which queries, rows).

    Both arrays are (coordinate, row) and finite. Query i passes over the row `skip[i]`, unless
    that is −1. The sample must have k rows besides that one.
    """
    dims, n = sample.shape
    order = np.argsort(sample[0])
    points = np.full((dims, n + -n % _STRIDE), np.nan)  # NaN is within no radius.
    points[:, :n] = sample.take(order, axis=1)
    places = np.searchsorted(points[0, :n], queries[0])
    skip = np.full(queries.shape[1], -1) if skip is None else skip
    size = max(_MOST_INDICES // k, 1)
    for first in range(0, queries.shape[1], size):
        part = slice(first, first + size)
        own = np.ascontiguousarray(queries[:, part])
        found = np.empty((own.shape[1], k), np.uint32)
        _nearest(points, order, own, places[part], skip[part], found)
        yield part, found


@kernel
def harmonic_numbers(k: int) -> Array:
    """The sums of 1/i up to 0, 1, … k, which normalise the weights by rank."""
    sums = np.zeros(k + 1)
    for i in range(1, k + 1):
        sums[i] = sums[i - 1] + 1.0 / i
    return sums


@vector_kernel
def rank_means(values: Array, neighbours: Array) -> Array:
    """Means of values (series, row) over each query's neighbours, weighted by 1 / rank."""
    count, k = neighbours.shape
    weights, out = np.empty(k), np.empty((len(values), count))
    total = harmonic_numbers(k)[k]
    for i in range(k):
        weights[i] = 1.0 / ((i + 1) * total)
    for series in range(len(values)):
        for q in range(count):
            mean = 0.0
            for i in range(k):
                mean += weights[i] * values[series, neighbours[q, i]]
            out[series, q] = mean
    return out

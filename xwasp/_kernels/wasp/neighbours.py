"""Exact nearest neighbours in Euclidean distance, with ties to the earlier row.

The sample is sorted along its first coordinate, so a query measures only the slab that its radius
cuts. The radius is adjusted until it holds a few more than k points, and only those are ranked.
With k near √n this beats a k-d tree, whose time goes into its heap.

A *point* is a position in the sorted sample, and `rows[point]` is the row that it came from.
Distances and radii are squared throughout. Indices are cast to unsigned in the hot loops, which
spares numba its test for negative ones.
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
_KEY_PADDING = 16  # Ranking by counting reads up to this many keys past the last.
_MOST_ATTEMPTS = 8
_MOST_INDICES = 1 << 20  # Held at a time.


def nearest(
    sample: Array, queries: Array, k: int, skip: Array | None = None
) -> Iterator[tuple[slice, Array]]:
    """Each query's k nearest rows of the sample, nearest first, a batch of queries at a time.

    Both arrays are (coordinate, row) and finite. Query i passes over the row `skip[i]`, unless
    that is −1. The sample must have k rows besides that one. Yields which queries a batch holds,
    and their neighbours as (query, rank).
    """
    dims, n = sample.shape
    rows = np.argsort(sample[0])
    points = np.full((dims, n + -n % _STRIDE), np.nan)  # NaN is within no radius.
    points[:, :n] = sample.take(rows, axis=1)
    places = np.searchsorted(points[0, :n], queries[0])
    if skip is None:
        skip = np.full(queries.shape[1], -1)

    batch_size = max(_MOST_INDICES // k, 1)
    for first in range(0, queries.shape[1], batch_size):
        batch = slice(first, first + batch_size)
        batch_queries = np.ascontiguousarray(queries[:, batch])
        neighbours = np.empty((batch_queries.shape[1], k), np.uint32)
        _nearest(
            points, rows, batch_queries, places=places[batch], skip=skip[batch], out=neighbours
        )
        yield batch, neighbours


@kernel
def _nearest(
    points: Array, rows: Array, queries: Array, places: Array, skip: Array, out: Array
) -> None:
    """Fill `out` (query, rank). `places` says where each query falls along the first coordinate."""
    size = points.shape[1]
    k = out.shape[1]
    distance = np.empty(size)
    inside = np.empty(size + 1, np.uint32)
    ordered = np.empty(size, np.uint32)
    keys = np.empty(_MOST_COUNTED + _KEY_PADDING, np.float32)
    ranks = np.empty(_MOST_COUNTED + _KEY_PADDING, np.int32)
    guess = 1.0

    for q in range(queries.shape[1]):
        # 1. Find a radius that holds enough points: one more than k, if one may be skipped.
        wanted = k + (skip[q] >= 0)
        low, high, radius = _enclose(
            points, queries, q, place=places[q], wanted=wanted, radius=guess, distance=distance
        )

        # 2. List the points inside it. To need no branch, each is written and only then counted.
        count = 0
        for i in range(np.uint64(low), np.uint64(high)):
            inside[np.uint64(count)] = i
            count += distance[i] <= radius

        # 3. Order them.
        if count <= min(2 * wanted + 64, _MOST_COUNTED):
            _sort_by_counting(distance, rows, inside, count, keys=keys, ranks=ranks, out=ordered)
        else:
            _sort_by_heap(distance, rows, inside, count, wanted=wanted, out=ordered)

        # 4. Take the first k. From the skipped row on, read one place further along.
        passed = 0
        for i in range(k):
            passed |= rows[ordered[i]] == skip[q]
            out[q, i] = rows[ordered[np.uint64(i + passed)]]

        # The next query will probably need much the same radius.
        reached = distance[ordered[wanted - 1]]
        if 1e-30 < reached < 1e30:
            guess = 1.2 * reached


@kernel
def _enclose(
    points: Array, queries: Array, q: int, place: int, wanted: int, radius: float, distance: Array
) -> tuple[int, int, float]:
    """From a guess, a radius that holds `wanted` points or a few more.

    Returns the start and stop of its slab, in which `distance` has been filled, and the radius.
    """
    dims, size = points.shape
    centre = queries[0, q]
    most = wanted + wanted // 4 + 4
    low = place - place % _STRIDE
    high = low
    # The latest radii that held too few points and too many.
    inner = 0.0
    inner_count = 0
    outer = np.inf
    outer_count = 0
    attempts = 0

    while True:
        # Widen the slab to the radius, and measure the points that this brings in.
        measured_low = low
        measured_high = high
        while low > 0 and (points[0, low - 1] - centre) ** 2 <= radius:
            low -= _STRIDE
        while high < size and (high <= place or (points[0, high] - centre) ** 2 <= radius):
            high += _STRIDE
        if high - low > measured_high - measured_low:
            _measure(points, queries, q, low=low, high=measured_low, out=distance)
            _measure(points, queries, q, low=measured_high, high=high, out=distance)

        count = _count_within(distance, low, high, radius)
        if wanted <= count <= most or radius == np.inf:
            return low, high, radius
        if count < wanted:
            inner = radius
            inner_count = count
        else:
            outer = radius
            outer_count = count
        attempts += outer_count > 0
        if attempts > _MOST_ATTEMPTS:  # Ties: no radius holds the right number.
            return low, high, outer

        # Interpolate between the two radii, or, with only one, take the density as even.
        aim = 0.5 * (wanted + most)
        if inner > 0 and outer_count > 0:
            radius = inner + (outer - inner) * (aim - inner_count) / (outer_count - inner_count)
        else:
            ratio = aim / max(count, 0.1 * aim)
            if dims == 1:
                radius *= ratio * ratio
            elif dims == 2:
                radius *= ratio
            else:
                radius *= np.sqrt(ratio)


@kernel
def _measure(points: Array, queries: Array, q: int, low: int, high: int, out: Array) -> None:
    """The distances from query q to the points from `low` to `high`."""
    for i in range(np.uint64(low), np.uint64(high)):
        out[i] = (points[0, i] - queries[0, q]) ** 2
    for axis in range(1, points.shape[0]):
        centre = queries[axis, q]
        for i in range(np.uint64(low), np.uint64(high)):
            out[i] += (points[axis, i] - centre) ** 2


@kernel
def _count_within(distance: Array, low: int, high: int, radius: float) -> int:
    count = 0
    for i in range(np.uint64(low), np.uint64(high)):
        count += distance[i] <= radius
    return count


@kernel
def _comes_after(distance: Array, rows: Array, a: int, b: int) -> bool:
    """Whether point a is further than point b, or as far and from a later row."""
    return distance[a] > distance[b] or (distance[a] == distance[b] and rows[a] > rows[b])


@kernel
def _sort_by_counting(
    distance: Array, rows: Array, inside: Array, size: int, keys: Array, ranks: Array, out: Array
) -> None:
    """Order the points `inside`. Single precision places all but near ties, which are mended."""
    for i in range(size):
        keys[i] = distance[inside[i]]
    for i in range(size, size + _KEY_PADDING):
        keys[i] = np.inf
    _count_smaller(keys, size, ranks)

    rank_sum = 0
    for i in range(size):
        rank_sum += ranks[i]
        out[np.uint32(ranks[i])] = inside[i]
    if 2 * rank_sum == size * (size - 1):  # Tied keys share their least rank, so there are none.
        return

    # Sort the points of each shared rank by insertion, in double precision.
    placed = keys  # The keys are spent, so their memory counts the points placed at each rank.
    for i in range(size):
        placed[i] = 0.0
    for i in range(size):
        rank = ranks[i]
        slot = rank + int(placed[rank])
        placed[rank] += 1.0
        while slot > rank and _comes_after(distance, rows, out[slot - 1], inside[i]):
            out[slot] = out[slot - 1]
            slot -= 1
        out[slot] = inside[i]


@vector_kernel
def _count_smaller(keys: Array, size: int, ranks: Array) -> None:
    """How many keys are smaller than each. A pass over the ranks compares with eight of them."""
    padded = np.uint64(size + -size % _KEY_PADDING)
    for i in range(padded):
        ranks[i] = 0
    for j in range(0, size, 8):
        a = keys[j]
        b = keys[j + 1]
        c = keys[j + 2]
        d = keys[j + 3]
        e = keys[j + 4]
        f = keys[j + 5]
        g = keys[j + 6]
        h = keys[j + 7]
        for i in range(padded):
            key = keys[i]
            ranks[i] += int(a < key) + int(b < key) + int(c < key) + int(d < key)
            ranks[i] += int(e < key) + int(f < key) + int(g < key) + int(h < key)


@kernel
def _sort_by_heap(
    distance: Array, rows: Array, inside: Array, size: int, wanted: int, out: Array
) -> None:
    """Order the nearest `wanted` of the points `inside`. The heap has its furthest on top."""
    top: Any = np.int64(0)  # A literal 0 would make numba compile `_sift` once more.
    # Make a heap of the first points, and then let each nearer one replace its top.
    for i in range(wanted - 1, -1, -1):
        _sift(distance, rows, out, size=wanted, slot=i, point=inside[i])
    for i in range(wanted, size):
        if _comes_after(distance, rows, out[0], inside[i]):
            _sift(distance, rows, out, size=wanted, slot=top, point=inside[i])
    # Move the top to the end, again and again.
    for last in range(wanted - 1, 0, -1):
        point = out[last]
        out[last] = out[0]
        _sift(distance, rows, out, size=last, slot=top, point=point)


@kernel
def _sift(distance: Array, rows: Array, heap: Array, size: int, slot: int, point: int) -> None:
    """Put a point into the heap at `slot`, or as far below it as it belongs."""
    while 2 * slot + 1 < size:
        child = 2 * slot + 1
        if child + 1 < size and _comes_after(distance, rows, heap[child + 1], heap[child]):
            child += 1
        if not _comes_after(distance, rows, heap[child], point):
            break
        heap[slot] = heap[child]
        slot = child
    heap[slot] = point


@kernel
def harmonic_numbers(k: int) -> Array:
    """The sums of 1/i up to 0, 1, … k, which normalise the weights by rank."""
    sums = np.zeros(k + 1)
    for i in range(1, k + 1):
        sums[i] = sums[i - 1] + 1.0 / i
    return sums


@vector_kernel
def rank_means(series: Array, neighbours: Array) -> Array:
    """Means (series, query) of series (series, row) over the neighbours, weighted by 1 / rank."""
    queries, k = neighbours.shape
    weights = np.empty(k)
    total = harmonic_numbers(k)[k]
    for i in range(k):
        weights[i] = 1.0 / ((i + 1) * total)

    means = np.empty((len(series), queries))
    for s in range(len(series)):
        for q in range(queries):
            mean = 0.0
            for i in range(k):
                mean += weights[i] * series[s, neighbours[q, i]]
            means[s, q] = mean
    return means

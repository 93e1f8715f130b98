"""Gather points into small boxes, as the leaves of a k-d tree (Bentley 1975)."""

from typing import NamedTuple

import numpy as np

from xwasp._kernels.runtime.compile import outer_kernel
from xwasp._kernels.runtime.lanes import LAST_KEY
from xwasp._typing import Array

_FEW = 128  # Points that are quicker to search in any order than to put in order.


class Boxes(NamedTuple):
    """Points, in boxes that hold equally many. The last is filled up with copies of one point."""

    rows: Array  # (box, place): the row that each point came from.
    points: Array  # (box, coordinate, place)
    low: Array  # (coordinate, box): with `high`, the box's corners.
    high: Array


def spatial_order(points: Array, size: int) -> Array:
    """An order of the points (coordinate, row) in which each run of `size` is compact.

    The points are split across their widest extent, and then each part is. Parts hold `size` times
    a power of two, but for the last.
    """
    dims, n = points.shape
    if n <= _FEW:
        return np.arange(n, dtype=np.int64)
    if dims == 1:
        return np.argsort(points[0]).astype(np.int64, copy=False)
    row_mask = (1 << n.bit_length()) - 1
    part = size << ((n - 1) // size).bit_length()
    keys = np.arange(part, dtype=np.int64)
    keys[n:] = LAST_KEY
    while part > size:
        _key_by_widest(points, part, row_mask, keys)
        parts = keys.reshape(-1, part)[: -(-n // part)]
        parts.partition(part // 2, axis=1)
        parts[-1].sort()  # The padding must stay at the end.
        part //= 2
    return keys[:n] & row_mask


def into_boxes(points: Array, order: Array, size: int) -> Boxes:
    """The points (coordinate, row) in this order, `size` to a box."""
    dims = len(points)
    count = -(-order.size // size)
    boxes = Boxes(
        rows=np.empty((count, size), np.int64),
        points=np.empty((count, dims, size)),
        low=np.empty((dims, count)),
        high=np.empty((dims, count)),
    )
    _fill(points, order, *boxes)
    return boxes


@outer_kernel
def _key_by_widest(points: Array, part: int, row_mask: int, keys: Array) -> None:
    """Renew the keys, whose last bits are rows, so that they order each part's widest extent."""
    dims, n = points.shape
    for start in range(0, n, part):
        stop = min(start + part, n)
        widest = 0
        widest_range = 0.0
        for axis in range(dims):
            low = np.inf
            high = -np.inf
            for i in range(start, stop, 1 + (stop - start) // 32):  # A few points show the extent.
                value = points[axis, np.uint64(keys[np.uint64(i)] & row_mask)]
                low = value if value < low else low
                high = value if value > high else high
            if high - low > widest_range:
                widest = axis
                widest_range = high - low
        for i in range(np.uint64(start), np.uint64(stop)):
            row = keys[i] & row_mask
            bits = np.float64(points[widest, np.uint64(row)]).view(np.int64)
            # The bits of negative floats run backwards.
            keys[i] = (bits ^ LAST_KEY if bits < 0 else bits) & ~row_mask | row


@outer_kernel
def _fill(points: Array, order: Array, rows: Array, boxed: Array, low: Array, high: Array) -> None:
    count, dims, size = boxed.shape
    for box in range(count):
        for place in range(size):
            rows[box, place] = order[min(box * size + place, order.size - 1)]
        for axis in range(dims):
            least = np.inf
            most = -np.inf
            for place in range(size):
                value = points[axis, np.uint64(rows[box, place])]
                boxed[box, axis, place] = value
                least = value if value < least else least
                most = value if value > most else most
            low[axis, box] = least
            high[axis, box] = most

"""Exact nearest neighbours in Euclidean distance, with ties to the earlier row.

The sample is gathered into small boxes, and the queries into groups of eight that lie close
together. A group goes through the boxes from the nearest outwards, until none can hold a neighbour.
Its queries are the lanes of one vector, so they are measured and ranked together.

What is ranked is a *key*: the bits of a squared distance, with the point's row in place of the last
few, the `row_mask`. Distances that differ only in those bits are put in order afterwards.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from xwasp._kernels.runtime.compile import kernel, lean_kernel, loop_kernel, outer_kernel
from xwasp._kernels.runtime.lanes import (
    LANES,
    LAST_KEY,
    add_squared_gap,
    any_within,
    as_keys,
    clip,
    empty_table,
    last_where,
    load,
    splat,
    store,
)
from xwasp._kernels.wasp.boxes import Boxes, into_boxes, spatial_order
from xwasp._kernels.wasp.ranking import OVERFLOW, Ranking, merge_newcomers, new_ranking
from xwasp._typing import Array

_RUN = OVERFLOW  # Points that are measured at a time. A box holds one run or several.
_MOST_INDICES = 1 << 17  # Held at a time, so that they stay in the processor's cache.


class _Groups(NamedTuple):
    """A batch of queries, eight to a group."""

    queries: Array  # (group · coordinate, lane)
    skip: Array  # (group, lane)
    routes: Array  # (group, box): the keys of the boxes' least distances, in order.


class _Scratch(NamedTuple):
    """What the search of one group writes on."""

    run: Array  # (place, lane): the squared distances to a run of points.
    entrants: Array  # The rows that have been ranked.
    distance: Array  # (rank): the exact squared distances of one query's neighbours.


def nearest(
    sample: Array, queries: Array, k: int, skip: Array | None = None
) -> Iterator[tuple[Array, Array]]:
    """Each query's k nearest rows of the sample, nearest first, a batch of queries at a time.

    Both arrays are (coordinate, row) and finite. Query i passes over the row `skip[i]`, unless
    that is −1. The sample must have k rows besides that one. Yields which queries a batch holds,
    and their neighbours as (query, rank).
    """
    sample = np.ascontiguousarray(sample)
    queries = np.ascontiguousarray(queries)
    n = sample.shape[1]
    query_count = queries.shape[1]
    if not query_count:
        return
    if skip is None:
        skip = np.full(query_count, -1)

    box_size = _box_size(k, points_per_query=n // query_count)
    query_order = spatial_order(queries, LANES)
    sample_order = query_order
    if not np.array_equal(sample, queries):
        sample_order = spatial_order(sample, box_size)
    boxes = into_boxes(sample, sample_order, box_size)
    boxes.rows.ravel()[n:] = LAST_KEY  # The copies that fill the last box are nobody's neighbour.
    box_count = len(boxes.rows)

    row_mask = (1 << n.bit_length()) - 1
    ranking = new_ranking(int(k) + 1)  # One more shows whether the last place is tied.
    scratch = _Scratch(
        run=empty_table(_RUN, np.float64),
        entrants=np.empty(boxes.rows.size, np.int64),
        distance=np.empty(k),
    )

    batch_size = LANES * max(_MOST_INDICES // max(LANES * k, box_count), 1)
    for first in range(0, query_count, batch_size):
        batch = query_order[first : first + batch_size]
        grouped = into_boxes(queries, batch, LANES)
        gaps = np.zeros((len(grouped.rows), box_count))
        _add_squared_gaps(grouped.low, grouped.high, boxes.low, boxes.high, gaps)
        routes = gaps.view(np.int64)
        routes &= ~row_mask
        routes |= np.arange(box_count)
        routes.sort(axis=1)
        groups = _Groups(
            queries=grouped.points.reshape(-1, LANES),
            skip=skip[grouped.rows].astype(np.int64, copy=False),
            routes=routes,
        )
        neighbours = np.empty((grouped.rows.size, k), np.uint32)
        _search(sample, boxes, groups, row_mask, ranking, scratch, neighbours)
        yield batch, neighbours[: batch.size]


def _box_size(k: int, points_per_query: int) -> int:
    """Small boxes spare a query far points, but take longer to make and to put in order."""
    size = _RUN
    while 16 * size <= k or size < 8 * min(points_per_query, 32):
        size *= 2
    return size


@kernel
def _add_squared_gaps(low: Array, high: Array, box_low: Array, box_high: Array, out: Array) -> None:
    """Add the least squared distance between each group and each box to `out` (group, box)."""
    for group in range(len(out)):
        for axis in range(len(low)):
            group_low = low[axis, group]
            group_high = high[axis, group]
            for box in range(out.shape[1]):
                above = box_low[axis, box] - group_high
                below = group_low - box_high[axis, box]
                gap = above if above > below else below
                out[group, box] += gap * gap if gap > 0 else 0.0


@outer_kernel
def _search(
    sample: Array,
    boxes: Boxes,
    groups: _Groups,
    row_mask: int,
    ranking: Ranking,
    scratch: _Scratch,
    out: Array,
) -> None:
    """Fill `out` (group · lane, rank)."""
    keys = ranking.keys
    k = out.shape[1]
    for group in range(len(groups.routes)):
        entrant_count = _rank_points(boxes, groups, group, row_mask, ranking, scratch)
        first = group * LANES
        # Where two keys differ in their rows alone, their distances are equal or nearly so.
        has_ties = False
        for rank in range(k):
            has_ties |= any_within(load(keys, rank + 1), load(keys, rank), row_mask)
        _copy_rows(keys, row_mask, out[first : first + LANES])
        if has_ties:
            for query in range(first, first + LANES):
                _settle_ties(sample, groups, query, row_mask, keys, scratch, entrant_count, out)


@loop_kernel
def _copy_rows(keys: Array, row_mask: int, out: Array) -> None:
    """Write the rows in the first keys (rank, lane) to `out` (lane, rank)."""
    for rank in range(out.shape[1]):
        for lane in range(LANES):
            out[lane, rank] = keys[rank, lane] & row_mask


@loop_kernel
def _rank_points(
    boxes: Boxes, groups: _Groups, group: int, row_mask: int, ranking: Ranking, scratch: _Scratch
) -> int:
    """Leave one group's smallest keys in the ranking. Returns the number of entrants."""
    dims = len(boxes.low)
    k = ranking.kept - 1
    skip = load(groups.skip, group)
    limit = splat(LAST_KEY)  # The k-th key so far.
    ranked = 0
    newcomers = 0
    entrant_count = 0

    for stage in range(groups.routes.shape[1]):
        # 1. Stop at a box that is too far from the group, and pass one too far from each query.
        route = groups.routes[group, stage]
        if not any_within(splat(route), limit, row_mask):
            break
        box: Any = np.uint64(route & row_mask)
        gap = splat(0.0)
        for axis in range(dims):
            query = load(groups.queries, group * dims + axis)
            closest = clip(query, boxes.low[axis, box], boxes.high[axis, box])
            gap = add_squared_gap(gap, closest, query)
        if not any_within(as_keys(gap, row_mask, 0), limit, row_mask):
            continue

        for first in range(0, boxes.rows.shape[1], _RUN):
            # 2. Enter the points that are within any query's limit. To need no branch, each is
            # written and only then counted.
            _measure(boxes.points, box, first, groups.queries, group, scratch.run)
            for place in range(_RUN):
                row = boxes.rows[box, np.uint64(first + place)]
                key = last_where(as_keys(load(scratch.run, place), row_mask, row), skip, row)
                store(ranking.keys, ranked + newcomers, key)
                scratch.entrants[np.uint64(entrant_count)] = row
                enters = any_within(key, limit, row_mask)
                newcomers += enters
                entrant_count += enters

            # 3. Rank a roomful of them, which tightens the limit.
            if newcomers >= ranking.room:
                ranked = merge_newcomers(ranking, ranked, newcomers)
                newcomers -= ranking.room
                if ranked >= k:
                    limit = load(ranking.keys, k - 1)

    if newcomers:
        ranked = merge_newcomers(ranking, ranked, newcomers)
    if ranked == k:  # The sample has no further point.
        store(ranking.keys, k, splat(LAST_KEY))
    return entrant_count


@lean_kernel
def _measure(points: Array, box: int, first: int, queries: Array, group: int, out: Array) -> None:
    """The squared distances (place, lane) from a group to the run of a box's points at `first`."""
    dims = points.shape[1]
    for place in range(0, _RUN, 4):  # Four sums at a time need not wait for each other.
        a = b = c = d = splat(0.0)
        i = first + place
        for axis in range(dims):
            query = load(queries, group * dims + axis)
            a = add_squared_gap(a, splat(points[box, axis, np.uint64(i)]), query)
            b = add_squared_gap(b, splat(points[box, axis, np.uint64(i + 1)]), query)
            c = add_squared_gap(c, splat(points[box, axis, np.uint64(i + 2)]), query)
            d = add_squared_gap(d, splat(points[box, axis, np.uint64(i + 3)]), query)
        store(out, place, a)
        store(out, place + 1, b)
        store(out, place + 2, c)
        store(out, place + 3, d)


@kernel
def _settle_ties(
    sample: Array,
    groups: _Groups,
    query: int,
    row_mask: int,
    keys: Array,
    scratch: _Scratch,
    entrant_count: int,
    out: Array,
) -> None:
    """Put one query's neighbours in the order of their exact distances, by insertion."""
    dims = len(sample)
    k = out.shape[1]
    group = query // LANES
    lane = query % LANES
    distance = scratch.distance
    # If the last place is tied, an entrant that missed it by its row alone may be nearer.
    last_key = keys[k - 1, lane]
    rivals = entrant_count if last_key ^ keys[k, lane] <= row_mask else 0

    for i in range(k + rivals):
        row = keys[i, lane] & row_mask if i < k else scratch.entrants[i - k]
        if row in (LAST_KEY, groups.skip[group, lane]):
            continue
        exact = 0.0
        for axis in range(dims):
            gap = sample[axis, np.uint64(row)] - groups.queries[group * dims + axis, lane]
            exact += gap * gap
        key = np.float64(exact).view(np.int64) & ~row_mask | row
        if i >= k and not last_key < key <= last_key | row_mask:
            continue

        place = min(i, k)
        while place > 0:
            before = distance[place - 1]
            if before < exact or (before == exact and out[query, place - 1] < row):
                break
            if place < k:
                distance[place] = before
                out[query, place] = out[query, place - 1]
            place -= 1
        if place < k:
            distance[place] = exact
            out[query, place] = row

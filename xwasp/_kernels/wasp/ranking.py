"""Keep the smallest keys of a stream in order, in eight lanes at once.

A sorting network compares the same places whatever they hold, so it needs no branch, and its lanes
can hold the distances from different queries. This one is the bitonic sort of Batcher (1968), with
three of its stages done at a time: each *step* sorts eight rows of the table of keys.

That table is (row, lane). It starts with the smallest keys so far, in order, and the newcomers
follow them. Its last row is smaller than any key, and fills out steps of under eight rows.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from xwasp._kernels.runtime.compile import outer_kernel
from xwasp._kernels.runtime.lanes import (
    LAST_KEY,
    empty_table,
    load,
    sort_bitonic_rows,
    sort_rows,
    splat,
    store,
)
from xwasp._typing import Array

OVERFLOW = 16  # Newcomers beyond a full room, which wait for the next merge.
_SIZES = 3  # There are networks for a full room of newcomers, for half of that, and for a quarter.


class Ranking(NamedTuple):
    """A table of keys, and the networks that merge its newcomers into the rows before them."""

    keys: Array  # (row, lane)
    kept: int  # The most rows that stay in order.
    room: int  # The most newcomers that one merge takes.
    steps: Array  # (step, 8): the rows to sort.
    starts: Array  # (network + 1): where each network's steps begin.


def new_ranking(kept: int) -> Ranking:
    """Room to keep this many keys in each lane."""
    # A smaller room is cheaper to sort, and a larger one is merged less often.
    room = max(1 << kept.bit_length() >> 2, 64)
    keys = empty_table(kept + room + OVERFLOW + 1, np.int64)
    keys[-1] = -1
    return Ranking(keys, kept, room, *_networks(kept, room))


@outer_kernel
def merge_newcomers(ranking: Ranking, ranked: int, count: int) -> int:
    """Merge the `count` rows after the first `ranked` into them. Returns the new `ranked`.

    Any overflow moves up to follow those. Only a stream's last merge may have room to spare.
    """
    halvings = 0
    while halvings < _SIZES - 1 and 2 * count <= ranking.room >> halvings:
        halvings += 1
    size = ranking.room >> halvings
    for row in range(ranked + count, ranked + size):
        store(ranking.keys, row, splat(LAST_KEY))

    earlier_merges = (ranked + ranking.room - 1) // ranking.room
    network = earlier_merges * _SIZES + halvings
    first = ranking.starts[network]
    for step in range(first, first + size // 8):
        sort_rows(ranking.keys, ranking.steps, step)
    for step in range(first + size // 8, ranking.starts[network + 1]):
        sort_bitonic_rows(ranking.keys, ranking.steps, step)

    now_ranked = min(ranked + size, ranking.kept)
    for i in range(count - size):
        store(ranking.keys, now_ranked + i, load(ranking.keys, ranked + size + i))
    return now_ranked


@lru_cache(maxsize=32)
def _networks(kept: int, room: int) -> tuple[Array, Array]:
    """The steps of every merge that can arise, end to end, and where each network starts."""
    networks = [
        _merge(ranked, room >> halvings, kept=kept, filler=kept + room + OVERFLOW)
        for ranked in [*range(0, kept, room), kept]
        for halvings in range(_SIZES)
    ]
    starts = np.cumsum([0, *map(len, networks)], dtype=np.int64)
    return np.concatenate(networks).astype(np.int64), starts


def _merge(ranked: int, count: int, *, kept: int, filler: int) -> Array:
    """The steps that merge `count` newcomers into the `ranked` rows before them."""
    rows = np.arange(ranked + count)
    if not ranked:
        return np.concatenate(_sort(rows))
    # With the newcomers in falling order, the keys rise and then fall: they are bitonic.
    steps = _sort(rows[ranked:][::-1])
    length = 1 << (rows.size - 1).bit_length()
    padded = np.concatenate([np.full(length - rows.size, filler), rows])
    merging = _sort_bitonic(padded[None])
    return np.concatenate([*steps, *_needed(merging, kept, filler)])


def _sort(rows: Array) -> list[Array]:
    """The rounds of steps that sort any keys into these rows, whose number is a power of two."""
    # Each run is sorted as a rising half and a falling half, which are then merged.
    runs = rows[None]  # (run, place)
    steps: list[Array] = []
    while runs.shape[1] > 8:
        steps = _sort_bitonic(runs) + steps
        half = runs.shape[1] // 2
        runs = np.concatenate([runs[:, :half], runs[:, half:][:, ::-1]])
    return [runs, *steps]


def _sort_bitonic(runs: Array) -> list[Array]:
    """The rounds of steps that sort each of the runs (run, place), if its keys are bitonic.

    Write a run as eight lines, and sort the columns. Each line is then bitonic, and no key in it
    is larger than any in the next.
    """
    steps = []
    length = runs.shape[1]
    while length > 8:
        length //= 8
        steps.append(runs.reshape(-1, 8, length).swapaxes(1, 2).reshape(-1, 8))
    return [*steps, runs.reshape(-1, 8)]


def _needed(rounds: list[Array], kept: int, filler: int) -> list[Array]:
    """Those steps of each round that bear on the kept rows."""
    matters = np.arange(filler + 1) < kept
    needed = []
    for steps in reversed(rounds):
        useful = matters[steps].any(axis=1) & ((steps != filler).sum(axis=1) > 1)
        needed.append(steps[useful])
        matters[steps[useful]] = True
        matters[filler] = False
    return needed[::-1]

"""Tiles hold the right values, in any layout and on any number of threads."""

import numpy as np
import pytest

from xwasp._engine import tiles
from xwasp._engine.tiles import BlockTask, Result, Slot

CELLS, STEPS = 75, 53


def run(function, arrays, *, take=None, threads=1):
    """The function's (cell, array, step) result; empty cells hold −1."""
    steps = STEPS if take is None else take.size
    task = BlockTask(
        function=function,
        slots=(Slot("x", count=len(arrays), stacked=True, ndim=1, take=take, raw=False),),
        results=(Result("x", (len(arrays), steps), "<f8", fill=-1.0),),
        skip_empty="x",
        in_place=False,
        threads=threads,
        label="test",
    )
    return task(*arrays)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("order", ["C", "F"])
def test_many_tiles_give_back_what_numpy_takes(monkeypatch, order, threads):
    monkeypatch.setattr(tiles, "_TILE_BYTES", 8000)
    values = np.random.default_rng(0).standard_normal((CELLS, STEPS))
    values[3] = np.nan
    values[4] = np.inf
    values[5, 1:] = np.nan  # Neither of these has a value in the middle of its record.
    values[6, :-1] = -np.inf
    take = np.r_[-1, 0:20, -1, -1, 30:STEPS]

    tiled = run(lambda block: block, [np.asarray(values, order=order)], take=take, threads=threads)

    expected = np.where(np.isfinite(values[:, take]) & (take >= 0), values[:, take], np.nan)
    expected[[3, 4]] = -1
    np.testing.assert_array_equal(tiled[:, 0], expected)


@pytest.mark.parametrize("count", [1, 2])
def test_tiles_and_outputs_start_on_a_cache_line(count):
    offsets = []

    def note_offset(block):
        offsets.append(block["x"].ctypes.data % 64)
        return block

    arrays = [np.full((CELLS, STEPS), float(index)) for index in range(count)]
    tiled = run(note_offset, arrays)

    np.testing.assert_array_equal(tiled, np.stack(arrays, axis=1))
    assert offsets == [0]
    assert tiled.ctypes.data % 64 == 0

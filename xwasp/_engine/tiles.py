"""Run a function over a block of cells, a cache-sized tile at a time. NumPy only."""

import math
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from xwasp._kernels.common.gather import (
    gather_columns,
    gather_rows,
    mark_columns_with_data,
    mark_rows_with_data,
)
from xwasp._typing import Array, Block
from xwasp._warnings import warn

_TILE_BYTES = 8 << 20
_FLOATS = (np.dtype(np.float32), np.dtype(np.float64))

# Sees each tile of an input first. It may clean the tile in place, and returns any warnings.
Screen = Callable[[Array], list[str]]


@dataclass(frozen=True, eq=False)
class Slot:
    """One named input: `count` arrays with `ndim` core dims each."""

    name: str
    count: int
    stacked: bool
    ndim: int
    take: Array | None
    raw: bool
    screen: Screen | None = None


@dataclass(frozen=True)
class Result:
    """One output's core shape, its type, and its value in a cell that is skipped."""

    name: str
    shape: tuple[int, ...]
    dtype: str
    fill: float


class _Source:
    """One input array as (cell, core…), from which tiles are copied."""

    def __init__(self, array: Array, slot: Slot, cell_shape: tuple[int, ...]) -> None:
        its_cells = array.shape[: array.ndim - slot.ndim]
        core_shape = array.shape[array.ndim - slot.ndim :]
        self.slot = slot
        self.values = array.reshape(math.prod(its_cells), *core_shape)
        self.shared = len(self.values) == 1
        rows = np.arange(len(self.values)).reshape(its_cells)
        self.rows = np.broadcast_to(rows, cell_shape).ravel()
        self.shape = core_shape if slot.take is None else slot.take.shape + core_shape[1:]
        self.holes = slot.take is not None and bool((slot.take < 0).any())
        # Whether a cell's record lies together in memory, as when time is the last dim.
        strides = self.values.strides
        self.by_row = self.values.flags.c_contiguous or strides[0] > abs(strides[-1])
        # Plain series of floats are copied by a kernel, a run of consecutive positions at a time.
        # One that all cells share is copied only once, which would not repay compiling.
        self.runs = None
        if slot.ndim == 1 and not slot.raw and not self.shared and array.dtype in _FLOATS:
            positions = np.arange(core_shape[0]) if slot.take is None else slot.take.ravel()
            self.runs = _runs(positions)
        self._of_thread = threading.local()

    def with_data(self) -> Array:
        """Which cells of the block hold any value."""
        has_data: Any = np.zeros(len(self.values), bool)
        if self.runs is None:
            has_data = np.isfinite(self.values).reshape(len(self.values), -1).any(axis=1)
        elif self.by_row:
            mark_rows_with_data(self.values, has_data)
        else:
            mark_columns_with_data(self.values.T, has_data)
        return has_data[self.rows]

    def read(self, cells: Array) -> Array:
        """The cells as a C-contiguous array; a shared input keeps a cell axis of one.

        The array is good only until this thread reads its next tile.
        """
        rows = self.rows[cells[:1] if self.shared else cells]
        if self.runs is not None:
            out = self._room(rows.size)
            if self.holes:
                out.fill(np.nan)
            if self.by_row:
                gather_rows(self.values, rows, self.runs, out)
            else:
                gather_columns(self.values.T, rows, self.runs, out)
            return out.reshape(rows.size, *self.shape)
        take = self.slot.take
        out = self.values[rows] if take is None else self.values[rows][:, take]
        if self.slot.raw:
            return np.ascontiguousarray(out)
        out = np.ascontiguousarray(out, np.float64)
        # NaN is replaced too: R writes a signalling one, which fmin and fmax do not skip.
        out[~np.isfinite(out)] = np.nan
        if take is not None and self.holes:
            out[:, take < 0] = np.nan
        return out

    def _room(self, cells: int) -> Array:
        """This thread's (cell, value) buffer. A new one for each tile could cost new pages."""
        room = getattr(self._of_thread, "room", None)
        if room is None or len(room) < cells:
            room = self._of_thread.room = _aligned_empty((cells, math.prod(self.shape)))
        return room[:cells]


def _aligned_empty(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> Array:
    """An array that starts on a cache line, so that wide loads and stores do not straddle two."""
    size = math.prod(shape)
    buffer = np.empty(size + 64, dtype)
    skip = -buffer.ctypes.data % 64 // buffer.itemsize
    return buffer[skip : skip + size].reshape(shape)


def _runs(take: Array) -> Array:
    """Stretches of consecutive positions, as (start in the source, start in the copy, length)."""
    to = np.flatnonzero(take >= 0)
    breaks = np.flatnonzero((np.diff(to, prepend=-2) != 1) | (np.diff(take[to], prepend=-2) != 1))
    return np.column_stack([take[to[breaks]], to[breaks], np.diff(breaks, append=to.size)])


@dataclass(frozen=True, eq=False)
class BlockTask:
    """What `apply_ufunc` calls on each block: see `map_cells`."""

    function: Callable[..., Any]
    slots: tuple[Slot, ...]
    results: tuple[Result, ...]
    skip_empty: str | None
    in_place: bool
    threads: int
    label: str

    @property
    def __name__(self) -> str:  # Dask names its tasks after this.
        return self.label

    def __call__(self, *arrays: Array) -> Any:
        owners = [slot for slot in self.slots for _ in range(slot.count)]
        pairs = list(zip(map(np.asarray, arrays), owners, strict=True))
        cell_shape = np.broadcast_shapes(*(a.shape[: a.ndim - slot.ndim] for a, slot in pairs))
        sources: dict[str, list[_Source]] = {slot.name: [] for slot in self.slots}
        for array, slot in pairs:
            sources[slot.name].append(_Source(array, slot, cell_shape))
        count = math.prod(cell_shape)
        outputs = {r.name: _aligned_empty((count, *r.shape), r.dtype) for r in self.results}
        wanted = np.ones(count, bool)
        if self.skip_empty is not None:
            wanted = np.logical_or.reduce([s.with_data() for s in sources[self.skip_empty]])
            for result in self.results:
                outputs[result.name][~wanted] = result.fill
        if wanted.any():
            self._run_tiles(sources, np.flatnonzero(wanted), outputs)
        shaped = tuple(outputs[r.name].reshape((*cell_shape, *r.shape)) for r in self.results)
        return shaped if len(shaped) > 1 else shaped[0]

    def _run_tiles(self, sources: dict[str, list[_Source]], cells: Array, outputs: Block) -> None:
        by_cell = {
            name: parts for name, parts in sources.items() if not all(part.shared for part in parts)
        }
        problems: set[str] = set()
        shared = {
            name: _read(parts, cells, problems)
            for name, parts in sources.items()
            if name not in by_cell
        }
        size = self._tile_size(by_cell, cells.size)
        tiles = [cells[first : first + size] for first in range(0, cells.size, size)]

        def run(tile: Array) -> None:
            block = shared | {name: _read(parts, tile, problems) for name, parts in by_cell.items()}
            self._run_tile(block, tile, outputs)

        if self.threads > 1 and len(tiles) > 1:
            pool = ThreadPoolExecutor(self.threads)
            try:
                list(pool.map(run, tiles))
            finally:  # On an error or an interrupt, do not sit out the remaining tiles.
                pool.shutdown(cancel_futures=True)
        else:
            for tile in tiles:
                run(tile)
        # In the caller's thread, so that a warning can point at the user's line.
        for problem in sorted(problems):
            warn(problem)

    def _tile_size(self, by_cell: dict[str, list[_Source]], cells: int) -> int:
        """How many cells fit the cache, and still leave each thread two tiles."""
        read = sum(math.prod(source.shape) for parts in by_cell.values() for source in parts)
        written = sum(math.prod(result.shape) for result in self.results)
        if self.in_place:
            written //= 4  # These go straight to the output, and are not read again.
        size = max(_TILE_BYTES // (8 * max(read + written, 1)), 1)
        if self.threads > 1:
            size = min(size, math.ceil(cells / (2 * self.threads)))
        if size > 32:
            size -= size % 32
        return size

    def _run_tile(self, block: Block, tile: Array, outputs: Block) -> None:
        unbroken = tile[-1] - tile[0] + 1 == tile.size
        where = slice(tile[0], tile[-1] + 1) if unbroken else tile
        if not self.in_place:
            computed = self.function(block)
        elif unbroken and all(out.dtype == np.float64 for out in outputs.values()):
            self.function(block, {name: out[where] for name, out in outputs.items()})
            return
        else:
            computed = {r.name: _aligned_empty((tile.size, *r.shape)) for r in self.results}
            self.function(block, computed)
        for name, out in outputs.items():
            out[where] = computed[name]


def _read(parts: list[_Source], cells: Array, problems: set[str]) -> Array:
    """One input's tile. What its screen finds is added to `problems`."""
    tile = _gathered(parts, cells)
    if screen := parts[0].slot.screen:
        problems.update(screen(tile))
    return tile


def _gathered(parts: list[_Source], cells: Array) -> Array:
    if not parts[0].slot.stacked:
        return parts[0].read(cells)
    arrays = [part.read(cells) for part in parts]
    if len(arrays) == 1:
        return arrays[0][:, None]
    cell_count, *core_shape = np.broadcast_shapes(*(array.shape for array in arrays))
    stacked = _aligned_empty((cell_count, len(arrays), *core_shape), np.result_type(*arrays))
    for index, array in enumerate(arrays):
        stacked[:, index] = array
    return stacked

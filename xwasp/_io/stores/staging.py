"""Pass an input that is chunked by time through a temporary file, so that it is never held whole.

A first pass reads each chunk once, and puts its pieces in the file. In a copy of the graph, each
block then joins its pieces from there. The result's own graph, and so its fingerprint, stay as they
are. A cluster needs none of this, since dask shuffles through the workers' disks.

The file has no name, so the system frees it when it is closed, or the process is killed.
"""

import pickle
import shutil
import tempfile
import threading
import uuid
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import IO, Any

import dask.array
import dask.config
import dask.threaded
import numpy as np
import xarray as xr
from dask.core import flatten
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef
from dask.utils import format_bytes

from xwasp._engine.cluster import cluster_client
from xwasp._engine.map_cells import thread_count
from xwasp._io.stores.fingerprint import fingerprint
from xwasp._io.stores.rechunks import Rechunk, costly_rechunks
from xwasp._io.stores.run_blocks import Progress, run_blocks, with_layer
from xwasp._io.stores.sources import Inputs
from xwasp._typing import Array
from xwasp._warnings import warn

_IN_THIS_PROCESS = (
    *(None, "threads", "threading", "sync", "synchronous", "single-threaded"),
    *(dask.threaded.get, dask.get),
)


class _NoRoomError(Exception):
    """The temporary file cannot be made, or cannot grow."""


class _PieceFile:
    """Pieces of arrays by their dask keys, in one file that all threads share."""

    def __init__(self) -> None:
        self.folder = Path(dask.config.get("temporary-directory", None) or tempfile.gettempdir())
        self._file: IO[bytes] | None = None
        self._offsets: dict[Hashable, int] = {}
        self._lock = threading.Lock()

    def __contains__(self, key: Hashable) -> bool:
        return key in self._offsets

    def make_room(self, nbytes: float) -> None:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            free_bytes = shutil.disk_usage(self.folder).free
            if self._file is None:
                self._file = tempfile.TemporaryFile(prefix="xwasp-", dir=self.folder)  # noqa: SIM115
        except OSError as error:
            raise _NoRoomError(error.strerror or error) from error
        if nbytes > free_bytes:
            raise _NoRoomError(f"{format_bytes(free_bytes)} free")

    def put(self, key: Hashable, piece: Any) -> None:
        assert self._file is not None
        with self._lock:
            try:
                offset = self._file.seek(0, 2)
                # A block may be any kind of array. Nothing but this process can reach the file.
                pickle.dump(piece, self._file, protocol=5)
                self._file.flush()
            except OSError as error:
                raise _NoRoomError(error.strerror or error) from error
            self._offsets[key] = offset

    def get(self, key: Hashable) -> Any:
        assert self._file is not None
        with self._lock:
            self._file.seek(self._offsets[key])
            return pickle.load(self._file)

    def close(self) -> None:
        """Free the disk. Tasks that an error or an interrupt left running then fail."""
        with self._lock, suppress(OSError):  # What a full disk refused is still in the buffer.
            if self._file is not None:
                self._file.close()


class _Stage:
    """A file for each step of a rechunk that has been staged."""

    def __init__(self) -> None:
        self._files: dict[str, _PieceFile] = {}
        self._readers: list[Inputs] = []  # The stamps under which the pieces were read.

    def close(self) -> None:
        while self._files:
            self._files.popitem()[1].close()

    def rewrite(
        self,
        graph: HighLevelGraph,
        keys: set[Any],
        steps: list[Rechunk],
        *,
        inputs: Inputs,
        title: str | None,
    ) -> HighLevelGraph:
        """Stage what `keys` need of these steps, and return a graph that reads it back."""
        for earlier in self._readers:  # Or old pieces would pass under the new stamps.
            earlier.check_unchanged()
        self._readers.append(inputs)
        needed = set(graph.cull(keys))
        for step in steps:
            blocks = [block for block in step.blocks if block in needed]
            file = self._files.setdefault(step.name, _PieceFile())
            try:
                _put_pieces(graph, step, blocks, file, inputs=inputs, title=title)
            except _NoRoomError as error:
                self._files.pop(step.name).close()
                warn(
                    f"Rechunking {format_bytes(step.nbytes)} needs a temporary file, which "
                    f"{file.folder} cannot take ({error}), so it is held in memory instead. Set "
                    "DASK_TEMPORARY_DIRECTORY, or dask's 'temporary-directory', to a folder with "
                    "room."
                )
                continue
            layer = {key: Task(key, partial(_join, file, step.tasks[key])) for key in blocks}
            graph = with_layer(graph, step.name, layer)
        return graph


_SHARED_STAGE: ContextVar[_Stage | None] = ContextVar("shared_stage", default=None)


@contextmanager
def staging_once() -> Iterator[None]:
    """Keep what is staged until the end, for several results of the same inputs."""
    with closing(_Stage()) as stage:
        token = _SHARED_STAGE.set(stage)
        try:
            yield
        finally:
            _SHARED_STAGE.reset(token)


@contextmanager
def staged(
    arrays: Sequence[dask.array.Array], *, inputs: Inputs, title: str | None
) -> Iterator[list[dask.array.Array]]:
    """The same arrays, to be computed inside the context. With a title, show progress."""
    graph = HighLevelGraph.merge(*(array.dask for array in arrays))
    steps = _steps_to_stage(graph)
    if not steps:
        yield list(arrays)
        return
    with ExitStack() as stack:
        stage = _SHARED_STAGE.get() or stack.enter_context(closing(_Stage()))
        keys = set(flatten([array.__dask_keys__() for array in arrays]))
        graph = stage.rewrite(graph, keys, steps, inputs=inputs, title=title)
        yield [dask.array.Array(graph, array.name, array.chunks, meta=array) for array in arrays]


@contextmanager
def staged_dataset(data: xr.Dataset, *, inputs: Inputs, title: str | None) -> Iterator[xr.Dataset]:
    """`staged`, for the lazy variables of a Dataset."""
    data = data.copy()
    lazy = [variable for variable in data.variables.values() if variable.chunks is not None]
    with staged([variable.data for variable in lazy], inputs=inputs, title=title) as arrays:
        for variable, array in zip(lazy, arrays, strict=True):
            variable.data = array
        yield data


def compute_staged(data: xr.Dataset) -> xr.Dataset:
    """``data.compute()``, for a small result of a large input."""
    lazy = [variable.data for variable in data.variables.values() if variable.chunks is not None]
    if not _steps_to_stage(HighLevelGraph.merge(*(array.dask for array in lazy))):
        return data.compute()
    _, inputs = fingerprint(data)
    with staged_dataset(data, inputs=inputs, title=None) as ready:
        return ready.compute()


def _steps_to_stage(graph: HighLevelGraph) -> list[Rechunk]:
    return costly_rechunks(graph) if _runs_in_this_process() else []


def _runs_in_this_process() -> bool:
    scheduler = dask.config.get("scheduler", None)
    is_local = scheduler in _IN_THIS_PROCESS or isinstance(scheduler, ThreadPoolExecutor)
    return is_local and cluster_client() is None


def _put_pieces(
    graph: HighLevelGraph,
    step: Rechunk,
    blocks: Sequence[Any],
    file: _PieceFile,
    *,
    inputs: Inputs,
    title: str | None,
) -> None:
    """Put in the file what it lacks of these blocks, with one task for each chunk."""
    lacking = [block for block in blocks if not all(p in file for p in step.pieces_of(block))]
    if not lacking:
        return
    file.make_room(step.nbytes * len(lacking) / len(step.blocks))
    pieces_by_chunk: dict[Any, list[Hashable]] = defaultdict(list)
    for block in lacking:
        for piece in step.pieces_of(block):
            pieces_by_chunk[step.chunk_of(piece)].append(piece)

    name = f"stage-{uuid.uuid4().hex}"
    layer = {}
    for index, chunk in enumerate(sorted(pieces_by_chunk)):
        cuts = {piece: step.tasks.get(piece) for piece in pieces_by_chunk[chunk]}
        layer[name, index] = Task((name, index), partial(_cut, file, chunk, cuts), TaskRef(chunk))
    graph = with_layer(graph, name, layer, needs=[step.source])
    tasks = dask.array.Array(graph, name, ((1,) * len(layer),), meta=np.empty(0, bool))
    # A file that was replaced since it was opened would open again with other values.
    with nullcontext() if inputs.doubts else _few_open_files():
        run_blocks(tasks, Progress(title and f"{title}, rechunking", done=0, total=len(layer)))


def _few_open_files() -> Any:
    """Have xarray close the files that it has read, since NetCDF caches tens of MB for each."""
    most_files = min(2 * thread_count(), xr.get_options()["file_cache_maxsize"])
    return xr.set_options(file_cache_maxsize=most_files)


def _cut(file: _PieceFile, chunk: Hashable, cuts: dict[Hashable, Any], values: Any) -> Array:
    for piece, cut in cuts.items():
        file.put(piece, values if cut is None else cut({chunk: values}))
    return np.ones(1, bool)


def _join(file: _PieceFile, join: Any) -> Any:
    return join({piece: file.get(piece) for piece in join.dependencies})

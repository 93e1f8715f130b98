"""Write a Dataset to zarr, one dask block to one chunk file, skipping the chunks already there.

Every chunk is written, even if it holds only NaN. A chunk's file is thus the proof that its block
is done, and a file that is missing from a finished store is damage, not sea.
"""

import math
import re
import uuid
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import dask.array
import numcodecs
import numpy as np
import xarray as xr
import zarr
import zarr.codecs
from dask.highlevelgraph import HighLevelGraph

from xwasp._io.stores.ledger import (
    GROUP,
    METADATA,
    UNFINISHED,
    Ledger,
    read_attrs,
    refuse_strangers,
    write_attrs,
)
from xwasp._io.stores.location import PARTIAL, Location
from xwasp._io.stores.run_blocks import Progress, run_blocks
from xwasp._typing import Array

# Unlike Blosc, this notices a chunk that is cut short or altered.
_ZSTD: dict[str, Any] = {"level": 1, "checksum": True}
_LARGEST_CHUNK = 32 << 20  # For variables in memory; lazy ones keep their blocks.
_WARNING = {UNFINISHED: "Blocks that are not yet written read as missing values."}


def in_regular_blocks(data: xr.Dataset) -> xr.Dataset:
    """Lazy numbers in blocks of one shape, as zarr needs; the rest in memory."""
    data = data.copy()
    for name, variable in data.variables.items():
        if name in data.xindexes:
            continue
        if variable.dtype.kind not in "fiub" or not variable.size:
            variable.load()  # Xarray has to see dates and text whole to encode them.
        elif variable.chunks is not None:
            variable.data = variable.data.rechunk(variable.data.chunksize)
    return data


def write_zarr(data: xr.Dataset, store: Location, ledger: Ledger, title: str | None) -> None:
    """Carry a write on from the ledger's state, showing progress if there is a title.

    `data` comes from `in_regular_blocks`.
    """
    lazy = {str(name): v.data for name, v in data.variables.items() if v.chunks is not None}
    sound = None if ledger.state == "started" else _sound_chunks(store, ledger, set(lazy))
    if sound is None:
        ledger, sound = _lay_out(data, store, replace(ledger, state="started")), set()
    arrays = open_arrays(store)
    chunks = [chunk for name, blocks in lazy.items() for chunk in _chunks(arrays[name], blocks)]
    wanted = [chunk for chunk in chunks if chunk.key not in sound]
    counter = Progress(title, len(chunks) - len(wanted), len(chunks))
    if wanted:
        if ledger.state == "finished":  # It has lost chunks since.
            replace(ledger, state="laid out").write(store)
            (store / ".zmetadata").remove()
            write_attrs(store, read_attrs(store) | _WARNING, ledger.zarr_format)
        write = partial(_write_chunk, store, ledger.fingerprint)
        tasks = [(partial(write, chunk), chunk.block) for chunk in wanted]
        run_blocks(_as_array("write", tasks, list(lazy.values())), counter)
    _finish(store, ledger)


def open_arrays(store: Location) -> dict[str, Any]:
    """The zarr arrays of a store, from their own metadata and not a consolidated copy."""
    group = zarr.open_group(store.zarr_store(read_only=True), mode="r", use_consolidated=False)
    return dict(group.arrays())


def chunk_keys(array: Any) -> dict[tuple[int, ...], str]:
    """The path in its store of each chunk of a zarr array, by position."""
    shape = array.shards or array.chunks
    grid = [
        math.ceil(size / max(length, 1)) for size, length in zip(array.shape, shape, strict=True)
    ]
    return {at: f"{array.path}/{array.metadata.encode_chunk_key(at)}" for at in np.ndindex(*grid)}


def stored_bytes(files: dict[str, dict[str, Any]], names: Iterable[str]) -> dict[str, int]:
    """The total size of the chunks of each variable."""
    sizes = dict.fromkeys(names, 0)
    for path, details in files.items():
        name, _, inside = path.partition("/")
        if name in sizes and re.fullmatch(r"c?[\d./]*", inside):
            sizes[name] += details["size"]
    return sizes


@dataclass(frozen=True)
class _Chunk:
    key: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    block: tuple[Any, ...]  # The dask key of its values.


def _sound_chunks(store: Location, ledger: Ledger, lazy: set[str]) -> set[str] | None:
    """The chunks that need not be written again; None if the store must be laid out afresh."""
    files = store.files()
    try:
        arrays = open_arrays(store)
    except (ValueError, FileNotFoundError):
        return None
    keys = {name: set(chunk_keys(array).values()) for name, array in arrays.items()}
    sound = set().union(*keys.values()) & set(files)
    as_written = ledger.state == "finished" and stored_bytes(files, ledger.sizes) == ledger.sizes
    if not as_written and (ledger.state == "finished" or not store.is_object_store):
        sound -= _unreadable(store, sorted(sound))
    whole = all(name in keys and (name in lazy or keys[name] <= sound) for name in ledger.sizes)
    return sound if whole else None


def _chunks(array: Any, blocks: dask.array.Array) -> list[_Chunk]:
    dtype = np.dtype(array.dtype).newbyteorder("<")
    return [
        _Chunk(key, array.chunks, dtype, (blocks.name, *at))
        for at, key in chunk_keys(array).items()
    ]


def _lay_out(data: xr.Dataset, store: Location, ledger: Ledger) -> Ledger:
    """Clear the store, and write all but the lazy variables' chunks."""
    refuse_strangers(store)
    names = [str(name) for name in data.variables]
    # Until they are gone, the old variables must stay on record as ours.
    old = dict.fromkeys([name for name in store.children() if name != GROUP], 0)
    replace(ledger, sizes=old | dict.fromkeys(names, 0)).write(store)
    for name in sorted(old, key=lambda name: name not in METADATA):
        (store / name).remove()
    template = data.copy().assign_attrs(_WARNING)
    compressor = (numcodecs.Zstd if ledger.zarr_format == 2 else zarr.codecs.ZstdCodec)(**_ZSTD)
    encoding: dict[str, Any] = {}
    for key, variable in template.variables.items():
        shape = tuple(max(size, 1) for size in variable.shape)
        if variable.chunks is not None:
            shape = variable.data.chunksize
            little = variable.dtype.newbyteorder("<")
            variable.data = dask.array.empty(variable.shape, dtype=little, chunks=shape)
        elif variable.nbytes > _LARGEST_CHUNK and variable.dtype.kind in "fiub":
            shape = dask.array.empty_like(variable.data, chunks=f"{_LARGEST_CHUNK}B").chunksize
        encoding[str(key)] = {"compressors": (compressor,)} | ({"chunks": shape} if shape else {})
    write_attrs(store, _WARNING, ledger.zarr_format)
    with _quiet_zarr():
        template.to_zarr(
            store.zarr_store(read_only=False),
            mode="a",
            compute=False,
            consolidated=False,
            encoding=encoding,
            write_empty_chunks=True,
            zarr_format=ledger.zarr_format,  # type: ignore[call-overload]
        )
    ledger = replace(ledger, state="laid out", sizes=dict.fromkeys(names, 0))
    ledger.write(store)
    return ledger


def _finish(store: Location, ledger: Ledger) -> None:
    files = store.files()
    for name in files:
        if name.endswith(PARTIAL):
            (store / name).remove()
    attrs = {name: value for name, value in read_attrs(store).items() if name != UNFINISHED}
    write_attrs(store, attrs, ledger.zarr_format)
    replace(ledger, state="finished", sizes=stored_bytes(files, ledger.sizes)).write(store)
    with _quiet_zarr():
        zarr.consolidate_metadata(store.zarr_store(read_only=False))


@contextmanager
def _quiet_zarr() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        yield


def _as_array(label: str, tasks: list[Any], inputs: list[Any]) -> dask.array.Array:
    """Tasks that each give one flag, as the blocks of an array, which dask fuses and culls."""
    name = f"{label}-{uuid.uuid4().hex}"
    layer = {(name, index): task for index, task in enumerate(tasks)}
    graph = HighLevelGraph.from_collections(name, layer, dependencies=inputs)  # type: ignore[arg-type]
    return dask.array.Array(graph, name, ((1,) * len(tasks),), meta=np.empty(0, bool))


def _unreadable(store: Location, keys: list[str]) -> set[str]:
    """Chunks that a power cut or a dropped connection left incomplete."""
    if not keys:
        return set()
    failed = _as_array("verify", [(partial(_fails_to_decode, store / key),) for key in keys], [])
    return {key for key, bad in zip(keys, failed.compute(), strict=True) if bad}


def _fails_to_decode(file: Location) -> Array:
    content = file.fs.cat_file(file.path)
    try:
        return np.array([not (content and len(numcodecs.Zstd().decode(content)))])
    except (RuntimeError, ValueError):
        return np.array([True])


def _write_chunk(store: Location, fingerprint: str, chunk: _Chunk, block: Any) -> Array:
    content = _encode(np.asarray(block), chunk.shape, chunk.dtype)
    # The tasks of a failed run go on for a while, and the store may have been taken over since.
    ledger = Ledger.read(store)
    if ledger is None or ledger.fingerprint != fingerprint:
        raise FileNotFoundError(
            f"This task does not find its run's store at {store}. Either another run has taken "
            "it over, or the workers do not share this file system."
        )
    (store / chunk.key).write(content)
    return np.ones(1, bool)


def _encode(block: Array, shape: tuple[int, ...], dtype: np.dtype[Any]) -> bytes:
    """A chunk's file, which is the same in both zarr formats."""
    if dtype.kind == "f" and _all_missing(block):
        return _missing_chunk(shape, dtype)
    values = np.empty(shape, dtype) if block.shape == shape else np.zeros(shape, dtype)
    inside = values[tuple(map(slice, block.shape))] if shape else values
    if block.ndim > 2 and not block.flags.c_contiguous and block.size > 1 << 16:
        # Results lie cell by cell. Turning them a slab at a time stays in cache: 3 times faster.
        slowest = int(np.argmax(np.abs(block.strides)))
        for first in range(0, block.shape[slowest], 4):
            slab = (*[slice(None)] * slowest, slice(first, first + 4))
            inside[slab] = block[slab]
    else:
        inside[...] = block
    return numcodecs.Zstd(**_ZSTD).encode(values.reshape(-1))


def _all_missing(block: Array) -> bool:
    sample = block[(slice(None, None, 4),) * block.ndim]
    return bool(np.isnan(sample).all() and np.isnan(block).all())


@lru_cache(maxsize=64)
def _missing_chunk(shape: tuple[int, ...], dtype: np.dtype[Any]) -> bytes:
    return numcodecs.Zstd(**_ZSTD).encode(np.full(math.prod(shape), np.nan, dtype))

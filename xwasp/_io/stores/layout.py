"""Have zarr encode a Dataset's metadata and chunks, in memory.

Xwasp then only moves whole files, so it decides in which order they appear and who may write them.
"""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import dask.array
import numcodecs
import numpy as np
import xarray as xr
import zarr
import zarr.codecs
from zarr.buffer import default_buffer_prototype
from zarr.storage import MemoryStore

from xwasp._io.stores.ledger import ARRAY_METADATA, ROOT_METADATA, UNFINISHED
from xwasp._typing import Array

Files = dict[str, bytes]  # Contents by path.

# Unlike Blosc, this notices a chunk that is cut short or altered.
_ZSTD: dict[str, Any] = {"level": 1, "checksum": True}
_LARGEST_CHUNK = 32 << 20  # For variables in memory; lazy ones keep their blocks.
_NUMBERS = "fiub"
_UNFINISHED_NOTE = "Blocks that are not yet written read as missing values, or as 0 in integers."


def in_regular_blocks(data: xr.Dataset) -> xr.Dataset:
    """Lazy numbers in blocks of one shape, as zarr needs; the rest in memory."""
    data = data.copy()
    for name, variable in data.variables.items():
        if name in data.xindexes:
            continue
        if variable.dtype.kind not in _NUMBERS or not variable.size:
            variable.load()  # Xarray has to see dates and text whole to encode them.
        elif variable.chunks is not None:
            variable.data = variable.data.rechunk(variable.data.chunksize)
    return data


@dataclass(frozen=True)
class ChunkCodec:
    """Turns the blocks of one variable into the files of its chunks. It travels to workers."""

    metadata: tuple[tuple[str, bytes], ...]  # The array's own files.
    zarr_format: int

    def keys(self, name: str) -> dict[tuple[int, ...], str]:
        """The path in the store of each chunk, by position."""
        return chunk_keys(self._array({}), name)

    def encode(self, block: Array) -> bytes:
        if block.dtype.kind == "f" and _all_missing(block):
            return _missing_chunk(self, block.shape)
        return self.encode_values(_in_c_order(block))

    def encode_values(self, values: Array) -> bytes:
        # All chunks of an array are encoded alike, so each can pass for the first.
        buffers: dict[str, Any] = {}
        array = zarr.from_array(
            MemoryStore(buffers),
            data=self._array({}),
            write_data=False,
            config={"write_empty_chunks": True, "order": "C"},
        )
        array[tuple(slice(size) for size in values.shape)] = values
        return buffers[_first_key(array)].to_bytes()

    def can_decode(self, content: bytes) -> bool:
        buffers: dict[str, Any] = {}
        array = self._array(buffers)
        buffers[_first_key(array)] = _buffer(content)
        try:
            array[tuple(slice(size) for size in array.chunks)]
        except (RuntimeError, ValueError):
            return False
        return True

    def _array(self, buffers: dict[str, Any]) -> Any:
        buffers.update({name: _buffer(content) for name, content in self.metadata})
        zarr_format: Any = self.zarr_format
        return zarr.open_array(MemoryStore(buffers), mode="r+", zarr_format=zarr_format)


@dataclass(frozen=True)
class Layout:
    """Everything in a store but the chunks of its lazy variables."""

    zarr_format: int
    variables: list[str]
    lazy: dict[str, dask.array.Array]
    files: Files  # The variables' metadata, and the chunks of those in memory.
    unfinished_root: Files
    finished_root: Files  # With the consolidated metadata.

    @classmethod
    def of(cls, data: xr.Dataset, zarr_format: int) -> "Layout":
        data = in_regular_blocks(data)
        data.attrs.pop(UNFINISHED, None)
        buffers: dict[str, Any] = {}
        store = MemoryStore(buffers)
        # One order for all runs, since a resumed run keeps the chunks of an earlier one.
        with warnings.catch_warnings(), zarr.config.set({"array.order": "C"}):
            warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
            _template(data, zarr_format).to_zarr(
                store,
                mode="w",
                compute=False,
                consolidated=True,
                write_empty_chunks=True,
                zarr_format=zarr_format,  # type: ignore[call-overload]
            )
        attrs = zarr.open_group(store, mode="r").attrs.asdict()
        files = {path: buffers.pop(path).to_bytes() for path in sorted(buffers)}
        root = {path: files.pop(path) for path in ROOT_METADATA if path in files}
        return cls(
            zarr_format=zarr_format,
            variables=[str(name) for name in data.variables],
            lazy={str(name): v.data for name, v in data.variables.items() if v.chunks is not None},
            files=files,
            unfinished_root=group_files(attrs | {UNFINISHED: _UNFINISHED_NOTE}, zarr_format),
            finished_root=root,
        )

    def codec(self, name: str) -> ChunkCodec:
        paths = {file: f"{name}/{file}" for file in ARRAY_METADATA}
        metadata = [(file, self.files[path]) for file, path in paths.items() if path in self.files]
        return ChunkCodec(tuple(metadata), self.zarr_format)


def group_files(attrs: Mapping[str, Any], zarr_format: Any) -> Files:
    """The metadata of a group that has these attributes."""
    buffers: dict[str, Any] = {}
    zarr.create_group(MemoryStore(buffers), zarr_format=zarr_format, attributes=dict(attrs))
    return {path: buffers[path].to_bytes() for path in sorted(buffers)}


def chunk_keys(array: Any, name: str) -> dict[tuple[int, ...], str]:
    """The path in its store of each chunk of a zarr array, by position."""
    lengths = array.shards or array.chunks
    grid = [math.ceil(size / max(n, 1)) for size, n in zip(array.shape, lengths, strict=True)]
    return {at: f"{name}/{array.metadata.encode_chunk_key(at)}" for at in np.ndindex(*grid)}


def _template(data: xr.Dataset, zarr_format: int) -> xr.Dataset:
    """The Dataset with its encodings set, and empty arrays in place of the lazy ones."""
    template = data.copy()
    compressor = (numcodecs.Zstd if zarr_format == 2 else zarr.codecs.ZstdCodec)(**_ZSTD)
    for variable in template.variables.values():
        chunks = tuple(max(size, 1) for size in variable.shape)
        if variable.chunks is not None:
            chunks = variable.data.chunksize
            little_endian = variable.dtype.newbyteorder("<")
            variable.data = dask.array.empty(variable.shape, dtype=little_endian, chunks=chunks)
        elif variable.nbytes > _LARGEST_CHUNK and variable.dtype.kind in _NUMBERS:
            chunks = dask.array.empty_like(variable.data, chunks=f"{_LARGEST_CHUNK}B").chunksize
        variable.encoding["compressors"] = (compressor,)
        if chunks:
            variable.encoding["chunks"] = chunks
    return template


def _buffer(content: bytes) -> Any:
    return default_buffer_prototype().buffer.from_bytes(content)


def _first_key(array: Any) -> str:
    return array.metadata.encode_chunk_key((0,) * array.ndim)


def _in_c_order(block: Array) -> Array:
    """Zarr would make this copy too, but on the one thread that all tasks share."""
    values = block.astype(block.dtype.newbyteorder("<"), copy=False)
    if values.flags.c_contiguous or values.ndim < 3:
        return np.asarray(values, order="C")
    # Results lie cell by cell. Turning them a slab at a time stays in cache: 3 times faster.
    turned = np.empty(values.shape, values.dtype)
    slowest = int(np.argmax(np.abs(values.strides)))
    for first in range(0, values.shape[slowest], 4):
        slab = (*[slice(None)] * slowest, slice(first, first + 4))
        turned[slab] = values[slab]
    return turned


def _all_missing(block: Array) -> bool:
    sample = block[(slice(None, None, 4),) * block.ndim]
    return bool(np.isnan(sample).all() and np.isnan(block).all())


@lru_cache(maxsize=64)
def _missing_chunk(codec: ChunkCodec, shape: tuple[int, ...]) -> bytes:
    """A block of sea, which is compressed only once."""
    return codec.encode_values(np.full(shape, np.nan, np.float32))

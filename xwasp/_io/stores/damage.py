"""Open a zarr store that xwasp wrote, so that damage is an error and never a NaN.

Every file is asked for by name, so a store opens from a server that cannot list it.
"""

import asyncio
import json
import re
from collections.abc import AsyncIterator, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NoReturn

import zarr
import zarr.abc.store
from zarr.storage import MemoryStore

from xwasp._checks import listed
from xwasp._io.stores.layout import Files, chunk_keys
from xwasp._io.stores.ledger import UNFINISHED, Ledger, Seal, array_names, format_of, read_attrs
from xwasp._io.stores.location import Listing, Location

# Codecs that only unpack numbers and text. Numcodecs has others, such as "pickle", that run code.
_SAFE_CODECS = frozenset(
    "blosc bytes bz2 crc32c gzip lz4 lzma sharding_indexed shuffle transpose vlen-bytes "  # noqa: SIM905
    "vlen-utf8 zlib zstd".split()
)
_GROUP_FILES = {2: (".zgroup", ".zattrs"), 3: ("zarr.json",)}
_ARRAY_FILES = {2: (".zarray", ".zattrs"), 3: ("zarr.json",)}


class CheckedStore(zarr.abc.store.Store):
    """A store as it was when opened. A chunk that has gone or changed since is an error."""

    supports_writes = False
    supports_partial_writes = False
    supports_deletes = False
    supports_listing = True

    def __init__(self, location: Location, metadata: Files) -> None:
        super().__init__(read_only=True)
        self.location = location
        self.metadata = metadata
        # Each chunk's seal, or else its size, or else None.
        self.chunks: dict[str, Seal | int | None] = {}

    def __eq__(self, other: object) -> bool:
        return self is other

    def __repr__(self) -> str:
        return str(self.location)

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        if key in self.chunks:
            content = await asyncio.to_thread(self._read_chunk, key)
        elif key in self.metadata:
            content = self.metadata[key]
        else:
            return None
        file = MemoryStore({key: prototype.buffer.from_bytes(content)})
        return await file.get(key, prototype, byte_range)

    def _read_chunk(self, key: str) -> bytes:
        content = (self.location / key).read()
        if content is None or self.chunks[key] not in (Seal.of(content), len(content), None):
            raise ValueError(
                f"{self.location} was replaced or damaged after it was opened, or is an incomplete "
                f"copy: its chunk {key} is missing or has changed. Load it again."
            )
        return content

    async def get_partial_values(self, prototype: Any, key_ranges: Iterable[Any]) -> Any:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    async def exists(self, key: str) -> bool:
        return key in self.metadata or key in self.chunks

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for key in (*self.metadata, *self.chunks):
            if key.startswith(prefix):
                yield key

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        folder = f"{prefix.rstrip('/')}/".lstrip("/")
        inside = [key.removeprefix(folder) async for key in self.list_prefix(folder)]
        for name in dict.fromkeys(path.partition("/")[0] for path in inside):
            yield name

    async def set(self, *_: Any, **__: Any) -> NoReturn:
        raise PermissionError(f"{self.location} is open for reading only.")

    delete = set
    set_partial_values = set


def checked_store(store: Location, ledger: Ledger | None) -> CheckedStore:
    """The store for xarray to open. If it can be listed, lost chunks are reported at once."""
    if (ledger and not ledger.finished) or UNFINISHED in read_attrs(store):
        raise ValueError(
            f"{store} is unfinished: the run that writes it has stopped or is still going. "
            "Run it again to finish it."
        )
    zarr_format = format_of(store)
    if zarr_format is None:
        raise damaged(store, "its metadata cannot be read")
    files = _listing(store)
    names = array_names(files) if files else consolidated_variables(store)
    if ledger:
        names.update(ledger.variables)
    checked = CheckedStore(store, _read_metadata(store, sorted(names), zarr_format))
    arrays = _open_arrays(checked)
    if ledger and (lost := sorted(set(ledger.variables) - set(arrays))):
        raise damaged(store, f"it is missing {listed(lost)}")

    keys = [key for name, array in arrays.items() for key in chunk_keys(array, name).values()]
    checked.chunks = dict.fromkeys(keys)
    if files:
        _check_listing(store, ledger, files, keys)
        checked.chunks |= {key: files[key]["size"] for key in keys}
    if ledger:
        checked.chunks |= ledger.seals
    return checked


def damaged(store: Any, what: str) -> ValueError:
    """The error for a store that is ours but not whole."""
    return ValueError(f"{store} is damaged: {what}. Copy or write it again.")


def _listing(store: Location) -> Listing:
    """The store's files; none if it cannot be listed."""
    if store.is_web:
        return {}
    try:
        return store.files()
    except (PermissionError, NotImplementedError):
        return {}


def consolidated_variables(store: Location) -> set[str]:
    """The variables that a store's consolidated metadata name, in either format."""
    format_2 = (store / ".zmetadata").read_json() or {}
    format_3 = ((store / "zarr.json").read_json() or {}).get("consolidated_metadata") or {}
    return array_names(format_2.get("metadata", ())) | set(format_3.get("metadata", ()))


def _read_metadata(store: Location, names: list[str], zarr_format: int) -> Files:
    """The metadata of the root and of each variable, from their own files."""
    paths = [*_GROUP_FILES[zarr_format]]
    paths += [f"{name}/{file}" for name in names for file in _ARRAY_FILES[zarr_format]]
    with ThreadPoolExecutor(16) as pool:
        contents = pool.map(lambda path: (store / path).probe(), paths)
    return {path: content for path, content in zip(paths, contents, strict=True) if content}


def _open_arrays(store: CheckedStore) -> dict[str, Any]:
    try:
        arrays = dict(zarr.open_group(store, mode="r", use_consolidated=False).arrays())
    except (ValueError, TypeError, KeyError, FileNotFoundError) as error:
        raise damaged(store, f"its metadata cannot be read ({error})") from error
    for name, array in arrays.items():
        _check_codecs(store.location, name, array.metadata.to_dict())
    return arrays


def _check_listing(store: Location, ledger: Ledger | None, files: Listing, keys: list[str]) -> None:
    if lost := [key for key in keys if key not in files]:
        hint = "" if ledger else "; if it is a copy by to_zarr, that needs write_empty_chunks=True"
        raise damaged(store, f"it is missing {len(lost)} of its chunks, such as {lost[0]}{hint}")
    if ledger and (resized := ledger.resized_variables(files)):
        raise damaged(store, f"a chunk of {resized[0]!r} is truncated or altered")


def _check_codecs(store: Location, name: str, metadata: dict[str, Any]) -> None:
    used = [metadata.get(key) for key in ("compressor", "filters", "codecs")]
    text = json.dumps(used, default=lambda codec: getattr(codec, "get_config", codec.__repr__)())
    for codec in re.findall(r'"(?:id|name)": "([^"]*)"', text):
        if codec.removeprefix("numcodecs.") not in _SAFE_CODECS:
            raise ValueError(
                f"{store} encodes {name!r} with the codec {codec!r}, which xwasp never writes and "
                "which might run code, so it is not opened."
            )

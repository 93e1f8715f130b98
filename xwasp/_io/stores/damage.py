"""Open a zarr store that xwasp wrote, so that damage is an error and never a NaN."""

import json
import re
from typing import Any

import zarr.storage

from xwasp._checks import listed
from xwasp._io.stores.chunk_writer import chunk_keys, open_arrays, stored_bytes
from xwasp._io.stores.ledger import UNFINISHED, Ledger, read_attrs
from xwasp._io.stores.location import Location

# Codecs that only unpack numbers and text. Numcodecs has others, such as "pickle", that run code.
_SAFE_CODECS = frozenset(
    "blosc bytes bz2 crc32c gzip lz4 lzma sharding_indexed shuffle transpose vlen-bytes "  # noqa: SIM905
    "vlen-utf8 zlib zstd".split()
)


class _CheckedStore(zarr.storage.WrapperStore):  # type: ignore[type-arg]
    """Notices a chunk that has gone or changed since the store was opened."""

    def __init__(self, store: Any, name: str = "", sizes: dict[str, int] | None = None) -> None:
        super().__init__(store)
        self._name, self._sizes = name, sizes or {}

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        content = await self._store.get(key, prototype, byte_range)
        whole = byte_range is None and key in self._sizes
        if whole and (content is None or len(content) != self._sizes[key]):
            raise ValueError(
                f"{self._name} was replaced or damaged after it was opened: its chunk {key} is "
                "missing or has changed. Load it again."
            )
        return content


def checked_store(store: Location, ledger: Ledger | None) -> Any:
    """The store for xarray to open, once its listing shows that it is whole."""
    if (ledger and ledger.state != "finished") or UNFINISHED in read_attrs(store):
        raise ValueError(
            f"{store} is unfinished: the run that writes it has stopped or is still going. "
            "Run it again to finish it."
        )
    files = store.files()
    try:
        arrays = open_arrays(store)
    except (ValueError, TypeError, KeyError, FileNotFoundError) as error:
        raise damaged(store, f"its metadata cannot be read ({error})") from error
    for name, array in arrays.items():
        _check_codecs(store, name, array.metadata.to_dict())
    if ledger and (lost := sorted(set(ledger.sizes) - set(arrays))):
        raise damaged(store, f"it is missing {listed(lost)}")
    keys = [key for array in arrays.values() for key in chunk_keys(array).values()]
    if lost := [key for key in keys if key not in files]:
        hint = "" if ledger else "; if it is a copy by to_zarr, that needs write_empty_chunks=True"
        raise damaged(store, f"it is missing {len(lost)} of its chunks, such as {lost[0]}{hint}")
    for name, size in stored_bytes(files, ledger.sizes if ledger else ()).items():
        if ledger and size != ledger.sizes[name]:
            found = f"{name!r} has {size} bytes where {ledger.sizes[name]} were written"
            raise damaged(store, f"{found}, so a chunk is truncated or altered")
    sizes = {key: files[key]["size"] for key in keys}
    return _CheckedStore(store.zarr_store(read_only=True), str(store), sizes)


def damaged(store: Any, what: str) -> ValueError:
    """The error for a store that is ours but not whole."""
    return ValueError(f"{store} is damaged: {what}. Copy or write it again.")


def _check_codecs(store: Location, name: str, metadata: dict[str, Any]) -> None:
    used = [metadata.get(key) for key in ("compressor", "filters", "codecs")]
    text = json.dumps(used, default=lambda codec: getattr(codec, "get_config", codec.__repr__)())
    for codec in re.findall(r'"(?:id|name)": "([^"]*)"', text):
        if codec.removeprefix("numcodecs.") not in _SAFE_CODECS:
            raise ValueError(
                f"{store} encodes {name!r} with the codec {codec!r}, which xwasp never writes and "
                "which might run code, so it is not opened."
            )

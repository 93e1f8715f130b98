"""Open, identify and save whole Datasets: NetCDF or zarr, at a path or a URL."""

import tempfile
import uuid
import warnings
from contextlib import nullcontext
from pathlib import Path
from typing import Any, Literal

import dask.base
import dask.multiprocessing
import xarray as xr

from xwasp._io.stores.chunk_writer import in_regular_blocks, write_zarr
from xwasp._io.stores.damage import checked_store
from xwasp._io.stores.encoding import from_portable, to_portable
from xwasp._io.stores.ledger import GROUP, UNFINISHED, Ledger, read_attrs, refuse_strangers
from xwasp._io.stores.location import Location, StorageOptions, Store
from xwasp._io.stores.run_blocks import cluster_client
from xwasp._io.stores.swap import readable, replacing
from xwasp._labels.attributes import SETTINGS

Content = Literal["nothing", "fit", "result", "unfinished", "foreign"]

STATE = "xwasp_state"
FIT_ATTRS = frozenset({"format_version", SETTINGS, STATE})


def is_netcdf(store: Store | Location) -> bool:
    """Whether the name asks for NetCDF; anything else is zarr."""
    name = store.name if isinstance(store, Location) else str(getattr(store, "root", store))
    return name.lower().endswith((".nc", ".nc4", ".cdf", ".netcdf"))


def identify(store: Store, storage_options: StorageOptions = None) -> Content:
    """What is at a path or URL, going by its metadata alone.

    An empty folder is "nothing". "result" and "unfinished" come from `xwasp.write`. A "fit" comes
    from `Fit.save`, and may yet prove damaged when it is loaded. All else is "foreign".
    """
    return content_of(Location.of(store, storage_options))


def content_of(store: Location) -> Content:
    """`identify`, for a store that has been located."""
    store = readable(store)
    if not store.is_file():
        if ledger := Ledger.read(store):
            finished: Content = "result" if ledger.state == "finished" else "unfinished"
            return "fit" if ledger.kind == "fit" else finished
        if set(store.children()) <= {GROUP}:  # Or a write that died before its first note.
            return "nothing"
    return "fit" if set(root_attrs(store)) >= FIT_ATTRS else "foreign"


def root_attrs(store: Location) -> dict[str, Any]:
    """The global attributes of a NetCDF file or a zarr store; none if it is neither."""
    if not store.is_file():
        return read_attrs(store)
    try:
        with _open_netcdf(store, decode_cf=False) as data:
            return data.attrs
    except ValueError:
        return {}


def open_store(store: Store, storage_options: StorageOptions = None) -> xr.Dataset:
    """Open a NetCDF file or a zarr store lazily; one that xwasp wrote is checked to be whole."""
    return open_location(readable(Location.of(store, storage_options)))


def open_location(store: Location) -> xr.Dataset:
    """`open_store`, for a store that has been located."""
    # A variable that is measured in days is a number, unless it was written as a duration.
    durations = xr.coders.CFTimedeltaCoder(decode_via_units=False)
    if store.is_file():
        data = _open_netcdf(store, decode_timedelta=durations)
        return from_portable(data) if set(data.attrs) >= FIT_ATTRS else data
    ledger, attrs = Ledger.read(store), read_attrs(store)
    if ledger or UNFINISHED in attrs or set(attrs) >= FIT_ATTRS:
        checked = checked_store(store, ledger)
        return from_portable(_open_zarr(store, checked, False, durations))
    if not (attrs or store.exists()):
        raise FileNotFoundError(f"{store} does not exist.")
    return _open_zarr(store, store.zarr_store(read_only=True), None, durations)


def _open_zarr(
    store: Location, source: Any, consolidated: bool | None, durations: Any
) -> xr.Dataset:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Failed to open Zarr store with consolidated")
            return xr.open_zarr(source, consolidated=consolidated, decode_timedelta=durations)
    except (ValueError, KeyError, RuntimeError, FileNotFoundError) as error:
        raise _unreadable(store, error) from error


def _open_netcdf(store: Location, **options: Any) -> xr.Dataset:
    if store.is_local:
        try:
            return xr.open_dataset(store.path, engine="netcdf4", chunks={}, **options)
        except PermissionError:
            raise
        except (ValueError, OSError, KeyError, RuntimeError) as error:
            raise _unreadable(store, error) from error
    # The NetCDF library reads only local files, which workers elsewhere could not see.
    with tempfile.TemporaryDirectory() as folder:
        copy = Location.of(folder) / "copy.nc"
        store.fs.get_file(store.path, copy.path)
        try:
            return xr.load_dataset(copy.path, engine="netcdf4", **options).chunk("auto")
        except (ValueError, OSError, KeyError, RuntimeError) as error:
            raise _unreadable(store, error) from error


def _unreadable(store: Location, error: Exception) -> ValueError:
    return ValueError(
        f"{store} is not a readable NetCDF file or zarr store: it is something else, or it is "
        f"truncated or damaged ({error})."
    )


def save_fit(
    data: xr.Dataset, store: Location, *, overwrite: bool, zarr_format: int | None, progress: bool
) -> None:
    """Write a fit's Dataset. A fit that is there already stays readable until this one is whole."""
    found = content_of(store)
    if found not in ("nothing", "fit"):
        raise FileExistsError(
            f"{store} exists and is not a saved xwasp fit, so it is never overwritten. Choose "
            "another name, or remove it yourself."
        )
    if found == "fit" and not overwrite:
        raise FileExistsError(f"{store} exists; pass overwrite=True to replace it.")
    old = readable(store)
    if found == "fit" and old.is_file() != is_netcdf(store):
        raise FileExistsError(f"{store} holds a fit in a format that its name does not stand for.")
    if is_netcdf(store):
        _save_netcdf(to_portable(data), store)
        return
    if found == "fit":
        refuse_strangers(old)
        zarr_format = zarr_format or (3 if (old / "zarr.json").exists() else 2)
    data = in_regular_blocks(to_portable(data))
    ledger = Ledger("fit", "started", uuid.uuid4().hex, zarr_format or 2)
    title = store.name if progress else None
    if found == "nothing" and not store.is_local:  # With no rename, staging would mean a copy.
        write_zarr(data, store, ledger, title)
        return
    with replacing(store) as new:
        write_zarr(data, new, ledger, title)


def _save_netcdf(data: xr.Dataset, store: Location) -> None:
    encoding = {}
    for name, variable in data.data_vars.items():
        if variable.dtype.kind in "fiu" and variable.ndim and variable.size:
            # Compression shrinks the sea, and its checksum notices altered bytes.
            blocks = variable.data.chunksize if variable.chunks else None
            encoding[name] = {"zlib": True, "complevel": 1, "chunksizes": blocks}
    # Only tasks that share this machine's files, and a lock, can write to one NetCDF file.
    if not store.is_local or dask.base.get_scheduler() is dask.multiprocessing.get:
        data = data.compute()
    if store.is_local:
        client = cluster_client()  # Xarray's lock looks for the current one.
        with replacing(store) as new, client.as_current() if client else nullcontext():
            data.to_netcdf(new.path, engine="netcdf4", encoding=encoding)
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "copy.nc")
        data.to_netcdf(copy, engine="netcdf4", encoding=encoding)
        if store.is_object_store:
            store.fs.put_file(str(copy), store.path)
        else:
            partial = store.beside(f".{store.name}.partial")
            partial.write(copy.read_bytes())
            store.fs.mv(partial.path, store.path)

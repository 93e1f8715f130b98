"""Open, identify and save whole Datasets: NetCDF or zarr, at a path or a URL."""

import tempfile
import uuid
import warnings
from contextlib import nullcontext
from pathlib import Path
from typing import Any, Literal

import dask.config
import dask.multiprocessing
import scipy
import xarray as xr
import zarr.storage
from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper

from xwasp._engine.cluster import cluster_client
from xwasp._io.stores.chunk_writer import Destination, claim_in_place, write_zarr
from xwasp._io.stores.damage import checked_store, consolidated_variables
from xwasp._io.stores.encoding import from_portable, to_portable
from xwasp._io.stores.fingerprint import fingerprint
from xwasp._io.stores.layout import Layout
from xwasp._io.stores.ledger import (
    FIT_ATTRS,
    GROUP,
    UNFINISHED,
    Ledger,
    format_of,
    read_attrs,
    refuse_strangers,
)
from xwasp._io.stores.location import Location, StorageOptions, Store
from xwasp._io.stores.run_blocks import without_stragglers
from xwasp._io.stores.sources import Inputs
from xwasp._io.stores.staging import staged_dataset
from xwasp._io.stores.swap import abandon_replacement, readable, replacing

Content = Literal["nothing", "fit", "unfinished fit", "result", "unfinished", "foreign"]

# A variable that is measured in days is a number, unless it was written as a duration.
_DECODING: Any = {"decode_timedelta": xr.coders.CFTimedeltaCoder(decode_via_units=False)}
_READ_ERRORS = (ValueError, OSError, KeyError, RuntimeError)
_PROCESS_SCHEDULERS = ("processes", "multiprocessing", dask.multiprocessing.get)


def is_netcdf(store: Store | Location) -> bool:
    """Whether the name asks for NetCDF; anything else is zarr."""
    name = store.name if isinstance(store, Location) else str(getattr(store, "root", store))
    return name.lower().endswith((".nc", ".nc4", ".cdf", ".netcdf"))


def is_one_file(store: Location) -> bool:
    """Whether this is a file and not a folder, which a web server does not say."""
    if store.is_web and not is_netcdf(store) and format_of(store):
        return False
    return store.is_file()


def identify(store: Store, storage_options: StorageOptions = None) -> Content:
    """What is at a path or URL, going by its metadata alone.

    An empty folder is "nothing". "result" and "unfinished" come from `xwasp.write`. A "fit" comes
    from `Fit.save`, and may yet prove damaged when it is loaded. All else is "foreign".
    """
    return content_of(Location.of(store, storage_options))


def content_of(store: Location) -> Content:
    """`identify`, for a store that has been located."""
    store = readable(store)
    if is_one_file(store):
        return "fit" if set(_netcdf_attrs(store)) >= FIT_ATTRS else "foreign"
    ledger = Ledger.read(store)
    if ledger and ledger.kind == "fit":
        return "fit" if ledger.finished else "unfinished fit"
    if ledger:
        return "result" if ledger.finished else "unfinished"
    if format_of(store):
        return "fit" if set(read_attrs(store)) >= FIT_ATTRS else "foreign"
    # A write that died before its first note leaves the subgroup's folder.
    is_empty = store.is_web or set(store.children()) <= {GROUP}
    return "nothing" if is_empty else "foreign"


def _netcdf_attrs(file: Location) -> dict[Any, Any]:
    try:
        with _open_netcdf(file, decode_cf=False) as data:
            return data.attrs
    except ValueError:
        return {}


def open_store(store: Store, storage_options: StorageOptions = None) -> xr.Dataset:
    """Open a NetCDF file or a zarr store lazily; one that xwasp wrote is checked to be whole."""
    return open_location(readable(Location.of(store, storage_options)))


def open_location(store: Location) -> xr.Dataset:
    """`open_store`, for a store that has been located."""
    if is_one_file(store):
        data = _open_netcdf(store, **_DECODING)
        return from_portable(data) if set(data.attrs) >= FIT_ATTRS else data
    ledger = Ledger.read(store)
    attrs = read_attrs(store)
    if ledger or UNFINISHED in attrs or set(attrs) >= FIT_ATTRS:
        return from_portable(_open_zarr(store, checked_store(store, ledger), consolidated=False))
    zarr_format = format_of(store)
    if zarr_format is None and not store.exists():
        or_forbidden = "" if store.is_local else ", or may not be read"
        raise FileNotFoundError(f"{store} does not exist{or_forbidden}.")
    if store.is_web and zarr_format and not consolidated_variables(store):
        raise ValueError(
            f"{store} has no consolidated metadata, by which a store on a web server is read. Run "
            "zarr.consolidate_metadata on it, or download it."
        )
    return _open_zarr(store, _zarr_store(store), zarr_format=zarr_format)


def _zarr_store(store: Location) -> Any:
    if store.is_local:
        return zarr.storage.LocalStore(store.path, read_only=True)
    if store.uncached() != store:  # Zarr would share the connections behind the cache with us.
        wrapped = AsyncFileSystemWrapper(store.fs, asynchronous=True)
        return zarr.storage.FsspecStore(wrapped, read_only=True, path=store.path)
    mapper = store.fs.get_mapper(store.path)
    zarr_store = zarr.storage.FsspecStore.from_mapper(mapper, read_only=True)
    zarr_store.fs.invalidate_cache()
    return zarr_store


def _open_zarr(store: Location, zarr_store: Any, **options: Any) -> xr.Dataset:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Failed to open Zarr store with consolidated")
            return xr.open_zarr(zarr_store, **options, **_DECODING)
    except PermissionError:
        raise
    except _READ_ERRORS as error:
        raise _unreadable(store, error) from error


def _open_netcdf(store: Location, **options: Any) -> xr.Dataset:
    if store.is_local:
        try:
            _require_whole(store.path)
            return xr.open_dataset(store.path, engine="netcdf4", chunks={}, **options)
        except PermissionError:
            raise
        except _READ_ERRORS as error:
            raise _unreadable(store, error) from error
    # The NetCDF library reads only local files, which workers elsewhere could not see.
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "copy.nc")
        store.fs.get_file(store.path, str(copy))
        try:
            _require_whole(str(copy))
            return xr.load_dataset(copy, engine="netcdf4", **options).chunk("auto")
        except _READ_ERRORS as error:
            raise _unreadable(store, error) from error


def _require_whole(path: str) -> None:
    """The NetCDF library reads zeros where a classic file is cut short. SciPy's reader notices."""
    with Path(path).open("rb") as file, warnings.catch_warnings():
        if file.read(4) not in (b"CDF\x01", b"CDF\x02"):
            return
        file.seek(0)
        warnings.simplefilter("ignore", RuntimeWarning)  # Of the map that a failure leaves open.
        try:
            scipy.io.netcdf_file(file, mmap=True).close()
            return
        except (ValueError, IndexError, KeyError, TypeError) as error:
            # Any other fault is for the NetCDF library to judge.
            is_short = "reshape" in str(error) or "larger dtype" in str(error)
    if is_short:
        raise ValueError("it is shorter than its header says")


def _unreadable(store: Location, error: Exception) -> ValueError:
    return ValueError(
        f"{store} is not a readable NetCDF file or zarr store: it is something else, or it is "
        f"truncated or damaged ({error})."
    )


def check_writable(store: Location) -> None:
    if store.is_web:
        raise ValueError(
            f"{store} is on a web server, which can only be read. Write to a folder, or to an "
            "object store such as 's3://bucket/name.zarr'."
        )


def save_fit(
    data: xr.Dataset, store: Location, *, overwrite: bool, zarr_format: int | None, progress: bool
) -> None:
    """Write a fit's Dataset. A fit that is there already stays readable until this one is whole."""
    store = store.uncached()
    check_writable(store)
    is_new = _check_fit_target(store, overwrite)
    data = to_portable(data)
    _, inputs = fingerprint(data)
    title = store.name if progress else None
    if is_netcdf(store):
        with staged_dataset(data, inputs=inputs, title=title) as ready:
            _save_netcdf(ready, store, inputs)
        return
    refuse_strangers(readable(store))
    layout = Layout.of(data, zarr_format or format_of(readable(store)) or 2)
    ledger = Ledger("fit", layout.zarr_format, layout.variables, fingerprint=None)
    if is_new and not store.is_local:  # With no rename, writing beside it would mean a copy.
        abandon_replacement(store)
        destination = claim_in_place(store, ledger, replacing=None)
        write_zarr(layout, destination, ledger, inputs=inputs, title=title)
        return
    with replacing(store) as (folder, claim):
        destination = Destination.begin(folder, claim, ledger)
        write_zarr(layout, destination, ledger, inputs=inputs, title=title)


def _check_fit_target(store: Location, overwrite: bool) -> bool:
    """Refuse what may not be replaced, and say whether the place is empty."""
    content = content_of(store)
    if content == "nothing":
        return True
    if content not in ("fit", "unfinished fit"):
        raise FileExistsError(
            f"{store} exists and is not a saved xwasp fit, so it is never overwritten. Choose "
            "another name, or remove it yourself."
        )
    if content == "fit" and not overwrite:
        raise FileExistsError(f"{store} exists; pass overwrite=True to replace it.")
    if readable(store).is_file() != is_netcdf(store):
        raise FileExistsError(f"{store} holds a fit in a format that its name does not stand for.")
    return False


def _save_netcdf(data: xr.Dataset, store: Location, inputs: Inputs) -> None:
    for name in data.data_vars:
        variable = data.variables[name]
        if variable.dtype.kind in "fiu" and variable.ndim and variable.size:
            # Compression shrinks the sea, and its checksum notices altered bytes.
            blocks = variable.data.chunksize if variable.chunks else None
            variable.encoding |= {"zlib": True, "complevel": 1, "chunksizes": blocks}
    # Only tasks that share this machine's files, and a lock, can write to one NetCDF file.
    if not store.is_local or dask.config.get("scheduler", None) in _PROCESS_SCHEDULERS:
        data = data.compute()
    if store.is_local:
        client = cluster_client()  # Xarray's lock looks for the current one.
        with replacing(store) as (file, _), client.as_current() if client else nullcontext():
            with without_stragglers():
                data.to_netcdf(file.path, engine="netcdf4")
            inputs.check_unchanged()
        return
    inputs.check_unchanged()
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "copy.nc")
        data.to_netcdf(copy, engine="netcdf4")
        if store.is_object_store:
            store.fs.put_file(str(copy), store.path)
            return
        draft = store.beside(f".{store.name}.{uuid.uuid4().hex}.draft")
        draft.write(copy.read_bytes())
        store.fs.mv(draft.path, store.path)

"""`write`: a zarr write that can be stopped and resumed."""

from dataclasses import replace

import xarray as xr

from xwasp._checks import check_choice, check_flag
from xwasp._io.stores.chunk_writer import in_regular_blocks, write_zarr
from xwasp._io.stores.encoding import to_portable
from xwasp._io.stores.fingerprint import fingerprint
from xwasp._io.stores.ledger import Ledger
from xwasp._io.stores.location import Location, StorageOptions, Store
from xwasp._io.stores.open_save import content_of, is_netcdf


def write(
    result: xr.DataArray | xr.Dataset,
    store: Store,
    *,
    overwrite: bool = False,
    progress: bool = True,
    storage_options: StorageOptions = None,
    zarr_format: int | None = None,
) -> None:
    """Compute a result and write it to zarr, resuming if an earlier call was cut short.

    The work runs on dask's current scheduler, such as a ``distributed.Client``. Each block becomes
    one zarr chunk. Called again with the same result, even from a new process, it computes only
    the blocks that the store lacks. Until all are there, the store has the attribute
    ``xwasp_unfinished``.

    Parameters
    ----------
    result : DataArray or Dataset
        Lazy or in memory. A DataArray without a name is stored as ``result``.
    store : str, path or fsspec mapper
        A folder or a URL such as ``s3://bucket/hindcast.zarr``, which the workers can reach.
    overwrite : bool
        Start afresh, deleting a result that `write` put there, finished or not. Nothing else is
        ever deleted.
    progress : bool
        Count the blocks on standard error.
    storage_options : dict, optional
        For fsspec, such as credentials and ``endpoint_url``.
    zarr_format : {2, 3}, optional
        By default 2, or the format of the store that is resumed.

    Raises
    ------
    FileExistsError
        If the store was made from other inputs or settings, or holds something else.

    Notes
    -----
    Two results are the same if they have the same labels, attributes and blocks, and come by the
    same steps from the same data. Data in memory are compared by value; NetCDF and zarr inputs by
    the path, size and modification time or ETag of each file.

    Examples
    --------
    >>> import tempfile, xarray as xr, xwasp
    >>> ds = xwasp.datasets.example()
    >>> hindcast = ds.nino34.wasp.cross_validate(ds.spi12.chunk(lat=4))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     xwasp.write(hindcast, f"{folder}/hindcast.zarr", progress=False)
    ...     xr.open_zarr(f"{folder}/hindcast.zarr").spi12.equals(hindcast)
    True
    """
    check_flag("overwrite", overwrite)
    check_flag("progress", progress)
    check_choice("zarr_format", zarr_format, (2, 3, None))
    dataset = _as_dataset(result)
    target = Location.of(store, storage_options)
    if is_netcdf(target):
        raise ValueError(
            f"store={target.name!r} names a NetCDF file, but write() makes zarr stores. Use a name "
            "such as 'result.zarr', or result.to_netcdf()."
        )
    found = content_of(target)
    if found in ("fit", "foreign"):
        what = "a saved fit" if found == "fit" else "something that xwasp.write did not make"
        raise FileExistsError(
            f"{target} holds {what}, so it is never overwritten. Choose another name, or remove "
            "it yourself."
        )
    data = in_regular_blocks(to_portable(dataset))
    digest, sources = fingerprint(data)
    if any(target.contains(source) for source in sources):
        raise ValueError(f"The result is computed from {target} itself; write it to another store.")
    ledger, old = Ledger("result", "started", digest, zarr_format or 2), Ledger.read(target)
    if old and not overwrite:
        _require_same_run(old, digest, zarr_format, target)
        ledger = replace(ledger, zarr_format=old.zarr_format) if old.state == "started" else old
    write_zarr(data, target, ledger, target.name if progress else None)


def _as_dataset(result: xr.DataArray | xr.Dataset) -> xr.Dataset:
    if isinstance(result, xr.DataArray):
        unnamed = result.name is None or result.name in result.coords
        result = result.to_dataset(name="result" if unnamed else result.name)
    if not isinstance(result, xr.Dataset):
        raise TypeError(
            f"result is a {type(result).__name__}; pass a DataArray or a Dataset. A Fit has its "
            "own save()."
        )
    for name in result.variables:
        if not isinstance(name, str) or "/" in name or name[:1] in ("", ".") or name == "_xwasp":
            raise ValueError(f"A zarr store cannot hold a variable named {name!r}; rename it.")
    return result


def _require_same_run(old: Ledger, digest: str, zarr_format: int | None, store: Location) -> None:
    if old.fingerprint != digest:
        raise FileExistsError(
            f"{store} was made from other inputs or settings, or in other blocks, so it cannot be "
            "resumed. Pass overwrite=True to start afresh, or choose another name."
        )
    if zarr_format not in (None, old.zarr_format):
        raise FileExistsError(
            f"{store} is in zarr format {old.zarr_format}, not zarr_format={zarr_format}. Leave "
            "that out to resume, or pass overwrite=True to start afresh."
        )

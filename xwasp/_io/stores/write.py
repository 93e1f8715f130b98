"""`write`: a zarr write that can be stopped and resumed."""

from dataclasses import dataclass

import xarray as xr

from xwasp._checks import check_choice, check_flag
from xwasp._io.stores.chunk_writer import (
    Destination,
    claim_in_place,
    drop_resized_chunks,
    is_whole,
    write_zarr,
)
from xwasp._io.stores.encoding import to_portable
from xwasp._io.stores.fingerprint import fingerprint
from xwasp._io.stores.layout import Layout
from xwasp._io.stores.ledger import GROUP, Ledger, refuse_strangers
from xwasp._io.stores.location import Location, StorageOptions, Store, changing
from xwasp._io.stores.open_save import check_writable, content_of, is_netcdf
from xwasp._io.stores.run_blocks import Progress
from xwasp._io.stores.sources import Inputs
from xwasp._io.stores.swap import abandon_replacement, pending, readable, replacing
from xwasp._warnings import warn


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
        Start afresh, and replace a result that `write` put there, finished or not. That stays as
        it is until the new one is whole. Nothing else is ever deleted.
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
    ValueError
        If an input changes during the run.
    OSError
        If a later run takes the store over.

    See Also
    --------
    Fit.save : Write a fit.

    Notes
    -----
    Two results are the same if they have the same labels, attributes and blocks, and come by the
    same steps from the same data. Data in memory are compared by value; NetCDF and zarr inputs by
    the path, size and modification time or ETag of each file. If an input cannot be compared,
    as one on a web server cannot, every block is computed again, with a warning that says why.

    These inputs give no proof, so a change during the run may go unnoticed:

    - Anything on a web server, behind a cache such as ``simplecache::``, or that cannot be listed.
    - Other stores, backends and array libraries, such as Icechunk, GRIB and h5py.
    - A file that was replaced after it was opened, and data persisted on a cluster.
    - Your own function, if it makes blocks from nothing, is given the path of a file, or calls a
      reader such as ``open`` or ``xr.open_dataset``.

    A resumed run reads the chunks that it finds, and repeats any that a power cut left incomplete.
    It may use another scheduler or number of workers, unless the input is rechunked heavily. Its
    values can differ from an unbroken run's by rounding, about 1e-15 in float64. After a stopped
    overwrite, repeat the call without `overwrite` to go on from the blocks that are done. A result
    that is computed from the store itself is refused if xwasp can tell, and is safe if it cannot.

    Lazy variables of dates or text are computed whole, before the blocks. Blocks are split until
    neither input nor output exceeds dask's ``array.chunk-size``. A lazy fit and its ``predict`` run
    block by block here; before a plain ``to_zarr`` or ``compute``, load any lazy shared predictors,
    or every block of the fit may be held at once.

    The `storage_options` travel to the workers with the tasks, and are not written to the store. If
    one process opens an S3 store with ``xr.open_zarr`` both before and after it is written, add
    ``"use_listings_cache": False`` to that call's options, or it may miss files.

    An input that is chunked by time or by start must be read whole before any cell has its record.
    On threads, `write` passes it through a temporary file, so that memory does not grow with the
    grid. It does the same for a rechunk of your own, such as ``ds.chunk(time=-1, lat=64, lon=64)``.

    - Inputs within dask's ``array.chunk-size``, 128 MiB by default, stay in memory.
    - The file takes the input's uncompressed size, in dask's ``temporary-directory`` or else the
      system's. Choose a folder on a disk if that one is in memory, as ``/tmp`` may be. If it has no
      room, the input is held in memory, with a warning.
    - The file has no name, and is freed when the call ends, even if the process is killed.
    - A resumed run reads the input again, and stages only what its missing blocks need.
    - Your own arithmetic between a result and such an input, as in ``hindcast - y``, is held in
      memory. Begin with ``y = y.chunk(time=-1, lat=64, lon=64)``, and it is staged too.
    - A cluster uses dask's own shuffle. The ``"processes"`` scheduler holds the input whole.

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
    with changing(store, storage_options) as target:
        _write(
            dataset,
            target.uncached(),
            overwrite=overwrite,
            progress=progress,
            zarr_format=zarr_format,
        )


def _write(
    dataset: xr.Dataset,
    target: Location,
    *,
    overwrite: bool,
    progress: bool,
    zarr_format: int | None,
) -> None:
    _check_target(target)
    data = to_portable(dataset)
    digest, inputs = fingerprint(data)
    if any(target.contains(source) for source in inputs.locations):
        raise ValueError(f"The result is computed from {target} itself; write it to another store.")
    run = _Run(data, target, digest, inputs, title=target.name if progress else None)

    old = Ledger.read(readable(target))
    if old is None:
        run.in_place(zarr_format or 2, old=None)
    elif overwrite:
        run.beside(zarr_format or 2)
    else:
        _resume(run, old, zarr_format)


@dataclass(frozen=True, eq=False)
class _Run:
    """One call of `write`, and the two places where it can put its blocks."""

    data: xr.Dataset
    store: Location
    digest: str
    inputs: Inputs
    title: str | None

    def in_place(self, zarr_format: int, old: Ledger | None) -> None:
        """Write into the store itself, which is empty or holds part of this same result."""
        layout = Layout.of(self.data, zarr_format)
        if old and is_whole(readable(self.store), layout, old):
            if readable(self.store) != self.store or not _pending_ledger(self.store):
                abandon_replacement(self.store)
            blocks = sum(array.npartitions for array in layout.lazy.values())
            Progress(self.title, done=blocks, total=blocks)
            return
        abandon_replacement(self.store)
        if old and old.finished:
            drop_resized_chunks(self.store, old)
        ledger = self._ledger(layout)
        destination = claim_in_place(self.store, ledger, replacing=old)
        write_zarr(layout, destination, ledger, inputs=self.inputs, title=self.title)

    def beside(self, zarr_format: int, resume: Location | None = None) -> None:
        """Write a replacement, and swap it for the store once it is whole."""
        refuse_strangers(readable(self.store))
        layout = Layout.of(self.data, zarr_format)
        ledger = self._ledger(layout)
        with replacing(self.store, resume=resume, keep_on_error=True) as (folder, claim):
            destination = Destination.begin(folder, claim, ledger)
            write_zarr(layout, destination, ledger, inputs=self.inputs, title=self.title)

    def _ledger(self, layout: Layout) -> Ledger:
        return Ledger(
            kind="result",
            zarr_format=layout.zarr_format,
            variables=layout.variables,
            fingerprint=self.digest,
            vouched=not self.inputs.doubts,
        )


def _resume(run: _Run, old: Ledger, zarr_format: int | None) -> None:
    """Go on from an earlier run of the same result, keeping its blocks only if there is proof."""
    staged = _pending_ledger(run.store)
    is_replacing = staged is not None and staged.fingerprint == run.digest
    earlier = staged if staged and is_replacing else old
    _require_same_result(run, earlier, zarr_format)
    if reason := _lack_of_proof(run, earlier):
        warn(f"Every block of {run.store} is computed again, because {reason}.")
        run.beside(earlier.zarr_format)
    elif is_replacing:  # An earlier call had overwrite=True.
        run.beside(earlier.zarr_format, resume=pending(run.store))
    else:
        run.in_place(earlier.zarr_format, old)


def _pending_ledger(store: Location) -> Ledger | None:
    folder = pending(store)
    return Ledger.read(folder) if folder else None


def _require_same_result(run: _Run, earlier: Ledger, zarr_format: int | None) -> None:
    if earlier.fingerprint is None:
        # No run can finish such a store any more, so replacing it loses nothing.
        if earlier.finished or not set(earlier.variables) >= set(run.data.variables):
            raise FileExistsError(
                f"{run.store} was made by an earlier xwasp, perhaps from other inputs or settings. "
                "Pass overwrite=True to replace it, or choose another name."
            )
    elif earlier.fingerprint != run.digest:
        doubts = "".join(f" Note that {doubt}." for doubt in run.inputs.doubts[:1])
        raise FileExistsError(
            f"{run.store} was made from other inputs or settings, or in other blocks, so it cannot "
            f"be resumed. Pass overwrite=True to start afresh, or choose another name.{doubts}"
        )
    if zarr_format not in (None, earlier.zarr_format):
        raise FileExistsError(
            f"{run.store} is in zarr format {earlier.zarr_format}, not zarr_format={zarr_format}. "
            "Leave that out to resume, or pass overwrite=True to start afresh."
        )


def _lack_of_proof(run: _Run, earlier: Ledger) -> str | None:
    """Why the blocks of an earlier run cannot be kept, if they cannot."""
    if earlier.fingerprint is None:
        return "an earlier xwasp began it"
    if run.inputs.doubts:
        return run.inputs.doubts[0]
    if not earlier.vouched:
        return "the run that wrote them could not vouch for its inputs"
    return None


def _check_target(target: Location) -> None:
    if is_netcdf(target):
        raise ValueError(
            f"store={target.name!r} names a NetCDF file, but write() makes zarr stores. Use a name "
            "such as 'result.zarr', or result.to_netcdf()."
        )
    check_writable(target)
    content = content_of(target)
    if content not in ("nothing", "result", "unfinished"):
        what = "something that xwasp.write did not make" if content == "foreign" else "a saved fit"
        raise FileExistsError(
            f"{target} holds {what}, so it is never overwritten. Choose another name, or remove "
            "it yourself."
        )


def _as_dataset(result: xr.DataArray | xr.Dataset) -> xr.Dataset:
    if isinstance(result, xr.DataArray):
        is_unnamed = result.name is None or result.name in result.coords
        result = result.to_dataset(name="result" if is_unnamed else result.name)
    if not isinstance(result, xr.Dataset):
        raise TypeError(
            f"result is a {type(result).__name__}; pass a DataArray or a Dataset. A Fit has its "
            "own save()."
        )
    for name in result.variables:
        if not isinstance(name, str) or "/" in name or name[:1] in ("", ".") or name == GROUP:
            raise ValueError(f"A zarr store cannot hold a variable named {name!r}; rename it.")
    return result

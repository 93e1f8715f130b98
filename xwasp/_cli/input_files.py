"""Open what the command line names as one Dataset: a store, a table, or many files in a row."""

import glob
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

import netCDF4
import numpy as np
import xarray as xr

from xwasp._cli.station_input import is_table, read_table
from xwasp._io.stores.location import Location, StorageOptions
from xwasp._io.stores.open_save import open_store
from xwasp._labels.axes import find_time, with_time
from xwasp._labels.set_axes import set_axes

_NETCDF_CACHE_BYTES = 1 << 20


@contextmanager
def small_netcdf_caches() -> Iterator[None]:
    """NetCDF keeps up to 64 MB of each open file, which for yearly files is the whole record.

    Dask reads each stored chunk in one piece, so it gains nothing from that.
    """
    usual = netCDF4.get_chunk_cache()
    netCDF4.set_chunk_cache(_NETCDF_CACHE_BYTES)
    try:
        yield
    finally:
        netCDF4.set_chunk_cache(*usual)


def storage_options(options: Namespace, store: str) -> StorageOptions:
    """The options are for URLs; the other of input and output may be a local path."""
    return options.storage_options if "://" in store else None


def matching_files(pattern: str, storage: StorageOptions = None) -> list[str]:
    """What a glob matches, in order. Any other name stands for itself."""
    if not glob.has_magic(pattern):
        return [pattern]
    if "://" not in pattern:
        if Path(pattern).exists():
            return [pattern]
        return sorted(glob.glob(str(Path(pattern).expanduser()), recursive=True))  # noqa: PTH207
    place = Location.of(pattern, storage)
    if place.is_web or place.exists():  # A web address may end in a query.
        return [pattern]
    return [place.fs.unstrip_protocol(path) for path in sorted(place.fs.glob(place.path))]


def open_input(options: Namespace) -> xr.Dataset:
    """The command's input, lazily unless it is a table."""
    paths = []
    for pattern in options.input:
        matches = matching_files(pattern, storage_options(options, pattern))
        if not matches:
            raise FileNotFoundError(f"No file matches {pattern}; check the folder and the pattern.")
        paths += matches
    tables = [path for path in paths if is_table(path)]
    if tables == paths:
        return set_axes(_tables_in_a_row(paths, options), stamps=options.stamps)
    if tables:
        raise ValueError(
            f"{tables[0]} is a table, but other input files are not; if it holds predictors, put "
            "it after --predictors."
        )
    if getattr(options, "coordinates", None):
        raise ValueError(f"--coordinates is for a table, which {paths[0]} is not; leave it out.")
    return open_in_a_row(paths, options.dim, options.storage_options, options.stamps)


def _tables_in_a_row(paths: Sequence[str], options: Namespace) -> xr.Dataset:
    """Tables that each hold a stretch of one record. Stations may come and go."""
    parts = [read_table(path, options) for path in paths]
    if len(parts) == 1:
        return parts[0]
    # A wide table is named after its file.
    name = next(iter(parts[0].data_vars))
    parts = [part.rename({next(iter(part.data_vars)): name}) for part in parts]
    bare = [part.reset_coords(drop=True) for part in parts]
    for path, part in zip(paths[1:], bare[1:], strict=True):
        _require_alike(part.drop_vars("station"), path, bare[0], paths[0], "time")
    _require_no_overlap(parts, paths, "time")

    places = xr.concat([part["station"] for part in parts], "station", coords="minimal")
    places = places.drop_duplicates("station")
    bare = [part.reindex(station=places.values) for part in bare]
    return xr.concat(bare, "time", "minimal").sortby("time").assign_coords(places.coords)


def open_in_a_row(
    paths: Sequence[str],
    dim: str | None = None,
    storage: StorageOptions = None,
    stamps: Literal["start", "end"] | None = None,
) -> xr.Dataset:
    """NetCDF files or zarr stores that each hold a stretch of one record, in any order."""
    parts = [open_store(path, storage if "://" in path else None) for path in paths]
    if stamps is not None:
        parts = [set_axes(part, time=dim, stamps=stamps) for part in parts]
    parts = [with_time(part, dim) for part in parts]
    if len(parts) == 1:
        return parts[0]
    dim = find_time(parts[0], paths[0])
    for path, part in zip(paths[1:], parts[1:], strict=True):
        _require_alike(part, path, parts[0], paths[0], dim)
    _require_no_overlap(parts, paths, dim)
    parts.sort(key=lambda part: part[dim].values.min())
    return xr.concat(parts, dim, "minimal", coords="minimal", compat="override", join="exact")


def _require_no_overlap(parts: Sequence[xr.Dataset], paths: Sequence[str], dim: str) -> None:
    """Refuse files that hold the same time, since either might be the one that is meant."""
    holder: dict[object, int] = {}
    for number, part in enumerate(parts):
        for stamp in part[dim].values:
            if holder.setdefault(stamp, number) != number:
                raise ValueError(
                    f"{paths[holder[stamp]]} and {paths[number]} both hold {str(stamp)[:10]}; give "
                    "files that follow each other in time, and predictors after --predictors."
                )


def _require_alike(
    part: xr.Dataset, path: str, first: xr.Dataset, first_path: str, dim: str
) -> None:
    """Joining keeps the first file's labels and units, so the others must have the same."""

    def refuse(difference: str) -> ValueError:
        return ValueError(
            f"{path} cannot be joined to {first_path}: {difference}. Correct it, or leave it out."
        )

    if dim not in part.dims:
        raise refuse(f"it has no {dim!r} dim")
    if _calendar(part[dim]) != _calendar(first[dim]):
        raise refuse(f"its calendar is {_calendar(part[dim])}, not {_calendar(first[dim])}")
    for name, expected in first.variables.items():
        variable = part.variables.get(name)
        is_series = dim in expected.dims and name in first.data_vars
        if variable is None:
            if is_series and expected.dtype.kind in "fiu":
                raise refuse(f"it has no {name!r}")
        elif is_series:
            units, expected_units = (v.attrs.get("units") for v in (variable, expected))
            if units != expected_units:
                raise refuse(f"its {name!r} is in {units!r}, not {expected_units!r}")
        elif _labels_cells(first, name, dim) and not variable.equals(expected):
            raise refuse(f"its {name!r} differs, so it has other cells")


def _labels_cells(data: xr.Dataset, name: object, dim: str) -> bool:
    variable = data.variables[name]
    is_label = name in data.coords or variable.dtype.kind in "OSUT"
    return is_label and variable.ndim > 0 and dim not in variable.dims


def _calendar(time: xr.DataArray) -> str:
    if np.issubdtype(time.dtype, np.number):
        return "plain numbers"
    return str(getattr(time.values[0], "calendar", "that of NumPy's dates"))

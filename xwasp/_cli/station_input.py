"""A table of stations as the command's input."""

import datetime
import inspect
import re
from argparse import Namespace
from pathlib import Path
from typing import Any

import xarray as xr

from xwasp._checks import listed
from xwasp._cli.flag_names import with_json_flag
from xwasp._io.station_tables.read_stations import read_stations
from xwasp._labels.axes import GEOGRAPHIC, find_geographic, find_time

# A workbook is no table that can be read, but the reader says best how to make one of it.
_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".dat", ".xls", ".xlsx", ".ods")
_NETCDF_STARTS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_PLAIN_HEADINGS = ("value", "values", "data", "obs", "observed")


def is_table(path: str) -> bool:
    """Whether an input is text, by its name and, for a file that is here, its first bytes."""
    if not path.lower().endswith(_SUFFIXES) or Path(path).is_dir():
        return False
    if not Path(path).is_file():
        return True
    with Path(path).open("rb") as file:
        return file.read(4) not in _NETCDF_STARTS


def with_station_labels(data: xr.Dataset) -> xr.Dataset:
    """Make coordinates of the names and positions that a NetCDF file of stations holds as data."""
    dim = find_time(data, "the input")
    fixed = [name for name, array in data.items() if array.ndim == 1 and dim not in array.dims]
    candidates = data.set_coords(fixed)
    positions = [find_geographic(candidates, role) for role in GEOGRAPHIC]
    data = data.set_coords([n for n in fixed if n in positions or data[n].dtype.kind in "OSUT"])
    for name, label in list(data.coords.items()):
        if label.dtype.kind == "S":
            data = data.assign_coords({name: label.compute().str.decode("utf-8", "replace")})
    return data


def read_table(path: str, options: Namespace) -> xr.Dataset:
    """The response over time and station, and any columns that --predictors names.

    In a long table, --response is the column of values. In a wide one, it is the one column to
    forecast or, if no column has that name, what all of them hold.
    """
    if "://" not in path and not Path(path).expanduser().exists():
        raise FileNotFoundError(f"{path} does not exist.")
    name = options.response
    reading = dict(options.table_options)
    if getattr(options, "coordinates", None):
        reading["coordinates"] = options.coordinates
    wanted = [part for source in options.predictors or [] for part in source.split(",")]
    table = _values(path, name, reading)

    if table.attrs["layout"] != "wide":
        columns = table.attrs.get("skipped_columns", "").split(", ")
        others = [column for column in wanted if column in columns]
        predictors = {other: _read(path, reading | {"value": other}) for other in others}
    else:
        columns = table["station"].values.tolist()
        others = [column for column in wanted if column in columns and column != name]
        predictors = {other: _column(table, other) for other in others}
        table = table.drop_sel(station=others)
        if name in columns:
            table = table.sel(station=[name])
    if name is not None:
        table = table.rename(name).assign_attrs(long_name=name)
    return xr.Dataset({table.name: table} | predictors)


def _column(table: xr.DataArray, name: str) -> xr.DataArray:
    return table.sel(station=name, drop=True).drop_attrs(deep=False)


def _values(path: str, name: str | None, reading: dict[str, Any]) -> xr.DataArray:
    by_column = reading | {"value": name}
    try:
        table = _read(path, reading)
    except ValueError as error:
        if name is None or "--response" not in str(error):
            raise
        return _read(path, by_column)
    heading = str(table.name).lower()
    has_no_heading = table.attrs["layout"] != "long" or heading in _PLAIN_HEADINGS
    if name is None or has_no_heading or heading == name.lower() or "value" in reading:
        return table
    return _read(path, by_column)


def _read(path: str, reading: dict[str, Any]) -> xr.DataArray:
    """`read_stations`, with its advice in the command's terms."""
    known = list(inspect.signature(read_stations).parameters)[1:]
    if unknown := [option for option in reading if option not in known]:
        raise ValueError(f"--table-options has no {listed(unknown)}; use {listed(known)}.")
    try:
        return read_stations(path, **reading)
    except ValueError as error:
        if first_year := _later_first_year(reading, str(error)):
            return _read(path, reading | {"first_year": first_year})
        message = re.sub(r"(?<![\w'])value=", "--response ", str(error))
        raise ValueError(with_json_flag(message, "--table-options", known)) from error


def _later_first_year(reading: dict[str, Any], refusal: str) -> int | None:
    """`first_year` is the whole record's. A yearly file, or one of new months, starts later."""
    digits = re.search(r"starts in a year that ends in (\d\d)", refusal)
    if digits is None:
        return None
    year = reading["first_year"] + (int(digits[1]) - reading["first_year"]) % 100
    return year if year <= datetime.date.today().year else None

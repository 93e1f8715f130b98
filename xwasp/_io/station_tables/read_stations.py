"""`read_stations`: the steps from a file to a DataArray."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from xwasp._checks import check_choice, check_integer
from xwasp._io.index_files import names, numbers
from xwasp._io.index_files.numbers import Fills
from xwasp._io.station_tables import headings, places, records, stray_rows
from xwasp._io.station_tables.dates import DateOptions, find_date_columns, read_times
from xwasp._io.station_tables.roles import Roles, find_roles
from xwasp._io.station_tables.sheet import read_sheet
from xwasp._io.station_tables.table import Table, find_table
from xwasp._io.station_tables.values import find_fills, read_values
from xwasp._typing import Array

_MAX_NOTES = 10_000  # Characters.


@dataclass(frozen=True)
class _Options:
    layout: str | None
    time: list[str]
    station: str | None
    value: str | None
    coordinates: Any
    fills: list[float] | None
    missing_words: list[str]
    decimal: str | None
    encoding: str | None
    dates: DateOptions


def read_stations(
    path: str | os.PathLike[str],
    *,
    layout: Literal["wide", "long"] | None = None,
    time: str | Sequence[str] | None = None,
    station: str | None = None,
    value: str | None = None,
    coordinates: str | os.PathLike[str] | pd.DataFrame | None = None,
    fill_value: Fills = None,
    dayfirst: bool | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    first_year: int | None = None,
    date_system: Literal[1900, 1904] | None = None,
) -> xr.DataArray:
    """Read a table of gauges or other stations from a CSV or another text file.

    A wide table has a column for each station. A long one has a row for each date and station, or
    for each year and station with a column for each month. The layout, separator, encoding and
    fill values are found from the file. Where it could be read in two ways, the error names the
    option that settles it.

    Parameters
    ----------
    path : str or path
        A local text file of at most 500 MB, with time running down its rows.
    layout : {"wide", "long"}, optional
        The layout, if the names and the dates do not show it.
    time : str or list of str, optional
        The column of dates, or the columns of the year, the month and perhaps the day.
    station, value : str, optional
        The columns of a long table that hold the stations, and the values to read.
    coordinates : str, path or DataFrame, optional
        A second table, with a row for each station and columns such as ``lat`` and ``lon``.
    fill_value : float, str or list, optional
        What marks a missing value. By default, what the file declares, and usual marks such as
        -999 where they lie far from the data. Numbers given here replace that search; ``[]``
        keeps every number.
    dayfirst : bool, optional
        Whether 01/02/1950 is 1 February, if the column as a whole does not show it.
    decimal : {".", ","}, optional
        The decimal mark, if numbers such as 1,234 do not show it.
    encoding : str, optional
        By default UTF-8, UTF-16 or UTF-32, or else Windows-1252.
    first_year : int, optional
        The year in which the table starts, if its years have two digits.
    date_system : {1900, 1904}, optional
        The year that the workbook counts from, if the dates are serial numbers such as 43831.

    Returns
    -------
    DataArray
        Over a rising ``time`` and ``station``, whose labels are text in the file's order. It has
        the coordinates ``lat``, ``lon``, ``elevation``, ``area``, ``name`` and ``id`` that the
        file gives. The attributes ``layout``, ``units``, ``fill_value`` and ``skipped_columns``
        say what was found.

    See Also
    --------
    read_index : Read climate indices, to use as predictors.

    Notes
    -----
    A table is long if a column has a name such as ``station``, ``site_no`` or ``gauge``, or if its
    dates repeat beside a column of names. Flags, remarks and row numbers are passed over. The
    result is named after the column of values, or else the file. Angles are written as ``-36.5``,
    ``36,5 S`` or ``36°30'S``.

    Two-digit years, such as ``Oct-05``, must be in order. They need no `first_year` if the record
    spans more than a century, or holds 29 February 2000. Serial dates need no `date_system` if a
    year or more of them all fall on the first of a month.

    It warns of stations whose units differ, names that differ only in case or leading zeros or that
    look garbled, monthly values among daily ones, repeated rows that agree, and one recurring
    negative number among values that are never negative. It refuses repeated rows that disagree,
    repeated names, dates across the columns, water years, tables in blocks, several quantities in
    one column, and workbooks.

    Examples
    --------
    >>> import pathlib, tempfile, xwasp
    >>> text = "site,date,flow\\n0101,1950-01,3.5\\n0101,1950-02,4\\n0102,1950-02,12\\n"
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "synthetic.csv")
    ...     _ = path.write_text(text)
    ...     flow = xwasp.read_stations(path)
    >>> flow.station.values.tolist(), flow.values.tolist()
    (['0101', '0102'], [[3.5, nan], [4.0, 12.0]])
    """
    _check_path("path", path)
    if coordinates is not None and not isinstance(coordinates, pd.DataFrame):
        _check_path("coordinates", coordinates)
    check_choice("layout", layout, (None, "wide", "long"))
    check_choice("dayfirst", dayfirst, (None, True, False))
    check_choice("decimal", decimal, (None, ".", ","))
    check_choice("date_system", date_system, (None, 1900, 1904))
    check_integer("first_year", first_year, minimum=1000, optional=True)
    for option, name in (("station", station), ("value", value)):
        if name is not None and not isinstance(name, str):
            raise TypeError(f"{option}={name!r} is not valid; use the name of one column.")
        if name is not None and layout == "wide":
            raise ValueError(f"{option}= names a column of a long table; leave layout='wide' out.")
    fills, missing_words = numbers.checked_fills(fill_value)
    options = _Options(
        layout=layout,
        time=_checked_time(time),
        station=station,
        value=value,
        coordinates=coordinates,
        fills=fills,
        missing_words=missing_words,
        decimal=decimal,
        encoding=encoding,
        dates=DateOptions(dayfirst, first_year, date_system),
    )
    try:
        return _read(Path(path).expanduser(), options)
    except ValueError as error:
        raise ValueError(f"Cannot read {path} as a table of stations. {error}") from error


def _check_path(option: str, path: Any) -> None:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"{option} is a {type(path).__name__}; pass the name of a text file.")
    if "://" in str(path):
        raise ValueError(f"{option}={path!r} is a URL; download the file and pass its name.")


def _checked_time(time: Any) -> list[str]:
    if time is None:
        return []
    columns = list(time) if isinstance(time, list | tuple) else [time]
    if not 1 <= len(columns) <= 3 or not all(isinstance(name, str) for name in columns):
        raise TypeError(
            f"time={time!r} is not valid; use a column's name, or the names of the columns of the "
            "year, the month and perhaps the day."
        )
    return columns


def _read(path: Path, options: _Options) -> xr.DataArray:
    sheet = read_sheet(path, options.encoding)
    table, kind = find_table(sheet, next(iter(options.time), None))
    stray_rows.check_widths(table)
    dates = find_date_columns(table, kind, options.time)
    roles = find_roles(table, dates, options.layout, options.station, options.value)
    file = names.file_name(path)

    # Which station each row is of; a wide table's rows are all of the same ones.
    of_row = np.zeros(table.rows.size, np.int64)
    stations = [file]
    value_names, units = headings.names_and_units(table, roles.values)
    if roles.station is not None:
        of_row, stations = records.stations_of_rows(table, roles.station)
    elif roles.layout == "wide":
        stations = [name or file for name in value_names]
    records.check_names(stations, roles.values if roles.layout == "wide" else None)
    records.warn_of_garbled_names(stations, sheet.is_guessed)

    located = _find_places(table, roles, of_row, stations, options)
    times = read_times(table, dates, of_row, options.dates)
    values = read_values(table, roles.values, options.decimal, options.missing_words)
    times, grid = _on_grid(table, roles, times=times, of_row=of_row, values=values, names=stations)

    notes = [sheet.note(row) for row in table.notes[:1000]]
    fills = options.fills
    if fills is None:
        fills = find_fills(grid, stations, numbers.declared_fills(notes))
    masked = _mask(grid, fills)
    times, grid = _trimmed(times, grid)
    records.warn_of_monthly_among_daily(times, grid, stations)

    name = (roles.layout == "long" and value_names[0]) or file
    used = {*dates.columns, *roles.values, *roles.coordinates.values(), roles.station}
    attrs = {
        "long_name": name,
        "units": headings.common_units(located["units"][1] if "units" in located else units),
        "layout": roles.layout,
        "fill_value": masked,
        "skipped_columns": ", ".join(n for i, n in enumerate(table.names) if n and i not in used),
        "comment": "\n".join(map(names.plain_text, notes))[:_MAX_NOTES],
        "source": path.name,
        "encoding": sheet.encoding,
    }
    coords: dict[str, Any] = {"time": times, "station": np.array(stations, str)}
    coords |= places.as_coordinates(located, stations)
    return xr.DataArray(
        grid,
        dims=("time", "station"),
        coords=coords,
        name=names.distinct([*list(coords)[1:], name])[-1],
        attrs={key: value for key, value in attrs.items() if value},
    )


def _find_places(
    table: Table, roles: Roles, of_row: Array, stations: list[str], options: _Options
) -> places.Places:
    """The stations' coordinates from every source; all other rows must then be notes."""
    located, used = places.from_notes(table, stations)
    if roles.layout != "wide":
        located |= places.from_columns(table, roles.coordinates, of_row, stations)
    elif not located:
        located, used = places.from_rows(table, roles.values)
    stray_rows.refuse_lost_rows(table, roles.values, used)
    if roles.station is None:
        stray_rows.refuse_blocks_of_stations(table)
    elif roles.station == 0:
        stray_rows.warn_of_stations_as_comments(table, stations)
    if options.coordinates is not None:
        located |= places.from_table(options.coordinates, stations, options.encoding)
    return located


def _on_grid(
    table: Table, roles: Roles, *, times: Array, of_row: Array, values: Array, names: list[str]
) -> tuple[Array, Array]:
    """The rising times, and the values over (time, station)."""
    times = records.on_common_stamps(times, of_row)
    has_stations = roles.station is not None
    kept = records.distinct_rows(table, times, of_row, values, names if has_stations else None)
    times = times[kept]
    values = values[kept]
    if roles.layout == "wide":
        order = np.argsort(times)
        return times[order], values[order]
    times = times[:, None]
    if roles.months:
        times = (times.astype("M8[M]") + (np.array(roles.months) - 1)).astype(times.dtype)
    return records.as_grid(times, of_row[kept, None], values, len(names))


def _mask(grid: Array, fills: list[float]) -> list[float]:
    """Set fill values to NaN, and return those that were met."""
    met = []
    for fill in sorted(fills):
        is_fill = np.isclose(grid, fill, rtol=1e-7, atol=0)
        if is_fill.any():
            grid[is_fill] = np.nan
            met.append(fill)
    return met


def _trimmed(times: Array, grid: Array) -> tuple[Array, Array]:
    """From the first value to the last."""
    filled = np.flatnonzero(~np.isnan(grid).all(axis=1))
    if not filled.size:
        raise ValueError("All its values are missing; if some are real, pass fill_value=[].")
    span = slice(filled[0], filled[-1] + 1)
    index = pd.DatetimeIndex(times[span])
    # As xarray decodes NetCDF times, where they fit.
    fits = index[0].year > 1677 and index[-1].year < 2262
    return index.as_unit("ns" if fits else "s").values, grid[span]

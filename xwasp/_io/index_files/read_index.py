"""`read_index`: the steps from a file to a Dataset."""

import os
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from xwasp._checks import check_choice, check_integer
from xwasp._io.index_files import names, numbers
from xwasp._io.index_files.columns import MAX_CELLS, header_names, read_columns
from xwasp._io.index_files.layouts import (
    SEASON_LAYOUTS,
    Dated,
    month_columns,
    on_time,
    stamp_periods_on_their_ends,
)
from xwasp._io.index_files.numbers import Fills
from xwasp._io.index_files.rows import Row, split_rows
from xwasp._io.index_files.serials import refuse_serial_dates
from xwasp._io.index_files.tables import Table, find_tables
from xwasp._io.index_files.text import read_lines
from xwasp._io.index_files.tokens import date_role
from xwasp._labels.attributes import LOOK_AHEAD
from xwasp._labels.clock import read_dates

_MAX_NOTES = 10_000  # Characters.


@dataclass(frozen=True)
class _Options:
    fills: list[float] | None
    missing_words: list[str]
    dayfirst: bool | None
    decimal: str | None
    season_stamp: str
    table: int | None


def read_index(
    path: str | os.PathLike[str],
    *,
    fill_value: Fills = None,
    dayfirst: bool | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    table: int | None = None,
    season_stamp: Literal["middle", "last"] = "middle",
) -> xr.Dataset:
    """Read climate indices from a provider's text file, or from a spreadsheet's copy of one.

    The layout, separator, encoding and fill values are found from the file. Where it could be
    read in two ways, the error names the option that settles it.

    Parameters
    ----------
    path : str or path
        A local text file of at most 20 MB, with a row for each year, season, month or day.
    fill_value : float, str or list, optional
        What marks a missing value. By default, what the file declares, and usual marks such as
        -99.99 or 1e36 where they lie far from the data. Numbers given here replace that search;
        ``[]`` keeps every number.
    dayfirst : bool, optional
        Whether 01/02/1950 is 1 February, if the column as a whole does not show it.
    decimal : {".", ","}, optional
        The decimal mark, if numbers such as 1,234 do not show it.
    encoding : str, optional
        By default UTF-8, UTF-16 or UTF-32, or else Windows-1252.
    table : int, optional
        Read only this one of the file's tables, counting from 1.
    season_stamp : {"middle", "last"}
        The month that a three-month season is stamped on. **The providers' convention,**
        ``"middle"``, **looks one month ahead**: January's value, DJF, includes February.

    Returns
    -------
    Dataset
        A variable for each index, on a rising ``time`` axis from the first value to the last.
        Months and years are stamped on their first day, unless the file gives dates. The
        attributes ``layout`` and ``fill_value`` say what was found.

    See Also
    --------
    read_stations : Read a table of gauges.

    Notes
    -----
    Dates come first in a row, or wherever a header names them. Without a header, a year and twelve
    values are twelve months. Totals beside the months are skipped, and a pair of months is stamped
    on its second. A line that looks like a row but has no readable date is an error, unless it is
    labelled as a mean or the like. Titles and footers go into the ``comment`` attribute, and unused
    columns into ``skipped_columns``.

    A variable is named as its column, with ``_`` for ``/``. A repeated name takes the column before
    it or the heading above it, as in ``NINO3.4_ANOM``. Without a name it is named after the file,
    and in a file of several tables after its title, as in ``soi_anomaly``. Units come from a
    heading such as ``Prec [m/d]``, a line of units, or KNMI's comment.

    A file may have 100 tables of 500 columns. Years have four digits, from 1000 to 2999, on the
    standard calendar. Workbooks, two-digit years and spreadsheet serial dates are refused. So are
    years or days across the columns, columns that run from July to June, and tables side by side.
    In a comma-separated file with no header, ``195001,1,5`` is two indices, so decimal commas need
    another separator or quotes.

    Examples
    --------
    >>> import pathlib, tempfile, xwasp
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "synthetic.csv")
    ...     _ = path.write_text("Year;Month;SOI\\n1950;1;0,5\\n1950;2;-99,9\\n1950;3;1,25\\n")
    ...     indices = xwasp.read_index(path)
    >>> indices.SOI.values.tolist(), indices.attrs["layout"], indices.attrs["fill_value"]
    ([0.5, nan, 1.25], 'year, month', [-99.9])
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path is a {type(path).__name__}; pass the name of a text file.")
    if "://" in str(path):
        raise ValueError(f"path={path!r} is a URL; download the file and pass its name.")
    check_choice("dayfirst", dayfirst, (None, True, False))
    check_choice("decimal", decimal, (None, ".", ","))
    check_choice("season_stamp", season_stamp, ("middle", "last"))
    check_integer("table", table, optional=True)
    fills, missing_words = numbers.checked_fills(fill_value)
    options = _Options(
        fills=fills,
        missing_words=missing_words,
        dayfirst=dayfirst,
        decimal=decimal,
        season_stamp=season_stamp,
        table=table,
    )
    try:
        return _read(Path(path).expanduser(), encoding, options)
    except ValueError as error:
        raise ValueError(f"Cannot read {path} as an index file. {error}") from error


def _read(path: Path, encoding: str | None, options: _Options) -> xr.Dataset:
    lines, encoding = read_lines(path, encoding)
    try:
        indices = _read_lines(path, lines, encoding, options)
    except ValueError:
        refuse_serial_dates(lines)
        raise
    if "years" in indices.attrs["layout"]:  # From 1902 to 1908, serial dates look like years.
        refuse_serial_dates(lines)
    return indices


def _read_lines(path: Path, lines: list[str], encoding: str, options: _Options) -> xr.Dataset:
    rows, separator = split_rows(lines)
    tables, notes = find_tables(rows, separator)
    labels = names.table_labels(tables) if len(tables) > 1 else [""]
    if options.table is not None:
        if options.table > len(tables):
            raise ValueError(f"table={options.table} is not in it; it has {len(tables)}.")
        tables = [tables[options.table - 1]]
        labels = [labels[options.table - 1]]
    dated_tables = [_read_table(table, separator, options) for table in tables]
    _put_on_same_steps(dated_tables, tables)
    series = _named_series(dated_tables, tables, labels, names.file_name(path))
    declared = numbers.declared_fills(notes)
    for values in series:
        _mask_fills(values, declared, options.fills)
    # An index without a single value would leave a fit with no complete row.
    empty = [str(values.name) for values in series if values.isna().all()]
    attrs = _attributes(series, dated_tables, notes, empty) | {
        "source": path.name,
        "encoding": encoding,
    }
    return _joined(series).drop_vars(empty).assign_attrs(attrs)


def _read_table(table: Table, separator: str, options: _Options) -> Dated:
    has_periods = stamp_periods_on_their_ends(table)
    header = header_names(table, separator)
    _refuse_tables_side_by_side(table)
    cells = read_columns(table, separator, header)
    frame, text_columns = _numeric_columns(cells, header, options)
    if frame.columns.empty:
        raise ValueError(f"{table.rows[0]} and the lines below it hold no numbers after the date.")

    dated = on_time(table, frame, options.dayfirst)
    if has_periods:
        dated.layout = "periods"
    dated.skipped += text_columns
    _drop_copies_of_the_date(dated)
    if dated.layout in SEASON_LAYOUTS and options.season_stamp == "last":
        dated.frame.index += pd.offsets.MonthBegin(1)
    elif dated.layout in SEASON_LAYOUTS:
        dated.frame.attrs[LOOK_AHEAD] = "a season is stamped on its middle month"
    return dated


def _numeric_columns(
    cells: pd.DataFrame, header: list[str] | None, options: _Options
) -> tuple[pd.DataFrame, list[str]]:
    """The columns of numbers under their names, and the names of the columns of text."""
    distinct = pd.unique(cells.to_numpy().ravel())
    decimal = options.decimal or numbers.decimal_mark(distinct)
    has_both_marks = decimal == "," and any("." in cell and "," in cell for cell in distinct)
    points_group = options.decimal == "," or has_both_marks
    columns = {
        index: numbers.read_numbers(cells[index], decimal, options.missing_words, points_group)
        for index in range(cells.shape[1])
    }
    numeric = [index for index, column in columns.items() if column is not None]
    labels = _fitted_names(header, len(columns), numeric)
    # A spreadsheet's spacer columns hold nothing, and have no name.
    kept = [
        i for i in numeric if labels[i] or (cells[i] != "").any() or _holds_a_place(cells, header)
    ]
    frame = pd.DataFrame({i: columns[i] for i in kept}).set_axis([labels[i] for i in kept], axis=1)
    return frame, [labels[i] or "text" for i in columns if i not in numeric]


def _drop_copies_of_the_date(dated: Dated) -> None:
    """A second copy of the date, as in "date, year, month, value", is not an index."""
    is_copy = np.array(
        [_copies_the_date(str(name), values) for name, values in dated.frame.items()]
    )
    if not is_copy.all():
        dated.skipped += [name or "year" for name in dated.frame.columns[is_copy]]
        dated.frame = dated.frame.loc[:, ~is_copy]


def _copies_the_date(name: str, column: pd.Series) -> bool:
    is_year = (np.floor(column.to_numpy()) == pd.DatetimeIndex(column.index).year).all()
    # The name is not enough: MO is the Mediterranean Oscillation too, and mm is rain.
    is_part = date_role(name) and name.lower() != "mm" and (column.dropna() % 1 == 0).all()
    return bool(is_year or is_part)


def _refuse_tables_side_by_side(table: Table) -> None:
    # A wide table may repeat its years in its last column.
    cells = table.header.filled[:-1] if table.header else []
    labels = [cell.lower() for cell in cells if date_role(cell)]
    if len(set(labels)) < len(labels):
        raise ValueError(
            f"{table.header} names its dates twice, as tables side by side do; put one table "
            "below the other."
        )


def _holds_a_place(cells: pd.DataFrame, header: list[str] | None) -> bool:
    """In twelve unnamed columns, an empty one is a month without values."""
    return not header and cells.shape[1] == 12


def _fitted_names(header: list[str] | None, width: int, numeric: list[Any]) -> list[str]:
    """A name for each column; none if the header's words cannot be told apart into as many."""
    if header and len(header) == width:
        return header
    if header and len(header) == len(numeric):
        named = dict(zip(numeric, header, strict=True))
        return [named.get(index, "") for index in range(width)]
    # A year that has only begun fills the first months; leading date columns keep their names.
    if header and len(header) > width and len(header) >= 12 and month_columns(header)[1]:
        return header[:width]
    leading = list(takewhile(date_role, header or []))[:width]
    return leading + [""] * (width - len(leading))


def _put_on_same_steps(dated_tables: list[Dated], tables: list[Table]) -> None:
    units = [read_dates(np.sort(dated.frame.index.values))[1] for dated in dated_tables]
    for unit, table in zip(units, tables, strict=True):
        if unit != units[0]:
            raise ValueError(
                f"Its first table runs by the {units[0]}, but the one from line "
                f"{table.rows[0].number} by the {unit}; choose one, as with table=1."
            )
    days = {frozenset(pd.DatetimeIndex(dated.frame.index).day) for dated in dated_tables}
    if units[0] == "month" and len(days) > 1:
        for dated in dated_tables:
            dated.frame.index = pd.Index(dated.frame.index.values.astype("M8[M]").astype("M8[s]"))


def _named_series(
    dated_tables: list[Dated], tables: list[Table], labels: list[str], file: str
) -> list[pd.Series]:
    series = []
    wanted = []
    for dated, table, label in zip(dated_tables, tables, labels, strict=True):
        columns = names.under_headings(list(dated.frame.columns), table)
        description = names.described(table) if len(columns) == 1 else None
        name, units = description or (file, None)
        shared = {n for other in dated_tables if other is not dated for n in other.frame.columns}
        for index, column_name in enumerate(names.column_names(columns, name)):
            needs_label = label and (columns[index] in shared or not columns[index])
            wanted.append(f"{column_name}_{label}" if needs_label else column_name)
            values = dated.frame.iloc[:, index].sort_index()
            values.attrs = dated.frame.attrs | {"long_name": wanted[-1], "layout": dated.layout}
            if column_units := names.column_units(dated.frame.columns[index], table) or units:
                values.attrs["units"] = column_units
            series.append(values)
    for values, name in zip(series, names.distinct(wanted), strict=True):
        values.name = name
    return series


def _mask_fills(values: pd.Series, declared: set[float], fills: list[float] | None) -> None:
    array = values.to_numpy()
    if fills is None:
        fills = numbers.find_fills(array, declared, str(values.name))
    masks = {fill: np.isclose(array, fill, rtol=1e-7, atol=0) for fill in fills}
    for mask in masks.values():
        values[mask] = np.nan
    if met := sorted(fill for fill, mask in masks.items() if mask.any()):
        values.attrs["fill_value"] = met


def _joined(series: list[pd.Series]) -> xr.Dataset:
    """The series on one time axis, less the padding before the first value and after the last."""
    times = pd.DatetimeIndex(np.unique(np.concatenate([values.index for values in series])))
    if times.size * len(series) > MAX_CELLS:
        raise ValueError(f"Its tables together have more than {MAX_CELLS:,} cells; pass table=.")
    frame = pd.DataFrame({values.name: values.reindex(times) for values in series})
    if frame.isna().all(axis=None):
        raise ValueError("All its values are missing; if some are real, pass fill_value=[].")
    frame = frame.loc[frame.first_valid_index() : frame.last_valid_index()]
    variables = {s.name: ("time", frame[s.name].to_numpy(copy=True), s.attrs) for s in series}
    times = pd.DatetimeIndex(frame.index)
    # As xarray decodes NetCDF times, where they fit.
    fits = times[0].year > 1677 and times[-1].year < 2262
    return xr.Dataset(variables, {"time": times.as_unit("ns" if fits else "s").values})


def _attributes(
    series: list[pd.Series], dated_tables: list[Dated], notes: list[Row], empty: list[str]
) -> dict[str, Any]:
    attrs = {
        "layout": "; ".join(dict.fromkeys(dated.layout for dated in dated_tables)),
        "fill_value": sorted({fill for s in series for fill in s.attrs.get("fill_value", ())}),
        "skipped_columns": ", ".join([n for dated in dated_tables for n in dated.skipped] + empty),
        "comment": "\n".join(map(names.plain_text, notes))[:_MAX_NOTES],
    }
    return {key: value for key, value in attrs.items() if value}

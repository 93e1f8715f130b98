"""The time of each row: from a column of dates, or from columns of years, months and days."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from xwasp._io.index_files.layouts import dates_of, settled
from xwasp._io.index_files.serials import FORMAT_AS_DATES, dates_of_serials
from xwasp._io.index_files.tokens import MONTHS, NUMBER, read_stamp
from xwasp._io.station_tables import words
from xwasp._io.station_tables.short_years import full_years, short_fields
from xwasp._io.station_tables.table import Table
from xwasp._typing import Array

_MOST = {"month": 12, "day": 31, "doy": 366}
_MONTHLY_KINDS = ("months", "YYYYMM", "month names")


@dataclass(frozen=True)
class DateOptions:
    dayfirst: bool | None
    first_year: int | None
    date_system: int | None


@dataclass(frozen=True, eq=False)
class DateColumns:
    """Where a table keeps its dates."""

    kind: str
    parts: dict[str, int]  # The columns of "month", "day" or "doy" that complete the date column.
    columns: list[int]  # All of them.
    keys: Array  # (row,): equal where the dates are written alike.

    @property
    def are_years(self) -> bool:
        return self.kind == "years" and not self.parts


def _part(cell: str) -> float:
    """A month or a day as a number, or NaN."""
    whole, _, decimals = cell.replace(",", ".").partition(".")
    if whole.isdecimal() and not decimals.strip("0"):
        return int(whole)
    return MONTHS.get(whole.lower(), np.nan)


def _holds(table: Table, column: int, role: str) -> bool:
    """The name is not enough: MO is Missouri too, and mm is rain."""
    cells = table.distinct(column, sample=200)
    # Other languages share some of the names; the rest are then refused, and not taken as stations.
    named_months = sum(cell.lower().rstrip(".") in MONTHS for cell in cells)
    if role == "month" and len(cells) <= 12 and named_months >= min(3, max(len(cells), 1)):
        return True
    name = table.names[column]
    if words.part_of_date(name) != role:
        return False
    is_unmistakable = len(name) > 2 and column <= table.date_column + 2
    return is_unmistakable or all(1 <= _part(cell) <= _MOST[role] for cell in cells)


def find_date_columns(table: Table, kind: str, stated: list[str]) -> DateColumns:
    """`stated` are the names of the columns of the year, the month and the day, if given."""
    parts: dict[str, int] = {}
    if len(stated) > 1:
        for role, name in zip(("month", "day"), stated[1:], strict=False):
            parts[role] = table.column_named(name, "time")
    elif kind == "years" or kind in _MONTHLY_KINDS:
        others = [i for i in range(len(table.names)) if i != table.date_column]
        for role in ("month", "day", "doy") if kind == "years" else ("day",):
            column = next((i for i in others if _holds(table, i, role)), None)
            if column is not None and not (role == "doy" and parts):
                parts[role] = column
        if kind == "years" and "month" not in parts and "day" in parts:
            parts = {"doy": parts["day"]}
    if parts and words.is_water_year(table.names[table.date_column]):
        raise _water_years(f"Its {table.names[table.date_column]!r} is not the calendar year")

    columns = [table.date_column, *parts.values()]
    keys = np.zeros(table.rows.size, np.int64)
    for column in columns:
        keys = pd.factorize(keys * table.sheet.cells.size + table.codes(column))[0]
    return DateColumns(kind, parts, columns, keys)


def _water_years(problem: str) -> ValueError:
    return ValueError(
        f"{problem}, and countries differ in which year names a water year; add a column of dates, "
        "or give each month its calendar year."
    )


def read_times(table: Table, dates: DateColumns, stations: Array, options: DateOptions) -> Array:
    """The time of each row; `stations` numbers the rows' stations."""
    _, first_rows = np.unique(dates.keys, return_index=True)
    lines = table.lines[first_rows]
    cells = list(table.sheet.cells[table.codes(table.date_column)[first_rows]])
    if dates.kind == "serials":
        return _from_serials(cells, options.date_system)[dates.keys]

    fields = pd.DataFrame([read_stamp([cell]) for cell in cells], lines)
    if (is_odd := (fields.kind != dates.kind).to_numpy()).any():
        odd = table.sheet.note(table.rows[first_rows[np.argmax(is_odd)]])
        raise ValueError(f"{odd} writes its date unlike the other lines; write all dates alike.")
    if dates.kind == "short years":
        fields = short_fields(cells, lines, options.dayfirst).iloc[dates.keys]
        years = full_years(fields, stations, options.first_year, example=cells[0])
        return dates_of(fields.assign(year=years)).values
    if (
        dates.kind == "months"
        and len(fields) > 2
        and (fields.month == (fields.year + 1) % 100).all()
    ):
        raise _water_years(f"Its dates, such as {cells[0]!r}, look like pairs of years")
    if dates.kind in ("seasons", "periods"):
        raise ValueError(f"Its dates, such as {cells[0]!r}, span months; give each its last month.")

    for role, column in dates.parts.items():
        written = table.sheet.cells[table.codes(column)[first_rows]]
        numbers = np.array([_part(cell) for cell in written])
        if np.isnan(numbers).any():
            at = np.argmax(np.isnan(numbers))
            raise ValueError(
                f"Line {lines[at]} has {written[at]!r} for its {role}; write it as a whole number, "
                "or start the line with # to leave it out."
            )
        fields[role] = numbers.clip(max=1000)
    if "doy" in dates.parts:
        fields = _from_day_of_year(fields)
    elif dates.kind == "years" and "month" in dates.parts:
        _refuse_water_years(fields.iloc[dates.keys], stations)
    elif dates.kind != "years" or (fields.year % 1 != 0).any():
        _, fields = settled(dates.kind, fields, options.dayfirst)
    return dates_of(fields).values[dates.keys]


def _from_day_of_year(fields: pd.DataFrame) -> pd.DataFrame:
    new_years = (fields.year.to_numpy(np.int64) - 1970).astype("M8[Y]").astype("M8[D]")
    days = pd.DatetimeIndex(new_years + (fields.doy.to_numpy(np.int64) - 1))
    return fields.assign(month=np.where(days.year == fields.year, days.month, 13), day=days.day)


def _refuse_water_years(fields: pd.DataFrame, stations: Array) -> None:
    """Rows that go from December to January within a year, and change year at another month."""
    order = np.argsort(stations, kind="stable")
    year = fields.year.to_numpy()[order]
    month = fields.month.to_numpy()[order]
    next_month = (np.diff(month) % 12 == 1) & (np.diff(stations[order]) == 0)
    stays = next_month & (month[1:] == 1) & (np.diff(year) == 0)
    turns = next_month & (month[1:] != 1) & (np.diff(year) == 1)
    if stays.any() and turns.any():
        line = fields.index[order][1:][turns][0]
        raise _water_years(f"Its year changes in month {month[1:][turns][0]:.0f} (line {line})")


def _from_serials(cells: list[str], system: int | None) -> Array:
    numbers = np.array([cell.replace(",", ".") for cell in cells], float)
    times = dates_of_serials(numbers, system or 1900)
    # Counted from 1904, the first of a month would be the second of one, four years on.
    on_firsts = numbers.size >= 12 and (times == times.astype("M8[M]")).all()
    if system is None and not on_firsts:
        other = dates_of_serials(numbers[:1], 1904)
        raise ValueError(
            f"Its dates are a spreadsheet's serial numbers; {FORMAT_AS_DATES}. Or pass "
            f"date_system=1900 if {cells[0]} is {times[0].astype('M8[D]')}, as in most workbooks, "
            f"or date_system=1904 if it is {other[0].astype('M8[D]')}."
        )
    return times


def copies_the_date(table: Table, column: int, dates: DateColumns) -> bool:
    """Whether a column only says again when each row is, as "year" does beside "date"."""
    name = table.names[column]
    role = words.part_of_date(name)
    cells = table.distinct(column, sample=200)
    if most := words.most_within_date(name):
        numbers = [cell for cell in cells if NUMBER.fullmatch(cell) and not read_stamp([cell])]
        return all(0 <= _part(cell) <= most for cell in numbers)
    if role is None:
        return _bounds_a_period(name, cells)
    if role in _MOST:
        fits = all(1 <= _part(cell) <= _MOST[role] for cell in cells)
        return fits and (len(name) > 2 or len(cells) >= min(12, dates.keys.max() + 1))
    return all(read_stamp([cell]) for cell in cells)


def _bounds_a_period(name: str, cells: list[str]) -> bool:
    """Land's End is a gauge, even if it has no values or they are all from 1000 to 2999."""
    parts = set(words.words(name))
    if not (words.ends_a_period(name) or {"from", "start"} & parts):
        return False
    stamps = [read_stamp([cell]) for cell in cells]
    if not all(stamps):
        return False
    is_named_as_date = len(parts) == 1 or any(map(words.part_of_date, parts))
    return is_named_as_date or any(stamp and stamp.kind != "years" for stamp in stamps)

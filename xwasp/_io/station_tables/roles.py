"""Which columns of a table hold its stations and its values."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from xwasp._checks import listed
from xwasp._io.index_files.layouts import check_one_calendar_year, month_columns
from xwasp._io.index_files.tokens import MISSING, NUMBER
from xwasp._io.station_tables import words
from xwasp._io.station_tables.dates import DateColumns, copies_the_date
from xwasp._io.station_tables.sheet import BLANK
from xwasp._io.station_tables.table import Table

_SAMPLE = 300  # Rows.
_MOST_FLAGS = 20  # Distinct numbers in a column of flags.
_NEARLY_NUMBER = re.compile(r"[-+<>(]?[.,]?\d[\d.,' ]*(?:\D{0,5}|[eE][-+]?\d+)")
_NUMBER_AND_UNITS = re.compile(r"[-+]?\d[\d.,]* ?(?P<units>\D.*)")


@dataclass
class Roles:
    """The columns of a table, by what they hold."""

    layout: str  # "wide", "long" or "year by months".
    values: list[int]
    station: int | None = None
    months: list[int] = field(default_factory=list)  # Of each column of values, if it has one.
    coordinates: dict[str, int] = field(default_factory=dict)


def find_roles(
    table: Table, dates: DateColumns, layout: str | None, station: str | None, value: str | None
) -> Roles:
    station_column = None if station is None else table.column_named(station, "station")
    value_column = None if value is None else table.column_named(value, "value")
    others = [
        column
        for column in range(len(table.names))
        if column not in (*dates.columns, station_column, value_column)
        and (table.names[column] or table.codes(column).any())
        and not _counts_rows(table, column)
    ]
    copies = [column for column in others if copies_the_date(table, column, dates)]
    columns = [column for column in others if column not in copies]
    if layout == "wide":
        return _wide(table, columns, dates, copies)

    months = _months(table, columns) if dates.are_years and value is None else {}
    columns = [column for column in columns if column not in months]
    if station_column is None:
        is_long = layout == "long" or value is not None or bool(months)
        station_column = _find_station(table, dates, columns, is_long=is_long)
    columns = [column for column in columns if column != station_column]
    is_located = {"lat", "lon"} <= {words.coordinate(table.names[column]) for column in columns}
    if station_column is None and not (value or months or layout or is_located):
        _refuse_days_across(table, columns)
        return _wide(table, columns, dates, copies)
    _refuse_several_variables(table, columns)

    coordinates: dict[str, int] = {}
    for column in columns:
        role = words.coordinate(table.names[column])
        if role and (role != "id" or _is_constant(table, column, station_column)):
            coordinates.setdefault(role, column)
    if months:
        return Roles("year by months", [*months], station_column, [*months.values()], coordinates)
    if value_column is None:
        _refuse_days_across(table, columns)
        columns = [column for column in columns if column not in coordinates.values()]
        value_column = _find_value(table, columns, station_column)
    return Roles("long", [value_column], station_column, coordinates=coordinates)


def _is_text(table: Table, column: int) -> bool:
    cells = [cell for cell in table.distinct(column, _SAMPLE) if not MISSING.fullmatch(cell)]
    return 2 * sum(bool(NUMBER.fullmatch(cell)) for cell in cells) < len(cells)


def _counts_rows(table: Table, column: int) -> bool:
    """Whether a column only numbers the rows."""
    name = table.names[column]
    if table.header is None or not words.may_number_rows(name):
        return False
    cells = table.distinct(column)
    if len(cells) < table.rows.size or not all(map(str.isdecimal, cells)):
        return False
    # pandas and R write them first, and keep those of the rows that a selection left.
    if column == 0 and re.fullmatch(r"|X|index|row|id|Unnamed: 0", name):
        return True
    numbers = sorted(map(int, cells))
    return len(numbers) > 2 and numbers[0] <= 1 and numbers[-1] - numbers[0] == len(numbers) - 1


def _months(table: Table, columns: list[int]) -> dict[int, int]:
    """The month of each column, in a table with a row for each year."""
    after = [column for column in columns if column > table.date_column]
    for first in range(min(len(after), 6)):  # Coordinates may stand before the months.
        names = [table.names[column] for column in after[first:]]
        layout, months = month_columns(names)
        # May and June could be stations, beside others.
        if layout == "year by months" and (len(months) > 2 or len(months) == len(names)):
            check_one_calendar_year(names, months)
            return {after[first + place]: month for place, month in months.items()}
    return {}


def _refuse_days_across(table: Table, columns: list[int]) -> None:
    pattern = re.compile(r"(?:d|day|dia|tag|value|x)?[ _]?0?(\d\d?)", re.IGNORECASE)
    numbers = [int(match[1]) for i in columns if (match := pattern.fullmatch(table.names[i]))]
    if numbers == list(range(1, 32)):
        raise ValueError(
            "Its columns 1 to 31 look like the days of a month; rearrange it with a row for each "
            "day or, if they are 31 stations, pass layout='wide'."
        )


def _refuse_several_variables(table: Table, columns: list[int]) -> None:
    for column in columns:
        if words.names_variables(table.names[column]) and len(table.distinct(column)) > 1:
            raise ValueError(
                f"Its rows hold several quantities ({listed(table.distinct(column)[:5])} under "
                f"{table.names[column]!r}); keep the rows of one or, if those are stations, pass "
                f"station={table.names[column]!r}."
            )


def _repeats(table: Table, dates: DateColumns, column: int) -> int:
    """How many rows would be repeats, if this column held the stations."""
    pairs = dates.keys * table.sheet.cells.size + table.codes(column)
    return pairs.size - pd.unique(pairs).size


def _find_station(
    table: Table, dates: DateColumns, columns: list[int], is_long: bool
) -> int | None:
    """The column of a long table's stations; None for a wide table, or a lone station."""
    rows = table.rows.size
    repeated_dates = rows - (int(dates.keys.max()) + 1)

    def could_be_ids(column: int) -> bool:
        """The name is not enough: ID is Idaho too."""
        if _is_text(table, column):
            return True
        if 10 * repeated_dates <= rows and not is_long:
            return _holds_ids_in_turn(table, column, repeated_dates)
        codes = table.codes(column)
        is_whole = all(map(str.isdigit, table.distinct(column, _SAMPLE)))
        if _comes_in_runs(table, column) or (is_whole and ranks[column] == 0):
            return True
        is_each_row = repeated_dates < rows - 1 and pd.unique(codes).size == rows
        return 2 * _repeats(table, dates, column) < repeated_dates and not is_each_row

    ranks = {column: words.station_rank(table.names[column]) for column in columns}
    named = [column for column, rank in ranks.items() if rank is not None and could_be_ids(column)]
    if named and (len(columns) > 1 or is_long):
        # A region may hold several stations, and two stations may share a name.
        return min(named, key=lambda i: (ranks[i] != 0, _repeats(table, dates, i), ranks[i]))

    free = [
        column
        for column in columns
        if not words.is_flag(table.names[column])
        and not words.is_other_axis(table.names[column])
        and not words.coordinate(table.names[column])
    ]
    numeric = [column for column in free if not _is_text(table, column)]
    texts = [column for column in free if column not in numeric and table.codes(column).all()]
    if not repeated_dates:
        # A name in front of a single column of values: one station, or one after another.
        if is_long:
            return next(iter(texts), None)
        leading = [i for i in texts if len(numeric) == 1 and i < numeric[0]]
        return next((column for column in leading if _comes_in_runs(table, column)), None)

    for column in sorted(texts, key=lambda column: _repeats(table, dates, column)):
        if 2 * _repeats(table, dates, column) < repeated_dates:
            return column
    for column in numeric if is_long or len(numeric) > 1 else []:
        cells = table.distinct(column)
        is_few = len(cells) <= rows / 2 and all(map(str.isdigit, cells))
        if is_few and 10 * repeated_dates > rows and not _repeats(table, dates, column):
            if min(map(len, cells)) > 2 or table.header is None:
                return column
            name = table.names[column]
            raise ValueError(
                f"Its dates repeat, with different numbers under {name!r}. If those are stations, "
                f"pass station={name!r}; if months or days, name the columns of the date, as in "
                f"time={[*(table.names[i] for i in dates.columns), name]}."
            )
    return None


def _holds_ids_in_turn(table: Table, column: int, repeated_dates: int) -> bool:
    """Whether numbers name one station after another, and are not those of a gauge called Dam."""
    codes = table.codes(column)
    cells = table.distinct(column)
    if codes[0] == BLANK or not all(cell.strip("0.,") for cell in cells):
        return False
    codes = codes[codes != BLANK]
    # Where two records overlap, rows in order of date go from one to the other and back.
    most_changes = len(cells) - 1 + 2 * repeated_dates
    is_few = len(cells) <= max(codes.size / 2, 2 * all(map(str.isdigit, cells)))
    return bool(is_few and np.count_nonzero(np.diff(codes)) <= most_changes)


def _comes_in_runs(table: Table, column: int) -> bool:
    codes = table.codes(column)
    return bool(codes.any() and np.count_nonzero(np.diff(codes)) <= codes.size // 12)


def _is_constant(table: Table, column: int, station: int | None) -> bool:
    """Whether a column has one value for each station."""
    stations = np.zeros(table.rows.size, int) if station is None else table.codes(station)
    pairs = stations.astype(np.int64) * table.sheet.cells.size + table.codes(column)
    return pd.unique(pairs).size == pd.unique(stations).size


def _find_value(table: Table, columns: list[int], station: int | None) -> int:
    names = table.names
    unflagged = [column for column in columns if not words.is_flag(names[column])]
    numeric = [i for i in unflagged if not _is_text(table, i) and table.codes(i).any()]
    stations = 1 if station is None else len(table.distinct(station))

    def describes_stations(column: int) -> bool:
        """As an easting does; but rain too may be the same for long, if it is zero."""
        is_long_record = table.rows.size >= 12 * stations and len(table.distinct(column)) > 1
        is_likely = words.is_code(names[column]) or is_long_record
        return is_likely and _is_constant(table, column, station)

    measured = [column for column in numeric if not describes_stations(column)]
    plainly_named = [column for column in numeric if names[column].lower() == "value"]
    candidates = plainly_named or measured or numeric or unflagged
    if len(candidates) == 1:
        return candidates[0]
    if not numeric:
        raise ValueError("No column holds numbers, beside the dates and the stations.")
    if table.header is None:
        raise ValueError("It has several columns of values; add a header line that names them.")
    choices = [names[column] for column in candidates]
    most_varied = max(candidates, key=lambda column: len(table.distinct(column)))  # Not a code.
    raise ValueError(
        f"It has several columns of values ({listed(choices[:12])}); choose one, as in "
        f"value={names[most_varied]!r}."
    )


def _is_station(table: Table, column: int) -> bool:
    """Whether a column of a wide table holds values. A station without any is still one."""
    cells = table.distinct(column)
    name = table.names[column]
    if not name:
        return any(map(NUMBER.fullmatch, cells))
    before = table.names[column - 1] if column else ""
    if words.is_flag(name) or words.is_flag_of(name, before):  # But a gauge may be called Source.
        numbers = [cell for cell in cells if NUMBER.fullmatch(cell)]
        return len(numbers) > _MOST_FLAGS or any(re.search(r"[.,]\d*[1-9]", n) for n in numbers)
    return any(map(_is_nearly_number, cells)) or all(map(MISSING.fullmatch, cells))


def _is_nearly_number(cell: str) -> bool:
    """A number, perhaps with a flag or units, for which the table is refused and not cut."""
    if _NEARLY_NUMBER.fullmatch(cell):
        return True
    match = _NUMBER_AND_UNITS.fullmatch(cell)
    return bool(match and words.as_units(match["units"]))


def _refuse_dates_side_by_side(table: Table, dates: DateColumns, copies: list[int]) -> None:
    """`copies` are columns of dates that have stations on both sides."""
    own = {words.part_of_date(table.names[i]) or "date": i for i in dates.columns}
    for column in copies:
        first = own.get(words.part_of_date(table.names[column]) or "")
        if first is not None and (table.codes(column) != table.codes(first)).any():
            raise ValueError(
                f"Column {column + 1} holds other dates than column {first + 1}, as in tables side "
                "by side; put the stations on one column of dates, or one below the other."
            )


def _wide(table: Table, columns: list[int], dates: DateColumns, copies: list[int]) -> Roles:
    values = [column for column in columns if _is_station(table, column)]
    if not values:
        raise ValueError("No column holds numbers, beside the dates.")
    between = [column for column in copies if values[0] < column < values[-1]]
    _refuse_dates_side_by_side(table, dates, between)
    unnamed = [column for column in values if not table.names[column]]
    if unnamed and (len(values) > 1 or table.header is not None):
        line = table.lines[np.argmax(table.codes(unnamed[0]) != BLANK)]
        raise ValueError(
            f"Column {unnamed[0] + 1} has values (line {line}) but no name; name every station "
            "in a header line, as in 'date,Cameo,Bluff'."
        )
    return Roles("wide", values)

"""Put the values of a table's rows on a (time, station) grid, and report what repeats."""

import re
from collections import defaultdict

import numpy as np
import pandas as pd

from xwasp._checks import listed
from xwasp._io.station_tables.sheet import BLANK, MAX_CELLS, as_label
from xwasp._io.station_tables.table import Table
from xwasp._typing import Array
from xwasp._warnings import warn

# What other encodings look like in Windows-1252.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f]{3}"  # Another script has little but accented letters.
    r"|[\xc2\xc3][\x80-\xbf]"  # UTF-8, in a damaged line.
    r"|[a-z][\x80-\xa9\xab-\xb3\xb9\u0192\u2018\u201a-\u2122][a-z]"  # A symbol inside a word.
)
_MONTH = np.timedelta64(28, "D")


def stations_of_rows(table: Table, column: int) -> tuple[Array, list[str]]:
    """The number of each row's station, and the stations' names in the order that they appear."""
    codes = table.codes(column)
    if (codes == BLANK).any():
        row = table.sheet.note(table.rows[np.argmax(codes == BLANK)])
        raise ValueError(f"{row} names no station; fill the column of stations down every row.")
    where, distinct = pd.factorize(codes)
    labels = np.array([as_label(cell) for cell in table.sheet.written[distinct]], object)
    numbers, names = pd.factorize(labels)
    return numbers[where], list(names)


def check_names(names: list[str], columns: list[int] | None = None) -> None:
    """Report names that repeat over these columns, are nearly alike, or have lost digits."""
    spellings = defaultdict(list)
    for place, name in enumerate(names):
        if re.fullmatch(r"\d(?:[.,]\d+)?E\+\d\d", name):
            raise ValueError(
                f"The station {name!r} is an id that a spreadsheet has rounded; format the ids as "
                "text, enter them again, and save the file again."
            )
        if columns and names.index(name) < place:
            raise ValueError(
                f"Columns {columns[names.index(name)] + 1} and {columns[place] + 1} are both named "
                f"{name!r}; rename one, or remove it."
            )
        spellings[name.casefold().lstrip("0")].append(name)
    if alike := [group for group in spellings.values() if len(group) > 1]:
        warn(
            f"The stations {listed(alike[0])} differ only in case or in leading zeros, and are "
            "read as different stations; if they are one, write its name alike throughout."
        )


def warn_of_garbled_names(names: list[str], is_guessed: bool) -> None:
    garbled = [n for n in names if "\ufffd" in n or (is_guessed and _NOT_WESTERN.search(n))]
    if garbled:
        warn(
            f"The station {garbled[0]!r} looks garbled; pass the file's encoding=, such as "
            "'cp1251' or 'cp850', or save it as UTF-8."
        )


def on_common_stamps(times: Array, stations: Array) -> Array:
    """Monthly records that are stamped on different days all go onto the first of the month."""
    distinct = np.unique(times)
    months = distinct.astype("M8[M]")
    if np.unique(months).size == distinct.size or not stations.any():
        return times
    order = np.lexsort((times, stations))
    steps = np.diff(times[order])[np.diff(stations[order]) == 0]
    steps = steps[steps > np.timedelta64(0)]
    if steps.size and steps.min() >= _MONTH:
        return times.astype("M8[M]").astype(times.dtype)
    # Daily gauges that are read at different hours.
    if steps.size and steps.min() >= np.timedelta64(23, "h"):
        days = distinct.astype("M8[D]")
        if np.unique(days).size < distinct.size:
            return times.astype("M8[D]").astype(times.dtype)
    return times


def distinct_rows(
    table: Table, times: Array, stations: Array, values: Array, names: list[str] | None
) -> Array:
    """Which rows to keep: one of each time and station. Those left out must say the same."""
    keys = pd.factorize(times)[0] * (int(stations.max()) + 1) + stations
    is_repeat = pd.Series(keys).duplicated().to_numpy()
    if not is_repeat.any():
        return ~is_repeat
    repeats = np.flatnonzero(is_repeat)
    originals = np.flatnonzero(~is_repeat)[pd.factorize(keys)[0][repeats]]
    both_missing = np.isnan(values[repeats]) & np.isnan(values[originals])
    differs = ~((values[repeats] == values[originals]) | both_missing).all(axis=1)

    at = np.argmax(differs)
    first = originals[at]
    again = repeats[at]
    date = str(pd.Timestamp(times[first])).removesuffix(" 00:00:00")
    what = f"{names[stations[first]]!r} on {date}" if names else date
    problem = f"Lines {table.lines[first]} and {table.lines[again]} are both for {what}"
    if differs.any():
        cells = table.sheet.codes[table.rows[[first, again]]]
        columns = [table.names[i] for i in np.flatnonzero(cells[0] != cells[1]) if table.names[i]]
        under = f" under {listed(columns[:3])}" if columns else ""
        fix = "remove one" if names else "remove one or, if a column holds stations, pass station="
        raise ValueError(f"{problem}, and differ{under}; {fix}.")
    warn(f"{problem}, with the same values. Such repeats ({repeats.size}) are counted once.")
    return ~is_repeat


def as_grid(times: Array, stations: Array, values: Array, count: int) -> tuple[Array, Array]:
    """The rising times, and the values over (time, station), from three arrays of one shape."""
    times, stations, values = np.broadcast_arrays(times, stations, values)
    steps, distinct = pd.factorize(times.ravel(), sort=True)
    if distinct.size * count > MAX_CELLS:
        raise ValueError(
            f"Its {distinct.size:,} dates and {count:,} stations make over {MAX_CELLS:,} values; "
            "check that station= is the right column, or split it."
        )
    grid = np.full((distinct.size, count), np.nan)
    grid[steps, stations.ravel()] = values.ravel()
    return np.asarray(distinct), grid


def warn_of_monthly_among_daily(times: Array, grid: Array, names: list[str]) -> None:
    if times.size < 3 or np.median(np.diff(times)) >= _MONTH:
        return
    monthly = []
    for name, has_value in zip(names, ~np.isnan(grid.T), strict=True):
        steps = np.diff(times[has_value])
        if steps.size >= 11 and steps.min() >= _MONTH:
            monthly.append(name)
    if monthly:
        warn(
            f"The stations {listed(monthly[:5])} have at most one value a month, in a table of "
            "shorter steps. If those are monthly values, move them to a table of their own."
        )

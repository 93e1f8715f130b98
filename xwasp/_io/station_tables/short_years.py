"""The centuries of two-digit years, as in Oct-05, from the order of the rows."""

import datetime
import re

import numpy as np
import pandas as pd

from xwasp._io.index_files.layouts import day_and_month_in_order
from xwasp._io.index_files.tokens import MONTHS, read_stamp
from xwasp._typing import Array

_SHORT_YEAR = re.compile(r"(?<=[-/.\s])(\d\d)(?=$|[Tt\s]\d\d?:)")
_FIRST_SPREADSHEET_YEAR = 1900
_DAYS = 372  # In a year of twelve months of 31, which is enough to put dates in order.
_CENTURY = 100 * _DAYS
_FIX = "format the dates with four-digit years (yyyy-mm-dd) and save the file again"


def short_fields(cells: list[str], lines: Array, dayfirst: bool | None) -> pd.DataFrame:
    """Distinct dates as if they were all from 2000 to 2099."""
    stamps = [read_stamp([_SHORT_YEAR.sub(r"20\1", cell, count=1)]) for cell in cells]
    if None in stamps:
        raise ValueError(f"{cells[stamps.index(None)]!r} has a two-digit year; {_FIX}.")
    fields = pd.DataFrame(stamps, lines)
    if any(name in cells[0].lower() for name in MONTHS):
        return fields
    try:
        return day_and_month_in_order(fields, dayfirst)
    except ValueError as error:
        raise ValueError(f"{error} Better, {_FIX}.".replace("/20", "/")) from None


def full_years(
    fields: pd.DataFrame, stations: Array, first_year: int | None, example: str
) -> Array:
    """The year of each row, from `short_fields` for each row and the number of its station."""
    place = (fields.year % 100 * _DAYS + (fields.month - 1) * 31 + fields.day - 1).to_numpy(int)
    # Rows sorted by date make one run, and rows sorted by station a run for each.
    starts = np.flatnonzero(np.diff(stations)) + 1
    if starts.size >= np.unique(stations).size:
        starts = starts[:0]
    runs = [_unwrapped(run, example) for run in np.split(place, starts)]

    longest = max(runs, key=np.ptp)
    if first_year is None:
        has_leap_day = ((fields.year == 2000) & (fields.month == 2) & (fields.day == 29)).any()
        first_year = _certain_first_year(longest, has_leap_day, example)
        earliest = _FIRST_SPREADSHEET_YEAR
    else:
        earliest = first_year
        if all(run.min() != first_year % 100 for run in runs):
            raise ValueError(
                f"first_year={first_year} is not the first year of any station: the longest "
                f"record starts in a year that ends in {longest.min():02d}."
            )
    last_year = max(datetime.date.today().year, first_year + int(np.ptp(longest)))
    if earliest + 100 > first_year + (longest.min() - first_year) % 100 + np.ptp(longest):
        last_year = earliest + 99  # All within one century.

    years = []
    for run in runs:
        first = earliest + (run.min() - earliest) % 100
        is_only = first + np.ptp(run) <= last_year < first + 100 + np.ptp(run)
        if len(runs) > 1 and not is_only:
            raise ValueError(
                f"Its dates have two-digit years, such as {example!r}, and some stations' records "
                f"could lie in either century; {_FIX}."
            )
        years.append(run - run.min() + (first if len(runs) > 1 else first_year))
    return np.concatenate(years)


def _unwrapped(place: Array, example: str) -> Array:
    """Years that count on past 99, for dates that run one way."""
    steps = (np.diff(place) + _CENTURY // 2) % _CENTURY - _CENTURY // 2
    if (steps > 0).any() and (steps < 0).any():
        raise ValueError(
            f"Its dates have two-digit years, such as {example!r}, and are not in order, so their "
            f"centuries are unclear; {_FIX}."
        )
    years = (place[0] + np.concatenate([[0], np.cumsum(steps)])) // _DAYS
    return years - years.min() // 100 * 100


def _certain_first_year(years: Array, has_leap_day: bool, example: str) -> int:
    """A record of over a century has one place between a spreadsheet's first year and today.

    So has a shorter one with 29 February of a year 00, which 1900 did not have.
    """
    first = int(years.min())
    span = int(np.ptp(years))
    this_year = datetime.date.today().year
    possible = [
        year for year in range(1800 + first, this_year + 1, 100) if year + span <= this_year
    ]
    latest = possible[-1] if possible else 1800 + first
    if latest >= _FIRST_SPREADSHEET_YEAR and (span >= 100 or has_leap_day):
        return latest
    raise ValueError(
        f"Its dates have two-digit years, such as {example!r}, whose century is unclear; {_FIX}, "
        f"or pass the year in which it starts, as in first_year={latest}."
    )

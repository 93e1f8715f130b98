"""Serial dates: the counts of days that a spreadsheet saves for cells not formatted as dates."""

import re

import numpy as np

from xwasp._typing import Array

SERIAL = re.compile(r"[1-9]\d{0,4}(?:[.,]\d+)?")
FORMAT_AS_DATES = "in the spreadsheet, format dates as dates (yyyy-mm-dd) and save it again"
_LAST_SERIAL = 73_050  # The end of 2099.
_LAST_YEAR = 2999
# Excel counts 29 February 1900, which never was, so this origin holds from 1 March 1900 on.
_ORIGINS = {1900: np.datetime64("1899-12-30", "s"), 1904: np.datetime64("1904-01-01", "s")}
_FALSE_LEAP_DAY = 60


def are_serials(numbers: Array) -> bool:
    """Whether a column's numbers step like counts of days, and cannot be years."""
    distinct = np.unique(numbers)
    if distinct.size < 2 or distinct[0] < 1 or distinct[-1] > _LAST_SERIAL:
        return False
    steps = np.diff(distinct)
    # From 1902 to 1908, serial dates have the four digits of a year.
    monthly = distinct.size > 2 and np.isin(steps, (28, 29, 30, 31)).mean() > 0.8
    if monthly and np.unique(steps).size > 1:
        return True
    usual_step = np.isin(steps, (1, 5, 7, 10, 11, 28, 29, 30, 31, 365, 366)) | (steps < 1)
    return bool(distinct[-1] > _LAST_YEAR and usual_step.mean() > 0.5)


def dates_of_serials(numbers: Array, system: int) -> Array:
    """The dates in a workbook that counts from 1900, or from 1904."""
    if system == 1900:
        numbers = numbers + (numbers < _FALSE_LEAP_DAY)
    minutes = np.rint(numbers * 1440).astype(np.int64)
    return _ORIGINS[system] + minutes.astype("m8[m]")


def refuse_serial_dates(lines: list[str]) -> None:
    """Name the cause if a column near the start of the lines holds serial dates."""
    rows = [re.split(r"[\s,;|]+", line.replace('"', "").strip(" \t,;|")) for line in lines[:5000]]
    named = [row for row in rows[:50] if not SERIAL.fullmatch(row[0])]
    dated = [i for row in named for i, cell in enumerate(row[:9]) if cell.lower() == "date"]
    for column in [0, *dated]:
        cells = [row[column] for row in rows if len(row) > max(column, 1)]
        serials = [cell for cell in cells if SERIAL.fullmatch(cell)]
        numbers = np.array(serials, float)
        # Row numbers, which begin at the beginning, are not dates.
        counts_rows = numbers[:2].tolist() == [1, 2]
        if 2 * len(serials) > len(cells) and not counts_rows and are_serials(numbers):
            date = dates_of_serials(numbers[:1], 1900)[0].astype("M8[D]")
            raise ValueError(
                f"Its dates are a spreadsheet's serial numbers, such as {serials[0]} for {date}; "
                f"{FORMAT_AS_DATES}."
            )

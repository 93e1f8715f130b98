"""A table's cells as numbers, with one decimal mark and one set of fill values for all stations."""

import re

import numpy as np
import pandas as pd

from xwasp._io.index_files import numbers
from xwasp._io.station_tables.table import Table
from xwasp._typing import Array
from xwasp._warnings import warn

# With this many distinct numbers, three decimals that never end in 0 would not be chance.
_MANY = 100
# 8888, -777.7, -9998 and so on.
_LIKE_A_CODE = re.compile(r"-?(?:(\d)\1{2,}(?:\.\1+)?|99+\d)")
_ACCOUNTING_ZERO = re.compile(r"-\s{2,}")
_PLAIN_FORMAT = "give the cells a plain number format in the spreadsheet, and save it again"


def read_values(table: Table, columns: list[int], decimal: str | None, missing: list[str]) -> Array:
    """(row, column); `missing` are the words that stand for no value."""
    sheet = table.sheet
    codes = sheet.codes[table.rows[:, None], columns]
    where, distinct = pd.factorize(codes.ravel())
    # Codes are numbered as they first appear, so their running maximum rises at each new one.
    first = np.flatnonzero(np.diff(np.maximum.accumulate(where), prepend=-1))
    lines = table.lines[first // len(columns)]
    cells = pd.Series(sheet.cells[distinct], lines, dtype=object)
    _refuse_accounting_format(sheet.written[distinct], cells, missing)

    mark = decimal or _decimal_mark(list(cells), sheet.separator)
    points_group = mark == "," and (decimal == "," or _points_group(list(cells)))
    # A number in front, so that a table of nothing but words is refused for its first.
    cells = pd.concat([pd.Series(["0"], [0], dtype=object), cells])
    values = numbers.read_numbers(cells, mark, missing, points_group)
    assert values is not None
    return values.to_numpy()[1:][where].reshape(codes.shape)


def _refuse_accounting_format(written: Array, cells: pd.Series, missing: list[str]) -> None:
    for text, line, cell in zip(written, cells.index, cells, strict=True):
        if cell == "-" and cell not in missing and _ACCOUNTING_ZERO.search(text):
            raise ValueError(
                f"Line {line} has a padded '-', which is zero in the accounting format; "
                f"{_PLAIN_FORMAT}, or pass fill_value='-' if it marks a missing value."
            )
        if cell[:1] == "(" and cell not in missing and re.fullmatch(r"\([\d., ]+\)", cell):
            raise ValueError(
                f"Line {line} has {cell!r}, which could be negative or an estimate; "
                f"{_PLAIN_FORMAT}."
            )


def _points_group(cells: list[str]) -> bool:
    """Whether points mark thousands, among numbers whose decimal mark is the comma."""
    has_both = any("." in cell and ("," in cell or cell.count(".") > 1) for cell in cells)
    return has_both or not any("," in cell for cell in cells)


def _decimal_mark(cells: list[str], separator: str) -> str:
    """As in an index file, but flows run into thousands, so 1.234 too may be a whole number."""
    for mark, other in (",.", ".,"):
        marked = [cell for cell in cells if mark in cell and cell[-1].isdigit()]
        all_grouped = all(numbers.GROUPED[mark].fullmatch(cell) for cell in marked)
        if not marked or not all_grouped or any(other in c and c[-1].isdigit() for c in cells):
            continue
        if any(cell.count(mark) > 1 for cell in marked):
            return other
        digits = {len(cell.lstrip("-+")) for cell in cells if cell.lstrip("-+").isdigit()}
        # Hundreds without a mark and nothing larger, as when all above 999 have one.
        like_thousands = max(digits, default=0) == 3
        whole = sum(cell.isdigit() for cell in cells)
        # Three fixed decimals leave a fill value such as -999 bare, but not many numbers.
        is_many = len(marked) >= _MANY and whole >= 10
        if like_thousands and is_many and (mark == "," or separator != ","):
            return other
        if mark == "." and separator != "," and (separator == ";" or (like_thousands and whole)):
            raise ValueError(
                f"The point in {marked[0]!r} could mark decimals or thousands; pass decimal='.' "
                "or decimal=','."
            )
    return numbers.decimal_mark(cells)


def find_fills(values: Array, stations: list[str], declared: set[float]) -> list[float]:
    """The fill values of a (time, station) array. A table marks gaps alike at all its stations."""
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    known = np.abs(distinct) >= numbers.HUGE
    for fill in declared:
        known |= np.isclose(distinct, fill, rtol=1e-7, atol=0)
    # Only a few of perhaps millions of numbers begin as a fill value does.
    leading = np.abs(distinct) / 10 ** np.floor(np.log10(np.abs(distinct).clip(1, numbers.HUGE)))
    suspect = ~known & ((leading > 9.89) | np.isin(np.floor(leading * 100), (327, 888, 900)))
    suspect[suspect] = [numbers.looks_like_fill(value) for value in distinct[suspect]]
    is_data = ~known & ~suspect
    data = distinct[is_data]

    fills = distinct[known].tolist()
    doubts = {}
    for value, count in zip(distinct[suspect].tolist(), counts[suspect], strict=True):
        if _is_far_from_all(value, count, data):
            if _could_be_a_record(value, count, data):
                doubts[value] = stations[np.argmax((values == value).any(axis=0))]
            else:
                fills.append(value)
            continue
        # How often numbers of about this size recur by chance.
        low, high = np.searchsorted(data, [value - abs(value) / 20, value + abs(value) / 20])
        usual_count = counts[is_data][max(low - 10, 0) : high + 10].max()
        for column in np.flatnonzero((values == value).any(axis=0)):
            series = values[:, column]
            others = series[~np.isin(series, distinct[~is_data]) & ~np.isnan(series)]
            if count > 5 * usual_count or _stands_out(value, series, others):
                doubts[value] = stations[column]
                break
    if doubts:
        value, station = next(iter(doubts.items()))
        raise ValueError(
            f"{value:g} at {station!r} could be a value or a fill value; pass "
            f"fill_value={sorted([*fills, value])} if it is missing, or fill_value={fills} if it "
            "is real."
        )
    _warn_of_unusual_fills(data, counts[is_data], fills)
    return fills


def _warn_of_unusual_fills(data: Array, counts: Array, fills: list[float]) -> None:
    """`data` are the distinct numbers that are read as values, in rising order."""
    if (data < 0).sum() == 1 and data.size > _MANY and counts[0] > 1:
        warn(
            f"{data[0]:g} recurs as the table's only negative number, and is read as a value; pass "
            f"fill_value={sorted([*fills, float(data[0])])} if it marks a missing one."
        )
        return
    extremes = np.union1d(data[:3], data[-3:]).tolist()
    codes = [value for value in extremes if _LIKE_A_CODE.fullmatch(f"{value:.8g}")]
    others = data[~np.isin(data, codes)]
    if not codes or others.size < 10:
        return
    if far := [value for value in codes if numbers.is_fill(value, 1, np.array([]), others)]:
        warn(
            f"{far[0]:g} lies far from the table's other numbers, and is read as a value; pass "
            f"fill_value={sorted([*fills, *far])} if it marks a missing one."
        )


def _could_be_a_record(value: float, count: int, data: Array) -> bool:
    """Whether a lone 99 could be the record's one great storm, or -99 its lowest natural flow."""
    if count > 1 or not 99 <= abs(value) < 100 or not data.size:
        return False
    nearest = data[-1] if value > 0 else data[0]
    return bool(nearest / value > 0.2)


def _is_far_from_all(value: float, count: int, data: Array) -> bool:
    if not data.size:
        return True
    # A large river's range is so wide that it would make any fill value seem near.
    if value < 0 and (data[0] >= 0 or value <= min(-99, 3 * data[0])) and data.size >= 10:
        return True
    return numbers.is_fill(value, count, np.array([]), data) is True


def _stands_out(value: float, series: Array, others: Array) -> bool:
    """Whether a number is odd at one station. A river may well stay at 99 for days."""
    if not others.size:
        return True
    count = int((series == value).sum())
    if value < 0 <= others.min() and value <= -99:
        return True
    if 0 < value < 100:  # Among hundreds of gauges, one has 99 mm on its wettest day.
        return bool(value > 4 * others.max() or (value > others.max() and count > 2))
    return numbers.is_fill(value, count, np.array([]), np.sort(others)) is not False

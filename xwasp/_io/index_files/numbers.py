"""Turn cells into numbers: decimal marks, words for missing values, and fill values."""

import re
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from xwasp._io.index_files.rows import Row
from xwasp._io.index_files.tokens import MISSING, NUMBER
from xwasp._typing import Array

Fills = float | str | Sequence[float | str] | None

GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}' ]\d{{3}})+(?P<decimals>[{other}]\d*)?")
    for mark, other in (",.", ".,")
}
_DECLARATION = re.compile(
    r"(?:missing|fill|undef|no.?data)[a-z_ ]{0,30}[\s:=(,;\"]{0,8}"
    r"([-+]?\d[\d.,]*(?:e[-+]?\d+)?)(?: or ([-+]?\d[\d.]*(?:e[-+]?\d+)?))?",
    re.IGNORECASE,
)
# -9, ±9.99, -9.9, ±99, ±99.9, ±999.99, -9990, -888.8 and so on, and the ends of 16-bit integers.
_LOOKS_LIKE_FILL = re.compile(r"-9(\.9+)?|9\.99+|-?99+(\.9+)?|-999+0|-888+(\.8+)?|-?3276[78]")
HUGE = 1e19
_PLAIN_NUMBER = re.compile(r"-?[0-9]+(?:\.[0-9]+)?")
_NEARLY_NUMBER = re.compile(r"[-+<>(]?\d[\d.,]*\D{0,5}")  # With a flag or a unit.


def checked_fills(fill_value: Any) -> tuple[list[float] | None, list[str]]:
    """The numbers of `fill_value=`, or None if they are to be searched for, and its words."""
    if fill_value is None:
        return None, []
    marks = list(fill_value) if np.ndim(np.asarray(fill_value, object)) else [fill_value]
    if not all(isinstance(v, Real | str) and not isinstance(v, bool) for v in marks):
        raise TypeError(f"fill_value={fill_value!r} is not valid; use a number, a word or a list.")
    words = [value for value in marks if isinstance(value, str)]
    fills = [float(value) for value in marks if not isinstance(value, str)]
    if words and not fills:
        return None, words  # Words alone leave the search for numbers on.
    return fills, words


def decimal_mark(cells: Iterable[str]) -> str:
    """The mark that the numbers of a file use, or an error if they could be read either way."""
    marked = [cell for cell in cells if ("," in cell or "." in cell) and NUMBER.fullmatch(cell)]
    commas = [cell for cell in marked if "," in cell]
    if not commas:
        return "."
    if any(not GROUPED[","].fullmatch(cell) for cell in commas):
        return ","
    if any("." in cell or cell.count(",") > 1 for cell in marked):
        return "."
    raise ValueError(
        f"The comma in {commas[0]!r} could mark decimals or thousands; pass decimal=',' or "
        "decimal='.'."
    )


def _number(cell: str, decimal: str, points_group: bool) -> float | None:
    """None if the cell is not a number."""
    if decimal == "." and _PLAIN_NUMBER.fullmatch(cell):  # Most cells of a large table.
        return float(cell)
    if not NUMBER.fullmatch(cell):
        return np.nan if MISSING.fullmatch(cell) else None
    other = "," if decimal == "." else "."
    if grouped := GROUPED[other].fullmatch(cell):
        # Among decimal commas, 1.234 may be a number that the spreadsheet left as text.
        if "." in cell and other == "." and not (points_group or grouped["decimals"]):
            return None
        cell = re.sub(f"[{other}' ]", "", cell)
    elif decimal == "." and "," in cell:
        return None
    try:
        return float(cell.replace(",", ".").lower().replace("d", "e"))
    except ValueError:
        return None


def read_numbers(
    cells: pd.Series, decimal: str, words: Iterable[str] = (), points_group: bool = False
) -> pd.Series | None:
    """A column as floats, or None if it holds only words. `words` stand for missing values."""
    codes, distinct = pd.factorize(cells)
    missing = set(words)
    parsed = [
        np.nan if cell in missing else _number(cell, decimal, points_group) for cell in distinct
    ]
    values = np.array([np.nan if value is None else value for value in parsed])
    unread = [index for index, value in enumerate(parsed) if value is None]
    if not unread:
        return pd.Series(values[codes], cells.index)
    if np.isnan(values).all() and not any(_NEARLY_NUMBER.fullmatch(distinct[i]) for i in unread):
        return None
    cell = distinct[unread[0]]
    line = cells.index[codes == unread[0]][0]
    fix = f"correct it or, if it marks a missing value, pass fill_value={cell!r}"
    if NUMBER.fullmatch(cell):
        fix = "write all numbers alike, or pass decimal=',' or decimal='.'"
    raise ValueError(f"Line {line} has {cell[:40]!r} where a number should be; {fix}.")


def declared_fills(notes: list[Row]) -> set[float]:
    """Fill values that the text names, or that stand alone on a line as in NOAA PSL's footer."""
    texts = []
    for row in notes:
        if len(row.filled) == 1 and not row.is_comment:
            texts.append(row.filled[0])
        for match in _DECLARATION.finditer(row.text):
            texts += [text.rstrip(".,") for text in match.groups() if text]
    values = {_number(text.replace(",", "."), ".", False) for text in texts}
    # "Missing months: 3" declares nothing.
    return {value for value in values if value and (value < 0 or looks_like_fill(value))}


def looks_like_fill(value: float) -> bool:
    # Six digits, because -99.9 comes out of single precision as -99.900002.
    return abs(value) >= HUGE or bool(_LOOKS_LIKE_FILL.fullmatch(f"{value:.6g}"))


def find_fills(values: Array, declared: set[float], name: str) -> list[float]:
    """The fill values in a series: those declared, and usual ones that lie far from the data.

    A pressure of 999.9 or an index of -9.9 among values like it is data.
    """
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    known = np.abs(distinct) >= HUGE
    for fill in declared:
        known |= np.isclose(distinct, fill, rtol=1e-7, atol=0)
    suspect = np.array([looks_like_fill(value) for value in distinct], bool) & ~known
    data = distinct[~known & ~suspect]
    fills = distinct[known].tolist()
    for value, count in zip(distinct[suspect].tolist(), counts[suspect], strict=True):
        verdict = is_fill(value, count, values, data)
        if verdict is None:
            raise ValueError(
                f"{value:g} in {name!r} could be a value or a fill value, beside others from "
                f"{data[0]:g} to {data[-1]:g}; pass fill_value={sorted([*fills, value])} if it is "
                f"missing, or fill_value={fills} if it is real."
            )
        if verdict:
            fills.append(value)
    return fills


def is_fill(value: float, count: int, values: Array, data: Array) -> bool | None:
    """None if it is unclear. `data` are the sorted values that look like no fill."""
    if not data.size:
        return True
    span = data[-1] - data[0]
    beyond = max(data[0] - value, value - data[-1])
    if value <= -99 and (data[0] >= 0 or beyond > span / 2):
        return True
    if beyond > span:
        # A handful of values say little about their range.
        very_far = beyond > 3 * span and abs(value) > 9.95
        if data.size >= 10 or very_far:
            return True
        return None
    same = values == value
    runs_on = abs(value) >= 99 and (same[2:] & same[1:-1] & same[:-2]).any()
    repeats_outside = beyond > 0 and count > 2
    if runs_on or repeats_outside or beyond > span / 2:
        return None
    return False

"""A DataFrame as CSV that a spreadsheet opens rightly, and takes no formula from."""

import datetime
import math
import re
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

# A spreadsheet runs a cell that starts so as a formula, even inside quotes or after spaces.
_FORMULA = r"[\t\r]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]"
# Apostrophes that the text itself has count too, so that taking one off restores every name.
_NEEDS_GUARD = re.compile(rf"'*(?:{_FORMULA})")


def csv_bytes(table: pd.DataFrame, *, digits: int | None = None) -> bytes:
    """The table as UTF-8 with a byte-order mark, without which Excel garbles accents.

    Named index levels become the first columns; an unnamed index is left out. Text is quoted, and
    gets an apostrophe in front if it could pass for a formula. Numbers are bare, with `digits`
    significant digits if given. Dates are ISO 8601, and missing values are empty.
    """
    if levels := [name for name in table.index.names if name is not None]:
        table = table.reset_index(levels, allow_duplicates=True)
    header = [_text(_column_name(name)) for name in table.columns]
    columns = [_column(column, digits) for _, column in table.items()]
    lines = [",".join(cells) for cells in [header, *zip(*columns, strict=True)]]
    return ("\r\n".join(lines) + "\r\n").encode("utf-8-sig")


def without_guard(text: str) -> str:
    """Text as it was before `csv_bytes` put an apostrophe in front."""
    return text[1:] if text.startswith("'") and _NEEDS_GUARD.match(text) else text


def _column_name(name: Any) -> str:
    parts = name if isinstance(name, tuple) else (name,)
    return " ".join(str(part) for part in parts if part != "")


def _column(column: pd.Series, digits: int | None) -> list[str]:
    if column.dtype.kind == "M":
        dates = pd.DatetimeIndex(column).dropna()
        has_clock = (dates != dates.normalize()).any()
        form = "%Y-%m-%d %H:%M:%S" if has_clock else "%Y-%m-%d"
        return column.dt.strftime(form).fillna("").tolist()
    # The array's own scalars, as float32's 0.1 has fewer digits than the same value in float64.
    return [_cell(value, digits) for value in column.array]


def _cell(value: Any, digits: int | None) -> str:
    if pd.isna(value) is True:
        return ""
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    if isinstance(value, float | np.floating):
        if math.isinf(value):
            return _text(str(value))  # A spreadsheet has no such number.
        return np.format_float_positional(value, precision=digits, fractional=False, trim="-")
    if isinstance(value, Real):
        return str(value)
    if isinstance(value, datetime.date) or hasattr(value, "calendar"):  # The latter is cftime's.
        return str(value).removesuffix(" 00:00:00")
    return _text(str(value))


def _text(text: str) -> str:
    guard = "'" if _NEEDS_GUARD.match(text) else ""
    return '"' + guard + text.replace('"', '""') + '"'

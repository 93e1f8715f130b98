"""Split lines into cells, by the separator under which most of them read as dated values."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from itertools import compress, islice, pairwise, zip_longest

from xwasp._io.index_files.tokens import NUMBER, Stamp, date_role, is_value, read_stamp

SPACES = " "
MAX_COLUMNS = 500
SEPARATORS = ("\t", ";", "|", SPACES, ",")  # In a tie, a comma is a decimal comma.
COMMENT = ("#", "%", "!", "//")
DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?')  # Excel's first line.
_SAMPLE = 400
_YEARS_OR_DATE = re.compile(r"[12]\d{3}-(?:[12]\d{3}|0[1-9]|1[0-2])(?![\d.])")
_BEFORE_MINUS = re.compile(r"(?<=[\d.])(?=-[\d.])")


@dataclass(slots=True)
class Row:
    """A line that is not blank."""

    number: int
    text: str
    cells: list[str]
    is_comment: bool
    is_spaced: bool  # Split at spaces, so that a sentence has many cells.
    stamp: Stamp | None = None

    @property
    def values(self) -> list[str]:
        """The cells after the date."""
        return self.cells[self.stamp.cells if self.stamp else 0 :]

    @property
    def filled(self) -> list[str]:
        """The cells that are not blank."""
        return [cell for cell in self.cells if cell]

    def __str__(self) -> str:
        text = " ".join(self.text[:400].split())
        return f"Line {self.number} ({text if len(text) < 60 else text[:57] + '...'!r})"


def _apart(cell: str) -> list[str]:
    """Fixed-width numbers that touch, as in 1.2-999.9, one by one."""
    if "-" not in cell[1:] or read_stamp([cell]) or _YEARS_OR_DATE.match(cell):
        return [cell]
    parts = _BEFORE_MINUS.split(cell)
    return parts if all(map(NUMBER.fullmatch, parts)) else [cell]


def _split(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        # A spreadsheet that took each line for one cell may have quoted and padded it.
        cells = line.rstrip(",; \t").replace('"', " ").split()
    elif '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    cells = [cell.strip().lstrip("'") for cell in cells]
    return [part for cell in cells for part in _apart(cell)]


def _rows(lines: list[tuple[int, str]], separator: str) -> list[Row]:
    rows = []
    for number, line in lines:
        bare = line.lstrip(' \t"')
        is_comment = bare.startswith(COMMENT)
        if is_comment:
            line = line.replace(bare[0], " ", len(bare) - len(bare.lstrip(bare[0])))
        elif " #" in line and "#N/A" not in line:
            line = line.partition(" #")[0]
        row = Row(number, line, _split(line, separator), is_comment, separator == SPACES)
        if any(row.cells):
            rows.append(row)
    _drop_blank_margin(rows)
    _put_dates_first(rows)
    for row in rows:
        row.stamp = None if row.is_comment else read_stamp(row.cells)
    return rows


def _drop_blank_margin(rows: list[Row]) -> None:
    """A table need not start in a sheet's first column."""
    indents = [next(i for i, cell in enumerate(row.cells) if cell) for row in rows]
    numeric = [i for i, row in zip(indents, rows, strict=True) if NUMBER.fullmatch(row.filled[-1])]
    margin = min(numeric, default=0)
    for indent, row in zip(indents, rows, strict=True):
        del row.cells[: min(indent, margin)]


def _put_dates_first(rows: list[Row]) -> None:
    """Follow a header whose date columns come late, or in another order than year, month, day."""
    order: list[int] = []
    width = 0
    for row, following in zip_longest(rows, rows[1:]):
        is_header = not any(map(NUMBER.fullmatch, row.cells)) and any(map(date_role, row.cells))
        if is_header and following and len(following.cells) == len(row.cells) <= MAX_COLUMNS:
            order = _dates_first(row.cells)
            width = len(row.cells)
            moved = [following.cells[i] for i in order]
            if order == list(range(width)) or not read_stamp(moved):
                order = []
        if order and len(row.cells) > max(order[0], 1) and len(row.cells) <= width:
            cells = row.cells + [""] * (width - len(row.cells))
            row.cells = [cells[i] for i in order]
            row.text = row.text.strip() + " "


def _dates_first(names: list[str]) -> list[int]:
    roles = [date_role(name) for name in names]
    wanted = ["date"] if "date" in roles else ["year", "season", "month", "day", "doy"]
    if "year" in roles and "month" in roles and roles[0] != "date":
        wanted = ["year", "month", "day"]
    front = [roles.index(role) for role in wanted if role in roles]
    # pandas and R write row numbers under an empty name.
    counter = [0] if not names[0] else []
    return front + [i for i in range(len(names)) if i not in front + counter]


def holds_values(row: Row) -> bool:
    """Whether a row is a date with values, and not a sentence that starts with a date."""
    values = row.values
    if row.stamp is None or not any(values):
        return False
    if not row.is_spaced:
        return any(is_value(cell) for cell in values if cell)
    return is_value(values[0]) or 2 * sum(map(is_value, values)) > len(values)


def _score(rows: list[Row]) -> tuple[int, int]:
    widths = Counter(len(row.cells) for row in rows if holds_values(row))
    return widths.total(), max(widths.values(), default=0)


def split_rows(lines: list[str]) -> tuple[list[Row], str]:
    """The file's rows, and its separator."""
    numbered = [(number, line) for number, line in enumerate(lines, 1) if line.strip()]
    if numbered and (declared := DECLARED_SEPARATOR.fullmatch(numbered[0][1])):
        return _rows(numbered[1:], declared[1]), declared[1]
    is_plain = [not line.lstrip().startswith(COMMENT) for _, line in numbered]
    # The last line of a comment may be the header that says where the dates are.
    plain = compress(numbered, map(any, pairwise([*is_plain, False])))
    sample = [(number, line[:5000]) for number, line in islice(plain, _SAMPLE)]
    separator = max(SEPARATORS, key=lambda separator: _score(_rows(sample, separator)))
    return _rows(numbered, separator), separator

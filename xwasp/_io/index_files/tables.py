"""Group rows into tables, each with its header and titles, and account for every other row."""

import re
from collections import Counter
from dataclasses import dataclass, field

from xwasp._io.index_files.rows import SPACES, Row, holds_values
from xwasp._io.index_files.tokens import (
    MONTH_PAIRS,
    MONTHS,
    NUMBER,
    SEASONS,
    date_role,
    is_value,
    letters,
)

MAX_TABLES = 100
_SUMMARY = re.compile(
    r"mean|av[eg]|total|sum|s[td]|sigma|var|min|max|median|norm|clim|count|miss|fill|undef"
)
_ONE_TO_TWELVE = [str(month) for month in range(1, 13)]


@dataclass
class Table:
    """Rows of dated values, and the text above them."""

    rows: list[Row]
    header: Row | None
    titles: list[Row]
    keys: set[tuple[object, ...]] = field(default_factory=set)


def _is_year_range(row: Row) -> bool:
    """NOAA PSL's first line: the first year and the last."""
    cells = row.filled
    years = len(cells) == 2 and all(re.fullmatch(r"[12]\d{3}([.,]0+)?", cell) for cell in cells)
    return years and cells[0] <= cells[1]


def _is_fill_line(row: Row) -> bool:
    """NOAA PSL's footer, which a spreadsheet may have indented by a cell."""
    return len(row.filled) == 1 and "99" in row.filled[0]


def _names_months(row: Row) -> bool:
    words = [letters(cell) for cell in row.cells]
    named = sum(word in MONTHS or word in SEASONS or word in MONTH_PAIRS for word in words)
    numbered = [cell.lstrip("0") for cell in row.filled[-12:]] == _ONE_TO_TWELVE
    return numbered or named >= max(3, len(row.filled) / 3)


def _find_header(notes: list[Row], first: Row, separator: str) -> Row | None:
    """The line of column names: a line of units or of dashes may stand below it."""
    nearest = notes[:-5:-1]
    for row in nearest:
        as_wide = separator == SPACES or len(row.cells) > 1
        if as_wide and (_names_months(row) or _names_dates(row, first)):
            return row
    if nearest and separator != SPACES:
        row = nearest[0]
        named = any(row.cells[1:]) and not any(map(NUMBER.fullmatch, row.cells))
        if not row.is_comment and named and len(row.cells) == len(first.cells):
            return row
    return None


def _names_dates(row: Row, first: Row) -> bool:
    # A sentence may begin with "Time" too, so a comment must have the table's width.
    fits = not row.is_comment or len(row.cells) == len(first.cells)
    return bool(date_role(row.cells[0])) and len(row.filled) > 1 and fits


def _keys(rows: list[Row]) -> set[tuple[object, ...]]:
    """Enough of each row's date to see whether a block goes over the same times again."""
    # Up to two leading columns of whole numbers may be the month and the day.
    count = 0
    while count < 2 and all(
        len(row.values) > count and row.values[count].isdigit() for row in rows
    ):
        count += 1
    return {(*row.stamp[2:], *row.values[:count]) for row in rows if row.stamp}


def _words(rows: list[Row]) -> set[str]:
    return {letters(row.text) for row in rows if not row.is_comment} - {""}


def _continues(table: Table, block: Table) -> bool:
    """Whether a block carries on the table above, after a blank line or a repeated header."""
    if _kind(block.rows[0]) != _kind(table.rows[0]):
        return False
    if block.header:
        if table.header is None or block.header.filled != table.header.filled:
            return False
        if _words(block.titles) - _words(table.titles):
            return False
    repeated = len(block.keys & table.keys)
    return repeated == 0 or (repeated == 1 and not block.header and not block.titles)


def _kind(row: Row) -> str | None:
    return row.stamp.kind if row.stamp else None


def _refuse_lost_row(row: Row, width: int, *, inside: bool, beside: bool) -> None:
    """A line of numbers must never pass for a note, `inside` a table or right `beside` its rows."""
    cells = row.filled
    label = row.cells[0]
    if row.is_comment or _names_months(row) or _is_year_range(row) or len(cells) > 2 * width:
        return
    numbers = sum(bool(NUMBER.fullmatch(cell)) for cell in row.cells[1:])
    is_summary = any(_SUMMARY.match(letters(cell)) for cell in row.cells[:3])
    if numbers < max((width - 1) / 2, 1) or _is_fill_line(row) or is_summary:
        return
    as_wide = len(row.cells) == width
    all_values = all(map(is_value, cells[1:]))
    if is_value(label) or label[0].isdigit():
        lost = (beside or as_wide) and (all_values or not row.is_spaced)
    else:  # "Nino 3.4" above two columns is a title.
        lost = beside and as_wide and (not row.is_spaced or (all_values and width > 2))
    if inside or lost:
        raise ValueError(
            f"{row} holds values but no date that can be read; correct it, or start it with # to "
            "leave it out."
        )


def _is_data(row: Row, width: int, kind: str | None, *, beside: bool, follows: bool) -> bool:
    if row.stamp is None or (width > 12 and _is_year_range(row)):
        return False
    alike = _kind(row) == kind
    if holds_values(row):
        # "1991 2020 base period" is a title, where the rows of the table look otherwise.
        usual = alike and (len(row.cells) >= width or is_value(row.cells[-1]))
        return usual or all(map(is_value, row.values))
    if not any(row.values):
        return alike and follows
    # Words where the values should be, which must not pass for a title or a footer.
    return alike and beside and width <= len(row.cells) <= width + 1


def _no_dated_rows(rows: list[Row]) -> ValueError:
    problem = "No line holds a date followed by values"
    likeliest = next((row for row in rows if re.match(r"\W*\d", row.text)), None)
    if likeliest:
        problem += f"; see {str(likeliest).replace('Line', 'line', 1)}"
    return ValueError(
        f"{problem}. Rows must start with a four-digit year, a date such as 1950-01-31, or a "
        "season such as DJF 1950. In a spreadsheet, format dates as dates and years as plain "
        "numbers."
    )


def find_tables(rows: list[Row], separator: str) -> tuple[list[Table], list[Row]]:
    """The tables of a file, and all its rows that are not data."""
    shapes = Counter((len(row.cells), _kind(row)) for row in rows if holds_values(row))
    if not shapes:
        raise _no_dated_rows(rows)

    # A year range is as common as the rows of a table of one year.
    width, kind = max(shapes, key=lambda shape: (shapes[shape], shape[0]))
    beside = {row.number + step for row in rows if holds_values(row) for step in (-1, 1)}
    blocks: list[Table] = []
    notes: list[Row] = []
    pending: list[Row] = []
    previous = None
    for row in rows:
        follows = previous is not None and previous.number == row.number - 1
        if not _is_data(row, width, kind, beside=row.number in beside, follows=follows):
            notes.append(row)
            pending.append(row)
            continue
        if not follows:
            header = _find_header(pending, row, separator)
            blocks.append(Table([], header, [note for note in pending if note is not header]))
        blocks[-1].rows.append(row)
        previous = row
        pending = []
    for row in pending:
        _refuse_lost_row(row, width, inside=False, beside=row.number in beside)
    return _joined(blocks, width, beside), notes


def _joined(blocks: list[Table], width: int, beside: set[int]) -> list[Table]:
    tables: list[Table] = []
    for block in blocks:
        block.keys = _keys(block.rows)
        continues = bool(tables) and _continues(tables[-1], block)
        for row in block.titles:
            _refuse_lost_row(row, width, inside=continues, beside=row.number in beside)
        if continues:
            tables[-1].rows += block.rows
            tables[-1].keys |= block.keys
        elif len(tables) < MAX_TABLES:
            tables.append(block)
        else:
            raise ValueError(f"It holds more than {MAX_TABLES} tables; split it.")
    return tables

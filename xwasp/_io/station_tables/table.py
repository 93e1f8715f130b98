"""Find the column of dates in a sheet, and by it the data, their header and the notes."""

import re
from collections import Counter
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import dropwhile

import numpy as np

from xwasp._checks import listed
from xwasp._io.index_files.serials import SERIAL, are_serials
from xwasp._io.index_files.tokens import read_stamp
from xwasp._io.station_tables import words
from xwasp._io.station_tables.sheet import BLANK, Sheet
from xwasp._typing import Array

_TOP = 2000  # The rows in which a header is looked for; they may list the stations first.
_SAMPLE = 60  # Rows.
_BARE_NUMBERS = ("years", "YYYYMM", "YYYYMMDD", "periods")  # Dates that could be ids or values.


@dataclass(frozen=True, eq=False)
class Table:
    """The rows of a sheet that have a date."""

    sheet: Sheet
    rows: Array  # Their places in the sheet.
    names: list[str]  # Of the columns; all blank without a header.
    date_column: int
    header: int | None  # This and the next are places in the sheet too.
    notes: list[int]

    @property
    def lines(self) -> Array:
        return self.sheet.lines[self.rows]

    def codes(self, column: int) -> Array:
        return self.sheet.codes[self.rows, column]

    def distinct(self, column: int, sample: int | None = None) -> list[str]:
        """The cells that a column holds, less blanks; perhaps only those of some rows."""
        rows = self.rows if sample is None else _spread(self.rows, sample)
        codes = np.unique(self.sheet.codes[rows, column])
        return list(self.sheet.cells[codes[codes != BLANK]])

    def column_named(self, name: str, option: str) -> int:
        for form in (str, str.casefold, words.words):
            columns = [i for i, own in enumerate(self.names) if own and form(own) == form(name)]
            if len(columns) == 1:
                return columns[0]
            if columns:
                raise ValueError(f"{option}={name!r} names {len(columns)} columns; rename them.")
        known = [name for name in self.names if name]
        if len(known) > 12:
            known = get_close_matches(name, known, n=12, cutoff=0)
        raise ValueError(f"{option}={name!r} is not a column; choose among {listed(known)}.")


def _spread(rows: Array, count: int = _SAMPLE) -> Array:
    return rows[np.unique(np.linspace(0, rows.size - 1, min(count, rows.size)).astype(int))]


def _kind(cell: str) -> str | None:
    stamp = read_stamp([cell])
    return stamp.kind if stamp else None


def _usual_kind(sheet: Sheet, rows: Array, column: int) -> str | None:
    """How most of these rows write a date in a column, if at least half of them do."""
    rows = rows[~sheet.is_comment[rows]]
    codes = sheet.codes[_spread(rows), column]
    cells = list(sheet.cells[codes[codes != BLANK]])
    # Rows of coordinates may come first, and outnumber the dates of a short table.
    if column == 0:
        cells = list(dropwhile(lambda cell: cell[0].isalpha() and not _kind(cell), cells))
    if not cells:
        return None
    # A column can only be judged whole: a sample does not step as its dates do.
    if 2 * sum(bool(SERIAL.fullmatch(cell)) for cell in cells) >= len(cells):
        distinct = sheet.cells[np.unique(sheet.codes[rows[:100_000], column])]
        numbers = [cell.replace(",", ".") for cell in distinct if SERIAL.fullmatch(cell)]
        if are_serials(np.array(numbers, float)):
            return "serials"
    kinds = Counter(kind for cell in cells if (kind := _kind(cell)))
    return kinds.most_common(1)[0][0] if 2 * kinds.total() >= len(cells) else None


def _named_dates(sheet: Sheet, time: str | None) -> tuple[int, int, str] | None:
    """The row and the column of a name that stands over dates, and their kind."""
    top = sheet.codes[:_TOP]
    if time is None:
        roles = ("date", "year", "month")
        is_name = sheet.where(top, lambda c: not c[:1].isdigit() and words.part_of_date(c) in roles)
    else:
        is_name = sheet.where(top, lambda cell: cell.casefold() == time.casefold())
    best: tuple[tuple[bool, ...], int, int, str] | None = None
    for row, column in np.argwhere(is_name)[:100].tolist():
        below = np.arange(row + 1, len(sheet.codes))
        kind = _usual_kind(sheet, below, column)
        if kind is None:
            continue
        if best and sheet.where(sheet.codes[best[1] + 1 : row, best[2]], _kind).any():
            break  # The header again, further down.
        name = sheet.cells[top[row, column]]
        if sheet.is_comment[row] and sheet.widths[row] != np.median(sheet.widths[below]):
            continue  # A sentence may have "date" in it too.
        is_full_date = kind not in ("years", "short years")
        merits = (is_full_date, not words.is_water_year(name), words.ends_a_period(name))
        if best is None or row > best[1] or merits > best[0]:
            best = (merits, row, column, kind)
    return best[1:] if best else None


def _unnamed_dates(sheet: Sheet) -> tuple[int, str] | None:
    rows = np.arange(len(sheet.codes))
    used = np.flatnonzero((sheet.codes[_spread(rows)] != BLANK).mean(axis=0) > 0.4).tolist()
    kinds = {column: _usual_kind(sheet, rows, column) for column in used[:12] + used[-2:]}
    for column, kind in kinds.items():
        if kind and kind not in (*_BARE_NUMBERS, "serials"):
            return column, kind
    # Bare numbers are dates only where dates are expected: first, or after a station.
    for column in used[:2]:
        if kind := kinds[column]:
            if np.unique(sheet.codes[rows[1:], column]).size > 1 or len(rows) < 3:
                return column, kind
        elif column == used[0] and not _starts_with_ids(sheet, column):
            break
    return None


def _starts_with_ids(sheet: Sheet, column: int) -> bool:
    cells = sheet.cells[sheet.codes[_spread(np.arange(len(sheet.codes))), column]]
    return 2 * sum(cell.isdigit() or not re.match(r"\W*\d", cell) for cell in cells) > len(cells)


def _no_dates(sheet: Sheet, time: str | None) -> ValueError:
    if time is not None:
        return ValueError(f"time={time!r} is not the name of a column of dates or years.")
    example = sheet.note(len(sheet.codes) // 2)
    return ValueError(
        f"No column holds dates; see {str(example).replace('Line', 'line', 1)}. Each row needs a "
        "date such as 1950-01-31, or a four-digit year. In a spreadsheet, format dates as "
        "yyyy-mm-dd and years as plain numbers."
    )


def _refuse_dates_across(sheet: Sheet) -> None:
    for row in range(min(len(sheet.codes), 10)):
        stamps = [read_stamp([cell]) for cell in sheet.row(row)[-400:] if cell]
        dates = [stamp[2:] for stamp in stamps if stamp and stamp.kind not in _BARE_NUMBERS]
        years = [stamp.year for stamp in stamps if stamp and stamp.kind == "years"]
        counts_years = len(years) > 9 and (np.diff(years) == 1).all()
        if counts_years or len(set(dates)) > max(3, len(stamps) / 2):
            raise ValueError(
                f"{sheet.note(row)} has dates across the columns; transpose the table (Paste "
                "Special > Transpose), so that time runs down the rows."
            )


def find_table(sheet: Sheet, time: str | None) -> tuple[Table, str]:
    """The table, and the kind of date that it has."""
    if len(sheet.codes) < 2:
        raise ValueError("It has no rows of values below a header; download or export it again.")
    named_row: int | None = None
    if named := _named_dates(sheet, time):
        named_row, column, kind = named
    else:
        _refuse_dates_across(sheet)
        unnamed = _unnamed_dates(sheet) if time is None else None
        if unnamed is None:
            raise _no_dates(sheet, time)
        column, kind = unnamed

    is_date = SERIAL.fullmatch if kind == "serials" else _kind
    dated = sheet.where(sheet.codes[:, column], is_date) & ~sheet.is_comment
    has_more = np.count_nonzero(sheet.codes, axis=1) > 1
    if named_row is not None:
        dated[: named_row + 1] = False
    elif _is_short_header(sheet, first := int(np.argmax(dated & has_more)), column, kind):
        dated[first] = False
    if not (dated & has_more).any():
        raise ValueError("Its dates have no values beside them; check the export.")
    # A year on a line of its own, above or below the table, is a title or a footer.
    with_values = np.flatnonzero(dated & has_more)
    dated[: with_values[0]] = False
    dated[with_values[-1] + 1 :] = False

    rows = np.flatnonzero(dated)
    header = _find_header(sheet, rows, column, named_row)
    names = _column_names(sheet, rows, header, named_row)
    notes = [row for row in np.flatnonzero(~dated).tolist() if row != header]
    return Table(sheet, rows, names, column, header, notes), kind


def _is_short_header(sheet: Sheet, row: int, column: int, kind: str) -> bool:
    """R leaves the name of the first column out, so a first id may stand over the dates."""
    is_short = row + 1 < len(sheet.codes) and sheet.widths[row] == sheet.widths[row + 1] - 1
    return bool(is_short and _kind(sheet.row(row)[column]) != kind)


def _find_header(sheet: Sheet, rows: Array, column: int, named_row: int | None) -> int | None:
    """The row of names, among rows of titles, units and coordinates."""
    used = (sheet.codes[_spread(rows)] != BLANK).any(axis=0)
    used[column] = False
    above = range(max(rows[0] - 30, 0), rows[0])
    full = [row for row in above if 2 * (sheet.codes[row, used] != BLANK).sum() >= used.sum()]
    full = [row for row in full if row == named_row or not sheet.is_comment[row]]
    labelled = [row for row in full if words.station_rank(row_label(sheet, row)) in (0, 1, 2, 3)]
    if named_row is not None and np.count_nonzero(sheet.codes[named_row]) > 1:
        # "Date, flow, flow" or "year, month, , " stands under a row that names the stations.
        cells = [c for c in sheet.row(named_row) if c and not words.part_of_date(c)]
        names_nothing = not cells or (len(cells) > 1 and len(set(cells)) == 1)
        if not names_nothing or not set(full) - {named_row}:
            return named_row
    if labelled:
        return min(labelled, key=lambda row: words.station_rank(row_label(sheet, row)) or 0)
    for row in reversed(full):
        label = row_label(sheet, row)
        cells = [cell for cell in np.array(sheet.row(row), object)[used] if cell]
        is_units = (len(cells) > 1 and len(set(cells)) == 1) or all(map(words.as_units, cells))
        in_date_column = sheet.row(row)[column]
        is_like_a_date = len(in_date_column) > 3 and re.match(r"\W*\d", in_date_column)
        is_bad_row = is_like_a_date and sheet.widths[row] >= sheet.widths[rows[0]]
        if row != named_row and not (words.coordinate(label) or is_units or is_bad_row):
            return row
    return named_row


def row_label(sheet: Sheet, row: int) -> str:
    return next(cell for cell in sheet.row(row) if cell)


def _column_names(
    sheet: Sheet, rows: Array, header: int | None, named_row: int | None
) -> list[str]:
    width = sheet.codes.shape[1]
    if header is None:
        return [""] * width
    names = sheet.labels(header)
    if named_row is not None and named_row != header:
        below = sheet.labels(named_row)
        names = [b if words.part_of_date(b) else a for a, b in zip(names, below, strict=True)]
    is_short = (sheet.widths[rows] == sheet.widths[header] + 1).all()
    if is_short and named_row is None and sheet.codes[rows, sheet.widths[header]].any():
        names = ["", *names[:-1]]
    return names

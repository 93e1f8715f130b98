"""Line a table's cells up in columns, and name them from its header."""

import re
from collections import Counter
from itertools import pairwise

import pandas as pd

from xwasp._io.index_files.rows import MAX_COLUMNS, SPACES, Row
from xwasp._io.index_files.tables import Table
from xwasp._io.index_files.tokens import NUMBER, date_role, is_value

MAX_CELLS = 20_000_000
_FILL_NOTE = re.compile(r"\(?missing[ _]value.*", re.IGNORECASE)
# The last keeps "Expl. Var." and "Nino 3.4" whole.
_BETWEEN_NAMES = (r"\s+", r"\s{2,}|\t", ",", r"\s{2,}|\t|(?<!\.) (?![\d.+]+(?:\s|$))")
_TOKEN = re.compile(r"\S+")


def _trimmed(cells: list[str]) -> list[str]:
    last = max((i for i, cell in enumerate(cells) if cell), default=-1)
    return cells[: last + 1]


def _edges(rows: list[Row], width: int) -> list[int] | None:
    """Where each value ends in a line, if the table is set in right-aligned columns."""
    line_ends = Counter(
        tuple(match.end() for match in _TOKEN.finditer(row.text))[-width - 1 :]
        for row in rows[:2000]
        if len(row.values) == width and row.text.split() == row.cells and "\t" not in row.text
    )
    if not line_ends:
        return None
    edges, count = line_ends.most_common(1)[0]
    # Single spaces between numbers of one length line up by chance, and show nothing.
    return list(edges) if count >= 0.9 * line_ends.total() else None


def _cut(row: Row, edges: list[int]) -> list[str] | None:
    """A row's values by their place in the line, if each ends where its column does."""
    text = row.text.rstrip()
    pieces = [text[start:stop] for start, stop in pairwise(edges)]
    aligned = all(
        not piece.strip() or (len(piece) == stop - start and piece[-1] != " ")
        for piece, start, stop in zip(pieces, edges, edges[1:], strict=False)
    )
    values = [piece.strip() for piece in pieces]
    whole = len(text) <= edges[-1] and all(is_value(v) and " " not in v for v in values)
    return values if aligned and whole else None


def _has_touching_numbers(row: Row) -> bool:
    return any(cell.count(".") > 1 and NUMBER.fullmatch(cell) for cell in row.values)


def _without_remark(values: list[str], width: int) -> list[str]:
    """Words after the last column, such as "provisional", are not values."""
    extra = [cell for cell in values[width:] if cell]
    return values[:width] if not any(map(NUMBER.fullmatch, extra[:1])) else values


def _usual_width(rows: list[Row], separator: str, names: list[str] | None) -> int:
    if separator == SPACES:
        widths = Counter(len(row.values) for row in rows if row.values)
        # In a table of a few years, the unfinished one may be as common as the others.
        if max(widths) == 12:
            return 12
        return max(widths, key=lambda width: (widths[width], width))
    if names:
        return len(names)
    return max(len(_trimmed(row.values)) for row in rows)


def header_names(table: Table, separator: str) -> list[str] | None:
    """The header's names for the cells that follow each row's stamp."""
    header = table.header
    first = table.rows[0]
    if header is None or first.stamp is None:
        return None
    cells = header.cells
    if separator == SPACES:
        text = _FILL_NOTE.sub("", header.text).replace('"', " ").strip()
        splits = [
            [name for part in re.split(pattern, text) if (name := part.strip(" ,.;"))]
            for pattern in _BETWEEN_NAMES
        ]
        widest = max(len(row.cells) for row in table.rows)
        cells = next((names for names in splits if len(names) == widest), splits[0])
        # "1950-01-01 12:00" is two cells under one name, and some headers leave the year unnamed.
        named = 0
        while named < min(first.stamp.cells, len(cells)) and date_role(cells[named]):
            named += 1
        if not named and len(cells) == widest:
            named = first.stamp.cells
        return cells[named:]
    return _trimmed([_FILL_NOTE.sub("", cell).strip() for cell in cells[first.stamp.cells :]])


def read_columns(table: Table, separator: str, names: list[str] | None) -> pd.DataFrame:
    """The cells after each row's stamp as text, indexed by line number."""
    rows = table.rows
    width = _usual_width(rows, separator, names)
    if width > MAX_COLUMNS or width * len(rows) > MAX_CELLS:
        raise ValueError(
            f"Its table has {len(rows):,} rows of {width:,} values, over the limit of "
            f"{MAX_COLUMNS} columns or {MAX_CELLS:,} cells; split it, with time down the rows."
        )
    edges = _edges(rows, width) if separator == SPACES else None
    years = {row.stamp.year for row in rows if row.stamp}
    latest = max(years) if len(years) == len(rows) and width >= 12 else None
    lined_up = []
    for row in rows:
        values = _without_remark(row.values, width)
        if edges and (len(values) < width or _has_touching_numbers(row)):
            values = _cut(row, edges) or values
        unfinished = row.stamp is not None and row.stamp.year == latest
        may_be_short = unfinished or not values or (separator != SPACES and bool(names))
        if len(values) > width or (len(values) < width and not may_be_short):
            raise ValueError(
                f"{row} has {len(values)} cells after its date where {width} are expected, so its "
                "values cannot be placed. Mark missing values with NaN, and in a comma-separated "
                "file use decimal points."
            )
        lined_up.append(values + [""] * (width - len(values)))
    return pd.DataFrame(lined_up, index=[row.number for row in rows], dtype=object)

"""Account for every row and cell, so that no value is lost or lands in another column."""

import re
from itertools import pairwise

import numpy as np

from xwasp._io.index_files.rows import COMMENT, SPACES
from xwasp._io.index_files.tokens import NUMBER, is_value, read_stamp
from xwasp._io.station_tables import words
from xwasp._io.station_tables.sheet import HASH_COMMENT
from xwasp._io.station_tables.table import Table, row_label
from xwasp._warnings import warn

_SUMMARY = re.compile(
    r"(mean|average|avg|total|sum|min|minimum|max|maximum|median|normal|count|std|stdev|sd)s?"
)


def check_widths(table: Table) -> None:
    """Refuse rows whose cells may have slipped into their neighbours' columns."""
    sheet = table.sheet
    widths = sheet.widths[table.rows]
    named = np.flatnonzero([bool(name) for name in table.names])
    expected = int(named[-1]) + 1 if named.size else int(np.median(widths))
    beyond = sheet.where(sheet.codes[table.rows, expected:], NUMBER.fullmatch)
    wrong = np.asarray(beyond.any(axis=1))

    # A row that is short where others are padded has lost a separator, or the end of the file.
    is_full = widths >= expected
    is_padded = is_full.mean() > 0.95 and not sheet.codes[table.rows[is_full], expected - 1].all()
    if sheet.separator == SPACES or not named.size or is_padded:
        wrong |= ~is_full
    # A comma in a number pushes the rest of its row along, perhaps only into a blank.
    if sheet.separator == "," and table.header is not None:
        usual = max(sheet.widths[table.header], expected, np.median(widths).astype(int))
        for at in np.flatnonzero(widths > usual):
            pairs = pairwise(sheet.row(table.rows[at])[table.date_column + 1 :])
            wrong[at] |= any(a.lstrip("-").isdigit() and b[:1].isdigit() for a, b in pairs)
    if wrong.any():
        row = int(table.rows[np.argmax(wrong)])
        raise ValueError(
            f"{sheet.note(row)} has {sheet.widths[row]} cells where {expected} are expected, so "
            "its values cannot be placed. Name every column, mark missing values with NaN, and "
            "put quotes around names and numbers that hold the separator."
        )


def refuse_lost_rows(table: Table, value_columns: list[int], used: set[int]) -> None:
    """No row of values may pass for a note, and no second table for more of the first."""
    sheet = table.sheet
    heading = _heading(table)
    for row in table.notes:
        is_title = row < (table.header or 0)
        is_repeat = row > table.rows[0] and tuple(sheet.codes[row]) in heading
        if row in used or is_title or is_repeat or _is_comment(table, row):
            continue
        cells = sheet.row(row)
        date = cells[table.date_column]
        if any(map(_SUMMARY.fullmatch, words.words(date or row_label(sheet, row))[:3])):
            continue
        values = [cells[column] for column in value_columns if cells[column]]
        mostly_values = 2 * sum(map(is_value, values)) > len(values)
        has_numbers = mostly_values and any(map(NUMBER.fullmatch, values))
        if row < table.rows[0]:
            # Rows under the header may say anything of the stations, if they have a label.
            has_label = re.match(r"\W*[^\W\d]", date) and not re.search(r"\d\d", date)
            are_ids = any(re.fullmatch(r"0\d{3,}", cell) for cell in values)
            is_lost = has_numbers and not (has_label or (are_ids and not date))
        else:
            is_lost = has_numbers or row < table.rows[-1]
        if is_lost:
            problem = "holds values but" if has_numbers else "stands among the data but has"
            raise ValueError(
                f"{sheet.note(row)} {problem} no date that can be read; correct it, or start it "
                "with # to leave it out. A file can hold only one table of values."
            )


def _heading(table: Table) -> set[tuple[int, ...]]:
    """The rows above the data, which may come again at the top of each page."""
    above = range(max(table.rows[0] - 100, 0), table.rows[0])
    return {tuple(table.sheet.codes[row]) for row in above}


def _is_comment(table: Table, row: int) -> bool:
    label = row_label(table.sheet, row)
    is_marked = HASH_COMMENT.match(label) if label[0] == "#" else label.startswith(COMMENT)
    is_rule = not re.search(r"[\w#]", "".join(table.sheet.row(row)))
    return bool(table.sheet.is_comment[row] or is_marked or is_rule)


def refuse_blocks_of_stations(table: Table) -> None:
    """A header that comes again under another title may start another station's record."""
    sheet = table.sheet
    heading = _heading(table)
    for before, row in pairwise(table.notes):
        is_inside = table.rows[0] < before == row - 1 and row < table.rows[-1]
        if not is_inside or table.header is None or tuple(sheet.codes[before]) in heading:
            continue
        if (sheet.codes[row] == sheet.codes[table.header]).all():
            raise ValueError(
                f"{sheet.note(before)} starts a second table; give each station a column of its "
                "own, or add a column that names the station in every row."
            )


def warn_of_stations_as_comments(table: Table, stations: list[str]) -> None:
    """In a first column of stations, "#2" may be a name, while "#Cameo" leaves a row out."""
    sheet = table.sheet
    for row in table.notes:
        if not sheet.is_comment[row] or row < (table.header or 0):
            continue
        name = sheet.labels(row)[0]
        if name and name not in stations and read_stamp([sheet.row(row)[table.date_column]]):
            warn(
                f"Line {sheet.lines[row]} starts with # and is left out. If '#{name}' is a "
                "station, put quotes around its name in every row."
            )
            return

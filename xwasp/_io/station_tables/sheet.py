"""A text file as a grid of cells, in which each distinct cell is held and examined once."""

import csv
import re
import unicodedata
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import numpy as np

from xwasp._io.index_files.rows import DECLARED_SEPARATOR, SEPARATORS, SPACES, Row
from xwasp._io.index_files.serials import SERIAL
from xwasp._io.index_files.text import LINE_END, plain, read_text
from xwasp._io.index_files.tokens import is_value, read_stamp
from xwasp._io.index_files.write_table import without_guard
from xwasp._typing import Array

MAX_BYTES = 500_000_000
MAX_CELLS = 200_000_000
BLANK = 0  # The code of an empty cell.
_SAMPLE = 40  # Lines.
# A spreadsheet's errors, and its cells that were too narrow, start with # too.
HASH_COMMENT = re.compile(r"\s*#(?!N/A|DIV/0|VALUE|REF|NUM|NAME|#+(?:[,;\t]|$))")
_ONE_CELL = re.compile(r'"(?:[^"]|"")*"')
_INVISIBLE = str.maketrans("", "", "\ufeff\u200b\x1a")


@dataclass(frozen=True, eq=False)
class Sheet:
    """The rows of a file that are not blank."""

    codes: Array  # (row, column): where each cell is in `written` and `cells`.
    written: Array  # The distinct cells, as the file has them.
    cells: Array  # The same in plain characters, for reading as numbers and dates.
    lines: Array  # (row,): the line on which each starts.
    widths: Array  # (row,): how many cells each had.
    is_comment: Array  # (row,)
    separator: str
    encoding: str
    is_guessed: bool  # The encoding: nothing tells one legacy code page from another.

    def row(self, index: int) -> list[str]:
        return list(self.cells[self.codes[index]])

    def labels(self, index: int) -> list[str]:
        """A row's cells as names."""
        return [as_label(cell) for cell in self.written[self.codes[index]]]

    def note(self, index: int) -> Row:
        """A row as the index reader holds one, which can describe itself in a message."""
        cells = self.row(index)[: self.widths[index]]
        text = self.separator.join(cells)
        return Row(int(self.lines[index]), text, cells, bool(self.is_comment[index]), False)

    def where(self, codes: Array, test: Callable[[str], object]) -> Array:
        """Whether each of these cells passes a test."""
        passes = np.zeros(self.cells.size, bool)
        passes[codes] = True
        present = np.flatnonzero(passes)
        passes[present] = [bool(test(cell)) for cell in self.cells[present]]
        return passes[codes]


def as_label(cell: str) -> str:
    """A name as its writer meant it, less what only keeps a spreadsheet from changing it."""
    label = unicodedata.normalize("NFC", cell).translate(_INVISIBLE).strip()
    if kept_as_text := re.fullmatch(r"""'(\d+)|="(.*)\"""", label):
        return kept_as_text[1] or kept_as_text[2]
    return " ".join(without_guard(label).split())


def _reader(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == SPACES:
        # A spreadsheet that took each line for one cell may have padded it.
        lines = (line.replace("\t", " ").strip().rstrip(",;") for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _score(lines: list[str], separator: str) -> tuple[int, int]:
    """How many lines then hold a date and a value, and how many a value."""
    dated = 0
    numeric = 0
    for line in lines:
        cells = [cell.strip() for cell in next(_reader([plain(line)], separator), [])]
        cells = [cell for cell in cells if cell]
        ends = cells[:12] + cells[12:][-3:]
        if len(cells) > 1 and any(map(is_value, ends)):
            numeric += 1
            dated += any(read_stamp([cell]) or _is_serial(cell) for cell in ends)
    return dated, numeric


def _is_serial(cell: str) -> bool:
    return len(cell) > 3 and cell.isdigit() and bool(SERIAL.fullmatch(cell))


def _find_separator(lines: list[str]) -> str:
    spread = lines[:: max(len(lines) // _SAMPLE, 1)]
    sample = [line[:100_000] for line in spread if line.strip() and not HASH_COMMENT.match(line)]
    scores = {separator: _score(sample, separator) for separator in SEPARATORS}
    # Names and dates hold spaces, so spaces are the separator only where nothing else comes near.
    best = max((mark for mark in SEPARATORS if mark != SPACES), key=lambda mark: scores[mark])
    dated, numeric = scores[best]
    spaced_dated, spaced_numeric = scores[SPACES]
    if spaced_dated > 2 * dated or (not dated and spaced_numeric > 2 * numeric):
        return SPACES
    return best


def _unclosed_quote(line: int) -> ValueError:
    return ValueError(
        f"Line {line} opens a quotation mark that it does not close; close it, or remove it."
    )


def _swallows_rows(cells: list[str], separator: str) -> bool:
    """Whether a cell of several lines holds rows of the table, and not a name or a remark."""
    inner = [line for cell in cells for line in cell.split("\n")[1:] if separator in line]
    return any(read_stamp([part.strip()]) for line in inner for part in line.split(separator))


def _legacy_line(line: str) -> str:
    """Rows that another program appended must not make a second station of an accented name."""
    content = line.encode("latin-1")
    try:
        return content.decode("utf-8")
    except UnicodeError:
        return content.decode("cp1252", errors="replace")


def _read_lines(path: Path, stated: str | None) -> tuple[list[str], str]:
    text, encoding = read_text(path, stated, MAX_BYTES, legacy="latin-1")
    lines = LINE_END.split(text.strip("\x1a\ufeff"))
    if stated is None and encoding == "latin-1":
        lines = [line if line.isascii() else _legacy_line(line) for line in lines]
        encoding = "cp1252"
    # A spreadsheet that took each line for one cell may have quoted it.
    if all(_ONE_CELL.fullmatch(line) for line in lines[:_SAMPLE] if line):
        lines = [line[1:-1].replace('""', '"') if line[:1] == '"' else line for line in lines]
    return lines, encoding


def read_sheet(path: Path, stated: str | None) -> Sheet:
    """`stated` is the encoding, if the user gave one."""
    lines, encoding = _read_lines(path, stated)
    if declared := DECLARED_SEPARATOR.fullmatch(lines[0]):
        lines[0] = ""
    separator = declared[1] if declared else _find_separator(lines)

    comments = [i for i, line in enumerate(lines) if "#" in line and HASH_COMMENT.match(line)]
    for index in comments:
        line = lines[index].lstrip().lstrip("#")
        lines[index] = line.replace('"', "") if line.count('"') % 2 else line

    code_of = defaultdict[str, int](count(1).__next__, {"": BLANK})
    codes = array("i")
    widths = array("i")
    starts = array("i")
    reader = _reader((line + "\n" for line in lines), separator)
    start = 1
    try:
        for cells in reader:
            end = reader.line_num  # type: ignore[attr-defined]
            if end > start and _swallows_rows(cells, separator):
                raise _unclosed_quote(start)
            codes.extend(map(code_of.__getitem__, cells))
            widths.append(len(cells))
            starts.append(start)
            start = end + 1
    except csv.Error:
        raise _unclosed_quote(start) from None

    written = np.array(list(code_of), object)
    plain_cells = np.array([plain(cell).strip().lstrip("'") for cell in written], object)
    flat = np.asarray(codes)
    flat[(plain_cells == "")[flat]] = BLANK
    grid = _as_grid(flat, np.asarray(widths))
    filled = grid.any(axis=1)
    line_numbers = np.asarray(starts)[filled]
    return Sheet(
        codes=grid[filled],
        written=written,
        cells=plain_cells,
        lines=line_numbers,
        widths=np.asarray(widths)[filled],
        is_comment=np.isin(line_numbers - 1, comments),
        separator=separator,
        encoding=encoding,
        is_guessed=stated is None and encoding == "cp1252",
    )


def _as_grid(codes: Array, widths: Array) -> Array:
    """Rows of these widths, padded with blanks."""
    width = int(widths.max(initial=1))
    if width * widths.size > MAX_CELLS:
        raise ValueError(
            f"It has {widths.size:,} rows of up to {width:,} cells, over the limit of "
            f"{MAX_CELLS:,} cells; split it."
        )
    grid = np.full((widths.size, width), BLANK, np.int32)
    grid[np.arange(width) < widths[:, None]] = codes
    return grid

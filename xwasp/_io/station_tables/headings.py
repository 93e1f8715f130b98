"""The names of a table's columns of values, apart from their units."""

import re

from xwasp._checks import listed
from xwasp._io.index_files.names import plain_text
from xwasp._io.station_tables import words
from xwasp._io.station_tables.table import Table
from xwasp._labels.unit_spellings import split_header
from xwasp._labels.units import same_units
from xwasp._warnings import warn

_DECLARED = re.compile(r"\bunits?\s*[:=][\s,;]*([^,;]+)", re.IGNORECASE)


def names_and_units(table: Table, columns: list[int]) -> tuple[list[str], list[str]]:
    """Each column's name and its units, or "". Units that all share are taken off the names."""
    headings = [table.names[column] for column in columns]
    names = [split_header(heading)[0] for heading in headings]
    units = [split_header(heading)[1] or "" for heading in headings]
    if not any(units):
        return headings, _units_in_notes(table, columns)
    return names if all(units) and _are_alike(units) else headings, units


def _units_in_notes(table: Table, columns: list[int]) -> list[str]:
    """From a row of units beside the header, or a title such as "Units: mm"."""
    above = [row for row in table.notes if row < table.rows[0]][-100:]
    for row in reversed(above):
        cells = table.sheet.row(row)
        units = [words.as_units(cells[i]) or split_header(cells[i])[1] or "" for i in columns]
        if all(units):
            return units
    for row in above:
        declared = _DECLARED.search(plain_text(table.sheet.note(row)))
        if declared and (common := words.as_units(declared[1].strip())):
            return [common] * len(columns)
    return [""] * len(columns)


def _are_alike(units: list[str]) -> bool:
    return all(same_units(units[0], other) for other in set(units))


def common_units(units: list[str]) -> str | None:
    """The units of the whole table, from those of each of its columns or stations."""
    known = list(dict.fromkeys(filter(None, units)))
    if known and not _are_alike(known):
        warn(
            f"The stations' units differ ({listed(known)}). Each keeps its own numbers, and the "
            "result has no units attribute; convert them before adding or comparing stations."
        )
        return None
    return known[0] if known and all(units) else None

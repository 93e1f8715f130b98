"""The stations' coordinates: from columns, from rows beside the header, or from a second table."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xwasp._checks import listed
from xwasp._io.index_files import numbers
from xwasp._io.index_files.text import plain
from xwasp._io.index_files.tokens import MISSING
from xwasp._io.station_tables import words
from xwasp._io.station_tables.sheet import BLANK, Sheet, as_label, read_sheet
from xwasp._io.station_tables.table import Table
from xwasp._typing import Array
from xwasp._warnings import warn

# For each kind of coordinate, its name in the file and its cell for each station.
Places = dict[str, tuple[str, list[str]]]

_DEGREES = {
    "lat": (-90, 90, "NS", {"standard_name": "latitude", "units": "degrees_north"}),
    "lon": (-180, 360, "EW", {"standard_name": "longitude", "units": "degrees_east"}),
}
_ANGLE = re.compile(
    r"(?P<sign>[-+]?)(?P<degrees>\d+(?:\.\d+)?)\s*[°o]?"
    r"(?:\s*(?P<minutes>(?<=[°o\s])\d+(?:\.\d+)?)\s*['\u2032]"
    r"(?:\s*(?P<seconds>\d+(?:\.\d+)?)\s*(?:\"|''|\u2032\u2032))?)?\s*(?P<side>[NSEW]?)"
)


def from_columns(
    table: Table, columns: dict[str, int], stations: Array, names: list[str]
) -> Places:
    """Columns of a long table, which may be filled in only once for each station."""
    places = {}
    for role, column in columns.items():
        codes = table.codes(column)
        is_given = ~table.sheet.where(codes, MISSING.fullmatch)
        pairs = pd.DataFrame({"station": stations, "code": codes})[is_given].drop_duplicates()
        pairs["cell"] = [as_label(cell) for cell in table.sheet.written[pairs.code]]
        # 36.5 and 36.50 are one place.
        pairs["number"] = pd.to_numeric(pairs.cell.str.replace(",", "."), errors="coerce")
        pairs = pairs[~(pairs.duplicated(["station", "number"]) & pairs.number.notna())]
        pairs = pairs.drop_duplicates(["station", "cell"])
        if (changes := pairs.station.duplicated()).any():
            station = pairs.station[changes].iloc[0]
            problem = (
                f"The station {names[station]!r} has more than one {table.names[column]!r} "
                f"({listed(pairs.cell[pairs.station == station][:3])})"
            )
            if role == "units":
                raise ValueError(f"{problem}; keep the rows of one variable, in one unit.")
            warn(f"{problem}; the last is kept. If they are different stations, name them apart.")
        cells = dict(zip(pairs.station, pairs.cell, strict=True))
        places[role] = (table.names[column], [cells.get(i, "") for i in range(len(names))])
    return places


def from_rows(table: Table, columns: list[int]) -> tuple[Places, set[int]]:
    """Labelled rows above or below a wide table's data, and which rows those are."""
    sheet = table.sheet
    places: Places = {}
    used = set()
    for row in table.notes:
        cells = sheet.labels(row)
        labels = [cell for cell in cells[: columns[0]] if cell]
        role = words.coordinate(labels[-1]) if labels else None
        if role and (sheet.codes[row, columns] != BLANK).any():
            own = [cells[column] for column in columns]
            # "Units:, cfs" is said once for all.
            if role == "units" and not any(own[1:]) and row < (table.header or 0):
                own = own[:1] * len(own)
            places.setdefault(role, (labels[-1], own))
            used.add(row)
    return places, used


def _lists_places(cells: list[str]) -> bool:
    return {"lat", "lon"} <= {words.coordinate(cell) for cell in cells}


def from_notes(table: Table, names: list[str]) -> tuple[Places, set[int]]:
    """A list of the stations in the same file, above or below the data, and its rows."""
    sheet = table.sheet
    header = next((row for row in table.notes if _lists_places(sheet.labels(row))), None)
    if header is None:
        return {}, set()
    notes = set(table.notes)
    end = header + 1
    while end in notes and sheet.lines[end] == sheet.lines[end - 1] + 1:
        end += 1
    rows = [sheet.labels(row) for row in range(header + 1, end)]
    if not {cell for row in rows for cell in row} & set(names):
        return {}, set()
    return _matched(sheet.labels(header), rows, names), set(range(header, end))


def from_table(source: Any, names: list[str], encoding: str | None) -> Places:
    """A file or a DataFrame with a row for each station."""
    try:
        if isinstance(source, pd.DataFrame):
            frame = source if isinstance(source.index, pd.RangeIndex) else source.reset_index()
            cells = frame.astype(object).where(frame.notna(), "").to_numpy()
            rows = [[as_label(str(cell)) for cell in row] for row in cells]
            return _matched([str(name) for name in frame.columns], rows, names)
        return _from_sheet(read_sheet(Path(source).expanduser(), encoding), names)
    except ValueError as error:
        where = f" ({source})" if isinstance(source, str | os.PathLike) else ""
        raise ValueError(f"In its coordinates{where}: {error}") from error


def _from_sheet(sheet: Sheet, names: list[str]) -> Places:
    top = range(min(len(sheet.codes), 200))
    header = next((row for row in top if _lists_places(sheet.labels(row))), None)
    if header is None:
        raise ValueError("No line names the columns; add one such as 'station,lat,lon'.")
    below = [row for row in range(header + 1, len(sheet.codes)) if not sheet.is_comment[row]]
    for row in below:
        if sheet.codes[row, sheet.widths[header] :].any():
            raise ValueError(
                f"{sheet.note(row)} has more cells than the header; put quotes around names and "
                "numbers that hold the separator."
            )
    return _matched(sheet.labels(header), [sheet.labels(row) for row in below], names)


def _matched(header: list[str], rows: list[list[str]], names: list[str]) -> Places:
    """The coordinates of our stations, by the column that holds most of their names."""
    roles = [words.coordinate(name) for name in header]
    if not _lists_places(header):
        raise ValueError(f"It needs columns 'lat' and 'lon', but has {listed(header[:12])}.")

    def loose(name: str) -> str:
        return name.casefold().lstrip("0")  # A spreadsheet drops the zeros of an id.

    wanted = {loose(name) for name in names}
    columns = [i for i, role in enumerate(roles) if role in (None, "id", "name")]
    matches = {i: len(wanted & {loose(row[i]) for row in rows if row[i]}) for i in columns}
    if not any(matches.values()):
        raise ValueError(f"No column holds the stations' names, such as {names[0]!r}.")
    key = max(matches, key=lambda column: matches[column])
    taken = {role: i for i, role in reversed([*enumerate(roles)]) if role and i != key}

    by_name: dict[str, list[list[str]]] = {}
    for row in rows:
        by_name.setdefault(loose(row[key]), []).append(row)
    chosen = []
    for name in names:
        alike = by_name.get(loose(name), [])
        own = [row for row in alike if row[key] == name] or alike
        if len({tuple(row[i] for i in taken.values()) for row in own}) > 1:
            raise ValueError(f"The station {name!r} is listed twice, differently; remove one.")
        chosen.append(own[0] if own else [""] * len(header))
    if absent := [name for name in names if loose(name) not in by_name]:
        warn(f"{len(absent)} stations have no coordinates, such as {listed(absent[:5])}.")
    return {role: (header[i], [row[i] for row in chosen]) for role, i in taken.items()}


def as_coordinates(places: Places, names: list[str]) -> dict[str, xr.Variable]:
    coordinates = {}
    for role, (label, cells) in places.items():
        if role in _DEGREES:
            angles = [_angle(c, role, label, name) for c, name in zip(cells, names, strict=True)]
            coordinates[role] = xr.Variable("station", angles, dict(_DEGREES[role][3]))
        elif role in ("elevation", "area"):
            coordinates[role] = xr.Variable("station", _sizes(cells), {"long_name": label})
        elif role in ("name", "id"):
            coordinates[role] = xr.Variable("station", np.array(cells, str))
    return coordinates


def _sizes(cells: list[str]) -> Array:
    """Heights or areas as numbers, or as text where it is unclear which numbers they are."""
    column = pd.Series([plain(cell) for cell in cells], dtype=object)
    try:
        sizes = numbers.read_numbers(column, numbers.decimal_mark(column))
    except ValueError:
        sizes = None
    return np.array(cells, str) if sizes is None else sizes.where(sizes > -999).to_numpy()


def _angle(cell: str, role: str, label: str, station: str) -> float:
    """Degrees from -36.5, 36,5 S or 36°30'S."""
    low, high, sides, _ = _DEGREES[role]
    text = plain(cell).replace(",", ".").strip()
    if MISSING.fullmatch(text):
        return np.nan
    match = _ANGLE.fullmatch(text)
    if match and match["side"] in sides:
        minutes = float(match["minutes"] or 0) + float(match["seconds"] or 0) / 60
        angle = float(match["degrees"]) + minutes / 60
        in_label = re.search(rf"[(\[°\s]{sides[1]}(?:outh|est)?[)\]]", label)
        if match["sign"] == "-" or match["side"] == sides[1] or in_label:
            angle = -angle
        if low <= angle <= high:
            return angle
    raise ValueError(
        f"The station {station!r} has {cell!r} for its {label!r}; write it in decimal degrees "
        f"from {low} to {high}, or leave it blank."
    )

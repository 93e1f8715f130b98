"""Give each series a name of its own, from its column, its table's title or the file."""

import re
from collections import Counter
from pathlib import Path

from xwasp._io.index_files.rows import Row
from xwasp._io.index_files.tables import Table
from xwasp._labels.unit_spellings import split_header

# KNMI's Climate Explorer: "# Nino3.4 [K] description".
_DESCRIBED = re.compile(r"\s*(\S+) \[([^\]]{1,40})\]")


def plain_text(row: Row) -> str:
    """A line as it read before a spreadsheet padded or quoted it."""
    return " ".join(row.text.replace('"', "").strip(",;|\t ").split())


def file_name(path: Path) -> str:
    """nino34 for nino34.long.data, but nino3.4 for nino3.4.txt."""
    return re.split(r"\.(?=[^\d])", path.name)[0] or "index"


def described(table: Table) -> tuple[str, str] | None:
    """The name and units that a comment gives a table's only series."""
    matches = (_DESCRIBED.match(plain_text(row)) for row in table.titles if row.is_comment)
    return next(((match[1], match[2]) for match in matches if match), None)


def column_units(name: str, table: Table) -> str | None:
    """The units in brackets after a column's name, or else on the line below the header."""
    _, units = split_header(name)
    header = table.header
    if units or header is None or header.cells.count(name) != 1:
        return units
    for row in table.titles:
        if row.number == header.number + 1 and len(row.cells) == len(header.cells):
            cell = row.cells[header.cells.index(name)].strip("()[] ")
            _, units = split_header(f"{name} ({cell})")
    return units


def table_labels(tables: list[Table]) -> list[str]:
    """For each of several tables, the words of the title that sets it apart, or its number."""
    titles = [[plain_text(row) for row in table.titles] for table in tables]
    tables_with = Counter(line for lines in titles for line in set(lines))
    labels = []
    for number, lines in enumerate(titles, 1):
        unique = [line for line in lines if tables_with[line] == 1 and re.search(r"[^\W\d_]", line)]
        words = re.findall(r"[^\W_]+", unique[-1].lower()) if unique else []
        labels.append("_".join([word for word in words if word != "data"][:4]) or str(number))
    return labels


def under_headings(names: list[str], table: Table) -> list[str]:
    """Names that repeat in groups take the words above the header: Nino34_SST, Nino34_SSTA."""
    group = list(dict.fromkeys(names))
    if not (table.titles and table.header) or table.titles[-1].number != table.header.number - 1:
        return names
    headings = table.titles[-1].filled
    if len(headings) < 2 or not all(group) or group * len(headings) != names:
        return names
    return [f"{heading}_{name}" for heading in headings for name in group]


def column_names(names: list[str], fallback: str) -> list[str]:
    """A repeated name takes that of the column before it: NINO3, ANOM gives NINO3_ANOM."""
    counts = Counter(names)
    leader = None
    full_names = []
    for number, name in enumerate(names, 1):
        if not name:
            name = fallback if len(names) == 1 else f"{fallback}_{number}"
        elif counts[name] == 1:
            leader = name
        elif leader:
            name = f"{leader}_{name}"
        full_names.append(name)
    return full_names


def distinct(names: list[str]) -> list[str]:
    """Names that NetCDF and zarr accept, numbered where they would clash."""
    taken = {"time": None}
    last = Counter[str]()
    for name in names:
        base = name = re.sub(r"^\W+", "", re.sub(r"[/\\]", "_", name)).strip()[:200] or "index"
        while name in taken:
            last[base] += 1
            name = f"{base}_{last[base] + 1}"
        taken[name] = None
    return list(taken)[1:]

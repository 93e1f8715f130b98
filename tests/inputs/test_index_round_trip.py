"""Write a random series in a random layout and dialect, and read it back."""

import calendar

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import xwasp

SEASONS = ["DJFMAMJJASONDJ"[month : month + 3] for month in range(12)]
# For each layout: its step, the names of its date columns, and a time's cells.
LAYOUTS = {
    "year, month": ("MS", ["Year", "Month"], lambda t: [t.year, t.month]),
    "month names": ("MS", ["YR", "MON"], lambda t: [t.year, calendar.month_name[t.month]]),
    "YYYYMM": ("MS", ["date"], lambda t: [f"{t:%Y%m}"]),
    "ISO": ("MS", ["time"], lambda t: [f"{t:%Y-%m-%d}"]),
    "day first, monthly": ("MS", ["Date"], lambda t: [f"{t:%d/%m/%Y}"]),
    "month first, monthly": ("MS", ["Date"], lambda t: [f"{t:%m/%d/%Y}"]),
    "decimal start": ("MS", ["year"], lambda t: [round(t.year + (t.month - 1) / 12, 4)]),
    "decimal middle": ("MS", ["year"], lambda t: [round(t.year + (t.month - 0.5) / 12, 3)]),
    "seasons": ("MS", ["SEAS", "YR"], lambda t: [SEASONS[t.month - 1], t.year]),
    "daily": ("D", ["year", "month", "day"], lambda t: [t.year, t.month, t.day]),
    "day first": ("D", ["Date"], lambda t: [f"{t:%d.%m.%Y}"]),
    "month first": ("D", ["Date"], lambda t: [f"{t.month}/{t.day}/{t.year}"]),
    "annual": ("YS", ["Year"], lambda t: [t.year]),
    "wide": ("MS", ["Year"], lambda t: [t.year]),
}
DIALECTS = [(",", "."), (";", "."), (";", ","), ("\t", "."), ("\t", ","), ("  ", "."), ("", ".")]


def as_line(row, separator, decimal):
    cells = [repr(c).replace(".", decimal) if isinstance(c, float) else str(c) for c in row]
    # With no separator, columns are of fixed width, and long fill values touch their neighbours.
    widths = [max(7, len(cell) + (not cell.startswith("-"))) for cell in cells]
    return separator.join(cells) if separator else "".join(map(str.rjust, cells, widths))


@pytest.mark.slow
@settings(max_examples=100)
@given(
    layout=st.sampled_from(list(LAYOUTS)),
    dialect=st.sampled_from(DIALECTS),
    fill=st.sampled_from([-99.99, -999.9, -9999.0, -999.99, 1e36, "NaN", "#N/A", ""]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    case=st.sampled_from([str.upper, str.lower, str.title]),
    extras=st.sets(st.sampled_from(["header", "title", "footer", "blank rows", "newest first"])),
    seed=st.integers(0, 2**32),
)
def test_round_trip(tmp_path_factory, layout, dialect, fill, encoding, newline, case, extras, seed):
    rng, (step, names, date_cells) = np.random.default_rng(seed), LAYOUTS[layout]
    times = pd.date_range(str(rng.integers(1850, 2020)), periods=12 * rng.integers(2, 6), freq=step)
    wide = layout == "wide"
    values = rng.normal(rng.choice([0, 27]), 2, (times.size, 1 if wide else rng.integers(1, 4)))
    values = values.round(2)
    values[1:-1][rng.random(values[1:-1].shape) < 0.15] = np.nan
    fill = fill or ("NaN" if dialect[0] in ("  ", "") else "")
    table = values.reshape(-1, 12) if wide else values
    rows = [
        date_cells(time) + [fill if np.isnan(value) else value for value in row]
        for time, row in zip(times[:: 12 if wide else 1], table.tolist(), strict=True)
    ]
    rows = rows[::-1] if "newest first" in extras else rows
    if "blank rows" in extras:
        rows.insert(rng.integers(1, len(rows)), [""] * len(rows[0]))
    if "header" in extras:
        rows.insert(
            0, names + (calendar.month_abbr[1:] if wide else ["Niño", "A", "B"][: table.shape[1]])
        )
    lines = [case(as_line(row, *dialect)) for row in rows]
    lines = ["Synthetic index, 1981-2010 base (°C)", "# 2 regions", ""] * (
        "title" in extras
    ) + lines
    lines += ["", "Updated 3 May 2021; see the notes"] * ("footer" in extras)
    path = tmp_path_factory.getbasetemp() / "round_trip.txt"
    path.write_bytes(newline.join(lines).encode(encoding))

    found = xwasp.read_index(path)

    np.testing.assert_array_equal(found.to_dataarray().reindex(time=times).T, values)
    assert found.time.isin(times).all()
    if "header" in extras and not wide:
        assert next(iter(found)) == case("Niño")
    if isinstance(fill, float) and np.isnan(values).any():
        assert found.attrs["fill_value"] == [fill]

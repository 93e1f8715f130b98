"""Text and axis positions, from attributes and coordinates."""

import calendar
import textwrap
from typing import Any

import numpy as np
import xarray as xr

from xwasp._labels.attributes import LOOK_AHEAD, title_of, units_of
from xwasp._labels.calendars import GREGORIAN, calendar_of, holds_dates, month_lengths, split_dates
from xwasp._labels.timeline import Timeline
from xwasp._plot.canvas import matplotlib
from xwasp._typing import Array

_STEP_UNITS = {"annual": "years", "monthly": "months", "daily": "days"}
_MOST_LEAD_TICKS = 12


def label_of(data: xr.DataArray, note: str = "", width: int = 32) -> str:
    """An axis label: the long name, with the units unless there are none."""
    text = title_of(data, "value")
    if units_of(data) not in ("1", None):
        text += f" [{units_of(data)}]"
    # As narrow as takes no more lines, so that the last is not a single word.
    ways = [textwrap.wrap(text, limit, break_long_words=False) for limit in range(1, width + 1)]
    lines = min(ways, key=len)
    if note:
        lines.append(note)
    return "\n".join(lines)


def step_units(coordinate: xr.DataArray) -> str:
    """What a coordinate that counts time steps counts, in the plural."""
    return _STEP_UNITS.get(coordinate.attrs.get("step", ""), "time steps")


def _text(value: Any) -> str:
    if isinstance(value, np.timedelta64):
        return f"{value / np.timedelta64(1, 'D'):g} days"
    if isinstance(value, np.datetime64):
        return str(np.datetime_as_string(value, "auto")).ljust(4)
    if isinstance(value, float | np.floating):
        return f"{value:g}"
    return str(value)


def names_along(data: xr.DataArray, dim: str) -> list[str]:
    """The labels of a dim as text."""
    return [_text(value) for value in data[dim].values]


def set_title(ax: Any, data: xr.DataArray) -> None:
    """Say what was selected, and warn of a result that read later values."""
    scalars = {
        str(name): coordinate.values[()]
        for name, coordinate in data.coords.items()
        if coordinate.ndim == 0 and coordinate.dtype.kind != "b"
    }
    parts = []
    if "issued" in scalars and "season" in scalars:
        parts.append(_issue_title(scalars.pop("season"), scalars.pop("issued")))
        scalars.pop("time", None)
        scalars.pop("lead", None)
    parts += [f"{name} = {_text(value)}" for name, value in scalars.items()]
    if LOOK_AHEAD in data.attrs:
        parts.append("looks ahead")
    if parts and not ax.get_title():
        ax.set_title(textwrap.fill(", ".join(parts), 60), fontsize="medium")


def _issue_title(season: Any, issued: Any) -> str:
    """Such as "SON 2026, issued August 2026". Only months have seasons with names."""
    stamps = xr.Variable("issued", np.atleast_1d(issued))
    if not (str(season)[:1].isalpha() and holds_dates(stamps)):
        return f"{season}, issued {_text(issued)}"
    date = split_dates(stamps.values)
    return f"{season}, issued {calendar.month_name[date.month[0]]} {date.year[0]}"


def lead_axis(ax: Any, lead: xr.DataArray) -> Array:
    """Label the x axis with these leads, and return their positions."""
    values = lead.values
    units = lead.attrs.get("units")
    if values.dtype.kind == "m":
        values = values / np.timedelta64(1, "D")
        units = "days"
    elif "step" in lead.attrs:
        units = step_units(lead)
    ax.set_xlabel(f"lead [{units}]" if units else "lead")
    if values.dtype.kind in "iuf":
        whole = bool((values % 1 == 0).all())
        ticks = matplotlib("ticker").MaxNLocator("auto", steps=[1, 2, 5, 10], integer=whole)
        ax.xaxis.set_major_locator(ticks)
        if values.size <= _MOST_LEAD_TICKS:
            ax.set_xticks(values)
    return values


def along_time(data: xr.DataArray, time: Timeline) -> tuple[Array, Array]:
    """Positions, and values (..., time) in order, with a NaN in each gap to break the line."""
    positions = _time_positions(time)
    values = data.transpose(..., time.dim).values[..., time.positions].astype(np.float64)
    spacing = np.diff(time.steps)
    # Weekly starts of a daily clock are not a record full of gaps.
    usual_spacing = np.median(spacing) if spacing.size else 1
    after_gap = np.flatnonzero(spacing > 1.5 * usual_spacing) + 1
    positions = np.insert(positions, after_gap, positions[after_gap])
    values = np.insert(values, after_gap, np.nan, axis=-1)
    return positions, values


def _time_positions(time: Timeline) -> Array:
    """Stamps as matplotlib takes them; other calendars keep their year and month."""
    if time.stamps.dtype.kind in "iuf":
        return time.stamps
    dates = time.dates
    days_into_month = dates.day - 1 + dates.second / 86400
    share_of_month = days_into_month / month_lengths(dates.months, calendar_of(time.stamps))
    # Matplotlib's dates, margins and ticks included, must stay within the years 1 to 9999.
    years = np.ptp(dates.year) + 1
    if dates.year.min() <= years or dates.year.max() + years >= 9999:
        return (dates.months + share_of_month) / 12
    month_starts = (dates.months - 1970 * 12).astype("M8[M]").astype("M8[s]")
    seconds = np.rint(share_of_month * month_lengths(dates.months, GREGORIAN) * 86400)
    return month_starts + seconds.astype(np.int64).astype("m8[s]")


def time_axis(ax: Any, time: Timeline, positions: Array) -> None:
    """Label the x axis after drawing on positions from `along_time`."""
    label = time.dim
    if time.stamps.dtype == object and calendar_of(time.stamps) != GREGORIAN:
        label += f" ({calendar_of(time.stamps)} calendar)"
    ax.set_xlabel(label)
    if positions.dtype.kind == "M":
        formatter = matplotlib("dates").ConciseDateFormatter(ax.xaxis.get_major_locator())
        ax.xaxis.set_major_formatter(formatter)
    ax.margins(x=0)

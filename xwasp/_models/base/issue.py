"""A forecast from one issue time: which step that is, and how the result is labelled."""

import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xwasp._labels.timeline import Timeline
from xwasp._models.base.leads import Lead
from xwasp._typing import Array

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
# How many steps `last_with_data` reads at a time, from a file that may be large.
_STEPS_A_READ = 12


def month_label(month: int) -> str:
    """A count of months since the year 0, as "2026-08"."""
    return f"{month // 12:04d}-{month % 12 + 1:02d}"


def season_label(last_month: int, months: int) -> str:
    """The months that end with this one, as "Sep 2026", "SON 2026" or "DJF 2026/27"."""
    first_month = last_month - months + 1
    first_year = first_month // 12
    last_year = last_month // 12
    names = [_MONTHS[month % 12] for month in range(first_month, last_month + 1)]
    if months == 1:
        return f"{names[0]} {last_year}"
    if not 3 <= months <= 6:  # Two initials are ambiguous, and more than six are unreadable.
        return f"{names[0]} {first_year} to {names[-1]} {last_year}"
    initials = "".join(name[0] for name in names)
    if first_year == last_year:
        return f"{initials} {last_year}"
    return f"{initials} {first_year}/{last_year % 100:02d}"


def step_at(time: Timeline, at: Any) -> int:
    """The step that `at=` names. On a monthly clock, any date names its month."""
    if isinstance(at, xr.DataArray | np.ndarray) and at.ndim == 0:
        at = np.asarray(at)[()]
    if isinstance(at, np.datetime64):
        at = pd.Timestamp(at)
    if (time.clock.unit, time.clock.size) == ("month", 1):
        if hasattr(at, "month") and np.ndim(at) == 0 and pd.notna(at):
            return int(at.year * 12 + at.month - 1)
        written = re.match(r"(\d{4})-(1[0-2]|0?[1-9])(-|$)", at) if isinstance(at, str) else None
        if written:
            return int(written[1]) * 12 + int(written[2]) - 1
        raise ValueError(f"at={at!r} is not a month; write it as '2026-08'.")
    is_named = time.stamps == at if isinstance(at, int | float | np.number) else None
    if is_named is None or time.stamps.dtype.kind not in "iuf":
        is_named = time.within((at, at), "at")
    if is_named.sum() != 1:
        raise ValueError(f"at={at!r} is not one step of x ({time}); pass one of its time stamps.")
    return int(time.steps[is_named][0])


def last_with_data(array: xr.DataArray, time: Timeline, up_to: int) -> int | None:
    """The last step, up to this one, at which any cell has a value.

    Nothing is computed, so a lazy array is taken to have values wherever it has a time stamp.
    """
    count = int(np.searchsorted(time.steps, up_to, side="right"))
    if array.chunks is not None:
        return int(time.steps[count - 1]) if count else None
    variable = array.variable.transpose(time.dim, ...)
    for stop in range(count, 0, -_STEPS_A_READ):
        part = slice(max(stop - _STEPS_A_READ, 0), stop)
        values = variable[time.positions[part]].values
        has_data = np.isfinite(values).reshape(len(values), -1).any(axis=1)
        if has_data.any():
            return int(time.steps[part][has_data][-1])
    return None


def _seasons(time: Timeline, valid: Array, window: int) -> list[str]:
    clock = time.clock
    if clock.unit == "month" and clock.size == 1:
        return [season_label(int(month), window) for month in valid]
    if clock.unit == "year":
        return [str(year) for year in clock.ticks(valid)]
    length = 19 if clock.unit == "second" else 10
    return [str(stamp)[:length] for stamp in time.coordinate(valid).values]


def label_issue(
    forecast: xr.DataArray, time: Timeline, step: int, lead: Lead, window: int = 1
) -> xr.DataArray:
    """Give a forecast (lead, member, cells) its issue time, valid times and seasons."""
    valid = step + np.atleast_1d(lead)
    issued = time.coordinate(np.array([step]))[0]
    issued.attrs = {"long_name": "issue time: the last step observed"}
    valid_time = xr.Variable("lead", time.coordinate(valid).values, {"long_name": "valid time"})
    season = xr.Variable("lead", np.array(_seasons(time, valid, window)), {"long_name": "season"})
    if isinstance(lead, int):
        valid_time = valid_time[0]
        season = season[0]
    return forecast.assign_coords(issued=issued, time=valid_time, season=season)

"""Records with one month of each year or season, such as the Decembers of a monthly hindcast.

Their stamps are spaced like those of annual or seasonal values, so other labels must tell the two
apart. `resample` and `coarsen` keep an array's attributes but drop its encoding, while selecting
keeps both. So only a note in the encoding shows a selection. Arithmetic and files lose the note
too: then stamps that only averaging makes are refused, and any others are queried.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from xwasp._labels.axes import find_axes
from xwasp._labels.calendars import calendar_of, day_numbers
from xwasp._labels.clock import Clock, read_dates
from xwasp._labels.stamp_steps import read_steps
from xwasp._labels.targets import mark_of
from xwasp._labels.timeline import Timeline
from xwasp._typing import Array
from xwasp._warnings import warn

# On a forecast: the steps for which it was made, such as "monthly".
STEP = "xwasp_step"
MONTHLY = Clock("month")

# The note's key in the encoding. Given any key of our own, `to_netcdf(encoding=...)` would fail.
_SOURCE = "source"
_NOTE = "xwasp: monthly values, stamped on day "

_HALF_A_DAY = 43200  # Seconds.
_LONGER_THAN_A_MONTH = 45  # Days.
_A_WEEK = 7


def step_of(stamps: Array) -> str | None:
    """What the steps of sorted stamps are called; None if there are too few to tell."""
    if stamps.size < 3:
        return None
    return str(read_steps(stamps).clock)


def note_for(stamps: Array) -> dict[str, str]:
    """Encoding with the day on which monthly stamps stand, which those of a selection keep."""
    dates, _, _ = read_dates(stamps[:1], "month")
    assert dates is not None
    return {_SOURCE: f"{_NOTE}{dates.day[0]}"}


def note_of(data: xr.DataArray) -> dict[str, str]:
    """The part of the encoding that is such a note; empty if there is none."""
    source = str(data.encoding.get(_SOURCE))
    return {_SOURCE: source} if source.startswith(_NOTE) else {}


def holds_selected_months(data: xr.DataArray, time: Timeline) -> bool:
    """Whether each value is one of a monthly record, though the stamps are further apart."""
    if time.is_numeric or time.clock.unit not in ("month", "year") or time.clock == MONTHLY:
        return False
    is_resampled = getattr(data.indexes.get(time.dim), "freq", None) is not None
    # A slice has a frequency too, and an index of cftime dates infers one whatever made it.
    note = note_of(data)
    if note or time.stamps.dtype == object:
        is_resampled = False
    is_coarsened = (time.dates.second % _HALF_A_DAY != 0).any() and np.ptp(time.dates.second) > 0
    if note:  # A Dataset's `coarsen` keeps the note, but moves the stamps.
        noted_day = int(note[_SOURCE].removeprefix(_NOTE))
        is_coarsened |= (abs(time.dates.day - noted_day) > _A_WEEK).any()
    return _was_monthly(data) and not (is_resampled or is_coarsened)


def on_months(time: Timeline) -> Timeline:
    """The same stamps, each as the one month in which it stands."""
    return replace(time, clock=MONTHLY, steps=time.dates.months.astype(np.int64))


def with_months_noted(data: xr.DataArray) -> xr.DataArray:
    """A new result, with the note in its encoding if it is marked and its steps are months."""
    time = find_axes(data).get("time") if _was_monthly(data) else None
    if time not in data.indexes or not data.indexes[time].is_monotonic_increasing:
        return data
    if step_of(data[time].values) != str(MONTHLY):
        return data
    data = data.copy(deep=False)
    data.encoding |= note_for(data[time].values)
    return data


def warn_if_perhaps_averaged(data: xr.DataArray, time: Timeline) -> None:
    """Warn of what is taken for selected months, if nothing shows that it was not averaged."""
    if note_of(data):
        return
    warn(
        f"{time.what} is {time.clock} but was monthly, so each value is matched with the one "
        "month in which it is stamped. If it was averaged over longer periods, do the same to "
        "the other inputs; if its months were selected, select the same of them."
    )


def refuse_blocks_among_months(times: Sequence[Timeline]) -> None:
    """Refuse means from `coarsen` that pass for months with gaps, beside real months.

    The mean stamps of quarters are 31 January, 1 May, 1 August and 1 November: even in days,
    which months that are selected unevenly never are.
    """
    monthly = [time for time in times if time.clock == MONTHLY and not time.is_numeric]
    blocks = [time for time in monthly if _is_in_even_blocks(time)]
    others = [time for time in times if not any(time is block for block in blocks)]
    if blocks and others:
        raise ValueError(
            f"{blocks[0].what} is stamped as means of several months are, but {others[0].what} is "
            f"{others[0].clock}; average both over the same periods."
        )


def _is_in_even_blocks(time: Timeline) -> bool:
    gaps = np.diff(day_numbers(time.dates, calendar_of(time.stamps)))
    return gaps.size > 1 and gaps.min() > _LONGER_THAN_A_MONTH and np.ptp(gaps) < _A_WEEK


def _was_monthly(data: xr.DataArray) -> bool:
    if STEP in data.attrs:
        return bool(data.attrs[STEP] == str(MONTHLY))
    return re.match(r"\d+-month ", mark_of(data) or "") is not None

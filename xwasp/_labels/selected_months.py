"""Records with one month of each year or season, such as the Decembers of a monthly hindcast.

Their stamps are spaced like those of annual or seasonal values, so other labels must tell the two
apart. `resample` and `coarsen` keep attributes, and are known by the stamps that they make.
"""

import re
from dataclasses import replace

import numpy as np
import xarray as xr

from xwasp._labels.calendars import calendar_of, month_lengths
from xwasp._labels.clock import Clock
from xwasp._labels.stamp_steps import read_steps
from xwasp._labels.targets import mark_of
from xwasp._labels.timeline import Timeline
from xwasp._typing import Array
from xwasp._warnings import warn

# On a forecast: the steps for which it was made, such as "monthly".
STEP = "xwasp_step"
MONTHLY = Clock("month")

_HALF_A_DAY = 43200  # Seconds.


def step_of(stamps: Array) -> str | None:
    """What the steps of sorted stamps are called; None if there are too few to tell."""
    if stamps.size < 3:
        return None
    return str(read_steps(stamps).clock)


def holds_selected_months(data: xr.DataArray, time: Timeline) -> bool:
    """Whether each value is one of a monthly record, though the stamps are further apart."""
    if time.is_numeric or time.clock.unit not in ("month", "year") or time.clock == MONTHLY:
        return False
    is_resampled = getattr(data.indexes.get(time.dim), "freq", None) is not None
    if time.stamps.dtype == object:
        is_resampled = False  # An index of cftime dates infers its frequency, whatever made it.
    is_coarsened = (time.dates.second % _HALF_A_DAY != 0).any() and np.ptp(time.dates.second) > 0
    return _was_monthly(data) and not (is_resampled or is_coarsened)


def on_months(time: Timeline) -> Timeline:
    """The same stamps, each as the one month in which it stands."""
    return replace(time, clock=MONTHLY, steps=time.dates.months.astype(np.int64))


def warn_if_perhaps_resampled(data: xr.DataArray, time: Timeline) -> None:
    """Warn of stamps like those of calendar years or quarters, if nothing says what made them."""
    is_from_a_file = "units" in data[time.dim].encoding
    if not (is_from_a_file or time.stamps.dtype == object) or not _is_like_resampled(time):
        return
    warn(
        f"{time.what} is {time.clock} but marked as monthly, so each value is matched with the one "
        "month in which it is stamped. If it was averaged over longer periods, do the same to "
        "the other inputs."
    )


def _was_monthly(data: xr.DataArray) -> bool:
    if STEP in data.attrs:
        return bool(data.attrs[STEP] == str(MONTHLY))
    return re.match(r"\d+-month ", mark_of(data) or "") is not None


def _is_like_resampled(time: Timeline) -> bool:
    dates = time.dates
    months = set(dates.month.tolist())
    if (dates.day == 1).all():
        return months in ({1}, {1, 4, 7, 10}, {3, 6, 9, 12})
    if (dates.day == month_lengths(dates.months, calendar_of(time.stamps))).all():
        return months in ({12}, {3, 6, 9, 12}, {2, 5, 8, 11})
    return False

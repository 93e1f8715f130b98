"""How many days each value covers, and how many its calendar month and year have."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

from xwasp._labels.calendars import GREGORIAN, calendar_of, month_lengths
from xwasp._labels.clock import Clock
from xwasp._labels.hindcast import NEVER, Hindcast, read_hindcast
from xwasp._labels.timeline import Timeline
from xwasp._typing import Array


class Lengths(NamedTuple):
    """In days, and NaN where not known.

    A yearly or weekly value may stand for a season or a single day, so only single months, days and
    shorter steps have a known length.
    """

    step: xr.Variable
    month: xr.Variable
    year: xr.Variable

    @classmethod
    def unknown(cls) -> "Lengths":
        """For values that have no dates."""
        missing = xr.Variable((), np.nan)
        return cls(missing, missing, missing)

    @classmethod
    def of_steps(cls, clock: Clock, steps: xr.Variable, time: Timeline) -> "Lengths":
        """For steps of a clock, on the calendar of `time`."""
        is_dated = steps.values != NEVER
        if not clock.has_dates or not is_dated.any():
            return cls.unknown()
        # A date that the calendar lacks is never verified, so any length will do for it.
        dated_steps = np.where(is_dated, steps.values, steps.values.max()).ravel()
        months = clock.dates(dated_steps).months
        month_days = month_lengths(months, _calendar(time)).astype(np.float64)
        year_days = _year_lengths(months // 12, _calendar(time))

        step_days = np.full(months.shape, np.nan)
        if clock.unit == "month" and clock.size == 1:
            step_days = month_days
        elif clock.days <= 1:
            step_days[:] = clock.size / 86400 if clock.unit == "second" else clock.size
        else:
            month_days[:] = np.nan
        lengths = (step_days, month_days, year_days)
        return cls(*(xr.Variable(steps.dims, days.reshape(steps.shape)) for days in lengths))

    @classmethod
    def of_layout(cls, layout: Hindcast, clock: Clock | None = None) -> "Lengths":
        """For a forecast's sorted cases. Without a clock, its own times or leads show the step."""
        clock = clock or own_clock(layout)
        if clock is None:
            return cls.unknown()
        steps = layout.valid_steps(clock)  # (start, lead)
        if layout.lead is None:
            steps = steps[:, 0]
        return cls.of_steps(clock, xr.Variable(layout.case_dims, steps), layout.starts)

    @classmethod
    def of(cls, data: xr.DataArray, clock: Clock | None = None) -> "Lengths":
        """For a series or a hindcast as it stands, sorted or not."""
        layout = read_hindcast(data)
        rows = np.zeros(data.sizes[layout.start], np.int64)  # Rows without a date are never read.
        rows[layout.starts.positions] = np.arange(layout.starts.positions.size)
        in_order = cls.of_layout(layout, clock)
        return cls(*(days.isel({layout.start: rows}, missing_dims="ignore") for days in in_order))


# Few conversions need the lengths, so they are found only on demand.
FindLengths = Callable[[], Lengths]


def own_clock(layout: Hindcast) -> Clock | None:
    """The steps of a series, or of leads that are one day or one month apart."""
    if layout.on_valid_time:
        return layout.starts.clock
    if layout.leads.size < 2 or not layout.starts.clock.has_dates:
        return None
    spacing = np.diff(np.sort(layout.leads)).min()
    if layout.lead_unit == "day" and np.isclose(spacing, 1):
        return Clock("day", calendar=_calendar(layout.starts))
    is_one_month = np.isclose(spacing, 1) if layout.lead_unit == "month" else 28 <= spacing <= 31
    if layout.lead_period == "month" and is_one_month:
        return Clock("month")
    return None


def _calendar(time: Timeline) -> str:
    return calendar_of(time.stamps) if time.stamps.dtype == object else GREGORIAN


def _year_lengths(years: Array, calendar: str) -> Array:
    distinct, places = np.unique(years, return_inverse=True)
    months = 12 * distinct[:, None] + np.arange(12)
    days = month_lengths(months.ravel(), calendar).reshape(months.shape).sum(axis=1)
    return days[places].astype(np.float64)

"""Find which steps of a series, or leads of a hindcast, make up each whole period."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xwasp._labels.axes import STANDARD_NAMES
from xwasp._labels.calendars import (
    GREGORIAN,
    calendar_of,
    dates_of_days,
    day_numbers,
    join_dates,
    month_lengths,
    month_starts,
)
from xwasp._labels.clock import Clock, decimal_years
from xwasp._labels.hindcast import NEVER, Hindcast
from xwasp._labels.marks import AT_START, STAMPS
from xwasp._labels.periods import YEAR_BEGINS, Period
from xwasp._labels.timeline import Timeline
from xwasp._typing import Array

_DAY = 86400  # Seconds.
MONTHLY = Clock("month")


@dataclass(frozen=True, eq=False)
class PeriodSteps:
    """One entry for each step of each whole period. A series has a single start."""

    start: Array  # Where the value stands along the start dim,
    position: Array  # and along the time or lead dim.
    period: Array  # Which of the `labels` it counts towards.
    days: Array  # How long its step is,
    month_days: Array  # and the month and the year that hold the step.
    year_days: Array
    labels: xr.Variable  # The result's time or lead.

    @classmethod
    def of(cls, layout: Hindcast, period: Period) -> "PeriodSteps":
        """Periods run from the first that is whole to the last."""
        calendar = GREGORIAN if layout.starts.is_numeric else calendar_of(layout.starts.stamps)
        if layout.on_valid_time:
            record = _Record.of_series(layout, period)
        else:
            record = _Record.of_leads(layout, period, calendar)
        clock = record.clock

        # Every period that a step could lie in, under the numbers that will label them.
        offsets = _first_units(layout, period, calendar)
        spacing = period.stride if period.is_yearly or layout.on_valid_time else 1
        since_offset = _units_holding(record.step, clock, period) - offsets[record.row]
        lowest = (since_offset.min() - period.length + 1) // spacing
        numbers = np.arange(lowest, since_offset.max() // spacing + 1)
        begins = offsets[:, None] + numbers * spacing  # (start, period), in months or days.

        first, after, is_whole = record.find(
            first_steps=_first_steps(begins, clock, period, calendar),
            steps_after=_first_steps(begins + period.length, clock, period, calendar),
        )
        is_whole &= (begins - period.origin) % period.stride == 0
        kept = _kept(is_whole, layout, period)

        # List the values of the whole periods.
        counts = (after - first)[is_whole]
        into_period = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
        entries = np.repeat(first[is_whole], counts) + into_period
        days, month_days, year_days = _lengths(record.step[entries], clock, calendar)
        if layout.on_valid_time:
            start = record.row[entries]
            labels = _time_labels(layout, period, begins[0, kept], calendar)
        else:
            start = layout.starts.positions[record.row[entries]]
            labels = _lead_labels(layout, period, numbers[kept])
        return cls(
            start=start,
            position=record.position[entries],
            period=np.repeat(np.nonzero(is_whole)[1] - kept.start, counts),
            days=days * record.size[entries],
            month_days=month_days,
            year_days=year_days,
            labels=labels,
        )


@dataclass(frozen=True, eq=False)
class _Record:
    """One entry for each value along time, or along start and lead, in rising order."""

    clock: Clock
    row: Array  # Which of the sorted starts it is from.
    position: Array  # Where it stands along the time or lead dim.
    step: Array  # The step with which it begins,
    size: Array  # and how many it covers: more than one for dekads, or leads that lengthen.

    @classmethod
    def of_series(cls, layout: Hindcast, period: Period) -> "_Record":
        time = layout.starts
        if not period.holds_steps_of(time.clock):
            raise ValueError(f"x is {time.clock}, but {_steps_needed(period)}; pass such a record.")
        sizes = _parts_of_months(time) if period.unit == "month" else None
        if sizes is None:
            time.require_regular()
            sizes = np.ones_like(time.steps)
        rows = np.zeros_like(time.steps)
        return cls(time.clock, row=rows, position=time.positions, step=time.steps, size=sizes)

    @classmethod
    def of_leads(cls, layout: Hindcast, period: Period, calendar: str) -> "_Record":
        clock = _clock_of_leads(layout, period, calendar)
        sizes = np.ones(layout.leads.size, np.int64)
        if layout.checks.lengths is not None and layout.lead_period == "day":
            sizes = np.rint(layout.checks.lengths / clock.days).astype(np.int64)
            layout = replace(layout, checks=replace(layout.checks, lengths=None))
        order = np.argsort(layout.leads)
        steps = layout.valid_steps(clock)[:, order]
        rows, columns = np.nonzero(steps != NEVER)
        leads = order[columns]
        return cls(clock, row=rows, position=leads, step=steps[rows, columns], size=sizes[leads])

    def find(self, first_steps: Array, steps_after: Array) -> tuple[Array, Array, Array]:
        """Each period's first entry, the entry after its last, and whether they fill it exactly.

        All of these, and the arguments, are (start, period).
        """
        # Each start's steps are moved past those of the one before, so that one search serves all.
        shift = steps_after.max() - first_steps.min() + 1
        keys = self.step + self.row * shift
        shifts = np.arange(len(first_steps))[:, None] * shift
        first = np.searchsorted(keys, first_steps + shifts)
        after = np.searchsorted(keys, steps_after + shifts)
        covered = np.concatenate([[0], self.size.cumsum()])
        has_no_gap = covered[after] - covered[first] == steps_after - first_steps
        ends_with_it = (self.step + self.size)[after - 1] == steps_after
        return first, after, has_no_gap & ends_with_it


def _parts_of_months(time: Timeline) -> Array | None:
    """The days in each dekad or pentad, if every stamp is the first day of one."""
    if time.clock.unit != "day":
        return None
    dates = time.dates
    for length in (10, 5):
        first_days = np.arange(1, 30, length)
        if np.array_equal(np.unique(dates.day), first_days):
            rest_of_month = month_lengths(dates.months, time.clock.calendar) - dates.day + 1
            return np.where(dates.day == first_days[-1], rest_of_month, length)
    return None


def _steps_needed(period: Period) -> str:
    monthly = "monthly, " if period.unit == "month" else ""
    return f"{period.name} totals need {monthly}daily or sub-daily steps that divide a day"


def _clock_of_leads(layout: Hindcast, period: Period, calendar: str) -> Clock:
    if layout.lead is None:
        raise ValueError("x has a single lead that is not a dim; pass all the leads of a period.")
    if layout.lead_period != "day":
        clock = Clock(layout.lead_period)
    else:
        spacing = np.diff(np.sort(layout.leads)).min() if layout.leads.size > 1 else 1.0
        seconds = max(round(spacing * _DAY / 60), 1) * 60
        if layout.checks.lengths is not None:
            minutes = np.rint(layout.checks.lengths * _DAY / 60).astype(np.int64)
            seconds = int(np.gcd.reduce([seconds, *(60 * minutes)]))
        if seconds % _DAY == 0:
            clock = Clock("day", seconds // _DAY, calendar=calendar)
        else:
            first = layout.start_dates.second[0] + round(layout.leads.min() * _DAY)
            clock = Clock("second", seconds, origin=int(first % seconds), calendar=calendar)
    if not period.holds_steps_of(clock):
        raise ValueError(
            f"x's leads are {clock}, but {_steps_needed(period)}. If their units are wrong, "
            'correct them, as with x.wasp.set_axes(lead_units="months").'
        )
    return clock


def _first_units(layout: Hindcast, period: Period, calendar: str) -> Array:
    """For each start, the month or day in which the period that is numbered 0 would begin."""
    if layout.on_valid_time:
        return np.array([period.origin])
    starts = layout.start_dates
    if period.is_yearly:
        return 12 * starts.year + period.origin
    return starts.months if period.unit == "month" else day_numbers(starts, calendar)


def _units_holding(steps: Array, clock: Clock, period: Period) -> Array:
    """The month or day in which each step begins."""
    if period.unit == "day":
        return clock.ticks(steps) // (_DAY if clock.unit == "second" else 1)
    distinct, where = np.unique(steps, return_inverse=True)  # Dates are slow in most calendars.
    return clock.dates(distinct).months[where]


def _first_steps(units: Array, clock: Clock, period: Period, calendar: str) -> Array:
    """The first step that begins in each month or day."""
    if clock.unit == period.unit:
        return units
    days = units if period.unit == "day" else day_numbers(month_starts(units), calendar)
    if clock.unit == "day":
        return days
    return -((int(clock.origin) - days * _DAY) // int(clock.size))


def _lengths(steps: Array, clock: Clock, calendar: str) -> tuple[Array, Array, Array]:
    """The days in each step, in its month, and in its year."""
    distinct, where = np.unique(steps, return_inverse=True)
    dates = clock.dates(distinct)
    month_days = month_lengths(dates.months, calendar)
    new_year = day_numbers(month_starts(12 * dates.year), calendar)
    year_days = day_numbers(month_starts(12 * dates.year + 12), calendar) - new_year
    days = month_days if clock.unit == "month" else np.full(distinct.size, clock.days)
    return days[where], month_days[where], year_days[where]


def _kept(is_whole: Array, layout: Hindcast, period: Period) -> slice:
    """The periods from the first that is whole, for any start, to the last."""
    whole = np.flatnonzero(is_whole.any(axis=0))
    if not whole.size:
        what = f"times ({layout.starts})" if layout.on_valid_time else "leads"
        if period.length == 12 and period.is_yearly:
            raise ValueError(
                f"x's {what} hold no whole year; pass twelve months in a row, and the first of "
                "them as start_month=."
            )
        raise ValueError(
            f"x's {what} hold no whole {period.name} period, and an unfinished one has no total; "
            "pass every step of at least one, or choose a shorter period."
        )
    first = int(whole[0])
    if period.is_running and layout.on_valid_time:
        first -= period.length - 1  # As in `spi`, the months before the first window ends stay.
    return slice(first, int(whole[-1]) + 1)


def _time_labels(layout: Hindcast, period: Period, begins: Array, calendar: str) -> xr.Variable:
    """The first day of each period or, for a running window, of its last month or day."""
    time = layout.starts
    units = begins + period.length - 1 if period.is_running else begins
    dates = month_starts(units) if period.unit == "month" else dates_of_days(units, calendar)
    if not time.is_numeric:
        stamps = join_dates(dates, time.stamps)
    elif period.is_yearly:
        stamps = dates.year
    else:
        stamps = units / 12 if period.unit == "month" else decimal_years(dates)
    attrs = time.coordinate().attrs
    if STAMPS in attrs:
        attrs[STAMPS] = AT_START
    if period.is_yearly and period.origin:
        attrs[YEAR_BEGINS] = period.origin + 1
    return xr.Variable(time.dim, stamps, attrs)


def _lead_labels(layout: Hindcast, period: Period, numbers: Array) -> xr.Variable:
    """Leads such that start + lead is the label of the same period of a series."""
    attrs: dict[str, str | int] = {"standard_name": STANDARD_NAMES["lead"]}
    if period.is_yearly:
        attrs |= {"units": "years", YEAR_BEGINS: period.origin + 1}
    else:
        attrs |= {"units": f"{period.unit}s", STAMPS: AT_START}
    leads = numbers + period.length - 1 if period.is_running else numbers
    return xr.Variable(layout.lead, leads, attrs)

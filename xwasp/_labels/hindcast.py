"""Hindcasts: their start, lead and member dims, and the observed step each value is valid for."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from xwasp._checks import listed
from xwasp._labels.axes import VERIFYING, Data, decoded, find_axes, find_time, scalar_axes
from xwasp._labels.calendars import (
    GREGORIAN,
    Dates,
    calendar_of,
    dates_of_days,
    day_numbers,
    month_starts,
)
from xwasp._labels.clock import Clock, dates_of_numbers
from xwasp._labels.covered_leads import with_steps_begun
from xwasp._labels.lead_checks import LeadChecks
from xwasp._labels.lead_units import lead_numbers, unit_of_leads
from xwasp._labels.monthly_steps import counted_from
from xwasp._labels.time_checks import code_name
from xwasp._labels.timeline import Timeline, read_timeline
from xwasp._typing import Array

# On the lead coordinate of a forecast whose time dim is valid time, not the start.
VALID_TIME_MARK = {"time_axis": "valid time"}

# A step that no record holds.
NEVER = -(2**60)

# In the leads' own units. Leads that were stored as float32 hours are this close as days.
_LEAD_TOLERANCE = 1e-4
_MONTHS = {"year": 12, "month": 1}


@dataclass(frozen=True, eq=False)
class Hindcast:
    """The layout of a forecast. One on a valid-time axis is a hindcast with a single lead of 0."""

    starts: Timeline
    lead: str | None
    member: str | None
    leads: Array  # In the order of the dim, in `lead_unit`s; may be fractional.
    lead_unit: str  # "year", "month" or "day".
    lead_coordinate: xr.Variable | None
    on_valid_time: bool
    checks: LeadChecks = field(default_factory=LeadChecks)

    @property
    def start(self) -> str:
        return self.starts.dim

    @property
    def start_dates(self) -> Dates:
        """The dates that the leads count from, and that starts are grouped by.

        A lagged start of a monthly forecast, such as 9 December, forecasts the same months as
        1 January does, and so counts as a start in January.
        """
        if self.lead_unit == "day":
            return self.issue_dates
        return counted_from(self.issue_dates, self.starts.attrs)

    @property
    def issue_dates(self) -> Dates:
        """The sorted starts' own dates. A whole year is its January; 1960.87 is November 1960."""
        if self.on_valid_time and self.starts.clock.has_dates:
            # Where in its step a value is stamped means nothing.
            return self.starts.clock.dates(self.starts.steps)
        stamps = self.starts.stamps
        if stamps.dtype.kind in "iuf" and self.starts.clock.unit == "year":
            return dates_of_numbers(stamps, "month")
        return self.starts.dates

    @property
    def lead_period(self) -> str:
        """What each lead is a mean over: a "year", a "month", or a "day" and anything shorter."""
        if self.lead_unit != "day" or self.leads.size == 1:
            return self.lead_unit
        spacing = np.diff(np.sort(self.leads)).min()
        if spacing >= 360:
            return "year"
        if spacing >= 28:
            return "month"
        return "day"

    @property
    def case_dims(self) -> tuple[str, ...]:
        """The start dim, and the lead dim if there is one."""
        return (self.start,) if self.lead is None else (self.start, self.lead)

    @property
    def dims(self) -> tuple[str, ...]:
        """The dims that are not cell dims: start, lead and member, as far as they exist."""
        return self.case_dims if self.member is None else (*self.case_dims, self.member)

    @property
    def coordinates(self) -> dict[str, Any]:
        """Labels of the sorted starts and the leads, for an `Output`."""
        leads = {} if self.lead is None else {self.lead: self.lead_coordinate}
        return {self.start: self.starts.coordinate()} | leads

    def complete(self, data: xr.DataArray) -> tuple[xr.DataArray, tuple[Hashable, ...]]:
        """`data` with a lead and a member dim, of length one if it has none, and the three dims."""
        dims = (self.start, self.lead or "_lead", self.member or "_member")
        missing = [dim for dim in dims if dim not in data.dims]
        return data.drop_vars(missing, errors="ignore").expand_dims(missing), dims

    def member_labels(self, data: xr.DataArray) -> dict[str, Any]:
        """The member dim of `data`, if it has one, for an `Output` that keeps those members."""
        name = self.member
        if name is None or name not in data.dims:
            return {}
        if name in data.coords:
            return {name: data[name].variable}
        return {name: data.sizes[name]}

    def find_leads(self, known: ArrayLike, unit: str) -> Array:
        """Where each lead stands among others, such as a fit's; −1 where those lack it."""
        same = np.isclose(self.leads[:, None], known, atol=_LEAD_TOLERANCE)  # (lead, known)
        same &= unit == self.lead_unit
        return np.where(same.any(axis=1), same.argmax(axis=1), -1)

    def valid_steps(self, clock: Clock, other: str = "y") -> Array:
        """The step of the observations' clock that each (start, lead) is valid for.

        A value whose date the observations' calendar lacks gets `NEVER`.
        """
        if self.on_valid_time:
            matched = self.starts.on(clock, other)
            kept = np.isin(self.starts.positions, matched.positions)
            steps = np.full((kept.size, 1), NEVER)
            steps[kept, 0] = matched.steps
            return steps
        self.checks.require_single_steps(clock)
        ticks, exists = clock.ticks_of(self._valid_dates(clock, other))
        steps, on_step = clock.steps(ticks)
        if clock.is_closing and not self.checks.are_beginnings:
            steps = steps - 1  # Such leads meet the stamp that they name.
        return np.where(exists & on_step & self.checks.fit_steps_of(clock, other), steps, NEVER)

    def start_steps(self, clock: Clock) -> Array:
        """The step that holds each sorted start. `InitialRule` finds the last that had ended."""
        if self.on_valid_time:
            return self.valid_steps(clock)[:, 0]
        ticks, _ = clock.ticks_of(self.issue_dates)
        return ((ticks - clock.origin) // clock.size).astype(np.int64)

    def _valid_dates(self, clock: Clock, other: str) -> Dates:
        """A date inside the period that each (start, lead) stands for."""
        starts = self.start_dates
        leads = self.leads
        what = self.starts.what
        whole = np.floor(leads + 1e-6).astype(np.int64)

        # Months or years, verified by the same.
        if self.lead_unit == clock.unit and clock.unit in _MONTHS:
            return month_starts(starts.months[:, None] + whole * _MONTHS[clock.unit])

        # Months or years whose leads are stored as days.
        calendar = GREGORIAN if self.starts.is_numeric else calendar_of(self.starts.stamps)
        spacing = np.diff(np.sort(leads)).min(initial=np.inf)
        if self.lead_unit == "day" and clock.unit in _MONTHS:
            months = _MONTHS[clock.unit]
            if spacing >= 28 * months:
                return _periods_of_days(starts, leads, months, calendar)

        # Days or less, verified by the same.
        sub_daily = clock.unit == "second"
        daily = clock.unit == "day" and spacing > 0.99
        if self.lead_unit != "day" or not (sub_daily or daily):
            apart = f", {spacing:g} apart," if np.isfinite(spacing) else ""
            raise ValueError(
                f"{what}'s leads are in {self.lead_unit}s{apart} but {other} is {clock}; bring "
                "the finer one to the same steps with .wasp.totals('day'), 'month' or 'year', and "
                "how='mean' for anything but rain (.wasp.lead_years() also makes years of months)."
            )
        if calendar != clock.calendar and "360_day" in (calendar, clock.calendar):
            # Converting the starts would leave the leads counting days of the old calendar.
            raise ValueError(
                f"{what} is on the {calendar} calendar but {other} is on {clock.calendar}, and "
                f"their days do not correspond; convert the series, with "
                f"`{code_name(other)}.convert_calendar({calendar!r}, align_on='year')`."
            )
        first = day_numbers(starts, calendar)[:, None]
        if not sub_daily:
            return dates_of_days(first + whole, calendar)
        seconds = first * 86400 + starts.second[:, None] + np.rint(leads * 86400).astype(np.int64)
        return dates_of_days(seconds // 86400, calendar)._replace(second=seconds % 86400)


def _periods_of_days(starts: Dates, leads: Array, months: int, calendar: str) -> Dates:
    """The valid dates of means over so many months, whose leads are stored as days."""
    nominal = 30.0 * months
    length = nominal if (leads % nominal == 0).all() else 365.25 / 12 * months
    periods = leads / length
    if (np.abs(periods - np.rint(periods)) < 0.2).all():
        # 0, 31, 59 … or 0, 30, 60 … count periods, whichever month and day the start is in.
        return month_starts(starts.months[:, None] + np.rint(periods).astype(np.int64) * months)
    days = day_numbers(starts, calendar)[:, None] + np.floor(leads).astype(np.int64)
    return dates_of_days(days, calendar)


def _likely_units(data: Data, start: str, lead: str) -> str:
    """The lead units to suggest in a message. They are never assumed."""
    notes = " ".join(map(str, data[lead].attrs.values())).lower()
    named = [unit for unit in ("year", "month", "week", "day", "hour") if unit in notes]
    if named:
        return f"{named[0]}s"
    unit = read_timeline(data, dim=start, irregular=True).clock.unit
    if unit == "year":
        return "years" if data[lead].size <= 11 else "months"
    return "months" if unit == "month" else "days"


def _read_leads(data: Data, start: str, name: str, what: str) -> tuple[Array, str]:
    if name not in data.coords:
        raise ValueError(f"{what}'s lead dim {name!r} has no coordinate; assign the lead times.")
    values = np.atleast_1d(data[name].values)
    if values.size == 0 or pd.isna(values).any():
        raise ValueError(f"{what}'s lead {name!r} is empty or has missing values; select others.")
    if np.unique(values).size < values.size:
        raise ValueError(
            f"{what} has repeated leads. If their values are copies, use "
            f".drop_duplicates({name!r}); if not, give each its own lead."
        )
    units = data[name].attrs.get("units")
    if values.dtype.kind not in "iufm":
        raise ValueError(
            f"{what}'s lead {name!r} holds {values.dtype}; assign numbers or timedeltas."
        )
    unit = unit_of_leads(data[name].variable)
    leads = lead_numbers(data[name].variable)
    if unit is None or leads is None:
        problem = "has no units" if units is None else f"has the unknown units {units!r}"
        likely = _likely_units(data, start, name)
        raise ValueError(
            f"{what}'s lead {name!r} {problem}. If they are {likely}, use "
            f'{what}.wasp.set_axes(lead_units="{likely}"); the choices are years, months, weeks, '
            "days, hours, minutes and seconds."
        )
    return leads, unit[0]


def is_hindcast(data: Data, what: str = "x") -> bool:
    """Whether the data run over start dates, not over valid time."""
    axes = find_axes(data, what)
    if "start" in axes and "time" in axes:
        raise ValueError(
            f"{what} has both a start and a time dim ({listed([axes['start'], axes['time']])}); "
            "reshape it to start and lead."
        )
    if "time" in axes and "lead" in axes:
        time = axes["time"]
        lead = axes["lead"]
        marked = VALID_TIME_MARK.items() <= data[lead].attrs.items()
        if not (marked or time == "valid_time" or data[time].attrs.get("standard_name") == "time"):
            units = ""
            if "units" not in data[lead].attrs and data[lead].dtype.kind != "m":
                units = f', lead_units="{_likely_units(data, time, lead)}"'
            raise ValueError(
                f"{what} has the dims {time!r} and {lead!r}, and {time!r} could be the start or "
                f"the valid time. Say which: {what}.wasp.set_axes(start={time!r}{units}) or "
                f"{what}.wasp.set_axes(time={time!r})."
            )
    return "start" in axes


def read_hindcast(data: Data, what: str = "x") -> Hindcast:
    """Read a forecast's layout. On a valid-time axis, a lead dim is just one more cell dim."""
    axes = find_axes(data, what)
    if not is_hindcast(data, what):
        scalars = scalar_axes(data)
        if "time" in axes or "start" not in scalars:
            starts = read_timeline(data, what, find_time(data, what))
            return Hindcast(
                starts=starts,
                lead=None,
                member=axes.get("member"),
                leads=np.zeros(1),
                lead_unit="day",
                lead_coordinate=None,
                on_valid_time=True,
            )
        raise ValueError(
            f"{what} has a single start date that is not a dim; use "
            f"{what}.expand_dims({scalars['start']!r})."
        )
    name = axes.get("lead") or scalar_axes(data).get("lead")
    if name is None:
        raise ValueError(
            f"{what} has start dates but no lead among {listed(data.dims)}; name it with "
            f"{what}.wasp.set_axes(lead=...)."
        )
    if name in data.coords:
        data = with_steps_begun(data, axes["start"], name)
    leads, unit = _read_leads(data, axes["start"], name, what)
    coordinate = None
    if "lead" in axes:
        coordinate = xr.Variable(name, data[name].values, data[name].attrs)
    starts = read_timeline(data, what, axes["start"], irregular=True)
    return Hindcast(
        starts=starts,
        lead=axes.get("lead"),
        member=axes.get("member"),
        leads=leads,
        lead_unit=unit,
        lead_coordinate=coordinate,
        on_valid_time=False,
        checks=LeadChecks.of(data, axes["start"], name, what),
    )


def with_start_dim(data: Any) -> Any:
    """Make a dim of a lone start date, so that a fit can forecast from ``x.sel(start=...)``."""
    axes = find_axes(data)
    if "start" in axes or axes.get("time", VERIFYING) != VERIFYING:
        return data
    scalars = scalar_axes(data)
    name = scalars.get("start") if "time" in axes else scalars.get("start") or scalars.get("time")
    if name is None:
        return data
    attrs = data[name].attrs
    data = data.expand_dims(name)
    data[name].attrs = attrs
    # The verifying months of a lone start are its leads.
    return decoded(data) if "time" in axes else data

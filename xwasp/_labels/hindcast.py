"""Hindcasts: their start, lead and member dims, and the observed step each value is valid for."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xwasp._checks import listed
from xwasp._kernels.compile import Array
from xwasp._labels.axes import Data, find_axes, find_time
from xwasp._labels.calendars import (
    GREGORIAN,
    Dates,
    calendar_of,
    dates_of_days,
    day_numbers,
    month_starts,
)
from xwasp._labels.clock import Clock
from xwasp._labels.timeline import Timeline, read_timeline

# On the lead coordinate of a forecast whose time dim is valid time, not the start.
VALID_TIME_MARK = {"time_axis": "valid time"}

_LEAD_UNITS = {
    "year": ("year", 1.0),
    "yr": ("year", 1.0),
    "month": ("month", 1.0),
    "week": ("day", 7.0),
    "pentad": ("day", 5.0),
    "day": ("day", 1.0),
    "hour": ("day", 1 / 24),
}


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

    @property
    def start(self) -> str:
        return self.starts.dim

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
        return self._steps_at(self.leads, clock, other)

    def known_offset(self, clock: Clock) -> int:
        """Whether the start's own step counts as observed (0), or only the one before it (−1).

        It is observed when the first forecast step comes after it.
        """
        own = self._start_steps(clock)
        return -1 if (self.valid_steps(clock).min(axis=1) <= own).any() else 0

    def known_steps(self, clock: Clock, offset: int | None = None) -> Array:
        """The last observed step at each start; a fit passes the `known_offset` it trained with."""
        return self._start_steps(clock) + (self.known_offset(clock) if offset is None else offset)

    def _start_steps(self, clock: Clock) -> Array:
        if self.on_valid_time:
            return self.valid_steps(clock)[:, 0]
        ticks, _ = clock.ticks_of(self.starts.dates)
        return ((ticks - clock.origin) // clock.size).astype(np.int64)

    def _steps_at(self, leads: Array, clock: Clock, other: str) -> Array:
        ticks, exists = clock.ticks_of(self._valid_dates(leads, clock, other))
        steps, on_step = clock.steps(ticks)
        return np.where(exists & on_step, steps, NEVER)

    def _valid_dates(self, leads: Array, clock: Clock, other: str) -> Dates:
        starts, what = self.starts.dates, self.starts.what
        whole = np.floor(leads + 1e-6).astype(np.int64)
        if self.lead_unit == clock.unit and clock.unit in ("year", "month"):
            return month_starts(
                starts.months[:, None] + whole * (12 if clock.unit == "year" else 1)
            )
        stamps = self.starts.stamps
        calendar = GREGORIAN if stamps.dtype.kind in "iuf" else calendar_of(stamps)
        spacing = np.diff(np.sort(leads)).min(initial=np.inf)
        if self.lead_unit == "day" and clock.unit == "month" and spacing >= 28:
            # Monthly means whose leads are stored as days: 0, 31, 59 … or 15, 45, 74 …
            days = day_numbers(starts, calendar)[:, None] + whole + 3 * (starts.day[:, None] < 25)
            return dates_of_days(days, calendar)
        sub_daily = clock.unit == "second"
        if self.lead_unit != "day" or not (sub_daily or (clock.unit == "day" and spacing > 0.99)):
            raise ValueError(
                f"{what}'s leads are in {self.lead_unit}s, {min(spacing, leads.max()):g} apart, "
                f"but {other} is {clock}; bring them to the same steps by summing or averaging the "
                "finer one (.wasp.lead_years() does so for monthly leads)."
            )
        if calendar != clock.calendar and "360_day" in (calendar, clock.calendar):
            raise ValueError(
                f"{what} is on the {calendar} calendar but {other} is on {clock.calendar}, and "
                "their days do not correspond; convert one with .convert_calendar(...)."
            )
        first = day_numbers(starts, calendar)[:, None]
        if not sub_daily:
            return dates_of_days(first + whole, calendar)
        seconds = first * 86400 + starts.second[:, None] + np.rint(leads * 86400).astype(np.int64)
        return dates_of_days(seconds // 86400, calendar)._replace(second=seconds % 86400)


# A step that no record holds.
NEVER = -(2**60)


def _read_leads(data: Data, name: str, what: str) -> tuple[Array, str]:
    fix = f'{what}.wasp.set_axes(lead_units="months"), or "years", "days", …'
    if name not in data.coords:
        raise ValueError(f"{what}'s lead dim {name!r} has no coordinate; assign the lead times.")
    values = np.atleast_1d(data[name].values)
    if np.unique(values).size < values.size:
        raise ValueError(f"{what} has repeated leads; use .drop_duplicates({name!r}).")
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "D"), "day"
    units = data[name].attrs.get("units")
    if units is None:
        raise ValueError(f"{what}'s lead {name!r} has no units; give them with {fix}.")
    known = _LEAD_UNITS.get(str(units).strip().lower().removesuffix("s"))
    if known is None or values.dtype.kind not in "iuf":
        raise ValueError(f"{what}'s lead {name!r} has the unknown units {units!r}; use {fix}.")
    return values.astype(np.float64) * known[1], known[0]


def is_hindcast(data: Data, what: str = "x") -> bool:
    """Whether the data run over start dates, not over valid time."""
    axes = find_axes(data, what)
    if "start" in axes and "time" in axes:
        raise ValueError(
            f"{what} has both a start and a time dim ({listed([axes['start'], axes['time']])}); "
            "reshape it to start and lead."
        )
    if "time" in axes and "lead" in axes:
        time, lead = axes["time"], axes["lead"]
        marked = VALID_TIME_MARK.items() <= data[lead].attrs.items()
        if not (marked or time == "valid_time" or data[time].attrs.get("standard_name") == "time"):
            units = (
                ""
                if "units" in data[lead].attrs or data[lead].dtype.kind == "m"
                else ', lead_units="months"'
            )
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
        scalars = _scalar_axes(data)
        if "time" in axes or "start" not in scalars:
            starts = read_timeline(data, what, find_time(data, what))
            return Hindcast(starts, None, axes.get("member"), np.zeros(1), "day", None, True)
        raise ValueError(
            f"{what} has a single start date that is not a dim; use "
            f"{what}.expand_dims({scalars['start']!r})."
        )
    name = axes.get("lead") or _scalar_axes(data).get("lead")
    if name is None:
        raise ValueError(
            f"{what} has start dates but no lead among {listed(data.dims)}; name it with "
            f"{what}.wasp.set_axes(lead=...)."
        )
    leads, unit = _read_leads(data, name, what)
    coordinate = None
    if "lead" in axes:
        coordinate = xr.Variable(name, data[name].values, data[name].attrs)
    starts = read_timeline(data, what, axes["start"])
    return Hindcast(starts, axes.get("lead"), axes.get("member"), leads, unit, coordinate, False)


def _scalar_axes(data: Data) -> dict[str, str]:
    """The roles of scalar coordinates, as `.sel` leaves them."""
    roles: dict[str, str] = {}
    for name, coordinate in data.coords.items():
        if coordinate.ndim == 0 and coordinate.chunks is None:
            alone = xr.Dataset(coords={name: (name, coordinate.values[None], coordinate.attrs)})
            roles |= find_axes(alone)
    return roles


def with_start_dim(data: Any) -> Any:
    """Make a dim of a lone start date, so that a fit can forecast from ``x.sel(start=...)``."""
    axes = find_axes(data)
    if "start" in axes or "time" in axes:
        return data
    scalars = _scalar_axes(data)
    name = scalars.get("start") or scalars.get("time")
    if name is None:
        return data
    attrs = data[name].attrs
    data = data.expand_dims(name)
    data[name].attrs = attrs
    return data

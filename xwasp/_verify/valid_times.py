"""When each case of a forecast is valid, in any layout and however far beyond the observations."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from xwasp._checks import listed
from xwasp._labels.axes import STANDARD_NAMES, USUAL_NAMES, find_axes
from xwasp._labels.clock import read_dates
from xwasp._labels.hindcast import NEVER, VALID_TIME_MARK, Hindcast, is_hindcast
from xwasp._labels.step_lengths import Lengths
from xwasp._labels.timeline import Timeline, read_timeline
from xwasp._typing import Array
from xwasp._verify.case_lookup import at_leads, by_case, observed_steps


@dataclass(frozen=True, eq=False)
class ValidTimes:
    """A forecast's cases on the clock of an observed record.

    A record that runs over starts has the clock of its starts, and the forecast's leads.
    """

    record: xr.DataArray
    time: Timeline  # The record's.
    steps: xr.Variable  # Over the dims along which the cases' times differ; `NEVER` if unknown.
    by_start: bool = False

    @classmethod
    def of_layout(cls, layout: Hindcast, y: xr.DataArray) -> "ValidTimes":
        """For a forecast with a time or start dim."""
        if not is_hindcast(y, "y"):
            time, steps = observed_steps(y, layout, "y")
            return cls(y, time, by_case(steps, layout))
        time = read_timeline(y, "y", find_axes(y, "y")["start"], irregular=True)
        if not layout.on_valid_time:
            y = at_leads(y, layout, "y")
        steps = _steps_of(layout.starts.stamps, time)
        return cls(y, time, xr.Variable(layout.start, steps), by_start=True)

    @classmethod
    def of_issue(cls, forecast: xr.DataArray, name: str, y: xr.DataArray) -> "ValidTimes":
        """For a forecast whose valid time is the coordinate `name`, as from `Fit.issue`."""
        time = read_timeline(y, "y")
        _require_same_step(forecast, time)
        stamps = _labels(forecast, name)
        steps = _steps_of(stamps.ravel(), time).reshape(stamps.shape)
        return cls(y, time, xr.Variable(forecast[name].dims, steps))

    def months(self) -> Array:
        """The calendar month of each case, from 0 for January; −1 if it is not known."""
        steps = self.steps.values
        return np.where(steps == NEVER, -1, calendar_months(self.time, self._known_steps))

    def lengths(self) -> Lengths:
        """The days that each case covers."""
        if self.by_start:
            return Lengths.unknown()
        return Lengths.of_steps(self.time.clock, self.steps, self.time)

    @property
    def _known_steps(self) -> Array:
        return np.where(self.steps.values == NEVER, self.time.first, self.steps.values)


def calendar_months(time: Timeline, steps: Array) -> Array:
    """The month of each step, from 0 for January. Without dates, all steps are alike."""
    if not time.clock.has_dates:
        return np.zeros(steps.shape, np.int64)
    return (time.clock.dates(steps.ravel()).month - 1).reshape(steps.shape)


def valid_time_coordinate(forecast: xr.DataArray) -> str | None:
    """The coordinate that holds the valid time of a forecast with no time or start dim."""
    axes = find_axes(forecast, "forecast")
    if "time" in axes or "start" in axes:
        return None
    lead = axes.get("lead")
    # One time for several leads is a start, unless those leads are known to end there.
    leads_end_together = lead is None or VALID_TIME_MARK.items() <= forecast[lead].attrs.items()
    for name, coordinate in forecast.coords.items():
        role = coordinate.attrs.get("standard_name")
        is_time = role == STANDARD_NAMES["time"] or (role is None and name in USUAL_NAMES["time"])
        if is_time and (coordinate.ndim or leads_end_together):
            return str(name)
    return None


def _labels(forecast: xr.DataArray, name: str) -> Array:
    """A coordinate's values. Chunking an issue makes even these few labels lazy."""
    return forecast[name].variable.compute(scheduler="synchronous").values


def _steps_of(stamps: Array, time: Timeline) -> Array:
    """The step of a record in which each of these stamps falls."""
    clock = time.clock
    if not clock.has_dates:
        return clock.steps(stamps)[0]
    dates, _, _ = read_dates(stamps, clock.unit)
    assert dates is not None
    ticks, _ = clock.ticks_of(dates)
    return ((ticks - clock.origin) // clock.size).astype(np.int64)


def _require_same_step(forecast: xr.DataArray, time: Timeline) -> None:
    """A few valid times do not show their own spacing, but an issue's other labels do."""
    steps = {coordinate.attrs.get("step") for coordinate in forecast.coords.values()} - {None}
    if "season" in forecast.coords and str(_labels(forecast, "season").flat[0])[:1].isalpha():
        steps.add("monthly")  # Only months have seasons with names, such as SON.
    if steps and str(time.clock) not in steps:
        raise ValueError(
            f"The forecast is {listed(steps)} but y is {time.clock}; pass the record of what was "
            "forecast, such as model.target(record)."
        )

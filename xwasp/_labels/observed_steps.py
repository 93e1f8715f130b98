"""The time axis of observations that are laid out like a hindcast, by start and lead."""

from dataclasses import dataclass

import numpy as np

from xwasp._labels.calendars import GREGORIAN, calendar_of, join_dates
from xwasp._labels.clock import Clock, read_dates
from xwasp._labels.hindcast import NEVER, Hindcast
from xwasp._labels.timeline import Timeline
from xwasp._typing import Array

_SECONDS_A_DAY = 86400
# The longest period that a single lead is likely to stand for, in the unit of each clock.
_LONGEST_PERIOD = {"year": 10, "month": 12, "day": 92, "second": _SECONDS_A_DAY}


@dataclass(frozen=True, eq=False, kw_only=True)
class StepsOfLeads(Timeline):
    """The steps that some start and lead is valid for.

    They cannot show their own clock: one October a year is monthly here, and not annual.
    """

    # How many more steps a value may cover: 6 for leads that are a week apart on a daily clock.
    # None for an unmarked single lead, which does not show how long its period is.
    reach: int | None

    @classmethod
    def of(cls, layout: Hindcast, dim: str, what: str, mark: str | None) -> "StepsOfLeads":
        """The time axis, called `dim`, of observations with this layout and this target's mark."""
        clock = _clock_of(layout, what)
        valid = layout.valid_steps(clock, what)  # (start, lead)
        steps = np.unique(valid[valid != NEVER])
        reach = None
        if layout.leads.size > 1:
            spacing = np.median(np.diff(np.sort(valid, axis=1), axis=1), axis=0).min()
            reach = max(int(spacing) - 1, 0)
        elif mark is not None:
            # A season is labelled by its first month; a window, by its last step.
            reach = 2 if mark.startswith("seasonal") and clock.unit == "month" else 0
        return cls(
            what=what,
            dim=dim,
            clock=clock,
            steps=steps,
            stamps=_stamps(steps, clock, layout),
            positions=np.arange(steps.size),
            attrs={"standard_name": "time"},
            reach=reach,
        )


def reach_of(time: Timeline) -> int:
    """How many steps beyond its own a value of a record is known to cover."""
    if isinstance(time, StepsOfLeads):
        return time.reach or 0
    return 0


def unknown_period(time: Timeline) -> tuple[str, ...]:
    """How a value from before a start could look ahead, if its period has no known end."""
    if isinstance(time, StepsOfLeads) and time.reach is None:
        return (
            f"if {time.what}'s single lead covers more than one {time.clock.unit}, the last value "
            "before a start ends after it",
        )
    return ()


def possible_overlap(time: Timeline) -> tuple[str, ...]:
    """How folds could leak, if values of no known length are close enough to share some steps."""
    if not unknown_period(time):
        return ()
    unit = time.clock.unit
    closest = int(np.diff(time.steps).min(initial=_LONGEST_PERIOD[unit])) * time.clock.size
    if closest >= _LONGEST_PERIOD[unit]:
        return ()
    return (
        f"if {time.what}'s single lead covers more than {closest} {unit}{'s' * (closest > 1)}, "
        "the values that are trained on overlap those held out; make such totals with "
        ".wasp.totals(...), or hold out blocks with a gap=",
    )


def on_known_clock(stamps: Array, clock: Clock, dim: str, what: str) -> Timeline:
    """The time axis of the stamps of a `StepsOfLeads`, as a fit has kept them."""
    dates, _, _ = read_dates(stamps, clock.unit)
    assert dates is not None
    ticks, _ = clock.ticks_of(dates)
    steps, _ = clock.steps(ticks)
    return Timeline(
        what=what,
        dim=dim,
        clock=clock,
        steps=steps,
        stamps=stamps,
        positions=np.arange(steps.size),
        attrs={},
    )


def _clock_of(layout: Hindcast, what: str) -> Clock:
    """A clock on which two values share a step only if they are of the same period."""
    period = layout.lead_period
    dates = layout.start_dates
    if layout.lead_unit != "day":
        return Clock(period)
    if period != "day":
        # Leads of 0, 30, 60 … days are months, unless means over 30 days start every few days.
        periods = dates.year if period == "year" else dates.months
        if np.unique(periods).size == periods.size:
            return Clock(period)

    calendar = GREGORIAN if layout.starts.is_numeric else calendar_of(layout.starts.stamps)
    daily = Clock("day", calendar=calendar)
    start_days, _ = daily.ticks_of(dates)
    spacing = np.diff(np.sort(layout.leads)).min(initial=np.inf)
    if spacing > 0.99 and np.unique(start_days).size == start_days.size:
        return daily
    seconds = layout.valid_steps(Clock("second", calendar=calendar), what)
    seconds = np.unique(seconds[seconds != NEVER])
    size = int(np.gcd.reduce(np.append(np.diff(seconds), _SECONDS_A_DAY)))
    return Clock("second", size, origin=int(seconds[0] % size), calendar=calendar)


def _stamps(steps: Array, clock: Clock, layout: Hindcast) -> Array:
    """The date on which each step begins, in the calendar of the starts."""
    if clock.unit == "year":
        return clock.ticks(steps)  # A date would claim to know the month in which years begin.
    like = np.array([], "M8[s]") if layout.starts.is_numeric else layout.starts.stamps
    return join_dates(clock.dates(steps), like)

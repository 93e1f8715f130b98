"""A time or start coordinate, read into steps on a clock."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xwasp._labels.axes import NUMBERED, Data, find_time, is_numbered, is_start
from xwasp._labels.base_period import report_short_base
from xwasp._labels.calendars import (
    Dates,
    join_dates,
    split_dates,
)
from xwasp._labels.cf_decoding import with_dates
from xwasp._labels.clock import Clock, read_dates
from xwasp._labels.covered_times import doubts_about_times, with_covered_times
from xwasp._labels.marks import STAMPS, end_of, is_settled
from xwasp._labels.new_stamps import dates_for, numbers_for
from xwasp._labels.periods import Period
from xwasp._labels.stamp_steps import read_steps
from xwasp._labels.time_checks import check_stamps, code_name
from xwasp._labels.unlike_steps import how_to_match, require_same_side
from xwasp._typing import Array
from xwasp._warnings import warn


@dataclass(frozen=True, eq=False)
class Timeline:
    """The stamps of one dim in rising order, without NaT."""

    what: str  # The argument it came from, for messages.
    dim: str
    clock: Clock
    steps: Array
    stamps: Array
    positions: Array  # Where each stands along the dim; −1 for a step that the record lacks.
    attrs: dict[Hashable, Any]

    @property
    def first(self) -> int:
        return int(self.steps[0])

    @property
    def last(self) -> int:
        return int(self.steps[-1])

    @property
    def span(self) -> Array:
        """Every step from the first to the last."""
        return np.arange(self.first, self.last + 1)

    @property
    def present(self) -> Array | slice:
        """Where the record's own steps stand in `span`."""
        unbroken = self.last - self.first + 1 == self.steps.size
        return slice(None) if unbroken else self.steps - self.first

    @property
    def is_numeric(self) -> bool:
        """Whether the stamps are numbers, such as years, and not dates."""
        return self.stamps.dtype.kind in "iuf"

    @property
    def dates(self) -> Dates:
        """The stamps' own calendar fields, or the steps' if the stamps only end them."""
        if self.is_numeric or self._ends_steps_of(self.clock):
            return self.clock.dates(self.steps)
        return split_dates(self.stamps)

    def _ends_steps_of(self, clock: Clock) -> bool:
        """On a clock whose own stamps end their steps, so do all that do not say otherwise."""
        return clock.is_closing and not is_settled(self.attrs)

    def __str__(self) -> str:
        ends = (str(stamp)[:10] for stamp in self.stamps[[0, -1]])
        return " to ".join(ends)

    def locate(self, steps: Array) -> Array:
        """Where steps of any shape stand along the dim; −1 where the record lacks them."""
        nearest = self._nearest(steps)
        return np.where(self.steps[nearest] == steps, self.positions[nearest], -1)

    def _nearest(self, steps: Array) -> Array:
        """The place of each step among the record's own, or of a neighbour if it is not one."""
        return np.minimum(self.steps.searchsorted(steps), self.steps.size - 1)

    def within(self, base: Any, name: str = "base") -> Array:
        """Which of the record's own steps lie in a period; all of them for None.

        A period is a slice or a pair of dates or years, and includes both its ends.
        """
        if base is None:
            return np.ones(self.steps.size, bool)
        first, last = period_ends(base, name)
        ends_are_dates = any(isinstance(end, str) and "-" in end[1:] for end in (first, last))
        try:
            if self.is_numeric and not (ends_are_dates and self.clock.has_dates):
                inside = self._within_numbers(first, last)
            else:
                inside = self._within_dates(_year_as_text(first), _year_as_text(last))
        except (TypeError, ValueError, KeyError) as error:
            raise _not_a_period(base, name) from error
        if not inside.any():
            raise ValueError(f"{name}={base!r} is outside {self.what}'s record ({self}).")
        report_short_base(self, (first, last), inside)
        return inside

    def _within_numbers(self, first: Any, last: Any) -> Array:
        labels = self.dates.year if self.clock.has_dates else self.stamps
        low = -np.inf if first is None else float(first)
        high = np.inf if last is None else float(last)
        return (labels >= low) & (labels <= high)

    def _within_dates(self, first: Any, last: Any) -> Array:
        # A month stamped on its 16th belongs to a period that ends on its 1st.
        beginnings = self.clock.dates(self.steps)
        if self.is_numeric:
            labellings = [join_dates(beginnings, like=np.array([], "M8[s]"))]
        else:
            labellings = [join_dates(beginnings, like=self.stamps), self.stamps]
        inside = np.zeros(self.steps.size, bool)
        for stamps in labellings:
            index = xr.IndexVariable(self.dim, stamps).to_index()
            inside[index.slice_indexer(first, last)] = True
        return inside

    def coordinate(self, steps: Array | None = None) -> xr.Variable:
        """Steps, by default the record's own, labelled as the record labels them."""
        stamps = self.stamps if steps is None else self._stamps_for(steps)
        # The bounds variable does not travel with a result.
        attrs = {key: value for key, value in self.attrs.items() if key != "bounds"}
        if attrs.get("comment") == NUMBERED["comment"]:
            del attrs["comment"]
        return xr.Variable(self.dim, stamps, attrs)

    def filled(self) -> "Timeline":
        """The same with every step from first to last, so that a gap is never closed up."""
        if isinstance(self.present, slice):
            return self
        self.require_regular()
        span = self.span
        return replace(self, steps=span, stamps=self._stamps_for(span), positions=self.locate(span))

    def require_daily(self, purpose: str, how: str) -> None:
        """Refuse any other step than a day; `how` is the way `totals` makes days of finer steps."""
        if (self.clock.unit, self.clock.size) == ("day", 1):
            return
        fix = "pass daily data"
        if Period("day").holds_steps_of(self.clock):
            fix += f", as from `{code_name(self.what)}.wasp.totals('day', {how!r})`"
        raise ValueError(f"{purpose} daily values, but {self.what} is {self.clock}; {fix}.")

    def require_regular(self) -> None:
        """Refuse a record whose stamps are mostly not one step apart."""
        gaps = np.diff(self.steps)
        if gaps.size > 3 and ((gaps == 1).mean() < 0.25 or gaps.sum() > 1000 * gaps.size):
            raise ValueError(
                f"{self.what}'s {self.dim!r} axis is not evenly spaced: it is {self.clock} at the "
                f"finest, but typically {np.median(gaps):g} such steps apart. Total dekads "
                "or pentads with .wasp.totals('month'). Resample others to even steps or, if they "
                "are even in your own terms, number them with "
                f"`{code_name(self.what)}.assign_coords({self.dim}=range({self.steps.size}))`."
            )

    def on(self, clock: Clock, other: "str | Timeline") -> "Timeline":
        """The same record on the clock of `other`, or an error if its steps are of another kind."""
        if clock == self.clock:
            return self
        peer = None
        if isinstance(other, Timeline):
            peer = other
            other = peer.what
        self._require_steps_of(clock, other, peer)

        dates, _, calendar = read_dates(self.stamps, clock.unit)
        self._require_same_days(calendar, clock, other, peer)
        if dates:
            ticks, exists = clock.ticks_of(dates)
        else:
            ticks = self.stamps
            exists = np.ones(ticks.size, bool)
        steps, on_step = clock.steps(ticks)
        steps = steps - self._ends_steps_of(clock)
        if not on_step[exists].all() or not exists.any():
            raise ValueError(
                f"{self.what} and {other} have no common times: both are {clock}, but out of "
                "phase. Label them with the same dates."
            )
        if not exists.all():
            warn(
                f"{(~exists).sum()} of {self.what}'s days, such as {self.stamps[~exists][0]}, are "
                f"not in the {clock.calendar} calendar of {other}; they are left out."
            )
        return replace(
            self,
            clock=clock,
            steps=steps[exists],
            stamps=self.stamps[exists],
            positions=self.positions[exists],
        )

    def _require_steps_of(self, clock: Clock, other: str, peer: "Timeline | None") -> None:
        same_unit = self.clock.unit == clock.unit
        alike = same_unit and bool(np.isclose(self.clock.size, clock.size, rtol=1e-3))
        # A stamp or two cannot show their own spacing.
        unknown = self.steps.size == 1 or (self.steps.size == 2 and same_unit)
        dates_meet_numbers = not self.is_numeric and not clock.has_dates
        if dates_meet_numbers or not (alike or unknown):
            raise ValueError(
                f"{self.what} is {self.clock} but {other} is {clock}; bring them to the same "
                f"steps. {how_to_match(self, clock, peer)}"
            )

    def _require_same_days(
        self, calendar: str, clock: Clock, other: str, peer: "Timeline | None"
    ) -> None:
        """Refuse to match the days of a 360-day calendar with those of any other."""
        if clock.unit not in ("day", "second") or calendar == clock.calendar:
            return
        if calendar == "360_day":
            name = self.what
            dim = self.dim
        elif clock.calendar == "360_day":
            name = other
            dim = (peer or self).dim
        else:
            return
        raise ValueError(
            f"{self.what} is on the {calendar} calendar but {other} is on {clock.calendar}, "
            "and their days do not correspond; convert the 360-day one with "
            f"`{code_name(name)}.convert_calendar('standard', dim={dim!r}, align_on='year')`."
        )

    def _stamps_for(self, steps: Array) -> Array:
        nearest = self._nearest(steps)
        stamps = self.stamps[nearest]
        lacking = self.steps[nearest] != steps
        if not lacking.any():
            return stamps
        if self.is_numeric:
            made = numbers_for(steps[lacking], self.clock, self.last, like=self.stamps)
        else:
            stamped = steps[lacking] + self._ends_steps_of(self.clock)
            made = dates_for(stamped, self.clock, like=self.stamps)
        stamps = stamps.astype(made.dtype)
        stamps[lacking] = made
        return stamps


def period_ends(base: Any, name: str = "base") -> tuple[Any, Any]:
    """The first and last date or year of a slice, a pair, or one date as text."""
    ends = (base.start, base.stop) if isinstance(base, slice) else base
    try:
        first, last = (ends, ends) if isinstance(ends, str) else ends
    except (TypeError, ValueError) as error:
        raise _not_a_period(base, name) from error
    return first, last


def _year_as_text(end: Any) -> Any:
    """A period's end as an index of dates takes it."""
    if isinstance(end, int | np.integer):
        return f"{end:04d}"
    return end


def _not_a_period(base: Any, name: str) -> ValueError:
    return ValueError(
        f"{name}={base!r} is not a period; use slice('1961', '1990') or (1961, 1990)."
    )


def read_timeline(
    data: Data, what: str = "x", dim: str | None = None, *, irregular: bool = False
) -> Timeline:
    """Read the time axis of an input, or the dim named.

    Start dates may be `irregular`: two in a year of mostly annual ones are no repeat.
    """
    dim = dim or find_time(data, what)
    are_moments = is_start(data, dim)
    data = with_dates(data, dim, what) if are_moments else with_covered_times(data, dim, what)
    variable = data[dim].variable
    stamps = np.asarray(variable.values)

    # Leave out the missing stamps, and sort the rest.
    is_present = np.isfinite(stamps) if stamps.dtype.kind == "f" else pd.notna(stamps)
    positions = np.flatnonzero(is_present)
    check_stamps(data, dim, stamps[positions], what)
    if positions.size < stamps.size:
        warn(
            f"{stamps.size - positions.size} of {what}'s {dim!r} stamps are missing (NaT); "
            "those rows are left out."
        )
    positions = positions[np.argsort(stamps[positions], kind="stable")]
    stamps = stamps[positions]

    clock, steps, are_even = read_steps(stamps, irregular=irregular)
    repeated = np.flatnonzero(steps[1:] == steps[:-1])
    if repeated.size:
        name = code_name(what)
        if (stamps[1:] == stamps[:-1]).any():
            fix = (
                f"`{name}.drop_duplicates({dim!r})` if the repeats are copies, or with "
                f"`{name}.drop_duplicates({dim!r}, keep='last')` if the later rows correct them"
            )
        elif stamps.dtype.kind in "iuf":
            fix = "even stamps"
        else:
            grouped = f"{name}.sortby({dim!r}).resample({dim}={clock.frequency!r})"
            fix = f"`{grouped}.mean()` or, for totals of its parts, `{grouped}.sum(min_count=1)`"
        raise ValueError(
            f"{what}'s {dim!r} axis has repeated times: {stamps[repeated[0]]} and "
            f"{stamps[repeated[0] + 1]} are the same step. Keep one value a step, with {fix}."
        )
    if not are_even:
        raise ValueError(f"{what}'s {dim!r} axis is not evenly spaced; interpolate to even steps.")
    if clock.unit == "second" and variable.attrs.get(STAMPS) == end_of(clock.size):
        clock = clock.closing()
    if not are_moments:
        for doubt in doubts_about_times(data, dim, what, code_name(what)):
            warn(doubt)
    return Timeline(
        what=what,
        dim=dim,
        clock=clock,
        steps=steps,
        stamps=stamps,
        positions=positions,
        attrs=dict(variable.attrs),
    )


def require_overlap(steps: Array, x: Timeline, y: Timeline) -> None:
    """Refuse inputs when none of the steps that x asks for is in y."""
    if (y.locate(steps) < 0).all():
        raise ValueError(
            f"{x.what} ({x}) and {y.what} ({y}) have no common times; select overlapping periods."
        )


def read_pair(x: Data, y: Data, what: tuple[str, str] = ("x", "y")) -> tuple[Timeline, Timeline]:
    """Read two time axes onto one clock, the second's unless it is too short to have one."""
    first = read_timeline(x, what[0])
    second = read_timeline(y, what[1])
    labelled = not is_numbered(x, first.dim), not is_numbered(y, second.dim)
    counted = all(time.stamps.dtype.kind in "iu" for time in (first, second))
    if not all(labelled) and not (counted and np.array_equal(first.stamps, second.stamps)):
        unlabelled = what[labelled.index(False)]
        raise ValueError(
            f"{unlabelled} has no time coordinate, so {what[0]} and {what[1]} cannot be "
            "matched; give both their dates with .assign_coords(...)."
        )
    require_same_side(first, second)
    if second.steps.size < min(3, first.steps.size):
        return first, second.on(first.clock, first)
    return first.on(second.clock, second), second

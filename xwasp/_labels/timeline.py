"""A time or start coordinate, read into steps on a clock."""

import warnings
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xwasp._kernels.compile import Array
from xwasp._labels.axes import Data, find_time, holds_dates
from xwasp._labels.calendars import (
    Dates,
    calendar_of,
    join_dates,
    month_lengths,
    month_starts,
    split_dates,
)
from xwasp._labels.clock import Clock, infer_clock, read_dates

_PER_YEAR = {"year": 1.0, "month": 12.0, "day": 365.25, "number": 1.0}
_FREQUENCIES = {"year": "YS", "month": "MS", "day": "D"}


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
    def dates(self) -> Dates:
        """The stamps' own calendar fields."""
        if self.stamps.dtype.kind in "iuf":
            return self.clock.dates(self.steps)
        return split_dates(self.stamps)

    def __str__(self) -> str:
        ends = (str(stamp)[:10] for stamp in self.stamps[[0, -1]])
        return " to ".join(ends)

    def locate(self, steps: Array) -> Array:
        """Where steps of any shape stand along the dim; −1 where the record lacks them."""
        found = np.searchsorted(self.steps, steps).clip(max=self.steps.size - 1)
        return np.where(self.steps[found] == steps, self.positions[found], -1)

    def within(self, base: Any, name: str = "base") -> Array:
        """Which of the record's own steps lie in a period; all of them for None.

        A period is a slice or a pair of dates or years, and includes both its ends.
        """
        if base is None:
            return np.ones(self.steps.size, bool)
        ends = (base.start, base.stop) if isinstance(base, slice) else base
        inside = np.zeros(self.steps.size, bool)
        try:
            first, last = (ends, ends) if isinstance(ends, str) else ends
            if self.stamps.dtype.kind in "iuf":
                labels = self.dates.year if self.clock.has_dates else self.stamps
                low = -np.inf if first is None else float(first)
                inside = (labels >= low) & (labels <= (np.inf if last is None else float(last)))
            else:
                ends = (f"{e:04d}" if isinstance(e, int | np.integer) else e for e in (first, last))
                index = xr.IndexVariable(self.dim, self.stamps).to_index()
                inside[index.slice_indexer(*ends)] = True
        except (TypeError, ValueError, KeyError) as error:
            raise ValueError(
                f"{name}={base!r} is not a period; use slice('1961', '1990') or (1961, 1990)."
            ) from error
        if not inside.any():
            raise ValueError(f"{name}={base!r} is outside {self.what}'s record ({self}).")
        return inside

    def coordinate(self, steps: Array | None = None) -> xr.Variable:
        """Steps, by default the record's own, labelled as the record labels them."""
        stamps = self.stamps if steps is None else self._stamps_for(steps)
        # The bounds variable does not travel with a result.
        attrs = {key: value for key, value in self.attrs.items() if key != "bounds"}
        return xr.Variable(self.dim, stamps, attrs)

    def filled(self) -> "Timeline":
        """The same with every step from first to last, so that a gap is never closed up."""
        self.require_regular()
        span = self.span
        return replace(self, steps=span, stamps=self._stamps_for(span), positions=self.locate(span))

    def require_regular(self) -> None:
        """Refuse a record whose stamps are mostly not one step apart."""
        gaps = np.diff(self.steps)
        if gaps.size > 3 and ((gaps == 1).mean() < 0.25 or gaps.sum() > 1000 * gaps.size):
            raise ValueError(
                f"{self.what}'s {self.dim!r} axis is not evenly spaced: it is {self.clock} at the "
                f"finest, but typically {np.median(gaps):g} such steps apart. Resample it to even "
                f"steps, or number them with .assign_coords({self.dim}=range({self.steps.size}))."
            )

    def on(self, clock: Clock, other: str) -> "Timeline":
        """The same record on the clock of `other`, or an error if its steps are of another kind."""
        if clock == self.clock:
            return self
        own = self.clock
        alike = own.unit == clock.unit and bool(np.isclose(own.size, clock.size, rtol=1e-3))
        numeric = self.stamps.dtype.kind in "iuf"
        # A stamp or two cannot show their own spacing.
        unknown = self.steps.size == 1 or (self.steps.size == 2 and own.unit == clock.unit)
        if not (alike or unknown) or not (numeric or clock.has_dates):
            raise ValueError(
                f"{self.what} is {own} but {other} is {clock}; bring them to the same steps, "
                f"with .resample({self.dim}={self._coarser(clock)!r}).mean() on the finer one or "
                ".resample(...).asfreq() on the coarser."
            )
        dates, _, calendar = read_dates(self.stamps, clock.unit)
        daily = clock.unit in ("day", "second")
        if daily and calendar != clock.calendar and "360_day" in (calendar, clock.calendar):
            raise ValueError(
                f"{self.what} is on the {calendar} calendar but {other} is on {clock.calendar}, "
                "and their days do not correspond; convert one with "
                '.convert_calendar("standard", align_on="year").'
            )
        ticks, exists = clock.ticks_of(dates) if dates else (self.stamps, self.positions > -2)
        steps, on_step = clock.steps(ticks)
        if not on_step[exists].all() or not exists.any():
            raise ValueError(
                f"{self.what} and {other} have no common times: both are {clock}, but out of "
                "phase. Label them with the same dates."
            )
        return replace(
            self,
            clock=clock,
            steps=steps[exists],
            stamps=self.stamps[exists],
            positions=self.positions[exists],
        )

    def _coarser(self, clock: Clock) -> str:
        units = (self.clock.unit, clock.unit)
        return next((code for unit, code in _FREQUENCIES.items() if unit in units), "D")

    def _stamps_for(self, steps: Array) -> Array:
        found = np.searchsorted(self.steps, steps).clip(max=self.steps.size - 1)
        stamps, new = self.stamps[found], self.steps[found] != steps
        if not new.any():
            return stamps
        made = self._new_stamps(steps[new])
        stamps = stamps.astype(made.dtype)
        stamps[new] = made
        return stamps

    def _new_stamps(self, steps: Array) -> Array:
        """Stamps for steps that the record lacks, at the same place in their period as its own."""
        clock = self.clock
        if self.stamps.dtype.kind in "iuf":
            ahead = (steps - self.last) * clock.size / _PER_YEAR[clock.unit]
            return (self.stamps[-1] + ahead).astype(self.stamps.dtype)
        own, dates = self.dates, clock.dates(steps)
        if clock.unit == "second":
            return join_dates(dates, self.stamps)
        second = np.full(steps.size, own.second[-1])
        if clock.unit == "day":
            return join_dates(dates._replace(second=second), self.stamps)
        calendar = calendar_of(self.stamps)
        months = dates.months + (own.month[-1] - 1 if clock.unit == "year" else 0)
        lengths, own_lengths = month_lengths(months, calendar), month_lengths(own.months, calendar)
        if (own.day == own_lengths).all():
            day = lengths
        elif ((own.day - 1) * 86400 + own.second == own_lengths * 43200).all():
            day, second = lengths // 2 + 1, lengths % 2 * 43200
        else:
            day = np.minimum(int(np.median(own.day)), lengths)
        return join_dates(month_starts(months)._replace(day=day, second=second), self.stamps)


def _check_stamps(variable: xr.Variable, stamps: Array, dim: str, what: str) -> None:
    where = f"{what}'s {dim!r} axis"
    if stamps.size == 0:
        raise ValueError(f"{where} holds no times; check the selection that made it.")
    if stamps.dtype.kind not in "iuf":
        if not holds_dates(xr.Variable(dim, stamps)):
            raise TypeError(
                f"{where} holds {type(stamps[0]).__name__}, not dates or numbers; convert it with "
                f".assign_coords({dim}=pd.to_datetime({what}[{dim!r}].astype(str)))."
            )
        return
    if " since " in str(variable.attrs.get("units", "")):
        raise ValueError(
            f"{where} holds undecoded {variable.attrs['units']!r}; decode it with xr.decode_cf."
        )
    for scale, pattern in ((1, "%Y%m"), (100, "%Y%m%d")):
        year, month = stamps // scale // 100, stamps // scale % 100
        if ((year >= 1000) & (year <= 3000) & (month >= 1) & (month <= 12)).all():
            raise ValueError(
                f"{where} holds dates written as numbers, such as {stamps[0]:.0f}; convert it with "
                f".assign_coords({dim}=pd.to_datetime({what}[{dim!r}].astype(int), "
                f"format={pattern!r}))."
            )


def read_timeline(data: Data, what: str = "x", dim: str | None = None) -> Timeline:
    """Read the time axis of an input, or the dim named."""
    dim = dim or find_time(data, what)
    variable = data[dim].variable
    stamps = np.asarray(variable.values)
    positions = np.flatnonzero(~pd.isna(stamps))
    _check_stamps(variable, stamps[positions], dim, what)
    if positions.size < stamps.size:
        warnings.warn(
            f"{stamps.size - positions.size} of {what}'s {dim!r} stamps are missing (NaT); "
            "those rows are left out.",
            stacklevel=2,
        )
    positions = positions[np.argsort(stamps[positions], kind="stable")]
    stamps = stamps[positions]
    distinct = stamps[np.concatenate([[True], stamps[1:] != stamps[:-1]])]
    dates, unit, calendar = read_dates(stamps, read_dates(distinct)[1])
    clock = infer_clock(stamps, dates, unit, calendar)
    steps, on_step = clock.steps(clock.ticks_of(dates)[0] if dates else stamps)
    repeated = np.flatnonzero(np.diff(steps) == 0)
    if repeated.size:
        raise ValueError(
            f"{what}'s {dim!r} axis has repeated times: {stamps[repeated[0]]} and "
            f"{stamps[repeated[0] + 1]} are the same step. Keep one value a step, with "
            f".drop_duplicates({dim!r}) or .resample(...).mean()."
        )
    if not on_step.all():
        raise ValueError(f"{what}'s {dim!r} axis is not evenly spaced; interpolate to even steps.")
    return Timeline(what, dim, clock, steps, stamps, positions, dict(variable.attrs))


def require_overlap(steps: Array, x: Timeline, y: Timeline) -> None:
    """Refuse inputs when none of the steps that x asks for is in y."""
    if (y.locate(steps) < 0).all():
        raise ValueError(
            f"{x.what} ({x}) and {y.what} ({y}) have no common times; select overlapping periods."
        )


def read_pair(x: Data, y: Data, what: tuple[str, str] = ("x", "y")) -> tuple[Timeline, Timeline]:
    """Read two time axes onto one clock, the second's unless it is too short to have one."""
    first, second = read_timeline(x, what[0]), read_timeline(y, what[1])
    labelled = first.dim in x.coords, second.dim in y.coords
    if not all(labelled) and (any(labelled) or first.steps.size != second.steps.size):
        raise ValueError(
            f"{what[labelled[0]]} has no time coordinate, so {what[0]} and {what[1]} cannot be "
            "matched; give both their dates with .assign_coords(...)."
        )
    if second.steps.size < min(3, first.steps.size):
        return first, second.on(first.clock, what[0])
    return first.on(second.clock, what[1]), second

"""Cut the days of a series, or a hindcast's daily leads, into periods."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import xarray as xr

from xwasp._checks import check_integer, check_month
from xwasp._labels.calendars import GREGORIAN, calendar_of, join_dates, month_starts
from xwasp._labels.clock import Clock
from xwasp._labels.hindcast import Hindcast
from xwasp._labels.timeline import Timeline
from xwasp._typing import Array

_MONTHS = {"month": 1, "season": 3, "year": 12}
By = Literal["month", "season", "year"] | int | None


@dataclass(frozen=True, eq=False)
class Periods:
    """Days in rising order, and the periods that they fall in. A series has a single start."""

    order: Array  # Where each day stands along the time or lead dim.
    follows: Array  # Whether it comes straight after the one before.
    edges: Array  # (start, period + 1): each period's first day, and the end of the last.
    dims: dict[str, Any]  # The periods' labels; nothing if the whole span is one.

    @classmethod
    def of_series(cls, time: Timeline, by: By, start_month: int | None) -> "Periods":
        """Periods are labelled by their first day; those with none of the record are left out."""
        if by is None:
            return cls._cut(time.positions, time.steps, keys=time.steps[None] * 0, dims={})
        if isinstance(by, str):
            default_month = 12 if by == "season" else 1
            first = int(start_month or default_month) - 1
            keys = time.dates.months - (time.dates.months - first) % _MONTHS[by]
            labels = _month_labels(np.unique(keys), time)
        else:
            keys = time.steps - (time.steps - time.first) % by
            labels = time.coordinate(np.unique(keys))
        return cls._cut(time.positions, time.steps, keys=keys[None], dims={time.dim: labels})

    @classmethod
    def of_leads(cls, layout: Hindcast, by: By, what: str) -> "Periods":
        """Periods are counted from each start's own month, or from the first lead."""
        lead_dim = _daily_lead_dim(layout, what)
        layout.checks.require_single_steps(Clock("day"))
        order = np.argsort(layout.leads)
        days = np.floor(layout.leads[order] + 1e-6).astype(np.int64)
        keys = np.zeros((layout.starts.steps.size, days.size), np.int64)
        if by is None:
            return cls._cut(order, days, keys=keys, dims={})
        attrs = {"standard_name": "forecast_period", "long_name": "lead of the period's beginning"}
        if isinstance(by, str):
            keys = _months_from_start(layout)[:, order] // _MONTHS[by] * _MONTHS[by]
            attrs["units"] = "months"
        else:
            keys += days - (days - days[0]) % by
            attrs["units"] = "days"
        labels = xr.Variable(lead_dim, np.unique(keys), attrs)
        return cls._cut(order, days, keys=keys, dims={lead_dim: labels})

    @classmethod
    def _cut(cls, order: Array, days: Array, keys: Array, dims: dict[str, Any]) -> "Periods":
        """`keys` (start, day) are rising whole numbers that name each day's period."""
        periods = np.append(np.unique(keys), keys.max() + 1)
        edges = np.stack([np.searchsorted(start_keys, periods) for start_keys in keys])
        follows = np.diff(days, prepend=days[0]) == 1
        return cls(order, follows, edges, dims)


def _month_labels(months: Array, time: Timeline) -> xr.Variable:
    """The first day of each month, in the kind of stamps that a series has."""
    if time.stamps.dtype.kind in "iuf":
        stamps = months / 12
    else:
        stamps = join_dates(month_starts(months), time.stamps)
    return xr.Variable(time.dim, stamps, time.coordinate().attrs)


def _daily_lead_dim(layout: Hindcast, what: str) -> str:
    """The name of the lead dim, whose closest leads must be a day apart."""
    problem = f"Rainfall indices need daily leads, but {what} has"
    if layout.lead is None:
        raise ValueError(f"{problem} no lead dim.")
    spacing = np.diff(np.sort(layout.leads)).min() if layout.leads.size > 1 else 1.0
    if layout.lead_unit != "day" or abs(spacing - 1) > 0.01:
        raise ValueError(f"{problem} leads {spacing:g} {layout.lead_unit}s apart.")
    return layout.lead


def _months_from_start(layout: Hindcast) -> Array:
    """Calendar months (start, lead) from each start to the day that it is valid for."""
    stamps = layout.starts.stamps
    calendar = calendar_of(stamps) if stamps.dtype == object else GREGORIAN
    clock = Clock("day", calendar=calendar)
    valid_months = clock.dates(layout.valid_steps(clock)).months
    return np.asarray(valid_months - layout.start_dates.months[:, None])


def check_periods(by: Any, start_month: Any, on_leads: bool) -> None:
    """Refuse a `by=` or `start_month=` that names no periods."""
    is_named = isinstance(by, str) and by in _MONTHS
    if by is not None and not is_named:
        if not isinstance(by, int | np.integer):
            raise ValueError(
                f"by={by!r} is unknown; use 'month', 'season', 'year', a number of days or None."
            )
        check_integer("by", by)
    check_month("start_month", start_month, optional=True)
    if start_month is not None and (on_leads or by not in ("season", "year")):
        raise ValueError("start_month= is for by='season' or 'year' on a series; leave it out.")

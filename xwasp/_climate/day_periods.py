"""Cut the days of a series, or a hindcast's daily leads, into periods."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xwasp._checks import check_integer, check_month
from xwasp._labels.calendars import GREGORIAN, calendar_of, join_dates, month_starts
from xwasp._labels.clock import Clock
from xwasp._labels.hindcast import Hindcast
from xwasp._labels.timeline import Timeline
from xwasp._typing import Array

_MONTHS = {"month": 1, "season": 3, "year": 12}
By = str | int | None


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
            return cls._cut(time.positions, time.steps, time.steps[None] * 0, {})
        if isinstance(by, str):
            first = int(start_month or (12 if by == "season" else 1)) - 1
            keys = time.dates.months - (time.dates.months - first) % _MONTHS[by]
            months, numeric = np.unique(keys), time.stamps.dtype.kind in "iuf"
            stamps = months / 12 if numeric else join_dates(month_starts(months), time.stamps)
            labels = xr.Variable(time.dim, stamps, time.coordinate().attrs)
        else:
            keys = time.steps - (time.steps - time.first) % by
            labels = time.coordinate(np.unique(keys))
        return cls._cut(time.positions, time.steps, keys[None], {time.dim: labels})

    @classmethod
    def of_leads(cls, layout: Hindcast, by: By, what: str) -> "Periods":
        """Periods are counted from each start's own month, or from the first lead."""
        order = np.argsort(layout.leads)
        leads = layout.leads[order]
        days = np.floor(leads + 1e-6).astype(np.int64)
        spacing = np.diff(leads).min() if leads.size > 1 else 1.0
        if layout.lead is None or layout.lead_unit != "day" or abs(spacing - 1) > 0.01:
            found = f"leads {spacing:g} {layout.lead_unit}s apart" if layout.lead else "no lead dim"
            raise ValueError(f"Rainfall indices need daily leads, but {what} has {found}.")
        keys = np.zeros((layout.starts.steps.size, days.size), np.int64)
        if by is None:
            return cls._cut(order, days, keys, {})
        if isinstance(by, str):
            stamps = layout.starts.stamps
            clock = Clock(
                "day", calendar=calendar_of(stamps) if stamps.dtype == object else GREGORIAN
            )
            months = clock.dates(layout.valid_steps(clock)[:, order]).months
            keys = (months - layout.start_dates.months[:, None]) // _MONTHS[by] * _MONTHS[by]
        else:
            keys += days - (days - days[0]) % by
        attrs = {"standard_name": "forecast_period", "long_name": "lead of the period's beginning"}
        attrs["units"] = "months" if isinstance(by, str) else "days"
        labels = xr.Variable(layout.lead, np.unique(keys), attrs)
        return cls._cut(order, days, keys, {layout.lead: labels})

    @classmethod
    def _cut(cls, order: Array, days: Array, keys: Array, dims: dict[str, Any]) -> "Periods":
        periods = np.append(np.unique(keys), keys.max() + 1)
        edges = np.stack([np.searchsorted(row, periods) for row in keys])
        return cls(order, np.diff(days, prepend=days[0]) == 1, edges, dims)


def check_periods(by: Any, start_month: Any, on_leads: bool) -> None:
    """Refuse a `by=` or `start_month=` that names no periods."""
    if not (by is None or (isinstance(by, str) and by in _MONTHS)):
        if not isinstance(by, int | np.integer):
            raise ValueError(
                f"by={by!r} is unknown; use 'month', 'season', 'year', a number of days or None."
            )
        check_integer("by", by)
    check_month("start_month", start_month, optional=True)
    if start_month is not None and (on_leads or by not in ("season", "year")):
        raise ValueError("start_month= is for by='season' or 'year' on a series; leave it out.")

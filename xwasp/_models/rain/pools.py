"""Which forecasts and observations the model of each start month and lead learns from."""

from dataclasses import dataclass

import numpy as np

from xwasp._labels.calendars import MEAN_YEAR, Dates
from xwasp._labels.clock import Clock
from xwasp._labels.hindcast import NEVER, Hindcast
from xwasp._labels.timeline import Timeline
from xwasp._typing import Array

_LEAD_DAYS = {"day": 1.0, "month": MEAN_YEAR / 12, "year": MEAN_YEAR}


def lead_days(layout: Hindcast) -> Array:
    """The leads in days."""
    return layout.leads * _LEAD_DAYS[layout.lead_unit]


def moment_of_year(dates: Dates) -> Array:
    """A whole number for each month, day and time of day, whatever the year."""
    return ((dates.month - 1) * 31 + dates.day - 1) * 86400 + dates.second


def take_or_nan(values: Array, positions: Array) -> Array:
    """Values (cell, n, …) at positions of any shape along their second axis; NaN at −1."""
    taken = np.take(values, positions, axis=1)
    taken[:, positions < 0] = np.nan
    return np.asarray(taken)


def _padded(rows: list[Array]) -> Array:
    table = np.full((len(rows), max(1, *(row.size for row in rows))), -1, np.int32)
    for filled, row in zip(table, rows, strict=True):
        filled[: row.size] = row
    return table


@dataclass(frozen=True, eq=False)
class Pools:
    """Tables of positions, padded with −1. A group is a start month.

    The model of a group and lead pools the group's starts at the leads of a window. Its observed
    sample is every year's value on the calendar days that those forecasts are valid for.
    """

    months: Array  # (group,)
    starts: tuple[Array, ...]  # For each group.
    windows: Array  # (lead, neighbour): leads.
    days: tuple[Array, ...]  # For each group, (lead, day): rows of `years`.
    years: Array  # (day, year): positions in the observed record.

    @classmethod
    def of(cls, x: Hindcast, record: Timeline, window: int, months: int) -> "Pools":
        """Pool leads over `window` days, and starts over `months` calendar months."""
        leads, start_months = lead_days(x), x.start_dates.month
        near = np.abs(leads[:, None] - leads) <= (window - 1) / 2 + 1e-6
        windows = _padded([np.flatnonzero(row) for row in near])
        dates = record.clock.dates(record.steps)
        known, day_of_step = np.unique(moment_of_year(dates), return_inverse=True)
        order = np.argsort(day_of_step, kind="stable")
        years = _padded([*np.split(order, np.cumsum(np.bincount(day_of_step))[:-1]), order[:0]])
        valid_days = _days_of(x.valid_steps(record.clock, record.what), record.clock, known)
        groups, starts, days = np.unique(start_months), [], []
        for month in groups:
            starts.append(np.flatnonzero(_within(start_months, month, months)))
            if x.on_valid_time:
                chosen = [np.unique(day_of_step[_within(dates.month, month, months)])]
            else:
                # The last column takes the days that the record lacks, and is dropped.
                reached = np.zeros((leads.size, known.size + 1), bool)
                reached[np.arange(leads.size), valid_days[starts[-1]]] = True
                chosen = [np.flatnonzero(reached[row, :-1].any(axis=0)) for row in near]
            days.append(_padded(chosen))
        return cls(groups, tuple(starts), windows, tuple(days), years)

    def of_cases(self, values: Array, group: int, leads: Array | slice = slice(None)) -> Array:
        """Values (cell, start, lead, …) pooled into rows, one for each cell and lead."""
        by_lead = np.take(values, self.starts[group], axis=1).swapaxes(1, 2)
        pooled = take_or_nan(by_lead, self.windows[leads])
        return pooled.reshape(pooled.shape[0] * pooled.shape[1], -1)

    def of_record(self, record: Array, group: int, leads: Array | slice = slice(None)) -> Array:
        """The observed record (cell, step) pooled into rows, one for each cell and lead."""
        days = self.days[group][leads]
        pooled = take_or_nan(record, self.years[days])
        return pooled.reshape(len(record) * len(days), -1)


def _within(months: Array, centre: int, width: int) -> Array:
    return np.asarray(np.abs((months - centre + 6) % 12 - 6) <= width // 2)


def _days_of(steps: Array, clock: Clock, known: Array) -> Array:
    """Where each step's calendar day stands among the known ones; −1 if it does not."""
    moments = moment_of_year(clock.dates(np.where(steps == NEVER, 0, steps)))
    found = np.searchsorted(known, moments).clip(max=known.size - 1)
    return np.where((known[found] == moments) & (steps != NEVER), found, -1)

"""Which forecasts and observations the model of each start month and lead learns from."""

from dataclasses import dataclass, replace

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
    """Rows of any lengths as one table, filled out with −1."""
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
    seasons: tuple[Array, ...]  # For each group, the year of each of its starts, from zero.
    windows: Array  # (lead, neighbour): leads.
    days: tuple[Array, ...]  # For each group, (lead, day): rows of `years`.
    years: Array  # (day, year): positions in the observed record.
    verifying: Array  # (start, lead): the same, of each forecast's outcome.

    @classmethod
    def of(cls, x: Hindcast, record: Timeline, window: int, months: int) -> "Pools":
        """Pool leads over `window` days, and starts over `months` calendar months."""
        leads = lead_days(x)
        # The sliding window of appendix A.2, as (lead, lead).
        in_window = np.abs(leads[:, None] - leads) <= (window - 1) / 2 + 1e-6

        dates = record.clock.dates(record.steps)
        calendar_days, day_of_row = np.unique(moment_of_year(dates), return_inverse=True)
        valid = x.valid_steps(record.clock, record.what)
        valid_days = _days_of(valid, record.clock, calendar_days)  # (start, lead)

        start_months = x.start_dates.month
        groups = np.unique(start_months)
        starts = []
        seasons = []
        days = []
        for month in groups:
            pooled = np.flatnonzero(_within(start_months, month, months))
            if x.on_valid_time:
                by_lead = [np.unique(day_of_row[_within(dates.month, month, months)])]
            else:
                by_lead = _days_in_windows(valid_days[pooled], in_window, calendar_days.size)
            starts.append(pooled)
            # A year is centred on the group's month, so that December stays with its January.
            years = (x.start_dates.months[pooled] - (month - 1) + 6) // 12
            seasons.append(np.unique(years, return_inverse=True)[1])
            days.append(_padded(by_lead))
        return cls(
            months=groups,
            starts=tuple(starts),
            seasons=tuple(seasons),
            windows=_padded([np.flatnonzero(near) for near in in_window]),
            days=tuple(days),
            years=_rows_by_day(day_of_row),
            verifying=replace(record, positions=np.arange(record.steps.size)).locate(valid),
        )

    def of_cases(self, values: Array, group: int, leads: Array | slice = slice(None)) -> Array:
        """Values (cell, start, lead, …) pooled into rows, one for each cell and lead."""
        by_lead = np.take(values, self.starts[group], axis=1).swapaxes(1, 2)
        pooled = take_or_nan(by_lead, self.windows[leads])
        return pooled.reshape(pooled.shape[0] * pooled.shape[1], -1)

    def unpooled(self, rows: Array, group: int) -> Array:
        """The result of `of_cases` as (row, lead in the window, start, member)."""
        return rows.reshape(len(rows), self.windows.shape[1], self.starts[group].size, -1)

    def outcomes(self, record: Array, group: int, leads: Array) -> Array:
        """The record's values on the days of those forecasts, in the same shape with one member.

        A day that several forecasts reach is given to the first, and is NaN for the others.
        """
        by_lead = self.verifying[self.starts[group]].T
        windows = self.windows[leads]
        rows = np.where(windows[:, :, None] < 0, -1, by_lead[windows]).reshape(len(windows), -1)
        order = np.argsort(rows, axis=1, kind="stable")
        ordered = np.take_along_axis(rows, order, axis=1)
        is_repeat = np.diff(ordered, axis=1, prepend=-1) == 0
        np.put_along_axis(rows, order, np.where(is_repeat, -1, ordered), axis=1)
        return self.unpooled(take_or_nan(record, rows).reshape(-1, rows.shape[1]), group)

    def of_record(self, record: Array, group: int, leads: Array | slice = slice(None)) -> Array:
        """The observed record (cell, step) pooled into rows, one for each cell and lead."""
        days = self.days[group][leads]
        pooled = take_or_nan(record, self.years[days])
        return pooled.reshape(len(record) * len(days), -1)


def _within(months: Array, centre: int, width: int) -> Array:
    """Which calendar months are among the `width` around the centre."""
    distance = np.abs((months - centre + 6) % 12 - 6)
    return np.asarray(distance <= width // 2)


def _rows_by_day(day_of_row: Array) -> Array:
    """The record's rows (day, year) on each calendar day, and a last day with none for −1."""
    rows = np.argsort(day_of_row, kind="stable")
    ends = np.cumsum(np.bincount(day_of_row))
    return _padded([*np.split(rows, ends[:-1]), rows[:0]])


def _days_in_windows(valid_days: Array, in_window: Array, n_days: int) -> list[Array]:
    """For each lead, the calendar days that forecasts (start, lead) in its window are valid for."""
    n_leads = len(in_window)
    # The last column takes the days that the record lacks, and is dropped.
    reached = np.zeros((n_leads, n_days + 1), bool)
    reached[np.arange(n_leads), valid_days] = True
    return [np.flatnonzero(reached[leads, :-1].any(axis=0)) for leads in in_window]


def _days_of(steps: Array, clock: Clock, known: Array) -> Array:
    """Where each step's calendar day stands among the known ones; −1 if it does not."""
    moments = moment_of_year(clock.dates(np.where(steps == NEVER, 0, steps)))
    days = np.searchsorted(known, moments).clip(max=known.size - 1)
    return np.where((known[days] == moments) & (steps != NEVER), days, -1)

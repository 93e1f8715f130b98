"""Stamps for steps that a record lacks, at the same place in their period as its own."""

import numpy as np

from xwasp._labels.calendars import (
    calendar_of,
    join_dates,
    month_lengths,
    month_starts,
    split_dates,
)
from xwasp._labels.clock import Clock, decimal_years
from xwasp._typing import Array

_PER_YEAR = {"year": 1.0, "month": 12.0, "number": 1.0}
_HALF_A_DAY = 43200  # Seconds.


def numbers_for(steps: Array, clock: Clock, last_step: int, like: Array) -> Array:
    """Stamps like a record's sorted numbers, of which the last is `last_step`."""
    if clock.unit == "day":
        # Years differ in length, so a mean one would drift into the wrong day.
        years = decimal_years(clock.dates(np.append(steps, last_step)))
        into_the_day = like[-1] - years[-1]
        return (years[:-1] + into_the_day).astype(like.dtype)
    ahead = (steps - last_step) * clock.size / _PER_YEAR[clock.unit]
    return (like[-1] + ahead).astype(like.dtype)


def dates_for(steps: Array, clock: Clock, like: Array) -> Array:
    """Stamps like a record's sorted dates."""
    beginnings = clock.dates(steps)
    if clock.unit == "second":
        return join_dates(beginnings, like)
    usual = split_dates(like)
    second = np.full(steps.size, usual.second[-1])
    if clock.unit == "day":
        return join_dates(beginnings._replace(second=second), like)

    months = beginnings.months
    if clock.unit == "year":
        months = months + usual.month[-1] - 1
    calendar = calendar_of(like)
    lengths = month_lengths(months, calendar)
    usual_lengths = month_lengths(usual.months, calendar)
    seconds_into_month = (usual.day - 1) * 86400 + usual.second
    if (usual.day == usual_lengths).all():  # On the last day of the month.
        day = lengths
    elif (seconds_into_month == usual_lengths * _HALF_A_DAY).all():  # In its very middle.
        day = lengths // 2 + 1
        second = lengths % 2 * _HALF_A_DAY
    else:
        day = np.minimum(int(np.median(usual.day)), lengths)
    return join_dates(month_starts(months)._replace(day=day, second=second), like)

"""Dates as plain integers, alike for NumPy's dates and every cftime calendar."""

from datetime import timedelta
from typing import NamedTuple

import cftime
import numpy as np
import xarray as xr

from xwasp._typing import Array

GREGORIAN = "proleptic_gregorian"
MEAN_YEAR = 365.2425  # Days, in the Gregorian calendar.
# The calendars whose years are all alike.
FIXED_YEARS = {"360_day": 360.0, "noleap": 365.0, "all_leap": 366.0}
_EPOCH = "days since 1970-01-01"


class Dates(NamedTuple):
    """Calendar fields; `second` counts from midnight."""

    year: Array
    month: Array
    day: Array
    second: Array

    @property
    def months(self) -> Array:
        """Months since January of year 0."""
        return self.year * 12 + self.month - 1


def holds_dates(variable: xr.Variable) -> bool:
    """Whether a one-dimensional coordinate is of NumPy or cftime dates."""
    if variable.dtype == object and variable.size:
        return isinstance(variable.values[0], cftime.datetime)
    return variable.dtype.kind == "M"


def month_starts(months: Array) -> Dates:
    """The first day of each month counted from January of year 0."""
    years = months // 12
    return Dates(years, months - 12 * years + 1, np.ones_like(months), np.zeros_like(months))


def calendar_of(stamps: Array) -> str:
    """The calendar's name, with all that agree on these dates called `GREGORIAN`."""
    if stamps.dtype.kind == "M":
        return GREGORIAN
    first = stamps.min()
    if first.calendar == "standard" and first.year > 1582:
        return GREGORIAN
    return str(first.calendar)


def split_dates(stamps: Array) -> Dates:
    """The fields of NumPy or cftime dates.

    Some times decoded from floats fall a hair before the stamp that was meant, so they are rounded.
    When all do, as in 23:59:59.999, they mark the end of their step and must stay in it.
    """
    if stamps.dtype.kind == "M":
        return _split_numpy_dates(stamps)
    return _split_cftime_dates(stamps)


def _split_numpy_dates(stamps: Array) -> Dates:
    seconds = stamps.astype("M8[s]")
    early = stamps - seconds >= np.timedelta64(500, "ms")
    if early.any() and not early.all():
        seconds = seconds + early.astype("m8[s]")
    days = seconds.astype("M8[D]")
    months = days.astype("M8[M]")
    since_year_0 = months.astype(np.int64) + 1970 * 12
    years = since_year_0 // 12
    return Dates(
        year=years,
        month=since_year_0 - 12 * years + 1,
        day=(days - months).astype(np.int64) + 1,
        second=(seconds - days).astype(np.int64),
    )


def _split_cftime_dates(stamps: Array) -> Dates:
    early = np.array([stamp.microsecond >= 500_000 for stamp in stamps.flat]).reshape(stamps.shape)
    if early.any() and not early.all():
        stamps = np.where(early, stamps + timedelta(seconds=0.5), stamps)
    fields = [
        (s.year, s.month, s.day, s.hour * 3600 + s.minute * 60 + s.second) for s in stamps.flat
    ]
    return Dates(*np.array(fields, np.int64).T.reshape(4, *stamps.shape))


def day_numbers(dates: Dates, calendar: str) -> Array:
    """Days since 1970-01-01 in a calendar; a day past its month's end runs on into the next."""
    if calendar == GREGORIAN:
        firsts = (dates.months - 1970 * 12).astype("M8[M]").astype("M8[D]").astype(np.int64)
        return firsts + dates.day - 1
    months, where = np.unique(dates.months, return_inverse=True)
    stamps = [cftime.datetime(m // 12, m % 12 + 1, 1, calendar=calendar) for m in months.tolist()]
    firsts = np.asarray(cftime.date2num(stamps, _EPOCH, calendar), np.int64)
    return firsts[where].reshape(dates.day.shape) + dates.day - 1


def dates_of_days(days: Array, calendar: str) -> Dates:
    """The inverse of `day_numbers`."""
    if calendar == GREGORIAN:
        return split_dates(days.astype("M8[D]"))
    return split_dates(np.asarray(cftime.num2date(days, _EPOCH, calendar)))


def month_lengths(months: Array, calendar: str) -> Array:
    """Days in each month counted from January of year 0."""
    first_day = day_numbers(month_starts(months), calendar)
    first_of_next = day_numbers(month_starts(months + 1), calendar)
    return first_of_next - first_day


def join_dates(dates: Dates, like: Array) -> Array:
    """Stamps with these fields, of the same type and calendar as `like`."""
    if like.dtype.kind == "M":
        seconds = (day_numbers(dates, GREGORIAN) * 86400 + dates.second).astype("M8[s]")
        stamps = seconds.astype(like.dtype)
        fits = (stamps.astype("M8[s]") == seconds).all()
        return stamps if fits else seconds
    template = like.flat[0]
    stamps = [
        template.replace(year=y, month=m, day=d, hour=s // 3600, minute=s // 60 % 60, second=s % 60)
        for y, m, d, s in zip(*(field.tolist() for field in dates), strict=True)
    ]
    return np.array(stamps, object)

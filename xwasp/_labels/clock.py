"""What one step of a record is, and which step each time stamp names.

Every time axis becomes whole step numbers on a `Clock`. Records are matched on those numbers, so
it does not matter where in its month or day a value is stamped.
"""

from dataclasses import dataclass, replace

import numpy as np

from xwasp._labels.calendars import (
    GREGORIAN,
    Dates,
    calendar_of,
    dates_of_days,
    day_numbers,
    month_lengths,
    month_starts,
    split_dates,
)
from xwasp._typing import Array

_ADJECTIVES = {"year": "annual", "month": "monthly", "day": "daily"}
_DAYS = {"year": 365.25, "month": 365.25 / 12, "day": 1.0, "second": 1 / 86400, "number": 1.0}
_CODES = {"year": "YS", "month": "MS", "day": "D", "second": "s", "number": ""}
_TYPICAL_DAYS = {"year": 359.0, "month": 27.5, "day": 0.6, "second": 0.0}


@dataclass(frozen=True)
class Clock:
    """Step k is tick ``origin + k · size``.

    Ticks are years, months since year 0, days or seconds since 1970, or, for the unit "number",
    the stamps themselves. Plain whole numbers count as years, so they match annual dates.
    """

    unit: str
    size: float = 1
    origin: float = 0
    calendar: str = GREGORIAN

    def __str__(self) -> str:
        if self.size == 1 and self.unit in _ADJECTIVES:
            return _ADJECTIVES[self.unit]
        if self.unit == "number":
            return f"in steps of {self.size:g}"
        return f"in steps of {self.size:g} {self.unit}s"

    @property
    def has_dates(self) -> bool:
        """Whether steps have a year and a month."""
        return self.unit != "number"

    @property
    def is_closing(self) -> bool:
        """Whether this is the clock of a sub-daily record whose stamps end their steps."""
        return self.unit == "second" and self.origin < 0

    def closing(self) -> "Clock":
        """The clock on which each step keeps its number, but ends where it began on this one."""
        return replace(self, origin=self.origin - self.size)

    @property
    def days(self) -> float:
        """About how long a step is."""
        return self.size * _DAYS[self.unit]

    @property
    def frequency(self) -> str:
        """What `resample` calls these steps."""
        if self.unit == "month" and self.size == 3:
            return "QS-" + ("JAN", "FEB", "DEC")[int(self.origin)]
        return ("" if self.size == 1 else f"{self.size:.0f}") + _CODES[self.unit]

    def ticks(self, steps: Array) -> Array:
        """The tick of each step."""
        ticks = self.origin + np.asarray(steps) * self.size
        return ticks.astype(np.int64) if self.has_dates else ticks

    def steps(self, ticks: Array) -> tuple[Array, Array]:
        """The nearest step of each tick, and whether the tick is on it."""
        exact = (ticks - self.origin) / self.size
        steps = np.rint(exact).astype(np.int64)
        tolerance = 1e-7 if self.has_dates else 0.05
        return steps, np.abs(exact - steps) < tolerance

    def dates(self, steps: Array) -> Dates:
        """The date on which each step begins."""
        ticks = self.ticks(steps)
        if self.unit == "year":
            return month_starts(ticks * 12)
        if self.unit == "month":
            return month_starts(ticks)
        if self.unit == "day":
            return dates_of_days(ticks, self.calendar)
        if self.unit == "second":
            return dates_of_days(ticks // 86400, self.calendar)._replace(second=ticks % 86400)
        raise ValueError("This needs dates, but the time axis holds plain numbers; assign dates.")

    def ticks_of(self, dates: Dates) -> tuple[Array, Array]:
        """The tick in which each date falls, and whether this calendar has that date."""
        if self.unit in ("year", "month"):
            ticks = dates.year if self.unit == "year" else dates.months
            return ticks, np.ones(ticks.shape, bool)
        days = day_numbers(dates, self.calendar)
        exists = dates.day <= month_lengths(dates.months, self.calendar)
        if self.unit == "day":
            return days, exists
        return days * 86400 + dates.second, exists


def distinct(steps: Array) -> Array:
    """Steps in rising order, each once. `np.unique` hashes them first, which is far slower."""
    steps = np.sort(steps, axis=None)
    is_new = np.ones(steps.size, bool)
    is_new[1:] = steps[1:] != steps[:-1]
    return steps[is_new]


def _new_years(years: Array) -> tuple[Array, Array]:
    """The day on which each year begins, and that on which the next does."""
    first = day_numbers(month_starts(years * 12), GREGORIAN)
    after = day_numbers(month_starts((years + 1) * 12), GREGORIAN)
    return first, after


def decimal_years(dates: Dates) -> Array:
    """The beginning of each day as a decimal year."""
    first, after = _new_years(dates.year)
    return dates.year + (day_numbers(dates, GREGORIAN) - first) / (after - first)


def dates_of_numbers(years: Array, unit: str) -> Dates:
    """The dates that whole or decimal years stand for, in a record with this unit."""
    years = years.astype(np.float64)
    if unit == "year":
        return month_starts(np.floor(years + 1e-3).astype(np.int64) * 12)
    if unit == "month":
        # The quarter takes in both the start of the month, however rounded, and its middle.
        # Last days look like first days, but for 31 December, which falls short of the new year.
        turn = years - np.rint(years)
        turn = turn[np.abs(turn) < 0.02]
        margin = -0.25 if turn.size and (turn < -0.001).all() else 0.25
        return month_starts(np.floor(years * 12 + margin).astype(np.int64))
    whole = np.floor(years).astype(np.int64)
    first, after = _new_years(whole)
    _refuse_years_of_365_days((years - whole)[after - first == 366])
    days = np.floor((years - whole) * (after - first) + 0.25).astype(np.int64)
    return dates_of_days(first + days, GREGORIAN)


def _refuse_years_of_365_days(fractions: Array) -> None:
    """Refuse fractions of leap years that are clearly 365ths, since 366ths would misdate them."""
    # Fractions that are whole days of such a year all point one way round the circle.
    in_365ths = abs(np.exp(2j * np.pi * fractions * 365).sum())
    in_366ths = abs(np.exp(2j * np.pi * fractions * 366).sum())
    if in_365ths > 1.1 * in_366ths and in_365ths > 0.9 * fractions.size > 30:
        raise ValueError(
            "The decimal years do not divide a leap year into 366 days, so their dates are "
            "unclear. Replace them with dates, such as xr.date_range(first_day, periods=n), with "
            "calendar='noleap' if the record has no 29 February."
        )


def _lower_median(gaps: Array) -> float:
    """A median that is one of the gaps."""
    return float(np.sort(gaps)[(gaps.size - 1) // 2])


def _unit_of_numbers(stamps: Array) -> str:
    if (stamps == np.rint(stamps)).all():
        return "year"
    gaps = np.diff(stamps.astype(np.float64)) if stamps.size > 1 else np.array([1 / 12])
    if stamps.min() < 1000 or stamps.max() > 3000:
        # Models count years from 0 or 1, but nothing else comes in twelfths.
        twelfths = stamps.size > 2 and abs(np.median(gaps) * 12 - 1) < 0.01
        return "month" if twelfths else "number"
    for unit, per_year in (("year", 1.0), ("month", 12.0), ("day", 365.25)):
        count = _lower_median(gaps) * per_year
        if count > 0.8 and abs(count - round(count)) < (0.02 if unit == "year" else 0.2):
            return unit
    return "number"


def read_dates(stamps: Array, unit: str | None = None) -> tuple[Dates | None, str, str]:
    """Sorted stamps' dates (None for plain numbers), their unit and their calendar."""
    if stamps.dtype.kind in "iuf":
        unit = unit or _unit_of_numbers(stamps)
        if unit == "number":
            return None, unit, GREGORIAN
        return dates_of_numbers(stamps, unit), unit, GREGORIAN
    dates = split_dates(stamps)
    calendar = calendar_of(stamps)
    return dates, unit or _unit_of_dates(dates, calendar), calendar


def _unit_of_dates(dates: Dates, calendar: str) -> str:
    gaps = np.diff(day_numbers(dates, calendar) + dates.second / 86400)  # In days.
    typical = _lower_median(gaps) if gaps.size else 1.0
    unit = next(name for name, least in _TYPICAL_DAYS.items() if typical >= least)
    # Four-weekly and 30-day records drift through the months, unless all months have 30 days.
    even = gaps.size >= 12 and (gaps == typical).all()
    if even and unit == "month" and calendar != "360_day":
        return "day"
    return unit


def infer_clock(stamps: Array, dates: Dates | None, unit: str, calendar: str) -> Clock:
    """The coarsest clock of this unit on which every stamp is a step."""
    if dates is None:
        values = stamps.astype(np.float64)
        gaps = np.diff(values)
        if not gaps.size:
            return Clock(unit, 1.0, float(values[0]))
        count = np.rint(gaps / np.median(gaps)).clip(1).sum()
        return Clock(unit, float((values[-1] - values[0]) / count), float(values[0]))
    ticks, _ = Clock(unit, calendar=calendar).ticks_of(dates)
    size = int(np.gcd.reduce(np.diff(ticks))) or 1
    if unit in ("year", "month"):
        calendar = GREGORIAN  # Months and years are the same in every calendar.
    return Clock(unit, size, origin=int(ticks[0] % size), calendar=calendar)

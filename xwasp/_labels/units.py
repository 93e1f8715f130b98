"""Whether units are an amount or a rate, whether two are the same, and rain in millimetres."""

import math
import re
from dataclasses import dataclass
from typing import Any

from xwasp._labels.attributes import units_of as units_of
from xwasp._labels.calendars import FIXED_YEARS, MEAN_YEAR
from xwasp._labels.clock import Clock
from xwasp._labels.measures import DEPTH, measure_of
from xwasp._labels.unit_spellings import PERIOD_DAYS, read_spelling

_YEAR_DAYS = FIXED_YEARS | {"julian": 365.25}
_MEAN_PERIOD_DAYS = PERIOD_DAYS | {"month": MEAN_YEAR / 12, "year": MEAN_YEAR}


@dataclass(frozen=True)
class Rate:
    """So much of an `amount`, which is its units, in each `count` of a `period`."""

    amount: str
    period: str  # "s", "min", "h", "day", "week", "month" or "year".
    count: float

    def factor(self, days: Any, *, month_days: Any, year_days: Any) -> Any:
        """What turns the rate into the amount of a step that lasts `days`.

        `month_days` and `year_days` are the lengths of the calendar month and year that hold the
        step; only rates a month and a year read them. All are numbers, or arrays that broadcast.
        """
        period_days = {**PERIOD_DAYS, "month": month_days, "year": year_days}[self.period]
        return days / (self.count * period_days)


def rate_of(units: str | None) -> Rate | None:
    """The rate that these units are; None for an amount, a state or unknown units."""
    if units is None:
        return None
    spelling = read_spelling(units)
    if spelling.period is None:
        return None
    return Rate(spelling.amount, spelling.period, spelling.count)


def same_units(units: str, other: str) -> bool:
    """Whether two spellings mean the same, so that no value changes between them."""
    if re.sub(r"[\s_*^]", "", units) == re.sub(r"[\s_*^]", "", other):
        return True
    first = measure_of(units)
    second = measure_of(other)
    if first is None or second is None:
        return False
    if (first.dimension, first.period, first.zero) != (
        second.dimension,
        second.period,
        second.zero,
    ):
        return False
    return math.isclose(first.size, second.size, rel_tol=1e-12)


def is_depth(units: str | None) -> bool:
    """Whether these are units of a depth of water, or of a depth in some time."""
    measure = None if units is None else measure_of(units)
    return measure is not None and measure.dimension == DEPTH


def to_millimetres(units: str, what: str, days: float = 1.0) -> float:
    """The factor from rain in these units to millimetres over a step of so many days.

    Months and years have their mean length here, which does for thresholds. For the values
    themselves, `conversion.py` takes the calendar's.
    """
    measure = measure_of(units)
    if measure is None or measure.dimension != DEPTH:
        raise ValueError(
            f"{what} has the units {units!r}, which are not known units of rain; use 'mm', "
            "'mm/day', 'm' or 'kg m-2 s-1'. Convert the values to one of those, if they are in "
            f"none, and then name it, as with {what}.assign_attrs(units='mm')."
        )
    if measure.period is None:
        return measure.size
    return measure.size * (1 / _MEAN_PERIOD_DAYS[measure.period]) * days


def step_days(clock: Clock) -> float:
    """The mean length of a dated clock's step, in days."""
    year = _YEAR_DAYS.get(clock.calendar, MEAN_YEAR)
    unit = {"year": year, "month": year / 12, "day": 1.0, "second": 1 / 86400}[clock.unit]
    return unit * clock.size


def steps_per_year(clock: Clock) -> float:
    """How many of a dated clock's steps make a mean year of its calendar."""
    return _YEAR_DAYS.get(clock.calendar, MEAN_YEAR) / step_days(clock)

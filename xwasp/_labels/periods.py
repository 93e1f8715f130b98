"""The periods that values are totalled over: days, months, seasons, years and running windows."""

import re
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from xwasp._checks import check_integer, check_month
from xwasp._labels.clock import Clock

_INITIALS = "JFMAMJJASOND"
_DECEMBER = 12

# On a time or lead coordinate in years: the month in which those years begin.
YEAR_BEGINS = "year_begins_in_month"
# On a time coordinate in years: how many months each value covers, from its stamp on.
MONTHS_COVERED = "xwasp_months_covered"


@dataclass(frozen=True)
class Period:
    """`length` months or days on end, one of which begins at each ``origin + k · stride``.

    Months are counted from January of the year 0, and days from 1970.
    """

    unit: Literal["month", "day"]
    length: int = 1
    stride: int = 1
    origin: int = 0

    @classmethod
    def yearly(cls, start_month: int, months: int = 12) -> "Period":
        """So many months of each year."""
        return cls("month", length=months, stride=12, origin=start_month - 1)

    @property
    def is_running(self) -> bool:
        """Whether one ends with every month or day, whose label it takes."""
        return self.stride == 1

    @property
    def is_yearly(self) -> bool:
        """Whether there is one a year."""
        return self.stride == 12

    def holds_steps_of(self, clock: Clock) -> bool:
        """Whether each of a clock's steps lies inside one of this period's months or days."""
        if clock.unit == "second":
            return 86400 % clock.size == 0
        return clock.size == 1 and clock.unit in ("day", self.unit)

    @property
    def name(self) -> str:
        """As in "3-month total". Periods that are labelled differently have different names."""
        if self.is_running:
            return f"{self.length}-{self.unit}"
        if not self.is_yearly:
            return "seasonal"
        if self.length == 12 and self.origin == 0:
            return "calendar-year"
        return (2 * _INITIALS)[self.origin : self.origin + self.length]


def read_period(period: Any, start_month: int | None) -> Period:
    """The period that the arguments of `totals` name."""
    check_month("start_month", start_month, optional=True)
    word = period.strip().lower() if isinstance(period, str) else None
    if word == "year":
        return Period.yearly(int(start_month or 1))
    if word == "season":
        return Period("month", length=3, stride=3, origin=(int(start_month or _DECEMBER) - 1) % 3)
    if start_month is not None:
        raise ValueError(
            f"start_month= is for the periods 'season' and 'year', not {period!r}; leave it out."
        )
    if isinstance(period, int | np.integer):
        check_integer("period", period)
        return Period("month", length=int(period))
    if word == "month":
        return Period("month")
    if word == "day":
        return Period("day")
    if word and (window := re.fullmatch(r"([1-9]\d*)[ -]?(day|month)s?", word)):
        return Period("day" if window[2] == "day" else "month", length=int(window[1]))
    # Any two initials in a row are in only one place in the year.
    if word and 2 <= len(word) <= 12 and word.upper() in 2 * _INITIALS:
        return Period.yearly((2 * _INITIALS).index(word.upper()) + 1, months=len(word))
    raise ValueError(
        f"period={period!r} is unknown; use 'day', 'month', 'season', 'year', the initials of "
        "months in a row such as 'DJF', or a running window: a number of months, or as '7 days'."
    )

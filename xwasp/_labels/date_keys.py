"""Dates packed into whole numbers that sort as they do, and are alike in every calendar.

The packings differ only by accident. But each seeds some model's random draws, so none may change.
"""

from xwasp._labels.calendars import Dates
from xwasp._typing import Array

_SECONDS_A_DAY = 86400


def moment(dates: Dates) -> Array:
    """The packing to use in new code. It seeds the ties of the scores."""
    return (dates.months * 31 + dates.day) * _SECONDS_A_DAY + dates.second


def moment_from_zero(dates: Dates) -> Array:
    """`moment` with the days counted from 0. It seeds the rain models."""
    return moment(dates) - _SECONDS_A_DAY


def moment_in_32_day_months(dates: Dates) -> Array:
    """`moment` with a spare day in each month. It seeds BJP and CBaM."""
    return (dates.months * 32 + dates.day) * _SECONDS_A_DAY + dates.second

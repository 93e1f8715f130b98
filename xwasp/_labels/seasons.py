"""Years that begin in any month, so that a season which spans the new year stays whole."""

import numpy as np

from xwasp._labels.calendars import Dates
from xwasp._typing import Array


def season_years(dates: Dates, first_month: int) -> Array:
    """The year in which each date's season began, for years that begin in `first_month`."""
    return (dates.months - (first_month - 1)) // 12


def month_that_opens_winter(months: Array) -> int:
    """The first of the unbroken run of months that spans the new year; January if none does."""
    present = set(months.tolist())
    if len(present) == 12 or not {12, 1} <= present:
        return 1
    first = 12
    while first - 1 in present:
        first -= 1
    return first


def month_after_longest_gap(months: Array) -> int:
    """The month that ends the longest wait in the yearly round of these months.

    It cuts a single season as `month_that_opens_winter` does, but also joins November to February.
    """
    present = np.unique(months)
    waits = np.diff(present, prepend=present[-1] - 12)
    return int(present[waits.argmax()])

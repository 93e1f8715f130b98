"""Warn when two records of one value a year could be paired in two ways.

Years are paired by their number, so a stamp in October meets the January before it.
"""

import json
from collections.abc import Sequence

import numpy as np
import xarray as xr

from xwasp._labels.attributes import SETTINGS
from xwasp._labels.calendars import calendar_of, month_lengths
from xwasp._labels.clock import dates_of_numbers
from xwasp._labels.marks import MOVED, STAMPS, is_settled
from xwasp._labels.periods import MONTHS_COVERED, YEAR_BEGINS
from xwasp._labels.time_checks import code_name
from xwasp._labels.timeline import Timeline
from xwasp._warnings import warn

_MONTHS = "January February March April May June July August September October November December"
# As (month, day): a calendar year's first day, its middle in any calendar, and its last day.
_OF_A_CALENDAR_YEAR = {(1, 1), (6, 30), (7, 1), (7, 2), (12, 30), (12, 31)}
_LATER = "each predictor is stamped later in the year than the response that it is paired with"
_OVERLAPPING = "each predictor covers months after the beginning of its response"


def _stamped_month(time: Timeline) -> int | None:
    """The month of an annual record's stamps; None for bare years, and for any other record."""
    if time.clock.unit != "year":
        return None
    if time.is_numeric and (time.stamps == np.rint(time.stamps)).all():
        month = time.attrs.get(YEAR_BEGINS)
        return None if month is None else int(month)
    dates = dates_of_numbers(time.stamps, "month") if time.is_numeric else time.dates
    return int(np.sort(dates.month)[dates.month.size // 2])


def _may_be_calendar_years(time: Timeline) -> bool:
    """Whether years are stamped on their first day, their last, or in their very middle."""
    if YEAR_BEGINS in time.attrs:
        return int(time.attrs[YEAR_BEGINS]) == 1
    if time.is_numeric:
        return bool(np.allclose(time.stamps % 1, 0.5, atol=0.01))
    days = set(zip(time.dates.month.tolist(), time.dates.day.tolist(), strict=True))
    if days == {(7, 1)} and calendar_of(time.stamps) != "360_day":
        return "bounds" in time.attrs  # Or else it is July, or the start of a water year.
    return days <= _OF_A_CALENDAR_YEAR


def _stamped_months(x: Timeline, y: Timeline) -> tuple[int, int] | None:
    """The months in which two annual records are stamped, unless both are calendar years."""
    x_month = _stamped_month(x)
    y_month = _stamped_month(y)
    if x_month is None or y_month is None:
        return None
    are_calendar_years = _may_be_calendar_years(x) and _may_be_calendar_years(y)
    if are_calendar_years and not _may_straddle_new_year(x, y, (x_month, y_month)):
        return None
    return x_month, y_month


def _may_straddle_new_year(x: Timeline, y: Timeline, months: tuple[int, int]) -> bool:
    """Whether 31 December in one record could be the 1 January after it in the other.

    One record resampled by "YE" and by "YS" spans the same years, which settles it.
    """
    if set(months) != {1, 12}:
        return False
    december, january = (x, y) if months[0] == 12 else (y, x)
    if is_settled(january.attrs) or {YEAR_BEGINS, "bounds"} & set(january.attrs):
        return False
    years_apart = set((january.dates.year[[0, -1]] - december.dates.year[[0, -1]]).tolist())
    return 1 in years_apart or 0 not in years_apart


def _check_numbered_water_years(x: Timeline, y: Timeline) -> None:
    """Warn if water years that were stamped at their ends meet bare years."""
    for dated, bare in ((x, y), (y, x)):
        is_water_year = dated.attrs.get(STAMPS) == MOVED and _stamped_month(dated) not in (None, 1)
        if is_water_year and bare.clock.unit == "year" and _stamped_month(bare) is None:
            name = code_name(bare.what)
            relabel = f"{name}.assign_coords({bare.dim}=({bare.dim!r}, {name}[{bare.dim!r}].values"
            month = f"{{{YEAR_BEGINS!r}: {_stamped_month(dated)}}}"
            warn(
                f"{dated.what}'s water years count as the years in which they begin, but "
                f"{bare.what}'s may be numbered by the years in which they end. If so, use "
                f"`{relabel} - 1, {month}))`; if not, `{relabel}, {month}))`."
            )


def _stamps(x: Timeline, y: Timeline, months: tuple[int, int]) -> str:
    x_month, y_month = (_MONTHS.split()[month - 1] for month in months)
    return (
        f"{x.what} and {y.what} have one value a year, stamped in {x_month} and in {y_month}, and "
        "are paired by calendar year"
    )


def _fixes(x: Timeline, y: Timeline, years: int) -> str:
    """Whole numbers say which years are meant, and raise no question."""
    name = code_name(x.what)
    numbers = "values.astype(int)" if x.is_numeric else "dt.year.values"
    relabel = f"{name}.assign_coords({x.dim}={name}[{x.dim!r}].{numbers}"
    other = "next" if years > 0 else "previous"
    sign = "+" if years > 0 else "-"
    return (
        f"To pair {x.what} with the {other} year's {y.what}, use `{relabel} {sign} 1)`; to keep "
        f"this pairing, `{relabel})`."
    )


def _covered_months(time: Timeline) -> range | None:
    """The months that a record from `totals` covers, counted on from its year's January as 1."""
    if time.clock.unit != "year" or not {YEAR_BEGINS, MONTHS_COVERED} <= set(time.attrs):
        return None
    first = int(time.attrs[YEAR_BEGINS])
    return range(first, first + int(time.attrs[MONTHS_COVERED]))


def _check_covered_months(x: Timeline, y: Timeline, lead: int) -> tuple[str, ...] | None:
    """As `check_predictor_years`, by the months that both cover; None to go by the stamps."""
    x_months = _covered_months(x)
    y_months = _covered_months(y)
    if x_months is None or y_months is None:
        return None
    if lead == 0 and x_months.start > y_months.start:
        return None
    # At lead 0 they may run side by side; a forecast's predictor must have ended beforehand.
    if lead == 0:
        is_late = x_months.stop > y_months.stop
    else:
        is_late = x_months.stop > y_months.start + 12 * lead
    if not is_late:
        return ()
    safe_lead = -((y_months.start - x_months.stop) // 12)
    warn(
        f"Each of {x.what}'s totals runs to {_MONTHS.split()[(x_months[-1] - 1) % 12]}, which is "
        f"later than the beginning of the {y.what} that it is paired with at lead {lead}, so this "
        f"looks ahead. Total {x.what} over earlier months, or use a model's lead={safe_lead}."
    )
    return (_OVERLAPPING,)


def check_predictor_years(x: Timeline, y: Timeline, leads: Sequence[int]) -> tuple[str, ...]:
    """Warn of a doubtful pairing at lead 0, and give the reason if it looks ahead."""
    if (reasons := _check_covered_months(x, y, min(leads))) is not None:
        return reasons
    _check_numbered_water_years(x, y)
    months = _stamped_months(x, y)
    if months is None or min(leads) > 0:
        return ()
    x_month, y_month = months
    if x_month > y_month:
        warn(
            f"{_stamps(x, y, months)}, so each predictor is later than its response, which looks "
            f"ahead. {_fixes(x, y, 1)} A model's lead=1 also forecasts the next year."
        )
        return (_LATER,)
    # January and the December before it may be stamps of one winter.
    is_plain = _may_be_calendar_years(y) and not _may_straddle_new_year(x, y, months)
    if y_month - x_month >= 10 and not is_plain:
        warn(
            f"{_stamps(x, y, months)}, though they may be of one season across New Year. "
            f"{_fixes(x, y, -1)}"
        )
    return ()


def check_verified_years(forecast: xr.DataArray, x: Timeline, y: Timeline) -> None:
    """Warn if a forecast, whose time is `x`, could be of another year's observation."""
    if _is_from_a_model(forecast):
        return
    _check_numbered_water_years(x, y)
    months = _stamped_months(x, y)
    if months is None:
        return
    x_month, y_month = months
    # One water year may be stamped on its first day, 1 October, or its last, 30 September.
    if _ends_year_of(x, y) or (y_month - x_month >= 6 and not _ends_year_of(y, x)):
        years = -1
    elif _ends_year_of(y, x) or x_month - y_month >= 6:
        years = 1
    else:
        return
    warn(
        f"{_stamps(x, y, months)}, though a season or water year may be stamped on either side of "
        f"New Year. {_fixes(x, y, years)}"
    )


def _ends_year_of(ends: Timeline, beginnings: Timeline) -> bool:
    """Whether one record is stamped on the day before the other."""
    if ends.is_numeric or beginnings.is_numeric:
        return False
    last = ends.dates
    first = beginnings.dates
    are_last_days = (last.day == month_lengths(last.months, calendar_of(ends.stamps))).all()
    return bool(are_last_days and (first.day == 1).all() and first.month[0] == last.month[0] + 1)


def _is_from_a_model(forecast: xr.DataArray) -> bool:
    """A model's forecast has the year of its response, whichever month its stamps are in."""
    try:
        return "class" in json.loads(forecast.attrs.get(SETTINGS, "{}"))
    except (TypeError, ValueError):
        return False

"""What to say of two records whose steps do not match.

Stamps a year apart may be of whole years or of one month in each, and a wrong guess is scored
without complaint. So each piece of advice says which reading it is for.
"""

import calendar
from typing import TYPE_CHECKING

import numpy as np

from xwasp._labels.calendars import calendar_of, month_lengths
from xwasp._labels.clock import Clock
from xwasp._labels.marks import is_settled
from xwasp._labels.periods import MONTHS_COVERED, YEAR_BEGINS, Period
from xwasp._labels.time_checks import code_name

if TYPE_CHECKING:
    from xwasp._labels.timeline import Timeline

_MONTHLY = Clock("month")


def how_to_match(time: "Timeline", clock: Clock, other: "Timeline | None") -> str:
    """The advice for a record whose steps are not those of `clock`, which is `other`'s."""
    sides = [(other, clock), (time, time.clock)]
    (finer, fine), (coarser, coarse) = sorted(sides, key=lambda side: side[1].days)
    numbers = [record for record in (time, other) if record and record.is_numeric]
    if numbers and (numbers[0] is finer or not 1000 <= numbers[0].stamps[0] <= 3000):
        return (
            f"{numbers[0].what}'s times are plain numbers ({numbers[0]}); give it dates with "
            f".assign_coords({numbers[0].dim}=xr.date_range(...))."
        )
    if not (fine.has_dates and coarse.has_dates):
        return "Label both with dates, or both with the same numbers."

    advice = []
    if finer:
        advice.append(_how_to_total(finer, coarse, coarser))
    if coarser and not numbers and MONTHS_COVERED not in coarser.attrs:
        single_steps = _how_to_keep_single_steps(coarser, fine, finer)
        # One season of a hindcast is verified more often than a forecast of whole years is.
        advice.insert(0 if coarser.what == "forecast" else len(advice), single_steps)
    return " ".join(advice)


def _how_to_keep_single_steps(coarser: "Timeline", fine: Clock, finer: "Timeline | None") -> str:
    """For a record that is a selection from one of finer steps."""
    reading = f"If each value of {coarser.what} is for the one step in which it is stamped"
    # Resampling would strip a forecast's probabilities of their edges.
    if finer and fine == _MONTHLY and coarser.what == "forecast":
        name = code_name(finer.what)
        months = np.unique(coarser.dates.month).tolist()
        selection = f"{name}.sel({finer.dim}={name}[{finer.dim!r}].dt.month.isin({months}))"
        return f"{reading}, or a window that ends there, select those months with `{selection}`."
    spread = f"{code_name(coarser.what)}.resample({coarser.dim}={fine.frequency!r}).mean()"
    return f"{reading}, give it the steps between, as gaps, with `{spread}`."


def _first_month(time: "Timeline") -> int:
    """The month in which the first season or year is likeliest to begin."""
    if YEAR_BEGINS in time.attrs:
        return int(time.attrs[YEAR_BEGINS])
    dates = time.dates
    if (dates.day == 1).all():
        return int(dates.month[0])
    months = time.clock.size * (12 if time.clock.unit == "year" else 1)
    if (dates.day == month_lengths(dates.months, calendar_of(time.stamps))).all():
        return int((dates.month[0] - months) % 12 + 1)
    return 1 if time.clock.unit == "year" else int(dates.month[0])


def _how_to_total(finer: "Timeline", coarse: Clock, coarser: "Timeline | None") -> str:
    """For a record that is to be averaged over the longer steps of another."""
    unclear = "Average the finer one over the very periods that the other's values cover."
    is_by_month = coarse.unit in ("month", "year")
    if not Period("month" if is_by_month else "day").holds_steps_of(finer.clock):
        return unclear
    if coarse.size == 1 and coarse.unit in ("day", "month"):
        return f"Average the finer one {_with_totals(finer, repr(coarse.unit))}"
    if coarser is None:
        return unclear
    if (coarse.unit, coarse.size) not in (("month", 3), ("year", 1)):
        return _how_to_coarsen(finer, coarser) or unclear

    first = _first_month(coarser)
    if MONTHS_COVERED in coarser.attrs and coarse.unit == "year":
        season = Period.yearly(first, int(coarser.attrs[MONTHS_COVERED]))
        if season.length < 12:
            return f"Average the finer one {_with_totals(finer, repr(season.name))}"
    month = calendar.month_name[first]
    if coarse.unit == "month":
        call = _with_totals(finer, f"'season', start_month={first}")
        return f"If {coarser.what}'s first season begins in {month}, average the finer one {call}"
    call = _with_totals(finer, "'year'" if first == 1 else f"'year', start_month={first}")
    return (
        f"If each value of {coarser.what} covers twelve months from {month}, average the finer one "
        f"{call} For one season of each year, pass its initials, such as 'DJF'."
    )


def _with_totals(finer: "Timeline", period: str) -> str:
    name = code_name(finer.what)
    return f"with `{name}.wasp.totals({period}, how='mean')`, or total rain with how='sum'."


def _how_to_coarsen(finer: "Timeline", coarser: "Timeline") -> str | None:
    """Blocks in step with the other record's, with no value for one that is not whole.

    `resample` would count them from the finer record's own beginning, and average part of one.
    """
    fine = finer.clock
    coarse = coarser.clock
    count = round(coarse.days / fine.days)
    is_exact = (fine.unit == "month") == (coarse.unit in ("month", "year"))
    is_exact &= bool(np.isclose(count * fine.days, coarse.days))
    if not is_exact or fine.is_closing or coarse.is_closing or coarser.is_numeric:
        return None
    beginnings = coarser.dates
    ticks, _ = fine.ticks_of(beginnings)
    steps, on_step = fine.steps(ticks)
    usable = np.flatnonzero(on_step & (steps >= finer.first))
    if not usable.size:
        return None
    first = str(coarser.stamps[usable[0]])[: {"month": 7, "day": 10, "second": 16}[fine.unit]]
    dim = finer.dim
    whole = f"{code_name(finer.what)}.resample({dim}={fine.frequency!r}).mean()"
    blocks = f"coarsen({dim}={count}, boundary='trim', coord_func='min')"
    return (
        f"If each value of {coarser.what} covers the period that its stamp begins, average the "
        f"finer one with `{whole}.sel({dim}=slice({first!r}, None)).{blocks}.reduce(np.mean)`, or "
        "total rain with np.sum."
    )


def require_same_side(first: "Timeline", second: "Timeline") -> None:
    """Refuse sub-daily records of which one is stamped at the end, and one at the beginning."""
    for ends, other in ((first, second), (second, first)):
        if ends.clock.is_closing and other.clock.unit == "second" and is_settled(other.attrs):
            raise ValueError(
                f"{ends.what} stamps each step at its end, but {other.what} at its beginning; "
                f'move the ends back with `{code_name(ends.what)}.wasp.set_axes(stamps="end")`.'
            )

"""A value's units, and whether it is an amount or a rate."""

import re
from dataclasses import dataclass
from typing import Any

import xarray as xr

from xwasp._labels.calendars import FIXED_YEARS, MEAN_YEAR
from xwasp._labels.clock import Clock
from xwasp._labels.unit_spellings import PERIOD_DAYS, read_spelling

_MILLIMETRES = {"mm": 1.0, "kgm-2": 1.0, "kg/m2": 1.0, "cm": 10.0, "m": 1000.0, "in": 25.4}
_PER_DAY = {"s": 86400.0, "sec": 86400.0, "h": 24.0, "hr": 24.0, "hour": 24.0, "d": 1.0, "day": 1.0}
_YEAR_DAYS = FIXED_YEARS | {"julian": 365.25}

# ERA5's monthly means of daily accumulations keep the units of the accumulation.
_MEANS_OF_DAILY_TOTALS = ("avgad", "avgas")
_ERA5_AMOUNTS = {"m": "m", "m of water equivalent": "m", "J m-2": "J m-2"}


def units_of(data: xr.DataArray) -> str | None:
    """The units that the values are in; None if they are not known.

    A result should state these, not the input's attribute, which may say "m" for metres a day.
    """
    units = str(data.attrs.get("units") or "").strip()
    if not units:
        return None
    if data.attrs.get("GRIB_stepType") in _MEANS_OF_DAILY_TOTALS:
        spelling = read_spelling(units)
        if spelling.period is None and spelling.amount in _ERA5_AMOUNTS:
            return f"{_ERA5_AMOUNTS[spelling.amount]} day-1"
    return units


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


def to_millimetres(units: str, what: str, days: float = 1.0) -> float:
    """The factor from rain in these units to millimetres over a step of so many days."""
    text = re.sub(r"[\s*^.]", "", units.lower().replace(" per ", "/").replace("−", "-"))
    text = re.sub(r"met(er|re)s?", "m", text).replace("milli", "m").replace("centi", "c")
    text = re.sub(r"(day|hour|second)s", r"\1", text).replace("second", "s")
    for amount, factor in _MILLIMETRES.items():
        if text == amount:
            return factor
        for period, count in _PER_DAY.items():
            if text in (f"{amount}/{period}", f"{amount}{period}-1"):
                return factor * count * days
    raise ValueError(
        f"{what} has the units {units!r}, which are not known units of rain; use 'mm', 'mm/day', "
        f"'m' or 'kg m-2 s-1', as with {what}.assign_attrs(units='mm')."
    )


def step_days(clock: Clock) -> float:
    """The mean length of a dated clock's step, in days."""
    year = _YEAR_DAYS.get(clock.calendar, MEAN_YEAR)
    unit = {"year": year, "month": year / 12, "day": 1.0, "second": 1 / 86400}[clock.unit]
    return unit * clock.size


def steps_per_year(clock: Clock) -> float:
    """How many of a dated clock's steps make a mean year of its calendar."""
    return _YEAR_DAYS.get(clock.calendar, MEAN_YEAR) / step_days(clock)

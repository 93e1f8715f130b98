"""Units of rain, and the lengths of steps that turn its rates into amounts."""

import re

from xwasp._labels.calendars import FIXED_YEARS, MEAN_YEAR
from xwasp._labels.clock import Clock

_MILLIMETRES = {"mm": 1.0, "kgm-2": 1.0, "kg/m2": 1.0, "cm": 10.0, "m": 1000.0, "in": 25.4}
_PER_DAY = {"s": 86400.0, "sec": 86400.0, "h": 24.0, "hr": 24.0, "hour": 24.0, "d": 1.0, "day": 1.0}
_YEAR_DAYS = FIXED_YEARS | {"julian": 365.25}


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

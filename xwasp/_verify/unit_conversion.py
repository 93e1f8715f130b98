"""Bring a forecast into the observations' units, or refuse to score it."""

import re
from collections.abc import Callable

import numpy as np
import xarray as xr

from xwasp._engine.map_cells import float_type
from xwasp._labels.calendars import month_lengths
from xwasp._labels.clock import Clock
from xwasp._labels.targets import derived_mark
from xwasp._labels.units import to_millimetres
from xwasp._typing import Array

_SPELLINGS = {
    "degC": r"(°|deg|degrees?)?(c|celsius)",
    "K": r"(°|deg|degrees?)?(k|kelvin)",
    "1": r"1|-|none|unitless|dimensionless",
}


def _canonical(units: str) -> str:
    """One spelling for units that are written in several ways."""
    text = re.sub(r"[\s_*^]", "", units)
    for spelling, pattern in _SPELLINGS.items():
        if re.fullmatch(pattern, text.lower()):
            return spelling
    return text


def covered_days(clock: Clock, steps: Array, calendar: str) -> Array:
    """The days that each step covers; NaN unless steps are single months, days or shorter.

    A yearly or weekly value may stand for a season or a single day, so its length is not known.
    """
    if clock.unit == "month" and clock.size == 1:
        return month_lengths(clock.ticks(steps), calendar).astype(np.float64)
    days = {"day": clock.size, "second": clock.size / 86400}.get(clock.unit, np.nan)
    if days > 1:
        days = np.nan
    return np.full(steps.shape, days)


def in_units_of(
    data: xr.DataArray,
    y: xr.DataArray,
    what: str,
    days: Callable[[], xr.Variable],
    *,
    other: str = "y",
) -> xr.DataArray:
    """`data` in y's units. `days` gives each case's length, should a rate meet an amount."""
    units = str(data.attrs.get("units", "")).strip()
    y_units = str(y.attrs.get("units", "")).strip()
    if not units or not y_units or _canonical(units) == _canonical(y_units):
        return data

    problem = f"{what} is in {units!r} but {other} is in {y_units!r}"
    fix = f"convert one, or if they are the same use {what}.assign_attrs(units={y_units!r})."
    try:
        over_one_day = to_millimetres(units, what, 1) / to_millimetres(y_units, "y", 1)
        over_two_days = to_millimetres(units, what, 2) / to_millimetres(y_units, "y", 2)
    except ValueError:
        raise ValueError(f"{problem}, and only units of rain are converted; {fix}") from None

    factor = xr.Variable((), over_one_day)
    if over_two_days != over_one_day:
        if mark := derived_mark(data) or derived_mark(y):
            raise ValueError(f"{problem}, and a {mark} covers more than its own month; {fix}")
        # The power is 1 from a rate to an amount, and −1 from an amount to a rate.
        power = np.log2(over_two_days / over_one_day)
        factor = factor * days() ** power
        if factor.isnull().any():
            raise ValueError(f"{problem}, and the days that one value covers are not known; {fix}")
    if (factor != 1).any():
        converted = data * xr.DataArray(factor.astype(float_type(data)))
        data = converted.assign_attrs(data.attrs)
    return data.assign_attrs(units=y_units)

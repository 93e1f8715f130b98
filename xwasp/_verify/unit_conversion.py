"""Bring a forecast into the observations' units, or refuse to score it."""

import re
from collections.abc import Callable

import numpy as np
import xarray as xr

from xwasp._engine.map_cells import float_type
from xwasp._labels.calendars import month_lengths
from xwasp._labels.clock import Clock
from xwasp._labels.units import to_millimetres
from xwasp._typing import Array

_SPELLINGS = {
    "degC": r"(°|deg|degrees?)?(c|celsius)",
    "K": r"(°|deg|degrees?)?(k|kelvin)",
    "1": r"1|-|none|unitless|dimensionless",
}


def _canonical(units: str) -> str:
    text = re.sub(r"[\s_*^]", "", units)
    return next((k for k, v in _SPELLINGS.items() if re.fullmatch(v, text.lower())), text)


def covered_days(clock: Clock, steps: Array, calendar: str) -> Array:
    """The days that each step covers; NaN unless steps are single months, days or shorter.

    A yearly or weekly value may stand for a season or a single day, so its length is not known.
    """
    if clock.unit == "month" and clock.size == 1:
        return month_lengths(clock.ticks(steps), calendar).astype(np.float64)
    days = {"day": clock.size, "second": clock.size / 86400}.get(clock.unit, np.nan)
    return np.full(steps.shape, days if days <= 1 else np.nan)


def in_units_of(
    data: xr.DataArray, y: xr.DataArray, what: str, days: Callable[[], xr.Variable]
) -> xr.DataArray:
    """`data` in y's units. `days` gives each case's length, should a rate meet an amount."""
    own, theirs = (str(array.attrs.get("units", "")).strip() for array in (data, y))
    if not own or not theirs or _canonical(own) == _canonical(theirs):
        return data
    problem = f"{what} is in {own!r} but y is in {theirs!r}"
    fix = f"convert one, or if they are the same use {what}.assign_attrs(units={theirs!r})."
    try:
        daily, doubled = (
            to_millimetres(own, what, span) / to_millimetres(theirs, "y", span) for span in (1, 2)
        )
    except ValueError:
        raise ValueError(f"{problem}, and only units of rain are converted; {fix}") from None
    factor = xr.Variable((), daily)
    if doubled != daily:
        factor = factor * days() ** np.log2(doubled / daily)
        if factor.isnull().any():
            raise ValueError(f"{problem}, and the days that one value covers are not known; {fix}")
    if (factor != 1).any():
        data = (data * xr.DataArray(factor.astype(float_type(data)))).assign_attrs(data.attrs)
    return data.assign_attrs(units=theirs)

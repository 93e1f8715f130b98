"""The limits at or below which an amount, such as rain, is only known to be that small."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xwasp._labels.units import to_millimetres
from xwasp._typing import Array
from xwasp._warnings import warn

# Words in a variable's name, long name or standard name.
_RAIN = re.compile(r"rain(fall)?|precip\w*|prcp|prate|pre?|ppt|tp|rr")
_NOT_AN_AMOUNT = re.compile(
    r"anom\w*|signal|departures?|differences?|change|deficit|balance|standardi[sz]ed|index|spi"
)


def predictor_limit(censor: float | None, x_units: str | None, y: xr.DataArray) -> float | None:
    """The response's censoring limit in a predictor's units; None if it is another quantity."""
    y_units = y.attrs.get("units")
    if censor is None or x_units is None or y_units in (None, x_units):
        return censor
    try:
        return censor * to_millimetres(str(y_units), "y") / to_millimetres(x_units, "x")
    except ValueError:
        return None


def as_limits(limits: Sequence[float | None]) -> Array:
    """Limits as kernels take them, with room for a limit that was rounded to single precision."""
    return np.array([-np.inf if limit is None else limit + 1e-7 * abs(limit) for limit in limits])


def warn_if_uncensored_rain(model: Any, y: xr.DataArray) -> None:
    """Warn if a model without a limit is to forecast amounts of rain. A lazy y is not read."""
    if model.censor is None and _is_labelled_as_rain(y) and not _shows_negative_values(y):
        warn(
            "y appears to hold amounts of rain, but censor=None allows negative members; use "
            f"{type(model).__name__}(censor=0). If y holds anomalies, say so in its long_name, as "
            "with y.assign_attrs(long_name='rain anomaly')."
        )


def _is_labelled_as_rain(y: xr.DataArray) -> bool:
    labels = f"{y.name} {y.attrs.get('long_name')} {y.attrs.get('standard_name')}"
    words = re.findall("[a-z]+", labels.lower())
    if any(map(_NOT_AN_AMOUNT.fullmatch, words)):
        return False
    return any(map(_RAIN.fullmatch, words)) or _has_units_of_rain(y)


def _has_units_of_rain(y: xr.DataArray) -> bool:
    """Whether y is a depth of water, or one in a time. Metres alone may be a height or a speed."""
    units = str(y.attrs.get("units", "")).strip().lower()
    if re.match(r"m\b|met(er|re)", units):
        return False
    depth = re.split(r"[\s/]+(per\s+)?(mon|week|pentad|season|year|yr)", units)[0]
    try:
        to_millimetres(depth.replace("inches", "in").replace("inch", "in"), "y")
    except ValueError:
        return False
    return True


def _shows_negative_values(y: xr.DataArray) -> bool:
    """Whether y is in memory, and lies further below zero than packing or regridding leave it."""
    if y.chunks is not None or not y.size:
        return False
    lowest = float(np.fmin.reduce(y.values, axis=None))
    highest = float(np.fmax.reduce(y.values, axis=None))
    return lowest < -1e-3 * highest

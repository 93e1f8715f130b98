"""The mark that tells a window's totals, or their SPI, from the monthly record."""

import json
from typing import Literal

import xarray as xr

from xwasp._labels.attributes import SETTINGS
from xwasp._warnings import warn

TARGET = "xwasp_target"
_SINGLE_MONTHS = "1-month window"


def target_mark(window: int, statistic: Literal["total", "mean", "SPI"]) -> str:
    """The value of the attribute that a target and the forecasts of it share."""
    if window == 1 and statistic != "SPI":
        return _SINGLE_MONTHS
    return f"{window}-month {statistic}"


def derived_mark(data: xr.DataArray) -> str | None:
    """The mark, unless there is none or it stands for the monthly record itself."""
    mark = data.attrs.get(TARGET, _SINGLE_MONTHS)
    if mark == _SINGLE_MONTHS:
        return None
    return str(mark)


def _mark_of(data: xr.DataArray) -> str | None:
    """The mark, or the one that suits a result of `spi`."""
    if TARGET in data.attrs:
        return str(data.attrs[TARGET])
    if "standardised precipitation index" in str(data.attrs.get("long_name")):
        scale = json.loads(data.attrs.get(SETTINGS, "{}")).get("scale")
        if scale:
            return target_mark(scale, "SPI")
    return None


def check_same_target(forecast: xr.DataArray, y: xr.DataArray) -> None:
    """Refuse observations of another target than the forecast's, and warn if they may be."""
    wanted = forecast.attrs.get(TARGET)
    observed = _mark_of(y)
    if wanted is None or wanted == observed:
        return
    # An outlook for single months is one of the record itself, whatever that is.
    if wanted == _SINGLE_MONTHS and TARGET not in y.attrs:
        return
    if observed is not None:
        raise ValueError(
            f"The forecast is of a {wanted}, but y is a {observed}; pass the forecast's own "
            "model.target(record)."
        )
    warn(
        f"The forecast is of a {wanted}, but y may be the monthly record, which would give wrong "
        f"results. Pass model.target(record) or, if y is that target already, mark it with "
        f"y.assign_attrs({TARGET}={wanted!r})."
    )


def check_reference_target(forecast: xr.DataArray, reference: xr.DataArray) -> None:
    """The same for a reference that changes with time. One of another target is easily beaten."""
    wanted = forecast.attrs.get(TARGET)
    mark = reference.attrs.get(TARGET)
    if wanted is None or wanted == mark:
        return
    fix = "Make the reference from the forecast's own model.target(record)"
    if mark is not None:
        raise ValueError(f"The forecast is of a {wanted}, but the reference is of a {mark}. {fix}.")
    # An SPI needs no mark, since its units tell it from rain.
    if wanted != _SINGLE_MONTHS and not wanted.endswith("SPI"):
        warn(
            f"The forecast is of a {wanted}, but the reference may be of single months, which "
            f"would give false skill. {fix} or, if it is of that target already, mark it with "
            f"reference.assign_attrs({TARGET}={wanted!r})."
        )

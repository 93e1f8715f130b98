"""The mark that tells the totals of a window or a season, or their SPI, from the monthly record."""

import json
import re
from typing import Any, Literal

import numpy as np
import xarray as xr

from xwasp._labels.attributes import SETTINGS, to_json
from xwasp._labels.clock import Clock
from xwasp._labels.hindcast import read_hindcast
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


def with_mark_of(source: xr.DataArray, attrs: dict[str, Any]) -> dict[str, Any]:
    """The attributes of a result that covers the same periods as its source, as an anomaly does."""
    mark = derived_mark(source)
    if mark is None or mark.endswith("SPI"):  # An anomaly or a mean of the index is not the index.
        return attrs
    settings = json.loads(attrs[SETTINGS])
    if _is_from_totals(source):
        settings["period"] = json.loads(source.attrs[SETTINGS]).get("period")
    return attrs | {TARGET: mark, SETTINGS: to_json(settings)}


def refuse_overlapping_sum(data: xr.DataArray, operation: str) -> None:
    """Running windows share their months, so a sum of them counts each several times."""
    mark = derived_mark(data)
    if mark and re.fullmatch(r"\d+-month (total|mean)", mark):
        raise ValueError(
            f"x is a running {mark} already, so {operation} would count each month several "
            "times; pass the monthly record that it was made from."
        )


def mark_of(data: xr.DataArray) -> str | None:
    """The mark, or the one that suits a result of `spi`."""
    if TARGET in data.attrs:
        return str(data.attrs[TARGET])
    if "standardised precipitation index" in str(data.attrs.get("long_name")):
        scale = json.loads(data.attrs.get(SETTINGS, "{}")).get("scale")
        if scale:
            return target_mark(scale, "SPI")
    return None


def _could_be_confused(mark: str, unmarked: xr.DataArray) -> bool:
    """Whether values without a mark could be single steps that meet the labels of marked ones.

    One value a year, or one a season, cannot be matched with a record of other steps.
    """
    if re.match(r"\d", mark):  # A running window has a label at every step.
        return True
    if not mark.startswith("seasonal"):
        return False
    layout = read_hindcast(unmarked)
    if layout.on_valid_time:
        return layout.starts.clock == Clock("month")
    return bool((np.diff(np.sort(layout.leads)) == 1).any())


def _is_from_totals(data: xr.DataArray) -> bool:
    return '"period":' in str(data.attrs.get(SETTINGS))


def check_same_target(forecast: xr.DataArray, y: xr.DataArray) -> None:
    """Refuse observations of another target than the forecast's, and warn if they may be."""
    wanted = forecast.attrs.get(TARGET)
    observed = mark_of(y)
    if wanted is None:
        mark = derived_mark(y)
        if mark and _is_from_totals(y) and _could_be_confused(mark, forecast):
            warn(
                f"y is a {mark}, but the forecast may be of single steps, which would give wrong "
                "results. Give it the same .wasp.totals(...) or, if it is of that target already, "
                f"mark it with forecast.assign_attrs({TARGET}={mark!r})."
            )
        return
    if wanted == observed:
        return
    # An outlook for single months is one of the record itself, whatever that is.
    if wanted == _SINGLE_MONTHS and TARGET not in y.attrs:
        return
    if observed is not None:
        raise ValueError(
            f"The forecast is of a {wanted}, but y is a {observed}; pass the forecast's own "
            "model.target(record), or give both the same .wasp.totals(...)."
        )
    if _could_be_confused(wanted, y):
        record = "daily" if "-day" in wanted else "monthly"
        warn(
            f"The forecast is of a {wanted}, but y may be the {record} record, which would give "
            "wrong results. Pass model.target(record), or the same .wasp.totals(...) of it. If y "
            f"is that target already, mark it with y.assign_attrs({TARGET}={wanted!r})."
        )


def check_reference_target(forecast: xr.DataArray, reference: xr.DataArray) -> None:
    """The same for a reference that changes with time. One of another target is easily beaten."""
    wanted = forecast.attrs.get(TARGET)
    mark = reference.attrs.get(TARGET)
    if wanted is None or wanted == mark:
        return
    fix = "Make the reference from the forecast's own model.target(record) or totals"
    if mark is not None:
        raise ValueError(f"The forecast is of a {wanted}, but the reference is of a {mark}. {fix}.")
    # An SPI needs no mark, since its units tell it from rain.
    is_window = wanted != _SINGLE_MONTHS and not wanted.endswith("SPI")
    if is_window and _could_be_confused(wanted, reference):
        warn(
            f"The forecast is of a {wanted}, but the reference may be of single months, which "
            f"would give false skill. {fix} or, if it is of that target already, mark it with "
            f"reference.assign_attrs({TARGET}={wanted!r})."
        )

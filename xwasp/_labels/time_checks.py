"""Refuse time stamps that cannot be read, or that could be read in two ways."""

import numpy as np
import pandas as pd
import xarray as xr

from xwasp._labels.axes import Data, date_coordinates, is_numbered
from xwasp._labels.calendars import holds_dates
from xwasp._labels.cf_decoding import bounds_name
from xwasp._labels.covered_times import may_close_intervals
from xwasp._typing import Array

_TEXT_FORMATS = (
    *("%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y", "%d.%m.%Y", "%Y/%m/%d", "%d %b %Y"),
    *("%m/%Y", "%Y/%m", "%b %Y", "%b-%Y", "%B %Y", "%Y%m", "%Y%m%d"),
)


def code_name(what: str) -> str:
    """An input's name in a message, such as "the forecast", as it would be typed."""
    return "fit.params" if what == "the fit" else what.removeprefix("the ")


def check_stamps(data: Data, dim: str, stamps: Array, what: str) -> None:
    """Check the stamps of `dim` that are not missing."""
    where = f"{what}'s {dim!r} axis"
    name = code_name(what)
    if stamps.size == 0:
        raise ValueError(f"{where} holds no times; check the selection that made it.")
    if stamps.dtype.kind in "iuf":
        _check_numbers(data, dim, stamps, what)
    elif stamps.dtype.kind == "m":
        raise TypeError(
            f"{where} holds durations, not dates; add the date that they count from, as in "
            f"`{name}.assign_coords({dim}=np.datetime64('2000-01-01') + {name}[{dim!r}].values)`."
        )
    elif stamps.dtype.kind != "M" and not holds_dates(xr.Variable(dim, stamps)):
        pattern = _likely_format(stamps)
        raise TypeError(
            f"{where} holds {type(stamps[0]).__name__} such as {str(stamps[0])!r}, not dates or "
            f"numbers; convert it, with the format that fits, as in `{name}.assign_coords({dim}="
            f"pd.to_datetime({name}[{dim!r}].values.astype(str), format={pattern!r}))`."
        )
    elif may_close_intervals(data.coords.variables[dim]):
        bounds = bounds_name(data[dim].variable)
        raise ValueError(
            f"{where} may stamp each month at its end, as CESM does (January on 1 February), and "
            f"its bounds {bounds!r} are not there to tell. Pass a Dataset that holds them. "
            f'Or, if the stamps are ends, use `{name}.wasp.set_axes(stamps="end")`; if starts, '
            f'`{name}.wasp.set_axes(stamps="start")`.'
        )


def _likely_format(stamps: Array) -> str:
    """The format that reads text as the most evenly spaced dates.

    Read day first, the months 01/01/1980, 02/01/1980 … would pass for twelve days of each January.
    """
    spreads = {}
    for pattern in _TEXT_FORMATS:
        dates = pd.to_datetime(stamps.astype(str), format=pattern, errors="coerce")
        if dates.notna().all():
            gaps = np.diff(np.unique(dates.values)) / np.timedelta64(1, "D")
            spreads[pattern] = gaps.max() / gaps.min() if gaps.size else 1.0
    return min(spreads, key=spreads.__getitem__, default=_TEXT_FORMATS[0])


def _check_numbers(data: Data, dim: str, stamps: Array, what: str) -> None:
    where = f"{what}'s {dim!r} axis"
    name = code_name(what)
    dated = [other for other in date_coordinates(data) if data[other].dims == (dim,)]
    if dated and (is_numbered(data, dim) or np.array_equal(stamps, np.arange(stamps.size))):
        raise ValueError(
            f"{where} only counts rows, while {dated[0]!r} holds their dates; use "
            f"`{name}.swap_dims({{{dim!r}: {dated[0]!r}}})`."
        )
    numbers = stamps.astype(np.float64)
    values = f"{name}[{dim!r}].values"
    forms = [
        (np.floor(numbers), "%Y%m", values),
        (numbers // 100, "%Y%m%d", values),
        (numbers // 10**4, "%Y%m%d%H", values),
    ]
    hundredths = numbers * 100
    # 1950.01 … 1950.12; decimal years would spread over the whole year.
    rounded = np.rint(hundredths)
    if (np.abs(hundredths - rounded) < 0.02).all() and np.unique(rounded % 100).size > 2:
        forms.append((rounded, "%Y%m", f"({values} * 100).round()"))
    for months, pattern, source in forms:
        year = months // 100
        month = months % 100
        if ((year >= 1000) & (year <= 3000) & (month >= 1) & (month <= 12)).all():
            raise ValueError(
                f"{where} holds dates written as numbers, such as {stamps[0]}; convert it with "
                f"`{name}.assign_coords({dim}=pd.to_datetime({source}.astype(int).astype(str), "
                f"format={pattern!r}))`."
            )

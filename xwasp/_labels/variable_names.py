"""What a variable is, by its units and names: rain, an amount that adds up, or an anomaly."""

import re

import xarray as xr

from xwasp._labels.attributes import SETTINGS, units_of
from xwasp._labels.measures import DEPTH, VOLUME, measure_of

# Each is one word of a variable's name, long name or standard name.
_RAIN = r"rain(fall)?|precip[a-z]*|prcp|ppt|pr|tp|t?prate|rr"
_ANOMALY = r"anom[a-z]*|ssta|signal|departures?|differences?|deficit|balance"
_INDEX = r"index|standardi[sz]ed|spe?i"
_STORE = r"height|elevation|depth|thickness|ssh|zos|snow|swe|sd|ice|soil|storage|tws"
# Whole names.
_LEVEL = r".*(flow|discharge|temp|level|stage|index).*|q|sst|tas|t2m|tm(in|ax)|s[ps]e?i\d*"

_INCH = 25.4  # Millimetres. Longer units are more often those of heights and speeds than of rain.


def is_rain(data: xr.DataArray) -> bool:
    """Whether data are in units of rain or, in metres or without units, are named as rain."""
    units = units_of(data)
    if units is None:
        return _is_named_as_rain(data) and not is_named_as_anomaly(data)
    measure = measure_of(units)
    if measure is None or measure.dimension != DEPTH:
        return False
    return measure.size <= _INCH or _is_named_as_rain(data)


def is_amount(data: xr.DataArray) -> bool:
    """Whether steps add up, as depths and volumes do, and rates, levels and temperatures do not."""
    units = units_of(data)
    if units is None and SETTINGS in data.attrs:
        # A derived series, such as an anomaly or a band, adds up only if it says so.
        return is_rain(data) or _has_word(data, "total")
    if units is None:
        return _is_named_as_rain(data) or not _is_named_as_level(data)
    measure = measure_of(units)
    if measure is None or measure.period is not None:
        return False
    if measure.dimension == DEPTH and measure.size == 1000:  # Metres.
        return _is_named_as_rain(data) or not _is_named_as_level(data)
    return measure.dimension == VOLUME or is_rain(data)


def is_named_as_anomaly(data: xr.DataArray) -> bool:
    """Whether a name says that these are differences, which may be negative."""
    return _has_word(data, _ANOMALY)


def is_named_as_range(data: xr.DataArray) -> bool:
    """Whether a name is that of a day's range of temperature."""
    return _has_word(data, "diurnal|dtr")


def is_named_as_index(data: xr.DataArray) -> bool:
    """Whether a name says that these are an index or a change, and no longer the amount itself."""
    return _has_word(data, f"{_INDEX}|change")


def is_named_as_store(data: xr.DataArray) -> bool:
    """Whether a name is that of a level or a store, which unlike rain may be deep, or only rise."""
    return not _is_named_as_rain(data) and (_is_named_as_level(data) or _has_word(data, _STORE))


def _is_named_as_level(data: xr.DataArray) -> bool:
    """Whether a name is that of a state, such as a flow, a stage or a temperature."""
    return any(re.fullmatch(_LEVEL, name) for name in _names(data))


def _is_named_as_rain(data: xr.DataArray) -> bool:
    # "pre" is CRU's name for rain, but among other words it is more often a prefix.
    is_named = _has_word(data, _RAIN) or data.name == "pre"
    return is_named and not _has_word(data, _INDEX)


def _has_word(data: xr.DataArray, pattern: str) -> bool:
    words = re.findall("[a-z]+", " ".join(_names(data)))
    return any(re.fullmatch(pattern, word) for word in words)


def _names(data: xr.DataArray) -> list[str]:
    # Arithmetic with a coordinate, such as the days of each month, leaves only GRIB's name.
    names = (data.name, *map(data.attrs.get, ("standard_name", "long_name", "GRIB_shortName")))
    return [str(name).lower() for name in names if name]

"""Read an input's title and units, and describe results in forms that zarr and NetCDF accept."""

import json
from collections.abc import Collection, Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xwasp._labels.axes import Data
from xwasp._labels.cf_decoding import bare_variables
from xwasp._labels.unit_spellings import read_spelling

SETTINGS = "xwasp_settings"
LOOK_AHEAD = "look_ahead"
STEP_TYPE = "GRIB_stepType"

_NO_UNITS = ("", "unknown", "none", "n/a", "?")
_ERA5_AMOUNTS = {"m": "m", "m of water equivalent": "m", "J m-2": "J m-2"}


def to_json(value: Any) -> str:
    """JSON text, with NumPy's numbers and arrays as plain ones."""

    def plain(item: Any) -> Any:
        numeric = isinstance(item, np.generic | np.ndarray) and item.dtype.kind in "biuf"
        return item.tolist() if numeric else str(item)

    return json.dumps(value, default=plain)


def title_of(data: xr.DataArray, fallback: str = "series") -> str:
    """What to call an input inside a result's long_name."""
    return str(data.attrs.get("long_name") or data.name or fallback)


def units_of(data: xr.DataArray) -> str | None:
    """The units that the values are in; None if they are not known.

    A result states these, and not the input's attribute, which may say "m" for metres a day.
    """
    units = str(data.attrs.get("units", "")).strip()
    if units.lower() in _NO_UNITS:
        return None
    if is_mean_of_daily_totals(data):
        spelling = read_spelling(units)
        if spelling.period is None and spelling.amount in _ERA5_AMOUNTS:
            return f"{_ERA5_AMOUNTS[spelling.amount]} day-1"
    return units


def is_mean_of_daily_totals(data: xr.DataArray | xr.Variable) -> bool:
    """Whether these are ERA5's monthly means of daily totals, which keep the totals' units."""
    return str(data.attrs.get(STEP_TYPE)) in ("avgad", "avgas")


def with_units_as_written(data: Data) -> Data:
    """The same data, without the attribute by which `units_of` knows ERA5's monthly means."""
    data = data.copy(deep=False)
    variables = data.variables.values() if isinstance(data, xr.Dataset) else [data.variable]
    for variable in filter(is_mean_of_daily_totals, variables):
        del variable.attrs[STEP_TYPE]
    return data


def stated(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes, less those that are not known, such as the units of an input without any."""
    return {key: value for key, value in attrs.items() if value is not None}


def describe(
    long_name: str, units: str | None, settings: Mapping[str, Any], look_ahead: str | None = None
) -> dict[str, Any]:
    """The attributes of a result. `look_ahead` says how it reads later values, if it does."""
    attrs = {"long_name": long_name, "units": units, SETTINGS: to_json(settings)}
    return stated(attrs | {LOOK_AHEAD: look_ahead or None})


def inherited(*sources: Data | None, names: Collection[str] | None = None) -> list[str]:
    """How each predictor that looks ahead does so; `names` are those used of a Dataset."""
    named: list[tuple[Hashable, xr.Variable]] = []
    for source in sources:
        if isinstance(source, xr.Dataset):
            variables = bare_variables(source).items()
            named += [(name, v) for name, v in variables if names is None or str(name) in names]
        elif source is not None:
            named.append((source.name, source.variable))
    return [
        f"in {'the input' if name is None else name}, {variable.attrs[LOOK_AHEAD]}"
        for name, variable in named
        if variable.attrs.get(LOOK_AHEAD)
    ]


def with_look_ahead(result: xr.DataArray, *reasons: str) -> xr.DataArray:
    """The result, with those reasons added that it does not give already."""
    earlier = str(result.attrs.get(LOOK_AHEAD, ""))
    added = [reason for reason in reasons if reason not in earlier]
    text = "; ".join(filter(None, [earlier, *added]))
    if not text:
        return result
    return result.assign_attrs({LOOK_AHEAD: text})

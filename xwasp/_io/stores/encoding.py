"""Datasets in a form that NetCDF and both zarr formats hold, and back."""

import json
import warnings
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xwasp._labels.attributes import to_json
from xwasp._labels.calendars import holds_dates
from xwasp._labels.cf_decoding import bounds_name

_STACKED = "xwasp_stacked"
# CF attributes that name other variables. With decode_coords="all" xarray moves them to `encoding`.
_REFERENCES = ("bounds", "climatology", "grid_mapping", "cell_measures", "formula_terms")


def to_portable(data: xr.Dataset) -> xr.Dataset:
    """Without stacked indexes, fixed-width strings or attributes that a format lacks.

    Of the encodings, what the data mean is kept, and how they were packed is dropped.
    """
    indexes = {dim: data.indexes.get(dim) for dim in data.dims}
    stacked = {dim: list(i.names) for dim, i in indexes.items() if isinstance(i, pd.MultiIndex)}
    source = data.reset_index(list(stacked))
    data = source.drop_encoding()
    for name, variable in list(data.variables.items()):
        if variable.chunks is None:
            variable.load()  # It may be a view of a file, even of the store that is replaced.
        if variable.dtype.kind in "UT" or _holds_strings(variable):
            data = _with_values(data, name, np.asarray(variable.values, object))
    for name, variable in data.variables.items():
        variable.attrs = _portable_attrs(variable)
        variable.encoding = _references(source.variables[name], data)
    for name in data.xindexes:
        _keep_time_units(data, name, source.variables[name].encoding)
    data.attrs = _plain_attrs(data.attrs)
    if stacked:
        data.attrs[_STACKED] = to_json(stacked)
    return data


def from_portable(data: xr.Dataset) -> xr.Dataset:
    """The inverse of `to_portable`, with the coordinates in memory."""
    data = data.copy()
    for name in list(data.coords):
        variable = data.variables[name]
        if variable.chunks is not None:
            variable.load(scheduler="synchronous")  # Not worth a cluster.
        if variable.dtype.kind == "T" or _holds_strings(variable):
            data = _with_values(data, name, np.array(variable.values.tolist(), str))
    stacked = json.loads(data.attrs.pop(_STACKED, "{}"))
    return data.set_index(stacked) if stacked else data


def _references(variable: xr.Variable, data: xr.Dataset) -> dict[str, str]:
    """The encodings that name other variables, if those are still there."""
    references = {}
    for key in _REFERENCES:
        text = variable.encoding.get(key)
        if not isinstance(text, str) or key in variable.attrs:
            continue
        names = [word for word in text.split() if not word.endswith(":")]  # As in "area: cell".
        if all(name in data.variables for name in names):
            references[key] = text
    return references


def _keep_time_units(data: xr.Dataset, name: Hashable, encoding: Mapping[Any, Any]) -> None:
    """Give a time axis and its bounds one set of units (CF 7.1): their own, if those are exact."""
    time = data.variables[name]
    if not (time.size and holds_dates(time)):
        return
    variables = [time]
    bounds = data.variables.get(bounds_name(time))
    if bounds is not None and bounds.dtype.kind == time.dtype.kind:
        variables.append(bounds.load(scheduler="synchronous"))
    stamps = np.concatenate([variable.values.ravel() for variable in variables])
    units = {key: encoding[key] for key in ("units", "calendar") if key in encoding}
    if "units" not in units or not _survive(stamps, units):
        if len(variables) == 1:
            return
        units = xr.coders.CFDatetimeCoder().encode(xr.Variable("stamp", stamps)).attrs
    for variable in variables:
        variable.encoding.update(units)


def _survive(stamps: Any, units: dict[str, Any]) -> bool:
    """Whether dates come back the same from these units, and without a warning."""
    coder = xr.coders.CFDatetimeCoder()
    try:
        with warnings.catch_warnings(action="error"):
            encoded = coder.encode(xr.Variable("stamp", stamps, encoding=dict(units)))
            return np.array_equal(coder.decode(encoded).values, stamps)
    except (ValueError, TypeError, OverflowError, Warning):
        return False


def _holds_strings(variable: xr.Variable) -> bool:
    if variable.dtype.kind != "O" or variable.chunks is not None:
        return False
    return all(isinstance(value, str) for value in variable.values.flat)


def _with_values(data: xr.Dataset, name: Hashable, values: Any) -> xr.Dataset:
    variable = xr.Variable(data[name].dims, values, data[name].attrs)
    if name in data.coords:
        return data.assign_coords({name: variable})
    return data.assign({name: variable})


def _portable_attrs(variable: xr.Variable) -> dict[str, Any]:
    attrs = _plain_attrs(variable.attrs)
    if variable.dtype.kind in "Mm":  # As from idxmax. Encoding sets the true units.
        attrs.pop("units", None)
    for key in attrs.keys() & {"flag_values", "flag_masks"}:  # CF 3.5: of the variable's type.
        flags = np.asarray(attrs[key])
        if flags.dtype.kind in "iu" and variable.dtype.kind in "iu":
            typed = flags.astype(variable.dtype)
            if np.array_equal(typed, flags):
                attrs[key] = typed
    return attrs


def _plain_attrs(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    return {str(name): _plain(value) for name, value in attrs.items() if value is not None}


def _plain(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        return int(value)
    if isinstance(value, str | int | float | np.number):
        return value
    if isinstance(value, list | tuple | np.ndarray):
        items = np.asarray(value, object).ravel() if isinstance(value, np.ndarray) else value
        are_numbers = all(type(v) in (int, float) or isinstance(v, np.number) for v in items)
        if are_numbers or all(isinstance(item, str) for item in items):
            return value
    return to_json(value)

"""Datasets in a form that NetCDF and both zarr formats hold, and back."""

import json
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xwasp._labels.attributes import to_json

_STACKED = "xwasp_stacked"


def to_portable(data: xr.Dataset) -> xr.Dataset:
    """Without encodings, stacked indexes, fixed-width strings or attributes that a format lacks."""
    indexes = {dim: data.indexes.get(dim) for dim in data.dims}
    stacked = {d: list(i.names) for d, i in indexes.items() if isinstance(i, pd.MultiIndex)}
    data = data.reset_index(list(stacked)).drop_encoding()
    for name, variable in list(data.variables.items()):
        if variable.dtype.kind in "UT" or _holds_strings(variable):
            data = _with_values(data, name, np.asarray(variable.values, object))
    for variable in data.variables.values():
        variable.attrs = _plain(variable.attrs)
        if variable.dtype.kind in "Mm":  # As from idxmax. Encoding sets the true units.
            variable.attrs.pop("units", None)
    data.attrs = _plain(data.attrs) | ({_STACKED: to_json(stacked)} if stacked else {})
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


def _holds_strings(variable: xr.Variable) -> bool:
    if variable.dtype.kind != "O" or variable.chunks is not None:
        return False
    return all(isinstance(value, str) for value in variable.values.flat)


def _with_values(data: xr.Dataset, name: Hashable, values: Any) -> xr.Dataset:
    variable = xr.Variable(data[name].dims, values, data[name].attrs)
    return (data.assign_coords if name in data.coords else data.assign)({name: variable})


def _plain(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        if isinstance(value, bool | np.bool_):
            return int(value)
        if isinstance(value, str | int | float | np.number):
            return value
        if isinstance(value, list | tuple | np.ndarray):
            items = np.asarray(value, object).ravel() if isinstance(value, np.ndarray) else value
            numbers = all(type(v) in (int, float) or isinstance(v, np.number) for v in items)
            if numbers or all(isinstance(item, str) for item in items):
                return value
        return to_json(value)

    return {str(name): plain(value) for name, value in attrs.items() if value is not None}

"""An issue's products on a grid, as a NetCDF file that follows the CF conventions."""

import re
import tempfile
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import xwasp
from xwasp._io.stores.encoding import to_portable
from xwasp._labels.axes import GEOGRAPHIC, find_geographic
from xwasp._labels.calendars import join_dates, month_starts
from xwasp._labels.cf_decoding import bounds_name

_SIDES = "bounds"
_DEGREES = {"latitude": "degrees_north", "longitude": "degrees_east"}
_AXES = {"latitude": "Y", "longitude": "X"}
# They describe the input's values or its storage, and need not hold for the output.
_STALE = ("bounds", "actual_range", "coordinates", "_FillValue", "missing_value")


def as_netcdf(
    products: xr.Dataset, source: xr.Dataset, response: str, *, issue: int, window: int
) -> bytes:
    """The file of products by lead and cell. `source` is the input, which describes the grid."""
    data = to_portable(products.drop_vars(["issued", "time"]))
    for name in list(data.coords):
        data = data.assign_coords({name: _as_coordinate(data, name)})
    data = _in_cf_order(_with_cell_bounds(data, source))
    data = _with_grid_mapping(data, source, response, list(products.data_vars))
    data = _with_times(data, products["issued"].values.reshape(1), issue, window)
    data.attrs = {
        "Conventions": "CF-1.8",
        **products.attrs,
        "source": f"xwasp {xwasp.__version__}",
        "history": "Written by the xwasp command",
    }

    for name, variable in data.variables.items():
        if name in products.data_vars:
            variable.encoding |= {"zlib": True, "complevel": 1}
        else:
            variable.encoding["_FillValue"] = None
            if name not in data.coords:  # Bounds and the grid mapping lie at no time or place.
                variable.encoding["coordinates"] = None
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "outlook.nc")
        data.to_netcdf(file, engine="netcdf4")
        return file.read_bytes()


def _as_coordinate(data: xr.Dataset, name: Hashable) -> xr.Variable:
    """A coordinate in a type that CF 1.8 has, and with the attributes that it asks for."""
    variable = data.variables[name]
    values = variable.values
    if values.dtype.kind == "b":
        values = values.astype(np.int8)
    elif values.dtype.kind == "u" or values.dtype == np.int64:
        fits = np.array_equal(values, values.astype(np.int32))
        values = values.astype(np.int32 if fits else np.float64)
    attrs = {key: value for key, value in variable.attrs.items() if key not in _STALE}
    for role in GEOGRAPHIC:
        if name == find_geographic(data, role):
            attrs |= {"standard_name": role, "units": _DEGREES[role]}
            if name in data.dims:
                attrs["axis"] = _AXES[role]
    attrs.setdefault("long_name", attrs.get("standard_name", str(name)))
    return xr.Variable(variable.dims, values, attrs)


def _with_times(data: xr.Dataset, like: Any, issue: int, window: int) -> xr.Dataset:
    """Lay the leads along the target's last month, with the whole window as its bounds."""
    if like.dtype.kind in "iufM":
        like = np.array([], "M8[s]")

    def first_days(months: Any) -> Any:
        return join_dates(month_starts(np.atleast_1d(months).astype(np.int64)), like=like)

    leads = data["lead"].values
    last = issue + leads
    bounds = np.stack([first_days(last - window + 1), first_days(last + 1)], axis=1)
    time_attrs = {
        "standard_name": "time",
        "long_name": "last month of the target",
        "axis": "T",
        "bounds": "time_bounds",
    }
    issued_attrs = {
        "standard_name": "forecast_reference_time",
        "long_name": "issue month: the last one observed",
    }
    lead_attrs = {"long_name": "months from the issue month to the target's last", "units": "1"}
    data = data.drop_vars("lead").rename_dims(lead="time")
    data = data.assign_coords(
        time=("time", first_days(last), time_attrs),
        lead=("time", leads, lead_attrs),
        issued=xr.Variable("one", first_days(issue), issued_attrs)[0],
    )
    data["time_bounds"] = (("time", _SIDES), bounds)
    encoding = {
        "units": f"days since {issue // 12:04d}-01-01",
        "calendar": getattr(bounds[0, 0], "calendar", "proleptic_gregorian"),
        "dtype": np.float64,
    }
    for name in ("time", "time_bounds", "issued"):
        data.variables[name].encoding = dict(encoding)
    data.variables["season"].encoding = {"dtype": "S1", "char_dim_name": "characters"}
    return data


def _with_cell_bounds(data: xr.Dataset, source: xr.Dataset) -> xr.Dataset:
    """The input's own bounds or, on an axis without any, the points halfway between cells."""
    for name in [name for name in data.coords if "lead" not in data[name].dims]:
        bounds = _given_bounds(data[name], source)
        is_axis = name in data.dims and data[name].dtype.kind in "if" and data[name].size > 1
        if bounds is None and is_axis:
            bounds = _halfway_bounds(data[name])
        if bounds is None:
            continue
        corners = _SIDES if bounds.shape[-1] == 2 else "corners"
        data[f"{name}_bounds"] = ((*data[name].dims, corners), bounds)
        data.variables[name].attrs["bounds"] = f"{name}_bounds"
    return data


def _in_cf_order(data: xr.Dataset) -> xr.Dataset:
    """Latitude and longitude last, and every axis in order, even across Greenwich."""
    axes = [name for role in GEOGRAPHIC if (name := find_geographic(data, role)) in data.dims]
    for name in axes:
        index = data.indexes[name]
        if not (index.is_monotonic_increasing or index.is_monotonic_decreasing):
            data = data.sortby(name)
    return data.transpose(..., *axes, _SIDES, "corners", missing_dims="ignore")


def _given_bounds(coordinate: xr.DataArray, source: xr.Dataset) -> Any:
    given = source.variables.get(coordinate.name)
    if given is None or set(given.dims) != set(coordinate.dims) or not given.ndim:
        return None
    bounds = source.variables.get(bounds_name(given))
    if bounds is None or not set(bounds.dims) > set(given.dims):
        return None
    # Files that were joined along time may have given the bounds that dim.
    *repeats, _ = [dim for dim in bounds.dims if dim not in given.dims]
    bounds = bounds.isel(dict.fromkeys(repeats, 0)).transpose(*coordinate.dims, ...)
    centres = given.transpose(*coordinate.dims).values
    if np.array_equal(centres, coordinate.values):
        return bounds.values
    if given.ndim == 1 and np.array_equal(centres[::-1], coordinate.values):
        return bounds.values[::-1, ::-1]
    return None


def _halfway_bounds(axis: xr.DataArray) -> Any:
    centres = axis.values.astype(np.float64)
    if axis.attrs.get("standard_name") == "longitude":
        centres = np.unwrap(centres, period=360)
    steps = np.diff(centres)
    if not ((steps > 0).all() or (steps < 0).all()):
        return None
    padded = np.pad(centres, 1, "reflect", reflect_type="odd")
    edges = (padded[:-1] + padded[1:]) / 2
    if axis.attrs.get("standard_name") == "latitude":
        edges = edges.clip(-90, 90)
    turns = np.round(axis.values - centres)  # What unwrapping took away.
    return np.stack([edges[:-1], edges[1:]], axis=1) + turns[:, None]


def _with_grid_mapping(
    data: xr.Dataset, source: xr.Dataset, response: str, names: list[Hashable]
) -> xr.Dataset:
    """The input's map projection or, on plain latitudes and longitudes, none."""
    variable = source.variables[response]
    reference = str(variable.attrs.get("grid_mapping", variable.encoding.get("grid_mapping", "")))
    # CF also allows "crs: x y", and several of those.
    named = re.findall(r"(\S+):", reference) or reference.split()
    if not (named and set(named) <= set(source.variables)):
        named = [str(n) for n, v in source.variables.items() if "grid_mapping_name" in v.attrs][:1]
        reference = "".join(named)
    mappings = {name: dict(source.variables[name].attrs) for name in named}
    if not mappings and all(find_geographic(data, role) for role in GEOGRAPHIC):
        reference = "crs"
        mappings = {reference: {"grid_mapping_name": "latitude_longitude"}}
    for name, attrs in mappings.items():
        data = data.drop_vars(name, errors="ignore").assign({name: ((), np.int32(0), attrs)})
    for product in names if mappings else ():
        data.variables[product].attrs["grid_mapping"] = reference
    return data

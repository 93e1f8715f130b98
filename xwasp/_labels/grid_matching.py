"""Decide whether two sets of cells are the same, and in which order the second holds them."""

import re

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from xwasp._labels.axes import GEOGRAPHIC, Data, Labelled, find_geographic
from xwasp._typing import Array

SAME_PLACE = 1e-3  # Degrees.
_IDENTIFIER = re.compile(r"(.*_)?(station|site|gauge)?_?(ids?|number|no|code)|station|site|gauge")


def apart(a: Array, b: Array, circular: bool) -> Array:
    """The distance between labels; `circular` ones are degrees round a circle."""
    difference = np.asarray(a, np.float64) - b
    return np.abs((difference + 180) % 360 - 180 if circular else difference)


def _as_text(index: pd.Index) -> pd.Index:
    if index.inferred_type == "bytes":
        index = index.str.decode("utf-8", "replace")
    if index.inferred_type == "string":
        index = index.str.rstrip()  # NetCDF's character arrays pad names to one length.
    return index


def order_of_labels(ours: pd.Index, theirs: pd.Index, circular: bool = False) -> Array | None:
    """Where each of our labels stands among as many of theirs, or None if the sets differ."""
    numeric = all(index.dtype.kind in "iuf" for index in (ours, theirs))
    if not numeric or not (circular or "f" in (ours.dtype.kind, theirs.dtype.kind)):
        ours = _as_text(ours)
        theirs = _as_text(theirs)
        if not (ours.is_unique and theirs.is_unique):
            return None
        order = theirs.get_indexer(ours)
        return order if (order >= 0).all() else None
    a, b = (np.asarray(index, np.float64) for index in (ours, theirs))
    # A few float32 roundings, but never so much that a neighbour would do.
    tolerance = 3e-7 * (360 if circular else max(np.abs(a).max(), np.abs(b).max()))
    tolerance = min(tolerance, 0.25 * np.diff(np.unique(a)).min(initial=np.inf))
    if circular:
        a = (a + tolerance) % 360
        b = (b + tolerance) % 360
    order = np.empty(a.size, np.int64)
    order[np.argsort(a, kind="stable")] = np.argsort(b, kind="stable")
    return order if (apart(a, b[order], circular) <= tolerance).all() else None


def _in_memory_along(data: Data, name: str | None, dim: str) -> bool:
    return name in data.coords and data[name].dims == (dim,) and not data[name].chunks


def _labels_along(data: Data, dim: str) -> list[str]:
    return [n for n in sorted(map(str, data.coords)) if n != dim and _in_memory_along(data, n, dim)]


def naming_coordinates(data: Data, dim: str) -> list[str]:
    """The coordinates that name or number each cell without being the dim's index."""
    return [
        name
        for name in _labels_along(data, dim)
        if data[name].attrs.get("cf_role") == "timeseries_id"
        or data[name].dtype.kind in "OSUT"
        or _IDENTIFIER.fullmatch(name.lower())
        if pd.Index(data[name].values).is_unique
    ]


def shared_names(ours: Data, theirs: Data, dim: str) -> tuple[pd.Index, pd.Index] | None:
    """Both inputs' values of one of the `naming_coordinates`."""
    for name in naming_coordinates(ours, dim):
        if _in_memory_along(theirs, name, dim):
            return pd.Index(ours[name].values), pd.Index(theirs[name].values)
    return None


def order_of_coordinates(ours: Data, theirs: Data, dim: str) -> Array | None:
    """The same as `order_of_labels`, by all the other coordinates that both have along `dim`."""
    names = [name for name in _labels_along(ours, dim) if _in_memory_along(theirs, name, dim)]
    if not names:
        return None
    a, b = (pd.MultiIndex.from_arrays([data[n].values for n in names]) for data in (ours, theirs))
    return order_of_labels(a, b)


def _on_sphere(data: Data, dim: str) -> Array | None:
    names = [find_geographic(data, role) for role in GEOGRAPHIC]
    if not all(_in_memory_along(data, name, dim) for name in names):
        return None
    lat, lon = (np.deg2rad(data[name].values.astype(np.float64)) for name in names)
    points = np.column_stack([np.cos(lon), np.sin(lon), lat])
    return points if np.isfinite(points).all() else None


def order_of_places(ours: Data, theirs: Data, dim: str) -> Array | None:
    """The same as `order_of_labels`, for a list of points with a latitude and a longitude."""
    a = _on_sphere(ours, dim)
    b = _on_sphere(theirs, dim)
    if a is None or b is None:
        return None
    distance, order = map(np.asarray, KDTree(b).query(a))
    alike = distance.max() < np.deg2rad(SAME_PLACE) and np.unique(order).size == order.size
    return order if alike else None


def _require_same_places(ours: Array, theirs: Array, message: str) -> Array:
    distance = apart(ours, theirs, circular=True)
    if (distance > SAME_PLACE).any():
        raise ValueError(message.replace("DISTANCE", f"{np.nanmax(distance):.3g}°"))
    return np.array(True)


def _after(values: Array, _check: Array) -> Array:
    return values


def with_same_places(
    data: Labelled, ours: xr.Variable, theirs: xr.Variable, message: str
) -> Labelled:
    """`data`, if two coordinates agree. Lazy ones are compared when `data` is computed."""
    theirs = theirs.transpose(*ours.dims)
    if not (ours.chunks or theirs.chunks):
        _require_same_places(ours.values, theirs.values, message)
        return data
    import dask.array  # Slow to import, and in-memory work never needs it.

    a, b = (variable.to_base_variable().chunk(-1).data for variable in (ours, theirs))
    if a.name == b.name:
        return data
    meta = np.empty((), bool)
    check = dask.array.map_blocks(
        _require_same_places, a, b, message, drop_axis=range(a.ndim), meta=meta
    )

    def checked(array: xr.DataArray) -> xr.DataArray:
        values = dask.array.asarray(array.data)
        return array.copy(
            deep=False,
            data=values.map_blocks(_after, check, meta=np.empty((0,) * values.ndim, values.dtype)),
        )

    if isinstance(data, xr.DataArray):
        return checked(data)
    on_grid = [name for name, array in data.data_vars.items() if set(ours.dims) <= set(array.dims)]
    return data.assign({name: checked(data[name]).variable for name in on_grid})

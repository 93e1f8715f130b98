"""The relative areas of cells."""

from collections.abc import Collection, Hashable

import numpy as np
import xarray as xr

from xwasp._checks import listed
from xwasp._labels.axes import Data, find_geographic
from xwasp._labels.cells import Cells
from xwasp._typing import Array

_AREA_NAMES = ("tarea", "area", "cell_area", "areacello", "areacella")


def find_areas(data: Data) -> xr.DataArray | None:
    """The cell areas that the data carry, if any."""
    variables = data.variables if isinstance(data, xr.Dataset) else data.coords.variables
    for name, variable in variables.items():
        named = str(name).lower() in _AREA_NAMES and variable.dtype.kind in "iuf"
        if named or variable.attrs.get("standard_name") == "cell_area":
            return data[name]
    return None


def grid_part(data: Data, grid: Collection[Hashable]) -> Data:
    """Only what runs along the grid, so that the areas of other cells are not taken for its own."""
    variables = data.variables if isinstance(data, xr.Dataset) else data.coords.variables
    return data.drop_vars([n for n, v in variables.items() if set(v.dims).isdisjoint(grid)])


def area_weights(data: Data, dims: Collection[Hashable]) -> xr.DataArray:
    """Weights for a mean over `dims`: given cell areas, else the cosine of latitude, else one.

    Stations have a latitude but no area, so they count equally.
    """
    data = grid_part(data, dims)
    weights = find_areas(data)
    latitude = find_geographic(data, "latitude")
    if weights is None and latitude is not None:
        stacked = latitude in data.xindexes
        if stacked or data[latitude].ndim > 1:
            weights = np.cos(np.deg2rad(data[latitude].astype(np.float64))).clip(min=0)  # type: ignore[assignment]
    if weights is None or not set(weights.dims) & set(dims):
        return xr.DataArray(1.0)
    return xr.DataArray(weights.variable.to_base_variable().fillna(0))


def cell_areas(data: Data, latitude: xr.Variable, areas: xr.DataArray | None) -> xr.Variable:
    """Relative areas of a whole grid, whose every cell has its `latitude`.

    These are `areas`, else the data's own, else what the coordinates imply.
    """
    grid = latitude.dims
    if areas is None:
        areas = find_areas(data)
    elif not isinstance(areas, xr.DataArray):
        raise TypeError(f"areas is a {type(areas).__name__}; pass a DataArray on x's grid.")
    else:
        cells = Cells.of(data, [dim for dim in data.dims if dim not in grid])
        areas = cells.join(areas, [], "areas", "x")[1]
    if areas is not None:
        if not set(areas.dims) <= set(data.dims):
            raise ValueError(f"areas has the dims {listed(areas.dims)}; use only {listed(grid)}.")
        return areas.variable.to_base_variable().astype(np.float64).fillna(0)
    if len(grid) == 1 and area_weights(data, grid).ndim == 0:
        return latitude.copy(data=np.ones(latitude.shape))
    weights = latitude.copy(data=np.cos(np.deg2rad(latitude.values)).clip(min=0)).fillna(0)
    for role in ("latitude", "longitude"):
        name = find_geographic(data, role)
        if name in grid and data.sizes[name] > 1:
            weights = weights * xr.Variable(name, _sides(data[name].values))
    return weights


def _sides(centres: Array) -> Array:
    """The width in degrees of each cell of an axis, in any order and across any seam."""
    order = np.argsort(centres)
    ranked = centres[order].astype(np.float64)
    after = np.diff(ranked, append=ranked[0] + 360)
    before = np.roll(after, 1)
    near = np.minimum(before, after)
    far = np.maximum(before, after)
    sides = np.empty(centres.size)
    # A much longer gap is the grid's edge, or a part that was cut out.
    sides[order] = np.where(far > 2.5 * near, near, (near + far) / 2)
    return sides

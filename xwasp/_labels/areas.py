"""The relative areas of cells."""

from collections.abc import Collection, Hashable
from functools import partial
from typing import Any

import dask.array
import numpy as np
import pandas as pd
import xarray as xr

from xwasp._checks import listed
from xwasp._labels.axes import GEOGRAPHIC, Data, find_axes, find_geographic
from xwasp._labels.cells import Cells
from xwasp._labels.curvilinear import LONGEST_STEP, curvilinear_areas
from xwasp._labels.projections import MapGrid, is_grid_mapping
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
    """Only what describes the grid, so that the areas of other cells are not taken for its own."""
    variables = data.variables if isinstance(data, xr.Dataset) else data.coords.variables
    elsewhere = [
        name
        for name, variable in variables.items()
        if set(variable.dims).isdisjoint(grid) and not is_grid_mapping(variable)
    ]
    return data.drop_vars(elsewhere)


def area_weights(
    data: Data, dims: Collection[Hashable], same_grid: Data | None = None
) -> xr.DataArray:
    """Weights for a mean over `dims`: given cell areas, else what the grid implies, else one.

    Stations have a latitude but no area, so they count equally. `same_grid` is another input on
    these cells, which may say what kind of grid it is where `data` does not.
    """
    given = find_areas(grid_part(data, dims))
    weights = _implied_areas(data, dims) if given is None else given.variable
    if weights is None and same_grid is not None:
        weights = _implied_areas(same_grid, dims)
    if weights is None or not set(weights.dims) & set(dims):
        return xr.DataArray(1.0)
    return xr.DataArray(weights.to_base_variable().fillna(0))


def _implied_areas(data: Data, dims: Collection[Hashable]) -> xr.Variable | None:
    """Relative areas from the best labels that the grid has; None if its cells count equally."""
    grid = MapGrid.of(data)
    if grid and set(grid.sizes).isdisjoint(dims):
        grid = None
    data = grid_part(data, dims)
    latitude = find_geographic(data, "latitude")
    longitude = find_geographic(data, "longitude")
    if grid and grid.kind == "rotated":
        return _map_areas(grid)
    if latitude in data.xindexes:
        return _cosine(data[latitude].variable)
    if latitude and longitude and (areas := _from_centres(data, latitude, longitude)) is not None:
        return areas
    if grid:
        return _map_areas(grid)
    if latitude and data[latitude].ndim > 1:
        return _cosine(data[latitude].variable)
    return None


def _cosine(latitude: xr.Variable) -> xr.Variable:
    radians = np.deg2rad(latitude.to_base_variable().astype(np.float64).data)
    return xr.Variable(latitude.dims, np.cos(radians).clip(min=0))


def _map_areas(grid: MapGrid) -> xr.Variable | None:
    areas = grid.area_scale()
    if areas is None or grid.kind == "geographic":  # Which is weighted as any regular grid is.
        return areas
    for axis in (grid.y, grid.x):
        centres, where = np.unique(axis.values, return_inverse=True)
        if centres.size > 2:
            sides = _sides(centres, circle=np.inf if grid.kind == "projected" else 360)
            areas = areas * xr.Variable(axis.dims, sides[where] / sides.max())
    return areas


def _from_centres(data: Data, latitude: str, longitude: str) -> xr.Variable | None:
    """The areas of a curvilinear grid, stacked or not; None if this is not one.

    They are as lazy as the positions.
    """
    # Some files repeat the positions at each time.
    first_time = dict.fromkeys(find_axes(data).values(), 0)
    north = data[latitude].variable.isel(first_time, missing_dims="ignore")
    east = data[longitude].variable.isel(first_time, missing_dims="ignore")
    if set(north.dims) != set(east.dims):
        return None
    index = data.indexes.get(north.dims[0]) if north.ndim == 1 else None
    if isinstance(index, pd.MultiIndex) and index.nlevels == 2:
        dims = north.dims
        rows, columns = (_ranks(index.get_level_values(level)) for level in range(2))
    else:
        sides = sorted(north.dims, key=north.sizes.__getitem__)[-2:]  # A cubed sphere has tiles.
        if len(sides) < 2 or north.sizes[sides[0]] < 2:
            return None
        dims = north.transpose(..., *sides).dims
        rows, columns = np.ix_(*(_order_along(data, dim) for dim in sides))

    measure = partial(_in_grid_order, rows=rows, columns=columns)
    positions = [north.transpose(*dims), east.transpose(*dims)]
    if north.chunks is None and east.chunks is None:
        return xr.Variable(dims, measure(*(degrees.values for degrees in positions)))
    whole = (degrees.chunk(-1).data for degrees in positions)
    meta = np.empty((0,) * len(dims))
    return xr.Variable(dims, dask.array.map_blocks(measure, *whole, meta=meta))


def _ranks(labels: Any) -> Array:
    """Each label's row or column, were the grid in order."""
    return np.unique(np.asarray(labels), return_inverse=True)[1]


def _order_along(data: Data, dim: Hashable) -> Array:
    """The same for a side of the grid, which stays as it is unless distinct numbers label it."""
    labels = data[dim].to_index()
    if labels.dtype.kind in "iuf" and labels.is_unique:
        return _ranks(labels)
    return np.arange(labels.size)


def _in_grid_order(latitude: Array, longitude: Array, rows: Array, columns: Array) -> Array:
    """`curvilinear_areas` of cells that lie at these rows and columns of their grid."""
    others = latitude.shape[: latitude.ndim - rows.ndim]
    grid = np.full((2, *others, rows.max() + 1, columns.max() + 1), np.nan)
    grid[..., rows, columns] = [latitude, longitude]
    return curvilinear_areas(*grid)[..., rows, columns]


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
    # A regular grid's own axes, or a raster's y and x.
    has_positions = find_geographic(data, "latitude") is not None
    axes = [find_geographic(data, role) for role in GEOGRAPHIC] if has_positions else grid
    if not set(axes) & set(grid) or (len(grid) == 1 and grid[0] != axes[0]):
        weights = area_weights(data, grid).variable.compute(scheduler="synchronous")
        return weights.set_dims(latitude.sizes)
    weights = _cosine(latitude).fillna(0)
    for name in axes:
        if name in grid and data.sizes[name] > 1:
            weights = weights * xr.Variable([name], _sides(data[name].values))
    return weights


def _sides(centres: Array, circle: float = 360) -> Array:
    """The width of each cell of an axis, in any order and across any seam."""
    order = np.argsort(centres)
    ranked = centres[order].astype(np.float64)
    after = np.diff(ranked, append=ranked[0] + circle)
    before = np.roll(after, 1)
    near = np.minimum(before, after)
    far = np.maximum(before, after)
    sides = np.empty(centres.size)
    sides[order] = np.where(far > LONGEST_STEP * near, near, (near + far) / 2)
    return sides

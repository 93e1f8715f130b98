"""Bring a forecast onto the cells of the observations."""

import json
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, get_args

import numpy as np
import xarray as xr

from xwasp._checks import check_choice, check_number, listed
from xwasp._climate.regrid.weights import Method, Weights
from xwasp._engine.map_cells import Input, Output, float_type, map_cells
from xwasp._labels.areas import find_areas
from xwasp._labels.attributes import SETTINGS, to_json
from xwasp._labels.axes import GEOGRAPHIC, Data, Labelled, find_geographic
from xwasp._labels.cells import Cells
from xwasp._labels.cf_decoding import bounds_name, unpacked
from xwasp._labels.inputs import check_numeric
from xwasp._labels.places import SPACINGS, Places, grid_mappings, with_positions
from xwasp._typing import Array
from xwasp._warnings import warn

_GRID_MAPPING = "grid_mapping"
# The attributes of a variable that name parts of its grid.
_OF_THE_GRID = (_GRID_MAPPING, "cell_measures", "coordinates")


def onto(
    x: Labelled, y: Data, method: Method = "bilinear", *, max_distance: float | None = None
) -> Labelled:
    """Bring a field, such as a coarse forecast, onto the cells of y, coasts and edges included.

    Each cell gets ``Σ wᵢ xᵢ / Σ wᵢ`` over those of its neighbours that are not missing in that
    map. A cell that has none gets the nearest value within `max_distance`, and is otherwise NaN.

    Either input may be a regular, curvilinear, rotated or projected grid, in any order and either
    convention of longitude, or a list of points such as stations.

    Parameters
    ----------
    y : DataArray or Dataset
        The observations, or anything else on the cells wanted, such as ``fit.params``. The result
        has values in all of its cells, also where y is missing.
    method : {"bilinear", "nearest", "mean"}
        The neighbours and their weights. ``"bilinear"`` takes the four points around the cell's
        centre or, just outside the grid, the two on its edge. ``"nearest"`` takes the nearest
        value. ``"mean"``, for an x that is finer than y's grid, weighs by the area that each of
        x's cells has in y's; unless both grids are regular, each counts where its centre is.
    max_distance : float, optional
        How many kilometres a value may be carried beyond x's edge or coast, or to any cell by
        ``"nearest"``. By default twice the longer side of x's cell there.

    Returns
    -------
    DataArray or Dataset
        x with y's cell dims, coordinates and grid mapping in place of its own; lazy if x is.
        Flags and booleans take the nearest value. A Dataset keeps its variables that are not on
        the grid, and loses the grid's bounds and areas.

    Warns
    -----
    UserWarning
        If cells that y observes are left without a value. Lazy values are not read, so then it
        counts the cells that are too far outside x's grid, whether or not they are observed.

    See Also
    --------
    regional_means : Means over the regions of a mask.

    Notes
    -----
    A projected grid without latitudes and longitudes needs the ``projections`` extra. A remote
    field, such as sea surface temperature, needs no regridding: pass it to `Outlook`.

    Examples
    --------
    >>> import numpy as np, xarray as xr, xwasp
    >>> coarse = xr.DataArray([[0, 4], [8, np.nan]], {"lat": [40, 41], "lon": [359, 0]})
    >>> gauges = xr.Dataset(
    ...     coords={"lat": ("station", [40, 40.5, 41.2]), "lon": ("station", [-0.75, -0.5, -1.3])}
    ... )
    >>> coarse.wasp.onto(gauges).values
    array([1., 4., 8.])
    """
    check_choice("method", method, get_args(Method))
    if max_distance is not None:
        check_number("max_distance", max_distance, 0)
    if not isinstance(y, xr.DataArray | xr.Dataset):
        raise TypeError(f"y is a {type(y).__name__}; pass a DataArray or a Dataset.")
    data = with_positions(unpacked(x))
    source = Places.read(data, "x")
    target: _Target = _Target.read(with_positions(y))
    if clash := set(target.places.dims) & (set(data.dims) - set(source.dims)):
        raise ValueError(
            f"x has the dim {min(clash)!r} beside its grid, but y's cells run along it; rename it."
        )
    weights_of = cache(partial(Weights.between, source, target.places, max_distance=max_distance))
    reaches = weights_of(method).reaches
    limit = f"{SPACINGS} grid spacings" if max_distance is None else f"{max_distance:g} km"
    if not reaches.any():
        raise ValueError(
            f"None of y's cells ({target.places}) is within {limit} of x ({source}). Check the "
            "coordinates of both, or raise max_distance=. To forecast from a remote field, pass "
            "it as it is to xwasp.Outlook()."
        )

    def moved(array: xr.DataArray) -> xr.DataArray:
        is_flag = array.dtype.kind == "b" or {"flag_values", "flag_masks"} & set(array.attrs)
        used = "nearest" if is_flag else method
        array = _regridded(array, source, target, weights_of(used))
        settings = {"method": used, "max_distance": max_distance}
        array.attrs[SETTINGS] = to_json(_settings_of(array) | {"onto": settings})
        return array

    old_labels = _grid_labels(data, source)
    result: Any
    if isinstance(data, xr.DataArray):
        check_numeric(data, "x")
        result = moved(data.drop_vars(old_labels))
        arrays = [result]
    else:
        fields: list[Hashable] = _fields(data, source)
        rest = data.drop_vars(old_labels).drop_dims(source.dims, errors="ignore")
        arrays = [moved(data[name].drop_vars(old_labels, errors="ignore")) for name in fields]
        result = rest.drop_vars([*fields, *target.frame.variables], errors="ignore")
        result = target.with_bounds(result.assign(dict(zip(fields, arrays, strict=True))))
    _report_lost(target, reaches & _ever_filled(arrays, target), limit)
    return result  # type: ignore[no-any-return]


@dataclass(frozen=True, eq=False)
class _Target:
    """y's cells, and the labels that a result takes from it."""

    y: Data
    places: Places
    frame: xr.Dataset  # Coordinates only.

    @classmethod
    def read(cls, y: Data) -> "_Target":
        places = Places.read(y, "y")
        labels = y.set_coords(grid_mappings(y)) if isinstance(y, xr.Dataset) else y
        frame = labels.coords.to_dataset()
        frame = frame.drop_vars(set(frame.variables) - set(_grid_labels(labels, places)))
        for name in grid_mappings(frame):
            # Only its attributes count, and `open_mfdataset` may have given it a time dim.
            frame = frame.assign_coords({name: xr.Variable((), np.int32(0), frame[name].attrs)})
        frame = Cells.of(frame, set(frame.dims) - set(places.dims)).frame.copy().drop_encoding()
        for coordinate in frame.variables.values():
            coordinate.attrs.pop("bounds", None)
        return cls(y, places, frame)

    @property
    def arrays(self) -> list[xr.DataArray]:
        """y's numeric variables on its cells."""
        arrays = [self.y] if isinstance(self.y, xr.DataArray) else self.y.data_vars.values()
        dims = set(self.places.dims)
        return [a for a in arrays if dims <= set(a.dims) and a.dtype.kind in "biuf"]

    def mark_grid_mapping(self, array: xr.DataArray) -> None:
        """Name the grid mapping where y does, since xarray writes no variable that has both."""
        for observed in self.arrays:
            if _GRID_MAPPING in observed.encoding:
                array.encoding[_GRID_MAPPING] = observed.encoding[_GRID_MAPPING]
                return
            if _GRID_MAPPING in observed.attrs:
                array.attrs[_GRID_MAPPING] = observed.attrs[_GRID_MAPPING]
                return
        if names := grid_mappings(self.frame):
            array.attrs[_GRID_MAPPING] = names[0]

    def with_bounds(self, result: xr.Dataset) -> xr.Dataset:
        """The result with the bounds of y's cells, if y holds them."""
        if isinstance(self.y, xr.DataArray):
            return result
        for name in self.frame.variables:
            bounds = bounds_name(self.y.variables[name])
            if bounds in self.y.variables:
                result = result.assign({bounds: self.y.variables[bounds]})
                result.variables[name].attrs["bounds"] = bounds
        return result


def _grid_labels(data: Data, places: Places) -> list[Hashable]:
    """The coordinates along the cells, the position of a single one, and the grid mapping."""
    positions = [find_geographic(data, role) for role in GEOGRAPHIC]
    along = [
        name
        for name, coordinate in data.coords.items()
        if set(coordinate.dims) & set(places.dims) or name in positions
    ]
    return [*along, *grid_mappings(data)]


def _fields(data: xr.Dataset, source: Places) -> list[Hashable]:
    """The variables to move. Those that only describe the old grid go with it."""
    describing = {bounds_name(variable) for variable in data.variables.values()}
    describing |= set(grid_mappings(data))
    if (areas := find_areas(data)) is not None:
        describing.add(str(areas.name))
    fields = []
    left_out = []
    for name, array in data.data_vars.items():
        if name in describing or str(name).endswith(("_bnds", "_bounds")):
            continue
        if set(source.dims) <= set(array.dims) and array.dtype.kind in "biuf":
            check_numeric(array, f"x's variable {name!r}")
            fields.append(name)
        elif set(source.dims) & set(array.dims):
            left_out.append(name)
    if not fields:
        raise ValueError(
            f"x has no numeric variable on its grid ({listed(source.dims)}); it has "
            f"{listed(data.data_vars)}."
        )
    if left_out:
        warn(f"x's {listed(left_out)} are not numbers on its whole grid, so they are left out.")
    return fields


def _regridded(
    array: xr.DataArray, source: Places, target: _Target, weights: Weights
) -> xr.DataArray:
    """One variable, less the labels of its grid, on the target's cells."""
    dims = target.places.dims
    attrs = {key: value for key, value in array.attrs.items() if key not in _OF_THE_GRID}
    # The engine runs over everything but the grid: each of its cells is one map.
    result = map_cells(
        weights,
        {"x": Input(array, source.dims)},
        {"result": Output(dict(zip(dims, weights.shape, strict=True)), attrs, float_type(array))},
        Cells.of(array, source.dims),
        label="onto",
    )["result"]
    result = result.drop_vars(target.frame.variables, errors="ignore")
    result = result.assign_coords(target.frame.coords).rename(array.name)

    # The new dims stand where the grid began, in y's order.
    others = [dim for dim in array.dims if dim not in source.dims]
    first = min((array.dims.index(dim) for dim in source.dims), default=len(others))
    in_order = [dim for dim in next(iter(target.arrays), target.y).dims if dim in dims]
    result = result.transpose(*others[:first], *in_order, *others[first:])
    for name in set(array.coords) & set(result.coords) - set(target.frame.coords):
        result[name].encoding = dict(array[name].encoding)  # Such as the calendar and the bounds.
    target.mark_grid_mapping(result)
    return result


def _settings_of(array: xr.DataArray) -> dict[str, Any]:
    """The settings of the operation that made an array, which later ones may read."""
    return dict(json.loads(array.attrs.get(SETTINGS, "{}")))


def _ever_filled(arrays: list[xr.DataArray], target: _Target) -> Array:
    """Which cells have a value in any map; all of them unless both inputs are in memory."""
    if any(array.chunks for array in (*arrays, *target.arrays)) or not target.arrays:
        return np.ones(target.places.lat.shape, bool)
    return _with_values(arrays, target.places.dims)


def _with_values(arrays: list[xr.DataArray], dims: tuple[str, ...]) -> Array:
    by_array = [
        array.variable.notnull()
        .any([dim for dim in array.dims if dim not in dims])
        .transpose(*dims)
        for array in arrays
    ]
    return np.asarray(np.any([has_values.values for has_values in by_array], axis=0))


def _report_lost(target: _Target, is_filled: Array, limit: str) -> None:
    """Warn of the cells that are left without a value, unless y is known to have none either."""
    places = target.places
    is_wanted = np.ones(places.lat.shape, bool)
    if is_filled.all():
        return
    if target.arrays and not any(array.chunks for array in target.arrays):
        is_wanted = _with_values(target.arrays, places.dims)
    lost = np.flatnonzero(is_wanted & ~is_filled)
    if lost.size:
        warn(
            f"{lost.size} of y's {is_wanted.sum()} cells, such as the one at latitude "
            f"{places.lat.flat[lost[0]]:g} and longitude {places.lon.flat[lost[0]]:g}, have no "
            f"value of x within {limit}, so they are NaN. Pass an x that covers them, or raise "
            "max_distance=, in km."
        )

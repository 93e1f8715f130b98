"""Pair each hindcast quantity with its own observations, by name."""

import math
from typing import Any

import xarray as xr

from xwasp._checks import listed
from xwasp._labels.attributes import units_of
from xwasp._labels.axes import Data, decoded, find_start_or_time
from xwasp._labels.clock import Clock
from xwasp._labels.conversion import mean_factor
from xwasp._labels.inputs import PREDICTOR, as_response, check_numeric, data_variables, pick


def stacked(data: Any, what: str) -> Any:
    """A Dataset's variables along a predictor dim; anything else as it is."""
    if not isinstance(data, xr.Dataset):
        return data
    data = decoded(data, what)
    names = data_variables(data, find_start_or_time(data, what), what)
    if len(names) == 1:
        return data[names[0]]
    # Stacking would broadcast a field over an index, without a word.
    if len({frozenset(data[name].dims) for name in names}) > 1 or PREDICTOR in data[names].dims:
        raise ValueError(
            f"{what}'s variables ({listed(names)}) are not single quantities on the same dims; "
            "select those to correct."
        )
    units = {units_of(data[name]) for name in names}
    array = data[names].to_dataarray(PREDICTOR)
    array.attrs = {}
    if len(units) == 1 and None not in units:
        array.attrs["units"] = units.pop()
    return array


def _names(data: xr.DataArray) -> list[str]:
    """What the array holds: its indices, or else itself."""
    if PREDICTOR in data.coords:
        return [str(name) for name in data[PREDICTOR].values.ravel()]
    return [] if PREDICTOR in data.dims else [str(data.name)]


def _matching_variables(data: xr.Dataset, like: xr.DataArray) -> xr.Dataset:
    """The variables that are named as `like` or its indices; all of them if none is."""
    if PREDICTOR not in like.dims:
        names = [name for name in (_names(like)[0], like.name) if name in data.data_vars][:1]
    elif like.name in data.data_vars:
        names = [like.name]
    else:
        names = [name for name in data.data_vars if str(name) in _names(like)]
    return data[names] if names else data


def _narrowed(data: Data, like: xr.DataArray, what: str) -> xr.DataArray:
    """The one quantity that `like` is, if `data` has it; else all that `data` holds."""
    if isinstance(data, xr.Dataset):
        data = _matching_variables(data, like)
    array = stacked(data, what)
    has_indices = isinstance(array, xr.DataArray) and PREDICTOR in array.dims
    if has_indices and PREDICTOR not in like.dims:
        name = _names(like)[0]
        if name in _names(array):
            return array.isel({PREDICTOR: _names(array).index(name)})
    return array


def counterpart(x: Data, y: xr.DataArray) -> xr.DataArray:
    """The hindcast of y's quantities. One of several indices keeps its name as a coordinate."""
    array = _narrowed(x, y, "x")
    check_numeric(array, "x")
    x_names = _names(array)
    y_names = _names(y)
    if PREDICTOR not in y.dims:
        if array.sizes.get(PREDICTOR, 1) > 1:
            raise ValueError(
                f"x has several quantities ({listed(x_names)}) and none is named as y. Select one, "
                "or correct them all by passing their observations as a Dataset."
            )
        return array
    if PREDICTOR not in array.dims and x_names[0] in y_names:
        label = y[PREDICTOR].values[y_names.index(x_names[0])]
        return array.assign_coords({PREDICTOR: label})
    if y_names and not set(x_names) <= set(y_names):
        raise ValueError(
            f"The index names differ: x has {listed(x_names)}, but the observations have "
            f"{listed(y_names)}. Rename one of them, or select the same from both."
        )
    return array


def paired(x: Data, y: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """The hindcast, and the observations of what it holds."""
    x = counterpart(x, y)
    return x, observed_like(y, x, "y")


def observed_like(observed: Data, like: xr.DataArray, what: str = "observed") -> xr.DataArray:
    """The observations of the quantities in `like`; others are passed over."""
    y = as_response(_narrowed(observed, like, what), what)
    has_choice = PREDICTOR in y.dims or like.sizes.get(PREDICTOR, 1) > 1
    if PREDICTOR not in like.coords or not has_choice:
        return y
    wanted = _names(like)
    if sorted(wanted) == sorted(_names(y)) or not _names(y):
        return y
    return as_response(pick(y, wanted, what), what)


def check_scale(x: xr.DataArray, y: xr.DataArray, clock: Clock) -> None:
    """Refuse units of two sizes. An offset, as from kelvins to Celsius, is just more bias."""
    x_units = units_of(x)
    y_units = units_of(y)
    if x_units is None or y_units is None:
        return
    factor = mean_factor(x_units, y_units, clock.days)
    if factor is not None and not math.isclose(factor, 1, rel_tol=1e-4):
        raise ValueError(
            f"x is in {x_units!r} but y is in {y_units!r}, and drift correction only subtracts; "
            "convert one to the other's units."
        )

"""Pair each hindcast quantity with its own observations, by name."""

import math
from typing import Any

import xarray as xr

from xwasp._checks import listed
from xwasp._labels.axes import Data, decoded, find_start_or_time
from xwasp._labels.clock import Clock
from xwasp._labels.inputs import PREDICTOR, as_response, check_numeric, data_variables, pick
from xwasp._labels.units import to_millimetres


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
    units = {data[name].attrs.get("units") for name in names}
    array = data[names].to_dataarray(PREDICTOR)
    array.attrs = {"units": units.pop()} if len(units) == 1 and None not in units else {}
    return array


def _names(data: xr.DataArray) -> list[str]:
    """What the array holds: its indices, or else itself."""
    if PREDICTOR in data.coords:
        return [str(name) for name in data[PREDICTOR].values.ravel()]
    return [] if PREDICTOR in data.dims else [str(data.name)]


def _narrowed(data: Data, like: xr.DataArray, what: str) -> xr.DataArray:
    """The one quantity that `like` is, if `data` has it; else all that `data` holds."""
    name = None if PREDICTOR in like.dims else _names(like)[0]
    if isinstance(data, xr.Dataset):
        known = [n for n in (name, like.name) if n in data.data_vars]
        if PREDICTOR in like.dims and not known:
            known = [n for n in data.data_vars if str(n) in _names(like)]
        data = data[known[:1] if name else known] if known else data
    array = stacked(data, what)
    if isinstance(array, xr.DataArray) and PREDICTOR in array.dims and name in _names(array):
        return array.isel({PREDICTOR: _names(array).index(name)})
    return array


def counterpart(x: Data, y: xr.DataArray) -> xr.DataArray:
    """The hindcast of y's quantities. One of several indices keeps its name as a coordinate."""
    array = _narrowed(x, y, "x")
    check_numeric(array, "x")
    own, theirs = _names(array), _names(y)
    if PREDICTOR in y.dims and PREDICTOR not in array.dims and own[0] in theirs:
        return array.assign_coords({PREDICTOR: y[PREDICTOR].values[theirs.index(own[0])]})
    if array.sizes.get(PREDICTOR, 1) > 1 and PREDICTOR not in y.dims:
        raise ValueError(
            f"x has several quantities ({listed(own)}) and none is named as y. Select one, or "
            "correct them all by passing their observations as a Dataset."
        )
    if PREDICTOR in y.dims and theirs and not {*own} <= {*theirs}:
        raise ValueError(
            f"The index names differ: x has {listed(own)}, but the observations have "
            f"{listed(theirs)}. Rename one of them, or select the same from both."
        )
    return array


def paired(x: Data, y: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """The hindcast, and the observations of what it holds."""
    x = counterpart(x, y)
    return x, observed_like(y, x, "y")


def observed_like(observed: Data, like: xr.DataArray, what: str = "observed") -> xr.DataArray:
    """The observations of the quantities in `like`; others are passed over."""
    y = as_response(_narrowed(observed, like, what), what)
    if PREDICTOR not in like.coords or not (
        PREDICTOR in y.dims or like.sizes.get(PREDICTOR, 1) > 1
    ):
        return y
    wanted = _names(like)
    if sorted(wanted) == sorted(_names(y)) or not _names(y):
        return y
    return as_response(pick(y, wanted, what), what)


def check_scale(x: xr.DataArray, y: xr.DataArray, clock: Clock) -> None:
    """Refuse rain in two units. An offset, as from kelvins to Celsius, is just more bias."""
    own, theirs = (str(array.attrs.get("units", "")) for array in (x, y))
    try:
        factors = [to_millimetres(units, "x", clock.days) for units in (own, theirs)]
    except ValueError:
        return
    if not math.isclose(*factors):
        raise ValueError(
            f"x is in {own!r} but y is in {theirs!r}, and drift correction only subtracts; convert "
            "one to the other's units."
        )

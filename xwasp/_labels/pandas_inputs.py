"""What the columns of a DataFrame are, by the argument that it is passed as.

Predictors' columns are predictors, and a response's are stations. Every operation is wrapped by
`taking_pandas`, so that it only ever sees xarray's objects.
"""

import inspect
from collections.abc import Callable
from functools import cache, wraps
from typing import Any, TypeAlias, TypeVar

import pandas as pd
import xarray as xr

from xwasp._labels.axes import Data, find_axes
from xwasp._labels.frames import STATION, Frame, Pandas

# For signatures: one quantity at each station, and anything that may hold several quantities.
Observations: TypeAlias = xr.DataArray | pd.DataFrame | pd.Series
Variables: TypeAlias = Data | pd.DataFrame | pd.Series

_Other = TypeVar("_Other")
# The operations whose input is predictors. That of any other is one quantity, such as rain.
_OF_PREDICTORS = {"fit", "fit_folds", "cross_validate", "select", "transform"}
_OF_PREDICTORS |= {"decompose", "spectrum", "bands"}
_RESPONSES = ("y", "reference")


@cache
def taking_pandas(operation: Callable[..., Any]) -> Callable[..., Any]:
    """The operation, with its input, `y`, `reference` and `observed` converted on the way in."""
    signature = inspect.signature(operation)
    first = next(iter(signature.parameters))

    @wraps(operation)
    def call(*args: Any, **kwargs: Any) -> Any:
        if not any(isinstance(value, Pandas) for value in (*args, *kwargs.values())):
            return operation(*args, **kwargs)
        bound = signature.bind(*args, **kwargs)
        arguments = bound.arguments
        dim = arguments.get("dim")
        x = arguments[first]
        y = arguments.get("y")
        # A record that forecasts itself, or a raw forecast of rain, has the response's stations.
        is_like_y = x is y or getattr(arguments.get("model"), "_calibrates_x", False)
        if (operation.__name__ in _OF_PREDICTORS and not is_like_y) or isinstance(y, str):
            x = as_predictors(x, like=y, dim=dim)
        else:
            x = as_stations(x, "forecast" if first == "forecast" else "x", like=y, dim=dim)
        arguments[first] = x
        for name in _RESPONSES:
            if name in arguments:
                arguments[name] = _as_compared(arguments[name], name, x, dim)
        if "observed" in arguments:
            arguments["observed"] = as_observed(arguments["observed"], x, like=x, dim=dim)
        return operation(*bound.args, **bound.kwargs)

    return call


def as_predictors(x: Pandas | _Other, like: Any = None, dim: Any = None) -> Data | _Other:
    """A variable for each column; in a long table, each station has its own values of them."""
    if not isinstance(x, Pandas):
        return x
    frame = Frame(x, "x", dim)
    return _converted(frame, like, as_array=frame.is_series)


def as_new_input(x: Pandas | _Other, cells: xr.DataArray, names: Any, dim: Any) -> Data | _Other:
    """Input for a fit on these `cells`. Columns are stations if none has a predictor's name."""
    if not isinstance(x, Pandas):
        return x
    frame = Frame(x, "x", dim)
    names_predictors = set(map(str, frame.columns)) & set(names or ())
    is_by_station = not (frame.places or names_predictors) and _dim_of(frame.stations, cells)
    return _converted(frame, cells, as_array=frame.is_series or bool(is_by_station))


def as_stations(
    y: Pandas | _Other, what: str, like: Any = None, dim: Any = None
) -> xr.DataArray | _Other:
    """One quantity, whose stations lie along the dim that has them in `like`, if any does."""
    if not isinstance(y, Pandas):
        return y
    array = _converted(Frame(y, what, dim), like, as_array=True)
    assert isinstance(array, xr.DataArray)
    return array


def as_observed(observed: Pandas | _Other, x: Any, like: Any, dim: Any = None) -> Data | _Other:
    """The response's record if it has the stations of `like`, and else named series."""
    if not isinstance(observed, Pandas):
        return observed
    frame = Frame(observed, "observed", dim)
    if frame.is_series or frame.places:
        return _converted(frame, like, as_array=frame.is_series or len(frame.columns) == 1)
    expects_stations = STATION in getattr(like, "dims", ()) and not _names_variables(frame, x)
    return _converted(frame, like, as_array=expects_stations or bool(_dim_of(frame.stations, like)))


def _as_compared(y: Any, what: str, x: Any, dim: Any) -> Any:
    """A response or a reference for x."""
    if not isinstance(y, Pandas):
        return y
    if isinstance(y, pd.Series) and (along := _dim_of(list(y.index), x)):
        return xr.DataArray(y.to_numpy(float), {along: y.index.tolist()})  # Such as `df.mean()`.
    frame = Frame(y, what, dim)
    # A hindcast of several indices is verified by a column of the same name for each.
    is_hindcast = isinstance(x, Data) and "start" in find_axes(x)
    are_indices = is_hindcast and not frame.is_series and _names_variables(frame, x)
    return _converted(frame, x, as_array=not are_indices or bool(_dim_of(frame.stations, x)))


def _converted(frame: Frame, like: Any, as_array: bool) -> Data:
    has_stations = as_array or bool(frame.places)
    along = _dim_of(frame.stations, like) if has_stations else None
    data = frame.as_array(along or STATION) if as_array else frame.as_variables(along or STATION)
    if along and along in data.dims:
        # A CSV's header makes text of numeric ids.
        theirs = {str(label): label for label in like.indexes[along]}
        ours = [str(label) for label in data.indexes[along]]
        if set(ours) <= set(theirs):
            data = data.assign_coords({along: [theirs[label] for label in ours]})
    return data


def _dim_of(stations: list[Any], like: Any) -> str | None:
    """The dim of cells in which `like` has some of these stations."""
    if not isinstance(like, Data):
        return None
    labels = set(map(str, stations))
    for dim in sorted(map(str, like.dims), key=lambda dim: dim != STATION):
        index = like.indexes.get(dim)
        if index is None or dim in ("predictor", "band") or dim in find_axes(like).values():
            continue
        if labels & set(map(str, index)):
            return dim
    return None


def _names_variables(frame: Frame, x: Any) -> bool:
    """Whether some column is named as one of x's quantities."""
    if isinstance(x, xr.Dataset):
        names = list(x.data_vars)
    else:
        names = [x.name, *(x["predictor"].values.ravel() if "predictor" in x.coords else ())]
    return bool(set(map(str, names)) & set(map(str, frame.columns)))

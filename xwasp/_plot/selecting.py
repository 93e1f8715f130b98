"""Pick the variable to draw, and refuse dims that the figure has no room for."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xwasp._checks import listed
from xwasp._labels.axes import ALTERNATIVES, Data, Labelled, find_axes
from xwasp._labels.calendars import holds_dates, split_dates
from xwasp._labels.inputs import PREDICTOR, check_numeric

_PARAMETER_DIMS = {PREDICTOR, "band", "term", "depth", "component", "month", "category"}


def variable_of(data: Data, name: str | None, usual: Sequence[str], argument: str) -> xr.DataArray:
    """The variable named, else the first of the `usual` ones, else the only one."""
    if isinstance(data, xr.DataArray):
        if name is not None and name != data.name:
            raise ValueError(f"{argument}={name!r} needs a Dataset; leave it out for a DataArray.")
        variable = data
    else:
        known = list(map(str, data.data_vars))
        defaults = [candidate for candidate in usual if candidate in known]
        if len(known) == 1:
            defaults = known
        name = name or next(iter(defaults), None)
        if name not in known:
            raise ValueError(
                f"{argument}={name!r} is not a variable here; use one of {listed(known)}."
            )
        variable = data[name]
    check_numeric(variable, "The data to plot")
    return variable


def only_variable(data: Data, figure: str) -> xr.DataArray:
    """A DataArray, or a Dataset's one variable."""
    if isinstance(data, xr.Dataset) and len(data.data_vars) != 1:
        raise ValueError(
            f"{figure} draws one variable, but this Dataset has {listed(data.data_vars)}; pick "
            f"one, as in `data[{next(iter(data.data_vars), 'name')!r}].wasp.plot.{figure}()`."
        )
    return variable_of(data, name=None, usual=(), argument="variable")


def selected(
    data: Labelled, options: dict[str, Any], *, keep_time: bool = False
) -> tuple[Labelled, dict[str, Any]]:
    """The data at the labels that some options name, such as ``lead=3``, and the other options.

    With `keep_time`, a single time or start stays a dim.
    """
    others = {}
    for name, label in options.items():
        if name in data.dims:
            is_time = name in [find_axes(data).get(role) for role in ("time", "start")]
            if keep_time and is_time and np.ndim(label) == 0 and not isinstance(label, str | slice):
                label = [label]
            data = _at_label(data, name, label)
        elif name in data.coords and data[name].ndim == 1:  # Such as an issue's `season`.
            dim = data[name].dims[0]
            position = xr.DataArray(np.arange(data.sizes[dim]), {name: data[name].values})
            data = data.isel({dim: _at_label(position, name, label).values})
        elif name in data.coords or name == "lead":
            _require_label(data, name, label)
        else:
            others[name] = label
    return data, others


def at_same_places(y: Any, options: dict[str, Any]) -> Any:
    """The observations at the places that the options select from a forecast."""
    if not isinstance(y, xr.DataArray):
        return y
    places = cell_dims(y)
    on_places = [name for name in y.coords if y[name].dims and set(y[name].dims) <= set(places)]
    chosen = {name: label for name, label in options.items() if name in {*places, *on_places}}
    return selected(y, chosen)[0]


def _at_label(data: Labelled, dim: str, label: Any) -> Labelled:
    try:
        return data.sel({dim: label})
    except (KeyError, TypeError, ValueError):
        labels = [str(value) for value in data[dim].values]
        known = ", ".join(labels) if len(labels) <= 12 else f"{labels[0]} to {labels[-1]}"
        raise ValueError(f"{dim}={label!r} is not in the data, which have {known}.") from None


def _require_label(data: Data, name: str, label: Any) -> None:
    """Accept a selection of what is the only choice already, and refuse any other."""
    if name in data.coords and not data[name].ndim:
        only = data[name].reset_coords(drop=True).variable.set_dims(name)
    elif name == "lead" and {"issued", "time"} <= set(data.coords):
        only = xr.Variable(name, _months_ahead(data))
    else:
        raise ValueError(f"{name}={label!r} cannot be selected: the data have {listed(data.dims)}.")
    _at_label(xr.DataArray([0], {name: only}), name, label)


def _months_ahead(issue: Data) -> list[int]:
    """The lead of an issue that has only one, and so no coordinate for it."""
    ends = xr.Variable("end", np.stack([issue["issued"].values, issue["time"].values]))
    if not holds_dates(ends):
        return np.diff(ends.values).tolist()
    return np.diff(split_dates(ends.values).months).tolist()


def cell_dims(data: xr.DataArray) -> list[str]:
    """The dims that run over places."""
    other = {*find_axes(data).values(), *ALTERNATIVES, *_PARAMETER_DIMS}
    return [str(dim) for dim in data.dims if dim not in other]


def with_only(
    data: xr.DataArray, dims: Iterable[Hashable], figure: str, what: str = "the data"
) -> xr.DataArray:
    """`data` with no dims but these; others must have length one."""
    extra = [dim for dim in data.dims if dim not in set(dims)]
    if empty := [dim for dim, size in data.sizes.items() if size == 0]:
        raise ValueError(f"{figure} has nothing to draw: {listed(empty)} is empty in {what}.")
    if many := [dim for dim in extra if data.sizes[dim] > 1]:
        example = ", ".join(f"{dim}=0" for dim in many)
        raise ValueError(
            f"{figure} has no room for {listed(many)} in {what}; select one of each, as in "
            f"`.isel({example})`, or take a mean."
        )
    return data.squeeze(extra)


def role_dim(data: xr.DataArray, role: str, figure: str) -> str:
    """The lead or member dim, which this figure needs."""
    axes = find_axes(data)
    if role not in axes:
        raise ValueError(
            f"{figure} needs a {role} dim, but the data have {listed(data.dims)}; if one of them "
            f"is the {role}, name it with .wasp.set_axes({role}=...)."
        )
    return axes[role]

"""Pick the variable to draw, and refuse dims that the figure has no room for."""

from collections.abc import Hashable, Iterable, Sequence

import xarray as xr

from xwasp._checks import listed
from xwasp._labels.axes import ALTERNATIVES, Data, find_axes
from xwasp._labels.inputs import PREDICTOR, check_numeric

_PARAMETER_DIMS = {PREDICTOR, "band", "term", "depth", "component", "month"}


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

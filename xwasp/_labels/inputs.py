"""Take predictors and responses in each form that users give them, and give results back alike."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import xarray as xr

from xwasp._checks import listed
from xwasp._labels.axes import Data, find_axes, find_time, with_time
from xwasp._labels.cells import Cells

PREDICTOR = "predictor"
Names = str | Sequence[str] | None


def check_numeric(data: xr.DataArray, what: str) -> None:
    """Refuse anything but real numbers."""
    if data.dtype.kind not in "biuf":
        raise TypeError(
            f"{what} is not numeric (its dtype is {data.dtype}); convert it with .astype(float) "
            "or leave it out."
        )


def data_variables(data: xr.Dataset, dim: Hashable, what: str = "x") -> list[Hashable]:
    """The variables that run along `dim`, less bounds and other notes on the axis itself."""
    bounds = {
        source.get(key)
        for variable in data.variables.values()
        for source in (variable.attrs, variable.encoding)
        for key in ("bounds", "climatology")
    }
    names = [
        name
        for name, variable in data.data_vars.items()
        if dim in variable.dims
        and name not in bounds
        and variable.dtype.kind not in "Mm"
        and not str(name).endswith(("_bnds", "_bounds", "_bound"))
    ]
    if not names:
        raise ValueError(f"{what} has no variable along {dim!r}; it has {listed(data.data_vars)}.")
    for name in names:
        check_numeric(data[name], f"{what}'s variable {name!r}")
    return names


def as_response(y: Any, what: str = "y") -> xr.DataArray:
    """The observed series as one numeric DataArray."""
    if isinstance(y, xr.Dataset):
        names = data_variables(y, find_axes(y, what).get("start") or find_time(y, what), what)
        if len(names) > 1:
            raise ValueError(
                f"{what} has several variables ({listed(names)}); pass {what}[{names[0]!r}]."
            )
        y = y[names[0]]
    if not isinstance(y, xr.DataArray):
        raise TypeError(f"{what} is a {type(y).__name__}; pass a DataArray with a time coordinate.")
    check_numeric(y, what)
    return y


def resolve_inputs(
    x: Data, y: Any, predictors: Names = None, dim: str | None = None
) -> tuple[Data, xr.DataArray]:
    """Apply the `y`, `predictors=` and `dim=` that every operation on a pair takes."""
    if isinstance(y, str):
        if not isinstance(x, xr.Dataset) or y not in x.data_vars:
            known = listed(x.data_vars) if isinstance(x, xr.Dataset) else "none"
            raise ValueError(f"y={y!r} is not a variable of x; its variables are {known}.")
        x, y = (x if predictors is not None else x.drop_vars(y)), x[y]
    if predictors is not None:
        x = pick(x, [predictors] if isinstance(predictors, str) else list(predictors))
    if isinstance(y, xr.DataArray | xr.Dataset):
        y = with_time(y, dim, required=False)
    return with_time(x, dim), as_response(y)


def pick(x: Data, names: Sequence[Hashable], what: str = "x") -> Data:
    """The named predictors of a Dataset, or of a DataArray with a predictor dim."""
    if isinstance(x, xr.Dataset):
        known = {str(name): name for name in x.data_vars}
    elif PREDICTOR in x.dims:
        known = {str(name): name for name in x[PREDICTOR].values.tolist()}
    else:
        known = {str(x.name): x.name}
    missing = [name for name in names if str(name) not in known]
    if missing or not names or len(set(names)) < len(names):
        problem = (
            f"lacks the predictors {listed(missing)}" if missing else "needs distinct predictors"
        )
        raise ValueError(f"{what} {problem}; choose among {listed(known)}.")
    chosen = [known[str(name)] for name in names]
    if isinstance(x, xr.Dataset):
        return x[chosen]
    return x.sel({PREDICTOR: chosen}) if PREDICTOR in x.dims else x


def require_series(data: Data, what: str) -> None:
    """Refuse a hindcast or an ensemble where an operation takes a plain series."""
    for role, dim in find_axes(data, what).items():
        if role != "time":
            raise ValueError(
                f"{what} has the {role} dim {dim!r}, but this takes a plain series. Select or "
                f"average along it, as with {what}.mean({dim!r}), or use a model for hindcasts."
            )


@dataclass(frozen=True, eq=False)
class Predictors:
    """Named predictor arrays, each shared by all cells or with cell dims of its own."""

    source: Data
    names: tuple[Hashable, ...]
    arrays: tuple[xr.DataArray, ...]

    @classmethod
    def read(
        cls, x: Data, dim: Hashable, names: Sequence[str] | None = None, what: str = "x"
    ) -> "Predictors":
        """Split x, whose predictors run along `dim`; `names` are those that a fit expects."""
        lone = isinstance(x, xr.DataArray) and PREDICTOR not in x.dims
        if names is not None and not (lone and len(names) == 1):
            x = pick(x, names, what)
        if isinstance(x, xr.Dataset):
            found = data_variables(x, dim, what)
            for name in found:
                if PREDICTOR in x[name].dims:
                    raise ValueError(
                        f"{what}'s variable {name!r} has a predictor dim; pass {what}[{name!r}]."
                    )
            return cls(x, tuple(found), tuple(x[name] for name in found))
        check_numeric(x, what)
        if lone:
            return cls(x, ("x" if x.name is None else x.name,), (x,))
        labels = tuple(x[PREDICTOR].values.tolist())
        pick(x, labels, what)
        arrays = (x.isel({PREDICTOR: i}, drop=True) for i in range(len(labels)))
        return cls(x, labels, tuple(arrays))

    @property
    def labels(self) -> list[str]:
        """The names as they label the predictor dim of a fit."""
        return [str(name) for name in self.names]

    @property
    def units(self) -> list[str | None]:
        return [str(a.attrs["units"]) if "units" in a.attrs else None for a in self.arrays]

    def onto(
        self, cells: Cells, core: Iterable[Hashable], what: str = "x", other: str = "y"
    ) -> tuple[Cells, "Predictors"]:
        """`Cells.join` for every predictor."""
        core, arrays = list(core), []
        for array in self.arrays:
            cells, array = cells.join(array, core, what, other)
            arrays.append(array)
        return cells, replace(self, arrays=tuple(arrays))

    def check_units(self, fitted: Sequence[str | None], what: str = "x") -> None:
        """Refuse predictors that declare other units than they had in training."""
        for name, now, then in zip(self.names, self.units, fitted, strict=True):
            if now and then and now != then:
                raise ValueError(
                    f"{what}'s {name!r} is in {now!r} but was fitted in {then!r}; convert it, "
                    "or correct its units attribute."
                )


def replace_variables(
    source: xr.Dataset, results: dict[Hashable, xr.DataArray], dim: Hashable
) -> xr.Dataset:
    """The results as a Dataset, with the other variables of `source` that still fit them."""
    out = xr.Dataset(results, attrs=source.attrs)
    for name, variable in source.data_vars.items():
        fits = all(
            d not in out.dims or (d in out.indexes and out.indexes[d].equals(source.indexes.get(d)))
            for d in variable.dims
        )
        if name not in out.variables and fits and (dim in out.dims or dim not in variable.dims):
            out[name] = variable
    return out


def map_variables(
    operation: Callable[[xr.DataArray], xr.DataArray], data: Data, dim: Hashable, what: str = "x"
) -> Data:
    """Apply an operation to a DataArray, or to each variable of a Dataset that runs along `dim`."""
    if isinstance(data, xr.Dataset):
        names = data_variables(data, dim, what)
        return replace_variables(data, {name: operation(data[name]) for name in names}, dim)
    check_numeric(data, what)
    return operation(data).rename(data.name)

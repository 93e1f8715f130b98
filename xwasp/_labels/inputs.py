"""Take predictors and responses in each form that users give them."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xwasp._checks import listed
from xwasp._labels.attributes import units_of
from xwasp._labels.axes import Data, decoded, find_axes, find_start_or_time, with_time
from xwasp._labels.cells import Cells
from xwasp._labels.cf_decoding import bare_variables, is_packed, scaling_of, unpacked
from xwasp._labels.clock import Clock
from xwasp._labels.conversion import as_fitted
from xwasp._labels.pandas_inputs import as_stations

PREDICTOR = "predictor"
Names = str | Sequence[str] | None

# CF attributes that name the variables which describe another one.
_REFERENCES = ("bounds", "climatology", "grid_mapping", "cell_measures", "ancillary_variables")
# `open_mfdataset` gives map projections a time dim; CESM and GFDL write their calendars as data.
_BOOKKEEPING = frozenset(
    {"crs", "spatial_ref", "date", "datesec", "ndcur", "nscur", "nsteph"}
    | {"average_T1", "average_T2", "average_DT"}
)


def check_numeric(data: xr.DataArray | xr.Variable, what: str) -> None:
    """Refuse anything but real numbers."""
    if data.dtype.kind not in "biuf":
        raise TypeError(
            f"{what} is not numeric (its dtype is {data.dtype}); convert it with .astype(float) "
            "or leave it out."
        )
    if is_packed(data):
        keys = scaling_of(data) or ["_FillValue or missing_value"]
        # Dropping every attribute would lose the units too.
        raise ValueError(
            f"{what} has the attribute {keys[0]}, so its values may still be packed. If they are, "
            "unpack them with `.to_dataset(name='v').pipe(xr.decode_cf)['v']`; if not, use "
            "`.assign_attrs(scale_factor=1, add_offset=0)`."
        )


def _is_text_or_dates(variable: xr.Variable) -> bool:
    """Numbers that were read as text are not: they are refused, and never passed over."""
    if variable.dtype.kind not in "OSUT":
        return variable.dtype.kind in "Mm"
    if variable.chunks:
        return True
    sample = pd.Series(np.ravel(variable.values)[:1000], dtype=object).dropna().astype(str)
    return not pd.to_numeric(sample.str.replace(",", "."), errors="coerce").notna().any()


def _names_referred_to(variable: xr.Variable) -> set[str]:
    """The variables that this one's CF attributes name, such as its bounds."""
    names = set()
    for source in (variable.attrs, variable.encoding):
        for key in _REFERENCES:
            if key not in source:
                continue
            text = str(source[key])
            if key == "climatology" and " " in text:
                continue  # A description, not a name.
            for word in text.split():
                # "area: cell_area" names one variable, and "crs: x y" a variable before its colon.
                if key == "grid_mapping" or not word.endswith(":"):
                    names.add(word.rstrip(":"))
    return names


def _descriptive_variables(data: xr.Dataset) -> set[Hashable]:
    """The variables that describe the data, such as bounds and map projections."""
    named = _BOOKKEEPING.union(*map(_names_referred_to, data.variables.values()))
    return {
        name
        for name, variable in bare_variables(data).items()
        if name in named
        or str(name).endswith(("_bnds", "_bounds", "_bound"))
        or "grid_mapping_name" in variable.attrs
        or _is_text_or_dates(variable)
    }


def data_variables(data: xr.Dataset, dim: Hashable, what: str = "x") -> list[Hashable]:
    """The variables that run along `dim`, less those that only describe the others."""
    variables = bare_variables(data)
    along = [name for name, variable in variables.items() if dim in variable.dims]
    descriptive = _descriptive_variables(data)
    names = [name for name in along if name not in descriptive]
    if not names:
        for name in along:
            check_numeric(data[name], f"{what}'s variable {name!r}")
        raise ValueError(f"{what} has no variable along {dim!r}; it has {listed(data.data_vars)}.")
    for name in names:
        check_numeric(variables[name], f"{what}'s variable {name!r}")
    return names


def as_response(y: Any, what: str = "y") -> xr.DataArray:
    """The observed series as one numeric DataArray."""
    return _one_variable(decoded(as_stations(y, what), what), what)


def _one_variable(y: Any, what: str) -> xr.DataArray:
    if isinstance(y, xr.Dataset):
        names = data_variables(y, find_start_or_time(y, what), what)
        if len(names) > 1:
            advice = _choose_or_stack(y, names, what)
            raise ValueError(f"{what} has several variables ({listed(names)}); {advice}.")
        y = y[names[0]]
    if not isinstance(y, xr.DataArray):
        raise TypeError(
            f"{what} is a {type(y).__name__}; pass a DataArray with a time coordinate, or a "
            "DataFrame or a Series with dates."
        )
    check_numeric(y, what)
    return y


def _choose_or_stack(y: xr.Dataset, names: list[Hashable], what: str) -> str:
    """Advice for a Dataset, whose variables may be quantities or, if alike, stations."""
    choose = f"pass `{what}[{names[0]!r}]`"
    units = {y[name].attrs.get("units") for name in names}
    has_cells = any(set(y[name].dims) - set(find_axes(y, what).values()) for name in names)
    if has_cells or len(units) > 1 or len({y[name].dims for name in names}) > 1:
        return choose
    stack = what
    if others := [name for name in y.data_vars if name not in names]:
        stack += f".drop_vars({others})"
    stack += ".to_dataarray('station')"
    if (shared := units.pop()) is not None:
        stack += f".assign_attrs(units={shared!r})"
    ways = [f"if each is a station, pass `{stack}`", f"if they are different quantities, {choose}"]
    # The more there are, the likelier they are stations.
    return "; ".join(ways if len(names) > 2 else reversed(ways))


def without(data: xr.Dataset, name: str) -> xr.Dataset:
    """The other variables, less any dim that only this one used, such as a response's time."""
    rest = data.drop_vars(name)
    used = {dim for variable in rest.data_vars.values() for dim in variable.dims}
    return rest.drop_dims(set(rest.dims) - used) if used else rest


def resolve_inputs(
    x: Data, y: Any, predictors: Names = None, dim: str | None = None
) -> tuple[Data, xr.DataArray]:
    """Decode x and y, and apply the `predictors=` and `dim=` of every operation on a pair."""
    x = with_time(x, dim)
    response: Any
    if isinstance(y, str):
        if not isinstance(x, xr.Dataset) or y not in x.data_vars:
            known = listed(x.data_vars) if isinstance(x, xr.Dataset) else "none"
            raise ValueError(f"y={y!r} is not a variable of x; its variables are {known}.")
        response = decoded(x[y], "y")  # It may run over a time dim of its own.
        if predictors is None:
            x = without(x, y)
    elif isinstance(y, xr.DataArray | xr.Dataset) and dim in y.dims:
        response = with_time(y, dim)
    else:
        response = decoded(y, "y")

    if isinstance(predictors, str):
        x = pick(x, [predictors])
    elif predictors is not None:
        x = pick(x, list(predictors))
    return x, _one_variable(response, "y")


def pick(x: Data, names: Sequence[Hashable], what: str = "x") -> Data:
    """The named predictors of a Dataset, or of a DataArray with a predictor dim."""
    if isinstance(x, xr.Dataset):
        known = {str(name): name for name in x.data_vars}
    elif PREDICTOR in x.dims:
        known = {str(name): name for name in x[PREDICTOR].values.tolist()}
    else:
        known = {str(x.name): x.name}
    missing = [name for name in names if str(name) not in known]
    advice = f"choose among {listed(known)}"
    if missing:
        raise ValueError(f"{what} lacks the predictors {listed(missing)}; {advice}.")
    if not names or len(set(names)) < len(names):
        raise ValueError(f"{what} needs distinct predictors; {advice}.")

    chosen = [known[str(name)] for name in names]
    if isinstance(x, xr.Dataset):
        for name in sorted(_descriptive_variables(x[chosen]), key=str):
            check_numeric(x[name], f"{what}'s variable {name!r}")
            raise ValueError(
                f"{what}'s {name!r} describes other variables, by its name or their attributes, so "
                "it is not a predictor; rename it if it should be one."
            )
        return x[chosen]
    return x.sel({PREDICTOR: chosen}) if PREDICTOR in x.dims else x


def require_series(data: Data, what: str) -> None:
    """Refuse a hindcast or an ensemble where an operation takes a plain series."""
    axes = find_axes(data, what)
    role = next((role for role in ("start", "lead", "member") if role in axes), None)
    if role is None:
        return
    dim = axes[role]
    # A mean over starts or leads would mix values of different times.
    if role == "member":
        fix = f"Select or average along it, as with `{what}.mean({dim!r})`"
    elif role == "lead" and "time" in axes:
        fix = (
            f"If {axes['time']!r} holds start dates, say so with "
            f"`{what}.wasp.set_axes(start={axes['time']!r})`; if valid times, select one lead"
        )
    else:
        fix = "Pass a record that runs over valid time"
    raise ValueError(
        f"{what} has the {role} dim {dim!r}, but this takes a plain series. {fix}, or use a model "
        "for hindcasts."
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
        x = unpacked(x)
        lone = isinstance(x, xr.DataArray) and PREDICTOR not in x.dims
        if names is not None and not (lone and len(names) == 1):
            x = pick(x, names, what)
        if isinstance(x, xr.Dataset):
            variables = data_variables(x, dim, what)
            for name in variables:
                if PREDICTOR in x.variables[name].dims:
                    raise ValueError(
                        f"{what}'s variable {name!r} has a predictor dim; pass {what}[{name!r}]."
                    )
            return cls(x, tuple(variables), tuple(x[name] for name in variables))
        check_numeric(x, what)
        if lone:
            return cls(x, ("x" if x.name is None else x.name,), (x,))
        labels = tuple(x[PREDICTOR].values.tolist())
        pick(x, labels, what)  # Refuses repeated labels.
        arrays = (x.isel({PREDICTOR: i}, drop=True) for i in range(len(labels)))
        return cls(x, labels, tuple(arrays))

    @property
    def labels(self) -> list[str]:
        """The names as they label the predictor dim of a fit."""
        return [str(name) for name in self.names]

    @property
    def units(self) -> list[str | None]:
        return [units_of(array) for array in self.arrays]

    def onto(
        self, cells: Cells, core: Iterable[Hashable], what: str = "x", other: str = "y"
    ) -> tuple[Cells, "Predictors"]:
        """`Cells.join` for every predictor."""
        core = list(core)
        arrays = []
        for array in self.arrays:
            cells, array = cells.join(array, core, what, other)
            arrays.append(array)
        return cells, replace(self, arrays=tuple(arrays))

    def in_units(
        self, fitted: Sequence[str | None], what: str = "x", clock: Clock | None = None
    ) -> "Predictors":
        """The predictors in the units that they had in training, with steps of `clock`."""
        in_dataset = isinstance(self.source, xr.Dataset)
        arrays = (
            as_fitted(array, units, what, clock, name, in_dataset=in_dataset)
            for name, array, units in zip(self.labels, self.arrays, fitted, strict=True)
        )
        return replace(self, arrays=tuple(arrays))

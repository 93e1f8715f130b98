"""The mean of several models' hindcasts."""

from collections.abc import Hashable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
import xarray as xr

from xwasp._checks import check_flag, listed
from xwasp._engine.ensemble_mean import ensemble_mean
from xwasp._engine.map_cells import float_type
from xwasp._labels.attributes import LOOK_AHEAD, describe, title_of, units_of
from xwasp._labels.axes import Data, decoded
from xwasp._labels.cells import Cells
from xwasp._labels.clock import Clock
from xwasp._labels.date_keys import moment
from xwasp._labels.hindcast import Hindcast, read_hindcast, with_start_dim
from xwasp._labels.inputs import check_numeric, data_variables
from xwasp._typing import Array
from xwasp._warnings import warn

_MODEL_DIMS = ("model", "source_id")


def multi_model_mean(
    models: Mapping[Any, Data] | Sequence[Data] | Data, *, skipna: bool = False
) -> Data:
    """Average the models' ensemble means, so that each counts once whatever its ensemble size.

    Correct each model's drift first. The models may differ in calendar, dim names, and the day of
    the month on which they start. Where they start in different months, as CMIP6's November and
    January starts do, values for the same valid time are averaged and labelled with the *latest*
    start, so that no forecast is dated before one of its sources.

    Parameters
    ----------
    models : dict, list, DataArray or Dataset
        The hindcasts, on the same cells; or one object with a ``model`` or ``source_id`` dim.
    skipna : bool
        Average the models that have a value, rather than giving NaN where one has none.

    Returns
    -------
    DataArray or Dataset
        On the starts and leads that all models have, with a warning if that leaves any out.

    Examples
    --------
    >>> import xwasp
    >>> x = xwasp.datasets.decadal().hindcast
    >>> small = x.sel(model="b", member=[0, 1]).convert_calendar("noleap", dim="start")
    >>> xwasp.multi_model_mean([x.sel(model="a"), small]).dims
    ('predictor', 'start', 'lead')
    """
    check_flag("skipna", skipna)
    named = {
        name: with_start_dim(decoded(data, f"model {name}"))
        for name, data in _by_name(models).items()
    }
    layouts = {name: read_hindcast(data, f"model {name}") for name, data in named.items()}
    leader, positions = _align(layouts)
    order = [leader, *(name for name in named if name != leader)]

    def mean(arrays: Mapping[str, xr.DataArray]) -> xr.DataArray:
        first, parts = arrays[leader], []
        picked = {name: ensemble_mean(arrays[name].isel(positions[name])) for name in order}
        like, dims = picked[leader], layouts[leader].case_dims
        cells = Cells.of(like, dims)
        for name, array in picked.items():
            check_numeric(array, f"model {name}")
            _check_alike(array, like, name, leader)
            own = layouts[name].case_dims
            variable = cells.join(array, own, f"model {name}", f"model {leader}")[1].variable
            renamed: dict[Hashable, Hashable] = dict(zip(own, dims, strict=True))
            parts.append(xr.Variable([renamed.get(d, d) for d in variable.dims], variable.data))
        stack = xr.Variable.concat([part.transpose(*like.dims) for part in parts], "_model")
        values = stack.astype(np.float64).mean("_model", skipna=skipna)
        reasons = [
            array.attrs[LOOK_AHEAD] for array in arrays.values() if LOOK_AHEAD in array.attrs
        ]
        title, settings = f"multi-model mean of {title_of(first)}", {"models": list(arrays)}
        result = like.copy(data=values.astype(float_type(*arrays.values())).data)
        result.attrs = describe(title, units_of(first), settings, next(iter(reasons), None))
        return result.drop_vars(_MODEL_DIMS, errors="ignore").drop_encoding()

    if isinstance(named[leader], xr.DataArray):
        return mean(named)
    variables = {name: data_variables(named[name], layouts[name].start) for name in named}
    for name, own in variables.items():
        if set(own) != set(variables[leader]):
            raise ValueError(
                f"The variables differ: model {name} has {listed(own)} but model {leader} has "
                f"{listed(variables[leader])}. Select the same from each."
            )
    return xr.Dataset({v: mean({n: named[n][v] for n in named}) for v in variables[leader]})


def _by_name(models: Any) -> dict[str, Any]:
    if isinstance(models, xr.DataArray | xr.Dataset):
        dim = next((dim for dim in _MODEL_DIMS if dim in models.dims), None)
        if dim is None:
            raise ValueError(
                f"models has no 'model' dim among {listed(models.dims)}; rename one, or pass a "
                "list of hindcasts."
            )
        models = {name: models.isel({dim: i}) for i, name in enumerate(models[dim].values)}
    pairs = models.items() if isinstance(models, Mapping) else enumerate(models)
    named = {str(name): data for name, data in pairs}
    if {type(data) for data in named.values()} not in ({xr.DataArray}, {xr.Dataset}):
        raise TypeError("models must be one or more hindcasts, all DataArrays or all Datasets.")
    return named


def _check_alike(array: xr.DataArray, like: xr.DataArray, name: str, leader: str) -> None:
    if array.ndim != like.ndim:
        raise ValueError(
            f"model {name} has the dims {listed(array.dims)} but model {leader} has "
            f"{listed(like.dims)}; select or reduce the extra one."
        )
    own, theirs = array.attrs.get("units"), like.attrs.get("units")
    if own and theirs and own != theirs:
        raise ValueError(
            f"model {name} is in {own!r} but model {leader} in {theirs!r}; convert it."
        )


def _align(layouts: Mapping[str, Hindcast]) -> tuple[str, dict[str, dict[str, Array]]]:
    """The model whose labels the mean takes, and each one's positions of the shared cases."""
    periods = {name: layout.lead_period for name, layout in layouts.items()}
    if len(set(periods.values())) > 1:
        raise ValueError(
            f"The models' leads are of different lengths ({periods}); bring them to the same, as "
            "with .wasp.lead_years()."
        )
    early = _months_early(layouts)
    keys = {name: _keys(layout, early[name]) for name, layout in layouts.items()}
    positions: dict[str, dict[str, Array]] = {name: {} for name in layouts}
    for axis, role in enumerate(("starts", "leads")):
        shared = reduce(np.intersect1d, (own[axis] for own in keys.values()))
        if not shared.size:
            raise ValueError(f"The models have no common {role}; select models that overlap.")
        # Leads before the latest start are not lost: they forecast what is then past.
        counts = {n: int((own[axis] >= 0).sum()) for n, own in keys.items()}
        if shared.size < max(counts.values()):
            message = f"The mean keeps the {shared.size} {role} that all models have, of {counts}."
            warn(message)
        for name, layout in layouts.items():
            found = np.intersect1d(keys[name][axis], shared, return_indices=True)[1]
            if role == "starts":
                positions[name][layout.start] = layout.starts.positions[found]
            elif layout.lead:
                positions[name][layout.lead] = found
    return min(early, key=lambda name: early[name]), positions


def _months_early(layouts: Mapping[str, Hindcast]) -> dict[str, int]:
    """How long before the latest model each one starts, where all start once a year."""
    months = {name: np.unique(layout.start_dates.month) for name, layout in layouts.items()}
    yearly = all(own.size == 1 for own in months.values())
    if not yearly or any(layout.lead_period == "day" for layout in layouts.values()):
        return dict.fromkeys(layouts, 0)
    choices = [
        {name: int(latest[0] - own[0]) % 12 for name, own in months.items()}
        for latest in months.values()
    ]
    return min(choices, key=lambda early: max(early.values()))


def _keys(layout: Hindcast, early: int) -> tuple[Array, Array]:
    """Numbers for the sorted starts and for the leads that mean the same in every calendar."""
    dates, period = layout.start_dates, layout.lead_period
    months = dates.months + early
    by_day = moment(dates._replace(month=dates.month + early))
    if layout.on_valid_time:
        monthly = layout.starts.clock.unit in ("year", "month")
        return (months if monthly else by_day), np.zeros(1)
    if period == "day":
        return by_day, layout.leads.round(6)
    if np.unique(months).size < months.size:
        raise ValueError(
            f"{layout.starts.what} starts several times a month; average those starts."
        )
    own = months[0] // 12 if period == "year" else months[0]
    return months, layout.valid_steps(Clock(period))[0] - own

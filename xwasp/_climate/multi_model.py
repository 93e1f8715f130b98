"""The mean of several models' hindcasts."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xwasp._checks import check_flag, listed
from xwasp._engine.ensemble_mean import ensemble_mean
from xwasp._engine.map_cells import float_type
from xwasp._labels.attributes import LOOK_AHEAD, describe, title_of, units_of
from xwasp._labels.axes import Data, decoded
from xwasp._labels.cells import Cells
from xwasp._labels.clock import Clock
from xwasp._labels.conversion import converted
from xwasp._labels.date_keys import moment
from xwasp._labels.hindcast import Hindcast, read_hindcast, with_start_dim
from xwasp._labels.inputs import check_numeric, data_variables
from xwasp._labels.targets import derived_mark, with_mark_of
from xwasp._typing import Array
from xwasp._warnings import warn

_MODEL_DIMS = ("model", "source_id")


class _Alignment(NamedTuple):
    """How the models' cases meet."""

    leader: str  # The model whose labels the mean takes.
    layouts: Mapping[str, Hindcast]
    positions: dict[str, dict[str, Array]]  # By model and dim: those of the shared cases.


class _Keys(NamedTuple):
    """Numbers for the sorted starts and for the leads that mean the same in every calendar."""

    starts: Array
    leads: Array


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

    See Also
    --------
    DriftCorrection : Remove each model's drift.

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
    alignment = _align(layouts)
    leader = alignment.leader
    mean = partial(_mean_of, alignment=alignment, skipna=skipna)
    if isinstance(named[leader], xr.DataArray):
        return mean(named)

    variables = {name: data_variables(named[name], layouts[name].start) for name in named}
    for name in named:
        if set(variables[name]) != set(variables[leader]):
            raise ValueError(
                f"The variables differ: model {name} has {listed(variables[name])} but model "
                f"{leader} has {listed(variables[leader])}. Select the same from each."
            )
    means = {}
    for variable in variables[leader]:
        means[variable] = mean({name: data[variable] for name, data in named.items()})
    return xr.Dataset(means)


def _mean_of(
    arrays: Mapping[str, xr.DataArray], alignment: _Alignment, skipna: bool
) -> xr.DataArray:
    """The multi-model mean of one variable, labelled as the leader is."""
    leader, layouts, positions = alignment
    order = [leader, *(name for name in arrays if name != leader)]
    units = units_of(arrays[leader])
    arrays = {
        name: converted(
            array,
            units,
            problem=f"model {name} is in {{}} but model {leader} in {units!r}",
            what="that model",
            like=arrays[leader],
        )
        for name, array in arrays.items()
    }
    ensemble_means = {name: ensemble_mean(arrays[name].isel(positions[name])) for name in order}
    like = ensemble_means[leader]
    cells = Cells.of(like, layouts[leader].case_dims)
    parts = []
    for name, array in ensemble_means.items():
        check_numeric(array, f"model {name}")
        _check_alike(array, like, name, leader)
        case_dims = layouts[name].case_dims
        _, array = cells.join(array, case_dims, f"model {name}", f"model {leader}")
        as_leader: dict[Hashable, Hashable]
        as_leader = dict(zip(case_dims, layouts[leader].case_dims, strict=True))
        dims = [as_leader.get(dim, dim) for dim in array.dims]
        parts.append(xr.Variable(dims, array.data).transpose(*like.dims))
    mean = xr.Variable.concat(parts, "_model").astype(np.float64).mean("_model", skipna=skipna)

    reasons = (array.attrs[LOOK_AHEAD] for array in arrays.values() if LOOK_AHEAD in array.attrs)
    result = like.copy(data=mean.astype(float_type(*arrays.values())).data)
    attrs = describe(
        long_name=f"multi-model mean of {title_of(arrays[leader])}",
        units=units,
        settings={"models": list(arrays)},
        look_ahead=next(reasons, None),
    )
    result.attrs = with_mark_of(arrays[leader], attrs)
    return result.drop_vars(_MODEL_DIMS, errors="ignore").drop_encoding()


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
    marks = derived_mark(array), derived_mark(like)
    if all(marks) and marks[0] != marks[1]:
        raise ValueError(
            f"model {name} is of a {marks[0]} but model {leader} is of a {marks[1]}; give them "
            "the same .wasp.totals(...)."
        )
    if array.ndim != like.ndim:
        raise ValueError(
            f"model {name} has the dims {listed(array.dims)} but model {leader} has "
            f"{listed(like.dims)}; select or reduce the extra one."
        )


def _align(layouts: Mapping[str, Hindcast]) -> _Alignment:
    periods = {name: layout.lead_period for name, layout in layouts.items()}
    if len(set(periods.values())) > 1:
        raise ValueError(
            f"The models' leads are of different lengths ({periods}); bring them to the same, as "
            "with .wasp.lead_years()."
        )
    early = _months_early(layouts)
    keys = {name: _keys(layout, early[name]) for name, layout in layouts.items()}
    starts = _shared({name: keys[name].starts for name in keys}, "starts")
    leads = _shared({name: keys[name].leads for name in keys}, "leads")
    positions = {}
    for name, layout in layouts.items():
        positions[name] = {layout.start: layout.starts.positions[starts[name]]}
        if layout.lead:
            positions[name][layout.lead] = leads[name]
    latest = min(early, key=lambda name: early[name])
    return _Alignment(latest, layouts, positions)


def _shared(keys: Mapping[str, Array], role: str) -> dict[str, Array]:
    """Where the keys that all models have stand among each one's."""
    shared = reduce(np.intersect1d, keys.values())
    if not shared.size:
        raise ValueError(f"The models have no common {role}; select models that overlap.")
    # Leads before the latest start are not lost: they forecast what is then past.
    counts = {name: int((values >= 0).sum()) for name, values in keys.items()}
    if shared.size < max(counts.values()):
        warn(f"The mean keeps the {shared.size} {role} that all models have, of {counts}.")
    positions = {}
    for name, values in keys.items():
        _, positions[name], _ = np.intersect1d(values, shared, return_indices=True)
    return positions


def _months_early(layouts: Mapping[str, Hindcast]) -> dict[str, int]:
    """How long before the latest model each one starts, where all start once a year."""
    months = {name: np.unique(layout.start_dates.month) for name, layout in layouts.items()}
    is_yearly = all(start_months.size == 1 for start_months in months.values())
    if not is_yearly or any(layout.lead_period == "day" for layout in layouts.values()):
        return dict.fromkeys(layouts, 0)
    # The months go round, so take as the latest the one that keeps the models closest together.
    choices = [
        {name: int(latest[0] - month[0]) % 12 for name, month in months.items()}
        for latest in months.values()
    ]
    return min(choices, key=lambda early: max(early.values()))


def _keys(layout: Hindcast, early: int) -> _Keys:
    """A model's starts and leads, as if it had started `early` months later."""
    dates = layout.start_dates
    period = layout.lead_period
    months = dates.months + early
    moments = moment(dates._replace(month=dates.month + early))
    if layout.on_valid_time:
        is_monthly = layout.starts.clock.unit in ("year", "month")
        return _Keys(months if is_monthly else moments, leads=np.zeros(1))
    if period == "day":
        return _Keys(moments, leads=layout.leads.round(6))
    if np.unique(months).size < months.size:
        raise ValueError(
            f"{layout.starts.what} starts several times a month; average those starts."
        )
    first_start = months[0] // 12 if period == "year" else months[0]
    return _Keys(months, leads=layout.valid_steps(Clock(period))[0] - first_start)

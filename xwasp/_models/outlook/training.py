"""Check a call to fit or cross-validate an outlook, and describe the work."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xwasp._engine.map_cells import Input, Output, float_type, take_along
from xwasp._engine.status_outputs import N_VALID, STATUS
from xwasp._kernels.outlook.marginals import MIN_YEARS
from xwasp._kernels.outlook.terms import MEMORY_LEVELS, PREDICTOR_LEVELS
from xwasp._labels.attributes import units_of
from xwasp._labels.axes import Data
from xwasp._labels.padding import report_padded_base
from xwasp._labels.targets import derived_mark
from xwasp._labels.timeline import Timeline, require_overlap
from xwasp._models.base.folds import Cases, Fold
from xwasp._models.base.issue import last_with_data
from xwasp._models.base.leads import by_lead, lead_dims, lead_list, member_dims
from xwasp._models.base.protocol import Training
from xwasp._models.outlook.fields import Field
from xwasp._models.outlook.folds import OutlookCases, Schedule
from xwasp._models.outlook.method import NEGATIVE_RAIN
from xwasp._models.outlook.months import RECORD_STEP, Months, read_months
from xwasp._models.outlook.predictors import SortedPredictors, report_late
from xwasp._models.outlook.solver import OutlookSolver
from xwasp._models.outlook.target import Target
from xwasp._warnings import warn

if TYPE_CHECKING:
    from xwasp._models.outlook.model import Outlook


def set_up(model: "Outlook", x: Data, y: xr.DataArray) -> Training:
    """The model on these data, ready to be fitted."""
    y_time = read_months(y, "y")
    x_time = read_months(x, "x")
    require_overlap(x_time.steps, x_time, y_time)
    target = Target.of(model, y, y_time)
    months = Months.covering(y_time.first, y_time.last)
    schedule = _schedule(model, y, y_time, months)
    predictors = SortedPredictors.read(x, x_time, y, y_time)
    last_observed = last_with_data(y, y_time, y_time.last) or y_time.last
    _check_coverage(predictors, x_time, y_time, last_observed)

    inputs = {"y": replace(months.read(y, y_time), screen=target.screen(y, "y"))}
    kept = {"record_response": _kept(y, y_time, months, "the response")}
    if predictors.series:
        inputs["x"] = months.read(list(predictors.series.values()), x_time)
    for number, (name, array) in enumerate(predictors.series.items()):
        kept[f"record_{number}"] = _kept(array, x_time, months, name)
    fields = [
        Field(name, number, modes=model.modes, array=array, time=x_time, months=months)
        for number, (name, array) in enumerate(predictors.fields.items())
    ]
    for field in fields:
        kept |= field.kept(months.between(y_time.first, y_time.last))

    steps = Cases.of_series(y_time, schedule.leads)
    leads = lead_dims(model.lead, y_time)
    base_steps = months.steps[schedule.in_base]
    return Training(
        cells=predictors.cells,
        cases=OutlookCases(steps.axis, steps.valid, steps.known, schedule),
        inputs=inputs,
        fold_inputs=partial(_components_by_fold, fields=fields, schedule=schedule),
        solver=OutlookSolver(
            target, schedule, model.members, len(fields), has_lead_dim=bool(leads)
        ),
        params=by_lead(_parameters(predictors, model.modes, float_type(y)), leads),
        forecast={y_time.dim: steps.axis.coordinate(), **leads, **member_dims(model.members)},
        response=target.response(y, y_time),
        state={
            "target": asdict(target),
            "months": asdict(months),
            "record": [y_time.first, y_time.last],
            "last_observed": last_observed,
            "base": [base_steps[0], base_steps[-1]],
            "record_name": None if y.name is None else str(y.name),
            "record_mark": derived_mark(y),
            "record_units": units_of(y),
            "predictors": list(predictors.arrays),
            "units": [units_of(array) for array in predictors.arrays.values()],
            "field_coordinates": [field.coordinates for field in fields],
        },
        kept=kept,
    )


def _schedule(model: "Outlook", y: xr.DataArray, time: Timeline, months: Months) -> Schedule:
    """The schedule, if the record and the base period are long enough for it."""
    in_base = np.ones(months.rows, bool)
    if model.base is not None:
        inside = time.within(model.base)
        report_padded_base(y, time, model.base, inside)
        base_steps = time.steps[inside]
        in_base = months.between(base_steps[0], base_steps[-1])
    lead = max(lead_list(model.lead))
    schedule = Schedule(
        window=model.window,
        leads=lead_list(model.lead),
        months=months,
        first_case=time.first - months.first,
        in_base=in_base,
    )
    present = np.isin(months.steps, time.steps)
    whole_windows = (time.span.size - model.window + 1) // 12
    years = min(schedule.training_years(present, lead).max(), whole_windows)
    if years < MIN_YEARS:
        raise ValueError(
            f"y ({time}) is too short for window={model.window} and lead={lead}: it holds "
            f"{years} years of targets, but Outlook needs {MIN_YEARS}, and 30 or more are usual. "
            "Use a longer record, or a shorter window or lead; both count months."
        )
    if model.base is not None and schedule.base_years(present) < MIN_YEARS:
        raise ValueError(
            f"base={model.base!r} is too short: y ({time}) has {schedule.base_years(present)} "
            f"years of whole windows in it, but the SPI needs {MIN_YEARS}; 30 are usual."
        )
    return schedule


def _check_coverage(
    predictors: SortedPredictors, x_time: Timeline, y_time: Timeline, last_observed: int
) -> None:
    """Say which predictors cover too little of the record, or end before it does."""
    common = np.intersect1d(x_time.steps, y_time.steps)
    if predictors.arrays and common.size < 12 * MIN_YEARS:
        raise ValueError(
            f"x ({x_time}) and y ({y_time}) have only {common.size} common months, but Outlook "
            f"needs {MIN_YEARS} years. Use longer predictors, or none: y.wasp.fit(y, model)."
        )
    for name, array in predictors.arrays.items():
        if array.ndim == 1 and array.chunks is None:
            count = np.isfinite(array.values[x_time.locate(common)]).sum()
            if count < 12 * MIN_YEARS:
                warn(f"x's {name!r} has only {count} values in y's period, too few to learn from.")
        last = last_with_data(array, x_time, last_observed)
        # No case is forecast from the record's last month.
        if last is None or last < last_observed - 1:
            report_late(name, last, last_observed - 1, may_fail=False)


def _kept(array: xr.DataArray, time: Timeline, months: Months, name: str) -> xr.DataArray:
    """A record for the fit to keep: the marginals and the memory are read from it."""
    record = take_along(array, time.dim, time.locate(months.steps), {RECORD_STEP: months.rows})
    return record.drop_attrs(deep=False).assign_attrs(long_name=f"training record of {name}")


def _components_by_fold(
    folds: Sequence[Fold], fields: list[Field], schedule: Schedule
) -> dict[str, Input]:
    """The fields' principal components, learnt once for all cells from each fold's months."""
    if not fields:
        return {}
    lead_indices = range(len(schedule.leads))
    training_sets = np.unique(
        [schedule.training_months(fold, index) for fold in folds for index in lead_indices], axis=0
    )
    inputs = {f"modes{field.number}": field.components(training_sets) for field in fields}
    dims = ("set", "row")
    return inputs | {"training_sets": Input(xr.DataArray(training_sets, dims=dims), dims, raw=True)}


def _parameters(predictors: SortedPredictors, modes: int, dtype: Any) -> dict[str, Output]:
    """What `LeadModel.fit` returns."""
    names = list(predictors.series)
    names += [f"{name} mode {mode + 1}" for name in predictors.fields for mode in range(modes)]
    terms = [f"memory V{level}" for level in range(MEMORY_LEVELS)]
    terms += [f"{name} V{level}" for name in names for level in range(PREDICTOR_LEVELS)]
    month = {"month": xr.Variable("month", np.arange(1, 13), {"long_name": "issue month"})}

    def in_scores(title: str, dims: dict[str, Any]) -> Output:
        return Output(dims, {"long_name": f"{title}, in normal scores", "units": "1"}, dtype)

    flags = {
        "flag_values": [*STATUS.attrs["flag_values"], NEGATIVE_RAIN],
        "flag_meanings": f"{STATUS.attrs['flag_meanings']} negative_rain",
    }
    return {
        "coefficient": in_scores("coefficient", month | {"term": terms}),
        "intercept": in_scores("intercept", month),
        "spread": in_scores("standard deviation of the forecast", month),
        "status": replace(STATUS, dims=month, attrs={**STATUS.attrs, **flags}),
        "n_valid": replace(N_VALID, dims=month),
    }

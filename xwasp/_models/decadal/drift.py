"""Drift correction: remove a hindcast's lead-dependent systematic error."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
import xarray as xr

from xwasp._checks import check_choice
from xwasp._climate.observed_record import observed_record, verifying_record
from xwasp._engine.map_cells import Input, Output, float_type, map_cells
from xwasp._engine.status_outputs import N_VALID, STATUS
from xwasp._labels.attributes import stated, units_of, with_look_ahead
from xwasp._labels.axes import Data
from xwasp._labels.cells import Cells
from xwasp._labels.conversion import as_fitted, response_as_fitted
from xwasp._labels.hindcast import Hindcast, read_hindcast
from xwasp._labels.inputs import require_series
from xwasp._labels.observed_steps import StepsOfLeads, unknown_period
from xwasp._labels.timeline import Timeline
from xwasp._models.base.filter_record import RECORD, keep_record, read_record
from xwasp._models.base.fitted_schedule import start_months
from xwasp._models.base.hindcast_inputs import (
    FittedLayout,
    Starts,
    for_sources,
    lead_dim,
    report_unobserved,
)
from xwasp._models.base.protocol import Fitted, Model, Response, Training
from xwasp._models.decadal.drift_inputs import (
    check_scale,
    counterpart,
    observed_like,
    paired,
    stacked,
)
from xwasp._models.decadal.drift_solver import LEAST_STARTS, DriftSolver
from xwasp._warnings import warn

DriftMethod = Literal["mean", "trend", "initial", "initial+trend"]


class _Parameter(NamedTuple):
    terms: set[str]  # Those that a method must have to need it.
    title: str
    units: str  # With y's as {}.

    def units_given(self, y_units: str | None) -> str | None:
        if y_units is None and "{}" in self.units:
            return None
        return self.units.format(y_units)


_PARAMETERS = {
    "bias": _Parameter(set(), "mean error of the ensemble mean", "{}"),
    "trend": _Parameter({"trend"}, "change of the error with the start year", "{} year-1"),
    "year_mean": _Parameter({"trend"}, "mean start year", "1"),
    "initial_slope": _Parameter(
        {"initial"}, "change of the error with the initial observation", "1"
    ),
    "initial_mean": _Parameter({"initial"}, "mean initial observation", "{}"),
    "initial_trend": _Parameter(
        {"initial", "trend"}, "trend of the initial observation", "{} year-1"
    ),
}


@dataclass(frozen=True)
class DriftCorrection(Model):
    """Subtract each lead's systematic error from every member of a hindcast.

    x is the hindcast and y the observed series of the same quantity. For each lead and start
    month, the error of the ensemble mean is fitted by least squares as

    ``bias + trend · (year − year_mean) + initial_slope · (y₀ − initial_mean)``,

    where y₀ is the last observed step that ended before the start. A ``predictor`` or ``model``
    dim is one more cell dim, so many indices and models are corrected in one call, and a fit can
    correct any of them alone. A Dataset's variables are matched with y's indices by name, and come
    back along ``predictor``.

    A fit keeps y's record for y₀; pass newer observations to ``predict`` as ``observed=``. Where
    y₀ is missing, the correction is that of the regression without it. In a cross-validation, a
    held-out start has its own y₀, but no start trains whose y₀ verifies a held-out one. If y is
    laid out by start and lead and does not hold y₀, that term is left out, with a warning.

    **A start that is only a year, with annual leads from 1, looks ahead:** y₀ is then that year's
    mean, and the result has a ``look_ahead`` attribute. Give the starts their dates to avoid it.

    Parameters
    ----------
    method : {"initial+trend", "mean", "trend", "initial"}
        The terms that join the bias.

    See Also
    --------
    multi_model_mean : Average the corrected models.
    HLC : Forecast rain from the corrected indices.

    Notes
    -----
    It needs five observed starts. Rain must be in the same units in x and y, since the correction
    only subtracts. The fit holds ``bias`` and, as the method needs them, ``trend``, ``year_mean``,
    ``initial_slope``, ``initial_mean``, ``initial_trend`` and the observed ``record``.

    For a start on 1 or 16 February 1990, y₀ is January 1990 in a monthly record, 1989 in one of
    calendar years, and July 1988 to June 1989 in one of years from July. Years begin in the month
    that `lead_years` gave them, or else in the month on whose first day they are stamped. But 1
    July is also the middle of a calendar year, so those count as calendar years, and a start before
    July is marked ``look_ahead``. To settle it, set ``y.time.attrs["year_begins_in_month"]`` to 1
    or 7. `HLC` and `Persistence` begin from the same observation.

    A saved fit keeps the rule that it was trained with. Where the first release took the start's
    own step for y₀, its fit still does, and its forecasts are marked ``look_ahead`` until you refit
    it.

    References
    ----------
    Jiang, Choudhury and Sharma (2025), *Journal of Hydrology*, doi:10.1016/j.jhydrol.2025.132870.

    Examples
    --------
    >>> import xwasp
    >>> ds = xwasp.datasets.decadal()
    >>> x = ds.hindcast.sel(model="a", predictor=["nino34", "dmi"])
    >>> y = ds.observed.sel(predictor=["nino34", "dmi"])
    >>> corrected = x.wasp.fit(y, xwasp.DriftCorrection()).predict(x)
    >>> bool(abs(corrected.wasp.skill(y, "bias").bias).max() < 1e-9)
    True
    """

    method: DriftMethod = "initial+trend"

    def __post_init__(self) -> None:
        check_choice("method", self.method, get_args(DriftMethod))

    @property
    def _terms(self) -> tuple[str, ...]:
        return tuple(self.method.split("+"))

    @property
    def _parameters(self) -> list[str]:
        terms = set(self._terms)
        return [name for name, parameter in _PARAMETERS.items() if parameter.terms <= terms]

    def _solver(self, layout: Hindcast, schedule: FittedLayout) -> DriftSolver:
        starts = layout.starts
        years = layout.start_dates.year if starts.clock.has_dates else starts.stamps
        return DriftSolver(
            terms=self._terms,
            years=years.astype(np.float64),
            seasons=schedule.seasons(layout),
            months=len(schedule.months),
            leads=layout.leads.size,
        )

    def _outputs(self, dims: dict[str, Any], units: str | None) -> dict[str, Output]:
        outputs = {"status": replace(STATUS, dims=dims), "n_valid": replace(N_VALID, dims=dims)}
        for name in self._parameters:
            parameter = _PARAMETERS[name]
            attrs = {"long_name": parameter.title, "units": parameter.units_given(units)}
            outputs[name] = Output(dims, attrs)
        return outputs

    def _initial_look_ahead(self, layout: Hindcast, schedule: FittedLayout) -> tuple[str, ...]:
        if "initial" not in self._terms:
            return ()
        return schedule.initial.look_ahead(layout)

    def _response(self, y: Any) -> Any:
        return stacked(y, "y")

    def _training(self, x: Data, y: xr.DataArray, observed: Data | None) -> Training:
        self._refuse_observed(observed)
        x, y = paired(x, y)
        y, time = verifying_record(y, x)
        layout = read_hindcast(x)
        if "initial" in self._terms and _lacks_initial(layout, time):
            simpler = self._without_initial()
            warn(
                "y holds only what its own leads cover, and so no value that had certainly ended "
                "just before x's starts; they are corrected without it. Pass the observed series "
                f"on its own time axis, or use DriftCorrection({simpler.method!r})."
            )
            training = simpler._training_on(x, y, layout, time)
            return replace(training, state={**training.state, "without_initial": True})
        return self._training_on(x, y, layout, time)

    def _without_initial(self) -> "DriftCorrection":
        return replace(self, method="trend" if "trend" in self._terms else "mean")

    def _training_on(
        self, x: xr.DataArray, y: xr.DataArray, layout: Hindcast, time: Timeline
    ) -> Training:
        check_scale(x, y, time.clock)
        cases = Starts.read(layout, time, least=LEAST_STARTS)
        schedule = FittedLayout.of(layout, time)
        cells, x = Cells.of(y, [time.dim]).join(x, layout.dims)

        inputs = {"x": _members(x, layout), "y": Input(y, (time.dim,), time.locate(cases.valid))}
        kept = {}
        if "initial" in self._terms:
            steps = schedule.initial.steps(layout)
            positions = time.locate(steps)
            cases = cases.with_initial(steps, is_observed=positions >= 0)
            inputs["initial"] = Input(y, (time.dim,), positions)
            kept["record"] = _record_of(y, time)

        outputs = self._outputs(schedule.month_dim | lead_dim(layout), units_of(y))
        response = Response.of(y, layout.start, x.dims)
        return Training(
            cells=cells,
            cases=cases,
            inputs=inputs,
            solver=replace(self._solver(layout, schedule), parameter_shape=outputs["bias"].shape),
            params=outputs,
            forecast=layout.coordinates | layout.member_labels(x),
            response=replace(response, dtype=float_type(x).name),
            state={"schedule": schedule.state, "first": time.first, "units": units_of(x)},
            kept=kept,
            look_ahead=self._initial_look_ahead(layout, schedule),
        )

    def _predict(self, fit: Fitted, x: Data, observed: Data | None) -> xr.DataArray:
        if "initial" in self._terms and fit.state.get("without_initial"):
            self._refuse_observed(observed)
            return self._without_initial()._predict(fit, x, None)
        x = counterpart(x, _fitted_quantities(fit))
        fit = for_sources(fit, x)
        layout = read_hindcast(x)
        schedule = FittedLayout.restore(fit.state["schedule"])
        fit = schedule.at_leads(fit, layout)
        solver = self._solver(layout, schedule)
        x = as_fitted(x, fit.state["units"], "x", schedule.clock)
        cells, x = fit.cells.join(x, layout.dims, "x", "the fit")

        inputs = {"x": _members(x, layout)} | fit.inputs(*self._parameters)
        if "initial" in self._terms:
            cells, initial = _initial_inputs(
                fit, observed, layout=layout, schedule=schedule, cells=cells
            )
            inputs |= initial

        # The result is x itself, corrected, so it takes x's dims and type.
        dims = [str(dim) for dim in x.dims]
        response = replace(fit.response, dims=dims, axis=layout.start, dtype=float_type(x).name)
        output = response.output(self, layout.coordinates | layout.member_labels(x))
        correct = partial(solver.forecast, shape=output.shape)
        result = map_cells(correct, inputs, {"forecast": output}, cells, label="predict")
        corrected = response.finish(result["forecast"])
        return with_look_ahead(corrected, *self._initial_look_ahead(layout, schedule))


def _lacks_initial(layout: Hindcast, time: Timeline) -> bool:
    """Whether observations by start and lead give some start month no initial value at all."""
    if not isinstance(time, StepsOfLeads):
        return False
    if unknown_period(time):
        return True
    steps = FittedLayout.of(layout, time).initial.steps(layout)
    months = start_months(layout)
    return not np.isin(months, months[time.locate(steps) >= 0]).all()


def _record_of(y: xr.DataArray, time: Timeline) -> xr.DataArray:
    """Every step of y, from which later starts take their initial observation."""
    record = keep_record(y, time.dim, time.locate(time.span), "training record of the response")
    return record.assign_attrs(stated({"units": units_of(y)}))


def _fitted_quantities(fit: Fitted) -> xr.DataArray:
    """An array with y's name and the labels of its indices."""
    return fit.params["status"].rename(fit.response.name)


def _members(x: xr.DataArray, layout: Hindcast) -> Input:
    """(cell, start, lead, member)."""
    members, dims = layout.complete(x)
    return Input(members, dims, layout.starts.positions)


def _initial_inputs(
    fit: Fitted, observed: Data | None, *, layout: Hindcast, schedule: FittedLayout, cells: Cells
) -> tuple[Cells, dict[str, Input]]:
    """The last observation before each start, from the fit's record and from newer data."""
    steps = schedule.initial.steps(layout)
    rows = steps - fit.state["first"]
    inputs = {"initial": read_record(fit.params["record"], rows)}
    is_observed = (rows >= 0) & (rows < fit.params.sizes[RECORD])
    if observed is not None:
        y = observed_like(observed, _fitted_quantities(fit))
        y, time = observed_record(y, "observed")
        require_series(y, "observed")
        for reason in unknown_period(time):
            raise ValueError(f"Pass observed= as a series on its own time axis: {reason}.")
        time = time.on(schedule.clock, "the fit")
        y = response_as_fitted(y, fit.response.units, schedule.clock)
        cells, y = cells.join(y, [time.dim], "observed", "the fit")
        positions = time.locate(steps)
        inputs["newer"] = Input(y, (time.dim,), positions)
        is_observed |= positions >= 0
    report_unobserved(
        is_observed,
        layout,
        fix="pass observations that reach them as observed=, or use method='trend'",
        fallback="they are corrected without the initial value",
    )
    return cells, inputs

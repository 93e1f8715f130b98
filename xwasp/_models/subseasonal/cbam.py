"""CBaM: calibrate a forecast, bridge from others, and merge the models."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xwasp._checks import check_choice, check_number, listed
from xwasp._engine.map_cells import Input, Output
from xwasp._labels.attributes import units_of
from xwasp._labels.axes import Data
from xwasp._labels.cells import Cells
from xwasp._labels.clock import Clock
from xwasp._labels.hindcast import Hindcast, read_hindcast
from xwasp._labels.inputs import PREDICTOR, Predictors
from xwasp._labels.seasons import month_after_longest_gap, season_years
from xwasp._models.base.filter_record import RECORD, keep_record, read_record
from xwasp._models.base.leads import member_dims
from xwasp._models.base.protocol import Fitted, Model, Training
from xwasp._models.subseasonal.bjp import (
    as_limits,
    check_ensemble_settings,
    joint_outputs,
    predictor_limit,
)
from xwasp._models.subseasonal.cbam_fields import Fields, Projection, is_field, new_field_inputs
from xwasp._models.subseasonal.cbam_indices import INDEX, Reshaping
from xwasp._models.subseasonal.cbam_solver import MIN_YEARS, Merger, MergingSolver
from xwasp._models.subseasonal.inputs import (
    Pairs,
    Schedule,
    at_leads,
    lead_dim,
    means_by_lead,
    series_input,
)
from xwasp._models.subseasonal.solver import forecast
from xwasp._models.variance_transform.model import (
    VarianceTransform,
    check_transform,
    transformer_of,
)
from xwasp._typing import Array

COMPONENT = "component"


@dataclass(frozen=True)
class CBaM(Model):
    """Calibration, bridging and merging: one reliable ensemble from several forecast variables.

    Each variable of x gets its own `BJP` model of y, for each cell, start month and lead. An
    index is a predictor as it is. A field is first projected on its pattern,
    ``Σ area · cov(observed field, y) · forecast field``, over the points where that covariance is
    significant. The forecast is the mixture of the models, with weights from EM on their
    leave-one-year-out densities: ``w ← (Σ ownership + a − 1) / (T + K(a − 1))``, a = 1 + 0.5/K.

    ``observed=`` holds the observed fields, under x's names and on x's grid, which need not be
    y's. If x is itself a record of observed fields, the result is the potential skill, and
    ``observed=`` may be left out. `Fit.predict` does not need it.

    Parameters
    ----------
    calibrate : str, optional
        The variable of x that forecasts y itself, on y's cells. The others bridge.
    members, seed
        As for `BJP`.
    transform : VarianceTransform, optional
        Reshape the bridging indices against y, along the starts at each lead.
    censor, by
        As for `BJP`. Among the predictors, only the calibrated one is censored.
    alpha : float
        The two-sided significance level of a pattern's points, tested with
        ``n / max(1, 1 + 2 Σ ρx(k) ρy(k))`` effective cases.
    output : {"merged", "all"}
        ``"all"`` adds a ``component`` dim: the merged ensemble, then each model's own.

    Notes
    -----
    A field with no significant point has a climatological model, and says so in ``status``.

    References
    ----------
    Li, Xü, Wu, Zhu and Wang, "A statistical-dynamical approach for probabilistic prediction of
    sub-seasonal precipitation anomalies over 17 hydroclimatic regions in China".

    Examples
    --------
    >>> import xwasp
    >>> hindcast, observed = xwasp.datasets.subseasonal(years=6)
    >>> fit = hindcast.wasp.fit(observed.pr, xwasp.CBaM("pr", members=100), observed)
    >>> fit.params.weight.dims
    ('month', 'lead', 'predictor', 'region')
    >>> fit.params.pattern.dims
    ('month', 'field', 'field_lat', 'field_lon', 'region')
    >>> fit.predict(hindcast).dims
    ('start', 'lead', 'member', 'region')
    """

    calibrate: str | None = None
    members: int = 1000
    seed: int = 0
    transform: VarianceTransform | None = None
    censor: float | None = None
    by: str | None = "month"
    alpha: float = 0.05
    output: str = "merged"

    def __post_init__(self) -> None:
        if not isinstance(self.calibrate, str | None):
            raise TypeError(f"calibrate={self.calibrate!r}; pass the name of a variable, or None.")
        check_transform(self.transform)
        check_ensemble_settings(self)
        check_number("alpha", self.alpha, 0, 1, strict=True)
        check_choice("output", self.output, ("merged", "all"))

    def _look_ahead(self) -> str | None:
        return transformer_of(self.transform).look_ahead if self.transform else None

    def _roles(self, given: Predictors, layout: Hindcast, cells: Cells) -> dict[str, list[str]]:
        """The names of x's series, the calibrated one first, and of its fields."""
        arrays = dict(zip(given.labels, given.arrays, strict=True))
        if self.calibrate is not None and self.calibrate not in arrays:
            raise ValueError(
                f"calibrate={self.calibrate!r} is not a variable of x; use one of {listed(arrays)}."
            )
        bridges = [name for name in arrays if name != self.calibrate]
        fields = [name for name in bridges if is_field(arrays[name], layout, cells)]
        indices = [name for name in bridges if name not in fields]
        if self.transform and not indices:
            raise ValueError(
                f"transform= reshapes bridging indices, but x ({listed(arrays)}) has none; add "
                "one or leave it out."
            )
        if self.output == "all" and "merged" in arrays:
            raise ValueError("x has a variable 'merged', which is the mixture's name; rename it.")
        first = [] if self.calibrate is None else [self.calibrate]
        return {"series": first + indices, "indices": indices, "fields": fields}

    def _merger(self, state: Any, layout: Hindcast, reshaping: Reshaping | None) -> Merger:
        series, fields = len(state["series"]), len(state["fields"])
        limits = [state["limit"], *[None] * (series + fields - 1), self.censor]
        return Merger(
            Schedule.of(layout, state["months"]),
            as_limits(limits),
            self.censor,
            series - (reshaping.count if reshaping else 0),
            reshaping,
            Projection(fields, layout.starts.positions, layout.leads.size) if fields else None,
            self.output == "all",
        )

    def _dims(self, state: Any, layout: Hindcast) -> dict[str, Any]:
        names = ["merged", *state["series"], *state["fields"]]
        each = {COMPONENT: names} if self.output == "all" else {}
        return layout.coordinates | each | member_dims(self.members)

    def _training(self, x: Data, y: xr.DataArray, observed: Data | None) -> Training:
        pairs = Pairs.read(x, y, self.by)
        layout, years, cells = pairs.layout, _years(pairs), Cells.of(y, [pairs.time.dim])
        given = Predictors.read(x, layout.start)
        state: dict[str, Any] = pairs.state | self._roles(given, layout, cells)
        given = _select(given, state["series"] + state["fields"])
        limit = predictor_limit(self.censor, given.units[0], y) if self.calibrate else None
        state |= {"units": given.units, "limit": limit}
        cells, means, inputs = _series(given, state["series"], cells, layout, "y")
        inputs |= {"y": pairs.response_input(y), "seed": Input(cells.seeds(self.seed), raw=True)}
        dims = pairs.param_dims | {PREDICTOR: given.labels}
        outputs = {"weight": Output(dims, {"long_name": "weight in the mixture", "units": "1"})}
        outputs |= joint_outputs(dims, self.censor, units_of(y))
        kept, rows, reshaping = {}, None, None
        if state["fields"]:
            fields = Fields.read(_select(given, state["fields"]), x, observed, pairs)
            _check_observed_years(years[pairs.verified & (fields.rows >= 0).any(axis=1)])
            inputs |= fields.inputs
            outputs |= fields.outputs(pairs)
            kept["field_area"], rows = fields.area, fields.rows
        if self.transform:
            names, steps = state["indices"], layout.known_steps(pairs.time.clock, 0)
            spacing = max(float(np.median(np.diff(steps))), 1.0)
            transformer_of(self.transform).bands.check_record(steps.size)
            # The longest unbroken run of starts holds the longest time scale there is to learn.
            breaks = np.flatnonzero(np.diff(steps) > 4 * spacing)
            levels = transformer_of(self.transform).bands.depth(
                np.diff([-1, *breaks, steps.size - 1]).max()
            )
            reshaping = Reshaping.of(self.transform, levels, len(names), steps, spacing)
            outputs |= reshaping.outputs(pairs.param_dims, names, units_of(y))
            state |= {"clock": asdict(pairs.time.clock), "spacing": spacing, "levels": levels}
            kept["record"] = _history(means[-len(names) :], layout, steps)
        solver = MergingSolver(
            self._merger(state, layout, reshaping),
            pairs.cases.valid,
            {name: output.shape for name, output in outputs.items()},
            Output(self._dims(state, layout)).shape[1:],
            years,
            rows,
            self.alpha,
        )
        return Training(
            cells,
            pairs.cases,
            inputs,
            solver,
            outputs,
            self._dims(state, layout),
            pairs.response(y, cells, given.arrays[0]),
            state | {"params": list(outputs)},
            kept,
        )

    def _predict(self, fit: Fitted, x: Data, observed: Data | None) -> xr.DataArray:
        layout = read_hindcast(x)
        fit, state = at_leads(fit, layout), fit.state
        names = state["series"] + state["fields"]
        given = replace(Predictors.read(x, layout.start, names), names=tuple(names))
        given.check_units(state["units"])
        cells, _, inputs = _series(given, state["series"], fit.cells, layout, "the fit")
        inputs["seed"], reshaping = Input(cells.seeds(self.seed), raw=True), None
        if state["fields"]:
            inputs |= new_field_inputs(fit, _select(given, state["fields"]), layout)
        if self.transform:
            reshaping, history = _continued(self.transform, fit, layout)
            inputs |= history
        merger = self._merger(state, layout, reshaping)
        return forecast(self, fit, merger, inputs, self._dims(state, layout), cells)


def _select(given: Predictors, names: list[str]) -> Predictors:
    arrays = tuple(given.arrays[given.labels.index(name)] for name in names)
    return replace(given, names=tuple(names), arrays=arrays)


def _series(
    given: Predictors, names: list[str], cells: Cells, layout: Hindcast, other: str
) -> tuple[Cells, list[xr.DataArray], dict[str, Input]]:
    """The cells, the ensemble means of the predictors that are not fields, and their input."""
    cells, series = _select(given, names).onto(cells, layout.dims, other=other)
    means = [means_by_lead(array, layout) for array in series.arrays]
    return cells, means, {"x": series_input(means, layout)} if means else {}


def _years(pairs: Pairs) -> Array:
    """The year of each start, where a season that spans the new year counts as one."""
    layout = pairs.layout
    if not layout.starts.clock.has_dates:
        raise ValueError("CBaM leaves out years, but x's times are plain numbers; assign dates.")
    dates = layout.start_dates
    years = season_years(dates, month_after_longest_gap(dates.month))
    count = np.unique(years[pairs.verified]).size
    if count <= MIN_YEARS:
        raise ValueError(
            f"Too few years: x ({layout.starts}) and y ({pairs.time}) have {count} in common, and "
            f"CBaM needs {MIN_YEARS + 1} to weigh its models. Pass a longer record, or use BJP()."
        )
    return years


def _check_observed_years(years: Array) -> None:
    if (count := np.unique(years).size) <= MIN_YEARS:
        raise ValueError(
            f"Too few years: the fields in observed cover {count} of the years of x and y, and "
            f"CBaM needs {MIN_YEARS + 1} to learn their patterns. Pass a longer record."
        )


def _history(means: list[xr.DataArray], layout: Hindcast, steps: Array) -> xr.DataArray:
    """The training indices, which lead the filter in when later starts are forecast."""
    bare = [xr.DataArray(mean.variable.to_base_variable()) for mean in means]
    indices = xr.concat(bare, INDEX)
    if not layout.lead:
        indices = indices.squeeze(lead_dim(layout))
    title = "ensemble-mean indices of the training starts"
    record = keep_record(indices, layout.start, layout.starts.positions, title, steps)
    return record.transpose(*(RECORD if dim == layout.start else dim for dim in indices.dims))


def _continued(
    transform: VarianceTransform, fit: Fitted, layout: Hindcast
) -> tuple[Reshaping, dict[str, Input]]:
    """The transform of new starts, and the training starts before them as its input."""
    state, record = fit.state, fit.params["record"]
    steps, past = layout.known_steps(Clock(**state["clock"]), 0), record[RECORD].values
    earlier = np.flatnonzero(past < steps[0])
    earlier = earlier if transformer_of(transform).reach(state["levels"]) else earlier[:0]
    steps, count = np.concatenate([past[earlier], steps]), record.sizes[INDEX]
    reshaping = Reshaping.of(transform, state["levels"], count, steps, state["spacing"])
    if not earlier.size:
        return replace(reshaping, first=round((steps[0] - past[0]) / state["spacing"])), {}
    lead = state["lead"] or "_lead"
    record = record if state["lead"] else record.expand_dims(lead)
    indices = [record.isel({INDEX: i}) for i in range(count)]
    return reshaping, {"history": read_record(indices, earlier, [lead])}

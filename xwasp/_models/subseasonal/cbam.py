"""CBaM: calibrate a forecast, bridge from others, and merge the models."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

import numpy as np
import xarray as xr

from xwasp._checks import check_choice, check_number, listed
from xwasp._engine.map_cells import Input, Output
from xwasp._labels.attributes import units_of
from xwasp._labels.axes import Data
from xwasp._labels.cells import Cells
from xwasp._labels.hindcast import Hindcast, read_hindcast
from xwasp._labels.inputs import PREDICTOR, Predictors
from xwasp._labels.seasons import month_after_longest_gap, season_years
from xwasp._models.base.leads import member_dims
from xwasp._models.base.protocol import Fitted, Model, Training
from xwasp._models.subseasonal.cbam_fields import Fields, is_field, new_field_inputs
from xwasp._models.subseasonal.cbam_indices import Reshaping, index_record
from xwasp._models.subseasonal.cbam_projection import Projection
from xwasp._models.subseasonal.cbam_solver import MIN_YEARS, CBaMSolver, MixtureSampler
from xwasp._models.subseasonal.censoring import (
    as_limits,
    predictor_limit,
    screened_forecast,
    screened_response,
    warn_if_uncensored_rain,
)
from xwasp._models.subseasonal.inputs import (
    Pairs,
    Schedule,
    at_leads,
    check_ensemble_settings,
    means_by_lead,
    series_input,
)
from xwasp._models.subseasonal.parameters import joint_outputs
from xwasp._models.subseasonal.sampler import forecast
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
    members : int
        The size of the ensemble that comes out.
    seed : int
        With a cell's labels, the start and the lead, it decides every random draw.
    transform : VarianceTransform, optional
        Reshape the bridging indices against y, along the starts at each lead.
    censor : float, optional
        Values at or below this, in y's units, are only known to be so: use 0 for rain amounts.
        Among the predictors, only the calibrated one is censored.
    by : {"month", None}
        One model for each start month, or one for the whole year.
    alpha : float
        The two-sided significance level of a pattern's points, tested with
        ``n / max(1, 1 + 2 Σ ρx(k) ρy(k))`` effective cases.
    output : {"merged", "all"}
        ``"all"`` adds a ``component`` dim: the merged ensemble, then each model's own.

    See Also
    --------
    BJP : One such model alone.

    Notes
    -----
    A field with no significant point has a climatological model, and says so in ``status``. Members
    are bounded as in `BJP`.

    The fit maps each observed field's correlation with y in ``pattern_correlation``, and the
    points that pass the test in ``significant``: the paper's figures 2 and 3.

    A variable of x is an index if it has no dims beyond start, lead and member, or only y's regions
    or stations. One with a latitude-longitude grid, or any dim that y lacks, is a field. A
    pattern's sample is every observed step that verifies a training start of that month, counted
    once, and a point that the hindcast lacks is never significant. The weights' inner
    cross-validation reuses the training predictors, so other years' patterns have seen the year
    left out. That never touches a case that `cross_validate` holds out. Censored models use 30
    Gibbs draws there.

    A ``transform`` runs along the starts at each lead, so its bands are counted in starts, and a
    pause between seasons is a gap. Its depth comes from the longest unbroken run, and its sign is
    always positive. Pass all the starts since the fit's last, or the missing ones count as a gap.

    It needs 4 years of x, y and the observed fields, and 3 in a cell. Where a case lacks a
    predictor, that model is climatology for it; it is NaN if it lacks them all. Neighbouring
    pentads share days, so give a splitter a ``gap`` when the starts run on through its cuts.

    ``fit.params`` holds each model's `BJP` parameters and its ``weight`` along ``predictor``;
    ``pattern``, ``field_area``, ``projection_mean`` and ``projection_sd`` for the fields, whose
    dims have the prefix ``field_``; and ``transform_*`` and ``record`` for transformed indices.
    `fit_folds` gives the weights of each fold, as in the paper's figure 8. ``output`` changes no
    parameter, so ``Fit(dataclasses.replace(fit.model, output="all"), fit.params)`` gives each
    model's own ensemble from an existing fit. A saved fit that lacks ``pattern_correlation`` must
    be fitted again to map it.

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
    >>> fit.params.pattern_correlation.where(fit.params.significant).dims
    ('month', 'field', 'field_lat', 'field_lon', 'region')
    >>> fit.predict(hindcast).dims
    ('start', 'lead', 'member', 'region')
    """

    calibrate: str | None = None
    members: int = 1000
    seed: int = 0
    transform: VarianceTransform | None = None
    censor: float | None = None
    by: Literal["month"] | None = "month"
    alpha: float = 0.05
    output: Literal["merged", "all"] = "merged"

    def __post_init__(self) -> None:
        if not isinstance(self.calibrate, str | None):
            raise TypeError(f"calibrate={self.calibrate!r}; pass the name of a variable, or None.")
        check_transform(self.transform)
        check_ensemble_settings(self)
        check_number("alpha", self.alpha, 0, 1, strict=True)
        check_choice("output", self.output, ("merged", "all"))

    def _look_ahead(self) -> str | None:
        return transformer_of(self.transform).look_ahead if self.transform else None

    def _training(self, x: Data, y: xr.DataArray, observed: Data | None) -> Training:
        pairs = Pairs.read(x, y, self.by)
        layout = pairs.layout
        years = _years(pairs)
        cells = Cells.of(pairs.y, [pairs.time.dim])

        # One model for each variable of x: the series, the calibrated one first; then the fields.
        predictors = Predictors.read(x, layout.start)
        roles = self._roles(predictors, layout, cells)
        predictors = _select(predictors, roles["series"] + roles["fields"])
        x_limit = None
        if self.calibrate:
            x_limit = predictor_limit(self.censor, predictors.units[0], y, pairs.time.clock)
        state = pairs.state | roles | {"units": predictors.units, "limit": x_limit}
        cells, series = _select(predictors, roles["series"]).onto(cells, layout.dims, other="y")
        means = [means_by_lead(array, layout) for array in series.arrays]
        inputs = self._inputs(means, layout, cells)
        if self.calibrate:
            inputs["x"] = screened_forecast(inputs["x"], series.arrays[0], x_limit, layout)
        inputs["y"] = screened_response(
            pairs.response_input(), y, self.censor, layout, pairs.time.clock
        )
        dims = pairs.param_dims | {PREDICTOR: predictors.labels}
        outputs = {"weight": Output(dims, {"long_name": "weight in the mixture", "units": "1"})}
        outputs |= joint_outputs(dims, self.censor, units_of(y))
        kept = {}

        observed_rows = None
        if roles["fields"]:
            fields = Fields.read(_select(predictors, roles["fields"]), x, observed, pairs)
            observed_rows = fields.rows
            _check_observed_years(years[pairs.verified & (observed_rows >= 0).any(axis=1)])
            inputs |= fields.inputs
            outputs |= fields.outputs(pairs)
            kept["field_area"] = fields.area

        reshaping = None
        if self.transform:
            count = len(roles["indices"])
            steps = layout.start_steps(pairs.time.clock)
            reshaping = Reshaping.of_training(self.transform, count, steps)
            outputs |= reshaping.outputs(pairs.param_dims, roles["indices"], units_of(y))
            state["clock"] = asdict(pairs.time.clock)
            state["spacing"] = reshaping.spacing
            state["levels"] = reshaping.levels
            kept["record"] = index_record(means[-count:], layout, steps)

        warn_if_uncensored_rain(self, y)
        forecast_dims = self._forecast_dims(state, layout)
        solver = CBaMSolver(
            sampler=self._sampler(state, layout, reshaping),
            valid=pairs.cases.valid,
            shapes={name: output.shape for name, output in outputs.items()},
            case_shape=Output(forecast_dims).shape[1:],
            years=years,
            observed_rows=observed_rows,
            alpha=self.alpha,
        )
        return Training(
            cells=cells,
            cases=pairs.cases,
            inputs=inputs,
            solver=solver,
            params=outputs,
            forecast=forecast_dims,
            response=pairs.response(cells, like=predictors.arrays[0]),
            state=state | {"params": list(outputs)},
            kept=kept,
        )

    def _predict(self, fit: Fitted, x: Data, observed: Data | None) -> xr.DataArray:
        layout = read_hindcast(x)
        fit = at_leads(fit, layout)
        state = fit.state
        names = state["series"] + state["fields"]
        predictors = replace(Predictors.read(x, layout.start, names), names=tuple(names))
        predictors = predictors.in_units(state["units"])
        series = _select(predictors, state["series"])
        cells, series = series.onto(fit.cells, layout.dims, other="the fit")
        means = [means_by_lead(array, layout) for array in series.arrays]
        inputs = self._inputs(means, layout, cells)
        if self.calibrate:
            inputs["x"] = screened_forecast(inputs["x"], series.arrays[0], state["limit"], layout)
        if state["fields"]:
            inputs |= new_field_inputs(fit, _select(predictors, state["fields"]), layout)
        reshaping = None
        if self.transform:
            reshaping, history = Reshaping.of_new_starts(self.transform, fit, layout)
            inputs |= history
        return forecast(
            self,
            fit,
            sampler=self._sampler(state, layout, reshaping),
            inputs=inputs,
            dims=self._forecast_dims(state, layout),
            cells=cells,
        )

    def _roles(
        self, predictors: Predictors, layout: Hindcast, cells: Cells
    ) -> dict[str, list[str]]:
        """The names of x's series (the calibrated one, then the indices), indices and fields."""
        arrays = dict(zip(predictors.labels, predictors.arrays, strict=True))
        if self.calibrate is not None and self.calibrate not in arrays:
            raise ValueError(
                f"calibrate={self.calibrate!r} is not a variable of x; use one of {listed(arrays)}."
            )
        calibrated = [name for name in arrays if name == self.calibrate]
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
        return {"series": calibrated + indices, "indices": indices, "fields": fields}

    def _inputs(
        self, means: list[xr.DataArray], layout: Hindcast, cells: Cells
    ) -> dict[str, Input]:
        """The ensemble means of the series, if there are any, and the cells' seeds."""
        inputs = {"x": series_input(means, layout)} if means else {}
        return inputs | {"seed": Input(cells.seeds(self.seed), raw=True)}

    def _sampler(
        self, state: Mapping[str, Any], layout: Hindcast, reshaping: Reshaping | None
    ) -> MixtureSampler:
        series = len(state["series"])
        fields = len(state["fields"])
        # Only the first predictor, which is the calibrated one if any is, can be censored.
        x_limits = [state["limit"]] + [None] * (series + fields - 1)
        projection = None
        if fields:
            projection = Projection(fields, layout.starts.positions, leads=layout.leads.size)
        return MixtureSampler(
            schedule=Schedule.of(layout, state["months"]),
            limits=as_limits([*x_limits, self.censor]),
            censor=self.censor,
            plain_count=series - reshaping.count if reshaping else series,
            reshaping=reshaping,
            projection=projection,
            with_components=self.output == "all",
        )

    def _forecast_dims(self, state: Mapping[str, Any], layout: Hindcast) -> dict[str, Any]:
        dims = dict(layout.coordinates)
        if self.output == "all":
            dims[COMPONENT] = ["merged", *state["series"], *state["fields"]]
        return dims | member_dims(self.members)


def _select(predictors: Predictors, names: list[str]) -> Predictors:
    arrays = tuple(predictors.arrays[predictors.labels.index(name)] for name in names)
    return replace(predictors, names=tuple(names), arrays=arrays)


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
    count = np.unique(years).size
    if count <= MIN_YEARS:
        raise ValueError(
            f"Too few years: the fields in observed cover {count} of the years of x and y, and "
            f"CBaM needs {MIN_YEARS + 1} to learn their patterns. Pass a longer record."
        )

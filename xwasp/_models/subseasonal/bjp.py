"""BJP: calibrate a forecast with a Bayesian joint probability model."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import xarray as xr

from xwasp._checks import listed
from xwasp._engine.map_cells import Input
from xwasp._kernels.subseasonal.bjp import fit_joint
from xwasp._labels.attributes import units_of
from xwasp._labels.axes import Data
from xwasp._labels.cells import Cells
from xwasp._labels.hindcast import Hindcast, read_hindcast
from xwasp._labels.inputs import Predictors
from xwasp._models.base.leads import member_dims
from xwasp._models.base.protocol import Fitted, Model, Training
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
    by_problem,
    check_ensemble_settings,
    means_by_lead,
    series_input,
)
from xwasp._models.subseasonal.parameters import CHAIN, joint_outputs, pack_joint
from xwasp._models.subseasonal.records import training_records
from xwasp._models.subseasonal.sampler import Sampler, forecast
from xwasp._models.subseasonal.solver import MonthlySolver, training_response
from xwasp._typing import Array, Block


@dataclass(frozen=True)
class BJP(Model):
    """Bayesian joint probability model: a calibrated ensemble from a forecast's ensemble mean.

    For each cell, start month and lead, the forecast and the response are standardised and
    Yeo-Johnson transformed to (u, v), which are bivariate normal with the prior ``|Σ|^(−3/2)``.
    With S the sums of centred products over n cases, ``v | u`` is then Student's t with n − 1
    degrees of freedom, location ``v̄ + (Suv/Suu)(u − ū)`` and squared scale
    ``(Svv − Suv²/Suu)/(n − 1) · (1 + 1/n + (u − ū)²/Suu)``.

    x is one variable, as (start, lead, member) or (time, member); the members are optional.

    Parameters
    ----------
    members : int
        The size of the ensemble that comes out.
    censor : float, optional
        Values at or below this, in y's units, are only known to be so: use 0 for rain amounts.
        The posterior is then sampled by Gibbs's method, and no member falls below the limit. It
        holds for x too, unless x's units show that it is another quantity. Leaving it out for a y
        that is labelled as rain gives a warning, since members would be negative.
    seed : int
        With a cell's labels, the start and the lead, it decides every random draw.
    by : {"month", None}
        One model for each start month, or one for the whole year.

    See Also
    --------
    CBaM : Merges several such models, of the forecast itself and of other variables.

    Notes
    -----
    Members can break the training records, but not run away. With R the range of the training
    responses, a member up to R beyond a record stays as it is, and an excess e over that becomes
    ``R e / (R + e)``. So rain stays under three times its record. Also, u counts as at most five
    standard deviations from its mean.

    Members are independent from one lead and cell to the next.

    Censored members equal the limit, so with a limit above zero, score them against
    ``y.clip(min=censor)``. The warning of uncensored rain stays quiet if y's name or ``long_name``
    says that it is an anomaly or a signal, or if y is in memory and has negative values.

    Under 10 starts in every month is an error, as is a start month or lead that the fit never saw.
    With under 5 forecasts or 5 responses above the limit, the forecast is climatology, and
    ``status`` says so. Missing members are left out of the mean.

    ``fit.params`` holds, by ``month``, lead and cell, the standardisation and transform in
    ``predictor_mean``, ``_sd`` and ``_lambda``, and ``response_*`` likewise; and the moments
    ``u_mean``, ``v_mean``, ``u_sd``, ``v_sd`` and ``correlation``, by ``draw`` if censored.
    ``response_min`` and ``response_max`` bound the members. A saved fit that lacks those two is
    bounded by rougher estimates; fit again for the exact bound.

    References
    ----------
    Li, Xü, Wu, Zhu and Wang, "A statistical-dynamical approach for probabilistic prediction of
    sub-seasonal precipitation anomalies over 17 hydroclimatic regions in China".

    Examples
    --------
    >>> import xwasp
    >>> hindcast, observed = xwasp.datasets.subseasonal(years=6)
    >>> fit = hindcast.pr.wasp.fit(observed.pr, xwasp.BJP(members=100))
    >>> fit.params.correlation.dims
    ('month', 'lead', 'region')
    >>> fit.predict(hindcast.pr).sizes["member"]
    100
    """

    members: int = 1000
    censor: float | None = None
    seed: int = 0
    by: Literal["month"] | None = "month"

    def __post_init__(self) -> None:
        check_ensemble_settings(self)

    def _training(self, x: Data, y: xr.DataArray, observed: Data | None) -> Training:
        self._refuse_observed(observed)
        pairs = Pairs.read(x, y, self.by)
        layout = pairs.layout
        predictors = Predictors.read(x, layout.start)
        if len(predictors.names) > 1:
            raise ValueError(
                f"BJP takes one forecast, but x has {listed(predictors.names)}; choose one with "
                "predictors=, or merge them with CBaM()."
            )
        cells, predictors = predictors.onto(Cells.of(pairs.y, [pairs.time.dim]), layout.dims)
        warn_if_uncensored_rain(self, y)
        raw = predictors.arrays[0]
        x_limit = predictor_limit(self.censor, predictors.units[0], y, pairs.time.clock)
        outputs = joint_outputs(pairs.param_dims, self.censor, units_of(y))
        solver = BJPSolver(
            sampler=self._sampler(pairs.schedule, x_limit),
            valid=pairs.cases.valid,
            shapes={name: output.shape for name, output in outputs.items()},
            case_shape=(layout.leads.size, self.members),
        )
        state = pairs.state | {
            "names": predictors.labels,
            "units": predictors.units,
            "limit": x_limit,
            "params": list(outputs),
        }
        y_input = screened_response(
            pairs.response_input(), y, self.censor, layout, pairs.time.clock
        )
        return Training(
            cells=cells,
            cases=pairs.cases,
            inputs=self._inputs(raw, layout, cells, x_limit) | {"y": y_input},
            solver=solver,
            params=outputs,
            forecast=layout.coordinates | member_dims(self.members),
            response=pairs.response(cells, like=raw),
            state=state,
        )

    def _predict(self, fit: Fitted, x: Data, observed: Data | None) -> xr.DataArray:
        self._refuse_observed(observed)
        layout = read_hindcast(x)
        fit = at_leads(fit, layout)
        predictors = Predictors.read(x, layout.start, fit.state["names"])
        predictors = predictors.in_units(fit.state["units"])
        cells, predictors = predictors.onto(fit.cells, layout.dims, other="the fit")
        schedule = Schedule.of(layout, fit.state["months"])
        return forecast(
            self,
            fit,
            sampler=self._sampler(schedule, x_limit=fit.state["limit"]),
            inputs=self._inputs(predictors.arrays[0], layout, cells, fit.state["limit"]),
            dims=layout.coordinates | member_dims(self.members),
            cells=cells,
        )

    def _sampler(self, schedule: Schedule, x_limit: float | None) -> Sampler:
        return Sampler(schedule, limits=as_limits([x_limit, self.censor]), censor=self.censor)

    def _inputs(
        self, raw: xr.DataArray, layout: Hindcast, cells: Cells, x_limit: float | None
    ) -> dict[str, Input]:
        means = series_input([means_by_lead(raw, layout)], layout)
        return {
            "x": screened_forecast(means, raw, x_limit, layout),
            "seed": Input(cells.seeds(self.seed), raw=True),
        }


@dataclass(frozen=True, eq=False)
class BJPSolver(MonthlySolver):
    """Fits the one model of each cell and lead (equations 3 to 10)."""

    def learn(self, block: Block, cases: Array, trains: Sequence[Array]) -> Iterator[Block]:
        seeds = self.sampler.schedule.seeds(block["seed"])
        x = by_problem(block["x"][:, :, cases], cells=len(block["seed"]))  # (problem, 1, case)
        for train in trains:
            y = training_response(block, cases, train)  # (problem, case)
            model = fit_joint(x, y, limits=self.sampler.limits, seeds=seeds, chain=CHAIN)
            yield pack_joint(model) | training_records(y, self.sampler.floor, models=1)

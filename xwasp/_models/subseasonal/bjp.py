"""BJP: calibrate a forecast with a Bayesian joint probability model."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xwasp._checks import check_choice, check_integer, check_number, listed
from xwasp._engine.map_cells import Input, Output
from xwasp._engine.status_outputs import N_VALID, STATUS
from xwasp._kernels.subseasonal.bjp import Chain, Joint, fit_joint
from xwasp._kernels.subseasonal.bjp_predict import draw_members
from xwasp._labels.attributes import units_of
from xwasp._labels.axes import Data
from xwasp._labels.cells import Cells
from xwasp._labels.hindcast import read_hindcast
from xwasp._labels.inputs import Predictors
from xwasp._labels.units import to_millimetres
from xwasp._models.base.leads import member_dims
from xwasp._models.base.protocol import Fitted, Model, Training
from xwasp._models.subseasonal.inputs import Pairs, Schedule, at_leads, means_by_lead, series_input
from xwasp._models.subseasonal.solver import Forecaster, MonthlySolver, by_problem, forecast
from xwasp._typing import Array, Block

CHAIN = Chain(burn_in=100, draws=250, thinning=4)

_MARGINS = {
    f"{variable}_{part}": f"{title} of the {variable}"
    for variable in ("predictor", "response")
    for part, title in (("mean", "mean"), ("sd", "standard deviation"), ("lambda", "Yeo-Johnson λ"))
}
_THETA = {
    "u_mean": "mean of the transformed predictor",
    "v_mean": "mean of the transformed response",
    "u_sd": "standard deviation of the transformed predictor",
    "v_sd": "standard deviation of the transformed response",
    "correlation": "correlation of the transformed predictor and response",
}


def joint_outputs(dims: Mapping[str, Any], censor: float | None, units: str) -> dict[str, Output]:
    """The parameters that hold a `Joint`; `units` are the response's."""
    draws = {} if censor is None else {"draw": CHAIN.draws}
    known = {"response_mean": units, "response_sd": units}
    outputs = {
        name: Output(dims, {"long_name": title} | ({"units": known[name]} if name in known else {}))
        for name, title in _MARGINS.items()
    }
    for name, title in _THETA.items():
        outputs[name] = Output({**dims, **draws}, {"long_name": title, "units": "1"})
    for name, like in (("status", STATUS), ("n_valid", N_VALID)):
        outputs[name] = Output(dims, like.attrs, like.dtype, like.fill)
    return outputs


def pack_joint(fit: Joint) -> Block:
    """Fitted models as the arrays of `joint_outputs`, each (problem, model[, draw])."""
    margins = np.moveaxis(fit.margins.reshape(*fit.status.shape, -1), -1, 0)
    arrays = *margins, *np.moveaxis(fit.theta, -1, 0), fit.status, fit.counts
    return dict(zip([*_MARGINS, *_THETA, "status", "n_valid"], arrays, strict=True))


def unpack_joint(params: Block, problems: int, models: int) -> Joint:
    """The inverse of `pack_joint`, whatever the arrays have been reshaped to."""
    shape = problems, models
    return Joint(
        np.stack([params[name].reshape(shape) for name in _MARGINS], -1).reshape(*shape, 2, 3),
        np.stack([params[name].reshape(*shape, -1) for name in _THETA], -1),
        np.array(params["status"].reshape(shape), np.int64, order="C"),
        np.array(params["n_valid"].reshape(shape), np.int64, order="C"),
    )


def check_ensemble_settings(model: Any) -> None:
    """Check the settings that BJP and CBaM share."""
    check_integer("members", model.members)
    check_integer("seed", model.seed, 0)
    check_choice("by", model.by, ("month", None))
    if model.censor is not None:
        check_number("censor", model.censor)


def predictor_limit(censor: float | None, x_units: str | None, y: xr.DataArray) -> float | None:
    """The response's censoring limit in a predictor's units; None if it is another quantity."""
    y_units = y.attrs.get("units")
    if censor is None or x_units is None or y_units in (None, x_units):
        return censor
    try:
        return censor * to_millimetres(str(y_units), "y") / to_millimetres(x_units, "x")
    except ValueError:
        return None


def as_limits(limits: Sequence[float | None]) -> Array:
    """Limits as kernels take them, with room for a limit that was rounded to single precision."""
    return np.array([-np.inf if limit is None else limit + 1e-7 * abs(limit) for limit in limits])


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
        holds for x too, unless x's units show that it is another quantity.
    seed : int
        With a cell's labels, the start and the lead, it decides every random draw.
    by : {"month", None}
        One model for each start month, or one for the whole year.

    Notes
    -----
    u counts as at most five standard deviations from its mean, so that a wild forecast gives
    finite members. Members are independent from one lead and cell to the next.

    References
    ----------
    As for `CBaM`.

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
    by: str | None = "month"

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
        cells, predictors = predictors.onto(Cells.of(y, [pairs.time.dim]), layout.dims)
        limit = predictor_limit(self.censor, predictors.units[0], y)
        outputs = joint_outputs(pairs.param_dims, self.censor, units_of(y))
        members = member_dims(self.members)
        solver = _Solver(
            Calibrator(pairs.schedule, as_limits([limit, self.censor]), self.censor),
            pairs.cases.valid,
            {name: output.shape for name, output in outputs.items()},
            (layout.leads.size, self.members),
        )
        inputs = {
            "x": series_input([means_by_lead(predictors.arrays[0], layout)], layout),
            "y": pairs.response_input(y),
            "seed": Input(cells.seeds(self.seed), raw=True),
        }
        state = {"names": predictors.labels, "units": predictors.units, "limit": limit}
        return Training(
            cells,
            pairs.cases,
            inputs,
            solver,
            outputs,
            layout.coordinates | members,
            pairs.response(y, cells, predictors.arrays[0]),
            pairs.state | state | {"params": list(outputs)},
        )

    def _predict(self, fit: Fitted, x: Data, observed: Data | None) -> xr.DataArray:
        self._refuse_observed(observed)
        layout = read_hindcast(x)
        fit = at_leads(fit, layout)
        predictors = Predictors.read(x, layout.start, fit.state["names"])
        predictors.check_units(fit.state["units"])
        cells, predictors = predictors.onto(fit.cells, layout.dims, other="the fit")
        limits = as_limits([fit.state["limit"], self.censor])
        calibrator = Calibrator(Schedule.of(layout, fit.state["months"]), limits, self.censor)
        inputs = {
            "x": series_input([means_by_lead(predictors.arrays[0], layout)], layout),
            "seed": Input(cells.seeds(self.seed), raw=True),
        }
        dims = layout.coordinates | member_dims(self.members)
        return forecast(self, fit, calibrator, inputs, dims, cells)


@dataclass(frozen=True, eq=False)
class Calibrator(Forecaster):
    """Draws from the models of a fit, whose predictors are the block's "x" as they are."""

    limits: Array  # Each model's predictor's, then the response's.
    censor: float | None

    def predictors(self, params: Block, block: Block, cases: Array) -> Array:
        """The models' predictors, as (cell or 1, model, case, lead)."""
        return block["x"][:, :, cases]

    def mixtures(self, params: Block, problems: int) -> Array:
        """The weights (problem, mixture, model) of the ensembles to draw."""
        return np.ones((problems, 1, 1))

    def draw(self, params: Block, block: Block, cases: Array, places: Array, out: Array) -> None:
        x = by_problem(self.predictors(params, block, cases).swapaxes(1, 2), len(out))
        draw_members(
            x,
            self.limits,
            -np.inf if self.censor is None else float(self.censor),
            self.schedule.seeds(block["seed"]),
            self.schedule.case_keys[cases],
            unpack_joint(params, len(x), x.shape[2]),
            self.mixtures(params, len(x)),
            places,
            out,
        )


@dataclass(frozen=True, eq=False)
class _Solver(MonthlySolver):
    forecaster: Calibrator

    def learn(self, block: Block, cases: Array, trains: Sequence[Array]) -> Iterator[Block]:
        cells, seeds = len(block["seed"]), self.forecaster.schedule.seeds(block["seed"])
        x, y = by_problem(block["x"][:, :, cases], cells), block["y"][:, cases]
        for train in trains:
            shown = by_problem(np.where(train, y, np.nan), cells)
            yield pack_joint(fit_joint(x, shown, self.forecaster.limits, seeds, CHAIN))

"""The dynamic linear model as a regressor, on statsmodels' Kalman filter."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.optimize import minimize

from xwasp._checks import check_choice, check_integer, import_extra
from xwasp._engine.map_cells import Output
from xwasp._kernels.status import MIN_ROWS, Status
from xwasp._kernels.wasp.selection import Candidates
from xwasp._labels.inputs import PREDICTOR
from xwasp._models.base.blocks import of_cell
from xwasp._models.wasp.regressors import RESPONSE_MEAN, Regressor, Sample
from xwasp._typing import Array, Block

_LEVELS = {True: "local linear trend", "level": "local level", False: "deterministic constant"}
# These variances are for a standardised response. The states start vague; were they vaguer, the
# filter's rounding error would swamp the likelihood's gradient.
_VAGUE, _FLOOR = 1e4, 1e-10
_COMPONENTS = ("irregular", "level", "trend", "seasonal")
# The likelihood often has two peaks: one where the level wanders, and one where the slope does.
_STARTS = ((1.0, 0.2, 1e-3, 0.02), (1.0, 0.2, 3.0, 0.02))
_LONGEST_SEASON = 60


@dataclass(frozen=True)
class DLM(Regressor):
    """A dynamic linear model: local trend, season and regression. It needs the ``dlm`` extra.

    ``y(t) = μ(t) + γ(t) + β·x(t) + ε(t)``. The level μ and its slope are random walks, the
    seasonal terms γ sum to noise over a season, and β is constant. The variances of the noises
    are fitted by maximum likelihood.

    A forecast takes μ and γ from the training rows alone: smoothed among them, and extrapolated
    before and after. It never filters a held-out response, so its error grows with the distance
    from the last training row. Refit as data arrive, as `Expanding` does.

    Parameters
    ----------
    trend : {True, "level", False}
        A wandering level and slope; a wandering level alone; or a fixed level. On a smooth
        oscillation such as ENSO, the likelihood favours a slope that follows the last few steps,
        and **the forecast then runs away along it**. Use False for such a response, and for
        cross-validation in long blocks.
    season : int or None
        Time steps in a seasonal cycle, up to 60; None for no cycle.

    References
    ----------
    Petris (2010), *Journal of Statistical Software* 36(12), as used by Jiang, Sharma and Johnson
    (2021), *Journal of Hydrology* 603, 126816.

    Examples
    --------
    >>> import xwasp
    >>> ds = xwasp.datasets.example().sel(lat=-26, lon=143, time=slice("2005", None))
    >>> fit = ds.nino34.wasp.fit(ds.rain, xwasp.WASP(None, regressor=xwasp.DLM()))
    >>> fit.params.component.values.tolist()
    ['irregular', 'level', 'trend', 'seasonal']
    """

    trend: bool | str = True
    season: int | None = 12

    _reads_sample: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_choice("trend", self.trend, _LEVELS)
        check_integer("season", self.season, 2, optional=True)
        if self.season and self.season > _LONGEST_SEASON:
            raise ValueError(
                f"season={self.season} is too long: each step of it is a state of the filter. Use "
                f"at most {_LONGEST_SEASON}, or fit anomalies with season=None."
            )

    @property
    def _components(self) -> list[str]:
        """The noises, in statsmodels' order."""
        present = True, bool(self.trend), self.trend is True, bool(self.season)
        return [name for name, there in zip(_COMPONENTS, present, strict=True) if there]

    @property
    def _trend_states(self) -> int:
        return 2 if self.trend is True else 1

    def _outputs(self, names: list[str]) -> dict[str, Output]:
        _engine()  # If the extra is missing, fail before any computing.
        return {
            "response_mean": RESPONSE_MEAN,
            "slope": Output({PREDICTOR: names}, {"long_name": "slope on the predictor"}),
            "noise_variance": Output(
                {"component": self._components}, {"long_name": "variance of the component's noise"}
            ),
        }

    def _state_space(self, y: Array, x: Array | None = None) -> Any:
        level = _LEVELS[self.trend]
        model = _engine()(y, level, seasonal=self.season, exog=x, mle_regression=False)
        model.initialize_approximate_diffuse(_VAGUE)
        model.loglikelihood_burn = 0  # It would count steps, even those that are gaps.
        return model

    def _fit(self, z: Array, y: Array, weight: Array) -> Block:
        mean, slope = np.full(len(y), np.nan), np.zeros(weight.shape)
        variance = np.full((len(y), len(self._components)), np.nan)
        status = np.zeros(len(y), np.int8)
        for cell, present in enumerate(~np.isnan(y)):
            rows = np.flatnonzero(present)
            if not rows.size:
                continue
            mean[cell], sd = y[cell, rows].mean(), y[cell, rows].std()
            used = _independent(of_cell(z, cell)[:, rows], weight[cell])
            if not used:
                continue
            if rows.size < self._trend_states + (self.season or 1) - 1 + len(used) + MIN_ROWS:
                status[cell] = Status.TOO_SHORT
                continue
            span = slice(rows[0], rows[-1] + 1)
            x = of_cell(z, cell)[used].T
            x_sd = x[rows].std(axis=0)
            x = np.where(present[:, None], (x - x[rows].mean(axis=0)) / x_sd, 0.0)
            model = self._state_space((y[cell, span] - mean[cell]) / sd, x[span])
            found, status[cell] = self._maximise(model, rows.size)
            state = model.filter(found, return_ssm=True).filtered_state[:, -1]
            slope[cell, used], variance[cell] = state[-len(used) :] * sd / x_sd, found * sd**2
        return {"response_mean": mean, "slope": slope, "noise_variance": variance, "status": status}

    def _maximise(self, model: Any, rows: int) -> tuple[Array, Status]:
        own = [_COMPONENTS.index(name) for name in self._components]
        starts = np.unique(np.array(_STARTS)[:, own], axis=0)
        _, variances, status = min((_climb(model, s, rows) for s in starts), key=lambda f: f[0])
        return variances, status

    def _predict(self, params: Block, z: Array, sample: Sample | None = None) -> Array:
        assert sample is not None
        out = np.repeat(params["response_mean"][:, None], z.shape[2], axis=1)
        for cell in np.flatnonzero(~np.isnan(params["noise_variance"][:, 0])).tolist():
            used = params["slope"][cell] != 0
            past, new = (
                np.einsum("p,pt->t", params["slope"][cell, used], of_cell(values, cell)[used])
                for values in (sample.z, z)
            )
            wanted = sample.first + np.arange(new.size)
            variance, sd = params["noise_variance"][cell], np.nanstd(sample.y[cell])
            out[cell] = new + sd * self._baseline(
                (sample.y[cell] - past) / sd, variance / sd**2, wanted
            )
        return out

    def _baseline(self, rest: Array, variance: Array, wanted: Array) -> Array:
        """Level plus season of `rest` at the rows `wanted`, which may lie outside it."""
        rows = np.flatnonzero(~np.isnan(rest))
        mean = rest[rows].mean()
        model = self._state_space(rest[rows[0] : rows[-1] + 1] - mean)
        anchor = wanted.clip(rows[0], rows[-1])
        states = model.smooth(variance, return_ssm=True).smoothed_state[:, anchor - rows[0]]
        ahead = wanted - anchor
        total = mean + states[0] + (states[1] * ahead if self.trend is True else 0.0)
        if not self.season:
            return total
        # The state holds the latest terms, newest first, but for one: all of them sum to zero.
        terms = states[self._trend_states :]
        terms = np.concatenate([terms, -terms.sum(axis=0, keepdims=True)])
        return total + terms[-ahead % self.season, np.arange(wanted.size)]


def _engine() -> Any:
    return import_extra("statsmodels.tsa.statespace.structural", "dlm").UnobservedComponents


def _climb(model: Any, shares: Array, rows: int) -> tuple[float, Array, Status]:
    """The cost and the variances at a peak of the likelihood, from variances in this proportion.

    statsmodels' own fit reports by warnings, which cannot be caught safely among threads.
    """
    errors = model.filter(shares, return_ssm=True).standardized_forecasts_error[0]
    start = shares * np.nansum(errors**2) / (rows - model.k_states)

    def variances(point: Array) -> Array:
        # Like a log where it is large, but with no plateau on the way to zero.
        return _FLOOR + start * np.sinh(point) ** 2

    def cost(point: Array) -> float:
        return float(-model.loglike(variances(point)) / rows)

    result = minimize(
        cost,
        np.full(start.size, np.arcsinh(1.0)),
        method="L-BFGS-B",
        bounds=[(-12, 12)] * start.size,
        options={"eps": 1e-5, "ftol": 1e-7, "gtol": 1e-4, "maxiter": 200},
    )
    # A line search that fails has reached the likelihood's rounding error, which is near enough.
    settled = result.status != 1 and np.isfinite(result.fun)
    return result.fun, variances(result.x), Status.OK if settled else Status.NOT_CONVERGED


def _independent(x: Array, weight: Array) -> list[int]:
    """The predictors with a weight, less any that are constant or a sum of earlier ones."""
    candidates, used = Candidates(x), []
    for p in np.flatnonzero(weight > 0).tolist():
        if p in candidates.left:
            candidates.take(p)
            used.append(p)
    return used

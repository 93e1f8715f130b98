"""The dynamic linear model with a trend and a season, on statsmodels' Kalman filter.

This is equation 11 of Jiang, Sharma and Johnson (2021) in its component form. Its settings are
`dlm.DLM`. The state holds the level, its slope if it has one, the seasonal terms, and then β.
"""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.optimize import minimize

from xwasp._checks import import_extra
from xwasp._engine.map_cells import Output
from xwasp._kernels.status import MIN_ROWS, Status
from xwasp._kernels.wasp.selection import Candidates
from xwasp._labels.inputs import PREDICTOR
from xwasp._models.base.blocks import of_cell
from xwasp._models.wasp.regressors import RESPONSE_MEAN, Sample
from xwasp._typing import Array, Block

# Each value of `trend`, by statsmodels' name for it.
LEVELS = {True: "local linear trend", "level": "local level", False: "deterministic constant"}
# These variances are for a standardised response. The states start vague; were they vaguer, the
# filter's rounding error would swamp the likelihood's gradient.
_VAGUE = 1e4
_LEAST_VARIANCE = 1e-10
# The likelihood often has two peaks: one where the level wanders, and one where the slope does.
# The search starts from the noises' variances in each of these proportions.
_STARTS = (
    {"irregular": 1.0, "level": 0.2, "trend": 1e-3, "seasonal": 0.02},
    {"irregular": 1.0, "level": 0.2, "trend": 3.0, "seasonal": 0.02},
)
_OUT_OF_STEPS = 1  # The status with which L-BFGS-B reports that.


class _Peak(NamedTuple):
    """Where a search of the likelihood ended."""

    cost: float  # Minus the log-likelihood of a row.
    variances: Array  # (component,)
    status: Status


@dataclass(frozen=True)
class Structural:
    """The methods of a `Regressor`, for a `DLM` with these settings."""

    trend: bool | Literal["level"]
    season: int | None

    @property
    def _components(self) -> list[str]:
        """The noises, in statsmodels' order."""
        components = ["irregular"]
        if self.trend:
            components.append("level")
        if self.trend is True:
            components.append("trend")
        if self.season:
            components.append("seasonal")
        return components

    @property
    def _trend_states(self) -> int:
        return 2 if self.trend is True else 1

    @property
    def _season_states(self) -> int:
        return self.season - 1 if self.season else 0

    def outputs(self, names: list[str]) -> dict[str, Output]:
        _unobserved_components()  # If the extra is missing, fail before any computing.
        return {
            "response_mean": RESPONSE_MEAN,
            "slope": Output({PREDICTOR: names}, {"long_name": "slope on the predictor"}),
            "noise_variance": Output(
                {"component": self._components}, {"long_name": "variance of the component's noise"}
            ),
        }

    def fit(self, z: Array, y: Array, weight: Array) -> Block:
        cells = len(y)
        mean = np.full(cells, np.nan)
        slope = np.zeros(weight.shape)
        variance = np.full((cells, len(self._components)), np.nan)
        status = np.full(cells, Status.OK, np.int8)

        for cell, present in enumerate(~np.isnan(y)):
            if not present.any():
                continue
            mean[cell] = y[cell, present].mean()
            predictors = of_cell(z, cell)
            used = _independent(predictors[:, present], weight[cell])
            if not used:
                continue
            if present.sum() < self._trend_states + self._season_states + len(used) + MIN_ROWS:
                status[cell] = Status.TOO_SHORT
                continue
            fitted = self._fit_cell(predictors[used].T, y[cell])
            slope[cell, used], variance[cell], status[cell] = fitted
        return {"response_mean": mean, "slope": slope, "noise_variance": variance, "status": status}

    def _fit_cell(self, x: Array, y: Array) -> tuple[Array, Array, Status]:
        """β, the noises' variances and the status, from x (row, predictor) and y (row,)."""
        present = ~np.isnan(y)
        rows = np.flatnonzero(present)
        x_sd = x[rows].std(axis=0)
        y_sd = y[rows].std()
        x_standardised = (x - x[rows].mean(axis=0)) / x_sd
        x_standardised[~present] = 0.0  # The filter passes over these rows, but refuses NaN in x.
        y_standardised = (y - y[rows].mean()) / y_sd

        span = slice(rows[0], rows[-1] + 1)
        model = self._state_space(y_standardised[span], x_standardised[span])
        starts = np.unique([[start[c] for c in self._components] for start in _STARTS], axis=0)
        peaks = [_climb(model, start, rows.size) for start in starts]
        peak = min(peaks, key=lambda peak: peak.cost)

        last_state = model.filter(peak.variances, return_ssm=True).filtered_state[:, -1]
        slopes = last_state[-x.shape[1] :] * y_sd / x_sd
        return slopes, peak.variances * y_sd**2, peak.status

    def predict(self, params: Block, z: Array, sample: Sample) -> Array:
        # A cell with no predictor keeps the training mean.
        forecast = np.repeat(params["response_mean"][:, None], z.shape[2], axis=1)
        new_rows = sample.first + np.arange(z.shape[2])
        for cell in np.flatnonzero(~np.isnan(params["noise_variance"][:, 0])).tolist():
            slope = params["slope"][cell]
            residual = sample.y[cell] - _regression(of_cell(sample.z, cell), slope)
            sd = np.nanstd(sample.y[cell])
            variances = params["noise_variance"][cell] / sd**2
            level_and_season = sd * self._level_and_season(residual / sd, variances, new_rows)
            forecast[cell] = _regression(of_cell(z, cell), slope) + level_and_season
        return forecast

    def _level_and_season(self, residual: Array, variances: Array, new_rows: Array) -> Array:
        """μ + γ of the series y − β·x, at rows that may lie outside it."""
        rows = np.flatnonzero(~np.isnan(residual))
        mean = residual[rows].mean()
        model = self._state_space(residual[rows[0] : rows[-1] + 1] - mean)
        smoothed = model.smooth(variances, return_ssm=True).smoothed_state

        # A row outside the training rows is reached from the nearest of them.
        anchor = new_rows.clip(rows[0], rows[-1])
        ahead = new_rows - anchor
        states = smoothed[:, anchor - rows[0]]  # (state, new row)

        level = mean + states[0]
        if self.trend is True:
            level += states[1] * ahead
        if not self.season:
            return level
        # The state holds the latest terms, newest first, but for one: all of them sum to zero.
        terms = states[self._trend_states :]
        terms = np.concatenate([terms, -terms.sum(axis=0, keepdims=True)])
        return level + terms[-ahead % self.season, np.arange(new_rows.size)]

    def _state_space(self, y: Array, x: Array | None = None) -> Any:
        model = _unobserved_components()(
            y, level=LEVELS[self.trend], seasonal=self.season, exog=x, mle_regression=False
        )
        model.initialize_approximate_diffuse(_VAGUE)
        model.loglikelihood_burn = 0  # It would count steps, even those that are gaps.
        return model


def _unobserved_components() -> Any:
    return import_extra("statsmodels.tsa.statespace.structural", "dlm").UnobservedComponents


def _regression(z: Array, slope: Array) -> Array:
    """β·x at each row of z (predictor, row). A predictor with slope 0 may be missing."""
    used = slope != 0
    return np.einsum("p,pt->t", slope[used], z[used])


def _climb(model: Any, proportions: Array, rows: int) -> _Peak:
    """Search for a peak of the likelihood, from variances in these proportions.

    statsmodels' own fit reports by warnings, which cannot be caught safely among threads.
    """
    # Scale them so that the filter's errors are as large as it expects.
    errors = model.filter(proportions, return_ssm=True).standardized_forecasts_error[0]
    start = proportions * np.nansum(errors**2) / (rows - model.k_states)

    def variances(point: Array) -> Array:
        # Like a log where it is large, but with no plateau on the way to zero.
        return _LEAST_VARIANCE + start * np.sinh(point) ** 2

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
    settled = result.status != _OUT_OF_STEPS and np.isfinite(result.fun)
    return _Peak(result.fun, variances(result.x), Status.OK if settled else Status.NOT_CONVERGED)


def _independent(x: Array, weight: Array) -> list[int]:
    """The predictors with a weight, less any that are constant or a sum of earlier ones."""
    candidates = Candidates(x)
    used = []
    for predictor in np.flatnonzero(weight > 0).tolist():
        if predictor in candidates.left:
            candidates.take(predictor)
            used.append(predictor)
    return used

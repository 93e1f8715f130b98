"""The dynamic linear model as a regressor: its settings, and its stationary form.

The form with a trend and a season is in `dlm_structural`.
"""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from xwasp._checks import check_choice, check_integer
from xwasp._engine.map_cells import Output
from xwasp._kernels.wasp.dlm import fit_autoregression, forecast_residual
from xwasp._models.wasp.dlm_structural import LEVELS, Structural
from xwasp._models.wasp.regressors import Linear, Regressor, Sample
from xwasp._typing import Array, Block

_LONGEST_SEASON = 60
_REGRESSION = Linear()


@dataclass(frozen=True)
class DLM(Regressor):
    """A dynamic linear model: a regression, and a state that carries the response's own memory.

    ``DLM()`` is stationary. With m the ridge regression of `Linear`, the residual ``r = y − m``
    follows ``r(t) = φ1 r(t − 1) + φ2 r(t − 2) + noise``, which is fitted by the Yule-Walker
    equations. With G the companion matrix of φ, the forecast that is issued at t is

    ``ŷ(t + lead) = m(t + lead) + [G^lead (r(t), r(t − 1))]₁``

    It reads the responses that had been observed at t, held out or not; at lead 0, those up to
    t − 1. To forecast beyond the training record, pass the newer ones as
    ``fit.predict(x, observed=y)``. Over a gap the state fades, and leaves the regression. It has no
    seasonal cycle, so fit it to anomalies.

    Passing ``trend`` or ``season`` gives the paper's model instead, which needs the ``dlm`` extra:
    ``y(t) = μ(t) + γ(t) + β·x(t) + ε(t)``. The level μ and its slope are random walks, the seasonal
    terms γ sum to noise over a season, and β is constant. The variances of the noises are fitted
    by maximum likelihood. A forecast takes μ and γ from the training rows alone: smoothed among
    them, and extrapolated before and after. So its error grows with the distance from them.

    Parameters
    ----------
    trend : {"auto", True, "level", False}
        True is a wandering level and slope, "level" a wandering level alone, and False a fixed
        level. On a smooth oscillation such as ENSO, the likelihood favours a slope that follows the
        last few steps, and **the forecast then runs away along it**. If only ``season`` is passed,
        "auto" means True.
    season : "auto", int or None
        Time steps in a seasonal cycle, up to 60; None for no cycle. If only ``trend`` is passed,
        "auto" means 12.

    See Also
    --------
    Linear : The regression alone.
    Persistence : The reference for a forecast that reads the latest response.

    Notes
    -----
    For ``DLM()``, whose fit holds ``intercept``, ``slope``, ``ar1`` and ``ar2``:

    - Judge it against `Persistence` as well as climatology, since it reads the same responses. A
      splitter's ``gap`` keeps them out of training, but not out of the state.
    - Only ``observed=`` updates the state, wherever it has a value; a variable of x with the
      response's name is a predictor like any other. It warns if x runs past the responses, or does
      not continue the training record.
    - Missing values give no warning, even at the end of the record. The fit uses the pairs of steps
      that are present, and leaves out a lag with fewer than 10 of them.
    - If a selection finds no predictor, the forecast is the training mean, with no state.

    With a trend or a season, the fit holds ``response_mean``, ``slope``, and ``noise_variance`` by
    ``component``:

    - It takes no ``observed=``, and nearly repeats the response on its own training rows, so score
      only held-out forecasts. With long held-out blocks, use ``trend=False``.
    - Each fit is a search in statsmodels that holds the GIL, and blending repeats it at every
      depth. On a grid, use ``blend=False`` with ``levels``, and processes rather than threads.
    - A cell needs 10 rows more than the model has states, or it is ``too_short``. If the search
      runs out of steps, the cell has a forecast and is ``not_converged``.

    References
    ----------
    Petris (2010), *Journal of Statistical Software* 36(12), as used by Jiang, Sharma and Johnson
    (2021), *Journal of Hydrology* 603, 126816, equation 11.

    Examples
    --------
    >>> import xwasp
    >>> ds = xwasp.datasets.example().sel(lat=-26, lon=143)
    >>> x, y = ds[["nino34", "dmi"]], ds.spi12
    >>> model = xwasp.WASP(regressor=xwasp.DLM(), lead=3)
    >>> fit = x.wasp.fit(y.sel(time=slice(None, "2009")), model)
    >>> forecast = fit.predict(x, observed=y)
    >>> str(forecast.time.values[-1])[:7]
    '2020-03'
    >>> xwasp.DLM(trend=False)
    DLM(trend=False, season=12)
    """

    trend: bool | Literal["auto", "level"] = "auto"
    season: int | Literal["auto"] | None = "auto"

    _reads_sample: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_choice("trend", self.trend, ("auto", *LEVELS))
        if self.season != "auto":
            _check_season(self.season)
        if self.trend == "auto" and self.season != "auto":
            object.__setattr__(self, "trend", True)
        if self.season == "auto" and self.trend != "auto":
            object.__setattr__(self, "season", 12)

    @property
    def _structural(self) -> Structural | None:
        """The model with a trend and a season, or None for the stationary form."""
        if self.trend == "auto" or self.season == "auto":
            return None
        return Structural(self.trend, self.season)

    @property
    def _reads_latest(self) -> bool:
        return self._structural is None

    @property
    def _has_season(self) -> bool:
        return self.season not in ("auto", None)

    def _outputs(self, names: list[str]) -> dict[str, Output]:
        if self._structural:
            return self._structural.outputs(names)
        return _REGRESSION._outputs(names) | {
            "ar1": Output({}, {"long_name": "factor on the residual one step back", "units": "1"}),
            "ar2": Output({}, {"long_name": "factor on the residual two steps back", "units": "1"}),
        }

    def _fit(self, z: Array, y: Array, weight: Array) -> Block:
        if self._structural:
            return self._structural.fit(z, y, weight)
        params = _REGRESSION._fit(z, y, weight)
        residual = y - _REGRESSION._predict(params, z)
        # With no predictor the forecast is the training mean, as it is for every regressor.
        residual[~(weight > 0).any(axis=1)] = np.nan
        ar1, ar2 = fit_autoregression(residual)
        return params | {"ar1": ar1, "ar2": ar2}

    def _predict(self, params: Block, z: Array, sample: Sample | None = None) -> Array:
        assert sample is not None
        if self._structural:
            return self._structural.predict(params, z, sample)
        regression = _REGRESSION._predict(params, z)  # m, as (cell, new row).
        residual = _latest_residual(params, regression, sample)  # r(t) at each time of issue.
        state = forecast_residual(residual, params["ar1"], params["ar2"], sample.delay)
        return regression + state[:, -z.shape[2] :]


def _check_season(season: int | None) -> None:
    check_integer("season", season, 2, optional=True)
    if season and season > _LONGEST_SEASON:
        raise ValueError(
            f"season={season} is too long: each step of it is a state of the filter. Use "
            f"at most {_LONGEST_SEASON}, or fit anomalies with season=None."
        )


def _latest_residual(params: Block, new_regression: Array, sample: Sample) -> Array:
    """y − m of the newest response that each row knows, on the rows of `sample.latest`."""
    assert sample.latest is not None
    rows_before = max(sample.first, 0)
    regression = np.full(sample.latest.shape, np.nan)  # Rows between the two have no predictors.
    regression[:, rows_before:] = new_regression
    sample_z = np.ascontiguousarray(sample.z[:, :, :rows_before])
    regression[:, : sample_z.shape[2]] = _REGRESSION._predict(params, sample_z)

    # The newest response was forecast by the row `delay` steps earlier.
    residual = np.full(sample.latest.shape, np.nan)
    residual[:, sample.delay :] = sample.latest[:, sample.delay :] - regression[:, : -sample.delay]
    return residual

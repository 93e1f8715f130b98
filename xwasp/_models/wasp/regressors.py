"""What WASP asks of a regressor, and the linear one."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from xwasp._checks import check_number
from xwasp._engine.map_cells import Output
from xwasp._kernels.wasp.ridge import fit_ridge, predict_linear
from xwasp._labels.inputs import PREDICTOR
from xwasp._models.base.settings import Settings
from xwasp._typing import Array, Block

RESPONSE_MEAN = Output({}, {"long_name": "calibration mean of the response"})


class Sample(NamedTuple):
    """The training data, for a regressor that reads them again to forecast.

    Read its fields by name, since later versions may add more.

    Attributes
    ----------
    z, y : ndarray
        What ``_fit`` was given.
    first : int
        The row of the sample that the first new row is. It may lie before or beyond the sample.
    draws : ndarray or None
        For an ensemble, uniform random numbers as (cell, new row, member). Take all randomness
        from them, so that results do not depend on chunks. A member whose draw is NaN is not used.
    latest : ndarray or None
        For a regressor that ``_reads_latest``, the newest response that had been observed at each
        row's time of issue, held out or not, as (cell, row). It ends with the new rows, and leads
        up to them from the sample's row 0 if that is earlier. A forecast may read it up to its own
        row, and no further.
    delay : int
        A row's latest response is that of the row this many steps earlier: the lead, or 1 at
        lead 0.
    """

    z: Array
    y: Array
    first: int
    draws: Array | None
    latest: Array | None = None
    delay: int = 1


@dataclass(frozen=True)
class Regressor(Settings, ABC):
    """The last stage of `WASP`, which maps the transformed predictors to the response.

    A subclass is a frozen dataclass whose fields are its settings, as JSON values. It provides
    ``_outputs``, ``_fit`` and ``_predict``. `WASP` calls them for each fold, lead and depth, on
    float64 arrays that hold a few cells at a time, and perhaps from several threads at once.

    A *row* is one time of issue, and rows are consecutive steps. The response in a row is the one
    that the predictors in that row forecast, so the lead has already been applied.

    Attributes
    ----------
    _reads_sample : bool
        Set it on the class if ``_predict`` needs the `Sample`. A fit then keeps the training data.

    See Also
    --------
    Linear, KNN, DLM : The regressors that come with xwasp.
    """

    _reads_sample: ClassVar[bool] = False

    @property
    def _ensemble(self) -> tuple[int, int] | None:
        """The number of members and the seed, if it forecasts an ensemble from `Sample.draws`."""
        return None

    @property
    def _reads_latest(self) -> bool:
        """Whether `_predict` needs `Sample.latest` too. `Fit.predict` then takes ``observed=``."""
        return False

    @property
    def _has_season(self) -> bool:
        """Whether it models a seasonal cycle itself, so that the response may have one."""
        return False

    @abstractmethod
    def _outputs(self, names: list[str]) -> dict[str, Output]:
        """Describe the parameters that `_fit` returns, given the predictors' names.

        The first must be a float that is NaN only in a cell that was not fitted.
        """

    @abstractmethod
    def _fit(self, z: Array, y: Array, weight: Array) -> Block:
        """Learn the parameters of each cell. Never raise for a bad cell.

        Parameters
        ----------
        z : ndarray (cell or 1, predictor, row)
            The predictors. The first axis has length one if all cells share them.
        y : ndarray (cell, row)
            The response, which is NaN in the rows that must not be learnt from. A cell that cannot
            be fitted has no others.
        weight : ndarray (cell, predictor)
            The selection's partial weights, or ones. Use only the predictors whose weight is above
            0: the others may be NaN. A cell may have none, and must still get a forecast.

        Returns
        -------
        dict of ndarray
            Each of `_outputs`, as (cell, its dims), and optionally a ``status`` code by cell.
        """

    @abstractmethod
    def _predict(self, params: Block, z: Array, sample: Sample | None = None) -> Array:
        """Forecast the rows of z (cell or 1, predictor, new row) from what `_fit` returned.

        The result is (cell, new row), or (cell, new row, member) for an ensemble. It is NaN where
        a predictor in use is missing, and in a cell that was not fitted.
        """


@dataclass(frozen=True)
class Linear(Regressor):
    """Ridge regression.

    With the predictors Z standardised on the calibration rows and R their correlation matrix,
    the slopes solve ``(R + ridge · I) β = cov(Z, y)``, and the intercept is the mean of y.

    Parameters
    ----------
    ridge : float
        0 is least squares. The default shrinks a lone predictor's slope by a third, which
        offsets the optimism of a transform that was fitted to the same rows.

    See Also
    --------
    KNN, DLM : The other regressors.

    References
    ----------
    Hoerl and Kennard (1970), *Technometrics* 12, 55-67.

    Examples
    --------
    >>> import xwasp
    >>> xwasp.WASP(transform=None, regressor=xwasp.Linear(ridge=0)).regressor
    Linear(ridge=0)
    """

    ridge: float = 0.5

    def __post_init__(self) -> None:
        check_number("ridge", self.ridge, 0)

    def _outputs(self, names: list[str]) -> dict[str, Output]:
        return {
            "intercept": Output({}, {"long_name": "intercept of the regression"}),
            "slope": Output({PREDICTOR: names}, {"long_name": "slope on the predictor"}),
        }

    def _fit(self, z: Array, y: Array, weight: Array) -> Block:
        intercept, slope = fit_ridge(z, y, weight, float(self.ridge))
        return {"intercept": intercept, "slope": slope}

    def _predict(self, params: Block, z: Array, sample: Sample | None = None) -> Array:
        return predict_linear(z, params["intercept"], params["slope"])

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
    """What `_fit` was given, for a regressor that reads it again to forecast."""

    z: Array
    y: Array
    first: int  # The row of the sample, or beyond it, that the first new row is.
    draws: Array | None  # For an ensemble: uniform (cell, new row, member); NaN if not wanted.


@dataclass(frozen=True)
class Regressor(Settings, ABC):
    """Maps predictors z (cell or 1, predictor, row) to a response (cell, row)."""

    # Whether `_predict` needs the `Sample`. The fit then keeps the training record.
    _reads_sample: ClassVar[bool] = False

    @property
    def _ensemble(self) -> tuple[int, int] | None:
        """The members and the seed, if it forecasts an ensemble."""
        return None

    @abstractmethod
    def _outputs(self, names: list[str]) -> dict[str, Output]:
        """What `_fit` returns. The first is NaN only in a cell that was not fitted."""

    @abstractmethod
    def _fit(self, z: Array, y: Array, weight: Array) -> Block:
        """Learn from the rows where y is present; a predictor of weight 0 is not used.

        With no predictor it must forecast the mean. It may add a `status` to its outputs.
        """

    @abstractmethod
    def _predict(self, params: Block, z: Array, sample: Sample | None = None) -> Array:
        """Forecast each row, as (cell, row) or (cell, row, member)."""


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

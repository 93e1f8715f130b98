"""What WASP asks of a regressor, and the linear one."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from xwasp._checks import check_number
from xwasp._kernels.compile import Array
from xwasp._kernels.linear import fit_ridge, predict_linear
from xwasp._labels.inputs import PREDICTOR
from xwasp._labels.mapping import Output
from xwasp._labels.tiles import Block
from xwasp._models.settings import Settings


@dataclass(frozen=True)
class Regressor(Settings, ABC):
    """Maps predictors z (cell or 1, predictor, row) to a response (cell, row)."""

    @abstractmethod
    def _outputs(self, names: list[str]) -> dict[str, Output]:
        """What `_fit` returns."""

    @abstractmethod
    def _fit(self, z: Array, y: Array, weight: Array) -> Block:
        """Learn from the rows where y is present; a predictor of weight 0 is not used."""

    @abstractmethod
    def _predict(self, params: Block, z: Array) -> Array:
        """Forecast each row."""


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

    def _predict(self, params: Block, z: Array) -> Array:
        return predict_linear(z, params["intercept"], params["slope"])

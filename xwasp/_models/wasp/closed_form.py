"""The default route: the transform and the ridge regression together, in closed form."""

from dataclasses import dataclass
from typing import Any

from xwasp._climate.wavelet_settings import band_names
from xwasp._engine.map_cells import Output
from xwasp._kernels.wasp.closed_form import Blend, count_terms, fit_blend, predict_blend
from xwasp._labels.inputs import PREDICTOR
from xwasp._models.variance_transform.model import VarianceTransform, transformer_of
from xwasp._models.variance_transform.parameters import calibration_outputs
from xwasp._models.wasp.features import Context, Window
from xwasp._typing import Array, Block


@dataclass(frozen=True)
class ClosedForm:
    """A frozen, biased transform with ridge regression: one coefficient per band."""

    transform: VarianceTransform
    ridge: float
    blend: bool

    def outputs(self, names: list[str], band: Any, units: str, levels: int) -> dict[str, Output]:
        """The parameters that `fit` returns beside `status` and `n_valid`."""
        terms = band_names(levels) + [f"a{depth}" for depth in range(1, levels)]
        terms = terms[: count_terms(transformer_of(self.transform).bands.bank(levels))]
        calibration = calibration_outputs(names, band, units)
        return {
            "covariance": calibration["covariance"],
            "predictor_mean": calibration["predictor_mean"],
            "intercept": Output({}, {"long_name": "intercept of the forecast", "units": units}),
            "coefficient": Output(
                {PREDICTOR: names, "term": terms},
                {"long_name": "coefficient of the centred predictor's band in the forecast"},
            ),
        }

    def fit(self, x: Array, y: Array, allowed: Array, levels: int) -> Block:
        """Fit y (cell, row) on x (cell or 1, predictor, row)."""
        bank, sign = (
            transformer_of(self.transform).bands.bank(levels),
            transformer_of(self.transform).rule.sign,
        )
        fit, covariance, status, counts = fit_blend(
            x, y, allowed, bank, sign, self.ridge, self.blend
        )
        return {
            "covariance": covariance.swapaxes(1, 2),
            "predictor_mean": fit.mean,
            "intercept": fit.intercept,
            "coefficient": fit.coefficient,
            "status": status,
            "n_valid": counts,
        }

    def predict(self, params: Block, window: Window, context: Context) -> Array:
        """Forecast from the rows of the window."""
        fit = Blend(params["intercept"], params["coefficient"], params["predictor_mean"])
        bank = transformer_of(self.transform).bands.bank(params["covariance"].shape[1] - 1)
        return predict_blend(window.x, fit, bank, window.start, window.stop)

"""The default route: the transform and the ridge regression together, in closed form."""

from dataclasses import dataclass
from typing import Any

from xwasp._climate.wavelet_settings import band_names
from xwasp._engine.map_cells import Output
from xwasp._kernels.wasp.closed_form import Blend, fit_blend, predict_blend
from xwasp._kernels.wasp.closed_form_terms import count_terms
from xwasp._kernels.wasp.trend import NO_TREND
from xwasp._labels.inputs import PREDICTOR
from xwasp._models.variance_transform.parameters import calibration_outputs
from xwasp._models.variance_transform.transformer import Transformer
from xwasp._models.wasp.features import Context, Record, Window, depth_of
from xwasp._typing import Array, Block


def has_closed_form(transformer: Transformer) -> bool:
    """Whether a linear forecast follows from the bands' covariances over the calibration rows."""
    rule = transformer.rule
    return not rule.period and not rule.unbiased and rule.detrend == NO_TREND


@dataclass(frozen=True)
class ClosedForm:
    """A `Route` for a frozen, biased transform with ridge regression: a coefficient per band."""

    transformer: Transformer
    ridge: float
    blend: bool

    def outputs(
        self, names: list[str], band: Any, units: str | None, levels: int
    ) -> dict[str, Output]:
        # The shallower smooths need coefficients only where they are not sums of the bands.
        shallower_smooths = [f"a{depth}" for depth in range(1, levels)]
        terms = band_names(levels) + shallower_smooths
        terms = terms[: count_terms(self.transformer.bands.bank(levels))]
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

    def fit(self, record: Record, levels: int) -> Block:
        formula, covariance, status, counts = fit_blend(
            record.x,
            record.y,
            record.allowed,
            bank=self.transformer.bands.bank(levels),
            sign=self.transformer.rule.sign,
            ridge=self.ridge,
            blend=self.blend,
        )
        return {
            "covariance": covariance.swapaxes(1, 2),  # (cell, band, predictor)
            "predictor_mean": formula.mean,  # (cell, predictor)
            "intercept": formula.intercept,  # (cell,)
            "coefficient": formula.coefficient,  # (cell, predictor, term)
            "status": status,
            "n_valid": counts,
        }

    def predict(self, params: Block, window: Window, context: Context) -> Array:
        formula = Blend(params["intercept"], params["coefficient"], params["predictor_mean"])
        bank = self.transformer.bands.bank(depth_of(params))
        return predict_blend(window.x, formula, bank, start=window.start, stop=window.stop)

"""The two ways that WASP works out one lead: in closed form, or stage by stage."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xwasp._climate.filters import band_names
from xwasp._kernels.blend import Blend, count_terms, fit_blend, predict_blend
from xwasp._kernels.compile import Array
from xwasp._kernels.rows import screen_cells
from xwasp._kernels.status import Status
from xwasp._labels.inputs import PREDICTOR
from xwasp._labels.mapping import Output
from xwasp._labels.tiles import Block
from xwasp._models.regressors import Regressor
from xwasp._models.transform import VarianceTransform, calibration_outputs, pack, unpack

_STAGE = "stage_"


@dataclass(frozen=True)
class ClosedForm:
    """A frozen, biased transform with ridge regression: one coefficient per band."""

    transform: VarianceTransform
    ridge: float
    blend: bool

    def outputs(self, names: list[str], band: Any, units: str, levels: int) -> dict[str, Output]:
        """The parameters that `fit` returns beside `status` and `n_valid`."""
        terms = band_names(levels) + [f"a{depth}" for depth in range(1, levels)]
        terms = terms[: count_terms(self.transform._bands.bank(levels))]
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
        bank, sign = self.transform._bands.bank(levels), self.transform._rule.sign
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

    def predict(self, params: Block, x: Array, start: int, stop: int, first: int = 0) -> Array:
        """Forecast from rows `start` to `stop` of x, whose row 0 is the training row `first`."""
        fit = Blend(params["intercept"], params["coefficient"], params["predictor_mean"])
        bank = self.transform._bands.bank(params["covariance"].shape[1] - 1)
        return predict_blend(x, fit, bank, start, stop)


@dataclass(frozen=True)
class Staged:
    """Transform, then regress, at each depth in turn; the same methods as `ClosedForm`.

    The deepest model's parameters go by their plain names. Those of the shallower ones that are
    blended in lie along `depth`, with names that start "stage_" and the smooth as the last band.
    """

    transform: VarianceTransform | None
    regressor: Regressor
    blend: bool

    def _shallower(self, levels: int) -> list[int]:
        return list(range(1, levels)) if self.blend and self.transform else []

    def outputs(self, names: list[str], band: Any, units: str, levels: int) -> dict[str, Output]:
        outputs = self.regressor._outputs(names)
        if self.transform:
            outputs |= calibration_outputs(names, band, units)
        if depths := self._shallower(levels):
            for name, output in list(outputs.items()):
                outputs[_STAGE + name] = replace(output, dims={"depth": depths, **output.dims})
        return outputs

    def fit(self, x: Array, y: Array, allowed: Array, levels: int) -> Block:
        y, status, counts = screen_cells(x, y, allowed)
        params = self._fit_depth(x, y, allowed, levels)
        stages = [self._fit_depth(x, y, allowed, depth) for depth in self._shallower(levels)]
        for name in list(params) if stages else []:
            stacked = np.full((len(y), len(stages), *params[name].shape[1:]), np.nan)
            for index, stage in enumerate(stages):
                stacked[:, index][_own_bands(name, index + 1)] = stage[name]
            params[_STAGE + name] = stacked
        for values in params.values():
            values[status != Status.OK] = np.nan
        return params | {"status": status, "n_valid": counts}

    def _fit_depth(self, x: Array, y: Array, allowed: Array, depth: int) -> Block:
        params: Block = {}
        if self.transform:
            calibration, _, _, x = self.transform._calibrate(x, y, allowed, depth)
            params = pack(calibration)
        return params | self.regressor._fit(x, y, np.ones((len(y), x.shape[1])))

    def predict(self, params: Block, x: Array, start: int, stop: int, first: int = 0) -> Array:
        total = self._predict_depth(params, x, start, stop, first)
        stacked = {n.removeprefix(_STAGE): v for n, v in params.items() if n.startswith(_STAGE)}
        count = max((values.shape[1] for values in stacked.values()), default=0)
        for index in range(count):
            stage = {n: v[:, index][_own_bands(n, index + 1)] for n, v in stacked.items()}
            total += self._predict_depth(stage, x, start, stop, first)
        return total / (count + 1)

    def _predict_depth(self, params: Block, x: Array, start: int, stop: int, first: int) -> Array:
        if self.transform:
            z = self.transform._apply(x, unpack(params), start, stop, first)
        else:
            z = x[:, :, start:stop]
        params = {name: np.ascontiguousarray(values) for name, values in params.items()}
        return self.regressor._predict(params, np.ascontiguousarray(z))


def _own_bands(name: str, depth: int) -> tuple[Any, ...]:
    """Index of a shallower model's values in a parameter that has all the bands."""
    by_band = name in ("covariance", "band_mean", "band_sd")
    return (slice(None), [*range(depth), -1]) if by_band else (slice(None),)

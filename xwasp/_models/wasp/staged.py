"""The general route: transform, select and regress, one stage after another."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from xwasp._engine.map_cells import Output
from xwasp._kernels.status import Status, has_failed
from xwasp._models.variance_transform.model import VarianceTransform
from xwasp._models.wasp.features import Context, Features, IndependentFeatures, Record, Window
from xwasp._models.wasp.regressors import Regressor, Sample
from xwasp._models.wasp.selection import Selection, Stepwise, calibration_response
from xwasp._models.wasp.stepwise_search import StepwiseFeatures
from xwasp._typing import Array, Block

_STAGE = "stage_"


@dataclass(frozen=True)
class Staged:
    """Transform, select and regress at each depth in turn; the same methods as `ClosedForm`.

    The deepest model's parameters go by their plain names. Those of the shallower ones that are
    blended in lie along `depth`, with names that start "stage_" and the smooth as the last band.
    """

    transform: VarianceTransform | None
    regressor: Regressor
    blend: bool
    select: Selection | None = None

    @property
    def features(self) -> Features:
        if isinstance(self.select, Stepwise):
            return StepwiseFeatures(self.transform, self.select)
        return IndependentFeatures(self.transform, self.select)

    def _shallower(self, levels: int) -> list[int]:
        return list(range(1, levels)) if self.blend and self.transform else []

    def outputs(self, names: list[str], band: Any, units: str, levels: int) -> dict[str, Output]:
        outputs = self.regressor._outputs(names) | self.features.outputs(names, band, units)
        if depths := self._shallower(levels):
            for name, output in list(outputs.items()):
                outputs[_STAGE + name] = replace(output, dims={"depth": depths, **output.dims})
        return outputs

    def fit(self, x: Array, y: Array, allowed: Array, levels: int) -> Block:
        y, status, counts = calibration_response(x, y, allowed)
        record = Record(x, y, allowed)
        stages = [self._fit_depth(record, depth) for depth in [*self._shallower(levels), levels]]
        status = np.where(status == Status.OK, _joint_status(stages), status)
        params = stages.pop()
        for name, values in list(params.items()) if stages else []:
            stacked = np.full(
                (len(y), len(stages), *values.shape[1:]), _blank(values), values.dtype
            )
            for index, stage in enumerate(stages):
                stacked[:, index][_own_bands(name, index + 1)] = stage[name]
            params[_STAGE + name] = stacked
        failed = has_failed(status)
        for values in params.values():
            values[failed] = _blank(values)
        return params | {"status": status, "n_valid": counts}

    def _fit_depth(self, record: Record, depth: int) -> Block:
        params, z = self.features.fit(record, depth)
        weight = params.get("weight", np.ones((len(record.y), z.shape[1])))
        return params | self.regressor._fit(z, record.y, weight)

    def predict(self, params: Block, window: Window, context: Context) -> Array:
        record, draws = context
        if record:
            record = record._replace(y=calibration_response(*record)[0])
        stacked = {n.removeprefix(_STAGE): v for n, v in params.items() if n.startswith(_STAGE)}
        count = max((values.shape[1] for values in stacked.values()), default=0)
        stages = [{n: v for n, v in params.items() if not n.startswith(_STAGE)}] + [
            {name: values[:, i][_own_bands(name, i + 1)] for name, values in stacked.items()}
            for i in range(count)
        ]
        forecast = partial(self._predict_depth, window=window, record=record)
        if draws is None:
            return np.asarray(sum(map(forecast, stages))) / len(stages)
        # Averaging members over depths would shrink their spread, so each comes from one depth.
        within, which = np.modf(draws * len(stages))
        out = np.full(draws.shape, np.nan)
        for index, stage in enumerate(stages):
            own = which == index
            out[own] = forecast(stage, draws=np.where(own, within, np.nan))[own]
        return out

    def _predict_depth(
        self, params: Block, window: Window, record: Record | None, draws: Array | None = None
    ) -> Array:
        z, past = self.features.apply(params, window, record)
        sample = None
        if record and past is not None:
            sample = Sample(past, record.y, window.first + window.start, draws)
        params = {name: np.ascontiguousarray(values) for name, values in params.items()}
        return self.regressor._predict(params, np.ascontiguousarray(z), sample)


def _blank(values: Array) -> float:
    return np.nan if values.dtype.kind == "f" else 0


def _joint_status(stages: list[Block]) -> Array:
    """Take the regressor's `status` out of each depth, and give one for them all."""
    cells = len(next(iter(stages[0].values())))
    found = np.array([stage.pop("status", np.zeros(cells, np.int8)) for stage in stages])
    status = np.where((found == Status.TOO_SHORT).any(axis=0), Status.TOO_SHORT, found.max(axis=0))
    if "order" in stages[0]:
        chose = np.any([stage["order"].any(axis=1) for stage in stages], axis=0)
        status[~chose] = Status.NO_SIGNIFICANT_PREDICTOR
    return status


def _own_bands(name: str, depth: int) -> tuple[Any, ...]:
    """Index of a shallower model's values in a parameter that has all the bands."""
    by_band = name in ("covariance", "band_mean", "band_sd")
    return (slice(None), [*range(depth), -1]) if by_band else (slice(None),)

"""The general route: transform, select and regress, one stage after another."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from xwasp._engine.map_cells import Output
from xwasp._kernels.status import Status, has_failed
from xwasp._models.variance_transform.parameters import BAND_PARAMETERS
from xwasp._models.wasp.dlm import DLM
from xwasp._models.wasp.features import Context, Features, Record, Window
from xwasp._models.wasp.regressors import Linear, Regressor, Sample
from xwasp._models.wasp.selection import calibration_response
from xwasp._models.wasp.stepwise_search import StepwiseFeatures
from xwasp._typing import Array, Block

# Starts the names of the shallower models' parameters.
_STAGE = "stage_"


@dataclass(frozen=True)
class Staged:
    """A `Route` that makes the features and fits the regressor at each depth in turn.

    The deepest model's parameters go by their plain names. Those of the shallower ones that are
    blended in lie along `depth`, with names that start "stage_" and the smooth as the last band.
    """

    features: Features
    regressor: Regressor
    blend: bool

    @property
    def is_stepwise(self) -> bool:
        """If so, `predict` repeats much of the work of `fit`, and `held_out` does not."""
        return isinstance(self.features, StepwiseFeatures)

    def outputs(
        self, names: list[str], band: Any, units: str | None, levels: int
    ) -> dict[str, Output]:
        outputs = self.regressor._outputs(names) | self.features.outputs(names, band, units)
        depths = self._shallower_depths(levels)
        if not depths:
            return outputs
        return outputs | {
            _STAGE + name: replace(output, dims={"depth": depths, **output.dims})
            for name, output in outputs.items()
        }

    def fit(self, record: Record, levels: int) -> Block:
        y, status, counts = calibration_response(record.x, record.y, record.allowed)
        record = record._replace(y=y)

        shallower = [self._fit_depth(record, depth) for depth in self._shallower_depths(levels)]
        deepest = self._fit_depth(record, levels)

        # A fault in the data comes before anything that the models make of them.
        model_status = _pop_status([*shallower, deepest], cells=len(y))
        status = np.where(status == Status.OK, model_status, status)

        params = deepest | _stack_depths(shallower, like=deepest)
        failed = has_failed(status)
        for values in params.values():
            values[failed] = _blank(values)
        return params | {"status": status, "n_valid": counts}

    def predict(self, params: Block, window: Window, context: Context) -> Array:
        record = context.record
        if record:
            y, _, _ = calibration_response(record.x, record.y, record.allowed)
            context = context._replace(record=record._replace(y=y))
        models = _unstack_depths(params)
        return _blend([partial(self._predict_depth, model, window) for model in models], context)

    def held_out(self, levels: int, window: Window, context: Context) -> Array:
        """`fit` to the context's record and `predict` a window of it, with one stepwise search."""
        features = self.features
        record = context.record
        assert isinstance(features, StepwiseFeatures)
        assert record is not None
        y, status, _ = calibration_response(record.x, record.y, record.allowed)
        record = record._replace(y=y)
        # The partial weights take as long as the search, and these ask only which are above 0.
        weigh = type(self.regressor) not in (Linear, DLM)
        models: list[Block] = []

        def fit_and_forecast(depth: int, context: Context) -> Array:
            params, record_z = features.fit(record, depth, weigh=weigh)
            params |= self.regressor._fit(record_z, y, params["weight"])
            models.append(params)
            z = features.in_fold(params, window, record, record_z)
            learnt = {name: values for name, values in params.items() if name != "status"}
            return self._regress(learnt, z, record_z, window, context._replace(record=record))

        depths = [levels, *self._shallower_depths(levels)]  # As `_unstack_depths` orders them.
        forecast = _blend([partial(fit_and_forecast, depth) for depth in depths], context)
        forecast[has_failed(status) | has_failed(_pop_status(models, cells=len(y)))] = np.nan
        return forecast

    def _shallower_depths(self, levels: int) -> list[int]:
        """The depths whose models are blended with the deepest."""
        if self.blend and self.features.transform:
            return list(range(1, levels))
        return []

    def _fit_depth(self, record: Record, depth: int) -> Block:
        params, z = self.features.fit(record, depth)  # z is (cell or 1, predictor, row).
        # Without a selection, every predictor counts alike.
        equal_weights = np.ones((len(record.y), z.shape[1]))
        weight = params.get("weight", equal_weights)
        return params | self.regressor._fit(z, record.y, weight)

    def _predict_depth(self, params: Block, window: Window, context: Context) -> Array:
        z, record_z = self.features.apply(params, window, context.record)
        return self._regress(params, z, record_z, window, context)

    def _regress(
        self, params: Block, z: Array, record_z: Array | None, window: Window, context: Context
    ) -> Array:
        record = context.record
        sample = None
        if record and record_z is not None:
            sample = Sample(
                z=record_z,
                y=record.y,
                first=window.first + window.start,
                draws=context.draws,
                latest=context.latest,
                delay=context.delay,
            )
        # A kernel would compile again for a strided view, such as one lead or one depth.
        params = {name: np.ascontiguousarray(values) for name, values in params.items()}
        return self.regressor._predict(params, np.ascontiguousarray(z), sample)


def _blend(forecasters: Sequence[Callable[[Context], Array]], context: Context) -> Array:
    """The mean of the depths' forecasts, or members that are drawn among them."""
    draws = context.draws
    if draws is None:
        total = sum(forecaster(context) for forecaster in forecasters)
        return np.asarray(total) / len(forecasters)

    # Averaging members over depths would shrink their spread, so each comes from one depth.
    # A scaled draw's whole part picks the model, and its fraction is a uniform draw again.
    fraction, model_of_member = np.modf(draws * len(forecasters))
    members = np.full(draws.shape, np.nan)  # (cell, row, member)
    for index, forecaster in enumerate(forecasters):
        picked = model_of_member == index
        model_draws = np.where(picked, fraction, np.nan)
        members[picked] = forecaster(context._replace(draws=model_draws))[picked]
    return members


def _pop_status(models: list[Block], cells: int) -> Array:
    """Take the regressor's `status` out of each depth's model, and give one for them all."""
    all_ok = np.full(cells, Status.OK, np.int8)
    by_depth = np.array([model.pop("status", all_ok) for model in models])  # (depth, cell)
    too_short = (by_depth == Status.TOO_SHORT).any(axis=0)
    status = np.where(too_short, Status.TOO_SHORT, by_depth.max(axis=0))
    if "order" in models[0]:
        has_predictor = np.any([model["order"].any(axis=1) for model in models], axis=0)
        status[~has_predictor] = Status.NO_SIGNIFICANT_PREDICTOR
    return status


def _stack_depths(shallower: list[Block], like: Block) -> Block:
    """The models of depth 1, 2, … as "stage_" parameters (cell, depth, …), shaped `like` one."""
    if not shallower:
        return {}
    params = {}
    for name, values in like.items():
        shape = (len(values), len(shallower), *values.shape[1:])
        stacked = np.full(shape, _blank(values), values.dtype)
        for depth, model in enumerate(shallower, start=1):
            stacked[:, depth - 1][_part_at_depth(name, depth)] = model[name]
        params[_STAGE + name] = stacked
    return params


def _unstack_depths(params: Block) -> list[Block]:
    """Each depth's model: the deepest, and then depth 1, 2, …

    Seeded draws pick a model by its place in this list, so the order must stay.
    """
    deepest = {}
    stacked = {}
    for name, values in params.items():
        if name.startswith(_STAGE):
            stacked[name.removeprefix(_STAGE)] = values
        else:
            deepest[name] = values

    models = [deepest]
    shallower_count = max((values.shape[1] for values in stacked.values()), default=0)
    for depth in range(1, shallower_count + 1):
        model = {
            name: values[:, depth - 1][_part_at_depth(name, depth)]
            for name, values in stacked.items()
        }
        models.append(model)
    return models


def _part_at_depth(name: str, depth: int) -> tuple[Any, ...]:
    """Index of a shallower model's values in a parameter (cell, …) that may have all the bands."""
    every_cell = slice(None)
    if name not in BAND_PARAMETERS:
        return (every_cell,)
    details_and_smooth = [*range(depth), -1]
    return (every_cell, details_and_smooth)


def _blank(values: Array) -> float:
    """What stands for no value in an array of this type."""
    return np.nan if values.dtype.kind == "f" else 0

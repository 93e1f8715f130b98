"""Fit BJP models one start month at a time, and draw members from them."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xwasp._engine.map_cells import Input, map_cells
from xwasp._labels.cells import Cells
from xwasp._models.base.folds import Fold
from xwasp._models.base.protocol import Fitted, Model, Solver
from xwasp._models.subseasonal.inputs import Schedule
from xwasp._typing import Array, Block

_FOLDS_AT_ONCE = 24  # Folds that share their sums; more would only cost memory.


def by_problem(values: Array, cells: int) -> Array:
    """(cell or 1, …, lead) as contiguous (cell × lead, …)."""
    values = np.moveaxis(np.broadcast_to(values, (cells, *values.shape[1:])), -1, 1)
    return np.array(values, order="C").reshape(-1, *values.shape[2:])


@dataclass(frozen=True, eq=False)
class Forecaster:
    """Turns one month's parameters into members."""

    schedule: Schedule

    @abstractmethod
    def draw(self, params: Block, block: Block, cases: Array, places: Array, out: Array) -> None:
        """Forecast cases of one month into the `places` of out (cell, case, lead, …, member)."""

    def fill(self, params: Block, block: Block, within: slice, out: Array) -> None:
        """Forecast a run of cases from a whole fit."""
        cells = len(out)
        for group in range(self.schedule.group_count):
            if (cases := self.schedule.cases(group, within)).size:
                own = params if self.schedule.months is None else _of_month(params, group)
                own = {n: np.broadcast_to(v, (cells, *v.shape[1:])) for n, v in own.items()}
                self.draw(own, block, cases, cases - (within.start or 0), self.shaped(out))

    def shaped(self, out: Array) -> Array:
        """A view of a forecast as (cell, case, lead, mixture, member)."""
        return out.reshape(*out.shape[:2], self.schedule.lead_keys.size, -1, out.shape[-1])


def _of_month(params: Block, group: int) -> Block:
    return {name: values[:, group] for name, values in params.items()}


@dataclass(frozen=True, eq=False)
class MonthlySolver(Solver):
    """Fits each start month apart."""

    forecaster: Forecaster
    valid: Array  # (case, lead)
    shapes: Mapping[str, tuple[int, ...]]  # Of the parameters.
    case_shape: tuple[int, ...]  # Of one case's forecast.

    @abstractmethod
    def learn(self, block: Block, cases: Array, trains: Sequence[Array]) -> Iterator[Block]:
        """One month's parameters, for each mask (case, lead) of its training cases."""

    def _train(self, fold: Fold, cases: Array) -> Array:
        # A start before the held-out ones can be verified, at a long lead, by one of their steps.
        return fold.train[cases] & fold.may_see(self.valid[cases])

    def fit(self, block: Block, fold: Fold) -> Block:
        schedule = self.forecaster.schedule
        groups = map(schedule.cases, range(schedule.group_count))
        months = [next(self.learn(block, cases, [self._train(fold, cases)])) for cases in groups]
        cells = len(block["seed"])
        return {
            name: np.stack([m[name].reshape(cells, -1) for m in months], 1).reshape(cells, *shape)
            for name, shape in self.shapes.items()
        }

    def predict(self, params: Block, block: Block, fold: Fold) -> Array:
        out = np.empty((len(block["seed"]), fold.test.stop - fold.test.start, *self.case_shape))
        self.forecaster.fill(params, block, fold.test, out)
        return out

    def held_out(self, block: Block, folds: Sequence[Fold], out: Array) -> None:
        schedule, out = self.forecaster.schedule, self.forecaster.shaped(out)
        for group in range(schedule.group_count):
            cases = schedule.cases(group)
            needed = [fold for fold in folds if schedule.cases(group, fold.test).size]
            for first in range(0, len(needed), _FOLDS_AT_ONCE):
                batch = needed[first : first + _FOLDS_AT_ONCE]
                fits = self.learn(block, cases, [self._train(fold, cases) for fold in batch])
                for fold, params in zip(batch, fits, strict=True):
                    test = schedule.cases(group, fold.test)
                    self.forecaster.draw(params, block, test, test, out)


def _forecast(block: Block, out: Block, forecaster: Forecaster, names: Sequence[str]) -> None:
    forecaster.fill({name: block[name] for name in names}, block, slice(None), out["forecast"])


def forecast(
    model: Model,
    fit: Fitted,
    forecaster: Forecaster,
    inputs: Mapping[str, Input],
    dims: Mapping[str, Any],
    cells: Cells,
) -> xr.DataArray:
    """Members from a fit whose state lists its "params", over the cells of new input."""
    names = fit.state["params"]
    found = map_cells(
        partial(_forecast, forecaster=forecaster, names=names),
        {**inputs, **fit.inputs(*names)},
        {"forecast": fit.response.output(model, dims)},
        cells,
        label="predict",
        in_place=True,
    )
    return fit.response.finish(found["forecast"])

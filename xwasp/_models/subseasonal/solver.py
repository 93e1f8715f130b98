"""Fit BJP models one start month at a time, for a plain fit or for many folds."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from xwasp._models.base.folds import Fold
from xwasp._models.base.protocol import Solver
from xwasp._models.subseasonal.inputs import by_problem
from xwasp._models.subseasonal.sampler import Sampler
from xwasp._typing import Array, Block

_FOLDS_AT_ONCE = 24  # Folds that share their sums; more would only cost memory.


def training_response(block: Block, cases: Array, train: Array) -> Array:
    """y as (problem, case), with NaN outside the mask `train` (case, lead)."""
    y = np.where(train, block["y"][:, cases], np.nan)
    return by_problem(y, cells=len(block["seed"]))


@dataclass(frozen=True, eq=False)
class MonthlySolver(Solver):
    """Fits each start month apart. A subclass says how, in `learn`."""

    sampler: Sampler
    valid: Array  # (case, lead): the observed step that verifies the forecast.
    shapes: Mapping[str, tuple[int, ...]]  # Of the parameters.
    case_shape: tuple[int, ...]  # Of one case's forecast.

    @abstractmethod
    def learn(self, block: Block, cases: Array, trains: Sequence[Array]) -> Iterator[Block]:
        """One month's parameters, for each mask (case, lead) of its training cases."""

    def fit(self, block: Block, fold: Fold) -> Block:
        schedule = self.sampler.schedule
        months: list[Block] = []
        for group in range(schedule.group_count):
            cases = schedule.cases(group)
            months.extend(self.learn(block, cases, [self._train(fold, cases)]))
        cells = len(block["seed"])
        params = {}
        for name, shape in self.shapes.items():
            by_month = np.stack([month[name].reshape(cells, -1) for month in months], axis=1)
            params[name] = by_month.reshape(cells, *shape)
        return params

    def predict(self, params: Block, block: Block, fold: Fold) -> Array:
        out = np.empty((len(block["seed"]), fold.test.stop - fold.test.start, *self.case_shape))
        self.sampler.draw_all_months(params, block, within=fold.test, out=out)
        return out

    def held_out(self, block: Block, folds: Sequence[Fold], out: Array) -> None:
        schedule = self.sampler.schedule
        for group in range(schedule.group_count):
            cases = schedule.cases(group)
            testing = [fold for fold in folds if schedule.cases(group, fold.test).size]
            for first in range(0, len(testing), _FOLDS_AT_ONCE):
                batch = testing[first : first + _FOLDS_AT_ONCE]
                fits = self.learn(block, cases, [self._train(fold, cases) for fold in batch])
                for fold, params in zip(batch, fits, strict=True):
                    test = schedule.cases(group, fold.test)
                    self.sampler.draw(params, block, test, places=test, out=out)

    def _train(self, fold: Fold, cases: Array) -> Array:
        # A start before the held-out ones can be verified, at a long lead, by one of their steps.
        return fold.train[cases] & fold.may_see(self.valid[cases])

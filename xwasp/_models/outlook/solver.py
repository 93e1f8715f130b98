"""The method for each fold and lead, on a tile of cells."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from xwasp._models.base.blocks import over_cells
from xwasp._models.base.folds import Fold
from xwasp._models.base.protocol import Solver
from xwasp._models.outlook.folds import Schedule
from xwasp._models.outlook.method import LeadModel, Record
from xwasp._models.outlook.target import Target
from xwasp._typing import Array, Block

PARAMETERS = ("coefficient", "intercept", "spread")


def stack_predictors(parts: Sequence[Array], rows: int) -> Array:
    """Join arrays (cell or 1, predictor, row), of which there may be none."""
    if not parts:
        return np.empty((1, 0, rows))
    cells = max(len(part) for part in parts)
    return np.concatenate([over_cells(part, cells) for part in parts], axis=1)


def for_each_cell(values: Array, block: Block) -> Array:
    """Repeat an input that the tile's cells share, as the response is when x adds a dim."""
    cells = max(len(other) for other in block.values())
    if len(values) == cells:
        return values
    return np.repeat(values, cells, axis=0)


@dataclass(frozen=True, eq=False)
class OutlookSolver(Solver):
    """A block holds y (cell, row) and any series of predictors, x (cell or 1, predictor, row).

    Each field adds `modes0`, … (1, set, mode, row): its principal components, as learnt from each
    set of training months in `training_sets` (1, set, row).
    """

    target: Target
    schedule: Schedule
    members: int
    fields: int
    has_lead_dim: bool

    def fit(self, block: Block, fold: Fold) -> Block:
        fits = [model.fit() for model in self._lead_models(block, fold)]
        if not self.has_lead_dim:
            return fits[0]
        return {name: np.stack([fit[name] for fit in fits], axis=1) for name in fits[0]}

    def predict(self, params: Block, block: Block, fold: Fold) -> Array:
        cases = fold.test.stop - fold.test.start
        out = np.empty((len(params["status"]), cases, len(self.schedule.leads), self.members))
        for index, model in enumerate(self._lead_models(block, fold)):
            lead_params = at_lead(params, index, self.has_lead_dim)
            self._forecast(model, lead_params, fold, out[:, :, index])
        return out

    def held_out(self, block: Block, folds: Sequence[Fold], out: Array) -> None:
        """As `fit` and then `predict`, which would each sort and score the record."""
        by_lead = out if self.has_lead_dim else out[:, :, None]
        for fold in folds:
            for index, model in enumerate(self._lead_models(block, fold)):
                self._forecast(model, model.fit(), fold, by_lead[:, fold.test, index])

    def _forecast(self, model: LeadModel, params: Block, fold: Fold, out: Array) -> None:
        """Fill out (cell, test case, member). The record's first cases have no issue month."""
        start, stop = self.schedule.issue_rows(fold, model.lead)
        too_early = out.shape[1] - (stop - start)
        out[:, :too_early] = np.nan
        if stop > start:
            out[:, too_early:] = model.forecast(params, start, stop, self.members)

    def _lead_models(self, block: Block, fold: Fold) -> Iterator[LeadModel]:
        """One for each lead. Leads with the same training months share their `Record`."""
        record = None
        previous = np.empty(0, bool)
        for index, lead in enumerate(self.schedule.leads):
            training = self.schedule.training_months(fold, index)
            if record is None or not np.array_equal(training, previous):
                record = self._record(block, training)
            previous = training
            yield LeadModel(record, lead)

    def _record(self, block: Block, training: Array) -> Record:
        y = for_each_cell(block["y"], block)
        parts = [block["x"]] if "x" in block else []
        for field in range(self.fields):
            is_this_set = (block["training_sets"][0] == training).all(axis=1)
            parts.append(block[f"modes{field}"][:, np.flatnonzero(is_this_set)[0]])
        x = stack_predictors(parts, rows=training.size)
        return Record.learn(
            self.target,
            y=y,
            training_y=np.where(training, y, np.nan),
            x=x,
            training_x=np.where(training, x, np.nan),
            in_base=self.schedule.base_months(training),
        )


def at_lead(params: Block, index: int, has_lead_dim: bool) -> Block:
    """One lead's part of the parameters that a forecast needs."""
    if not has_lead_dim:
        return params
    return {name: params[name][:, index] for name in PARAMETERS}

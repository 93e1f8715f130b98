"""The arithmetic of a `VarianceTransform` that is fitted on its own."""

from dataclasses import dataclass

import numpy as np

from xwasp._kernels.status import Status
from xwasp._models.base.blocks import per_cell
from xwasp._models.base.folds import Fold
from xwasp._models.base.protocol import Solver
from xwasp._models.base.series_inputs import Pairing
from xwasp._models.variance_transform.parameters import pack, unpack
from xwasp._models.variance_transform.transformer import Transformer
from xwasp._typing import Array, Block


@dataclass(frozen=True)
class TransformSolver(Solver):
    """A block holds x (cell or 1, predictor, row) and y (cell, row)."""

    transformer: Transformer
    pairing: Pairing
    levels: int

    def fit(self, block: Block, fold: Fold) -> Block:
        y = per_cell(block)["y"]
        allowed = self.pairing.allowed(fold, 0)
        result = self.transformer.calibrate(block["x"], y, allowed, self.levels)
        return pack(result.calibration) | {
            "status": _first_fault(result.status),
            "n_valid": result.counts.min(axis=1),
        }

    def predict(self, params: Block, block: Block, fold: Fold) -> Array:
        """The transformed predictors (cell, predictor, row), since there is no forecast."""
        return self.transformer.apply(block["x"], unpack(params), start=0, stop=self.pairing.rows)


def _first_fault(status: Array) -> Array:
    """Each cell's status from (cell, predictor): that of its first predictor that is not OK.

    The predictors that are fine keep their results.
    """
    predictor = (status != Status.OK).argmax(axis=1)
    return status[np.arange(len(status)), predictor]

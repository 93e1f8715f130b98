"""What a regressor is handed at one depth: predictors transformed, and perhaps selected."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

from xwasp._engine.map_cells import Output
from xwasp._models.variance_transform.model import VarianceTransform, transformer_of
from xwasp._models.variance_transform.parameters import calibration_outputs, pack, unpack
from xwasp._models.wasp.selection import Selection, select_cells, selection_outputs
from xwasp._typing import Array, Block


class Record(NamedTuple):
    """The training data at one lead."""

    x: Array  # (cell or 1, predictor, row)
    y: Array  # (cell, row)
    allowed: Array  # (row,) of bool


class Window(NamedTuple):
    """Rows `start` to `stop` of x, whose row 0 is the training record's row `first`."""

    x: Array
    start: int
    stop: int
    first: int


@dataclass(frozen=True)
class Features(ABC):
    """Makes z (cell or 1, predictor, row). A record's y is NaN off the calibration rows."""

    transform: VarianceTransform | None
    select: Selection | None

    def outputs(self, names: list[str], band: Any, units: str) -> dict[str, Output]:
        """The parameters that `fit` returns."""
        outputs = calibration_outputs(names, band, units) if self.transform else {}
        return outputs | (selection_outputs(names) if self.select else {})

    @abstractmethod
    def fit(self, record: Record, depth: int) -> tuple[Block, Array]:
        """The parameters, and z over the record."""

    @abstractmethod
    def apply(
        self, params: Block, window: Window, record: Record | None
    ) -> tuple[Array, Array | None]:
        """z in the window, and, if a record is given, z over it as `fit` found it.

        Working that out again is cheap, and spares a saved fit a sample for each depth and lead.
        """


def depth_of(params: Block) -> int:
    """The depth of the transform that these parameters belong to; 0 for none."""
    return params["covariance"].shape[1] - 1 if "covariance" in params else 0


@dataclass(frozen=True)
class IndependentFeatures(Features):
    """Each predictor is transformed against y on its own; a selection then chooses among them."""

    def _transformed(self, record: Record, depth: int) -> tuple[Block, Array]:
        if not self.transform:
            return {}, record.x
        calibration, _, _, z = transformer_of(self.transform).calibrate(*record, depth)
        return pack(calibration), z

    def fit(self, record: Record, depth: int) -> tuple[Block, Array]:
        params, z = self._transformed(record, depth)
        return params | (select_cells(self.select, z, record.y) if self.select else {}), z

    def apply(
        self, params: Block, window: Window, record: Record | None
    ) -> tuple[Array, Array | None]:
        x, start, stop, first = window
        sample = None if record is None else self._transformed(record, depth_of(params))[1]
        if not self.transform:
            return x[:, :, start:stop], sample
        return transformer_of(self.transform).apply(x, unpack(params), start, stop, first), sample


class Context(NamedTuple):
    """What some forecasts need beyond the parameters and the predictors."""

    record: Record | None = None
    draws: Array | None = None  # Uniform (cell, row, member), for an ensemble.

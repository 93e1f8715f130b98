"""What a regressor is handed at one depth: predictors transformed, and perhaps selected."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from xwasp._engine.map_cells import Output
from xwasp._models.variance_transform.model import VarianceTransform, transformer_of
from xwasp._models.variance_transform.parameters import calibration_outputs, pack, unpack
from xwasp._models.variance_transform.transformer import Transformer
from xwasp._models.wasp.selection import Selection, select_cells, selection_outputs
from xwasp._typing import Array, Block


class Record(NamedTuple):
    """The training data at one lead."""

    x: Array  # (cell or 1, predictor, row)
    y: Array  # (cell, row)
    allowed: Array  # (row,) of bool


class Window(NamedTuple):
    """Rows `start` to `stop` of x, whose row 0 is the training record's row `first`."""

    x: Array  # (cell or 1, predictor, row); the rows before `start` are the filter's history.
    start: int
    stop: int
    first: int


class Context(NamedTuple):
    """What some forecasts need beyond the parameters and the predictors."""

    record: Record | None = None
    draws: Array | None = None  # Uniform (cell, row, member), for an ensemble.
    latest: Array | None = None  # With `delay`, as in `Sample`.
    delay: int = 1


@dataclass(frozen=True)
class Features(ABC):
    """Makes z (cell or 1, predictor, row). A record's y is NaN off the calibration rows."""

    transform: VarianceTransform | None
    select: Selection | None
    transformer: Transformer | None = field(init=False)  # The arithmetic of `transform`.

    def __post_init__(self) -> None:
        transformer = transformer_of(self.transform) if self.transform else None
        object.__setattr__(self, "transformer", transformer)

    def outputs(self, names: list[str], band: Any, units: str | None) -> dict[str, Output]:
        """The parameters that `fit` returns."""
        outputs: dict[str, Output] = {}
        if self.transform:
            outputs |= calibration_outputs(names, band, units)
        if self.select:
            outputs |= selection_outputs(names)
        return outputs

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
    if "covariance" not in params:
        return 0
    bands = params["covariance"].shape[1]
    return bands - 1


@dataclass(frozen=True)
class IndependentFeatures(Features):
    """Each predictor is transformed against y on its own; a selection then chooses among them."""

    def fit(self, record: Record, depth: int) -> tuple[Block, Array]:
        params, z = self._calibrate(record, depth)
        if self.select:
            params |= select_cells(self.select, z, record.y)
        return params, z

    def apply(
        self, params: Block, window: Window, record: Record | None
    ) -> tuple[Array, Array | None]:
        x, start, stop, first = window
        if self.transformer:
            z = self.transformer.apply(x, unpack(params), start=start, stop=stop, first=first)
        else:
            z = x[:, :, start:stop]
        if record is None:
            return z, None
        _, record_z = self._calibrate(record, depth_of(params))
        return z, record_z

    def _calibrate(self, record: Record, depth: int) -> tuple[Block, Array]:
        """The transform's parameters, and z over the record."""
        if not self.transformer:
            return {}, record.x
        result = self.transformer.calibrate(record.x, record.y, record.allowed, depth)
        return pack(result.calibration), result.series

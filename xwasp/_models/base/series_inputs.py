"""Predictor series beside a response: the label work that the transform and WASP share."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xwasp._engine.map_cells import Input
from xwasp._kernels.status import MIN_ROWS
from xwasp._labels.axes import Data
from xwasp._labels.cells import Cells
from xwasp._labels.clock import Clock
from xwasp._labels.grid_advice import GridsDiffer, for_remote_field
from xwasp._labels.inputs import Predictors, require_series
from xwasp._labels.timeline import Timeline, read_pair, read_timeline, require_overlap
from xwasp._labels.year_pairs import check_predictor_years
from xwasp._models.base.filter_record import keep_record, read_record, record_length
from xwasp._models.base.folds import Cases, Fold
from xwasp._models.base.protocol import Fitted
from xwasp._typing import Array, Block
from xwasp._warnings import warn


@dataclass(frozen=True, eq=False)
class Pairing:
    """How the rows of x's record line up with the response's cases, at each lead."""

    leads: tuple[int, ...]
    rows: int
    offset: int  # Row t of x is case t + offset + lead.

    def response(self, y: Array, index: int) -> Array:
        """The block's y as seen from each row of x, at one lead."""
        first = self.leads[index] - min(self.leads)
        return y[:, first : first + self.rows]

    def allowed(self, fold: Fold, index: int) -> Array:
        """The rows of x whose response the fold lets this lead train on."""
        start, stop, first_case = self._rows_for(0, len(fold.train), index)
        allowed = np.zeros(self.rows, bool)
        allowed[start:stop] = fold.train[first_case : first_case + stop - start, index]
        return allowed

    def length(self, fold: Fold) -> int:
        """The length of the training time axis, less the cases outside x's record."""
        before = fold.train[: max(self.offset, 0)]
        after = fold.train[max(self.offset + self.rows, 0) :]
        outside = sum(np.count_nonzero(part.any(axis=1)) for part in (before, after) if part.size)
        return fold.size - int(outside)

    def test_rows(self, fold: Fold, index: int) -> tuple[int, int, int]:
        """Start and stop of x's rows that forecast test cases, and the first one's place there."""
        return self._rows_for(int(fold.test.start), int(fold.test.stop), index)

    def _rows_for(self, first_case: int, stop_case: int, index: int) -> tuple[int, int, int]:
        """The same for any stretch of cases."""
        shift = self.offset + self.leads[index]
        start = min(max(first_case - shift, 0), self.rows)
        stop = min(max(stop_case - shift, 0), self.rows)
        return start, stop, start + shift - first_case


@dataclass(frozen=True, eq=False)
class _PairedCases(Cases):
    """A response's cases, of which only those inside the predictors' record are of use."""

    paired: Array  # (case, lead): whether both records have it.

    def check(self, folds: Sequence[Fold], cv: str) -> None:
        super().check(folds, cv)
        most = max(self._most_training_cases(fold) for fold in folds)
        if most < MIN_ROWS:
            raise ValueError(
                f"cv={cv} leaves at most {most} common times of x and y to train on wherever there "
                f"is something to forecast, but a fit needs {MIN_ROWS}. Hold out less, or select "
                "the part of y that x covers."
            )

    def _most_training_cases(self, fold: Fold) -> int:
        """The most that any lead has, of the leads at which the fold forecasts something."""
        counts = (fold.train & self.paired).sum(axis=0)  # (lead)
        forecasts_something = self.paired[fold.test].any(axis=0)
        return int((counts * forecasts_something).max())


@dataclass(frozen=True, eq=False)
class SeriesPair:
    """Predictors and a response on the same cells and clock."""

    predictors: Predictors
    y: xr.DataArray
    cells: Cells
    x_time: Timeline
    y_time: Timeline
    cases: Cases
    pairing: Pairing

    @classmethod
    def read(cls, x: Data, y: xr.DataArray, leads: Sequence[int] = (0,)) -> "SeriesPair":
        """Match the two, or say why they do not."""
        x_time, y_time = read_pair(x, y)
        x_time.require_regular()
        predictors = Predictors.read(x, x_time.dim)
        for array in predictors.arrays:
            require_series(array, "x")
        require_series(y, "y")
        cells, predictors = _on_cells(predictors, Cells.of(y, [y_time.dim]), x_time.dim)
        for lead in leads:
            require_overlap(x_time.steps + lead, x_time, y_time)
        common = int((y_time.locate(x_time.steps + min(leads)) >= 0).sum())
        if common < MIN_ROWS:
            raise ValueError(
                f"x ({x_time}) and y ({y_time}) have only {common} common times; a fit needs at "
                f"least {MIN_ROWS}."
            )
        pairing = Pairing(tuple(leads), x_time.span.size, x_time.first - y_time.first)
        cases = Cases.of_series(y_time, leads)
        has_y = y_time.locate(cases.valid) >= 0  # (case, lead)
        has_x = x_time.locate(cases.valid - leads) >= 0
        return cls(
            predictors=predictors,
            y=y,
            cells=cells,
            x_time=x_time,
            y_time=y_time,
            cases=_PairedCases(
                axis=cases.axis,
                valid=cases.valid,
                known=cases.known,
                paired=has_x & has_y,
                look_ahead=check_predictor_years(x_time, y_time, leads),
            ),
            pairing=pairing,
        )

    @property
    def length(self) -> int:
        """The length of the whole training time axis: the steps that both records span."""
        first = max(self.x_time.first, self.y_time.first)
        last = min(self.x_time.last, self.y_time.last)
        return max(last - first + 1, 0)

    @property
    def inputs(self) -> dict[str, Input]:
        """x as (cell or 1, predictor, row) without gaps in time, and y for `Pairing.response`."""
        x_time = self.x_time
        leads = self.pairing.leads
        wanted = np.arange(x_time.first + min(leads), x_time.last + max(leads) + 1)
        return {
            "x": Input(self.predictors.arrays, (x_time.dim,), x_time.locate(x_time.span)),
            "y": Input(self.y, (self.y_time.dim,), self.y_time.locate(wanted)),
        }

    @property
    def state(self) -> dict[str, Any]:
        """What `NewSeries.read` needs to know."""
        return {
            "clock": asdict(self.x_time.clock),
            "first": self.x_time.first,
            "predictors": self.predictors.labels,
            "units": self.predictors.units,
        }

    def record(self) -> dict[str, xr.DataArray]:
        """The predictors, to keep in a fit as the history of later calls."""
        time = self.x_time
        positions = time.locate(time.span)
        kept = {}
        for index, array in enumerate(self.predictors.arrays):
            title = f"training record of {self.predictors.names[index]}"
            kept[f"record_{index}"] = keep_record(array, time.dim, positions, title)
        return kept


@dataclass(frozen=True, eq=False)
class NewSeries:
    """Predictors handed to a fit, led in by as much of the training record as the filter reads."""

    predictors: Predictors
    cells: Cells
    time: Timeline
    inputs: dict[str, Input]
    history: int  # Rows before the first of x.
    first: int  # The first row, counted from the start of the training record.

    @classmethod
    def read(cls, fit: Fitted, x: Data, reach: int) -> "NewSeries":
        """Check x against the fit; `reach` is how many earlier steps a forecast reads."""
        time = read_timeline(x).on(Clock(**fit.state["clock"]), "the fit")
        time.require_regular()
        predictors = Predictors.read(x, time.dim, fit.state["predictors"])
        predictors = predictors.in_units(fit.state["units"], clock=time.clock)
        for array in predictors.arrays:
            require_series(array, "x")
        cells, predictors = predictors.onto(fit.cells, [time.dim], other="the fit")

        # Rows are counted from the start of the training record.
        begins = time.first - fit.state["first"]
        earlier = np.arange(max(begins - reach, 0), begins)
        length = record_length(fit.params)
        if reach and begins > length:
            warn(
                f"x ({time}) skips {begins - length} steps after the fit's record. The filter "
                f"takes them as the mean, which affects up to {reach} steps of the result; pass x "
                "from the end of that record on."
            )
        if not (earlier < length).any():
            earlier = earlier[:0]

        # x gets blank rows in front, which `with_history` fills.
        take = np.concatenate([np.full(earlier.size, -1), time.locate(time.span)])
        inputs = {"x": Input(predictors.arrays, (time.dim,), take)}
        if earlier.size:
            records = [fit.params[f"record_{i}"] for i in range(len(predictors.names))]
            inputs["history"] = read_record(records, earlier)
        return cls(
            predictors, cells, time, inputs, history=earlier.size, first=begins - earlier.size
        )


def with_history(block: Block) -> Array:
    """The x of a block from `NewSeries.inputs`, with its history filled in."""
    x = block["x"]
    if "history" not in block:
        return x
    history = block["history"]
    x = np.broadcast_to(x, (max(len(x), len(history)), *x.shape[1:])).copy()
    x[:, :, : history.shape[2]] = history
    return x


def _on_cells(predictors: Predictors, cells: Cells, time: str) -> tuple[Cells, Predictors]:
    """`Predictors.onto`, with other advice for a field that may not be meant for y's cells."""
    arrays = []
    for array in predictors.arrays:
        try:
            cells, matched = cells.join(array, [time])
        except GridsDiffer as error:
            raise for_remote_field(error, array, cells.frame) from None
        arrays.append(matched)
    return cells, replace(predictors, arrays=tuple(arrays))

"""WASP on a tile of cells: a model of its own is fitted, and forecasts, at each lead."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from xwasp._engine.map_cells import Output
from xwasp._kernels.wasp.knn import member_draws
from xwasp._models.base.blocks import per_cell
from xwasp._models.base.folds import Fold
from xwasp._models.base.protocol import Solver
from xwasp._models.base.series_inputs import Pairing, with_history
from xwasp._models.variance_transform.transformer import Transformer
from xwasp._models.wasp.features import Context, Features, Record, Window
from xwasp._models.wasp.latest import delay_at, latest_responses
from xwasp._models.wasp.selection import calibration_response
from xwasp._models.wasp.staged import Staged
from xwasp._typing import Array, Block

# What a block may hold beside a fit's parameters.
_NOT_PARAMETERS = ("x", "history", "record", "y", "observed", "seeds")


class Route(Protocol):
    """A way to fit and forecast at one lead: `ClosedForm` or `Staged`."""

    def outputs(
        self, names: list[str], band: Any, units: str | None, levels: int
    ) -> dict[str, Output]:
        """The parameters that `fit` returns beside `status` and `n_valid`."""

    def fit(self, record: Record, levels: int) -> Block:
        """Learn from the record's allowed rows, with a transform of this depth."""

    def predict(self, params: Block, window: Window, context: Context) -> Array:
        """A forecast from each row of the window, as (cell, row) or (cell, row, member)."""


class _Request(NamedTuple):
    """The forecasts that are wanted at one lead."""

    lead_index: int
    window: Window  # The rows of x to forecast from.
    rows: Array | slice  # Those that are wanted, counted from the window's start.
    cases: Array | slice  # The case that each of them forecasts.


@dataclass(frozen=True)
class WaspSolver(Solver):
    """A block holds x (cell or 1, predictor, row), y (cell, row) and, for an ensemble, seeds."""

    route: Route
    transformer: Transformer | None
    pairing: Pairing  # Of the training record with the response.
    first_step: int  # The step of the training record's first row.
    has_lead_dim: bool  # If so, parameters are (cell, lead, …).
    reads_record: bool  # Whether a forecast goes back to the training data.
    reads_latest: bool  # Whether it starts from the newest responses, held out or not.
    members: int | None

    def levels(self, fold: Fold) -> int:
        """The default depth follows the fold's length, as it would in a fit to those cases."""
        if not self.transformer:
            return 0
        return self.transformer.bands.depth(self.pairing.length(fold))

    def fit(self, block: Block, fold: Fold) -> Block:
        levels = self.levels(fold)
        y = per_cell(block)["y"]
        fits = []
        for lead_index in range(len(self.pairing.leads)):
            record = self._record(block["x"], y, fold, lead_index)
            fits.append(self.route.fit(record, levels))
        if not self.has_lead_dim:
            return fits[0]
        return {name: np.stack([fit[name] for fit in fits], axis=1) for name in fits[0]}

    def predict(self, params: Block, block: Block, fold: Fold) -> Array:
        """Forecast a fold's test cases from the training record's own predictors."""
        return self._forecast_fold(params, block, fold)

    def held_out(self, block: Block, folds: Sequence[Fold], out: Array) -> None:
        if not (isinstance(self.route, Staged) and self.route.is_stepwise):
            super().held_out(block, folds, out)
            return
        for fold in folds:
            tested = out[:, fold.test]
            tested[...] = self._forecast_fold(None, block, fold).reshape(tested.shape)

    def _forecast_fold(self, params: Block | None, block: Block, fold: Fold) -> Array:
        requests = []
        for lead_index in range(len(self.pairing.leads)):
            start, stop, first_case = self.pairing.test_rows(fold, lead_index)
            if stop > start:
                window = Window(block["x"], start=start, stop=stop, first=0)
                cases = slice(first_case, first_case + stop - start)
                requests.append(_Request(lead_index, window, rows=slice(None), cases=cases))
        case_count = fold.test.stop - fold.test.start
        return self._forecast_leads(params, block, requests, case_count=case_count, fold=fold)

    def forecast(self, block: Block, start: int, first: int, issue_rows: Array) -> Block:
        """Forecast from new predictors, with the parameters in the block.

        x's own rows begin at `start`, after its history, and its row 0 is the training record's
        row `first`. `issue_rows` (lead, case) forecast the cases, and are counted from `start`.
        """
        x = with_history(block)
        window = Window(x, start=start, stop=x.shape[2], first=first)
        requests = []
        for lead_index, rows in enumerate(issue_rows):
            inside = (rows >= 0) & (rows < window.stop - window.start)
            requests.append(_Request(lead_index, window, rows=rows[inside], cases=inside))
        params = {
            name: values for name, values in per_cell(block).items() if name not in _NOT_PARAMETERS
        }
        forecast = self._forecast_leads(
            params, block, requests, case_count=issue_rows.shape[1], fold=None
        )
        if not self.has_lead_dim:
            forecast = forecast[:, :, 0]
        return {"forecast": forecast}

    def _forecast_leads(
        self,
        params: Block | None,
        block: Block,
        requests: Sequence[_Request],
        *,
        case_count: int,
        fold: Fold | None,
    ) -> Array:
        """(cell, case, lead) or (cell, case, lead, member); NaN where no row forecasts a case.

        With no parameters, the route fits the fold and forecasts it in one pass.
        """
        by_cell = per_cell(block)
        cells = len(by_cell["y"] if params is None else params["status"])
        shape = [cells, case_count, len(self.pairing.leads)]
        if self.members:
            shape.append(self.members)
        out = np.full(shape, np.nan)

        for lead_index, window, rows, cases in requests:
            record = None
            if self.reads_record:
                # New predictors come with the fit's record. In a fold, x is that record.
                record_x = block.get("record", window.x)
                record = self._record(record_x, by_cell["y"], fold, lead_index)
            context = Context(
                record=record,
                draws=self._draws(by_cell, window, lead_index),
                latest=self._latest(by_cell, window, lead_index),
                delay=delay_at(self.pairing.leads[lead_index]),
            )
            if params is None:
                assert isinstance(self.route, Staged)
                assert fold is not None
                forecast = self.route.held_out(self.levels(fold), window, context)
            else:
                forecast = self.route.predict(self._at_lead(params, lead_index), window, context)
            out[:, cases, lead_index] = forecast[:, rows]
        return out

    def _record(self, x: Array, y: Array, fold: Fold | None, lead_index: int) -> Record:
        """Pair x(t) with y(t + lead). With no fold, every row is allowed."""
        if fold is None:
            allowed = np.ones(self.pairing.rows, bool)
        else:
            allowed = self.pairing.allowed(fold, lead_index)
        return Record(x, self.pairing.response(y, lead_index), allowed)

    def _draws(self, block: Block, window: Window, lead_index: int) -> Array | None:
        """Uniform (cell, row, member), for an ensemble.

        They follow from the step and the lead, so that a forecast is the same in any window.
        """
        if not self.members:
            return None
        steps = self.first_step + window.first + np.arange(window.start, window.stop)
        return member_draws(block["seeds"], steps, self.pairing.leads[lead_index], self.members)

    def _latest(self, block: Block, window: Window, lead_index: int) -> Array | None:
        if not self.reads_latest:
            return None
        y = self.pairing.response(block["y"], lead_index)
        return latest_responses(y, block.get("observed"), window, self.pairing.leads[lead_index])

    def _at_lead(self, params: Block, lead_index: int) -> Block:
        if not self.has_lead_dim:
            return params
        return {name: values[:, lead_index] for name, values in params.items()}


def transform_predictors(
    block: Block, x: Array, *, start: int, first: int, features: Features
) -> Array:
    """What the regressor gets at full depth, as a `driver.FittedTransform`."""
    by_cell = per_cell(block)
    record = None
    if "record" in block:
        allowed = np.ones(block["record"].shape[2], bool)
        y, _, _ = calibration_response(block["record"], by_cell["y"], allowed)
        record = Record(block["record"], y, allowed)
    window = Window(x, start=start, stop=x.shape[2], first=first)
    z, _ = features.apply(by_cell, window, record)
    return z

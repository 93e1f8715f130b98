"""The transform on plain arrays: what other models call."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xwasp._climate.wavelet_settings import Decomposition
from xwasp._kernels.common.calibration_rows import equal_groups
from xwasp._kernels.wasp import variance_transform as variance
from xwasp._kernels.wasp.variance_transform import Calibration, Rule
from xwasp._models.base.series_inputs import SeriesPair
from xwasp._typing import Array


class CalibrationResult(NamedTuple):
    """A calibration, and what comes out on the way to it."""

    calibration: Calibration
    status: Array  # (cell, predictor)
    counts: Array  # (cell, predictor): the number of calibration rows.
    series: Array  # (cell, predictor, row): the transformed predictors.


@dataclass(frozen=True)
class Transformer:
    """A `VarianceTransform`'s arithmetic; `transformer_of` makes one from the settings."""

    bands: Decomposition
    rule: Rule

    @property
    def look_ahead(self) -> str | None:
        """How it reads later values of a predictor, if it does."""
        reasons = []
        if self.bands.look_ahead:
            reasons.append(self.bands.look_ahead)
        if self.rule.period:
            reasons.append("period scaling takes moments from the whole series")
        return "; ".join(reasons) or None

    def reach(self, levels: int) -> int:
        """How many steps of the training record may lead a later call in."""
        if self.look_ahead:
            return 0
        return self.bands.reach(levels)

    def levels(self, pair: SeriesPair) -> int:
        """The depth J for this training record, which must be long enough for it."""
        if self.rule.period:
            # Only the times that x and y have in common are filtered.
            self.bands.check_record(pair.length)
        else:
            self.bands.check_record(pair.pairing.rows)
        return self.bands.depth(pair.length)

    def calibrate(self, x: Array, y: Array, allowed: Array, levels: int) -> CalibrationResult:
        """Fit the transform of x (cell or 1, predictor, row) against y (cell, row).

        Only the `allowed` rows are calibration rows. Under frozen scaling the filter still runs
        over all of x, so the other rows serve as history and are transformed too.
        """
        if self.rule.period:
            return self._calibrate_periods(x, y, allowed, levels)
        bank = self.bands.bank(levels)
        return CalibrationResult(*variance.calibrate(x, y, allowed, bank=bank, rule=self.rule))

    def apply(self, x: Array, fit: Calibration, start: int, stop: int, first: int = 0) -> Array:
        """Transform rows `start` to `stop` of x, whose row 0 is the calibration's row `first`."""
        levels = fit.covariance.shape[2] - 1
        bank = self.bands.bank(levels)
        if self.rule.period:
            # The rows are a period of their own, which borrows nothing from those around it.
            return variance.apply(x[:, :, start:stop], fit, bank=bank, rule=self.rule)
        series = variance.apply(x, fit, bank=bank, rule=self.rule, first=first)
        return series[:, :, start:stop]

    def transform_into(self, x: Array, y: Array, levels: int, out: Array) -> None:
        """Calibrate on every row, and write the transformed x to `out` (cell, predictor, row)."""
        rows = x.shape[2]
        allowed = np.ones(rows, bool)
        if self.rule.period:
            # The calibration's period ends with y's record, and x may go on beyond it.
            calibration = self.calibrate(x, y, allowed, levels).calibration
            out[:] = self.apply(x, calibration, start=0, stop=rows)
        else:
            # Calibrating yields the series on the way, which spares a second pass and a copy.
            bank = self.bands.bank(levels)
            variance.calibrate(x, y, allowed, bank=bank, rule=self.rule, out=out)

    def _calibrate_periods(
        self, x: Array, y: Array, allowed: Array, levels: int
    ) -> CalibrationResult:
        """Calibrate each cell on its own period; the transformed predictors are NaN outside it."""
        bank = self.bands.bank(levels)
        every_predictor = np.arange(x.shape[1])
        series = np.full((len(y), *x.shape[1:]), np.nan)
        periods = _periods(y, allowed)
        parts = []
        for cells, rows in periods:
            x_of_cells = x[cells] if len(x) > 1 else x
            calibration, status, counts, transformed = variance.calibrate(
                x_of_cells[:, :, rows], y[cells][:, rows], allowed[rows], bank=bank, rule=self.rule
            )
            series[np.ix_(cells, every_predictor, rows)] = transformed
            parts.append((*calibration, status, counts))

        # The parts come period by period; put their cells back in the order of y.
        y_order = np.argsort(np.concatenate([cells for cells, _ in periods]))
        joined = [np.concatenate(arrays)[y_order] for arrays in zip(*parts, strict=True)]
        *learnt, status, counts = joined
        return CalibrationResult(Calibration(*learnt), status, counts, series)


def _periods(y: Array, allowed: Array) -> list[tuple[Array, Array]]:
    """The cells that share each period, and its rows.

    A cell's period is the allowed rows, joined into one series, from its first value of y to its
    last.
    """
    rows = np.flatnonzero(allowed)
    if rows.size == 0:
        # The kernel needs rows to run on. It finds none allowed, and says so in the status.
        rows = np.arange(allowed.size)
    present = ~np.isnan(y[:, rows])
    start = present.argmax(axis=1)
    stop = rows.size - present[:, ::-1].argmax(axis=1)
    order, group_starts = equal_groups(np.column_stack([start, stop]))
    groups = np.split(order, group_starts[1:-1])
    return [(cells, rows[start[cells[0]] : stop[cells[0]]]) for cells in groups]

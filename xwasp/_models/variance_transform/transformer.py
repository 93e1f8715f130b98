"""The transform on plain arrays: what other models call."""

from dataclasses import dataclass

import numpy as np

from xwasp._climate.wavelet_settings import Decomposition
from xwasp._kernels.common.calibration_rows import equal_groups
from xwasp._kernels.wasp import variance_transform as variance
from xwasp._kernels.wasp.variance_transform import Calibration, Rule
from xwasp._models.base.series_inputs import SeriesPair
from xwasp._typing import Array


@dataclass(frozen=True)
class Transformer:
    """A `VarianceTransform`'s arithmetic; `transformer_of` makes one from the settings."""

    bands: Decomposition
    rule: Rule

    @property
    def look_ahead(self) -> str | None:
        """How it reads later values of a predictor, if it does."""
        reasons = [self.bands.look_ahead]
        if self.rule.period:
            reasons.append("period scaling takes moments from the whole series")
        return "; ".join(filter(None, reasons)) or None

    def reach(self, levels: int) -> int:
        """How many steps of the training record may lead a later call in."""
        return 0 if self.look_ahead else self.bands.reach(levels)

    def calibrate(
        self, x: Array, y: Array, allowed: Array, levels: int
    ) -> tuple[Calibration, Array, Array, Array]:
        """`variance.calibrate` with these settings.

        Period scaling joins the allowed rows into one series, from the response's first value to
        its last; the transformed predictors are NaN on other rows.
        """
        bank, rule = self.bands.bank(levels), self.rule
        if not rule.period:
            return variance.calibrate(x, y, allowed, bank, rule)
        rows = np.flatnonzero(allowed) if allowed.any() else np.arange(allowed.size)
        present = ~np.isnan(y[:, rows])
        ends = np.column_stack(
            [present.argmax(axis=1), rows.size - present[:, ::-1].argmax(axis=1)]
        )
        order, starts = equal_groups(ends)
        series, parts = np.full((len(y), *x.shape[1:]), np.nan), []
        for cells in np.split(order, starts[1:-1]):
            own = rows[slice(*ends[cells[0]])]
            joined = (x[cells] if len(x) > 1 else x)[:, :, own]
            fit, status, counts, found = variance.calibrate(
                joined, y[cells][:, own], allowed[own], bank, rule
            )
            series[np.ix_(cells, np.arange(x.shape[1]), own)] = found
            parts.append((*fit, status, counts))
        *arrays, status, counts = (
            np.concatenate(part)[np.argsort(order)] for part in zip(*parts, strict=True)
        )
        return Calibration(*arrays), status, counts, series

    def apply(self, x: Array, fit: Calibration, start: int, stop: int, first: int = 0) -> Array:
        """Transform rows `start` to `stop` of x, whose row 0 is the calibration's row `first`."""
        bank, rule = self.bands.bank(fit.covariance.shape[2] - 1), self.rule
        if rule.period:
            return variance.apply(x[:, :, start:stop], fit, bank, rule)
        return variance.apply(x, fit, bank, rule, first)[:, :, start:stop]

    def levels(self, pair: SeriesPair) -> int:
        self.bands.check_record(pair.length if self.rule.period else pair.pairing.rows)
        return self.bands.depth(pair.length)

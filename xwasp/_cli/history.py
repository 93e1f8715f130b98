"""History: what can be said of a target with no forecast at all."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import xarray as xr

from xwasp._kernels.outlook.marginals import MIN_YEARS
from xwasp._labels.axes import Data
from xwasp._models.base.folds import Fold
from xwasp._models.base.protocol import Training
from xwasp._models.outlook.method import LeadModel
from xwasp._models.outlook.model import Outlook
from xwasp._models.outlook.solver import OutlookSolver
from xwasp._typing import Array, Block


def _values_of(instance: Any) -> dict[str, Any]:
    return {field.name: getattr(instance, field.name) for field in fields(instance)}


@dataclass(frozen=True)
class History(Outlook):
    """The target's observed months plus the climatology of the rest; for cross-validation only.

    Where the window is longer than the lead, this beats climatology without forecasting anything.
    """

    @classmethod
    def like(cls, model: Outlook) -> "History":
        return cls(**_values_of(model))

    def _training(self, x: Data, y: xr.DataArray, observed: Data | None) -> Training:
        training = super()._training(x, y, observed)
        return replace(training, solver=_HistorySolver(**_values_of(training.solver)))


@dataclass(frozen=True, eq=False)
class _HistorySolver(OutlookSolver):
    def held_out(self, block: Block, folds: Sequence[Fold], out: Array) -> None:
        by_lead = out if self.has_lead_dim else out[:, :, None]
        for fold in folds:
            for index, model in enumerate(self._lead_models(block, fold)):
                self._fill(model, fold, by_lead[:, fold.test, index])

    def _fill(self, model: LeadModel, fold: Fold, out: Array) -> None:
        """Fill out (cell, test case, member) from normal scores of mean 0 and spread 1."""
        start, stop = self.schedule.issue_rows(fold, model.lead)
        too_early = out.shape[1] - (stop - start)
        rows = np.arange(stop - start)
        if model.lead >= self.target.window:
            rows %= 12  # With no month observed, every year of a fold has the same forecasts.
        years = model.marginals.counts[:, (start + np.unique(rows)) % 12]
        mean = np.ascontiguousarray(np.where(years >= MIN_YEARS, 0.0, np.nan))
        out[:, :too_early] = np.nan
        members = model.to_target(mean, np.ones(mean.shape), start, self.members)
        out[:, too_early:] = members[:, rows]

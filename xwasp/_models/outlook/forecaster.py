"""Forecasts from a fit's parameters and newer data, on a tile of cells."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xwasp._models.base.issue import month_label
from xwasp._models.outlook.method import LeadModel, Record
from xwasp._models.outlook.months import Months
from xwasp._models.outlook.predictors import report_late
from xwasp._models.outlook.solver import PARAMETERS, at_lead, for_each_cell, stack_predictors
from xwasp._models.outlook.target import Target
from xwasp._typing import Array, Block
from xwasp._warnings import warn


class LazyPredictor(NamedTuple):
    """A predictor that could not be checked for lateness when the call was made."""

    name: str
    place: int  # Along the predictor axis.
    is_shared: bool


@dataclass(frozen=True, eq=False)
class Forecaster:
    """A block holds the parameters, and the fit's records `training_y` and `training_x`.

    The newer data are `y`, the series `x`, and each field's components `modes0`, …. Any of those
    may be absent.
    """

    target: Target
    months: Months
    leads: tuple[int, ...]
    has_lead_dim: bool
    members: int
    training: Array  # (row,): the months that the fit learnt from.
    in_base: Array  # (row,)
    x_begins: int  # From this step on, the newer predictors take the place of the fit's.
    last_issue: int
    lazy_predictors: tuple[LazyPredictor, ...]

    def by_valid_time(self, block: Block, out: Block, rows: Array, cases: Array) -> None:
        """Fill (cell, case, lead, member): issue month `rows[i]` forecasts `cases[lead, i]`."""
        forecast = out["forecast"] if self.has_lead_dim else out["forecast"][:, :, None]
        forecast[:] = np.nan
        start = int(rows[0])
        by_lead = self._by_lead(self._record(block), block, start, int(rows[-1]) + 1)
        for index, members in enumerate(by_lead):
            forecast[:, cases[index], index] = members[:, rows - start]

    def from_last_issue(self, block: Block, out: Block) -> None:
        """Fill (cell, lead, member)."""
        forecast = out["forecast"] if self.has_lead_dim else out["forecast"][:, None]
        row = self.last_issue - self.months.first
        record = self._record(block)
        if np.isnan(record.y[~record.is_negative, row]).any():
            warn(
                f"Some cells have no value in the issue month {month_label(self.last_issue)}. "
                "Their outlook is less sharp, or NaN if that month is part of the target."
            )
        for index, members in enumerate(self._by_lead(record, block, row, row + 1)):
            forecast[:, index] = members[:, 0]

    def _by_lead(self, record: Record, block: Block, start: int, stop: int) -> Iterator[Array]:
        params = {name: for_each_cell(block[name], block) for name in PARAMETERS}
        months = slice(start % 12, start % 12 + 1) if stop - start == 1 else slice(None)
        for index, lead in enumerate(self.leads):
            lead_params = at_lead(params, index, self.has_lead_dim)
            yield LeadModel(record, lead, months).forecast(lead_params, start, stop, self.members)

    def _record(self, block: Block) -> Record:
        steps = self.months.steps
        training_y = for_each_cell(block["training_y"], block)
        y = training_y
        if "y" in block:
            # Cell by cell, since a table pads the stations whose new values begin later.
            has_begun = np.logical_or.accumulate(~np.isnan(block["y"]), axis=1)
            y = np.where(has_begun, block["y"], training_y)

        parts = [block["x"]] if "x" in block else []
        fields = sum(name.startswith("modes") for name in block)
        parts += [block[f"modes{field}"] for field in range(fields)]
        new_x = stack_predictors(parts, rows=steps.size)
        self._check_lazy_predictors(new_x)
        kept_x = block.get("training_x", new_x)
        x = np.where(steps >= self.x_begins, new_x, kept_x)
        training_x = np.where(self.training, np.broadcast_to(kept_x, x.shape), np.nan)
        return Record.learn(
            self.target,
            y=y,
            training_y=training_y,
            x=x,
            training_x=training_x,
            in_base=self.in_base,
        )

    def _check_lazy_predictors(self, x: Array) -> None:
        """A late index is a bad call. One on the cells may be late in this tile alone."""
        steps = self.months.steps
        for name, place, is_shared in self.lazy_predictors:
            has_value = ~np.isnan(x[:, place]).all(axis=0) & (steps <= self.last_issue)
            last = int(steps[has_value][-1]) if has_value.any() else None
            if is_shared or last is not None:
                report_late(name, last, self.last_issue, may_fail=is_shared)

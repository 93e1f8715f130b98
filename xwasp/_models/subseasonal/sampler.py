"""Draw members from fitted BJP models, one start month at a time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xwasp._engine.map_cells import Input, map_cells
from xwasp._kernels.subseasonal.bjp_members import draw_members
from xwasp._labels.cells import Cells
from xwasp._models.base.blocks import over_cells
from xwasp._models.base.protocol import Fitted, Model
from xwasp._models.subseasonal.inputs import Schedule, by_problem
from xwasp._models.subseasonal.parameters import unpack_joint
from xwasp._models.subseasonal.records import read_records
from xwasp._typing import Array, Block


@dataclass(frozen=True, eq=False)
class Sampler:
    """Turns parameters into members. It has one model, whose predictor is the block's "x"."""

    schedule: Schedule
    limits: Array  # For censoring: each model's predictor's, then the response's.
    censor: float | None

    @property
    def floor(self) -> float:
        """The value of a censored member."""
        return -np.inf if self.censor is None else float(self.censor)

    def predictors(self, params: Block, block: Block, cases: Array) -> Array:
        """The models' predictors, as (cell or 1, model, case, lead)."""
        return block["x"][:, :, cases]

    def mixtures(self, params: Block, problems: int) -> Array:
        """The weights (problem, mixture, model) of the ensembles to draw."""
        return np.ones((problems, 1, 1))

    def draw(self, params: Block, block: Block, cases: Array, places: Array, out: Array) -> None:
        """Forecast cases of one month, from its parameters, into their `places` along `out`.

        `out` is (cell, case, …, member).
        """
        cells = len(out)
        leads = self.schedule.lead_keys.size
        x = self.predictors(params, block, cases).swapaxes(1, 2)
        x = by_problem(x, cells)  # (problem, case, model)
        problems, _, models = x.shape
        fit = unpack_joint(params, problems, models)
        draw_members(
            x,
            limits=self.limits,
            floor=self.floor,
            records=read_records(params, fit, self.floor),
            seeds=self.schedule.seeds(block["seed"]),
            keys=self.schedule.case_keys[cases],
            fit=fit,
            weights=self.mixtures(params, problems),
            places=places,
            out=out.reshape(cells, out.shape[1], leads, -1, out.shape[-1]),
        )

    def draw_all_months(self, params: Block, block: Block, within: slice, out: Array) -> None:
        """Forecast a run of cases, from a whole fit, into all of `out` (cell, case, …, member)."""
        first_case = within.start or 0
        for group in range(self.schedule.group_count):
            cases = self.schedule.cases(group, within)
            if cases.size:
                month_params = self._of_month(params, group, cells=len(out))
                self.draw(month_params, block, cases, places=cases - first_case, out=out)

    def _of_month(self, params: Block, group: int, cells: int) -> Block:
        if self.schedule.months is not None:
            params = {name: values[:, group] for name, values in params.items()}
        return {name: over_cells(values, cells) for name, values in params.items()}


def _forecast_block(block: Block, out: Block, sampler: Sampler, names: Sequence[str]) -> None:
    params = {name: block[name] for name in names}
    sampler.draw_all_months(params, block, within=slice(None), out=out["forecast"])


def forecast(
    model: Model,
    fit: Fitted,
    *,
    sampler: Sampler,
    inputs: Mapping[str, Input],
    dims: Mapping[str, Any],
    cells: Cells,
) -> xr.DataArray:
    """Members from a fit whose state lists its "params", over the cells of new input."""
    names = fit.state["params"]
    result = map_cells(
        partial(_forecast_block, sampler=sampler, names=names),
        inputs={**inputs, **fit.inputs(*names)},
        outputs={"forecast": fit.response.output(model, dims)},
        cells=cells,
        label="predict",
        in_place=True,
    )
    return fit.response.finish(result["forecast"])

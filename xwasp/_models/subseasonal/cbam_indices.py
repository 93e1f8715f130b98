"""CBaM's indices under a variance transform, which runs along the starts at each lead."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xwasp._climate.wavelet_settings import band_names
from xwasp._engine.map_cells import Input, Output
from xwasp._labels.clock import Clock
from xwasp._labels.hindcast import Hindcast
from xwasp._models.base.filter_record import RECORD, keep_record, read_record
from xwasp._models.base.protocol import Fitted
from xwasp._models.subseasonal.inputs import ADDED_LEAD, by_problem, lead_dim
from xwasp._models.subseasonal.solver import training_response
from xwasp._models.variance_transform.model import VarianceTransform, transformer_of
from xwasp._models.variance_transform.parameters import (
    CALIBRATION,
    calibration_outputs,
    pack,
    unpack,
)
from xwasp._models.variance_transform.transformer import Transformer
from xwasp._typing import Array, Block

INDEX = "index"
_PREFIX = "transform_"


@dataclass(frozen=True, eq=False)
class Reshaping:
    """Transforms the last `count` series of a block's "x" against the response."""

    transformer: Transformer
    levels: int
    count: int
    spacing: float  # The usual number of steps from one start to the next.
    rows: Array  # Of each start in an evenly spaced series; those of a block's "history" first.
    first_row: int = 0  # The row of the training series at which this one begins.

    @classmethod
    def of_training(cls, transform: VarianceTransform, count: int, steps: Array) -> "Reshaping":
        """For `count` indices whose starts lie at these steps."""
        transformer = _positive_transformer(transform)
        spacing = max(float(np.median(np.diff(steps))), 1.0)
        transformer.bands.check_record(steps.size)
        # The longest unbroken run of starts holds the longest time scale there is to learn.
        breaks = np.flatnonzero(np.diff(steps) > 4 * spacing)
        longest_run = np.diff([-1, *breaks, steps.size - 1]).max()
        return cls(
            transformer,
            levels=transformer.bands.depth(longest_run),
            count=count,
            spacing=spacing,
            rows=_even_rows(steps, spacing),
        )

    @classmethod
    def of_new_starts(
        cls, transform: VarianceTransform, fit: Fitted, layout: Hindcast
    ) -> tuple["Reshaping", dict[str, Input]]:
        """For new starts, with the training starts that lead the filter in as its input."""
        transformer = _positive_transformer(transform)
        levels = fit.state["levels"]
        spacing = fit.state["spacing"]
        record = fit.params["record"]
        training_steps = record[RECORD].values
        steps = layout.start_steps(Clock(**fit.state["clock"]))
        earlier = np.flatnonzero(training_steps < steps[0])
        if earlier.size and transformer.reach(levels):
            first_row = 0
            steps = np.concatenate([training_steps[earlier], steps])
            inputs = {"history": _history(record, earlier, fit.state["lead"])}
        else:
            first_row = round((steps[0] - training_steps[0]) / spacing)
            inputs = {}
        reshaping = cls(
            transformer,
            levels=levels,
            count=record.sizes[INDEX],
            spacing=spacing,
            rows=_even_rows(steps, spacing),
            first_row=first_row,
        )
        return reshaping, inputs

    def outputs(
        self, dims: dict[str, Any], names: list[str], units: str | None
    ) -> dict[str, Output]:
        """The parameters that `learn` gives."""
        band = xr.Variable("band", band_names(self.levels), {"long_name": "wavelet band"})
        outputs = {}
        for name, output in calibration_outputs(names, band, units).items():
            # The fit's own predictor dim also holds the series that are not transformed.
            renamed = {INDEX if dim == "predictor" else dim: v for dim, v in output.dims.items()}
            outputs[_PREFIX + name] = Output(dims | renamed, output.attrs)
        return outputs

    def learn(
        self, block: Block, cases: Array, *, masks: Array, kept: Array
    ) -> tuple[Array, Block]:
        """Predictors (sample, cell, index, case, lead), learnt on `masks` (sample, case, lead).

        The parameters, each (sample, problem, …), are those of the `kept` samples only.
        """
        cells = len(block["seed"])
        series, rows = self._series(block, cases)
        problems, _, length = series.shape
        y = np.full((problems, length), np.nan)
        calibrations = []
        predictors = []
        for mask in masks:
            y[:, rows] = training_response(block, cases, mask)
            allowed = np.zeros(length, bool)
            allowed[rows] = mask.any(axis=1)
            result = self.transformer.calibrate(series, y, allowed, self.levels)
            calibration = pack(result.calibration)
            calibrations.append(calibration)
            predictors.append(self._transformed(series, rows, calibration, cells))
        params = {
            _PREFIX + name: np.stack([calibrations[sample][name] for sample in kept])
            for name in CALIBRATION
        }
        return np.stack(predictors), params

    def apply(self, params: Block, block: Block, cases: Array) -> Array:
        """The predictors (cell, index, case, lead) under one month's parameters."""
        series, rows = self._series(block, cases)
        calibration = {}
        for name in CALIBRATION:
            values = params[_PREFIX + name].reshape(len(series), -1, self.count)
            has_bands = values.shape[1] > 1
            calibration[name] = values if has_bands else values[:, 0]
        return self._transformed(series, rows, calibration, cells=len(block["seed"]))

    def _series(self, block: Block, cases: Array) -> tuple[Array, Array]:
        """The indices as (problem, index, row), and the rows of these cases."""
        cells = len(block["seed"])
        indices = by_problem(block["x"][:, -self.count :], cells)  # (problem, index, case)
        case_rows = self.rows[-indices.shape[2] :]
        series = np.full((len(indices), self.count, self.rows[-1] + 1), np.nan)
        series[:, :, case_rows] = indices
        if "history" in block:
            series[:, :, self.rows[: -case_rows.size]] = by_problem(block["history"], cells)
        return series, case_rows[cases]

    def _transformed(self, series: Array, rows: Array, calibration: Block, cells: int) -> Array:
        """The transformed `series` at these rows, as (cell, index, case, lead)."""
        reshaped = self.transformer.apply(
            series, unpack(calibration), start=0, stop=series.shape[2], first=self.first_row
        )
        by_lead = reshaped[:, :, rows].reshape(cells, -1, self.count, rows.size)
        return np.moveaxis(by_lead, 1, -1)


def _positive_transformer(transform: VarianceTransform) -> Transformer:
    """BJP takes either sign, and an automatic one could differ from one fold to the next."""
    return transformer_of(replace(transform, sign="positive"))


def _even_rows(steps: Array, spacing: float) -> Array:
    """Starts about `spacing` steps apart follow one another; a longer pause is a gap."""
    rows_apart = np.rint(np.diff(steps) / spacing).clip(min=1)
    return np.cumsum([0, *rows_apart]).astype(np.int64)


def index_record(means: list[xr.DataArray], layout: Hindcast, steps: Array) -> xr.DataArray:
    """The training indices, which a fit keeps to lead the filter in to later starts."""
    unlabelled = [xr.DataArray(mean.variable.to_base_variable()) for mean in means]
    indices = xr.concat(unlabelled, INDEX)
    if not layout.lead:
        indices = indices.squeeze(lead_dim(layout))
    title = "ensemble-mean indices of the training starts"
    record = keep_record(indices, layout.start, layout.starts.positions, title, steps)
    return record.transpose(*(RECORD if dim == layout.start else dim for dim in indices.dims))


def _history(record: xr.DataArray, rows: Array, lead: str | None) -> Input:
    """These rows of an `index_record`, as (cell, index, row, lead)."""
    if not lead:
        lead = ADDED_LEAD
        record = record.expand_dims(lead)
    indices = [record.isel({INDEX: i}) for i in range(record.sizes[INDEX])]
    return read_record(indices, rows, [lead])

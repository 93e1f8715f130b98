"""CBaM's indices under a variance transform, which runs along the starts at each lead."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xwasp._climate.wavelet_settings import band_names
from xwasp._engine.map_cells import Output
from xwasp._models.subseasonal.solver import by_problem
from xwasp._models.variance_transform.model import VarianceTransform, transformer_of
from xwasp._models.variance_transform.parameters import (
    CALIBRATION,
    calibration_outputs,
    pack,
    unpack,
)
from xwasp._typing import Array, Block

INDEX = "index"
_PREFIX = "transform_"


@dataclass(frozen=True, eq=False)
class Reshaping:
    """Transforms the last `count` series of a block's "x" against the response."""

    transform: VarianceTransform
    levels: int
    count: int
    rows: Array  # Of each start in an evenly spaced series; those of a block's "history" first.
    first: int = 0  # The row of the training series at which this one begins.

    @classmethod
    def of(
        cls, transform: VarianceTransform, levels: int, count: int, steps: Array, spacing: float
    ) -> "Reshaping":
        """Starts about `spacing` apart follow one another; a longer pause is a gap."""
        rows = np.cumsum([0, *np.rint(np.diff(steps) / spacing).clip(min=1)]).astype(np.int64)
        # BJP takes either sign, and an automatic one could differ from one fold to the next.
        return cls(replace(transform, sign="positive"), levels, count, rows)

    def outputs(self, dims: dict[str, Any], names: list[str], units: str) -> dict[str, Output]:
        """The parameters that `learn` gives."""
        band = xr.Variable("band", band_names(self.levels), {"long_name": "wavelet band"})
        return {
            _PREFIX + name: Output(
                dims | {INDEX if dim == "predictor" else dim: v for dim, v in output.dims.items()},
                output.attrs,
            )
            for name, output in calibration_outputs(names, band, units).items()
        }

    def _series(self, block: Block) -> tuple[Array, Array]:
        """The indices as (cell × lead, index, row), and the rows of the block's cases."""
        cells, own = len(block["seed"]), block["x"][:, -self.count :]
        parts = [block["history"], own] if "history" in block else [own]
        joined = np.concatenate([by_problem(part, cells) for part in parts], axis=2)
        series = np.full((*joined.shape[:2], self.rows[-1] + 1), np.nan)
        series[:, :, self.rows] = joined
        return series, self.rows[-own.shape[2] :]

    def _at(self, series: Array, rows: Array, params: Block, cells: int) -> Array:
        found = transformer_of(self.transform).apply(
            series, unpack(params), 0, series.shape[2], self.first
        )
        return np.moveaxis(found[:, :, rows].reshape(cells, -1, self.count, rows.size), 1, -1)

    def learn(self, block: Block, cases: Array, trains: Array, kept: Array) -> tuple[Array, Block]:
        """As `Projection.learn`."""
        cells, (series, rows) = len(block["seed"]), self._series(block)
        y, values, fits = np.full((len(series), series.shape[2]), np.nan), [], []
        for train in trains:
            y[:, rows[cases]] = by_problem(np.where(train, block["y"][:, cases], np.nan), cells)
            allowed = np.zeros(y.shape[1], bool)
            allowed[rows[cases[train.any(axis=1)]]] = True
            fits.append(
                pack(transformer_of(self.transform).calibrate(series, y, allowed, self.levels)[0])
            )
            values.append(self._at(series, rows[cases], fits[-1], cells))
        params = {_PREFIX + name: np.stack([fits[i][name] for i in kept]) for name in CALIBRATION}
        return np.stack(values), params

    def apply(self, params: Block, block: Block, cases: Array) -> Array:
        """The predictors (cell, index, case, lead) under one month's parameters."""
        series, rows = self._series(block)
        own = {n: params[_PREFIX + n].reshape(len(series), -1, self.count) for n in CALIBRATION}
        own = {n: values[:, 0] if values.shape[1] == 1 else values for n, values in own.items()}
        return self._at(series, rows[cases], own, len(block["seed"]))

"""CBaM's fields: their own grid, their observed counterparts, and their projection."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xwasp._checks import listed
from xwasp._engine.ensemble_mean import ensemble_mean
from xwasp._engine.map_cells import Input, Output, float_type
from xwasp._kernels.subseasonal.field_patterns import cut_samples, has_values, patterns, project
from xwasp._labels.areas import area_weights
from xwasp._labels.axes import Data, find_geographic, with_time
from xwasp._labels.cells import Cells
from xwasp._labels.hindcast import Hindcast
from xwasp._labels.inputs import Predictors, require_series
from xwasp._labels.timeline import read_timeline, require_overlap
from xwasp._models.base.protocol import Fitted
from xwasp._models.subseasonal.inputs import Pairs, lead_dim, means_by_lead
from xwasp._typing import Array, Block

FIELD = "field"
# In a fit the grid's dims and coordinates carry this, since y's cells may have the same names.
_PREFIX = "field_"


def is_field(array: xr.DataArray, layout: Hindcast, cells: Cells) -> bool:
    """Whether a predictor is a map, rather than an index for all cells or one for each region."""
    own = set(array.dims) - set(layout.dims)
    names = (find_geographic(array, role) for role in ("latitude", "longitude"))
    gridded = any(name in own or (name and array[name].ndim > 1) for name in names)
    return gridded or not own <= set(cells.dims)


def _on_grid(
    array: xr.DataArray, grid: Cells, core: Sequence[Hashable], what: str, other: str
) -> xr.DataArray:
    joined, array = grid.join(array, core, what, other)
    if joined.sizes != grid.sizes or not set(grid.dims) <= set(array.dims):
        own = [dim for dim in array.dims if dim not in core]
        raise ValueError(
            f"The grids differ: {what} has the dims {listed(own)} but {other} has "
            f"{listed(grid.dims)}. All fields must be on one grid; regrid it, and make a variable "
            "of each level."
        )
    return array if array.dtype.kind == "f" else array.astype(float_type(array))


def forecast_inputs(
    fields: Predictors, grid: Cells, layout: Hindcast, other: str
) -> dict[str, Input]:
    """Each field's ensemble mean as (1, start, lead, *grid), in its own type and order of starts.

    They are the largest arrays by far, so they are converted a few points at a time.
    """
    inputs, dims = {}, (layout.start, lead_dim(layout), *grid.dims)
    for index, (name, array) in enumerate(zip(fields.names, fields.arrays, strict=True)):
        array = _on_grid(array, grid, layout.dims, f"x[{name!r}]", other)
        inputs[f"forecast{index}"] = Input(means_by_lead(array, layout), dims, raw=True)
    return inputs


def _observed_fields(observed: Any, names: list[str], x: Data, layout: Hindcast) -> Data:
    if observed is None and not layout.on_valid_time:
        raise ValueError(
            f"The patterns of x's fields {listed(names)} are learnt from observations; pass "
            "observed= with fields of the same names."
        )
    if observed is None:
        if isinstance(x, xr.DataArray):
            return ensemble_mean(x, float_type(x))
        return x.assign({name: ensemble_mean(x[name], float_type(x[name])) for name in names})
    if not isinstance(observed, xr.DataArray | xr.Dataset):
        raise TypeError(f"observed is a {type(observed).__name__}; pass a Dataset or a DataArray.")
    if isinstance(observed, xr.DataArray) and observed.name and "predictor" not in observed.dims:
        unnamed = isinstance(x, xr.DataArray) and x.name is None
        return observed if unnamed else observed.to_dataset()
    return observed


@dataclass(frozen=True, eq=False)
class Fields:
    """The fields of a training set, ready for `map_cells`."""

    names: list[str]
    grid: Cells
    area: xr.DataArray  # On the grid as a fit names it.
    inputs: dict[str, Input]
    rows: Array  # (case, lead): the row of the observed fields that verifies it, or −1.

    @classmethod
    def read(cls, fields: Predictors, x: Data, observed: Data | None, pairs: Pairs) -> "Fields":
        layout, names, first = pairs.layout, fields.labels, f"x[{fields.names[0]!r}]"
        grid = Cells.of(fields.arrays[0].reset_coords(_scalars(fields), drop=True), layout.dims)
        inputs = forecast_inputs(fields, grid, layout, first)
        observed = _observed_fields(observed, names, x, layout)
        observed = with_time(observed, pairs.time.dim, required=False)
        time = read_timeline(observed, "observed").on(pairs.time.clock, "y")
        seen = Predictors.read(observed, time.dim, names, "observed")
        require_overlap(pairs.cases.valid, layout.starts, time)
        require_overlap(pairs.time.steps, pairs.time, time)
        positions = time.locate(pairs.cases.valid)
        take = np.unique(positions[positions >= 0])
        for index, (name, array) in enumerate(zip(names, seen.arrays, strict=True)):
            require_series(array, f"observed[{name!r}]")
            array = _on_grid(array, grid, [time.dim], f"observed[{name!r}]", f"x[{name!r}]")
            inputs[f"observed{index}"] = Input(array, (time.dim, *grid.dims), take, raw=True)
        weights = area_weights(x, grid.dims).variable
        if not set(weights.dims) <= set(grid.dims):  # Then they are the areas of y's cells.
            weights = area_weights(grid.frame, grid.dims).variable
        area = xr.DataArray(weights.set_dims(grid.sizes), grid.frame.coords).drop_encoding()
        inputs["area"] = Input(area, grid.dims)
        area = area.rename({name: f"{_PREFIX}{name}" for name in {*area.dims, *area.coords}})
        rows = np.where(positions >= 0, np.searchsorted(take, positions), -1)
        return cls(names, grid, area.assign_attrs(long_name="relative area"), inputs, rows)

    def outputs(self, pairs: Pairs) -> dict[str, Output]:
        """The parameters that `Projection.learn` gives."""
        grid = {str(dim): self.area.transpose(dim, ...) for dim in self.area.dims}
        maps = pairs.month_dim | {FIELD: self.names} | grid
        series = pairs.param_dims | {FIELD: self.names}
        passed = {"long_name": "whether the point's correlation with the response is significant"}
        return {
            "pattern": Output(maps, {"long_name": "covariance of the field with the response"}),
            "significant": Output(maps, passed, bool, False),
            "projection_mean": Output(series, {"long_name": "training mean of the projection"}),
            "projection_sd": Output(series, {"long_name": "training sd of the projection"}),
        }


def _scalars(fields: Predictors) -> list[Hashable]:
    return [name for name, coordinate in fields.arrays[0].coords.items() if coordinate.ndim == 0]


def new_field_inputs(fit: Fitted, fields: Predictors, layout: Hindcast) -> dict[str, Input]:
    """New forecasts of a fit's fields, on its grid."""
    area = fit.params["field_area"]
    area = area.drop_vars([name for name, c in area.coords.items() if c.ndim == 0])
    area = area.rename({n: str(n).removeprefix(_PREFIX) for n in {*area.dims, *area.coords}})
    grid = Cells.of(area, [])
    return forecast_inputs(fields, grid, layout, "the fit") | {"area": Input(area, grid.dims)}


@dataclass(frozen=True, eq=False)
class Projection:
    """Turns each field into one standardised predictor."""

    count: int
    positions: Array  # Of each case along the forecasts' start dim.
    leads: int

    def _forecast(self, block: Block, index: int, cases: Array) -> tuple[Array, Array]:
        """A forecast field as (row, point), and the rows of these cases at every lead."""
        rows = self.positions[cases, None] * self.leads + np.arange(self.leads)
        return block[f"forecast{index}"].reshape(-1, block["area"].size), rows.ravel()

    def learn(
        self, block: Block, cases: Array, trains: Array, where: "Observations", kept: Array
    ) -> tuple[Array, Block]:
        """Predictors (sample, cell, field, case, lead) for the masks (sample, case, lead).

        The parameters, each (sample, cell, …), are those of the `kept` samples only.
        """
        cells, area = len(block["seed"]), block["area"].ravel()
        values = np.empty((len(trains), cells, self.count, *trains.shape[1:]))
        maps, series = (kept.size, cells, self.count, area.size), (kept.size, cells, self.leads)
        params = {"pattern": np.empty(maps), "significant": np.empty(maps, bool)}
        params |= {f"projection_{n}": np.empty((*series, self.count)) for n in ("mean", "sd")}
        samples = cut_samples(where.masks(trains), where.steps, where.years)
        y = np.broadcast_to(where.responses(block["y"][:, cases]), (cells, where.rows.size))
        for index in range(self.count):
            observed = block[f"observed{index}"].reshape(-1, area.size)
            field, rows = self._forecast(block, index, cases)
            issued, covered = has_values(field, rows)
            seen = np.where(has_values(observed, where.rows)[0], y, np.nan)
            for cell, own in enumerate(seen):
                pattern, significant = patterns(observed, where.rows, own, samples, where.alpha)
                significant &= covered
                sums = project(field, rows, np.where(significant, pattern * area, 0.0))
                sums = np.where(issued, sums, np.nan).reshape(trains.shape)
                mean, sd = _moments(sums, trains)
                values[:, cell, index] = _standardised(sums, mean, sd)
                params["pattern"][:, cell, index] = pattern[kept]
                params["significant"][:, cell, index] = significant[kept]
                params["projection_mean"][:, cell, :, index] = mean[kept, 0]
                params["projection_sd"][:, cell, :, index] = sd[kept, 0]
        return values, params

    def apply(self, params: Block, block: Block, cases: Array) -> Array:
        """The predictors (cell, field, case, lead) under one month's parameters."""
        cells, area = len(params["pattern"]), block["area"].ravel()
        pattern, significant = (
            params[name].reshape(cells, self.count, -1) for name in ("pattern", "significant")
        )
        sums = np.empty((cells, self.count, cases.size * self.leads))
        for index in range(self.count):
            field, rows = self._forecast(block, index, cases)
            weights = np.where(significant[:, index], pattern[:, index] * area, 0.0)
            issued = has_values(field, rows)[0]
            sums[:, index] = np.where(issued, project(field, rows, weights), np.nan)
        mean, sd = (
            params[name].reshape(cells, self.leads, 1, self.count).swapaxes(1, 3)
            for name in ("projection_mean", "projection_sd")
        )
        return _standardised(sums.reshape(cells, self.count, cases.size, self.leads), mean, sd)


def _moments(sums: Array, trains: Array) -> tuple[Array, Array]:
    used = trains & ~np.isnan(sums)
    count = used.sum(axis=1, keepdims=True).clip(min=1)
    mean = sums.sum(axis=1, where=used, keepdims=True) / count
    sd = np.sqrt(np.square(sums - mean).sum(axis=1, where=used, keepdims=True) / count)
    return mean, np.where(sd > 1e-12 * np.abs(mean), sd, 0.0)


def _standardised(sums: Array, mean: Array, sd: Array) -> Array:
    return (sums - mean) / np.where(sd > 0, sd, np.inf)


@dataclass(frozen=True, eq=False)
class Observations:
    """The observed steps that verify one month's starts, each once, whatever the lead."""

    steps: Array
    rows: Array  # Of the observed fields.
    years: Array
    slots: Array  # (case, lead): which of the steps verifies it; one past the end if none does.
    alpha: float

    @classmethod
    def of(cls, valid: Array, rows: Array, years: Array, alpha: float) -> "Observations":
        found = rows >= 0
        steps, first = np.unique(valid[found], return_index=True)
        slots = np.where(found, np.searchsorted(steps, valid), steps.size)
        years = np.broadcast_to(years[:, None], valid.shape)
        return cls(steps, rows[found][first], years[found][first], slots, alpha)

    def masks(self, trains: Array) -> Array:
        """The steps (sample, step) that verify the training cases, and so may be seen."""
        masks = np.zeros((len(trains), self.steps.size + 1), bool)
        for mask, train in zip(masks, trains, strict=True):
            mask[self.slots[train]] = True
        return masks[:, :-1]

    def responses(self, y: Array) -> Array:
        """y (cell, case, lead) as (cell, step)."""
        out = np.empty((len(y), self.steps.size + 1))
        out[:, self.slots] = y
        return out[:, :-1]

"""Predictors on a grid of their own, reduced to their leading principal components."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.linalg
import xarray as xr

from xwasp._checks import listed
from xwasp._engine.map_cells import Input, Output, map_cells
from xwasp._labels.areas import area_weights
from xwasp._labels.attributes import units_of
from xwasp._labels.cells import Cells
from xwasp._labels.timeline import Timeline
from xwasp._models.outlook.months import RECORD_STEP, Months
from xwasp._typing import Array, Block

# A field is one input for all of the response's cells.
_NO_CELLS = Cells({}, xr.Dataset())


def _monthly_means(field: Array, training: Array) -> Array:
    """(month, point) of a field (row, point); NaN where a point has no training value."""
    by_year = (-1, 12, field.shape[1])
    is_used = (training[:, None] & ~np.isnan(field)).reshape(by_year)
    counts = is_used.sum(axis=0)
    sums = field.reshape(by_year).sum(axis=0, where=is_used)
    return sums / np.where(counts > 0, counts, np.nan)


def _anomalies(field: Array, means: Array) -> Array:
    """(row, point), with 0 for a missing value."""
    anomalies = (field.reshape(-1, *means.shape) - means).reshape(field.shape)
    anomalies[np.isnan(anomalies)] = 0.0
    return anomalies


def _leading_vectors(matrix: Array, modes: int) -> Array:
    """(mode, column): the leading right singular vectors; 0 for those beyond the rank."""
    rows, columns = matrix.shape
    vectors = np.zeros((modes, columns))
    size = min(rows, columns)
    if size == 0:
        return vectors
    # The products along the shorter side have the same eigenvalues, and cost less.
    products = matrix @ matrix.T if rows < columns else matrix.T @ matrix
    leading = (max(size - modes, 0), size - 1)
    variances, eigenvectors = scipy.linalg.eigh(products, subset_by_index=leading)
    for mode, (variance, vector) in enumerate(
        zip(variances[::-1], eigenvectors.T[::-1], strict=True)
    ):
        if variance > 1e-10 * variances[-1]:
            if rows < columns:
                vector = vector @ matrix / np.sqrt(variance)
            vectors[mode] = vector * np.sign(vector[np.abs(vector).argmax()])
    return vectors


def _components(field: Array, anomalies: Array, patterns: Array) -> Array:
    """(mode, row); NaN in a month that lacks the whole field."""
    components = patterns @ anomalies.T
    components[:, np.isnan(field).all(axis=1)] = np.nan
    return components


def _learn(field: Array, areas: Array, training: Array, modes: int) -> Block:
    """The monthly means and the patterns of the training months, and every month's components."""
    means = _monthly_means(field, training)
    anomalies = _anomalies(field, means)
    weights = np.sqrt(areas / areas.sum())
    has_field = ~np.isnan(field).all(axis=1)
    patterns = _leading_vectors(anomalies[training & has_field] * weights, modes) * weights
    return {"mean": means, "pattern": patterns, "record": _components(field, anomalies, patterns)}


def _by_point(values: Array) -> Array:
    """An input (1, row, *grid) as (row, point)."""
    return values.reshape(values.shape[1], -1)


def _kept_block(block: Block, training: Array, modes: int) -> Block:
    learnt = _learn(_by_point(block["field"]), block["area"].ravel(), training, modes)
    grid = block["area"].shape[1:]
    return {
        "mean": learnt["mean"].reshape(1, 12, *grid),
        "pattern": learnt["pattern"].reshape(1, modes, *grid),
        "record": learnt["record"][None],
    }


def _sets_block(block: Block, training_sets: Array, modes: int) -> Block:
    field = _by_point(block["field"])
    areas = block["area"].ravel()
    components = [_learn(field, areas, training, modes)["record"] for training in training_sets]
    return {"modes": np.stack(components)[None]}


def _projected_block(block: Block) -> Block:
    field = _by_point(block["field"])
    anomalies = _anomalies(field, _by_point(block["mean"]))
    return {"modes": _components(field, anomalies, _by_point(block["pattern"]))[None]}


def _plain_grid(array: xr.DataArray) -> xr.DataArray:
    """Without scalar coordinates, and with a stacked dim's levels as ordinary ones."""
    stacked = [dim for dim in array.dims if len(array.xindexes.get_all_coords(dim, "ignore")) > 1]
    array = array.reset_index(stacked)
    return array.drop_vars([name for name, values in array.coords.items() if values.ndim == 0])


def _prefix(number: int) -> str:
    """A fit's names for a field and its grid carry this, since the response may use the same."""
    return f"field{number}_"


@dataclass(frozen=True, eq=False)
class Field:
    """A field in training."""

    name: str
    number: int  # Among the fields.
    modes: int
    array: xr.DataArray
    time: Timeline
    months: Months

    def kept(self, training: Array) -> dict[str, xr.DataArray]:
        """What a fit keeps: the monthly means, the patterns, the components, and the grid."""
        prefix = _prefix(self.number)
        grid = self._grid()
        grid_dims = {prefix + dim: size for dim, size in grid.sizes.items()}
        mode_dim = {"mode": np.arange(1, self.modes + 1)}
        units = units_of(self.array)
        outputs = {
            "mean": Output(
                {"month": np.arange(1, 13)} | grid_dims,
                {"long_name": f"training mean of {self.name}", "units": units},
            ),
            "pattern": Output(
                mode_dim | grid_dims,
                {"long_name": f"weights of the anomalies of {self.name}", "units": "1"},
            ),
            "record": Output(
                mode_dim | {RECORD_STEP: self.months.rows},
                {"long_name": f"principal components of {self.name}", "units": units},
            ),
        }
        function = partial(_kept_block, training=training, modes=self.modes)
        learnt = map_cells(function, self._inputs(), outputs, _NO_CELLS, label="modes")
        kept = {prefix + name: learnt[name] for name in outputs}
        for name, labels in grid.frame.variables.items():
            dims = [prefix + str(dim) for dim in labels.dims]
            kept[prefix + str(name)] = xr.DataArray(labels.data, dims=dims, attrs=labels.attrs)
        return kept

    def components(self, training_sets: Array) -> Input:
        """(1, set, mode, row), as learnt from each set of training months (set, row)."""
        dims = {"set": len(training_sets), "mode": self.modes, "row": self.months.rows}
        function = partial(_sets_block, training_sets=training_sets, modes=self.modes)
        learnt = map_cells(
            function, self._inputs(), {"modes": Output(dims)}, _NO_CELLS, label="modes"
        )
        return Input(learnt["modes"], tuple(dims))

    @property
    def coordinates(self) -> list[str]:
        """The names of the grid's coordinates."""
        return [str(name) for name in self._grid().frame.variables]

    def _grid(self) -> Cells:
        return Cells.of(_plain_grid(self.array), [self.time.dim])

    def _inputs(self) -> dict[str, Input]:
        grid = self._grid()
        areas = area_weights(self.array, grid.dims).variable.set_dims(grid.sizes)
        return {
            "field": _on_months(self.array, self.time, self.months, grid.dims),
            "area": Input(xr.DataArray(areas), grid.dims),
        }


def _on_months(
    array: xr.DataArray, time: Timeline, months: Months, grid: tuple[Hashable, ...]
) -> Input:
    return Input(array, (time.dim, *grid), time.locate(months.steps))


@dataclass(frozen=True, eq=False)
class FittedField:
    """A field as a fit keeps it."""

    name: str
    number: int
    coordinates: list[str]
    params: xr.Dataset

    @property
    def record(self) -> list[xr.DataArray]:
        """Each principal component over the training record."""
        return list(self.params[_prefix(self.number) + "record"].drop_vars("mode"))

    def components(self, array: xr.DataArray, time: Timeline, months: Months) -> Input:
        """(1, mode, row) of a new field, which must be on the grid of the fit."""
        prefix = _prefix(self.number)
        mean = self.params[prefix + "mean"]
        pattern = self.params[prefix + "pattern"]
        grid = self._grid()
        what = f"x[{self.name!r}]"
        joined, array = grid.join(_plain_grid(array), [time.dim], what, "the fit")
        if joined.sizes != grid.sizes or array.ndim != pattern.ndim:
            raise ValueError(
                f"The grids differ: {what} has the dims {listed(array.dims)}, but was fitted as a "
                f"field on {listed(grid.dims)}; pass it on that grid."
            )
        kept_dims = tuple(prefix + dim for dim in grid.dims)
        inputs = {
            "field": _on_months(array, time, months, grid.dims),
            "mean": Input(mean, ("month", *kept_dims)),
            "pattern": Input(pattern, ("mode", *kept_dims)),
        }
        dims = {"mode": pattern.sizes["mode"], "row": months.rows}
        projected = map_cells(
            _projected_block, inputs, {"modes": Output(dims)}, _NO_CELLS, label="modes"
        )
        return Input(projected["modes"], tuple(dims))

    def _grid(self) -> Cells:
        """The grid under its own names."""
        prefix = _prefix(self.number)
        sizes = self.params[prefix + "pattern"].sizes
        coords = {}
        for name in self.coordinates:
            labels = self.params[prefix + name]
            dims = [str(dim).removeprefix(prefix) for dim in labels.dims]
            coords[name] = xr.Variable(dims, labels.data, labels.attrs)
        grid = {str(dim).removeprefix(prefix): n for dim, n in sizes.items() if dim != "mode"}
        return Cells(grid, xr.Dataset(coords=coords))

"""CBaM's fields by their labels: their own grid, and their observed counterparts."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xwasp._checks import listed
from xwasp._climate.observed_record import observed_record
from xwasp._engine.ensemble_mean import ensemble_mean
from xwasp._engine.map_cells import Input, Output, float_type
from xwasp._labels.areas import area_weights
from xwasp._labels.axes import Data, find_geographic, with_time
from xwasp._labels.cells import Cells
from xwasp._labels.hindcast import Hindcast
from xwasp._labels.inputs import Predictors, require_series
from xwasp._labels.timeline import require_overlap
from xwasp._models.base.protocol import Fitted
from xwasp._models.subseasonal.inputs import Pairs, lead_dim, means_by_lead
from xwasp._typing import Array

FIELD = "field"
# In a fit the grid's dims and coordinates carry this, since y's cells may have the same names.
_PREFIX = "field_"


def is_field(array: xr.DataArray, layout: Hindcast, cells: Cells) -> bool:
    """Whether a predictor is a map, rather than an index for all cells or one for each region."""
    spatial_dims = set(array.dims) - set(layout.dims)
    for role in ("latitude", "longitude"):
        name = find_geographic(array, role)
        if name in spatial_dims or (name and array[name].ndim > 1):
            return True
    return not spatial_dims <= set(cells.dims)


@dataclass(frozen=True, eq=False)
class Fields:
    """The fields of a training set, ready for `map_cells`."""

    names: list[str]
    area: xr.DataArray  # On the grid as a fit names it.
    inputs: dict[str, Input]
    rows: Array  # (case, lead): the row of the observed fields that verifies it, or −1.

    @classmethod
    def read(cls, fields: Predictors, x: Data, observed: Data | None, pairs: Pairs) -> "Fields":
        """Put the forecast and the observed fields on the grid of the first forecast field."""
        layout = pairs.layout
        grid = Cells.of(_without_scalars(fields.arrays[0]), layout.dims)
        inputs = _forecast_inputs(fields, grid, layout, grid_owner=f"x[{fields.names[0]!r}]")
        observed = _observed_fields(observed, fields.labels, x, layout)
        observed_inputs, rows = _observed_inputs(observed, fields.labels, grid, pairs)
        area = _areas(x, grid)
        inputs |= observed_inputs | {"area": Input(area, grid.dims)}
        area = area.rename({name: f"{_PREFIX}{name}" for name in {*area.dims, *area.coords}})
        return cls(
            names=fields.labels,
            area=area.assign_attrs(long_name="relative area"),
            inputs=inputs,
            rows=rows,
        )

    def outputs(self, pairs: Pairs) -> dict[str, Output]:
        """The parameters that `Projection.learn` gives."""
        grid = {str(dim): self.area.transpose(dim, ...) for dim in self.area.dims}
        maps = pairs.month_dim | {FIELD: self.names} | grid
        by_lead = pairs.param_dims | {FIELD: self.names}
        return {
            "pattern": Output(maps, {"long_name": "covariance of the field with the response"}),
            "pattern_correlation": Output(
                maps, {"long_name": "correlation of the field with the response", "units": "1"}
            ),
            "significant": Output(
                maps,
                {"long_name": "whether the point's correlation with the response is significant"},
                dtype=bool,
                fill=False,
            ),
            "projection_mean": Output(by_lead, {"long_name": "training mean of the projection"}),
            "projection_sd": Output(by_lead, {"long_name": "training sd of the projection"}),
        }


def new_field_inputs(fit: Fitted, fields: Predictors, layout: Hindcast) -> dict[str, Input]:
    """New forecasts of a fit's fields, on its grid."""
    area = _without_scalars(fit.params["field_area"])
    names = {*area.dims, *area.coords}
    area = area.rename({name: str(name).removeprefix(_PREFIX) for name in names})
    grid = Cells.of(area, [])
    inputs = _forecast_inputs(fields, grid, layout, grid_owner="the fit")
    return inputs | {"area": Input(area, grid.dims)}


def _forecast_inputs(
    fields: Predictors, grid: Cells, layout: Hindcast, grid_owner: str
) -> dict[str, Input]:
    """Each field's ensemble mean as (1, start, lead, *grid), in its own type and order of starts.

    They are the largest arrays by far, so they are converted a few points at a time.
    """
    dims = (layout.start, lead_dim(layout), *grid.dims)
    inputs = {}
    for index, (name, array) in enumerate(zip(fields.names, fields.arrays, strict=True)):
        array = _on_grid(array, grid, layout.dims, what=f"x[{name!r}]", grid_owner=grid_owner)
        inputs[f"forecast{index}"] = Input(means_by_lead(array, layout), dims, raw=True)
    return inputs


def _observed_fields(observed: Any, names: list[str], x: Data, layout: Hindcast) -> Data:
    """The fields that patterns are learnt from: `observed`, or x if that is itself a record."""
    if observed is None:
        if not layout.on_valid_time:
            raise ValueError(
                f"The patterns of x's fields {listed(names)} are learnt from observations; pass "
                "observed= with fields of the same names."
            )
        if isinstance(x, xr.DataArray):
            return ensemble_mean(x, float_type(x))
        return x.assign({name: ensemble_mean(x[name], float_type(x[name])) for name in names})
    if not isinstance(observed, xr.DataArray | xr.Dataset):
        raise TypeError(f"observed is a {type(observed).__name__}; pass a Dataset or a DataArray.")
    # As a Dataset, a lone named field has its name checked against x's, if x has one.
    is_named = isinstance(observed, xr.DataArray) and bool(observed.name)
    x_is_unnamed = isinstance(x, xr.DataArray) and x.name is None
    if is_named and "predictor" not in observed.dims and not x_is_unnamed:
        return observed.to_dataset()
    return observed


def _observed_inputs(
    observed: Data, names: list[str], grid: Cells, pairs: Pairs
) -> tuple[dict[str, Input], Array]:
    """Each observed field as (1, row, *grid), cut to the steps that verify a case; and `rows`."""
    observed = with_time(observed, pairs.time.dim, required=False)
    observed, time = observed_record(observed, "observed")
    time = time.on(pairs.time.clock, "y")
    fields = Predictors.read(observed, time.dim, names, "observed")
    require_overlap(pairs.cases.valid, pairs.layout.starts, time)
    require_overlap(pairs.time.steps, pairs.time, time)
    positions = time.locate(pairs.cases.valid)
    needed = np.unique(positions[positions >= 0])
    inputs = {}
    for index, (name, array) in enumerate(zip(names, fields.arrays, strict=True)):
        what = f"observed[{name!r}]"
        require_series(array, what)
        array = _on_grid(array, grid, [time.dim], what=what, grid_owner=f"x[{name!r}]")
        inputs[f"observed{index}"] = Input(array, (time.dim, *grid.dims), take=needed, raw=True)
    return inputs, np.where(positions >= 0, np.searchsorted(needed, positions), -1)


def _areas(x: Data, grid: Cells) -> xr.DataArray:
    """The relative area of every point of the fields' grid."""
    weights = area_weights(x, grid.dims).variable
    if not set(weights.dims) <= set(grid.dims):  # Then they are the areas of y's cells.
        weights = area_weights(grid.frame, grid.dims).variable
    return xr.DataArray(weights.set_dims(grid.sizes), grid.frame.coords).drop_encoding()


def _on_grid(
    array: xr.DataArray, grid: Cells, core: Sequence[Hashable], *, what: str, grid_owner: str
) -> xr.DataArray:
    joined, array = grid.join(array, core, what, grid_owner)
    if joined.sizes != grid.sizes or not set(grid.dims) <= set(array.dims):
        spatial_dims = [dim for dim in array.dims if dim not in core]
        raise ValueError(
            f"The grids differ: {what} has the dims {listed(spatial_dims)} but {grid_owner} has "
            f"{listed(grid.dims)}. All fields must be on one grid; regrid it, and make a variable "
            "of each level."
        )
    if array.dtype.kind == "f":
        return array
    return array.astype(float_type(array))


def _without_scalars(array: xr.DataArray) -> xr.DataArray:
    """Scalar coordinates, such as one field's pressure level, are no part of the grid."""
    return array.drop_vars([name for name, labels in array.coords.items() if labels.ndim == 0])

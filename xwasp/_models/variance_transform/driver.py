"""Run a transform over the cells, and give back the kind of predictors that came in.

`transform`, and the `transform` method of a fitted `VarianceTransform` or `WASP`, all end here.
They differ only in the function that writes a tile's series.
"""

from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any, Protocol

import numpy as np
import xarray as xr

from xwasp._engine.map_cells import Input, Output, float_type, map_cells
from xwasp._labels.attributes import describe, inherited, title_of, units_of, with_look_ahead
from xwasp._labels.axes import Data, arrange
from xwasp._labels.cells import Cells
from xwasp._labels.inputs import PREDICTOR, Predictors
from xwasp._labels.results import replace_variables
from xwasp._labels.timeline import Timeline
from xwasp._models.base.protocol import Fitted, Model, Response
from xwasp._models.base.series_inputs import NewSeries, with_history
from xwasp._models.base.settings import encode
from xwasp._models.variance_transform.parameters import CALIBRATION
from xwasp._typing import Array, Block

# Given a block, it fills (cell, predictor, row), with a row for every step from x's first to last.
SeriesWriter = Callable[[Block, Array], None]


class FittedTransform(Protocol):
    """Transforms x from row `start` on, with the parameters in `block`.

    Row 0 of x (cell or 1, predictor, row) is the training record's row `first`.
    """

    def __call__(self, block: Block, x: Array, *, start: int, first: int) -> Array: ...


def transform_new(
    apply: FittedTransform,
    *,
    fit: Fitted,
    new: NewSeries,
    settings: Model,
    more_inputs: Mapping[str, Input] | None = None,
) -> Data:
    """Transform new predictors with a fit's calibration."""
    return map_transform(
        partial(_write_new, apply=apply, start=new.history, first=new.first),
        inputs={**new.inputs, **fit.inputs(*CALIBRATION), **(more_inputs or {})},
        skip_empty="predictor_mean",
        predictors=new.predictors,
        cells=new.cells,
        time=new.time,
        response=fit.response,
        settings=settings,
    )


def _write_new(block: Block, out: Array, apply: FittedTransform, start: int, first: int) -> None:
    out[:] = apply(block, with_history(block), start=start, first=first)


def map_transform(
    write: SeriesWriter,
    *,
    inputs: Mapping[str, Input],
    skip_empty: str,
    predictors: Predictors,
    cells: Cells,
    time: Timeline,
    response: Response,
    settings: Model,
) -> Data:
    """Run `write` on each tile of cells in which the input `skip_empty` has data.

    `settings` are the transform's, with the depth filled in, for the result's attributes.
    """
    dims = {PREDICTOR: list(predictors.names), time.dim: time.coordinate()}
    output = Output(dims, dtype=_result_type(predictors, cells, response))
    transformed = map_cells(
        partial(_fill_tile, write=write, rows=time.span.size, present=time.present),
        inputs,
        {"series": output},
        cells,
        label="transform",
        skip_empty=skip_empty,
        in_place=True,
    )["series"]

    label = partial(_label, cells=cells, time_dim=time.dim, response=response, settings=settings)
    source = predictors.source
    if isinstance(source, xr.DataArray) and PREDICTOR in source.dims:
        return label(transformed, source)
    variables = [
        label(transformed.isel({PREDICTOR: index}, drop=True), predictor)
        for index, predictor in enumerate(predictors.arrays)
    ]
    if isinstance(source, xr.DataArray):
        return variables[0]
    return replace_variables(source, dict(zip(predictors.names, variables, strict=True)), time.dim)


def _fill_tile(
    block: Block, out: Block, write: SeriesWriter, rows: int, present: Array | slice
) -> None:
    result = out["series"]
    if isinstance(present, slice):
        write(block, result)
        return
    # x's time axis skips steps. The filter needs a row for each, and the result does not.
    series = np.empty((*result.shape[:2], rows))
    write(block, series)
    result[:] = series[:, :, present]


def _result_type(predictors: Predictors, cells: Cells, response: Response) -> np.dtype[Any]:
    """The predictors' type, except that indices in float64 leave a float32 grid as it is."""
    are_indices = all(array.ndim == 1 for array in predictors.arrays)
    if are_indices and cells.dims and response.dtype == "float32":
        return np.dtype(np.float32)
    return float_type(*predictors.arrays)


def _label(
    series: xr.DataArray,
    predictor: xr.DataArray,
    *,
    cells: Cells,
    time_dim: str,
    response: Response,
    settings: Model,
) -> xr.DataArray:
    """Name, describe and order a transformed series like the predictor that it came from."""
    order: tuple[Hashable, ...] = predictor.dims
    if not set(cells.dims) <= set(predictor.dims):
        # The cells are the response's, so the dims follow it.
        order = tuple(time_dim if dim == response.axis else dim for dim in response.dims)
    long_name = f"{title_of(predictor, 'predictor')}, transformed to match {response.title}"
    attrs = describe(long_name, units_of(predictor), encode(settings), settings._look_ahead())
    series = arrange(series, order, time_dim).rename(predictor.name).assign_attrs(attrs)
    return with_look_ahead(series, *inherited(predictor))

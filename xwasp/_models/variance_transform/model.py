"""The variance transform, as a model and as a one-call operation."""

from collections.abc import Hashable
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xwasp._checks import check_choice, listed
from xwasp._climate.bands import ESTIMATORS
from xwasp._climate.wavelet_settings import Decomposition, band_coordinate
from xwasp._engine.map_cells import Input, Output, float_type, map_cells
from xwasp._engine.status_outputs import N_VALID, STATUS
from xwasp._kernels.status import Status
from xwasp._kernels.wasp import variance_transform as variance
from xwasp._kernels.wasp.trend import DETRENDS
from xwasp._kernels.wasp.variance_transform import SIGNS, Rule
from xwasp._labels.attributes import describe, inherited, title_of, units_of, with_look_ahead
from xwasp._labels.axes import Data, arrange
from xwasp._labels.cells import Cells
from xwasp._labels.inputs import PREDICTOR, Names, Predictors, resolve_inputs
from xwasp._labels.results import replace_variables
from xwasp._labels.timeline import Timeline
from xwasp._models.base.blocks import per_cell
from xwasp._models.base.folds import Fold
from xwasp._models.base.protocol import Fitted, Model, Response, Solver, Training
from xwasp._models.base.series_inputs import NewSeries, Pairing, SeriesPair, with_history
from xwasp._models.base.settings import encode
from xwasp._models.variance_transform.parameters import (
    CALIBRATION,
    calibration_outputs,
    pack,
    unpack,
)
from xwasp._models.variance_transform.transformer import Transformer
from xwasp._typing import Array, Block


@dataclass(frozen=True)
class VarianceTransform(Model):
    """Reweight a predictor's wavelet bands so that its spectrum matches the response's.

    With Ŵ the standardised bands of the centred predictor and ``c[b] = cov(y, Ŵ[b])``,
    ``x' = mean(x) + sd(x) · Ŵ c / ‖c‖``. The defaults never read a later value of x.

    Parameters
    ----------
    method, wavelet, levels, boundary, pad
        As for `decompose`. **Boundaries other than "causal" look ahead.**
    estimator : {"biased", "unbiased"}
        ``"unbiased"`` takes each covariance only over the rows that the boundary does not touch.
    sign : {"auto", "positive", "negative"}
        ``"auto"`` negates c where x' would correlate negatively with x at p < 0.05;
        ``"positive"`` keeps c and ``"negative"`` negates it.
    scaling : {"frozen", "period"}
        For new data, keep every mean and standard deviation from the calibration, or take them
        from the new series as R does. **"period" looks ahead**, and erases a shift in the mean.
    detrend : {None, "linear", "spline"}
        Centre on this trend instead of the mean. The smoothing spline has about 5 degrees of
        freedom, and needs ``scaling="period"``.

    References
    ----------
    Jiang, Rashid, Johnson and Sharma (2021), *Environmental Modelling and Software* 135, 104907.

    Examples
    --------
    >>> import xwasp
    >>> ds = xwasp.datasets.example()
    >>> past, later = ds.sel(time=slice(None, "1999")), ds.sel(time=slice("2000", None))
    >>> fit = past.nino34.wasp.fit(past.spi12, xwasp.VarianceTransform(wavelet="db2"))
    >>> fit.transform(later.nino34).sizes["time"]
    240
    """

    method: str = "modwt"
    wavelet: str = "haar"
    levels: int | None = None
    boundary: str | None = None
    pad: str = "zero"
    estimator: str = "biased"
    sign: str = "auto"
    scaling: str = "frozen"
    detrend: str | None = None

    def __post_init__(self) -> None:
        _decomposition_of(self)  # Checks the wavelet settings.
        check_choice("estimator", self.estimator, ESTIMATORS)
        check_choice("sign", self.sign, SIGNS)
        check_choice("scaling", self.scaling, ("frozen", "period"))
        check_choice("detrend", self.detrend, DETRENDS)
        if self.detrend == "spline" and self.scaling != "period":
            raise ValueError(
                "detrend='spline' cannot be carried over to new data; use scaling='period' or "
                "detrend='linear'."
            )

    def _look_ahead(self) -> str | None:
        return transformer_of(self).look_ahead

    def _training(self, x: Data, y: xr.DataArray, observed: Data | None) -> Training:
        self._refuse_observed(observed)
        pair = SeriesPair.read(x, y)
        levels = transformer_of(self).levels(pair)
        band = band_coordinate(levels, pair.x_time)
        params = calibration_outputs(pair.predictors.labels, band, units_of(y))
        return Training(
            pair.cells,
            pair.cases,
            pair.inputs,
            _TransformSolver(self, pair.pairing, levels),
            params | {"status": STATUS, "n_valid": N_VALID},
            forecast={},
            response=Response.of(y, pair.y_time.dim),
            state=pair.state,
            kept=pair.record() if transformer_of(self).reach(levels) else {},
        )

    def _predict(self, fit: Fitted, x: Data, observed: Data | None) -> xr.DataArray:
        raise TypeError(
            "A VarianceTransform makes no forecast; use fit.transform(x), or fit WASP()."
        )

    def _transform(self, fit: Fitted, x: Data) -> Data:
        levels = fit.params.sizes["band"] - 1
        new = NewSeries.read(fit, x, transformer_of(self).reach(levels))
        function = partial(
            _apply_block,
            settings=self,
            start=new.history,
            first=new.first,
            present=new.time.present,
        )
        inputs = new.inputs | fit.inputs(*CALIBRATION)
        settings = replace(self, levels=levels)
        return map_transform(
            function, inputs, new.predictors, new.cells, new.time, fit.response, settings
        )


def transformer_of(settings: VarianceTransform) -> Transformer:
    """The arithmetic that these settings stand for."""
    rule = Rule(
        settings.estimator == "unbiased",
        SIGNS.index(settings.sign),
        DETRENDS.index(settings.detrend),
        settings.scaling == "period",
    )
    return Transformer(_decomposition_of(settings), rule)


def _decomposition_of(settings: VarianceTransform) -> Decomposition:
    return Decomposition(
        method=settings.method,
        wavelet=settings.wavelet,
        levels=settings.levels,
        boundary=settings.boundary,
        pad=settings.pad,
    )


def check_transform(value: Any) -> None:
    """Refuse a model's `transform=` that is not one."""
    if not isinstance(value, VarianceTransform | None):
        raise TypeError(f"transform={value!r} is not valid; pass a VarianceTransform() or None.")


@dataclass(frozen=True)
class _TransformSolver(Solver):
    settings: VarianceTransform
    pairing: Pairing
    levels: int

    def fit(self, block: Block, fold: Fold) -> Block:
        block = per_cell(block)
        fit, status, counts, _ = transformer_of(self.settings).calibrate(
            block["x"], block["y"], self.pairing.allowed(fold, 0), self.levels
        )
        # The first reason found among the predictors; those that are fine keep their results.
        first = (status != Status.OK).argmax(axis=1)
        return pack(fit) | {
            "status": status[np.arange(len(status)), first],
            "n_valid": counts.min(axis=1),
        }

    def predict(self, params: Block, block: Block, fold: Fold) -> Array:
        return transformer_of(self.settings).apply(block["x"], unpack(params), 0, self.pairing.rows)


def _apply_block(
    block: Block, out: Block, settings: VarianceTransform, start: int, first: int, present: Any
) -> None:
    x, fit = with_history(block), unpack(per_cell(block))
    out["series"][:] = transformer_of(settings).apply(x, fit, start, x.shape[2], first)[
        :, :, present
    ]


def _transform_block(
    block: Block, out: Block, solver: _TransformSolver, fold: Fold, present: Any
) -> None:
    settings, block = solver.settings, per_cell(block)
    if settings.scaling == "period" or not isinstance(present, slice):
        out["series"][:] = solver.predict(solver.fit(block, fold), block, fold)[:, :, present]
        return
    # Calibrating yields the transformed series on the way, straight into the result.
    bank, allowed = (
        transformer_of(settings).bands.bank(solver.levels),
        solver.pairing.allowed(fold, 0),
    )
    variance.calibrate(
        block["x"], block["y"], allowed, bank, transformer_of(settings).rule, out["series"]
    )


def map_transform(
    function: Any,
    inputs: dict[str, Input],
    predictors: Predictors,
    cells: Cells,
    time: Timeline,
    response: Response,
    settings: VarianceTransform,
) -> Data:
    """Run a transform over the cells, and give back the kind of predictors that came in."""
    source, arrays = predictors.source, predictors.arrays
    shared = all(array.ndim == 1 for array in arrays)
    # Indices in float64 do not turn a float32 grid into a float64 one.
    single = shared and cells.dims and response.dtype == "float32"
    dims = {PREDICTOR: list(predictors.names), time.dim: time.coordinate()}
    found = map_cells(
        function,
        inputs,
        {"series": Output(dims, dtype=np.float32 if single else float_type(*arrays))},
        cells,
        label="transform",
        skip_empty="y" if "y" in inputs else "predictor_mean",
        in_place=True,
    )["series"]

    def finish(series: xr.DataArray, like: xr.DataArray) -> xr.DataArray:
        order: tuple[Hashable, ...] = like.dims
        if not set(cells.dims) <= set(order):
            order = tuple(time.dim if dim == response.axis else dim for dim in response.dims)
        name = f"{title_of(like, 'predictor')}, transformed to match {response.title}"
        attrs = describe(name, units_of(like), encode(settings), settings._look_ahead())
        series = arrange(series, order, time.dim).rename(like.name).assign_attrs(attrs)
        return with_look_ahead(series, *inherited(like))

    if isinstance(source, xr.DataArray) and PREDICTOR in source.dims:
        return finish(found, source)
    each = [finish(found.isel({PREDICTOR: i}, drop=True), like) for i, like in enumerate(arrays)]
    if isinstance(source, xr.DataArray):
        return each[0]
    return replace_variables(source, dict(zip(predictors.names, each, strict=True)), time.dim)


def transform(
    x: Data,
    y: xr.DataArray | str,
    *,
    predictors: Names = None,
    dim: str | None = None,
    **options: Any,
) -> Data:
    """Reshape each predictor's spectrum to match each cell's response.

    This is ``x.wasp.fit(y, VarianceTransform(**options)).transform(x)`` in one pass. It learns
    from all of y, so judge skill with `cross_validate`, not on this result.

    Parameters
    ----------
    y : DataArray or str
        The response, or the name of that variable in this Dataset.
    predictors : str or list of str, optional
        The variables to transform; by default all that run over time.
    dim : str, optional
        The time dim, if it cannot be found.
    **options
        As for `VarianceTransform`, which gives the formula and the reference.

    Returns
    -------
    DataArray or Dataset
        The same kind as x, on x's time axis and y's cells. A cell that cannot be fitted is NaN;
        the fit's ``status`` gives the reason.

    Examples
    --------
    >>> import xwasp
    >>> ds = xwasp.datasets.example()
    >>> ds.nino34.wasp.transform(ds.spi12).dims
    ('time', 'lat', 'lon')
    """
    known = [field.name for field in fields(VarianceTransform)]
    if unknown := sorted(set(options) - set(known)):
        raise TypeError(f"Unknown option {listed(unknown)}; the options are {listed(known)}.")
    settings = VarianceTransform(**options)
    pair = SeriesPair.read(*resolve_inputs(x, y, predictors, dim))
    solver = _TransformSolver(settings, pair.pairing, transformer_of(settings).levels(pair))
    function = partial(
        _transform_block, solver=solver, fold=pair.cases.everything(), present=pair.x_time.present
    )
    response, used = Response.of(pair.y, pair.y_time.dim), replace(settings, levels=solver.levels)
    return map_transform(
        function, pair.inputs, pair.predictors, pair.cells, pair.x_time, response, used
    )

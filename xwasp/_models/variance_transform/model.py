"""The variance transform's settings, and the transform as a model that can be fitted."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, get_args

import xarray as xr

from xwasp._checks import check_choice
from xwasp._climate.wavelet_settings import (
    ESTIMATORS,
    Boundary,
    Decomposition,
    Estimator,
    Method,
    Pad,
    band_coordinate,
)
from xwasp._engine.status_outputs import N_VALID, STATUS
from xwasp._kernels.wasp.transform_sign import SIGNS, Sign
from xwasp._kernels.wasp.trend import DETRENDS, Detrend
from xwasp._kernels.wasp.variance_transform import Rule
from xwasp._labels.attributes import units_of
from xwasp._labels.axes import Data
from xwasp._models.base.blocks import per_cell
from xwasp._models.base.protocol import Fitted, Model, Response, Training
from xwasp._models.base.series_inputs import NewSeries, SeriesPair
from xwasp._models.variance_transform.driver import transform_new
from xwasp._models.variance_transform.parameters import calibration_outputs, unpack
from xwasp._models.variance_transform.solver import TransformSolver
from xwasp._models.variance_transform.transformer import Transformer
from xwasp._typing import Array, Block

Scaling = Literal["frozen", "period"]


@dataclass(frozen=True)
class VarianceTransform(Model):
    """Reweight a predictor's wavelet bands so that its spectrum matches the response's.

    With Ŵ the standardised bands of the centred predictor and ``c[b] = cov(y, Ŵ[b])``,
    ``x' = mean(x) + sd(x) · Ŵ c / ‖c‖``. The defaults never read a later value of x.

    Parameters
    ----------
    method : {"modwt", "atrous", "dwt", "modwt-mra"}
        MODWT coefficients, à trous differences, or the multiresolution analysis of the decimated or
        the maximal-overlap transform. **The last two look ahead.**
    wavelet : str
        Any orthogonal PyWavelets name, or R's ``d4``, ``la8`` and their like.
    levels : int, optional
        The depth J. The default is ``ceil(log2(n / (L − 1))) − 1``, for n steps and a filter of
        length L.
    boundary : {"causal", "periodic", "reflection"}, optional
        What lies before the record: its mean, its end or its mirror image. The default is
        ``"causal"`` where the method has it. **The other two look ahead.**
    pad : {"zero", "periodic", "symmetric"}
        How the multiresolution methods extend x to a power of two.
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

    See Also
    --------
    transform : Fit and apply the transform in one call.
    WASP : Forecast from the transformed predictors.

    Notes
    -----
    The calibration rows are those that have x and y, and that the fold allows. A missing x enters
    the filter as the mean, and gives NaN at its own step only. A missing y only removes its row. A
    band with no variance gets c = 0, and one with fewer than two untouched rows keeps its biased c.

    With frozen scaling the fit keeps its predictor record, so a call that continues the record
    gives what a call on the whole would. Pass every step since the training record, not just the
    latest: skipped steps enter the filter as the mean, with a warning. In cross-validation the
    filter runs over the whole record. With period scaling the training rows are joined into one
    series, and the held-out block is another.

    References
    ----------
    Jiang, Rashid, Johnson and Sharma (2021), *Environmental Modelling and Software* 135, 104907,
    equations 1, 2, 4 and 5.

    Examples
    --------
    >>> import xwasp
    >>> ds = xwasp.datasets.example()
    >>> past, later = ds.sel(time=slice(None, "1999")), ds.sel(time=slice("2000", None))
    >>> fit = past.nino34.wasp.fit(past.spi12, xwasp.VarianceTransform(wavelet="db2"))
    >>> fit.transform(later.nino34).sizes["time"]
    240
    """

    method: Method = "modwt"
    wavelet: str = "haar"
    levels: int | None = None
    boundary: Boundary | None = None
    pad: Pad = "zero"
    estimator: Estimator = "biased"
    sign: Sign = "auto"
    scaling: Scaling = "frozen"
    detrend: Detrend | None = None

    def __post_init__(self) -> None:
        _decomposition_of(self)  # Checks the wavelet settings.
        check_choice("estimator", self.estimator, ESTIMATORS)
        check_choice("sign", self.sign, SIGNS)
        check_choice("scaling", self.scaling, get_args(Scaling))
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
        transformer = transformer_of(self)
        pair = SeriesPair.read(x, y)
        levels = transformer.levels(pair)
        band = band_coordinate(levels, pair.x_time)
        params = calibration_outputs(pair.predictors.labels, band, units_of(y))
        return Training(
            cells=pair.cells,
            cases=pair.cases,
            inputs=pair.inputs,
            solver=TransformSolver(transformer, pair.pairing, levels),
            params=params | {"status": STATUS, "n_valid": N_VALID},
            forecast={},
            response=Response.of(y, pair.y_time.dim),
            state=pair.state,
            # A causal filter reads earlier steps, which a later call finds in the record.
            kept=pair.record() if transformer.reach(levels) else {},
        )

    def _predict(self, fit: Fitted, x: Data, observed: Data | None) -> xr.DataArray:
        raise TypeError(
            "A VarianceTransform makes no forecast; use fit.transform(x), or fit WASP()."
        )

    def _transform(self, fit: Fitted, x: Data) -> Data:
        transformer = transformer_of(self)
        levels = fit.params.sizes["band"] - 1
        return transform_new(
            partial(_apply, transformer=transformer),
            fit=fit,
            new=NewSeries.read(fit, x, transformer.reach(levels)),
            settings=replace(self, levels=levels),
        )


def _apply(block: Block, x: Array, *, start: int, first: int, transformer: Transformer) -> Array:
    calibration = unpack(per_cell(block))
    return transformer.apply(x, calibration, start=start, stop=x.shape[2], first=first)


def transformer_of(settings: VarianceTransform) -> Transformer:
    """The arithmetic that these settings stand for."""
    rule = Rule(
        unbiased=settings.estimator == "unbiased",
        sign=SIGNS.index(settings.sign),
        detrend=DETRENDS.index(settings.detrend),
        period=settings.scaling == "period",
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

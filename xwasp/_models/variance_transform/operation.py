"""`transform`: fit the variance transform and apply it, in one call."""

from dataclasses import fields, replace
from functools import partial
from typing import Never

import xarray as xr

from xwasp._checks import listed
from xwasp._climate.wavelet_settings import Boundary, Estimator, Method, Pad
from xwasp._labels.attributes import with_look_ahead
from xwasp._labels.axes import Data
from xwasp._labels.inputs import Names, resolve_inputs
from xwasp._labels.pandas_inputs import Observations
from xwasp._models.base.blocks import per_cell
from xwasp._models.base.protocol import Response
from xwasp._models.base.series_inputs import SeriesPair
from xwasp._models.variance_transform.driver import map_transform
from xwasp._models.variance_transform.model import (
    Detrend,
    Scaling,
    Sign,
    VarianceTransform,
    transformer_of,
)
from xwasp._models.variance_transform.transformer import Transformer
from xwasp._typing import Array, Block


def transform(
    x: Data,
    y: Observations | str,
    *,
    predictors: Names = None,
    dim: str | None = None,
    method: Method = "modwt",
    wavelet: str = "haar",
    levels: int | None = None,
    boundary: Boundary | None = None,
    pad: Pad = "zero",
    estimator: Estimator = "biased",
    sign: Sign = "auto",
    scaling: Scaling = "frozen",
    detrend: Detrend | None = None,
    **unknown: Never,
) -> Data:
    """Reshape each predictor's spectrum to match each cell's response.

    With Ŵ the standardised bands of the centred predictor and ``c[b] = cov(y, Ŵ[b])``,
    ``x' = mean(x) + sd(x) · Ŵ c / ‖c‖``.

    This is ``x.wasp.fit(y, VarianceTransform(...)).transform(x)`` in one pass. It learns from all
    of y, so judge skill with `cross_validate`, not on this result.

    Parameters
    ----------
    y : DataArray, DataFrame, Series or str
        The response, or the name of that variable in this Dataset.
    predictors : str or list of str, optional
        The variables to transform; by default all that run over time.
    dim : str, optional
        The time dim, if it cannot be found.
    method : {"modwt", "atrous", "dwt", "modwt-mra"}
        How to split x into bands; `decompose` describes each method.
    wavelet : str
        Any orthogonal PyWavelets name, or R's ``d4``, ``la8`` and their like.
    levels : int, optional
        The depth J. The default is ``ceil(log2(n / (L − 1))) − 1``, for n training steps and a
        filter of length L.
    boundary : {"causal", "periodic", "reflection"}, optional
        The default is ``"causal"`` where the method has it, else ``"periodic"``.
        **Boundaries other than "causal" look ahead.**
    pad : {"zero", "periodic", "symmetric"}
        How the multiresolution methods extend x to a power of two.
    estimator : {"biased", "unbiased"}
        ``"unbiased"`` takes each covariance only over the rows that the boundary does not touch.
    sign : {"auto", "positive", "negative"}
        ``"auto"`` negates c where x' would correlate negatively with x at p < 0.05;
        ``"positive"`` keeps c and ``"negative"`` negates it.
    scaling : {"frozen", "period"}
        Take every mean and standard deviation from the calibration rows, or from the whole of x
        as R does. **"period" looks ahead.**
    detrend : {None, "linear", "spline"}
        Centre on this trend instead of the mean. The smoothing spline has about 5 degrees of
        freedom, and needs ``scaling="period"``.
    **unknown
        Any other keyword raises a TypeError that lists the options.

    Returns
    -------
    DataArray or Dataset
        The same kind as x, on x's time axis and y's cells. A cell that cannot be fitted is NaN;
        the fit's ``status`` gives the reason.

    See Also
    --------
    VarianceTransform : The same transform as a model, to fit on one period and apply to another.
    spectrum : The variance by band, to compare x, y and the result.

    References
    ----------
    Jiang, Rashid, Johnson and Sharma (2021), *Environmental Modelling and Software* 135, 104907,
    equations 1, 2, 4 and 5.

    Examples
    --------
    >>> import xwasp
    >>> ds = xwasp.datasets.example()
    >>> ds.nino34.wasp.transform(ds.spi12).dims
    ('time', 'lat', 'lon')
    """
    if unknown:
        options = listed(field.name for field in fields(VarianceTransform))
        raise TypeError(f"Unknown option {listed(sorted(unknown))}; the options are {options}.")
    settings = VarianceTransform(
        method=method,
        wavelet=wavelet,
        levels=levels,
        boundary=boundary,
        pad=pad,
        estimator=estimator,
        sign=sign,
        scaling=scaling,
        detrend=detrend,
    )
    transformer = transformer_of(settings)
    pair = SeriesPair.read(*resolve_inputs(x, y, predictors, dim))
    levels = transformer.levels(pair)
    transformed = map_transform(
        partial(_calibrate_and_write, transformer=transformer, levels=levels),
        inputs=pair.inputs,
        skip_empty="y",
        predictors=pair.predictors,
        cells=pair.cells,
        time=pair.x_time,
        response=Response.of(pair.y, pair.y_time.dim),
        settings=replace(settings, levels=levels),
    )
    if not pair.cases.look_ahead:
        return transformed
    if isinstance(transformed, xr.DataArray):
        return with_look_ahead(transformed, *pair.cases.look_ahead)
    names = pair.predictors.names
    return transformed.assign(
        {name: with_look_ahead(transformed[name], *pair.cases.look_ahead) for name in names}
    )


def _calibrate_and_write(block: Block, out: Array, transformer: Transformer, levels: int) -> None:
    transformer.transform_into(block["x"], per_cell(block)["y"], levels=levels, out=out)

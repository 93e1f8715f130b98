"""A series' wavelet bands, and its variance in each."""

from dataclasses import asdict, replace
from functools import partial

import numpy as np
import xarray as xr
from scipy.special import chdtri

from xwasp._checks import check_choice, check_number
from xwasp._climate.wavelet_settings import (
    ESTIMATORS,
    Boundary,
    Decomposition,
    Estimator,
    Method,
    Pad,
    band_coordinate,
)
from xwasp._engine.map_cells import Input, Output, float_type, map_cells
from xwasp._kernels.wasp import wavelets
from xwasp._labels.attributes import describe, inherited, title_of, units_of, with_look_ahead
from xwasp._labels.axes import Data, arrange, with_time
from xwasp._labels.cells import Cells
from xwasp._labels.inputs import PREDICTOR, Predictors
from xwasp._labels.results import map_variables
from xwasp._labels.timeline import Timeline, read_timeline
from xwasp._typing import Array, Block


def decompose(
    x: Data,
    method: Method = "modwt",
    wavelet: str = "haar",
    levels: int | None = None,
    boundary: Boundary | None = None,
    *,
    pad: Pad = "zero",
    dim: str | None = None,
) -> Data:
    """Split each series into wavelet bands ``d1 … dJ, aJ``.

    Band ``dj`` holds periods of 2^j to 2^(j+1) steps, and ``aJ`` all longer ones. For the MODWT,
    with ``V0 = x`` and filters g and h of length L,
    ``Wj[t] = Σ h[l]/√2 · Vj−1[t − 2^(j−1) l]``, and ``Vj`` likewise with g.

    Parameters
    ----------
    method : {"modwt", "atrous", "dwt", "modwt-mra"}
        MODWT coefficients, à trous differences, or the multiresolution analysis of the
        decimated or the maximal-overlap transform. All but the first sum to x.
    wavelet : str
        Any orthogonal PyWavelets name, or R's ``d4``, ``la8`` and their like.
    levels : int, optional
        J. The default is ``ceil(log2(n / (L − 1))) − 1``.
    boundary : {"causal", "periodic", "reflection"}, optional
        The default is ``"causal"`` where the method has it, else ``"periodic"``. The causal
        boundary takes x as 0 before the record, so centre x first. **The other two look ahead.**
    pad : {"zero", "periodic", "symmetric"}
        How the multiresolution methods extend x to a power of two.
    dim : str, optional
        The time dim, if it cannot be found.

    Returns
    -------
    DataArray or Dataset
        x with a ``band`` dim, whose ``period_min`` and ``period_max`` are in time steps. A missing
        value is NaN in every band and enters the filter as the mean (if causal, the mean so far).

    See Also
    --------
    spectrum : The variance in each band.
    transform : Reweight the bands to match a response.

    Notes
    -----
    R's names are aliases: ``d4`` is ``db2``, ``d16`` is ``db8``, and ``la8``, ``la16`` and ``la20``
    are ``sym4``, ``sym8`` and ``sym10`` reversed. A depth with 2^J above the record's length is
    refused.

    The boundary touches the first ``(2^j − 1)(L − 1)`` rows of band j, and in the two
    multiresolution methods as many at the end of the padded series.

    References
    ----------
    Percival and Walden (2000), *Wavelet Methods for Time Series Analysis*.

    Examples
    --------
    >>> import xwasp
    >>> x = xwasp.datasets.example().nino34
    >>> bands = x.wasp.decompose(levels=3)
    >>> bands.band.values.tolist()
    ['d1', 'd2', 'd3', 'a3']
    >>> bool(abs(bands.sum("band") - x).max() < 1e-12)
    True
    """
    x = with_time(x, dim)
    settings = Decomposition(
        method=method, wavelet=wavelet, levels=levels, boundary=boundary, pad=pad
    )
    time = read_timeline(x)
    settings, bank = _settle(settings, time)
    dims = {"band": band_coordinate(bank.levels, time), time.dim: time.coordinate()}

    def split(series: xr.DataArray) -> xr.DataArray:
        long_name = f"wavelet bands of {title_of(series)}"
        attrs = describe(long_name, units_of(series), asdict(settings), settings.look_ahead)
        bands = map_cells(
            partial(_bands_of_block, bank=bank, present=time.present),
            {"x": Input(series, (time.dim,), time.locate(time.span))},
            {"bands": Output(dims, attrs, float_type(series))},
            Cells.of(series, [time.dim]),
            label="decompose",
            skip_empty="x",
        )["bands"]
        return with_look_ahead(arrange(bands, series.dims, time.dim), *inherited(series))

    return map_variables(split, x, time.dim)


def _settle(settings: Decomposition, time: Timeline) -> tuple[Decomposition, wavelets.Bank]:
    """Check that the record can be decomposed, and fill in the default depth and boundary."""
    time.require_regular()
    settings.check_record(time.span.size)
    levels = settings.depth(time.span.size)
    return replace(settings, levels=levels, boundary=settings.edge), settings.bank(levels)


def _bands_of_block(block: Block, bank: wavelets.Bank, present: Array | slice) -> Block:
    bands = wavelets.decompose(block["x"], bank)  # (cell, band, row)
    return {"bands": bands[:, :, present]}


def spectrum(
    x: Data,
    method: Method = "modwt",
    wavelet: str = "haar",
    levels: int | None = None,
    boundary: Boundary | None = None,
    *,
    pad: Pad = "zero",
    estimator: Estimator = "unbiased",
    confidence: float = 0.95,
    dim: str | None = None,
) -> xr.Dataset:
    """The variance of each series by wavelet band, with its confidence interval.

    The variance v is the mean square of M rows of a band of the centred series. Its interval is
    ``η v / χ²_η`` with ``η = max(M / 2^b, 1)``, b counting bands from 1.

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
    dim : str, optional
        The time dim, if it cannot be found.
    estimator : {"unbiased", "biased"}
        ``"unbiased"`` leaves out the rows that the boundary touches, and is NaN for a band that
        has no others.
    confidence : float
        The interval's level.

    Returns
    -------
    Dataset
        ``variance``, ``fraction`` (of the sum over bands), ``lower`` and ``upper`` by ``band``.
        A Dataset's variables lie along ``predictor``.

    See Also
    --------
    decompose : The bands themselves.

    References
    ----------
    Percival and Walden (2000), *Wavelet Methods for Time Series Analysis*, chapter 8.

    Examples
    --------
    >>> import xwasp
    >>> spectrum = xwasp.datasets.example().nino34.wasp.spectrum(levels=6)
    >>> round(float(spectrum.fraction.sum()), 6)
    1.0
    """
    check_choice("estimator", estimator, ESTIMATORS)
    check_number("confidence", confidence, 0, 1, strict=True)
    x = with_time(x, dim)
    settings = Decomposition(
        method=method, wavelet=wavelet, levels=levels, boundary=boundary, pad=pad
    )
    time = read_timeline(x)
    settings, bank = _settle(settings, time)
    predictors = Predictors.read(x, time.dim)
    widest = max(predictors.arrays, key=lambda array: array.ndim)
    cells, predictors = predictors.onto(Cells.of(widest, [time.dim]), [time.dim], other="x")

    dims = {PREDICTOR: list(predictors.names), "band": band_coordinate(bank.levels, time)}
    squared = _squared_units(predictors)
    options = asdict(settings) | {"estimator": estimator, "confidence": confidence}
    attrs = {
        "variance": describe("wavelet variance", squared, options),
        "fraction": describe("share of the wavelet variance", "1", options),
        "lower": describe("lower confidence limit of the wavelet variance", squared, options),
        "upper": describe("upper confidence limit of the wavelet variance", squared, options),
    }
    unbiased = estimator == "unbiased"
    spectra = map_cells(
        partial(_spectrum_of_block, bank=bank, unbiased=unbiased, confidence=confidence),
        {"x": Input(predictors.arrays, (time.dim,), time.locate(time.span))},
        {name: Output(dims, attrs[name], float_type(*predictors.arrays)) for name in attrs},
        cells,
        label="spectrum",
        skip_empty="x",
    )
    if isinstance(x, xr.DataArray) and PREDICTOR not in x.dims:
        return spectra.isel({PREDICTOR: 0}, drop=True)
    return spectra


def _squared_units(predictors: Predictors) -> str | None:
    """The units of a variance; None if the predictors have none in common."""
    units = {units_of(array) for array in predictors.arrays}
    if len(units) > 1 or units == {None}:
        return None
    if units == {"1"}:
        return "1"
    return f"({units.pop()})^2"


def _spectrum_of_block(
    block: Block, bank: wavelets.Bank, unbiased: bool, confidence: float
) -> Block:
    x = block["x"]  # (cell, predictor, row)
    series = x.reshape(-1, x.shape[-1])
    variance, rows = wavelets.band_power(series, bank, unbiased)  # (series, band)

    band_number = np.arange(1, bank.levels + 2)
    freedom = np.maximum(rows / 2.0**band_number, 1.0)  # η = max(M / 2^b, 1)
    # The inverse of chi-squared is slow, and cells mostly share their degrees of freedom.
    distinct, which = np.unique(freedom, return_inverse=True)
    tail = (1 - confidence) / 2
    with np.errstate(invalid="ignore"):
        spectra = {
            "variance": variance,
            "fraction": variance / np.nansum(variance, axis=1, keepdims=True),
            "lower": variance * (distinct / chdtri(distinct, tail))[which],  # η v / χ²_η
            "upper": variance * (distinct / chdtri(distinct, 1 - tail))[which],
        }
    return {name: values.reshape(*x.shape[:-1], -1) for name, values in spectra.items()}

"""The variance transform: reweight a predictor's bands by their covariance with a response.

The equations are those of Jiang et al. (2021), with Ŵ the standardised bands of the predictor X:

    C = Yᵀ Ŵ / (n − 1)          equation 2, in `_record_calibration`
    X′ = Ŵ σ_X C / ‖C‖          equations 1 and 4, in `_band_weights`
    C* = Yᵀ Ŵ* / (n − 1)        equation 5, through `band_moments.unbiased_bands`

X is centred first, and X′ gets its mean and trend back. Cells with the same predictors and
calibration rows form a group that shares its bands, so that the two steps are matrix products.
"""

from typing import NamedTuple

import numpy as np

from xwasp._kernels.common.calibration_rows import (
    calibration_groups,
    centre,
    equal_groups,
    mask_present,
    response_status,
    single_groups,
)
from xwasp._kernels.common.linalg import add_products, aligned_zeros, clear, weighted_sums
from xwasp._kernels.runtime.compile import lean_kernel, loop_kernel, outer_kernel
from xwasp._kernels.runtime.simd import LINE, prefetch
from xwasp._kernels.status import Status
from xwasp._kernels.wasp.band_moments import (
    BAND_MEAN,
    BAND_SD,
    MEAN,
    SD,
    Analysis,
    analyse,
    analysis_of,
    draw_line,
    new_analyses,
    relate_bands,
    split_detrended,
    unbiased_bands,
)
from xwasp._kernels.wasp.transform_sign import (
    FLIP,
    UNDECIDED,
    correlation_with_predictor,
    flip_bounds,
    mirror,
    negate,
    sign_from_sums,
)
from xwasp._kernels.wasp.trend import NO_TREND
from xwasp._kernels.wasp.wavelets import Bank, blank_gaps, copy_into
from xwasp._typing import Array

_BATCH = 16  # Cells that go through the matrix products together.


class Rule(NamedTuple):
    """The transform's options beyond the decomposition."""

    unbiased: bool
    sign: int  # A position in `transform_sign.SIGNS`.
    detrend: int  # A position in `trend.DETRENDS`.
    period: bool  # Whether new data are standardised on themselves.

    @property
    def trend(self) -> int | None:
        """`detrend` as kernels take it: None spares them compiling what they would not run."""
        return None if self.detrend == NO_TREND else self.detrend


class Calibration(NamedTuple):
    """What the transform learns."""

    covariance: Array  # (cell, predictor, band): C, with the sign that the rule gave it.
    moments: Array  # (cell, predictor, MEAN | SD | SLOPE | PIVOT)
    band_moments: Array  # (cell, predictor, BAND_MEAN | BAND_SD, band)


class _Batch(NamedTuple):
    """Scratch for a batch of cells and one predictor."""

    y: Array  # (cell, row): centred, and 0 off the calibration rows.
    y_sd: Array  # (cell,)
    products: Array  # (cell, band): Yᵀ W, with the bands as they are.
    weights: Array  # (cell, band): X′ = offset + Σ weight · band.
    offsets: Array  # (cell,)
    signs: Array  # (cell,): KEEP, FLIP or UNDECIDED.
    slots: Array  # (cell,): where each stands in a result seen as (cell · predictor, …).


def _new_batch(bands: int, n: int) -> _Batch:
    return _Batch(
        y=aligned_zeros(_BATCH, n),
        y_sd=np.empty(_BATCH),
        products=np.empty((_BATCH, bands)),
        weights=np.empty((_BATCH, bands)),
        offsets=np.empty(_BATCH),
        signs=np.empty(_BATCH, np.int64),
        slots=np.empty(_BATCH, np.int64),
    )


def calibrate(
    x: Array, y: Array, allowed: Array, bank: Bank, rule: Rule, out: Array | None = None
) -> tuple[Calibration, Array, Array, Array]:
    """Fit the transform of x (cell or 1, predictor, row) against y (cell, row).

    Returns the calibration, its status and row count by (cell, predictor), and the transformed
    predictors. The filter runs over all of x; only the `allowed` rows are calibration rows.
    """
    cells = y.shape[0]
    _, predictors, n = x.shape
    bands = bank.levels + 1
    fit = Calibration(
        covariance=np.full((cells, predictors, bands), np.nan),
        moments=np.full((cells, predictors, 4), np.nan),
        band_moments=np.full((cells, predictors, 2, bands), np.nan),
    )
    status = np.empty((cells, predictors), np.int8)
    counts = np.empty((cells, predictors), np.int32)
    if out is None:
        out = np.empty((cells, predictors, n))

    x = np.ascontiguousarray(x)
    y = np.ascontiguousarray(y)
    mask = np.ascontiguousarray(allowed, np.float64)
    order, group_starts = calibration_groups(x, y, mask)
    _calibrate(
        x,
        y,
        allowed=mask,
        order=order,
        group_starts=group_starts,
        bank=bank,
        sign=rule.sign,
        detrend=rule.trend,
        bounds=flip_bounds(rule.sign, mask.size),
        analyses=new_analyses(predictors, bands, n),
        stand_ins=np.zeros((predictors, bands, n)) if rule.unbiased else None,
        gaps=np.empty(predictors, np.int64),
        centred_bands=np.empty((bands, n)),
        batch=_new_batch(bands, n),
        fit=fit,
        status=status,
        counts=counts,
        out=out.reshape(cells * predictors, n),
    )
    return fit, status, counts, out


@outer_kernel
def _calibrate(
    x: Array,
    y: Array,
    allowed: Array,
    order: Array,
    group_starts: Array,
    bank: Bank,
    sign: int,
    detrend: int | None,
    bounds: Array,
    analyses: Analysis,
    stand_ins: Array | None,
    gaps: Array,
    centred_bands: Array,
    batch: _Batch,
    fit: Calibration,
    status: Array,
    counts: Array,
    out: Array,
) -> None:
    """`out` is (cell · predictor, row). The arguments from `analyses` to `batch` are scratch."""
    _, predictors, n = x.shape

    for group in range(group_starts.size - 1):
        start = group_starts[group]
        stop = group_starts[group + 1]
        leader = order[start]
        group_x = x[leader if x.shape[0] > 1 else 0]  # (predictor, row)

        # Decompose each predictor, once for the group.
        for p in range(predictors):
            analysis = analysis_of(analyses, p)
            copy_into(analysis.mask, allowed)
            mask_present(y[leader], analysis.mask)
            mask_present(group_x[p], analysis.mask)
            gaps[p] = analyse(group_x[p], bank, detrend, analysis)
            if leader + 1 < x.shape[0]:  # The next cell has predictors of its own.
                _fetch(x[leader + 1], p, 0, n)
            relate_bands(analysis, stop - start, centred_bands)
            if stand_ins is not None:
                unbiased_bands(bank, analysis, stand_ins[p])

        for first in range(start, stop, _BATCH):
            cells = order[first : min(first + _BATCH, stop)]
            size = cells.size
            count = 0.0  # Of calibration rows.
            for p in range(predictors):
                analysis = analysis_of(analyses, p)
                # Centre y, unless the calibration rows are those of the last predictor again.
                if p == 0 or gaps[p] or gaps[p - 1]:
                    for i in range(size):
                        count, _, batch.y_sd[i] = centre(y[cells[i]], analysis.mask, batch.y[i])

                # The sums of equation 2, and from them each band's weight.
                clear(batch.products)
                bands = analysis.bands if stand_ins is None else stand_ins[p]
                add_products(batch.y[:size], bands, 0, n, batch.products)
                # While the weights are worked out, a share of the next batch's y can arrive.
                share = n // predictors
                for i in range(first + size, min(first + 2 * size, order.size)):
                    _fetch(y, order[i], p * share, (p + 1) * share)
                flip_below = bounds[int(count)]
                _weigh_batch(
                    cells,
                    p,
                    count=count,
                    flip_below=flip_below,
                    sign=sign,
                    detrend=detrend,
                    analysis=analysis,
                    batch=batch,
                    fit=fit,
                    status=status,
                )

                # The sums of equation 4.
                slots = batch.slots[:size]
                weighted_sums(batch.weights, batch.offsets, analysis.bands, 0, out, slots)

                # Put the trend back, settle the signs that the sums left open, and blank the gaps.
                for i in range(size):
                    series = out[slots[i]]
                    if detrend is not None:
                        _add(series, analysis.trend)
                    if batch.signs[i] == UNDECIDED:
                        correlation = correlation_with_predictor(series, count, analysis)
                        if correlation < flip_below:
                            mirror(series, analysis.moments[MEAN], analysis.trend)
                            negate(fit.covariance[cells[i], p])
                    if gaps[p]:
                        blank_gaps(group_x[p], series)
                    counts[cells[i], p] = count


@lean_kernel
def _weigh_batch(
    cells: Array,
    p: int,
    count: float,
    flip_below: float,
    sign: int,
    detrend: int | None,
    analysis: Analysis,
    batch: _Batch,
    fit: Calibration,
    status: Array,
) -> None:
    """Turn each cell's products with predictor p's bands into its calibration and its weights."""
    predictors = status.shape[1]
    moments = analysis.moments
    for i, cell in enumerate(cells):
        batch.slots[i] = cell * predictors + p
        outcome = response_status(count, batch.y_sd[i])
        if outcome == Status.OK.value and not moments[SD] > 0:
            outcome = Status.CONSTANT_PREDICTOR.value
        status[cell, p] = outcome
        if outcome == Status.OK.value:
            _record_calibration(batch.products[i], count, analysis, fit=fit, cell=cell, p=p)

        # In a cell that failed, C is still NaN, and makes the whole series so.
        covariance = fit.covariance[cell, p]
        weights = batch.weights[i]
        batch.offsets[i] = _band_weights(covariance, moments, analysis.band_moments, weights)

        batch.signs[i] = sign_from_sums(
            weights, flip_below, sign=sign, detrend=detrend, analysis=analysis
        )
        if batch.signs[i] == FLIP:
            negate(covariance)
            negate(weights)
            batch.offsets[i] = 2.0 * moments[MEAN] - batch.offsets[i]


@lean_kernel
def _record_calibration(
    products: Array, count: float, analysis: Analysis, fit: Calibration, cell: int, p: int
) -> None:
    """Write one cell's C, from its products Yᵀ W, and the predictor's moments into the fit."""
    for b in range(products.size):
        band_sd = analysis.band_moments[BAND_SD, b]
        # Equation 2. Y is centred, so only the band's sd is needed to standardise it.
        fit.covariance[cell, p, b] = products[b] / (band_sd * (count - 1)) if band_sd > 0 else 0.0
        fit.band_moments[cell, p, BAND_MEAN, b] = analysis.band_moments[BAND_MEAN, b]
        fit.band_moments[cell, p, BAND_SD, b] = band_sd
    for k in range(4):
        fit.moments[cell, p, k] = analysis.moments[k]


@lean_kernel
def _band_weights(covariance: Array, moments: Array, band_moments: Array, weights: Array) -> float:
    """Write equation 4 as X′ = offset + Σ weight · band; fill `weights`, and return the offset."""
    squared_norm = 0.0
    for b in range(covariance.size):
        squared_norm += covariance[b] * covariance[b]
    # Equations 1 and 4: α = σ_X C / ‖C‖ = scale · C.
    scale = moments[SD] / np.sqrt(squared_norm) if squared_norm != 0 else 0.0

    offset = moments[MEAN]
    if np.isnan(squared_norm) or not moments[SD] > 0:
        offset = np.nan
    for b in range(covariance.size):
        # α Ŵ, where Ŵ = (band − its mean) / its sd.
        band_sd = band_moments[BAND_SD, b]
        weights[b] = scale * covariance[b] / band_sd if band_sd > 0 else 0.0
        offset -= weights[b] * band_moments[BAND_MEAN, b]
    return offset


@outer_kernel
def _fetch(table: Array, row: int, start: int, stop: int) -> None:
    """Ask for table[row, start:stop] ahead of its use, since a tile outgrows the nearer caches."""
    for t in range(start, stop, LINE):
        prefetch(table, row, t)


@loop_kernel
def _add(target: Array, source: Array) -> None:
    for t in range(target.size):
        target[t] += source[t]


def apply(x: Array, fit: Calibration, bank: Bank, rule: Rule, first: int = 0) -> Array:
    """Transform x (cell or 1, predictor, row), whose row 0 is the calibration's row `first`."""
    cells = fit.covariance.shape[0]
    fit = Calibration(*(np.ascontiguousarray(part) for part in fit))
    # Cells share their bands if they share x and what it is centred on.
    if x.shape[0] > 1:
        order, group_starts = single_groups(cells)
    elif rule.period:
        order, group_starts = equal_groups(np.zeros((cells, 1)))
    else:
        order, group_starts = equal_groups(fit.moments.reshape(cells, -1))
    _, predictors, n = x.shape
    bands = bank.levels + 1
    out = np.empty((cells, predictors, n))
    _apply(
        np.ascontiguousarray(x),
        order=order,
        group_starts=group_starts,
        bank=bank,
        detrend=rule.trend,
        period=rule.period or None,
        fit=fit,
        first=int(first),
        analyses=new_analyses(1, bands, n),
        weights=np.empty((cells, bands)),
        offsets=np.empty(cells),
        slots=np.empty(cells, np.int64),
        out=out.reshape(cells * predictors, n),
    )
    return out


@outer_kernel
def _apply(
    x: Array,
    order: Array,
    group_starts: Array,
    bank: Bank,
    detrend: int | None,
    period: bool | None,
    fit: Calibration,
    first: int,
    analyses: Analysis,
    weights: Array,
    offsets: Array,
    slots: Array,
    out: Array,
) -> None:
    """`out` is (cell · predictor, row). The arguments from `analyses` to `slots` are scratch."""
    predictors = x.shape[1]
    analysis = analysis_of(analyses, 0)
    mask = analysis.mask
    moments = analysis.moments
    for group in range(group_starts.size - 1):
        cells = order[group_starts[group] : group_starts[group + 1]]
        leader = cells[0]
        for p in range(predictors):
            # Decompose the predictor, centred on its own moments or on the calibration's.
            series = x[leader if x.shape[0] > 1 else 0, p]
            if period is None:
                copy_into(moments, fit.moments[leader, p])
                if detrend is not None:
                    draw_line(moments, first, analysis.trend)
                split_detrended(series, moments[MEAN], bank, detrend, analysis)
            else:
                mask[:] = 1.0
                mask_present(series, mask)
                analyse(series, bank, detrend, analysis)

            # Equation 4, with the calibration's C either way.
            for i, cell in enumerate(cells):
                band_moments = (
                    fit.band_moments[cell, p] if period is None else analysis.band_moments
                )
                cell_moments = fit.moments[cell, p] if period is None else moments
                covariance = fit.covariance[cell, p]
                offsets[i] = _band_weights(covariance, cell_moments, band_moments, weights[i])
                slots[i] = cell * predictors + p
            weighted_sums(weights, offsets, analysis.bands, 0, out, slots[: cells.size])

            for slot in slots[: cells.size]:
                if detrend is not None and moments[SD] > 0:
                    _add(out[slot], analysis.trend)
                blank_gaps(series, out[slot])

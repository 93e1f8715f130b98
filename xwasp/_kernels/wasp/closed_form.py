"""The default model in closed form: transform, ridge regression and blending, from sums.

Under frozen scaling the forecast at each depth is linear in the bands, and so is their average.
It follows from the bands' covariances with y and with each other, so no transformed series is
ever built, and cells with the same calibration rows share all but the former.

`closed_form_terms` has the covariances that cells share, and `closed_form_depths` the algebra.
"""

from typing import NamedTuple

import numpy as np

from xwasp._kernels.common.calibration_rows import (
    calibration_groups,
    centre,
    equal_groups,
    mask_count,
    mask_present,
    mask_runs,
    response_status,
    single_groups,
)
from xwasp._kernels.common.linalg import add_products, aligned_zeros, clear, weighted_sums
from xwasp._kernels.runtime.compile import lean_kernel, outer_kernel
from xwasp._kernels.status import Status
from xwasp._kernels.wasp.band_moments import filter_input
from xwasp._kernels.wasp.closed_form_depths import LANES, Lanes, average_depths, new_lanes
from xwasp._kernels.wasp.closed_form_terms import (
    Design,
    count_terms,
    fill_design,
    fill_smooths,
    fold_smooths,
    new_design,
)
from xwasp._kernels.wasp.transform_sign import flip_bounds
from xwasp._kernels.wasp.wavelets import Bank, blank_gaps, copy_into, split_bands
from xwasp._typing import Array

# Sums skip a hole in the calibration rows from this length on; a shorter one is not worth it.
_LONG_HOLE = 64


class Blend(NamedTuple):
    """forecast = intercept + Σ coefficient · term(x − mean)."""

    intercept: Array  # (cell,)
    coefficient: Array  # (cell, predictor, term)
    mean: Array  # (cell, predictor)


def fit_blend(
    x: Array, y: Array, allowed: Array, bank: Bank, sign: int, ridge: float, blend: bool
) -> tuple[Blend, Array, Array, Array]:
    """Fit y (cell, row) on x (cell or 1, predictor, row) over the allowed rows.

    Returns the fit, the transform's C (cell, predictor, band) at full depth, and each cell's
    status and row count.
    """
    cells = y.shape[0]
    predictors = x.shape[1]
    fit = Blend(
        intercept=np.empty(cells),
        coefficient=np.empty((cells, predictors, count_terms(bank))),
        mean=np.empty((cells, predictors)),
    )
    covariance = np.empty((cells, predictors, bank.levels + 1))
    correlation = np.empty((cells, predictors))  # Of each transformed predictor with its source.
    status = np.empty(cells, np.int8)
    counts = np.empty(cells, np.int32)

    x = np.ascontiguousarray(x)
    y = np.ascontiguousarray(y)
    mask = np.ascontiguousarray(allowed, np.float64)
    order, group_starts = calibration_groups(x, y, mask)
    design = new_design(predictors, bank, mask.size)
    _fit(
        x,
        y,
        allowed=mask,
        order=order,
        group_starts=group_starts,
        bank=bank,
        ridge=float(ridge),
        shallowest=1 if blend else bank.levels,
        mask=np.empty(mask.size),
        runs=np.empty((mask.size // 2 + 1, 2), np.int64),
        design=design,
        lanes=new_lanes(design),
        fit=fit,
        covariance=covariance,
        correlation=correlation,
        status=status,
        counts=counts,
    )

    # A slope would undo a change of sign, so the sign rule shows only in the C that is reported.
    flip_below = flip_bounds(sign, mask.size)[counts]
    covariance[correlation < flip_below[:, None]] *= -1.0
    for values in (*fit, covariance):
        values[status != Status.OK] = np.nan
    return fit, covariance, status, counts


@outer_kernel
def _fit(
    x: Array,
    y: Array,
    allowed: Array,
    order: Array,
    group_starts: Array,
    bank: Bank,
    ridge: float,
    shallowest: int,
    mask: Array,
    runs: Array,
    design: Design,
    lanes: Lanes,
    fit: Blend,
    covariance: Array,
    correlation: Array,
    status: Array,
    counts: Array,
) -> None:
    """The arguments from `mask` to `lanes` are scratch."""
    _, predictors, terms = fit.coefficient.shape
    levels = bank.levels

    for group in range(group_starts.size - 1):
        # The calibration rows and the terms, once for the group.
        group_cells = order[group_starts[group] : group_starts[group + 1]]
        leader = group_cells[0]
        group_x = x[leader if x.shape[0] > 1 else 0]  # (predictor, row)
        copy_into(mask, allowed)
        mask_present(y[leader], mask)
        for p in range(predictors):
            mask_present(group_x[p], mask)
        count = mask_count(mask)
        stretches = runs[: mask_runs(mask, _LONG_HOLE, runs)]
        fill_design(group_x, mask, runs=stretches, bank=bank, design=design)
        any_term_varies = _any_nonzero(design.precision)

        for first in range(0, group_cells.size, LANES):
            cells = group_cells[first : first + LANES]
            for c in range(cells.size):
                cell = cells[c]
                _, lanes.y_mean[c], y_sd = centre(y[cell], mask, lanes.y[c])
                outcome = response_status(count, y_sd)
                if outcome == Status.OK.value and not any_term_varies:
                    outcome = Status.CONSTANT_PREDICTOR.value
                status[cell] = outcome
                counts[cell] = int(count)

            # Each term's covariance with y.
            clear(lanes.products)
            for run in range(len(stretches)):
                start = stretches[run, 0]
                stop = stretches[run, 1]
                add_products(lanes.y[: cells.size], design.series, start, stop, lanes.products)
            scale = 1.0 / (count - 1)
            for p in range(predictors):
                for k in range(terms):
                    for c in range(LANES):
                        lanes.with_y[p, k, c] = lanes.products[c, p * terms + k] * scale
                if terms < 2 * levels:
                    fill_smooths(lanes.with_y[p], levels)

            # The regressions, and their mean as a coefficient for each term that is held.
            average_depths(lanes, design, ridge=ridge, shallowest=shallowest)
            if terms < 2 * levels:
                for p in range(predictors):
                    fold_smooths(lanes.coefficient[p], levels)
            _record_formula(cells, lanes, design, fit)
            _record_transform(cells, lanes, design, covariance=covariance, correlation=correlation)


@lean_kernel
def _any_nonzero(values: Array) -> bool:
    for value in values.flat:  # noqa: SIM110 (numba has no generator expressions)
        if value != 0:
            return True
    return False


@lean_kernel
def _record_formula(cells: Array, lanes: Lanes, design: Design, fit: Blend) -> None:
    """Write the lanes' coefficients and their intercepts into the fit."""
    _, predictors, terms = fit.coefficient.shape
    for c, cell in enumerate(cells):
        intercept = lanes.y_mean[c]
        for p in range(predictors):
            fit.mean[cell, p] = design.mean[p]
            for k in range(terms):
                coefficient = lanes.coefficient[p, k, c]
                fit.coefficient[cell, p, k] = coefficient
                intercept -= coefficient * design.term_mean[p * terms + k]
        fit.intercept[cell] = intercept


@lean_kernel
def _record_transform(
    cells: Array, lanes: Lanes, design: Design, covariance: Array, correlation: Array
) -> None:
    """Write the lanes' C at full depth, and the correlation that decides its sign."""
    _, predictors, bands = covariance.shape
    for p in range(predictors):
        for c, cell in enumerate(cells):
            z_with_predictor = 0.0
            for k in range(bands):
                with_y = lanes.with_y[p, k, c]
                precision = design.precision[p, k]
                # Equation 2 of Jiang et al. (2021): the covariance with the standardised band.
                covariance[cell, p, k] = with_y * np.sqrt(precision)
                z_with_predictor += with_y * precision * design.with_predictor[p, k]
            z_sd = np.sqrt(lanes.z_variance[p, c])
            correlation[cell, p] = z_with_predictor / (z_sd * design.sd[p])


def predict_blend(x: Array, fit: Blend, bank: Bank, start: int, stop: int) -> Array:
    """Forecasts (cell, row) from rows `start` to `stop` of x (cell or 1, predictor, row)."""
    cells = fit.intercept.size
    fit = Blend(*(np.ascontiguousarray(part) for part in fit))
    # Cells share their terms if they share x and the means that it is centred on.
    if x.shape[0] > 1:
        order, group_starts = single_groups(cells)
    else:
        order, group_starts = equal_groups(fit.mean)
    _, predictors, n = x.shape
    terms = predictors * count_terms(bank)
    out = np.empty((cells, stop - start))
    _predict(
        np.ascontiguousarray(x),
        order=order,
        group_starts=group_starts,
        bank=bank,
        fit=fit,
        start=int(start),
        weights=fit.coefficient[order].reshape(cells, terms),
        offsets=fit.intercept[order],
        series=aligned_zeros(terms, n),
        scratch=aligned_zeros(3, n),
        gaps=np.empty(predictors, np.int64),
        out=out,
    )
    return out


@outer_kernel
def _predict(
    x: Array,
    order: Array,
    group_starts: Array,
    bank: Bank,
    fit: Blend,
    start: int,
    weights: Array,
    offsets: Array,
    series: Array,
    scratch: Array,
    gaps: Array,
    out: Array,
) -> None:
    """`weights` and `offsets` are the fit's, in `order`; the next three arguments are scratch."""
    _, predictors, terms = fit.coefficient.shape
    filled_x = scratch[2]  # `split_bands` takes the other two.
    for group in range(group_starts.size - 1):
        first = group_starts[group]
        cells = order[first : group_starts[group + 1]]
        leader = cells[0]
        group_x = x[leader if x.shape[0] > 1 else 0]  # (predictor, row)
        for p in range(predictors):
            gaps[p] = filter_input(group_x[p], fit.mean[leader, p], filled_x)
            split_bands(filled_x, bank, series[p * terms : (p + 1) * terms], scratch)
        weighted_sums(weights[first:], offsets[first:], series, start, out, cells)

        # A missing predictor leaves no forecast, unless the cell makes no use of it.
        for p in range(predictors):
            if gaps[p]:
                for cell in cells:
                    if _any_nonzero(fit.coefficient[cell, p]):
                        blank_gaps(group_x[p, start:], out[cell])

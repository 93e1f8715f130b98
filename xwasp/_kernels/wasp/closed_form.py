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
from xwasp._kernels.common.linalg import add_products, aligned_zeros, weighted_sums
from xwasp._kernels.runtime.compile import kernel
from xwasp._kernels.status import Status
from xwasp._kernels.wasp.band_moments import blank_gaps, filter_input
from xwasp._kernels.wasp.closed_form_depths import LANES, average_depths
from xwasp._kernels.wasp.closed_form_terms import (
    Design,
    count_terms,
    fill_design,
    fill_smooths,
    fold_smooths,
)
from xwasp._kernels.wasp.transform_sign import flip_bounds
from xwasp._kernels.wasp.wavelets import Bank, copy_into, split_bands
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
    _fit(
        x,
        y,
        allowed=mask,
        order=order,
        group_starts=group_starts,
        bank=bank,
        ridge=float(ridge),
        shallowest=1 if blend else bank.levels,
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


@kernel
def _fit(
    x: Array,
    y: Array,
    allowed: Array,
    order: Array,
    group_starts: Array,
    bank: Bank,
    ridge: float,
    shallowest: int,
    fit: Blend,
    covariance: Array,
    correlation: Array,
    status: Array,
    counts: Array,
) -> None:
    _, predictors, n = x.shape
    levels = bank.levels
    terms = count_terms(bank)
    design = Design(
        series=aligned_zeros(predictors * terms, n),
        term_mean=np.zeros(predictors * terms),
        mean=np.zeros(predictors),
        sd=np.zeros(predictors),
        with_predictor=np.zeros((predictors, 2 * levels)),
        covariance=np.zeros((predictors, 2 * levels, predictors, 2 * levels)),
        precision=np.zeros((predictors, 2 * levels)),
    )
    mask = np.empty(n)
    scratch = aligned_zeros(4, n)
    centred_y = aligned_zeros(LANES, n)
    y_mean = np.empty(LANES)
    products = np.empty((LANES, predictors * terms))
    with_y = np.zeros((predictors, 2 * levels, LANES))
    coefficient = np.empty_like(with_y)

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
        runs = mask_runs(mask, _LONG_HOLE)
        fill_design(group_x, mask, runs=runs, bank=bank, design=design, scratch=scratch)
        any_term_varies = design.precision.sum() > 0

        for first in range(0, group_cells.size, LANES):
            cells = group_cells[first : first + LANES]
            for c, cell in enumerate(cells):
                _, y_mean[c], y_sd = centre(y[cell], mask, centred_y[c])
                counts[cell] = int(count)
                status[cell] = response_status(count, y_sd)
                if status[cell] == Status.OK.value and not any_term_varies:
                    status[cell] = Status.CONSTANT_PREDICTOR.value

            # Each term's covariance with y.
            products[:] = 0.0
            for start, stop in runs:
                add_products(centred_y[: cells.size], design.series, start, stop, products)
            scale = 1.0 / (count - 1)
            for p in range(predictors):
                for k in range(terms):
                    for c in range(LANES):
                        with_y[p, k, c] = products[c, p * terms + k] * scale
                if terms < 2 * levels:
                    fill_smooths(with_y[p], levels)

            # The regressions, and their mean as a coefficient for each term that is held.
            z_variance = average_depths(
                with_y, design, ridge=ridge, shallowest=shallowest, out=coefficient
            )
            if terms < 2 * levels:
                for p in range(predictors):
                    fold_smooths(coefficient[p], levels)
            _record_formula(cells, coefficient, y_mean=y_mean, design=design, fit=fit)
            _record_transform(
                cells,
                with_y,
                z_variance=z_variance,
                design=design,
                covariance=covariance,
                correlation=correlation,
            )


@kernel
def _record_formula(
    cells: Array, coefficient: Array, y_mean: Array, design: Design, fit: Blend
) -> None:
    """Write the lanes' coefficients (predictor, 2J, lane) and their intercepts into the fit."""
    _, predictors, terms = fit.coefficient.shape
    for c, cell in enumerate(cells):
        intercept = y_mean[c]
        for p in range(predictors):
            fit.mean[cell, p] = design.mean[p]
            for k in range(terms):
                fit.coefficient[cell, p, k] = coefficient[p, k, c]
                intercept -= coefficient[p, k, c] * design.term_mean[p * terms + k]
        fit.intercept[cell] = intercept


@kernel
def _record_transform(
    cells: Array,
    with_y: Array,
    z_variance: Array,
    design: Design,
    covariance: Array,
    correlation: Array,
) -> None:
    """Write the lanes' C at full depth, and the correlation that decides its sign."""
    _, predictors, bands = covariance.shape
    for p in range(predictors):
        precision = design.precision[p]
        inverse_sd = np.sqrt(precision)
        for c, cell in enumerate(cells):
            z_with_predictor = 0.0
            for k in range(bands):
                # Equation 2 of Jiang et al. (2021): the covariance with the standardised band.
                covariance[cell, p, k] = with_y[p, k, c] * inverse_sd[k]
                z_with_predictor += with_y[p, k, c] * precision[k] * design.with_predictor[p, k]
            correlation[cell, p] = z_with_predictor / (np.sqrt(z_variance[p, c]) * design.sd[p])


def predict_blend(x: Array, fit: Blend, bank: Bank, start: int, stop: int) -> Array:
    """Forecasts (cell, row) from rows `start` to `stop` of x (cell or 1, predictor, row)."""
    cells = fit.intercept.size
    fit = Blend(*(np.ascontiguousarray(part) for part in fit))
    # Cells share their terms if they share x and the means that it is centred on.
    if x.shape[0] > 1:
        order, group_starts = single_groups(cells)
    else:
        order, group_starts = equal_groups(fit.mean)
    out = np.empty((cells, stop - start))
    _predict(
        np.ascontiguousarray(x),
        order=order,
        group_starts=group_starts,
        bank=bank,
        fit=fit,
        start=start,
        out=out,
    )
    return out


@kernel
def _predict(
    x: Array, order: Array, group_starts: Array, bank: Bank, fit: Blend, start: int, out: Array
) -> None:
    _, predictors, n = x.shape
    terms = count_terms(bank)
    series = aligned_zeros(predictors * terms, n)
    scratch = aligned_zeros(3, n)
    filled_x = scratch[2]  # `split_bands` takes the other two.
    gaps = np.empty(predictors, np.int64)
    weights = np.empty((order.size, predictors * terms))
    offsets = np.empty(order.size)
    for group in range(group_starts.size - 1):
        cells = order[group_starts[group] : group_starts[group + 1]]
        leader = cells[0]
        group_x = x[leader if x.shape[0] > 1 else 0]  # (predictor, row)
        for p in range(predictors):
            gaps[p] = filter_input(group_x[p], fit.mean[leader, p], filled_x)
            split_bands(filled_x, bank, series[p * terms : (p + 1) * terms], scratch)

        for i, cell in enumerate(cells):
            offsets[i] = fit.intercept[cell]
            copy_into(weights[i], fit.coefficient[cell].reshape(-1))
        weighted_sums(weights, offsets, series, start, out, cells)

        # A missing predictor leaves no forecast, unless the cell makes no use of it.
        for p in range(predictors):
            if gaps[p]:
                for cell in cells:
                    if fit.coefficient[cell, p].any():
                        blank_gaps(group_x[p, start:], out[cell])

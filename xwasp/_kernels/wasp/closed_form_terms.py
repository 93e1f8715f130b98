"""The closed form's terms, and their covariances over the calibration rows.

A predictor's *terms* are the bands of its transforms at every depth: d1 … dJ, aJ, a1 … aJ−1.
Where bands are additive, the first J + 1 span the rest, and only those are held as series.
"""

from typing import NamedTuple

import numpy as np

from xwasp._kernels.common.calibration_rows import centre, mask_count
from xwasp._kernels.common.linalg import add_products
from xwasp._kernels.runtime.compile import inline_kernel, kernel
from xwasp._kernels.wasp.band_moments import EMPTY_BAND, filter_input
from xwasp._kernels.wasp.wavelets import Bank, copy_into, is_additive, split_bands
from xwasp._typing import Array


class Design(NamedTuple):
    """All that cells with the same predictors and calibration rows have in common."""

    series: Array  # (predictor · held term, row): centred on the calibration rows, 0 off them.
    term_mean: Array  # (predictor · held term,)
    mean: Array  # (predictor,)
    sd: Array  # (predictor,)
    with_predictor: Array  # (predictor, 2J): each term's covariance with its predictor.
    covariance: Array  # (predictor, 2J, predictor, 2J)
    precision: Array  # (predictor, 2J): 1 / variance, or 0 for an empty term.


@kernel
def count_terms(bank: Bank) -> int:
    """How many terms of each predictor are held as series, and carry a coefficient."""
    if is_additive(bank):
        return bank.levels + 1
    return 2 * bank.levels


@inline_kernel
def smooth_term(depth: int, levels: int) -> int:
    """Where the smooth of this depth stands among the terms."""
    return levels if depth == levels else levels + depth


@kernel
def fill_smooths(values: Array, levels: int) -> None:
    """Given (2J, any) values that are linear in additive bands, derive those of a1 … aJ−1."""
    for depth in range(levels - 1, 0, -1):
        deeper_smooth = smooth_term(depth + 1, levels)
        for i in range(values.shape[1]):
            # a_j = d_j+1 + a_j+1, and d_j+1 stands at j.
            values[levels + depth, i] = values[depth, i] + values[deeper_smooth, i]


@kernel
def fold_smooths(coefficient: Array, levels: int) -> None:
    """Move the coefficients (2J, any) of a1 … aJ−1 onto the additive bands they are sums of."""
    for depth in range(1, levels):
        deeper_smooth = smooth_term(depth + 1, levels)
        for i in range(coefficient.shape[1]):
            coefficient[depth, i] += coefficient[levels + depth, i]
            coefficient[deeper_smooth, i] += coefficient[levels + depth, i]


@kernel
def fill_design(
    x: Array, mask: Array, runs: Array, bank: Bank, design: Design, scratch: Array
) -> None:
    """Describe x (predictor, row) over the mask, which is 0 outside the stretches `runs`.

    `scratch` is (4, row).
    """
    predictors = x.shape[0]
    levels = bank.levels
    terms = count_terms(bank)
    centred_term = scratch[0]
    filled_x = scratch[2]
    centred_x = scratch[3:]  # (1, row)

    # Decompose each predictor. Sum its terms' products with it, and with all the terms so far.
    with_predictor = np.zeros((predictors, terms))
    products = np.zeros((predictors * terms, predictors * terms))
    for p in range(predictors):
        first = p * terms
        _, design.mean[p], design.sd[p] = centre(x[p], mask, centred_x[0])
        filter_input(x[p], design.mean[p], filled_x)
        series = design.series[first : first + terms]
        split_bands(filled_x, bank, series, scratch)
        for k in range(terms):
            _, design.term_mean[first + k], _ = centre(series[k], mask, centred_term)
            copy_into(series[k], centred_term)
        for start, stop in runs:
            add_products(centred_x, series, start, stop, with_predictor[p:])
            add_products(series, design.series[: first + terms], start, stop, products[first:])

    # From sums to covariances, on both sides of the diagonal.
    covariance = design.covariance
    scale = 1.0 / (mask_count(mask) - 1)
    for p in range(predictors):
        for k in range(terms):
            design.with_predictor[p, k] = with_predictor[p, k] * scale
            for q in range(p + 1):
                for j in range(terms):
                    value = products[p * terms + k, q * terms + j] * scale
                    covariance[p, k, q, j] = value
                    covariance[q, j, p, k] = value

    # The smooths that are not held: along the second axis of terms, and then along the first.
    if terms < 2 * levels:
        for with_one_term in covariance.reshape(-1, 2 * levels, 1):
            fill_smooths(with_one_term, levels)
        for p in range(predictors):
            fill_smooths(covariance[p].reshape(2 * levels, -1), levels)
            fill_smooths(design.with_predictor[p].reshape(2 * levels, 1), levels)

    for p in range(predictors):
        empty_below = (EMPTY_BAND * design.sd[p]) ** 2
        for k in range(2 * levels):
            variance = covariance[p, k, p, k]
            varies = empty_below > 0 and variance > empty_below
            design.precision[p, k] = 1.0 / variance if varies else 0.0

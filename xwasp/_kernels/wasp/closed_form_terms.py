"""The closed form's terms, and their covariances over the calibration rows.

A predictor's *terms* are the bands of its transforms at every depth: d1 … dJ, aJ, a1 … aJ−1.
Where bands are additive, the first J + 1 span the rest, and only those are held as series.
"""

from typing import NamedTuple

import numpy as np

from xwasp._kernels.common.calibration_rows import centre, mask_count
from xwasp._kernels.common.linalg import add_products, aligned_zeros, clear
from xwasp._kernels.runtime.compile import lean_kernel, loop_kernel, outer_kernel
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
    products: Array  # (predictor · held term, predictor · held term): scratch.
    scratch: Array  # (4, row)


def new_design(predictors: int, bank: Bank, n: int) -> Design:
    """Room for predictors of n rows."""
    held = predictors * count_terms(bank)
    terms = 2 * bank.levels
    return Design(
        series=aligned_zeros(held, n),
        term_mean=np.zeros(held),
        mean=np.zeros(predictors),
        sd=np.zeros(predictors),
        with_predictor=np.zeros((predictors, terms)),
        covariance=np.zeros((predictors, terms, predictors, terms)),
        precision=np.zeros((predictors, terms)),
        products=np.empty((held, held)),
        scratch=aligned_zeros(4, n),
    )


def count_terms(bank: Bank) -> int:
    """How many terms of each predictor are held as series, and carry a coefficient."""
    if is_additive(bank):
        return bank.levels + 1
    return 2 * bank.levels


@lean_kernel
def smooth_term(depth: int, levels: int) -> int:
    """Where the smooth of this depth stands among the terms."""
    return levels if depth == levels else levels + depth


@loop_kernel
def fill_smooths(values: Array, levels: int) -> None:
    """Given (2J, any) values that are linear in additive bands, derive those of a1 … aJ−1."""
    for depth in range(levels - 1, 0, -1):
        deeper_smooth = smooth_term(depth + 1, levels)
        for i in range(values.shape[1]):
            # a_j = d_j+1 + a_j+1, and d_j+1 stands at j.
            values[levels + depth, i] = values[depth, i] + values[deeper_smooth, i]


@lean_kernel
def _fill_smooths_of_one(values: Array, levels: int) -> None:
    """`fill_smooths` for values (2J,)."""
    for depth in range(levels - 1, 0, -1):
        values[levels + depth] = values[depth] + values[smooth_term(depth + 1, levels)]


@loop_kernel
def fold_smooths(coefficient: Array, levels: int) -> None:
    """Move the coefficients (2J, any) of a1 … aJ−1 onto the additive bands they are sums of."""
    for depth in range(1, levels):
        deeper_smooth = smooth_term(depth + 1, levels)
        for i in range(coefficient.shape[1]):
            coefficient[depth, i] += coefficient[levels + depth, i]
            coefficient[deeper_smooth, i] += coefficient[levels + depth, i]


@outer_kernel
def fill_design(x: Array, mask: Array, runs: Array, bank: Bank, design: Design) -> None:
    """Describe x (predictor, row) over the mask, which is 0 outside the stretches `runs`."""
    predictors = x.shape[0]
    levels = bank.levels
    terms = len(design.series) // predictors  # Those that are held.
    scratch = design.scratch
    centred_term = scratch[0]
    filled_x = scratch[2]
    centred_x = scratch[3:]  # (1, row)

    # Decompose each predictor. Sum its terms' products with it, and with all the terms so far.
    with_predictor = design.with_predictor
    products = design.products
    clear(with_predictor)
    clear(products)
    for p in range(predictors):
        first = p * terms
        _, design.mean[p], design.sd[p] = centre(x[p], mask, centred_x[0])
        filter_input(x[p], design.mean[p], filled_x)
        series = design.series[first : first + terms]
        split_bands(filled_x, bank, series, scratch)
        for k in range(terms):
            _, design.term_mean[first + k], _ = centre(series[k], mask, centred_term)
            copy_into(series[k], centred_term)
        for run in range(len(runs)):
            start = runs[run, 0]
            stop = runs[run, 1]
            add_products(centred_x, series, start, stop, with_predictor[p:])
            add_products(series, design.series[: first + terms], start, stop, products[first:])

    # From sums to covariances, on both sides of the diagonal.
    covariance = design.covariance
    scale = 1.0 / (mask_count(mask) - 1)
    for p in range(predictors):
        for k in range(terms):
            with_predictor[p, k] *= scale
            for q in range(p + 1):
                for j in range(terms):
                    value = products[p * terms + k, q * terms + j] * scale
                    covariance[p, k, q, j] = value
                    covariance[q, j, p, k] = value

    # The smooths that are not held: along the second axis of terms, and then along the first.
    if terms < 2 * levels:
        for p in range(predictors):
            _fill_smooths_of_one(with_predictor[p], levels)
            for k in range(terms):
                for q in range(predictors):
                    _fill_smooths_of_one(covariance[p, k, q], levels)
            for depth in range(levels - 1, 0, -1):
                deeper_smooth = smooth_term(depth + 1, levels)
                for q in range(predictors):
                    for j in range(2 * levels):
                        of_detail = covariance[p, depth, q, j]
                        of_smooth = covariance[p, deeper_smooth, q, j]
                        covariance[p, levels + depth, q, j] = of_detail + of_smooth

    for p in range(predictors):
        empty_below = (EMPTY_BAND * design.sd[p]) ** 2
        for k in range(2 * levels):
            variance = covariance[p, k, p, k]
            varies = empty_below > 0 and variance > empty_below
            design.precision[p, k] = 1.0 / variance if varies else 0.0

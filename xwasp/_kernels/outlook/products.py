"""Each calendar month's sums of products, from which the regressions are solved.

`products` (month, term + 1, term + 1) holds the centred sums of products of the terms and, last,
v, over the month's training rows. Only its upper triangle is of use.
"""

from typing import NamedTuple

import numpy as np

from xwasp._kernels.common.linalg import add_products
from xwasp._kernels.outlook.terms import MEMORY_LEVELS, PREDICTOR_LEVELS, fill_smooths
from xwasp._kernels.runtime.compile import kernel, loop_kernel, small_kernel, vector_kernel
from xwasp._typing import Array


class Sample(NamedTuple):
    """One cell's training rows, by calendar month. It is filled anew for each cell."""

    counts: Array  # (month,): how many rows there are; −1 before the first cell.
    rows: Array  # (month, i)
    terms: Array  # (month, term + 1, i): centred, with v last.
    means: Array  # (month, term + 1)
    products: Array


@small_kernel
def empty_sample(size: int, years: int) -> Sample:
    """Room for `size` terms."""
    return Sample(
        np.full(12, -1),
        np.zeros((12, years), np.int64),
        np.empty((12, size + 1, years)),
        np.empty((12, size + 1)),
        np.zeros((12, size + 1, size + 1)),
    )


@kernel
def _take_rows(v: Array, month: int, sample: Sample) -> bool:
    """Note the month's rows that have v, and its values. True if they are the last cell's rows."""
    are_same = True
    count = 0
    for row in range(month, v.size, 12):
        if not np.isnan(v[row]):
            are_same &= sample.rows[month, count] == row
            sample.rows[month, count] = row
            sample.terms[month, -1, count] = v[row]
            count += 1
    are_same &= sample.counts[month] == count
    sample.counts[month] = count
    return are_same


@vector_kernel
def _centre(terms: Array, count: int, means: Array) -> None:
    for term in range(len(terms)):
        total = 0.0
        for i in range(count):
            total += terms[term, i]
        mean = total / max(count, 1)
        for i in range(count):
            terms[term, i] -= mean
        means[term] = mean


@loop_kernel
def _fill_products(first: Array, second: Array, count: int, products: Array) -> None:
    """products[i, j] = Σ first[i, t] second[j, t] over the first `count` columns."""
    for i in range(len(first)):
        for j in range(len(second)):
            products[i, j] = 0.0
    add_products(first, second, 0, count, products)


@small_kernel
def fill_sample(
    memory: Array, predictors: Array, v: Array, is_shared: bool, sample: Sample
) -> None:
    """Fill the sample from one cell's running sums (series, row) and its v.

    Predictors that the cells share are most of the work, so their part is kept from the last cell
    wherever the rows are the same.
    """
    size = sample.means.shape[1] - 1
    split = MEMORY_LEVELS  # The predictors' terms begin here.
    for month in range(12):
        has_same_rows = _take_rows(v, month, sample)
        count = sample.counts[month]
        rows = sample.rows[month, :count]
        terms = sample.terms[month]
        means = sample.means[month]
        products = sample.products[month]
        predictor_terms = terms[split:size]
        if not (is_shared and has_same_rows):
            fill_smooths(predictors, PREDICTOR_LEVELS, rows, predictor_terms)
            _centre(predictor_terms, count, means[split:size])
            for i in range(split, size, PREDICTOR_LEVELS):
                stop = i + PREDICTOR_LEVELS
                _fill_products(terms[i:stop], terms[i:size], count, products[i:stop, i:size])
        fill_smooths(memory, MEMORY_LEVELS, rows, terms[:split])
        _centre(terms[:split], count, means[:split])
        _centre(terms[size:], count, means[size:])
        _fill_products(terms[:split], terms, count, products[:split, 0:])
        # The last column, as a row, which is the shape that `add_products` is quick at.
        _fill_products(terms[size:], terms[split:], count, products[size:, split:])
        for term in range(split, size):
            products[term, size] = products[size, term]

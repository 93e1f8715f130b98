"""The weights of cases, which all cells may share, and division by a total that may be zero."""

import numpy as np

from xwasp._kernels.runtime.compile import inline_kernel
from xwasp._typing import Array


@inline_kernel
def weights_of(weights: Array, cell: int) -> Array:
    """One cell's weights (case), from weights (cell or 1, case)."""
    return weights[min(cell, len(weights) - 1)]


@inline_kernel
def divided(top: float, bottom: float) -> float:
    """top / bottom, and NaN where the bottom is zero, as it is for a cell with no cases."""
    if bottom == 0:
        return np.nan
    return top / bottom

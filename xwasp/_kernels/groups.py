"""Means over groups of time steps, such as calendar months."""

import numpy as np

from xwasp._kernels.compile import Array, kernel


@kernel
def group_means(values: Array, groups: Array, count: int) -> tuple[Array, Array]:
    """Mean and size of each group in each row; steps in group −1 and NaNs are left out."""
    sums, sizes = np.zeros((len(values), count)), np.zeros((len(values), count), np.int64)
    for cell in range(len(values)):
        for t in range(groups.size):
            if groups[t] >= 0 and not np.isnan(values[cell, t]):
                sums[cell, groups[t]] += values[cell, t]
                sizes[cell, groups[t]] += 1
    return sums / sizes, sizes

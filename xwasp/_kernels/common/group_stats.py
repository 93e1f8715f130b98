"""Means and quantiles over groups of time steps, such as calendar months."""

import numpy as np

from xwasp._kernels.runtime.compile import kernel
from xwasp._typing import Array


@kernel
def group_means(values: Array, groups: Array, count: int) -> tuple[Array, Array]:
    """Mean and size of each group in each row; steps in group −1 and NaNs are left out."""
    sums = np.zeros((len(values), count))
    sizes = np.zeros((len(values), count), np.int64)
    for cell in range(len(values)):
        for t in range(groups.size):
            if groups[t] >= 0 and not np.isnan(values[cell, t]):
                sums[cell, groups[t]] += values[cell, t]
                sizes[cell, groups[t]] += 1
    return sums / sizes, sizes


def group_quantiles(values: Array, groups: Array, count: int, members: int) -> Array:
    """Each group's own values (row, group, member) at the probabilities (i + ½) / members."""
    out = np.full((len(values), count, members), np.nan)
    for group in np.unique(groups[groups >= 0]):
        ordered = np.sort(values[:, groups == group])
        sizes = np.isfinite(ordered).sum(axis=1, keepdims=True)
        ranks = sizes * (2 * np.arange(members) + 1) // (2 * members)
        out[:, group] = np.take_along_axis(ordered, ranks, axis=1)
    return out

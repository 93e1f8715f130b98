"""Statistics of a sample that is already sorted."""

import numpy as np

from xwasp._kernels.runtime.compile import kernel
from xwasp._typing import Array


@kernel
def sorted_quantile(values: Array, q: float) -> float:
    """The quantile of sorted values, interpolated linearly as NumPy and R do by default."""
    position = q * (values.size - 1)
    below = min(int(position), values.size - 1)
    above = min(below + 1, values.size - 1)
    return values[below] + (position - below) * (values[above] - values[below])


@kernel
def silverman_bandwidth(ordered: Array) -> float:
    """0.9 min(sd, IQR / 1.34) n^(−1/5) of sorted values; the sd alone if the IQR is 0."""
    n = ordered.size
    if n < 2 or ordered[0] == ordered[-1]:
        return 0.0
    sd = np.std(ordered) * np.sqrt(n / (n - 1))
    spread = (sorted_quantile(ordered, 0.75) - sorted_quantile(ordered, 0.25)) / 1.34
    scale = min(sd, spread) if spread > 0 else sd
    return 0.9 * scale * n**-0.2

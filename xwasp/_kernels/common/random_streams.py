"""Random numbers that are a function of a seed and a counter, with no state.

Start from a cell's seed (`Cells.seeds`), and take a `substream` for each label of a draw: its time
step, its lead. A draw then does not depend on which other cells, times or leads are present.
"""

import numpy as np

from xwasp._kernels.runtime.compile import inline_kernel


@inline_kernel
def substream(seed: np.uint64, key: int) -> np.uint64:
    """A new seed from a seed and any whole number, by the SplitMix64 mixing function."""
    z = np.uint64(seed) + np.uint64(np.int64(key + 1)) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inline_kernel
def uniform(seed: np.uint64, counter: int) -> float:
    """The stream's draw number `counter`, strictly between 0 and 1."""
    top_52_bits = np.int64(substream(seed, counter) >> np.uint64(12))
    return (float(top_52_bits) + 0.5) * 2.0**-52

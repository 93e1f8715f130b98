"""The members of an ensemble, of which some may be missing."""

import numpy as np

from xwasp._kernels.runtime.compile import kernel, vector_kernel
from xwasp._typing import Array


@vector_kernel
def ensemble_mean(members: Array) -> Array:
    """The mean of the members (cell, case, member) that are present; NaN if none is."""
    out = np.empty(members.shape[:2])
    for cell in range(members.shape[0]):
        for case in range(members.shape[1]):
            total = count = 0.0
            for i in range(members.shape[2]):
                value = members[cell, case, i]
                total += 0.0 if np.isnan(value) else value
                count += 0.0 if np.isnan(value) else 1.0
            out[cell, case] = np.divide(total, count)
    return out


@kernel
def finite_copy(values: Array) -> Array:
    """A copy of a flat array, with NaN for its infinities."""
    out = np.empty(values.size)
    for i in range(values.size):
        out[i] = values[i] if abs(values[i]) < np.inf else np.nan
    return out

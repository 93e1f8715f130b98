"""Find repeats among masks, so that work which depends on a mask alone is done once."""

import numpy as np

from xwasp._typing import Array


def distinct_masks(masks: Array) -> tuple[Array, Array]:
    """The different masks along the first axis, in order of appearance, and which each one is."""
    seen: dict[bytes, int] = {}
    which = np.array([seen.setdefault(mask.tobytes(), len(seen)) for mask in masks])
    _, first_of_each = np.unique(which, return_index=True)
    return masks[first_of_each], which

"""Arrays whose cell axis has length one when all the cells share them."""

import numpy as np

from xwasp._typing import Array, Block


def of_cell(values: Array, cell: int) -> Array:
    """One cell's part of an array whose cell axis has length one if all cells share it."""
    return values[cell if len(values) > 1 else 0]


def over_cells(values: Array, cells: int) -> Array:
    """An input that all cells share, as if each had its own."""
    return np.broadcast_to(values, (cells, *values.shape[1:]))


def per_cell(block: Block) -> Block:
    """Repeat parameters that lack the tile's cells, as when x has a dim that the fit has not."""
    cells = max(len(values) for values in block.values())
    repeated = dict(block)
    for name, values in block.items():
        if name not in ("x", "history") and len(values) != cells:
            repeated[name] = np.repeat(values, cells, axis=0)
    return repeated

"""The types of plain arrays, which every layer may import without loading numba."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]

# A tile's arrays by name. Each has the cells first: (cell, …), or (1, …) if all cells share it.
Block = dict[str, Array]

"""The training predictors that a fit keeps, to lead a causal filter into later input.

With them, a call that continues the record gives what a call on the whole record would.
"""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xwasp._engine.map_cells import Input, take_along
from xwasp._typing import Array

RECORD = "record_step"


def keep_record(
    data: xr.DataArray, dim: Hashable, positions: Array, long_name: str, steps: Any = None
) -> xr.DataArray:
    """`data` at these positions along `dim` (NaN at −1), as a variable of a fit along `RECORD`.

    `steps` labels the rows of a record that is not evenly spaced.
    """
    labels = positions.size if steps is None else steps
    record = take_along(data, str(dim), positions, {RECORD: labels})
    record.attrs = {"long_name": long_name}
    return record


def record_length(params: xr.Dataset) -> int:
    """How many rows of history a fit holds."""
    return params.sizes.get(RECORD, 0)


def read_record(
    record: xr.DataArray | Sequence[xr.DataArray], rows: Array, dims: Sequence[Hashable] = ()
) -> Input:
    """These rows of a kept record as an input (cell, row, *dims); rows outside it are NaN.

    Several records are stacked, after the cell axis.
    """
    first = record if isinstance(record, xr.DataArray) else record[0]
    inside = (rows >= 0) & (rows < first.sizes[RECORD])
    return Input(record, (RECORD, *dims), np.where(inside, rows, -1))

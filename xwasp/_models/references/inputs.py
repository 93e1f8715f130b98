"""The times to forecast, for reference models that take nothing else from their input."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xwasp._labels.axes import Data
from xwasp._labels.cells import Cells
from xwasp._labels.hindcast import is_hindcast, read_hindcast
from xwasp._labels.inputs import require_series
from xwasp._labels.timeline import Timeline, read_pair, read_timeline, require_overlap
from xwasp._models.base.folds import Cases
from xwasp._models.base.leads import Lead, lead_dims, lead_list, member_dims
from xwasp._models.base.protocol import Response


@dataclass(frozen=True, eq=False)
class Targets:
    """The cases of the model that a reference is compared with: y's steps, or x's starts."""

    time: Timeline  # y's.
    cells: Cells
    cases: Cases
    dims: dict[str, Any]
    response: Response
    is_hindcast: bool

    @classmethod
    def read(
        cls, x: Data, y: xr.DataArray, lead: Lead = 0, members: int | None = None
    ) -> "Targets":
        """`lead` applies to series; a hindcast has leads of its own."""
        require_series(y, "y")
        if is_hindcast(x):
            layout, time = read_hindcast(x), read_timeline(y, "y")
            cells, dims = Cells.of(y, [time.dim]), layout.coordinates | member_dims(members)
            response = Response.of(y, layout.start, [*dims, *cells.dims])
            return cls(time, cells, Cases.of_hindcast(layout, time), dims, response, True)
        x_time, time = read_pair(x, y)
        require_overlap(np.add.outer(x_time.steps, lead_list(lead)), x_time, time)
        cases = Cases.of_series(time, lead_list(lead))
        dims = {time.dim: cases.axis.coordinate(), **lead_dims(lead, time), **member_dims(members)}
        return cls(time, Cells.of(y, [time.dim]), cases, dims, Response.of(y, time.dim), False)

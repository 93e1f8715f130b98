"""The times to forecast, for reference models that take nothing else from their input."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xwasp._climate.observed_record import verifying_record
from xwasp._labels.axes import Data
from xwasp._labels.cells import Cells
from xwasp._labels.hindcast import Hindcast, is_hindcast, read_hindcast
from xwasp._labels.inputs import require_series
from xwasp._labels.timeline import Timeline, read_pair, require_overlap
from xwasp._models.base.folds import Cases
from xwasp._models.base.leads import Lead, lead_dims, lead_list, member_dims
from xwasp._models.base.protocol import Response


@dataclass(frozen=True, eq=False)
class Targets:
    """The cases of the model that a reference is compared with: y's steps, or x's starts."""

    y: xr.DataArray  # As a series.
    time: Timeline  # y's.
    cells: Cells
    cases: Cases
    dims: dict[str, Any]  # Of the forecast.
    response: Response
    layout: Hindcast | None  # x's, if it is a hindcast.

    @classmethod
    def read(
        cls, x: Data, y: xr.DataArray, lead: Lead = 0, members: int | None = None
    ) -> "Targets":
        """`lead` applies to series; a hindcast has leads of its own."""
        if is_hindcast(x):
            return cls._of_hindcast(x, y, members)
        require_series(y, "y")
        return cls._of_series(x, y, lead, members)

    @classmethod
    def _of_hindcast(cls, x: Data, y: xr.DataArray, members: int | None) -> "Targets":
        y, time = verifying_record(y, x)
        layout = read_hindcast(x)
        cells = Cells.of(y, [time.dim])
        dims = layout.coordinates | member_dims(members)
        return cls(
            y=y,
            time=time,
            cells=cells,
            cases=Cases.of_hindcast(layout, time),
            dims=dims,
            response=Response.of(y, layout.start, [*dims, *cells.dims]),
            layout=layout,
        )

    @classmethod
    def _of_series(cls, x: Data, y: xr.DataArray, lead: Lead, members: int | None) -> "Targets":
        x_time, time = read_pair(x, y)
        require_overlap(np.add.outer(x_time.steps, lead_list(lead)), x_time, time)
        cases = Cases.of_series(time, lead_list(lead))
        return cls(
            y=y,
            time=time,
            cells=Cells.of(y, [time.dim]),
            cases=cases,
            dims={time.dim: cases.axis.coordinate()} | lead_dims(lead, time) | member_dims(members),
            response=Response.of(y, time.dim),
            layout=None,
        )

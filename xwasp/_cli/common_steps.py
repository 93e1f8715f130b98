"""Put series from several sources onto one time axis."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from xwasp._engine.map_cells import take_along
from xwasp._labels.cells import Cells
from xwasp._labels.timeline import read_timeline


def on_common_steps(series: Mapping[str, xr.DataArray]) -> xr.Dataset:
    """The series over the span that they all cover, stamped as the first one is.

    `xr.merge` would take mid-month and first-of-month stamps for different times.
    """
    first, *others = (read_timeline(array, name) for name, array in series.items())
    times = [first, *(time.on(first.clock, first) for time in others)]
    steps = np.arange(max(time.first for time in times), min(time.last for time in times) + 1)
    if not steps.size:
        spans = "; ".join(f"{time.what}: {time}" for time in times)
        raise ValueError(f"The series have no common times ({spans}); leave one out.")
    dims = {first.dim: first.coordinate(steps)}
    merged = {}
    cells = Cells({}, xr.Dataset())
    for (name, array), time in zip(series.items(), times, strict=True):
        array = take_along(array, time.dim, time.locate(steps), dims)
        cells, merged[name] = cells.join(array, [first.dim], name, "the other series")
    return xr.Dataset(
        {name: array.variable for name, array in merged.items()}, cells.frame.coords
    ).assign_coords(dims)

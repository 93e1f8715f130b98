"""Anomalies from the mean of a base period."""

from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from xwasp._checks import check_choice
from xwasp._engine.map_cells import Input, Output, float_type, map_cells
from xwasp._kernels.common.group_stats import group_means
from xwasp._labels.attributes import describe, title_of, units_of
from xwasp._labels.axes import Data, with_time
from xwasp._labels.cells import Cells
from xwasp._labels.hindcast import Hindcast, read_hindcast
from xwasp._labels.padding import report_padded_base
from xwasp._labels.results import map_variables
from xwasp._labels.targets import with_mark_of
from xwasp._typing import Array, Block


def anomalies(
    x: Data,
    base: Any = None,
    *,
    by: Literal["month", "day"] | None = "month",
    dim: str | None = None,
) -> Data:
    """Subtract the mean of each calendar month in a base period.

    A hindcast has a mean for each lead and start month, over the base period's starts and all
    members, which removes its mean drift. **Values before the end of the base period depend on
    later ones**; for a forecast, end the base period before the times to be verified.

    Parameters
    ----------
    base : slice or pair, optional
        Such as ``(1961, 1990)`` or ``slice("1961", "1990")``, with both ends included. For a
        hindcast it selects start dates. By default the whole record.
    by : {"month", "day", None}
        One mean for each calendar month, for each calendar day, or for the whole year.
    dim : str, optional
        The time dim, if it cannot be found.

    Returns
    -------
    DataArray or Dataset
        Like x. Missing values are left out of the means.

    See Also
    --------
    spi : A standardised anomaly of rain.
    sst_indices : Box means of anomalies.

    Examples
    --------
    >>> import xwasp
    >>> departures = xwasp.datasets.example().rain.wasp.anomalies(base=(1961, 1990))
    >>> bool(abs(departures.sel(time=slice("1961", "1990")).mean("time")).max() < 1e-9)
    True
    """
    check_choice("by", by, ("month", "day", None))
    x = with_time(x, dim)
    layout = read_hindcast(x)
    groups = _groups(layout, by)
    inside = layout.starts.within(base)
    if absent := np.setdiff1d(groups, groups[inside]).size:
        raise ValueError(
            f"base={base!r} lacks {absent} of the calendar {by}s of x ({layout.starts}); choose a "
            "longer base period."
        )
    first, last = (str(stamp)[:10] for stamp in layout.starts.stamps[inside][[0, -1]])
    settings = {"base": [first, last], "by": by}
    look_ahead = f"values before {last}, the end of the base period, depend on later ones"
    subtract = partial(_subtract, groups=groups, base=np.where(inside, groups, -1))

    def of_variable(data: xr.DataArray) -> xr.DataArray:
        dims: dict[str, Any] = {layout.start: layout.starts.coordinate()}
        core = [layout.start, *(name for name in data.dims if name == layout.member)]
        dims |= {str(member): data.sizes[member] for member in core[1:]}
        report_padded_base(data, layout.starts, base, inside)
        attrs = describe(f"anomaly of {title_of(data)}", units_of(data), settings, look_ahead)
        attrs = with_mark_of(data, attrs)
        anomaly = map_cells(
            subtract,
            {"x": Input(data, tuple(core), layout.starts.positions)},
            {"anomaly": Output(dims, attrs, float_type(data))},
            Cells.of(data, core),
            label="anomalies",
            skip_empty="x",
        )["anomaly"]
        members = {n: c for n, c in data.coords.variables.items() if c.dims == (layout.member,)}
        return anomaly.assign_coords(members).transpose(*data.dims)

    return map_variables(of_variable, x, layout.start)


def _groups(layout: Hindcast, by: str | None) -> Array:
    """The part of the year that each time or start is in, numbered from 0."""
    clock = layout.starts.clock
    if by is None or not clock.has_dates or clock.unit == "year":
        return np.zeros(layout.starts.steps.size, np.int64)
    dates = layout.start_dates
    keys = dates.month * 32
    if by == "day" and clock.unit != "month":
        keys = keys + dates.day
    return np.unique(keys, return_inverse=True)[1]


def _subtract(block: Block, groups: Array, base: Array) -> Block:
    x = block["x"]  # (cell, row) or (cell, row, member)
    members = x[0].size // groups.size
    flat = x.reshape(len(x), -1)
    means, _ = group_means(flat, np.repeat(base, members), int(groups.max()) + 1)
    return {"anomaly": (flat - means[:, np.repeat(groups, members)]).reshape(x.shape)}

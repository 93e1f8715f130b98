"""Look up observations, or another forecast, at each case of a forecast."""

from typing import Any

import numpy as np
import xarray as xr

from xwasp._engine.map_cells import take_along
from xwasp._labels.axes import find_axes
from xwasp._labels.calendars import Dates
from xwasp._labels.hindcast import Hindcast, is_hindcast, read_hindcast
from xwasp._labels.selected_months import (
    MONTHLY,
    holds_selected_months,
    on_months,
    warn_if_perhaps_averaged,
)
from xwasp._labels.shared_leads import with_leads_like
from xwasp._labels.step_lengths import Lengths
from xwasp._labels.timeline import Timeline, read_timeline, require_overlap
from xwasp._typing import Array


def at_cases(data: xr.DataArray, layout: Hindcast, what: str, *, by_start: bool) -> xr.DataArray:
    """Observations or a reference at the forecast's own cases; `by_start` if those are starts."""
    if is_hindcast(data, what):
        if not by_start:
            raise ValueError(
                f"{what} runs over start dates but the forecast over time; lay both out alike."
            )
        data = _at_starts(data, layout, what)
        if layout.on_valid_time:
            return data
        return at_leads(data, layout, what)

    axes = find_axes(data, what)
    if "time" not in axes and what == "reference":
        return data  # A number or a map.
    if "lead" in axes and not layout.on_valid_time:
        raise ValueError(
            f"{what} has leads on a valid-time axis, but the forecast is a hindcast; select one "
            f"lead of {what}, or make it from the hindcast itself."
        )
    time, valid_steps = observed_steps(data, layout, what)
    require_overlap(valid_steps, layout.starts, time)
    rows = by_case(time.locate(valid_steps), layout).values
    return _take(data, time.dim, rows, labels=layout.coordinates)


def in_time_order(forecast: xr.DataArray, layout: Hindcast) -> xr.DataArray:
    """The forecast with its times or starts in rising order."""
    labels = {layout.start: layout.starts.coordinate()}
    return _take(forecast, layout.start, layout.starts.positions, labels=labels)


def by_case(values: Array, layout: Hindcast) -> xr.Variable:
    """Label values (start, lead); a layout with no lead dim has a single column."""
    if layout.lead is None:
        values = values[:, 0]
    return xr.Variable(layout.case_dims, values)


def observed_steps(series: xr.DataArray, layout: Hindcast, what: str) -> tuple[Timeline, Array]:
    """A series' time axis, and the step of it that each (start, lead) is valid for."""
    time = read_timeline(series, what)
    is_monthly = layout.on_valid_time and layout.starts.clock == MONTHLY
    if is_monthly and holds_selected_months(series, time):
        warn_if_perhaps_averaged(series, time)
        time = on_months(time)
    if layout.on_valid_time and time.steps.size < min(3, layout.starts.steps.size):
        time = time.on(layout.starts.clock, "the forecast")  # Too short to show its own spacing.
    layout.checks.query_hours(time)
    return time, layout.valid_steps(time.clock, what)


def case_lengths(y: xr.DataArray, layout: Hindcast) -> Lengths:
    """The days that each case's observation covers."""
    if is_hindcast(y, "y"):
        return Lengths.unknown() if layout.on_valid_time else Lengths.of_layout(layout)
    time, valid_steps = observed_steps(y, layout, "y")
    return Lengths.of_steps(time.clock, by_case(valid_steps, layout), time)


def case_keys(layout: Hindcast) -> Array:
    """A whole number for each (start, lead), whichever others are present, to key its draws."""
    if layout.starts.clock.has_dates:
        start_keys = _moments(layout.start_dates)
    else:
        start_keys = _start_labels(layout.starts)
    lead_keys = np.rint(layout.leads * 24).astype(np.int64)
    return np.add.outer(start_keys * 1_000_003, lead_keys)


def _take(data: xr.DataArray, dim: str, rows: Array, labels: dict[str, Any]) -> xr.DataArray:
    """`take_along`, without the copy where the rows are one stretch."""
    if rows.ndim > 1 or rows[0] < 0 or (np.diff(rows) != 1).any():
        return take_along(data, dim, rows, labels)
    (new_dim,) = labels
    data = data.isel({dim: slice(rows[0], rows[-1] + 1)})
    stale = [name for name, coord in data.coords.items() if dim in coord.dims or name == new_dim]
    return data.drop_vars(stale).rename({dim: new_dim}).assign_coords(labels)


def _moments(dates: Dates) -> Array:
    """A whole number for each date and time of day."""
    return (dates.months * 31 + dates.day) * 86400 + dates.second


def _start_labels(starts: Timeline, unit: str = "day") -> Array:
    """A whole number for the year or month of each start, or else for its very moment."""
    if not starts.clock.has_dates:
        return np.rint(starts.stamps * 1e4).astype(np.int64)
    if unit == "year":
        return starts.dates.year
    if unit == "month":
        return starts.dates.months
    return _moments(starts.dates)


def _matching_unit(starts: Timeline, layout: Hindcast) -> str:
    """With leads in days the very date of a start matters; with longer ones, its month or year."""
    both = (starts, layout.starts)
    unit = layout.starts.clock.unit
    if all(time.stamps.dtype.kind not in "iuf" for time in both):
        unit = layout.lead_unit
    if any(np.unique(_start_labels(time, unit)).size < time.steps.size for time in both):
        return "day"  # Two starts share a month or a year.
    return unit


def _at_starts(data: xr.DataArray, layout: Hindcast, what: str) -> xr.DataArray:
    """Data that run over start dates, at the forecast's starts."""
    starts = read_timeline(data, what, find_axes(data, what)["start"])
    unit = _matching_unit(starts, layout)
    row_of = dict(zip(_start_labels(starts, unit), starts.positions, strict=True))
    rows = np.array([row_of.get(label, -1) for label in _start_labels(layout.starts, unit)])
    if (rows < 0).all():
        raise ValueError(
            f"The forecast ({layout.starts}) and {what} ({starts}) have no common starts; select "
            "overlapping periods."
        )
    return _take(data, starts.dim, rows, labels={layout.start: layout.starts.coordinate()})


def at_leads(data: xr.DataArray, layout: Hindcast, what: str) -> xr.DataArray:
    """A hindcast at the forecast's leads, however either writes them."""
    data = with_leads_like(data, layout, what)
    hindcast = read_hindcast(data, what)
    positions = layout.find_leads(hindcast.leads, hindcast.lead_unit)
    lacking = layout.leads[positions < 0]
    if lacking.size:
        raise ValueError(
            f"{what} lacks the forecast's lead of {lacking[0]:g} {layout.lead_unit}s; select the "
            "same leads from both."
        )
    if hindcast.lead is None:
        return data
    if layout.lead is None:
        return data.isel({hindcast.lead: positions[0]}, drop=True)
    return _take(data, hindcast.lead, positions, labels={layout.lead: layout.lead_coordinate})

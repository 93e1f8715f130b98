"""Lay out GRIB's monthly forecasts by start and month, however cfgrib opened them.

A month's `step` is the time from the start to the month's end. Leap years and lagged starts give
one month several steps, and cfgrib keeps them all, each missing for the starts that do not use it.
"""

from collections.abc import Hashable
from functools import partial

import dask.array
import numpy as np
import pandas as pd
import xarray as xr

from xwasp._labels.accumulation import step_type, variables_along
from xwasp._labels.calendars import (
    Dates,
    calendar_of,
    dates_of_days,
    day_numbers,
    holds_dates,
    month_starts,
    split_dates,
)
from xwasp._labels.cf_decoding import Labelled, bounds_name
from xwasp._labels.covered_times import OVER_THE_PAST_STEP, Data, is_monthly_statistic
from xwasp._labels.marks import LEADS_FROM, MOVED, STAMPS, WHOLE_MONTH, Attrs, marked
from xwasp._typing import Array

FORECAST_MONTH = "forecastMonth"
_CFGRIB_STEP = "time since forecast_reference_time"
_SHORTEST_MONTH = 28  # Days.
_NONE = -1  # For a value that is of no whole month after its start.
_LEAD = {"standard_name": "forecast_period", "units": "months"}


def is_lagged(starts: Dates) -> Array:
    """Which starts come after their month has begun, so that the next is the first whole one."""
    return (starts.day > 1) | (starts.second > 0)


def counted_from(starts: Dates, attrs: Attrs) -> Dates:
    """The starts, with those that are lagged and so marked put into their first whole month."""
    if attrs.get(LEADS_FROM) != WHOLE_MONTH:
        return starts
    months = month_starts(starts.months + is_lagged(starts))
    return starts._replace(year=months.year, month=months.month)


def from_whole_months(data: Labelled, start: Hashable) -> Labelled:
    """Mark lagged starts, whose leads count from the month after their own."""
    stamps = _stamps_of(data, start)
    if stamps is None or not is_lagged(split_dates(stamps)).any():
        return data
    return marked(data, start, {LEADS_FROM: WHOLE_MONTH})


def _stamps_of(data: Data, name: Hashable) -> Array | None:
    """A coordinate's dates, if it holds nothing else."""
    variable = data.coords.variables.get(name)
    if variable is None or not variable.size:
        return None
    stamps = np.atleast_1d(variable.values)
    if pd.isna(stamps).any() or not holds_dates(xr.Variable("stamp", stamps)):
        return None
    return stamps


def months_ended(data: Data, start: Hashable, days: Array) -> Array:
    """Which month, from the first whole one, each (start, step) ends; negative if it ends none."""
    stamps = _stamps_of(data, start)
    if stamps is None:
        return np.full((1, days.size), _NONE)
    starts = split_dates(stamps)
    calendar = calendar_of(stamps)
    seconds = day_numbers(starts, calendar) * 86400 + starts.second
    ends = seconds[:, None] + np.rint(days * 86400).astype(np.int64)
    dates = dates_of_days(ends // 86400, calendar)
    months = dates.months - 1 - (starts.months + is_lagged(starts))[:, None]
    return np.where((dates.day == 1) & (ends % 86400 == 0), months, _NONE)


def steps_end_months(data: Data, start: Hashable, lead: Hashable, days: Array) -> bool:
    """Whether GRIB's attributes, or else the pattern of cfgrib's steps, show monthly values."""
    if days.min() < _SHORTEST_MONTH:
        return False
    ends_a_month = months_ended(data, start, days) >= 0  # (start, step)
    arrays = variables_along(data, lead)
    if arrays and all(map(is_monthly_statistic, arrays)):
        return bool(ends_a_month.any())
    if days.size < 2 or not (ends_a_month.sum(axis=1) >= 2).all():
        return False
    gaps = np.diff(np.sort(days))
    if gaps.min() < _SHORTEST_MONTH:
        # Only a union of months' ends is this uneven. Days and weeks come at even steps.
        return bool(gaps.max() > 2 * gaps.min() and ends_a_month.any(axis=0).all())
    # The months' beginnings, without the first, would look the same.
    is_cfgribs = data.coords.variables[lead].attrs.get("long_name") == _CFGRIB_STEP
    are_summed = any(step_type(array) in OVER_THE_PAST_STEP for array in arrays)
    return (is_cfgribs or are_summed) and bool(ends_a_month.all())


def with_months_for_steps(
    data: Labelled, start: Hashable, lead: Hashable, days: Array, what: str
) -> Labelled:
    """Steps that end months, as leads in months from 0."""
    months = months_ended(data, start, days)
    reopen = f'open the file with time_dims=("{FORECAST_MONTH}", {start!r})'
    if start == "indexing_time" and (months < 0).all(axis=0).any():
        raise ValueError(
            f"{what}'s steps count from each member's own start, which {start!r} does not give; "
            f"{reopen}."
        )
    problem = (
        f"{what} is read as monthly values, but has some at steps that end no whole month; "
        f'{reopen} or, if the steps do not end months, use .wasp.set_axes(stamps="start").'
    )
    attrs = _LEAD | {"long_name": "months after the first whole month", STAMPS: MOVED}
    leads = xr.Variable(lead, _leads_of_steps(months), attrs)
    return _by_month(data, start=start, old=lead, months=months, lead=leads, problem=problem)


def with_months_for_times(data: Labelled, start: Hashable, time: Hashable, what: str) -> Labelled:
    """Starts by the months that they verify in, as starts by `forecastMonth`."""
    starts = _stamps_of(data, start)
    times = _stamps_of(data, time)
    if starts is None or times is None or FORECAST_MONTH in data.coords:
        return data
    dates = split_dates(starts)
    months = split_dates(times).months - (dates.months + is_lagged(dates))[:, None]
    if (months < 0).all():
        return data
    problem = (
        f"{what}'s {time!r} ends before the forecasts of its last starts do, so the number of "
        f"leads is unclear; keep all of {time!r} and select starts alone, or use .compute()."
    )
    attrs = {"long_name": "months since forecast_reference_time", "units": "1"}
    leads = xr.Variable(FORECAST_MONTH, _leads_of_times(data, start, time, months) + 1, attrs)
    return _by_month(data, start=start, old=time, months=months + 1, lead=leads, problem=problem)


def _shared_leads(months: Array) -> Array:
    """The months that every start has. One may have more, at another start's step or time."""
    leads, counts = np.unique(months[months >= 0], return_counts=True)
    return leads[counts == (months >= 0).any(axis=1).sum()]


def _leads_of_steps(months: Array) -> Array:
    """The shared months, and any more that a step is there for."""
    leads = _shared_leads(months)
    is_unexplained = ~np.isin(months, leads).any(axis=0) & (months >= 0).any(axis=0)
    nearest = np.where(months >= 0, months, months.max() + 1).min(axis=0)
    return np.union1d(leads, nearest[is_unexplained])


def _leads_of_times(data: Data, start: Hashable, time: Hashable, months: Array) -> Array:
    """The months that hold values or, if those are lazy, that every start has."""
    arrays = [array for array in variables_along(data, time) if start in array.dims]
    if all(array.chunks is None for array in arrays):
        has_values = np.zeros(months.shape, bool)
        for array in arrays:
            present = array.variable.notnull().transpose(start, time, ...).values
            has_values |= present.reshape(*months.shape, -1).any(axis=2)
        if (has_values & (months >= 0)).any():
            return np.unique(months[has_values & (months >= 0)])
    leads = _shared_leads(months)
    # After a gap, the months of another year belong to later starts.
    is_later_year = (np.diff(leads, prepend=leads[:1]) > 1) & (leads >= 12)
    return leads[np.cumsum(is_later_year) == 0]


def _by_month(
    data: Labelled,
    *,
    start: Hashable,
    old: Hashable,
    months: Array,
    lead: xr.Variable,
    problem: str,
) -> Labelled:
    """Replace the dim `old` by `lead`, where `months` (start, old) is each value's lead."""
    leads = lead.values
    is_lead = months[:, None, :] == leads[:, None]  # (start, lead, old)
    positions = np.where(is_lead.any(axis=2), is_lead.argmax(axis=2), _NONE)
    (new,) = lead.dims

    # `.sel` leaves a single start or step as a scalar.
    scalars = [name for name in (start, old) if name not in data.dims]
    stale = [name for name, label in data.coords.items() if old in label.dims and name != old]
    stale += ["valid_time"] * (old != "valid_time") + [bounds_name(data.coords.variables[old])]
    data = data.drop_vars(stale, errors="ignore")

    def gather(array: xr.DataArray) -> xr.DataArray:
        dims = [new if dim == old else dim for dim in array.dims]
        variable: xr.Variable = array.variable.set_dims(
            dict.fromkeys(scalars, 1) | dict(array.sizes)
        )
        variable = variable.transpose(..., start, old)
        values = _take_months(variable.data, positions, problem)
        variable = xr.Variable((*variable.dims[:-1], new), values, array.attrs)
        kept = {name: label for name, label in array.coords.variables.items() if name != old}
        variable = variable.squeeze([start] if start in scalars else [])
        result = xr.DataArray(variable.transpose(*dims, ...), kept, name=array.name)
        result = result.assign_coords({new: lead})
        return result.squeeze(new) if old in scalars and leads.size == 1 else result

    if isinstance(data, xr.DataArray):
        return from_whole_months(gather(data), start)
    needed = {start, old} - set(scalars)
    arrays = [array for array in variables_along(data, old) if needed <= set(array.dims)]
    gathered: dict[Hashable, xr.DataArray] = {array.name: gather(array) for array in arrays}
    rest = data.drop_vars([*gathered, old]).drop_dims([old], errors="ignore")
    return from_whole_months(rest.assign(gathered), start)


def _take_months(values: Array, positions: Array, problem: str) -> Array:
    """Values (..., start, old) at `positions` (start, lead), lazily if they are lazy."""
    dtype = values.dtype if values.dtype.kind == "f" else np.dtype(np.float64)
    take = partial(_take_in_block, problem=problem, dtype=dtype)
    if not isinstance(values, dask.array.Array):
        return take(values, positions)
    merged = values.rechunk({values.ndim - 1: -1})
    return dask.array.map_blocks(
        take,
        merged,
        dask.array.from_array(positions, chunks=(merged.chunks[-2], -1)),
        chunks=(*merged.chunks[:-1], positions.shape[1]),
        meta=np.empty((0,) * merged.ndim, dtype),
    )


def _take_in_block(values: Array, positions: Array, problem: str, dtype: np.dtype) -> Array:
    starts = np.arange(len(positions))[:, None]
    taken = np.where(positions >= 0, values[..., starts, positions], np.nan).astype(dtype)
    if np.isfinite(taken).sum() < np.isfinite(values).sum():
        raise ValueError(problem)
    return taken

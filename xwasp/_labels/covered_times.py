"""Work out which interval each value of a series covers, and label it accordingly.

Everywhere else a stamp is taken to lie in its value's step. Stamps that end a day or a longer step
are therefore moved into it. Sub-daily ones are only marked, since hourly records are by custom all
stamped at their ends, and are matched stamp by stamp.

The evidence, from the strongest: the user's word, CF bounds, then GRIB's attributes.
"""

import re
from collections.abc import Hashable
from datetime import timedelta

import numpy as np
import pandas as pd
import xarray as xr

from xwasp._labels.accumulation import (
    is_described_as_running,
    keeps_rising,
    sample_of,
    step_type,
    variables_along,
)
from xwasp._labels.calendars import calendar_of, holds_dates, join_dates, month_starts, split_dates
from xwasp._labels.cf_decoding import Labelled, bounds_name, bounds_of, with_dates
from xwasp._labels.clock import Clock, infer_clock, read_dates
from xwasp._labels.marks import (
    ACCUMULATED,
    AT_START,
    MOVED,
    STAMPS,
    end_of,
    is_settled,
    marked,
    relabelled,
)
from xwasp._typing import Array
from xwasp._warnings import warn

Data = xr.DataArray | xr.Dataset

# GRIB's step types whose stamp is the end of the period that they sum up.
OVER_THE_PAST_STEP = ("accum", "avg", "max", "min")
# GRIB's data types of the monthly statistics of seasonal forecasts.
_MONTHLY_STATISTICS = ("fcmean", "fcmax", "fcmin", "fcstdev", "hcmean")
_HOUR = 3600  # Seconds.


def with_covered_times(data: Labelled, dim: Hashable, what: str = "x") -> Labelled:
    """The same data, with the stamps of `dim` as dates that name the steps that they cover."""
    data = with_dates(data, dim, what)
    if dim not in data.indexes:
        return data
    variable = data.coords.variables[dim]
    if not holds_dates(variable) or is_settled(variable.attrs):
        return data
    bounds = bounds_of(data, variable)
    if bounds is not None:
        return _by_bounds(data, dim, bounds)
    if variable.attrs.get(ACCUMULATED) == "yes":
        return data  # Each stamp is the moment up to which the total runs.
    return _by_grib(data, dim)


def moved_from_ends(data: Labelled, dim: Hashable, what: str = "x") -> Labelled:
    """Move stamps that are known to end their steps into those steps, unless that has been done."""
    data = with_dates(data, dim, what)
    variable = data.coords.variables[dim]
    if variable.attrs.get(STAMPS) == MOVED:
        return data
    if not holds_dates(variable):
        raise ValueError(
            f"stamps='end' needs dates, but {dim!r} holds {variable.dtype}; assign dates, or "
            f"subtract one step with .assign_coords({dim}=...)."
        )
    stamps = variable.values.copy()
    known = ~pd.isna(stamps)
    stamps[known] = stamps_inside(stamps[known], _clock_of(variable))
    return relabelled(data, dim, stamps, variable.attrs)


def stamps_inside(ends: Array, clock: Clock) -> Array:
    """A stamp for each step that ends at one of these: mid-day, mid-month, or else its start."""
    if clock.unit in ("second", "day"):
        seconds = round(clock.days * 86400)
        if (clock.unit, clock.size) == ("day", 1):
            seconds //= 2
        if ends.dtype.kind == "M":
            return ends - np.timedelta64(seconds, "s")
        return ends - timedelta(seconds=seconds)
    # A stamp on the 1st ends the month before; any other ends its own.
    dates = split_dates(ends)
    month_after = dates.months + (dates.day > 1)
    length = int(clock.size) * (12 if clock.unit == "year" else 1)
    beginnings = month_starts(month_after - length)
    if length == 1:
        beginnings = beginnings._replace(day=beginnings.day + 14)
    return join_dates(beginnings, like=ends)


def _known_stamps(variable: xr.Variable) -> Array:
    return np.unique(variable.values[~pd.isna(variable.values)])


def _clock_of(variable: xr.Variable) -> Clock:
    stamps = _known_stamps(variable)
    dates, unit, calendar = read_dates(stamps)
    return infer_clock(stamps, dates, unit, calendar)


def _by_bounds(data: Labelled, dim: Hashable, bounds: Array) -> Labelled:
    variable = data.coords.variables[dim]
    attrs = dict(variable.attrs)
    known = ~pd.isna(variable.values)
    if _end_their_intervals(variable.values[known], bounds[known]):
        lower = bounds[known, 0]
        if np.unique(lower).size < lower.size:  # Several totals run from one beginning.
            return marked(data, dim, {ACCUMULATED: attrs.get(ACCUMULATED, "yes")})
        clock = _clock_of(variable)
        if clock.unit == "second":
            return marked(data, dim, {STAMPS: end_of(clock.size)})
        if not split_dates(variable.values[known]).second.any():
            stamps = bounds[:, 0] + (bounds[:, 1] - bounds[:, 0]) / 2
            if _are_water_years(bounds[known]):
                stamps = bounds[:, 0]  # A year has the label of the year in which it begins.
                attrs[STAMPS] = MOVED
            return data.assign_coords({dim: xr.Variable(dim, stamps, attrs)})
    # The bounds have settled it; a variable taken out of this Dataset must not ask again.
    if may_close_intervals(variable):
        attrs.pop("bounds", None)
        data = data.assign_coords({dim: xr.Variable(dim, variable.values, attrs)})
    arrays = variables_along(data, dim)
    is_gribs = any(step_type(array) in OVER_THE_PAST_STEP for array in arrays)
    is_doubted = any(_may_be_past_month(a, dim) or _may_be_models_past_day(a, dim) for a in arrays)
    if is_gribs or is_doubted:
        data = marked(data, dim, {STAMPS: AT_START})
    return data


def _end_their_intervals(stamps: Array, bounds: Array) -> bool:
    lower, upper = bounds.T
    if not stamps.size or type(stamps[0]) is not type(upper[0]) or (stamps != upper).any():
        return False
    return bool((lower != upper).any())


def _are_water_years(bounds: Array) -> bool:
    """Whether the intervals are of twelve months, from another than January."""
    dates = split_dates(bounds)
    return bool((np.diff(dates.months, axis=1) == 12).all() and (dates.month != 1).all())


def may_close_intervals(variable: xr.Variable) -> bool:
    """Whether months that name bounds look stamped as CESM's are: January's on 1 February."""
    if bounds_name(variable) is None or not _are_firsts_of_months(variable):
        return False
    # Resampling keeps the attribute but not the encoding, and stamps the start.
    from_a_model = _is_noleap(variable) and "units" in variable.encoding
    return from_a_model or _run_from_february_to_january(variable)


def _are_firsts_of_months(variable: xr.Variable) -> bool:
    """Whether monthly stamps fall on the midnights between months, and nothing says what of."""
    if not holds_dates(variable) or is_settled(variable.attrs):
        return False
    stamps = _known_stamps(variable)
    if stamps.size < 2:
        return False
    dates = split_dates(stamps)
    at_midnight_of_1st = (dates.day == 1).all() and not dates.second.any()
    return bool(at_midnight_of_1st and (np.diff(dates.months) == 1).any())


def _is_noleap(variable: xr.Variable) -> bool:
    return calendar_of(_known_stamps(variable)) == "noleap"


def _run_from_february_to_january(variable: xr.Variable) -> bool:
    return split_dates(_known_stamps(variable)[[0, -1]]).month.tolist() == [2, 1]


def is_monthly_statistic(data: xr.DataArray) -> bool:
    """Whether GRIB calls this a seasonal forecast's monthly mean, or the like."""
    return data.attrs.get("GRIB_dataType") in _MONTHLY_STATISTICS


def _by_grib(data: Labelled, dim: Hashable) -> Labelled:
    variable = data.coords.variables[dim]
    arrays = variables_along(data, dim)
    are_months = bool(arrays) and all(_may_end_gribs_months(array, dim) for array in arrays)
    # Starts by valid times are not a series, and have no other reading.
    if are_months and ("time" in data.dims or _are_gribs_valid_times(data)):
        inside = stamps_inside(variable.values, Clock("month"))
        return relabelled(data, dim, inside, variable.attrs)
    summed = [array for array in arrays if step_type(array) in OVER_THE_PAST_STEP]
    if not summed or not _known_stamps(variable).size:
        return data
    clock = _clock_of(variable)
    # Resampling keeps GRIB's attributes but stamps the start. It drops the file's encoding.
    if clock.unit == "second" and (clock.size == _HOUR or "units" in variable.encoding):
        return marked(data, dim, {STAMPS: end_of(clock.size)})
    if _are_midnights(variable) and all(_covers_past_day(array, dim) for array in arrays):
        if all(_ends_blank(array, dim) for array in arrays):
            warn(
                f"The totals at 00 UTC are taken for those of the day before, but the last is "
                f"missing, as after .shift({dim}=-1). If you have moved them yourself, use "
                '.wasp.set_axes(stamps="start"); if not, .wasp.set_axes(stamps="end").'
            )
        return moved_from_ends(data, dim)
    return data


def _may_end_gribs_months(data: xr.DataArray, dim: Hashable) -> bool:
    """Whether monthly statistics run over cfgrib's `valid_time`, at midnight on each 1st."""
    if dim != "valid_time" or not is_monthly_statistic(data):
        return False
    variable = data.coords.variables[dim]
    stamps = _known_stamps(variable)
    dates = split_dates(stamps)
    return bool(stamps.size == variable.size and (dates.day == 1).all() and not dates.second.any())


def _are_gribs_valid_times(data: Data) -> bool:
    """Whether `valid_time` is as the file had it, and has not been moved by hand."""
    labels = data.coords.variables
    ends = labels["valid_time"]
    kinds = [labels[name].dtype.kind for name in ("time", "step", "valid_time") if name in labels]
    if kinds != ["M", "m", "M"]:
        return "units" in ends.encoding  # Arithmetic on the stamps drops it.
    sums = labels["time"].to_base_variable() + labels["step"].to_base_variable()
    # These are labels, like bounds, so lazy ones are read here.
    return bool((sums.compute(scheduler="synchronous") == ends.to_base_variable()).all())


def _ends_blank(data: xr.DataArray, dim: Hashable) -> bool:
    """Whether values in memory are missing at the last stamp, but not at the one before."""
    if data.chunks is not None or data.sizes[dim] < 2:
        return False
    is_blank = data.variable.isel({dim: [-2, -1]}).isnull()
    return bool(is_blank.isel({dim: 1}).all() and not is_blank.isel({dim: 0}).all())


def _are_midnights(variable: xr.Variable) -> bool:
    """Whether the stamps are daily, at 00:00."""
    clock = _clock_of(variable)
    is_daily = (clock.unit, clock.size) == ("day", 1)
    return is_daily and not split_dates(_known_stamps(variable)).second.any()


def _grid_spacing(data: xr.DataArray) -> float | None:
    return data.attrs.get("GRIB_iDirectionIncrementInDegrees")


def _is_on_era5_land_grid(data: xr.DataArray) -> bool:
    return bool(np.isclose(_grid_spacing(data) or 0, 0.1))


def _has_copernicus_stamps(variable: xr.Variable) -> bool:
    """Whether the stamps are still those of a download, and not of its daily statistics."""
    units = str(variable.encoding.get("units", ""))
    return units.startswith("seconds since 1970") and "time_shift" not in variable.attrs


def _covers_past_day(data: xr.DataArray, dim: Hashable) -> bool:
    """Whether values at midnight are certainly of the 24 hours before."""
    if step_type(data) not in OVER_THE_PAST_STEP:
        return False
    step = data.coords.variables.get("step")
    if dim == "valid_time" and step is not None and step.dtype.kind == "m" and not step.chunks:
        is_a_day = (step.values == np.timedelta64(1, "D")).all()
        return bool(is_a_day) and _are_gribs_valid_times(data)
    is_download = _has_copernicus_stamps(data.coords.variables[dim])
    return step_type(data) == "accum" and is_download and _is_on_era5_land_grid(data)


def doubts_about_times(data: Data, dim: str, what: str, name: str) -> list[str]:
    """Warnings for a series that may not hold what its stamps say. `name` is `what` as code."""
    variable = data.coords.variables.get(dim)
    if variable is None or not holds_dates(variable):
        return []
    arrays = variables_along(data, dim)
    word = variable.attrs.get(ACCUMULATED)
    if word == "yes" or (word is None and any(_may_run_on(array, dim) for array in arrays)):
        return [
            f"{what} seems to be accumulated over several steps, as ERA5-Land's hours are since "
            f"midnight, but each value is taken for one step's. Use `{name}.wasp.deaccumulate()` "
            f"or, if they are those of single steps, `{name}.wasp.set_axes(accumulated=False)`."
        ]
    if is_settled(variable.attrs):
        return []
    if any(_may_be_past_day(array, dim) for array in arrays):
        custom = "day at its end, as ERA5-Land's totals at 00 UTC are of the day before"
    elif any(_may_be_past_month(array, dim) for array in arrays):
        custom = "month at its end, as CESM does (January on 1 February)"
    elif any(_may_be_models_past_day(array, dim) for array in arrays):
        custom = "day at its end, as CESM does (1 January at 00:00 on the 2nd)"
    elif any(_may_end_gribs_months(array, dim) for array in arrays):
        custom = "month at its end, as GRIB's valid_time does (January on 1 February)"
    else:
        return []
    return [
        f"{what} may stamp each {custom}, but the stamps are taken for beginnings. Say which they "
        f'are, with `{name}.wasp.set_axes(stamps="end")` or `{name}.wasp.set_axes(stamps="start")`.'
    ]


def _may_run_on(data: xr.DataArray, dim: str) -> bool:
    """Whether totals run on from one stamp to the next, for a day at least."""
    if step_type(data) != "accum" and not is_described_as_running(data):
        return False
    variable = data.coords.variables[dim]
    known = np.flatnonzero(~pd.isna(variable.values))
    if known.size < 12:  # So few amounts may rise by chance.
        return False
    order = known[np.argsort(variable.values[known])]
    is_sub_daily = _clock_of(variable).unit == "second"
    pairs = np.ones(order.size - 1, bool)
    if is_sub_daily:
        pairs = split_dates(variable.values[order[:-1]]).second > 0
    answer = keeps_rising(sample_of(data, dim, order), pairs)
    if answer == "perhaps":
        return is_sub_daily and _is_on_era5_land_grid(data)
    return answer == "yes"


def _may_be_past_day(data: xr.DataArray, dim: str) -> bool:
    variable = data.coords.variables[dim]
    if step_type(data) != "accum" or "time_shift" in variable.attrs:
        return False
    if "valid_time" in data.coords and dim != "valid_time":
        return False  # The stamps are the starts, and the ends are beside them.
    # On another grid, days at 00 UTC have been summed from hours by the user.
    could_be_land = _grid_spacing(data) is None or _is_on_era5_land_grid(data)
    return (could_be_land or _has_copernicus_stamps(variable)) and _are_midnights(variable)


def sums_up(data: xr.DataArray, dim: Hashable) -> bool:
    """Whether `cell_methods` says that each value is of a period along this dim."""
    pattern = rf"\b{re.escape(str(dim))}: (mean|sum|maximum|minimum)"
    return re.search(pattern, str(data.attrs.get("cell_methods", ""))) is not None


def _may_be_models_past_day(data: xr.DataArray, dim: Hashable) -> bool:
    """Whether a model's days, whose bounds are absent, have CESM's stamps."""
    variable = data.coords.variables[dim]
    names_bounds = bounds_name(variable) is not None
    if not (names_bounds or sums_up(data, dim)):
        return False
    stamps = _known_stamps(variable)
    if stamps.size < 2:
        return False
    from_a_model = names_bounds and _is_noleap(variable) and "units" in variable.encoding
    from_2nd_to_1st = split_dates(stamps[[0, -1]]).day.tolist() == [2, 1]
    return (from_a_model or from_2nd_to_1st) and _are_midnights(variable)


def _may_be_past_month(data: xr.DataArray, dim: Hashable) -> bool:
    """Whether a model's monthly means, which no longer name bounds, have CESM's stamps."""
    variable = data.coords.variables[dim]
    is_a_models = sums_up(data, dim) or (variable.dtype.kind == "O" and _is_noleap(variable))
    if not is_a_models or not _are_firsts_of_months(variable):
        return False
    return _run_from_february_to_january(variable)

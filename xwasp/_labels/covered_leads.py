"""Work out which interval each lead's value covers, and label it accordingly.

Everywhere else start + lead is taken to lie in the value's step. Leads that end their steps are
therefore moved to the beginnings. Leads that count from 1 keep their labels, and are marked.

The evidence, from the strongest: the user's word, CF bounds, `forecastMonth`, GRIB's attributes,
then the pattern of the steps.
"""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xwasp._labels.accumulation import (
    Answer,
    is_described_as_running,
    keeps_rising,
    sample_of,
    step_type,
    variables_along,
)
from xwasp._labels.calendars import holds_dates, split_dates
from xwasp._labels.cf_decoding import Labelled, bounds_name
from xwasp._labels.covered_times import OVER_THE_PAST_STEP, Data, sums_up
from xwasp._labels.lead_units import first_lead_of, lead_labels, lead_numbers, unit_of_leads
from xwasp._labels.marks import (
    ACCUMULATED,
    AT_START,
    FIRST_LEAD,
    MOVED,
    STAMPS,
    is_settled,
    marked,
    relabelled,
)
from xwasp._labels.monthly_steps import (
    FORECAST_MONTH,
    from_whole_months,
    months_ended,
    steps_end_months,
    with_months_for_steps,
)
from xwasp._typing import Array

# ECMWF's names for the number of a forecast's month, which is 1 for the first whole one.
MONTH_COUNTS = (FORECAST_MONTH, "leadtime_month", "fcmonth")
_CFGRIB_MONTH_COUNT = "months since forecast_reference_time"
_LONGEST_MONTH = 31  # Days.


def with_covered_leads(data: Labelled, start: str, lead: str, what: str = "x") -> Labelled:
    """The same data, with leads that name the steps that they cover. Either may be a scalar."""
    if lead not in data.coords:
        return data
    data = with_month_count(data, start, lead)
    variable = data.coords.variables[lead]
    days = _days_of(variable)
    is_open = not is_settled(variable.attrs) and not _has_bounds(data, lead)
    if is_open and days is not None and steps_end_months(data, start, lead, days):
        if not _were_moved_by_hand(data, start, lead):
            return with_months_for_steps(data, start, lead, days, what)
        data = marked(data, lead, {STAMPS: AT_START})
    return with_steps_begun(data, start, lead)


def with_steps_begun(data: Labelled, start: str, lead: str) -> Labelled:
    """The part of `with_covered_leads` that changes labels alone, and moves no value."""
    data = with_month_count(data, start, lead)
    variable = data.coords.variables[lead]
    leads = lead_numbers(variable)
    if leads is None or is_settled(variable.attrs):
        return data
    if _has_bounds(data, lead):
        return _by_bounds(data, lead, leads)

    arrays = variables_along(data, lead)
    answers = {is_accumulated(array, start, lead) for array in arrays}
    if answers and "no" not in answers:
        data = marked(data, lead, {ACCUMULATED: "yes" if "yes" in answers else "perhaps"})
    if "yes" in answers or not arrays:
        return data
    if not all(_ends_steps(array, start, lead) and _are_gribs(array, lead) for array in arrays):
        return data
    are_amounts = all(step_type(array) == "accum" for array in arrays)
    if are_amounts and answers == {"no"}:
        data = marked(data, lead, {ACCUMULATED: "no"})  # Lazy results could not show it again.
    beginnings = leads - min(_spacing(leads), 1.0)  # GRIB's means are of a day at most.
    if are_amounts and leads.size > 1:
        beginnings = leads - _lengths(leads, 1.0)
    return _with_beginnings(data, lead, beginnings)


def with_month_count(data: Labelled, start: str | None, lead: str) -> Labelled:
    """Give `forecastMonth` its units, and mark that it counts whole months from 1."""
    variable = data.coords.variables[lead]
    attrs = variable.attrs
    if attrs.get(FIRST_LEAD) == 1 and first_lead_of(variable) == 0:
        return marked(data, lead, {FIRST_LEAD: 0})  # Later selections could not show it.
    if lead not in MONTH_COUNTS or variable.dtype.kind not in "iuf":
        return data
    # Results may keep the name for leads of their own, which they describe in full.
    is_described = "standard_name" in attrs and unit_of_leads(variable) is not None
    if FIRST_LEAD not in attrs and is_described:
        return data
    first = int(attrs.get(FIRST_LEAD, (variable.values >= 1).all()))
    units = attrs["units"] if unit_of_leads(variable) else "months"
    data = marked(data, lead, {FIRST_LEAD: first, "units": units})
    if first == 0 or start is None:
        return data
    return from_whole_months(data, start)


def leads_moved_from_ends(data: Labelled, start: str | None, lead: str) -> Labelled:
    """Move leads that are known to end their steps to the beginnings, unless that has been done."""
    variable = data.coords.variables[lead]
    if variable.attrs.get(STAMPS) == MOVED or first_lead_of(variable) == 1:
        return data
    leads = lead_numbers(variable)
    unit = unit_of_leads(variable)
    if leads is None or unit is None:
        raise ValueError(
            f"stamps='end' needs distinct leads with units, which {lead!r} lacks; pass lead_units=."
        )
    if start is not None and unit[0] == "day" and _could_end_months(data, start, leads):
        return with_months_for_steps(data, start, lead, leads, "x")
    if unit[0] != "day":
        return _with_beginnings(data, lead, leads - 1)
    if leads.size == 1:
        return _with_beginnings(data, lead, leads - max(unit[1], min(leads[0], 1.0)))
    return _with_beginnings(data, lead, leads - _lengths(leads, max(unit[1], 1.0)))


def _could_end_months(data: Data, start: str, days: Array) -> bool:
    is_run_of_days = days.size > 3 and np.ptp(np.diff(np.sort(days))) == 0 and _spacing(days) < 28
    if days.min() < 28 or is_run_of_days:
        return False
    return bool((months_ended(data, start, days) >= 0).any())


def _days_of(lead: xr.Variable) -> Array | None:
    unit = unit_of_leads(lead)
    return lead_numbers(lead) if unit and unit[0] == "day" else None


def _spacing(leads: Array) -> float:
    """The least gap between leads; one unit for a single lead."""
    return float(np.diff(np.sort(leads)).min()) if leads.size > 1 else 1.0


def _lengths(ends: Array, longest: float) -> Array:
    """The days that the step before each of these leads lasts.

    Leads such as 7, 14 and 21 show it. Others may have been selected, so that a gap says nothing
    of their steps if it exceeds the `longest`.
    """
    order = np.argsort(ends)
    gaps = np.diff(ends[order])
    lengths = np.empty(ends.size)
    lengths[order] = np.concatenate([gaps[:1], gaps])
    counts = ends / gaps[0]
    is_run = np.allclose(gaps, gaps[0]) and np.allclose(counts, np.rint(counts))
    return lengths if is_run else np.minimum(lengths, longest)


def _with_beginnings(data: Labelled, lead: str, beginnings: Array) -> Labelled:
    variable = data.coords.variables[lead]
    return relabelled(data, lead, lead_labels(beginnings, variable), variable.attrs)


def _has_bounds(data: Data, lead: str) -> bool:
    variable = data.coords.variables[lead]
    if not isinstance(data, xr.Dataset) or bounds_name(variable) not in data.variables:
        return False
    return data.variables[bounds_name(variable)].size == 2 * variable.size


def _by_bounds(data: Labelled, lead: str, leads: Array) -> Labelled:
    variable = data.coords.variables[lead]
    bounds = data[bounds_name(variable)].variable.transpose(*variable.dims, ...)
    # Bounds are labels, like the leads, so lazy ones are read here. They share the leads' units.
    values = bounds.compute(scheduler="synchronous").values.reshape(-1, 2)
    units = bounds.attrs.get("units", variable.attrs.get("units", variable.encoding.get("units")))
    unit = unit_of_leads(xr.Variable("lead", values[:, 0], {"units": units}))
    if unit is None:
        return data
    counts = values / np.timedelta64(1, "D") if values.dtype.kind == "m" else values * unit[1]
    lower = counts.min(axis=1)
    upper = counts.max(axis=1)
    if not np.allclose(leads, upper) or np.allclose(lower, upper):
        return marked(data, lead, {STAMPS: AT_START})
    if np.unique(lower).size < lower.size:  # Several totals run from one beginning.
        return marked(data, lead, {ACCUMULATED: variable.attrs.get(ACCUMULATED, "yes")})
    return _with_beginnings(data, lead, lower)


def _ends_steps(data: xr.DataArray, start: str, lead: str) -> bool:
    """Whether GRIB's attributes say that each lead ends the step that its value sums up."""
    days = _days_of(data.coords.variables[lead])
    if step_type(data) not in OVER_THE_PAST_STEP or days is None:
        return False
    if f"{lead}: point" in str(data.attrs.get("cell_methods")):
        return False
    # Leads that were moved by hand include 0, or lie in the middle of their steps.
    steps = days / min(_spacing(days), 1.0)
    if days.min() <= 0 or not np.allclose(steps, np.rint(steps)):
        return False
    return not _were_moved_by_hand(data, start, lead)


def _are_gribs(data: xr.DataArray, lead: str) -> bool:
    """Whether the leads are those that GRIB's attributes speak of, and not the user's own."""
    return lead in ("step", "forecast_period") or "valid_time" in data.coords


def _were_moved_by_hand(data: Data, start: str, lead: str) -> bool:
    """Whether start + lead falls short of cfgrib's `valid_time`, which is still the step's end."""
    labels = data.coords.variables
    days = _days_of(labels[lead])
    if days is None or not {"valid_time", start} <= set(labels):
        return False
    ends = labels["valid_time"].to_base_variable()
    starts = labels[start].to_base_variable()
    leads = xr.Variable(labels[lead].dims, days.reshape(labels[lead].shape))
    are_dates = ends.dtype.kind == starts.dtype.kind == "M"
    if not are_dates or set(ends.dims) != {*starts.dims, *leads.dims}:
        return False
    # These are labels, like bounds, so lazy ones are read here.
    steps = (ends - starts).compute(scheduler="synchronous") / np.timedelta64(1, "D")
    shortfall = (steps - leads).values
    shortfall = shortfall[np.isfinite(shortfall)].round(4)
    return bool(shortfall.size and shortfall.min() > 0 and shortfall.max() <= _LONGEST_MONTH)


def is_accumulated(data: xr.DataArray, start: str, lead: str) -> Answer:
    """Whether one variable holds totals from the start, and not the amounts of single steps."""
    variable = data.coords.variables[lead]
    if variable.attrs.get(ACCUMULATED) in ("yes", "no", "perhaps"):
        return variable.attrs[ACCUMULATED]
    leads = lead_numbers(variable)
    if leads is None or not (step_type(data) == "accum" or is_described_as_running(data)):
        return "no"
    if leads.size == 1:
        return "perhaps" if leads[0] > 1 else "no"
    sample = sample_of(data, lead, np.argsort(leads))
    if sample is None:
        return "no" if _is_hourly_era5(data, start, leads) else "perhaps"
    values = np.nan_to_num(sample)
    if leads.min() == 0 and len(values) >= 20 and values.any() and not values[:, 0].any():
        return "yes"  # Nothing has added up yet, at any start.
    return keeps_rising(sample)


def _is_hourly_era5(data: xr.DataArray, start: str, days: Array) -> bool:
    """Whether these are ERA5's short forecasts, whose "accum" is over the past hour only."""
    starts = data.coords.variables.get(start)
    if starts is None or days.max() > 0.75:
        return False
    stamps = np.atleast_1d(starts.values)
    if not holds_dates(xr.Variable("start", stamps)):
        return False
    return bool(np.isin(split_dates(stamps).second, (6 * 3600, 18 * 3600)).all())


def accumulation_of(data: Data, start: str, lead: str) -> Answer:
    """Whether any variable holds totals from the start."""
    answers = {is_accumulated(array, start, lead) for array in variables_along(data, lead)}
    if "yes" in answers:
        return "yes"
    return "perhaps" if "perhaps" in answers else "no"


def _begin_a_step_late(data: Data, start: str, leads: Array, days: Array | None) -> bool:
    """Whether the first lead is one step, or one calendar month, after the start."""
    if np.isclose(leads.min(), _spacing(leads)):
        return True
    if days is None or not _could_end_months(data, start, days):
        return False
    return bool((months_ended(data, start, days) == 0).any())


def doubt_about_leads(data: Data, start: str, lead: Hashable) -> tuple[str, str] | None:
    """Why leads that are taken for beginnings may be ends, and against which steps that matters.

    The steps are "month", or "any".
    """
    variable = data.coords.variables[lead]
    leads = lead_numbers(variable)
    if leads is None or is_settled(variable.attrs) or FIRST_LEAD in variable.attrs:
        return None
    if variable.attrs.get(ACCUMULATED) == "yes":
        return None
    ending = [
        array for array in variables_along(data, lead) if _ends_steps(array, start, str(lead))
    ]
    if ending and not _are_gribs(ending[0], str(lead)):
        return f"GRIB's do, though {lead!r} may have been moved since", "any"
    if ending:
        name = ending[0].name
        return f"GRIB's steps end the periods of {name!r}, though not of every variable", "any"
    if variable.attrs.get("long_name") == _CFGRIB_MONTH_COUNT and leads.min() >= 1:
        return f"they look like {FORECAST_MONTH}, which counts from 1", "month"
    days = _days_of(variable)
    if _begin_a_step_late(data, start, leads, days):
        if bounds_name(variable) is not None:
            return f"their bounds {bounds_name(variable)!r} are not there to tell", "any"
        if days is not None and any(sums_up(array, lead) for array in variables_along(data, lead)):
            return "cell_methods says that each covers a period, and none is 0", "any"
    if lead != "step" or days is None or not _could_end_months(data, start, days):
        return None
    if _were_moved_by_hand(data, start, "step"):
        return None
    return "GRIB's monthly steps do", "month"

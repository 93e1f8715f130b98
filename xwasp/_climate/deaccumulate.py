"""Running totals, over leads or over time, as the amounts of single steps."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import xarray as xr

from xwasp._checks import check_choice, check_number
from xwasp._climate.running_totals import RunningTotals
from xwasp._engine.map_cells import Input, Output, float_type, map_cells
from xwasp._labels.accumulation import keeps_rising, sample_of, step_type, variables_along
from xwasp._labels.attributes import LOOK_AHEAD, describe, title_of, units_of
from xwasp._labels.axes import Data, decoded, find_axes, find_time, start_and_lead, with_role
from xwasp._labels.cells import Cells
from xwasp._labels.cf_decoding import bounds_name
from xwasp._labels.covered_times import stamps_inside
from xwasp._labels.hindcast import is_hindcast
from xwasp._labels.lead_units import lead_labels, lead_numbers, unit_of_leads
from xwasp._labels.marks import (
    ACCUMULATED,
    AT_START,
    FIRST_LEAD,
    MOVED,
    STAMPS,
    STEP_LENGTH,
    is_settled,
    marked,
)
from xwasp._labels.results import map_variables
from xwasp._labels.timeline import read_timeline
from xwasp._labels.units import is_depth, to_millimetres
from xwasp._typing import Array

Reset = Literal["auto", "day", "month", "year", "never"]

# Millimetres. Seasonal totals of ten metres, packed into 16 bits, err by 0.15.
_PACKING_ERROR = 0.5


@dataclass(frozen=True, eq=False)
class _Steps:
    """The totals in rising order, and the steps that lie between them."""

    dim: str
    order: Array  # Where each total stands along the dim.
    follows: Array  # (total): whether its step began at the total before.
    from_zero: Array  # (total): whether its step is the first that it includes.
    may_reset: dict[str, Array]  # (total): whether its step opens a "day", a "month" or a "year".
    labels: xr.DataArray  # Of the steps of the last totals; the first total may have none.
    is_at_start: bool = False  # Whether the first total is that of lead 0, when nothing has fallen.


def deaccumulate(
    x: Data, *, reset: Reset = "auto", tolerance: float | None = None, dim: str | None = None
) -> Data:
    """Turn running totals into the amount of each step, labelled by the step that it covers.

    The amount is ``total[k] − total[k − 1]``, or ``total[k]`` where the total began anew.

    A hindcast is differenced over its leads, which need not include 0 nor be evenly spaced. Each
    amount gets the lead at which its step begins, so the total at 24 hours becomes the amount of
    lead 0, and is matched with the start's own day.

    A series is differenced over time. The stamps of GRIB's and of sub-daily totals are moments, so
    ERA5-Land's value at 00 UTC becomes the hour from 23 UTC. Other daily or monthly totals are
    taken to include the step that they are stamped in; ``set_axes(stamps="end")`` says otherwise.

    Parameters
    ----------
    reset : {"auto", "day", "month", "year", "never"}
        When the totals of a series begin anew. By default each cell's own falls show it.
    tolerance : float, optional
        Falls up to this size, in x's units, are errors of packing and give 0. By default it is a
        thousandth of the cell's largest total, and at least 0.5 mm for water. A larger fall of a
        total of water gives NaN, unless a series falls by half, and so has begun anew. Totals that
        go below zero, such as evaporation, keep their falls.
    dim : str, optional
        The time dim of a series, if it cannot be found.

    Returns
    -------
    DataArray or Dataset
        The amounts, in x's units; lazy if x is. A first total with nothing to subtract is left out,
        and the amount after a gap in time is NaN. If leads are unevenly spaced or more than a day
        apart, the coordinate ``step_length`` gives the days that each covers.

    See Also
    --------
    totals : Add the amounts up to days, months or seasons.
    set_axes : Say that values are accumulated, or that they are not.

    Examples
    --------
    >>> import pandas as pd, xarray as xr, xwasp
    >>> starts = pd.to_datetime(["2020-05-01"])
    >>> steps = pd.to_timedelta([0, 1, 2, 3], "D")
    >>> totals = xr.DataArray([[0.0, 4.0, 4.0, 9.0]], {"start": starts, "step": steps})
    >>> amounts = totals.wasp.deaccumulate()
    >>> amounts.values, amounts.step.dt.days.values
    (array([[4., 0., 5.]]), array([0, 1, 2]))
    """
    check_choice("reset", reset, ("auto", "day", "month", "year", "never"))
    if tolerance is not None:
        check_number("tolerance", tolerance, low=0)
    if dim is not None:
        x = with_role(x, "time", dim)
    x, steps = _read_steps(x, reset)
    settings = {"reset": reset, "tolerance": tolerance}

    def amounts_of(data: xr.DataArray) -> xr.DataArray:
        least_tolerance = _packing_error(data)
        only_rises = least_tolerance is not None or units_of(data) is None
        _require_running_total(data, steps, only_rises=only_rises and tolerance is None)
        difference = RunningTotals(
            follows=steps.follows,
            from_zero=steps.from_zero,
            may_reset=steps.may_reset,
            is_at_start=steps.is_at_start,
            must_begin_at_zero=steps.is_at_start and step_type(data) != "accum",
            only_rises=only_rises,
            tolerance=tolerance,
            least_tolerance=least_tolerance or 0.0,
            count=steps.labels.size,
        )
        attrs = describe(
            long_name=f"amount in each step of {title_of(data)}",
            units=units_of(data),
            settings=settings,
            look_ahead=data.attrs.get(LOOK_AHEAD),
        )
        result = map_cells(
            difference,
            {"totals": Input(data, (steps.dim,), steps.order)},
            {"amounts": Output({steps.dim: steps.labels}, attrs, float_type(data))},
            Cells.of(data, [steps.dim]),
            label="deaccumulate",
            skip_empty="totals",
        )
        return result["amounts"].transpose(*data.dims)

    # What described the totals, such as cfgrib's `valid_time`, does not describe the amounts.
    stale = [name for name, label in x.coords.items() if steps.dim in label.dims]
    stale = [name for name in stale if name != steps.dim]
    x = x.drop_vars([*stale, bounds_name(x[steps.dim].variable)], errors="ignore")
    return map_variables(amounts_of, x, steps.dim)


def _read_steps(x: Data, reset: Reset) -> tuple[Data, _Steps]:
    """Decode x as totals, whatever else its labels suggest."""
    _, lead = start_and_lead(x)
    name = lead or find_time(x)
    if name not in x.dims or name not in x.coords:
        raise ValueError(f"x has no labelled dim {name!r} to difference; pass all of its steps.")
    x = decoded(marked(x, name, {ACCUMULATED: "yes"}))
    if lead is None:
        is_hindcast(x)  # Refuses a time that could be a start.
        return x, _steps_of_series(x, find_time(x), reset)
    if reset not in ("auto", "never"):
        raise ValueError(f"reset={reset!r} is for a series; leads add up from their start.")
    axes = find_axes(x)
    if "start" in axes:
        order = read_timeline(x, dim=axes["start"], irregular=True).positions
        if not np.array_equal(order, np.arange(x.sizes[axes["start"]])):
            x = x.isel({axes["start"]: order})
    return x, _steps_of_leads(x, axes["lead"])


def _attrs_of_amounts(label: xr.Variable, were_ends: bool) -> dict:
    attrs = {key: value for key, value in label.attrs.items() if key != "bounds"}
    stamps = MOVED if were_ends or attrs.get(STAMPS) == MOVED else AT_START
    return attrs | {ACCUMULATED: "no", STAMPS: stamps}


def _steps_of_leads(x: Data, dim: str) -> _Steps:
    label = x[dim].variable
    leads = lead_numbers(label)
    unit = unit_of_leads(label)
    if leads is None or unit is None:
        raise ValueError(
            f"x's lead {dim!r} needs distinct values with units; give those with "
            "x.wasp.set_axes(lead_units=...)."
        )
    order = np.argsort(leads)
    leads = leads[order]
    # Leads may name their steps already: by their middles, counted from 1, or by the user's word.
    are_middles = leads.size > 1 and np.allclose(np.diff(leads), 2 * leads[0])
    are_ends = not (is_settled(label.attrs) or label.attrs.get(FIRST_LEAD) == 1 or are_middles)
    if are_ends:
        edges = np.union1d(0.0, leads)
        named = edges[:-1]
        opens_forecast = leads[0] > 0
    else:
        opens_forecast = leads[0] == 0 or are_middles
        named = leads if opens_forecast else leads[1:]
    if not named.size:
        raise ValueError("x has no two leads to difference; pass all of its leads.")

    like = xr.Variable(dim, label.values[: named.size], _attrs_of_amounts(label, are_ends))
    coords = {dim: like.copy(data=lead_labels(named, like))}
    if are_ends and unit[0] == "day":
        lengths = np.diff(edges)
        if lengths.max() > 1.001 or not np.allclose(lengths, lengths[0]):
            attrs = {"long_name": "time that the amount covers, in days"}
            coords[STEP_LENGTH] = xr.Variable(dim, lengths, attrs)
    is_first = np.arange(leads.size) == 0
    return _Steps(
        dim=dim,
        order=order,
        follows=~is_first,
        from_zero=is_first & opens_forecast,
        may_reset={},
        labels=xr.Dataset(coords=coords)[dim],
        is_at_start=bool(are_ends and leads[0] == 0),
    )


def _steps_of_series(x: Data, dim: str, reset: Reset) -> _Steps:
    label = x[dim].variable
    # The labels alone are read, since what the values are is known.
    bare = xr.Variable(dim, label.values, _attrs_of_amounts(label, were_ends=False))
    time = read_timeline(xr.Dataset(coords={dim: bare}), dim=dim)
    time.require_regular()
    clock = time.clock
    is_grib = any(step_type(array) == "accum" for array in variables_along(x, dim))
    are_moments = is_grib or clock.unit == "second" or bounds_name(label) is not None
    are_ends = are_moments and not is_settled(label.attrs) and not time.is_numeric
    if are_ends and clock.unit != "second":
        are_ends = not time.dates.second.any() and (
            clock.unit == "day" or time.dates.day.max() == 1
        )

    opens: dict[str, Array] = {}
    if clock.has_dates:
        begins = clock.dates(time.steps - are_ends)
        opens["day"] = begins.second == 0
        opens["month"] = opens["day"] & (begins.day == 1)
        opens["year"] = opens["month"] & (begins.month == 1)
    elif reset not in ("auto", "never"):
        raise ValueError(f"reset={reset!r} needs dates, but x's times are numbers; assign dates.")
    from_zero = opens.get(reset, np.zeros(time.steps.size, bool))

    stamps = stamps_inside(time.stamps, clock) if are_ends else time.stamps
    may_be_first = from_zero[0] or (reset == "auto" and opens and opens["day"][0])
    if not may_be_first:
        stamps = stamps[1:]
    if not stamps.size:
        raise ValueError("x has no two times to difference; pass a longer record.")
    labels = xr.Variable(dim, stamps, _attrs_of_amounts(label, are_ends))
    return _Steps(
        dim=dim,
        order=time.positions,
        follows=np.diff(time.steps, prepend=time.first) == 1,
        from_zero=from_zero,
        may_reset=opens if reset == "auto" else {},
        labels=xr.Dataset(coords={dim: labels})[dim],
    )


def _packing_error(data: xr.DataArray) -> float | None:
    """The least tolerance, in the units of a depth of water; None for any other units."""
    units = units_of(data)
    if units is None or not is_depth(units):
        return None
    return _PACKING_ERROR / to_millimetres(units, "x")


def _require_running_total(data: xr.DataArray, steps: _Steps, only_rises: bool) -> None:
    what = "x" if data.name is None else f"x's {data.name!r}"
    if step_type(data) not in ("", "accum"):
        raise ValueError(
            f"{what} is not accumulated: its GRIB_stepType is {step_type(data)!r}. Select the "
            "variables that are, or drop that attribute if it is wrong."
        )
    sample = sample_of(data, steps.dim, steps.order) if only_rises else None
    if sample is None:
        return
    running = steps.follows & ~steps.from_zero & ~steps.may_reset.get("day", np.False_)
    changes = np.diff(sample, axis=1)[:, running[1:]]
    noise = _packing_error(data) or 0.0
    falls_often = (changes < -noise / 10).sum() > 0.25 * (np.abs(changes) > noise / 10).sum() > 2
    if falls_often and keeps_rising(sample, running[1:]) == "no":
        raise ValueError(
            f"{what} falls about as often as it rises, so it holds the amounts of single steps "
            "already, as ERA5's hours do; use it as it is."
        )

"""The user's word on which dim is which, and on what each label means."""

from typing import Literal

from xwasp._checks import check_choice
from xwasp._labels.axes import Labelled, find_axes, scalar_axes, with_role
from xwasp._labels.cf_decoding import with_dates
from xwasp._labels.covered_leads import leads_moved_from_ends, with_month_count
from xwasp._labels.covered_times import moved_from_ends
from xwasp._labels.lead_units import first_lead_of
from xwasp._labels.marks import ACCUMULATED, AT_START, FIRST_LEAD, STAMPS, is_settled, marked
from xwasp._labels.quantities import without_pint

LeadUnits = Literal["years", "months", "weeks", "days", "hours", "minutes", "seconds"]


def set_axes(
    data: Labelled,
    *,
    time: str | None = None,
    start: str | None = None,
    lead: str | None = None,
    member: str | None = None,
    lead_units: LeadUnits | None = None,
    stamps: Literal["start", "end"] | None = None,
    first_lead: Literal[0, 1] | None = None,
    accumulated: bool | None = None,
) -> Labelled:
    """Say which dim is which, and what its labels mean, where names and attributes do not.

    The dims keep their names. What is said goes into their attributes, which every operation reads
    and results keep. It overrules whatever bounds, GRIB's attributes or names would imply.

    Parameters
    ----------
    time, start, lead, member : str, optional
        The dims of valid time, forecast start date, lead time and ensemble member.
    lead_units : str, optional
        The units of numeric leads: ``"years"``, ``"months"``, ``"weeks"``, ``"days"``,
        ``"hours"``, ``"minutes"`` or ``"seconds"``.
    stamps : {"start", "end"}, optional
        Where in its step each time of a series, or each lead of a hindcast, stands. ``"start"``
        keeps the labels as they are, and suits any that lie inside their steps. ``"end"`` moves
        them back into their steps, once only: 1 February becomes 15 January, and a lead of 24
        hours becomes 0.
    first_lead : {0, 1}, optional
        The lead of the month, year or day in which the forecast starts. It is 0, except for
        ``forecastMonth``. The labels stay as they are.
    accumulated : bool, optional
        Whether the values are running totals, which must go through `deaccumulate` before they
        are matched with the amounts of single steps.

    Returns
    -------
    DataArray or Dataset
        The same values, with the attributes set.

    See Also
    --------
    deaccumulate : Turn running totals into the amounts of single steps.

    Examples
    --------
    >>> import numpy as np, xarray as xr, xwasp
    >>> x = xr.DataArray(np.zeros((2, 3)), coords={"issued": [2000, 2001], "ahead": [1, 2, 3]})
    >>> x.wasp.set_axes(start="issued", lead="ahead", lead_units="years").ahead.attrs
    {'standard_name': 'forecast_period', 'units': 'years'}
    >>> ends = xr.DataArray([1.0, 2.0], {"time": xr.date_range("2000-02", periods=2, freq="MS")})
    >>> ends.wasp.set_axes(stamps="end").time.dt.month.values
    array([1, 2])
    """
    check_choice("stamps", stamps, ("start", "end", None))
    check_choice("first_lead", first_lead, (0, 1, None))
    check_choice("accumulated", accumulated, (True, False, None))
    data = without_pint(data).copy(deep=False)
    if lead in data.coords:
        # Once it has the attributes of a lead, the name alone would no longer count.
        data = with_month_count(data, None, str(lead))
    for role, dim in {"time": time, "start": start, "lead": lead, "member": member}.items():
        if dim is not None:
            data = with_role(data, role, dim)

    if lead_units is not None:
        name = _lead_of(data, "lead_units")
        data = marked(with_month_count(data, None, name), name, {"units": lead_units})
    if first_lead is not None:
        name = _lead_of(data, "first_lead")
        data = marked(data, name, {FIRST_LEAD: int(first_lead)})
        if first_lead_of(data[name].variable) != first_lead:
            raise ValueError(
                f"first_lead=1, but {name!r} has leads below 1; select those from 1 on, or leave "
                "first_lead out."
            )
    if accumulated is not None:
        answer = "yes" if accumulated else "no"
        data = marked(data, _steps_of(data, "accumulated"), {ACCUMULATED: answer})
    if stamps is not None:
        data = _with_stamps(data, stamps)
    return data


def _lead_of(data: Labelled, option: str) -> str:
    name = (scalar_axes(data) | find_axes(data)).get("lead")
    if name is None or name not in data.coords:
        raise ValueError(f"{option}= needs a lead dim with a coordinate; name it with lead=.")
    return name


def _steps_of(data: Labelled, option: str) -> str:
    """The time of a series, or the lead of a hindcast."""
    axes = find_axes(data)
    name = axes.get("time") or (scalar_axes(data) | axes).get("lead")
    if name is None or name not in data.coords:
        raise ValueError(
            f"{option}= needs a time or lead dim with a coordinate; name it with time= or lead=."
        )
    return name


def _with_stamps(data: Labelled, stamps: str) -> Labelled:
    name = _steps_of(data, "stamps")
    if stamps == "start":
        return data if is_settled(data[name].attrs) else marked(data, name, {STAMPS: AT_START})
    axes = find_axes(data)
    if "time" in axes:
        return moved_from_ends(data, name)
    start = (scalar_axes(data) | axes).get("start")
    if start is not None:
        data = with_dates(data, start)
    return leads_moved_from_ends(with_month_count(data, start, name), start, name)

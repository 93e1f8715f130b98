"""Read new leads and stamps as a fit's training input was read.

GRIB's steps 1 to 5 and the same steps moved by hand, 0 to 4, share four labels. So a selection of
leads does not show which they are, and could meet the parameters of its neighbours.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xwasp._labels.axes import Data, decoded, find_axes, start_and_lead
from xwasp._labels.cf_decoding import bounds_of, with_dates
from xwasp._labels.covered_leads import MONTH_COUNTS, leads_moved_from_ends, with_month_count
from xwasp._labels.hindcast import Hindcast, read_hindcast, with_start_dim
from xwasp._labels.lead_units import first_lead_of, lead_numbers
from xwasp._labels.marks import AT_START, FIRST_LEAD, LEADS_FROM, MOVED, STAMPS, is_settled, marked
from xwasp._typing import Array
from xwasp._warnings import warn

State = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class _FittedLeads:
    """The leads that a fit has parameters for, and how its training input's were read."""

    name: str | None
    leads: Array
    unit: str
    is_older: bool  # Than the reading of intervals, so that it took every label as written.

    @property
    def begin_steps(self) -> bool:
        """Whether the first lead is too early to end a step."""
        spacing = np.diff(np.sort(self.leads)).min(initial=1.0)
        return bool(self.leads.min() < 0.9 * spacing)

    def hold(self, data: Data) -> bool:
        """Whether the fit has every lead of a decoded input."""
        layout = _layout(data)
        return bool((layout.find_leads(self.leads, self.unit) >= 0).all())


def reading_of_leads(x: Data) -> dict[str, Any]:
    """What a fit keeps of how the leads of its decoded input were read."""
    _, lead = start_and_lead(x)
    if lead is None or lead not in x.coords:
        return {}
    return {"name": lead, "moved": _are_moved(x[lead].variable)}


def read_as_fitted(data: Data, model_state: State, reading: State | None, what: str) -> Data:
    """New input, marked or relabelled for a fit. Older fits have no `reading_of_leads`."""
    schedule = model_state.get("schedule", model_state)
    axes = find_axes(data, what)
    if "time" in axes and "start" not in axes and reading is None:
        return _stamps_as_written(data, axes["time"], what)
    if what != "x" or schedule.get("leads") is None or schedule.get("on_valid_time"):
        return data
    fitted = _FittedLeads(
        name=(reading or {}).get("name", schedule.get("lead")),
        leads=np.array(schedule["leads"], np.float64),
        unit=schedule["lead_unit"],
        is_older=reading is None,
    )
    data = with_start_dim(data)
    read = decoded(data)
    start, lead = start_and_lead(read)
    if start is None or lead not in read.coords or lead_numbers(read[lead].variable) is None:
        return read
    if reading and reading["moved"]:
        return _for_moved_fit(read, fitted, start, str(lead))
    if not _are_moved(read[lead].variable):
        return read
    return _for_unmoved_fit(data, read, fitted, start, str(lead))


def _layout(data: Data) -> Hindcast:
    return read_hindcast(data.coords.to_dataset())


def _are_moved(lead: xr.Variable) -> bool:
    """Whether the leads stand for earlier steps than their source's labels would."""
    return lead.attrs.get(STAMPS) == MOVED or first_lead_of(lead) == 1


def _for_moved_fit(data: Data, fitted: _FittedLeads, start: str, lead: str) -> Data:
    """Leads like the training's are moved as those were, even if they have lost the evidence."""
    label = data[lead].variable
    if lead != fitted.name or is_settled(label.attrs) or FIRST_LEAD in label.attrs:
        return data
    if _layout(data).leads.min() <= 0:
        return data
    moved = leads_moved_from_ends(data, start, lead)
    if not fitted.hold(moved):
        return data
    if fitted.hold(data):
        warn(
            f"x's {lead!r} is taken to end its steps, as in the fit's training, but nothing in x "
            'says so. Say which it is, with `x.wasp.set_axes(stamps="end")` or '
            '`x.wasp.set_axes(stamps="start")`.'
        )
    return moved


def _for_unmoved_fit(data: Data, read: Data, fitted: _FittedLeads, start: str, lead: str) -> Data:
    """Leads that are `read` as ends, for a fit that took its own as they were written."""
    is_namesake = fitted.name in (lead, None)
    if not is_namesake and (fitted.begin_steps or not fitted.is_older):
        return read
    if lead not in data.coords or data[lead].attrs.get(STAMPS) == MOVED:
        # They came moved, so the labels that they had are gone.
        if fitted.is_older:
            _report_moved_for_older_fit(fitted)
        return read

    written = marked(with_month_count(data, None, lead), lead, {STAMPS: AT_START})
    counts_from_one = first_lead_of(read[lead].variable) == 1
    if counts_from_one:
        written = marked(written, lead, {FIRST_LEAD: 0})
        written = marked(written, start, {LEADS_FROM: "own month"})
    written = decoded(written)
    is_users_word = counts_from_one and lead not in MONTH_COUNTS
    if fitted.begin_steps and (is_users_word or not fitted.hold(written)):
        return read
    if fitted.hold(written):
        word = "first_lead=0" if counts_from_one else 'stamps="start"'
        warn(
            f"x's {lead!r} seems to end the steps that it covers, but the fit took its own leads "
            "for beginnings, so x's are read so too. If that was right, say so with "
            f"`x.wasp.set_axes({word})`; if not, the fit learnt from a step too late: fit again."
        )
    return written


def _report_moved_for_older_fit(fitted: _FittedLeads) -> None:
    problem = "x's leads have been moved to the beginnings of their steps, but the fit, from an "
    problem += "earlier xwasp, took its own as they were written"
    if fitted.begin_steps:
        warn(f"{problem}. Unless those began their steps too, fit again.")
        return
    raise ValueError(
        f'{problem}. Fit again, or use .wasp.set_axes(stamps="start") on the raw forecast before '
        "anything else."
    )


def _stamps_as_written(data: Data, time: str, what: str) -> Data:
    """A series with the stamps that an older fit's training had."""
    if time not in data.indexes or is_settled(data[time].attrs):
        return data
    read = decoded(data, what)
    if read[time].attrs.get(STAMPS) != MOVED:
        return read
    data = with_dates(data, time, what)
    bounds = bounds_of(data, data[time].variable)
    if bounds is not None:
        middles = bounds[:, 0] + (bounds[:, 1] - bounds[:, 0]) / 2
        return data.assign_coords({time: (time, middles, data[time].attrs)})
    warn(
        f"{what}'s stamps seem to end the steps that they cover, but the fit, from an earlier "
        f"xwasp, took them for beginnings, so they are read so again. If that was right, say so "
        f'with `{what}.wasp.set_axes(stamps="start")`; if not, fit again.'
    )
    return marked(data, time, {STAMPS: AT_START})

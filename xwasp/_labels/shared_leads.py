"""Read the leads of observations, or of a reference, as those of their forecast are read."""

import xarray as xr

from xwasp._labels.axes import start_and_lead
from xwasp._labels.covered_leads import leads_moved_from_ends
from xwasp._labels.hindcast import Hindcast, read_hindcast
from xwasp._labels.marks import FIRST_LEAD, MOVED, STAMPS, is_settled


def with_leads_like(data: xr.DataArray, layout: Hindcast, what: str) -> xr.DataArray:
    """Data that copy a forecast's labels of ends, but not the attributes that explain them.

    Their leads are moved as the forecast's were, if only then they hold all of those.
    """
    start, lead = start_and_lead(data, what)
    attrs = {} if layout.lead_coordinate is None else layout.lead_coordinate.attrs
    were_ends = attrs.get(STAMPS) == MOVED or attrs.get(FIRST_LEAD) == 1
    if lead is None or not were_ends or _holds_leads(data, layout, what):
        return data
    if is_settled(data[lead].attrs) or FIRST_LEAD in data[lead].attrs:
        return data
    moved = leads_moved_from_ends(data, start, lead)
    return moved if _holds_leads(moved, layout, what) else data


def _holds_leads(data: xr.DataArray, layout: Hindcast, what: str) -> bool:
    theirs = read_hindcast(data, what)
    return bool((layout.find_leads(theirs.leads, theirs.lead_unit) >= 0).all())

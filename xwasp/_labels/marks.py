"""The attributes that say what a time, start or lead label means, once that is known.

They sit on the coordinate, which results share with their input. So a result is read as its input
was, and labels that have been moved are never moved again.
"""

from collections.abc import Hashable, Mapping
from typing import Any

import xarray as xr

from xwasp._labels.cf_decoding import Labelled

Attrs = Mapping[Hashable, Any]

# On a time or lead: where in its step each label stands.
STAMPS = "xwasp_stamps"
AT_START = "start"
MOVED = "start, moved from the end"

# On a lead: the number, 0 or 1, of the step that holds the start.
FIRST_LEAD = "xwasp_first_lead"

# On a start: leads in months count from the first month that begins at or after it.
LEADS_FROM = "xwasp_leads_from"
WHOLE_MONTH = "first whole month"

# On a time or lead: whether the values are running totals, as "yes", "no" or "perhaps".
ACCUMULATED = "xwasp_accumulated"

# A coordinate along the lead: how many days each value covers, where the leads do not show it.
STEP_LENGTH = "step_length"


def is_settled(attrs: Attrs) -> bool:
    """Whether each label is known to lie in the step that its value covers."""
    return attrs.get(STAMPS) in (AT_START, MOVED)


def end_of(seconds: float) -> str:
    """The mark of sub-daily stamps that end their steps. It lapses when they are resampled."""
    return f"end of {seconds:.0f} s"


def marked(data: Labelled, name: Hashable, marks: Mapping[str, Any]) -> Labelled:
    """The same data, with more attributes on one coordinate."""
    variable = data.coords.variables[name]
    if all(variable.attrs.get(key) == value for key, value in marks.items()):
        return data
    data = data.copy(deep=False)
    data.coords.variables[name].attrs = {**variable.attrs, **marks}
    return data


def relabelled(data: Labelled, name: Hashable, labels: Any, attrs: Attrs) -> Labelled:
    """The same data with a coordinate's labels moved back, less what repeated the old ones."""
    dims = data.coords.variables[name].dims
    if name != "valid_time" and "valid_time" in data.coords and "valid_time" not in data.dims:
        data = data.drop_vars("valid_time")  # cfgrib's start + step, which is the end.
    return data.assign_coords({name: xr.Variable(dims, labels, {**attrs, STAMPS: MOVED})})

"""Leads of a model on series: the setting, and the dim that several of them add."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xwasp._checks import check_integer
from xwasp._engine.map_cells import Output
from xwasp._labels.clock import distinct
from xwasp._labels.hindcast import VALID_TIME_MARK
from xwasp._labels.timeline import Timeline
from xwasp._typing import Array

Lead = int | Sequence[int]


def checked_lead(lead: Any, minimum: int = 0) -> int | tuple[int, ...]:
    """One lead as an int, or several as a tuple."""
    several = np.ndim(lead) > 0
    # NumPy counts a timedelta as an integer, so that one month or day would pass for one step.
    if np.asarray(lead).dtype.kind == "m":
        raise ValueError(f"lead={lead!r} is a duration; give it as a whole number of time steps.")
    values = np.asarray(lead, object).tolist() if several else [lead]
    for value in values:
        check_integer("lead", value, minimum)
    if not values or len(set(values)) < len(values):
        raise ValueError(f"lead={lead!r} is not valid; list at least one lead, and each once.")
    return tuple(map(int, values)) if several else int(lead)


def lead_list(lead: Lead) -> tuple[int, ...]:
    """The leads, however many."""
    return (lead,) if isinstance(lead, int) else tuple(lead)


def lead_dims(lead: Lead, time: Timeline) -> dict[str, xr.Variable]:
    """The lead dim that a list of leads adds, or nothing for a single lead."""
    if isinstance(lead, int):
        return {}
    attrs = {"long_name": "lead, in time steps", "step": str(time.clock)} | VALID_TIME_MARK
    return {"lead": xr.Variable("lead", np.array(lead), attrs)}


def by_lead(outputs: dict[str, Output], dims: dict[str, xr.Variable]) -> dict[str, Output]:
    """Parameters with the lead dim, if there is one, in front."""
    return {name: replace(out, dims={**dims, **out.dims}) for name, out in outputs.items()}


def valid_steps(time: Timeline, lead: Lead) -> Array:
    """The steps that forecasts from a record are valid for, at any of the leads."""
    return distinct(np.add.outer(time.steps, lead_list(lead)))


def member_dims(members: int | None) -> dict[str, xr.Variable]:
    """The member dim of an ensemble of this size, or nothing for a single value."""
    if members is None:
        return {}
    return {"member": xr.Variable("member", np.arange(members), {"standard_name": "realization"})}

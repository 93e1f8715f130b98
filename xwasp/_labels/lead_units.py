"""The units of leads."""

import numpy as np
import pandas as pd
import xarray as xr

from xwasp._labels.marks import FIRST_LEAD
from xwasp._typing import Array

# Each spelling as the unit that leads are kept in, and how many of those it is.
_LEAD_UNITS = {
    "year": ("year", 1.0),
    "yr": ("year", 1.0),
    "month": ("month", 1.0),
    "mon": ("month", 1.0),
    "week": ("day", 7.0),
    "pentad": ("day", 5.0),
    "day": ("day", 1.0),
    "d": ("day", 1.0),
    "hour": ("day", 1 / 24),
    "hr": ("day", 1 / 24),
    "h": ("day", 1 / 24),
    "minute": ("day", 1 / 1440),
    "min": ("day", 1 / 1440),
    "second": ("day", 1 / 86400),
    "sec": ("day", 1 / 86400),
    "s": ("day", 1 / 86400),
}


def unit_of_leads(lead: xr.Variable) -> tuple[str, float] | None:
    """The unit (year, month or day), and how many of it a label counts; None if unknown."""
    if lead.dtype.kind == "m":
        return "day", 1.0
    if lead.dtype.kind not in "iuf":
        return None
    spelling = str(lead.attrs.get("units")).strip().lower()
    return _LEAD_UNITS.get(spelling) or _LEAD_UNITS.get(spelling.removesuffix("s"))


def first_lead_of(lead: xr.Variable) -> int:
    """The label of the step that holds the start.

    The mark of leads that count from 1 outlives ``lead - 1``, so it lapses if one is less.
    """
    if lead.attrs.get(FIRST_LEAD) != 1:
        return 0
    labels = lead.values / np.timedelta64(1, "D") if lead.dtype.kind == "m" else lead.values
    return int((labels >= 1).all())


def lead_numbers(lead: xr.Variable) -> Array | None:
    """The leads in their unit, counted from 0; None unless they are all known and differ."""
    unit = unit_of_leads(lead)
    labels = np.atleast_1d(lead.values)
    if unit is None or not labels.size or pd.isna(labels).any():
        return None
    if np.unique(labels).size < labels.size:
        return None
    counts = labels / np.timedelta64(1, "D") if lead.dtype.kind == "m" else labels
    return (counts.astype(np.float64) - first_lead_of(lead)) * unit[1]


def lead_labels(numbers: Array, like: xr.Variable) -> Array:
    """The inverse of `lead_numbers`."""
    unit = unit_of_leads(like)
    assert unit is not None
    counts = (numbers / unit[1] + first_lead_of(like)).reshape(like.shape)
    if like.dtype.kind == "m":
        return np.rint(counts * 86400).astype(np.int64).astype("m8[s]").astype(like.dtype)
    counts = counts.round(6)
    return counts.astype(like.dtype) if (counts == np.rint(counts)).all() else counts

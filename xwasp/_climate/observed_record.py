"""Observations as a series on valid time, whether they come as one or by start and lead.

Models hold out observed steps, not starts. So once each step has a single value, however many
starts reach it, no copy of a held-out value is left to train on.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from xwasp._engine.map_cells import Input, Output, float_type, map_cells
from xwasp._labels.axes import STANDARD_NAMES, Data, Labelled, decoded, find_axes, scalar_axes
from xwasp._labels.cells import Cells
from xwasp._labels.hindcast import Hindcast, is_hindcast, read_hindcast
from xwasp._labels.inputs import data_variables, require_series
from xwasp._labels.observed_steps import StepsOfLeads
from xwasp._labels.shared_leads import with_leads_like
from xwasp._labels.targets import derived_mark
from xwasp._labels.timeline import Timeline, read_timeline
from xwasp._typing import Array, Block

STAND_IN_LEAD = "unstated_lead"

_TIME = "valid_time"
# Copies may differ by this share of the cell's largest value: a few roundings to float32.
_ROUNDING = 1e-6


def verifying_record(y: xr.DataArray, x: Data) -> tuple[xr.DataArray, Timeline]:
    """The series that the forecast x is trained or scored against, and its time axis."""
    if "start" not in find_axes(y, "y") or not is_hindcast(x):
        require_series(y, "y")
        return y, read_timeline(y, "y")

    layout = read_hindcast(x)
    # What x's starts are known to mean, such as that they are lagged, holds for y's too.
    start = find_axes(y, "y")["start"]
    if start in y.coords:
        marks = {k: v for k, v in layout.starts.attrs.items() if str(k).startswith("xwasp_")}
        y = y.assign_coords({start: (start, y[start].values, marks | y[start].attrs)})
    y = with_leads_like(y, layout, "y")
    observed_layout = read_hindcast(y, "y")
    _require_starts_alike(layout, observed_layout)
    lacking = layout.leads[layout.find_leads(observed_layout.leads, observed_layout.lead_unit) < 0]
    if lacking.size:
        raise ValueError(
            f"y lacks the forecast's lead of {lacking[0]:g} {layout.lead_unit}s; select the same "
            "leads from both."
        )
    record, time = observed_record(y, "y")
    # Forecasts take y's labels, and need a lead that was selected if they are to be scored.
    if lead := scalar_axes(record).get("lead"):
        record = record.drop_vars(lead)
    if layout.lead is None:
        lead = scalar_axes(x)["lead"]
        record = record.assign_coords({lead: x[lead].variable})
    return record, time


def observed_record(data: Labelled, what: str) -> tuple[Labelled, Timeline]:
    """Any observations as a series, and its time axis. A series comes back as it is."""
    axes = find_axes(data, what)
    if "start" not in axes:
        return data, read_timeline(data, what)

    data = decoded(data, what)
    layout = read_hindcast(data, what)
    mark = derived_mark(data) if isinstance(data, xr.DataArray) else None
    time = StepsOfLeads.of(layout, _TIME, what, mark)
    if isinstance(data, xr.DataArray):
        return _by_valid_time(data, layout, time), time
    series = {
        name: _by_valid_time(data[name], layout, time)
        for name in data_variables(data, layout.start, what)
        if set(layout.case_dims) <= set(data[name].dims)
    }
    return xr.Dataset(series, attrs=data.attrs), time


def with_stand_in_leads(x: Data, y: xr.DataArray) -> tuple[Data, xr.DataArray]:
    """Give a pair with one value a start, such as totals over all leads, a lead of 0 to meet at."""
    if _has_starts_only(x, "x") and _has_starts_only(y, "y"):
        return with_stand_in_lead(x), with_stand_in_lead(y)
    return x, y


def with_stand_in_lead(data: Labelled) -> Labelled:
    """The same of one input. `STAND_IN_LEAD` stays in a fit, and is dropped from its forecasts."""
    if not _has_starts_only(data, "x"):
        return data
    lead = xr.Variable((), 0, {"standard_name": STANDARD_NAMES["lead"], "units": "day"})
    return data.assign_coords({STAND_IN_LEAD: lead})


def _has_starts_only(data: Data, what: str) -> bool:
    axes = find_axes(data, what)
    return "start" in axes and "lead" not in axes | scalar_axes(data)


def refuse_members(data: xr.DataArray, what: str) -> None:
    """Refuse an ensemble where observations by start and lead belong."""
    if member := find_axes(data, what).get("member"):
        raise ValueError(
            f"{what} has the member dim {member!r}, but observations have one value for each "
            f"start and lead; select one with `{what}.isel({member}=0, drop=True)`."
        )


def _require_starts_alike(layout: Hindcast, observed: Hindcast) -> None:
    """A start that is only a year counts as 1 January, which the other's dates may not be."""
    for bare, dated in ((layout, observed), (observed, layout)):
        dates = dated.start_dates
        stamps = bare.starts.stamps
        is_bare = bare.starts.is_numeric and (stamps == np.rint(stamps)).all()
        if is_bare and layout.lead_unit != "year" and (dates.month != 1).any():
            raise ValueError(
                f"{bare.starts.what}'s starts are only years ({bare.starts}), but "
                f"{dated.starts.what}'s are dates ({dated.starts}); give both the same dates with "
                f".assign_coords({bare.start}=...)."
            )


def _by_valid_time(data: xr.DataArray, layout: Hindcast, time: Timeline) -> xr.DataArray:
    """One value for each step, lazily if the data are lazy."""
    refuse_members(data, time.what)
    rows = time.locate(layout.valid_steps(time.clock, time.what)).ravel()  # (start · lead)
    pairs = np.flatnonzero(rows >= 0)
    pairs = pairs[np.argsort(rows[pairs], kind="stable")]
    merge = _Merge(
        pairs=pairs,
        firsts=np.searchsorted(rows[pairs], time.positions),
        stamps=time.stamps,
        what=time.what,
    )
    merged = map_cells(
        merge,
        {"values": Input(data, layout.case_dims, layout.starts.positions)},
        {"record": Output({time.dim: time.coordinate()}, data.attrs, float_type(data))},
        Cells.of(data, layout.case_dims),
        label="observed_record",
    )
    return merged["record"].rename(data.name)


@dataclass(frozen=True, eq=False)
class _Merge:
    """Takes each step's value from the copies of it that are present, if they agree."""

    pairs: Array  # Positions among the (start · lead) pairs, in the order of their steps.
    firsts: Array  # (step): where each step's pairs begin among those.
    stamps: Array  # (step)
    what: str

    def __call__(self, block: Block) -> Block:
        values = block["values"]  # (cell, start, lead)
        copies = values.reshape(len(values), -1)[:, self.pairs]
        highest = np.fmax.reduceat(copies, self.firsts, axis=1)  # (cell, step)
        lowest = np.fmin.reduceat(copies, self.firsts, axis=1)
        largest = np.fmax.reduce(np.abs(copies), axis=1, keepdims=True)
        disagree = highest - lowest > _ROUNDING * largest
        if disagree.any():
            cell, step = np.argwhere(disagree)[0]
            when = str(self.stamps[step])[:19].removesuffix("00:00:00").rstrip("T ")
            raise ValueError(
                f"{self.what}'s starts disagree on what was observed at {when}: one has "
                f"{lowest[cell, step]:.7g} and another {highest[cell, step]:.7g}. Check that its "
                "leads are labelled rightly, and that its values are neither totals since the "
                "start nor anomalies by lead; or pass the observed series on its own time axis."
            )
        return {"record": highest}

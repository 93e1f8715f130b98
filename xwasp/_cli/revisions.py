"""Say where the updated files contradict what a fit learnt from."""

import numpy as np
import xarray as xr

from xwasp._cli.monthly import Monthly
from xwasp._cli.outlook_inputs import Inputs, which_cells
from xwasp._cli.saved_run import SavedRun
from xwasp._labels.attributes import units_of
from xwasp._models.outlook.months import RECORD_STEP
from xwasp._warnings import warn

# An issue reads no further back than about this.
_MONTHS_COMPARED = 60
# A provider's routine corrections are less than this share of a month's change from year to year.
_LARGE = 0.2
_FIX = (
    "The outlook uses the new values with the old fit. Check the file and its units or, if it has "
    "been revised, run xwasp outlook again."
)


def warn_of_revisions(inputs: Inputs, run: SavedRun) -> None:
    """Other units, a new rating or an index with another base would shift the outlook unseen."""
    is_revised = _is_revised(inputs.record, run, "record_response", run.state["record_units"])
    if is_revised.any():
        among = int(run.record.notnull().any("time").sum())
        where = f" at {which_cells(is_revised, among)}" if is_revised.size > 1 else ""
        warn(f"{inputs.y.name} differs much from the months that were fitted{where}. {_FIX}")

    # The fit lists its series before its fields, of which it keeps no values.
    for number, name in enumerate(run.state["predictors"]):
        predictor = inputs.predictors[name]
        kept = f"record_{number}"
        is_index = predictor.values.ndim == 1 and kept in run.fit.params
        if is_index and _is_revised(predictor, run, kept, run.state["units"][number]).any():
            warn(f"The predictor {name!r} differs much from the months that were fitted. {_FIX}")


def _is_revised(new: Monthly, run: SavedRun, kept: str, units: str | None) -> xr.DataArray:
    """By cell, over the last months that both have. `kept` names the fit's copy."""
    first, last = run.state["record"]
    shared = np.intersect1d(new.time.steps, np.arange(first, last + 1))[-_MONTHS_COMPARED:]
    is_converted = bool(units) and units_of(new.values) not in (None, units)
    if is_converted or not shared.size:
        return xr.DataArray(False)

    old = run.fit.params[kept]
    rows = shared - run.state["months"]["first"]
    values = new.values.isel({new.time.dim: new.time.locate(shared)}).variable
    dims = [RECORD_STEP if dim == new.time.dim else dim for dim in values.dims]
    change = abs(old.isel({RECORD_STEP: rows}) - xr.Variable(dims, values.data))
    yearly_change = abs(old - old.shift({RECORD_STEP: 12}))
    return (change.mean(RECORD_STEP) > _LARGE * yearly_change.mean(RECORD_STEP)).compute()

"""The newest responses, for a regressor that starts each forecast from them, as `DLM()` does.

In a cross-validation they are y itself. A fit has those of its training record, and `observed=`
brings the later ones.
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from xwasp._engine.map_cells import Input
from xwasp._labels.axes import Data
from xwasp._labels.cells import Cells
from xwasp._labels.conversion import response_as_fitted
from xwasp._labels.inputs import as_response, require_series
from xwasp._labels.timeline import Timeline, read_timeline
from xwasp._models.base.filter_record import record_length
from xwasp._models.base.protocol import Fitted
from xwasp._models.base.series_inputs import NewSeries
from xwasp._models.wasp.features import Window
from xwasp._typing import Array
from xwasp._warnings import warn


def delay_at(lead: int) -> int:
    """How many steps the newest observed response lies before the one that is forecast."""
    return max(lead, 1)


def latest_responses(y: Array, observed: Array | None, window: Window, lead: int) -> Array:
    """`Sample.latest`: the newest response that had been observed at each row's time of issue.

    y (cell, row) is the response that each row of the training record forecasts. `observed` is from
    `observed_inputs`, and takes its place wherever it has a value.
    """
    first_row = min(window.first + window.start, 0)
    response_rows = np.arange(first_row, window.first + window.stop) - delay_at(lead)
    in_record = (response_rows >= 0) & (response_rows < y.shape[1])
    latest = np.full((len(y), response_rows.size), np.nan)
    latest[:, in_record] = y[:, response_rows[in_record]]
    if observed is None:
        return latest
    # At lead 0 the response at the time of issue is the one that is forecast, so it is not known.
    newer = observed[:, :-1] if lead == 0 else observed[:, 1:]
    return np.where(np.isnan(newer), latest, newer)


def observed_inputs(
    fit: Fitted, new: NewSeries, observed: Data | None, leads: Sequence[int]
) -> tuple[Cells, dict[str, Input]]:
    """The forecast's cells, and "observed" on the rows of `Sample.latest` and one before them.

    Warns of forecasts that would start from an old state.
    """
    if observed is None:
        _warn_of_old_states(fit, new.time, None, leads)
        return new.cells, {}

    y = _one_series(fit, observed)
    time = read_timeline(y, "observed").on(new.time.clock, "the fit")
    y = response_as_fitted(y, fit.response.units, time.clock)
    cells, y = new.cells.join(y, [time.dim], "observed", "the fit")
    lacking = [dim for dim in fit.response.dims if dim != fit.response.axis and dim not in y.dims]
    if lacking:
        raise ValueError(
            f"observed has no dim {lacking[0]!r}, but the fitted response had; pass the response "
            "itself, with a value for each cell."
        )
    _warn_of_old_states(fit, new.time, time, leads)
    steps = np.arange(min(fit.state["first"], new.time.first) - 1, new.time.last + 1)
    return cells, {"observed": Input(y, (time.dim,), time.locate(steps))}


def _one_series(fit: Fitted, observed: Data) -> xr.DataArray:
    """`observed` as one series."""
    if isinstance(observed, xr.Dataset) and fit.response.name in observed.data_vars:
        observed = observed[fit.response.name]
    y = as_response(observed, "observed")
    require_series(y, "observed")
    return y


def _warn_of_old_states(
    fit: Fitted, x_time: Timeline, observed_time: Timeline | None, leads: Sequence[int]
) -> None:
    """A residual takes a response and the predictors that forecast it. Say if either is absent."""
    record_last = fit.state["first"] + record_length(fit.params) - 1
    lacks_response = np.zeros(x_time.steps.size, bool)
    lacks_predictors = np.zeros(x_time.steps.size, bool)
    for lead in leads:
        predictor_steps = x_time.steps - delay_at(lead)
        response_steps = predictor_steps + lead
        absent = response_steps > min(fit.state["last_response"], record_last + lead)
        if observed_time is not None:
            absent &= (response_steps < observed_time.first) | (response_steps > observed_time.last)
        lacks_response |= absent
        lacks_predictors |= (predictor_steps > record_last) & (predictor_steps < x_time.first)

    fading = "so those forecasts start from an older state, which fades to the regression alone"
    if lacks_response.any():
        holder = "The fit lacks"
        if observed_time is not None:
            holder = f"The fit and observed ({observed_time}) lack"
        warn(
            f"{holder} the newest response at {lacks_response.sum()} of the times of x ({x_time}), "
            f"{fading}. Pass the response up to the end of x as observed=."
        )
    if lacks_predictors.any():
        warn(
            f"x ({x_time}) does not continue the fit's record, and the newest response has no "
            f"predictors at the first {lacks_predictors.sum()} of its times, {fading}. Pass x from "
            "the end of that record on."
        )

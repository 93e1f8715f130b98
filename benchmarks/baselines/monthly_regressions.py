"""The outlook's rivals: a least-squares fit for each issue month, on a few plain predictors.

They share the outlook's first two steps and its last, so that only the regression differs.
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from xwasp import Outlook
from xwasp._kernels.outlook.marginals import to_scores
from xwasp._models.outlook.method import LeadModel, Record
from xwasp._models.outlook.months import Months, read_months
from xwasp._models.outlook.target import Target
from xwasp._typing import Array

LAST_MONTH = "last month"


def hindcast(
    x: xr.Dataset, y: xr.DataArray, model: Outlook, terms: Sequence[str], first: int, step: int
) -> xr.DataArray:
    """Forecast y (time, cell), which has no gaps, from its case `first` on, as `Expanding` does.

    `terms` are names of x, or `LAST_MONTH`. With none, the forecast is the known part plus the
    climatology of the rest. The model has one lead.
    """
    assert isinstance(model.lead, int)
    time = read_months(y, "y")
    months = Months.covering(time.first, time.last)
    offset = time.first - months.first
    cases = y.sizes["time"]
    padding = (offset, months.rows - offset - cases)
    values = np.pad(y.values.T.astype(float), ((0, 0), padding), constant_values=np.nan)
    values = np.ascontiguousarray(values)
    indices = {name: np.pad(x[name].values, padding) for name in terms if name != LAST_MONTH}
    in_base = np.isin(months.steps, time.steps[time.within(model.base)])
    target = Target.of(model, y, time)
    no_predictors = np.empty((1, 0, months.rows))

    members = np.full((len(values), cases, model.members), np.nan)
    for case in range(first, cases, step):
        start = offset + case - model.lead
        count = min(step, cases - case)
        record = Record.learn(
            target,
            y=values,
            training_y=np.where(np.arange(months.rows) <= start, values, np.nan),
            x=no_predictors,
            training_x=no_predictors,
            in_base=in_base,
        )
        lead_model = LeadModel(record, model.lead)
        series = indices | {LAST_MONTH: record.z}
        columns = np.broadcast_arrays(np.ones(values.shape), *(series[name] for name in terms))
        v = to_scores(lead_model.u, *lead_model.marginals)
        mean, spread = _least_squares(np.stack(columns, axis=2), v, np.arange(start, start + count))
        members[:, case : case + count] = lead_model.to_target(mean, spread, start, model.members)
    forecast = xr.DataArray(members, y.coords, (y.dims[1], "time", "member"))
    return forecast.transpose("time", "member", ...)


def _least_squares(design: Array, v: Array, issue_rows: Array) -> tuple[Array, Array]:
    """The mean and spread (cell, issue row) of v, from a design (cell, row, term)."""
    mean = np.empty((len(v), issue_rows.size))
    spread = np.empty(mean.shape)
    for month in range(12):
        rows = np.arange(month, v.shape[1], 12)
        rows = rows[~np.isnan(v[0, rows])]
        sample = design[:, rows]
        coefficients = np.linalg.pinv(sample) @ v[:, rows, None]
        residuals = v[:, rows] - (sample @ coefficients)[:, :, 0]
        variance = (residuals**2).sum(axis=1) / (rows.size - design.shape[2])
        wanted = issue_rows % 12 == month
        mean[:, wanted] = (design[:, issue_rows[wanted]] @ coefficients)[:, :, 0]
        spread[:, wanted] = np.sqrt(variance)[:, None]
    if design.shape[2] == 1:  # Climatology itself, whatever ties do to v's variance.
        spread[:] = 1.0
    return mean, spread

"""Monthly leads, or a monthly series, as whole years."""

from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from xwasp._checks import check_choice, check_month
from xwasp._engine.map_cells import Input, Output, float_type, map_cells
from xwasp._labels.attributes import LOOK_AHEAD, describe, title_of, units_of
from xwasp._labels.axes import STANDARD_NAMES, Data, with_time
from xwasp._labels.calendars import join_dates, month_starts
from xwasp._labels.cells import Cells
from xwasp._labels.clock import Clock
from xwasp._labels.hindcast import Hindcast, read_hindcast, with_start_dim
from xwasp._labels.initial import YEAR_BEGINS
from xwasp._labels.results import map_variables
from xwasp._typing import Array, Block

_MONTHLY = Clock("month")


def lead_years(
    x: Data, how: Literal["sum", "mean"] = "sum", *, start_month: int = 1, dim: str | None = None
) -> Data:
    """Sum a hindcast's monthly leads into whole years; do the same to its observations.

    A year is labelled by the calendar year in which it begins, so the two results match on start +
    lead. A January start's first year is therefore lead 0, and a November start's first calendar
    year is lead 1. The coordinate ``lead_year`` calls both 1.

    Parameters
    ----------
    how : {"sum", "mean"}
        Use ``"mean"`` for rates and temperatures. Months count equally.
    start_month : int
        The month in which a year begins.
    dim : str, optional
        The time dim of a series, if it cannot be result.

    Returns
    -------
    DataArray or Dataset
        A hindcast with leads in years, or an annual series. Months before the first whole year
        and after the last are left out, and a year with a missing month is NaN.

    Examples
    --------
    >>> import xwasp
    >>> ds = xwasp.datasets.decadal()
    >>> ds.hindcast.wasp.lead_years("mean").lead_year.values
    array([ 1,  2,  3,  4,  5,  6,  7,  8,  9, 10])
    >>> ds.rain.wasp.lead_years().sizes["time"]
    63
    """
    check_choice("how", how, ("sum", "mean"))
    check_month("start_month", start_month)
    x = with_start_dim(with_time(x, dim))
    layout = read_hindcast(x)
    if layout.on_valid_time:
        take, dims = _years_of_series(layout, int(start_month))
    else:
        take, dims = _years_of_leads(layout, int(start_month))
    settings = {"how": how, "start_month": start_month}

    def as_years(data: xr.DataArray) -> xr.DataArray:
        if not set(layout.case_dims) <= set(data.dims):
            raise ValueError(f"x's variable {data.name!r} has no lead dim; leave it out.")
        title = f"annual {how} of {title_of(data)}"
        attrs = describe(title, units_of(data), settings, data.attrs.get(LOOK_AHEAD))
        result = map_cells(
            partial(_total, take=take, divisor=12 if how == "mean" else 1),
            {"x": Input(data, layout.case_dims)},
            {"years": Output(dims, attrs, float_type(data))},
            Cells.of(data, layout.case_dims),
            label="lead_years",
        )
        return result["years"].transpose(*data.dims)

    return map_variables(as_years, x, layout.start)


def _total(block: Block, take: Array, divisor: int) -> Block:
    values = block["x"].reshape(len(block["x"]), -1)
    months = np.where(take >= 0, values[:, take], np.nan)  # (cell, [start,] year, month)
    return {"years": months.sum(axis=-1) / divisor}


def _whole(take: Array, what: str) -> slice:
    """The years, along the last axis but one, from the first that is whole to the last."""
    is_whole = (take >= 0).all(axis=-1).reshape(-1, take.shape[-2])  # (start or 1, year)
    whole = np.flatnonzero(is_whole.any(axis=0))
    if not whole.size:
        raise ValueError(
            f"x's {what} hold no whole year; pass twelve months in a row, and the first of them "
            "as start_month=."
        )
    return slice(whole[0], whole[-1] + 1)


def _years_of_series(layout: Hindcast, start_month: int) -> tuple[Array, dict[str, Any]]:
    """Positions (year, month) along the time dim, and the result's labels."""
    time = layout.starts
    if time.clock != _MONTHLY:
        raise ValueError(f"x is {time.clock}, not monthly; resample it to months first.")
    years = np.arange(time.first // 12 - 1, time.last // 12 + 1)
    first_months = 12 * years + start_month - 1
    take = time.locate(first_months[:, None] + np.arange(12))
    kept = _whole(take, "times")
    if time.stamps.dtype.kind in "iuf":
        stamps = years[kept]
    else:
        stamps = join_dates(month_starts(first_months[kept]), time.stamps)
    attrs = time.coordinate().attrs
    if start_month != 1:
        attrs[YEAR_BEGINS] = start_month
    return take[kept], {time.dim: xr.Variable(time.dim, stamps, attrs)}


def _years_of_leads(layout: Hindcast, start_month: int) -> tuple[Array, dict[str, Any]]:
    """Positions (start, year, month) in the flattened (start, lead), and the result's labels."""
    if layout.lead is None or layout.lead_period != "month":
        raise ValueError(
            f"x's leads are in {layout.lead_unit}s and are not a run of months; average them to "
            'months, or correct their units with .wasp.set_axes(lead_units="months").'
        )
    starts = layout.start_dates
    # Each (start, lead) in months from the beginning of the year that has the start's label.
    months = layout.valid_steps(_MONTHLY) - (12 * starts.year + start_month - 1)[:, None]
    years = np.arange(months.min() // 12, months.max() // 12 + 1)
    leads = layout.leads.size
    positions = leads * layout.starts.positions[:, None] + np.arange(leads)
    take = np.full((len(months), 12 * years.size), -1)
    np.put_along_axis(take, months - 12 * years[0], positions, axis=1)
    by_year = take.reshape(len(take), years.size, 12)
    kept = _whole(by_year, "leads")

    attrs = {"standard_name": STANDARD_NAMES["lead"], "units": "years", YEAR_BEGINS: start_month}
    coords: dict[str, Any] = {layout.lead: (layout.lead, years[kept], attrs)}
    begins_in_start_year = np.unique(starts.month <= start_month)
    if begins_in_start_year.size == 1:  # Else the starts' first whole years are at different leads.
        title = {"long_name": "whole years since the start, from 1"}
        coords["lead_year"] = (layout.lead, years[kept] + int(begins_in_start_year[0]), title)
    labels = xr.Dataset(coords=coords)[layout.lead]
    return by_year[:, kept], {layout.start: layout.starts.coordinate(), layout.lead: labels}

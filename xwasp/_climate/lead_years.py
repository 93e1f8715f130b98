"""Monthly leads, or a monthly series, as whole years."""

from typing import Literal

import numpy as np
import xarray as xr

from xwasp._checks import check_choice, check_month
from xwasp._climate.period_steps import MONTHLY, PeriodSteps
from xwasp._climate.totals import add_up, over_periods, weights_of_mean, weights_of_sum
from xwasp._labels.attributes import LOOK_AHEAD, describe, title_of
from xwasp._labels.axes import Data, with_time
from xwasp._labels.converted_rain import screened_if_converted
from xwasp._labels.hindcast import Hindcast, read_hindcast, with_start_dim
from xwasp._labels.periods import Period
from xwasp._labels.targets import refuse_overlapping_sum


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
        A sum of rates is an amount, by each month's own length. In a mean, as for temperatures,
        months count equally.
    start_month : int
        The month in which a year begins.
    dim : str, optional
        The time dim of a series, if it cannot be found.

    Returns
    -------
    DataArray or Dataset
        A hindcast with leads in years, or an annual series. Months before the first whole year
        and after the last are left out, and a year with a missing month is NaN.

    See Also
    --------
    totals : Other periods, and daily input.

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
    _require_months(layout)
    steps = PeriodSteps.of(layout, Period.yearly(int(start_month)))
    settings = {"how": how, "start_month": start_month}

    def as_years(data: xr.DataArray) -> xr.DataArray:
        if how == "sum":
            refuse_overlapping_sum(data, "lead_years")
            weights, units = weights_of_sum(data, steps)
            data = screened_if_converted(data, "x", units)
        else:
            weights, units = weights_of_mean(data, steps, sizes=np.ones(steps.days.size))
        title = f"annual {how} of {title_of(data)}"
        attrs = describe(title, units, settings, data.attrs.get(LOOK_AHEAD))
        years = add_up(data, layout, steps, weights).assign_attrs(attrs)
        return years.assign_coords(_lead_year(layout, steps.labels, start_month))

    return over_periods(as_years, x, layout)


def _require_months(layout: Hindcast) -> None:
    if layout.on_valid_time:
        if layout.starts.clock != MONTHLY:
            raise ValueError(
                f"x is {layout.starts.clock}, not monthly; make years of daily values with "
                "`x.wasp.totals('year')`."
            )
    elif layout.lead is None or layout.lead_period != "month":
        raise ValueError(
            f"x's leads are in {layout.lead_unit}s and are not a run of months; make years of "
            "daily leads with `x.wasp.totals('year')`, or correct their units with "
            '.wasp.set_axes(lead_units="months").'
        )


def _lead_year(layout: Hindcast, leads: xr.Variable, start_month: int) -> dict[str, xr.Variable]:
    """The coordinate that calls a hindcast's first whole year 1."""
    if layout.on_valid_time:
        return {}
    begins_in_start_year = np.unique(layout.start_dates.month <= start_month)
    if begins_in_start_year.size > 1:  # The starts' first whole years are at different leads.
        return {}
    numbers = leads.values + int(begins_in_start_year[0])
    attrs = {"long_name": "whole years since the start, from 1"}
    return {"lead_year": xr.Variable(leads.dims, numbers, attrs)}

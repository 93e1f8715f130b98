"""Totals and means over whole months, seasons, years or running windows."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any, Literal

import numpy as np
import xarray as xr

from xwasp._checks import check_choice, listed
from xwasp._climate.period_steps import PeriodSteps
from xwasp._engine.weighted_sums import Terms, weighted_sums
from xwasp._labels.attributes import LOOK_AHEAD, describe, title_of, units_of
from xwasp._labels.axes import Data, with_time
from xwasp._labels.cf_decoding import bounds_name
from xwasp._labels.converted_rain import screened_if_converted
from xwasp._labels.hindcast import Hindcast, read_hindcast, with_start_dim
from xwasp._labels.measures import TEMPERATURE, measure_of
from xwasp._labels.periods import MONTHS_COVERED, YEAR_BEGINS, Period, read_period
from xwasp._labels.results import map_variables
from xwasp._labels.targets import TARGET, derived_mark, target_mark
from xwasp._labels.units import rate_of
from xwasp._labels.variable_names import is_amount
from xwasp._typing import Array
from xwasp._warnings import warn

How = Literal["sum", "mean"]


def totals(
    x: Data,
    period: str | int = "month",
    how: How | Mapping[Hashable, How] = "sum",
    *,
    start_month: int | None = None,
    dim: str | None = None,
) -> Data:
    """Total a series, or a hindcast's leads, over whole months, seasons, years or windows.

    The total of amounts is ``Σ xᵢ``, and that of rates is the amount ``Σ xᵢ Δtᵢ``, where Δtᵢ is
    the length of a step in its own calendar. The mean is ``Σ xᵢ Δtᵢ / Σ Δtᵢ``, but amounts count
    equally. **An unfinished period has no total**: one that lacks a step, or has a NaN, is NaN.

    Give a hindcast and its observations the same call, and the results match on start + lead.

    Parameters
    ----------
    period : str or int
        ``"day"``, ``"month"`` or ``"year"``; ``"season"`` for DJF, MAM, JJA and SON in turn; or
        initials, such as ``"OND"`` or ``"NDJFM"``, for that season of each year. These are
        labelled by their first day, so DJF has the year of its December. A number is a running
        window of so many *months*, whatever x's steps are, and ``"7 days"`` is one of days. A
        window is labelled by its last month or day, as in `spi`.
    how : {"sum", "mean"} or mapping
        Use ``"mean"`` for temperature and flow. For a Dataset, a mapping such as
        ``{"temperature": "mean"}`` gives the choice by variable; the others are summed.
    start_month : int, optional
        The month in which a ``"year"``, or any one ``"season"``, begins: 10 for a water year from
        October.
    dim : str, optional
        The time dim of a series, if it cannot be found.

    Returns
    -------
    DataArray or Dataset
        The periods from the first that is whole to the last. A hindcast's leads count days, months
        or, for one period a year, years from the start's own, which is 0.

    Raises
    ------
    ValueError
        If x is not monthly, daily, sub-daily, or in dekads or pentads of each month, or if it
        holds no whole period.

    See Also
    --------
    spi : The standardised index of running totals.
    rainfall_indices : Counts, extremes and spells of daily rain.
    lead_years : Monthly leads as years, numbered from 1 as in decadal prediction.

    Notes
    -----
    The attribute ``xwasp_target`` names the period, and a model's forecasts inherit it. Scoring
    them against the totals of another period is refused, and against single months gives a warning.
    Lazy input is read in its own chunks, so a daily record that is chunked by time is never held
    whole.

    Examples
    --------
    >>> import numpy as np, xarray as xr, xwasp
    >>> days = xr.date_range("2024-01-01", "2024-03-05")
    >>> rain = xr.DataArray(np.full(days.size, 2.0), {"time": days}, attrs={"units": "mm/day"})
    >>> monthly = rain.wasp.totals("month")
    >>> monthly.values, monthly.units
    (array([62., 58.]), 'mm')
    >>> xwasp.datasets.example().rain.wasp.totals("DJF").time.dt.month.values[:3]
    array([12, 12, 12])
    """
    periods = read_period(period, start_month)
    x = with_start_dim(with_time(x, dim))
    _check_how(how, x)
    layout = read_hindcast(x)
    steps = PeriodSteps.of(layout, periods)
    if periods.is_yearly and layout.on_valid_time:
        steps.labels.attrs[MONTHS_COVERED] = periods.length
        steps.labels.attrs[YEAR_BEGINS] = periods.origin + 1

    def total(data: xr.DataArray) -> xr.DataArray:
        if mark := derived_mark(data):
            raise ValueError(f"x is a {mark} already; pass the record that it was made from.")
        if data.dtype == bool:  # A comparison keeps the units of what was compared.
            data = data.assign_attrs(units="1")
        statistic = how.get(data.name, "sum") if isinstance(how, Mapping) else how
        if statistic == "sum":
            _warn_of_temperature(data)
            weights, units = weights_of_sum(data, steps)
            data = screened_if_converted(data, "x", units)
        else:
            # A long month's amount is larger already, so it gets no more weight.
            sizes = np.ones(steps.days.size) if units_of(data) and is_amount(data) else steps.days
            weights, units = weights_of_mean(data, steps, sizes)
        word: Literal["total", "mean"] = "total" if statistic == "sum" else "mean"
        attrs = describe(
            long_name=f"{periods.name} {word} of {title_of(data)}",
            units=units,
            settings={"period": period, "how": statistic, "start_month": start_month},
            look_ahead=data.attrs.get(LOOK_AHEAD),
        )
        return add_up(data, layout, steps, weights).assign_attrs(attrs | _mark(periods, word))

    return over_periods(total, x, layout)


def _check_how(how: Any, x: Data) -> None:
    if not isinstance(how, Mapping):
        check_choice("how", how, ("sum", "mean"))
        return
    names = list(x.data_vars) if isinstance(x, xr.Dataset) else [x.name]
    for name, choice in how.items():
        if name not in names:
            raise ValueError(f"how names {name!r}, which x lacks; choose among {listed(names)}.")
        check_choice(f"how[{name!r}]", choice, ("sum", "mean"))


def _warn_of_temperature(data: xr.DataArray) -> None:
    units = units_of(data)
    measure = None if units is None else measure_of(units)
    if measure is not None and measure.whole_dimension == TEMPERATURE:
        how = "'mean'" if data.name is None else f"{{{data.name!r}: 'mean'}}"
        warn(
            f"x has temperatures ({units!r}), which are summed; to average them, pass how={how}. "
            "If they are degree-days, say so with .assign_attrs(units='K day')."
        )


def _mark(period: Period, statistic: Literal["total", "mean"]) -> dict[str, str]:
    """What keeps these totals from being scored against those of other periods."""
    if period == Period("day"):
        return {}
    if period.is_running and period.unit == "month":
        return {TARGET: target_mark(period.length, statistic)}
    return {TARGET: f"{period.name} {statistic}"}


def weights_of_sum(data: xr.DataArray, steps: PeriodSteps) -> tuple[Array, str | None]:
    """What turns each value into its step's amount, and the units of that."""
    rate = rate_of(units_of(data))
    if rate is None:
        return np.ones(steps.days.size), units_of(data)
    factor = rate.factor(steps.days, month_days=steps.month_days, year_days=steps.year_days)
    return factor, rate.amount


def weights_of_mean(
    data: xr.DataArray, steps: PeriodSteps, sizes: Array
) -> tuple[Array, str | None]:
    """Each step's share of its period, by these sizes, and the units of the mean."""
    periods = steps.start * steps.labels.size + steps.period
    return sizes / np.bincount(periods, sizes)[periods], units_of(data)


def add_up(
    data: xr.DataArray, layout: Hindcast, steps: PeriodSteps, weights: Array
) -> xr.DataArray:
    """The weighted sum of each period's steps, with labels but without attributes."""
    dims = layout.case_dims
    if not set(dims) <= set(data.dims):
        raise ValueError(f"x's variable {data.name!r} has no lead dim; leave it out.")
    terms = Terms(start=steps.start, position=steps.position, total=steps.period, weight=weights)
    sums = weighted_sums(data, dims, terms, count=steps.labels.size)
    frame = data.coords.to_dataset().drop_dims(dims, errors="ignore").drop_encoding()
    result = xr.DataArray(sums, frame.coords).assign_coords({dims[-1]: steps.labels})
    if layout.on_valid_time:
        return result
    order = layout.starts.positions
    if not np.array_equal(order, np.arange(data.sizes[layout.start])):
        result = result.isel({layout.start: order})
    return result.assign_coords({layout.start: layout.starts.coordinate()})


def over_periods(
    operation: Callable[[xr.DataArray], xr.DataArray], x: Data, layout: Hindcast
) -> Data:
    """Apply `operation` to each variable, and drop what described the steps that it replaces."""
    replaced = layout.case_dims[-1]
    stale = [
        name
        for name, coordinate in x.coords.items()
        if replaced in coordinate.dims and name != replaced
    ]
    if bounds := bounds_name(x.coords.variables[replaced]):
        stale.append(bounds)
    return map_variables(operation, x.drop_vars(stale, errors="ignore"), layout.start)

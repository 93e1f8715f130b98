"""The 10-60 day signal of daily observations and hindcasts, without a band-pass filter."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xwasp._checks import check_integer, listed
from xwasp._engine.map_cells import Input, Output, float_type, map_cells
from xwasp._kernels.climate.intraseasonal import (
    RANK_LIMIT,
    annual_basis,
    annual_cycle,
    pentad_signal,
)
from xwasp._labels.attributes import describe, title_of, units_of
from xwasp._labels.axes import Data, arrange, find_axes, with_time
from xwasp._labels.calendars import FIXED_YEARS, MEAN_YEAR, day_numbers
from xwasp._labels.cells import Cells
from xwasp._labels.hindcast import Hindcast, is_hindcast, read_hindcast
from xwasp._labels.inputs import as_response, require_series
from xwasp._labels.results import map_variables
from xwasp._labels.timeline import Timeline, read_timeline, require_overlap
from xwasp._labels.units import to_millimetres
from xwasp._typing import Array, Block

PENTAD = 5
_DAYS_BEFORE = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])


def intraseasonal(
    data: Data,
    observed: Data | None = None,
    *,
    base: Any = None,
    window: int = 30,
    dim: str | None = None,
) -> Data:
    """The 10-60 day signal of daily data, as pentad means labelled by their last day.

    With a the anomaly from the annual cycle (its mean and the four harmonics longer than 90
    days), the signal is the mean over days t − 4 … t of ``a(t) − mean(a(t − 30) … a(t − 1))``.

    Observations keep their daily axis, so that a pentad is there for every start and lead.
    Hindcasts have their own annual cycle at each lead, take the days before their first lead from
    `observed`, and keep every fifth lead. **Only the annual cycle reads later values**: those
    in the base period, which by default is the whole record.

    Parameters
    ----------
    observed : DataArray or Dataset, for hindcasts only
        The daily observations of the same variables on the same cells, as they were observed.
    base : slice or pair, optional
        The dates or years that the annual cycle is fitted to; for hindcasts, of the starts.
    window : int
        Days in the running mean. Four in five must be present, and all five of a pentad.
    dim : str, optional
        The time dim of the observations, if it cannot be found.

    Returns
    -------
    DataArray or Dataset
        The same kind, in the same units.

    References
    ----------
    The non-filtering method of Hsu and others (2015), as used by Li, Xü, Wu, Zhu and Wang: see
    `CBaM`.

    Examples
    --------
    >>> import xwasp
    >>> hindcast, observed = xwasp.datasets.subseasonal(years=4, raw=True)
    >>> observed.pr.wasp.intraseasonal().sizes == observed.pr.sizes
    True
    >>> hindcast.pr.wasp.intraseasonal(observed.pr).lead.values.tolist()
    [4, 9, 14, 19, 24, 29]
    """
    check_integer("window", window)
    data = with_time(data, dim) if observed is None else data
    if not is_hindcast(data):
        if set(find_axes(data, "x")) & {"lead", "time"} == {"lead"}:
            raise ValueError(
                "x has leads but no start dim, and one start has no annual cycle; join it to its "
                "hindcasts, and set base= to their years."
            )
        if observed is not None:
            raise ValueError("observed= is for hindcasts, but x has no start dim; leave it out.")
        time = _daily(read_timeline(data))
        signal = partial(_of_observations, time=time, base=base, window=window)
        return map_variables(signal, data, time.dim)
    if not isinstance(observed, xr.DataArray | xr.Dataset):
        raise ValueError(
            f"A hindcast's running mean begins {window} days before its start; pass the daily "
            "observations, as x.wasp.intraseasonal(observed)."
        )
    layout, observed = read_hindcast(data), with_time(observed, dim)

    def of_variable(x: xr.DataArray) -> xr.DataArray:
        own = _counterpart(observed, x.name, lone=isinstance(data, xr.DataArray))
        return _of_hindcast(x, own, layout, base, window)

    return map_variables(of_variable, data, layout.lead or layout.start)


def _daily(time: Timeline) -> Timeline:
    time.require_daily("The intraseasonal signal needs", "mean()")
    return time


def _in_base(time: Timeline, base: Any) -> Array:
    inside = time.within(base)
    if np.ptp(time.dates.months[inside]) < 12:
        period = f"{time.what} ({time})" if base is None else f"base={base!r}"
        raise ValueError(
            f"Too few years: {period} spans a year or less, so the annual cycle would absorb the "
            "signal. Pass a longer record; join a new forecast to its hindcasts."
        )
    return inside


def _basis(time: Timeline, steps: Array) -> Array:
    return annual_basis(time.clock.ticks(steps) / FIXED_YEARS.get(time.clock.calendar, MEAN_YEAR))


def _attrs(x: xr.DataArray, base: Any, window: int) -> dict[str, Any]:
    period = (base.start, base.stop) if isinstance(base, slice) else base
    ahead = "the whole record" if base is None else "the base period"
    return describe(
        f"intraseasonal signal of {title_of(x)}",
        units_of(x),
        {"base": period, "window": window},
        f"the annual cycle is fitted to {ahead}",
    )


def _anomalies(values: Array, basis: Array, inside: Array) -> Array:
    return values - annual_cycle(np.where(inside, values, np.nan), basis)


def _observed_block(block: Block, record: dict[str, Array], window: int, present: Any) -> Block:
    signal = pentad_signal(_anomalies(block["x"], **record), window, PENTAD)
    return {"signal": signal[:, present]}


def _record(time: Timeline, base: Any) -> dict[str, Array]:
    """The arguments of `_anomalies`, over every day from the first to the last."""
    inside = np.isin(time.span, time.steps[_in_base(time, base)])
    return {"basis": _basis(time, time.span), "inside": inside}


def _of_observations(x: xr.DataArray, time: Timeline, base: Any, window: int) -> xr.DataArray:
    found = map_cells(
        partial(_observed_block, record=_record(time, base), window=window, present=time.present),
        {"x": Input(x, (time.dim,), time.locate(time.span))},
        {"signal": Output({time.dim: time.coordinate()}, _attrs(x, base, window), float_type(x))},
        Cells.of(x, [time.dim]),
        label="intraseasonal",
        skip_empty="x",
    )
    return arrange(found["signal"], x.dims, time.dim)


def _counterpart(observed: Data, name: Any, lone: bool) -> xr.DataArray:
    if isinstance(observed, xr.Dataset) and name in observed.data_vars:
        observed = observed[name]
    elif not lone and (isinstance(observed, xr.Dataset) or observed.name != name):
        known = observed.data_vars if isinstance(observed, xr.Dataset) else [observed.name]
        raise ValueError(
            f"observed lacks x's {name!r}; it has {listed(known)}. Rename it to match."
        )
    observed = as_response(observed, "observed")
    require_series(observed, "observed")
    return observed


def _unit_factor(x: xr.DataArray, observed: xr.DataArray) -> float:
    """From the observations' units to the hindcast's."""
    own, theirs = x.attrs.get("units"), observed.attrs.get("units")
    if own is None or theirs in (None, own):
        return 1.0
    try:
        return to_millimetres(str(theirs), "observed") / to_millimetres(str(own), "x")
    except ValueError:
        raise ValueError(
            f"x's {x.name!r} is in {own!r} but observed is in {theirs!r}; convert one, or correct "
            "its units attribute."
        ) from None


def _lead_order(layout: Hindcast) -> Array:
    """The positions of the leads that fill whole pentads, in rising order."""
    order = np.argsort(layout.leads)
    leads = layout.leads[order]
    daily = layout.lead_unit == "day" and np.allclose(np.diff(leads), 1.0)
    if not (daily and leads.size >= PENTAD and 0 <= leads[0] < 2):
        raise ValueError(
            f"The intraseasonal signal needs at least {PENTAD} leads, one a day from day 0 or 1, "
            f"but x has {leads.size}, from {leads[0]:g} to {leads[-1]:g} {layout.lead_unit}s. "
            "Select leads afterwards."
        )
    return order[: order.size - order.size % PENTAD]


def _start_phases(layout: Hindcast, calendar: str) -> Array:
    """Each start's place in the year, the same for one date in leap years and others."""
    dates = layout.start_dates
    if calendar in FIXED_YEARS:
        return day_numbers(dates, calendar) / FIXED_YEARS[calendar]
    return (_DAYS_BEFORE[dates.month - 1] + dates.day) / 365.0


def _check_season(layout: Hindcast, basis: Array, inside: Array) -> None:
    """Harmonics fitted to one season swing wildly within weeks of its ends."""
    inverse = np.linalg.pinv(basis[:, inside] @ basis[:, inside].T, RANK_LIMIT, hermitian=True)
    # The variance of the fitted cycle, in units of one anomaly's; at most 1 in the base period.
    beyond = np.einsum("it,ij,jt->t", basis, inverse, basis) > 1.0 + 1e-6
    if beyond.any():
        months = np.unique(layout.start_dates.month[beyond]).tolist()
        raise ValueError(
            f"x has starts in the months {listed(months)}, too far from the season of those in "
            "base= for its annual cycle to hold; add hindcasts of that season, or leave them out."
        )


def _hindcast_block(
    block: Block,
    record: dict[str, Array],
    basis: Array,
    inside: Array,
    order: Array,
    before: Array,
    factor: float,
) -> Block:
    x = block["x"][:, :, order].transpose(0, 3, 1, 2)  # (cell, member, start, lead)
    count = (~np.isnan(x)).sum(axis=1)
    mean = np.nansum(x, axis=1) / np.where((count > 0) & inside[:, None], count, np.nan)
    cycle = annual_cycle(mean.swapaxes(1, 2).reshape(-1, inside.size), basis)
    x = x - cycle.reshape(len(x), 1, order.size, -1).swapaxes(2, 3)
    past = np.where(before >= 0, _anomalies(block["observed"], **record)[:, before], np.nan)
    window = before.shape[1]
    joined = np.empty((max(len(x), len(past)), *x.shape[1:3], window + order.size))
    joined[..., :window], joined[..., window:] = factor * past[:, None], x
    signal = pentad_signal(joined.reshape(-1, joined.shape[3]), window, PENTAD)
    pentads = signal.reshape(joined.shape)[..., window + PENTAD - 1 :: PENTAD]
    return {"signal": pentads.transpose(0, 2, 3, 1)}


def _of_hindcast(
    x: xr.DataArray, observed: xr.DataArray, layout: Hindcast, base: Any, window: int
) -> xr.DataArray:
    order, time = _lead_order(layout), _daily(read_timeline(observed, "observed"))
    if layout.start not in x.dims:
        raise ValueError(f"x's {x.name!r} has leads but no {layout.start!r} dim; leave it out.")
    days = layout.valid_steps(time.clock, "observed")[:, order[:1]] + np.arange(-window, 0)
    require_overlap(days, layout.starts, time)
    cells, observed = Cells.of(x, layout.dims).join(observed, [time.dim], "observed", "x")
    if extra := [dim for dim in cells.dims if dim not in x.dims]:
        raise ValueError(
            f"The grids differ: observed has the dims {listed(extra)}, which x lacks; select the "
            "same cells from both."
        )
    basis = annual_basis(_start_phases(layout, time.clock.calendar))
    inside = _in_base(layout.starts, base)
    _check_season(layout, basis, inside)
    member = layout.member if layout.member in x.dims else "_member"
    whole = x if member in x.dims else x.expand_dims(member)
    leads = x[layout.lead].variable.to_base_variable()[order[PENTAD - 1 :: PENTAD]]
    members = whole[member].variable if member in whole.coords else whole.sizes[member]
    dims = layout.coordinates | {str(layout.lead): leads, str(member): members}
    found = map_cells(
        partial(
            _hindcast_block,
            record=_record(time, base),
            basis=basis,
            inside=inside,
            order=order,
            before=np.where((days >= time.first) & (days <= time.last), days - time.first, -1),
            factor=_unit_factor(x, observed),
        ),
        {
            "x": Input(whole, tuple(dims), layout.starts.positions),
            "observed": Input(observed, (time.dim,), time.locate(time.span)),
        },
        {"signal": Output(dims, _attrs(x, base, window), float_type(x))},
        cells,
        label="intraseasonal",
        skip_empty="x",
    )["signal"]
    return arrange(found if member in x.dims else found.squeeze(member), x.dims, layout.start)

"""The intraseasonal signal of daily hindcasts (section 3.1 of Li, Xü, Wu, Zhu and Wang).

A hindcast has its own annual cycle at each lead, and observed anomalies fill the days of the
running mean that come before its first lead.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xwasp._checks import listed
from xwasp._climate.intraseasonal_observations import (
    PENTAD,
    DailyCycle,
    in_base_period,
    read_daily,
    signal_attrs,
)
from xwasp._engine.map_cells import Input, Output, float_type, map_cells
from xwasp._kernels.climate.intraseasonal import (
    RANK_LIMIT,
    annual_basis,
    annual_cycle,
    pentad_signal,
)
from xwasp._kernels.common.group_stats import group_quantiles
from xwasp._kernels.status import MIN_ROWS
from xwasp._labels.attributes import LOOK_AHEAD, units_of
from xwasp._labels.axes import arrange
from xwasp._labels.calendars import FIXED_YEARS, day_numbers
from xwasp._labels.cells import Cells
from xwasp._labels.conversion import converted, mean_factor, needs_lengths
from xwasp._labels.hindcast import Hindcast
from xwasp._labels.timeline import Timeline, require_overlap
from xwasp._typing import Array, Block

_DAYS_BEFORE_MONTH = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])


@dataclass(frozen=True, eq=False)
class StartCycle:
    """How to fit a hindcast's annual cycle, which is a function of the start's date and lead."""

    basis: Array  # (function, start)
    in_base: Array  # (start)

    @classmethod
    def of(cls, layout: Hindcast, calendar: str, base: Any) -> "StartCycle":
        basis = annual_basis(_start_phases(layout, calendar))
        in_base = in_base_period(layout.starts, base)
        _check_season(layout, basis, in_base)
        return cls(basis, in_base)

    def anomalies(self, x: Array) -> Array:
        """x (cell, member, start, lead) less the annual cycle of its ensemble mean."""
        cells, _, starts, leads = x.shape
        members = (~np.isnan(x)).sum(axis=1)
        fitted = (members > 0) & self.in_base[:, None]
        mean = np.nansum(x, axis=1) / np.where(fitted, members, np.nan)  # (cell, start, lead)
        cycle = annual_cycle(mean.swapaxes(1, 2).reshape(-1, starts), self.basis)
        return x - cycle.reshape(cells, 1, leads, starts).swapaxes(2, 3)


@dataclass(frozen=True, eq=False)
class _LeadIn:
    """How a hindcast's days follow on from the observed ones."""

    cycle: DailyCycle  # The observations'.
    lead_order: Array  # The positions of the leads that fill whole pentads, in rising order.
    window: int
    rows: Array  # (start, window + lead): each day's row in the observations, or −1.
    unit_factor: float  # From the observations' units to the hindcast's.

    def observed_anomalies(self, observed: Array) -> Array:
        """The record (cell, day) as anomalies (cell, start, window + lead) about each start."""
        anomalies = self.unit_factor * self.cycle.anomalies(observed)
        return np.where(self.rows >= 0, anomalies[:, self.rows], np.nan)


def _match(
    x: xr.DataArray, observed: xr.DataArray, *, layout: Hindcast, base: Any, window: int
) -> tuple[Cells, Input, _LeadIn, StartCycle]:
    """The cells, the observations on them as (cell, day), and what the blocks need to know."""
    lead_order = _lead_order(layout)
    time = read_daily(observed, "observed")
    if layout.start not in x.dims:
        raise ValueError(f"x's {x.name!r} has leads but no {layout.start!r} dim; leave it out.")
    first_days = layout.valid_steps(time.clock, "observed")[:, lead_order[:1]]
    days = first_days + np.arange(-window, lead_order.size)
    require_overlap(days[:, :window], layout.starts, time)
    observed = _in_calendar_units(observed, x)
    cells, observed = _on_same_cells(x, observed, layout, time)
    start_cycle = StartCycle.of(layout, time.clock.calendar, base)
    lead_in = _LeadIn(
        cycle=DailyCycle.of(time, base),
        lead_order=lead_order,
        window=window,
        rows=np.where((days >= time.first) & (days <= time.last), days - time.first, -1),
        unit_factor=_unit_factor(x, observed),
    )
    return cells, Input(observed, (time.dim,), time.locate(time.span)), lead_in, start_cycle


def hindcast_signal(
    x: xr.DataArray, observed: xr.DataArray, *, layout: Hindcast, base: Any, window: int
) -> xr.DataArray:
    """The signal of one variable, at the last lead of each pentad."""
    cells, record, lead_in, cycle = _match(x, observed, layout=layout, base=base, window=window)
    has_members = layout.member in x.dims
    member = str(layout.member) if has_members else "_member"
    ensemble = x if has_members else x.expand_dims(member)
    dims = _pentad_dims(x, layout, lead_in.lead_order)
    dims[member] = ensemble.coords.variables.get(member, ensemble.sizes[member])
    result = map_cells(
        partial(_signal_block, lead_in=lead_in, cycle=cycle),
        inputs={"x": Input(ensemble, tuple(dims), layout.starts.positions), "observed": record},
        outputs={"signal": Output(dims, signal_attrs(x, base, window), float_type(x))},
        cells=cells,
        label="intraseasonal",
        skip_empty="x",
    )
    signal = result["signal"] if has_members else result["signal"].squeeze(member)
    return arrange(signal, x.dims, layout.start)


def _signal_block(block: Block, lead_in: _LeadIn, cycle: StartCycle) -> Block:
    x = block["x"][:, :, lead_in.lead_order].transpose(0, 3, 1, 2)  # (cell, member, start, lead)
    before = lead_in.observed_anomalies(block["observed"])[..., : lead_in.window]
    pentads = _continued_signal(before, cycle.anomalies(x))
    return {"signal": pentads.transpose(0, 2, 3, 1)}


def reference_signal(
    x: xr.DataArray,
    observed: xr.DataArray,
    *,
    layout: Hindcast,
    members: int | None,
    base: Any,
    window: int,
) -> xr.DataArray:
    """The signal of a hindcast like x that forecasts no anomaly. x's values are not read."""
    cells, record, lead_in, cycle = _match(x, observed, layout=layout, base=base, window=window)
    member = str(layout.member or "member")
    dims = _pentad_dims(x, layout, lead_in.lead_order)
    attrs = signal_attrs(x, base, window, members=members)
    attrs["long_name"] = f"reference forecast of the {attrs['long_name']}"
    if members is not None:
        dims[member] = xr.Variable(member, np.arange(members), {"standard_name": "realization"})
        attrs[LOOK_AHEAD] += ", as is the spread"
    reference_block = partial(
        _reference_block,
        lead_in=lead_in,
        members=members,
        months=layout.start_dates.month,
        in_base=cycle.in_base,
    )
    result = map_cells(
        reference_block,
        inputs={"observed": record},
        outputs={"signal": Output(dims, attrs, float_type(x))},
        cells=cells,
        label="intraseasonal_reference",
        skip_empty="observed",
    )
    return arrange(result["signal"], x.dims, layout.start)


def _reference_block(
    block: Block, *, lead_in: _LeadIn, members: int | None, months: Array, in_base: Array
) -> Block:
    anomalies = lead_in.observed_anomalies(block["observed"])
    before = anomalies[..., : lead_in.window]
    after = anomalies[:, None, :, lead_in.window :]  # (cell, 1, start, lead)
    expected = _continued_signal(before, np.zeros_like(after))[:, 0]  # (cell, start, pentad)
    if members is None:
        return {"signal": expected}
    errors = _continued_signal(before, after)[:, 0] - expected
    return {"signal": expected[..., None] + _spread(errors, members, months, in_base)}


def _spread(errors: Array, members: int, months: Array, in_base: Array) -> Array:
    """Centred quantiles (cell, start, pentad, member) of errors (cell, start, pentad).

    A start takes those of its calendar month in the base period, or of every month if that one
    has too few starts.
    """
    cells, starts, pentads = errors.shape
    series = errors.swapaxes(1, 2).reshape(-1, starts)
    spread = np.empty((cells, starts, pentads, members))
    for month in np.unique(months):
        pool = in_base & (months == month)
        if pool.sum() < MIN_ROWS:
            pool = in_base
        quantiles = group_quantiles(series, np.where(pool, 0, -1), count=1, members=members)
        quantiles -= quantiles.mean(axis=-1, keepdims=True)
        spread[:, months == month] = quantiles.reshape(cells, 1, pentads, members)
    return spread


def _continued_signal(before: Array, forecast: Array) -> Array:
    """The signal (cell, member, start, pentad) of anomalies that run on from the observed ones.

    `before` is (cell, start, window), and `forecast` is (cell, member, start, lead).
    """
    cells = max(len(before), len(forecast))
    _, members, starts, leads = forecast.shape
    window = before.shape[2]
    joined = np.empty((cells, members, starts, window + leads))
    joined[..., :window] = before[:, None]
    joined[..., window:] = forecast
    signal = pentad_signal(joined.reshape(-1, window + leads), window, PENTAD)
    return signal.reshape(joined.shape)[..., window + PENTAD - 1 :: PENTAD]


def _pentad_dims(x: xr.DataArray, layout: Hindcast, lead_order: Array) -> dict[str, Any]:
    """The start dim, and a lead dim that has the last lead of each pentad."""
    leads = x[layout.lead].variable.to_base_variable()
    return layout.coordinates | {str(layout.lead): leads[lead_order[PENTAD - 1 :: PENTAD]]}


def _on_same_cells(
    x: xr.DataArray, observed: xr.DataArray, layout: Hindcast, time: Timeline
) -> tuple[Cells, xr.DataArray]:
    cells, observed = Cells.of(x, layout.dims).join(observed, [time.dim], "observed", "x")
    extra = [dim for dim in cells.dims if dim not in x.dims]
    if extra:
        raise ValueError(
            f"The grids differ: observed has the dims {listed(extra)}, which x lacks; select the "
            "same cells from both."
        )
    return cells, observed


def _in_calendar_units(observed: xr.DataArray, x: xr.DataArray) -> xr.DataArray:
    """The observations in the hindcast's units, if no one factor would bring them there."""
    if not needs_lengths(units_of(observed), units_of(x)):
        return observed
    problem = f"observed is in {{}} but x's {x.name!r} is in {units_of(x)!r}"
    return converted(observed, units_of(x), problem=problem, what="observed")


def _unit_factor(x: xr.DataArray, observed: xr.DataArray) -> float:
    """From the observations' units to the hindcast's. Anomalies need no offset."""
    x_units = units_of(x)
    observed_units = units_of(observed)
    if x_units is None or observed_units is None:
        return 1.0
    factor = mean_factor(observed_units, x_units, days=1)
    if factor is None:
        raise ValueError(
            f"x's {x.name!r} is in {x_units!r} but observed is in {observed_units!r}; convert "
            "one, or correct its units attribute."
        )
    return factor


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
    return (_DAYS_BEFORE_MONTH[dates.month - 1] + dates.day) / 365.0


def _check_season(layout: Hindcast, basis: Array, in_base: Array) -> None:
    """Harmonics fitted to one season swing wildly within weeks of its ends."""
    inverse = np.linalg.pinv(basis[:, in_base] @ basis[:, in_base].T, RANK_LIMIT, hermitian=True)
    # The variance of the fitted cycle, in units of one anomaly's; at most 1 in the base period.
    beyond = np.einsum("it,ij,jt->t", basis, inverse, basis) > 1.0 + 1e-6
    if beyond.any():
        months = np.unique(layout.start_dates.month[beyond]).tolist()
        raise ValueError(
            f"x has starts in the months {listed(months)}, too far from the season of those in "
            "base= for its annual cycle to hold; add hindcasts of that season, or leave them out."
        )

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
from xwasp._labels.axes import arrange
from xwasp._labels.calendars import FIXED_YEARS, day_numbers
from xwasp._labels.cells import Cells
from xwasp._labels.hindcast import Hindcast
from xwasp._labels.timeline import Timeline, require_overlap
from xwasp._labels.units import to_millimetres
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


def hindcast_signal(
    x: xr.DataArray, observed: xr.DataArray, *, layout: Hindcast, base: Any, window: int
) -> xr.DataArray:
    """The signal of one variable, at the last lead of each pentad."""
    lead_order = _lead_order(layout)
    time = read_daily(observed, "observed")
    if layout.start not in x.dims:
        raise ValueError(f"x's {x.name!r} has leads but no {layout.start!r} dim; leave it out.")
    first_days = layout.valid_steps(time.clock, "observed")[:, lead_order[:1]]
    days_before = first_days + np.arange(-window, 0)  # (start, window)
    require_overlap(days_before, layout.starts, time)
    cells, observed = _on_same_cells(x, observed, layout, time)
    signal_block = partial(
        _signal_block,
        start_cycle=StartCycle.of(layout, time.clock.calendar, base),
        daily_cycle=DailyCycle.of(time, base),
        lead_order=lead_order,
        rows_before=_rows_of(days_before, time),
        unit_factor=_unit_factor(x, observed),
    )

    has_members = layout.member in x.dims
    member = str(layout.member) if has_members else "_member"
    ensemble = x if has_members else x.expand_dims(member)
    dims = _pentad_dims(x, layout, lead_order)
    dims[member] = ensemble.coords.variables.get(member, ensemble.sizes[member])
    result = map_cells(
        signal_block,
        inputs={
            "x": Input(ensemble, tuple(dims), layout.starts.positions),
            "observed": Input(observed, (time.dim,), time.locate(time.span)),
        },
        outputs={"signal": Output(dims, signal_attrs(x, base, window), float_type(x))},
        cells=cells,
        label="intraseasonal",
        skip_empty="x",
    )
    signal = result["signal"] if has_members else result["signal"].squeeze(member)
    return arrange(signal, x.dims, layout.start)


def _signal_block(
    block: Block,
    *,
    start_cycle: StartCycle,
    daily_cycle: DailyCycle,
    lead_order: Array,
    rows_before: Array,
    unit_factor: float,
) -> Block:
    x = block["x"][:, :, lead_order].transpose(0, 3, 1, 2)  # (cell, member, start, lead)
    observed = daily_cycle.anomalies(block["observed"])  # (cell, day)
    before = unit_factor * _at_rows(observed, rows_before)
    pentads = _continued_signal(before, start_cycle.anomalies(x))
    return {"signal": pentads.transpose(0, 2, 3, 1)}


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


def _rows_of(days: Array, time: Timeline) -> Array:
    """Where these steps lie in a record that has every day from its first to its last, or −1."""
    return np.where((days >= time.first) & (days <= time.last), days - time.first, -1)


def _at_rows(record: Array, rows: Array) -> Array:
    return np.where(rows >= 0, record[:, rows], np.nan)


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


def _unit_factor(x: xr.DataArray, observed: xr.DataArray) -> float:
    """From the observations' units to the hindcast's."""
    x_units = x.attrs.get("units")
    observed_units = observed.attrs.get("units")
    if x_units is None or observed_units in (None, x_units):
        return 1.0
    try:
        return to_millimetres(str(observed_units), "observed") / to_millimetres(str(x_units), "x")
    except ValueError:
        raise ValueError(
            f"x's {x.name!r} is in {x_units!r} but observed is in {observed_units!r}; convert "
            "one, or correct its units attribute."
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

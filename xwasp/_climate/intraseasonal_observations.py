"""The intraseasonal signal of daily observations (section 3.1 of Li, Xü, Wu, Zhu and Wang)."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xwasp._engine.map_cells import Input, Output, float_type, map_cells
from xwasp._kernels.climate.intraseasonal import annual_basis, annual_cycle, pentad_signal
from xwasp._labels.attributes import describe, title_of, units_of
from xwasp._labels.axes import Data, arrange
from xwasp._labels.calendars import FIXED_YEARS, MEAN_YEAR
from xwasp._labels.cells import Cells
from xwasp._labels.padding import report_padded_base
from xwasp._labels.timeline import Timeline, read_timeline
from xwasp._typing import Array, Block

PENTAD = 5


def read_daily(data: Data, what: str = "x") -> Timeline:
    """The time axis of a record, which must be daily."""
    time = read_timeline(data, what)
    time.require_daily("The intraseasonal signal needs", "mean")
    return time


def in_base_period(time: Timeline, base: Any) -> Array:
    """Which of the times the annual cycle is fitted to."""
    inside = time.within(base)
    if np.ptp(time.dates.months[inside]) < 12:
        period = f"{time.what} ({time})" if base is None else f"base={base!r}"
        raise ValueError(
            f"Too few years: {period} spans a year or less, so the annual cycle would absorb the "
            "signal. Pass a longer record; join a new forecast to its hindcasts."
        )
    return inside


def signal_attrs(x: xr.DataArray, base: Any, window: int, **settings: Any) -> dict[str, Any]:
    """The attributes of x's signal."""
    period = (base.start, base.stop) if isinstance(base, slice) else base
    fitted_to = "the whole record" if base is None else "the base period"
    return describe(
        f"intraseasonal signal of {title_of(x)}",
        units_of(x),
        {"base": period, "window": window, **settings},
        f"the annual cycle is fitted to {fitted_to}",
    )


@dataclass(frozen=True, eq=False)
class DailyCycle:
    """How to fit the annual cycle of a record, over every day from its first to its last."""

    basis: Array  # (function, day)
    in_base: Array  # (day)

    @classmethod
    def of(cls, time: Timeline, base: Any) -> "DailyCycle":
        base_steps = time.steps[in_base_period(time, base)]
        days_in_year = FIXED_YEARS.get(time.clock.calendar, MEAN_YEAR)
        years = time.clock.ticks(time.span) / days_in_year
        return cls(basis=annual_basis(years), in_base=np.isin(time.span, base_steps))

    def anomalies(self, values: Array) -> Array:
        """`values` (cell, day) less their annual cycle."""
        return values - annual_cycle(np.where(self.in_base, values, np.nan), self.basis)


def observed_signal(x: xr.DataArray, *, time: Timeline, base: Any, window: int) -> xr.DataArray:
    """The signal of one variable, on its own days."""
    cycle = DailyCycle.of(time, base)
    report_padded_base(x, time, base, time.within(base))
    output = Output({time.dim: time.coordinate()}, signal_attrs(x, base, window), float_type(x))
    result = map_cells(
        partial(_signal_block, cycle=cycle, window=window, present=time.present),
        inputs={"x": Input(x, (time.dim,), time.locate(time.span))},
        outputs={"signal": output},
        cells=Cells.of(x, [time.dim]),
        label="intraseasonal",
        skip_empty="x",
    )
    return arrange(result["signal"], x.dims, time.dim)


def _signal_block(block: Block, cycle: DailyCycle, window: int, present: Any) -> Block:
    signal = pentad_signal(cycle.anomalies(block["x"]), window, PENTAD)
    return {"signal": signal[:, present]}

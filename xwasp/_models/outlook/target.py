"""What an outlook forecasts: the total or mean of a window of months, or the SPI of that."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xwasp._climate.spi import NEGATIVE_RAIN_FIX, has_negative_rain, spi
from xwasp._engine.map_cells import Input, Output, float_type, map_cells
from xwasp._labels.attributes import LOOK_AHEAD, describe, title_of, units_of
from xwasp._labels.axes import arrange
from xwasp._labels.cells import Cells
from xwasp._labels.clock import Clock
from xwasp._labels.inputs import require_series
from xwasp._labels.rain_screen import BUT_NEGATIVE, Fault, RainScreen
from xwasp._labels.selected_months import with_months_noted
from xwasp._labels.targets import TARGET, derived_mark, target_mark
from xwasp._labels.timeline import Timeline
from xwasp._labels.units import rate_of
from xwasp._labels.variable_names import is_amount, is_rain
from xwasp._models.base.protocol import Response
from xwasp._models.base.settings import encode
from xwasp._models.outlook.months import read_months
from xwasp._typing import Array, Block
from xwasp._warnings import warn

if TYPE_CHECKING:
    from xwasp._models.outlook.model import Outlook

# A chance of one in a thousand, which is about as far as a record can tell.
SPI_LIMIT = 3.09


def window_sums(values: Array, months: int) -> Array:
    """Sums of (cell, row) over the last so many rows; NaN unless all of them are there.

    Each is added up afresh, so that a dry spell sums to exactly zero.
    """
    sums = values.copy()
    for lag in range(1, months):
        sums[:, lag:] += values[:, :-lag]
    sums[:, : months - 1] = np.nan
    return sums


@dataclass(frozen=True)
class Target:
    """The model's settings, and what the record's units add to them. A fit keeps it as JSON."""

    window: int
    spi: bool
    averaged: bool
    is_rain: bool

    @classmethod
    def of(cls, model: "Outlook", y: xr.DataArray, time: Timeline) -> "Target":
        """Check that y is a record that can give the model's target."""
        require_series(y, "y")
        mark = derived_mark(y)
        if model.window > 1 and mark is not None:
            raise ValueError(
                f"y is a {mark} already; pass the monthly record, of which Outlook makes the "
                "target itself."
            )
        if model.window > time.span.size:
            raise ValueError(
                f"window={model.window} is longer than y ({time}); it counts months, so use 3 for "
                "a season or 12 for a year."
            )
        averaged = not is_amount(y)
        if model.statistic is not None:
            averaged = model.statistic == "mean"
        if model.window > 1 and not (averaged or model.spi):
            _warn_of_summed_rates(y)
        is_bounded = model.spi or (is_rain(y) and not model.signed)
        target = cls(int(model.window), model.spi, averaged and not model.spi, is_bounded)
        target.refuse_negative(y, time, "y")
        return target

    @property
    def divisor(self) -> int:
        """What turns a sum into the target."""
        return self.window if self.averaged else 1

    @property
    def mark(self) -> str:
        """What tells this target from others when it is scored."""
        if self.spi:
            return target_mark(self.window, "SPI")
        return target_mark(self.window, "mean" if self.averaged else "total")

    def title(self, y: xr.DataArray) -> str:
        """What the target is called in a long_name."""
        if self.spi:
            return f"{self.window}-month standardised precipitation index"
        title = title_of(y, "the response")
        if self.window == 1:
            return title
        return f"{self.window}-month {'mean' if self.averaged else 'total'} of {title}"

    def response(self, y: xr.DataArray, time: Timeline) -> Response:
        """How forecasts of this target are named and described."""
        response = replace(Response.of(y, time.dim), title=self.title(y), target=self.mark)
        if self.spi:
            response = replace(response, name=f"spi{self.window}", units="1")
        return response

    def screen(
        self,
        y: xr.DataArray,
        what: str,
        *,
        assumed_units: str | None = None,
        faults: tuple[Fault, ...] = BUT_NEGATIVE,
    ) -> RainScreen | None:
        """What checks and cleans the record as it is read, if it is rain."""
        if not self.is_rain:
            return None
        return RainScreen.of(y, what, Clock("month"), assumed_units=assumed_units, faults=faults)

    def refuse_negative(self, y: xr.DataArray, time: Timeline, what: str) -> None:
        """Refuse negative rain, if that can be seen without computing."""
        screen = self.screen(y, what)
        if screen is None or y.chunks is not None or not (y.values < 0).any():
            return
        # R writes a missing value as a signalling NaN, which fmin and fmax do not skip.
        rain = np.where(np.isnan(y.values), np.nan, y.values)
        axis = y.dims.index(time.dim)
        noise = screen.noise(np.fmax.reduce(rain, axis=axis))
        is_beyond_noise = np.fmin.reduce(rain, axis=axis) <= -noise
        if (is_beyond_noise & has_negative_rain(rain, axis=axis)).any():
            otherwise = "If it is a balance or an anomaly, set signed=True."
            if self.spi:
                otherwise = "If it is the SPI already, set spi=False and window=1."
            raise ValueError(
                f"{what} has negative rain, such as {np.nanmin(rain):g}. {NEGATIVE_RAIN_FIX} "
                f"{otherwise}"
            )

    def cleaned(self, y: Array) -> tuple[Array, Array]:
        """y (cell, row) without rounding errors below zero, and which cells have negative rain.

        Those cells are blanked. Only lazy input gets this far with any.
        """
        if not self.is_rain:
            return y, np.zeros(len(y), bool)
        is_negative = has_negative_rain(y)
        y = np.maximum(y, 0.0)
        if is_negative.any():
            warn(f"The record has negative rain; those cells are NaN. {NEGATIVE_RAIN_FIX}")
            y[is_negative] = np.nan
        return y, is_negative


def _warn_of_summed_rates(y: xr.DataArray) -> None:
    """A window's months are added as they stand, which makes an amount only of rates a month."""
    rate = rate_of(units_of(y))
    if rate is not None and (rate.period, rate.count) != ("month", 1):
        warn(
            f"y is a rate ({units_of(y)!r}), so the sum of its months is not the amount in the "
            "window. For that, pass `y.wasp.totals('month')`; for the mean rate, use "
            "statistic='mean'."
        )


def _target_block(block: Block, target: Target, present: Array | slice) -> Block:
    y, _ = target.cleaned(block["y"])
    return {"target": window_sums(y, target.window)[:, present] / target.divisor}


def observed_target(model: "Outlook", y: xr.DataArray) -> xr.DataArray:
    """The target's own series, stamped on its last month."""
    time = read_months(y, "y")
    target = Target.of(model, y, time)
    mark = {TARGET: target.mark}
    if model.spi:
        index = spi(y, model.window, base=model.base, zeros="centre", limit=SPI_LIMIT)
        assert isinstance(index, xr.DataArray)
        return index.assign_attrs(mark)
    attrs = describe(target.title(y), units_of(y), encode(model), y.attrs.get(LOOK_AHEAD))
    series = map_cells(
        partial(_target_block, target=target, present=time.present),
        {"y": Input(y, (time.dim,), time.locate(time.span), screen=target.screen(y, "y"))},
        {"target": Output({time.dim: time.coordinate()}, attrs | mark, float_type(y))},
        Cells.of(y, [time.dim]),
        label="target",
        skip_empty="y",
    )["target"]
    return with_months_noted(arrange(series, y.dims, time.dim).rename(y.name))

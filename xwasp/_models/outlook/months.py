"""The monthly time axis on which an outlook's inputs meet."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from xwasp._engine.map_cells import Input
from xwasp._kernels.outlook.terms import PREDICTOR_REACH
from xwasp._labels.axes import Data
from xwasp._labels.clock import Clock
from xwasp._labels.periods import Period
from xwasp._labels.time_checks import code_name
from xwasp._labels.timeline import Timeline, read_timeline
from xwasp._typing import Array

RECORD_STEP = "record_step"
_MONTHLY = Clock("month")


def read_months(data: Data, what: str) -> Timeline:
    """An input's time axis, which must be monthly. Its steps are months since the year 0."""
    time = read_timeline(data, what)
    if time.steps.size == 1:  # One stamp cannot show its spacing.
        return time.on(_MONTHLY, "Outlook")
    if (time.clock.unit, time.clock.size) == ("month", 1):
        time.require_regular()
        return time
    fix = "pass one value a month, with dates"
    if Period("month").holds_steps_of(time.clock):
        totals = f"{code_name(what)}.wasp.totals"
        fix = (
            f"total rain with `{totals}('month')`, and average anything else with "
            f"`{totals}('month', how='mean')`"
        )
    raise ValueError(f"{what} is {time.clock}, but Outlook takes monthly values; {fix}.")


@dataclass(frozen=True)
class Months:
    """Every month of some whole years, so that row r is in the calendar month r mod 12."""

    first: int  # The step of row 0.
    rows: int

    @classmethod
    def covering(cls, first: int, last: int) -> "Months":
        """These steps, and as many before them as a predictor's terms read."""
        january = (first - PREDICTOR_REACH) // 12 * 12
        return cls(first=january, rows=(last // 12 + 1) * 12 - january)

    @property
    def steps(self) -> Array:
        return np.arange(self.first, self.first + self.rows)

    def between(self, first: int, last: int) -> Array:
        """Which rows lie from one step to another, both included."""
        return (self.steps >= first) & (self.steps <= last)

    def read(self, arrays: xr.DataArray | list[xr.DataArray], time: Timeline) -> Input:
        """One array or several on these rows; NaN where they have no such month."""
        return Input(arrays, (time.dim,), time.locate(self.steps))

    def read_kept(self, arrays: xr.DataArray | list[xr.DataArray], kept_on: "Months") -> Input:
        """The same for records that a fit keeps, on months of its own."""
        take = self.steps - kept_on.first
        take[(take < 0) | (take >= kept_on.rows)] = -1
        return Input(arrays, (RECORD_STEP,), take)

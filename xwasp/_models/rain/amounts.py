"""Turn forecasts and observations into amounts of rain in the observations' units."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xwasp._kernels.climate.rainfall_indices import LOWEST_MM
from xwasp._labels.attributes import units_of
from xwasp._labels.clock import Clock
from xwasp._labels.conversion import as_fitted, needs_lengths
from xwasp._labels.units import rate_of, step_days, to_millimetres
from xwasp._typing import Array

# The units that "x" and "y" had in training; None for one that had none.
TrainedUnits = Mapping[str, str | None]


def declared_units(data: xr.DataArray) -> str | None:
    """An input's units, unless it has none or only the "1" that older results have for none."""
    units = units_of(data)
    return None if units == "1" else units


def by_the_calendar(x: xr.DataArray, trained: TrainedUnits, clock: Clock) -> xr.DataArray:
    """The forecast in units from which one factor gives the amounts that the fit knows.

    A fit maps each calendar month on its own, so training may take every month to be of mean
    length. New input in other units must then get the same treatment, through the units of
    training. Rain a month or a year is always converted by the calendar.
    """
    units = declared_units(x) or trained["x"]
    target = trained["x"]
    if any(map(_is_calendar_rate, trained.values())):
        target = trained["y"] or "mm"
    has_known_length = clock.days <= 1 or (clock.unit, clock.size) == ("month", 1)
    if not has_known_length or not needs_lengths(units, target):
        return x
    return as_fitted(x.assign_attrs(units=units), target, "x", clock)


def _is_calendar_rate(units: str | None) -> bool:
    rate = rate_of(units)
    return rate is not None and rate.period in ("month", "year")


@dataclass(frozen=True)
class Amounts:
    """How to turn an input into amounts of rain in the observations' units."""

    factor: float
    millimetre: float  # In those units.
    trace: float  # In millimetres.

    @classmethod
    def of(cls, units: str | None, y_units: str | None, clock: Clock, trace: float) -> "Amounts":
        """Input without units is in the observations', and those without units are in mm."""
        days = step_days(clock)
        millimetre = 1 / to_millimetres(y_units or "mm", "y", days)
        factor = to_millimetres(units or y_units or "mm", "x", days) * millimetre
        return cls(factor, millimetre, trace)

    @classmethod
    def of_new_forecast(
        cls, units: str | None, trained: TrainedUnits, clock: Clock, trace: float
    ) -> "Amounts":
        """Input without units is in those it had in training, which were y's if it had none."""
        assumed = cls.of(trained["x"], trained["y"], clock, trace)
        if units is None:
            return assumed
        amounts = cls.of(units, trained["y"], clock, trace)
        if trained["x"] is None and amounts != assumed:
            raise ValueError(
                f"x is in {units!r}, but had no units in training, where it was taken to be in "
                f"{trained['y'] or 'mm'!r}; fit again with x.assign_attrs(units=...)."
            )
        return amounts

    def __call__(self, values: Array) -> Array:
        """A converted copy, with zero for traces and NaN for fill values."""
        amounts = values * self.factor
        is_fill = amounts < LOWEST_MM * self.millimetre
        amounts[amounts <= self.trace * self.millimetre * (1 + 1e-6)] = 0.0
        amounts[is_fill] = np.nan
        return amounts

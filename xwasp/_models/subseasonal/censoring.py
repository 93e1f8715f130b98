"""The limits at or below which an amount, such as rain, is only known to be that small."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xwasp._engine.map_cells import Input
from xwasp._labels.attributes import units_of
from xwasp._labels.clock import Clock
from xwasp._labels.conversion import mean_factor
from xwasp._labels.hindcast import Hindcast
from xwasp._labels.measures import TEMPERATURE, measure_of
from xwasp._labels.rain_screen import RainScreen
from xwasp._labels.step_lengths import own_clock
from xwasp._labels.units import same_units
from xwasp._labels.variable_names import is_named_as_anomaly, is_named_as_index, is_rain
from xwasp._typing import Array
from xwasp._warnings import warn


def predictor_limit(
    censor: float | None, x_units: str | None, y: xr.DataArray, clock: Clock
) -> float | None:
    """The response's censoring limit in a predictor's units; None if it is another quantity."""
    y_units = units_of(y)
    if censor is None or x_units is None or y_units is None or same_units(x_units, y_units):
        return censor
    factor = mean_factor(y_units, x_units, clock.days)
    measure = measure_of(y_units)
    # A limit of temperature would need an offset, or not, as the values are anomalies or not.
    if factor is None or measure is None or measure.dimension == TEMPERATURE:
        return None
    return censor * factor


def screened_response(
    y_input: Input, y: xr.DataArray, censor: float | None, layout: Hindcast, clock: Clock
) -> Input:
    """The input (cell, case, lead), checked as it is read if it is censored rain."""
    if censor is None or censor < 0 or not is_rain(y):
        return y_input
    return replace(y_input, screen=RainScreen.of(y, "y", clock, along=_along(layout)))


def screened_forecast(
    x_input: Input, raw: xr.DataArray, limit: float | None, layout: Hindcast
) -> Input:
    """The same for (cell, series, case, lead), whose first series is the mean of `raw`."""
    if limit is None or limit < 0 or not is_rain(raw):
        return x_input
    screen = RainScreen.of(raw, "x", own_clock(layout), along=_along(layout))
    return replace(x_input, screen=partial(_screen_first_series, screen))


def _along(layout: Hindcast) -> int:
    """The axis of (cell, case, lead) along which rain could have accumulated."""
    return 2 if layout.leads.size > 1 else 1


def _screen_first_series(screen: RainScreen, series: Array) -> list[str]:
    return screen(series[:, 0])


def as_limits(limits: Sequence[float | None]) -> Array:
    """Limits as kernels take them, with room for a limit that was rounded to single precision."""
    return np.array([-np.inf if limit is None else limit + 1e-7 * abs(limit) for limit in limits])


def warn_if_uncensored_rain(model: Any, y: xr.DataArray) -> None:
    """Warn if a model without a limit is to forecast amounts of rain. A lazy y is not read."""
    if model.censor is None and _is_labelled_as_rain(y) and not _shows_negative_values(y):
        warn(
            "y appears to hold amounts of rain, but censor=None allows negative members; use "
            f"{type(model).__name__}(censor=0). If y holds anomalies, say so in its long_name, as "
            "with y.assign_attrs(long_name='rain anomaly')."
        )


def _is_labelled_as_rain(y: xr.DataArray) -> bool:
    return is_rain(y) and not is_named_as_anomaly(y) and not is_named_as_index(y)


def _shows_negative_values(y: xr.DataArray) -> bool:
    """Whether y is in memory, and lies further below zero than packing or regridding leave it."""
    if y.chunks is not None or not y.size:
        return False
    # Not nanmin, which does not skip the signalling NaN that R writes.
    lowest = float(np.min(y.values, where=y.values < 0, initial=0))
    highest = float(np.max(y.values, where=y.values > 0, initial=0))
    return lowest < -1e-3 * highest

"""The limits at or below which an amount, such as rain, is only known to be that small."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from xwasp._labels.units import to_millimetres
from xwasp._typing import Array


def predictor_limit(censor: float | None, x_units: str | None, y: xr.DataArray) -> float | None:
    """The response's censoring limit in a predictor's units; None if it is another quantity."""
    y_units = y.attrs.get("units")
    if censor is None or x_units is None or y_units in (None, x_units):
        return censor
    try:
        return censor * to_millimetres(str(y_units), "y") / to_millimetres(x_units, "x")
    except ValueError:
        return None


def as_limits(limits: Sequence[float | None]) -> Array:
    """Limits as kernels take them, with room for a limit that was rounded to single precision."""
    return np.array([-np.inf if limit is None else limit + 1e-7 * abs(limit) for limit in limits])

"""Read quantiles from an outlook's members."""

import numpy as np
import xarray as xr

# The ends of the central 80 %.
LOW = 0.1
HIGH = 0.9


def quantile_of(forecast: xr.DataArray, level: float) -> xr.DataArray:
    """Member i is the quantile (i + ½) / M, so this is NumPy's "hazen" without the sorting."""
    count = forecast.sizes["member"]
    position = float(np.clip(level * count - 0.5, 0, count - 1))
    below = int(position)
    lower = forecast.isel(member=below, drop=True)
    upper = forecast.isel(member=min(below + 1, count - 1), drop=True)
    return lower + (position - below) * (upper - lower)

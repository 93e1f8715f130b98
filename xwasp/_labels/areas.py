"""The relative areas of cells."""

from collections.abc import Hashable, Iterable

import numpy as np
import xarray as xr

from xwasp._labels.axes import Data, find_geographic

_AREA_NAMES = ("tarea", "area", "cell_area", "areacello", "areacella")


def find_areas(data: Data) -> xr.DataArray | None:
    """The cell areas that the data carry, if any."""
    variables = data.variables if isinstance(data, xr.Dataset) else data.coords.variables
    for name, variable in variables.items():
        if variable.attrs.get("standard_name") == "cell_area" or str(name).lower() in _AREA_NAMES:
            return data[name]
    return None


def area_weights(data: Data, dims: Iterable[Hashable]) -> xr.DataArray:
    """Weights for a mean over `dims`: given cell areas, else the cosine of latitude, else one.

    Stations have a latitude but no area, so they count equally.
    """
    weights = find_areas(data)
    latitude = find_geographic(data, "latitude")
    if weights is None and latitude is not None:
        stacked = latitude in data.xindexes
        if stacked or data[latitude].ndim > 1:
            weights = np.cos(np.deg2rad(data[latitude].astype(np.float64))).clip(min=0)  # type: ignore[assignment]
    if weights is None or not set(weights.dims) & set(dims):
        return xr.DataArray(1.0)
    return xr.DataArray(weights.variable.to_base_variable().fillna(0))

"""The two usual ways to forecast with wavelets, which the variance transform is set against.

Jiang, Sharma and Johnson (2021) describe them in their introduction. Each function takes bands from
`decompose`, with a `band` dim, and a function that forecasts a response from some predictors.
"""

from collections.abc import Callable

import xarray as xr

Forecaster = Callable[[xr.DataArray, xr.DataArray], xr.DataArray]


def direct(x_bands: xr.DataArray, y: xr.DataArray, forecast: Forecaster) -> xr.DataArray:
    """Forecast the response from every band of every predictor, each as a predictor of its own."""
    x_bands = x_bands.drop_vars(["period_min", "period_max"])
    stacked = x_bands.rename(predictor="series").stack(
        predictor=["series", "band"], create_index=False
    )
    return forecast(stacked.drop_vars(["series", "band"]), y)


def multi_component(
    x_bands: xr.DataArray, y_bands: xr.DataArray, forecast: Forecaster
) -> xr.DataArray:
    """Forecast each band of the response from that band of the predictors, and add them up.

    The response's bands must sum to it, which those of the MODWT do only with the Haar wavelet.
    """
    by_band = forecast(x_bands, y_bands)  # Each band is a cell, and so has a model of its own.
    return by_band.sum("band", skipna=False)

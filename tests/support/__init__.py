"""Small synthetic inputs and checks that several test files use."""

import dask
import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter

LAT, LON = [-30.0, -27.5, -25.0], [140.0, 142.5, 145.0, 147.5]


def red_noise(rng, *shape, memory=0.7):
    """AR(1) noise along the first axis."""
    return lfilter([1.0], [1.0, -memory], rng.standard_normal(shape), axis=0)


def monthly(values, name=None, start="1980-01-01", dims=("time", "lat", "lon"), **attrs):
    """Label an array as a monthly series, on the small grid if it has three dims."""
    values = np.asarray(values)
    coords = {"time": pd.date_range(start, periods=len(values), freq="MS")}
    if values.ndim == 3:
        coords |= {"lat": LAT, "lon": LON}
    return xr.DataArray(values, coords, dims[: values.ndim], name, attrs)


def small_problem(seed=0, months=144, own=False):
    """Predictors a and b, and a gridded response. With `own`, b differs from cell to cell."""
    rng = np.random.default_rng(seed)
    grid = (months, len(LAT), len(LON))
    a = monthly(red_noise(rng, months) + 5, units="K")
    b = monthly(red_noise(rng, *(grid if own else grid[:1]), memory=0.2), units="hPa")
    y = monthly(red_noise(rng, *grid, memory=0.3)) + a.rolling(time=6, min_periods=1).mean() - b / 2
    y.attrs = {"units": "mm"}
    return xr.Dataset({"a": a, "b": b}), y.rename("rain")


def no_compute():
    """A context in which any dask computation fails the test."""

    def refuse(*args, **kwargs):
        raise AssertionError("something was computed while the graph was being built")

    return dask.config.set(scheduler=refuse)


def assert_same(found, expected, tolerance=1e-9):
    """Equal labels and values, whatever the order of dims."""
    if isinstance(expected, xr.Dataset):
        assert set(found.data_vars) == set(expected.data_vars)
        for name in expected.data_vars:
            assert_same(found[name], expected[name], tolerance)
        return
    xr.testing.assert_allclose(found.transpose(*expected.dims), expected, tolerance, tolerance)

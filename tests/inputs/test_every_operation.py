"""Awkward inputs, several forms at a time, through every case of the contract suite."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.contract.test_rules import RUNS, plain_result, variables
from tests.inputs.forms import mid_month, month_end, on_calendar
from tests.support import no_compute

pytestmark = pytest.mark.slow

FILL = -9999.0
# Cross-validation reads its inputs as fitting does, so one of the three tests is enough for it.
WITHOUT_FOLDS = [name for name in RUNS if not name.endswith("held_out")]


def runs(names):
    return pytest.mark.parametrize("run", [RUNS[name] for name in names], ids=list(names))


def date_dims(data):
    return [dim for dim in data.dims if isinstance(data.indexes.get(dim), pd.DatetimeIndex)]


def is_monthly(data, dim):
    return dim == "time" and (data.indexes[dim].day == 1).all()


def with_stamps(data, dim, stamps, **attrs):
    return data.assign_coords({dim: (dim, stamps, data[dim].attrs | attrs)})


def each_variable(data, change):
    if isinstance(data, xr.DataArray):
        return change(data)
    return data.assign({name: change(array) for name, array in data.data_vars.items()})


def assert_same_numbers(found, expected, tolerance=1e-9):
    assert len(variables(found)) >= len(variables(expected))
    for wanted in variables(expected):
        array = found[wanted.name] if isinstance(found, xr.Dataset) else found
        if set(array.dims) == set(wanted.dims):
            array = array.transpose(*wanted.dims)
        np.testing.assert_allclose(array.values, wanted.values, tolerance, tolerance)


def relabelled(data, first):
    """Other stamps and names; the first input's grid is float32, upside down and westward."""
    if "time" in date_dims(data):
        time = data.indexes["time"]
        if is_monthly(data, "time"):
            stamps = mid_month(time) if first else month_end(time)
        else:
            stamps = time + pd.Timedelta("9h" if first else "12h")
        data = with_stamps(data, "time", stamps).rename(time="valid_time" if first else "date")
        data = data.assign_coords(time=time[0])
    if first and {"lat", "lon"} <= set(data.dims):
        lat, lon = data.lat.values.astype(np.float32), data.lon.values.astype(np.float32) - 360
        data = data.assign_coords(lat=lat, lon=lon).isel(lat=slice(None, None, -1))
        data = data.rename(lat="latitude", lon="longitude")
    return data


@runs(RUNS)
def test_other_stamps_names_and_grid_conventions(run):
    found = run(*(relabelled(data, i == 0) for i, data in enumerate(run.case.make())))
    names = {"valid_time": "time", "date": "time", "latitude": "lat", "longitude": "lon"}
    found = found.drop_vars([n for n in names.values() if n not in found.dims], errors="ignore")
    found = found.rename({old: new for old, new in names.items() if old in found.dims})
    expected = plain_result(run.name)
    if "lat" in found.dims:
        found = found.sel(lat=expected.lat.values, method="nearest")
    assert_same_numbers(found, expected, 1e-6)  # Weights come from float32 latitudes.


def as_a_model_wrote_it(data, first):
    """cftime dates, fill values that are not masked, and variables that are not data."""
    for dim in date_dims(data):
        calendar = ("360_day" if first else "noleap") if is_monthly(data, dim) else "standard"
        data = with_stamps(data, dim, on_calendar(data.indexes[dim], calendar))
    data = each_variable(data, lambda array: array.fillna(FILL).assign_attrs(_FillValue=FILL))
    if isinstance(data, xr.Dataset):
        dim = next(iter(variables(data)[0].dims))
        edges = np.zeros((data.sizes[dim], 2))
        data = data.assign({f"{dim}_bnds": ((dim, "bnds"), edges), "crs": (dim, edges[:, 0])})
    return data


def with_a_hole(data):
    def punch(array):
        values = array.values.astype(np.float64)
        values.flat[values.size // 2] = np.nan
        return array.copy(data=values)

    return each_variable(data, punch)


@runs(WITHOUT_FOLDS)
def test_calendars_fill_values_and_other_variables(run):
    inputs = [with_a_hole(data) for data in run.case.make()]
    found = run(*(as_a_model_wrote_it(data, i == 0) for i, data in enumerate(inputs)))
    assert_same_numbers(found, run(*inputs))


def undecoded_and_curvilinear(data, curvilinear):
    for dim in date_dims(data):
        time = data.indexes[dim]
        if is_monthly(data, dim):
            counts, units = (time.year - 1960) * 12 + time.month - 0.5, "months since 1960-01-01"
        else:
            counts, units = (time - pd.Timestamp("1900")).days, "days since 1900-01-01"
        data = with_stamps(data, dim, np.asarray(counts), units=units)
    if curvilinear and {"lat", "lon"} <= set(data.dims):
        lat, lon = (array.values for array in xr.broadcast(data.lat, data.lon))
        data = data.drop_vars(["lat", "lon"]).rename(lat="nlat", lon="nlon")
        data = data.assign_coords(TLAT=(("nlat", "nlon"), lat), TLONG=(("nlat", "nlon"), lon))
    return data.chunk()


@runs(WITHOUT_FOLDS)
def test_undecoded_times_and_lazy_curvilinear_grids(run):
    # An operation that is given a mask or a box on (lat, lon) keeps that grid.
    curvilinear = run.case.cell_dims == ("lat", "lon")
    inputs = [undecoded_and_curvilinear(data, curvilinear) for data in run.case.make()]
    with no_compute():
        found = run(*inputs)
    found = found.rename({d: d[1:] for d in ("nlat", "nlon") if d in found.dims})
    assert_same_numbers(found.compute(), plain_result(run.name))

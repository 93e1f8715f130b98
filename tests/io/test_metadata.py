"""Stores mean the same to other programs: zarr's settings, and the CF conventions."""

import netCDF4
import numpy as np
import pytest
import xarray as xr
import zarr

import xwasp
from tests.support import small_problem
from tests.support.stores import rain, stored, write, write_one_block
from xwasp._labels.hindcast import read_hindcast

pytestmark = pytest.mark.usefixtures("one_thread")


@pytest.mark.slow
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_zarrs_own_settings_change_nothing(store, tmp_path, zarr_format):
    x, y = small_problem()
    fit = x.wasp.fit(y.chunk(lat=2), xwasp.Climatology())
    result = rain().chunk(lat=2, lon=3)
    with zarr.config.set({"array.order": "F", "array.write_empty_chunks": False}):
        write_one_block(result, store, zarr_format=zarr_format)
        fit.save(tmp_path / "fit.zarr", zarr_format=zarr_format)
        xr.testing.assert_equal(xwasp.load(tmp_path / "fit.zarr").params, fit.params)
    write(result, store)
    xr.testing.assert_equal(stored(store).rain, rain())
    xr.testing.assert_equal(xwasp.load(tmp_path / "fit.zarr").params, fit.params)


def test_flags_have_their_variables_type(tmp_path):
    x, y = small_problem()
    x.wasp.fit(y, xwasp.Climatology()).save(tmp_path / "fit.nc")
    with netCDF4.Dataset(tmp_path / "fit.nc") as file:
        assert file["status"].flag_values.dtype == file["status"].dtype


@pytest.mark.parametrize(("units", "per_day"), [("s", 86400), ("secs", 86400), ("min", 1440)])
def test_leads_in_cf_units(units, per_day):
    attrs = {"units": units, "standard_name": "forecast_period"}
    coords = {"start": xr.date_range("2000", periods=5), "lead": ("lead", [0, per_day], attrs)}
    hindcast = xr.DataArray(np.zeros((5, 2)), coords)
    np.testing.assert_allclose(read_hindcast(hindcast).leads, [0, 1])


def end_stamped(calendar):
    """Months from July, stamped at their ends, on a map projection."""
    edges = xr.date_range("2000-07", periods=25, freq="MS", calendar=calendar)
    data = rain().assign_attrs(grid_mapping="crs").to_dataset()
    data = data.assign_coords(time=("time", edges[1:], {"bounds": "time_bnds"}))
    data["time_bnds"] = (("time", "side"), np.column_stack([edges[:-1], edges[1:]]))
    data["crs"] = ((), 0, {"grid_mapping_name": "latitude_longitude"})
    return data


@pytest.mark.slow
@pytest.mark.parametrize("calendar", ["standard", "noleap"])
@pytest.mark.parametrize("decode_coords", [True, "all"])
def test_rechunking_keeps_bounds_projection_and_time_units(
    tmp_path, store, calendar, decode_coords
):
    data = end_stamped(calendar)
    data.time.encoding["units"] = "days since 1850-01-01"
    data.to_netcdf(tmp_path / "input.nc")
    with xr.open_dataset(tmp_path / "input.nc", decode_coords=decode_coords) as source:
        write(source.chunk(time=-1, lat=2), store)
    raw = xr.open_zarr(store, decode_cf=False)
    assert raw.time.attrs["units"] == "days since 1850-01-01"
    assert raw.time.attrs["bounds"] == "time_bnds"
    assert raw.rain.attrs["grid_mapping"] == "crs"
    anomalies = xr.open_zarr(store, decode_coords=decode_coords).wasp.anomalies()
    assert str(anomalies.time.values[0]).startswith("2000-07")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("units", [None, "days since 1850-01-01"])
def test_time_and_bounds_share_units_that_are_exact(store, units):
    data = end_stamped("standard")
    data = data.assign_coords(time=data.time.copy(data=data.time.values - np.timedelta64(1, "s")))
    data.time.encoding = {"units": units} if units else {}
    write(data, store)
    xr.testing.assert_equal(stored(store), data)
    raw = xr.open_zarr(store, decode_cf=False)
    assert raw.time_bnds.attrs.get("units", raw.time.units) == raw.time.units

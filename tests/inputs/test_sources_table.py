"""Each row of the table of sources in the docs, on a synthetic file with that source's layout."""

import numpy as np
import pytest
import xarray as xr

import xwasp
from tests.inputs.sources import (
    DAILY,
    DAYS,
    HOURLY,
    MONTHLY,
    MONTHS,
    accumulated_grib,
    daily_grib,
    era5_hours,
    monthly_grib,
    plain_monthly,
    yearly_starts,
)
from xwasp._cli import main

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

MM_A_DAY = MONTHLY / MONTHLY.time.dt.days_in_month
DAY_TOTALS = HOURLY.resample(time="D").sum().assign_attrs(units="mm")


@pytest.fixture
def reopened(tmp_path):
    def write_and_open(data, **options):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.nc"
        data.to_netcdf(path)
        return xr.load_dataset(path, **options).chunk()

    return write_and_open


def assert_matches(data, observed):
    scores = data.wasp.skill(observed, "mae")
    np.testing.assert_allclose(scores.mae, 0, atol=1e-6)


def in_metres(data):
    return data.copy(data=data.values / 1000).assign_attrs(units="m")


def with_bounds(data, edges, stamps, units):
    data = data.assign_coords(time=("time", stamps, {"bounds": "time_bnds"}))
    data = data.assign_attrs(units=units, cell_methods="time: mean").to_dataset(name="pr")
    data.time.encoding = {"units": "days since 1850-01-01", "dtype": "float64"}
    return data.assign(time_bnds=(("time", "bnds"), np.column_stack([edges[:-1], edges[1:]])))


def test_era5(reopened):
    assert_matches(reopened(in_metres(era5_hours())).wasp.totals("day"), DAY_TOTALS)
    months = in_metres(MM_A_DAY).rename(time="valid_time").assign_attrs(GRIB_stepType="avgad")
    assert_matches(reopened(months.rename("tp")), MONTHLY)


def test_era5_land(reopened):
    hours = reopened(in_metres(era5_hours(land=True)))
    assert_matches(hours.wasp.deaccumulate().wasp.totals("day"), DAY_TOTALS)
    assert_matches(hours.sel(valid_time=hours.valid_time.dt.hour == 0), DAY_TOTALS)


def test_copernicus_seasonal(reopened):
    starts = yearly_starts(1)
    days = [MONTHLY.time.dt.days_in_month.sel(time=str(year))[:3] for year in starts.year]
    x = monthly_grib(starts, ("time", "forecastMonth")).rename(time="forecast_reference_time")
    x = x.copy(data=x.values / np.array(days) / 86400e3).assign_attrs(units="m s**-1")
    assert_matches(reopened(x.expand_dims(number=[0, 1])), MONTHLY)
    # GRIB's steps, saved as NetCDF.
    assert_matches(reopened(monthly_grib(starts), decode_timedelta=True), MONTHLY)


def test_s2s(reopened):
    assert_matches(reopened(accumulated_grib()).wasp.deaccumulate(), DAILY)
    assert_matches(reopened(daily_grib({"GRIB_stepType": "avg"})), DAILY)


def test_nmme(reopened):
    starts = yearly_starts(5)
    counts = 12.0 * (starts.year.values - 1960) + 4
    coords = {
        "S": ("S", counts, {"units": "months since 1960-01-01", "calendar": "360"}),
        "L": ("L", [0.5, 1.5, 2.5], {"units": "months"}),
    }
    x = xr.DataArray(plain_monthly(starts).values / [31, 30, 31], coords, ("S", "L"), "prec")
    x = x.expand_dims(M=[1.0, 2.0]).assign_attrs(units="mm/day")
    assert_matches(reopened(x, decode_times=False), MONTHLY)


@pytest.mark.parametrize(("y", "units"), [(DAILY, "mm/day"), (MONTHLY, "mm/month")])
def test_chirps(reopened, y, units):
    x = y.where(y.time != y.time[3], -9999.0).assign_attrs(units=units, missing_value=-9999.0)
    assert_matches(reopened(x.rename("precip"), mask_and_scale=False), y)


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_cmip(reopened, calendar):
    edges = xr.date_range("1981", periods=MONTHS.size + 1, freq="MS", calendar=calendar).values
    middles = edges[:-1] + np.diff(edges) / 2
    assert_matches(reopened(with_bounds(MM_A_DAY / 86400, edges, middles, "kg m-2 s-1")), MONTHLY)


def test_cordex(reopened):
    edges = DAYS.union(DAYS.shift(1))
    # Rows at 0° and 60° weigh 2 to 1.
    rows = xr.DataArray([1.25, 0.5], {"rlat": [0.0, 60.0]})
    rows.rlat.attrs["standard_name"] = "grid_latitude"
    field = (DAILY / 86400 * rows).expand_dims(rlon=[0.0, 1.0], axis=-1)
    x = reopened(with_bounds(field, edges, DAYS.shift(12, "h"), "kg m-2 s-1"))
    mean = x.wasp.regional_means(xr.ones_like(field[0], int).drop_vars("time"))
    assert_matches(mean, DAILY)


def cesm():
    edges = xr.date_range("1981", periods=MONTHS.size + 1, freq="MS", calendar="noleap").values
    return with_bounds(MM_A_DAY / 86400e3, edges, edges[1:], "m/s")


def test_cesm(reopened):
    x = reopened(cesm())
    assert_matches(x, MONTHLY)
    with pytest.raises(ValueError, match="as CESM does"):
        x.pr.wasp.skill(MONTHLY)


@pytest.mark.slow
@pytest.mark.parametrize("evidence", ["bounds", "word"])
def test_the_command_line_reads_ends_from_a_written_store(tmp_path, evidence):
    data = cesm()
    if evidence == "word":
        data = data.drop_vars("time_bnds").wasp.set_axes(stamps="end")
    xwasp.write(data.chunk(), tmp_path / "in.zarr", progress=False)
    MM_A_DAY.rename("index").drop_attrs().to_netcdf(tmp_path / "index.nc")
    flags = ["--response", "pr", "--predictors", str(tmp_path / "index.nc"), "--quiet"]
    output = tmp_path / "out"
    assert main(["forecast", str(tmp_path / "in.zarr"), *flags, "--output", str(output)]) == 0
    assert xr.open_zarr(output / "skill.zarr").correlation_untransformed > 0.999

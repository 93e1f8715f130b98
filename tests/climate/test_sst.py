"""Anomalies and SST indices."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.support import assert_same, no_compute
from xwasp import Box

BASE = (2001, 2003)


@pytest.fixture(scope="module")
def sst():
    coords = {
        "time": pd.date_range("2000", periods=60, freq="MS"),
        "lat": np.arange(-47.5, 50, 5),
        "lon": np.arange(2.5, 360, 5),
    }
    values = np.random.default_rng(0).normal(20, 1, (60, 20, 72))
    values[:, 9, 20] = values[7, 10, 40] = np.nan
    return xr.DataArray(values, coords, name="sst", attrs={"units": "degC"})


def by_groupby(x, dim="time", over=()):
    months = f"{dim}.month"
    usual = x.sel({dim: slice("2001", "2003")}).groupby(months).mean([dim, *over])
    return (x.groupby(months) - usual).drop_vars("month")


def test_anomalies_agree_with_groupby(sst):
    assert_same(sst.wasp.anomalies(BASE), by_groupby(sst))
    assert_same(sst.wasp.anomalies(by=None), sst - sst.mean("time"))
    with pytest.raises(ValueError, match="lacks 9 of the calendar months"):
        sst.wasp.anomalies(slice("2000-01", "2000-03"))


def test_daily_anomalies_go_by_calendar_day():
    time = pd.date_range("2003", "2005-12-31")
    x = xr.DataArray(time.month * 100.0 + time.day, {"time": time})
    assert (x.wasp.anomalies(by="day") == 0).all()


def as_hindcast(sst):
    x = xr.concat([xr.concat([sst + k, sst**2], "member") for k in range(2)], "lead")
    lead = ("lead", [0, 1], {"units": "months"})
    return x.rename(time="start").assign_coords(lead=lead).isel(start=slice(None, None, 6))


def test_hindcast_anomalies_depend_on_lead_and_start_month(sst):
    x = as_hindcast(sst.isel(lat=[0, 1]))
    assert_same(x.wasp.anomalies(BASE), by_groupby(x, "start", ["member"]))


def test_the_ten_indices(sst):
    anomaly = by_groupby(sst)

    def mean(south, north, *spans):
        parts = [anomaly.sel(lat=slice(south, north), lon=slice(*span)) for span in spans]
        box = xr.concat(parts, "lon")
        return box.weighted(np.cos(np.deg2rad(box.lat))).mean(["lat", "lon"])

    def standard(series):
        return series / series.sel(time=slice("2001", "2003")).std(ddof=1)

    wpi, epi = mean(-10, 10, (50, 70)), mean(-10, 0, (90, 110))
    flanks = mean(-15, 5, (250, 290)) + mean(-10, 20, (125, 145))
    expected = {
        "nino3": mean(-5, 5, (210, 270)),
        "nino34": mean(-5, 5, (190, 240)),
        "nino4": mean(-5, 5, (160, 210)),
        "emi": mean(-10, 10, (165, 220)) - flanks / 2,
        "wpi": wpi,
        "epi": epi,
        "dmi": wpi - epi,
        "ii": mean(-10, 0, (120, 130)),
        "tsi": mean(-40, -30, (150, 160)),
        "tbv": standard(mean(-15, 15, (180, 210))) - standard(mean(-15, 15, (320, 360), (0, 60))),
    }
    assert_same(sst.wasp.sst_indices(base=BASE), xr.Dataset(expected))


def curvilinear(sst):
    lat, lon = (v.values for v in xr.broadcast(sst.lat, sst.lon))
    coords = {"time": sst.time, "nav_lat": (("j", "i"), lat), "nav_lon": (("j", "i"), lon - 360)}
    return xr.DataArray(sst.values, coords, ("time", "j", "i"), "tos").roll(i=30, roll_coords=True)


LAYOUTS = {
    "signed": lambda x: x.assign_coords(lon=(x.lon + 180) % 360 - 180).sortby("lon"),
    "descending": lambda x: x[:, ::-1].rename(lat="latitude", lon="longitude").transpose(),
    "curvilinear": curvilinear,
    "stacked": lambda x: x.stack(cell=["lat", "lon"]),
    "dataset": lambda x: xr.Dataset({"sst": x, "ice": x * 0}),
}


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_grid_layout_does_not_matter(sst, layout):
    names = ["nino4", "tsi", "tbv"]
    with no_compute():
        found = LAYOUTS[layout](sst).chunk().wasp.sst_indices(names)
    assert_same(found.compute(), sst.wasp.sst_indices(names))


def test_cell_areas_are_used_where_given(sst):
    x = curvilinear(sst)
    areas = x[0].copy(data=np.random.default_rng(1).uniform(size=x[0].shape)).drop_vars("time")
    inside = (abs(x.nav_lat) < 20) & ((x.nav_lon > -20) | (x.nav_lon < -350))
    expected = by_groupby(x).weighted(areas * inside).mean(["j", "i"])
    own = {"own": Box(-20, 20, -20, 10)}
    assert_same(x.wasp.sst_indices(own, BASE, areas=areas).own, expected)
    assert_same(x.assign_coords(areacello=areas).wasp.sst_indices(own, BASE).own, expected)
    assert_same(x.to_dataset().assign(TAREA=areas).wasp.sst_indices(own, BASE).own, expected)


def test_rows_of_a_stretched_grid_count_by_their_area():
    along = np.linspace(0, 1, 61)
    edges = 40 * along**2 + 20 * along - 15
    lat = (edges[1:] + edges[:-1]) / 2
    coords = {"time": [2000, 2001], "lat": lat, "lon": [0.0]}
    x = xr.DataArray(np.outer([-1, 1], lat)[:, :, None], coords)
    found = x.wasp.sst_indices({"mean_latitude": Box(-10, 30, 0, 10)}).mean_latitude[1]
    inside = (lat >= -10) & (lat <= 30)
    expected = np.average(lat[inside], weights=np.diff(np.sin(np.deg2rad(edges)))[inside])
    assert abs(found - expected) < 1e-3
    assert abs(lat[inside].mean() - expected) > 1


def test_hindcasts_keep_their_layout(sst):
    x = as_hindcast(sst)
    found = x.wasp.sst_indices(["nino34", "tbv"], BASE)
    assert found.tbv.dims == ("lead", "member", "start")
    box = by_groupby(x, "start", ["member"]).sel(lat=slice(-5, 5), lon=slice(190, 240))
    assert_same(found.nino34, box.mean(["lat", "lon"]))


def test_a_box_outside_the_grid_is_named_with_the_others(sst):
    pacific = sst.sel(lat=slice(-20, 20), lon=slice(150, 280))
    with pytest.raises(ValueError, match=r"outside the grid.*'dmi'.*names=\['nino34'\]"):
        pacific.wasp.sst_indices(["nino34", "dmi"])
    with pytest.warns(UserWarning, match="only part of the region of 'nino3'"):
        pacific.sel(lon=slice(240, None)).wasp.sst_indices("nino3")
    with pytest.raises(ValueError, match="unknown index 'nino5'"):
        sst.wasp.sst_indices("nino5")
    with pytest.raises(ValueError, match="north=-5"):
        Box(5, -5, 0, 10)


@pytest.mark.filterwarnings("error")
def test_nino34_agrees_with_noaa(data_dir):
    found = xr.load_dataset(data_dir / "ersst.nc").wasp.sst_indices(base=(2010, 2019)).nino34
    table = np.loadtxt(data_dir / "index-files" / "ersst5.nino.mth.91-20.ascii", skiprows=2)
    noaa = table[table[:, 0] >= 2010][: found.size, 8]
    noaa = noaa - np.resize(noaa[:120].reshape(10, 12).mean(axis=0), found.size)
    assert np.corrcoef(found, noaa)[0, 1] > 0.99
    assert np.sqrt(np.mean((found.values - noaa) ** 2)) < 0.03


@pytest.mark.parametrize(
    ("name", "kept", "is_refused"),
    [
        ("tbv", lambda x: (x.lon >= 20) & (x.lon <= 300), True),
        ("tbv", lambda x: (x.lon >= 120) | (x.lon <= 20), True),
        ("nino34", lambda x: x.lon >= 230, False),
        ("nino34", lambda x: (x.lon <= 192) | (x.lon >= 238), True),  # No cell is left.
        ("nino34", lambda x: (x.lon <= 195) | (x.lon >= 235), False),
        ("dmi", lambda x: x.lon <= 91, True),
        ("dmi", lambda x: x.lon <= 94, False),
    ],
)
def test_a_missing_ocean_or_most_of_a_box_is_reported(sst, name, kept, is_refused):
    report = pytest.warns(UserWarning, match=f"only part of the region of {name!r}")
    if is_refused:
        report = pytest.raises(ValueError, match=f"outside the grid.*{name!r}")
    with report:
        sst.sel(lon=kept(sst)).wasp.sst_indices(name)
    with pytest.warns(UserWarning, match=f"no values in most.*{name!r}"):
        sst.where(kept(sst)).wasp.sst_indices(name)


def test_a_box_of_ones_own_may_be_wider_than_the_grid(sst):
    tropics = sst.sel(lat=slice(-10, 10))
    with pytest.warns(UserWarning, match="only part"):
        wide = tropics.wasp.sst_indices({"all": Box(-90, 90, 0, 360)})["all"]
    np.testing.assert_allclose(wide, sst.wasp.sst_indices({"all": Box(-10, 10, 0, 360)})["all"])


@pytest.mark.filterwarnings("error")
def test_a_coarse_grid_and_a_continent_are_no_shortfall(sst):
    coarse = sst.interp(lat=np.arange(-35, 26, 10), lon=np.arange(5, 356, 10))
    africa = (coarse.lon > 10) & (coarse.lon < 40)
    assert coarse.where(~africa).wasp.sst_indices().tbv.notnull().all()

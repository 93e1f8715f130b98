"""`onto`, against xarray's interpolation and planted fields."""

import json
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xwasp
from tests.inputs.forms import suggested
from tests.support import assert_same, no_compute

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

# The pole of EURO-CORDEX.
POLE = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 39.25,
    "grid_north_pole_longitude": -162.0,
}


def grid(lat, lon, **others):
    coords = others | {"lat": np.asarray(lat, float), "lon": np.asarray(lon, float)}
    values = np.random.default_rng(0).random([len(labels) for labels in coords.values()])
    return xr.DataArray(values, coords, name="rain", attrs={"units": "mm"})


def gauges(lat, lon):
    names = [f"g{number}" for number in range(len(lat))]
    coords = {"station": names, "lat": ("station", lat), "lon": ("station", lon)}
    return xr.DataArray(np.ones(len(lat)), coords, "station")


def plane(data):
    return 2 * data.lat + 3 * ((data.lon + 180) % 360 - 180)


def smooth(data):
    """A field with no seam and nothing special at the poles."""
    lat = np.deg2rad(data.lat)
    return np.cos(lat) * np.sin(np.deg2rad(data.lon) + 1) + np.sin(lat)


def bent(count=14, step=1.0):
    """A sheared and curved grid around 40° N, 0° E."""
    row, column = (np.indices((count, count)) - (count - 1) / 2) * step
    lat = 40 + row + 0.3 * column + 0.02 * column**2
    lon = (column - 0.4 * row + 0.01 * row * column) % 360
    coords = {"lat": (("j", "i"), lat), "lon": (("j", "i"), lon)}
    return xr.DataArray(np.ones(lat.shape), coords, ("j", "i"))


def as_curvilinear(data):
    lat, lon = (v.values for v in xr.broadcast(data.lat, data.lon))
    data = data.drop_vars(["lat", "lon"]).rename(lat="j", lon="i")
    return data.assign_coords(lat=(("j", "i"), lat), lon=(("j", "i"), lon))


COARSE = grid([36, 37.5, 38.5, 40, 42], range(-6, 5, 2), member=[1, 2, 3])
FINE = grid(np.linspace(36, 42, 11), np.linspace(-6, 4, 14))

FORMS = {
    "as it is": lambda x: x,
    "descending": lambda x: x.isel(lat=slice(None, None, -1)),
    "0 to 360": lambda x: x.assign_coords(lon=x.lon % 360).sortby("lon"),
    "shuffled": lambda x: x.isel(lon=[3, 0, 5, 1, 4, 2]).transpose(),
    "other names": lambda x: x.rename(lat="latitude", lon="X").assign_coords(
        X=("X", x.lon.values, {"units": "degrees_east"})
    ),
}


@pytest.mark.parametrize("form", [*FORMS.values(), as_curvilinear], ids=[*FORMS, "2-D"])
def test_bilinear_is_xarrays_in_the_interior(form):
    assert_same(form(COARSE).wasp.onto(FINE), COARSE.interp_like(FINE))


@pytest.mark.parametrize("method", ["bilinear", "nearest", "mean"])
def test_storage_does_not_matter_even_where_points_are_as_near(method):
    x = COARSE.where(COARSE > 0.5)
    y = grid([36.75, 38, 41], [-5, -3, -1, 1, 3])
    for form in FORMS.values():
        assert_same(form(x).wasp.onto(y, method), x.wasp.onto(y, method))


def test_nearest_is_nearest_on_the_ground():
    y = grid([36.1, 38.9, 41.8], [-5.9, -0.6, 3.2])
    expected = COARSE.reindex_like(y, method="nearest")
    assert_same(COARSE.wasp.onto(y, "nearest"), expected)
    points = COARSE.stack(point=["lat", "lon"])
    assert_same(points.wasp.onto(y, "nearest"), expected)
    with pytest.raises(ValueError, match="use method='nearest'"):
        points.wasp.onto(y)


@pytest.mark.parametrize("form", [lambda x: x, as_curvilinear])
def test_coasts_and_edges_keep_their_values(form):
    x = grid(range(4), range(4)).copy(data=np.arange(16.0).reshape(4, 4))
    x[:2, :2] = np.nan
    y = gauges(lat=[1.5, 1.25, 0.2, 3.4, 3.5], lon=[1.5, 0.5, 0.9, 1.25, 3.5])
    expected = [(6 + 9 + 10) / 3, 8.5, 2, 13.25, 15]
    np.testing.assert_allclose(form(x).wasp.onto(y), expected)


def test_each_map_has_its_own_gaps():
    x = COARSE.where(COARSE > 0.4)
    x[2] = np.nan
    found = x.wasp.onto(FINE)
    assert found[:2].notnull().all()
    assert found[2].isnull().all()
    assert_same(found[1], x[1].wasp.onto(FINE))


def test_far_cells_are_reported_and_not_invented():
    x = grid(range(4), range(4))
    y = gauges(lat=[1, 4.9, 5.1, np.nan], lon=[1, 1, 1, 1])
    for source in (x, x.chunk(), as_curvilinear(x)):
        with pytest.warns(UserWarning, match="2 of y's 4 cells, .* latitude 5.1 .* 2 grid spac"):
            assert source.wasp.onto(y).isnull().values.tolist() == [False, False, True, True]
    assert x.wasp.onto(y[:3], max_distance=240).notnull().all()
    with pytest.warns(UserWarning, match="1 of y's 2 cells.* within 0 km"):
        assert x.wasp.onto(gauges([0.5, 3.1], [0.5, 1]), max_distance=0)[0].notnull()
    x.wasp.onto(y.where(y.lat < 5))  # Cells that are never observed are no loss.
    with pytest.raises(ValueError, match=r"None of y's cells .*Outlook"):
        x.wasp.onto(gauges([50], [1]))


def test_cells_far_from_any_valid_value_are_reported():
    x = grid(range(8), range(8))
    with pytest.warns(UserWarning, match="1 of y's 2 cells"):
        found = x.where(x.lon < 2).wasp.onto(gauges([3, 3], [2.5, 5]))
    np.testing.assert_array_equal(found, [x[3, 1], np.nan])


def test_a_regional_grid_is_not_joined_round_the_world_or_across_a_cut():
    x = grid([0, 1], [170, 175, -180, -175, -120, -115])
    with pytest.warns(UserWarning, match="2 of y's 3 cells"):
        found = x.wasp.onto(gauges([0, 0, 0], [177.5, 0, 210]))
    np.testing.assert_allclose(found, [x[0, 1:3].mean(), np.nan, np.nan])


@pytest.mark.parametrize("form", [lambda x: x, as_curvilinear])
@pytest.mark.parametrize("lon", [range(0, 360, 10), range(0, 361, 10), range(-175, 180, 10)])
def test_the_seam_of_a_global_grid(form, lon):
    x = smooth(grid(range(-85, 90, 10), lon))
    y = grid([-33, 41], [-179, -2, 3, 178, 359])
    wide = smooth(grid(x.lat, np.arange(lon[0] - 360, lon[0] + 720, 10)))
    assert_same(form(x).wasp.onto(y), wide.interp_like(y))


def test_a_plane_on_a_curvilinear_grid_is_exact():
    y = grid(np.linspace(37.5, 42.5, 7), np.linspace(-3, 3, 9))
    assert_same(plane(bent()).wasp.onto(y), plane(y), 1e-7)
    y = bent(5)
    assert_same(plane(grid(range(30, 50), range(-10, 10))).wasp.onto(y), plane(y))


def test_a_grid_over_the_pole():
    row, column = np.indices((20, 20)) - 9.5
    lat = 90 - np.hypot(row, column)
    lon = np.rad2deg(np.arctan2(row, column))
    x = smooth(xr.Dataset(coords={"lat": (("j", "i"), lat), "lon": (("j", "i"), lon)}))
    y = gauges([90, 89.8, 88, 84], [0, 130, -179, 20])
    np.testing.assert_allclose(x.wasp.onto(y), smooth(y), atol=2e-4)


def test_a_rotated_grid_without_true_positions(tmp_path):
    rotated = {"rlat": [-23.375, 0], "rlon": [-28.375, 0]}
    y = xr.Dataset({"rain": (("rlat", "rlon"), np.eye(2), {"grid_mapping": "pole"})}, rotated)
    y["pole"] = xr.Variable((), 0, POLE)
    world = grid(range(80), range(-60, 60))
    x = xr.Dataset({"north": world.lat + 0 * world, "east": world.lon + 0 * world})
    found = x.wasp.onto(y)
    # The south-west corner of the EUR-11 domain, and the origin.
    np.testing.assert_allclose(np.diag(found.north), [21.9878, 50.75], atol=1e-3)
    np.testing.assert_allclose(np.diag(found.east), [-10.0639, 18], atol=1e-3)
    found.to_netcdf(tmp_path / "rotated.nc")
    stored = xr.load_dataset(tmp_path / "rotated.nc", decode_coords="all")
    assert stored.north.pole.attrs == POLE

    back = stored.north.wasp.onto(gauges([50.75], [18]))
    assert back.item() == pytest.approx(50.75)
    assert "pole" not in back.coords
    assert "grid_mapping" not in back.attrs | back.encoding
    assert x.north.wasp.onto(stored.north).encoding["grid_mapping"] == "pole"
    with pytest.raises(ValueError, match="Dataset that holds its rotated pole"):
        x.wasp.onto(y.rain)


def test_rasters_with_a_grid_mapping():
    crs = xr.Variable((), 0, {"grid_mapping_name": "latitude_longitude"})
    raster = FINE.rename(lat="y", lon="x").assign_coords(spatial_ref=crs)
    found = COARSE.wasp.onto(raster)
    np.testing.assert_allclose(found, COARSE.interp_like(FINE))
    assert found.grid_mapping == "spatial_ref"

    pyproj = pytest.importorskip("pyproj")
    utm = pyproj.CRS.from_epsg(32630)  # Its central meridian, at x = 500 km, is 3° W.
    coords = {"y": [4.2e6, 4.3e6], "x": [5e5, 6e5], "crs": xr.Variable((), 0, utm.to_cf())}
    east = (COARSE.lon + 0 * COARSE.lat).wasp.onto(xr.Dataset(coords=coords))
    np.testing.assert_allclose(east.sel(x=5e5), -3)


def test_the_area_mean_of_whole_and_split_cells():
    x = grid(np.arange(50.5, 62), np.arange(-5.5, 6))
    x = x.where(x > 0.2)
    areas = np.cos(np.deg2rad(x.lat)) * x.notnull()
    sums = [values.coarsen(lat=3, lon=3).sum() for values in (x * areas, areas)]
    expected = sums[0] / sums[1]
    assert_same(x.wasp.onto(expected, "mean"), expected)
    inner = expected[1:, :3]  # What lies beyond its edges must not count.
    assert_same(as_curvilinear(x).wasp.onto(inner, "mean"), inner, 1e-3)

    x = smooth(grid(np.arange(-88, 90, 4), np.arange(0, 360, 4))) ** 2
    y = grid(np.arange(-85, 90, 10), np.arange(-180, 180, 15))
    means = [v.weighted(np.cos(np.deg2rad(v.lat))).mean() for v in (x, x.wasp.onto(y, "mean"))]
    assert_same(*means)
    with pytest.raises(ValueError, match="no known extent"):
        x.wasp.onto(gauges([1], [1]), "mean")


def test_stations_stacked_cells_and_a_single_place():
    expected = COARSE.interp_like(FINE)
    stacked = FINE.stack(cell=["lat", "lon"])
    assert_same(COARSE.wasp.onto(stacked).unstack(), expected)
    assert_same(COARSE.wasp.onto(FINE[3, 4]), expected[:, 3, 4])
    assert_same(COARSE.wasp.onto(FINE[3]), expected[:, 3])
    y = gauges([37.0, 41.0], [-1.0, 3.0])
    expected = COARSE.interp(lat=y.lat, lon=y.lon)
    assert_same(COARSE.wasp.onto(y), expected)
    assert_same(COARSE.wasp.onto(y.to_dataset(name="rain").reset_coords()), expected)


def test_labels_marks_and_types():
    time = pd.date_range("2000", periods=4, freq="MS")
    marks = {"xwasp_target": "3-month total", "look_ahead": "yes", "xwasp_settings": '{"scale": 3}'}
    rain = grid(COARSE.lat, COARSE.lon, time=time).astype("f4").assign_attrs(marks)
    x = xr.Dataset({"rain": rain, "wet": rain > 0.5, "nino": rain.mean(["lat", "lon"])})
    x["lat_bnds"] = x.lat + xr.DataArray([-0.5, 0.5], dims="bnds")
    x["crs"] = xr.Variable((), 0, {"grid_mapping_name": "latitude_longitude"})
    x.attrs["title"] = "hindcast"
    x.time.attrs["long_name"] = "month"
    y = FINE.expand_dims(time=time[:2]).to_dataset().assign_coords(height=2, basin=FINE > 0.5)
    y["lon_edges"] = y.lon + xr.DataArray([-0.3, 0.3], dims="side")
    y.lon.attrs["bounds"] = "lon_edges"
    before = (x.copy(deep=True), y.copy(deep=True))

    found = x.wasp.onto(y)
    assert set(found.variables) == {
        "rain",
        "wet",
        "nino",
        "time",
        "lat",
        "lon",
        "basin",
        "lon_edges",
    }
    assert found.rain.dtype == np.float32
    assert found.attrs == x.attrs
    assert found.lon.bounds == "lon_edges"
    assert np.isin(found.wet, [0, 1]).all()
    assert json.loads(found.rain.attrs.pop("xwasp_settings"))["scale"] == 3
    assert found.rain.attrs == {"units": "mm", "xwasp_target": "3-month total", "look_ahead": "yes"}
    xr.testing.assert_identical(found.nino, x.nino)
    assert "bounds" not in x.rain.wasp.onto(y).lon.attrs
    xr.testing.assert_identical(x, before[0])
    xr.testing.assert_identical(y, before[1])
    with pytest.warns(UserWarning, match="'zonal' are not numbers on its whole grid"):
        x.assign(zonal=rain.mean("lon")).wasp.onto(y)


def test_tasks_follow_blocks():
    x = as_curvilinear(COARSE).chunk(member=1, j=2)
    with no_compute():
        few, many = (x.wasp.onto(y.chunk()) for y in (FINE[:2, :2], FINE))
        one_map = x[0].wasp.onto(FINE)
    assert len(few.__dask_graph__()) == len(many.__dask_graph__())
    assert_same(many.compute(), COARSE.interp_like(FINE))
    assert_same(one_map.compute(), many[0].compute())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: COARSE.wasp.onto(FINE, "cubic"), "method='cubic' is unknown"),
        (lambda: COARSE.wasp.onto(FINE, max_distance=-1), "max_distance=-1"),
        (lambda: COARSE.wasp.onto([1]), "y is a list"),
        (lambda: COARSE.drop_vars("lon").wasp.onto(FINE), "x has no latitude and longitude"),
        (lambda: COARSE.wasp.onto(FINE.assign_coords(lat=FINE.lat * 1e3)), "not degrees north"),
        (lambda: COARSE.wasp.onto(FINE[:0]), "y has no cells"),
        (lambda: COARSE.rename(member="station").wasp.onto(gauges([38], [0])), "rename it"),
        (lambda: COARSE.astype(str).wasp.onto(FINE), "not numeric"),
    ],
)
def test_bad_calls(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.slow
def test_mismatches_advise_onto_and_remote_fields_outlook():
    time = pd.date_range("1981", periods=360, freq="MS")
    x = grid(COARSE.lat, COARSE.lon, time=time)
    on_grid = grid([37, 39], [-1, 1], time=time)
    for y in (on_grid, gauges([37, 38], [0, 1]) * on_grid[:, 0, 0].drop_vars(["lat", "lon"])):
        moved = suggested(lambda y=y: x.wasp.fit(y), "onto", x=x, y=y)
        fit = moved.wasp.fit(y)
        assert_same(suggested(lambda fit=fit: fit.predict(x), "onto", x=x, fit=fit), moved)
        assert_same(suggested(lambda y=y: x.wasp.skill(y), "onto", forecast=x, y=y), moved)

        for remote in (x.assign_coords(lon=x.lon + 180), x.rename("sst")):
            names = {"x": remote, "y": y, "xwasp": xwasp}
            refused = partial(remote.wasp.fit, y)
            outlook = suggested(refused, "^(?!.*(onto|interp)).*Outlook", **names)
            assert (outlook.params.status == 0).all()


def test_no_iberian_cell_is_lost(data_dir):
    x, y = (xr.load_dataset(data_dir / f"iberia_{name}.nc").pr for name in ("cfs", "eobs"))
    x = x.isel(time=slice(20))
    found = x.wasp.onto(y)
    plain = x.interp(lat=y.lat, lon=y.lon)
    land = y.notnull().any("time")
    assert (land & plain.isnull().any(["member", "time"])).any()
    assert not (land & found.isnull()).any()
    assert_same(found.where(plain.notnull()), plain, 1e-5)

"""Cell areas on each kind of grid, against the geodesic areas of the cells' outlines."""

import importlib.util

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

import xwasp
from tests.support import no_compute
from xwasp._labels.areas import area_weights

pytestmark = pytest.mark.filterwarnings("error")

MONTHS = pd.date_range("2001-01-01", periods=24, freq="MS")
ROTATED = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 39.25,
    "grid_north_pole_longitude": -162.0,
}
# The reference system, and the range of y and of x.
GRIDS = {
    "geographic": ("EPSG:4326", (70, 10), (-20, 40)),
    "rotated": (pyproj.CRS.from_cf(ROTATED), (-33, 32), (-28, 18)),
    "mercator": ("EPSG:3395", (1e6, 9e6), (0, 4e6)),
    "web mercator": ("EPSG:3857", (9e6, 1e6), (0, 4e6)),
    "over the pole": ("EPSG:3413", (-4e6, 4e6), (-4e6, 4e6)),
    "conformal conic": (
        "+proj=lcc +lat_1=30 +lat_2=60 +lat_0=45 +lon_0=180",
        (-3e6, 3e6),
        (-3e6, 3e6),
    ),
    "equal area": ("EPSG:3035", (1.5e6, 5.5e6), (2e6, 7e6)),
    "sheared": ("+proj=sinu +R=6371007", (2e6, 7e6), (2e6, 8e6)),
}


def grid(name, labels):
    """A field with a mapping or with positions, and its cells' true areas."""
    crs, y_range, x_range = GRIDS[name]
    crs = pyproj.CRS(crs)
    y = np.linspace(*y_range, 15)
    x = np.linspace(*x_range, 12)
    to_degrees = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True).transform
    across, up = np.meshgrid(x, y)
    lon, lat = to_degrees(across, up)
    corners = np.array([[-1, 0, 1, 1, 1, 0, -1, -1], [-1, -1, -1, 0, 1, 1, 1, 0]]) / 2
    outlines = to_degrees(
        across.reshape(-1, 1) + corners[0] * (x[1] - x[0]),
        up.reshape(-1, 1) + corners[1] * (y[1] - y[0]),
    )
    # Latitudes and longitudes are taken to be on a sphere, and a projection on its own ellipsoid.
    is_flattened = crs.is_projected and labels != "positions" and name != "web mercator"
    earth = crs.get_geod() if is_flattened else pyproj.Geod(ellps="sphere")
    measure = earth.polygon_area_perimeter
    areas = np.reshape([abs(measure(*ring)[0]) for ring in zip(*outlines, strict=True)], lat.shape)

    noise = np.random.default_rng(0).normal(size=(MONTHS.size, *lat.shape))
    coords = {"time": MONTHS, "y": y, "x": x}
    if labels == "positions":
        coords |= {"lat": (("y", "x"), lat), "lon": (("y", "x"), lon)}
    else:
        attrs = {"spatial_ref": crs.to_wkt()} if labels == "wkt" else crs.to_cf()
        coords["spatial_ref"] = ((), 0, attrs)
    amplitude = (np.arange(15)[:, None] - 6) ** 2
    field = xr.DataArray(amplitude * (1 + noise), coords, ("time", "y", "x"), "field")
    return field, xr.DataArray(areas, {"y": y, "x": x})


def assert_proportional(field, areas, tolerance=0.01):
    ratio = area_weights(field, areas.dims) / areas
    np.testing.assert_allclose(ratio / ratio.mean(), 1, atol=tolerance)


@pytest.mark.parametrize("labels", ["cf", "wkt", "positions"])
@pytest.mark.parametrize("name", GRIDS)
def test_weights_are_the_cells_areas(name, labels):
    field, areas = grid(name, labels)
    # Centres alone tell least at the far corner of this one, whose cells are slivers 11° wide.
    tolerance = 0.025 if (name, labels) == ("sheared", "positions") else 0.01
    assert_proportional(field, areas, tolerance)
    order = {"y": np.random.default_rng(0).permutation(15)}
    assert_proportional(field.isel(order).transpose(), areas.isel(order), tolerance)
    assert_proportional(field.stack(cell=["x", "y"]), areas.stack(cell=["x", "y"]), tolerance)


@pytest.mark.parametrize("labels", ["cf", "positions"])
@pytest.mark.parametrize("name", ["geographic", "rotated", "mercator"])
def test_means_and_scores_use_them(name, labels):
    field, areas = grid(name, labels)
    expected = field.weighted(areas).mean()
    assert abs(field.mean() / expected - 1) > 0.01
    with no_compute():
        means = field.chunk(y=4).wasp.regional_means(xr.ones_like(areas, int))
        scores = field.chunk(y=4).wasp.skill(xr.zeros_like(field), "bias", dim=...)
    np.testing.assert_allclose(means.mean(), expected, rtol=0.003)
    np.testing.assert_allclose(scores.bias, expected, rtol=0.003)


@pytest.mark.parametrize(
    ("name", "labels"), [("geographic", "wkt"), ("rotated", "positions"), ("mercator", "positions")]
)
def test_sst_indices_use_them(name, labels):
    field, areas = grid(name, labels)
    box = {"box": xwasp.Box(25, 60, 2, 30)}
    expected = field.wasp.sst_indices(box, areas=areas).box
    unweighted = field.wasp.sst_indices(box, areas=xr.ones_like(areas)).box
    error = abs(field.wasp.sst_indices(box).box - expected).max()
    assert error < 0.02 * abs(unweighted - expected).max()


def test_outlook_and_cbam_weigh_their_fields_by_them():
    field, areas = grid("mercator", "cf")
    months = pd.date_range("1981-01-01", periods=300, freq="MS")
    field = field.isel(time=np.arange(300) % 23).assign_coords(time=months)
    y = xr.DataArray(np.random.default_rng(1).gamma(4, 9, 300), {"time": months})
    given = field.drop_vars("spatial_ref").assign_coords(cell_area=areas)

    ours, theirs = (x.wasp.fit(y, xwasp.Outlook(lead=3)).params for x in (field, given))
    scale = float(abs(theirs.field0_pattern[0]).max())
    np.testing.assert_allclose(ours.field0_pattern[0], theirs.field0_pattern[0], atol=0.01 * scale)
    ratio = field.chunk().wasp.fit(y, xwasp.CBaM()).params.field_area.values / areas.values
    np.testing.assert_allclose(ratio / ratio.mean(), 1, atol=0.01)


def test_the_observations_may_say_what_the_grid_is():
    field, areas = grid("mercator", "cf")
    scores = field.drop_vars("spatial_ref").wasp.skill(xr.zeros_like(field), "bias", dim=...)
    np.testing.assert_allclose(scores.bias, field.weighted(areas).mean(), rtol=0.003)


def test_row_numbers_are_not_rotated_latitudes():
    field, areas = grid("rotated", "positions")
    numbers = {"y": np.arange(15), "x": np.arange(12)}
    numbered = field.assign_coords(numbers | {"rotated_pole": ((), 0, ROTATED)})
    assert_proportional(numbered, areas.assign_coords(numbers))


def test_axes_that_say_what_they_are():
    field, areas = grid("geographic", "cf")
    field = field.drop_vars("spatial_ref")
    assert area_weights(field, ["y", "x"]) == 1
    field.y.attrs["units"] = "degrees"
    assert_proportional(field, areas)
    field, areas = (data.rename(y="rlat", x="rlon") for data in grid("rotated", "cf"))
    assert_proportional(field.drop_vars("spatial_ref"), areas)


def test_a_projection_in_kilometres_beside_its_data():
    field, areas = grid("over the pole", "cf")
    in_km = {dim: (dim, field[dim].values / 1000, {"units": "km"}) for dim in ("y", "x")}
    dataset = field.assign_coords(in_km).reset_coords("spatial_ref")
    assert_proportional(dataset, areas.assign_coords(in_km))


def test_cut_out_parts_and_cells_without_a_position():
    field, areas = grid("conformal conic", "positions")
    kept = {"x": [0, 1, 2, 3, 8, 9, 10, 11]}
    assert_proportional(field.isel(kept), areas.isel(kept))
    land = (abs(field.y) < 5e5) & (abs(field.x) < 1e6)
    filled = field.assign_coords(lat=field.lat.where(~land, 1e20))
    assert (area_weights(filled, ["y", "x"]).where(land, 0) == 0).all()
    ratio = (area_weights(filled, ["y", "x"]) / areas).where(~land)
    assert abs(ratio / ratio.mean() - 1).max() < 0.01


def test_positions_that_are_repeated_in_time_or_are_no_grid():
    field, areas = grid("mercator", "positions")
    repeated = field.assign_coords({n: field[n].broadcast_like(field) for n in ("lat", "lon")})
    assert_proportional(repeated, areas)
    lat, lon = np.random.default_rng(0).uniform(0, 60, (2, *areas.shape))
    scattered = field.assign_coords(lat=(areas.dims, lat), lon=(areas.dims, lon))
    assert_proportional(scattered, np.cos(np.deg2rad(scattered.lat)), 1e-12)


def test_a_projection_that_cannot_be_read_is_reported(monkeypatch):
    field, _ = grid("mercator", "cf")
    unknown = field.assign_coords(spatial_ref=((), 0, {"grid_mapping_name": "our_own"}))
    with pytest.warns(UserWarning, match="cannot be read"):
        assert area_weights(unknown, ["y", "x"]) == 1
    equal_area = grid("equal area", "cf")
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    assert_proportional(*equal_area)
    with pytest.warns(UserWarning, match="pyproj"):
        assert area_weights(field, ["y", "x"]) == 1


@pytest.mark.real_data
def test_an_ocean_models_own_areas(data_dir):
    sst = xr.load_dataset(data_dir / "fosi_sst.nc").set_coords(["TLAT", "TLONG"])
    assert_proportional(sst.drop_vars("TAREA"), sst.TAREA.reset_coords(drop=True))

"""Each way of labelling cells or storing values gives the result of clean input, or an error."""

from functools import cache

import numpy as np
import pytest
import xarray as xr

import xwasp
from tests.inputs.forms import MODEL, assert_same_values, results, suggested
from tests.support import assert_same, no_compute, small_problem
from xwasp._labels.cells import Cells

# Labels that float32 cannot hold, on both sides of Greenwich.
GRID = {"lat": [35.43292999, 36.37780762, 37.32268524], "lon": [-1.8754, -0.9379, 0.0004, 0.9371]}
X, Y = (data.assign_coords(GRID) for data in small_problem(own=True))
NAMES = [f"gauge {letter}" for letter in "ABCDEFGHIJKL"]
SHUFFLE = np.random.default_rng(0).permutation(12)


@cache
def clean():
    return results(X, Y)


def single(data):
    return data.assign_coords({name: data[name].variable.astype(np.float32) for name in GRID})


def eastward(data):
    return data.assign_coords(lon=data.lon % 360).sortby("lon")


def stacked(data):
    return data.stack(cell=["lat", "lon"])


def points(data):
    return stacked(data).reset_index("cell")


def stations(data):
    return points(data).drop_vars(list(GRID)).rename(cell="station").assign_coords(station=NAMES)


def named_points(data):
    return stations(data).drop_vars("station").assign_coords(name=("station", NAMES))


def numbered_points(data):
    return stations(data).drop_vars("station").assign_coords(station_id=("station", range(40, 52)))


def projected_points(data):
    return points(data).rename(lat="northing", lon="easting")


def curvilinear(data, shift=0.0):
    lat, lon = xr.broadcast(data.lat + shift, data.lon)
    dims = ("nlat", "nlon")
    data = data.drop_vars(list(GRID)).rename(lat="nlat", lon="nlon")
    return data.assign_coords(TLAT=(dims, lat.values), TLONG=(dims, lon.values))


def iri(data):
    data = data.rename(lat="Y", lon="X")
    return data.assign_coords(
        Y=data.Y.assign_attrs(units="degree_north"), X=data.X.assign_attrs(units="degree_east")
    )


SAME_GRID = {
    "float32": single,
    "descending": lambda data: data.isel(lat=slice(None, None, -1)),
    "0 to 360": eastward,
    "long names": lambda data: data.rename(lat="latitude", lon="longitude"),
    "CF units": iri,
    "all at once": lambda data: single(eastward(data)).isel(lat=[2, 1, 0]).rename(lat="latitude"),
}


def paired(found):
    return {name: result for name, result in found.items() if name != "decompose"}


def flattened(found):
    return {name: stacked(result) for name, result in paired(found).items()}


@pytest.mark.slow
@pytest.mark.parametrize("form", SAME_GRID)
def test_the_same_grid_under_other_labels(form, tmp_path):
    found = results(SAME_GRID[form](X), Y, tmp_path)
    for name, expected in paired(clean()).items():
        assert_same(found[name], expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("for_x", "for_y"),
    [
        (lambda x: stations(x).isel(station=SHUFFLE), stations),
        (lambda x: stations(x).assign_coords(station=np.array(NAMES, "S")), stations),
        (lambda x: named_points(x).isel(station=SHUFFLE), named_points),
        (lambda x: stations(x).assign_coords(station=np.char.ljust(NAMES, 9)), stations),
        (lambda x: numbered_points(x).isel(station=SHUFFLE), numbered_points),
        (lambda x: projected_points(x).isel(cell=SHUFFLE), projected_points),
        (lambda x: points(single(eastward(x))), points),
        (lambda x: points(x).isel(cell=SHUFFLE).assign_coords(cell=range(12)), points),
        (lambda x: x.stack(cell=["lon", "lat"]), stacked),
        (lambda x: stacked(single(eastward(x))), stacked),
        (lambda x: stacked(x).isel(cell=SHUFFLE), points),
    ],
)
def test_lists_of_cells_are_matched_by_name_or_place(for_x, for_y):
    assert_same_values(results(for_x(X), for_y(Y)), flattened(clean()))


@pytest.mark.slow
@pytest.mark.parametrize("layout", [stations, points, stacked, curvilinear])
def test_any_layout_of_cells_is_saved_and_loaded(layout, tmp_path):
    expected = clean() if layout is curvilinear else flattened(clean())
    assert_same_values(results(layout(X), layout(Y), tmp_path), expected)


def test_a_single_series(tmp_path):
    cell = {"lat": 1, "lon": 2}
    found = results(X.isel(cell), Y.isel(cell), tmp_path)
    assert_same_values(found, {name: result.isel(cell) for name, result in clean().items()})


@pytest.mark.parametrize(
    "other",
    [
        lambda x: x.assign_coords(lat=x.lat + 0.01),
        lambda x: x.isel(lon=[0, 1, 2]),
        lambda x: x.reindex(lat=[30.0, *GRID["lat"]]),
        lambda x: x.assign_coords(lon=x.lon + 180),
        stations,
        curvilinear,
    ],
)
def test_different_grids_are_refused_and_never_intersected(other):
    x, fit = other(X).chunk(), X.wasp.fit(Y)
    for call in (x.wasp.fit, x.wasp.transform, x.b.wasp.skill, lambda _: fit.predict(x)):
        with no_compute(), pytest.raises(ValueError, match="grids differ"):
            call(Y)


def test_the_suggested_regridding_respects_names_longitudes_and_times():
    fine = {"latitude": np.arange(30.0, 40), "longitude": np.arange(0.0, 360, 0.5)}
    plane = xr.Dataset(coords=fine)
    x = X.a * plane.latitude + 0 * plane.longitude
    x = x.assign_coords(time=x.time + np.timedelta64(15, "D"))
    x = suggested(lambda: x.wasp.fit(Y), "grids differ", x=x, y=Y)
    assert_same_values(x, X.a * Y.lat + 0 * Y.lon)
    assert (x.wasp.fit(Y).params.n_valid == 144).all()


def test_other_stations_are_refused():
    x, y = stations(X), stations(Y).isel(station=SHUFFLE[:5])
    x = suggested(lambda: x.wasp.fit(y), "grids differ along 'station'", x=x, y=y)
    expected = stacked(clean()["predict"]).isel(cell=SHUFFLE[:5])
    assert_same_values(x.wasp.fit(y, MODEL).predict(x), expected)


def test_other_station_numbers_are_refused():
    x = numbered_points(X)
    with pytest.raises(ValueError, match="grids differ"):
        x.assign_coords(station_id=x.station_id + 1).wasp.fit(numbered_points(Y))


def test_reindexing_is_not_suggested_where_it_would_find_nothing():
    x = stations(X).assign_coords(station=range(40, 52))
    with pytest.raises(ValueError, match="share no label"):
        x.wasp.fit(stations(Y).assign_coords(station=x.station.values.astype(str)))


def test_station_numbers_held_as_floats_are_not_rounded_together():
    x, y = (stations(data).assign_coords(station=6e7 + np.arange(12.0)) for data in (X, Y))
    with pytest.raises(ValueError, match="grids differ"):
        x.assign_coords(station=x.station + 1).wasp.fit(y)


@pytest.mark.parametrize("counted", [{}, {"nlat": range(1, 4), "nlon": range(1, 5)}])
def test_curvilinear_grids_are_compared_by_position(counted):
    x, y = curvilinear(X, 0.5).assign_coords(counted), curvilinear(Y).assign_coords(counted)
    x = suggested(lambda: x.wasp.fit(y), "'TLAT' is up to 0.5° from y's", x=x)
    assert_same_values(results(x, y), clean())


def test_lazy_positions_are_compared_when_the_result_is_computed():
    y = curvilinear(Y).chunk(nlat=2)
    with no_compute():
        same = results(curvilinear(X).chunk(nlon=3), y)
        other = curvilinear(X, 0.5).chunk().wasp.cross_validate(y)
    assert_same_values(same, clean())
    with pytest.raises(ValueError, match="grids differ"):
        other.compute()


def seeds(data):
    return Cells.of(data, ["time"]).seeds(7).values


@pytest.mark.parametrize(
    "relabel",
    [
        single,
        iri,
        SAME_GRID["long names"],
        lambda y: single(y.assign_coords(lon=y.lon % 360)),
        stacked,
        points,
        curvilinear,
        lambda y: curvilinear(y).assign_coords(nlat=range(3), nlon=range(4)),
        lambda y: curvilinear(y).stack(cell=["nlat", "nlon"]),
        lambda y: curvilinear(y).chunk(nlat=1),
    ],
)
def test_seeds_depend_on_the_grid_and_not_on_its_labelling(relabel):
    assert np.unique(seeds(Y)).size == 12
    np.testing.assert_array_equal(seeds(relabel(Y)).ravel(), seeds(Y).ravel())


def test_seeds_of_a_float32_copy_of_an_irregular_grid():
    rng = np.random.default_rng(0)
    grid = {"lat": rng.uniform(-90, 90, 2000), "lon": rng.uniform(0, 360, 2000)}
    data = xr.Dataset(coords={name: ("cell", values) for name, values in grid.items()})
    np.testing.assert_array_equal(seeds(single(data)), seeds(data))


@pytest.mark.parametrize(
    "layout", [stations, points, curvilinear, lambda y: y.expand_dims(model=["a"])]
)
def test_a_cell_keeps_its_seed_when_it_is_selected(layout):
    y = layout(Y)
    assert seeds(y.isel({dim: -1 for dim in y.dims if dim != "time"})) == seeds(y).flat[-1]


@pytest.mark.parametrize("layout", [named_points, numbered_points])
def test_seeds_follow_names_that_are_not_an_index(layout):
    y = layout(Y)
    np.testing.assert_array_equal(seeds(y.isel(station=SHUFFLE[:5])), seeds(y)[SHUFFLE[:5]])


def test_seeds_from_lazy_positions_compute_nothing():
    with no_compute():
        assert Cells.of(curvilinear(Y).chunk(), ["time"]).seeds(0).chunks


PACKING = {"dtype": "int16", "scale_factor": 0.01, "add_offset": 3.0, "_FillValue": -32767}


@pytest.mark.slow
@pytest.mark.parametrize("chunks", [None, {}])
@pytest.mark.parametrize("encoding", [PACKING, {"_FillValue": -999.0}])
def test_values_that_were_opened_without_unpacking(encoding, chunks, tmp_path):
    data = X.assign(rain=Y).where(X.time != X.time[40])
    data.to_netcdf(tmp_path / "data.nc", encoding=dict.fromkeys(data.data_vars, encoding))
    plain = xr.load_dataset(tmp_path / "data.nc")
    with xr.open_dataset(tmp_path / "data.nc", mask_and_scale=False, chunks=chunks) as raw:
        with no_compute():
            found = results(raw[["a", "b"]], raw.rain)
        assert_same_values(found, results(plain[["a", "b"]], plain.rain))
        assert "_FillValue" in raw.rain.attrs


@pytest.mark.parametrize(("y", "choice"), [(Y * 4, 0), (Y, 1)])
def test_floats_with_a_scale_factor_are_refused(y, choice):
    y = y.assign_attrs(scale_factor=0.25)
    y = suggested(lambda: X.wasp.fit(y), "may still be packed", choice, y=y)
    assert_same_values(results(X, y), clean())


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [np.int16, np.uint8, np.int64])
def test_integers_are_numbers(dtype):
    x, y = ((data * 5 + 100).round() for data in (X, Y))
    assert_same_values(results(x.astype(dtype), y.astype(dtype)), results(x, y))


def test_infinities_are_missing_values():
    x_ok, y_ok = X.time != X.time[30], X.time != X.time[70]
    found = results(X.where(x_ok, np.inf), Y.where(y_ok, -np.inf))
    assert_same_values(found, results(X.where(x_ok), Y.where(y_ok)))


def with_bookkeeping(x):
    time = x.time.values
    return x.assign(
        time_bnds=(("time", "bnds"), np.column_stack([time, time + np.timedelta64(27, "D")])),
        lat_bnds=(("lat", "bnds"), np.add.outer(x.lat.values, [-0.4, 0.4])),
        crs=0,
        rotated_pole=((), 0, {"grid_mapping_name": "rotated_latitude_longitude"}),
        area=xr.ones_like(x.b.isel(time=0, drop=True)).drop_attrs(),
        b=x.b.assign_attrs(cell_measures="area: area", ancillary_variables="b_flag"),
        b_flag=xr.zeros_like(x.b, np.int8),
        source=("time", np.full(time.size, "gauge")),
        date=("time", np.arange(time.size)),
    ).assign_coords(month=x.time.dt.month, time=x.time.assign_attrs(bounds="time_bnds"))


@pytest.mark.slow
def test_a_file_per_year_through_open_mfdataset(tmp_path):
    for year, part in with_bookkeeping(X).groupby("time.year"):
        part.to_netcdf(tmp_path / f"{year}.nc", encoding={"time": {"units": "days since 1980-1-1"}})
    with xr.open_mfdataset(sorted(tmp_path.glob("*.nc")), data_vars="all") as x:
        assert x.crs.dims == ("time",)
        with no_compute():
            found = results(x, Y)
        assert_same_values(found, clean())


def test_other_variables_are_left_alone():
    x = with_bookkeeping(X)
    assert x.wasp.fit(Y).params.predictor.values.tolist() == ["a", "b"]
    backwards = x.isel(time=slice(None, None, -1), lat=[2, 1, 0])
    for result in (x.wasp.decompose(), backwards.wasp.transform(Y)):
        for name in set(x) - {"a", "b"}:
            xr.testing.assert_identical(result[name].variable, x[name].variable)
        assert result.time.attrs["bounds"] == "time_bnds"
        xr.testing.assert_equal(result.month, x.month)


def test_nothing_that_could_be_a_predictor_is_passed_over():
    with pytest.raises(TypeError, match="'a' is not numeric"):
        X.assign(a=X.a.astype(str)).wasp.fit(Y)
    with pytest.raises(ValueError, match="'b_flag' describes other variables"):
        with_bookkeeping(X).wasp.fit(Y, xwasp.WASP(), predictors=["b", "b_flag"])

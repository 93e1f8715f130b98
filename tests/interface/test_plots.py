"""What the figures draw, read back from their artists."""

import subprocess
import sys

import cartopy.crs as ccrs
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.colors import to_rgba
from scipy.integrate import trapezoid

import xwasp
from tests.support import LAT, LON, monthly, no_compute, small_problem
from tests.support.verification import as_issue, seasonal_rain
from xwasp._plot.canvas import MASKED
from xwasp._plot.overview import save_overview

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
LEAD = ("lead", [3, 1, 2], {"units": "days"})


@pytest.fixture(autouse=True)
def rendered():
    """Render every figure, since matplotlib raises many of its errors only then."""
    plt.switch_backend("agg")
    plt.close("all")
    yield
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")


def grid(name="msss", lat=LAT, lon=LON):
    values = np.arange(len(lat) * len(lon)).reshape(len(lat), -1) / 10 - 0.2
    values[0, 0] = np.nan
    return xr.DataArray(values, {"lat": lat, "lon": lon}, name=name)


def colour_at(artist, lon, lat):
    """The colour on the rendered page."""
    ax = artist.axes
    ax.figure.canvas.draw()
    if hasattr(ax, "projection"):
        lon, lat = ax.projection.transform_point(lon, lat, ccrs.PlateCarree())
    x, y = ax.transData.transform((lon, lat))
    return np.asarray(ax.figure.canvas.buffer_rgba())[-int(y), int(x)] / 255


def assert_shows(artist, value, lon, lat):
    expected = to_rgba(MASKED) if np.isnan(value) else artist.to_rgba(float(value))
    np.testing.assert_allclose(colour_at(artist, lon, lat), expected, atol=0.01)


def dots(artist):
    (found,) = (c for c in artist.axes.collections if c.get_label() == "significant")
    return sorted(map(tuple, found.get_offsets().tolist()))


def curvilinear(data):
    lat, lon = xr.broadcast(data.lat, data.lon)
    coords = {"TLAT": (("j", "i"), lat.values), "TLONG": (("j", "i"), lon.values)}
    return xr.DataArray(data.values, coords, ("j", "i"), data.name)


LAYOUTS = {
    "grid": lambda data: data,
    "turned": lambda data: data.isel(lat=[2, 1, 0], lon=[1, 3, 0, 2]).T,
    "lazy": lambda data: data.chunk(lat=1).expand_dims(lead=[3]),
    "curvilinear": lambda data: curvilinear(data).chunk(),
    "stacked": lambda data: data.stack(cell=["lat", "lon"]),
    "stations": lambda data: data.stack(station=["lon", "lat"]).reset_index("station"),
}


@pytest.mark.slow
@pytest.mark.parametrize("projection", [None, ccrs.Mercator(140)], ids=["plain", "cartopy"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_map_puts_colours_and_dots_in_their_places(layout, projection):
    data, ax = LAYOUTS[layout](grid()), plt.axes(projection=projection)
    drawn = data.wasp.plot.skill_map(significant=data > 0.75, ax=ax)
    assert drawn.axes is ax
    assert_shows(drawn, 0.4, LON[2], LAT[1])
    assert dots(drawn) == [(LON[2], LAT[2]), (LON[3], LAT[2])]
    if layout not in ("stacked", "stations"):
        assert_shows(drawn, np.nan, LON[0], LAT[0])


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["grid", "curvilinear"])
@pytest.mark.parametrize("lon", [[350.0, 355, 0, 5], [170.0, 175, -180, -175]])
def test_a_region_across_a_seam_stays_whole(lon, layout):
    mesh = LAYOUTS[layout](grid(lon=lon)).wasp.plot.skill_map()
    west, east = mesh.axes.get_xlim()
    assert east - west == pytest.approx(20)
    assert_shows(mesh, 0.5, east - 2.5, LAT[1])


@pytest.mark.slow
def test_a_global_grid_wraps_on_a_cartopy_map():
    data = grid(lat=np.arange(-90.0, 91, 30), lon=np.arange(0.0, 360, 30))
    mesh = data.wasp.plot.skill_map(ax=plt.axes(projection=ccrs.Robinson()))
    assert_shows(mesh, data.sel(lat=30, lon=270), -90, 30)


@pytest.mark.slow
def test_a_grid_with_unlocated_cells_becomes_markers():
    data = curvilinear(grid())
    data = data.assign_coords(TLAT=data.TLAT.where(data.notnull()))
    assert_shows(data.wasp.plot.skill_map(), 0.4, LON[2], LAT[1])


def test_cells_without_coordinates_are_named_tiles():
    data = xr.DataArray([0.2, np.nan, -0.1], {"region": ["west", "centre", "east"]}, name="crpss")
    mesh = data.wasp.plot.skill_map()
    assert [tick.get_text() for tick in mesh.axes.get_xticklabels()] == ["west", "centre", "east"]
    assert_shows(mesh, -0.1, 2, 0)


@pytest.mark.slow
def test_scales_suit_the_score():
    assert grid().wasp.plot.skill_map().get_clim() == pytest.approx((-0.9, 0.9))
    assert (grid() + 1).wasp.plot.skill_map(vmin=-2).get_clim() == (-2, 2)
    error = (grid("rmse") + 1).assign_attrs(long_name="error", units="mm").wasp.plot.skill_map()
    assert error.get_clim() == pytest.approx((0.9, 1.9))
    assert error.colorbar.ax.get_ylabel() == "error [mm]"
    wide = xr.full_like(grid(lon=np.arange(40.0)), 0.3)
    wide[1, 1] = -50
    mesh = wide.wasp.plot.skill_map()
    assert (mesh.get_clim(), mesh.colorbar.extend) == ((-0.3, 0.3), "min")
    assert_shows((grid() * np.nan).wasp.plot.skill_map(), np.nan, LON[1], LAT[1])


@pytest.mark.slow
@pytest.mark.parametrize("metric", ["rmse", "msss", "bias"])
def test_the_better_forecast_is_blue_and_stippled(metric):
    _, y = small_problem()
    noise = np.random.default_rng(0).normal(1, 1, y.shape)
    result = (y + noise / 4).wasp.compare(y, y + noise, metric)
    mesh = result.wasp.plot.skill_map()
    red, _, blue, _ = colour_at(mesh, LON[1] + 0.7, LAT[1])
    assert blue > red + 0.1
    assert len(dots(mesh)) == 12
    assert len(result.wasp.plot.skill_map(significant=False).axes.collections) == 1


def test_stippling_is_matched_by_label():
    marks = (grid() > 0.85).isel(lat=[2, 1, 0]).T
    assert dots(grid().wasp.plot.skill_map(significant=marks)) == [(LON[3], LAT[2])]


@pytest.mark.slow
@pytest.mark.parametrize("source", ["select", "fit"])
def test_the_planted_predictor_leads(source):
    rng = np.random.default_rng(0)
    x = xr.Dataset({name: monthly(rng.normal(size=144)) for name in "ab"})
    y = monthly(rng.normal(size=(144, 3, 4))) / 10
    y = y + xr.where(y.lon < 144, x.a, x.b)
    y[:, 0, 0] = np.nan
    params = x.wasp.select(y) if source == "select" else x.wasp.fit(y).params
    mesh = params.wasp.plot.leading_predictor()
    legend = {h.get_label(): h.get_facecolor() for h in mesh.axes.get_legend().legend_handles}
    for name, lon, lat in [("a", 1, 1), ("b", 2, 1), ("masked", 0, 0)]:
        np.testing.assert_allclose(colour_at(mesh, LON[lon], LAT[lat]), legend[name], atol=0.01)


def test_no_predictor_is_not_the_first_predictor():
    order = xr.DataArray([[0, 2], [0, 1]], {"predictor": ["a", "b"], "site": [1, 2]}, name="order")
    assert order.wasp.plot.leading_predictor().get_array().tolist() == [[-1, 1]]


@pytest.mark.slow
def test_bands_are_those_of_decompose():
    x = small_problem()[0].a
    split = x.wasp.decompose(levels=3)
    figure = x.chunk(time=50).wasp.plot.bands(levels=3)
    np.testing.assert_allclose([ax.lines[0].get_ydata() for ax in figure.axes], [x, *split.T])
    assert figure.axes[2].texts[0].get_text() == "d2\n4–8 months"
    assert figure.get_supylabel() == "a [K]"
    assert len(split.wasp.plot.bands(fig=plt.figure()).axes) == 4


@pytest.mark.slow
@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day"])
@pytest.mark.parametrize("year", [1, 850, 1990])
def test_any_calendar_keeps_its_years_and_its_gaps(calendar, year):
    days = xr.date_range(f"{year:04d}-02-01", periods=90, calendar=calendar, use_cftime=True)
    x = xr.DataArray(np.sin(np.arange(90.0)), {"time": days}).drop_isel(time=range(40, 50))
    times, values = x[::-1].wasp.plot.bands(levels=2).axes[0].lines[0].get_data()
    np.testing.assert_array_equal(values, np.insert(x.values, 40, np.nan))
    assert (times[1:] >= times[:-1]).all()
    assert times[0] == (13 / 12 if year == 1 else np.datetime64(f"{year:04d}-02-01"))


def test_spectrum_shows_variance_moving_to_the_response_band():
    steps = np.arange(512)
    y = monthly(np.sin(2 * np.pi * steps / 45), "y")
    x = (y + 2 * np.sin(2 * np.pi * steps / 3)).rename("x")
    options = {"wavelet": "db4", "levels": 6}
    before, after, response = (b.datavalues for b in x.chunk().wasp.plot.spectrum(y, **options))
    assert (before.argmax(), after.argmax(), response.argmax()) == (0, 4, 4)
    np.testing.assert_allclose(before, x.wasp.spectrum(estimator="biased", **options).fraction)


def test_a_computed_spectrum_has_its_intervals():
    found = small_problem()[0].a.wasp.spectrum(levels=3)
    (bars,) = found.wasp.plot.spectrum()
    np.testing.assert_allclose(bars.datavalues, found.fraction)
    ends = np.array(bars.errorbar.lines[2][0].get_segments())[:, :, 1].T
    np.testing.assert_allclose(ends * float(found.variance.sum()), [found.lower, found.upper])


def test_skill_by_lead_is_an_area_mean_for_each_model():
    coords = {"model": ["a", "b"], "lead": LEAD, "lat": [0.0, 60.0], "lon": [0.0]}
    values = np.arange(12.0).reshape(2, 3, 2, 1)
    skill = xr.DataArray(values, coords, list(coords), "msss").chunk(lat=1)
    first, second = skill.wasp.plot.skill_by_lead()
    np.testing.assert_allclose(second.get_data(), [[1, 2, 3], np.array([8, 10, 6]) + 1 / 3])
    assert (second.get_label(), first.axes.get_xlabel()) == ("b", "lead [days]")
    (third,) = skill.sel(model="a").wasp.plot.skill_by_lead(ax=first.axes, label="again")
    assert len({line.get_color() for line in (first, second, third)}) == 3


def test_a_difference_by_lead_has_its_interval():
    difference = xr.DataArray([0.3, 0.1], {"lead": pd.to_timedelta([12, 36], "h")})
    result = xr.Dataset(
        {"difference": difference, "lower": difference - 1, "upper": difference + 1}
    )
    (line,) = result.wasp.plot.skill_by_lead()
    extents = line.axes.collections[0].get_paths()[0].get_extents().extents
    np.testing.assert_allclose(extents, [0.5, -0.9, 1.5, 1.3])


def test_weights_stack_to_one_over_the_fitted_cells():
    values = np.add.outer([0, 0.1, 0.2], [0.2, 0.4, np.nan])
    share = xr.DataArray(values, {"lead": LEAD}, ("lead", "site"))
    weight = xr.concat([share, 1 - share], pd.Index(["a", "b"], name="predictor"))
    low, high = weight.to_dataset(name="weight").wasp.plot.weights_by_lead()
    np.testing.assert_allclose(low.datavalues, [0.4, 0.5, 0.3])
    np.testing.assert_allclose([bar.get_bbox().y1 for bar in high], 1)


def test_pit_histogram_is_numpys():
    values = np.append(np.random.default_rng(0).beta(2, 1, 200), [0, 1])
    pit = xr.DataArray(np.append(values, np.nan), dims="time")
    expected = np.histogram(values, 5, (0, 1), density=True)[0]
    for data in (pit, pit.chunk(50)):
        np.testing.assert_allclose(data.wasp.plot.pit_histogram(bins=5).datavalues, expected)


def hindcast():
    """Members 0 to 100 mm in metres, and observations that count the days from 1 January."""
    days = pd.date_range("2000-01-01", periods=40)
    coords = {"start": days[:28:7], "lead": LEAD, "member": np.arange(101)}
    values = np.broadcast_to(np.arange(101) / 1000, (4, 3, 101))
    forecast = xr.DataArray(values, coords, list(coords), "rain", {"units": "m"})
    return forecast, xr.DataArray(np.arange(40.0), {"time": days}, attrs={"units": "mm"})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("chosen", "expected"), [({"start": 1}, [8, 9, 10]), ({"lead": 0}, [3, 10, 17, 24])]
)
def test_a_fan_meets_the_observations_at_valid_time(chosen, expected):
    forecast, y = hindcast()
    wide, narrow, median, observed = forecast.chunk().isel(chosen).wasp.plot.fan(y)
    np.testing.assert_allclose(observed.get_ydata(), expected)
    np.testing.assert_allclose(median.get_ydata(), 50)
    for band, ends in ((wide, [5, 95]), (narrow, [25, 75])):
        np.testing.assert_allclose(band.get_paths()[0].get_extents().intervaly, ends)
    assert median.axes.get_ylabel() == "rain [mm]"
    np.testing.assert_allclose(forecast.isel(chosen).wasp.plot.fan()[-1].get_ydata(), 0.05)


@pytest.mark.slow
@pytest.mark.parametrize("leads", [[1, 2, 3], [3, 6], [1, 3, 6]])
def test_a_fan_of_one_issue_meets_the_observations_at_valid_time(leads):
    y = xwasp.datasets.example().rain.sel(lat=-21, lon=143)
    issue = y.wasp.fit(y, xwasp.Outlook(window=1, lead=leads)).issue(y, at="2000-12")
    *_, median, observed = issue.wasp.plot.fan(y)
    is_drawn = np.isfinite(median.get_ydata())  # A gap between leads breaks the line.
    np.testing.assert_allclose(median.get_ydata()[is_drawn], issue.median("member"), rtol=1e-6)
    expected = y.sel(time="2001").values[np.array(leads) - 1]
    np.testing.assert_allclose(observed.get_ydata()[is_drawn], expected)


def test_the_key_beside_a_row_of_long_names_has_room():
    names = ["Andaman and Nicobar Islands", "South Interior Karnataka"]
    coords = {"category": ["below", "near", "above"], "station": names}
    ax = xr.DataArray([[0.6, 0.2], [0.2, 0.2], [0.2, 0.6]], coords).wasp.plot.categories().axes
    ax.figure.canvas.draw()
    boxes = [bar.get_tightbbox() for bar in ax.child_axes]
    assert len(boxes) == 3
    assert boxes[0].y1 < boxes[1].y0 and boxes[1].y1 < boxes[2].y0


X, Y = (data.chunk() for data in small_problem())
SKILL = grid().chunk().expand_dims(lead=[0, 3]).to_dataset()
ENSEMBLE = hindcast()[0].chunk()
BAD_CALLS = {
    r"'lat', 'lon'.*isel\(lat=0, lon=0\)": lambda: Y.wasp.plot.bands(),
    "one variable.*'a', 'b'": lambda: X.wasp.plot.bands(),
    "fig= and not ax=": lambda: X.a.wasp.plot.bands(ax=None),
    "'lat', 'lon' in y": lambda: X.a.wasp.plot.spectrum(Y),
    r"isel\(lead=0\)": lambda: SKILL.wasp.plot.skill_map(),
    "metric='rmse'.*'msss'": lambda: SKILL.wasp.plot.skill_map("rmse"),
    "one place": lambda: SKILL.isel(lat=0, lon=0).wasp.plot.skill_map(),
    "True and False": lambda: grid().wasp.plot.skill_map(significant=grid()),
    "grids differ": lambda: grid().wasp.plot.skill_map(significant=grid(lat=[1, 2, 3]) > 0),
    "ax is a list": lambda: SKILL.wasp.plot.skill_map(ax=[]),
    "'predictor' dim": lambda: SKILL.wasp.plot.leading_predictor(),
    "needs a lead dim": lambda: grid().wasp.plot.skill_by_lead(),
    "hue='model'": lambda: SKILL.wasp.plot.skill_by_lead(hue="model"),
    "'month'": lambda: SKILL.expand_dims(month=2, predictor=2).wasp.plot.weights_by_lead(),
    "pass y": lambda: ENSEMBLE.wasp.plot.pit_histogram(),
    "outside 0 to 1": lambda: grid().wasp.plot.pit_histogram(),
    "needs a member dim": lambda: X.a.wasp.plot.fan(),
    r"isel\(start=0\)": lambda: ENSEMBLE.wasp.plot.fan(),
    "confidence=90": lambda: ENSEMBLE.isel(start=0).wasp.plot.fan(confidence=90),
    r"plot\.bands\(\)": lambda: Y.wasp.plot(),
}


@pytest.mark.parametrize("message", BAD_CALLS)
def test_a_bad_call_fails_before_computing_or_drawing(message):
    with no_compute(), pytest.raises((ValueError, TypeError), match=message):
        BAD_CALLS[message]()
    assert not plt.get_fignums()


@pytest.mark.slow
def test_a_missing_extra_is_named():
    code = (
        "import sys; sys.modules['matplotlib'] = None; import xarray, xwasp; "
        "xarray.DataArray([1.0]).wasp.plot.bands()"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "'plot' extra" in run.stderr.splitlines()[-1]


@pytest.mark.slow
def test_the_overview_is_a_small_png(example, tmp_path):
    x, y = example[["nino34", "pdo", "sam", "dmi"]], example.spi12
    held_out, plain = (x.wasp.cross_validate(y, m) for m in (xwasp.WASP(), xwasp.WASP(None)))
    skills = (forecast.wasp.skill(y, "msss") for forecast in (held_out, plain))
    save_overview(tmp_path / "demo.png", example, held_out, *skills, x.wasp.fit(y))
    assert plt.imread(tmp_path / "demo.png").shape[:2] == (700, 1200)
    assert (tmp_path / "demo.png").stat().st_size < 250_000
    assert not plt.get_fignums()


def planted_outlook():
    """An issue whose rows are dry, normal and wet. Its first column is masked, dry or unsure."""
    f, y = seasonal_rain(members=3)
    y[10::12, 1, 0] = 0
    november = y[10::12].quantile([0.1, 0.5, 0.9], "time").values
    issue = as_issue(f)
    for row in range(3):
        issue[0, :, row] = november[row, row]
    issue[0, :, 0, 0] = np.nan
    issue[0, :, 2, 0] = november[:, 2, 0]
    issue[0, 0, 0, 3] = november[2, 0, 3]
    return issue, y


@pytest.mark.slow
@pytest.mark.parametrize("projection", [None, ccrs.Mercator(135)], ids=["plain", "cartopy"])
@pytest.mark.parametrize("stations", [False, True], ids=["grid", "stations"])
def test_the_category_map_is_brown_grey_and_green(stations, projection):
    issue, y = planted_outlook()
    terciles = issue.wasp.probabilities(y)
    if stations:
        terciles = terciles.stack(station=["lat", "lon"]).reset_index("station")
    ax = plt.figure(layout="constrained").add_subplot(projection=projection)
    drawn = terciles.wasp.plot.categories(lead=3, ax=ax)
    assert ax.get_title() == "SON 2026, issued August 2026"
    brown, grey, green = (colour_at(drawn, LON[1], lat)[:3] for lat in LAT)
    assert brown[0] > brown[1] > brown[2]
    assert grey[0] == grey[1] == grey[2] < 0.9
    assert green.argmax() == 1
    assert colour_at(drawn, LON[3], LAT[0])[:3].sum() > brown.sum()  # Less sure, so paler.
    assert (colour_at(drawn, LON[0], LAT[2]) == 1).all()
    (hatched,) = (artist for artist in ax.get_children() if artist.get_label() == "tied")
    if stations:
        assert hatched.get_offsets().tolist() == [[LON[0], LAT[1]]]
    else:
        assert hatched.get_path().get_extents().bounds == (LON[0] - 1.25, LAT[1] - 1.25, 2.5, 2.5)
    notes = [text.get_text() for text in ax.get_legend().get_texts()]
    assert notes == ["none stands out", "dry season (ties)", "no forecast"]
    assert all(key.get_window_extent().x1 < ax.figure.bbox.x1 for key in ax.child_axes)


@pytest.mark.slow
def test_an_outlook_can_be_selected_in_any_of_its_terms():
    issue, y = planted_outlook()
    expected = issue.wasp.probabilities(y).wasp.plot.categories(lead=3).get_array()
    only_lead = issue.sel(lead=3, drop=False).drop_vars("lead")
    for drawn in (
        issue.chunk().wasp.plot.categories(y, season="SON 2026"),
        issue.sel(lead=3).wasp.plot.categories(y, lead=3),
        only_lead.wasp.plot.categories(y, lead=3),
    ):
        np.testing.assert_array_equal(drawn.get_array(), expected)
    with pytest.raises(ValueError, match="lead=6 is not in the data, which have 3"):
        only_lead.wasp.plot.categories(y, lead=6)
    with pytest.raises(ValueError, match="no room for 'lead'"):
        issue.wasp.plot.categories(y)
    with pytest.raises(ValueError, match="or pass y"):
        issue.wasp.plot.categories(lead=3)


@pytest.mark.slow
def test_exceedance_is_the_share_of_members_at_or_below_the_threshold():
    issue = as_issue(seasonal_rain()[0])
    expected = (issue.sel(lead=6) <= 60).mean("member")
    classes = issue.wasp.probabilities(thresholds=[40, 60, 90])
    for data in (issue, classes):
        drawn = data.wasp.plot.exceedance(60, lead=6)
        np.testing.assert_allclose(drawn.get_array(), expected)
        assert drawn.colorbar.ax.get_ylabel() == "chance of 60 mm or less"
    above = classes.wasp.plot.exceedance(60, side="above", lead=6)
    np.testing.assert_allclose(above.get_array(), 1 - expected, atol=1e-12)
    with pytest.raises(ValueError, match="threshold=50 is not an edge"):
        classes.wasp.plot.exceedance(50, lead=6)
    curve = issue.wasp.plot.exceedance(60, lead=6, lat=LAT[0], lon=LON[0])
    values, chances = curve.get_data()
    np.testing.assert_allclose(values[1:], np.sort(issue[1, :, 0, 0]))
    np.testing.assert_allclose(chances, np.arange(8) / 7)


@pytest.mark.slow
def test_the_diagrams_show_the_tables_and_areas_that_are_computed():
    f, y = seasonal_rain()
    table = f.wasp.reliability(y, 4)
    for lines in (f.wasp.plot.reliability(y, bins=4), table.wasp.plot.reliability()):
        for line, category in zip(lines, table.category.values, strict=True):
            row = table.sel(category=category)
            expected = [row.forecast_probability, row.observed_frequency]
            np.testing.assert_allclose(line.get_data(), expected)
    # One latitude is selected from y as well, and all its cells have the same area.
    areas = f.isel(lat=0).wasp.skill(y.isel(lat=0), "roc_area", dim=...).roc_area
    for line, area in zip(f.wasp.plot.roc(y, lat=LAT[0]), areas.values, strict=True):
        false_alarms, hits = line.get_data()
        assert trapezoid(hits, false_alarms) == pytest.approx(area)
        assert line.get_label().endswith(f"(area {area:.2f})")
    (line,) = table.sel(category="above").wasp.plot.reliability()
    assert line.get_color() == lines[2].get_color()
    with pytest.raises(ValueError, match="needs the observations"):
        f.wasp.plot.roc()


def test_the_scales_of_category_scores_are_centred_on_no_skill():
    f, y = seasonal_rain()
    scores = f.wasp.skill(y, ["rpss", "discrimination"])
    assert sum(scores.wasp.plot.skill_map().get_clim()) == 0
    assert sum(scores.wasp.plot.skill_map("discrimination").get_clim()) == pytest.approx(1)

"""One season of a monthly forecast is verified against its own months, with no advice needed."""

import numpy as np
import pytest
import xarray as xr

import xwasp
from tests.support import monthly, no_compute

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

RNG = np.random.default_rng(0)
RAIN = monthly(RNG.gamma(4, 20, 360), "rain", units="mm")
INDEX = monthly(RNG.standard_normal(360), "index")
MODEL = xwasp.Outlook(window=3, lead=3, members=9)
TARGET = MODEL.target(RAIN)


@pytest.fixture(scope="module")
def hindcast():
    return INDEX.wasp.cross_validate(RAIN, MODEL, cv=3)


def only(data, *months):
    return data.sel(time=data.time.dt.month.isin(months))


def plain_error(forecast, y):
    """xarray's own join on equal stamps."""
    if "member" in forecast.dims:
        forecast = forecast.mean("member")
    return pytest.approx(float(abs(forecast - y).mean()))


def error(forecast, y, **options):
    return float(forecast.wasp.skill(y, "mae", **options).mae)


@pytest.mark.parametrize("months", [(12,), (1,), (2, 5, 8, 11), (3, 9), (11, 12)])
def test_either_input_or_both_may_be_selected(hindcast, months):
    season = only(hindcast, *months)
    expected = plain_error(season, TARGET)
    assert error(season, TARGET) == expected
    assert error(hindcast, only(TARGET, *months)) == expected
    assert error(season, only(TARGET, *months)) == expected
    assert error(season, only(TARGET, *months, 6)) == expected
    assert error(season.drop_attrs().assign_attrs(TARGET.attrs), TARGET) == expected
    assert error(season[5:7], TARGET) == plain_error(season[5:7], TARGET)
    with no_compute():
        lazy = season.chunk().wasp.skill(TARGET.chunk(), "mae")
    assert float(lazy.mae) == expected


def test_probabilities_keep_the_edges_of_their_month(hindcast):
    chances = hindcast.wasp.probabilities(TARGET)
    season = only(hindcast, 12)
    xr.testing.assert_allclose(season.wasp.probabilities(TARGET), only(chances, 12))
    edges = only(chances, 12).upper_edge.isel(time=0)[:2]
    np.testing.assert_allclose(edges, only(TARGET, 12).quantile([1 / 3, 2 / 3]))

    expected = season.wasp.skill(only(TARGET, 12), "rpss")
    table = season.wasp.reliability(only(TARGET, 12))
    for forecast in (season, only(chances, 12)):
        for given in (forecast, forecast.resample(time="MS").mean()):
            xr.testing.assert_allclose(given.wasp.skill(TARGET, "rpss"), expected)
            xr.testing.assert_allclose(given.wasp.reliability(TARGET), table)


def test_a_reference_may_be_selected_or_not(hindcast):
    season = only(hindcast, 12)
    reference = hindcast.copy(data=hindcast.values + 30)
    expected = season.wasp.compare(only(TARGET, 12), only(reference, 12), resamples=50)
    for y, other in [
        (TARGET, reference),
        (TARGET, only(reference, 12)),
        (only(TARGET, 12), reference),
    ]:
        xr.testing.assert_allclose(season.wasp.compare(y, other, resamples=50), expected)


def test_pit_is_that_of_the_whole_hindcast(hindcast):
    found = only(hindcast, 12).wasp.pit(TARGET)
    xr.testing.assert_allclose(found, only(hindcast.wasp.pit(TARGET), 12))


@pytest.mark.slow
def test_plots_draw_the_seasons_own_observations(hindcast):
    plt = pytest.importorskip("matplotlib.pyplot")
    season = only(hindcast, 12)
    observed = season.wasp.plot.fan(TARGET)[-1].get_ydata()
    np.testing.assert_allclose(observed, only(TARGET, 12))
    bars = season.wasp.plot.pit_histogram(TARGET, bins=3).datavalues
    expected, _ = np.histogram(season.wasp.pit(TARGET), 3, (0, 1), density=True)
    np.testing.assert_allclose(bars, expected)
    plt.close("all")


@pytest.mark.parametrize("model", [xwasp.WASP(lead=1), xwasp.Persistence(), xwasp.Climatology()])
def test_any_models_monthly_forecast(model):
    march = only(INDEX.wasp.cross_validate(RAIN, model, cv=3), 3)
    assert error(march, RAIN) == plain_error(march, RAIN)


def test_an_spi():
    spi = RAIN.wasp.spi(3)
    assert error(spi + 0.25, only(spi, 6)) == pytest.approx(0.25)


def test_a_rate_is_converted_by_its_own_month():
    forecast = INDEX.wasp.cross_validate(RAIN, xwasp.Persistence(), cv=3)
    rate = (RAIN / RAIN.time.dt.days_in_month).assign_attrs(units="mm/day")
    february = only(forecast, 2)
    assert error(february, rate) == plain_error(february / february.time.dt.days_in_month, rate)


@pytest.mark.parametrize("rule", ["YS", "YE", "YS-OCT", "QS-DEC", 3, 12])
def test_means_over_longer_periods_are_not_taken_for_months(hindcast, rule):
    periods = hindcast.resample(time=rule) if isinstance(rule, str) else hindcast.coarsen(time=rule)
    with pytest.raises(ValueError, match="y is monthly"):
        periods.mean().wasp.skill(TARGET)


def test_a_datasets_means_are_refused_though_they_keep_the_note(hindcast):
    means = hindcast.to_dataset().coarsen(time=2).mean()[hindcast.name]
    with pytest.raises(ValueError, match="y is monthly"):
        means.wasp.skill(TARGET)


def saved(data, folder):
    data.to_netcdf(folder / "saved.nc")
    return xr.load_dataarray(folder / "saved.nc")


def water_years(data):
    return data.resample(time="YS-OCT").mean()


@pytest.mark.parametrize(
    "averaged",
    [
        lambda data, folder: saved(water_years(data), folder),
        lambda data, _: water_years(data.convert_calendar("noleap")),
        lambda data, _: water_years(data).isel(time=[3, 4, 5, 7]),
        lambda data, _: data.coarsen(time=3, coord_func="min").mean(),
        lambda data, _: data.coarsen(time=2).mean(),
    ],
)
def test_means_that_cannot_be_told_from_a_selection_are_queried(hindcast, averaged, tmp_path):
    means = averaged(hindcast, tmp_path)
    observed = averaged(TARGET, tmp_path)
    for forecast, y, reference in [
        (means, TARGET, None),
        (hindcast, observed, None),
        (hindcast, TARGET, means),
    ]:
        with pytest.warns(UserWarning, match="If it was averaged"):
            error(forecast, y, reference=reference)
    assert error(means, observed) == plain_error(means, observed)


def test_a_selection_that_lost_its_note_is_queried_and_right(hindcast, tmp_path):
    for season in (only(saved(hindcast, tmp_path), 12), only(hindcast, 12).mean("member")):
        with pytest.warns(UserWarning, match="select the same"):
            assert error(season, TARGET) == plain_error(season, TARGET)
        assert error(season, only(TARGET, 12)) == plain_error(season, TARGET)


def test_a_slice_and_running_totals_are_selections(hindcast):
    assert error(hindcast[11::12], TARGET) == plain_error(hindcast[11::12], TARGET)
    totals = RAIN.wasp.totals(3)
    assert error(totals + 1, only(totals, 6)) == pytest.approx(1)


def test_coarsened_quarters_need_no_mark_to_be_refused():
    quarters = RAIN.coarsen(time=3).mean()
    for forecast, y in [(quarters, RAIN), (RAIN, quarters)]:
        with pytest.raises(ValueError, match="average both over the same periods"):
            error(forecast, y)
    assert error(quarters + 1, quarters) == pytest.approx(1)


def test_a_model_of_one_value_a_year_is_not_taken_for_months():
    """Its forecast of December's total is stamped in the predictor's September."""
    september = only(INDEX, 9)
    forecast = september.wasp.fit(only(TARGET, 12), xwasp.WASP(None)).predict(september)
    with pytest.raises(ValueError, match="annual but y is monthly"):
        forecast.wasp.skill(TARGET)


def test_a_forecasts_own_encoding_can_be_passed_to_the_writers(example, tmp_path):
    forecast = example.nino34.wasp.cross_validate(example.spi12[:, 5, 8], xwasp.Climatology())
    encoding = {"spi12": forecast.encoding}
    forecast.to_dataset().to_netcdf(tmp_path / "forecast.nc", encoding=encoding)
    forecast.to_dataset().to_zarr(tmp_path / "forecast.zarr", encoding=encoding, zarr_format=2)
    assert xr.load_dataarray(tmp_path / "forecast.nc").equals(forecast)

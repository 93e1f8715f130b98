"""The outlook's numbers, against plain NumPy and against planted truths."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xwasp
from tests.outlook.support import by_the_book, crps, rain_problem, stations
from tests.support import assert_same, monthly, red_noise
from xwasp import Outlook

CELL = {"lat": 1, "lon": 2}


@pytest.mark.slow
@pytest.mark.parametrize(("window", "lead"), [(1, 1), (3, 3), (3, 5), (12, 4)])
@pytest.mark.parametrize("dry_below", [0, 35])
def test_against_plain_numpy(window, lead, dry_below):
    x, rain = (data.isel(time=slice(4, -4)) for data in rain_problem(years=40))
    y = (rain[CELL] - dry_below).clip(min=0).assign_attrs(units="mm")
    outlook = x.wasp.fit(y, Outlook(window, lead, members=200)).issue(x)
    np.testing.assert_allclose(outlook, by_the_book(x, y, window, lead, 200), atol=1e-6)


def test_without_predictors_against_plain_numpy():
    y = rain_problem()[1][CELL]
    expected = by_the_book({}, y, 3, 2, 50)
    np.testing.assert_allclose(y.wasp.fit(y, Outlook(3, 2)).issue(y), expected, atol=1e-6)
    fit = y.to_dataset().wasp.fit("rain", Outlook(3, 2))
    np.testing.assert_allclose(fit.issue(y.to_dataset()), expected, atol=1e-6)


def test_red_noise_gets_nearly_its_true_distribution():
    y = stations(red_noise(np.random.default_rng(0), 1200, 4, memory=0.8) + 10, units="degC")
    forecast = y.wasp.cross_validate(y, Outlook(members=20)).transpose(..., "member").values[1:]
    quantiles = stats.norm.ppf((np.arange(20) + 0.5) / 20)
    truth = 10 + 0.8 * (y.values[:-1, :, None] - 10) + quantiles
    climatology = 10 + quantiles / np.sqrt(1 - 0.8**2)
    score, best, usual = (crps(f, y.values[1:]).mean() for f in (forecast, truth, climatology))
    assert 0.9 < (usual - score) / (usual - best) < 1


def test_a_signal_of_one_season_is_found_in_that_season():
    rng = np.random.default_rng(0)
    x = monthly(rng.normal(size=1200), "index", start="1950-01-01")
    in_spring = x.time.dt.month.isin([8, 9, 10]).values
    y = stations(rng.normal(size=(1200, 8)) + np.roll(x.values * in_spring, 1)[:, None])
    coefficient = x.wasp.fit(y, Outlook()).params.coefficient.mean("station")
    slope = sum(coefficient.sel(term=f"index V{j}", drop=True) / 2**j for j in range(4))
    # The true slope is √½, and 88 % of September's pooled weight lies in the three months.
    assert float(slope.sel(month=9)) == pytest.approx(0.88 * np.sqrt(0.5), abs=0.06)
    # The other seasons keep only what the annual fit gives them: under half the year's mean slope.
    assert abs(slope.sel(month=[2, 3, 4])).max() < 0.5 * np.sqrt(0.5) * 3 / 12


def test_white_noise_gets_climatology_and_honest_intervals():
    rng = np.random.default_rng(0)
    y = stations(rng.gamma(2, 20, (960, 20)), "rain", units="mm")
    x = xr.Dataset({n: monthly(red_noise(rng, 960), start="1950-01-01") for n in "abc"})
    model = Outlook(3, 3, members=10)
    target = model.target(y)
    forecast = x.wasp.cross_validate(y, model)
    usual = target.wasp.cross_validate(target, xwasp.Climatology(members=10))
    scores = [
        crps(f.transpose(..., "member").values[3:], target.values[3:]) for f in (forecast, usual)
    ]
    assert abs(1 - scores[0].mean() / scores[1].mean()) < 0.01
    inside = (target >= forecast.isel(member=0)) & (target <= forecast.isel(member=-1))
    assert 0.87 < inside[3:].mean() < 0.93


def test_observed_months_are_added_exactly():
    x, rain = rain_problem()
    year = x.wasp.cross_validate(rain, Outlook(12, 3, members=5))
    rest = x.wasp.cross_validate(rain, Outlook(3, 3, members=5))
    assert_same(year, rest + rain.rolling(time=9).sum().shift(time=3))


def test_spi_members_are_the_index_of_the_totals():
    x, rain = rain_problem(years=40)
    rain = rain[CELL]
    totals = x.wasp.fit(rain, Outlook(6, 2)).issue(x, at="2019-05")
    index = x.wasp.fit(rain, Outlook(6, 2, spi=True, base=(1985, 2014))).issue(x, at="2019-05")
    julys = rain.rolling(time=6).sum().sel(time=slice("1985", "2014"))[6::12]
    gamma = stats.gamma(*stats.gamma.fit(julys, floc=0))
    np.testing.assert_allclose(
        index, stats.norm.ppf(gamma.cdf(totals)).clip(-3.09, 3.09), atol=1e-5
    )
    assert (index.name, index.units) == ("spi6", "1")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "units", "statistic"),
    [
        *[("y", units, "sum") for units in ("mm", "inches", "kg m-2", "acre-ft", "GL", "m³", None)],
        *[("y", units, "mean") for units in ("mm/day", "kg m-2 s-1", "m3 s-1", "cfs", "degC", "1")],
        ("tp", "m", "sum"),
        ("water_level", "m", "mean"),
        ("flow", None, "mean"),
    ],
)
def test_amounts_are_summed_and_the_rest_averaged(name, units, statistic):
    y = rain_problem()[1][CELL].rename(name).drop_attrs()
    y.attrs = {"units": units} if units else {}
    expected = getattr(y.rolling(time=4), statistic)()
    assert_same(Outlook(4).target(y), expected)
    assert_same(Outlook(4, statistic="mean").target(y), y.rolling(time=4).mean())


def test_a_mean_is_forecast_as_the_total_over_the_window():
    x, rain = rain_problem()
    total, mean = (
        x.wasp.fit(rain.assign_attrs(units=units), Outlook(4, 2)).issue(x)
        for units in ("mm", "mm/d")
    )
    assert_same(mean, total / 4)


def test_the_target_of_a_drought_outlook_is_the_centred_spi():
    rain = (rain_problem()[1] - 30).clip(min=0)
    target = Outlook(2, spi=True, base=slice("1981", "2000")).target(rain)
    assert_same(target, rain.wasp.spi(2, base=(1981, 2000), zeros="centre", limit=3.09))


@pytest.mark.parametrize("spi", [False, True])
def test_a_rainless_season_is_forecast_as_dry(spi):
    x, rain = rain_problem()
    rain = rain.where(~rain.time.dt.month.isin([5, 6, 7, 8, 9]), 0)
    model = Outlook(3, 3, members=9, spi=spi)
    forecast = x.wasp.cross_validate(rain, model)[3:]
    assert forecast.notnull().all()
    assert (forecast.diff("member") >= 0).all()
    assert abs(forecast.sel(time=forecast.time.dt.month == 8)).max() == 0


def test_only_a_record_that_was_negative_gets_negative_members():
    values = np.random.default_rng(0).exponential(size=(360, 2)) - [0, 0.1]
    y = stations(values, units="m3 s-1")
    least = y.wasp.fit(y, Outlook(members=500)).predict(y).min(["time", "member"])
    assert least[0] == 0
    assert least[1] < -0.1


def test_a_freak_month_does_not_run_away():
    y = stations(np.exp(red_noise(np.random.default_rng(0), 600, 3, memory=0.9) / 2), units="m3/s")
    fit = y[:-1].wasp.fit(y[:-1], Outlook())
    flood = y.copy()
    flood[-1] = 1e9
    outlook = fit.issue(flood)
    assert (outlook.median("member") > y.quantile(0.9, "time")).all()
    assert outlook.max() < 10 * y.max()


def test_gaps_are_ordinary_and_a_missing_issue_month_widens_the_outlook():
    rng = np.random.default_rng(0)
    y = stations(red_noise(rng, 720, 3, memory=0.9), units="degC")
    y = y.where(rng.random(y.shape) > 0.1)
    y[-1] = 0.0
    assert y.wasp.cross_validate(y, Outlook())[1:].notnull().all()
    fit = y.wasp.fit(y, Outlook())
    holed = y.copy()
    holed[-1, 0] = np.nan
    with pytest.warns(UserWarning, match="no value in the issue month 2009-12"):
        widths = fit.issue(holed).std("member") / fit.issue(y).std("member")
    assert widths[0] > 1.5
    assert (widths[1:] == 1).all()


def test_a_month_with_under_ten_years_has_a_status_and_no_forecast():
    x, rain = rain_problem()
    rain[6 + 12 * 9 :: 12, 0, 0] = np.nan  # Only nine Julys are left.
    fit = x.wasp.fit(rain, Outlook())
    assert fit.params.status[:, 0, 0].values.tolist() == [0] * 5 + [2] + [0] * 6
    assert fit.params.n_valid.sel(month=6)[0, 0] == 9
    forecast = fit.predict(x)[:, :, 0, 0]
    assert (forecast.isnull() == (forecast.time.dt.month == 7)).all()


def test_a_field_acts_as_its_area_weighted_principal_components():
    x, rain = rain_problem(field=True)
    anomalies = x.sst.groupby("time.month") - x.sst.groupby("time.month").mean()
    weighted = (anomalies * np.sqrt(np.cos(np.deg2rad(x.sst_lat)))).values.reshape(360, -1)
    components = np.linalg.svd(weighted, full_matrices=False)[0]
    indices = xr.Dataset({f"pc{i}": monthly(components[:, i]) for i in range(2)})
    model = Outlook(3, 3, members=5, modes=2)
    expected = indices.wasp.fit(rain, model).predict(indices)
    sst = x.sst.rename(sst_lat="lat", sst_lon="lon")  # The response's names, on another grid.
    fit = sst.wasp.fit(rain, model)
    assert_same(fit.predict(sst), expected, 1e-7)
    assert_same(fit.predict(sst[:, ::-1].transpose("lon", "time", "lat")), expected, 1e-7)


def test_a_field_of_more_points_than_months_gives_the_same_components():
    x, rain = rain_problem(field=True)
    repeated = xr.concat([x.sst] * 20, "level").where(x.sst_lon > 0)
    small, large = (
        field.wasp.fit(rain, Outlook(members=3)).issue(field)
        for field in (x.sst[:, :, 1:], repeated)
    )
    assert_same(large, small, 1e-7)


def test_a_predictor_on_the_cells_is_each_cell_s_own():
    x, rain = rain_problem(own=True)
    together = x.wasp.fit(rain, Outlook()).issue(x)
    alone = x.isel(CELL, drop=True)
    np.testing.assert_allclose(together[CELL], by_the_book(alone, rain[CELL], 1, 1, 50), atol=1e-6)

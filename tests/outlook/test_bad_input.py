"""Bad calls fail at once and name the fix; doubtful ones warn."""

import warnings

import numpy as np
import pandas as pd
import pytest

import xwasp
from tests.outlook.support import rain_problem
from tests.support import assert_same, monthly, no_compute
from xwasp import Outlook

SEASON = Outlook(3, 3, members=5)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"lead": 0}, "lead=0.*window=3, lead=3"),
        ({"lead": [1, 0]}, "lead=0"),
        ({"window": 0}, "window=0"),
        ({"window": 2.5}, "window=2.5"),
        ({"members": 0}, "members=0"),
        ({"modes": 0}, "modes=0"),
        ({"spi": 12}, "spi=12"),
        ({"statistic": "total"}, "statistic='total'"),
        ({"base": (1961, 1990)}, "spi=False"),
        ({"spi": True, "base": 1961}, "not a period"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        Outlook(**settings)


def test_bad_records():
    x, rain = (data.chunk() for data in rain_problem())
    daily = rain.assign_coords(time=pd.date_range("2000", periods=360))
    short_base = Outlook(spi=True, base=(1990, 1995))
    with no_compute():
        for call, message in [
            (lambda: daily.wasp.fit(daily, SEASON), r"y is daily.*y.wasp.totals\('month'\)"),
            (lambda: daily.wasp.fit(rain, SEASON), r"x is daily.*x.wasp.totals\('month'\)"),
            (lambda: SEASON.target(daily), "y is daily"),
            (lambda: x.wasp.fit(rain[::12], SEASON), "y is annual"),
            (lambda: x.wasp.fit(rain[:100], SEASON), "too short for window=3 and lead=3"),
            (lambda: x.wasp.fit(rain, Outlook(window=300)), "too short for window=300"),
            (lambda: x.wasp.fit(rain, Outlook(lead=1000)), "too short.*lead=1000"),
            (lambda: Outlook(window=600).target(rain), "window=600 is longer than y"),
            (lambda: x.wasp.fit(rain, short_base), "base=.*too short"),
            (lambda: x.isel(time=slice(50)).wasp.fit(rain, SEASON), "only 50 common months"),
            (lambda: x.wasp.fit(SEASON.target(rain), SEASON), "pass the monthly record"),
            (lambda: x.wasp.fit(rain, SEASON, observed=rain), "trains on y alone"),
            (lambda: x.wasp.cross_validate(rain[:144], SEASON, 2), "at most 6 years"),
        ]:
            with pytest.raises(ValueError, match=message):
                call()


def test_bad_new_input():
    x, rain = rain_problem(field=True)
    fit = x.wasp.fit(rain, SEASON)
    for call, message in [
        (lambda: fit.issue(x, at="August"), "at='August' is not a month"),
        (lambda: fit.issue(x, at=2009), "at=2009 is not a month"),
        (lambda: fit.issue(x[["a"]]), "lacks the predictors 'b', 'sst'"),
        (lambda: fit.issue(rain), "x is the response"),
        (lambda: fit.issue(x.isel(sst_lon=[0, 1])), "grids differ"),
        (lambda: fit.issue(x.isel(sst_lon=0)), "grids differ"),
        (lambda: fit.issue(x, rain.assign_attrs(units="K")), "observed is in 'K'"),
        (lambda: fit.issue(x, SEASON.target(rain)), "observed is a 3-month total"),
        (lambda: fit.issue(x, rain.mean(["lat", "lon"])), "in every cell"),
        (lambda: fit.issue(x, rain.where(rain > 9, -9)), "observed has negative rain"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_negative_rain_fails_at_once_unless_it_is_meant():
    x, rain = rain_problem()
    rain[7, 0, 0] = -999
    for call in (lambda: x.wasp.fit(rain, SEASON), lambda: SEASON.target(rain)):
        with pytest.raises(ValueError, match=r"negative rain, such as -999.*signed=True"):
            call()
    assert (x.wasp.fit(rain, Outlook(signed=True)).params.status == 0).all()


def test_negative_rain_in_lazy_input_spoils_only_its_own_cell():
    x, rain = rain_problem()
    expected = x.wasp.fit(rain, SEASON).issue(x)
    rain[7, 0, 0] = -999
    with pytest.warns(UserWarning, match="negative rain; those cells are NaN"):
        fit = x.wasp.fit(rain.chunk(), SEASON).compute()
        outlook = fit.issue(x)
    status = fit.params.status
    meanings = dict(zip(status.flag_values, status.flag_meanings.split(), strict=True))
    assert {meanings[code] for code in status[:, 0, 0].values} == {"negative_rain"}
    assert outlook[:, 0, 0].isnull().all()
    assert_same(outlook[:, 1:], expected[:, 1:])


def test_another_record_of_the_same_name_is_a_predictor():
    rain = rain_problem()[1]
    other = rain_problem(seed=1)[1]
    assert "rain V0" in other.wasp.fit(rain, SEASON).params.term
    assert "rain V0" not in rain.wasp.fit(rain[:300], SEASON).params.term
    with pytest.warns(UserWarning, match="taken to be y's own record"):
        other.chunk().wasp.fit(rain, SEASON)


def test_folds_with_too_little_to_learn_from_say_so():
    x, rain = rain_problem()
    with pytest.warns(UserWarning, match="1 of the 3 folds have under 10 years"):
        x.wasp.cross_validate(rain, SEASON, xwasp.Expanding("1985", 120))
    cv = xwasp.Split("1995")
    with pytest.warns(UserWarning, match="under 10 years of the base period"):
        late_base = x.wasp.cross_validate(rain, Outlook(spi=True, base=(1991, 2009)), cv)
    assert_same(late_base, x.wasp.cross_validate(rain, Outlook(spi=True), cv))


def test_scoring_against_the_wrong_series_is_not_silent():
    x, rain = rain_problem()
    hindcast = x.wasp.cross_validate(rain, SEASON)
    for forecast in (hindcast, x.wasp.fit(rain, SEASON).predict(x)):
        with pytest.warns(UserWarning, match=r"may be the monthly record.*model.target"):
            forecast.wasp.skill(rain, "crps")
    with pytest.raises(ValueError, match="3-month total, but y is a 6-month total"):
        hindcast.wasp.skill(Outlook(6).target(rain), "crps")
    drought = x.wasp.cross_validate(rain, Outlook(6, members=5, spi=True))
    with pytest.raises(ValueError, match="6-month SPI, but y is a 3-month SPI"):
        drought.wasp.skill(rain.wasp.spi(3), "crps")
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        hindcast.wasp.skill(SEASON.target(rain), "crps")
        drought.wasp.skill(rain.wasp.spi(6), "crps")
        x.wasp.cross_validate(rain, Outlook(members=5)).wasp.skill(rain, "crps")


def test_a_reference_for_the_wrong_series_is_not_silent():
    x, rain = rain_problem()
    target = SEASON.target(rain)
    hindcast = x.wasp.cross_validate(rain, SEASON)
    climatology = xwasp.Climatology(members=5)
    of_months = rain.wasp.cross_validate(rain, climatology)
    for metric in ("crpss", "rpss"):
        with pytest.warns(UserWarning, match="reference may be of single months"):
            hindcast.wasp.skill(target, metric, reference=of_months)
    with pytest.raises(ValueError, match="3-month total, but the reference is of a 1-month"):
        hindcast.wasp.compare(target, x.wasp.cross_validate(rain, Outlook(members=5)), "crps")

    usual = target.wasp.cross_validate(target, climatology)
    with pytest.warns(UserWarning, match="y may be the monthly record"):
        usual.wasp.skill(rain, "crps")
    predicted = target.wasp.fit(target, climatology).predict(target)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        for reference in (usual, predicted, target.shift(time=3), target.mean("time"), 150):
            hindcast.wasp.skill(target, "msss", reference=reference)


def test_a_window_of_rates_is_not_converted_as_one_month():
    x, rain = rain_problem()
    rate = (rain / rain.time.dt.days_in_month).assign_attrs(units="mm/day")
    outlook = x.wasp.fit(rate, SEASON).issue(x)
    with pytest.raises(ValueError, match="3-month mean, but y is a 3-month total"):
        outlook.wasp.probabilities(SEASON.target(rain))
    with pytest.raises(ValueError, match="covers more than its own month"):
        outlook.wasp.probabilities(Outlook(3, statistic="mean").target(rain))


def test_observed_must_be_the_series_of_the_fit():
    x, rain = rain_problem()
    totals = SEASON.target(rain)
    model = Outlook(members=5)
    with pytest.raises(ValueError, match="observed is a 3-month total"):
        x.wasp.fit(rain, model).issue(x, totals)
    fit = x.wasp.fit(totals, model)
    assert_same(fit.issue(x, totals), fit.issue(x))


def test_predictors_that_skip_months_after_the_fit_say_so():
    x, rain = rain_problem()
    fit = x.wasp.fit(rain[:300], SEASON)
    for call in (fit.issue, fit.predict):
        with pytest.warns(UserWarning, match="lacks months.*pass it from 2005-01 on"):
            call(x.isel(time=slice(-7, None)), rain)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        assert_same(fit.issue(x.isel(time=slice(-8, None)), rain), fit.issue(x, rain))
        fit.predict(x.isel(time=slice(300, None)), rain)


@pytest.mark.parametrize(
    ("name", "units", "months_added"),
    [
        ("inflow", "Mm3", 3),
        ("inflow", "10^6 m3", 3),
        ("inflow", "1e6 m3", 3),
        ("inflow", "million cubic metres", 3),
        ("inflow", "1000 m3/s", 1),
        ("rain", "0.1 mm", 3),
        ("rain", "unknown", 3),
        ("tp", "m of water equivalent", 3),
        ("precipitation index", "", 1),
        ("wetness", "1", 1),
    ],
)
def test_unusual_units_are_summed_or_averaged_rightly(name, units, months_added):
    ones = monthly(np.ones(24), name, units=units)
    assert (SEASON.target(ones)[2:] == months_added).all()

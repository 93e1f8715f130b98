"""`Fit.issue`, for Outlook and WASP."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xwasp
from tests.outlook.support import rain_problem
from tests.support import assert_same, no_compute, small_problem
from xwasp import KNN, PIC, WASP, Outlook, VarianceTransform

SEASON = Outlook(3, [3, 4, 5], members=5)


def assert_among_predictions(issued, predicted):
    expected = predicted.sel(time=issued.time.variable, lead=issued.lead)
    assert issued.notnull().all()
    np.testing.assert_allclose(issued, expected.transpose(*issued.dims), rtol=1e-9)


def test_layout_and_labels():
    x, rain = rain_problem()
    fit = x.wasp.fit(rain, SEASON)
    outlook = fit.issue(x, at="2008-08")
    assert outlook.dims == ("lead", "member", "lat", "lon")
    assert outlook.issued == np.datetime64("2008-08-01")
    assert (outlook.time == pd.to_datetime(["2008-11", "2008-12", "2009-01"])).all()
    assert outlook.season.values.tolist() == ["SON 2008", "OND 2008", "NDJ 2008/09"]
    assert_among_predictions(outlook, fit.predict(x))
    for at in (pd.Timestamp("2008-08-31"), np.datetime64("2008-08"), x.time.sel(time="2008-08")[0]):
        xr.testing.assert_identical(fit.issue(x, at=at), outlook)


@pytest.mark.parametrize(("window", "season"), [(1, "Feb 2010"), (12, "Mar 2009 to Feb 2010")])
def test_one_lead_has_scalar_labels(window, season):
    rain = rain_problem()[1]
    outlook = rain.wasp.fit(rain, Outlook(window, 2)).issue(rain)
    assert outlook.dims == ("member", "lat", "lon")
    assert outlook.time == np.datetime64("2010-02-01")
    assert outlook.season.item() == season


def test_other_calendars_and_dim_names():
    x, rain = rain_problem()
    expected = x.wasp.fit(rain, SEASON).issue(x)
    dates = xr.date_range("1980", periods=360, freq="ME", calendar="360_day")
    x, rain = (data.assign_coords(time=dates).rename(time="date") for data in (x, rain))
    outlook = x.wasp.fit(rain, SEASON).issue(x, at=dates[-1])
    np.testing.assert_array_equal(outlook, expected)
    assert str(outlook.time.values[0])[:10] == "2010-03-30"


@pytest.mark.slow
@pytest.mark.parametrize("since", [300, 359])
def test_the_months_since_the_fit_are_enough(since, tmp_path):
    x, rain = rain_problem(own=True, field=True)
    x.isel(time=slice(since)).wasp.fit(rain[:since], SEASON).save(tmp_path / "fit.nc")
    fit = xwasp.load(tmp_path / "fit.nc").compute()
    whole = fit.issue(x, observed=rain)
    assert whole.issued == x.time.values[-1]
    assert_same(fit.issue(x.isel(time=slice(since, None)), observed=rain[since:]), whole)
    assert_same(fit.issue(x.assign(rain=rain)), whole)


def test_the_newest_month_is_the_newest_with_data():
    x, rain = rain_problem()
    fit = x.wasp.fit(rain, SEASON)
    assert_same(fit.issue(x, rain.where(rain.time < rain.time[-2])), fit.issue(x, at="2009-10"))


def test_a_record_that_stops_short_is_not_passed_over_in_silence():
    x, rain = rain_problem()
    fit = x.wasp.fit(rain[:300], SEASON)
    with pytest.warns(UserWarning, match="issued from 2004-12.*observed="):
        fit.issue(x)
    with pytest.warns(UserWarning, match="later forecasts are NaN"):
        assert fit.predict(x).sel(lead=3, time=slice("2005-04", None)).isnull().all()
    with pytest.warns(UserWarning, match="skips 20 months"):
        fit.issue(x, rain[320:])
    with pytest.raises(ValueError, match=r"at='2008-08' is outside.*observed="):
        fit.issue(x, at="2008-08")


@pytest.mark.parametrize("late", [1, 6])
def test_a_late_index_is_carried_forward(late):
    x, rain = rain_problem()
    fit = x.wasp.fit(rain, SEASON)
    mean, sd = (getattr(x.a.groupby("time.month"), name)().values for name in ("mean", "std"))
    anomaly = (x.a.values - np.tile(mean, 30)) / np.tile(sd, 30)
    correlation = np.corrcoef(anomaly[1:], anomaly[:-1])[0, 1]
    ended, filled = x.copy(deep=True), x.copy(deep=True)
    ended.a[-late:] = np.nan
    carried = anomaly[-late - 1] * correlation ** np.arange(1, late + 1)
    filled.a[-late:] = mean[-late:] + sd[-late:] * carried
    with pytest.warns(UserWarning, match=f"'a' ends in 2009-{12 - late:02d}, {late} month"):
        outlook = fit.issue(ended)
    assert_same(outlook, fit.issue(filled), 1e-4)
    assert abs(outlook - fit.issue(x)).max() > 0.1


@pytest.mark.parametrize("name", ["a", "sst"])
def test_a_predictor_over_six_months_late_is_refused(name):
    x, rain = rain_problem(field=True)
    fit = x.wasp.fit(rain, SEASON)
    x[name] = x[name].where(x.time < x.time[-7])
    message = f"'{name}' ends in 2009-05, 7 months before.*issue from 2009-11 or earlier"
    for call in (fit.issue, fit.predict):
        with pytest.raises(ValueError, match=message):
            call(x)
    with no_compute():
        lazy = fit.issue(x.chunk())
    with pytest.raises(ValueError, match=message):
        lazy.compute()
    with pytest.warns(UserWarning, match=f"'{name}' ends in 2009-05"):
        x.wasp.cross_validate(rain, SEASON)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        WASP(lead=[0, 3]),
        WASP(None, lead=[2]),
        WASP(VarianceTransform(levels=2), PIC(), KNN(members=4), lead=[1, 2]),
        WASP(None, regressor=xwasp.DLM(), lead=[1, 2]),
    ],
    ids=["default", "plain", "ensemble", "dlm"],
)
@pytest.mark.parametrize("at", [None, "1990-06"])
def test_wasp_issues_what_it_predicts(model, at):
    x, y = small_problem(own=True)
    fit = x.isel(time=slice(100)).wasp.fit(y, model)
    observed = y if isinstance(model.regressor, xwasp.DLM) else None
    issued = fit.issue(x, observed, at)
    assert issued.dims[0] == "lead"
    assert issued.issued == np.datetime64(at or "1991-12")
    assert_among_predictions(issued, fit.predict(x, observed))


def test_wasp_issues_from_the_newest_time_with_every_predictor():
    x, y = small_problem()
    fit = x.wasp.fit(y, WASP(lead=3))
    x.b[-2:] = np.nan
    with pytest.warns(UserWarning, match="'b' ends"):
        issued = fit.issue(x)
    assert (issued.dims, issued.season.item()) == (("lat", "lon"), "Jan 1992")


def test_wasp_issues_from_a_year():
    x, y = (data.assign_coords(time=np.arange(1850, 1994)) for data in small_problem())
    fit = x.wasp.fit(y, WASP(lead=[1, 2]))
    issued = fit.issue(x, at=1990)
    assert issued.season.values.tolist() == ["1991", "1992"]
    assert_among_predictions(issued, fit.predict(x))


def test_other_models_say_what_to_use():
    x, y = small_problem()
    with pytest.raises(TypeError, match=r"Climatology has no issue.*predict"):
        x.wasp.fit(y, xwasp.Climatology()).issue(x)

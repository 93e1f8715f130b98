"""Nothing after the issue month, and nothing held out, reaches a forecast."""

import pytest
import xarray as xr

import xwasp
from tests.outlook.support import rain_problem
from tests.support import assert_same
from xwasp import Outlook

MODELS = [
    Outlook(3, [1, 3, 7], members=3),
    Outlook(12, [2, 6], members=3, spi=True),
    Outlook(6, [4], members=3, spi=True, base=(1981, 2008)),
]
every_model = pytest.mark.parametrize("model", MODELS, ids=["season", "spi", "spi-base"])


def problem():
    return rain_problem(own=True, field=True)


def changed(data, where):
    return xr.where(where, data * 1.7 + 3, data, keep_attrs=False).transpose(*data.dims)


@pytest.mark.slow
@every_model
@pytest.mark.parametrize("cv", [xwasp.Split(240), xwasp.Expanding(180, 60)], ids=repr)
def test_forward_hindcasts_ignore_everything_after_the_issue_month(model, cv):
    x, rain = problem()
    before = x.wasp.cross_validate(rain, model, cv)
    for lead in model.lead:
        # The first forecast of a fold has the most to gain.
        is_later = x.time > x.time[240 - lead]
        later_rain = changed(rain, is_later).assign_attrs(rain.attrs)
        after = x.map(changed, where=is_later).wasp.cross_validate(later_rain, model, cv)
        assert before.sel(lead=lead)[240].notnull().all()
        assert_same(after.sel(lead=lead)[:241], before.sel(lead=lead)[:241], 1e-12)
        assert (after.sel(lead=lead)[241] != before.sel(lead=lead)[241]).any()


@every_model
@pytest.mark.parametrize(
    "cv", [xwasp.Blocks(3), pytest.param(xwasp.LeaveOneYearOut(), marks=pytest.mark.slow)], ids=repr
)
def test_no_month_of_a_held_out_target_trains_its_fold(model, cv):
    x, rain = problem()
    x = x[["a", "sst"]]
    rain = rain[:, :1, :1]
    fold, stop = (1, 240) if isinstance(cv, xwasp.Blocks) else (10, 132)
    lead = model.lead[-1]
    first_unknown = 120 - min(model.window, lead) + 1
    is_held_out = (x.time >= x.time[first_unknown]) & (x.time < x.time[stop])
    other_rain = changed(rain, is_held_out).assign_attrs(rain.attrs)
    before, after = (x.wasp.cross_validate(y, model, cv).sel(lead=lead) for y in (rain, other_rain))
    assert before[120].notnull().all()
    assert_same(after[120], before[120], 1e-12)
    before, after = (x.wasp.fit_folds(y, model, cv).sel(lead=lead) for y in (rain, other_rain))
    assert_same(after.sel(fold=fold), before.sel(fold=fold), 1e-12)
    assert (after.coefficient.sel(fold=0) != before.coefficient.sel(fold=0)).any()


@every_model
def test_an_issue_ignores_everything_after_its_month(model):
    x, rain = problem()
    fit = x.isel(time=slice(300)).wasp.fit(rain[:300], model)
    is_later = x.time > x.time[320]
    after = fit.issue(x.map(changed, where=is_later), changed(rain, is_later), at=x.time[320])
    assert_same(after, fit.issue(x.isel(time=slice(321)), rain[:321]), 1e-12)


def test_a_fold_forecasts_as_a_fit_to_its_past_does():
    x, rain = problem()
    model = Outlook(6, 2, members=3, spi=True)
    hindcast = x.wasp.cross_validate(rain, model, xwasp.Split(240))
    fit = x.isel(time=slice(239)).wasp.fit(rain[:239], model)
    assert_same(fit.predict(x, rain).sel(time=hindcast.time[240:]), hindcast[240:])


@pytest.mark.parametrize("cv", [3, xwasp.Split(240)], ids=repr)
def test_a_lead_does_not_depend_on_the_others(cv):
    x, rain = problem()
    several = x.wasp.cross_validate(rain, Outlook(3, [1, 6], members=3), cv)
    alone = x.wasp.cross_validate(rain, Outlook(3, 1, members=3), cv)
    assert_same(several.sel(lead=1, drop=True), alone)

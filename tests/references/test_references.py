"""Climatology and Persistence, on series and on hindcasts."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.support import assert_same, small_problem
from tests.support.verification import as_hindcast, daily_rain
from xwasp import Blocks, Climatology, LeaveOneYearOut, Persistence, Split

STARTS = pd.date_range("2000-03-01", "2003-12-01", freq="MS")


@pytest.fixture(scope="module")
def y():
    return daily_rain(0, 1461)


@pytest.fixture(scope="module")
def hindcast():
    return as_hindcast(daily_rain(1, 1500, 3), STARTS, [0, 1, 35])


@pytest.mark.parametrize("by", ["month", None])
def test_held_out_climatology_is_the_mean_of_the_other_years(by):
    x, y = small_problem()
    y[5] = np.nan
    found = x.wasp.cross_validate(y, Climatology(by), LeaveOneYearOut())
    others = y.sel(time=y.time.dt.year != 1983)
    expected = others.groupby("time.month").mean() if by else others.mean("time")
    np.testing.assert_allclose(found.sel(time="1983"), np.broadcast_to(expected, (12, 3, 4)))


def test_climatology_respects_the_gap():
    x, y = small_problem()
    found = x.wasp.cross_validate(y, Climatology(None), Blocks(4, gap=6))
    np.testing.assert_allclose(found[0], y[42:].mean("time"))


def test_members_are_the_training_values_when_there_are_as_many():
    x, y = small_problem()
    found = x.wasp.cross_validate(y, Climatology(members=11), LeaveOneYearOut())
    np.testing.assert_array_equal(found[2], np.sort(y[14::12], axis=0))


@pytest.mark.parametrize("by", ["month", None])
def test_members_are_numpys_quantiles(y, by):
    y = y.where(y < 60)
    found = y.wasp.fit(y, Climatology(by, 16)).predict(y.sel(time="2001-02"))
    sample = y.sel(time=y.time.dt.month == 2) if by else y
    levels = (np.arange(16) + 0.5) / 16 + 1e-9
    expected = np.nanquantile(sample, levels, axis=0, method="inverted_cdf")
    np.testing.assert_array_equal(found[0], expected)


def test_climatology_of_a_hindcast_follows_the_valid_month(y, hindcast):
    found = hindcast.wasp.fit(y, Climatology()).predict(hindcast).sel(start="2001-03-01")
    np.testing.assert_allclose(found, y.groupby("time.month").mean().sel(month=[3, 3, 4]))


@pytest.mark.parametrize(
    ("cv", "start", "hidden"),
    [
        # The starts of November 2000 to February 2002, the last with its lead of 35 days.
        (LeaveOneYearOut(gap=2), "2001-06-01", ("2000-11-01", "2002-03-08")),
        (Blocks(2, gap=3), "2003-06-01", ("2001-11-01", "2004")),
        # No start comes before March 2000, but observations do: one spacing of 31 days goes.
        (Blocks(2, gap=1), "2000-06-01", ("2000-01-30", "2002-03-08")),
    ],
    ids=str,
)
def test_climatology_of_a_hindcast_respects_the_gap(y, hindcast, cv, start, hidden):
    found = hindcast.wasp.cross_validate(y, Climatology(None), cv)
    expected = y.drop_sel(time=y.time.sel(time=slice(*hidden)).values).mean("time")
    np.testing.assert_allclose(found.sel(start=start, lead=0), expected)


def test_climatology_of_a_hindcast_trains_only_on_the_past(y, hindcast):
    found = hindcast.wasp.cross_validate(y, Climatology(None), Split("2002-01"))
    expected = y.sel(time=slice(None, "2001-12-31")).mean("time")
    np.testing.assert_allclose(found.sel(start="2003-05-01", lead=1), expected)


def test_ensemble_climatology_of_a_hindcast_is_reliable_and_has_no_skill(y, hindcast):
    found = hindcast.wasp.cross_validate(y, Climatology(members=50), LeaveOneYearOut())
    assert found.dims == ("start", "lead", "member", "lat", "lon")
    scores = found.wasp.skill(y, dim=["start", "lead", "lat", "lon"])
    assert abs(scores.crpss) < 0.03
    assert scores.alpha_index > 0.95


def test_persistence_repeats_the_response_and_reaches_past_the_record():
    x, y = small_problem()
    found = x.wasp.fit(y, Persistence([1, 4])).predict(x)
    assert_same(found.sel(lead=4, time=y.time[1:], drop=True), y.shift(time=4)[1:])
    np.testing.assert_array_equal(found.sel(lead=4)[-1], y[-1])


def test_persistence_members_are_the_last_steps_and_skip_no_gap(y):
    broken = y.drop_isel(time=[100, 101])
    model = Persistence(2, members=5)
    held_out = broken.wasp.cross_validate(broken, model)
    filled = broken.reindex(time=y.time)
    for member in range(5):
        expected = filled.shift(time=2 + member).sel(time=broken.time)
        assert_same(held_out.sel(member=member, drop=True), expected)
    early = broken[:50].wasp.fit(broken[:50], model)
    assert_same(early.predict(broken).sel(time=y.time[200:]), held_out.sel(time=y.time[200:]))


@pytest.mark.parametrize("leads", [[0, 1, 35], [1, 35]])
def test_persistence_of_a_hindcast_is_what_came_before_its_start(y, hindcast, leads):
    x, model = hindcast.sel(lead=leads), Persistence(members=31)
    fit = x.wasp.fit(y, model)
    expected = y.sel(time=slice(None, "2001-02-28"))[::-1][:31]
    for found in (x.wasp.cross_validate(y, model), fit.predict(x)):
        for lead in leads:
            np.testing.assert_array_equal(found.sel(start="2001-03-01", lead=lead), expected)
    one = fit.predict(x.sel(start="2001-03-01", lead=[35]))
    np.testing.assert_array_equal(one.squeeze(), expected)


def test_persistence_needs_the_newer_observations(y, hindcast):
    fit = hindcast[:10].wasp.fit(y[:400], Persistence())
    with pytest.raises(ValueError, match="pass them as observed="):
        fit.predict(hindcast[20:])
    with pytest.raises(ValueError, match="observed is in 'K'"):
        fit.predict(hindcast[20:], observed=y.assign_attrs(units="K"))
    expected = hindcast.wasp.cross_validate(y, Persistence())[20:]
    assert_same(fit.predict(hindcast[20:], observed=y), expected)


def test_references_on_a_decadal_hindcast_in_plain_years():
    y = xr.DataArray(np.arange(30.0), {"time": np.arange(1960, 1990)})
    x = xr.DataArray(np.zeros((20, 3)), {"init": np.arange(1965, 1985), "lead": [1, 2, 3]})
    x = x.wasp.set_axes(lead_units="years")
    assert x.wasp.cross_validate(y, Persistence()).wasp.skill(y).bias.values.tolist() == [
        -1,
        -2,
        -3,
    ]
    assert (x.wasp.fit(y, Climatology()).predict(x) == 14.5).all()


@pytest.mark.parametrize("model", [Climatology, Persistence])
def test_members_must_be_a_count(model):
    with pytest.raises(ValueError, match="members=0"):
        model(members=0)

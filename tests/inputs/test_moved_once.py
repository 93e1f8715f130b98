"""Leads and stamps that the user has moved are not moved again, and meet their own parameters."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import xwasp
from tests.inputs.sources import (
    DAILY,
    HOURLY,
    HOURS,
    MONTHLY,
    MONTHS,
    daily_grib,
    era5_hours,
    errors,
    monthly_grib,
    yearly_starts,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DAY = np.timedelta64(1, "D")
MAY = yearly_starts(5)
DRIFT = xwasp.DriftCorrection("mean")


def daily_means():
    x = daily_grib({"GRIB_stepType": "avg", "units": "mm"})
    return x.assign_coords(valid_time=x.time + x.step)


def by_forecast_month():
    x = monthly_grib(MAY, ("time", "forecastMonth"))
    return x.wasp.set_axes(lead="forecastMonth", lead_units="months")


def with_drift(x):
    """A bias of its own at each lead, which only that lead's parameters remove."""
    return x.copy(data=x.values + 10 * np.arange(x.shape[1]))


def older(fit):
    """The fit as a version that took labels as written would have saved it."""
    state = json.loads(fit.params.attrs["xwasp_state"])
    del state["leads_read"]
    return xwasp.Fit(fit.model, fit.params.assign_attrs(xwasp_state=json.dumps(state)))


def follow(warning, x):
    return eval(re.findall(r"`([^`]+)`", str(warning.message))[0], {"x": x})


@pytest.mark.parametrize("chunked", [False, True])
def test_valid_time_shows_what_was_moved_by_hand(chunked):
    x = daily_means().chunk() if chunked else daily_means()
    assert errors(x, DAILY) == errors(x.rename(step="lead"), DAILY) == [0] * 5
    later = x.assign_coords(step=x.step - DAY).isel(step=slice(1, None))
    assert errors(later, DAILY) == [0] * 4
    assert errors(x.assign_coords(time=x.time.copy(data=x.time - DAY)), DAILY) == [0] * 5


def test_monthly_steps_moved_by_hand():
    x = monthly_grib(MAY)
    begun = x.assign_coords(step=x.step.copy(data=pd.to_timedelta([0, 31, 61], "D")))
    assert errors(begun.isel(step=[1, 2]), MONTHLY) == [0, 0]
    earlier = x.assign_coords(time=x.time.copy(data=MAY - pd.DateOffset(months=1)))
    assert errors(earlier, MONTHLY) == [0, 0, 0]


def test_forecast_months_counted_from_zero_by_hand():
    x = by_forecast_month()
    x = x.assign_coords(forecastMonth=x.forecastMonth.copy(data=[0, 1, 2]))
    assert errors(x, MONTHLY) == errors(x.rename(forecastMonth="lead"), MONTHLY) == [0, 0, 0]
    with pytest.raises(ValueError, match="leads below 1"):
        x.wasp.set_axes(first_lead=1)


def test_renamed_leads_are_queried():
    months = monthly_grib(MAY, ("time", "forecastMonth")).rename(forecastMonth="lead")
    days = daily_means().drop_vars("valid_time").rename(step="lead")
    for x, y in ((months.wasp.set_axes(lead_units="months"), MONTHLY), (days, DAILY)):
        with pytest.warns(UserWarning, match="may end the steps"):
            x.wasp.skill(y)
        assert not any(errors(x.wasp.set_axes(stamps="end"), y))


def test_a_result_that_is_moved_again_is_reported():
    result = daily_means().wasp.cross_validate(DAILY, DRIFT)
    again = result.assign_coords(step=result.step.copy(data=result.step - DAY))
    with pytest.warns(UserWarning, match="already moved"):
        again.wasp.skill(DAILY)


def test_era5_land_moved_by_hand():
    days = era5_hours(land=True).isel(valid_time=slice(23, None, 24))
    y = days.drop_attrs().assign_coords(valid_time=days.valid_time.values - DAY)
    with pytest.warns(UserWarning, match="moved them yourself"):
        days.shift(valid_time=-1).wasp.skill(y)
    assert errors(days.shift(valid_time=-1).wasp.set_axes(stamps="start"), y) == [0]

    x = days.assign_coords(step=DAY, time=("valid_time", y.valid_time.values)).drop_encoding()
    assert errors(x, y) == [0]
    with pytest.warns(UserWarning, match="may stamp each day at its end"):
        assert errors(x.assign_coords(valid_time=y.valid_time), y) == [0]


def test_monthly_valid_times_moved_by_hand():
    x = monthly_grib(MONTHS[:40], ("valid_time",))
    x = x.assign_coords(valid_time=x.indexes["valid_time"].shift(-1, "MS"))
    with pytest.warns(UserWarning, match="as GRIB's valid_time does"):
        assert errors(x, MONTHLY) == [0]


@pytest.mark.parametrize(
    ("make", "y", "word"),
    [
        (daily_means, DAILY, {"stamps": "start"}),
        (lambda: monthly_grib(MAY), MONTHLY, {"stamps": "start"}),
        (by_forecast_month, MONTHLY, {"first_lead": 0}),
    ],
)
def test_an_older_fit_reads_leads_as_it_did(make, y, word):
    x = with_drift(make())
    late = y.shift(time=1)  # What leads as written are perfect for.
    fit = older(x.wasp.set_axes(**word).wasp.fit(late, DRIFT))
    for leads in (slice(None), [1, 2]):
        some = x[:, leads]
        with pytest.warns(UserWarning, match="fit again") as caught:
            forecast = fit.predict(some)
        np.testing.assert_allclose(forecast, make()[:, leads])
        np.testing.assert_array_equal(forecast[x.dims[1]], some[x.dims[1]])
        np.testing.assert_array_equal(fit.predict(follow(caught[0], some)), forecast)


def test_an_older_fit_refuses_leads_that_came_moved():
    x = daily_means()
    fit = older(x.wasp.set_axes(stamps="start").wasp.fit(DAILY, DRIFT))
    with pytest.raises(ValueError, match="Fit again"):
        fit.predict(x.isel(step=[1, 2]).wasp.set_axes(stamps="end"))


def test_an_older_fit_reads_stamps_as_it_did():
    x = era5_hours(land=True).isel(valid_time=slice(23, None, 24))
    written = x.wasp.set_axes(stamps="start")
    fit = older(written.wasp.fit(written, xwasp.Persistence(lead=1)))
    with pytest.warns(UserWarning, match="from an earlier xwasp"):
        assert fit.predict(x).equals(fit.predict(written))


def test_some_leads_meet_their_own_parameters():
    perfect = daily_means().drop_vars("valid_time")
    raw = with_drift(perfect)
    by_hand = raw.assign_coords(step=raw.step - DAY)
    bare = raw.drop_attrs(deep=False)
    for trained, new in ((by_hand, by_hand), (raw, bare)):
        fit = trained.wasp.fit(DAILY, DRIFT)
        with pytest.warns(UserWarning, match="set_axes"):
            np.testing.assert_allclose(fit.predict(new[:, 1:3]), perfect[:, 1:3])
        # A full set shows which they are.
        for whole in (raw, by_hand, new):
            np.testing.assert_allclose(fit.predict(whole), perfect)


def test_a_gauges_hours_may_end_their_steps_as_gribs_do():
    x = daily_grib({"GRIB_stepType": "avg"})[:4].assign_coords(step=np.arange(1, 6, dtype="m8[h]"))
    x = x.copy(data=HOURLY.values.reshape(4, -1)[:, :5])
    gauge = HOURLY.assign_coords(time=HOURS.shift(1))
    with pytest.warns(UserWarning, match="y's stamps are taken for beginnings"):
        x.wasp.skill(gauge)
    with pytest.warns(UserWarning, match="y's stamps are taken for beginnings"):
        x.wasp.fit(gauge, xwasp.Climatology(by=None))
    assert errors(x, gauge.wasp.set_axes(stamps="end")) == [0] * 5
    assert errors(x, HOURLY.wasp.set_axes(stamps="start")) == errors(x, era5_hours()) == [0] * 5

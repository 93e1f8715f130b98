"""Running totals give back the amounts that were planted, on the steps that they fell in."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.inputs.sources import (
    ACCUM,
    DAILY,
    DAYS,
    HOURLY,
    HOURS,
    MONTHLY,
    accumulated_grib,
    daily_grib,
    era5_hours,
    errors,
    monthly_grib,
    yearly_starts,
)
from tests.support import no_compute

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize("with_zero", [True, False])
def test_leads(with_zero):
    x = accumulated_grib(with_zero)
    with no_compute():
        lazy = x.chunk(time=50, step=1).wasp.deaccumulate()
    backwards = x.isel(step=slice(None, None, -1))
    for amounts in (lazy, x.wasp.deaccumulate(), backwards.to_dataset().wasp.deaccumulate().tp):
        assert errors(amounts, DAILY) == [0] * 5
        assert errors(amounts.isel(step=3), DAILY) == [0]
    assert errors(x.drop_attrs(deep=False).wasp.deaccumulate(), DAILY) == [0] * 5
    np.testing.assert_allclose(x.isel(time=0).wasp.deaccumulate(), DAILY[:5])


def test_a_missing_lead_zero_is_zero():
    x = accumulated_grib()
    assert errors(x.where(x.step > x.step[0]).wasp.deaccumulate(), DAILY) == [0] * 5


def test_totals_that_include_their_own_lead():
    x = daily_grib({}).cumsum("step").assign_coords(step=pd.to_timedelta(range(5), "D"))
    with pytest.raises(ValueError, match=r'not 0 at lead 0.*stamps="start"'):
        x.wasp.deaccumulate()
    assert errors(x.wasp.set_axes(stamps="start").wasp.deaccumulate(), DAILY) == [0] * 5
    middles = x.assign_coords(step=("step", np.arange(5) + 0.5, {"units": "days"}))
    assert errors(middles.wasp.deaccumulate(), DAILY) == [0] * 5


@pytest.mark.parametrize("layout", [("time", "step"), ("time", "forecastMonth")])
def test_months(layout):
    x = monthly_grib(yearly_starts(1), layout)
    totals = x.cumsum(layout[1]).where(x.notnull()).assign_attrs(x.attrs | ACCUM)
    assert errors(totals.wasp.deaccumulate(), MONTHLY) == [0] * 3


def test_uneven_steps_are_matched_only_with_steps_of_their_length():
    amounts = accumulated_grib().isel(step=[0, 1, 2, 5]).wasp.deaccumulate()
    assert amounts.step_length.values.tolist() == [1, 1, 3]
    assert float(amounts[0, 2]) == pytest.approx(float(DAILY[2:5].sum()))
    with pytest.warns(UserWarning, match="1 of forecast's 3 leads cover up to 3 days"):
        np.testing.assert_array_equal(errors(amounts, DAILY), [0, 0, np.nan])
    with pytest.raises(ValueError, match="cover up to 2 days each"):
        accumulated_grib().isel(step=[2, 4]).wasp.deaccumulate().wasp.skill(DAILY)


def test_sub_daily_leads_add_up_to_days():
    ends = np.r_[3:25:3, 30:73:6]
    totals = [HOURLY.values[first:].cumsum()[ends - 1] for first in (0, 24, 48)]
    coords = {"start": DAYS[:3], "step": pd.to_timedelta(ends, "h")}
    x = xr.DataArray(totals, coords, attrs=ACCUM)
    days = HOURLY.resample(time="D").sum()
    assert errors(x.wasp.deaccumulate().resample(step="1D").sum(), days) == [0] * 3
    six_hourly = x.isel(step=np.flatnonzero(ends % 6 == 0)).wasp.deaccumulate()
    assert errors(six_hourly.wasp.totals("day"), days) == [0] * 3


@pytest.mark.parametrize(("units", "scale"), [("kg m**-2", 1), ("m", 1e-3)])
def test_falls_from_packing_are_zeros_and_larger_ones_are_missing(units, scale):
    totals = scale * np.array([[0, 0.02, -0.01, 0.01, 5, 4.97, 8], [0, 1, 9, 3, 4, 5, 6]])
    coords = {"start": DAYS[:2], "step": pd.to_timedelta(range(7), "D")}
    x = xr.DataArray(totals, coords, attrs={"units": units}).chunk()
    expected = [[0.02, 0, 0.02, 4.99, 0, 3.03], [1, 8, np.nan, 1, 1, 1]]
    np.testing.assert_allclose(x.wasp.deaccumulate() / scale, expected)
    assert x.wasp.deaccumulate(tolerance=10 * scale)[1, 2] == 0


def test_evaporation_keeps_its_sign():
    assert errors((-accumulated_grib()).wasp.deaccumulate(), -DAILY) == [0] * 5


@pytest.mark.parametrize("reset", ["auto", "day"])
def test_era5_land(reset):
    x = era5_hours(land=True)
    with no_compute():
        amounts = x.chunk(valid_time=30).wasp.deaccumulate(reset=reset)
    np.testing.assert_array_equal(amounts.valid_time, HOURS)
    np.testing.assert_allclose(amounts, HOURLY)
    assert errors(amounts.wasp.totals("day"), HOURLY.resample(time="D").sum()) == [0]
    # From the middle of a day, and with an hour lacking.
    cut = x[5:].drop_isel(valid_time=10).wasp.deaccumulate(reset=reset)
    assert cut.valid_time[0] == HOURS[6]
    assert np.flatnonzero(cut.isnull()).tolist() == [9]
    assert errors(cut, HOURLY) == [0]
    midnights = x[23::24].wasp.deaccumulate(reset=reset)
    assert errors(midnights, HOURLY.resample(time="D").sum()) == [0]


def test_a_first_hour_that_is_wetter_than_the_day_before():
    hours = HOURLY.values.copy()
    hours[48] = 500
    x = era5_hours(land=True).copy(data=hours.reshape(-1, 24).cumsum(axis=1).ravel())
    np.testing.assert_allclose(x.wasp.deaccumulate(), hours)


@pytest.mark.parametrize("reset", ["never", "month", "year", "water year"])
def test_a_gauges_running_total(reset):
    periods = {
        "never": np.zeros(DAYS.size),
        "month": DAYS.year * 12 + DAYS.month,
        "year": DAYS.year,
        "water year": DAYS.year + (DAYS.month >= 10),
    }
    totals = DAILY.copy(data=DAILY.to_series().groupby(np.asarray(periods[reset])).cumsum())
    amounts = totals.wasp.deaccumulate()
    np.testing.assert_allclose(amounts[-729:], DAILY[1:])
    assert errors(amounts, DAILY) == [0]


def test_what_is_not_accumulated_is_refused():
    for x in (era5_hours(), daily_grib(ACCUM)):
        with pytest.raises(ValueError, match="amounts of single steps already"):
            x.wasp.deaccumulate()
    assert era5_hours().chunk().wasp.deaccumulate().isnull().all()
    with pytest.raises(ValueError, match="GRIB_stepType is 'instant'"):
        daily_grib({"GRIB_stepType": "instant"}).wasp.deaccumulate()
    with pytest.raises(ValueError, match="is for a series"):
        accumulated_grib().wasp.deaccumulate(reset="day")
    with pytest.raises(ValueError, match="pass all of its steps"):
        accumulated_grib().isel(step=2).wasp.deaccumulate()

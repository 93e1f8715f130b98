"""Every form of start and lead is matched with the observation it is valid for."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xwasp
from xwasp._labels.hindcast import read_hindcast
from xwasp._labels.timeline import read_timeline

YEARS = np.arange(1960, 1972)
MONTHS = pd.date_range("1955-01", "1990-12", freq="MS")
# Each observation holds its own count of months or years, so a match shows in the values.
MONTHLY = xr.DataArray(12.0 * MONTHS.year + MONTHS.month - 1, {"time": MONTHS}, name="y")
ANNUAL = xr.DataArray(np.arange(1955.0, 1991), {"time": np.arange(1955, 1991)}, name="y")


def novembers(calendar):
    return xr.date_range("1960-11", periods=12, freq="YS-NOV", calendar=calendar, use_cftime=True)


STARTS = {
    "dates": (pd.date_range("1960-11", periods=12, freq="YS-NOV"), 10),
    "month ends": (pd.date_range("1960-01-31", periods=12, freq="YE-JAN"), 0),
    "noleap": (novembers("noleap"), 10),
    "360_day": (novembers("360_day"), 10),
    "years": (YEARS, 0),
    "float years": (YEARS.astype(np.float32), 0),
    "decimal years": (YEARS + 10.5 / 12, 10),
}


def days(values):
    return pd.to_timedelta(np.asarray(values, float), "D").values, {}


COUNT = np.arange(120)
MONTHLY_LEADS = {
    "months": (COUNT, {"units": "months"}),
    "mid-months": (COUNT + 0.5, {"units": "Month"}),
    "true days": days((MONTHS[:120] - MONTHS[0]).days),
    "mean months": days(COUNT * 30.4375),
    "thirty days": days(COUNT * 30),
}
ANNUAL_LEADS = {
    "years": (COUNT[:10], {"units": "years"}),
    "365 days": days(COUNT[:10] * 365),
    "numeric days": (COUNT[:10] * 365.25, {"units": "days"}),
}


def hindcast(values, starts, leads):
    return xr.DataArray(values, {"init": starts, "lead": ("lead", *leads)}, ("init", "lead"))


def worst_error(forecast, y):
    scores = forecast.wasp.skill(y, "mae").mae
    assert scores.notnull().all()
    return float(scores.max())


@pytest.mark.slow
@pytest.mark.parametrize("lead", MONTHLY_LEADS)
@pytest.mark.parametrize("start", STARTS)
def test_monthly_leads_meet_their_month(start, lead):
    starts, month = STARTS[start]
    x = hindcast(12.0 * YEARS[:, None] + month + COUNT, starts, MONTHLY_LEADS[lead])
    assert worst_error(x, MONTHLY) == 0
    assert worst_error(x.isel(init=[3]), MONTHLY) == 0


@pytest.mark.slow
@pytest.mark.parametrize("lead", ANNUAL_LEADS)
@pytest.mark.parametrize("start", STARTS)
def test_annual_leads_meet_their_year(start, lead):
    x = hindcast(1.0 * YEARS[:, None] + COUNT[:10], STARTS[start][0], ANNUAL_LEADS[lead])
    dated = ANNUAL.assign_coords(time=pd.date_range("1955", periods=36, freq="YE"))
    assert worst_error(x, ANNUAL) == worst_error(x, dated) == 0


def test_leads_at_the_middle_of_each_month_in_days():
    starts, month = STARTS["dates"]
    x = hindcast(12.0 * YEARS[:, None] + month + COUNT, starts, days((COUNT + 0.5) * 30.4375))
    assert worst_error(x, MONTHLY) == 0


@pytest.mark.parametrize("leads", [days(range(5)), (np.arange(12, 120, 24), {"units": "hours"})])
def test_daily_leads_from_uneven_starts(leads):
    time = pd.date_range("2000-02-01", periods=90)
    first = np.array([40, 0, 3, 7, 26, 27])
    x = hindcast(1.0 * first[:, None] + np.arange(5), time[first], leads)
    assert worst_error(x, xr.DataArray(np.arange(90.0), {"time": time})) == 0


@pytest.mark.parametrize(
    ("start", "y", "units", "first_lead", "offset"),
    [
        ("dates", MONTHLY, "months", 0, -1),
        ("dates", MONTHLY, "months", 1, -1),
        ("dates", MONTHLY, "months", 12, -1),
        ("years", ANNUAL, "years", 0, -1),
        ("years", ANNUAL, "years", 1, 0),
        ("years", ANNUAL, "years", 3, 0),
    ],
)
def test_persistence_repeats_the_last_observed_step(start, y, units, first_lead, offset):
    starts, month = STARTS[start]
    x = hindcast(np.zeros((12, 3)), starts, (first_lead + np.arange(3), {"units": units}))
    expected = (12 * YEARS + month if units == "months" else YEARS) + offset
    held_out = x.wasp.cross_validate(y, xwasp.Persistence())
    np.testing.assert_array_equal(held_out, np.repeat(expected[:, None], 3, axis=1))
    one = x.wasp.fit(y, xwasp.Persistence()).predict(x.isel(init=5))
    np.testing.assert_array_equal(one, held_out.isel(init=[5]))


def test_leads_and_observations_of_different_steps_are_refused():
    x = hindcast(np.zeros((12, 120)), STARTS["dates"][0], MONTHLY_LEADS["months"])
    with pytest.raises(ValueError, match=r"in months, 1 apart, but y is annual.*lead_years"):
        x.wasp.skill(ANNUAL)


def prepared_as_suggested(x, y):
    with pytest.raises(ValueError, match="set_axes") as error:
        x.wasp.skill(y)
    return eval("x" + re.search(r"\.wasp\.set_axes\(.*?\)", str(error.value))[0], {"x": x})


def test_dple_works_after_the_suggested_line(data_dir):
    y = xr.load_dataset(data_dir / "fosi_sst.nc").SST
    x = prepared_as_suggested(xr.load_dataset(data_dir / "dple_sst.nc"), y).SST
    by_hand = x.sel(lead=3).assign_coords(init=x.init.values.astype(int) + 3).rename(init="time")
    found = x.wasp.skill(y, "bias").bias.sel(lead=3)
    np.testing.assert_allclose(found, (by_hand - y).mean("time"), rtol=1e-5)
    for model in (xwasp.Climatology(), xwasp.Persistence()):
        assert x.wasp.cross_validate(y, model).sizes == x.sizes


def test_cesm_dmi_works_after_the_suggested_line(data_dir):
    y = xr.load_dataset(data_dir / "australia.nc").dmi
    x = prepared_as_suggested(xr.load_dataset(data_dir / "cesm_dmi.nc"), y).dmi
    assert x.lead.units == "months"
    months = read_hindcast(x).start_dates.month
    assert np.unique(months).size == 4
    assert read_hindcast(x.isel(time=slice(2, None, 4))).start_dates.month[0] == months[2]
    correlation = x.wasp.skill(y, "correlation").correlation
    assert correlation[0] > max(0.3, correlation[-1])
    assert x.wasp.cross_validate(y, xwasp.Climatology()).dims == ("time", "lead")


@pytest.mark.filterwarnings("ignore:.*NaT")
def test_geos_needs_no_preparation(data_dir):
    x = xr.load_dataset(data_dir / "geos_rmm1.nc").RMM1
    y = xr.load_dataset(data_dir / "observed_rmm.nc").rmm1
    time = read_timeline(y)
    first = time.locate(read_hindcast(x).valid_steps(time.clock))[:, 0]
    np.testing.assert_array_equal(y.time[first].dt.floor("D"), x.S)
    correlation = x.wasp.skill(y, "correlation").correlation
    assert correlation[0] > 0.9 > 0.5 > correlation[-1]
    assert x.wasp.cross_validate(y, xwasp.Persistence()).dims == ("S", "L")


def test_the_hour_of_a_daily_stamp_changes_no_draw():
    time = pd.date_range("2000", periods=30)
    dry = xr.DataArray(np.zeros((30, 5)), {"time": time}, ("time", "member"))
    at_nine = dry.assign_coords(time=time + pd.Timedelta(hours=9))
    assert not read_hindcast(at_nine).start_dates.second.any()
    first, second = (x.wasp.pit(x.isel(member=0)).values for x in (dry, at_nine))
    assert np.unique(first).size == 30
    np.testing.assert_array_equal(first, second)

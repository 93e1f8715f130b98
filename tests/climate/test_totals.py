"""Totals over periods, against xarray's resample and rolling. All data are synthetic."""

import re
import weakref

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xwasp
from tests.support import assert_same, no_compute

CALENDARS = ["standard", "noleap", "360_day", "all_leap", "julian"]


def record(first="1999-11-20", last="2005-05-05", freq="D", units="mm", calendar="standard"):
    time = xr.date_range(first, last, freq=freq, calendar=calendar)
    values = np.random.default_rng(0).gamma(2, 2, (time.size, 2))
    return xr.DataArray(values, {"time": time}, ("time", "site"), "rain", {"units": units})


def perfect(y, starts, count, units):
    """The hindcast whose every value is the observed one."""
    rows = y.indexes["time"].get_indexer(starts)[:, None] + np.arange(count)
    step = {"hours": 6}.get(units, 1)
    coords = {"start": starts, "lead": ("lead", step * np.arange(count), {"units": units})}
    return xr.DataArray(y.values[rows], coords, ("start", "lead", "site"), "rain", y.attrs)


@pytest.mark.parametrize("calendar", CALENDARS)
@pytest.mark.parametrize(
    ("period", "start_month", "rule"),
    [
        ("month", None, "MS"),
        ("season", None, "QS-DEC"),
        ("season", 1, "QS-JAN"),
        ("year", None, "YS"),
        ("year", 10, "YS-OCT"),
    ],
)
def test_whole_periods_are_those_of_resample(calendar, period, start_month, rule):
    y = record(calendar=calendar)
    expected = y.resample(time=rule).sum()[1:-1]
    found = y.wasp.totals(period, start_month=start_month)
    xr.testing.assert_allclose(found, expected)


@pytest.mark.parametrize(("season", "first"), [("DJF", 12), ("OND", 10), ("ndjfm", 11), ("JJ", 6)])
def test_one_season_a_year(season, first):
    y = record("2000-01-01", "2004-12-31")
    months = (first - 1 + np.arange(len(season))) % 12 + 1
    inside = y.where(y.time.dt.month.isin(months), 0)
    expected = inside.resample(time=pd.offsets.YearBegin(month=first)).sum()[1:]
    found = y.wasp.totals(season)
    xr.testing.assert_allclose(found, expected[: 4 if months[-1] < first else 5])
    assert_same(y.wasp.totals("month").wasp.totals(season), found)
    assert_same(y.sel(time=y.time.dt.month.isin(months)).wasp.totals(season), found)


def test_running_windows_end_on_their_label():
    y = record()
    monthly = y.resample(time="MS").sum()[1:-1]
    xr.testing.assert_allclose(y.wasp.totals(3), monthly.rolling(time=3).sum())
    xr.testing.assert_allclose(y.wasp.totals("7 days"), y.rolling(time=7).sum())
    target = xwasp.Outlook(window=3).target(monthly)
    xr.testing.assert_allclose(monthly.wasp.totals(3), target)
    assert monthly.wasp.totals(3).xwasp_target == target.xwasp_target


def test_a_gap_or_a_missing_value_blanks_its_own_period():
    y = record()
    expected = y.wasp.totals("month")
    y.loc["2001-03-07", 0] = np.nan
    y.loc["2001-08-31", 1] = np.inf
    y = y.drop_sel(time=[pd.Timestamp("2002-02-28"), *pd.date_range("2003-06-01", "2003-06-30")])
    expected.loc["2001-03-01", 0] = expected.loc["2001-08-01", 1] = np.nan
    expected.loc[["2002-02-01", "2003-06-01"]] = np.nan
    assert_same(y.wasp.totals("month"), expected)


@pytest.mark.parametrize("calendar", CALENDARS)
@pytest.mark.parametrize("freq", ["6h", "D", "MS"])
@pytest.mark.parametrize(("units", "a_day"), [("mm/day", 1), ("mm h-1", 24), ("m3 s-1", 86400)])
def test_rates_add_up_to_amounts(calendar, freq, units, a_day):
    y = xr.ones_like(record("2000-01-01", "2001-03-01", freq, units, calendar))
    found = y.wasp.totals("month")[:14, 0]
    np.testing.assert_allclose(found, a_day * found.time.dt.days_in_month)
    assert found.units == units[:2]
    year = y.wasp.totals("year")[0, 0]
    assert float(year) == pytest.approx(a_day * int(year.time.dt.days_in_year))


def test_lead_years_of_rates_are_amounts():
    y = xr.ones_like(record("2000-01-01", "2001-12-01", "MS", "mm/day"))
    years = y.wasp.lead_years()
    assert (years[:, 0].values.tolist(), years.units) == ([366, 365], "mm")
    assert y.wasp.lead_years("mean").units == "mm/day"
    assert y.assign_attrs(units="mm/month").wasp.lead_years()[0, 0] == 12


def test_means_weigh_each_month_by_its_days():
    y = record("2000-01-01", "2003-12-31", units="degC")
    expected = y.resample(time="YS").mean()
    xr.testing.assert_allclose(y.wasp.totals("year", "mean"), expected)
    xr.testing.assert_allclose(y.resample(time="MS").mean().wasp.totals("year", "mean"), expected)


def test_a_dataset_has_a_choice_for_each_variable():
    ds = xr.Dataset({"rain": record(), "flow": record(units="m3/s"), "height": ("site", [3, 4])})
    found = ds.wasp.totals("month", {"flow": "mean"})
    xr.testing.assert_allclose(found.rain, ds.rain.resample(time="MS").sum()[1:-1])
    xr.testing.assert_allclose(found.flow, ds.flow.resample(time="MS").mean()[1:-1])
    assert found.flow.units == "m3/s"
    assert found.height.values.tolist() == [3, 4]


@pytest.mark.parametrize("period", ["month", "season", "DJF", "MAM", "year", 3])
@pytest.mark.parametrize(
    ("freq", "count", "units", "every"),
    [("MS", 26, "months", "5MS"), ("D", 760, "days", "97D"), ("6h", 3000, "hours", "194D")],
)
def test_a_perfect_hindcast_stays_perfect(period, freq, count, units, every):
    y = record("2000-01-01", "2012-12-31", freq, "mm/day")
    x = perfect(y, pd.date_range("2000-02-01", "2009-12-31", freq=every), count, units)
    forecast = x.isel(start=slice(None, None, -1), lead=slice(None, None, -1)).wasp.totals(period)
    scores = forecast.wasp.skill(y.wasp.totals(period), ["rmse", "n_valid"], dim=["start", "lead"])
    assert float(scores.rmse.max()) < 1e-9
    assert (scores.n_valid == forecast.count(["start", "lead"])).all()


@pytest.mark.parametrize("period", ["day", "7 days"])
def test_sub_daily_leads_make_days(period):
    y = record("2000-01-01", "2000-12-31", "6h")
    x = perfect(y, pd.date_range("2000-02-01 12:00", periods=20, freq="11D"), 60, "hours")
    forecast = x.wasp.totals(period)
    assert forecast.lead.values.tolist() == list(range(1 if period == "day" else 7, 15))
    assert float(forecast.wasp.skill(y.wasp.totals(period), "rmse").rmse.max()) < 1e-9


@pytest.mark.parametrize("chunk", [1, 45, 400])
@pytest.mark.parametrize("period", ["month", "DJF", "10 days"])
def test_chunks_along_time_do_not_matter(period, chunk):
    y = record(last="2001-05-05").astype(np.float32)
    with no_compute():
        lazy = y.chunk(time=chunk).wasp.totals(period)
    assert lazy.dtype == np.float32
    assert len(lazy.__dask_graph__()) <= 5 * -(-len(y) // chunk)
    assert len(set(lazy.chunksizes["time"][:-1])) <= 1
    xr.testing.assert_allclose(lazy.compute(), y.wasp.totals(period))


def test_a_record_in_chunks_of_time_is_never_held_whole():
    y = record("1981-01-01", "2000-12-31").chunk(time=365)
    blocks = []
    alive = []

    def read(values):
        block = values.copy()
        blocks.append(weakref.ref(block))
        alive.append(sum(reference() is not None for reference in blocks))
        return block

    tracked = y.copy(data=y.data.map_blocks(read, meta=np.empty((0, 0))))
    with dask.config.set(scheduler="synchronous"):
        tracked.wasp.totals("month").compute()
    assert len(alive) >= 20
    assert max(alive) <= 3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y: y.wasp.totals("DFJ"), "unknown"),
        (lambda y: y.wasp.totals(0), "period"),
        (lambda y: y.wasp.totals(True), "period"),
        (lambda y: y.wasp.totals("month", "max"), "how"),
        (lambda y: y.wasp.totals("month", {"flow": "mean"}), "lacks"),
        (lambda y: y.wasp.totals("DJF", start_month=3), "start_month"),
        (lambda y: y[:20].wasp.totals("month"), "no whole"),
        (lambda y: y[::7].wasp.totals("month"), "7 days"),
        (lambda y: y.wasp.totals("month").wasp.totals("day"), "monthly"),
        (lambda y: y.wasp.totals(3).wasp.totals("year"), "3-month total already"),
    ],
)
def test_bad_calls(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(record())


@pytest.mark.filterwarnings("error")
def test_totals_are_not_scored_against_other_periods():
    y = record("2000-01-01", "2012-12-31", "MS")
    x = perfect(y, pd.date_range("2000-11-01", periods=10, freq="12MS"), 7, "months")
    with pytest.raises(ValueError, match="3-month total, but y is a seasonal total"):
        x.wasp.totals(3).wasp.skill(y.wasp.totals("season"))
    with pytest.raises(ValueError, match="DJF total, but y is a NDJ total"):
        x.wasp.totals("DJF").wasp.skill(y.wasp.totals("NDJ"))
    for period in (3, "season"):
        with pytest.warns(UserWarning, match="y may be the monthly record"):
            x.wasp.totals(period).wasp.skill(y)
        with pytest.warns(UserWarning, match="forecast may be of single steps"):
            x.wasp.skill(y.wasp.totals(period))
    by_hand = {"season": y.resample(time="QS-DEC").sum(), "DJF": y.rolling(time=3).sum()}
    by_hand["DJF"] = by_hand["DJF"].shift(time=-2)[11::12]
    for period, observed in by_hand.items():
        assert x.wasp.totals(period).wasp.skill(observed, "rmse").rmse.max() < 1e-9


def test_units_that_make_a_sum_doubtful_are_reported():
    with pytest.warns(UserWarning, match="how={'rain': 'mean'}"):
        record(units="degC").wasp.totals("month")
    with pytest.warns(UserWarning, match="far above any on record"):
        record(units="kg m-2 s-1").wasp.totals("month")
    assert "units" not in record().drop_attrs().wasp.totals("month").attrs


def test_the_monthly_metres_of_era5_are_a_rate():
    y = xr.ones_like(record("2000-01-01", "2000-12-01", "MS", "m")) / 1000
    year = y.assign_attrs(units="m", GRIB_stepType="avgad").wasp.totals("year")
    assert (float(year[0, 0]), year.units) == (pytest.approx(0.366), "m")


def advice_of(call):
    """The calls that an error's message quotes."""
    with pytest.raises(ValueError, match="totals") as caught:
        call()
    return [code for code in re.findall("`(.*?)`", str(caught.value)) if "totals" in code]


def test_the_advice_of_spi_and_outlook_leaves_out_a_part_month():
    x = y = record("1981-01-01", "2010-05-05")
    expected = x.sel(time=slice("2010-04")).resample(time="MS")
    (advice,) = advice_of(lambda: x.wasp.spi(1))
    assert_same(eval(advice).wasp.spi(1), expected.sum().wasp.spi(1))
    total, mean = advice_of(lambda: x.wasp.fit(y, xwasp.Outlook()))
    xr.testing.assert_allclose(eval(total), expected.sum())
    xr.testing.assert_allclose(eval(mean), expected.mean())


@pytest.mark.parametrize("rule", ["D", "MS", "QS-DEC", "YS", "YS-OCT"])
def test_the_advice_for_unlike_steps_gives_the_same_totals(rule):
    forecast = record("1999-12-20 12:00", "2004-02-05", "12h")
    y = forecast.resample(time=rule).sum()[1:-1]
    (mean,) = advice_of(lambda: forecast.wasp.skill(y))
    xr.testing.assert_allclose(eval(mean.replace("'mean'", "'sum'")), y)


def test_the_advice_for_days_leaves_out_a_part_day():
    x = record("2000-01-01", "2000-03-05 06:00", "6h")
    (advice,) = advice_of(lambda: x.wasp.rainfall_indices())
    xr.testing.assert_allclose(eval(advice), x.resample(time="D").sum()[:-1])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("freq", ["1h", "D", "MS"])
def test_stamps_that_end_their_steps(freq):
    y = record("2000-01-01", "2000-07-01", freq)
    edges = y.time.values
    bounds = (("time", "side"), np.stack([edges[:-1], edges[1:]], axis=1))
    ended = y[:-1].assign_coords(time=("time", edges[1:], {"bounds": "time_bnds"}))
    found = ended.to_dataset().assign(time_bnds=bounds).wasp.totals("month")
    assert list(found) == ["rain"]
    xr.testing.assert_allclose(found.rain, y[:-1].resample(time="MS").sum())
    assert_same(found.rain.wasp.totals(2), y[:-1].wasp.totals(2))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("period", ["day", "month"])
def test_a_forecast_whose_steps_lengthen(period):
    y = record("2000-01-01", "2000-12-31", "6h")
    starts = pd.date_range("2000-01-28", periods=12, freq="19D")
    hours = np.r_[0:48:6, 48:240:12, 240:1700:24]
    amounts = perfect(y, starts, 290, "hours")
    running = (amounts.cumsum("lead") - amounts).sel(lead=hours)
    running.attrs = {"units": "mm", "GRIB_stepType": "accum"}
    with pytest.raises(ValueError, match="deaccumulate"):
        running.wasp.totals(period)
    forecast = running.wasp.deaccumulate().wasp.totals(period)
    xr.testing.assert_allclose(forecast, amounts.sel(lead=slice(1674)).wasp.totals(period))
    assert forecast.wasp.skill(y.wasp.totals(period), "rmse").rmse.max() < 1e-9


@pytest.mark.filterwarnings("error")
def test_months_that_count_from_one():
    y = record("2000-01-01", "2012-12-31", "MS")
    x = perfect(y, pd.date_range("2000-11-01", periods=10, freq="12MS"), 6, "months")
    counted = x.rename(lead="forecastMonth").assign_coords(forecastMonth=np.arange(1, 7))
    for period in ("month", 3, "DJF", "season"):
        scores = counted.wasp.totals(period).wasp.skill(y.wasp.totals(period), "rmse")
        assert scores.rmse.max() < 1e-9


@pytest.mark.parametrize("season", ["JFM", "MAM", "OND", "DJF", "ONDJFMAMJJAS"])
def test_persistence_repeats_the_last_season_that_had_ended(season):
    y = record("1995-01-01", "2012-12-31", "MS")
    starts = pd.date_range("2000-01-01", periods=40, freq="MS")
    totals = y.wasp.totals(season)
    x = perfect(y, starts, 24, "months").wasp.totals(season)
    forecast = x.wasp.fit(totals, xwasp.Persistence()).predict(x)
    ends = totals.indexes["time"] + pd.DateOffset(months=len(season))
    expected = totals.values[ends.searchsorted(starts, side="right") - 1]
    np.testing.assert_allclose(forecast.isel(lead=-1), expected)
    assert "look_ahead" not in forecast.attrs


@pytest.mark.parametrize("length", [5, 10])
def test_pentads_and_dekads_make_months(length):
    y = record()
    into_part = (y.time.dt.day - 1) - np.minimum(
        (y.time.dt.day - 1) // length * length, 30 - length
    )
    first_days = (y.time - into_part.astype("m8[D]")).rename("first")
    parts = y.groupby(first_days)
    expected = y.wasp.totals("month")
    xr.testing.assert_allclose(parts.sum().rename(first="time")[:-1].wasp.totals(), expected)
    rates = parts.mean().rename(first="time")[:-1].assign_attrs(units="mm/day")
    xr.testing.assert_allclose(rates.wasp.totals(), expected)


def test_true_values_are_counted():
    is_wet = record(units="kg m-2 s-1") > 3
    xr.testing.assert_equal(is_wet.wasp.totals(), is_wet.resample(time="MS").sum()[1:-1])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("predictor", "response", "lead", "safe_lead"),
    [
        ("JJA", "OND", 0, None),
        ("JFM", "DJF", 0, None),
        ("OND", "OND", 0, None),
        ("DJF", "MAM", 1, None),
        ("OND", "MAM", 0, 1),
        ("year", "MAM", 0, 1),
        ("ONDJFMAMJJAS", "MAM", 1, 2),
    ],
)
def test_a_season_does_not_forecast_an_earlier_one(predictor, response, lead, safe_lead):
    rain = record("1961-01-01", "2012-12-31", "MS")
    x = rain[:, 0].wasp.totals(predictor)
    y = rain[:, 1].wasp.totals(response)
    if safe_lead is not None:
        with pytest.warns(UserWarning, match=f"looks ahead.*lead={safe_lead}"):
            assert x.wasp.cross_validate(y, xwasp.WASP(None, lead=lead)).look_ahead
    hindcast = x.wasp.cross_validate(y, xwasp.WASP(None, lead=safe_lead or lead))
    assert "look_ahead" not in hindcast.attrs
    assert hindcast.wasp.skill(y, "n_valid").n_valid >= 49

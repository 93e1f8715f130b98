import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.support import assert_same, monthly, no_compute
from tests.support.verification import as_hindcast, daily_rain

STARTS = pd.date_range("2000-01-01", periods=10, freq="MS")


def days(values, dates=None):
    dates = pd.date_range("2000-01-01", periods=len(values)) if dates is None else dates
    return xr.DataArray(np.array(values, float), {"time": dates})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("options", "freq"),
    [
        ({"by": "month"}, "MS"),
        ({"by": "season"}, "QS-DEC"),
        ({"by": "year", "start_month": 7}, "YS-JUL"),
    ],
)
def test_indices_agree_with_xclim(options, freq):
    from xclim import indices

    pr = daily_rain(days=800).round().assign_attrs(units="mm/day")
    expected = {
        "PRCPTOT0": indices.precip_accumulation(pr, freq=freq),
        "WD": indices.wetdays(pr, "1 mm/day", freq),
        "R10mm": indices.wetdays(pr, "10 mm/day", freq),
        "R30mm": indices.wetdays(pr, "30 mm/day", freq),
        "Rx1day": indices.max_1day_precipitation_amount(pr, freq),
        "PRCPTOT": indices.prcptot(pr, "1 mm/day", freq),
        "SDII": indices.daily_pr_intensity(pr, "1 mm/day", freq),
        "CDD": indices.maximum_consecutive_dry_days(pr, "1 mm/day", freq=freq),
        "CWD": indices.maximum_consecutive_wet_days(pr, "1 mm/day", freq=freq),
    }
    found = pr.wasp.rainfall_indices(**options)
    for name, values in expected.items():
        assert_same(found[name], values)
    # xclim lets a window reach into the period before, so only a first period is defined alike.
    assert_same(found.Rx5day[0], indices.max_n_day_precipitation_amount(pr, 5, freq)[0])


def test_five_day_totals_stay_inside_their_period():
    rain = daily_rain()
    inside = rain.rolling(time=5).sum().where(rain.time.dt.day >= 5)
    assert_same(rain.wasp.rainfall_indices(by="month").Rx5day, inside.resample(time="MS").max())


@pytest.mark.parametrize(("name", "level"), [("R95p", 0.95), ("R99p", 0.99)])
def test_percentiles_are_of_observed_wet_days_in_the_base_period(name, level):
    f, y = daily_rain(1, 800, 3), daily_rain(2, 1200)
    for observed, sample in ((y, y), (None, f)):
        sample = sample.sel(time=slice("2000", "2001"))
        threshold = sample.where(sample >= 1).quantile(level, set(sample.dims) - {"lat", "lon"})
        expected = f.where(f > threshold.drop_vars("quantile"), 0).resample(time="YS").sum()
        found = f.wasp.rainfall_indices(observed, by="year", base=(2000, 2001))
        assert_same(found[name], expected)
        assert "look_ahead" in found[name].attrs


def test_a_missing_day_and_an_absent_one_both_break_runs():
    rain = days([5, 5, 5, np.nan, 5, 5, 5, 5, 0, 0, np.nan, 0])
    for record in (rain, rain.dropna("time")):
        found = record.wasp.rainfall_indices()
        values = [found[name] for name in ("CWD", "CDD", "Rx5day", "PRCPTOT0", "n_valid")]
        assert values == [4, 2, 20, 35, 10]
    assert rain[:8].wasp.rainfall_indices().Rx5day.isnull()
    assert rain.wasp.rainfall_indices(min_days=11).PRCPTOT0.isnull()


def test_a_seasonal_record_never_joins_its_seasons():
    dates = pd.date_range("2000-12-01", "2003-02-28")
    dates = dates[dates.month.isin([12, 1, 2])]
    edge = ((dates.month == 2) & (dates.day > 25)) | ((dates.month == 12) & (dates.day < 4))
    rain = days(10.0 * edge, dates)
    whole = rain.wasp.rainfall_indices()
    assert [whole.CWD, whole.Rx5day, whole.CDD] == [3, 30, 84]
    winters = rain.wasp.rainfall_indices(by="season")
    assert winters.time.dt.strftime("%Y-%m").values.tolist() == ["2000-12", "2001-12", "2002-12"]
    assert (winters.n_valid == 90).all()


def test_dry_cells_and_negative_rain_give_zeros():
    found = days([0, -1e-8, 0, 0, 0, 0]).wasp.rainfall_indices()
    assert found.CDD == 6
    assert (found.drop_vars(["CDD", "n_valid"]).to_dataarray() == 0).all()


def test_a_fill_value_is_a_missing_day_not_a_dry_one():
    found = days([0, 0, -999, 0, 5]).wasp.rainfall_indices()
    assert (found.CDD, found.n_valid) == (2, 4)
    assert found.Rx5day.isnull()
    assert days([0, 4]).wasp.rainfall_indices(days([-999, -999])).R95p.isnull()


@pytest.mark.parametrize("names", [None, "WD"])
def test_a_forecast_without_units_is_in_those_of_the_observations(names):
    metres = days([0.002, 0.0005, 0.012])
    assert metres.wasp.rainfall_indices(metres.assign_attrs(units="m"), names=names).WD == 2


def test_observations_that_are_never_wet_or_missing():
    rain = days([0, 4, 0.5])
    assert rain.wasp.rainfall_indices(rain * 0).R99p == 4
    found = rain.wasp.rainfall_indices(rain * np.nan)
    assert found.R99p.isnull()
    assert found.WD == 1


@pytest.mark.parametrize(("units", "factor"), [("m", 1e-3), ("kg m-2 s-1", 1 / 86400)])
def test_units_are_converted_without_crossing_a_threshold(units, factor):
    rain = daily_rain().round()
    other = (rain * factor).astype(np.float32).assign_attrs(units=units)
    assert_same(other.wasp.rainfall_indices(rain), rain.wasp.rainfall_indices(), 1e-6)


def test_a_hindcasts_indices_are_those_of_each_starts_own_days():
    series, y = daily_rain(1, 500, 3), daily_rain(2, 500)
    hindcast = as_hindcast(series, STARTS, np.arange(93)[::-1])
    own_days = series.sel(time=slice("2000-02-01", "2000-05-03"))
    whole = hindcast.wasp.rainfall_indices(y)
    assert whole.CDD.dims == ("start", "member", "lat", "lon")
    assert_same(whole.isel(start=1, drop=True), own_days.wasp.rainfall_indices(y))
    for by, leads in (("month", [0, 1, 2, 3]), ("season", [0, 3]), (31, [0, 31, 62])):
        found = hindcast.wasp.rainfall_indices(y, by=by).isel(start=1, drop=True)
        first = {"start_month": 2} if by == "season" else {}
        expected = own_days.wasp.rainfall_indices(y, by=by, **first)
        assert_same(found, expected.rename(time="lead").assign_coords(lead=leads))
    assert_same(hindcast.isel(start=1).wasp.rainfall_indices(y), whole.isel(start=[1]))


def test_missing_leads_break_runs():
    wet = as_hindcast(days(np.full(400, 2)), STARTS, [0, 1, 2, 4, 5, 6, 7])
    found = wet.wasp.rainfall_indices()
    assert (found.CWD == 4).all()
    assert found.Rx5day.isnull().all()


@pytest.mark.parametrize("by", [None, "month", 10])
def test_observed_indices_like_a_hindcast_verify_it(by):
    y = daily_rain(2, 500)
    perfect = as_hindcast(y, STARTS, np.arange(1, 41)).expand_dims(member=2)
    observed = y.wasp.rainfall_indices(like=perfect, by=by)
    found = perfect.wasp.rainfall_indices(y, by=by)
    assert_same(found.isel(member=0), observed)
    assert ((found.Rx5day + 1).wasp.skill(observed.Rx5day).crps.round(9) == 1).all()


def test_a_360_day_calendar_has_months_of_30_days():
    dates = xr.date_range("2000-01-01", periods=360, calendar="360_day", use_cftime=True)
    found = days(np.ones(360), dates).wasp.rainfall_indices(names="CWD", by="month")
    assert list(found) == ["CWD", "n_valid"]
    assert found.CWD.values.tolist() == [30] * 12
    assert found.time.values.tolist() == dates[::30].tolist()


def test_bad_calls_fail_before_computing():
    rain = daily_rain().chunk()
    weekly = as_hindcast(daily_rain(), STARTS, [0, 7, 14])
    calls = [
        ("daily values, but x is monthly", monthly(np.ones(24)), {}),
        ("daily values, but y is monthly", rain, {"y": monthly(np.ones(24))}),
        ("daily leads, but x has leads 7 days apart", weekly, {}),
        ("units 'K'", rain.assign_attrs(units="K"), {}),
        ("names='R20mm' is unknown.*R30mm", rain, {"names": "R20mm"}),
        ("by='week' is unknown", rain, {"by": "week"}),
        ("by=0", rain, {"by": 0}),
        ("start_month=13", rain, {"by": "year", "start_month": 13}),
        ("start_month= is for", rain, {"start_month": 3}),
        ("outside x's record", rain, {"base": (1961, 1990)}),
        ("like= is not a hindcast", rain, {"like": rain}),
        ("grids differ", rain, {"y": rain.isel(lat=[0, 1])}),
    ]
    with no_compute():
        for message, x, options in calls:
            with pytest.raises(ValueError, match=message):
                x.wasp.rainfall_indices(**options)


def test_iberian_winters_are_kept_apart(data_dir):
    found = xr.load_dataset(data_dir / "iberia_eobs.nc").wasp.rainfall_indices(by="season")
    assert found.sizes["time"] == 20
    assert found.CDD.max() <= 91

"""Monthly forecasts meet their own month, however GRIB and its readers label it."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xwasp
from tests.inputs.sources import (
    MONTHLY,
    MONTHS,
    errors,
    lagged_starts,
    monthly_grib,
    plain_monthly,
    without_attributes,
    yearly_starts,
)
from tests.support import no_compute

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

STARTS = {"May": yearly_starts(5), "January": yearly_starts(1), "lagged": lagged_starts()}
LAYOUTS = [
    ("time", "step"),
    ("forecastMonth", "time"),
    ("verifying_time", "time"),
    ("time", "valid_time"),
    ("forecastMonth", "indexing_time"),
    ("indexing_time", "verifying_time"),
]
MODELS = [
    xwasp.DriftCorrection("initial"),
    xwasp.HLC(components="dynamical"),
    xwasp.BJP(members=5, censor=0),
    xwasp.QuantileMapping("empirical"),
    xwasp.CPP("empirical", members=5),
    xwasp.Climatology(),
    xwasp.Persistence(),
]


@pytest.mark.parametrize("layout", LAYOUTS, ids="-".join)
@pytest.mark.parametrize("starts", STARTS)
def test_a_perfect_forecast_has_no_error(starts, layout):
    x = monthly_grib(STARTS[starts], layout)
    assert errors(x, MONTHLY) == [0, 0, 0]
    assert errors(x.to_dataset(), MONTHLY) == [0, 0, 0]
    assert errors(without_attributes(x.wasp.totals("month", how="mean")), MONTHLY) == [0, 0, 0]


@pytest.mark.parametrize("layout", LAYOUTS[:3], ids="-".join)
@pytest.mark.parametrize("starts", STARTS)
def test_attributes_may_be_lost_and_values_lazy(starts, layout):
    x = monthly_grib(STARTS[starts], layout)
    assert errors(x.drop_attrs(deep=False), MONTHLY) == [0, 0, 0]
    with no_compute():
        scores = x.chunk(dict.fromkeys(layout, 4)).wasp.skill(MONTHLY, "mae")
    assert scores.mae.values.tolist() == [0, 0, 0]


@pytest.mark.parametrize("starts", STARTS)
def test_one_start_or_one_lead(starts):
    by_step = monthly_grib(STARTS[starts])
    by_month = monthly_grib(STARTS[starts], ("forecastMonth", "time"))
    for position in (0, 1, -1):
        assert errors(by_step.isel(time=[position]), MONTHLY) == [0, 0, 0]
        assert errors(by_step.isel(step=position), MONTHLY) == [0]
        assert errors(by_month.isel(forecastMonth=position), MONTHLY) == [0]


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_models_give_what_they_give_for_plain_leads(model, tmp_path):
    noisy = MONTHLY.copy(data=MONTHLY.values + np.random.default_rng(1).gamma(2, 5, MONTHS.size))
    plain = plain_monthly(STARTS["January"])
    expected = plain.wasp.fit(noisy, model).predict(plain)
    for index, layout in enumerate(LAYOUTS[:3]):
        x = monthly_grib(STARTS["January"], layout).transpose("time", ...)
        x.wasp.fit(noisy, model).save(tmp_path / f"{index}.nc")
        fit = xwasp.load(tmp_path / f"{index}.nc").compute()
        forecast = fit.predict(x)
        np.testing.assert_allclose(forecast, expected)
        assert errors(without_attributes(forecast), noisy) == errors(expected, noisy)
        # A leap year's start alone, in another layout than the fit's.
        one = monthly_grib(STARTS["January"]).isel(time=3)
        np.testing.assert_allclose(fit.predict(one), expected.isel(time=[3]))


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS[:2], ids="-".join)
def test_lagged_starts_belong_to_the_month_that_they_forecast(layout, tmp_path):
    x = monthly_grib(lagged_starts(), layout).transpose("time", ...)
    fit = (x + 7).wasp.fit(MONTHLY, xwasp.DriftCorrection("mean"))
    assert "month" not in fit.params.dims
    xwasp.write(fit.predict(x + 7), tmp_path / "forecast.zarr", progress=False)
    assert errors(xr.open_zarr(tmp_path / "forecast.zarr"), MONTHLY) == [0, 0, 0]

    # December has not ended on its 17th.
    repeated = x.wasp.fit(MONTHLY, xwasp.Persistence()).predict(x)
    assert repeated.sel(time="1999-12-17").values[0] == MONTHLY.sel(time="1999-11-01")
    assert repeated.sel(time="2000-01-01").values[0] == MONTHLY.sel(time="1999-12-01")
    assert errors(x.wasp.totals("JFM"), MONTHLY.wasp.totals("JFM")) == [0]


def test_a_series_of_valid_times_ends_its_months():
    for name in ("valid_time", "verifying_time"):
        assert errors(monthly_grib(MONTHS[:40], (name,)), MONTHLY) == [0]
    by_count = monthly_grib(MONTHS[:40], ("verifying_time", "forecastMonth"))
    assert errors(by_count, MONTHLY) == [0, 0, 0]


def test_the_users_word_overrules_both_ways():
    late = MONTHLY.shift(time=1)
    plain = plain_monthly(STARTS["May"])
    from_one = plain.assign_coords(lead=plain.lead.copy(data=[1, 2, 3]))
    assert errors(from_one, late) == [0, 0, 0]
    assert errors(from_one.wasp.set_axes(first_lead=1), MONTHLY) == [0, 0, 0]
    twice = from_one.wasp.set_axes(stamps="end").wasp.set_axes(stamps="end")
    assert errors(twice, MONTHLY) == [0, 0, 0]

    by_step = monthly_grib(STARTS["May"])
    assert errors(by_step.wasp.set_axes(stamps="start"), late) == [0, 0, 0]
    by_month = monthly_grib(STARTS["May"], ("forecastMonth", "time"))
    assert errors(by_month.wasp.set_axes(first_lead=0), late) == [0, 0, 0]
    named = by_month.wasp.set_axes(lead="forecastMonth", lead_units="months")
    assert errors(named, MONTHLY) == [0, 0, 0]
    assert errors(named.assign_coords(forecastMonth=[0, 1, 2]), MONTHLY) == [0, 0, 0]


def test_bare_steps_that_could_begin_or_end_months_are_queried():
    x = monthly_grib(STARTS["May"]).drop_attrs().wasp.set_axes(start="time")
    with pytest.warns(UserWarning, match=r'may end the steps.*set_axes\(stamps="end"\)'):
        x.wasp.skill(MONTHLY)
    assert errors(x.wasp.set_axes(stamps="end"), MONTHLY) == [0, 0, 0]

    one = monthly_grib(STARTS["January"]).drop_attrs(deep=False).isel(time=[0])
    with pytest.raises(UserWarning, match="may end the steps"):
        one.wasp.skill(MONTHLY)
    assert errors(one.wasp.set_axes(stamps="end"), MONTHLY) == [0, 0, 0]


def test_no_value_is_dropped_in_silence():
    with pytest.raises(ValueError, match="end no whole month"):
        monthly_grib(STARTS["January"]).fillna(1).wasp.skill(MONTHLY)
    with pytest.raises(ValueError, match=r"own start.*forecastMonth"):
        monthly_grib(lagged_starts(), ("indexing_time", "step")).wasp.skill(MONTHLY)
    cut = monthly_grib(MONTHS[:30], ("verifying_time", "time")).isel(verifying_time=slice(30))
    with pytest.raises(ValueError, match="keep all of 'verifying_time'"):
        cut.chunk().wasp.skill(MONTHLY).compute()
    assert errors(cut, MONTHLY) == [0, 0, 0]


@pytest.mark.parametrize("chunked", [False, True])
def test_some_starts_among_all_the_verifying_months(chunked):
    x = monthly_grib(STARTS["May"], ("verifying_time", "time"))
    x = x.chunk() if chunked else x
    fit = x.isel(time=slice(20)).wasp.fit(MONTHLY, xwasp.DriftCorrection("mean"))
    assert errors(fit.predict(x.isel(time=21)), MONTHLY) == [0, 0, 0]


def test_daily_steps_that_fall_on_a_first_stay_days():
    days = pd.date_range("1993", "1996")
    y = xr.DataArray(np.arange(days.size, dtype=float), {"time": days})
    x = monthly_grib(MONTHS[144:156]).drop_attrs(deep=False).drop_vars("valid_time")
    x = x.reindex(step=pd.to_timedelta(range(28, 63), "D"))
    x = x.copy(data=y.sel(time=(x.time + x.step).rename(time="start")).values)
    assert errors(x, y) == [0] * 35
    assert errors(x.sel(step="31D"), y) == [0]


@pytest.mark.real_data
@pytest.mark.slow
@pytest.mark.parametrize("layout", [*LAYOUTS, ("valid_time",)], ids="-".join)
def test_the_met_offices_file(data_dir, layout):
    def opened(time_dims):
        path = data_dir / "forecast-files" / "forecast_monthly_ukmo.grib"
        options = {"indexpath": "", "time_dims": time_dims}
        return xr.load_dataset(path, engine="cfgrib", backend_kwargs=options).t2m

    # Each month's values are marked by its number, as the file's own verifying month gives it.
    by_month = opened(("verifying_time",)).isel(number=0, drop=True)
    y = (xr.zeros_like(by_month) + by_month.verifying_time.dt.month).rename(verifying_time="time")
    x = opened(layout)
    raw = x.wasp.skill(y.drop_attrs(deep=False) * 0, "bias").bias
    scored = x.wasp.skill(y.drop_attrs(deep=False), "bias").bias
    months = (raw - scored).mean(["latitude", "longitude"])
    # Half of the starts forecast January to March, and half February to April.
    expected = [2.5] if layout == ("valid_time",) else [1.5, 2.5, 3.5]
    np.testing.assert_allclose(np.atleast_1d(months), expected, atol=1e-3)

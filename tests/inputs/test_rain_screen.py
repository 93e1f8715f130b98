"""Rain that cannot be rain is reported, and ordinary rain is not."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xwasp
from tests.support import assert_same, no_compute

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

MONTHS = pd.date_range("1981-01-01", periods=240, freq="MS")
DAYS = pd.date_range("2001-01-01", periods=400)


def rain(time, seed=0, dry=0.3):
    """Synthetic rain at two stations."""
    rng = np.random.default_rng(seed)
    shape = (len(time), 2)
    values = rng.gamma(2, 20 if time is MONTHS else 2, shape) * (rng.random(shape) > dry)
    return xr.DataArray(values, {"time": time, "station": ["a", "b"]}, attrs={"units": "mm"})


def hindcast(y, leads, units):
    rows = np.arange(0, y.time.size - leads, 3)[:, None] + np.arange(leads)
    lead = ("lead", np.arange(leads), {"units": units})
    coords = {"start": y.time.values[rows[:, 0]], "lead": lead, "station": y.station}
    return xr.DataArray(y.values[rows], coords, list(coords), attrs=y.attrs)


def as_response(model, y):
    x = rain(MONTHS if y.time.size == MONTHS.size else DAYS, seed=1)
    return x.wasp.fit(y, model).params.status


def as_new_forecast(model, x):
    return rain(DAYS, seed=1).wasp.fit(rain(DAYS, seed=2), model).predict(x)


def in_inches(time):
    return (rain(time) / 25.4).assign_attrs(units="in")


BJP = xwasp.BJP(10, censor=0, by=None)
CBAM = xwasp.CBaM(calibrate="pr", members=10, censor=0, by=None)
# Each has its steps, and whether it has a rule of its own for negative values.
OPERATIONS = {
    "spi": (MONTHS, True, lambda y: y.wasp.spi(1)),
    "outlook": (MONTHS, True, partial(as_response, xwasp.Outlook(lead=1, window=1))),
    "indices": (DAYS, False, lambda y: y.wasp.rainfall_indices().PRCPTOT),
    "mapping": (DAYS, False, partial(as_response, xwasp.QuantileMapping())),
    "cpp-predict": (DAYS, False, partial(as_new_forecast, xwasp.CPP(members=5))),
    "bjp": (DAYS, False, partial(as_response, BJP)),
    "bjp-predict": (DAYS, False, partial(as_new_forecast, BJP)),
    "skill": (DAYS, True, lambda f: f.wasp.skill(in_inches(DAYS), "bias").bias),
    "skill-y": (DAYS, True, lambda y: in_inches(DAYS).wasp.skill(y, "bias").bias),
}
FAULTS = {
    "far above any on record": lambda y: y.assign_attrs(units="kg m-2 s-1"),
    "accumulated": lambda y: y.copy(data=y.cumsum("time").values),
    "negative too often": lambda y: y.copy(data=(y - y.mean("time")).values),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", OPERATIONS)
def test_each_operation_reports_each_fault(name):
    time, has_own_rule, operation = OPERATIONS[name]
    operation(rain(time))
    warnings.filterwarnings("ignore", "By their units")  # Scores also compare the two records.
    for message, spoil in FAULTS.items():
        if has_own_rule and "negative" in message:
            continue
        spoilt = spoil(rain(time))
        with pytest.warns(UserWarning, match=message) as caught:
            expected = operation(spoilt)
        assert {warning.filename for warning in caught} == {__file__}
        with no_compute():
            lazy = operation(spoilt.chunk(station=1))
        with pytest.warns(UserWarning, match=message):
            assert_same(lazy.compute(), expected)


@pytest.mark.slow
def test_cbam_reports_a_forecast_that_accumulates_over_its_leads():
    y = rain(pd.date_range("2001-01-01", "2005-12-31"))
    x = hindcast(y, 5, "days")[::8].rename("pr")
    x.wasp.fit(y, CBAM)
    with pytest.warns(UserWarning, match="x hardly ever falls"):
        x.copy(data=x.cumsum("lead").values).wasp.fit(y, CBAM)


def test_accumulation_over_leads_or_each_year_is_found_despite_packing():
    x = hindcast(rain(DAYS), 10, "days")
    noise = np.random.default_rng(0).uniform(0, 0.01, x.shape)
    totals = x.copy(data=x.cumsum("lead").values + 1 + noise)
    for call in (totals.wasp.rainfall_indices, partial(totals.wasp.skill, in_inches(DAYS))):
        with pytest.warns(UserWarning, match="accumulated"):
            call()
    y = rain(MONTHS, dry=0)
    with pytest.warns(UserWarning, match="accumulated"):
        y.copy(data=y.values.reshape(-1, 12, 2).cumsum(axis=1).reshape(-1, 2)).wasp.spi(1)


def test_the_advice_for_stale_units_works():
    stale = rain(DAYS).assign_attrs(units="m")
    with pytest.warns(UserWarning, match=r"assign_attrs\(units='mm'\)"):
        stale.wasp.rainfall_indices()
    total = stale.assign_attrs(units="mm").wasp.rainfall_indices().PRCPTOT0
    assert_same(total, stale.sum("time"))


def test_era5_that_was_multiplied_by_its_days_is_reported():
    gauge = rain(MONTHS) * 2
    totals = as_era5(gauge)
    with pytest.warns(UserWarning, match=r"ERA5.*drop_attrs\(deep=False\)"):
        totals.wasp.totals("year")
    fixed = totals.drop_attrs(deep=False).assign_attrs(units="m")
    assert abs(fixed.wasp.skill(gauge, "bias").bias).max() < 1e-9


def as_era5(millimetres):
    return (millimetres / 1000).assign_attrs(units="m", GRIB_stepType="avgad", GRIB_shortName="tp")


@pytest.mark.parametrize("operation", [xwasp.Outlook(3, 3).target, lambda y: y.wasp.totals("year")])
def test_era5_totals_of_a_dry_climate_are_reported_but_a_monsoon_is_not(operation):
    dry = rain(MONTHS).clip(max=100)  # About 330 mm a year.
    with pytest.warns(UserWarning, match=r"ERA5.*units='m/day'"):
        operation(as_era5(dry))
    operation(as_era5(dry).assign_attrs(units="m/day"))
    monsoon = as_era5(dry.where(dry.time.dt.month.isin([6, 7, 8, 9]), 1))
    operation(monsoon)
    monsoon.sel(time=monsoon.time.dt.month.isin([6, 7, 8, 9])).wasp.spi(1)


@pytest.mark.parametrize("lazy", [False, True])
def test_a_deserts_mislabelled_rain_is_shown_by_the_other_record(lazy):
    gauge = rain(MONTHS) / 10
    daily = gauge / gauge.time.dt.days_in_month
    era5 = as_era5(daily).chunk(time=7) if lazy else as_era5(daily)
    stale_and_true_units = [
        (era5 * era5.time.dt.days_in_month, "m", "m/month"),
        (era5 * 1000, "mm", "mm/day"),
        (gauge.drop_attrs(), "mm/day", "mm/month"),
    ]
    for values, stale_units, true_units in stale_and_true_units:
        stale = values.assign_attrs(units=stale_units)
        for forecast, y in [(stale.expand_dims(member=2), gauge), (gauge, stale)]:
            with pytest.warns(UserWarning, match="times the other's rain"):
                forecast.wasp.skill(y, "bias").compute()
        with no_compute():
            scores = values.assign_attrs(units=true_units).wasp.skill(gauge, "rmse")
        assert scores.rmse.max() < 1e-9
    np.testing.assert_allclose((era5 * 4).wasp.skill(gauge, "relative_bias").relative_bias, 3)
    (gauge.wasp.anomalies() / 50).wasp.skill(era5.wasp.anomalies(), "rmse").compute()


def test_the_advice_for_accumulated_rain_works():
    daily = rain(DAYS)
    totals = daily.copy(data=daily.cumsum("time").values)
    with pytest.warns(UserWarning, match=r"\.wasp\.deaccumulate\(\)"):
        totals.wasp.rainfall_indices()
    amounts = totals.wasp.deaccumulate().sel(time=DAYS[1:])  # The first has nothing to subtract.
    assert_same(amounts.wasp.rainfall_indices(), daily[1:].wasp.rainfall_indices())
    totals.wasp.set_axes(accumulated=False).wasp.rainfall_indices()


def test_a_deserts_anomalies_are_reported():
    desert = rain(DAYS, dry=0.95)
    with pytest.warns(UserWarning, match="negative too often"):
        desert.copy(data=(desert - desert.mean("time")).values).wasp.rainfall_indices()


def test_unusual_but_real_rain_is_not_reported():
    # The months before a monsoon are each wetter than the last, in every year.
    onset = rain(MONTHS, dry=0)
    onset = onset.copy(data=(onset / 50 + 3.0 ** (onset.time.dt.month % 7)).values)
    onset.sel(time=onset.time.dt.month <= 6).wasp.spi(1)
    stage = (rain(DAYS).cumsum("time") + 500).rename("stage").assign_attrs(units="cm")
    stage.wasp.skill((stage / 100).assign_attrs(units="m"), "bias")
    daily = rain(DAYS)
    daily[5] = 1825  # The wettest day on record.
    daily.wasp.rainfall_indices()
    daily.where(daily.time.dt.day > 10, -999).wasp.rainfall_indices()
    noise = np.random.default_rng(0).choice([-0.12, -0.06, 0, 0.06, 0.12], daily.shape)
    daily.copy(data=noise).wasp.rainfall_indices()


@pytest.mark.parametrize(
    ("units", "factor", "zero"),
    [
        ("mm", 1, 1.4e-17),
        ("mm", 1, -0.02),
        ("", 1, 5.7e-14),
        ("m", 1e-3, 1.86e-9),
        ("kg m-2 s-1", 4e-7, 1.4e-17),
    ],
)
def test_unpacked_zeros_are_zeros(units, factor, zero):
    exact = (rain(MONTHS) * factor).assign_attrs(units=units)
    unpacked = exact.where(exact > 0, zero)
    before = unpacked.copy(deep=True)
    assert_same(unpacked.wasp.spi(1), exact.wasp.spi(1))
    assert not unpacked.wasp.usable_cells(0.1).any()
    assert unpacked.identical(before)


@pytest.mark.slow
def test_unpacked_zeros_change_no_forecast():
    for time, model in [(DAYS, BJP), (DAYS, xwasp.CPP(members=5)), (MONTHS, xwasp.Outlook(1, 1))]:
        x = rain(time, seed=1)
        y = rain(time)
        expected = x.wasp.fit(y, model).predict(x)
        assert_same((x + 1e-17).wasp.fit(y + 1e-17, model).predict(x + 1e-17), expected, 1e-6)


@pytest.mark.parametrize("lazy", [False, True])
def test_unpacked_zeros_are_dry_in_probabilities(lazy):
    members = rain(DAYS).rename(station="member")
    unpacked = (members + 1e-17).chunk() if lazy else members + 1e-17
    dry = unpacked.wasp.probabilities(thresholds=0).isel(category=0)
    assert np.array_equal(dry, (members == 0).mean("member"))


def test_drizzle_in_a_flux_is_not_zero():
    y = rain(MONTHS)
    drizzle = (y * 1e-11).assign_attrs(units="kg m-2 s-1")  # About 0.001 mm a month.
    assert_same(drizzle.wasp.spi(1), y.wasp.spi(1), 1e-6)


@pytest.mark.slow
def test_real_rain_raises_no_alarm(data_dir):
    def load(name, variable):
        return xr.load_dataset(data_dir / f"{name}.nc")[variable]

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for name in ("australia", "rain_india_subdiv", "rain_us_climdiv", "rain_germany_states"):
            monthly = load(name, "rain")
            monthly.wasp.spi(1)
            monthly.sel(time=monthly.time.dt.month.isin(range(2, 8))).wasp.spi(1)
        daily = [("iberia_cfs", "pr"), ("iberia_eobs", "pr"), ("innsbruck", "obs")]
        daily += [("innsbruck", "fcst")]
        for name, variable in daily:
            load(name, variable).wasp.rainfall_indices(names="WD")
        seas5 = load("seas5_ireland_daily", "forecast").wasp.set_axes(lead_units="days")
        for forecast in (seas5, seas5.mean("member"), *(seas5[[k], :30] for k in range(54))):
            forecast.wasp.rainfall_indices(names="WD")
        tanzania = xr.load_dataset(data_dir / "seasonal_tanzania.nc").wasp.set_axes(
            lead_units="months"
        )
        flux = (tanzania.obs / 86400).assign_attrs(units="kg m-2 s-1")
        tanzania.forecast.wasp.skill(flux, "bias")
    assert not [str(warning.message) for warning in caught if "rain" in str(warning.message)]

"""Units are read and converted in one way by every operation. All data are synthetic."""

import json
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xwasp
from tests.support import assert_same, no_compute
from xwasp._labels.unit_spellings import split_header

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

MONTHS = pd.date_range("1981-01-01", periods=240, freq="MS")
DAYS = pd.date_range("2003-01-01", periods=731)
CUBIC_FOOT = 0.3048**3
ERA5 = {"units": "m", "GRIB_stepType": "avgad"}


def series(time=MONTHS, units="mm", seed=0):
    values = np.random.default_rng(seed).gamma(2, 20 if time is MONTHS else 2, len(time))
    return xr.DataArray(values, {"time": time}, attrs={"units": units} if units else {})


def labelled(data, units, **attrs):
    return data.drop_attrs(deep=False).assign_attrs(units=units, **attrs)


def a_day(monthly):
    return monthly / monthly.time.dt.days_in_month


def as_era5(monthly):
    return labelled(a_day(monthly) / 1000, **ERA5).rename("tp")


def error(forecast, y):
    return float(forecast.wasp.skill(y, "rmse").rmse.max())


def hindcast_of(y, starts, leads, units):
    """A perfect forecast."""
    rows = y.indexes["time"].get_indexer(starts)[:, None] + np.arange(leads)
    coords = {"start": starts, "lead": ("lead", np.arange(leads), {"units": units})}
    return xr.DataArray(y.values[rows], coords, ("start", "lead"), attrs=y.attrs)


@pytest.mark.parametrize(
    ("units", "spellings"),
    [
        ("mm", {"kg m**-2": 1, "kg/m²": 1, "Millimetres": 1, "l/m2": 1, "0.1 mm": 0.1}),
        ("mm", {"m of water equivalent": 1000, "inches": 25.4, "ft": 304.8, "g cm-2": 10}),
        ("mm", {"mm/month": 1, "mm month-1": 1, "inches per month": 25.4, "cm mon-1": 10}),
        ("mm/day", {"kg m**-2 s**-1": 86400, "mm/3h": 8, "mm (6 hr)-1": 4, "mm/week": 1 / 7}),
        ("m3 s-1", {"cumecs": 1, "m³/s": 1, "cfs": CUBIC_FOOT, "kcfs": 1000 * CUBIC_FOOT}),
        ("m3 s-1", {"ML/d": 1000 / 86400, "l/s": 1e-3, "cubic feet per second": CUBIC_FOOT}),
        ("m3", {"Mm3": 1e6, "10^6 m3": 1e6, "GL": 1e6, "acre-ft": 43560 * CUBIC_FOOT}),
        ("acre-ft", {"AF": 1, "TAF": 1e3, "maf": 1e6, "1,000 acre-feet": 1e3}),
        ("degC", {"Celsius_scale": 1, "deg C": 1, "°C": 1, "C": 1, "degrees_Celsius": 1}),
        ("Pa", {"hPa": 100, "mb": 100, "kPa": 1000}),
        ("m s-1", {"knots": 1852 / 3600, "km/h": 1 / 3.6}),
        ("W m-2", {"MJ m-2 day-1": 1e6 / 86400}),
    ],
)
def test_spellings(units, spellings):
    y = series(units=units)
    for spelling, size in spellings.items():
        # The US survey foot, of pint's acre, differs by two in a million.
        assert error(labelled(y / size, spelling), y) < 1e-3, spelling


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day"])
def test_months_and_years_are_the_calendars(calendar):
    y = series().convert_calendar(calendar, align_on="date")
    daily = a_day(y)
    assert error(labelled(daily, "mm/day"), labelled(y, "mm/month")) < 1e-9
    assert error(labelled(y, "mm/month"), labelled(daily, "mm/day")) < 1e-9
    assert error(labelled(daily * y.time.dt.days_in_year, "mm/yr"), y) < 1e-9
    assert error(labelled(daily / 86400, "m3 s-1"), labelled(y, "m3")) < 1e-9


def test_daily_rain_given_as_a_rate_a_month():
    rain = series(DAYS)
    rate = labelled(rain * rain.time.dt.days_in_month, "mm/month")
    assert_same(rate.wasp.rainfall_indices(), rain.wasp.rainfall_indices())
    model = xwasp.QuantileMapping(months=3)
    y = series(DAYS, seed=1)
    assert_same(rate.wasp.fit(y, model).predict(rate), rain.wasp.fit(y, model).predict(rain), 1e-6)


def test_a_rate_meets_observations_by_start_and_lead():
    y = series()
    rate = hindcast_of(labelled(a_day(y), "mm/day"), MONTHS[:200:7], 3, "months")
    assert error(rate, hindcast_of(y, MONTHS[:200:7], 3, "months")) < 1e-9


@pytest.mark.parametrize(
    ("units", "y_units", "reason"),
    [
        ("m3 s-1", "mm", "different things"),
        ("K/day", "K", "different things"),
        ("1", "%", "plain number"),
        ("buckets", "mm", "'buckets' are not known"),
        ("m**9**9**9", "mm", "not known"),
        ("ml/d", "m3/s", "not known"),
    ],
)
def test_unlike_units_are_refused(units, y_units, reason):
    with pytest.raises(ValueError, match=reason):
        error(series(units=units), series(units=y_units))


def test_temperatures_take_an_offset_and_their_anomalies_none():
    celsius = series(units="degC") / 10
    kelvins = labelled(celsius + 273.15, "K")
    fahrenheit = labelled(celsius * 1.8 + 32, "degF")
    for forecast, y in [(kelvins, celsius), (celsius, kelvins), (kelvins, fahrenheit)]:
        assert error(forecast, y) < 1e-9
        assert error(forecast.wasp.anomalies(), y.wasp.anomalies()) < 1e-9
    # Arithmetic keeps the attributes of the temperatures.
    by_hand = (kelvins - kelvins.mean()).assign_attrs(units="K", standard_name="air_temperature")
    assert error(by_hand, celsius - celsius.mean()) < 1e-9
    assert error(celsius - celsius.mean(), by_hand) < 1e-9
    with no_compute():
        lazy = kelvins.chunk().wasp.skill(celsius.chunk(), "rmse")
    assert float(lazy.rmse) < 1e-9


def test_temperatures_that_cannot_be_told_are_refused_with_a_fix():
    celsius = series(units="degC") / 10
    for choice, y in enumerate([celsius + 273.15, celsius]):
        y = labelled(y, "K").chunk()
        with pytest.raises(ValueError, match="anomalies without") as refusal:
            error(celsius, y)
        fix = re.findall(r"forecast\.assign_attrs\(.*?\)", str(refusal.value))[choice]
        assert error(eval(fix, {"forecast": celsius}), y) < 1e-9


def test_new_input_is_brought_into_the_units_of_training():
    x = xr.Dataset({"wet": series(seed=1), "flow": series(units="m3/s", seed=2)})
    other = x.assign(
        wet=labelled(a_day(x.wet), "mm/day"), flow=labelled(x.flow / CUBIC_FOOT, "cfs")
    ).isel(time=slice(None, None, -1))
    y = series()
    inches = labelled(y / 25.4, "inches")
    early = y[:200]
    fit = x.wasp.fit(early, xwasp.WASP(lead=1))
    assert_same(fit.predict(other), fit.predict(x))
    assert_same(fit.issue(other), fit.issue(x))
    fit = x.wasp.fit(early, xwasp.Persistence(lead=1))
    assert_same(fit.predict(x, inches), fit.predict(x, y))


@pytest.mark.slow
def test_an_outlook_takes_newer_observations_in_other_units():
    x = series(units="hPa", seed=1).rename("pressure")
    y = series()
    fit = x.wasp.fit(y[:230], xwasp.Outlook(lead=3, window=3))
    assert_same(fit.issue(labelled(x * 100, "Pa"), as_era5(y)), fit.issue(x, y), 1e-6)


@pytest.mark.parametrize(
    "model", [xwasp.DriftCorrection(), xwasp.QuantileMapping(), xwasp.BJP(10, censor=0)], ids=str
)
def test_a_new_hindcast_is_converted_by_the_calendar(model):
    y = series()
    raw = y + series(seed=1)
    x = hindcast_of(raw, MONTHS[1:230:12], 3, "months")
    rate = hindcast_of(labelled(a_day(raw), "mm/day"), MONTHS[1:230:12], 3, "months")
    fit = x.wasp.fit(y, model)
    assert_same(fit.predict(rate), fit.predict(x), 1e-6)


def test_models_in_other_units_are_averaged_in_the_firsts():
    x = hindcast_of(series(), MONTHS[:200:12], 3, "months")
    assert_same(xwasp.multi_model_mean([x, labelled(x / 25.4, "in")]), x)


def test_era5s_monthly_metres_are_metres_a_day():
    gauge = series()
    era5 = as_era5(gauge)
    assert error(era5, gauge) < 1e-9
    assert error(gauge, era5) < 1e-12
    assert error(era5, labelled(gauge / 1000, "m")) < 1e-12
    assert error(era5.wasp.totals("year"), gauge.wasp.totals("year")) < 1e-9
    forecast = era5.wasp.fit(era5, xwasp.Persistence(lead=1)).predict(era5)
    for result in (era5.wasp.anomalies(), forecast, gauge.wasp.skill(era5, "rmse").rmse):
        assert result.units == "m day-1"
        assert "GRIB_stepType" not in result.attrs
    # Other units than ERA5's own are the user's word.
    assert error(gauge.assign_attrs(GRIB_stepType="avgad"), gauge) == 0


def test_an_older_fit_reads_era5_as_it_did_in_training():
    era5 = as_era5(series(seed=1))
    as_written = labelled(era5, "m")
    fit = as_written.wasp.fit(series())
    state = json.loads(fit.params.attrs["xwasp_state"])
    del state["era5_rates"]
    older = xwasp.Fit(fit.model, fit.params.assign_attrs(xwasp_state=json.dumps(state)))
    assert_same(older.predict(era5), fit.predict(as_written))
    assert era5.attrs == ERA5
    assert_same(fit.predict(era5), fit.predict(labelled(series(seed=1) / 1000, "m")))


@pytest.mark.parametrize("units", [None, "unknown"])
def test_no_units_are_invented(units, tmp_path):
    index = series(units=units)
    fit = series(seed=1).wasp.fit(index)
    fit.save(tmp_path / "fit.nc")
    forecast = xwasp.load(tmp_path / "fit.nc").predict(series(seed=1))
    scores = forecast.wasp.skill(index, ["rmse", "correlation"])
    derived = [index.wasp.anomalies(), index.wasp.decompose(levels=2), index.wasp.totals("year")]
    for result in (*derived, index.wasp.spectrum(levels=2).variance, forecast, scores.rmse):
        assert "units" not in result.attrs
    assert scores.correlation.units == "1"


def test_an_outlook_still_takes_anomalies_of_rain_without_units():
    anomalies = series(units=None).rename("rain").wasp.anomalies()
    target = xwasp.Outlook(lead=3, window=3).target(anomalies)
    assert_same(target, anomalies.rolling(time=3).mean())


@pytest.mark.slow
@pytest.mark.parametrize("lazy", [False, True])
def test_pint_arrays_carry_their_units(lazy):
    pytest.importorskip("pint_xarray")
    rain = series(DAYS)
    x = hindcast_of(labelled(rain / 86400, "kg/m**2/s"), DAYS[:700:7], 10, "days")
    x = x.chunk() if lazy else x
    held = x.pint.quantify()
    assert "units" not in held.attrs | held.lead.attrs
    with no_compute():
        score = held.wasp.skill(rain.pint.quantify(), "rmse").rmse
        total = rain.wasp.rainfall_indices(like=held).PRCPTOT0
        signal = held.wasp.intraseasonal(rain.pint.quantify())
    assert (score.units, bool(score.chunks)) == ("mm", lazy)
    assert float(score.max()) < 1e-9
    assert_same(held.to_dataset(name="pr").wasp.rainfall_indices().PRCPTOT0, total)
    assert_same(signal, x.wasp.intraseasonal(rain))


@pytest.mark.slow
def test_pint_is_loaded_only_when_needed_and_left_as_it_was():
    script = """
import sys, xwasp
from xwasp._labels.units import same_units, to_millimetres
assert to_millimetres("kg m**-2 s**-1", "x") == 86400 and same_units("deg C", "Celsius_scale")
assert "pint" not in sys.modules
import pint
own = pint.UnitRegistry()
pint.set_application_registry(own)
assert same_units("cfs", "ft3 s-1") and "cf_xarray.units" in sys.modules
assert pint.get_application_registry().get() is own
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_units_in_a_header(tmp_path):
    rain = series(DAYS)
    table = pd.DataFrame({"Prec [m/d]": rain / 1000, "flow (m3/s)": rain, "Q (obs)": rain}, DAYS)
    table.to_csv(tmp_path / "gauge.csv", index_label="date")
    read = xwasp.read_index(tmp_path / "gauge.csv")
    units = {name: values.attrs.get("units") for name, values in read.items()}
    assert units == {"Prec [m_d]": "m/d", "flow (m3_s)": "m3/s", "Q (obs)": None}
    assert float(read["Prec [m_d]"].wasp.rainfall_indices().PRCPTOT0) == pytest.approx(rain.sum())


def test_units_on_a_line_below_the_header(tmp_path):
    path = tmp_path / "gauge.csv"
    path.write_text("date,rain,flow,soi\n,mm,(cfs),\n2001-01-01,1,2,3\n2001-01-02,4,5,6\n")
    units = [values.attrs.get("units") for values in xwasp.read_index(path).values()]
    assert units == ["mm", "cfs", None]


def test_remarks_in_brackets_are_not_units():
    for remark in ("AU", "min", "A", "M", "2 m", "850 hPa", "1961-1990", "1", "anom", "N/A", "IN"):
        assert split_header(f"x ({remark})") == (f"x ({remark})", None)
    assert split_header("Rainfall amount (millimetres)") == ("Rainfall amount", "millimetres")
    assert split_header("RR [0.1 mm]") == ("RR", "0.1 mm")

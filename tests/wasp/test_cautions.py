"""WASP's warnings, and the clean input that must raise none. All data are synthetic."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

import xwasp
from tests.support import no_compute
from xwasp import WASP

pytestmark = pytest.mark.filterwarnings("error")

MONTHS = pd.date_range("1981-01-01", "2020-12-01", freq="MS")
IS_WINTER = xr.DataArray(MONTHS.month.isin([12, 1, 2]), {"time": MONTHS})


def noise(seed, time=MONTHS):
    return xr.DataArray(np.random.default_rng(seed).normal(size=len(time)), {"time": time})


def test_an_annual_cycle_is_reported_and_the_advice_works():
    x = noise(0)
    y = x + noise(1) + 5 * IS_WINTER
    share = 1 - float(y.groupby("time.month").var(ddof=1).mean() / y.var(ddof=1))
    for use in (x.wasp.fit, x.wasp.cross_validate):
        with pytest.warns(UserWarning, match=f"annual cycle.* {share:.0%}"):
            use(y)
    anomalies = y.wasp.anomalies()
    assert x.wasp.cross_validate(anomalies).wasp.skill(anomalies).correlation > 0.5
    x.wasp.fit(y, xwasp.Outlook())
    with no_compute():
        x.wasp.fit(y.chunk())


def test_a_cycle_in_daily_values_or_in_some_cells():
    days = xr.date_range("2001", periods=1460, calendar="noleap")
    daily = noise(1, days) + np.cos(2 * np.pi * np.arange(1460) / 365)
    with pytest.warns(UserWarning, match="annual cycle"):
        noise(0, days).wasp.fit(daily)
    cells = xr.concat([noise(1) * np.nan, noise(2), noise(3) + 5 * IS_WINTER], "site")
    with pytest.warns(UserWarning, match="50% of its cells"):
        noise(0).wasp.fit(cells)


@pytest.mark.parametrize("length", [14, 24, 36, 60, 480])
@pytest.mark.parametrize("memory", [0, 0.9, 1])
def test_noise_has_no_cycle(length, memory):
    for seed in range(8):
        y = noise(seed)[:length]
        noise(99).wasp.fit(y.copy(data=lfilter([1], [1, -memory], y)), WASP(transform=None))


@pytest.mark.parametrize("form", ["absent", "missing", "lazy"])
def test_months_without_training_are_named(form, tmp_path):
    x = noise(0)
    y = noise(1).where(IS_WINTER, drop=form != "missing")
    with no_compute():
        fit = x.wasp.fit(y.chunk() if form == "lazy" else y, WASP(lead=2))
    fit.save(tmp_path / "fit.nc")
    fit = xwasp.load(tmp_path / "fit.nc")
    with pytest.warns(UserWarning, match=r"never trained on \(Mar, Apr, May, .*, Nov\)"):
        fit.predict(x)
    with pytest.warns(UserWarning, match=r"never trained on \(Mar\)"):
        fit.issue(x, at="2020-01")
    fit.issue(x, at="2020-10")
    if form == "missing":
        with pytest.warns(UserWarning, match="never trained on"):
            x.wasp.cross_validate(y)
    else:
        x.wasp.cross_validate(y)


def test_each_lead_has_months_of_its_own():
    x = noise(0)
    fit = x.where(IS_WINTER).wasp.fit(noise(1), WASP(lead=[0, 3]))
    fit.predict(x.where(IS_WINTER))
    with pytest.warns(UserWarning, match=r"\(Mar, Jun\)"):
        fit.issue(x, at="2020-03")


def test_a_late_index_is_named():
    x = xr.Dataset({"early": noise(0), "late": noise(1)[:-2], "unused": noise(2)[:-9]})
    fit = x.wasp.fit(noise(3), WASP(lead=3), predictors=["early", "late"])
    with pytest.warns(UserWarning, match="its 'late' ends at 2020-10-01. In cells"):
        forecast = fit.predict(x)
    assert forecast.isnull().values[-3:].tolist() == [False, True, True]
    with pytest.warns(UserWarning, match="'late' ends at 2020-10-01") as caught:
        assert fit.issue(x) == pytest.approx(float(forecast[-3]))
    assert len(caught) == 1
    fit.predict(x.isel(time=slice(-2)).where(x.time.dt.year != 2000))
    with no_compute():
        fit.predict(x.chunk())


def test_the_example_is_clean(example):
    x = example[["nino34", "pdo", "sam", "dmi"]]
    for y in (example.spi12, example.rain.wasp.anomalies(), example.rain):
        fit = x.wasp.fit(y.isel(lat=slice(None, None, 3)), WASP(lead=3))
        assert fit.issue(x).notnull().any()
        assert fit.predict(x).notnull().any()

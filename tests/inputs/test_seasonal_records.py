"""In a record of December to February, the rest of the year is missing time."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xwasp
from tests.support import assert_same, red_noise


def winters(freq, seed=0):
    time = pd.date_range("1980-12-01", "2010-02-28", freq=freq)
    series = xr.DataArray(red_noise(np.random.default_rng(seed), time.size), {"time": time})
    return series.sel(time=time.month.isin([12, 1, 2])).rename("x")


def padded(series, freq):
    time = series.indexes["time"]
    return series.reindex(time=pd.date_range(time[0], time[-1], freq=freq))


def december_first(result):
    return result.sel(time=(result.time.dt.month == 12) & (result.time.dt.day == 1))


CALLS = {
    "decompose": lambda x, y: x.wasp.decompose(wavelet="db2", levels=3),
    "periodic decompose": lambda x, y: x.wasp.decompose("dwt", levels=3),
    "spectrum": lambda x, y: x.wasp.spectrum(levels=3),
    "transform": lambda x, y: x.wasp.transform(y, levels=3),
    "predict": lambda x, y: x.wasp.fit(y, xwasp.WASP(lead=1)).predict(x),
    "cross_validate": lambda x, y: x.wasp.cross_validate(y, xwasp.WASP(lead=1)),
    "persistence": lambda x, y: x.wasp.cross_validate(y, xwasp.Persistence(lead=1)),
    "anomalies": lambda x, y: x.wasp.anomalies(),
}


@pytest.mark.slow
@pytest.mark.parametrize("freq", ["MS", "D"])
@pytest.mark.parametrize("name", CALLS)
def test_absent_months_are_as_missing_ones(name, freq):
    x, y = winters(freq), winters(freq) + winters(freq, 1)
    found, expected = CALLS[name](x, y), CALLS[name](padded(x, freq), padded(y, freq))
    if "time" in found.dims:
        expected = expected.sel(time=found.time)
        assert found.count() >= x.size - 30
    assert_same(found, expected)


def test_a_filter_does_not_carry_february_into_december():
    x = winters("MS")
    # Warmer in January and as much colder in February, so that the mean that fills gaps stays.
    changed = x + 5 * (x.time.dt.month == 1) - 5 * (x.time.dt.month == 2)
    before, after = (series.wasp.decompose(levels=3) for series in (x, changed))
    assert_same(december_first(after), december_first(before))
    assert abs(after - before).max() > 1


@pytest.mark.parametrize("freq", ["MS", "D"])
@pytest.mark.parametrize("model", [xwasp.WASP(None, lead=1), xwasp.Persistence(lead=1)])
def test_a_lag_does_not_pair_february_with_december(model, freq):
    x = winters(freq)
    forecast = x.wasp.cross_validate(x, model)
    assert december_first(forecast).isnull().all()
    assert forecast.count() == x.size - 30


def test_a_running_sum_needs_every_month():
    rain = np.exp(winters("MS")).assign_attrs(units="mm")
    counts = rain.wasp.spi(2).groupby("time.month").count()
    assert counts.sel(month=[12, 1, 2]).values.tolist() == [0, 30, 30]


def test_spells_and_five_day_totals_end_with_february():
    wet = xr.ones_like(winters("D")).assign_attrs(units="mm") * 2
    month, day = wet.time.dt.month, wet.time.dt.day
    assert wet.wasp.rainfall_indices().CWD == 91
    assert (wet * 0).wasp.rainfall_indices(names="CDD").CDD == 91
    storms = wet.where(~((month == 12) & (day == 1)) & ~((month == 2) & (day == 28)), 50)
    assert storms.wasp.rainfall_indices().Rx5day == 50 + 4 * 2


def test_the_running_mean_of_the_intraseasonal_signal_starts_anew():
    x = winters("D")
    changed = x + 5 * (x.time > np.datetime64("2001-01-31")) * (
        x.time < np.datetime64("2001-03-01")
    )
    before, after = (series.wasp.intraseasonal(base=(1980, 2000)) for series in (x, changed))
    later = {"time": slice("2001-12-01", None)}
    assert before.sel(later).notnull().any()
    assert_same(after.sel(later), before.sel(later))

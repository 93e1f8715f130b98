"""The predictability horizon, against planted truths and SciPy's permutation test."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import permutation_test

import xwasp
from tests.support import assert_same

TIME = pd.date_range("1960", periods=12 * 52, freq="MS")


def planted(skilful_leads, every=12, leads=6, starts=50):
    """White noise, and a hindcast that knows it for so many leads in each cell."""
    rng = np.random.default_rng(0)
    cells = {"cell": np.arange(len(skilful_leads))}
    y = xr.DataArray(rng.standard_normal((TIME.size, len(skilful_leads))), {"time": TIME} | cells)
    first = every * np.arange(starts)
    truth = y.values[first[:, None] + np.arange(leads)]
    knows = np.arange(leads)[:, None] < np.array(skilful_leads)
    coords = {"start": TIME[first], "lead": ("lead", np.arange(leads), {"units": "months"})} | cells
    values = knows * truth + 0.5 * rng.standard_normal(truth.shape)
    return xr.DataArray(values, coords, ("start", "lead", "cell")), y


def test_the_horizon_is_the_first_lead_without_skill():
    x, y = planted([0, 2, 5, 6] * 25)
    horizon = x.wasp.predictability_horizon(y, resamples=199).horizon
    assert horizon.units == "months"
    expected = np.array([0, 2, 5, np.inf] * 25)
    # One lead in twenty without skill passes by chance.
    assert (horizon >= expected).all()
    assert (horizon == expected).mean() > 0.9
    backwards = x.isel(lead=slice(None, None, -1)).wasp.predictability_horizon(y, resamples=199)
    assert_same(backwards.horizon, horizon)


def test_the_errors_agree_with_scipy():
    x, y = planted([1], leads=1)
    x[3] = np.nan
    y[12 * 7] = np.nan
    result = x.wasp.predictability_horizon(y, alpha=0.1, resamples=9999).squeeze()
    pairs = np.array([x.values[:, 0, 0], y.values[:600:12, 0]])
    forecast, observed = pairs[:, ~np.isnan(pairs).any(axis=0)]

    def rmse(values, axis):
        return np.sqrt(((values - observed) ** 2).mean(axis=axis))

    test = permutation_test([forecast], rmse, permutation_type="pairings", random_state=0)
    np.testing.assert_allclose(result.rmse, test.statistic)
    np.testing.assert_allclose(
        result.random_rmse, np.quantile(test.null_distribution, 0.1), rtol=0.01
    )


def test_a_seasonal_cycle_and_a_bias_are_no_skill():
    x, y = planted([0] * 400, every=3, leads=1, starts=60)
    x = x.where(np.random.default_rng(1).random(x.shape) > 0.1)
    result = (x + 3 + x.start.dt.month).wasp.predictability_horizon(
        y + y.time.dt.month, resamples=199
    )
    assert 0.02 < (result.horizon > 0).mean() < 0.09


def test_what_cannot_be_judged_is_missing():
    x, y = planted([6, 6, 1, 6])
    x[5:, 2, 1:3] = np.nan
    x[:, :, 3] = 1.5
    horizon = x.wasp.predictability_horizon(y, alpha=0.01).horizon
    np.testing.assert_array_equal(horizon, [np.inf, np.nan, 1, 0])


def test_each_index_of_each_model_meets_its_own_observations():
    ds = xwasp.datasets.decadal().isel(model=[0, 1], predictor=[1, 6], lead=slice(0, 60, 12))
    whole = ds.hindcast.wasp.predictability_horizon(ds.observed, resamples=99)
    x = ds.hindcast.sel(model="b").to_dataset("predictor")
    alone = x.dmi.wasp.predictability_horizon(ds.observed.to_dataset("predictor"), resamples=99)
    np.testing.assert_allclose(alone.rmse, whole.rmse.sel(model="b", predictor="dmi"))
    assert alone.horizon == whole.horizon.sel(model="b", predictor="dmi")


def test_bad_calls_fail_with_the_fix():
    x, y = planted([1])
    for message, call in {
        "no lead dim": lambda: y.wasp.predictability_horizon(y),
        "only 5 of x's starts": lambda: x[:5].wasp.predictability_horizon(y),
        "use at least 20": lambda: x.wasp.predictability_horizon(y, resamples=10),
        "alpha=5": lambda: x.wasp.predictability_horizon(y, alpha=5),
        "convert one": lambda: x.assign_attrs(units="K").wasp.predictability_horizon(
            y.assign_attrs(units="degF")
        ),
    }.items():
        with pytest.raises(ValueError, match=message):
            call()

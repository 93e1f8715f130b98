"""An unbiased forecast stays unbiased, in its total and its heaviest days. The data are synthetic.

The bounds allow for sampling error, which is near 1 % of the total and 5 % of R99p.
"""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.studies.rain_bias import CLIMATES, MODELS, bias
from tests.rain.support import in_sample, series
from tests.support import assert_same
from xwasp import QuantileMapping

BOUNDS = np.array([2.0, 7.0, 14.0])  # Per cent of the total, R95p and R99p.


def assert_unbiased(model, climate, bounds=BOUNDS):
    np.testing.assert_array_less(np.abs(bias(model, climate, 12_000 // climate.years)), bounds)


@pytest.mark.slow
@pytest.mark.parametrize("climate", [name for name in CLIMATES if name != "10 % wet"])
@pytest.mark.parametrize("model", ["QM-EM", "QM-HY", "CPP-HY"])
def test_short_and_long_records_and_any_ensemble(model, climate):
    assert_unbiased(MODELS[model], CLIMATES[climate])


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_a_dry_climate(model):
    # A window has only some twenty wet days, and mapping is left with 2 % too much rain.
    assert_unbiased(MODELS[model], CLIMATES["10 % wet"], bounds=[3.0, *BOUNDS[1:]])


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"tail_fit": "likelihood"},
        {"tail": "pareto"},
        {"tail": "pareto", "tail_fit": "likelihood"},
        {"tail_quantile": 0.8},
        {"tail_quantile": 0.95},
    ],
    ids=str,
)
@pytest.mark.parametrize("model", ["QM-HY", "CPP-HY"])
def test_every_tail(model, options):
    assert_unbiased(replace(MODELS[model], **options), CLIMATES["members that agree"])


def test_the_forecasts_that_were_trained_on_get_the_observed_values():
    rng = np.random.default_rng(0)
    x = series(rng.gamma(2, 1, 3652))
    y = series(7 * rng.weibull(0.75, 3652) * (rng.uniform(size=3652) < 0.35))
    mapped = in_sample(x, y, QuantileMapping("empirical"))
    np.testing.assert_allclose(np.sort(mapped), np.sort(y), atol=1e-9)


def test_a_forecast_is_known_by_its_values_as_well_as_its_date(x, y):
    fit = x.wasp.fit(y, QuantileMapping())
    whole = fit.predict(x)
    some = {"member": [7, 2]}
    assert_same(fit.predict(x.isel(some)), whole.isel(some))

    # Other values from the same starts are as new as those from later starts.
    other = x.copy(data=1.01 * x.values + 0.01)
    later = other.assign_coords(start=other.indexes["start"].shift(20 * 12, "MS"))
    np.testing.assert_array_equal(fit.predict(other), fit.predict(later))


def test_a_perfect_forecast_is_left_as_it_is():
    rng = np.random.default_rng(0)
    y = series(rng.gamma(0.8, 6, 3652))
    new = series(rng.gamma(0.8, 6, 365), start="2030-01-01").clip(0.5, 12)
    np.testing.assert_allclose(y.wasp.fit(y, QuantileMapping("empirical")).predict(new), new, 1e-5)

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from benchmarks.studies.compare import (
    equally_good,
    power,
    rejection_rates,
    spi_rates,
    useless_for_spi,
)
from tests.support import assert_same, monthly, no_compute, red_noise
from tests.support.verification import as_hindcast, daily_rain
from xwasp._verify.metrics import METRICS, SKILL_SCORES
from xwasp._verify.resampling import Resamples


@pytest.fixture(scope="module")
def trio():
    """A forecast whose error grows from cell to cell past the reference's, and a masked cell."""
    rng = np.random.default_rng(0)
    y, first, second = (monthly(red_noise(rng, 120, 3, 4, memory=0.3)) for _ in range(3))
    y[:, 0, 0] = np.nan
    return y + first * np.linspace(0.4, 1.5, 12).reshape(3, 4), y, y + second


@pytest.mark.slow
@pytest.mark.parametrize("metric", METRICS)
def test_interval_follows_from_scoring_each_resample_with_skill(metric):
    f, y, reference = (daily_rain(i, 30, n)[..., :1, :2] for i, n in enumerate([4, None, 6]))
    options = {"thresholds": [0, 5]} if METRICS[metric].needs_categories else {}
    found = f.wasp.compare(y, reference, metric, block=4, resamples=20, **options)
    own, other = (v.wasp.skill(y, metric, reference, **options)[metric] for v in (f, reference))
    assert_same(found.score, own)
    assert_same(found.reference_score, other)
    if metric in ("alpha_index", "pdf_skill"):  # These keep the record's draws or bandwidths.
        assert (found.upper > found.lower).all()
        return
    starts = Resamples(30, 4, 20, 0).starts.T
    steps = xr.DataArray(
        (starts[:, :, None] + np.arange(4)).reshape(21, -1)[:, :30] % 30, dims=("resample", "time")
    )
    f, y, reference = (v.drop_vars("time").isel(time=steps) for v in (f, y, reference))
    own, other = (v.wasp.skill(y, metric, reference, **options)[metric] for v in (f, reference))
    own, other = (score.transpose("resample", ...) for score in (own, other))
    change = abs(own) - abs(other) if "bias" in metric else own - other
    assert_same(found.difference, change[0])
    upper = found.upper
    if metric in SKILL_SCORES:
        change, upper = -np.log(1 - change), -np.log(1 - upper)
    error = change[1:].std("resample", ddof=1) * np.sqrt(7.5 / 6.5)
    assert_same(upper, change[0] + stats.t.ppf(0.975, 1.5 * 6.5) * error)


def test_blocks_of_one_give_the_paired_t_test(trio):
    f, y, reference = (v[:, 1:] for v in trio)
    found = f.wasp.compare(y, reference, "mae", block=1, resamples=5000, alternative="two-sided")
    expected = stats.ttest_rel(abs(f - y), abs(reference - y)).pvalue
    np.testing.assert_allclose(found.p_value, expected, atol=0.015)


def test_field_statistics_agree_with_scipy(trio):
    found = trio[0].wasp.compare(*trio[1:])
    cells = found.stack(cell=["lat", "lon"]).dropna("cell")
    np.testing.assert_allclose(cells.q_value, stats.false_discovery_control(cells.p_value))
    test = stats.ttest_rel(cells.score, cells.reference_score, alternative="less")
    assert found.plain_field_p_value == pytest.approx(test.pvalue)
    assert found.n_cells == 11
    assert found.fraction_improved == (cells.difference < 0).mean()
    assert 0 < found.fraction_significant == (cells.q_value <= 0.05).mean() < 1
    assert found.mean_difference == pytest.approx(float(cells.difference.mean()))
    assert not found.significant[0, 0]


def test_copies_of_cells_add_nothing_to_the_field_test():
    f, y, reference = (v[0] for v in equally_good(0, 1, 200, 0.0, 0.0))
    once = f[0].wasp.compare(y[0], reference[0])
    copies = {"row": [0] * 8}
    repeated = f[copies].wasp.compare(y[copies], reference[copies])
    assert 7 < once.effective_cells <= 10
    assert 7 < repeated.effective_cells < 14
    assert repeated.n_cells == 80


@pytest.mark.slow
@pytest.mark.parametrize("metric", ["rmse", "correlation", "msss"])
def test_a_true_null_is_rejected_at_about_the_nominal_rate(metric):
    runs = [rejection_rates(metric, seed, 100, 53, 0.5, 1) for seed in range(4)]
    cell, interval, any_cell, plain, field, _ = np.mean(runs, axis=0)
    assert 0.035 < cell < 0.07
    assert 0.035 < interval < 0.07
    # Of 400 fields, so the standard error of these rates is 0.011.
    assert any_cell < 0.08
    if metric != "msss":  # Its mean over cells is below zero for equally good forecasts.
        assert 0.02 < field < 0.085
        assert plain > 0.15
    assert field < 0.085


@pytest.mark.slow
def test_the_field_test_has_power_where_cells_move_together():
    cell, field, _ = power(0, 200, shared=0.9, spread=0.5)
    assert field > cell > 0.5
    assert power(0, 400, shared=0.9, spread=1.0)[1] < 0.085


def test_the_field_test_of_identical_cells_is_the_test_of_one(trio):
    f, y, reference = (v[:, 1, [3, 3, 3]].drop_vars("lon") for v in trio)
    for metric in ("rmse", "msss", "correlation"):
        found = f.wasp.compare(y, reference, metric, resamples=4000, alternative="two-sided")
        assert found.field_p_value == pytest.approx(float(found.p_value[0]), abs=0.02)
        assert found.effective_cells == pytest.approx(1, abs=0.1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:compare did not test")
@pytest.mark.parametrize("months", [120, 360])
def test_useless_forecasts_of_spi36_are_seldom_significant(months):
    with_short_blocks, any_cell, tested, cell, field, _ = spi_rates("rmse", 0, 150, months)
    assert any_cell < 0.1
    assert with_short_blocks > 0.3
    assert tested > 0.1
    assert cell < 0.05
    assert field < 0.085


@pytest.mark.filterwarnings("ignore:compare did not test")
def test_each_cells_block_follows_the_memory_of_its_own_errors():
    white, persistent = (useless_for_spi(0, 1, 1200, window) for window in (1, 36))
    inputs = [xr.concat([a[0, 0], b[0, 0]], "row") for a, b in zip(white, persistent, strict=True)]
    found = inputs[0].wasp.compare(*inputs[1:])
    assert (found.block[0] == 45).all()
    assert (found.block[1] > 72).all()
    assert_same(
        found.p_value[1],
        persistent[0][0, 0].wasp.compare(*(v[0, 0] for v in persistent[1:])).p_value,
    )
    assert (inputs[0].wasp.compare(*inputs[1:], block=20).block == 20).all()
    # With one season a year, neighbours' losses correlate by (2/3)², which calls for 106 months.
    f, y, reference = (v[0, 0] for v in persistent)
    one_season = f.where(xr.DataArray(np.arange(1200) % 12 < 3, dims="time"))
    assert 90 <= one_season.wasp.compare(y, reference).block.median() <= 127


def test_a_record_too_short_for_its_memory_is_declined(trio):
    y = trio[1]
    drift = np.linspace(0, 1, 120)[:, None, None]
    with pytest.warns(UserWarning, match="did not test 11 of 12 cells.*persist too long"):
        found = (y + drift).wasp.compare(y, y + 2)
    meanings = np.array(found.status.flag_meanings.split())
    assert set(meanings[found.status].ravel()[1:]) == {"errors_too_persistent"}
    assert meanings[found.status[0, 0]] == "no_score"
    assert found.p_value.isnull().all()
    assert found.difference.count() == 11
    assert not found.significant.any()
    assert (y + 1).wasp.compare(y, y + 2).fraction_significant == 1


def test_a_real_improvement_is_found():
    f, y, reference = (v[0] for v in equally_good(0, 1, 53, 0.5, 1.0))
    better = y + 0.5 * (f - y)
    found = better.wasp.compare(y, reference)
    assert found.fraction_significant > 0.8
    assert found.field_p_value < 0.001
    assert reference.wasp.compare(y, better).fraction_significant == 0
    worse = reference.wasp.compare(y, better, alternative="two-sided")
    assert worse.significant.mean() > 0.7
    assert worse.fraction_significant == 0


def test_a_forecast_is_no_better_than_itself(trio):
    f, y, _ = trio
    for metric in ("rmse", "correlation", "crpss"):
        found = f.wasp.compare(y, f, metric)
        assert (found.p_value[1:] == 1).all()
        assert found.fraction_improved == 0


def test_only_cases_that_both_forecast_are_scored(trio):
    f, y, reference = trio
    found = f.wasp.compare(y, reference[40:])
    assert_same(found.score, f[40:].wasp.skill(y).rmse)
    assert found.n_valid.max() == 80


def test_a_cell_with_too_few_cases_is_not_tested(trio):
    f, y, reference = trio
    y = y.copy()
    y[10:, 1, 1] = np.nan
    found = f.wasp.compare(y, reference)
    assert found.difference[1, 1].notnull()
    assert found.p_value[1, 1].isnull()
    assert found.n_cells == 10
    assert found.status.flag_meanings.split()[int(found.status[1, 1])] == "too_few_cases"


@pytest.mark.slow
@pytest.mark.parametrize("chunks", [{"lat": 1}, {"time": 50, "lat": 2, "lon": 3}])
def test_the_field_tests_are_lazy_and_ignore_chunks(trio, chunks, tmp_path):
    f, y, reference = (v.chunk(chunks) for v in trio)
    with no_compute():
        found = f.wasp.compare(y, reference)
    assert all(variable.chunks is not None for variable in found.values())
    found.compute().to_netcdf(tmp_path / "compared.nc")
    assert_same(xr.load_dataset(tmp_path / "compared.nc"), trio[0].wasp.compare(*trio[1:]))


def test_each_lead_of_a_hindcast_is_a_field_unless_leads_are_pooled():
    starts = pd.date_range("2000-01-01", periods=30, freq="10D")
    f = as_hindcast(daily_rain(1, members=5), starts, [0, 3]).rename(lead="step")
    y = daily_rain(2)
    found = f.wasp.compare(y, 0.0, "crpss")
    assert found.field_p_value.dims == ("step",)
    assert_same(found.isel(step=[1]), f.isel(step=[1]).wasp.compare(y, 0.0, "crpss"))
    everything = ["lat", "lon", "step", "start"]
    pooled = f.wasp.compare(y, 0.0, "crpss", dim=everything)
    assert_same(pooled.difference, f.wasp.skill(y, "crpss", 0.0, everything).crpss)
    assert pooled.lower < pooled.difference < pooled.upper
    assert pooled.q_value == pooled.p_value
    assert pooled.field_p_value.isnull()


def test_bad_calls_fail_before_computing(trio):
    f, y, reference = (v.chunk() for v in trio)
    options = {
        "metric='nse'": {"metric": "nse"},
        "needs an ensemble": {"metric": "alpha_index"},
        "no time to resample": {"dim": ["lat", "lon"]},
        "field='time'": {"field": "time"},
        "block=61": {"block": 61},
        "alpha=5": {"alpha": 5},
        "alternative='greater'": {"alternative": "greater"},
        "resamples=3": {"resamples": 3},
    }
    with no_compute():
        for message, option in options.items():
            with pytest.raises(ValueError, match=message):
                f.wasp.compare(y, reference, **option)
        with pytest.raises(ValueError, match="too few to resample"):
            f[:5].wasp.compare(y, reference)
        with pytest.raises(ValueError, match="reference=None"):
            f.wasp.compare(y, None)

"""The deterministic scores, and how forecasts are matched with observations."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from tests.support import assert_same, monthly, small_problem
from tests.support.verification import as_hindcast, daily_rain

PEERS = {"correlation": "pearson_r", "rmse": "rmse", "mae": "mae", "bias": "me"}
STARTS = pd.date_range("2000-01-01", periods=40, freq="4D")


@pytest.fixture
def pair():
    f, y = small_problem(1)[1], small_problem()[1]
    f[:7, 0], y[100:120, :, 1] = np.nan, np.nan
    return f + 0.5 * y.fillna(0), y


@pytest.mark.parametrize("dim", [["time"], ["lat", "lon"], ["lon", "time"], ["time", "lat", "lon"]])
def test_scores_agree_with_xskillscore(pair, dim):
    import xskillscore

    f, y = (v.assign_coords(lat=[0.0, 45.0, 80.0]) for v in pair)
    found = f.wasp.skill(y, dim=dim)
    weights = None
    if "lat" in dim:
        weights = np.cos(np.deg2rad(y.lat)) * xr.ones_like(y.isel({"time": 0}, drop=True))
        weights = weights.broadcast_like(y) if "time" in dim else weights
    for name, peer in PEERS.items():
        expected = getattr(xskillscore, peer)(f, y, dim=dim, weights=weights, skipna=True)
        assert_same(found[name], expected)


def test_given_cell_areas_are_the_weights(pair):
    area = xr.DataArray(np.random.default_rng(0).random((3, 4)), dims=("lat", "lon"))
    f, y = (v.assign_coords(cell_area=area) for v in pair)
    found = f.wasp.skill(y, "mae", dim=["lat", "lon"]).mae
    assert_same(found, abs(f - y).weighted(area).mean(["lat", "lon"]))


def test_skill_scores_and_relative_bias(pair):
    f, y = pair
    seen = y.where(f.notnull())
    found = f.wasp.skill(y, ["msss", "relative_bias"])
    assert_same(found.msss, 1 - ((f - y) ** 2).mean("time") / seen.var("time"))
    assert_same(found.relative_bias, (f - y).mean("time") / seen.mean("time"))
    for reference in (y.shift(time=1), y.mean("time"), np.float32(5)):
        common = y.where((f + reference).notnull())
        own, other = (((v - common) ** 2).mean("time") for v in (f, reference))
        assert_same(f.wasp.skill(y, "msss", reference).msss, 1 - own / other)


def test_scores_are_of_the_mean_of_the_members_present():
    f, y = daily_rain(1, 50, 5), daily_rain(2, 50)
    f[::3, 1] = np.nan
    assert_same(f.wasp.skill(y, list(PEERS)), f.mean("member").wasp.skill(y, list(PEERS)))


def test_undefined_scores_are_nan():
    varying = monthly(np.sin(np.arange(50)))
    found = varying.wasp.skill(varying * 0 + 0.1, ["correlation", "msss", "pdf_skill", "rmse"])
    assert found.to_dataarray().isnull().values.tolist() == [True, True, True, False]


def test_a_large_offset_costs_no_precision(pair):
    f, y = pair
    assert_same((f + 1e7).wasp.skill(y + 1e7), f.wasp.skill(y), 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("shift", [0.0, 1.5, 100.0])
def test_pdf_skill_agrees_with_scipys_densities(shift):
    rng = np.random.default_rng(0)
    f, y = rng.normal(shift, 0.5, 300), rng.gamma(1.5, 1, 300)
    grid = np.linspace(-10, 110, 24001)

    def density(v):
        width = 0.9 * min(v.std(ddof=1), stats.iqr(v) / 1.34) * v.size**-0.2
        return stats.gaussian_kde(v, width / v.std(ddof=1))(grid)

    expected = np.trapezoid(np.minimum(density(f), density(y)), grid)
    found = monthly(f).wasp.skill(monthly(y), "pdf_skill").pdf_skill
    assert found == pytest.approx(expected, abs=5e-4)


def test_series_are_matched_on_their_months_not_their_stamps(pair):
    f, y = pair
    mid_month = y[30:].assign_coords(time=y.time[30:] + np.timedelta64(14, "D"))
    assert_same(f[:100].wasp.skill(mid_month), f[30:100].wasp.skill(y[30:100]))


def test_a_hindcast_is_matched_on_start_plus_lead():
    f, y = as_hindcast(daily_rain(1, members=3), STARTS, [0, 2, 9]), daily_rain(2, 150)
    observed = as_hindcast(y.reindex(time=daily_rain().time), STARTS, [0, 2, 9])
    error = abs(f.mean("member") - observed)
    assert_same(f.wasp.skill(y, "mae").mae, error.mean("start"))
    assert_same(f.wasp.skill(y, "mae", dim=["start", "lead"]).mae, error.mean(["start", "lead"]))
    assert_same(f.sel(lead=9).wasp.skill(y, "mae").mae, error.sel(lead=9).mean("start"))
    assert_same(f.wasp.skill(observed), f.wasp.skill(y))


def test_a_reference_hindcast_is_matched_by_label():
    f, y = as_hindcast(daily_rain(1), STARTS, [2, 9]), daily_rain(2)
    series = daily_rain(3)
    other = as_hindcast(series, pd.date_range("2000-01-01", periods=100, freq="2D"), [9, 5, 2])
    other = other.assign_coords(lead=other.lead.values.astype("m8[D]").astype("m8[ns]"))
    other = other.rename(start="init", lead="step")
    assert_same(f.wasp.skill(y, "msss", other), f.wasp.skill(y, "msss", series))
    with pytest.raises(ValueError, match="reference lacks the forecast's lead of 2 days"):
        f.wasp.skill(y, "msss", other.isel(step=[0, 1]))
    with pytest.raises(ValueError, match="no common starts"):
        f[:10].wasp.skill(y, "msss", other[50:])
    with pytest.raises(ValueError, match="runs over start dates"):
        series.wasp.skill(y, "msss", other)


def test_monthly_starts_find_their_own_day_among_more_frequent_ones():
    firsts = pd.date_range("2000-01-01", periods=12, freq="MS")
    f, y, series = as_hindcast(daily_rain(1), firsts, [0, 1]), daily_rain(2), daily_rain(3)
    other = as_hindcast(series, firsts.union(firsts + pd.Timedelta(days=16)), [0, 1])
    assert_same(f.wasp.skill(y, "msss", other), f.wasp.skill(y, "msss", series))


def test_starts_on_other_days_of_the_month_do_not_match():
    firsts = pd.date_range("2000-01-01", periods=12, freq="MS")
    f, y = as_hindcast(daily_rain(1), firsts, [0, 1]), daily_rain(2)
    other = as_hindcast(y, firsts + pd.Timedelta(days=16), [0, 1])
    with pytest.raises(ValueError, match="no common starts"):
        f.wasp.skill(y, "msss", other)


def test_totals_over_leads_are_matched_on_their_starts():
    f, y = (as_hindcast(daily_rain(seed), STARTS, range(5)).sum("lead") for seed in (1, 2))
    assert_same(f.wasp.skill(y[5:], "mae").mae, abs(f - y[5:]).mean("start"))

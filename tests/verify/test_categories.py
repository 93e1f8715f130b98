"""Probabilities of categories, their scores and their reliability."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import xwasp
from tests.contract.registry import model_cases
from tests.support import assert_same, monthly, no_compute, small_problem
from tests.support.verification import as_hindcast, as_issue, daily_rain, seasonal_rain

SIX = ["rps", "rpss", "brier", "bss", "roc_area", "discrimination"]
pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


@pytest.fixture(scope="module")
def pair():
    return seasonal_rain()


def monthly_edges(y, quantiles=(1 / 3, 2 / 3)):
    """xarray's quantiles (month, quantile, cells) of each calendar month."""
    return y.groupby("time.month").quantile(quantiles)


def shares_between(members, edges):
    """The members' shares of the categories, from their cumulative ones."""
    below = (members <= edges).sum("member") / members.count("member")
    ends = xr.zeros_like(below.isel(quantile=[0]))
    cumulative = xr.concat([ends, below, ends + 1], "quantile")
    return cumulative.diff("quantile").drop_vars("quantile").rename(quantile="category").variable


def assert_values(result, expected, tolerance=1e-9):
    np.testing.assert_allclose(result.transpose(*expected.dims), expected, atol=tolerance)


# Probabilities


@pytest.mark.parametrize("base", [None, (1985, 2000), slice("1985-01", "2000-12")])
def test_edges_are_each_cells_quantiles_for_the_valid_month(pair, base):
    f, y = (data.copy() for data in pair)
    y[::7, 0, 0] = np.nan
    f[{"member": 2, "time": slice(None, None, 3)}] = np.nan
    record = y if base is None else y.sel(time=slice("1985", "2000"))
    edges = monthly_edges(record).sel(month=y.time.dt.month)
    result = f.wasp.probabilities(y, base=base)
    assert result.category.values.tolist() == ["below", "near", "above"]
    assert_values(result, shares_between(f, edges))
    assert_values(result.upper_edge.sel(category="below"), edges.isel(quantile=0))
    assert_values(result.lower_edge.sel(category="above"), edges.isel(quantile=1))
    assert result.upper_edge.units == "mm"
    assert not result.tied.any()


def test_a_hindcasts_edges_follow_the_valid_month_even_beyond_the_record(pair):
    f, y = pair
    starts = pd.to_datetime(["2008-11-01", "2031-11-01"])
    lead = xr.Variable("lead", [0, 2], {"units": "months"})
    hindcast = f.isel(time=0, drop=True).expand_dims(start=starts, lead=2).assign_coords(lead=lead)
    result = hindcast.wasp.probabilities(y)
    edges = monthly_edges(y).sel(month=xr.DataArray([11, 1], dims="lead"))
    assert_values(result, shares_between(hindcast, edges))
    one = hindcast.isel(start=1).wasp.probabilities(y)
    assert_same(one, result.isel(start=1))
    assert "look_ahead" in result.attrs
    assert "look_ahead" not in one.attrs


@pytest.mark.parametrize("chunks", [None, {"lat": 2, "member": 3}])
def test_an_issue_keeps_its_labels_and_takes_each_leads_month(pair, chunks):
    f, y = pair
    issue = as_issue(f)
    edges = monthly_edges(y).sel(month=issue.time.dt.month)
    expected = shares_between(issue, edges)
    with no_compute():
        result = (issue.chunk(chunks) if chunks else issue).wasp.probabilities(y)
    assert result.dims == ("lead", "category", "lat", "lon")
    assert (result.upper_edge.chunks is None) == (chunks is None)
    assert_values(result, expected)
    assert result.season.values.tolist() == ["SON 2026", "DJF 2026/27"]
    assert_same(issue.sel(lead=6).wasp.probabilities(y), result.sel(lead=6).compute())
    with pytest.raises(ValueError, match="forecast is 'monthly' but y is daily"):
        issue.wasp.probabilities(daily_rain())


def test_observations_laid_out_by_start_give_edges_for_each_lead():
    starts = pd.date_range("2000-01-01", periods=28)
    f, y = (as_hindcast(daily_rain(i, members=n), starts, [0, 40]) for i, n in ((1, 5), (2, None)))
    y = y + 10 * y.lead
    result = f.wasp.probabilities(y.isel(lead=[1, 0]), quantiles=0.8)
    assert_values(result, shares_between(f, y.quantile([0.8], "start")))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_value_on_a_threshold_is_below_it(dtype):
    members = xr.DataArray(np.array([0, 0.1, 0.1, 0.2, np.nan, np.inf], dtype), dims="member")
    result = members.wasp.probabilities(thresholds=[0, 0.1])
    assert result.to_series().to_dict() == {"<= 0": 0.25, "0 to 0.1": 0.5, "> 0.1": 0.25}
    y = monthly(np.full(12, 0.1, dtype), dims=["time"])
    assert xr.concat([y, y], "member").wasp.skill(y, "rps", thresholds=0.1).rps == 0
    assert (members * np.nan).wasp.probabilities(thresholds=0).isnull().all()


def test_rain_is_converted_to_the_observations_units(pair):
    f, y = pair
    rate = (f / f.time.dt.days_in_month).assign_attrs(units="mm/day")
    assert_same(rate.wasp.probabilities(y), f.wasp.probabilities(y))
    issue = as_issue(f)
    issued_rate = (issue / issue.time.dt.days_in_month).assign_attrs(units="mm/day")
    assert_same(issued_rate.wasp.probabilities(y), issue.wasp.probabilities(y))
    # Thresholds stay in the units in which they were set.
    in_metres = (f / 1000).assign_attrs(units="m").wasp.probabilities(thresholds=0.05)
    assert_values(in_metres.wasp.skill(y).bss, f.wasp.skill(y, thresholds=50).bss)


def test_a_dry_season_is_flagged_and_earns_no_skill(pair):
    y = pair[1].copy()
    rng = np.random.default_rng(0)
    y[6::12] = 0
    y[7::12] *= rng.random(y[7::12].shape) < 0.3
    climatology = y.wasp.fit(y, xwasp.Climatology(members=30)).predict(y)
    result = climatology.wasp.probabilities(y)
    assert (result.tied == y.time.dt.month.isin([7, 8])).all()
    assert (result.sel(category="below")[6::12] == 1).all()
    scores = result.wasp.skill(y, ["rpss", "bss"])
    assert max(abs(score).max() for score in scores.values()) < 1e-9
    without_ties = result.where(~result.tied).wasp.skill(y, ["roc_area", "n_valid"])
    assert (without_ties.n_valid == 300).all()
    np.testing.assert_allclose(without_ties.roc_area, 0.5)


def test_a_short_record_is_not_silent(pair):
    f, y = pair
    with pytest.raises(ValueError, match="at least 3 values for a calendar month"):
        f.wasp.probabilities(y[:24])
    with pytest.warns(UserWarning, match="rough climatology.*has 5 values"):
        f.wasp.probabilities(y, base=(1981, 1985))
    with pytest.warns(UserWarning, match="Month 3 has no climatology"):
        result = f.wasp.probabilities(y[y.time.dt.month != 3])
    assert (result.isnull() == (f.time.dt.month == 3)).all()


# Scores


@pytest.mark.slow
def test_scores_agree_with_xskillscore(pair):
    import xskillscore as xs

    f, y = pair
    edges = monthly_edges(y).sel(month=y.time.dt.month).drop_vars("month")
    result = f.wasp.skill(y, SIX)
    peer_edges = edges.rename(quantile="category_edge")
    for fair in (False, True):
        rps = xs.rps(y, f, peer_edges, dim="time", fair=fair)
        assert_values(f.wasp.skill(y, "rps", fair=fair).rps, rps)
    # Thirty years split into exact thirds, whose RPS is 4/9 and Brier score 2/9.
    assert_values(result.rpss, 1 - result.rps / (4 / 9))
    assert_values(result.bss, 1 - result.brier / (2 / 9))

    upper = edges.isel(quantile=1, drop=True)
    chance = (f > upper).mean("member")
    above = result.sel(category="above")
    assert_values(above.brier, xs.brier_score(y > upper, chance, dim="time"))
    table = f.wasp.reliability(y, 5, dim="time").sel(category="above")
    peer = xs.reliability(y > upper, chance, "time", np.linspace(0, 1, 6))
    peer = peer.rename(forecast_probability="bin")
    assert_values(table.observed_frequency, peer)
    assert_values(table["count"], peer.samples)


def test_scores_agree_with_scores_despite_gaps(pair):
    from scores.continuous import kge
    from scores.probability import brier_score_for_ensemble, roc_curve_data

    f, y = (data.copy() for data in pair)
    y[::5, 1] = np.nan
    f[{"member": [0, 3], "time": slice(None, None, 2)}] = np.nan
    keep = {"preserve_dims": ["lat", "lon"]}
    assert_values(f.wasp.skill(y, "kge").kge, kge(f.mean("member"), y, **keep))
    for fair in (False, True):
        peer = brier_score_for_ensemble(f, y, "member", 60, fair_correction=fair, **keep)
        result = f.wasp.skill(y, "brier", thresholds=60, fair=fair).brier
        assert_values(result.sel(category="> 60"), peer.squeeze("threshold"))
    chance = (f > 60).sum("member") / f.count("member")
    steps = np.unique(chance).tolist()
    peer = roc_curve_data(chance, (y > 60).where(y.notnull()), steps, **keep).AUC
    assert_values(f.wasp.skill(y, thresholds=60).roc_area.sel(category="> 60"), peer)


@pytest.mark.parametrize("thresholds", [[60], [40, 70], [30, 50, 70, 100]])
def test_discrimination_is_the_share_of_pairs_ranked_rightly(pair, thresholds):
    f, y = (data.isel(lon=0, time=slice(60)) for data in pair)
    result = f.wasp.skill(y, "discrimination", dim=..., thresholds=thresholds).discrimination
    # The number of pairs of members in which one case's is in the higher category, less the lower.
    members = np.digitize(f.transpose("time", "lat", "member"), thresholds).reshape(y.size, -1)
    lean = np.sign(members[:, None, :, None] - members[None, :, None, :]).sum(axis=(2, 3))
    outcome = np.digitize(y, thresholds).ravel()
    area = np.tile(np.cos(np.deg2rad(y.lat.values)), 60)
    weight = np.outer(area, area) * (outcome[:, None] > outcome)
    assert result == pytest.approx(np.average((np.sign(lean) + 1) / 2, weights=weight))


def test_roc_area_is_the_mann_whitney_statistic(pair):
    f, y = (data.isel(lat=0, lon=0) for data in pair)
    chances = f.wasp.probabilities(y).sel(category="near")
    near = (y > chances.lower_edge) & (y <= chances.upper_edge)
    statistic = stats.mannwhitneyu(chances[near], chances[~near]).statistic
    result = f.wasp.skill(y, "roc_area").roc_area.sel(category="near")
    assert result == pytest.approx(statistic / int(near.sum() * (~near).sum()))


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"base": (1981, 1995)}, {"quantiles": [0.2, 0.4, 0.8]}, {"thresholds": [30, 60]}]
)
def test_probabilities_score_as_their_members_do(pair, options, tmp_path):
    f, y = (data.astype(np.float32) for data in pair)
    f.wasp.probabilities(y, **options).to_netcdf(tmp_path / "chances.nc")
    stored = xr.load_dataset(tmp_path / "chances.nc").sortby("category")
    # They keep their edges and climatology, though the later years alone would give others.
    late = {"time": slice(200, None)}
    expected = f.isel(late).wasp.skill(y, SIX, **options)
    assert_same(stored.wasp.skill(y.isel(late)), expected, 1e-5)
    tables = stored.wasp.reliability(y), f.wasp.reliability(y, **options)
    assert_same(*tables, 1e-6)


def test_a_reference_may_be_members_probabilities_or_a_single_value(pair):
    f, y = pair
    other = f.roll(time=12)
    scores = [data.wasp.skill(y, ["rps", "brier"]) for data in (f, other)]
    for reference in (other, other.wasp.probabilities(y)):
        result = f.wasp.skill(y, ["rpss", "bss"], reference)
        assert_values(result.rpss, 1 - scores[0].rps / scores[1].rps)
        assert_values(result.bss, 1 - scores[0].brier / scores[1].brier)
    thirds = xr.DataArray(np.full(3, 1 / 3), dims="category")
    assert_same(f.wasp.skill(y, "rpss", thirds), f.wasp.skill(y, "rpss"))
    always_dry = f.wasp.skill(y, ["rps", "rpss"], 0.0)
    assert_values(always_dry.rpss, 1 - always_dry.rps)  # Being sure of a third has an RPS of 1.
    with pytest.warns(UserWarning, match="taken as a value of y"):
        f.wasp.skill(y, "rpss", 1 / 3)


def test_probabilities_from_elsewhere_are_taken_as_terciles(pair):
    f, y = pair
    bare = f.wasp.probabilities(y).reset_coords(drop=True).drop_vars("category").drop_attrs()
    assert_same(bare.wasp.skill(y, SIX), f.wasp.skill(y, SIX))
    with pytest.raises(ValueError, match="add up to 1"):
        (100 * bare).wasp.skill(y, "rps")
    assert (100 * bare).chunk().wasp.skill(y, "rps").rps.isnull().all()


def test_other_scores_can_share_the_call_and_leads_are_kept():
    x, y = small_problem()
    hindcast = x.wasp.cross_validate(y, xwasp.Persistence(lead=[1, 4], members=5))
    names = ["bss", "crps", "n_valid", "alpha_index", "rps"]
    together = hindcast.wasp.skill(y, names)
    assert list(together) == names
    for name in names:
        assert_same(together[name], hindcast.wasp.skill(y, name)[name])
    assert_same(
        together[["bss", "rps"]].sel(lead=4), hindcast.sel(lead=4).wasp.skill(y, ["bss", "rps"])
    )
    assert hindcast.wasp.reliability(y)["count"].dims == ("category", "bin", "lead")


ENSEMBLES = {
    type(case.model).__name__: case
    for case in model_cases()
    if getattr(case.model, "members", None) or isinstance(case.model, xwasp.QuantileMapping)
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Month .* climatology")
@pytest.mark.parametrize("case", ENSEMBLES.values(), ids=list(ENSEMBLES))
def test_every_ensemble_model_has_probabilities_and_their_scores(case):
    x, y, *observed = case.make()
    hindcast = x.wasp.cross_validate(y, case.model, 3, *observed)
    if isinstance(case.model, xwasp.Outlook):
        y = case.model.target(y)
    if "member" not in hindcast.dims:
        hindcast = hindcast.expand_dims("member")
    chances = hindcast.wasp.probabilities(y)
    scores = chances.wasp.skill(y)
    assert all(score.notnull().any() for score in scores.values())
    assert_same(scores, hindcast.wasp.skill(y, SIX), 1e-5)


def test_an_outlooks_issue_is_mapped_against_its_own_target(pair):
    _, rain = pair
    model = xwasp.Outlook(window=3, lead=[3, 4])
    now = rain.wasp.fit(rain, model).issue(rain, observed=rain)
    terciles = now.wasp.probabilities(model.target(rain))
    march = monthly_edges(model.target(rain)).sel(month=3).isel(quantile=0)
    assert_values(terciles.upper_edge.sel(lead=3, category="below"), march)
    assert terciles.season.values.tolist() == ["JFM 2010", "FMA 2010"]
    with pytest.warns(UserWarning, match="may be the monthly record"):
        now.wasp.probabilities(rain)


def test_a_perfect_forecast_has_perfect_scores(pair):
    _, y = pair
    scores = xr.concat([y, y], "member").wasp.skill(y, [*SIX, "kge"])
    for name, best in zip(scores, [0, 1, 0, 1, 1, 1, 1], strict=True):
        np.testing.assert_allclose(scores[name], best, atol=1e-12)


def test_compare_tests_each_category_as_a_field_of_its_own(pair):
    f, y = pair
    result = f.wasp.probabilities(y).wasp.compare(y, f.roll(time=12), "bss")
    assert result.field_p_value.dims == ("category",)
    assert (result.field_p_value.sel(category=["below", "above"]) < 1e-4).all()
    assert_same(result.difference, f.wasp.skill(y, "bss", f.roll(time=12)).bss.rename("difference"))


def test_an_ensemble_drawn_like_the_observations_is_reliable():
    rng = np.random.default_rng(0)
    signal = monthly(rng.standard_normal((2400, 3, 4)))
    y = signal + rng.standard_normal(signal.shape)
    f = signal + xr.DataArray(stats.norm.ppf((np.arange(50) + 0.5) / 50), dims="member")
    with no_compute():
        table = f.chunk(lat=1).wasp.reliability(y, [0, 0.2, 0.5, 0.8, 1])
    table = table.compute().sel(category=["below", "above"])
    assert (table["count"].sum("bin") == y.size).all()
    np.testing.assert_allclose(table.observed_frequency, table.forecast_probability, atol=0.02)


def test_bad_calls_fail_before_computing(pair):
    f, y = (data.chunk() for data in pair)
    chances = f.wasp.probabilities(y)
    calls = {
        "pass y, or fixed edges": lambda: f.wasp.probabilities(),
        "pass only one": lambda: f.wasp.probabilities(y, 0.5, thresholds=1),
        "between 0 and 1": lambda: f.wasp.probabilities(y, [33, 67]),
        "rising order": lambda: f.wasp.probabilities(thresholds=[-1, -2]),
        "outside y's record": lambda: f.wasp.probabilities(y, base=(1900, 1930)),
        "probabilities needs an ensemble": lambda: y.wasp.probabilities(y),
        "they measure different things": lambda: f.assign_attrs(units="K").wasp.probabilities(y),
        "is monthly but y is daily": lambda: f.wasp.probabilities(daily_rain()),
        "grids differ": lambda: f.wasp.probabilities(y[:, :2]),
        "needs an ensemble or probabilities": lambda: y.wasp.skill(y, "rpss"),
        "no effect on 'rmse'": lambda: f.wasp.skill(y, "rmse", thresholds=1),
        "only the scores of categories": lambda: chances.wasp.skill(y, "rmse"),
        "'crps' cannot score": lambda: chances.wasp.skill(y, ["rps", "crps"]),
        "pass its members, or use fair=False": lambda: chances.wasp.skill(y, fair=True),
        "are for quantiles=.*, not thresholds": lambda: chances.wasp.skill(y, thresholds=[1, 2]),
        "not quantiles=.*base": lambda: chances.wasp.skill(y, base=(1981, 2000)),
        "probability of one category": lambda: chances.isel(category=0).wasp.skill(y),
        "has 2 categories": lambda: chances.isel(category=[0, 2]).wasp.skill(y),
        "with the same arguments": lambda: f.wasp.skill(y, "rpss", chances, quantiles=[0.1, 0.9]),
        "bins=1": lambda: f.wasp.reliability(y, 1),
        "rise from 0 to 1": lambda: f.wasp.reliability(y, [0, 50, 100]),
    }
    with no_compute():
        for message, call in calls.items():
            with pytest.raises(ValueError, match=message):
                call()

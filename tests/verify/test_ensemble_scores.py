import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import xwasp
from tests.support import assert_same, monthly, no_compute
from tests.support.verification import as_hindcast, daily_rain
from xwasp._kernels.verify.ensemble_scores import sorting_network


def with_holes(data, share=0.2):
    return data.where(np.random.default_rng(9).random(data.shape) > share)


def test_every_sorting_network_sorts():
    for size in range(1, 50):
        values = np.random.default_rng(size).random((size, 200))
        expected = np.sort(values, axis=0)
        for i, j in sorting_network(size):
            values[i], values[j] = (
                np.minimum(values[i], values[j]),
                np.maximum(values[i], values[j]),
            )
        np.testing.assert_array_equal(values, expected)


@pytest.mark.slow
@pytest.mark.parametrize("members", [2, 11, 48, 150])
@pytest.mark.parametrize("fair", [False, True])
def test_crps_agrees_with_scores(members, fair):
    from scores.probability import crps_for_ensemble

    f, y = with_holes(daily_rain(1, 70, members)), with_holes(daily_rain(2, 70))
    method = "fair" if fair else "ecdf"
    expected = crps_for_ensemble(f, y, "member", method=method, reduce_dims=["time"])
    assert_same(f.wasp.skill(y, "crps", fair=fair).crps, expected)


def test_crps_agrees_with_xskillscore_over_space_and_time():
    import xskillscore

    f, y = daily_rain(1, 50, 9), daily_rain(2, 50)
    weights = np.cos(np.deg2rad(y.lat)).broadcast_like(y)
    expected = xskillscore.crps_ensemble(y, f, dim=list(y.dims), weights=weights)
    assert_same(f.wasp.skill(y, "crps", dim=y.dims).crps, expected)


@pytest.mark.slow
@pytest.mark.parametrize("chunks", [None, {"member": 1}, {"time": 100, "lon": 3}])
def test_a_large_masked_ensemble_scores_alike_in_any_layout(chunks):
    f, y = daily_rain(1, 700, 20), daily_rain(2, 700)
    y[:350, 1:], f[5, 0], f[6, 1] = np.nan, np.inf, -np.inf
    clean = f.where(np.isfinite(f))
    spread = abs(clean - clean.rename(member="other")).mean(["member", "other"])
    expected = (abs(clean - y).mean("member") - spread / 2).mean("time")
    for dims in (f.dims, ("lon", "lat", "time", "member"), ("member", "time", "lat", "lon")):
        stored = f.transpose(*dims)
        stored = stored.copy(data=np.ascontiguousarray(stored)).transpose(*f.dims)
        stored = stored.chunk(chunks) if chunks else stored
        assert_same(stored.wasp.skill(y, "crps").crps.compute(), expected)


@pytest.mark.parametrize("fair", [False, True])
def test_crps_of_a_single_value_is_its_absolute_error(fair):
    found = daily_rain(1).wasp.skill(daily_rain(2), ["crps", "mae"], fair=fair)
    assert_same(found.crps, found.mae)


def test_cases_with_no_members_are_left_out_and_counted():
    f, y = daily_rain(1, 60, 5), daily_rain(2, 60)
    f[:20], f[:, :, 0, 0] = np.nan, np.nan
    names = ["crps", "crpss", "alpha_index", "interval_width", "rmse"]
    found = f.wasp.skill(y, [*names, "n_valid"])
    assert_same(found, f[20:].wasp.skill(y, [*names, "n_valid"]))
    assert found[names].isel(lat=0, lon=0).to_dataarray().isnull().all()
    assert found.n_valid.values[0].tolist() == [0, 40, 40, 40]
    assert f.wasp.pit(y)[:20].isnull().all()
    assert f[:, :0].wasp.skill(y, "crps").crps.isnull().all()


@pytest.mark.parametrize("fair", [False, True])
def test_default_crps_reference_is_the_observed_distribution(fair):
    f, y = daily_rain(1, 40, 7), daily_rain(2, 40)
    pairs = abs(y - y.rename(time="other")).sum(["time", "other"])
    baseline = pairs / (2 * 40 * (40 - fair))
    found = f.wasp.skill(y, ["crps", "crpss"], fair=fair)
    assert_same(found.crpss, 1 - found.crps / baseline)


def test_crpss_uses_the_cases_that_both_forecast():
    f, y = daily_rain(1, 60, 7), daily_rain(2, 60)
    reference = daily_rain(3, 50, 12).rename(member="number")
    f[:10] = np.nan
    own, other = (v[10:50].wasp.skill(y, "crps").crps for v in (f, reference))
    assert_same(f.wasp.skill(y, "crpss", reference).crpss, 1 - own / other)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:All-NaN")
@pytest.mark.parametrize(("members", "confidence"), [(11, 0.9), (3, 0.5), (150, 0.8)])
def test_interval_width_agrees_with_numpy(members, confidence):
    f, y = with_holes(daily_rain(1, 30, members)), with_holes(daily_rain(2, 30))
    low, high = f.quantile([(1 - confidence) / 2, (1 + confidence) / 2], "member")
    found = f.wasp.skill(y, "interval_width", confidence=confidence).interval_width
    assert_same(found, (high - low).where(y.notnull()).mean("time"))


def test_pit_lies_among_the_ranks_that_the_observation_shares():
    f, y = with_holes(daily_rain(1, 100, 9)), daily_rain(2, 100)
    rank = f.wasp.pit(y) * (f.count("member") + 1)
    assert ((rank > (f < y).sum("member")) & (rank < (f <= y).sum("member") + 1)).all()


def test_pit_of_a_reliable_ensemble_is_uniform_despite_zeros():
    f, y = daily_rain(1, 1000, 4), daily_rain(2, 1000)
    assert stats.kstest(f.wasp.pit(y).values.ravel(), "uniform").pvalue > 0.05
    assert stats.kstest((f * 2).wasp.pit(y).values.ravel(), "uniform").pvalue < 1e-6


def test_pit_draws_follow_the_seed_and_the_labels():
    f, y = daily_rain(1, 60, 4) * 0, daily_rain(2, 90) * 0
    f = as_hindcast(f, pd.date_range("2000-01-01", periods=10, freq="3D"), range(5))
    whole = f.wasp.pit(y)
    assert np.unique(whole).size == whole.size
    part = {"start": [1, 3, 7], "lead": [4, 2], "lat": [2]}
    assert_same(f.isel(part).wasp.pit(y.isel(lat=[2])), whole.isel(part))
    assert (f.wasp.pit(y, seed=1) != whole).all()


@pytest.mark.parametrize("cell", [{}, {"lat": 1, "lon": 0}])
def test_one_lead_of_a_valid_time_forecast_keeps_its_draws(cell):
    y = daily_rain(1, 60).isel(cell)
    f = y.wasp.cross_validate(y, xwasp.Persistence(lead=[1, 2], members=3))
    whole = f.wasp.pit(y)
    assert_same(f.sel(lead=2).wasp.pit(y), whole.sel(lead=2))
    scores = f.wasp.skill(y, "alpha_index").alpha_index
    assert_same(f.sel(lead=2).wasp.skill(y, "alpha_index").alpha_index, scores.sel(lead=2))


def test_alpha_index_follows_from_the_pit():
    f, y = daily_rain(1, 80, 6) * 1.5, daily_rain(2, 80)
    for dim in ("time", "lon"):
        pit = np.sort(f.wasp.pit(y, seed=3).transpose(..., dim))
        n = y.sizes[dim]
        expected = 1 - 2 * abs(pit - np.arange(1, n + 1) / (n + 1)).mean(-1)
        found = f.wasp.skill(y, "alpha_index", dim=dim, seed=3).alpha_index
        np.testing.assert_allclose(found, expected)


def test_an_ensemble_gets_its_scores_by_default():
    f, y = daily_rain(1, 30, 3), daily_rain(2, 30)
    extra = set(f.wasp.skill(y)) - set(f.mean("member").wasp.skill(y))
    assert extra == {"crps", "crpss", "alpha_index", "interval_width"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("units", "factor"), [("m", 1e-3), ("kg m-2 s-1", 1 / 86400), ("mm/day", 1)]
)
def test_rain_is_converted_to_the_observed_units(units, factor):
    f, y, reference = daily_rain(1, 50, 5), daily_rain(2, 50), daily_rain(3, 50, 4)
    converted = [(v * factor).assign_attrs(units=units) for v in (f, reference)]
    found = converted[0].wasp.skill(y, reference=converted[1])
    assert_same(found, f.wasp.skill(y, reference=reference))
    assert found.crps.units == "mm"


def test_a_monthly_rate_is_converted_with_each_months_length():
    y = monthly(np.random.default_rng(0).gamma(2, 30, 36), units="mm")
    rate = (y / y.time.dt.days_in_month).assign_attrs(units="mm/day")
    assert rate.wasp.skill(y, "mae").mae < 1e-10
    assert y.wasp.skill(rate, "mae").mae < 1e-10


def test_spellings_of_one_unit_agree():
    y = monthly(np.arange(12.0), units="degC")
    assert y.assign_attrs(units="degrees_Celsius").wasp.skill(y, "mae").mae == 0


def test_bad_calls_fail_before_computing():
    f, y = daily_rain(1, 400, 3).chunk(), daily_rain(2, 400)
    weekly = {"time": slice(None, None, 7)}
    calls = {
        "forecast is in 'K' but y is in 'mm'": lambda: f.assign_attrs(units="K").wasp.skill(y),
        "reference is in 'hPa'": lambda: f.wasp.skill(y, reference=y.assign_attrs(units="hPa")),
        "days that one value covers": lambda: (
            f[weekly].assign_attrs(units="mm/day").wasp.skill(y[weekly])
        ),
        "pit needs an ensemble": lambda: f.isel(member=0).wasp.pit(y),
        "alpha_index needs an ensemble": lambda: y.wasp.skill(y, "alpha_index"),
        "metric='nse' is unknown.*crps": lambda: f.wasp.skill(y, "nse"),
        "confidence=90": lambda: f.wasp.skill(y, confidence=90),
        "fair='yes'": lambda: f.wasp.skill(y, fair="yes"),
        "dim='member' is not valid": lambda: f.wasp.skill(y, dim="member"),
        "y has the member dim": lambda: f.wasp.skill(f),
    }
    with no_compute():
        for message, call in calls.items():
            with pytest.raises(ValueError, match=message):
                call()


def test_raw_innsbruck_forecast_has_its_known_scores(data_dir):
    ds = xr.load_dataset(data_dir / "innsbruck.nc")
    model, cv = xwasp.Climatology(members=200), xwasp.LeaveOneYearOut()
    found = ds.fcst.wasp.skill(ds.obs, reference=ds.fcst.wasp.cross_validate(ds.obs, model, cv))
    assert found.crpss == pytest.approx(-0.44, abs=0.01)
    assert found.alpha_index == pytest.approx(0.56, abs=0.01)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_sorting_many_members_leaves_the_input_alone_and_infinities_out(dtype):
    f, y = daily_rain(1, 30, 60).transpose(..., "member"), daily_rain(2, 30)
    f = f.copy(data=np.ascontiguousarray(f, dtype))
    f[{"member": 3}], f[{"member": 7}] = np.inf, -np.inf
    before, names = f.copy(deep=True), ["crps", "interval_width", "bias"]
    found, expected = f.wasp.skill(y, names), f.drop_isel(member=[3, 7]).wasp.skill(y, names)
    assert f.identical(before)
    for name in names:
        assert_same(found[name], expected[name], 1e-6)

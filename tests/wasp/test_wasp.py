import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xwasp
from tests.support import assert_same, monthly, oracle, red_noise, small_problem
from xwasp import WASP, Linear, VarianceTransform

INDICES = ["nino34", "pdo", "sam", "dmi"]
CELLS = [{"lat": 0, "lon": 0}, {"lat": 1, "lon": 1}, {"lat": 2, "lon": 3}]


def at(x, cell):
    return np.array([x[name].isel(cell, missing_dims="ignore").values for name in x])


@pytest.mark.slow
@pytest.mark.parametrize("own", [False, True])
@pytest.mark.parametrize("blend", [False, True])
@pytest.mark.parametrize(
    "options",
    [{}, {"wavelet": "db2"}, {"wavelet": "db2", "method": "atrous"}, {"boundary": "reflection"}],
    ids=str,
)
def test_forecast_matches_numpy(own, blend, options):
    x, y = small_problem(own=own)
    x.a[30:33], y[:12], y[50:60, 1, 1] = np.nan, np.nan, np.nan
    fit = x.wasp.fit(y, WASP(VarianceTransform(levels=4, **options), blend=blend))
    found = fit.predict(x)
    for cell in CELLS:
        expected = oracle.wasp(
            at(x, cell), y[cell].values, [1, 2, 3, 4] if blend else [4], **options
        )
        np.testing.assert_allclose(found[cell], expected, atol=1e-9)
    alone = x.wasp.fit(y.where(x.a.notnull()), fit.model.transform)
    assert_same(fit.params.covariance, alone.params.covariance)
    assert fit.params.n_valid[1, 1] == 144 - 3 - 12 - 10


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{"estimator": "unbiased"}, {"detrend": "linear"}, {"scaling": "period"}, {"method": "dwt"}],
    ids=str,
)
def test_blend_is_the_mean_of_regressions_on_each_depth(options):
    x, y = small_problem()
    cell = CELLS[1]
    stages = [at(x.wasp.transform(y, levels=depth, **options), cell) for depth in (1, 2, 3)]
    expected = np.mean([oracle.ridge_forecast(z, y[cell].values, 0.2) for z in stages], axis=0)
    model = WASP(VarianceTransform(levels=3, **options), regressor=Linear(0.2))
    np.testing.assert_allclose(x.wasp.fit(y, model).predict(x)[cell], expected)


def test_no_transform_and_no_ridge_is_least_squares():
    x, y = small_problem(own=True)
    design = np.c_[np.ones(144), at(x, CELLS[2]).T]
    expected = design @ np.linalg.lstsq(design, y[CELLS[2]].values)[0]
    found = x.wasp.fit(y, WASP(None, regressor=Linear(0))).predict(x)
    np.testing.assert_allclose(found[CELLS[2]], expected)


@pytest.mark.parametrize("transform", [None, VarianceTransform()])
def test_repeated_and_constant_predictors_change_nothing(transform):
    x, y = small_problem()
    model = WASP(transform, regressor=Linear(0))
    more = x.assign(copy=2 * x.a, flat=xr.full_like(x.a, 0.1))
    assert_same(more.wasp.fit(y, model).predict(more), x.wasp.fit(y, model).predict(x), 1e-7)
    status = more.flat.wasp.fit(y, model).params.status
    assert status.flag_meanings.split()[int(status[0, 0])] == "constant_predictor"


def test_leads_pair_x_with_later_y_and_label_by_valid_time():
    x = monthly(red_noise(np.random.default_rng(0), 120, memory=0), "x")
    y = 3 * x.shift(time=4) + 1
    model = WASP(None, regressor=Linear(0), lead=[0, 4])
    forecast = x.wasp.fit(y, model).predict(x)
    assert forecast.time[-1] == pd.Timestamp("1990-04-01")
    np.testing.assert_allclose(forecast.sel(lead=4)[4:], 3 * x + 1)
    assert forecast.sel(lead=4)[:4].isnull().all()
    assert forecast.sel(lead=0)[-4:].isnull().all()
    skill = x.wasp.cross_validate(y, model).wasp.skill(y, "correlation").correlation
    assert skill.sel(lead=4) == pytest.approx(1)
    assert abs(skill.sel(lead=0)) < 0.3


def test_one_new_month_is_enough_for_a_forecast():
    x, y = small_problem()
    fit = x.isel(time=slice(-1)).wasp.fit(y, WASP(lead=3))
    assert_same(fit.predict(x.isel(time=-1)), fit.predict(x).isel(time=[-1]))


def test_predict_checks_its_predictors():
    x, y = small_problem()
    fit = x.wasp.fit(y)
    assert_same(fit.predict(x[["b", "a"]].assign(rain=y)), fit.predict(x))
    with pytest.raises(ValueError, match="lacks the predictors 'b'"):
        fit.predict(x[["a"]])
    with pytest.raises(ValueError, match="'degC' but was fitted in 'K'"):
        fit.predict(x.assign(a=x.a.assign_attrs(units="degC")))
    with pytest.raises(ValueError, match="daily but the fit is monthly"):
        fit.predict(x.assign_coords(time=pd.date_range("2000", periods=144)))


def test_a_fit_applies_to_several_scenarios_at_once():
    x, y = small_problem()
    fit, scenarios = x.wasp.fit(y), xr.concat([x, x * 1.1], "scenario")
    assert_same(fit.predict(scenarios).isel(scenario=1), fit.predict(x * 1.1))


@pytest.mark.slow
@given(
    st.integers(0, 100), st.integers(60, 140), st.integers(0, 6), st.sampled_from(["haar", "d4"])
)
def test_a_forecast_is_unchanged_by_later_data(seed, cut, lead, wavelet):
    x, y = small_problem(seed, own=True)
    model, past = WASP(VarianceTransform(wavelet=wavelet), lead=lead), {"time": slice(cut)}
    early = x.isel(past).wasp.fit(y[:50], model).predict(x.isel(past))
    assert_same(x.wasp.fit(y[:50], model).predict(x).isel(past), early)


@pytest.mark.slow
@given(st.integers(0, 100), st.integers(1, 3), st.integers(1, 4), st.floats(0, 0.5))
def test_a_cell_is_unchanged_by_chunks_and_neighbours(seed, rows, columns, missing):
    x, y = small_problem(seed)
    others = y.where(np.random.default_rng(seed).random(y.shape) > missing) * 3
    others[:, 1, 2] = y[:, 1, 2]
    found = x.wasp.cross_validate(others.chunk(lat=rows, lon=columns, time=50))
    assert_same(found[:, 1, 2].compute(), x.wasp.cross_validate(y[:, 1, 2]))


@pytest.mark.slow
def test_many_cells_give_what_each_gives_alone():
    rng = np.random.default_rng(0)
    x, _ = small_problem()
    y = monthly(rng.normal(size=(144, 75)), dims=("time", "station"))
    y = y + x.a * xr.DataArray(np.linspace(-0.3, 0.3, 75), dims="station")  # Both signs, some weak.
    y[:, ::7], y[40:50, ::5] = np.nan, np.nan
    forecast, transformed = x.wasp.cross_validate(y), x.wasp.transform(y)
    for station in range(1, 75, 3):
        assert_same(forecast[:, station], x.wasp.cross_validate(y[:, station]))
        assert_same(transformed.isel(station=station), x.wasp.transform(y[:, station]))


def test_large_offsets_in_float32_lose_nothing_in_the_sums():
    x, y = small_problem()
    x, y = (x + 1e5).astype("float32"), (y + 1e3).astype("float32")
    expected = x.astype(float).wasp.cross_validate(y.astype(float) - 1e3) + 1e3
    np.testing.assert_allclose(x.wasp.cross_validate(y), expected, rtol=2e-7)


def mean_msss(x, y, model):
    reference = x.wasp.cross_validate(y, xwasp.Climatology(by=None))
    return x.wasp.cross_validate(y, model).wasp.skill(y, "msss", reference).msss


def test_example_is_seeded_and_the_transform_finds_its_time_scales(example):
    xr.testing.assert_identical(example, xwasp.datasets.example())
    assert "synthetic" in example.attrs["title"].lower()
    assert (example.rain.notnull().all("time") == example.land).all()
    x, y = example[INDICES], example.spi12
    assert mean_msss(x, y, WASP()).mean() > mean_msss(x, y, WASP(None)).mean() + 0.05
    # The multiresolution bands have no phase lag, so each lines up with the rain it drives.
    power = x.wasp.fit(example.rain, VarianceTransform("modwt-mra", "db4")).params.covariance ** 2
    for name, lat, lon, period in [("nino34", -21, 145.5, 48), ("sam", -36, 145.5, 18)]:
        own = power.sel(predictor=name, lat=lat, lon=lon)
        top = own[int(own.argmax("band"))]
        assert top.period_min <= period <= top.period_max


def test_noise_has_no_held_out_skill(example):
    noise = monthly(red_noise(np.random.default_rng(0), 1200, 3, 4), start="1920")
    assert -0.05 < mean_msss(example[INDICES], noise, WASP()).mean() < 0.005


@pytest.mark.parametrize(("name", "least"), [("spi12", 0.13), ("spi36", 0.16)])
def test_australian_drought(data_dir, name, least):
    ds = xr.load_dataset(data_dir / "australia.nc")
    msss = mean_msss(ds[INDICES], ds[name].sel(time=slice("1910", None)), WASP())
    assert msss.where(ds.study).count() == 138
    assert msss.where(ds.study).mean() >= least


@pytest.mark.parametrize(
    "make",
    [
        lambda: WASP(lead=-1),
        lambda: WASP(lead=[1, 1]),
        lambda: WASP(lead=0.5),
        lambda: WASP(blend="yes"),
        lambda: WASP(transform="haar"),
        lambda: WASP(regressor=Linear),
        lambda: Linear(ridge=-1),
    ],
)
def test_bad_settings_are_refused(make):
    with pytest.raises((ValueError, TypeError), match="="):
        make()


@pytest.mark.slow
def test_import_is_light_and_every_public_name_loads():
    script = (
        "import sys, xarray; before = set(sys.modules); import xwasp; "
        "assert not {'numba', 'dask.array', 'scipy'} & (set(sys.modules) - before)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
    accessor = xr.Dataset().wasp
    for owner, names in [
        (xwasp, xwasp.__all__),
        (xwasp.datasets, xwasp.datasets.__all__),
        (accessor, [name for name in dir(accessor) if not name.startswith("_")]),
    ]:
        assert all(getattr(owner, name).__doc__ for name in names)
    assert [name for name in vars(xwasp) if name[0] != "_" and name not in xwasp.__all__] == []


@pytest.mark.parametrize(
    "lead", [np.timedelta64(1, "M"), np.array([0, 30], "m8[D]").astype("m8[ns]")]
)
def test_a_duration_is_not_taken_for_a_count_of_steps(lead):
    with pytest.raises(ValueError, match="whole number of time steps"):
        WASP(lead=lead)


def test_predictors_that_skip_steps_after_the_fit_are_warned_of(recwarn):
    x, y = small_problem()
    fit = x.isel(time=slice(100)).wasp.fit(y)
    fit.predict(x.isel(time=[100]))
    assert not [warning for warning in recwarn if "skips" in str(warning.message)]
    with pytest.warns(UserWarning, match="skips 6 steps"):
        fit.predict(x.isel(time=[106]))


def test_skill_over_every_dim():
    _, y = small_problem()
    assert (y + 2).wasp.skill(y, "bias", dim=...).bias.item() == pytest.approx(2)

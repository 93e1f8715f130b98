"""CBaM: the projection, the weights, and the whole system on a planted wave."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import xwasp
from tests.support import assert_same, no_compute, red_noise
from xwasp import BJP, CBaM, LeaveOneYearOut, VarianceTransform
from xwasp._kernels.status import Status
from xwasp._kernels.subseasonal.field_patterns import patterns
from xwasp._kernels.subseasonal.mixture_weights import em_weights
from xwasp._kernels.subseasonal.sample_sums import cut_samples

FIELDS = ["u850", "olr"]


@pytest.fixture(scope="module")
def wave():
    return xwasp.datasets.subseasonal()


@pytest.fixture(scope="module")
def short():
    """Six years of July, with an index beside the fields."""
    x, observed = xwasp.datasets.subseasonal(years=6, members=2)
    x = x.isel(start=x.start.dt.month == 7, lead=[0, 3])
    return x.assign(mjo=x.olr.sel(lat=10, lon=110, drop=True)), observed.pr, observed


def weights_after(densities, iterations):
    weights = np.empty(len(densities))
    em_weights(densities, iterations, weights)
    return weights


def test_em_climbs_the_posterior_and_recovers_planted_weights():
    rng, planted, means = np.random.default_rng(0), [0.6, 0.3, 0.1, 0.0], np.array([0, 2, -2, 4])
    y = rng.normal(rng.choice(means, 20_000, p=planted))
    densities = stats.norm.pdf(y, means[:, None])
    np.testing.assert_allclose(weights_after(densities, 10_000), planted, atol=0.015)
    few = densities[:, :30].copy()
    path = [weights_after(few, turns) for turns in range(40)]
    posterior = [np.log(w @ few).sum() + 0.5 / 4 * np.log(w).sum() for w in path]
    assert (np.diff(posterior) > -1e-12).all()
    assert posterior[-1] > posterior[0] + 1
    # At the mode the posterior's gradient is the same along every weight.
    w = weights_after(few, 10_000)
    np.testing.assert_allclose((few / (w @ few)).sum(axis=1) + 0.125 / w, 30.5, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("memory", "starts", "gaps"), [(0.0, 1, 0), (0.85, 1, 0), (0.85, 3.5, 0), (0.85, 1, 0.2)]
)
def test_mask_passes_five_percent_of_autocorrelated_noise(memory, starts, gaps):
    rng, days = np.random.default_rng(0), np.arange(0, 60, starts).astype(int)
    rows = (80 * np.arange(20)[:, None] + days).ravel()
    samples = cut_samples(np.ones((1, rows.size), bool), rows, rows // 80)
    field, shares, naive = red_noise(rng, 1600, 800, memory=memory), [], []
    field[rng.random(field.shape) < gaps] = np.nan
    for y in red_noise(rng, 1600, 8, memory=memory)[rows].T:
        shares.append(patterns(field, rows, y.copy(), samples, 0.05).significant.mean())
        naive.append((stats.pearsonr(np.nan_to_num(field[rows]), y[:, None]).pvalue < 0.05).mean())
    assert np.mean(shares) == pytest.approx(0.05, abs=0.012)
    assert np.mean(naive) > 0.13 or memory == 0


def test_patterns_from_yearly_sums_are_those_from_scratch():
    rng, rows = np.random.default_rng(0), np.arange(200)
    field, y = 1e5 + 100 * red_noise(rng, 200, 230), red_noise(rng, 200)
    field[:, 5], field[3:9, 6], y[50] = 7.7, np.nan, np.nan
    masks = np.array([rows // 40 != year for year in range(5)] + [rows > 55, rows % 3 > 0] * 3)
    together = patterns(field, rows, y, cut_samples(masks, rows, rows // 40), 0.05)
    for mask, pattern, correlation, passed in zip(masks, *together, strict=True):
        a, b = xr.DataArray(field[mask], dims=("t", "p")), xr.DataArray(y[mask], dims="t")
        np.testing.assert_allclose(pattern, xr.cov(a, b, "t", ddof=0), atol=1e-8)
        alone = patterns(field, rows, y, cut_samples(mask[None], rows, rows // 40), 0.05)
        np.testing.assert_array_equal(passed, alone.significant[0])
        varied = xr.corr(a.drop_isel(p=5), b, "t")
        np.testing.assert_allclose(np.delete(correlation, 5), varied, atol=1e-8)
    assert not together.significant[:, 5].any()
    assert np.isnan(together.correlation[:, 5]).all()


def test_the_predictor_is_the_area_weighted_projection(short):
    x, y, observed = short
    params = x[["olr"]].wasp.fit(y, CBaM(), observed).params.sel(month=7, field="olr")
    params = params.rename(field_lat="lat", field_lon="lon")
    days = np.unique(x.start.values[:, None] + x.lead.values.astype("m8[D]"))
    seen = observed.sel(time=days).astype(float)
    expected = xr.cov(seen.olr, seen.pr, "time", ddof=0)
    np.testing.assert_allclose(params.pattern, expected.transpose(*params.pattern.dims), atol=1e-9)
    terms = expected.where(params.significant) * np.cos(np.deg2rad(x.lat)) * x.olr.mean("member")
    spread = terms.sum(["lat", "lon"]).std("start").transpose("lead", "region")
    np.testing.assert_allclose(params.projection_sd, spread, rtol=1e-5)


def test_correlation_maps_are_the_observed_fields_with_the_response(short):
    x, y, observed = short
    params = x[FIELDS].wasp.fit(y, CBaM(), observed).params.sel(month=7)
    params = params.rename(field_lat="lat", field_lon="lon")
    days = np.unique(x.start.values[:, None] + x.lead.values.astype("m8[D]"))
    seen = observed.sel(time=days).astype(float)
    expected = xr.corr(seen[FIELDS].to_dataarray("field"), seen.pr, "time")
    correlation = params.pattern_correlation
    np.testing.assert_allclose(correlation, expected.transpose(*correlation.dims), atol=1e-9)
    # Memory can only raise the bar above that for independent cases.
    t = abs(correlation) * np.sqrt((days.size - 2) / (1 - correlation**2))
    passes_if_independent = t > stats.t.ppf(0.975, days.size - 2)
    assert (params.significant <= passes_if_independent).all()
    assert 0 < params.significant.sum() < passes_if_independent.sum()


def test_the_regions_areas_are_not_the_fields(short):
    x, y, observed = short
    fit = x.assign_coords(area=("region", [1.0, 2.0, 3.0])).wasp.fit(y, CBaM("pr"), observed)
    np.testing.assert_allclose(fit.params.field_area.isel(field_lon=0), np.cos(np.deg2rad(x.lat)))


@pytest.mark.slow
def test_weight_moves_to_bridging_and_merging_pays(wave):
    x, observed = wave
    model, y = CBaM("pr", members=400, output="all"), observed.pr
    weight = x.wasp.fit(y, model, observed).params.weight
    np.testing.assert_allclose(weight.sum("predictor"), 1)
    calibration = weight.sel(predictor="pr").mean(["month", "region"])
    assert calibration[0] > 0.8 > calibration[1] > 0.2 > calibration[2:].max()
    forecast = x.wasp.cross_validate(y, model, LeaveOneYearOut(), observed)
    scores = forecast.wasp.skill(y, ["crps", "alpha_index"])
    merged, singles = scores.sel(component="merged"), scores.drop_sel(component="merged")
    assert (merged.crps.mean("region") <= 1.02 * singles.crps.mean("region").min("component")).all()
    assert (merged.alpha_index > 0.9).all()


@pytest.mark.slow
@pytest.mark.parametrize("own_forecast", [False, True])
def test_fields_of_noise_have_no_skill(wave, own_forecast):
    x, observed = wave
    rng, y = np.random.default_rng(0), observed.pr
    x, seen = (d[FIELDS].map(lambda v: v.copy(data=red_noise(rng, *v.shape))) for d in wave)
    x = seen.sel(time=seen.time.dt.month.isin([6, 7, 8])) if own_forecast else x
    forecast = x.wasp.cross_validate(y, CBaM(members=200), LeaveOneYearOut(), seen)
    reference = x.wasp.cross_validate(y, xwasp.Climatology(members=200), LeaveOneYearOut())
    assert abs(forecast.wasp.skill(y, "crpss", reference=reference).crpss.mean()) < 0.03


@pytest.mark.slow
def test_reanalysis_as_the_forecast_gives_potential_skill(wave):
    observed = wave.observed.sel(time=wave.observed.time.dt.month == 7)
    x, y, model = observed[FIELDS], observed.pr, CBaM(members=100)
    forecast = x.wasp.cross_validate(y, model, LeaveOneYearOut())
    assert forecast.dims == ("time", "member", "region")
    assert forecast.wasp.skill(y, "crpss").crpss.min() > 0.2
    assert_same(x.wasp.cross_validate(y, model, LeaveOneYearOut(), x), forecast)


@pytest.mark.slow
@pytest.mark.parametrize("censor", [None, 0.0])
def test_a_held_out_year_is_forecast_by_a_fit_on_the_others(short, censor):
    x, y, observed = short
    model, held = CBaM("pr", members=20, censor=censor), x.start.dt.year == 2017
    found = x.wasp.cross_validate(y, model, LeaveOneYearOut(), observed)
    fit = x.isel(start=~held).wasp.fit(y, model, observed)
    assert_same(found.isel(start=held), fit.predict(x.isel(start=held)), 1e-5)
    assert censor is None or found.min() == 0


@pytest.fixture(scope="module")
def overlapping():
    """Starts all year round, whose longer leads are verified with those of the next starts."""
    rng, time = np.random.default_rng(0), pd.date_range("2000", "2006-02")
    y = xr.DataArray(red_noise(rng, time.size), {"time": time})
    seen = y + xr.DataArray(rng.normal(size=(time.size, 3)), {"time": time, "point": [1, 2, 3]})
    lead = xr.DataArray([0, 10, 20], {"lead": ("lead", [0, 10, 20], {"units": "days"})})
    start = xr.DataArray(np.arange(0, 2190, 5), {"start": time[:2190:5]})
    field = seen.isel(time=start + lead)
    valid = field.time.values
    field = field.drop_vars("time")
    x = xr.Dataset({"pr": field[..., 0].drop_vars("point"), "u": field, "i": field.mean("point")})
    return x, y, seen.rename("u"), valid


@pytest.mark.parametrize(
    "model", [BJP(5, by=None), CBaM("pr", 5, transform=VarianceTransform(levels=2), by=None)]
)
def test_responses_shared_with_held_out_starts_are_hidden(overlapping, model):
    """Starts late in December are verified, at long leads, by the next year's observations."""
    x, y, observed, valid = overlapping
    x, observed = (x[["pr"]], None) if isinstance(model, BJP) else (x, observed)
    held = x.start.dt.year == 2003
    hidden = y.time.isin(valid[held])
    before, after = (
        x.wasp.cross_validate(v, model, LeaveOneYearOut(), observed)
        for v in (y, y.where(~hidden, 1e3 * y))
    )
    np.testing.assert_array_equal(after[held], before[held])
    assert np.isfinite(before).all()
    assert (after[~held] != before[~held]).all()


@pytest.mark.parametrize("by", [None, pytest.param("month", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "cv", [3, LeaveOneYearOut(), xwasp.Split(330), xwasp.Expanding(330, step=60)], ids=repr
)
def test_no_parameter_of_a_fold_sees_what_verifies_its_starts(overlapping, cv, by):
    """Patterns, transforms, records and weights alike, from y or from the observed fields."""
    x, y, observed, valid = overlapping
    model = CBaM("pr", 5, transform=VarianceTransform(levels=2), by=by)

    def middle_fold(y, observed):
        folds = x.wasp.fit_folds(y, model, cv, observed)
        return folds.isel(fold=(folds.sizes["fold"] - 1) // 2)

    fold = middle_fold(y, observed)
    assert fold.weight.notnull().any()
    held = (x.start >= fold.held_out_first) & (x.start <= fold.held_out_last)
    kept = ~y.time.isin(valid[held])
    changed = middle_fold(y.where(kept, 1e3 * y), observed.where(kept, 50 - 1e3 * observed))
    xr.testing.assert_allclose(changed, fold, rtol=1e-9, atol=1e-12)


def test_each_model_is_a_bjp_and_the_merged_members_are_theirs(short):
    x, y, observed = short
    fit = x.wasp.fit(y, CBaM("pr", members=500), observed)
    each = xwasp.Fit(replace(fit.model, output="all"), fit.params).predict(x)
    assert each.component.values.tolist() == ["merged", "pr", "mjo", *FIELDS]
    assert_same(each.sel(component="merged", drop=True), fit.predict(x))
    for name in ("pr", "mjo"):
        assert_same(each.sel(component=name, drop=True), x[name].wasp.fit(y, BJP(500)).predict(x))
    own = each.drop_sel(component="merged").rename(component="predictor")
    shares = (own == fit.predict(x)).mean(["start", "member"])
    assert abs(shares - fit.params.weight).max() < 0.005


def test_a_field_with_no_significant_point_is_climatology(short):
    x, y, observed = short
    fit = x[["olr"]].wasp.fit(y, CBaM(members=4000, alpha=1e-30), observed)
    assert not fit.params.significant.any()
    assert (fit.params.status == Status.NO_SIGNIFICANT_PREDICTOR).all()
    forecast = fit.predict(x)
    assert (forecast.mean("member").std("start") < 0.03 * fit.params.response_sd).all()
    assert abs(forecast.std(["start", "member"]) / fit.params.response_sd - 1).max() < 0.2


def test_missing_forecasts(short):
    x, y, observed = short
    x = x[["pr", "olr"]].copy(deep=True)
    x.olr[{"lon": 5}] = np.nan  # Points that are never forecast are not part of a pattern.
    x.olr[{"start": 0, "lat": 2}] = x.olr[{"start": 1}] = x.pr[{"start": 1}] = np.nan
    x.pr[{"start": 2, "member": 0}] = np.nan
    fit = x.wasp.fit(y, CBaM("pr", members=2000, output="all"), observed)
    assert not fit.params.significant.isel(field_lon=5).any()
    assert (fit.params.status == Status.OK).all()
    forecast = fit.predict(x)
    assert forecast.isel(start=1).isnull().all()
    assert forecast.drop_isel(start=1).notnull().all()
    spread = forecast.sel(component="olr").isel(start=0).std("member")
    assert abs(spread / fit.params.response_sd.sel(predictor="olr") - 1).max() < 0.25


def test_a_wild_field_gives_finite_members(short):
    x, y, observed = short
    fit = x.wasp.fit(y, CBaM("pr", members=50), observed)
    assert np.isfinite(fit.predict(x * 1e30)).all()


def test_grids_are_matched_by_label(short):
    x, y, observed = short
    model, flipped = CBaM("pr", members=10), {"lat": slice(None, None, -1)}
    expected = x.wasp.fit(y, model, observed).predict(x)
    other = observed.isel(flipped).rename(lat="latitude", lon="longitude")
    found = x.wasp.fit(y, model, other).predict(x.isel(flipped).transpose("lon", ...))
    assert_same(found, expected, 1e-6)


def test_a_field_and_the_response_may_share_a_grid(short):
    x, _, observed = short
    y = observed.olr
    fit = x[FIELDS].wasp.fit(y, CBaM("olr", members=5), observed)
    sizes = {"month": 1, "field": 1, "field_lat": 5, "field_lon": 12, "lat": 5, "lon": 12}
    assert fit.params.pattern.sizes == sizes
    assert fit.predict(x).notnull().all()


def test_transform_helps_an_index_that_acts_at_one_time_scale(example):
    x, y = example[["nino34"]], example.spi12.sel(lat=-21, lon=145.5, drop=True)
    models = [CBaM(members=100, transform=t, by=None) for t in (None, VarianceTransform())]
    plain, reshaped = (x.wasp.cross_validate(y, m).wasp.skill(y, "crpss").crpss for m in models)
    assert reshaped > plain + 0.03


@pytest.mark.parametrize("detrend", [None, "linear"])
def test_training_starts_lead_the_transform_in(short, detrend):
    x, y, _ = short
    x, model = x[["pr", "mjo"]], CBaM("pr", 10, transform=VarianceTransform(detrend=detrend))
    fit = x.isel(start=slice(-1)).wasp.fit(y, model)
    assert_same(fit.predict(x.isel(start=-1, lead=[1])), fit.predict(x).isel(start=[-1], lead=[1]))


def test_a_cell_with_two_years_is_too_short(short):
    x, y, observed = short
    y = y.where((y.region != "east") | (y.time.dt.year > 2018))
    fit = x.wasp.fit(y, CBaM("pr", members=5), observed)
    assert (fit.params.status.sel(region="east") == Status.TOO_SHORT).all()
    assert fit.predict(x).isnull().all(["start", "lead", "member"]).values.tolist() == [0, 0, 1]


@pytest.mark.slow
def test_bad_calls_fail_at_once(short):
    x, y, observed = (data.chunk() for data in short)
    model = CBaM("pr")
    calls = {
        r"grids differ along 'lon'.*observed\['u850'\]": (x, model, observed.isel(lon=slice(5))),
        "grids differ along 'lat'": (x, model, observed.assign_coords(lat=observed.lat + 1)),
        r"grids differ: observed\['u850'\] has the dims 'lon'": (x, model, observed.mean("lat")),
        r"grids differ: x\['olr'\]": (x.assign(olr=x.olr.mean("lat")), model, observed),
        "observed lacks the predictors 'olr'": (x, model, observed.rename(olr="OLR")),
        "observed lacks the predictors 'u850'": (x[["u850"]], CBaM(), observed.olr),
        "'u850', 'olr' are learnt from observations": (x, model, None),
        "observed .* no common times": (x, model, observed.isel(time=slice(100))),
        "Too few years.* have 3 in common": (x.sel(start=slice("2018", None)), model, observed),
        "Too few years.*observed cover 2": (x, model, observed.sel(time=slice("2019", None))),
        "variable 'merged'": (x.rename(mjo="merged"), CBaM("pr", output="all"), observed),
        "calibrate='rain' is not a variable": (x, CBaM("rain"), observed),
        "grids differ": (x, CBaM("olr"), observed),
        "has none": (x[FIELDS], CBaM(transform=VarianceTransform()), observed),
    }
    with no_compute():
        for message, (given, settings, seen) in calls.items():
            with pytest.raises(ValueError, match=message):
                given.wasp.fit(y, settings, seen)
        fit = x.wasp.fit(y, model, observed)
        with pytest.raises(ValueError, match=r"grids differ along 'lon'.*the fit"):
            fit.predict(x.isel(lon=slice(5)))
        with pytest.raises(ValueError, match="lacks the predictors 'olr'"):
            fit.predict(x.drop_vars("olr"))
    for name, value in {"calibrate": 1, "transform": "haar", "alpha": 1, "output": 1}.items():
        with pytest.raises((TypeError, ValueError), match=f"{name}="):
            CBaM(**{name: value})


@pytest.mark.slow
def test_potential_skill_on_iberian_rain(data_dir):
    fields, rain = (xr.load_dataset(data_dir / f"iberia_{name}.nc") for name in ("ncep", "eobs"))
    y = rain.pr.sel(lat=42.25, lon=-8.25)
    forecast = fields.wasp.cross_validate(y, CBaM(censor=0, members=100))
    assert forecast.wasp.skill(y, "crpss").crpss > 0.1

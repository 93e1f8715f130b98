import numpy as np
import pytest
import pywt
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from tests.support import assert_same, monthly, no_compute, oracle, small_problem

wavelets = st.sampled_from(["haar", "db2", "db5", "sym4", "coif1"])


@st.composite
def series_and_levels(draw):
    n = draw(st.integers(2, 200))
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    return monthly(rng.normal(3, 2, n)), draw(st.integers(1, n.bit_length() - 1))


@pytest.mark.parametrize("method", ["modwt", "atrous", "dwt"])
@pytest.mark.parametrize("wavelet", ["haar", "db2", "db8", "la8"])
def test_bands_match_r(r_wasp, method, wavelet):
    x = r_wasp.x.sel(predictor="a", drop=True)[:300]
    found = x.wasp.decompose(method, wavelet, 4, "periodic")
    np.testing.assert_allclose(found, r_wasp[f"bands_{method}_{wavelet}"][:300], 0, 1e-8)


def test_spectrum_matches_r(r_wasp):
    found = r_wasp.x[:300].wasp.spectrum(wavelet="db2", levels=4).sel(predictor="a")
    for name in ("variance", "lower", "upper"):
        np.testing.assert_allclose(found[name], r_wasp[f"spectrum_{name}"], 0, 1e-8)


@given(series_and_levels(), wavelets)
def test_periodic_modwt_keeps_the_energy(problem, wavelet):
    x, levels = problem
    bands = x.wasp.decompose("modwt", wavelet, levels, "periodic")
    assert float((bands**2).sum()) == pytest.approx(float((x**2).sum()), rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "boundary"),
    [("atrous", "causal")]
    + [(m, b) for m in ("atrous", "dwt", "modwt-mra") for b in ("periodic", "reflection")],
)
@given(series_and_levels(), wavelets, st.sampled_from(["zero", "periodic", "symmetric"]))
def test_bands_add_up(method, boundary, problem, wavelet, pad):
    x, levels = problem
    bands = x.wasp.decompose(method, wavelet, levels, boundary, pad=pad)
    np.testing.assert_allclose(bands.sum("band"), x, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("boundary", ["causal", "periodic", "reflection"])
@given(series_and_levels(), wavelets, st.sampled_from(["modwt", "atrous"]))
def test_bands_follow_the_recursion(boundary, problem, wavelet, method):
    x, levels = problem
    expected = oracle.modwt(x.values, wavelet, levels, boundary, method)
    found = x.wasp.decompose(method, wavelet, levels, boundary)
    np.testing.assert_allclose(found.T, expected, atol=1e-10)


@pytest.mark.parametrize(
    ("pad", "mode"), [("zero", "constant"), ("periodic", "wrap"), ("symmetric", "symmetric")]
)
def test_multiresolution_agrees_with_pywavelets(pad, mode):
    x = np.random.default_rng(0).normal(size=100)
    expected = pywt.mra(np.pad(x, (0, 28), mode), "db3", 3, transform="swt")[::-1]
    found = monthly(x).wasp.decompose("modwt-mra", "db3", 3, pad=pad)
    np.testing.assert_allclose(found.T, np.array(expected)[:, :100], atol=1e-10)


def test_a_sine_falls_in_the_band_of_its_period():
    spectrum = monthly(np.sin(2 * np.pi * np.arange(600) / 23)).wasp.spectrum(wavelet="db4")
    top = spectrum.isel(band=int(spectrum.fraction.argmax("band")))
    assert top.period_min < 23 < top.period_max
    assert top.fraction > 0.8


def test_biased_periodic_spectrum_sums_to_the_variance():
    _, y = small_problem()
    spectrum = y.wasp.spectrum(boundary="periodic", estimator="biased")
    np.testing.assert_allclose(spectrum.variance.sum("band"), y.var("time"))


def test_default_depth_and_r_names():
    x = monthly(np.random.default_rng(0).normal(size=1200))
    assert x.wasp.decompose().band.values[-1] == "a10"
    assert x.wasp.decompose(wavelet="d16").band.values[-1] == "a6"
    assert_same(x.wasp.decompose(wavelet="d4"), x.wasp.decompose(wavelet="db2"))


def test_a_gap_is_nan_and_does_not_spread_or_look_ahead():
    x = monthly(np.random.default_rng(0).normal(5, 1, 64))
    x[20] = np.nan
    bands = x.wasp.decompose(levels=3)
    assert bands.isnull().sum() == 4
    assert_same(x[:30].wasp.decompose(levels=3), bands[:30])


def test_dataset_keeps_its_other_variables():
    x, _ = small_problem(own=True)
    bands = x.assign(crs=xr.DataArray(4326)).wasp.decompose(levels=2, boundary="periodic")
    assert bands.b.dims == ("time", "band", "lat", "lon")
    assert bands.crs == 4326
    assert "periodic" in bands.a.attrs["look_ahead"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"wavelet": "morl"}, "haar, db1"),
        ({"wavelet": "bior2.2"}, "not an orthogonal"),
        ({"method": "cwt"}, "'modwt', 'atrous', 'dwt', 'modwt-mra'"),
        ({"method": "dwt", "boundary": "causal"}, "no causal boundary"),
        ({"levels": 8}, "use levels=7 or fewer"),
        ({"levels": 0}, "at least 1"),
        ({"dim": "month"}, "not a dim"),
    ],
)
def test_bad_options_fail_before_computing(options, message):
    with no_compute(), pytest.raises(ValueError, match=message):
        small_problem()[1].chunk().wasp.decompose(**options)

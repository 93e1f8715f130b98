import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from tests.support import assert_same, monthly, no_compute


def rain(months=480, shape=2.0, dry=0.0, seed=0):
    rng = np.random.default_rng(seed)
    season = 40 + 30 * np.sin(np.arange(months) * np.pi / 6)
    values = rng.gamma(shape, season / shape) * (rng.random(months) >= dry)
    return monthly(values, "rain", units="mm")


def by_scipy(series, scale, by="month", base=slice(None)):
    sums = series.rolling(time=scale).construct("window").sum("window", skipna=False)

    def scores(group):
        sample = group.sel(time=base).dropna("time").values
        a, _, size = stats.gamma.fit(sample[sample > 0], floc=0)
        above = (sample > 0).mean() * stats.gamma.sf(group, a, scale=size)
        return group.copy(data=stats.norm.isf(above).clip(-8.21, 8.21))

    return sums.groupby("time.month").map(scores) if by else scores(sums)


@pytest.mark.parametrize("by", ["month", None])
@pytest.mark.parametrize(
    ("scale", "shape", "dry"), [(1, 0.3, 0.3), (3, 1, 0.5), (12, 2, 0), (36, 50, 0), (12, 1e6, 0)]
)
def test_against_scipy(scale, shape, dry, by):
    series = rain(shape=shape, dry=dry)
    assert_same(series.wasp.spi(scale, by=by), by_scipy(series, scale, by), 1e-6)


@pytest.mark.slow
def test_against_xclim():
    from xclim.indices import standardized_precipitation_index

    series = rain(dry=0.2).assign_attrs(units="mm/d")
    # Bottleneck's running sum leaves dry months a little below zero, which xclim cannot fit.
    with xr.set_options(use_bottleneck=False):
        expected = standardized_precipitation_index(series, None, 2, fitkwargs={"floc": 0})
    np.testing.assert_allclose(series.wasp.spi(2), expected, atol=1e-6)


def test_base_period_is_all_that_is_read_ahead():
    series, base = rain(), slice("1985", "2004")
    found = series.wasp.spi(6, base=(1985, 2004))
    assert_same(found, by_scipy(series, 6, base=base), 1e-6)
    early = {"time": slice(None, "2004")}
    assert_same(series.sel(early).wasp.spi(6, base=base), found.sel(early))
    assert "2004-12" in found.attrs["look_ahead"]


def test_a_gap_spoils_only_the_sums_that_span_it():
    series = rain()
    holed = series.where(series.time != series.time[100]).wasp.spi(3)
    assert np.flatnonzero(holed.isnull()).tolist() == [0, 1, 100, 101, 102]
    assert_same(series.drop_isel(time=100).wasp.spi(3), holed.drop_isel(time=100))


@pytest.mark.filterwarnings("ignore:x has rain far above")
def test_extremes_outside_the_base_stay_finite():
    series = rain()
    series[-2:] = [0, 1e9]
    assert series.wasp.spi(1, base=(1980, 2009))[-2:].values.tolist() == [-8.21, 8.21]


@pytest.mark.parametrize("value", [0.0, 3.3, np.nan])
def test_a_cell_without_a_distribution_is_nan(value):
    both = xr.concat([rain(), xr.full_like(rain(), value)], "station")
    found = both.wasp.spi(3)
    assert found[1].isnull().all()
    assert_same(found[0], rain().wasp.spi(3))


def test_negative_rain_is_reported_but_rounding_error_is_not():
    series = rain(dry=0.2)
    assert_same(series.where(series > 0, -1e-9).wasp.spi(1), series.wasp.spi(1))
    series[7] = -999
    with pytest.raises(ValueError, match="negative rain, such as -999"):
        series.wasp.spi(3)


def test_negative_rain_in_lazy_input_spoils_only_its_own_cell():
    both = xr.concat([rain(), rain()], "station")
    both[1, 7] = -999
    with no_compute():
        lazy = both.chunk().to_dataset().wasp.spi(3)
    with pytest.warns(UserWarning, match="'rain' has negative rain; the SPI of those cells is NaN"):
        index = lazy.compute().rain
    assert index[1].isnull().all()
    assert_same(index[0], rain().wasp.spi(3))


def test_centred_zeros_take_the_middle_of_their_ranks():
    series = rain(dry=0.7)
    centred = series.wasp.spi(1, zeros="centre")
    dry_years = (series == 0).groupby("time.month").sum().sel(month=series.time.dt.month)
    expected = stats.norm.ppf((dry_years + 1) / (2 * (40 + 1)))
    is_dry = (series == 0).values
    np.testing.assert_allclose(centred[is_dry], expected[is_dry], atol=1e-12)
    assert_same(centred[~is_dry], by_scipy(series, 1)[~is_dry], 1e-6)
    assert (centred[is_dry] < 0).all()
    assert (series.wasp.spi(1)[is_dry] > 0).all()


def test_centred_zeros_give_a_rainless_season_an_index():
    series = rain()
    series[6::12] = 0
    series[6] = 2.0
    july = series.wasp.spi(1, zeros="centre")[6::12]
    np.testing.assert_allclose(july, stats.norm.ppf([40 / 41] + 39 * [20 / 41]))
    assert series.wasp.spi(1)[6::12].isnull().all()
    assert (0 * series).wasp.spi(1, zeros="centre").isnull().all()


def test_limit_clips_the_index():
    series = rain()
    assert_same(series.wasp.spi(3, limit=1.5), by_scipy(series, 3).clip(-1.5, 1.5), 1e-6)


def test_bad_calls():
    series = rain().chunk()
    daily = series.assign_coords(time=pd.date_range("2000", periods=480))
    with no_compute():
        for call, message in [
            (lambda: daily.wasp.spi(3), "x is daily.*totals"),
            (lambda: daily.wasp.usable_cells(), "x is daily"),
            (lambda: series.wasp.spi(0), "scale=0"),
            (lambda: series.wasp.spi(600), "too short for scale=600"),
            (lambda: series.wasp.spi(3, base=(1990, 1991)), "base=.*too short"),
            (lambda: series.wasp.spi(3, by="year"), "by='year'"),
            (lambda: series.wasp.spi(3, zeros="middle"), "zeros='middle'"),
            (lambda: series.wasp.spi(3, limit=0), "limit=0"),
            (lambda: series.wasp.usable_cells(25), "limit=25"),
        ]:
            with pytest.raises(ValueError, match=message):
                call()


def test_usable_cells_allow_a_quarter_and_no_more():
    cells = xr.concat([rain(48)] * 3, "station")
    cells[:, :6], cells[:, 6:12], cells[1, 12], cells[2] = 0, np.nan, 0, np.nan
    assert cells.wasp.usable_cells().values.tolist() == [True, False, False]
    assert cells.wasp.usable_cells(base=(1981, 1983)).values.tolist() == [True, True, False]
    assert not cells.drop_isel(time=20).wasp.usable_cells().any()


def test_usable_cells_are_those_of_the_drought_paper(data_dir):
    ds = xr.load_dataset(data_dir / "australia.nc")
    np.testing.assert_array_equal(ds.rain.wasp.usable_cells(), ds.study)

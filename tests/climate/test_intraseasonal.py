"""Intraseasonal signals and regional means, against xarray's own arithmetic."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xwasp
from tests.support import assert_same, no_compute, red_noise

TIME = pd.date_range("2001", "2008-12-31")
DAYS = xr.DataArray(np.arange(TIME.size, dtype=float), {"time": TIME})
CYCLE = 280 + 9 * np.cos(2 * np.pi * DAYS / 365.2425) + np.sin(8 * np.pi * DAYS / 365.2425)


def anomalies(x):
    angles = 2 * np.pi * np.outer(DAYS, np.arange(5)) / 365.2425
    basis, present = np.hstack([np.cos(angles), np.sin(angles[:, 1:])]), x.notnull().values
    return x - basis @ np.linalg.lstsq(basis[present], x.values[present])[0]


def hindcast_of(x, first=0):
    """A perfect forecast of 32 days, weekly from May to August."""
    chosen = np.flatnonzero(TIME.month.isin([5, 6, 7, 8]) & (TIME.day % 7 == 1))
    leads = np.arange(first, first + 32)
    lead = xr.DataArray(leads, {"lead": ("lead", leads, {"units": "days"})})
    return x.isel(time=xr.DataArray(chosen, {"start": TIME[chosen]}) + lead)


@pytest.fixture
def series():
    return CYCLE + red_noise(np.random.default_rng(0), TIME.size)


def test_observations_follow_the_three_steps(series):
    series[400:403] = series[900:920] = np.nan
    a = anomalies(series)
    expected = (a - a.rolling(time=30, min_periods=24).mean().shift(time=1)).rolling(time=5).mean()
    found = series.wasp.intraseasonal()
    assert_same(found, expected)
    assert "whole record" in found.attrs["look_ahead"]
    assert_same(series.dropna("time").wasp.intraseasonal(), expected[series.notnull()])


@pytest.mark.parametrize(
    ("period", "low", "high"), [(5, 0, 0.01), (20, 0.8, 1.1), (40, 1, 1.3), (900, 0, 0.12)]
)
def test_the_band_passes_and_the_rest_does_not(period, low, high):
    wave = np.sin(2 * np.pi * DAYS / period)
    assert low <= (CYCLE + wave).wasp.intraseasonal().std() / wave.std() < high


@pytest.mark.parametrize("calendar", ["noleap", "360_day"])
def test_other_calendars_and_one_season(calendar):
    time = xr.date_range("2001", periods=1500, calendar=calendar)
    length = 360 if calendar == "360_day" else 365
    x = xr.DataArray(np.cos(2 * np.pi * np.arange(1500) / length), {"time": time})
    assert abs(x.wasp.intraseasonal()).max() < 1e-9
    assert abs(x[time.month < 4].wasp.intraseasonal()).max() < 1e-3


@pytest.mark.parametrize("first", [0, 1])
def test_hindcasts_lose_their_drift_and_begin_from_the_observations(series, first):
    perfect = hindcast_of(series, first)
    x = (perfect + 0.3 * perfect.lead).drop_vars("time").expand_dims(member=2)
    found = (x + xr.DataArray([-1, 1], dims="member")).wasp.intraseasonal(series)
    assert found.dims == x.dims
    assert found.lead.values.tolist() == list(range(first + 4, first + 30, 5))
    expected = series.wasp.intraseasonal().sel(time=perfect.time.sel(lead=found.lead))
    # The two annual cycles differ by their sampling error.
    assert (found.mean("member") - expected).std() < 0.25 * expected.std()
    # A member's offset of 1 is in the running mean for 0, 1, … 4 of the first pentad's 30 days.
    np.testing.assert_allclose((found[1] - found[0])[:, 0], 2 * (1 - 2 / 30))


def test_one_start_a_year_has_the_mean_as_its_climatology(series):
    x = hindcast_of(series).drop_vars("time")
    x = x[x.start.dt.strftime("%m%d") == "0608"]
    past = anomalies(series).values[TIME.get_indexer(x.start)[:, None] + np.arange(-30, 0)]
    a = xr.DataArray(np.hstack([past, x - x.mean("start")]), dims=("start", "day"))
    expected = (a - a.rolling(day=30).mean().shift(day=1)).rolling(day=5).mean()[:, 34::5]
    np.testing.assert_allclose(x.wasp.intraseasonal(series), expected, atol=1e-9)


def test_a_hindcast_reads_no_observation_from_its_first_day_on(series):
    x, base = hindcast_of(series).drop_vars("time").sel(start=slice("2008-05-01")), (2001, 2006)
    expected = x.wasp.intraseasonal(series, base=base)
    assert_same(x.wasp.intraseasonal(series.sel(time=slice("2008-04-30")), base=base), expected)


def test_units_and_names(series):
    x = hindcast_of(series).drop_vars("time")
    expected = x.wasp.intraseasonal(series)
    flux = (x / 86400).assign_attrs(units="kg m-2 s-1").to_dataset(name="pr")
    observed = series.assign_attrs(units="mm").to_dataset(name="pr")
    assert_same(flux.wasp.intraseasonal(observed).pr * 86400, expected)
    with pytest.raises(ValueError, match="observed lacks x's 'pr'; it has 'rain'"):
        flux.wasp.intraseasonal(observed.rename(pr="rain"))
    with pytest.raises(ValueError, match="but observed is in 'K'"):
        flux.pr.wasp.intraseasonal(series.assign_attrs(units="K"))


def test_the_reference_is_the_observed_part_of_the_running_mean(series):
    x = hindcast_of(series).drop_vars("time")
    past = anomalies(series).values[TIME.get_indexer(x.start)[:, None] + np.arange(-30, 0)]
    # On day d of the forecast, the running mean still holds the last 30 − d observed days.
    daily = np.stack([-past[:, day:].sum(axis=1) / 30 for day in range(30)], axis=1)
    mean = x.wasp.intraseasonal_reference(series, members=None)
    np.testing.assert_allclose(mean, daily.reshape(-1, 6, 5).mean(axis=2), atol=1e-9)
    assert_same(mean, xr.zeros_like(x).wasp.intraseasonal(series))
    assert_same(x.wasp.intraseasonal_reference(series).mean("member"), mean)


@pytest.mark.slow
def test_noise_has_free_skill_but_none_over_the_reference():
    rng = np.random.default_rng(0)
    daily = xr.DataArray(rng.normal(size=(TIME.size, 40)), {"time": TIME}, ("time", "station"))
    like = hindcast_of(daily).drop_vars("time").expand_dims(member=20)
    noise = like.copy(data=rng.normal(size=like.shape))
    y = daily.wasp.intraseasonal()
    forecast = noise.wasp.intraseasonal(daily)
    reference = noise.wasp.intraseasonal_reference(daily)
    free = forecast.wasp.skill(y, ["correlation", "crpss"], fair=True).mean("station")
    assert free.correlation[0] > 0.25
    assert free.crpss[0] > 0.04
    added = forecast.wasp.skill(y, ["msss", "crpss"], reference=reference, fair=True)
    assert (added.msss.mean("station") < 0).all()
    assert abs(added.crpss.mean("station")).max() < 0.04
    assert reference.wasp.skill(y, "alpha_index").alpha_index.mean() > 0.93


def test_the_references_spread_follows_the_season_and_the_base_period():
    rng = np.random.default_rng(0)
    daily = (1 + 4 * (DAYS.time.dt.month > 6)) * rng.normal(size=TIME.size)
    x, base = hindcast_of(daily).drop_vars("time"), (2001, 2006)
    reference = x.wasp.intraseasonal_reference(daily, base=base)
    spread = reference.std("member").mean("lead").groupby("start.month").mean()
    assert spread.sel(month=8) / spread.sel(month=5) == pytest.approx(5, rel=0.3)
    # A start beyond the base period reads nothing from its own day on.
    cut_short = x.wasp.intraseasonal_reference(daily.sel(time=slice("2008-04-30")), base=base)
    assert_same(cut_short.sel(start="2008-05-01"), reference.sel(start="2008-05-01"))


def test_the_reference_of_a_dataset_has_the_hindcasts_units(series):
    x = hindcast_of(series).drop_vars("time")
    flux = (x / 86400).assign_attrs(units="kg m-2 s-1").expand_dims(number=[1, 2])
    observed = series.assign_attrs(units="mm").to_dataset(name="pr")
    reference = flux.to_dataset(name="pr").wasp.intraseasonal_reference(observed, members=5).pr
    assert reference.attrs["units"] == "kg m-2 s-1"
    expected = x.wasp.intraseasonal_reference(series, members=5).rename(member="number")
    assert_same(86400 * reference, expected.transpose(*reference.dims))


def test_bad_references_fail_at_once(series):
    x, series = hindcast_of(series).drop_vars("time").chunk(), series.chunk()
    with no_compute():
        with pytest.raises(ValueError, match="call this on the daily hindcast"):
            series.wasp.intraseasonal_reference(series)
        with pytest.raises(ValueError, match="leads, one a day"):
            x.wasp.intraseasonal(series).wasp.intraseasonal_reference(series)
        with pytest.raises(ValueError, match="members=0"):
            x.wasp.intraseasonal_reference(series, members=0)


def test_bad_signals_fail_at_once(series):
    x, series = hindcast_of(series).drop_vars("time").chunk(), series.chunk()
    calls = {
        "needs daily values": lambda: series[::5].wasp.intraseasonal(),
        "Too few years": lambda: series[:300].wasp.intraseasonal(),
        "Too few years: base": lambda: series.wasp.intraseasonal(base="2003"),
        "window=0": lambda: series.wasp.intraseasonal(window=0),
        "is for hindcasts": lambda: series.wasp.intraseasonal(series),
        "pass the daily observations": lambda: x.wasp.intraseasonal(),
        "from day 0 or 1": lambda: x[:, 5:].wasp.intraseasonal(series),
        "one a day": lambda: x[:, ::2].wasp.intraseasonal(series),
        "no common times": lambda: x.wasp.intraseasonal(series[:60]),
        "one start has no annual cycle": lambda: x[-1].wasp.intraseasonal(series),
        "'site', which x lacks": lambda: x.wasp.intraseasonal(series.expand_dims(site=[1, 2])),
    }
    with no_compute():
        for message, call in calls.items():
            with pytest.raises(ValueError, match=message):
                call()


def test_a_new_start_must_be_near_the_season_of_the_base(series):
    x = hindcast_of(series).drop_vars("time")

    def with_new(start):
        joined = xr.concat([x, x[-1:].assign_coords(start=[pd.Timestamp(start)])], "start")
        return joined.wasp.intraseasonal(series, base=("2001", "2007"))[-1]

    assert with_new("2008-09-01").notnull().all()
    with pytest.raises(ValueError, match="months 10, too far from the season"):
        with_new("2008-10-01")


def test_the_synthetic_signals_are_those_of_its_raw_data():
    signals, raw = (xwasp.datasets.subseasonal(years=3, raw=raw) for raw in (False, True))
    assert raw.hindcast.pr.min() > 0
    assert_same(raw.hindcast.wasp.intraseasonal(raw.observed), signals.hindcast)


@pytest.fixture
def rain(example):
    return example.rain.isel(time=slice(4))


@pytest.fixture
def mask(rain):
    return xr.where(rain.lat > -25, 3, xr.where(rain.lon > 135, 7, -1))


def test_regional_means_are_area_weighted(rain, mask):
    found = rain.wasp.regional_means(mask.isel(lat=slice(None, None, -1)))
    assert found.region.values.tolist() == [3, 7]
    assert found.attrs["units"] == "mm"
    for label in (3, 7):
        expected = rain.where(mask == label).weighted(np.cos(np.deg2rad(rain.lat)))
        np.testing.assert_allclose(found.sel(region=label), expected.mean(["lat", "lon"]))


def test_every_form_of_mask(rain, mask):
    expected = rain.wasp.regional_means(mask, names={3: "north", 7: "south"})
    flags = mask.assign_attrs(flag_values=[3, 7], flag_meanings="north south")
    words = xr.where(mask == 3, "north", xr.where(mask == 7, "south", ""))
    layers = xr.concat([mask == 3, mask == 7], pd.Index(["north", "south"], name="region"))
    raw = mask.where(mask > 0, 255).astype("u1").assign_attrs(flags.attrs, _FillValue=255)
    assert rain.wasp.regional_means(raw.drop_attrs().assign_attrs(_FillValue=255)).region.size == 2
    for form in (raw, flags, flags.where(mask > 0), words, layers, layers * 0.5, flags.chunk()):
        assert_same(rain.wasp.regional_means(form), expected)
    np.testing.assert_allclose(rain.wasp.regional_means(mask == 3)[:, 0], expected[:, 0])


def test_datasets_areas_and_missing_regions(rain, mask):
    area = xr.ones_like(mask).where(rain.lon < 150, 5.0)
    data = xr.Dataset({"rain": rain, "cell_area": area, "index": rain[:, 5, 9].drop_vars("land")})
    found = data.wasp.regional_means(mask)
    assert set(found) == {"rain", "index"}
    expected = rain.where(mask == 7).weighted(area).mean(["lat", "lon"])
    np.testing.assert_allclose(found.rain.sel(region=7), expected)
    assert rain.wasp.regional_means(~rain.land).isnull().all()


def test_packed_values_are_unpacked(rain, mask):
    packed = (10 * rain).round().fillna(-1).astype("i4")
    packed = packed.assign_attrs(scale_factor=0.1, _FillValue=-1)
    found, expected = (x.wasp.regional_means(mask) for x in (packed, rain))
    np.testing.assert_allclose(found, expected, atol=0.05)


def test_variables_that_are_already_regional(rain, mask):
    expected = rain.wasp.regional_means(mask)
    gauges = expected.isel(region=[1, 0]).assign_coords(area=("region", [1.0, 2.0]))
    data = xr.Dataset({"gauges": gauges, "rain": rain})
    found = data.wasp.regional_means(mask)
    np.testing.assert_allclose([found.rain, found.gauges], [expected, expected])
    with pytest.raises(ValueError, match="'gauges' has the regions 7, 3 but mask has 'north'"):
        data.wasp.regional_means(mask, names={3: "north"})
    with pytest.raises(ValueError, match=r"'zonal' has the dims .* only part"):
        data.assign(zonal=rain.mean("lon")).wasp.regional_means(mask)


def test_bad_masks_fail_at_once(rain, mask):
    layers = xr.concat([mask == 3, mask == 9], pd.Index(["north", "moon"], name="region"))
    masks = [
        ("regions 'moon' have no cells", layers),
        ("regions 'moon' have no", mask.assign_attrs(flag_values=[3, 9], flag_meanings="n moon")),
        ("no cells in any region", mask * np.nan),
        ("grids differ along 'lon'", mask.isel(lon=slice(3))),
        ("grids differ", mask.rename(lat="row", lon="column").drop_vars(["row", "column"])),
        ("holds fractions", mask / 2),
        ("runs along 'time'", mask * rain),
    ]
    with no_compute():
        for message, bad in masks:
            with pytest.raises(ValueError, match=message):
                rain.chunk().wasp.regional_means(bad)
        with pytest.raises(TypeError, match="not a map"):
            rain.wasp.regional_means(mask.values)

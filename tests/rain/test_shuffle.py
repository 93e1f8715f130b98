"""The Schaake shuffle."""

import numpy as np
import pytest
import xarray as xr
from scipy.stats import spearmanr

import xwasp
from tests.rain.support import in_sample, series, verifying
from xwasp import CPP, QuantileMapping
from xwasp._labels.clock import Clock
from xwasp._models.rain.shuffle import Sequences, reorder

NO_SKILL = {"families": "independence"}  # So that all correlation comes from the shuffle.


def neighbours(data, dim):
    """The rank correlation between each value and the next along a dim."""
    first, second = (data.isel({dim: part}).values.ravel() for part in (slice(-1), slice(1, None)))
    return spearmanr(first, second).statistic


@pytest.mark.slow
def test_shuffle_restores_correlation_across_chunks_and_keeps_the_marginals(x, y):
    x = x.sel(start=x.start.dt.month == 1)
    chunks = {"lat": 1, "lon": 1}
    shuffled, plain = (
        in_sample(x.chunk(chunks | {"lead": 4}), y.chunk(chunks), CPP(shuffle=on, **NO_SKILL))
        for on in (True, False)
    )
    assert shuffled.chunksizes["lon"] == (1, 1)
    shuffled, plain = shuffled.compute(), plain.compute()
    np.testing.assert_array_equal(np.sort(shuffled, axis=2), np.sort(plain, axis=2))
    observed = y.sel(time=(y.time.dt.month == 1) & (y.time.dt.day <= 16))
    by_lead = observed.coarsen(time=16).construct(time=("year", "lead"))
    for dim in ("lead", "lat", "lon"):
        assert neighbours(shuffled, dim) == pytest.approx(neighbours(by_lead, dim), abs=0.06)
        assert abs(neighbours(plain, dim)) < 0.02
    totals = [
        float(f.sum(["lead", "lat", "lon"]).std()) for f in (shuffled, plain, verifying(x, y))
    ]
    assert totals[0] > 2 * totals[1]
    assert totals[0] == pytest.approx(totals[2], rel=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("winter_only", [False, True])
def test_members_of_a_series_follow_unbroken_sequences(y, winter_only):
    y = y.sel(time=slice("1999-12", "2019-02")).isel(lat=0)
    y = y.sel(time=y.time.dt.month.isin([12, 1, 2])) if winter_only else y
    model = CPP(members=30, **NO_SKILL)
    found = y.wasp.cross_validate(y, model, 4).sel(time=y.time.dt.month.isin([12, 1]))
    observed = y.sel(time=found.time)
    for dim in ("time", "lon"):
        assert neighbours(found, dim) == pytest.approx(neighbours(observed, dim), abs=0.08)


def test_mapping_keeps_the_raw_order_unless_shuffled(x, y):
    plain, shuffled = (in_sample(x, y, QuantileMapping(shuffle=on)) for on in (False, True))
    ordered = np.take_along_axis(plain.values, np.argsort(x.values, axis=2), axis=2)
    assert (np.diff(ordered, axis=2) >= 0).all()
    np.testing.assert_array_equal(np.sort(shuffled, axis=2), ordered)
    assert not shuffled.equals(plain)


@pytest.mark.filterwarnings("ignore:. hardly ever falls")
def test_members_take_the_ranks_of_other_years():
    # Each year is wetter than the one before, so the ranks tell which years were drawn.
    days = np.arange(6 * 365)
    y = series(1 + days / 100)
    found = in_sample(y, y, CPP(members=5, **NO_SKILL)).sel(time="1992-06-15")
    # Its own year's place goes to a spare, the next in line; then come 1993 to 1995, and 1990.
    assert found.values.argsort().argsort().tolist() == [1, 2, 3, 4, 0]


def test_sequences_are_distinct_seasonal_and_never_hidden():
    steps = np.arange(8400)
    hidden = (steps >= 3652) & (steps < 3652 + 457)
    spans = np.array([[3652, 3744], [3986, 4078]])
    offsets = Sequences.of(steps, ~hidden, Clock("day")).offsets(spans, 110)
    for span, own in zip(spans, offsets, strict=True):
        assert np.unique(own).size == 110
        assert np.abs(own - 365.2425 * np.rint(own / 365.2425)).max() < 4
        used = np.arange(span[0], span[1] + 1) + own[:, None]
        assert np.isin(used, steps[~hidden]).mean(axis=1).min() >= 0.9


def test_a_short_record_reuses_its_sequences():
    x = xwasp.datasets.daily(years=3, leads=11, grid=(1, 1))
    found = in_sample(x.forecast, x.rain.sel(time=slice("2017", None)), CPP(members=200))
    assert found.notnull().all()
    assert neighbours(found.sel(start="2018-01-01"), "lead") > 0.2


def test_ties_and_missing_templates_break_at_random_and_missing_members_stay():
    values = np.tile([4.0, np.nan, 1.0, 3.0, 2.0], (3000, 1))
    templates = np.tile([0.0, 5.0, 9.0, 0.0, np.nan], (3000, 1))
    found = xr.DataArray(reorder(values, templates, np.arange(3000, dtype=np.uint64)))
    np.testing.assert_array_equal(np.sort(found), np.sort(values))
    assert found[:, 1].isnull().all()
    assert (found[:, 2] >= 3).all()
    assert float((found[:, 0] < found[:, 3]).mean()) == pytest.approx(0.5, abs=0.04)
    assert set(found[:, 4].values) == {1, 2, 3, 4}

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.support import assert_same, no_compute, small_problem
from xwasp import WASP, Blocks, Climatology, Expanding, LeaveOneYearOut, Split, VarianceTransform

STEPS = np.arange(144)


def refitted(x, y, model, train, test):
    """The forecast of a fit that was never given the other responses."""
    return x.wasp.fit(y.where(y.time.isin(y.time[train])), model).predict(x).sel(time=y.time[test])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cv", "train", "test"),
    [
        (4, (STEPS < 36) | (STEPS >= 72), slice(36, 72)),
        (Blocks(4, gap=5), (STEPS < 31) | (STEPS >= 77), slice(36, 72)),
        (LeaveOneYearOut(), (STEPS < 24) | (STEPS >= 36), slice(24, 36)),
        (LeaveOneYearOut(start_month=7), (STEPS < 18) | (STEPS >= 30), slice(18, 30)),
        (Split("1988-01", purge=False), STEPS < 96, slice(96, None)),
        # At lead 3, month 96 is forecast in month 93.
        (Split("1988"), STEPS <= 93, slice(96, None)),
        (Split(1988), STEPS <= 93, slice(96, None)),
        (Split(np.datetime64("1988-01-01")), STEPS <= 93, slice(96, None)),
        (Split(96), STEPS <= 93, slice(96, None)),
        (Expanding("1986", 10), STEPS <= 89, slice(92, 102)),
    ],
    ids=lambda value: repr(value) if not isinstance(value, np.ndarray | slice) else "",
)
def test_a_fold_equals_a_fit_without_its_responses(cv, train, test):
    x, y = small_problem(own=True)
    model = WASP(VarianceTransform(levels=4), lead=3)
    assert_same(x.wasp.cross_validate(y, model, cv)[test], refitted(x, y, model, train, test))


def test_default_depth_follows_each_folds_training_length():
    x, y = small_problem()
    found = x.wasp.cross_validate(y, cv=Expanding(30, 60))
    assert found[:30].isnull().all()
    for first in (30, 90):
        assert_same(found[first : first + 60], x.wasp.fit(y[:first]).predict(x)[first : first + 60])


def test_period_scaling_joins_the_training_rows():
    x, y = small_problem()
    model = WASP(VarianceTransform(levels=3, boundary="periodic", scaling="period"))
    train = (STEPS < 48) | (STEPS >= 96)
    joined = [data.isel(time=train).assign_coords(time=y.time[:96]) for data in (x, y)]
    expected = joined[0].wasp.fit(joined[1], model).predict(x.isel(time=slice(48, 96)))
    assert_same(x.wasp.cross_validate(y, model, 3)[48:96], expected)


def test_folds_are_cut_on_the_response_and_earlier_predictors_are_history():
    x, y = small_problem()
    model = WASP(VarianceTransform(levels=4))
    found = x.wasp.cross_validate(y[24:], model, 2)
    assert_same(found[:60], refitted(x, y, model, STEPS >= 84, slice(24, 84)))


def test_a_winter_is_held_out_whole():
    time = pd.date_range("1990-12", "1994-02", freq="MS")
    time = time[time.month.isin([12, 1, 2])]
    y = xr.DataArray(np.repeat([0.0, 3, 6, 9], 3), {"time": time})
    found = y.wasp.cross_validate(y, Climatology(by=None), LeaveOneYearOut())
    np.testing.assert_allclose(found, np.repeat([6.0, 5, 4, 3], 3))


def test_an_unpurged_split_says_that_it_looks_ahead():
    x, y = small_problem()
    assert "purge" in x.wasp.cross_validate(y, cv=Split(90, purge=False)).attrs["look_ahead"]


def test_what_is_made_from_a_predictor_that_looks_ahead_says_so():
    x, y = small_problem()
    x.a.attrs["look_ahead"] = "it is a centred mean"
    hindcast = x.wasp.cross_validate(y, cv=Split(90, purge=False))
    assert "purge" in hindcast.attrs["look_ahead"]
    transformed = x.wasp.fit(y, VarianceTransform()).transform(x)
    for found in (hindcast, transformed.a, x.wasp.transform(y).a, x.wasp.decompose().a):
        assert "in a, it is a centred mean" in found.attrs["look_ahead"]
    unaffected = x.wasp.cross_validate(y, predictors="b"), x.wasp.cross_validate(y, Climatology())
    assert "in a, " in x.wasp.fit(y).predict(x).attrs["look_ahead"]
    assert "look_ahead" not in x.b.wasp.fit(y).predict(x).attrs
    for found in (transformed.b, *unaffected):
        assert "look_ahead" not in found.attrs


@pytest.mark.parametrize("cftime", [False, True])
def test_a_split_takes_a_date_in_any_form(cftime):
    y = small_problem()[1].convert_calendar("noleap" if cftime else "standard", use_cftime=cftime)
    day = pd.Timestamp("1988-01-01")
    for at in (day, day.date(), day.to_datetime64(), y.time[96], y.time.values[96]):
        found = y.wasp.cross_validate(y, Climatology(), Split(at))
        np.testing.assert_array_equal(found[:, 0, 0].notnull(), STEPS >= 96)


def test_folds_that_leave_the_predictors_nothing_to_train_on_are_refused():
    x, y = small_problem()
    late = x.isel(time=slice(80, None))
    with pytest.raises(ValueError, match="part of y that x covers"):
        late.wasp.cross_validate(y, cv=2)
    np.testing.assert_array_equal(late.wasp.cross_validate(y)[:, 0, 0].notnull(), STEPS >= 80)


@pytest.mark.parametrize(
    ("cv", "message"),
    [
        (1, "at least 2"),
        (200, "fewer blocks"),
        ("blocks", "pass a number of blocks"),
        (Split("2050"), "nothing to test"),
        (Split("1900"), "nothing to train"),
        (Split("soon"), "not a date"),
        (Split(5), "a fit needs 10"),
        (Blocks(2, gap=100), "nothing to train"),
    ],
    ids=str,
)
def test_bad_folds_fail_before_computing(cv, message):
    x, y = small_problem()
    with no_compute(), pytest.raises((ValueError, TypeError), match=message):
        x.wasp.cross_validate(y.chunk(), cv=cv)

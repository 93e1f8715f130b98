"""Records of one value a year are paired by its number, with a warning where that is in doubt."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xwasp
from tests.inputs.sources import MONTHLY, errors

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

VALUES = np.random.default_rng(0).normal(size=50)
LINEAR = xwasp.WASP(None, regressor=xwasp.Linear(0))


def annual(first):
    if not isinstance(first, str):
        return xr.DataArray(VALUES, {"time": first + np.arange(VALUES.size)})
    stamps = [pd.Timestamp(first) + pd.DateOffset(years=k) for k in range(VALUES.size)]
    return xr.DataArray(VALUES, {"time": stamps})


def fixes(warning, **names):
    return [eval(line, names) for line in re.findall(r"`([^`]+)`", str(warning.message))]


@pytest.mark.parametrize(
    ("x_first", "y_first"),
    [
        ("1950-10-01", "1951-01-01"),
        ("1950-07-01", "1951-01-01"),
        ("1950-12-31", "1951-01-01"),
        ("1950-12-31", "1951-03-31"),
        ("1950-10-01", "1951-09-30"),
        (1950.79, 1951.04),
    ],
)
def test_a_later_predictor_is_marked(x_first, y_first):
    x = annual(x_first)
    y = annual(y_first)
    with pytest.warns(UserWarning, match="later than its response") as caught:
        held_out = x.wasp.cross_validate(y, LINEAR)
    assert "stamped later" in held_out.look_ahead

    next_year, same_year = fixes(caught[0], x=x)
    np.testing.assert_array_equal(same_year.wasp.cross_validate(y, LINEAR), held_out)
    a_year_ahead = xwasp.WASP(None, regressor=xwasp.Linear(0), lead=1)
    for right in (next_year.wasp.cross_validate(y, LINEAR), x.wasp.cross_validate(y, a_year_ahead)):
        assert "look_ahead" not in right.attrs
        np.testing.assert_allclose(right, y, atol=1e-6)


@pytest.mark.slow
def test_every_result_of_such_a_pair_is_marked(tmp_path):
    warnings.filterwarnings("ignore", ".*later than its response")
    x = annual("1950-10-01").rename("october")
    y = annual("1950-01-01")
    results = [x.wasp.transform(y), x.to_dataset().wasp.transform(y).october, x.wasp.select(y)]
    for index, model in enumerate([LINEAR, xwasp.BJP(members=5)]):
        x.wasp.fit(y, model).save(tmp_path / f"{index}.nc")
        fit = xwasp.load(tmp_path / f"{index}.nc")
        results += [fit.params, fit.predict(x)]
    assert all("stamped later" in result.attrs["look_ahead"] for result in results)


def test_seasons_from_totals_say_when_they_begin():
    with pytest.warns(UserWarning, match="stamped in July and in January"):
        MONTHLY.wasp.totals("JAS").wasp.fit(MONTHLY.wasp.totals("JFM"), LINEAR)


@pytest.mark.parametrize(
    ("x_first", "y_first"),
    [
        ("1950-12-31", "1950-01-01"),
        ("1950-07-02", "1950-01-01"),
        ("1950-01-01", "1950-12-31"),
        ("1950-10-16", "1950-10-01"),
        ("1950-06-01", "1950-08-31"),
        (1950.5, "1950-01-01"),
        (1950, "1950-10-01"),
        ("1950-10-01", 1950),
    ],
)
def test_plain_pairs_raise_no_question(x_first, y_first):
    x = annual(x_first)
    y = annual(y_first)
    assert "look_ahead" not in x.wasp.cross_validate(y, LINEAR).attrs
    assert errors(x, y) == [0]


def test_a_models_forecast_has_the_year_of_its_response():
    x = annual("1950-03-01")
    y = annual("1950-12-01")
    assert errors(x.wasp.fit(y, LINEAR).predict(x), y)[0] < 1e-6


@pytest.mark.parametrize("swapped", [False, True])
@pytest.mark.parametrize(
    "firsts",
    [
        ("1950-12-01", "1951-02-28"),
        ("1950-12-01", "1951-01-15"),
        ("1950-12-31", "1951-01-01"),
        ("1950-10-01", "1951-09-30"),
        ("1950-10-01", "1951-04-01"),
    ],
)
def test_one_season_stamped_on_either_side_of_new_year(firsts, swapped):
    forecast, y = map(annual, firsts[::-1] if swapped else firsts)
    with pytest.warns(UserWarning, match="either side of New Year") as caught:
        forecast.wasp.skill(y)
    assert errors(fixes(caught[0], forecast=forecast)[0], y) == [0]


def test_a_predictor_of_the_same_winter_is_queried():
    with pytest.warns(UserWarning, match="one season across New Year"):
        annual("1951-01-15").wasp.fit(annual("1950-12-01"), LINEAR)


def test_a_water_year_that_its_bounds_describe():
    y = annual("1950-10-01")
    ends = y.indexes["time"] + pd.DateOffset(years=1)
    x = y.assign_coords(time=("time", ends, {"bounds": "edges"})).to_dataset(name="flow")
    x["edges"] = (("time", "side"), np.column_stack([y.time, ends]))
    assert errors(x, y) == errors(x.flow.wasp.set_axes(stamps="end"), y) == [0]

    by_last_year = annual(1951)
    with pytest.warns(UserWarning, match="years in which they end") as caught:
        x.wasp.skill(by_last_year)
    assert errors(x, fixes(caught[0], y=by_last_year)[0]) == [0]

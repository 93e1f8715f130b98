"""The examples of docs/reference/extending.md, as a package outside xwasp would hold them."""

import importlib
import re
import sys
from dataclasses import dataclass, field

import numpy as np
import pytest
import xarray as xr

import xwasp
from docs.examples import ROOT, examples_of
from tests.support import assert_same, no_compute, small_problem
from tests.support.stores import output_of, python
from xwasp.extend import Splitter


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Holds the page's classes as the module `outside`, without the lines that use them."""
    folder = tmp_path_factory.mktemp("extend")
    blocks = [source for _, source in examples_of(ROOT / "docs/reference/extending.md")]
    source = "\n".join(re.split(r"^(?:ds|model) = ", block, flags=re.M)[0] for block in blocks)
    assert "xwasp._" not in source
    (folder / "outside.py").write_text(source)
    return folder


@pytest.fixture(scope="module")
def outside(folder):
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        yield importlib.import_module("outside")
    del sys.modules["outside"]


def test_regressor_finds_a_planted_line(outside):
    x, y = small_problem()
    model = xwasp.WASP(None, regressor=outside.ThroughMedians())
    params = x.a.wasp.fit(0 * y + 2 * x.a + 1, model).params
    np.testing.assert_allclose(params.slope, 2)
    np.testing.assert_allclose(params.intercept, 1)


def test_model_gives_the_analogues_found_by_hand(outside):
    x, y = small_problem()
    hindcast = x.a.wasp.cross_validate(y, outside.Analogues(3, lead=2), xwasp.Split(120))
    a = x.a.shift(time=2)
    for case in (120, 131, 143):
        candidates = np.array([t for t in range(2, 120) if t % 12 == case % 12])
        nearest = candidates[np.argsort(abs(a.values[candidates] - a.values[case]))[:3]]
        np.testing.assert_allclose(hindcast[case], y[nearest].mean("time"))


def test_model_is_lazy_and_passes_over_bad_cells(outside):
    x, y = small_problem(own=True)
    y[:, 0, 0] = np.nan
    y[5:, 1, 1] = np.nan
    model = outside.Analogues(3, lead=1)
    with no_compute():
        lazy = x.wasp.fit(y.chunk(lat=1), model).predict(x)
    fit = x.wasp.fit(y, model)
    assert_same(lazy.compute(), fit.predict(x))
    assert fit.params.status.values.diagonal().tolist() == [1, 2, 0]
    assert lazy.notnull().all("time").values.diagonal().tolist() == [False, False, True]
    assert lazy.time.values[0] == x.time.values[1]


@pytest.mark.slow
def test_fit_loads_once_its_module_is_imported(outside, folder):
    x, y = small_problem()
    x.wasp.fit(y, outside.Analogues(4)).save(folder / "fit.nc")
    code = """
import xwasp
try:
    xwasp.load("fit.nc")
except ValueError as error:
    print("'outside.Analogues'" in str(error))
import outside
print(xwasp.load("fit.nc").model)
"""
    printed = output_of(python(code, cwd=folder, PYTHONPATH=ROOT))
    assert printed.split("\n") == ["True", "Analogues(years=4, lead=0)"]


def test_a_users_class_named_wasp_does_not_capture_load(outside, tmp_path):
    x, y = small_problem()
    x.wasp.fit(y).save(tmp_path / "ours.nc")

    @dataclass(frozen=True)
    class WASP(outside.Analogues):
        pass

    x.wasp.fit(y, WASP()).save(tmp_path / "theirs.nc")
    assert type(xwasp.load(tmp_path / "ours.nc").model) is xwasp.WASP
    assert type(xwasp.load(tmp_path / "theirs.nc").model) is WASP


def test_an_older_fit_takes_the_value_for_an_absent_setting(outside, tmp_path):
    def define(**added):
        namespace = {"__annotations__": dict.fromkeys(added, bool), **added}
        return dataclass(frozen=True)(type("Growing", (outside.Analogues,), namespace))

    x, y = small_problem()
    x.wasp.fit(y, define()()).save(tmp_path / "fit.nc")
    newer = define(safe=field(default=True, metadata={"when_absent": False}))
    assert xwasp.load(tmp_path / "fit.nc").model == newer(safe=False)


def test_splitter_of_ones_own():
    class LastYear(Splitter):
        def _folds(self, cases):
            first = len(cases) - 12
            return [cases.fold(np.arange(len(cases)) < first, slice(first, len(cases)))]

    x, y = small_problem()
    expected = x.wasp.cross_validate(y, cv=xwasp.Split(132))
    xr.testing.assert_allclose(x.wasp.cross_validate(y, cv=LastYear()), expected)


@pytest.mark.parametrize(
    "tests",
    [
        [slice(60, 72), slice(100, 144)],
        [slice(60, 72)],
        [slice(100, 144), slice(60, 100)],
        [slice(60, 110), slice(100, 144)],
        [slice(60, 144, 2)],
        [slice(-12, 144)],
        [slice(None, 72), slice(72, 144)],
        [],
    ],
)
def test_splitter_whose_folds_do_not_join_up_is_refused(tests):
    class Loose(Splitter):
        def _folds(self, cases):
            return [cases.fold(np.ones(len(cases), bool), test) for test in tests]

    x, y = small_problem()
    with pytest.raises(ValueError, match=r"starts where the one before stops.*which is 144"):
        x.wasp.cross_validate(y, cv=Loose())


def test_model_does_not_ignore_observed(outside):
    x, y = small_problem()
    with pytest.raises(ValueError, match="Analogues has no use for observed="):
        x.wasp.fit(y, outside.Analogues(), observed=y)
    with pytest.raises(ValueError, match="Analogues has no use for observed="):
        x.wasp.fit(y, outside.Analogues()).predict(x, observed=y)


@pytest.mark.parametrize("setting", [np.median, np.arange(3), (1, {"a": 2})])
def test_setting_that_would_load_as_something_else_is_not_saved(outside, tmp_path, setting):
    @dataclass(frozen=True)
    class Odd(outside.ThroughMedians):
        extra: object = None

    x, y = small_problem()
    fit = x.wasp.fit(y, xwasp.WASP(None, regressor=Odd(setting)))
    with pytest.raises(TypeError, match="Odd's extra holds a"):
        fit.save(tmp_path / "fit.nc")
    assert not list(tmp_path.iterdir())


def test_settings_outside_the_fields_are_not_lost_in_saving(outside, tmp_path):
    class Plain(outside.ThroughMedians):
        def __init__(self, power=1):
            self.power = power

    x, y = small_problem()
    fit = x.wasp.fit(y, xwasp.WASP(None, regressor=Plain(7)))
    with pytest.raises(TypeError, match="Plain has an __init__ of its own"):
        fit.save(tmp_path / "fit.nc")

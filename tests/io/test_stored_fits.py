"""Fits that were saved in format version 1 still load, and still predict what they did."""

import pytest

import xwasp
from tests.stored_fits import FOLDER, add_missing, cases, read, use
from tests.support import assert_same
from tests.support.stores import files_in

STORED = sorted(FOLDER.glob("*/fit*"))


def assert_predicts_as_before(path):
    x, observed, expected = (
        read(path.with_name(f"{n}.nc")) for n in ("x", "observed", "prediction")
    )
    arrays = expected.data_vars.values() if hasattr(expected, "data_vars") else [expected]
    assert all(array.notnull().any() for array in arrays)
    tolerance = 1e-5 if any(array.dtype == "float32" for array in arrays) else 1e-8
    assert_same(use(xwasp.load(path), x, observed).compute(), expected, tolerance)


@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_stored_fit_predicts_as_before(path):
    assert_predicts_as_before(path)


def test_every_model_has_a_stored_fit():
    stored = {type(xwasp.load(path).model) for path in STORED}
    missing = {type(case.model) for case in cases()} - stored
    assert not missing, "run python -m tests.stored_fits"


def test_generator_adds_and_never_rewrites(tmp_path):
    first, second = (case for case in cases() if case.name in ("climatology", "transform"))
    root = tmp_path / "fits"
    assert add_missing([first], root) == ["climatology"]
    assert_predicts_as_before(root / "climatology/fit.nc")
    (root / "climatology/x.nc").write_text("as it was")
    before = files_in(root / "climatology")
    assert add_missing([first, second], root) == ["transform"]
    assert files_in(root / "climatology") == before
    assert_predicts_as_before(root / "transform/fit.nc")

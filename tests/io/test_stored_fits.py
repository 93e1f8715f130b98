"""Fits that were saved in format version 1 still load, and still predict what they did."""

import shutil

import pytest

import xwasp
from tests.stored_fits import (
    FOLDER,
    add_missing,
    agree,
    arrays_of,
    assert_agree,
    cases,
    correct,
    predict_again,
    read,
    write,
)
from tests.support.stores import files_in

STORED = sorted(FOLDER.glob("*/fit*"))


def assert_predicts_as_before(path):
    """Or, where the stored prediction was wrong, as its correction does."""
    expected = read(path.with_name("prediction.nc"))
    corrected = read(path.with_name("corrected.nc"))
    if corrected is not None:
        assert path.with_name("corrected.md").read_text().strip()
        assert not agree(corrected, expected), "the correction corrects nothing"
        expected = corrected
    assert all(array.notnull().any() for array in arrays_of(expected))
    assert_agree(predict_again(path), expected)


@pytest.mark.slow
@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_stored_fit_predicts_as_before(path):
    assert_predicts_as_before(path)


@pytest.mark.slow
def test_every_model_has_a_stored_fit():
    stored = {type(xwasp.load(path).model) for path in STORED}
    missing = {type(case.model) for case in cases()} - stored
    assert not missing, "run python -m tests.stored_fits"


@pytest.mark.slow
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


def test_a_wrong_prediction_is_corrected_beside_the_old_one(tmp_path):
    folder = shutil.copytree(
        FOLDER / "climatology", tmp_path / "fit", ignore=shutil.ignore_patterns("corrected.*")
    )
    right = predict_again(folder / "fit.nc")
    write(right, folder / "prediction.nc")
    with pytest.raises(ValueError, match="nothing to correct"):
        correct(folder, "No reason.")

    write(right + 1, folder / "prediction.nc")
    with pytest.raises(AssertionError):
        assert_predicts_as_before(folder / "fit.nc")
    wrong = (folder / "prediction.nc").read_bytes()
    correct(folder, "It was too high by one.")
    assert_predicts_as_before(folder / "fit.nc")
    assert (folder / "prediction.nc").read_bytes() == wrong
    assert (folder / "corrected.md").read_text() == "It was too high by one.\n"

    write(right, folder / "prediction.nc")
    with pytest.raises(AssertionError, match="corrects nothing"):
        assert_predicts_as_before(folder / "fit.nc")

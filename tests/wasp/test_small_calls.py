"""The short cuts that make a call on one series quick change no result."""

import itertools

import numpy as np
import pandas as pd
import pytest

from tests.support import small_problem
from xwasp._labels.clock import Clock, distinct
from xwasp._labels.stamp_steps import read_steps
from xwasp._models.base.folds import Fold
from xwasp._models.base.series_inputs import Pairing, SeriesPair


def test_stamps_that_are_changed_in_place_are_read_anew():
    stamps = pd.date_range("2000", periods=24, freq="MS").values.copy()
    assert read_steps(stamps).clock == Clock("month")
    stamps[:] = pd.date_range("2000", periods=24, freq="D").values
    assert read_steps(stamps).clock == Clock("day")


def test_the_same_bytes_in_another_unit_are_other_stamps():
    counts = np.arange(24) * 86400
    assert read_steps(counts.astype("M8[s]")).clock == Clock("day")
    assert read_steps(counts.astype("M8[ms]")).clock.unit == "second"


def test_changing_steps_does_not_change_a_later_reading():
    years = np.arange(1990, 2000)
    read_steps(years).steps[:] = 0
    np.testing.assert_array_equal(read_steps(years).steps, years)


@pytest.mark.parametrize("steps", [[], [3], [[5, 1], [1, -2]]])
def test_distinct_steps_are_numpys(steps):
    steps = np.array(steps, np.int64)
    np.testing.assert_array_equal(distinct(steps), np.unique(steps))


def test_rows_pair_with_cases_however_the_records_overlap():
    train = np.random.default_rng(0).random((10, 1)) < 0.7
    fold = Fold(train, slice(0, 0), size=int(train.sum()), hidden=np.array([], np.int64))
    for rows, offset, lead in itertools.product((4, 15), range(-18, 13), (0, 3)):
        pairing = Pairing((lead,), rows, offset)
        cases = np.arange(rows) + offset
        trained = np.flatnonzero(train)
        np.testing.assert_array_equal(pairing.allowed(fold, 0), np.isin(cases + lead, trained))
        assert pairing.length(fold) == np.isin(cases, trained).sum()


def test_cross_validation_keeps_no_record(monkeypatch):
    x, y = small_problem()
    monkeypatch.setattr(SeriesPair, "record", lambda _: pytest.fail("The record was copied."))
    assert x.wasp.cross_validate(y).notnull().any()

"""The parameters of each fold."""

import numpy as np
import pytest

import xwasp
from tests.support import assert_same, small_problem


@pytest.mark.parametrize("model", [xwasp.WASP(), xwasp.WASP(blend=False, lead=[0, 1])])
def test_each_fold_is_a_fit_to_its_own_past(model):
    x, y = small_problem()
    folds = x.wasp.fit_folds(y, model, xwasp.Expanding(48, 48))
    assert folds.band.values.tolist() == ["d1", "d2", "d3", "d4", "d5", "d6", "a6", "a5"]
    assert (folds.held_out_first.values == y.time.values[[48, 96]]).all()
    assert (folds.held_out_last.values == y.time.values[[95, 143]]).all()
    for number, months in enumerate([48, 96]):
        past = {"time": slice(months)}
        expected = x.isel(past).wasp.fit(y.isel(past), model).params
        fold = folds.isel(fold=number).drop_vars(["fold", "held_out_first", "held_out_last"])
        for name in ("covariance", "coefficient", "intercept", "n_valid"):
            labels = {dim: expected[dim].values for dim in expected[name].dims}
            assert_same(fold[name].sel(labels), expected[name])
            assert fold[name].count() == expected[name].count()


def test_fold_means_are_those_of_the_other_blocks():
    x, y = small_problem()
    folds = x.wasp.fit_folds(y, xwasp.Climatology(by=None), cv=2)
    np.testing.assert_allclose(folds["mean"].squeeze(), [y[72:].mean("time"), y[:72].mean("time")])


@pytest.mark.parametrize("purge", [True, False])
def test_a_split_that_is_not_purged_is_marked(purge):
    x, y = small_problem()
    folds = x.wasp.fit_folds(y, xwasp.WASP(lead=3), xwasp.Split(96, purge=purge))
    assert ("look_ahead" in folds.attrs) == (not purge)

"""The rules as they apply to `fit_folds`, whose result is a fit's parameters, for every model."""

import pytest

import xwasp
from tests.contract.registry import model_cases
from tests.support import assert_same, no_compute

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("case", model_cases(), ids=lambda case: case.name)
def test_folds_are_lazy_and_each_cell_stands_alone(case, tmp_path):
    x, y, *observed = case.make()
    rows = case.cell_dims[0]
    chunked = y.chunk({rows: 2})
    with no_compute():
        folds = x.wasp.fit_folds(chunked, case.model, 3, *observed)
        whole = x.wasp.fit(chunked, case.model, *observed).params
    folds = folds.compute()
    assert folds.sizes["fold"] == 3
    assert set(folds.data_vars) <= set(whole.data_vars)
    assert (folds.status == 0).any([dim for dim in folds.status.dims if dim != "fold"]).all()
    if isinstance(case.model, xwasp.Persistence):
        # It learns nothing, and every fold forecasts from the whole record.
        assert (folds.n_valid == whole.n_valid).all()
    else:
        assert folds.n_valid.max() < whole.n_valid.max()
    folds.to_netcdf(tmp_path / "folds.nc")

    # In memory, in another order, and beside a row without data.
    masked = y.where(y[rows] != y[rows][0].item()).transpose(*y.dims[::-1])
    others = x.wasp.fit_folds(masked, case.model, 3, *observed)
    good = {rows: slice(1, None)}
    assert_same(others.isel(good), folds.isel(good))
    assert (others.n_valid.isel({rows: 0}) == 0).all()

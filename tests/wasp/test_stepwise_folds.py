"""Cross-validation searches once a fold, and must give what fitting and then predicting gives."""

import numpy as np
import pytest

import xwasp
from xwasp import DLM, KNN, WASP, Stepwise, VarianceTransform
from xwasp._models.base.protocol import Solver
from xwasp._models.wasp.solver import WaspSolver

MODELS = {
    "blended": WASP(VarianceTransform(levels=3), Stepwise(alpha=0.4)),
    "members at two leads": WASP(
        VarianceTransform(levels=2), Stepwise(max_predictors=2), KNN(members=3), lead=[0, 2]
    ),
    "dynamic": WASP(VarianceTransform(levels=2, detrend="linear"), Stepwise(), DLM(), lead=1),
    "period scaling": WASP(VarianceTransform(levels=2, scaling="period"), Stepwise()),
    "untransformed": WASP(None, Stepwise(), KNN()),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")  # Of the gaps and the bad cells, which are meant.
@pytest.mark.parametrize("model", MODELS.values(), ids=list(MODELS))
@pytest.mark.parametrize("decimals", [15, 1])  # Rounded predictors have tied neighbours.
def test_one_pass_equals_fit_and_predict(model, decimals, monkeypatch):
    ds = xwasp.datasets.autoregressive(9).isel(time=slice(240))
    x = ds.x.sel(predictor=["lag1", "lag4", "lag9"]).transpose("time", ...).round(decimals)
    x[100, 1] = np.nan
    y = ds.y.expand_dims(cell=4).copy()
    y[1, 30:50] = np.nan
    y[2] = 1.0
    y[3, 8:] = np.nan

    one_pass = x.wasp.cross_validate(y, model, 3)
    monkeypatch.setattr(WaspSolver, "held_out", Solver.held_out)
    expected = x.wasp.cross_validate(y, model, 3)
    assert expected.sel(cell=[0, 1]).notnull().mean() > 0.8
    np.testing.assert_allclose(one_pass, expected, atol=1e-10)

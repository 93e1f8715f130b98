"""Selection, kNN and the stepwise transform against R's WASP and NPRED."""

import numpy as np
import pytest

from xwasp import KNN, PIC, WASP, Stepwise
from xwasp._kernels.wasp.pic import pic
from xwasp._kernels.wasp.selection import residuals

PAST, LATER = slice(300), slice(300, None)
TRANSFORM = WASP.published(levels=4).transform


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8)


def test_pic(r_wasp):
    assert_close(pic(np.vstack([r_wasp.y[PAST], r_wasp.x[PAST].T])), r_wasp.pic)


def test_leave_one_out_estimate(r_wasp):
    y = r_wasp.y.values[PAST]
    rest = residuals(y[None], r_wasp.x.values[PAST, :2].T)[0]
    assert_close(y - rest, r_wasp.knn_leave_one_out[PAST])


def test_select(r_wasp):
    found = r_wasp.x.wasp.select(r_wasp.y)
    for name in ("order", "pic", "weight"):
        assert_close(found[name], r_wasp[f"select_{name}"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("knn_plain", WASP(None, PIC(), KNN(extrapolate=None, tail=False))),
        ("knn_plain_tail", WASP(None, PIC(), KNN(extrapolate=None))),
        ("knn_covariance", WASP(None, PIC(), KNN(extrapolate="covariance", tail=False))),
        ("knn_covariance_tail", WASP(None, PIC(), KNN(extrapolate="covariance"))),
        ("knn_all", WASP(None, None, KNN(extrapolate="covariance"))),
        ("published", WASP.published(levels=4)),
    ],
)
@pytest.mark.parametrize("fitted_on", [PAST, slice(None)])
def test_forecasts(r_wasp, name, model, fitted_on):
    fit = r_wasp.x[fitted_on].wasp.fit(r_wasp.y[fitted_on], model)
    assert_close(fit.predict(r_wasp.x[LATER]), r_wasp[name][LATER])


def test_published_series(r_wasp):
    fit = r_wasp.x.wasp.fit(r_wasp.y, WASP.published(levels=4))
    for period in (PAST, LATER):
        assert_close(fit.transform(r_wasp.x[period]), r_wasp.transform_modwt_haar_biased[period])


def test_stepwise_choice(r_wasp):
    params = r_wasp.x.wasp.fit(r_wasp.y, WASP(TRANSFORM, Stepwise(), blend=False)).params
    for name in ("order", "pic", "weight"):
        assert_close(params[name], r_wasp[f"stepwise_{name}"])


def test_stepwise_series(r_wasp):
    fit = r_wasp.x.wasp.fit(r_wasp.y, WASP(TRANSFORM, Stepwise()))
    for period in (PAST, LATER):
        series = fit.transform(r_wasp.x[period])
        assert_close(series[:, [2, 0, 1]], r_wasp.stepwise_series[period])
        assert series[:, 3:].isnull().all()

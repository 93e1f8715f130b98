from functools import partial

from tests.contract.registry import ModelCase, OperationCase
from tests.support import small_problem
from xwasp import WASP, Climatology, Persistence, VarianceTransform

own_predictor = partial(small_problem, own=True)


def response_only():
    return small_problem()[1:]


def forecast_and_response():
    return small_problem(1)[1], small_problem()[1]


MODELS = [
    ModelCase("wasp", WASP(), small_problem),
    ModelCase("wasp-leads", WASP(VarianceTransform(wavelet="db2"), lead=[0, 3]), own_predictor),
    ModelCase("wasp-plain", WASP(None, lead=2), own_predictor),
    ModelCase(
        "wasp-staged",
        WASP(VarianceTransform(estimator="unbiased", detrend="linear")),
        small_problem,
    ),
    ModelCase(
        "wasp-period",
        WASP(VarianceTransform("dwt", levels=3, scaling="period")),
        own_predictor,
        looks_ahead=True,
    ),
    ModelCase("climatology", Climatology(), small_problem, fits_any_cell=True),
    ModelCase(
        "persistence",
        Persistence(lead=[1, 2]),
        small_problem,
        repeats_response=True,
        fits_any_cell=True,
    ),
]

OPERATIONS = [
    OperationCase("decompose", lambda y: y.wasp.decompose(levels=3), response_only, causal=True),
    OperationCase("spectrum", lambda y: y.wasp.spectrum(levels=3), response_only),
    OperationCase("transform-shared", lambda x, y: x.wasp.transform(y), small_problem),
    OperationCase("transform-own", lambda x, y: x.wasp.transform(y, wavelet="d4"), own_predictor),
    OperationCase(
        "fitted-transform",
        lambda x, y: x.wasp.fit(y, VarianceTransform()).transform(x),
        own_predictor,
    ),
    OperationCase(
        "skill",
        lambda f, y: f.wasp.skill(y, ["correlation", "rmse", "msss", "pdf_skill"]),
        forecast_and_response,
    ),
]

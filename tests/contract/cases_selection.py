from functools import partial

from tests.contract.registry import ModelCase, OperationCase
from tests.support import small_problem
from xwasp import DLM, KNN, PIC, WASP, Stepwise, VarianceTransform

own_predictor = partial(small_problem, own=True)
shallow = VarianceTransform(levels=2)


def rain_only():
    return ((small_problem()[1] - 3).clip(min=0).assign_attrs(units="mm"),)


def masked_index(rain):
    return rain.wasp.spi(1, by=None).where(rain.wasp.usable_cells(0.15))


MODELS = [
    ModelCase("wasp-published", WASP.published(levels=3), small_problem, looks_ahead=True),
    ModelCase(
        "wasp-pic-ensemble", WASP(shallow, PIC(), KNN(members=3), lead=[0, 2]), own_predictor
    ),
    ModelCase("wasp-stepwise", WASP(shallow, Stepwise(), blend=False, lead=1), own_predictor),
    ModelCase("wasp-dlm", WASP(None, None, DLM(trend=False, season=None)), small_problem),
    ModelCase(
        "wasp-dlm-stationary",
        WASP(shallow, None, DLM(), lead=[0, 2]),
        own_predictor,
        repeats_response=True,
    ),
]

OPERATIONS = [
    OperationCase("select", lambda x, y: x.wasp.select(y), own_predictor),
    OperationCase("spi", lambda rain: rain.wasp.spi(3), rain_only),
    OperationCase("usable_cells", masked_index, rain_only),
]

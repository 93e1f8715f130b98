from functools import partial

from tests.contract.registry import ModelCase, OperationCase
from tests.outlook.support import rain_problem
from xwasp import WASP, Outlook

SEASON = Outlook(window=3, lead=[2, 4], members=5)


def rain_only():
    return rain_problem()[1:]


MODELS = [
    ModelCase("outlook", SEASON, partial(rain_problem, own=True), repeats_response=True),
    ModelCase(
        "outlook-spi-field",
        Outlook(window=6, lead=3, members=4, spi=True, modes=2),
        partial(rain_problem, field=True),
        repeats_response=True,
    ),
]

OPERATIONS = [
    OperationCase("outlook-target", SEASON.target, rain_only, causal=True),
    OperationCase("outlook-issue", lambda x, y: x.wasp.fit(y, SEASON).issue(x, y), rain_problem),
    OperationCase(
        "wasp-issue", lambda x, y: x.wasp.fit(y, WASP(lead=[1, 3])).issue(x), rain_problem
    ),
]

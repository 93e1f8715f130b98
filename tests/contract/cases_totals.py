from tests.contract.cases_decadal import field
from tests.contract.registry import OperationCase

OPERATIONS = [
    OperationCase("totals-running", lambda y: y.wasp.totals(3), lambda: field()[1:], causal=True),
    OperationCase("totals-season", lambda y: y.wasp.totals("DJF"), lambda: field()[1:]),
    OperationCase(
        "totals-leads", lambda x: x.wasp.totals("season"), lambda: field(12, 24)[:1], "start"
    ),
]

from tests.contract.cases_decadal import field
from tests.contract.registry import OperationCase


def totals_over_time():
    return (abs(field()[1]).cumsum("time", skipna=False),)


def totals_over_leads():
    totals = abs(field(12, 24)[0]).cumsum("lead", skipna=False)
    return (totals.wasp.set_axes(stamps="start"),)


OPERATIONS = [
    OperationCase(
        "deaccumulate", lambda y: y.wasp.deaccumulate(reset="never"), totals_over_time, causal=True
    ),
    OperationCase(
        "deaccumulate-leads", lambda x: x.wasp.deaccumulate(), totals_over_leads, "start"
    ),
]

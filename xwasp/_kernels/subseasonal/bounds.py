"""Bound members by the records of their training sample.

The inverse of a logarithm-like transform grows exponentially, and nothing in a sample says that it
should go on doing so far outside the sample. Student's tails, an uncertain censored posterior or
an unusual predictor would otherwise give members thousands of times the record.
"""

from xwasp._kernels.runtime.compile import inline_kernel, kernel
from xwasp._typing import Array

LOWEST, HIGHEST = range(2)


@inline_kernel
def _squeezed(excess: float, room: float) -> float:
    """Rises from 0 with a slope of 1, as `excess` does, and approaches `room`."""
    return room * (excess / (room + excess))


@kernel
def bound_members(members: Array, records: Array) -> None:
    """Leave members within one range of the records alone, and squeeze the rest into a second.

    For amounts whose lowest is 0, that changes nothing up to twice the record, and no member
    passes three times it. Members keep their order, and do not pile up on one value.
    """
    record_range = records[HIGHEST] - records[LOWEST]
    upper = records[HIGHEST] + record_range
    lower = records[LOWEST] - record_range
    for i in range(members.size):
        if members[i] > upper:
            members[i] = upper + _squeezed(members[i] - upper, room=record_range)
        elif members[i] < lower:
            members[i] = lower - _squeezed(lower - members[i], room=record_range)

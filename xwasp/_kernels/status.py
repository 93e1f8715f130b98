"""Why a cell has no result, or a fallback: the values of every `status` variable."""

from enum import IntEnum
from typing import Any

from numba.extending import register_jitable


class Status(IntEnum):
    """Saved fits hold these numbers, so a value never changes its meaning."""

    OK = 0
    MASKED = 1
    TOO_SHORT = 2
    CONSTANT_RESPONSE = 3
    CONSTANT_PREDICTOR = 4
    # From here on the cell has a forecast, but from a fallback.
    NO_SIGNIFICANT_PREDICTOR = 5
    ALWAYS_DRY = 6
    FORECAST_NEVER_WET = 7
    NOT_CONVERGED = 8


# Fewer calibration rows than this cannot support a covariance per band.
MIN_ROWS = 10


_OK = Status.OK.value
_FIRST_FALLBACK = Status.NO_SIGNIFICANT_PREDICTOR.value


@register_jitable
def has_failed(status: Any) -> Any:
    """Whether a status, or each of an array of them, means that there is no forecast.

    Kernels may call it too.
    """
    return (status != _OK) & (status < _FIRST_FALLBACK)

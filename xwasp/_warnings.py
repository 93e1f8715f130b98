"""Warnings that point at the line of the user's own code."""

import sys
import warnings
from types import FrameType

# Frames of these packages can lie between the user's call and a warning.
_BETWEEN = ("xwasp", "xarray", "dask", "functools", "contextlib")


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the first line outside xwasp, however deep the call that found the problem."""
    level = 1
    frame = sys._getframe()
    while frame.f_back is not None and _is_ours(frame):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def _is_ours(frame: FrameType) -> bool:
    package = str(frame.f_globals.get("__name__")).partition(".")[0]
    return package in _BETWEEN

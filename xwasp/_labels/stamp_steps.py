"""Find the clock of some stamps, and each one's step on it.

A call reads the same axis for x, for y and for its result, and a loop over stations or models reads
it again. So the last few readings are kept, under the stamps' bytes: changed stamps are read anew.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from xwasp._labels.clock import Clock, infer_clock, read_dates
from xwasp._typing import Array


class StampSteps(NamedTuple):
    """Stamps as steps."""

    clock: Clock
    steps: Array  # The nearest to each stamp.
    are_even: bool  # Whether each stamp is on its step.


def read_steps(stamps: Array, *, irregular: bool = False) -> StampSteps:
    """Read sorted stamps. If `irregular`, the clock is fine enough to tell any two dates apart."""
    if stamps.dtype.hasobject:  # The bytes of cftime's dates are only their addresses.
        return _read(stamps, irregular)
    reading = _read_bytes(stamps.tobytes(), stamps.dtype, irregular)
    return reading._replace(steps=reading.steps.copy())


@lru_cache(maxsize=4)
def _read_bytes(stamps: bytes, dtype: np.dtype[Any], irregular: bool) -> StampSteps:
    return _read(np.frombuffer(stamps, dtype), irregular)


def _read(stamps: Array, irregular: bool) -> StampSteps:
    distinct = stamps[np.concatenate([[True], stamps[1:] != stamps[:-1]])]
    dates, unit, calendar = read_dates(distinct)
    if irregular:
        unit = _finer_if_shared(distinct, unit)
    if irregular or distinct.size < stamps.size:
        dates, unit, calendar = read_dates(stamps, unit)
    clock = infer_clock(stamps, dates, unit, calendar)
    ticks = clock.ticks_of(dates)[0] if dates else stamps
    steps, on_step = clock.steps(ticks)
    return StampSteps(clock, steps, are_even=bool(on_step.all()))


def _finer_if_shared(stamps: Array, unit: str) -> str:
    """The first unit, from this one down, in which no two of these dates fall together."""
    units = ["year", "month", "day", "second"]
    if stamps.dtype.kind in "iuf":
        return unit
    dates, _, calendar = read_dates(stamps, unit)
    assert dates is not None
    for finer in units[units.index(unit) :]:
        if np.diff(Clock(finer, calendar=calendar).ticks_of(dates)[0]).all():
            return finer
    return unit

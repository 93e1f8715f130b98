"""Check rain that is about to be converted, since the result rests on its stated units."""

import math
from dataclasses import replace

import numpy as np
import xarray as xr

from xwasp._labels.attributes import units_of
from xwasp._labels.axes import find_axes
from xwasp._labels.hindcast import read_hindcast
from xwasp._labels.rain_screen import BUT_NEGATIVE, RainScreen
from xwasp._labels.step_lengths import own_clock
from xwasp._labels.units import is_depth, same_units
from xwasp._labels.variable_names import is_rain
from xwasp._typing import Array
from xwasp._warnings import warn

_SAMPLED_CELLS = 64


def screened_if_converted(data: xr.DataArray, what: str, other_units: str | None) -> xr.DataArray:
    """The same values. If they are rain that meets other units, their faults are reported.

    That is at once in memory, and otherwise as each block is computed.
    """
    units = units_of(data)
    if units is None or other_units is None or same_units(units, other_units):
        return data
    if not (is_depth(units) and is_depth(other_units)):
        return data
    if not (is_rain(data) or is_rain(data.assign_attrs(units=other_units))):
        return data

    axes = find_axes(data, what)
    roles = ["start", "lead"] if {"start", "lead"} <= set(axes) else ["time"]
    runs = tuple(data.dims.index(axes[role]) for role in roles if role in axes)
    clock = own_clock(read_hindcast(data, what)) if runs else None
    # Anomalies may be scored as well as amounts.
    screen = RainScreen.of(data, what, clock, along=max(len(runs), 1), faults=BUT_NEGATIVE)
    # Nothing but its units suggests that unnamed data are rain.
    screen = replace(screen, may_be_ramp=data.name is None)
    if data.chunks is None:
        _report(data.values, screen, runs)
        return data
    lazy = data.data.map_blocks(_report, screen, runs, meta=np.empty(0, data.dtype))
    return data.copy(deep=False, data=lazy)


def _report(block: Array, screen: RainScreen, runs: tuple[int, ...]) -> Array:
    """Warn of a block's faults, and pass it on. `runs` are its axes of start and lead, or time."""
    if not block.size:
        return block
    problems = screen(_some_cells(block, runs)) if runs else []
    if not problems and (block > screen.highest).any():
        problems = [screen.too_high_message()]
    for problem in problems:
        warn(problem)
    return block


def _some_cells(block: Array, runs: tuple[int, ...]) -> Array:
    """A copy (cell, …runs) of a few cells, since accumulation is not confined to one."""
    block = np.moveaxis(block, runs, range(-len(runs), 0))[None]
    shape = block.shape[: -len(runs)]
    count = math.prod(shape)
    cells = np.linspace(0, count - 1, min(count, _SAMPLED_CELLS)).astype(np.int64)
    sample = block[np.unravel_index(cells, shape)].astype(np.float64)
    sample[np.isnan(sample)] = np.nan  # The screen cannot skip R's signalling NaN.
    return sample

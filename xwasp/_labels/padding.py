"""Find the steps at which a record has stamps but no values. Lazy values are never read."""

from typing import Any

import numpy as np
import xarray as xr

from xwasp._labels.base_period import report_short_base, years_if_short
from xwasp._labels.timeline import Timeline, period_ends
from xwasp._typing import Array
from xwasp._warnings import warn

# In an array larger than this, a few positions along each axis are tried first.
_SMALL_ARRAY = 100_000
_PROBES = 4
# Picking slices out costs more than reading all in order, unless they are under this share.
_FEW_SLICES = 0.1


def any_value(values: Array, axes: tuple[int, ...]) -> Array:
    """Whether any value along `axes` is not NaN. Most of a large array need not be read."""
    if values.size > _SMALL_ARRAY:
        last_axes = tuple(range(-len(axes), 0))
        slices = np.moveaxis(values, axes, last_axes)
        probes = [slice(None, None, max(values.shape[axis] // _PROBES, 1)) for axis in axes]
        tried: Any = (..., *probes)
        has_value = np.asarray(~np.isnan(slices[tried]).all(axis=last_axes))
        unsettled = ~has_value
        if unsettled.mean() < _FEW_SLICES:
            has_value[unsettled] = ~np.isnan(slices[unsettled]).all(axis=last_axes)
            return has_value
    return np.asarray(~np.isnan(values).all(axis=axes))


def steps_with_values(array: xr.DataArray, time: Timeline) -> Array:
    """Which of a record's steps have a value in some cell, as a lazy one is taken to have."""
    if array.chunks is not None or array.dtype.kind != "f" or not array.size:
        return np.ones(time.steps.size, bool)
    cell_axes = tuple(axis for axis, dim in enumerate(array.dims) if dim != time.dim)
    return np.asarray(any_value(array.values, cell_axes)[time.positions])


def report_padded_base(record: xr.DataArray, time: Timeline, base: Any, inside: Array) -> None:
    """Warn if the record's stamps span a base period, but its values under half of it.

    `inside` is ``time.within(base)``, which has reported the stamps.
    """
    if base is None or not _lacks_an_end(record, time, inside):
        return
    ends = period_ends(base)
    has_values = steps_with_values(record, time)
    if not has_values.any():
        return
    first, last = (str(stamp)[:10] for stamp in time.stamps[has_values][[0, -1]])
    span = f"with values from {first} to {last}"
    if not (inside & has_values).any():
        warn(
            f"The base period ({ends[0]} to {ends[1]}) is outside {time.what}'s record ({span}), "
            "so nothing can be learnt from it; choose another."
        )
    elif not years_if_short(time, ends, inside):
        report_short_base(time, ends, inside & has_values, span=span)


def _lacks_an_end(record: xr.DataArray, time: Timeline, inside: Array) -> bool:
    """Most records have values at both ends of the period, and need not be read further."""
    if record.chunks is not None or time.dim not in record.dims:
        return False
    ends = time.positions[inside][[0, -1]]
    return any(bool(record.variable.isel({time.dim: end}).isnull().all()) for end in ends)

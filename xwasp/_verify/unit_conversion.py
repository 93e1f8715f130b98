"""Bring a forecast into the observations' units, or refuse to score it."""

import xarray as xr

from xwasp._labels.attributes import units_of
from xwasp._labels.conversion import converted
from xwasp._labels.step_lengths import FindLengths


def in_units_of(
    data: xr.DataArray, y: xr.DataArray, what: str, lengths: FindLengths, *, other: str = "y"
) -> xr.DataArray:
    """`data` in y's units. `lengths` are the cases', should a rate meet an amount."""
    return converted(
        data,
        units_of(y),
        problem=f"{what} is in {{}} but {other} is in {units_of(y)!r}",
        what=what,
        lengths=lengths,
        like=y,
    )

"""The ensemble mean of labelled data."""

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from xwasp._engine.map_members import map_members
from xwasp._kernels.common import members as kernels
from xwasp._labels.axes import find_axes
from xwasp._typing import Array


def ensemble_mean(data: xr.DataArray, dtype: DTypeLike = np.float64) -> xr.DataArray:
    """The mean of the members that are present; the data themselves if they have no members."""
    member = find_axes(data).get("member")
    if member is None:
        return data
    every_case = xr.Variable((), 0.0)  # Stands in for observations, which would mask cases.
    (mean,) = map_members(_mean, data.variable, member, [every_case], count=1)
    labels = data.coords.to_dataset().drop_dims(member, errors="ignore").coords
    return xr.DataArray(mean.astype(dtype, copy=False), labels, name=data.name, attrs=data.attrs)


def _mean(members: Array, _: Array) -> list[Array]:
    return [kernels.ensemble_mean(members[None])[0]]

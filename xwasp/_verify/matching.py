"""Line a forecast up with what was observed, and with a reference forecast."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xwasp._checks import listed
from xwasp._kernels.compile import Array
from xwasp._labels.areas import area_weights
from xwasp._labels.axes import Data, find_axes, with_time
from xwasp._labels.cells import Cells
from xwasp._labels.hindcast import Hindcast, is_hindcast, read_hindcast
from xwasp._labels.inputs import as_response, require_series
from xwasp._labels.mapping import Input, take_along
from xwasp._labels.timeline import read_pair, read_timeline, require_overlap

Dims = str | Sequence[str] | None


@dataclass(frozen=True, eq=False)
class Matched:
    """Forecast, observations and reference with the same labels; only members may differ."""

    forecast: xr.DataArray
    observed: xr.DataArray
    reference: xr.DataArray | None
    axis: str  # The time or start dim.
    frame: Cells  # Every dim but the members'.

    def reduced(self, dim: Dims) -> tuple[str, ...]:
        """The dims that `dim=` asks to reduce; time or start by default."""
        dims = (self.axis,) if dim is None else (dim,) if isinstance(dim, str) else tuple(dim)
        if not dims or not set(dims) <= set(self.frame.dims):
            raise ValueError(f"dim={dim!r} is not valid; choose among {listed(self.frame.dims)}.")
        return dims

    def cells(self, dims: Sequence[str]) -> Cells:
        """What is left after reducing `dims`."""
        left = {dim: size for dim, size in self.frame.sizes.items() if dim not in dims}
        return Cells(left, Cells.of(self.frame.frame, dims).frame)

    def inputs(self, dims: Sequence[str]) -> dict[str, Input]:
        """Inputs (cell, *dims), with a member axis last for "forecast" and "reference".

        "weight" is the area of each case, or one.
        """
        arrays = {"forecast": self.forecast, "y": self.observed, "reference": self.reference}
        arrays["weight"] = area_weights(self.frame.frame, dims)
        inputs = {}
        for name, array in arrays.items():
            if array is None:
                continue
            member = find_axes(array).get("member") if name in ("forecast", "reference") else None
            missing = {dim: self.frame.sizes[dim] for dim in dims if dim not in array.dims}
            array = xr.DataArray(array.variable.set_dims(missing | dict(array.sizes)))
            inputs[name] = Input(array, (*dims, member) if member else tuple(dims))
        return inputs


def _relabelled(data: xr.DataArray, dim: str, take: Array, dims: dict[str, Any]) -> xr.DataArray:
    """`take_along`, without the copy where the positions are one stretch."""
    if take.ndim > 1 or take[0] < 0 or (np.diff(take) != 1).any():
        return take_along(data, dim, take, dims)
    ((name, labels),) = dims.items()
    data = data.isel({dim: slice(take[0], take[-1] + 1)})
    data = data.drop_vars([n for n, c in data.coords.items() if dim in c.dims or n == name])
    return data.rename({dim: name}).assign_coords({name: labels})


def _reference_like(reference: xr.DataArray, layout: Hindcast) -> xr.DataArray:
    """A reference forecast at the forecast's own times."""
    if is_hindcast(reference, "reference"):
        if layout.on_valid_time:
            raise ValueError("reference is a hindcast but the forecast is not; select one lead.")
        own = read_hindcast(reference, "reference")
        clock = layout.starts.clock
        steps, on_step = clock.steps(clock.ticks_of(own.starts.dates)[0])
        order = {s: p for s, p, on in zip(steps, own.starts.positions, on_step, strict=True) if on}
        take = np.array([order.get(step, -1) for step in layout.starts.steps])
        if (take < 0).all():
            raise ValueError(f"The forecast and reference ({own.starts}) have no common starts.")
        if own.lead and layout.lead and own.lead != layout.lead:
            reference = reference.rename({own.lead: layout.lead})
        return _relabelled(reference, own.start, take, {layout.start: layout.starts.coordinate()})
    if "time" not in find_axes(reference, "reference"):
        return reference
    return _at_valid_times(reference, layout, "reference")


def _at_valid_times(series: xr.DataArray, layout: Hindcast, what: str) -> xr.DataArray:
    time = read_timeline(series, what)
    if layout.on_valid_time and time.steps.size < min(3, layout.starts.steps.size):
        time = time.on(layout.starts.clock, "the forecast")
    valid = layout.valid_steps(time.clock, what)
    require_overlap(valid, layout.starts, time)
    take = time.locate(valid if layout.lead else valid[:, 0])
    return _relabelled(series, time.dim, take, layout.coordinates)


def match(forecast: Data, y: Any, reference: Any = None, dim: Dims = None) -> Matched:
    """Match on valid time and on the cells' labels, or say why that cannot be done."""
    if isinstance(y, str):
        if not isinstance(forecast, xr.Dataset) or y not in forecast.data_vars:
            raise ValueError(f"y={y!r} is not a variable here; pass the observed DataArray.")
        forecast, y = forecast.drop_vars(y), forecast[y]
    if isinstance(dim, str) and not {"time", "start"} & set(find_axes(forecast, "the forecast")):
        forecast = with_time(forecast, dim)  # type: ignore[type-var]
        y, reference = (
            with_time(v, dim, required=False) if isinstance(v, xr.DataArray) else v
            for v in (y, reference)
        )
    f, observed = as_response(forecast, "forecast"), as_response(y)
    require_series(observed, "y")
    layout = read_hindcast(f, "forecast")
    if layout.on_valid_time:
        read_pair(f, observed, ("forecast", "y"))
    f = _relabelled(
        f, layout.start, layout.starts.positions, {layout.start: layout.starts.coordinate()}
    )
    members: list[Hashable] = [layout.member] if layout.member else []
    frame = Cells.of(f, members)
    frame, observed = _join(frame, _at_valid_times(observed, layout, "y"), layout, "y")
    if isinstance(reference, int | float):
        reference = xr.DataArray(float(reference))
    if reference is not None:
        reference = _reference_like(as_response(reference, "reference"), layout)
        frame, reference = _join(frame, reference, layout, "reference")
    return Matched(f, observed, reference, layout.start, frame)


def _join(
    frame: Cells, data: xr.DataArray, layout: Hindcast, what: str
) -> tuple[Cells, xr.DataArray]:
    member = find_axes(data, what).get("member")
    return frame.join(data, [member] if member else [], what, "the forecast")

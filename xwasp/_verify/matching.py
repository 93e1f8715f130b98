"""Line a forecast up with what was observed, and with a reference forecast."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real
from types import EllipsisType
from typing import Any

import numpy as np
import xarray as xr

from xwasp._checks import listed
from xwasp._engine.map_cells import take_along
from xwasp._labels.areas import area_weights
from xwasp._labels.axes import Data, find_axes, with_time
from xwasp._labels.calendars import GREGORIAN, Dates, calendar_of
from xwasp._labels.cells import Cells
from xwasp._labels.hindcast import NEVER, Hindcast, is_hindcast, read_hindcast
from xwasp._labels.inputs import as_response, require_series, without
from xwasp._labels.timeline import Timeline, read_pair, read_timeline, require_overlap
from xwasp._typing import Array
from xwasp._verify.unit_conversion import covered_days, in_units_of

Dims = EllipsisType | str | Sequence[str] | None


@dataclass(frozen=True, eq=False)
class Matched:
    """Forecast, observations and reference with the same labels; only members may differ."""

    forecast: xr.DataArray
    observed: xr.DataArray
    reference: xr.DataArray | None
    layout: Hindcast
    frame: Cells  # Every dim but the members'.

    @property
    def axis(self) -> str:
        """The time or start dim."""
        return self.layout.start

    def reduced(self, dim: Dims) -> tuple[str, ...]:
        """The dims that `dim=` asks to reduce; time or start by default."""
        if dim is Ellipsis:
            return self.frame.dims
        dims = (self.axis,) if dim is None else (dim,) if isinstance(dim, str) else tuple(dim)
        if not dims or len(set(dims) & set(self.frame.dims)) < len(dims):
            raise ValueError(f"dim={dim!r} is not valid; choose among {listed(self.frame.dims)}.")
        return dims

    def cells(self, dims: Sequence[str]) -> Cells:
        """What is left after reducing `dims`."""
        left = {dim: size for dim, size in self.frame.sizes.items() if dim not in dims}
        return Cells(left, Cells.of(self.frame.frame, dims).frame)

    def require_members(self, purpose: str, what: str = "forecast") -> None:
        """Refuse a forecast, or a reference, that is not an ensemble."""
        data = getattr(self, what)
        if "member" not in find_axes(data, what):
            raise ValueError(
                f"{purpose} needs an ensemble, but {what} has no member dim among "
                f"{listed(data.dims)}; name it with {what}.wasp.set_axes(member=...)."
            )

    def weights(self, dims: Sequence[str]) -> xr.DataArray:
        """The area of each case in a mean over `dims`, or one."""
        return area_weights(self.frame.frame, dims)

    def streams(self, seed: int) -> list[xr.Variable]:
        """A seed for each place, and a key for each (start, lead); no other's presence matters."""
        dated = self.layout.starts.clock.has_dates
        keys = _moments(self.layout.start_dates) if dated else _start_labels(self.layout.starts)
        keys = np.add.outer(keys * 1_000_003, np.rint(self.layout.leads * 24).astype(np.int64))
        return [self.cells(self.layout.case_dims).seeds(seed).variable, _by_case(keys, self.layout)]


def _by_case(values: Array, layout: Hindcast) -> xr.Variable:
    return xr.Variable(layout.case_dims, values if layout.lead else values[:, 0])


def _relabelled(data: xr.DataArray, dim: str, take: Array, dims: dict[str, Any]) -> xr.DataArray:
    """`take_along`, without the copy where the positions are one stretch."""
    if take.ndim > 1 or take[0] < 0 or (np.diff(take) != 1).any():
        return take_along(data, dim, take, dims)
    ((name, labels),) = dims.items()
    data = data.isel({dim: slice(take[0], take[-1] + 1)})
    data = data.drop_vars([n for n, c in data.coords.items() if dim in c.dims or n == name])
    return data.rename({dim: name}).assign_coords({name: labels})


def _moments(dates: Dates) -> Array:
    return (dates.months * 31 + dates.day) * 86400 + dates.second


def _start_labels(starts: Timeline, unit: str = "day") -> Array:
    """A whole number for the year or month of each start, or else for its very moment."""
    if not starts.clock.has_dates:
        return np.rint(starts.stamps * 1e4).astype(np.int64)
    dates = starts.dates
    return {"year": dates.year, "month": dates.months}.get(unit, _moments(dates))


def _at_starts(data: xr.DataArray, layout: Hindcast, what: str) -> xr.DataArray:
    """Data that run over start dates, at the forecast's starts."""
    own = read_timeline(data, what, find_axes(data, what)["start"])
    # With leads in days the very date matters; with longer ones, only its month or year.
    dated = all(time.stamps.dtype.kind not in "iuf" for time in (own, layout.starts))
    unit = layout.lead_unit if dated else layout.starts.clock.unit
    if any(np.unique(_start_labels(t, unit)).size < t.steps.size for t in (own, layout.starts)):
        unit = "day"
    order = dict(zip(_start_labels(own, unit), own.positions, strict=True))
    take = np.array([order.get(label, -1) for label in _start_labels(layout.starts, unit)])
    if (take < 0).all():
        raise ValueError(
            f"The forecast ({layout.starts}) and {what} ({own}) have no common starts; select "
            "overlapping periods."
        )
    return _relabelled(data, own.dim, take, {layout.start: layout.starts.coordinate()})


def _at_leads(data: xr.DataArray, layout: Hindcast, what: str) -> xr.DataArray:
    """A hindcast at the forecast's leads, however either writes them."""
    own = read_hindcast(data, what)
    take = layout.find_leads(own.leads, own.lead_unit)
    if (lacking := layout.leads[take < 0]).size:
        raise ValueError(
            f"{what} lacks the forecast's lead of {lacking[0]:g} {layout.lead_unit}s; select the "
            "same leads from both."
        )
    if own.lead is None:
        return data
    if layout.lead is None:
        return data.isel({own.lead: take[0]}, drop=True)
    return _relabelled(data, own.lead, take, {layout.lead: layout.lead_coordinate})


def _observed_steps(series: xr.DataArray, layout: Hindcast, what: str) -> tuple[Timeline, Array]:
    time = read_timeline(series, what)
    if layout.on_valid_time and time.steps.size < min(3, layout.starts.steps.size):
        time = time.on(layout.starts.clock, "the forecast")
    return time, layout.valid_steps(time.clock, what)


def _like_forecast(data: xr.DataArray, layout: Hindcast, what: str, starts: bool) -> xr.DataArray:
    """Observations or a reference at the forecast's own cases; `starts` if those are starts."""
    if is_hindcast(data, what):
        if not starts:
            raise ValueError(
                f"{what} runs over start dates but the forecast over time; lay both out alike."
            )
        data = _at_starts(data, layout, what)
        return data if layout.on_valid_time else _at_leads(data, layout, what)
    if "time" not in find_axes(data, what) and what == "reference":
        return data
    if not layout.on_valid_time and "lead" in find_axes(data, what):
        raise ValueError(
            f"{what} has leads on a valid-time axis, but the forecast is a hindcast; select one "
            f"lead of {what}, or make it from the hindcast itself."
        )
    time, valid = _observed_steps(data, layout, what)
    require_overlap(valid, layout.starts, time)
    take = _by_case(time.locate(valid), layout).values
    return _relabelled(data, time.dim, take, layout.coordinates)


def _case_days(y: xr.DataArray, layout: Hindcast) -> xr.Variable:
    """The days that each case's observation covers, or NaN."""
    if is_hindcast(y, "y"):
        return xr.Variable((), np.nan)
    time, valid = _observed_steps(y, layout, "y")
    calendar = calendar_of(time.stamps) if time.stamps.dtype == object else GREGORIAN
    steps = np.where(valid == NEVER, time.first, valid)
    return _by_case(covered_days(time.clock, steps, calendar), layout)


def _read_layout(forecast: xr.DataArray, y: xr.DataArray) -> Hindcast:
    axes, observed = find_axes(forecast, "forecast"), find_axes(y, "y")
    if "start" not in observed or "member" in observed:
        require_series(y, "y")
    elif "start" in axes and "lead" not in {*axes, *observed}:
        # One value a start, such as a total over all leads: the starts serve as its time axis.
        starts = read_timeline(forecast, "forecast", axes["start"])
        return Hindcast(starts, None, axes.get("member"), np.zeros(1), "day", None, True)
    layout = read_hindcast(forecast, "forecast")
    if layout.on_valid_time and "start" not in observed:
        read_pair(forecast, y, ("forecast", "y"))
    return layout


def match(forecast: Data, y: Any, reference: Any = None, dim: Dims = None) -> Matched:
    """Match on valid time, cell labels and units, or say why that cannot be done."""
    if isinstance(y, str):
        if not isinstance(forecast, xr.Dataset) or y not in forecast.data_vars:
            raise ValueError(f"y={y!r} is not a variable here; pass the observed DataArray.")
        forecast, y = without(forecast, y), forecast[y]
    if isinstance(dim, str) and not {"time", "start"} & set(find_axes(forecast, "the forecast")):
        forecast = with_time(forecast, dim)  # type: ignore[type-var]
        y, reference = (
            with_time(v, dim, required=False) if isinstance(v, xr.DataArray) else v
            for v in (y, reference)
        )
    f, y = as_response(forecast, "forecast"), as_response(y)
    layout, starts = _read_layout(f, y), is_hindcast(f, "forecast")
    f = _relabelled(
        f, layout.start, layout.starts.positions, {layout.start: layout.starts.coordinate()}
    )
    members: list[Hashable] = [layout.member] if layout.member else []
    frame, observed = _join(Cells.of(f, members), _like_forecast(y, layout, "y", starts), "y")
    days = partial(_case_days, y, layout)
    f = in_units_of(f, y, "forecast", days)
    if isinstance(reference, Real):
        reference = xr.DataArray(float(reference))
    if reference is not None:
        reference = _like_forecast(as_response(reference, "reference"), layout, "reference", starts)
        frame, reference = _join(frame, reference, "reference")
        reference = in_units_of(reference, y if "units" in y.attrs else f, "reference", days)
    return Matched(f, observed, reference, layout, frame)


def _join(frame: Cells, data: xr.DataArray, what: str) -> tuple[Cells, xr.DataArray]:
    member = find_axes(data, what).get("member")
    return frame.join(data, [member] if member else [], what, "forecast")

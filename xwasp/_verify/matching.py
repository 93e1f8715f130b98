"""Line a forecast up with what was observed, and with a reference forecast."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from types import EllipsisType
from typing import Any

import numpy as np
import xarray as xr

from xwasp._checks import listed
from xwasp._climate.observed_record import refuse_members
from xwasp._labels.areas import area_weights
from xwasp._labels.attributes import units_of
from xwasp._labels.axes import Data, find_axes, with_time
from xwasp._labels.cells import Cells
from xwasp._labels.converted_rain import screened_if_converted
from xwasp._labels.hindcast import VALID_TIME_MARK, Hindcast, is_hindcast, read_hindcast
from xwasp._labels.inputs import as_response, require_series, without
from xwasp._labels.selected_months import (
    MONTHLY,
    holds_selected_months,
    on_months,
    refuse_blocks_among_months,
    warn_if_perhaps_averaged,
)
from xwasp._labels.targets import check_reference_target, check_same_target
from xwasp._labels.timeline import Timeline, read_pair, read_timeline
from xwasp._labels.year_pairs import check_verified_years
from xwasp._verify.case_lookup import at_cases, by_case, case_keys, case_lengths, in_time_order
from xwasp._verify.categories import CATEGORY, Categories
from xwasp._verify.category_edges import Edges
from xwasp._verify.unit_conversion import checked_against, in_units_of, may_confuse_rate_and_amount

Dims = EllipsisType | str | Sequence[str] | None


def as_names(names: str | Sequence[str] | None) -> tuple[str, ...]:
    """No name, one or several, as a tuple."""
    if names is None:
        return ()
    if isinstance(names, str):
        return (names,)
    return tuple(names)


@dataclass(frozen=True, eq=False)
class Matched:
    """Forecast, observations and reference with the same labels; only members may differ."""

    forecast: xr.DataArray
    observed: xr.DataArray
    reference: xr.DataArray | None
    layout: Hindcast
    frame: Cells  # Every dim but the members'.
    # For scores of categories: their edges, and which of "forecast" and "reference" have
    # probabilities in place of members.
    edges: Edges | None = None
    probabilities: frozenset[str] = frozenset()

    @property
    def axis(self) -> str:
        """The time or start dim."""
        return self.layout.start

    def reduced(self, dim: Dims) -> tuple[str, ...]:
        """The dims that `dim=` asks to reduce; time or start by default."""
        if dim is Ellipsis:
            return self.frame.dims
        if dim is None:
            return (self.axis,)
        dims = as_names(dim)
        if not dims or len(set(dims) & set(self.frame.dims)) < len(dims):
            raise ValueError(f"dim={dim!r} is not valid; choose among {listed(self.frame.dims)}.")
        return dims

    def cells(self, dims: Sequence[str]) -> Cells:
        """What is left after reducing `dims`."""
        left = {dim: size for dim, size in self.frame.sizes.items() if dim not in dims}
        return Cells(left, Cells.of(self.frame.frame, dims).frame)

    def cells_by_category(self, dims: Sequence[str]) -> Cells:
        """`cells`, with a copy of each for each category."""
        assert self.edges is not None
        categories = self.edges.categories
        cells = self.cells(dims)
        frame = cells.frame.assign_coords({CATEGORY: categories.coordinate})
        return Cells({CATEGORY: categories.count} | cells.sizes, frame)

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
        return area_weights(self.frame.frame, dims, same_grid=self.observed)

    def streams(self, seed: int) -> list[xr.Variable]:
        """A seed for each place, and a key for each (start, lead); no other's presence matters."""
        cells = self.cells(self.layout.case_dims)
        # On a valid-time axis the lead is a cell dim. One that was selected must still count.
        selected_leads = [
            str(name)
            for name, coordinate in cells.frame.coords.items()
            if coordinate.ndim == 0 and VALID_TIME_MARK.items() <= coordinate.attrs.items()
        ]
        sizes = cells.sizes | dict.fromkeys(selected_leads, 1)
        seeds = Cells(sizes, cells.frame.expand_dims(selected_leads)).seeds(seed)
        seeds = seeds.squeeze(selected_leads)
        return [seeds.variable, by_case(case_keys(self.layout), self.layout)]


def match(forecast: Data, y: Any, reference: Any = None, dim: Dims = None) -> Matched:
    """Match on valid time, cell labels and units, or say why that cannot be done."""
    forecast, y, reference = named_inputs(forecast, y, reference, dim)
    forecast = as_response(forecast, "forecast")
    y = as_response(y)
    check_same_target(forecast, y)
    _refuse_probabilities(forecast, "forecast")
    layout = read_layout(forecast, y, reference)
    by_start = is_hindcast(forecast, "forecast")
    forecast = in_time_order(forecast, layout)

    frame = Cells.of(forecast, _member_dims(forecast, "forecast"))
    observed = screened_if_converted(y, "y", units_of(forecast))
    observed = at_cases(observed, layout, "y", by_start=by_start)
    frame, observed = _join(frame, observed, "y")
    lengths = partial(case_lengths, y, layout)
    is_doubtful = may_confuse_rate_and_amount(forecast, y)
    forecast = in_units_of(forecast, y, "forecast", lengths)
    if is_doubtful:
        observed = checked_against(observed, forecast, layout.case_dims)

    if isinstance(reference, Real):
        reference = xr.DataArray(float(reference))
    if reference is not None:
        reference = as_response(reference, "reference")
        _refuse_probabilities(reference, "reference")
        if {"time", "start"} & set(find_axes(reference, "reference")):
            check_reference_target(forecast, reference)
        reference = at_cases(reference, layout, "reference", by_start=by_start)
        frame, reference = _join(frame, reference, "reference")
        with_units = y if units_of(y) else forecast
        reference = in_units_of(reference, with_units, "reference", lengths)
    return Matched(
        forecast=forecast, observed=observed, reference=reference, layout=layout, frame=frame
    )


def named_inputs(forecast: Any, y: Any, reference: Any, dim: Dims) -> tuple[Any, Any, Any]:
    """Honour a `y` that names a variable, and a `dim` that names an unrecognised time dim."""
    if isinstance(y, str):
        if not isinstance(forecast, xr.Dataset) or y not in forecast.data_vars:
            raise ValueError(f"y={y!r} is not a variable here; pass the observed DataArray.")
        name = y
        y = forecast[name]
        forecast = without(forecast, name)
    if isinstance(dim, str) and not {"time", "start"} & set(find_axes(forecast, "the forecast")):
        forecast = with_time(forecast, dim)
        if isinstance(y, xr.DataArray):
            y = with_time(y, dim, required=False)
        if isinstance(reference, xr.DataArray):
            reference = with_time(reference, dim, required=False)
    return forecast, y, reference


def read_layout(forecast: xr.DataArray, y: xr.DataArray, reference: Any = None) -> Hindcast:
    """The forecast's layout, once it is known that y can verify it."""
    forecast_axes = find_axes(forecast, "forecast")
    y_axes = find_axes(y, "y")
    if "start" not in y_axes:
        require_series(y, "y")
    elif "start" not in forecast_axes and "time" in forecast_axes:
        raise ValueError("y runs over start dates but the forecast over time; lay both out alike.")
    elif "member" in y_axes:
        refuse_members(y, "y")
    elif "start" in forecast_axes and "lead" not in {*forecast_axes, *y_axes}:
        # One value a start, such as a total over all leads: the starts serve as its time axis.
        return Hindcast(
            starts=read_timeline(forecast, "forecast", forecast_axes["start"]),
            lead=None,
            member=forecast_axes.get("member"),
            leads=np.zeros(1),
            lead_unit="day",
            lead_coordinate=None,
            on_valid_time=True,
        )
    layout = read_hindcast(forecast, "forecast")
    if layout.on_valid_time and "start" not in y_axes:
        if months := _as_months(forecast, layout.starts, y, reference):
            return replace(layout, starts=months)
        # Reading them as a pair refuses two clocks that cannot be matched.
        check_verified_years(forecast, *read_pair(forecast, y, ("forecast", "y")))
    return layout


def _as_months(
    forecast: xr.DataArray, time: Timeline, y: xr.DataArray, reference: Any
) -> Timeline | None:
    """The forecast's times as months, if only that lets it be matched with the other inputs."""
    if time.clock.unit not in ("month", "year"):
        return None
    records = [(forecast, time), (y, read_timeline(y, "y"))]
    has_selection = any(holds_selected_months(*record) for record in records)
    if isinstance(reference, xr.DataArray) and "time" in find_axes(reference, "reference"):
        records.append((reference, read_timeline(reference, "reference")))
    refuse_blocks_among_months([stamps for _, stamps in records])
    if not has_selection or len({stamps.clock for _, stamps in records}) == 1:
        return None
    for data, stamps in records:
        if stamps.clock != MONTHLY and not holds_selected_months(data, stamps):
            return None
    if time.clock == MONTHLY:
        return time
    warn_if_perhaps_averaged(forecast, time)  # The others are queried when they are looked up.
    return on_months(time)


def _refuse_probabilities(data: xr.DataArray, what: str) -> None:
    if Categories.recorded_on(data):
        raise ValueError(
            f"{what} holds probabilities, which only the scores of categories take, such as "
            "'rpss'; pass its members."
        )


def _member_dims(data: xr.DataArray, what: str) -> list[str]:
    return [dim for role, dim in find_axes(data, what).items() if role == "member"]


def _join(frame: Cells, data: xr.DataArray, what: str) -> tuple[Cells, xr.DataArray]:
    return frame.join(data, _member_dims(data, what), what=what, other="forecast")

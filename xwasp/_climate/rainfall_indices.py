"""Indices of daily rain: totals, counts, extremes and spells."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import xarray as xr

from xwasp._checks import check_choice, check_integer
from xwasp._climate.day_periods import By, Periods, check_periods
from xwasp._climate.observed_record import observed_record
from xwasp._engine.map_cells import Input, Output, float_type, map_cells
from xwasp._kernels.climate.rainfall_indices import indices, wet_day_percentiles
from xwasp._labels.attributes import LOOK_AHEAD, describe, units_of
from xwasp._labels.axes import Data, find_axes, with_time
from xwasp._labels.cells import Cells
from xwasp._labels.clock import Clock
from xwasp._labels.conversion import converted, needs_lengths
from xwasp._labels.hindcast import Hindcast, is_hindcast, read_hindcast, with_start_dim
from xwasp._labels.inputs import as_response, require_series
from xwasp._labels.padding import report_padded_base
from xwasp._labels.pandas_inputs import Observations
from xwasp._labels.quantities import without_pint
from xwasp._labels.rain_screen import RainScreen
from xwasp._labels.timeline import Timeline, read_timeline, require_overlap
from xwasp._labels.units import rate_of, to_millimetres
from xwasp._typing import Array, Block

IndexName = Literal[
    "PRCPTOT0",
    "WD",
    "R10mm",
    "R30mm",
    "Rx1day",
    "Rx5day",
    "R95p",
    "R99p",
    "PRCPTOT",
    "SDII",
    "CDD",
    "CWD",
]

# Long names and units, in the kernel's order.
INDICES = {
    "PRCPTOT0": ("total rain", "mm"),
    "WD": ("wet days", "day"),
    "R10mm": ("days with at least 10 mm", "day"),
    "R30mm": ("days with at least 30 mm", "day"),
    "Rx1day": ("largest one-day total", "mm"),
    "Rx5day": ("largest five-day total", "mm"),
    "R95p": ("rain on days above the 95th wet-day percentile", "mm"),
    "R99p": ("rain on days above the 99th wet-day percentile", "mm"),
    "PRCPTOT": ("rain on wet days", "mm"),
    "SDII": ("mean rain on wet days", "mm/day"),
    "CDD": ("longest dry spell", "day"),
    "CWD": ("longest wet spell", "day"),
}
_FROM_PERCENTILES = ("R95p", "R99p")
_DAYS = {"long_name": "days with a value", "units": "1"}


@dataclass(frozen=True, eq=False)
class _Task:
    """The indices of a block whose "x" is (cell, day, start, member), and "base" any shape."""

    follows: Array
    edges: Array
    # To millimetres, for the rain and for the base period's.
    scale: float
    base_scale: float
    min_days: int
    shape: tuple[int, ...]
    names: Sequence[str]

    def __call__(self, block: Block) -> Block:
        cells = max(map(len, block.values()))
        rain = block["x"].reshape(len(block["x"]), self.follows.size, len(self.edges), -1)
        percentiles = np.zeros((1, 2))
        if "base" in block:
            base = block["base"].reshape(len(block["base"]), -1)
            percentiles = wet_day_percentiles(base, self.base_scale)
        results = indices(
            _for_each_cell(rain, cells),
            scale=self.scale,
            edges=self.edges,
            follows=self.follows,
            percentiles=_for_each_cell(percentiles, cells),
        )
        n_valid = results[-1]
        results[:-1, n_valid < self.min_days] = np.nan
        by_name = dict(zip([*INDICES, "n_valid"], results, strict=True))
        return {name: by_name[name].reshape(cells, *self.shape) for name in self.names}


def _for_each_cell(values: Array, cells: int) -> Array:
    """A copy for each cell of an input that they share, so that the kernel sees one array type."""
    return values if len(values) == cells else values.repeat(cells, axis=0)


def rainfall_indices(
    x: Data,
    y: Observations | None = None,
    *,
    names: IndexName | Sequence[IndexName] | None = None,
    by: By = None,
    start_month: int | None = None,
    base: Any = None,
    like: Data | None = None,
    min_days: int = 1,
    dim: str | None = None,
) -> xr.Dataset:
    """Twelve indices of daily rain, over time or over a hindcast's leads, for each member.

    A wet day has at least 1 mm.

    - ``PRCPTOT0``, ``PRCPTOT``: the total over all days, and over wet days.
    - ``WD``, ``R10mm``, ``R30mm``: the days with at least 1, 10 and 30 mm.
    - ``Rx1day``, ``Rx5day``: the largest total of one day, and of five days in a row.
    - ``R95p``, ``R99p``: the total over days above the 95th and 99th percentiles of wet days.
    - ``SDII``: ``PRCPTOT / WD``, and 0 with no wet day.
    - ``CDD``, ``CWD``: the longest run of dry days, and of wet days.

    Rain is converted to millimetres. With no units it is taken to be in those of `y`, or else in
    millimetres. Negative values count as zero, but below −1 mm as missing. A missing day is left
    out. No spell or five-day total crosses it, a gap in the record, or the end of a period.
    Rain that is far above any record, widely negative or accumulating gives a warning.

    Parameters
    ----------
    y : DataArray, DataFrame or Series, optional
        Observed daily rain, whose wet days set each cell's percentiles. Pass it for a forecast. By
        default they are the input's own, with members and leads pooled.
    names : str or list of str, optional
        The indices wanted; all twelve by default.
    by : {"month", "season", "year"} or int, optional
        Periods of the calendar, or of so many days; by default the whole span. On a hindcast they
        are counted from the start's own month, or from the first lead, and label the lead dim.
    start_month : int, optional
        The month in which a series' years (by default January) or seasons (December) begin.
    base : slice or pair, optional
        The period of the percentiles, such as ``(1961, 1990)``; by default the whole record. **It
        looks ahead** from any day before its end.
    like : DataArray, optional
        A hindcast. The indices of this observed series are then taken over the days of each of
        its starts, so that they verify the hindcast's own.
    min_days : int
        A period with fewer values than this is NaN.
    dim : str, optional
        The time dim, if it cannot be found.

    Returns
    -------
    Dataset
        One variable an index, and ``n_valid``, the days with a value in each period.

    See Also
    --------
    xwasp.CPP, xwasp.QuantileMapping : Calibrate a raw forecast before its indices are taken.

    Notes
    -----
    A period is labelled by its beginning. One with none of the record's days is left out, so a
    record of winters has only winters. One that the days cover in part is kept: ``n_valid`` shows
    it, and ``min_days`` makes it NaN. ``Rx5day`` is NaN without five days in a row. Spells and
    five-day totals need members that are sequences of weather, as raw and shuffled ensembles are.

    The paper does not say which days the percentiles are of. Here they are of wet days, with linear
    interpolation and no bootstrap correction. If the base period has no wet day, every wet day
    counts towards ``R95p`` and ``R99p``; if it has no value, they are NaN. A value within a
    millionth of a threshold counts as on it, so that converting float32 units moves no day across.

    xclim differs where it lets a five-day window reach into the period before, and in ``SDII``
    where there is no wet day.

    References
    ----------
    Li, Jin and Shao (2021), "Improvements in subseasonal forecasts of rainfall extremes by
    statistical postprocessing methods", Table 1.

    Examples
    --------
    >>> import pandas as pd, xarray as xr, xwasp
    >>> days = {"time": pd.date_range("2000-01-28", periods=7)}
    >>> rain = xr.DataArray([0, 12, 3, 5, 1, 0.5, 0], days, attrs={"units": "mm"})
    >>> float(rain.wasp.rainfall_indices().Rx5day)
    21.5
    >>> rain.wasp.rainfall_indices(by="month").CWD.values
    array([3., 1.])
    """
    wanted = _checked_names(names)
    check_integer("min_days", min_days)
    rain = as_response(with_start_dim(with_time(x, dim)), "x")
    check_periods(by, start_month, on_leads=like is not None or is_hindcast(rain))
    rain = _without_calendar_rate(rain, "x")
    periods, days, dims = _read_days(rain, by, start_month, like)
    cells = Cells.of(rain, days.dims)

    # The percentiles are those of y, or else the input's own.
    observed = rain
    what = "x"
    if y is not None:
        observed = as_response(with_time(y, dim, required=False), "y")
        observed = _without_calendar_rate(observed, "y")
        what = "y"
    base_scale = _scale(observed, what, without_units=1.0)
    scale = _scale(rain, "x", without_units=base_scale)
    screen = RainScreen.of(
        rain,
        "x",
        Clock("day"),
        assumed_units=_declared_units(observed) or "mm",
        has_members=bool(_member_dims(rain)),
    )
    inputs = {"x": replace(days, screen=screen)}
    if set(wanted) & set(_FROM_PERCENTILES):
        if y is not None:
            if "start" in find_axes(observed, "y"):
                observed, _ = observed_record(observed, "y")
            require_series(observed, "y")
            cells, observed = cells.join(observed, [_daily(observed, "y").dim], "y", "x")
        inputs["base"] = _base_period(observed, what, base)
        if y is not None:
            screen = RainScreen.of(observed, "y", Clock("day"), assumed_units="mm")
            inputs["base"] = replace(inputs["base"], screen=screen)

    settings = {"by": by, "start_month": start_month, "min_days": min_days}
    percentile_settings = {"base": base, "percentiles": "own" if y is None else "observed"}
    outputs = {}
    for name in wanted:
        attrs = _attributes(name, rain, settings, percentile_settings)
        outputs[name] = Output(dims, attrs, float_type(rain))
    outputs["n_valid"] = Output(dims, _DAYS, np.int32, fill=0)

    task = _Task(
        follows=periods.follows,
        edges=periods.edges,
        scale=scale,
        base_scale=base_scale,
        min_days=min_days,
        shape=outputs["n_valid"].shape,
        names=list(outputs),
    )
    result = map_cells(task, inputs, outputs, cells, label="rainfall_indices", skip_empty="x")
    order = rain.dims if like is None else list(dims)[::-1]
    return result.transpose(*order, ..., missing_dims="ignore")


def _checked_names(names: str | Sequence[str] | None) -> list[str]:
    if names is None:
        return list(INDICES)
    wanted = [names] if isinstance(names, str) else list(names)
    for name in wanted:
        check_choice("names", name, INDICES)
    return wanted


def _attributes(
    name: str, rain: xr.DataArray, settings: dict[str, Any], percentile_settings: dict[str, Any]
) -> dict[str, Any]:
    """An index's description. One from a percentile has more settings, and looks ahead."""
    long_name, units = INDICES[name]
    look_ahead = [rain.attrs.get(LOOK_AHEAD)]
    if name in _FROM_PERCENTILES:
        settings = settings | percentile_settings
        look_ahead.append("its percentile comes from the whole base period")
    return describe(long_name, units, settings, "; ".join(filter(None, look_ahead)))


def _declared_units(rain: xr.DataArray) -> str | None:
    """The units, unless there are none or only the "1" that older results have for none."""
    units = units_of(rain)
    return None if units == "1" else units


def _scale(rain: xr.DataArray, what: str, without_units: float) -> float:
    """The factor to millimetres."""
    units = _declared_units(rain)
    return without_units if units is None else to_millimetres(units, what)


def _without_calendar_rate(rain: xr.DataArray, what: str) -> xr.DataArray:
    """Rain a month or a year as rain a day, for which no one factor would do."""
    if not needs_lengths(units_of(rain), "mm/day") or rate_of(units_of(rain)) is None:
        return rain
    return converted(rain, "mm/day", problem=f"{what} is in {{}} but days are needed", what=what)


def _base_period(rain: xr.DataArray, what: str, base: Any) -> Input:
    """The days, or a hindcast's starts, that the percentiles are taken from."""
    layout = read_hindcast(rain, what)
    inside = layout.starts.within(base)
    report_padded_base(rain, layout.starts, base, inside)
    return Input(rain, layout.dims, layout.starts.positions[inside])


def _daily(rain: xr.DataArray, what: str) -> Timeline:
    time = read_timeline(rain, what)
    time.require_daily("Rainfall indices need", "sum")
    return time


def _member_dims(rain: xr.DataArray) -> dict[str, Any]:
    """The member dim, if there is one, for an `Output`."""
    member = find_axes(rain).get("member")
    if member is None:
        return {}
    if member in rain.coords:
        return {member: rain[member].variable}
    return {member: rain.sizes[member]}


def _read_days(
    rain: xr.DataArray, by: By, start_month: int | None, like: Data | None
) -> tuple[Periods, Input, dict[str, Any]]:
    """The periods, the input as (day, start, member), and the result's dims in that order."""
    members = _member_dims(rain)
    if like is not None:
        layout, periods, days = _verifying_days(rain, by, like)
    elif is_hindcast(rain):
        layout = read_hindcast(rain)
        periods = Periods.of_leads(layout, by, "x")
        if not np.array_equal(layout.starts.positions, np.arange(rain.sizes[layout.start])):
            rain = rain.isel({layout.start: layout.starts.positions})
        days = Input(rain, (layout.lead, layout.start, *members), periods.order)
    else:
        time = _daily(rain, "x")
        periods = Periods.of_series(time, by, start_month)
        return periods, Input(rain, (time.dim, *members), periods.order), periods.dims | members
    return periods, days, periods.dims | {layout.start: layout.starts.coordinate()} | members


def _verifying_days(rain: xr.DataArray, by: By, like: Data) -> tuple[Hindcast, Periods, Input]:
    """A hindcast's layout and periods, and an observed series on its days, as (day, start)."""
    if not isinstance(like, Data) or not is_hindcast(with_start_dim(like), "like"):
        raise ValueError("like= is not a hindcast; pass one with start and lead dims.")
    require_series(rain, "x")
    layout = read_hindcast(with_start_dim(without_pint(like)), "like")
    time = _daily(rain, "x")
    periods = Periods.of_leads(layout, by, "like")
    valid = layout.valid_steps(time.clock, "x")[:, periods.order].T
    require_overlap(valid, layout.starts, time)
    return layout, periods, Input(rain, (time.dim,), time.locate(valid))

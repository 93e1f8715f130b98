"""Bring an outlook's inputs to whole months, up to the issue month, and say what was done."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import xarray as xr
from dask.base import compute

from xwasp._climate.spi import has_negative_rain
from xwasp._engine.map_cells import take_along
from xwasp._labels.axes import GEOGRAPHIC, find_geographic
from xwasp._labels.targets import TARGET
from xwasp._labels.timeline import Timeline, read_timeline
from xwasp._models.base.issue import month_label
from xwasp._models.outlook.model import Outlook
from xwasp._models.outlook.months import read_months
from xwasp._models.outlook.target import Target
from xwasp._typing import Array

Statistic = Literal["sum", "mean"]

# A monthly record up to this size is read once and kept. A larger one stays lazy.
_MOST_BYTES_IN_MEMORY = 1 << 28


@dataclass(frozen=True, eq=False)
class Monthly:
    """An input with every month in order, from the first that has a value to the last."""

    values: xr.DataArray
    time: Timeline
    from_days: Statistic | None  # What made months of finer steps, if it had those.
    notes: tuple[str, ...]

    def __str__(self) -> str:
        span = f"begins in {month_label(self.time.first)}, ends in {month_label(self.time.last)}"
        return "; ".join([span, *self.notes])


def read_monthly(
    data: xr.DataArray,
    name: str,
    *,
    up_to: int | None,
    statistic: Statistic | None,
    is_rain: bool = False,
) -> Monthly:
    """Read an input of any steps. Nothing after the month `up_to` is looked at."""
    time = read_timeline(data, name)
    if not time.clock.has_dates or time.clock.unit == "year":
        raise ValueError(f"{name} is {time.clock}; an outlook takes monthly or daily values.")
    notes = []
    months = time.clock.dates(time.steps).months
    is_used = np.ones(months.size, bool) if up_to is None else months <= up_to
    if not is_used.any():
        raise ValueError(f"{name} ({time}) begins after the issue month; leave it out.")
    if not is_used.all():
        notes.append(f"later months, up to {month_label(int(months[-1]))}, are not used")
    data = _at(data, time.dim, time.positions[is_used])
    months = months[is_used]

    monthly = data
    from_days = None
    if time.clock.unit != "month" and time.steps.size > 1:
        from_days = statistic or "mean"
        monthly = _whole_months(data, name, from_days)
        steps = "daily" if time.clock.unit == "day" else "sub-daily"
        done = "totalled" if from_days == "sum" else "averaged"
        notes.append(f"{steps} values {done} to whole months")

    # All that needs the values is computed together, so that the files are read once.
    extremes = _extremes(data) if is_rain and from_days else None
    kept = monthly.data if monthly.nbytes <= _MOST_BYTES_IN_MEMORY else None
    has_step, has_month, extremes, kept = compute(
        _has_values(data, time.dim), _has_values(monthly, time.dim), extremes, kept
    )
    if extremes is not None:
        _refuse_negative_rain(name, np.array(extremes, float))
    if not has_month.any():
        problem = "no month without a missing day" if has_step.any() else "no values"
        raise ValueError(f"{name} has {problem}; check the file, and any --mask or --issued.")

    if kept is not None:
        monthly = monthly.copy(data=kept).load()
    monthly = _without_padding(monthly, name, has_month)
    monthly_time = read_months(monthly, name)
    newest = int(months[has_step][-1])
    if newest > monthly_time.last:
        notes.append(f"{month_label(newest)} is unfinished, so it is not used")
    return Monthly(monthly, monthly_time, from_days, tuple(notes))


def kind_of(data: xr.DataArray) -> Target:
    """What `Outlook` makes of an input's units and name."""
    # As a lazy array, so that no value is looked at.
    return Target.of(Outlook(), data.chunk(), read_timeline(data, str(data.name)))


def usual_statistic(data: xr.DataArray) -> Statistic:
    """Rain and volumes add up, even if rain is given as a rate. All else is averaged."""
    kind = kind_of(data)
    return "sum" if kind.is_rain or not kind.averaged else "mean"


def _at(data: xr.DataArray, dim: str, positions: Array) -> xr.DataArray:
    is_stretch = bool((np.diff(positions) == 1).all())
    return data.isel({dim: slice(positions[0], positions[-1] + 1) if is_stretch else positions})


def _has_values(data: xr.DataArray, dim: str) -> Any:
    return data.variable.notnull().any([other for other in data.dims if other != dim]).data


def _extremes(data: xr.DataArray) -> tuple[Any, Any]:
    filled = data.variable.fillna(0).data
    return filled.min(), filled.max()


def _whole_months(data: xr.DataArray, name: str, statistic: Statistic) -> xr.DataArray:
    try:
        monthly = data.wasp.totals("month", statistic)
    except ValueError as error:
        if "hold no whole" in str(error):
            raise ValueError(
                f"{name} ({read_timeline(data, name)}) holds no whole month; add the other days."
            ) from error
        raise ValueError(f"{name} cannot be made monthly: {error}") from error
    monthly.attrs.pop(TARGET, None)  # It is the record, and not yet a target.
    if "units" not in data.attrs:
        monthly.attrs.pop("units", None)
    monthly.attrs["long_name"] = data.attrs.get("long_name", name).removeprefix("daily ")
    return monthly


def _refuse_negative_rain(name: str, extremes: Array) -> None:
    """A mark for a missing day, such as -9.9, could hide in its month's total."""
    if has_negative_rain(extremes[None]).any():
        raise ValueError(
            f"{name} has negative rain, such as {extremes[0]:g}. If that marks a missing value, "
            "declare it as the file's fill value; if it is a balance or an anomaly, pass --signed."
        )


def _without_padding(monthly: xr.DataArray, name: str, has_values: Array) -> xr.DataArray:
    """From the first month with a value to the last, with NaN for any that is absent between."""
    time = read_months(monthly, name)
    first, last = time.steps[has_values][[0, -1]]
    return _on_steps(monthly, time, np.arange(first, last + 1), time)


def _on_steps(data: xr.DataArray, time: Timeline, steps: Array, labels: Timeline) -> xr.DataArray:
    """The data in these months, on the time axis of `labels`."""
    positions = time.locate(steps)
    axis = {labels.dim: labels.coordinate(steps)}
    if (positions < 0).any():
        return take_along(data, time.dim, positions, axis)
    along_time = [name for name, label in data.coords.items() if time.dim in label.dims]
    bare = _at(data, time.dim, positions).drop_vars(along_time)
    if time.dim != labels.dim:
        bare = bare.rename({time.dim: labels.dim})
    return bare.assign_coords(axis)


def side_by_side(predictors: Mapping[str, Monthly], first: int, y: Monthly) -> xr.Dataset:
    """The predictors from the month `first` to y's last. Each is NaN beyond its own ends."""
    steps = np.arange(first, y.time.last + 1)
    x = xr.Dataset()
    for name, predictor in predictors.items():
        values = _on_steps(predictor.values, predictor.time, steps, y.time)
        scalars = [label for label in values.coords if not values[label].ndim]
        x[name] = _apart_from(x, values.drop_vars(scalars), name, y.time.dim)
    return x


def _apart_from(x: xr.Dataset, field: xr.DataArray, name: str, dim: str) -> xr.DataArray:
    """A field under labels of its own, if x has another grid under the same names."""
    labels = [label for label in {*field.dims, *field.coords} if label != dim]
    shared = [label for label in labels if label in x.dims or label in x.coords]
    if all(field[label].variable.equals(x[label].variable) for label in shared):
        return field
    for role in GEOGRAPHIC:
        if label := find_geographic(field, role):
            field = field.assign_coords({label: field[label].assign_attrs(standard_name=role)})
    return field.rename({label: f"{label}_of_{name}" for label in labels})

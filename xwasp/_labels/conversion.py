"""Bring values into other units, or refuse with the fix. Every operation converts through this."""

from functools import partial

import numpy as np
import xarray as xr

from xwasp._labels.attributes import STEP_TYPE, is_mean_of_daily_totals, units_of
from xwasp._labels.calendars import MEAN_YEAR
from xwasp._labels.clock import Clock
from xwasp._labels.converted_rain import screened_if_converted
from xwasp._labels.measures import NUMBER, TEMPERATURE, Measure, measure_of
from xwasp._labels.step_lengths import FindLengths, Lengths
from xwasp._labels.targets import derived_mark
from xwasp._labels.temperatures import DIFFERENCE, METADATA, ON_SCALE, temperature_offset
from xwasp._labels.unit_spellings import PERIOD_DAYS
from xwasp._labels.units import same_units


class _Refusal(Exception):
    """Why two units cannot be converted."""


def converted(
    data: xr.DataArray,
    units: str | None,
    *,
    problem: str,
    what: str,
    lengths: FindLengths | None = None,
    like: xr.DataArray | None = None,
    variable: str | None = None,
) -> xr.DataArray:
    """`data` in `units`, lazily if it is lazy. If either's units are not known, it is left alone.

    `problem` begins a refusal, with {} for the data's units. `lengths` are needed where a rate
    meets an amount or the calendar; by default they come from the data's own times. `like` is the
    record whose units these are, if it is at hand. `variable` names the data, if `what` is a
    Dataset.
    """
    own_units = units_of(data)
    if own_units is None or units is None or own_units == units:
        return data
    if same_units(own_units, units):
        return _relabelled(data, data.variable, units)

    problem = problem.replace("{}", repr(own_units), 1)
    if is_mean_of_daily_totals(data) or (like is not None and is_mean_of_daily_totals(like)):
        problem += f" (ERA5's 'm' is metres a day for as long as it keeps its {STEP_TYPE})"
    source = measure_of(own_units)
    target = measure_of(units)
    try:
        if source is None or target is None:
            raise _Refusal(f"{own_units if source is None else units!r} are not known units")
        factor = _factor(source, target, lengths or partial(Lengths.of, data))
        mark = derived_mark(data) or (None if like is None else derived_mark(like))
        if mark and _needs_lengths(source, target):
            raise _Refusal(f"a {mark} covers more than its own month")
        if factor.isnull().any():
            raise _Refusal("the days that one value covers are not known")
    except _Refusal as reason:
        raise ValueError(
            f"{problem}, and {reason}; convert one. Only if the values are in {units!r} already, "
            f"and the attribute is wrong, use {_assigning(what, variable, f'units={units!r}')}."
        ) from None

    dtype = np.float32 if data.dtype in (np.float32, np.float16) else np.float64
    values = screened_if_converted(data, what, units).variable
    if (factor != 1).any():
        values = values * factor.astype(dtype)
    if source.dimension == TEMPERATURE:
        offset = temperature_offset(data, source, target, like)
        if offset is None:
            on_scale = _assigning(what, variable, f"{METADATA}={ON_SCALE!r}")
            difference = _assigning(what, variable, f"{METADATA}={DIFFERENCE!r}")
            raise ValueError(
                f"{problem}, and temperatures convert with an offset but their anomalies without; "
                f"convert one, or say which these are with {on_scale} or {difference}."
            )
        values = values + offset.astype(dtype)
    return _relabelled(data, values, units)


def _assigning(what: str, variable: str | None, attribute: str) -> str:
    """The call that sets an attribute. One set on a Dataset would not reach its variables."""
    if variable is None:
        return f"{what}.assign_attrs({attribute})"
    return f"{what}.assign({{{variable!r}: {what}[{variable!r}].assign_attrs({attribute})}})"


def as_fitted(
    data: xr.DataArray,
    units: str | None,
    what: str,
    clock: Clock | None = None,
    name: str = "",
    *,
    in_dataset: bool = False,
) -> xr.DataArray:
    """New input in the units that it had in training; `name` is a predictor's within `what`."""
    subject = f"{what}'s {name!r}" if name else what
    return converted(
        data,
        units,
        problem=f"{subject} is in {{}} but was fitted in {units!r}",
        what=what,
        lengths=partial(Lengths.of, data, clock),
        variable=name if in_dataset else None,
    )


def response_as_fitted(observed: xr.DataArray, units: str | None, clock: Clock) -> xr.DataArray:
    """Newer values of a fit's response, in the units that it had."""
    if units == "1":  # Older fits have this for a response without units.
        return observed
    return as_fitted(observed, units, "observed", clock)


def needs_lengths(units: str | None, other: str | None) -> bool:
    """Whether the factor between two units depends on how long a step, month or year is."""
    if units is None or other is None or units == other:
        return False
    source = measure_of(units)
    target = measure_of(other)
    return source is not None and target is not None and _needs_lengths(source, target)


def mean_factor(units: str, other: str, days: float) -> float | None:
    """The factor between two units for steps of so many days; None if they are unlike.

    It has no offset, and months and years of their mean length: it is for limits and anomalies.
    """
    if same_units(units, other):
        return 1.0
    source = measure_of(units)
    target = measure_of(other)
    if source is None or target is None:
        return None
    lengths = Lengths(*(xr.Variable((), n) for n in (days, MEAN_YEAR / 12, MEAN_YEAR)))
    try:
        return float(_factor(source, target, lambda: lengths))
    except _Refusal:
        return None


def _needs_lengths(source: Measure, target: Measure) -> bool:
    if source.period == target.period or source.dimension != target.dimension:
        return False
    return not {source.period, target.period} <= set(PERIOD_DAYS)


def _factor(source: Measure, target: Measure, find_lengths: FindLengths) -> xr.Variable:
    """What to multiply by: a number, or one for each time."""
    ratio = xr.Variable((), source.size / target.size)
    if source.dimension != target.dimension:
        # One of them may hide its period in its name, as watts and knots do.
        if source.whole_dimension != target.whole_dimension:
            raise _Refusal("they measure different things")
        return ratio * _seconds(target) / _seconds(source)
    if source.dimension == NUMBER and source.period is None:
        raise _Refusal("a plain number may be a share, an index or anything else")
    if source.period == target.period:
        return ratio
    if None in (source.period, target.period) and not source.is_water:
        raise _Refusal("they measure different things")

    # An amount is a rate whose period is its own step.
    days: dict[str | None, xr.Variable | float] = {}
    days.update(PERIOD_DAYS.items())
    if _needs_lengths(source, target):
        lengths = find_lengths()
        days |= {None: lengths.step, "month": lengths.month, "year": lengths.year}
    return ratio * (days[target.period] / days[source.period])


def _seconds(measure: Measure) -> float:
    """The length of a rate's period, and 1 for anything else."""
    if measure.period is None:
        return 1.0
    return 86400 * PERIOD_DAYS.get(measure.period, np.nan)


def _relabelled(data: xr.DataArray, values: xr.Variable, units: str) -> xr.DataArray:
    """The values under the data's labels, less any that would make their units be misread."""
    result = data.copy(deep=False, data=values.transpose(*data.dims).data)
    result.attrs = data.attrs | {"units": units}
    if is_mean_of_daily_totals(data):
        del result.attrs[STEP_TYPE]
    return result

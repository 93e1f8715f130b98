"""Warnings of what WASP cannot forecast well. Lazy values are never computed to find out."""

import calendar
from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy.special import fdtrc

from xwasp._checks import listed
from xwasp._labels.padding import any_value, steps_with_values
from xwasp._labels.timeline import Timeline
from xwasp._models.base.issue import last_with_data
from xwasp._models.base.protocol import Fitted
from xwasp._models.base.series_inputs import NewSeries, SeriesPair
from xwasp._typing import Array
from xwasp._warnings import warn

# A cycle is strong if it has this share of the variance of monthly means, and is beyond chance.
_STRONG_SHARE = 0.3
_CHANCE = 1e-4
_SHARE_OF_CELLS = 0.25
_CELLS_SAMPLED = 200


def _has_months(time: Timeline) -> bool:
    return time.clock.has_dates and time.clock.unit != "year"


def _steps_with_data(arrays: Sequence[xr.DataArray], time: Timeline) -> Array:
    """The steps at which each array has a value in some cell, as a lazy one is taken to have."""
    has_data = np.ones(time.steps.size, bool)
    for array in arrays:
        has_data &= steps_with_values(array, time)
    return time.steps[has_data]


def _calendar_months(time: Timeline, steps: Array) -> list[int]:
    if not steps.size:
        return []
    return np.flatnonzero(np.bincount(time.clock.dates(steps).month)).tolist()


# The annual cycle


def warn_of_annual_cycle(y: xr.DataArray, time: Timeline) -> None:
    """Warn if the response is in memory, and has a strong annual cycle in many of its cells."""
    if y.chunks is not None or not _has_months(time):
        return
    months = time.clock.dates(time.steps).months
    first_rows = np.flatnonzero(np.diff(months, prepend=months[0] - 1))
    means = _monthly_means(_some_cells(y, time), first_rows)
    shares, chances = _explained_by_month(means, months[first_rows] % 12)
    is_strong = (shares > _STRONG_SHARE) & (chances < _CHANCE)
    if not is_strong.any() or is_strong.mean() < _SHARE_OF_CELLS:
        return
    where = "" if is_strong.all() else f" in about {is_strong.mean():.0%} of its cells"
    warn(
        f"y has a strong annual cycle{where}: the calendar month explains "
        f"{np.median(shares[is_strong]):.0%} of the variance of its monthly values. WASP fits one "
        "mean and one regression to all seasons. Fit it to `y.wasp.anomalies()`, or use "
        "xwasp.Outlook(), which has a model for each month."
    )


def _some_cells(y: xr.DataArray, time: Timeline) -> Array:
    """(step, cell) for an even sample of the cells that have data."""
    values = np.moveaxis(y.values, y.dims.index(time.dim), 0)[..., None]
    with_data = np.argwhere(any_value(values, axes=(0,)))
    count = min(len(with_data), _CELLS_SAMPLED)
    chosen = with_data[np.linspace(0, len(with_data) - 1, count).astype(np.int64)]
    return values[:, *chosen.T][time.positions].astype(np.float64)


def _monthly_means(values: Array, first_rows: Array) -> Array:
    """(month, cell) from (step, cell); NaN where a month has no value."""
    is_present = np.isfinite(values)
    if first_rows.size == len(values):  # No month has several steps.
        return np.where(is_present, values, np.nan)
    sums = np.add.reduceat(np.where(is_present, values, 0), first_rows)
    counts = np.add.reduceat(is_present, first_rows, dtype=np.int64)
    return sums / np.where(counts > 0, counts, np.nan)


def _explained_by_month(means: Array, calendar_months: Array) -> tuple[Array, Array]:
    """A one-way analysis of variance in each cell: the adjusted R², and the p-value of its F."""
    is_present = ~np.isnan(means)
    in_month = (calendar_months == np.arange(12)[:, None]).astype(np.float64)  # (12, month)
    counts = in_month @ is_present  # (12, cell)
    size = counts.sum(axis=0)
    groups = (counts > 0).sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        departures = np.where(is_present, means - np.nansum(means, axis=0) / size, 0)
        total = (departures**2).sum(axis=0)
        between = ((in_month @ departures) ** 2 / counts.clip(min=1)).sum(axis=0)
        noise = (total - between).clip(min=0) / (size - groups)
        shares = 1 - noise / (total / (size - 1))
        chances = fdtrc(groups - 1, size - groups, between / (groups - 1) / noise)
    # A constant varies by rounding alone, and under two years cannot tell a cycle from a trend.
    varies = total > 1e-20 * np.nansum(means**2, axis=0)
    return np.where(varies & (size >= 2 * groups), shares, 0), chances


# Months without training


def untrained_months(pair: SeriesPair) -> list[list[int]]:
    """For each lead, the calendar months in which no response is paired with its predictors."""
    leads = pair.pairing.leads
    if not _has_months(pair.y_time):
        return [[] for _ in leads]
    issued = _steps_with_data(pair.predictors.arrays, pair.x_time)
    observed = _steps_with_data([pair.y], pair.y_time)
    untrained = []
    for lead in leads:
        paired = np.intersect1d(issued + lead, observed, assume_unique=True)
        trained = _calendar_months(pair.y_time, paired)
        untrained.append([month for month in range(1, 13) if month not in trained])
    return untrained


def _untrained_message(
    untrained: Sequence[Sequence[int]], valid: Sequence[Array], time: Timeline
) -> list[str]:
    """The warning, if any, for forecasts that are `valid` at these steps; both are by lead."""
    months: set[int] = set()
    for lacking, steps in zip(untrained, valid, strict=True):
        if 0 < len(lacking) < 12:  # With no training at all, there is no forecast.
            months |= set(lacking) & set(_calendar_months(time, steps))
    if not months:
        return []
    names = ", ".join(calendar.month_abbr[month] for month in sorted(months))
    when = " at one lead or more" if len(valid) > 1 else ""
    return [
        f"WASP forecasts calendar months that it never trained on{when} ({names}), with the mean "
        "and the regression of other months. Discard those forecasts, or fit on records of x and "
        "y that have those months."
    ]


def held_out_warnings(pair: SeriesPair, untrained: Sequence[Sequence[int]]) -> list[str]:
    """The warning for a cross-validation, which forecasts y's times even where y is missing."""
    if not any(untrained):
        return []
    issued = _steps_with_data(pair.predictors.arrays, pair.x_time)
    valid = [np.intersect1d(issued + lead, pair.y_time.steps) for lead in pair.pairing.leads]
    return _untrained_message(untrained, valid, pair.y_time)


def warn_of_untrained_months(
    fit: Fitted, new: NewSeries, leads: Sequence[int], *, newest_only: bool = False
) -> None:
    """The same for new predictors. A fit has no `untrained_months` if it has none, or is old."""
    if "untrained_months" not in fit.state:
        return
    issued = _steps_with_data(new.predictors.arrays, new.time)
    if newest_only:
        issued = issued[-1:]
    valid = [issued + lead for lead in leads]
    for message in _untrained_message(fit.state["untrained_months"], valid, new.time):
        warn(message)


# Late predictors


def warn_of_late_predictors(new: NewSeries) -> None:
    """Name the predictors whose newest values are missing, and with them the newest forecasts."""
    time = new.time
    ends = {}
    for name, array in zip(new.predictors.labels, new.predictors.arrays, strict=True):
        last = last_with_data(array, time, time.last)
        if last is None:
            ends[name] = "has no values"
        elif last < time.last:
            ends[name] = f"ends at {date_of(time, last)}"
    if ends:
        problems = " and ".join(f"{name!r} {end}" for name, end in ends.items())
        warn(
            f"x runs to {date_of(time, time.last)}, but its {problems}. In cells that use "
            f"such a predictor, the newest forecasts are NaN. Update {listed(ends)}, or use "
            "fit.issue(x) for the newest forecast that can be made."
        )


def date_of(time: Timeline, step: int) -> str:
    """One of a record's own steps, for a message."""
    return str(time.stamps[time.steps == step][0])[:10]

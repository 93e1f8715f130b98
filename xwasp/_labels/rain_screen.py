"""Find rain that cannot be rain, in the arrays that an operation reads anyway."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
import xarray as xr

from xwasp._labels.attributes import is_mean_of_daily_totals, units_of
from xwasp._labels.axes import find_axes
from xwasp._labels.clock import Clock
from xwasp._labels.marks import ACCUMULATED
from xwasp._labels.targets import derived_mark
from xwasp._labels.timeline import read_timeline
from xwasp._labels.units import is_depth, rate_of, to_millimetres
from xwasp._labels.variable_names import is_named_as_store, is_rain
from xwasp._typing import Array

# Unpacking leaves zeros as some 1e-17 to 1e-13. Drizzle of 0.001 mm a day is 1e-8 kg m-2 s-1, and
# 1e-11 m s-1.
_RESIDUE_MM = 1e-11
_RESIDUE_IN_ANY_UNITS = 1e-15
_RESIDUE_WITHOUT_UNITS = 1e-12
# In single precision it leaves more, such as ERA5's 1.9e-9 m, as a least value that repeats.
_REPEATED_RESIDUE_MM = 5e-6
_REPEATED_RESIDUE_SHARE = 2e-7  # Of the cell's largest value.
# Packing, differencing and regridding leave rain down to this many millimetres below zero.
_NOISE_MM = 0.5
_NOISE_SHARE = 1e-4  # Without units: this share of the cell's largest value.

Fault = Literal["negative", "accumulating", "too high"]
FAULTS: tuple[Fault, ...] = get_args(Fault)
# For an operation with a stricter rule of its own for negative rain.
BUT_NEGATIVE: tuple[Fault, ...] = ("accumulating", "too high")

# Millimetres a day. No month of a reanalysis nears a gauge's record, and this catches metres that
# were multiplied by the month's days but kept ERA5's attributes.
_WETTEST_ERA5_MONTH = 150.0
# Over whole years: 7.3 m a year, which few places get. Those metres pass it from 240 mm a year.
_WETTEST_ERA5_CLIMATE = 20.0
_LEAST_RISES = 20
_MOST_VALUES = 2048  # A cell's steps, and its starts, are thinned to about this many changes.
_GLANCE = 128  # So many changes are enough to clear most cells of accumulating.


def record_rain(days: float) -> float:
    """The most rain ever gauged in so many days, in mm: a curve through the world records."""
    return 422 * (24 * days) ** 0.475


@dataclass(frozen=True)
class RainScreen:
    """Reports the faults of a tile (cell, …) of rain, and makes its near-zeros exact.

    No message holds a value, so that Python shows it once however many blocks give it.
    """

    what: str
    units: str | None
    millimetre: float | None  # One in a step, in the values' own units, if those are known.
    days: float | None  # Of a step, if that is known.
    highest: float  # Anything above this is not rain.
    along: int = 1  # The axis of time, or of leads.
    has_members: bool = False  # On the last axis.
    faults: tuple[Fault, ...] = FAULTS  # Those to report.
    is_era5: bool = False  # Whether attributes have made metres a day of the stated metres.
    highest_mean: float = np.inf  # Most cells' records do not average more than this.
    may_be_ramp: bool = False  # Whether a straight line, which no rain adds up to, is let pass.

    @classmethod
    def of(
        cls,
        data: xr.DataArray,
        what: str,
        clock: Clock | None,
        *,
        assumed_units: str | None = None,
        along: int = 1,
        has_members: bool = False,
        faults: tuple[Fault, ...] = FAULTS,
    ) -> "RainScreen":
        """For an input that an operation takes as rain, with a value for each step of `clock`."""
        units = units_of(data) or assumed_units
        days = clock.days if clock is not None and clock.has_dates else None
        millimetre = None
        highest = np.inf
        if is_named_as_store(data):
            faults = ()
        elif units is not None and is_depth(units):
            millimetre = 1 / to_millimetres(units, what, days or 1)
            highest = _highest(data, units, days)
        if any(labels.attrs.get(ACCUMULATED) == "no" for labels in data.coords.values()):
            faults = tuple(fault for fault in faults if fault != "accumulating")
        is_stated = units == data.attrs.get("units")
        is_era5 = is_mean_of_daily_totals(data) and units == "m day-1" and not is_stated
        highest_mean = np.inf
        if is_era5:
            highest = _WETTEST_ERA5_MONTH / 1000
            if _has_every_month(data, what):
                highest_mean = _WETTEST_ERA5_CLIMATE / 1000
        return cls(
            what=what,
            units=units,
            millimetre=millimetre,
            days=days,
            highest=highest,
            along=along,
            has_members=has_members,
            faults=faults,
            is_era5=is_era5,
            highest_mean=highest_mean,
        )

    def __call__(self, rain: Array) -> list[str]:
        """Clean the tile in place, and say what is wrong with it."""
        if not rain.size:
            return []
        core = tuple(range(1, rain.ndim))
        least = np.fmin.reduce(rain, axis=core)
        most = np.fmax.reduce(rain, axis=core)

        problems = []
        if "negative" in self.faults and self._is_widely_negative(rain[least < 0], most[least < 0]):
            problems.append(self._negative_message())
        accumulates = np.zeros(len(rain), bool)
        if "accumulating" in self.faults:
            accumulates = self._accumulates(rain)
        if accumulates.any():
            problems.append(self._accumulating_message())
        is_too_high = (most[~accumulates] > self.highest).any() or self._is_too_wet(rain)
        if "too high" in self.faults and is_too_high:
            problems.append(self.too_high_message())

        self._make_zeros_exact(rain, least, most)
        return problems

    def _is_too_wet(self, rain: Array) -> bool:
        """Whether most cells (cell, month) that have a year of values exceed `highest_mean`."""
        if self.highest_mean == np.inf:
            return False
        rain = rain.reshape(len(rain), -1)
        rain = rain[np.isfinite(rain).sum(axis=1) >= 12]
        return bool(rain.size and np.median(np.nanmean(rain, axis=1)) > self.highest_mean)

    def _make_zeros_exact(self, rain: Array, least: Array, most: Array) -> None:
        """`least` and `most` are each cell's extremes."""
        if (least < self.residue).any():
            is_near_zero = rain < self.residue
            is_near_zero &= rain != 0
            if is_near_zero.any():
                floor = -np.expand_dims(self.noise(most), tuple(range(1, rain.ndim)))
                rain[is_near_zero & (rain > floor)] = 0.0

        limit = np.fmin(
            _REPEATED_RESIDUE_MM * (self.millimetre or 1), _REPEATED_RESIDUE_SHARE * most
        )
        for cell in np.flatnonzero((least >= self.residue) & (least < limit)):
            is_least = rain[cell] == least[cell]
            if np.count_nonzero(is_least) > 2:
                rain[cell][is_least] = 0.0

    @property
    def residue(self) -> float:
        """Anything smaller is a zero that was unpacked."""
        if self.millimetre is None:
            return _RESIDUE_WITHOUT_UNITS
        return max(_RESIDUE_MM * self.millimetre, _RESIDUE_IN_ANY_UNITS)

    def noise(self, most: Array) -> Array:
        """How far below zero ordinary rain may lie, in cells whose largest values are `most`."""
        if self.millimetre is None:
            return np.fmax(_NOISE_SHARE * most, _RESIDUE_WITHOUT_UNITS)
        return np.full(np.shape(most), _NOISE_MM * self.millimetre)

    def _is_widely_negative(self, rain: Array, most: Array) -> bool:
        """Whether any cell of a tile is negative as anomalies are."""
        if not rain.size:
            return False
        rain = rain.reshape(len(rain), -1)
        # Without units, the noise of differencing can only be judged against the rain itself.
        depth = 0.01 * most if self.millimetre is None else self.noise(most)
        depth = np.fmax(depth, self.residue)[:, None]
        count = np.isfinite(rain).sum(axis=1)
        often_deep = (rain < -depth).sum(axis=1) > 0.1 * count
        # A desert's anomalies are as small as noise, but unlike noise they are mostly negative.
        is_negative = rain < -0.02 * depth
        mostly_negative = is_negative.sum(axis=1) > 0.6 * count
        # One value over and over is a mark for missing data.
        least = np.fmin.reduce(rain, axis=1, keepdims=True)
        varied = (is_negative & (rain > least)).sum(axis=1) > 0.02 * count
        # But so are a desert's dry days less one mean, which cancel its wet ones.
        cancels = np.abs(np.nansum(rain, axis=1)) < 0.1 * np.nansum(np.abs(rain), axis=1)
        cancels &= (least < -0.1 * depth)[:, 0]
        return bool(((often_deep & varied) | (mostly_negative & (varied | cancels))).any())

    def _accumulates(self, rain: Array) -> Array:
        """Which cells only ever rise, but for a rare return towards zero."""
        if self.has_members:
            rain = rain[..., 0]  # Members rise together, so more would be no further evidence.
        steps = rain.shape[self.along]
        runs = np.moveaxis(rain, self.along, -1).reshape(len(rain), -1, steps)  # (cell, run, step)
        accumulates = np.zeros(len(rain), bool)
        if steps >= 3:
            undecided = ~_falls_often(runs)
            accumulates[undecided] = self._hardly_falls(runs[undecided])
        return accumulates

    def _hardly_falls(self, runs: Array) -> Array:
        """The full test of each cell (cell, run, step)."""
        _, count, steps = runs.shape
        stride = 1 + steps // _MOST_VALUES
        runs = runs[:, :: 1 + count * steps // (stride * _MOST_VALUES)]
        before = runs[..., :-1:stride]
        after = runs[..., 1::stride]
        rises = np.count_nonzero(after > before, axis=(1, 2))
        is_reset = after < 0.5 * before
        resets = np.count_nonzero(is_reset, axis=(1, 2))
        if self.days is None or self.days > 1:
            # Rain does rise for months on end before a monsoon, so a run's end counts as a fall.
            resets += np.count_nonzero(np.isfinite(before) & np.isnan(after), axis=(1, 2))
            resets += np.count_nonzero(np.isfinite(runs[..., -1]), axis=1)
        # Totals for the year or the month so far start afresh within a series, but not a forecast.
        rises_to_a_reset = 8 if runs.shape[1] == 1 else 20
        suspects = (rises >= _LEAST_RISES) & (rises >= rises_to_a_reset * resets)

        change = np.nan_to_num(after[suspects] - before[suspects])
        gained = change.clip(min=0).sum(axis=(1, 2))
        lost = np.where(is_reset[suspects], 0, -change).clip(min=0).sum(axis=(1, 2))
        accumulates = lost < 0.05 * gained
        if self.may_be_ramp:
            accumulates &= ~np.isclose(change, change[:, :1, :1], atol=0).all(axis=(1, 2))
        suspects[suspects] = accumulates
        return suspects

    def too_high_message(self) -> str:
        """The report of values above `highest`."""
        if self.is_era5:
            return (
                f"{self.what} has rain far above any on record in most places, since ERA5's "
                "attributes say that its units are metres a day. Arithmetic keeps them: after "
                "converting by hand, state the new units alone, as with "
                ".drop_attrs(deep=False).assign_attrs(units='m') for a month's metres. If it is "
                "that wet, say so with .assign_attrs(units='m/day')."
            )
        return (
            f"{self.what} has rain far above any on record, if its units are {self.units!r}. "
            "Arithmetic keeps the old attribute: after converting by hand, state the new units, as "
            "with .assign_attrs(units='mm'). If these are fill values, mask them with .where(...)."
        )

    def _negative_message(self) -> str:
        return (
            f"{self.what} is negative too often to be rain, as anomalies are, and negative rain "
            "counts as dry or missing. Pass the rain itself."
        )

    def _accumulating_message(self) -> str:
        return (
            f"{self.what} hardly ever falls from one step to the next, so it seems to be rain that "
            "has accumulated. Pass the rain of each step, from .wasp.deaccumulate(), or say "
            "that it is so already with .wasp.set_axes(accumulated=False)."
        )


def _falls_often(runs: Array) -> Array:
    """Which cells (cell, run, step) halve about as often as they rise, in mid-record."""
    steps = runs.shape[-1]
    first = max(steps - _GLANCE, 0) // 2
    glance = runs[:, : 1 + _GLANCE // steps, first : first + _GLANCE]
    before = glance[..., :-1]
    after = glance[..., 1:]
    rises = np.count_nonzero(after > before, axis=(1, 2))
    resets = np.count_nonzero(after < 0.5 * before, axis=(1, 2))
    return np.asarray((resets >= 8) & (2 * resets > rises))


def _has_every_month(data: xr.DataArray, what: str) -> bool:
    """Whether this is a series of the whole year, and not only of a wet season."""
    if "time" not in find_axes(data, what):
        return False
    time = read_timeline(data, what)
    return time.clock.has_dates and np.unique(time.dates.month).size == 12


def _highest(data: xr.DataArray, units: str, days: float | None) -> float:
    """Half as much again as the record, for the span that allows the most."""
    if rate_of(units) is not None:
        # The mean rate of a longer step may be that of one day in it.
        span = days if days is not None and (days <= 1 or 28 <= days <= 31) else 1.0
    elif days is None or derived_mark(data):
        span = max(days or 0, 366.0)
    else:
        span = days
    return 1.5 * record_rain(span) / to_millimetres(units, "rain", span)


def with_exact_zeros(data: xr.DataArray) -> xr.DataArray:
    """Rain whose unpacked zeros are exact, so that they tie with others; anything else as it is."""
    if data.dtype.kind != "f" or not is_rain(data):
        return data
    residue = RainScreen.of(data, "rain", clock=None).residue
    if data.chunks is None:
        return data.copy(deep=False, data=_exact_zeros(data.values, residue))
    return data.copy(deep=False, data=data.data.map_blocks(_exact_zeros, residue, dtype=data.dtype))


def _exact_zeros(rain: Array, residue: float) -> Array:
    is_residue = (rain < residue) & (rain > -residue) & (rain != 0)
    return np.where(is_residue, 0, rain) if is_residue.any() else rain

"""The twelve indices of daily rain, in one pass over the days."""

import numpy as np

from xwasp._kernels.runtime.compile import kernel
from xwasp._typing import Array

# Converting float32 metres or fluxes must not carry a day across a threshold that it lies on.
_SLACK = 1e-6
WET = 1.0 - _SLACK
_HEAVY, _VERY_HEAVY = 10 * WET, 30 * WET
LOWEST_MM = -1.0  # Anything lower is a fill value, not a model's rounding.


def wet_day_percentiles(rain: Array, scale: float) -> Array:
    """The 95th and 99th percentiles (cell, 2) of each row's wet days, in millimetres.

    With no wet day any wet day exceeds them; with no day at all they are NaN.
    """
    wet, count = _wet_days(rain, scale)
    most = max(count.max(), 1)
    ordered = np.sort(wet[:, :most])
    last = np.maximum(count - 1, 0)[:, None]
    position = last * np.array([0.95, 0.99])
    below = position.astype(np.int64)
    low, high = (np.take_along_axis(ordered, i, 1) for i in (below, np.minimum(below + 1, last)))
    found = (low + (position - below) * (high - low)) * (1 + _SLACK)
    has_days = (rain[count == 0] * scale >= LOWEST_MM).any(axis=1)
    found[count == 0] = np.where(has_days, WET, np.nan)[:, None]
    return found


@kernel
def _wet_days(rain: Array, scale: float) -> tuple[Array, Array]:
    """Each row's wet days, packed to the front and padded with NaN, and how many they are."""
    wet, count = np.full((len(rain), rain.shape[1] + 1), np.nan), np.empty(len(rain), np.int64)
    for cell in range(len(rain)):
        n = np.uint64(0)
        for t in range(rain.shape[1]):
            wet[cell, n] = rain[cell, t] * scale
            n += np.uint64(rain[cell, t] * scale >= WET)
        wet[cell, n], count[cell] = np.nan, n
    return wet, count


@kernel
def indices(rain: Array, scale: float, edges: Array, follows: Array, percentiles: Array) -> Array:
    """The indices and the count of days, as (13, cell, period, start, member).

    `rain` is (cell, day, start, member), and `scale` takes it to millimetres. A start's period p is
    its days from ``edges[start, p]`` up to ``edges[start, p + 1]``. `follows` says which days come
    straight after the one before.
    """
    cells, _, starts, members = rain.shape
    out = np.empty((13, cells, edges.shape[1] - 1, starts, members))
    for cell in range(cells):
        p95, p99 = percentiles[cell, 0], percentiles[cell, 1]
        for start in range(starts):
            for period in range(edges.shape[1] - 1):
                days = slice(edges[start, period], edges[start, period + 1])
                for member in range(members):
                    found = _period(rain[cell, days, start, member], scale, follows[days], p95, p99)
                    for index in range(13):
                        out[index, cell, period, start, member] = found[index]
    return out


@kernel
def _period(rain: Array, scale: float, follows: Array, p95: float, p99: float) -> tuple[float, ...]:
    """Wet and dry days come at random, so the loop multiplies by tests and does not branch."""
    total = wet_total = above_95 = above_99 = largest = 0.0
    days = wet_days = heavy = very_heavy = dry_spell = wet_spell = longest_dry = longest_wet = 0
    # The sums of the last one to four days; NaN, like any missing day, until there are so many.
    one = two = three = four = np.nan
    largest_five = -1.0
    for t in range(rain.size):
        missing = not rain[t] * scale >= LOWEST_MM
        if missing or not follows[t]:
            dry_spell = wet_spell = 0
            one = two = three = four = np.nan
            if missing:
                continue
        value = max(rain[t] * scale, 0.0)
        wet = int(value >= WET)
        days, wet_days = days + 1, wet_days + wet
        heavy, very_heavy = heavy + (value >= _HEAVY), very_heavy + (value >= _VERY_HEAVY)
        total, wet_total, largest = total + value, wet_total + value * wet, max(largest, value)
        above_95, above_99 = above_95 + value * (value > p95), above_99 + value * (value > p99)
        dry_spell, wet_spell = (dry_spell + 1) * (1 - wet), (wet_spell + 1) * wet
        longest_dry, longest_wet = max(longest_dry, dry_spell), max(longest_wet, wet_spell)
        largest_five = four + value if four + value > largest_five else largest_five
        one, two, three, four = value, one + value, two + value, three + value
    return (
        total,
        float(wet_days),
        float(heavy),
        float(very_heavy),
        largest,
        largest_five if largest_five >= 0 else np.nan,
        np.nan if np.isnan(p95) else above_95,
        np.nan if np.isnan(p99) else above_99,
        wet_total,
        wet_total / max(wet_days, 1),
        float(longest_dry),
        float(longest_wet),
        float(days),
    )

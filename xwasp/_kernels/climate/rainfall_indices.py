"""The twelve indices of daily rain in Table 1 of Li, Jin and Shao (2021), in one pass."""

import numpy as np

from xwasp._kernels.runtime.compile import kernel
from xwasp._typing import Array

# Converting float32 metres or fluxes must not carry a day across a threshold that it lies on.
_SLACK = 1e-6
WET = 1.0 - _SLACK
_HEAVY = 10 * WET
_VERY_HEAVY = 30 * WET
LOWEST_MM = -1.0  # Anything lower is a fill value, not a model's rounding.

_RESULTS = 13  # The indices, and the count of days.


def wet_day_percentiles(rain: Array, scale: float) -> Array:
    """The 95th and 99th percentiles (cell, 2) of each row's wet days, in millimetres.

    With no wet day any wet day exceeds them; with no day at all they are NaN.
    """
    wet, count = _wet_days(rain, scale)
    most = max(count.max(), 1)
    ordered = np.sort(wet[:, :most])

    # Straight lines between the sorted values, as in NumPy's default.
    last = np.maximum(count - 1, 0)[:, None]
    position = last * np.array([0.95, 0.99])
    below = position.astype(np.int64)
    low = np.take_along_axis(ordered, below, axis=1)
    high = np.take_along_axis(ordered, np.minimum(below + 1, last), axis=1)
    percentiles = (low + (position - below) * (high - low)) * (1 + _SLACK)

    has_days = (rain[count == 0] * scale >= LOWEST_MM).any(axis=1)
    percentiles[count == 0] = np.where(has_days, WET, np.nan)[:, None]
    return percentiles


@kernel
def _wet_days(rain: Array, scale: float) -> tuple[Array, Array]:
    """Each row's wet days, packed to the front and padded with NaN, and how many they are."""
    wet = np.full((len(rain), rain.shape[1] + 1), np.nan)
    count = np.empty(len(rain), np.int64)
    for cell in range(len(rain)):
        n = np.uint64(0)
        for t in range(rain.shape[1]):
            # Every day is written and only a wet one kept, which spares a branch.
            wet[cell, n] = rain[cell, t] * scale
            n += np.uint64(rain[cell, t] * scale >= WET)
        wet[cell, n] = np.nan
        count[cell] = n
    return wet, count


@kernel
def indices(rain: Array, scale: float, edges: Array, follows: Array, percentiles: Array) -> Array:
    """The indices and the count of days, as (13, cell, period, start, member).

    `rain` is (cell, day, start, member), and `scale` takes it to millimetres. A start's period p is
    its days from ``edges[start, p]`` up to ``edges[start, p + 1]``. `follows` says which days come
    straight after the one before.
    """
    cells, _, starts, members = rain.shape
    out = np.empty((_RESULTS, cells, edges.shape[1] - 1, starts, members))
    for cell in range(cells):
        p95 = percentiles[cell, 0]
        p99 = percentiles[cell, 1]
        for start in range(starts):
            for period in range(edges.shape[1] - 1):
                days = slice(edges[start, period], edges[start, period + 1])
                for member in range(members):
                    series = rain[cell, days, start, member]
                    results = _period(series, scale, follows[days], p95=p95, p99=p99)
                    for index in range(_RESULTS):
                        out[index, cell, period, start, member] = results[index]
    return out


@kernel
def _period(rain: Array, scale: float, follows: Array, p95: float, p99: float) -> tuple[float, ...]:
    """The indices of one period's days, and their count.

    Wet and dry days come at random, so the loop multiplies by tests and does not branch.
    """
    total = wet_total = above_95 = above_99 = largest = 0.0
    days = wet_days = heavy = very_heavy = 0
    dry_spell = wet_spell = longest_dry = longest_wet = 0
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

        days += 1
        wet_days += wet
        heavy += value >= _HEAVY
        very_heavy += value >= _VERY_HEAVY

        total += value
        wet_total += value * wet
        above_95 += value * (value > p95)
        above_99 += value * (value > p99)
        largest = max(largest, value)

        dry_spell = (dry_spell + 1) * (1 - wet)
        wet_spell = (wet_spell + 1) * wet
        longest_dry = max(longest_dry, dry_spell)
        longest_wet = max(longest_wet, wet_spell)

        five = four + value
        if five > largest_five:
            largest_five = five
        four = three + value
        three = two + value
        two = one + value
        one = value
    return (
        total,  # PRCPTOT0
        float(wet_days),  # WD
        float(heavy),  # R10mm
        float(very_heavy),  # R30mm
        largest,  # Rx1day
        largest_five if largest_five >= 0 else np.nan,  # Rx5day
        np.nan if np.isnan(p95) else above_95,  # R95p
        np.nan if np.isnan(p99) else above_99,  # R99p
        wet_total,  # PRCPTOT
        wet_total / max(wet_days, 1),  # SDII
        float(longest_dry),  # CDD
        float(longest_wet),  # CWD
        float(days),
    )

"""The arithmetic of `deaccumulate`, on plain arrays."""

from dataclasses import dataclass

import numpy as np

from xwasp._typing import Array, Block

# As a share of a cell's largest total.
_NOISE = 1e-3


@dataclass(frozen=True, eq=False)
class RunningTotals:
    """Differences the "totals" (cell, total) of a block, which are in the order of time."""

    follows: Array  # (total): whether its step began at the total before.
    from_zero: Array  # (total): whether its step is the first that it includes.
    may_reset: dict[str, Array]  # (total): the same, if the cell is reset each day, month or year.
    is_at_start: bool  # The first total is that of lead 0.
    must_begin_at_zero: bool
    only_rises: bool  # As totals of rain do, unless they go below zero.
    tolerance: float | None
    least_tolerance: float
    count: int  # How many of the last amounts are wanted.

    def __call__(self, block: Block) -> Block:
        totals = block["totals"].copy()
        largest = np.abs(np.nan_to_num(totals)).max(axis=1, keepdims=True)
        tolerance = np.maximum(_NOISE * largest, self.least_tolerance)
        if self.tolerance is not None:
            tolerance = np.full_like(largest, self.tolerance)
        if self.is_at_start:
            # GRIB often leaves lead 0 out, and cfgrib then fills it with NaN.
            totals[:, 0] = np.nan_to_num(totals[:, 0])
            self._require_zeros(totals[:, :1], tolerance)

        before = np.where(self.follows, np.roll(totals, 1, axis=1), np.nan)
        is_reset = self.from_zero | self._resets(totals, before, largest)
        amounts = np.where(is_reset, totals, totals - before)

        is_positive = ~(totals < -tolerance).any(axis=1, keepdims=True)  # (cell, 1)
        has_fallen = is_positive & (amounts < -tolerance)
        amounts[is_positive & (amounts < 0) & ~has_fallen] = 0.0
        if self.only_rises:
            # A gauge may be emptied at any time, but a forecast's total never is.
            is_emptied = (totals < before / 2) & bool(self.may_reset)
            amounts = np.where(has_fallen, np.where(is_emptied, totals, np.nan), amounts)
            amounts[_holds_amounts(amounts, has_fallen, tolerance)] = np.nan
        return {"amounts": amounts[:, -self.count :]}

    def _require_zeros(self, at_start: Array, tolerance: Array) -> None:
        if self.must_begin_at_zero and (np.abs(at_start) > tolerance).any():
            raise ValueError(
                "x's totals are not 0 at lead 0. If each includes the step that its lead begins, "
                'as after .cumsum(), say so with `x.wasp.set_axes(stamps="start")`; if they run '
                'from before the start, with `x.wasp.set_axes(stamps="end")`.'
            )

    def _resets(self, totals: Array, before: Array, largest: Array) -> Array:
        """Where (cell, total) a total begins anew, by how regularly the cell's totals fall there.

        A wet first hour may exceed the whole day before, so a fall alone would miss some resets.
        """
        could_fall = (np.abs(before) > 0.01 * largest) & np.isfinite(totals)
        falls = could_fall & (np.abs(totals) < 0.9 * np.abs(before))
        is_reset = np.zeros(totals.shape, bool)
        for opens in self.may_reset.values():
            # Totals that are reset at every step fall less than half of the time.
            share = 0.2 if opens.all() else 0.5
            is_regular = falls[:, opens].sum(axis=1) > share * could_fall[:, opens].sum(axis=1)
            is_reset |= is_regular[:, None] & opens
        return is_reset


def _holds_amounts(amounts: Array, has_fallen: Array, tolerance: Array) -> Array:
    """Which cells fall too often to be running totals."""
    falls = has_fallen.sum(axis=1)
    rises = ((amounts > tolerance) & ~has_fallen).sum(axis=1)
    return (falls >= 3) & (falls > rises / 2)

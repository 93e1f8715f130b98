"""The Schaake shuffle: give an ensemble the ranks of observed sequences."""

import math
from dataclasses import dataclass

import numpy as np

from xwasp._kernels.rain.shuffle_keys import order_keys
from xwasp._labels.clock import Clock
from xwasp._labels.hindcast import NEVER
from xwasp._labels.units import step_days, steps_per_year
from xwasp._typing import Array

_FURTHEST_SHIFT = 15  # Days. Beyond it the season is another, so sequences are reused instead.


@dataclass(frozen=True, eq=False)
class Sequences:
    """The observed steps that may lend their ranks. They depend on labels alone, not on cells."""

    first: int
    rows: Array  # For every step from the first, its position in the record; −1 if it has none.
    clock: Clock

    @classmethod
    def of(cls, steps: Array, visible: Array, clock: Clock) -> "Sequences":
        """From a record's steps, and which of them may be used."""
        kept = steps[visible]
        first, last = (int(kept[0]), int(kept[-1])) if kept.size else (0, 0)
        rows = np.full(last - first + 1, -1)
        rows[kept - first] = np.flatnonzero(visible)
        return cls(first, rows, clock)

    def offsets(self, spans: Array, members: int) -> Array:
        """Steps (case, member) from each case to the sequence whose ranks its member takes.

        `spans` (case, 2) are the first and last steps that the cases are valid for. A member's year
        advances with the case's, so that along a series it follows one unbroken sequence. Its
        place goes to a spare if that sequence is held out, absent, or in the case's own year.
        """
        per_year = steps_per_year(self.clock)
        years = math.ceil(self.rows.size / per_year - 0.01) or 1
        shifts = self._shifts(3 * members // years + 2)
        own = np.floor((spans[:, :1] - self.first + 0.5) / per_year)
        moved = (own + np.arange(years)) % years - own
        offsets = np.rint(moved * per_year).astype(np.int64)[:, None] + shifts[:, None]
        seen = np.concatenate([[0], np.cumsum(self.rows >= 0)])
        begin, end = (spans[:, k, None, None] + k - self.first + offsets for k in (0, 1))
        covered = (seen.take(end, mode="clip") - seen.take(begin, mode="clip")) * (
            moved[:, None] != 0
        )
        offsets, covered = offsets.reshape(len(spans), -1), covered.reshape(len(spans), -1)
        usable = covered >= np.maximum(0.9 * covered.max(axis=1, keepdims=True), 1)
        return _choose(offsets, usable, members)

    def _shifts(self, count: int) -> Array:
        """0, 1, −1, 2 … days, or steps if those are longer, as numbers of steps."""
        days = step_days(self.clock)
        reach = min(count // 2, int(_FURTHEST_SHIFT / max(days, 1)))
        order = np.arange(1, 2 * reach + 2)
        return np.asarray(order // 2 * (1 - 2 * (order % 2)) * max(round(1 / days), 1))

    def positions(self, valid: Array, offsets: Array) -> Array:
        """Where in the record (lead, case, member) each template is; −1 if nowhere."""
        steps = valid.T[:, :, None] + offsets - self.first
        inside = (steps >= 0) & (steps < self.rows.size)
        return np.where(inside, self.rows.take(steps, mode="clip"), -1)


def _choose(offsets: Array, usable: Array, members: int) -> Array:
    """Candidate k for member k if it is usable; else the next spare, and then others once more."""
    candidates = usable.shape[1]
    own = np.zeros((len(usable), members), bool)
    own[:, :candidates] = usable[:, :members]
    rotated = np.roll(np.arange(candidates), -min(members, candidates))
    queue = rotated[np.argsort(~usable[:, rotated], axis=1, kind="stable")]
    count = usable.sum(axis=1, keepdims=True)
    spare = np.take_along_axis(queue, (np.cumsum(~own, axis=1) - 1) % count.clip(1), axis=1)
    chosen = np.take_along_axis(offsets, np.where(own, np.arange(members), spare), axis=1)
    return np.where(count > 0, chosen, NEVER)


def reorder(values: Array, templates: Array, seeds: Array) -> Array:
    """Values (…, member) in the order of templates of the same shape; `seeds` break the ties."""
    flat = values.reshape(-1, values.shape[-1])
    keys = order_keys(templates.reshape(flat.shape), flat, seeds.ravel())
    out = np.empty(flat.shape)
    np.put_along_axis(out, np.argsort(keys), np.sort(flat), axis=1)
    return out.reshape(values.shape)

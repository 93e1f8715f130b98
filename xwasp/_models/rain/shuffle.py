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
_LEAST_COVER = 0.9  # A sequence needs this share of the steps that the fullest one has.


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
        if not kept.size:
            return cls(0, np.full(1, -1), clock)
        first = int(kept[0])
        rows = np.full(int(kept[-1]) - first + 1, -1)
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

        # The candidates (case, shift, year): the same days of each year, and those near them.
        case_year = np.floor((spans[:, :1] - self.first + 0.5) / per_year)
        years_away = (case_year + np.arange(years)) % years - case_year  # (case, year)
        offsets = np.rint(years_away * per_year).astype(np.int64)[:, None] + shifts[:, None]
        covered = self._covered(spans, offsets) * (years_away[:, None] != 0)

        offsets = offsets.reshape(len(spans), -1)
        covered = covered.reshape(len(spans), -1)
        enough = np.maximum(_LEAST_COVER * covered.max(axis=1, keepdims=True), 1)
        return _choose(offsets, covered >= enough, members)

    def _covered(self, spans: Array, offsets: Array) -> Array:
        """How many steps of each candidate (case, shift, year) the record has."""
        count_before = np.concatenate([[0], np.cumsum(self.rows >= 0)])
        begin = spans[:, 0, None, None] - self.first + offsets
        end = spans[:, 1, None, None] + 1 - self.first + offsets
        return count_before.take(end, mode="clip") - count_before.take(begin, mode="clip")

    def _shifts(self, count: int) -> Array:
        """0, 1, −1, 2 … days, or steps if those are longer, as numbers of steps."""
        days = step_days(self.clock)
        reach = min(count // 2, int(_FURTHEST_SHIFT / max(days, 1)))
        order = np.arange(1, 2 * reach + 2)
        sign = 1 - 2 * (order % 2)
        steps_a_day = max(round(1 / days), 1)
        return np.asarray(order // 2 * sign * steps_a_day)

    def positions(self, valid: Array, offsets: Array) -> Array:
        """Where in the record (lead, case, member) each template is; −1 if nowhere."""
        steps = valid.T[:, :, None] + offsets - self.first
        inside = (steps >= 0) & (steps < self.rows.size)
        return np.where(inside, self.rows.take(steps, mode="clip"), -1)


def _choose(offsets: Array, usable: Array, members: int) -> Array:
    """Candidate k for member k if it is usable; else the next spare, and then others once more."""
    candidates = usable.shape[1]
    keeps_place = np.zeros((len(usable), members), bool)
    keeps_place[:, :candidates] = usable[:, :members]

    # The queue (case, candidate) has the usable spares, then the usable ones that have a member.
    spares_first = np.roll(np.arange(candidates), -min(members, candidates))
    queue = spares_first[np.argsort(~usable[:, spares_first], axis=1, kind="stable")]
    n_usable = usable.sum(axis=1, keepdims=True)
    turn = (np.cumsum(~keeps_place, axis=1) - 1) % n_usable.clip(1)
    spare = np.take_along_axis(queue, turn, axis=1)

    candidate = np.where(keeps_place, np.arange(members), spare)
    chosen = np.take_along_axis(offsets, candidate, axis=1)
    return np.where(n_usable > 0, chosen, NEVER)


def reorder(values: Array, templates: Array, seeds: Array) -> Array:
    """Values (…, member) in the order of templates of the same shape; `seeds` break the ties."""
    flat = values.reshape(-1, values.shape[-1])
    keys = order_keys(templates.reshape(flat.shape), flat, seeds.ravel())
    out = np.empty(flat.shape)
    np.put_along_axis(out, np.argsort(keys), np.sort(flat), axis=1)
    return out.reshape(values.shape)

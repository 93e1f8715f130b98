"""The cases that folds are cut on, and one fold of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from xwasp._labels.clock import distinct
from xwasp._labels.hindcast import NEVER, Hindcast
from xwasp._labels.initial import InitialRule
from xwasp._labels.observed_steps import StepsOfLeads, possible_overlap, reach_of
from xwasp._labels.timeline import Timeline, require_overlap
from xwasp._labels.year_pairs import check_predictor_years
from xwasp._typing import Array

_NO_HORIZON = 2**60


@dataclass(frozen=True, eq=False)
class Fold:
    """What one fit may learn from, and which cases it then forecasts."""

    train: Array  # (case, lead) of bool: the pairs to learn from.
    test: slice  # Of cases.
    size: int  # Training cases before any purge; it sets defaults such as the wavelet depth.
    hidden: Array  # The observed steps that verify the test cases at any lead, or lie in a gap.
    horizon: int = _NO_HORIZON  # In a purged forward split, the last step observed by then.

    def may_see(self, steps: Array) -> Array:
        """Which observed steps a model may use beyond its own (case, lead) pairs.

        A model that pools leads, or reads a longer observed record, must ask this.
        """
        return (steps <= self.horizon) & ~np.isin(steps, self.hidden)


@dataclass(frozen=True, eq=False)
class Cases:
    """The response's time steps, or a hindcast's starts, with steps on the response's clock."""

    axis: Timeline
    valid: Array  # (case, lead): the observed step that verifies the forecast.
    known: Array  # (case, lead): the last step that had certainly ended when it was issued.
    # How many more steps each observation covers, so that values this close share some weather.
    reach: int = field(default=0, kw_only=True)
    # How folds without a gap could leak, if the reach is not known.
    possible_overlap: tuple[str, ...] = field(default=(), kw_only=True)
    # How the pairing of x's times with y's looks ahead, if it does.
    look_ahead: tuple[str, ...] = field(default=(), kw_only=True)

    @classmethod
    def of_series(cls, y: Timeline, leads: Sequence[int] = (0,)) -> "Cases":
        """A case for every step from y's first to its last, present or not."""
        axis = y.filled()
        valid = np.repeat(axis.steps[:, None], len(leads), axis=1)
        return cls(axis, valid, valid - np.maximum(leads, 1))

    @classmethod
    def of_hindcast(cls, x: Hindcast, y: Timeline) -> "Cases":
        """A case for every start, whether or not it has been observed yet."""
        valid = x.valid_steps(y.clock, y.what)
        require_overlap(valid, x.starts, y)
        if not isinstance(y, StepsOfLeads):  # Those were read from leads, as x's are.
            x.checks.query_hours(y)
        reach = reach_of(y)
        known = InitialRule.of(x, y).ended(x) - reach
        return cls(
            axis=x.starts,
            valid=valid,
            known=np.broadcast_to(known[:, None], valid.shape),
            reach=reach,
            possible_overlap=possible_overlap(y),
            look_ahead=check_predictor_years(x.starts, y, [0]) if x.on_valid_time else (),
        )

    def __len__(self) -> int:
        return len(self.valid)

    def fold(
        self, train: Array, test: slice, *, purge: bool = False, gap: int = 0, overlap: bool = False
    ) -> Fold:
        """Train on these cases, at the leads whose observations verify no test case.

        With `purge`, train only on what was known at the first test case. `gap` hides the
        observations of so many more cases on each side. `overlap` **looks ahead**: it keeps the
        leads of training starts that reach into the test period, as some published splits do.
        """
        hidden = self._hidden_steps(test, gap)
        if self.reach:
            hidden = np.unique(hidden[:, None] + np.arange(-self.reach, self.reach + 1))
        allowed = np.repeat(train[:, None], self.valid.shape[1], axis=1)
        if hidden.size and not overlap:
            # Neighbouring starts forecast the same steps, at other leads.
            allowed &= ~np.isin(self.valid, hidden)
        horizon = _NO_HORIZON
        if purge:
            known = self.known[test][0]  # (lead)
            allowed &= self.valid <= known
            horizon = int(known.min())
        return Fold(allowed, test, size=int(train.sum()), hidden=hidden, horizon=horizon)

    def _hidden_steps(self, test: slice, gap: int) -> Array:
        """The observed steps that verify the test cases; with a gap, all from one end to the other.

        Observations may lie between a hindcast's cases and beyond its ends, and remember the
        held-out ones just as well. So a gap runs on past either end, at the cases' usual spacing.
        """
        start, stop, _ = test.indices(len(self))
        start -= gap
        stop += gap
        valid = self.valid[max(start, 0) : stop]
        steps = distinct(valid[valid != NEVER])
        if not gap or not steps.size:
            return steps
        latest = self.valid.max(axis=1)
        spacings = np.diff(latest[latest != NEVER])
        spacing = int(np.ceil(np.median(spacings))) if spacings.size else 0
        first = steps[0] - spacing * max(-start, 0)
        last = steps[-1] + spacing * max(stop - len(self), 0)
        return np.arange(first, last + 1)

    def check(self, folds: Sequence[Fold], cv: str) -> None:
        """Refuse folds that cannot yield forecasts; `cv` is the splitter as the user wrote it."""
        # Solvers fill the test cases of an empty array, so any that were skipped would be garbage.
        tests = [fold.test for fold in folds]
        edges = [*(test.start for test in tests), len(self)]
        in_order = [slice(start, stop) for start, stop in pairwise(edges)]
        if not tests or tests != in_order or not all(_holds_cases(test) for test in tests):
            raise ValueError(
                f"cv={cv} holds out {tests}; give each fold a slice(start, stop) that starts where "
                f"the one before stops, and stop the last at len(cases), which is {len(self)}."
            )
        if not all(fold.train.any() for fold in folds):
            raise ValueError(f"cv={cv} leaves a fold with nothing to train on; hold out less.")

    def everything(self) -> Fold:
        """The fold of a plain fit: train on all, forecast none."""
        return self.fold(np.ones(len(self), bool), slice(0, 0))


def _holds_cases(test: slice) -> bool:
    return test.start is not None and bool(0 <= test.start < test.stop)

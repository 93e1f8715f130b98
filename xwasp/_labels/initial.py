"""The initial observation of a hindcast: the last step that ended before each start."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xwasp._labels.clock import Clock
from xwasp._labels.hindcast import NEVER, Hindcast
from xwasp._labels.periods import MONTHS_COVERED, YEAR_BEGINS
from xwasp._labels.timeline import Timeline
from xwasp._typing import Array

_JULY = 7
_ONLY_A_YEAR = "each start is only a year, so its initial observation may hold months after it"
_MID_YEAR_STAMPS = "if the years stamped 1 July begin then, the initial one ends after the start"
_FITTED_OTHERWISE = "the fit takes an initial observation that ends after the start, so refit it"


@dataclass(frozen=True)
class InitialRule:
    """Which observed step is each start's initial one. A fit keeps the rule that it trained with.

    An annual step has the label of the year in which it begins, and so may reach into the next.
    """

    clock: Clock  # The observations'.
    offset: int = -1  # From the step that holds the start.
    first_month: int = 1  # In which annual steps are taken to begin; 0 is the December before.
    # In which they could begin, for all that the labels say. None in the first release's fits.
    latest_first_month: int | None = 1

    @classmethod
    def of(cls, layout: Hindcast | None, record: Timeline) -> "InitialRule":
        """The rule for these observations, and for x's layout if it is a hindcast."""
        first_month, latest_first_month = _first_months(layout, record)
        rule = cls(record.clock, -1, first_month, latest_first_month)
        # Without a hindcast yet, `corrected_for` settles the offset when one comes.
        if layout is None or rule._counts_start_year(layout):
            return replace(rule, offset=0)
        return rule

    @classmethod
    def restore(cls, state: Mapping[str, Any]) -> "InitialRule":
        """The inverse of `state`. The first release's fits know only of calendar years."""
        offset = state["known_offset"]
        return cls(
            clock=Clock(**state["clock"]),
            offset=0 if offset is None else offset,
            first_month=state.get("first_month", 1),
            latest_first_month=state.get("latest_first_month"),
        )

    @property
    def state(self) -> dict[str, Any]:
        """What a fit keeps, beside the "clock"."""
        return {
            "known_offset": self.offset,
            "first_month": self.first_month,
            "latest_first_month": self.latest_first_month,
        }

    def steps(self, layout: Hindcast) -> Array:
        """The initial step of each sorted start."""
        return self._steps_holding(layout, self.first_month) + self.offset

    def ended(self, layout: Hindcast) -> Array:
        """The last step that is certain to have ended before each sorted start."""
        return self._steps_holding(layout, self._latest_first_month(layout)) - 1

    def look_ahead(self, layout: Hindcast) -> tuple[str, ...]:
        """The reason that an initial observation could end after its start, if there is one."""
        if (self.steps(layout) <= self.ended(layout)).all():
            return ()
        if self.offset == 0 and self._counts_start_year(layout):
            return (_ONLY_A_YEAR,)
        if self.latest_first_month not in (None, self.first_month):
            return (_MID_YEAR_STAMPS,)
        return (_FITTED_OTHERWISE,)

    def corrected_for(self, layout: Hindcast) -> "InitialRule":
        """The rule with no more look-ahead than this layout needs, for a fit that learns none."""
        rule = self
        if self.latest_first_month is None:
            month = self._latest_first_month(layout)
            rule = replace(rule, first_month=month, latest_first_month=month)
        if rule._counts_start_year(layout):
            return rule
        return replace(rule, offset=-1)

    def _latest_first_month(self, layout: Hindcast) -> int:
        """The same, from x's leads if the fit does not say."""
        if self.latest_first_month is not None:
            return self.latest_first_month
        return _marked_month(layout) or 1

    def _steps_holding(self, layout: Hindcast, first_month: int) -> Array:
        steps = layout.start_steps(self.clock)
        if first_month == 1 or layout.on_valid_time:
            return steps
        return steps + (layout.issue_dates.month - first_month) // 12

    def _counts_start_year(self, layout: Hindcast) -> bool:
        """Whether each start is only a year, and the first forecast is of a later one.

        Decadal hindcasts are labelled so: "1960" is launched late in 1960, and forecasts 1961 on.
        """
        starts = layout.starts
        is_annual = self.clock.unit == "year" and self._latest_first_month(layout) == 1
        if not (is_annual and starts.is_numeric) or layout.on_valid_time or _marked_month(layout):
            return False
        if (starts.stamps != np.rint(starts.stamps)).any():
            return False
        valid = layout.valid_steps(self.clock)
        is_later = valid > layout.start_steps(self.clock)[:, None]
        return bool(is_later[valid != NEVER].all())


def _marked_month(layout: Hindcast | None) -> int | None:
    """The month in which x's lead years begin, if its lead says so."""
    if layout is None or layout.lead_coordinate is None:
        return None
    month = layout.lead_coordinate.attrs.get(YEAR_BEGINS)
    return None if month is None else int(month)


def _first_months(layout: Hindcast | None, record: Timeline) -> tuple[int, int]:
    """The month in which a record's years are taken to begin, and the latest that they could."""
    if record.clock.unit != "year":
        return 1, 1
    stamped = _stamped_month(record)
    month = record.attrs.get(YEAR_BEGINS)
    if month is None and stamped != _JULY:
        month = stamped
    if month is None:
        month = _marked_month(layout)
    if month is not None:
        # A season has ended when the twelve months that end with it have.
        month = int(month) + int(record.attrs.get(MONTHS_COVERED, 12)) - 12
        return month, month
    # 1 July is both the middle of a calendar year and the beginning of many a water year.
    return 1, stamped or 1


def _stamped_month(record: Timeline) -> int | None:
    """The month on whose first day every year is stamped, as `resample` labels their beginnings."""
    if record.is_numeric:
        return None
    dates = record.dates
    if (dates.day == 1).all() and (dates.month == dates.month[0]).all():
        return int(dates.month[0])
    return None

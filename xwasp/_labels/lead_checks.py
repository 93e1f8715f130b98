"""Refuse leads, or warn of them, if their values are not those of the steps that they name."""

from dataclasses import dataclass

import numpy as np

from xwasp._labels.accumulation import Answer, step_type, variables_along
from xwasp._labels.axes import Data
from xwasp._labels.clock import Clock
from xwasp._labels.covered_leads import accumulation_of, doubt_about_leads
from xwasp._labels.lead_units import lead_numbers
from xwasp._labels.marks import MOVED, STAMPS, STEP_LENGTH, is_settled
from xwasp._labels.time_checks import code_name
from xwasp._labels.timeline import Timeline
from xwasp._typing import Array
from xwasp._warnings import warn


@dataclass(frozen=True, eq=False)
class LeadChecks:
    """What is known of a hindcast's leads. It matters only once they are matched with steps."""

    what: str = "x"
    are_beginnings: bool = False  # Known to be, and not merely taken for them.
    accumulated: Answer = "no"
    doubt: tuple[str, str] | None = None  # See `doubt_about_leads`.
    lengths: Array | None = None  # The days that each lead covers, if it says.
    are_moved_twice: bool = False  # Once by xwasp, and then again, to before their start.
    were_gribs_ends: bool = False

    @classmethod
    def of(cls, data: Data, start: str, lead: str, what: str) -> "LeadChecks":
        lengths = None
        if STEP_LENGTH in data.coords and data[STEP_LENGTH].dims == data[lead].dims:
            labels = data[STEP_LENGTH].variable.compute(scheduler="synchronous")
            lengths = np.atleast_1d(labels.values)
        leads = lead_numbers(data[lead].variable)
        is_before_start = leads is not None and bool(leads.min() < 0)
        are_moved = data[lead].attrs.get(STAMPS) == MOVED
        return cls(
            what=what,
            are_beginnings=is_settled(data[lead].attrs),
            accumulated=accumulation_of(data, start, lead),
            doubt=doubt_about_leads(data, start, lead),
            lengths=lengths,
            are_moved_twice=are_moved and is_before_start,
            were_gribs_ends=are_moved and any(map(step_type, variables_along(data, lead))),
        )

    def require_single_steps(self, clock: Clock) -> None:
        """Refuse running totals, and warn of what may be those, or may be a step late."""
        name = code_name(self.what)
        fix = (
            f"Use `{name}.wasp.deaccumulate()` or, if each value is already the amount of the step "
            f'that ends at its lead, `{name}.wasp.set_axes(accumulated=False, stamps="end")`; '
            'if of the step that begins there, the same with stamps="start".'
        )
        if self.accumulated == "yes":
            raise ValueError(
                f"{self.what} is accumulated from its start, so its values are not the amounts of "
                f"single steps. {fix}"
            )
        if self.are_moved_twice:
            warn(
                f"{self.what} has a lead before its start. xwasp has already moved its leads from "
                "the ends of their steps to the beginnings, so leave out any shift of your own; "
                "if there is none, select the leads from 0 on."
            )
        if self.accumulated == "perhaps":
            warn(
                f"{self.what} may be accumulated from its start, but its values are taken for the "
                f"amounts of single steps. {fix}"
            )
        elif self.doubt is not None and self.doubt[1] in ("any", clock.unit):
            warn(
                f"{self.what}'s leads may end the steps that they cover ({self.doubt[0]}), but are "
                "taken for beginnings. Say which they are, with "
                f'`{name}.wasp.set_axes(stamps="end")` or `{name}.wasp.set_axes(stamps="start")`.'
            )

    def query_hours(self, time: Timeline) -> None:
        """Warn if GRIB's hours meet a record that, by custom, may be stamped at its ends too."""
        is_open = time.clock.unit == "second" and not time.clock.is_closing
        if not (self.were_gribs_ends and is_open) or is_settled(time.attrs):
            return
        name = code_name(time.what)
        warn(
            f"{self.what}'s steps are matched by their beginnings, and {time.what}'s stamps are "
            "taken for beginnings too. Say which they are, with "
            f'`{name}.wasp.set_axes(stamps="end")` or `{name}.wasp.set_axes(stamps="start")`.'
        )

    def fit_steps_of(self, clock: Clock, other: str) -> Array | bool:
        """Which leads cover no more than one step of a clock."""
        if self.lengths is None:
            return True
        # A month may be a little longer than the mean one.
        fits = self.lengths <= 1.05 * clock.days
        if fits.all():
            return True
        problem = (
            f"{(~fits).sum()} of {self.what}'s {fits.size} leads cover up to "
            f"{self.lengths.max():g} days each, but {other} is {clock}"
        )
        fix = "select evenly spaced leads of that length before .wasp.deaccumulate()"
        if not fits.any():
            raise ValueError(f"{problem}; sum {other} to the same steps, or {fix}.")
        warn(f"{problem}, so they are matched with nothing; {fix}.")
        return fits

"""Which months of the record a fold may learn from."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xwasp._kernels.outlook.marginals import MIN_YEARS
from xwasp._models.base.folds import Cases, Fold
from xwasp._models.outlook.months import Months
from xwasp._models.outlook.target import window_sums
from xwasp._typing import Array
from xwasp._warnings import warn


def _years_by_month(is_counted: Array) -> Array:
    return is_counted.reshape(-1, 12).sum(axis=0)


def _ends_whole_window(is_present: Array, months: int) -> Array:
    return window_sums(is_present[None].astype(float), months)[0] == months


@dataclass(frozen=True, eq=False)
class Schedule:
    """How cases, which are the target's last months, stand to the rows of `months`."""

    window: int
    leads: tuple[int, ...]
    months: Months
    first_case: int  # The row of case 0.
    in_base: Array  # (row,): the SPI's base period; all rows if there is none.

    def training_months(self, fold: Fold, lead_index: int) -> Array:
        """(row,): the months from which everything is learnt, at one lead.

        The record is blanked outside them, so no window that overlaps a held-out one is whole.
        """
        training = np.zeros(self.months.rows, bool)
        training[self.first_case : self.first_case + len(fold.train)] = fold.train[:, lead_index]
        # A held-out target's unknown part begins before the month that it is stamped on.
        unknown_months = min(self.window, self.leads[lead_index])
        held_out = np.subtract.outer(fold.hidden, np.arange(unknown_months))
        return training & ~np.isin(self.months.steps, held_out)

    def training_years(self, training: Array, lead: int) -> Array:
        """(month,): how many issue months can train a cell that has no gaps."""
        has_target = np.zeros(training.size, bool)
        has_target[:-lead] = _ends_whole_window(training, min(self.window, lead))[lead:]
        return _years_by_month(training & has_target)

    def base_years(self, training: Array) -> int:
        """The fewest whole windows that end in the base period in any calendar month."""
        return int(_years_by_month(_ends_whole_window(training, self.window) & self.in_base).min())

    def base_months(self, training: Array) -> Array:
        """(row,): where the SPI is fitted. A fold with too little of the base uses all it has."""
        if self.base_years(training) < MIN_YEARS:
            return training
        return self.in_base

    def issue_rows(self, fold: Fold, lead: int) -> tuple[int, int]:
        """The start and stop of the issue months that the record has for a fold's test cases."""
        start = max(fold.test.start - lead, 0)
        stop = max(fold.test.stop - lead, 0)
        return self.first_case + start, self.first_case + stop


@dataclass(frozen=True, eq=False)
class OutlookCases(Cases):
    """Cases whose folds need ten years to learn from."""

    schedule: Schedule

    def check(self, folds: Sequence[Fold], cv: str) -> None:
        super().check(folds, cv)
        schedule = self.schedule
        longest = int(np.argmax(schedule.leads))
        months = [schedule.training_months(fold, longest) for fold in folds]
        years = np.array([schedule.training_years(m, schedule.leads[longest]) for m in months])
        if years.max() < MIN_YEARS:
            raise ValueError(
                f"cv={cv} leaves at most {years.max()} years to train on, but Outlook needs "
                f"{MIN_YEARS}. Hold out less at a time, or use a longer record."
            )
        if short := int((years.min(axis=1) < MIN_YEARS).sum()):
            warn(
                f"With cv={cv}, {short} of the {len(folds)} folds have under {MIN_YEARS} years to "
                "train on for some months, whose forecasts are NaN."
            )
        if schedule.in_base.all():
            return
        if short := sum(schedule.base_years(training) < MIN_YEARS for training in months):
            warn(
                f"With cv={cv}, {short} of the {len(folds)} folds may see under {MIN_YEARS} years "
                "of the base period, so they fit the SPI to all of their training years."
            )

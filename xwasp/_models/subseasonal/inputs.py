"""The inputs of BJP and CBaM: starts paired with observations, and grouped by month."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import xarray as xr

from xwasp._checks import check_choice, check_integer, check_number, listed
from xwasp._climate.observed_record import verifying_record
from xwasp._engine.ensemble_mean import ensemble_mean
from xwasp._engine.map_cells import Input, float_type
from xwasp._kernels.status import MIN_ROWS
from xwasp._labels.axes import Data
from xwasp._labels.cells import Cells
from xwasp._labels.date_keys import moment_in_32_day_months
from xwasp._labels.hindcast import Hindcast, read_hindcast
from xwasp._labels.timeline import Timeline
from xwasp._models.base.blocks import over_cells
from xwasp._models.base.fitted_schedule import (
    match_leads,
    match_months,
    require_same_layout,
    select_leads,
)
from xwasp._models.base.folds import Cases
from xwasp._models.base.protocol import Fitted, Response
from xwasp._typing import Array

MONTH = "month"
ADDED_LEAD = "_lead"  # The lead dim that a series on valid time is given.


def check_ensemble_settings(model: Any) -> None:
    """Check the settings that BJP and CBaM share."""
    check_integer("members", model.members)
    check_integer("seed", model.seed, 0)
    check_choice("by", model.by, ("month", None))
    if model.censor is not None:
        check_number("censor", model.censor)


@dataclass(frozen=True, eq=False)
class Schedule:
    """Which of a fit's months each start belongs to, and the labels of the random streams."""

    months: Array | None  # The fit's calendar months; None if they are pooled.
    groups: Array  # (case): its position among the months.
    case_keys: Array  # (case): its start, as a whole number.
    lead_keys: Array  # (lead): the same of each lead.

    @classmethod
    def of(cls, layout: Hindcast, months: Sequence[int] | None) -> "Schedule":
        starts = layout.starts
        if starts.clock.has_dates:
            case_keys = moment_in_32_day_months(layout.start_dates)
        else:
            case_keys = np.rint(starts.stamps * 1e6)
        groups = np.zeros(case_keys.size, np.int64)
        if months is not None:
            groups, unseen = match_months(layout, months)
            if unseen:
                raise ValueError(
                    f"x starts in the months {listed(unseen)}, but the fit saw only "
                    f"{listed(months)}; select those, or fit again."
                )
        return cls(
            months=None if months is None else np.array(months),
            groups=groups,
            case_keys=case_keys.astype(int),
            lead_keys=np.rint(layout.leads * 1440).astype(np.int64),  # Minutes, of leads in days.
        )

    @property
    def group_count(self) -> int:
        return 1 if self.months is None else len(self.months)

    def cases(self, group: int, within: slice = slice(None)) -> Array:
        """The cases of one month."""
        cases = np.arange(self.groups.size)[within]
        return cases[self.groups[cases] == group]

    def seeds(self, cell_seeds: Array) -> Array:
        """A seed for each problem, from its cell's seed and its lead."""
        lead_bits = self.lead_keys.astype(np.uint64) << np.uint64(20)
        return (cell_seeds[:, None] ^ lead_bits).ravel()


@dataclass(frozen=True, eq=False)
class Pairs:
    """A hindcast's cases, matched with what was observed."""

    layout: Hindcast
    y: xr.DataArray  # As a series.
    time: Timeline  # y's.
    cases: Cases
    schedule: Schedule

    @classmethod
    def read(cls, x: Data, y: xr.DataArray, by: Literal["month"] | None) -> "Pairs":
        y, time = verifying_record(y, x)
        layout = read_hindcast(x)
        cases = Cases.of_hindcast(layout, time)
        months = None
        if by == "month" and layout.starts.clock.has_dates:
            months = np.unique(layout.start_dates.month).tolist()
        pairs = cls(layout, y, time, cases, schedule=Schedule.of(layout, months))
        pairs._check_length()
        return pairs

    def _check_length(self) -> None:
        most = np.bincount(self.schedule.groups[self.verified]).max()
        if most >= MIN_ROWS:
            return
        starts = f"{most} starts"
        fix = "Pass a longer record"
        if self.schedule.group_count > 1:
            starts += " in any month"
            fix += ", or pool the months with by=None"
        raise ValueError(
            f"Too few years: x ({self.layout.starts}) has at most {starts} that y ({self.time}) "
            f"verifies, and {MIN_ROWS} are needed. {fix}."
        )

    @property
    def verified(self) -> Array:
        """Which cases y has a step for."""
        return self.time.locate(self.cases.valid).max(axis=1) >= 0

    @property
    def month_dim(self) -> dict[str, Any]:
        """The month dim of the parameters, unless the months are pooled."""
        if self.schedule.months is None:
            return {}
        attrs = {"long_name": "calendar month of the start"}
        return {MONTH: xr.Variable(MONTH, self.schedule.months, attrs)}

    @property
    def param_dims(self) -> dict[str, Any]:
        """The month and lead dims, as far as there are any."""
        dims = self.month_dim
        if self.layout.lead:
            dims[self.layout.lead] = self.layout.lead_coordinate
        return dims

    @property
    def state(self) -> dict[str, Any]:
        """What a fit remembers, to match new starts and leads to its own."""
        months = self.schedule.months
        layout = self.layout
        return {
            "months": None if months is None else months.tolist(),
            "lead": layout.lead,
            "leads": None if layout.on_valid_time else layout.leads.tolist(),
            "lead_unit": layout.lead_unit,
        }

    def response_input(self) -> Input:
        """y as (cell, case, lead)."""
        return Input(self.y, (self.time.dim,), self.time.locate(self.cases.valid))

    def response(self, cells: Cells, like: xr.DataArray) -> Response:
        """Forecasts keep the order of dims of `like` if it has them all, with cells last if not."""
        dims = [*self.layout.case_dims, "member", *cells.dims]
        like_dims = ["member" if dim == self.layout.member else dim for dim in like.dims]
        order = like_dims if set(like_dims) == set(dims) else dims
        return Response.of(self.y, self.layout.start, order)


def means_by_lead(x: xr.DataArray, layout: Hindcast) -> xr.DataArray:
    """The mean of the members that are present, as (start, lead, …) even if x has no lead."""
    mean = ensemble_mean(x, float_type(x))
    lead = lead_dim(layout)
    if lead in mean.dims:
        return mean
    return mean.expand_dims({lead: layout.leads.size})


def lead_dim(layout: Hindcast) -> str:
    """The lead dim of `means_by_lead`."""
    return layout.lead or ADDED_LEAD


def series_input(means: Sequence[xr.DataArray], layout: Hindcast) -> Input:
    """Results of `means_by_lead` as (cell, series, case, lead)."""
    return Input(means, (layout.start, lead_dim(layout)), layout.starts.positions)


def by_problem(values: Array, cells: int) -> Array:
    """(cell or 1, …, lead) as contiguous (problem, …), where a problem is a (cell, lead)."""
    values = np.moveaxis(over_cells(values, cells), -1, 1)
    return np.array(values, order="C").reshape(-1, *values.shape[2:])


def at_leads(fit: Fitted, layout: Hindcast) -> Fitted:
    """The fit at the leads of new input, in their order."""
    leads = fit.state["leads"]
    unit = fit.state["lead_unit"]
    require_same_layout(layout, fitted_on_valid_time=leads is None)
    if leads is None:
        return fit
    positions, unseen = match_leads(layout, leads, unit)
    if unseen:
        raise ValueError(
            f"x has the leads {listed(unseen)} ({layout.lead_unit}s), but the fit saw only "
            f"{listed(leads)} ({unit}s); select those, or fit again."
        )
    return select_leads(fit, fit.state["lead"], positions)

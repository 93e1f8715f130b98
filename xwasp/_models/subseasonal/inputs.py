"""What BJP and CBaM share: one set of BJP models for each start month and lead."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xwasp._checks import listed
from xwasp._engine.ensemble_mean import ensemble_mean
from xwasp._engine.map_cells import Input, float_type
from xwasp._kernels.status import MIN_ROWS
from xwasp._labels.axes import Data
from xwasp._labels.cells import Cells
from xwasp._labels.date_keys import moment_in_32_day_months
from xwasp._labels.hindcast import Hindcast, read_hindcast
from xwasp._labels.inputs import require_series
from xwasp._labels.timeline import Timeline, read_timeline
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


@dataclass(frozen=True, eq=False)
class Schedule:
    """Which of a fit's months each start belongs to, and the labels of the random streams."""

    months: Array | None  # The fit's calendar months; None if they are pooled.
    groups: Array  # (case)
    case_keys: Array
    lead_keys: Array

    @classmethod
    def of(cls, layout: Hindcast, months: Sequence[int] | None) -> "Schedule":
        starts = layout.starts
        if starts.clock.has_dates:
            keys = moment_in_32_day_months(layout.start_dates)
        else:
            keys = np.rint(starts.stamps * 1e6)
        groups = np.zeros(keys.size, np.int64)
        if months is not None:
            groups, unseen = match_months(layout, months)
            if unseen:
                raise ValueError(
                    f"x starts in the months {listed(unseen)}, but the fit saw only "
                    f"{listed(months)}; select those, or fit again."
                )
        minutes = np.rint(layout.leads * 1440).astype(np.int64)
        return cls(None if months is None else np.array(months), groups, keys.astype(int), minutes)

    @property
    def group_count(self) -> int:
        return 1 if self.months is None else len(self.months)

    def cases(self, group: int, within: slice = slice(None)) -> Array:
        """The cases of one month."""
        cases = np.arange(self.groups.size)[within]
        return cases[self.groups[cases] == group]

    def seeds(self, cell_seeds: Array) -> Array:
        """A seed for each (cell, lead), flattened."""
        return (cell_seeds[:, None] ^ (self.lead_keys.astype(np.uint64) << np.uint64(20))).ravel()


@dataclass(frozen=True, eq=False)
class Pairs:
    """A hindcast's cases, matched with what was observed."""

    layout: Hindcast
    time: Timeline  # y's.
    cases: Cases
    schedule: Schedule

    @classmethod
    def read(cls, x: Data, y: xr.DataArray, by: str | None) -> "Pairs":
        require_series(y, "y")
        layout, time = read_hindcast(x), read_timeline(y, "y")
        cases, months = Cases.of_hindcast(layout, time), None
        if by == "month" and layout.starts.clock.has_dates:
            months = np.unique(layout.start_dates.month).tolist()
        pairs = cls(layout, time, cases, Schedule.of(layout, months))
        most = np.bincount(pairs.schedule.groups[pairs.verified]).max()
        if most < MIN_ROWS:
            pool = " in any month" if months and len(months) > 1 else ""
            raise ValueError(
                f"Too few years: x ({layout.starts}) has at most {most} starts{pool} that y "
                f"({time}) verifies, and {MIN_ROWS} are needed. Pass a longer record"
                + (", or pool the months with by=None." if pool else ".")
            )
        return pairs

    @property
    def verified(self) -> Array:
        """Which cases y has a step for."""
        return self.time.locate(self.cases.valid).max(axis=1) >= 0

    @property
    def month_dim(self) -> dict[str, Any]:
        if self.schedule.months is None:
            return {}
        attrs = {"long_name": "calendar month of the start"}
        return {MONTH: xr.Variable(MONTH, self.schedule.months, attrs)}

    @property
    def param_dims(self) -> dict[str, Any]:
        """The month and lead dims, as far as there are any."""
        layout = self.layout
        return self.month_dim | ({layout.lead: layout.lead_coordinate} if layout.lead else {})

    @property
    def state(self) -> dict[str, Any]:
        months, layout = self.schedule.months, self.layout
        return {
            "months": None if months is None else months.tolist(),
            "lead": layout.lead,
            "leads": None if layout.on_valid_time else layout.leads.tolist(),
            "lead_unit": layout.lead_unit,
        }

    def response_input(self, y: xr.DataArray) -> Input:
        """y as (cell, case, lead)."""
        return Input(y, (self.time.dim,), self.time.locate(self.cases.valid))

    def response(self, y: xr.DataArray, cells: Cells, like: xr.DataArray) -> Response:
        """Forecasts keep the order of dims of `like` if it has them all, with cells last if not."""
        dims = [*self.layout.case_dims, "member", *cells.dims]
        given = ["member" if dim == self.layout.member else dim for dim in like.dims]
        order = given if set(given) == set(dims) else dims
        return Response.of(y, self.layout.start, order)


def means_by_lead(x: xr.DataArray, layout: Hindcast) -> xr.DataArray:
    """The mean of the members that are present, as (start, lead, …) even if x has no lead."""
    mean = ensemble_mean(x, float_type(x))
    lead = lead_dim(layout)
    if lead in mean.dims:
        return mean
    return mean.expand_dims({lead: layout.leads.size})


def lead_dim(layout: Hindcast) -> str:
    """The lead dim of `means_by_lead`."""
    return layout.lead or "_lead"


def series_input(means: Sequence[xr.DataArray], layout: Hindcast) -> Input:
    """Results of `means_by_lead` as (cell, series, case, lead)."""
    return Input(means, (layout.start, lead_dim(layout)), layout.starts.positions)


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

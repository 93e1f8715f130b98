"""What BJP and CBaM share: one set of BJP models for each start month and lead."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xwasp._checks import listed
from xwasp._engine.map_cells import Input, Output, float_type, map_cells
from xwasp._kernels.status import MIN_ROWS
from xwasp._labels.axes import Data
from xwasp._labels.cells import Cells
from xwasp._labels.hindcast import Hindcast, read_hindcast
from xwasp._labels.inputs import require_series
from xwasp._labels.timeline import Timeline, read_timeline
from xwasp._models.base.folds import Cases
from xwasp._models.base.protocol import Fitted, Response
from xwasp._typing import Array, Block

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
            dates = layout.start_dates
            keys = (dates.months * 32 + dates.day) * 86400 + dates.second
        else:
            keys = np.rint(starts.stamps * 1e6)
        groups = np.zeros(keys.size, np.int64)
        if months is not None:
            own = layout.start_dates.month
            if unseen := sorted(set(own.tolist()) - set(months)):
                raise ValueError(
                    f"x starts in the months {listed(unseen)}, but the fit saw only "
                    f"{listed(months)}; select those, or fit again."
                )
            groups = np.searchsorted(months, own)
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


def _mean_of_members(block: Block) -> Block:
    present = ~np.isnan(block["x"])
    count = present.sum(axis=1)
    return {"mean": block["x"].sum(axis=1, where=present) / np.where(count, count, np.nan)}


def means_by_lead(x: xr.DataArray, layout: Hindcast) -> xr.DataArray:
    """The mean of the members that are present, as (start, lead, …) even if x has no lead."""
    if layout.member in x.dims:
        x = map_cells(
            _mean_of_members,
            {"x": Input(x, (layout.member,))},
            {"mean": Output(dtype=float_type(x))},
            Cells.of(x, [layout.member]),
            label="ensemble_mean",
        )["mean"]
    lead = lead_dim(layout)
    return x if lead in x.dims else x.expand_dims({lead: layout.leads.size})


def lead_dim(layout: Hindcast) -> str:
    """The lead dim of `means_by_lead`."""
    return layout.lead or "_lead"


def series_input(means: Sequence[xr.DataArray], layout: Hindcast) -> Input:
    """Results of `means_by_lead` as (cell, series, case, lead)."""
    return Input(means, (layout.start, lead_dim(layout)), layout.starts.positions)


def at_leads(fit: Fitted, layout: Hindcast) -> Fitted:
    """The fit at the leads of new input, in their order."""
    known, unit = fit.state["leads"], fit.state["lead_unit"]
    if (known is None) != layout.on_valid_time:
        kinds = ("a series on valid time", "a hindcast with starts and leads")
        raise ValueError(
            f"x is {kinds[known is None]}, but the fit was made on {kinds[known is not None]}; "
            "pass the same kind, or fit again."
        )
    if known is None:
        return fit
    positions = layout.find_leads(known, unit)
    if (positions < 0).any():
        raise ValueError(
            f"x has the leads {listed(layout.leads[positions < 0].tolist())} "
            f"({layout.lead_unit}s), but the fit saw only {listed(known)} ({unit}s); select "
            "those, or fit again."
        )
    if fit.state["lead"] is None or np.array_equal(layout.leads, known):
        return fit
    params = fit.params.isel({fit.state["lead"]: positions})
    return Fitted(params, fit.cells, fit.response, fit.state)

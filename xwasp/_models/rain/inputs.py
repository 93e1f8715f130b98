"""Read a raw forecast of rain, and check it against the observations or a fit."""

import calendar
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xwasp._checks import listed
from xwasp._engine.map_cells import Input
from xwasp._labels.axes import Data, find_axes, find_start_or_time
from xwasp._labels.cells import Cells
from xwasp._labels.clock import Clock
from xwasp._labels.date_keys import moment_from_zero
from xwasp._labels.hindcast import NEVER, Hindcast, read_hindcast
from xwasp._labels.inputs import PREDICTOR, check_numeric, data_variables
from xwasp._labels.monthly_steps import counted_from
from xwasp._labels.rain_screen import RainScreen
from xwasp._models.base.fitted_schedule import (
    match_leads,
    match_months,
    require_same_layout,
)
from xwasp._models.base.folds import Cases, Fold
from xwasp._models.rain.pools import Pools, lead_days
from xwasp._models.rain.solver import Request
from xwasp._typing import Array
from xwasp._warnings import warn

MEMBER = "member"

_MINUTES_A_DAY = 1440
_MOST_LEADS_SHOWN = 8


def _variable_of(x: xr.Dataset, fitted_name: str | None) -> xr.DataArray:
    """The variable that a fit was trained on, or else the only one."""
    by_name = {str(name): name for name in x.data_vars}
    if fitted_name in by_name:
        return x[by_name[str(fitted_name)]]
    by_name = {str(name): name for name in data_variables(x, find_start_or_time(x))}
    if len(by_name) > 1:
        raise ValueError(
            f"x has several variables ({listed(by_name)}), but this model takes one forecast "
            f"of rain; pass x[{min(by_name)!r}]."
        )
    return x[next(iter(by_name.values()))]


def _one_variable(x: Data, fitted_name: str | None) -> xr.DataArray:
    if isinstance(x, xr.Dataset):
        x = _variable_of(x, fitted_name)
    check_numeric(x, "x")
    if x.sizes.get(PREDICTOR, 1) != 1:
        raise ValueError(
            f"x has a predictor dim of {x.sizes[PREDICTOR]}, but this model takes one forecast of "
            "rain; choose it with x.sel(predictor=...)."
        )
    return x.isel({PREDICTOR: 0}, drop=True, missing_dims="ignore")


@dataclass(frozen=True, eq=False)
class RawForecast:
    """One variable with its layout."""

    data: xr.DataArray
    layout: Hindcast

    @classmethod
    def read(cls, x: Data, fitted_name: str | None = None) -> "RawForecast":
        """Read x; of a Dataset, the variable that a fit was trained on, or else its only one."""
        data = _one_variable(x, fitted_name)
        layout = read_hindcast(data)
        if layout.member is not None and data.sizes[layout.member] == 0:
            raise ValueError("x has no members; check the selection that made it.")
        return cls(data, layout)

    @property
    def members(self) -> dict[str, Any]:
        """The member dim, for an `Output`."""
        name = self.layout.member
        if name is None:
            return {}
        if name not in self.data.coords:
            return {MEMBER: self.data.sizes[name]}
        return {MEMBER: xr.Variable(MEMBER, self.data[name].values, self.data[name].attrs)}

    def onto(self, cells: Cells, other: str, seed: int) -> tuple[Cells, dict[str, Input]]:
        """The cells of both, and the inputs "x" (cell, start, lead, member) and "seed"."""
        cells, data = cells.join(self.data, self.layout.dims, "x", other)
        seeds = cells.seeds(seed)
        # A lead that was selected must stay with the result, or that could not be verified.
        scalars = [name for name, label in data.coords.items() if label.ndim == 0]
        for name in scalars:
            alone = xr.Dataset(coords={name: (name, data[name].values[None], data[name].attrs)})
            if "lead" in find_axes(alone):
                cells = replace(cells, frame=cells.frame.assign_coords({name: data[name].variable}))
        data, dims = self.layout.complete(data)
        x = Input(data, dims, self.layout.starts.positions)
        return cells, {"x": x, "seed": Input(seeds, raw=True)}

    def screen(self, clock: Clock, assumed_units: str | None) -> RainScreen:
        """What checks the input "x" as it is read."""
        along = 2 if self.layout.leads.size > 1 else 1
        return RainScreen.of(
            self.data, "x", clock, assumed_units=assumed_units, along=along, has_members=True
        )

    def request(self, trained: Hindcast, clock: Clock, other: str) -> Request:
        """What to forecast with a fit on `trained`; refuse months and leads that it lacks."""
        layout = self.layout
        require_same_layout(layout, trained.on_valid_time)
        groups = self._groups(trained)
        leads = self._leads(trained)

        # A start spans all of the fit's leads, so that selecting some does not change its shuffle.
        all_leads = replace(layout, leads=trained.leads, lead_unit=trained.lead_unit)
        valid = all_leads.valid_steps(clock, other)  # (start, lead of the fit)
        last = valid.max(axis=1)
        first = np.where(valid == NEVER, last[:, None], valid).min(axis=1)
        start_keys = _start_keys(layout)
        return Request(
            groups=groups,
            trained_rows=pd.Index(_start_keys(trained)).get_indexer(pd.Index(start_keys)),
            leads=leads,
            valid=valid[:, leads],
            spans=np.column_stack([first, last]),
            start_keys=start_keys,
            lead_keys=np.rint(lead_days(layout) * _MINUTES_A_DAY).astype(np.int64),
            member_keys=_member_keys(self.members),
        )

    def _groups(self, trained: Hindcast) -> Array:
        seen = np.unique(trained.start_dates.month)
        positions, unseen = match_months(self.layout, seen)
        if unseen:
            verb = "has times" if self.layout.on_valid_time else "has starts"
            raise ValueError(
                f"x {verb} in {_month_names(unseen)}, which the fit never saw: it knows "
                f"{_month_names(seen.tolist())}. Select those, or fit on more months."
            )
        return positions

    def _leads(self, trained: Hindcast) -> Array:
        layout = self.layout
        positions, unseen = match_leads(layout, trained.leads, trained.lead_unit)
        if unseen:
            shown = ", ".join(f"{lead:g}" for lead in unseen[:_MOST_LEADS_SHOWN])
            if len(unseen) > _MOST_LEADS_SHOWN:
                shown += " …"
            raise ValueError(
                f"x has the lead {shown} ({layout.lead_unit}s), which the fit never saw: it knows "
                f"{trained.leads.size} from {trained.leads.min():g} to {trained.leads.max():g} "
                f"{trained.lead_unit}s. Select those, or fit on more leads."
            )
        return positions


@dataclass(frozen=True, eq=False)
class MonthlyCases(Cases):
    """A hindcast's starts, which report the months that a fold forecasts but never trains on."""

    pools: Pools

    def check(self, folds: Sequence[Fold], cv: str) -> None:
        super().check(folds, cv)
        months = counted_from(self.axis.dates, self.axis.attrs).month
        pools = self.pools
        unseen: list[int] = []  # The month of each start that cannot be forecast.
        for fold in folds:
            is_trained = [fold.train[starts].any() for starts in pools.starts]
            held_out = months[fold.test]
            unseen += held_out[~np.isin(held_out, pools.months[is_trained])].tolist()
        if not unseen:
            return
        problem = (
            f"cv={cv} holds out {len(unseen)} forecasts from {_month_names(sorted(set(unseen)))} "
            "in folds that never train on that month"
        )
        fix = "hold out less, or pool neighbouring months with months="
        if len(unseen) == sum(months[fold.test].size for fold in folds):
            raise ValueError(f"{problem}, so nothing can be forecast; {fix}.")
        warn(f"{problem}, so they are NaN; {fix}.")


def _month_names(months: list[int]) -> str:
    return ", ".join(f"{calendar.month_name[month]} (month {month})" for month in months)


def _start_keys(layout: Hindcast) -> Array:
    return moment_from_zero(layout.start_dates).astype(np.int64)


def _member_keys(members: Mapping[str, Any]) -> Array:
    """A whole number for each member, from its label, so that selecting some changes no draw."""
    labels = members.get(MEMBER, 1)
    values = range(labels) if isinstance(labels, int) else labels.values.tolist()
    return np.array([zlib.crc32(str(value).encode()) for value in values], np.int64)

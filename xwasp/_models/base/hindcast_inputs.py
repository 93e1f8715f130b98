"""What a fit remembers of a hindcast's starts and leads, and how new ones are matched with it."""

import calendar
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xwasp._checks import listed
from xwasp._labels.axes import ALTERNATIVES, Data
from xwasp._labels.cells import Cells
from xwasp._labels.clock import Clock
from xwasp._labels.hindcast import Hindcast
from xwasp._labels.initial import InitialRule
from xwasp._labels.inputs import PREDICTOR
from xwasp._labels.observed_steps import StepsOfLeads, reach_of
from xwasp._labels.timeline import Timeline
from xwasp._models.base.fitted_schedule import (
    match_leads,
    match_months,
    select_leads,
    start_months,
)
from xwasp._models.base.folds import Cases, Fold
from xwasp._models.base.protocol import Fitted
from xwasp._typing import Array
from xwasp._warnings import warn


@dataclass(frozen=True, eq=False)
class Starts(Cases):
    """A hindcast's cases, which refuse a fit or a fold with too few of them to learn from."""

    usable: Array  # (start, lead): whether the records that training needs cover it.
    least: int  # The fewest starts that a fit needs.
    scales_by_period: bool = False
    initial: Array | None = None  # (start): the observed step that serves as a predictor, if any.

    @classmethod
    def read(cls, x: Hindcast, y: Timeline, least: int) -> "Starts":
        cases = Cases.of_hindcast(x, y)
        usable = y.locate(cases.valid) >= 0
        return cls(**vars(cases), usable=usable, least=least)

    def with_initial(self, steps: Array, is_observed: Array) -> "Starts":
        """The cases of a model that takes each start's initial observation as a predictor."""
        return replace(self, usable=self.usable & is_observed[:, None], initial=steps)

    def fold(
        self, train: Array, test: slice, *, purge: bool = False, gap: int = 0, overlap: bool = False
    ) -> Fold:
        if self.scales_by_period and test.stop - test.start == 1:
            raise ValueError(
                "scaling='period' takes its moments from the held-out starts, but a fold has only "
                "one; hold out blocks of starts, or use scaling='frozen'."
            )
        fold = super().fold(train, test, purge=purge, gap=gap, overlap=overlap)
        if self.initial is not None:
            # The starts after a held-out one begin from the observations that verify it.
            fold = replace(fold, train=fold.train & fold.may_see(self.initial)[:, None])
        count = int((fold.train & self.usable).sum(axis=0).max())
        if count < self.least:
            fix = "pass more starts" if train.all() else "hold out fewer, or pass more starts"
            raise ValueError(
                f"Too few starts to train on: only {count} of x's {len(self)} ({self.axis}) are "
                f"left with observations, but a fit needs at least {self.least}; {fix} or longer "
                "observed records."
            )
        return fold


@dataclass(frozen=True)
class FittedLayout:
    """The start months and leads that a model was fitted for."""

    months: list[int]
    lead: str | None
    leads: list[float]
    lead_unit: str
    initial: InitialRule

    @classmethod
    def of(cls, layout: Hindcast, observations: Timeline) -> "FittedLayout":
        initial = InitialRule.of(layout, observations)
        return cls(
            months=np.unique(start_months(layout)).tolist(),
            lead=layout.lead,
            leads=layout.leads.tolist(),
            lead_unit=layout.lead_unit,
            initial=replace(initial, offset=initial.offset - reach_of(observations)),
        )

    @classmethod
    def restore(cls, state: dict[str, Any]) -> "FittedLayout":
        """The inverse of `state`."""
        return cls(
            months=state["months"],
            lead=state["lead"],
            leads=state["leads"],
            lead_unit=state["lead_unit"],
            initial=InitialRule.restore(state),
        )

    @property
    def state(self) -> dict[str, Any]:
        return {
            "months": self.months,
            "lead": self.lead,
            "leads": self.leads,
            "lead_unit": self.lead_unit,
            "clock": asdict(self.clock),
            **self.initial.state,
        }

    @property
    def clock(self) -> Clock:
        """The observations'."""
        return self.initial.clock

    @property
    def month_dim(self) -> dict[str, Any]:
        """The start month as a dim of parameters, if there are several."""
        if len(self.months) == 1:
            return {}
        attrs = {"long_name": "calendar month of the start"}
        return {"month": xr.Variable("month", self.months, attrs)}

    def seasons(self, layout: Hindcast) -> Array:
        """Which of the fitted months each start is in."""
        positions, unseen = match_months(layout, self.months)
        if unseen:
            raise ValueError(
                f"x has starts in {_month_names(unseen)}, but the fit only in "
                f"{_month_names(self.months)}; select those starts, or fit on hindcasts that start "
                "in the same months."
            )
        return positions

    def at_leads(self, fit: Fitted, layout: Hindcast) -> Fitted:
        """The fit with its parameters at a new forecast's leads."""
        positions, unseen = match_leads(layout, self.leads, self.lead_unit)
        if unseen:
            raise ValueError(
                f"x has leads that the fit has not: {_span(layout.leads, layout.lead_unit)} "
                f"against {_span(self.leads, self.lead_unit)}. Select the fitted leads, or refit."
            )
        return select_leads(fit, self.lead, positions)


def lead_dim(layout: Hindcast) -> dict[str, Any]:
    """The lead as a dim of parameters, if the hindcast has one."""
    if layout.lead is None:
        return {}
    return {layout.lead: layout.lead_coordinate}


def for_sources(fit: Fitted, x: Data) -> Fitted:
    """The fit of the models or indices that x holds, so that none meets another's parameters."""
    chosen = {}
    for dim in fit.cells.dims:
        is_source = dim in {*ALTERNATIVES, PREDICTOR}
        if not (is_source and dim in x.coords and dim in fit.params.coords):
            continue
        labels = x[dim].values.tolist()
        fitted = fit.params[dim].values.tolist()
        if unseen := [label for label in np.ravel(labels).tolist() if label not in fitted]:
            raise ValueError(
                f"x has the {dim} {listed(unseen)}, but the fit only {listed(fitted)}; select "
                "those, or refit."
            )
        if x[dim].ndim == 0 or len(labels) < len(fitted):
            chosen[dim] = labels
    if not chosen:
        return fit
    params = fit.params.sel(chosen)
    sizes = {dim: params.sizes[dim] for dim in fit.cells.dims if dim in params.dims}
    return replace(fit, params=params, cells=Cells(sizes, fit.cells.frame.sel(chosen)))


def _month_names(months: Iterable[int]) -> str:
    return listed(calendar.month_name[month] for month in months)


def _span(leads: Any, unit: str) -> str:
    return f"{len(leads)} from {min(leads):g} to {max(leads):g} {unit}s"


def report_initial(time: Timeline, steps: Array, layout: Hindcast) -> None:
    """Observations by start and lead may hold none of the `steps` just before the starts."""
    if not isinstance(time, StepsOfLeads):
        return
    is_observed = time.locate(steps) >= 0
    if is_observed.any():
        is_observed |= steps < time.first  # No earlier start could have covered these.
    fix = (
        f"{time.what} holds only what its own leads cover, so pass the observed series on its own "
        "time axis"
    )
    report_unobserved(is_observed, layout, fix, fallback="they are NaN")


def report_unobserved(observed: Array, layout: Hindcast, fix: str, fallback: str) -> None:
    """Refuse starts of which none has an observation just before it; warn if only some have."""
    if not observed.any():
        raise ValueError(
            f"None of x's starts ({layout.starts}) has an observation of the step before; {fix}."
        )
    if not observed.all():
        first = str(layout.starts.stamps[observed.argmin()])[:10]
        warn(
            f"{(~observed).sum()} of x's starts, the first of them {first}, have no observation "
            f"of the step before them; {fallback}."
        )

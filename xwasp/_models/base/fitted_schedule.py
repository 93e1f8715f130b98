"""Match a new forecast's start months and leads with those that a model was fitted for.

Each system words its own refusal of the months or leads that are `unseen`.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from xwasp._labels.hindcast import Hindcast
from xwasp._models.base.protocol import Fitted
from xwasp._typing import Array


class Match(NamedTuple):
    """Where new labels stand among a fit's. The positions hold only if none is unseen."""

    positions: Array
    unseen: list[Any]


def start_months(layout: Hindcast) -> Array:
    """The calendar month of each sorted start; January for starts that are mere numbers."""
    if layout.starts.clock.has_dates:
        return layout.start_dates.month
    return np.ones(layout.starts.steps.size, np.int64)


def match_months(layout: Hindcast, fitted_months: Sequence[int] | Array) -> Match:
    """Which of a fit's sorted calendar months each start is in."""
    months = start_months(layout)
    unseen = np.setdiff1d(months, fitted_months).tolist()
    return Match(np.searchsorted(fitted_months, months), unseen)


def match_leads(layout: Hindcast, fitted_leads: ArrayLike, fitted_unit: str) -> Match:
    """Which of a fit's leads each lead is."""
    positions = layout.find_leads(fitted_leads, fitted_unit)
    return Match(positions, unseen=layout.leads[positions < 0].tolist())


def select_leads(fit: Fitted, lead_dim: str | None, positions: Array) -> Fitted:
    """The fit with its parameters at these leads, in their order."""
    if lead_dim is None:
        return fit
    if np.array_equal(positions, np.arange(fit.params.sizes[lead_dim])):
        return fit
    return replace(fit, params=fit.params.isel({lead_dim: positions}))


def require_same_layout(layout: Hindcast, fitted_on_valid_time: bool) -> None:
    """Refuse a series for a fit of a hindcast, and the reverse."""
    if layout.on_valid_time == fitted_on_valid_time:
        return
    kinds = {True: "a series on valid time", False: "a hindcast with starts and leads"}
    raise ValueError(
        f"x is {kinds[layout.on_valid_time]}, but the fit was trained on "
        f"{kinds[fitted_on_valid_time]}; pass x in that layout, or fit again."
    )

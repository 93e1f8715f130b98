"""Line up a forecast of categories, as members or as probabilities, with what was observed."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from xwasp._checks import listed
from xwasp._labels.attributes import units_of
from xwasp._labels.axes import Data, find_axes
from xwasp._labels.hindcast import is_hindcast, read_hindcast
from xwasp._labels.inputs import as_response
from xwasp._labels.rain_screen import with_exact_zeros
from xwasp._labels.step_lengths import Lengths
from xwasp._labels.timeline import read_timeline
from xwasp._labels.units import same_units
from xwasp._verify.case_lookup import case_lengths
from xwasp._verify.categories import CATEGORY, Categories, CategoryOptions, add_up_to_one
from xwasp._verify.category_edges import EDGE_COORDINATES, FREQUENCY, UPPER, Edges, learn_edges
from xwasp._verify.matching import Dims, Matched, match, named_inputs
from xwasp._verify.metrics import CATEGORY_METRICS, METRICS, SKILL_SCORES
from xwasp._verify.unit_conversion import in_units_of
from xwasp._verify.valid_times import ValidTimes
from xwasp._warnings import warn


def match_for(
    metrics: Sequence[str],
    forecast: Data,
    y: Any,
    reference: Any,
    *,
    dim: Dims,
    options: CategoryOptions,
) -> Matched:
    """Match the inputs as these metrics need them."""
    of_categories = [name for name in metrics if METRICS[name].needs_categories]
    only_counts_probabilities = not metrics and Categories.recorded_on(forecast) is not None
    if not of_categories and not only_counts_probabilities:
        if options.any_set and metrics:
            raise ValueError(
                f"quantiles=, thresholds= and base= have no effect on {listed(metrics)}; leave "
                f"them out, or use one of {listed(CATEGORY_METRICS)}."
            )
        return match(forecast, y, reference, dim)

    climatology = reference is None and any(name in SKILL_SCORES for name in of_categories)
    matched = match_categories(
        forecast, y, reference, dim=dim, options=options, climatology=climatology
    )
    for name in metrics:
        scored = {"forecast", "reference"} if name in SKILL_SCORES else {"forecast"}
        if name not in of_categories and (roles := scored & matched.probabilities):
            raise ValueError(
                f"{min(roles)} holds probabilities, which {name!r} cannot score; pass its members, "
                f"or use one of {listed(CATEGORY_METRICS)}."
            )
    return matched


def match_categories(
    forecast: Data,
    y: Any,
    reference: Any = None,
    *,
    dim: Dims,
    options: CategoryOptions,
    climatology: bool = False,
) -> Matched:
    """`match`, with each case's edges and, if `climatology`, the categories' frequencies.

    Probabilities are matched as if their categories were members, and keep the edges they have.
    """
    forecast, y, reference = named_inputs(forecast, y, reference, dim)
    forecast = sorted_in_time(as_response(forecast, "forecast"), "forecast")
    y = with_exact_zeros(as_response(y))
    categories = options.categories_of(forecast)

    probabilities = set()
    known = {}
    if _has_categories(forecast, "forecast"):
        forecast = categories.arrange(forecast, "forecast")
        known = _known_edges(forecast, categories)
        if UPPER in known:
            y = _in_units_of_edges(y, forecast[UPPER])
        forecast = _as_members(forecast, "forecast")
        probabilities.add("forecast")
    elif "member" not in find_axes(forecast, "forecast"):
        raise ValueError(
            "Scoring categories needs an ensemble or probabilities, but forecast has no member or "
            f"{CATEGORY!r} dim among {listed(forecast.dims)}; name the members with "
            "forecast.wasp.set_axes(member=...)."
        )

    if isinstance(reference, Real) and 0 < float(reference) < 1:
        warn(
            f"reference={reference:.3g} is taken as a value of y that is forecast with certainty. "
            f"To give probabilities, pass a DataArray along {CATEGORY!r}."
        )
    if isinstance(reference, xr.Dataset):
        reference = as_response(reference, "reference")
    if isinstance(reference, xr.DataArray) and _has_categories(reference, "reference"):
        _require_same_categories(reference, categories, y)
        reference = _as_members(categories.arrange(reference, "reference"), "reference")
        probabilities.add("reference")

    if "forecast" not in probabilities:
        forecast = with_exact_zeros(forecast)
    if isinstance(reference, xr.DataArray) and "reference" not in probabilities:
        reference = with_exact_zeros(as_response(reference, "reference"))
    matched = match(forecast, y, reference, dim)
    if categories.fixed and UPPER not in known:
        known |= Edges.fixed(categories, units=None).variables
    needed = [UPPER, FREQUENCY] if climatology else [UPPER]
    if lacking := [name for name in needed if name not in known]:
        valid = ValidTimes.of_layout(matched.layout, y)
        _, learnt = learn_edges(categories, matched.forecast, valid, lacking)
        known = learnt.variables | known
    edges = Edges(categories, {name: known[name] for name in needed})
    return replace(matched, edges=edges, probabilities=frozenset(probabilities))


def sorted_in_time(data: xr.DataArray, what: str) -> xr.DataArray:
    """The data with their times or starts, if they have any, in rising order."""
    axes = find_axes(data, what)
    dim = axes.get("start") or axes.get("time")
    if dim is None:
        return data
    rows = read_timeline(data, what, dim, irregular="start" in axes).positions
    if np.array_equal(rows, np.arange(data.sizes[dim])):
        return data
    return data.isel({dim: rows})


def _has_categories(data: xr.DataArray, what: str) -> bool:
    if CATEGORY in data.dims and "member" in find_axes(data, what):
        raise ValueError(
            f"{what} has both members and a {CATEGORY!r} dim, which is the name of the result's "
            f"own; use {what}.rename({CATEGORY}=...), or average probabilities over their members."
        )
    if CATEGORY not in data.dims and Categories.recorded_on(data):
        raise ValueError(
            f"{what} holds the probability of one category; pass all of them, and select the "
            "category from the result."
        )
    return CATEGORY in data.dims


def _known_edges(probabilities: xr.DataArray, categories: Categories) -> dict[str, xr.Variable]:
    """What a result of `probabilities` carries, as far as it holds for these categories."""
    recorded = Categories.recorded_on(probabilities)
    if recorded is None:
        return {}
    names = [UPPER, FREQUENCY] if recorded.base == categories.base else [UPPER]
    return {name: probabilities[name].variable for name in names if name in probabilities.coords}


def _in_units_of_edges(y: xr.DataArray, edges: xr.DataArray) -> xr.DataArray:
    y = sorted_in_time(y, "y")

    def lengths() -> Lengths:
        if is_hindcast(y, "y"):
            return Lengths.unknown()
        return case_lengths(y, read_hindcast(y, "y"))

    return in_units_of(y, edges, "y", lengths, other="the categories' edge")


def _require_same_categories(
    reference: xr.DataArray, categories: Categories, y: xr.DataArray
) -> None:
    recorded = Categories.recorded_on(reference)
    if recorded is None:
        return
    if not recorded.has_edges_of(categories):
        raise ValueError(
            f"The reference's probabilities are for {recorded}, but the forecast's are for "
            f"{categories}; make both with the same arguments."
        )
    if categories.fixed and UPPER in reference.coords:
        units = list(filter(None, map(units_of, (reference[UPPER], y))))
        if len(units) > 1 and not same_units(*units):
            raise ValueError(
                f"The two forecasts' thresholds are in different units ({listed(sorted(units))}); "
                "pass y when making the probabilities, so that both are in its units."
            )


def _as_members(probabilities: xr.DataArray, what: str) -> xr.DataArray:
    """Probabilities without their edges and units, along a dim that `match` leaves alone."""
    if probabilities.chunks is None:  # Lazy ones that are wrong can only be left unscored.
        values = probabilities.transpose(CATEGORY, ...).values
        if (np.isfinite(values).all(axis=0) & ~add_up_to_one(values)).any():
            raise ValueError(
                f"{what} has a {CATEGORY!r} dim, but its values are not probabilities that add up "
                "to 1 along it; divide them by their sum."
            )
    along = [name for name, coord in probabilities.coords.items() if CATEGORY in coord.dims]
    members = probabilities.drop_vars([*along, *EDGE_COORDINATES, "member"], errors="ignore")
    members = members.rename({CATEGORY: "member"})
    members.attrs = {key: value for key, value in members.attrs.items() if key != "units"}
    return members

"""What the scores need from each case of an ensemble, so that they never see its members."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import xarray as xr

from xwasp._engine.map_cells import Input, float_type
from xwasp._engine.map_members import map_members
from xwasp._kernels.common.members import ensemble_mean
from xwasp._kernels.verify import category_scores, ensemble_scores
from xwasp._labels.axes import find_axes
from xwasp._typing import Array
from xwasp._verify.categories import CATEGORY, add_up_to_one
from xwasp._verify.category_edges import FREQUENCY
from xwasp._verify.matching import Matched
from xwasp._verify.sample import ratio

Role = Literal["forecast", "reference"]


@dataclass(frozen=True)
class Summaries:
    """Some of each case's "mean", "crps", "width", "pit" and "categories"."""

    names: tuple[str, ...]
    fair: bool = False
    confidence: float = 0.9
    seed: int = 0

    def of(self, matched: Matched, role: Role = "forecast") -> dict[str, xr.Variable]:
        """The summaries of the forecast or reference, from one reading of its members."""
        data = getattr(matched, role)
        member = find_axes(data).get("member")
        names = [name for name in self.names if name != "categories"]
        variables = {}
        if member is None and names:
            # A single value stands for itself in every score that takes it.
            variables["mean"] = data.variable
            names = []

        categories = None
        others = [matched.observed.variable]
        if "categories" in self.names:
            categories = _CategorySummary.of(matched, role, self.fair)
            assert matched.edges is not None
            others += matched.edges.inner
        if "pit" in names:
            others += matched.streams(self.seed)
        reduction = _Reduction(self, tuple(names), categories)
        if not reduction.outputs:
            return variables

        members = data.variable
        if member is None:
            member = "_member"
            members = members.set_dims([*members.dims, member])
        results = map_members(reduction, members, member, others, count=len(reduction.outputs))
        return variables | dict(zip(reduction.outputs, results, strict=True))


@dataclass(frozen=True)
class _CategorySummary:
    """Each case's probabilities and outcome and, for a fair score, 1 / (M − 1)."""

    count: int
    holds_probabilities: bool  # In place of members.
    fair: bool
    forecast_type: np.dtype[Any]
    observed_type: np.dtype[Any]

    @classmethod
    def of(cls, matched: Matched, role: Role, fair: bool) -> "_CategorySummary":
        assert matched.edges is not None
        data = getattr(matched, role)
        holds_probabilities = role in matched.probabilities
        if fair and holds_probabilities:
            raise ValueError(
                f"fair=True adjusts for the number of members, but {role} holds probabilities; "
                "pass its members, or use fair=False."
            )
        # A lone value is no sample, so it needs no fair adjustment.
        is_sample = data.sizes.get(find_axes(data).get("member"), 1) > 1
        return cls(
            count=matched.edges.categories.count,
            holds_probabilities=holds_probabilities,
            fair=fair and is_sample,
            forecast_type=float_type(data),
            observed_type=float_type(matched.observed),
        )

    @property
    def outputs(self) -> list[str]:
        names = [*(f"probability{category}" for category in range(self.count)), "outcome"]
        if self.fair:
            names.append("fair_factor")
        return names

    def __call__(self, members: Array, observed: Array, edges: Sequence[Array]) -> list[Array]:
        fair_factor = []
        if self.holds_probabilities:
            probabilities = np.where(add_up_to_one(members.T), members.T, np.nan)
        else:
            member_edges = rounded_edges(edges, self.forecast_type)
            probabilities, size = category_scores.category_shares(members, member_edges)
            if self.fair:
                fair_factor = [ratio(np.ones(size.shape), size - 1)]

        observed_edges = rounded_edges(edges, self.observed_type)
        outcome = (observed > observed_edges).sum(axis=0, dtype=np.float64)
        outcome[np.isnan(probabilities[0]) | np.isnan(observed_edges).any(axis=0)] = np.nan
        return [*probabilities, outcome, *fair_factor]


def rounded_edges(edges: Sequence[Array], precision: np.dtype[Any]) -> Array:
    """Edges (edge, case) at the data's precision, so that a float32 0.1 lies on an edge of 0.1."""
    return np.array(edges, precision).astype(np.float64)


@dataclass(frozen=True)
class _Reduction:
    """The function that `map_members` runs on members (case, member)."""

    settings: Summaries
    names: tuple[str, ...]
    categories: _CategorySummary | None

    @property
    def outputs(self) -> list[str]:
        if self.categories is None:
            return list(self.names)
        return [*self.names, *self.categories.outputs]

    def __call__(self, members: Array, observed: Array, *others: Array) -> list[Array]:
        """`others` holds any edges, and then any seeds and keys for the PIT."""
        settings = self.settings
        # A lone value is no sample, so it needs no fair adjustment.
        fair = settings.fair and members.shape[1] > 1
        makers = {
            "mean": lambda: ensemble_mean(members[None])[0],
            "crps": lambda: ensemble_scores.crps(members, observed, fair),
            "width": lambda: ensemble_scores.interval_width(members, settings.confidence),
            "pit": lambda: ensemble_scores.randomised_ranks(members, observed, *others[-2:]),
        }
        results = [makers[name]() for name in self.names]
        if self.categories is not None:
            results += self.categories(members, observed, others[: self.categories.count - 1])
        return results


def sample_inputs(
    matched: Matched, dims: Sequence[str], *, forecast: Summaries, reference: Summaries
) -> dict[str, Input]:
    """Inputs (cell, *dims) for `Sample.read`; a dim that one lacks has length one."""
    variables = {"y": matched.observed.variable, "weight": matched.weights(dims).variable}
    for name, summary in forecast.of(matched).items():
        variables[f"forecast_{name}"] = summary
    if matched.reference is not None:
        for name, summary in reference.of(matched, "reference").items():
            variables[f"reference_{name}"] = summary
    if matched.edges is not None and FREQUENCY in matched.edges.variables:
        for category, frequency in enumerate(matched.edges.by_category(FREQUENCY)):
            variables[f"forecast_frequency{category}"] = frequency
    return {name: _over(variable, dims) for name, variable in variables.items()}


def for_each_category(inputs: dict[str, Input], matched: Matched) -> dict[str, Input]:
    """The inputs for `Matched.cells_by_category`, with each cell's own category."""
    assert matched.edges is not None
    numbers = xr.Variable(CATEGORY, np.arange(matched.edges.categories.count))
    return inputs | {"category": _over(numbers, inputs["y"].dims)}


def _over(variable: xr.Variable, dims: Sequence[Any]) -> Input:
    missing = [dim for dim in dims if dim not in variable.dims]
    complete = variable.set_dims([*missing, *variable.dims])
    return Input(xr.DataArray(complete), tuple(dims))

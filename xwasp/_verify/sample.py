"""A tile of cases to score, as plain arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from xwasp._kernels import ensemble_scores, scores
from xwasp._kernels.compile import Array
from xwasp._labels.tiles import Block


class Moments(NamedTuple):
    """The rows of `scores.paired_moments`."""

    forecast_mean: Array
    observed_mean: Array
    forecast_variance: Array
    observed_variance: Array
    covariance: Array
    squared_error: Array
    absolute_error: Array


@dataclass(frozen=True, eq=False)
class Sample:
    """Forecasts and observations; what several scores need is worked out once.

    Scores reduce the cases only through `average`, `moments_of` and `reduce`, so that a subclass
    can give every score for many resamples at once.
    """

    members: Array  # (cell, case, member)
    observed: Array  # (cell, case)
    reference: Array | None  # (cell, case, member)
    weight: Array  # (cell or 1, case)
    draws: tuple[Array, Array] | None = None  # Seeds and keys (cell, case) that break ties.
    fair: bool = False
    confidence: float = 0.9

    @classmethod
    def read(cls, block: Block, **options: Any) -> Self:
        """A block from `Matched.inputs`, with its reduced dims flattened into cases."""
        ndim = block["y"].ndim
        cells, *shape = np.broadcast_shapes(*(values.shape[:ndim] for values in block.values()))

        def flat(name: str, rows: int = cells) -> Array:
            values = block[name]
            members = values.shape[ndim:]
            if values.shape[:ndim] != (rows, *shape):
                values = np.broadcast_to(values, (rows, *shape, *members)).copy()
            return values.reshape(rows, -1, *members)

        return cls(
            np.atleast_3d(flat("forecast")),
            flat("y"),
            np.atleast_3d(flat("reference")) if "reference" in block else None,
            flat("weight", len(block["weight"])),
            (flat("seed"), flat("key")) if "seed" in block else None,
            **options,
        )

    @cached_property
    def mean(self) -> Array:
        return mean_of(self.members)

    @cached_property
    def moments(self) -> Moments:
        return self.moments_of(self.mean, self.observed)

    @cached_property
    def crps(self) -> Array:
        return self.crps_of(self.members)

    @property
    def pit(self) -> Array:
        assert self.draws is not None
        return ensemble_scores.randomised_ranks(self.members, self.observed, *self.draws)

    def crps_of(self, members: Array) -> Array:
        """The CRPS of each case. A lone value is no sample, so it needs no fair adjustment."""
        return ensemble_scores.crps(members, self.observed, self.fair and members.shape[2] > 1)

    def average(self, values: Array) -> Array:
        return self.reduce(scores.weighted_mean, values)

    def moments_of(self, forecast: Array, observed: Array) -> Moments:
        return Moments(*self.reduce(scores.paired_moments, forecast, observed))

    def reduce(self, kernel: Callable[..., Array], *arguments: Any) -> Array:
        """Call a kernel whose last argument is the cases' weights."""
        return kernel(*arguments, self.weight)


def mean_of(members: Array) -> Array:
    """The ensemble mean (cell, case)."""
    return members[:, :, 0] if members.shape[2] == 1 else scores.ensemble_mean(members)


def only_where_present(values: Array, other: Array) -> Array:
    """`values`, missing also where `other` is."""
    return np.where(np.isnan(other), np.nan, values)

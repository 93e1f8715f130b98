"""A tile of cases to score, as plain arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from xwasp._kernels.verify import scores
from xwasp._typing import Array, Block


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

    forecast: Block  # Its `Summaries`, each (cell, case).
    observed: Array  # (cell, case)
    reference: Block  # Likewise; empty if there is none.
    weight: Array  # (cell or 1, case)
    fair: bool = False
    category: Array | None = None  # (cell): the event that each cell is scored for.

    @classmethod
    def read(cls, block: Block, **options: Any) -> Self:
        """A block from `sample_inputs`, with its reduced dims flattened into cases."""
        cells, *case_shape = np.broadcast_shapes(*(values.shape for values in block.values()))

        def by_case(values: Array, cells: int = cells) -> Array:
            if values.shape != (cells, *case_shape):
                values = np.broadcast_to(values, (cells, *case_shape)).copy()
            return values.reshape(cells, -1)

        def summaries(prefix: str) -> Block:
            names = [name for name in block if name.startswith(prefix)]
            return {name.removeprefix(prefix): by_case(block[name]) for name in names}

        if "category" in block:
            options["category"] = np.broadcast_to(block["category"].ravel(), cells)
        return cls(
            forecast=summaries("forecast_"),
            observed=by_case(block["y"]),
            reference=summaries("reference_"),
            weight=by_case(block["weight"], cells=len(block["weight"])),
            **options,
        )

    @property
    def mean(self) -> Array:
        """The ensemble mean (cell, case), or the forecast itself if it has no members."""
        return self.forecast["mean"]

    @cached_property
    def moments(self) -> Moments:
        return self.moments_of(self.mean, self.observed)

    @cached_property
    def crps(self) -> Array:
        return self.crps_of(self.forecast)

    def crps_of(self, forecast: Block) -> Array:
        """The CRPS of each case; that of a single value is its absolute error."""
        if "crps" in forecast:
            return forecast["crps"]
        return np.abs(forecast["mean"] - self.observed)

    def average(self, values: Array) -> Array:
        """The weighted mean of values (cell, case) over the cases that are present."""
        return self.reduce(scores.weighted_mean, values)

    def moments_of(self, forecast: Array, observed: Array) -> Moments:
        return Moments(*self.reduce(scores.paired_moments, forecast, observed))

    def reduce(self, kernel: Callable[..., Array], *arguments: Any) -> Array:
        """Call a kernel whose last argument is the cases' weights."""
        return kernel(*arguments, self.weight)


def only_where_present(values: Array, other: Array) -> Array:
    """`values`, missing also where `other` is."""
    return np.where(np.isnan(other), np.nan, values)


def ratio(top: Array, bottom: Array) -> Array:
    """top / bottom, and NaN where that is a division by zero."""
    return np.divide(top, bottom, out=np.full(top.shape, np.nan), where=bottom != 0)

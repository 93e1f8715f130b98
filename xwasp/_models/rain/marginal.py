"""The distribution of the raw forecasts or of the observations: F_raw and F_obs in the paper."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from xwasp._kernels.rain.marginals import (
    fit_tails,
    probabilities,
    quantiles,
    sample_counts,
    unbiased_tails,
)
from xwasp._typing import Array, Block

MarginalKind = Literal["hybrid", "empirical"]
Tail = Literal["burr", "pareto"]
TailFit = Literal["least_squares", "likelihood"]
Source = Literal["forecast", "observed"]

TAIL_PARTS = ("threshold", "scale", "shape", "power")


@dataclass(frozen=True, eq=False)
class Marginal:
    """A distribution for each row."""

    samples: Array  # (row, value): sorted, with NaN last.
    tails: Array  # (row, part): NaN where the distribution is empirical throughout.

    @classmethod
    def empirical(cls, pooled: Array) -> "Marginal":
        """The distribution of values (row, value) themselves, in place of equation 1."""
        return cls(np.sort(pooled), np.full((len(pooled), len(TAIL_PARTS)), np.nan))

    @classmethod
    def hybrid(cls, pooled: Array, quantile: float, tail: Tail, tail_fit: TailFit) -> "Marginal":
        """The same up to a quantile, and above it a tail that is fitted by equation A8."""
        samples = np.sort(pooled)
        tails = fit_tails(
            samples, float(quantile), pareto=tail == "pareto", likelihood=tail_fit == "likelihood"
        )
        return cls(samples, tails)

    @classmethod
    def from_params(cls, pooled: Array, params: Block, source: Source) -> "Marginal":
        """The distribution to forecast with, from its values and the result of `tail_params`.

        Its tails are the fitted ones, given as much rain and spread as their exceedances have.
        """
        if f"{source}_tail_threshold" not in params:
            return cls.empirical(pooled)
        parts = [params[f"{source}_tail_{part}"] for part in TAIL_PARTS]
        samples = np.sort(pooled)
        return cls(samples, unbiased_tails(samples, np.stack(parts, axis=1, dtype=np.float64)))

    def tail_params(self, source: Source, usable: Array) -> Block:
        """The parts of the tails under their names in a fit; NaN in rows that are not usable."""
        return {
            f"{source}_tail_{part}": np.where(usable, values, np.nan)
            for part, values in zip(TAIL_PARTS, self.tails.T, strict=True)
        }

    def probabilities(self, values: Array) -> Array:
        """F of training values (row, pair), equation A9; for zeros, minus their probability."""
        none_new = np.zeros((len(values), 1), bool)
        levels = self.forecast_probabilities(values[:, None], none_new, np.ones((len(values), 2)))
        return levels[:, 0]

    def forecast_probabilities(self, values: Array, new: Array, clumps: Array) -> Array:
        """The same of forecasts (row, start, member). A new one joins the sample with its clump."""
        values = np.ascontiguousarray(values)
        return probabilities(self.samples, self.tails, values, new=new, clumps=clumps)

    def quantiles(self, levels: Array) -> Array:
        """F⁻¹ of probabilities (row, …), equation A10."""
        flat = np.ascontiguousarray(levels).reshape(len(levels), -1)
        return quantiles(self.samples, self.tails, flat).reshape(levels.shape)

    @property
    def dry(self) -> Array:
        """The probability up to which the quantile is zero."""
        sizes, zeros, _ = sample_counts(self.samples)
        return np.asarray(zeros / sizes.clip(1))

"""CBaM's arithmetic: learn the predictors, fit a BJP model on each, and weigh the models."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from xwasp._kernels.common.masks import distinct_masks
from xwasp._kernels.status import Status, has_failed
from xwasp._kernels.subseasonal.bjp import Chain, fit_joint
from xwasp._kernels.subseasonal.mixture_weights import merging_weights
from xwasp._models.base.folds import Fold
from xwasp._models.subseasonal.bjp import CHAIN, Calibrator, pack_joint
from xwasp._models.subseasonal.cbam_fields import Observations, Projection
from xwasp._models.subseasonal.cbam_indices import Reshaping
from xwasp._models.subseasonal.solver import MonthlySolver, by_problem
from xwasp._typing import Array, Block

# One year to forecast, and two to train on, in the cross-validation within a fit.
MIN_YEARS = 3
# The weights need only densities, averaged over all the cases, so a short run does.
_SHORT_CHAIN = Chain(burn_in=20, draws=30, thinning=1)
_CELLS_AT_ONCE = 16  # A cell has hundreds of versions of each predictor while its folds are fitted.


@dataclass(frozen=True, eq=False)
class Merger(Calibrator):
    """Draws from the mixture. Its models are the plain series, the reshaped, then the fields."""

    plain: int
    reshaping: Reshaping | None
    projection: Projection | None
    each: bool  # Each model's own ensemble follows the merged one.

    def predictors(self, params: Block, block: Block, cases: Array) -> Array:
        learnt = (part for part in (self.reshaping, self.projection) if part)
        return self.joined(block, cases, [part.apply(params, block, cases) for part in learnt])

    def joined(self, block: Block, cases: Array, learnt: list[Array]) -> Array:
        """The plain series and the learnt predictors as one array (cell, model, case, lead)."""
        parts = [block["x"][:, : self.plain, cases], *learnt] if self.plain else learnt
        cells = len(block["seed"])
        return np.concatenate([np.broadcast_to(p, (cells, *p.shape[1:])) for p in parts], axis=1)

    def mixtures(self, params: Block, problems: int) -> Array:
        merged = params["weight"].reshape(problems, 1, -1)
        alone = np.tile(np.eye(merged.shape[2]), (problems, 1, 1))
        return np.concatenate([merged, alone] if self.each else [merged], axis=1)


@dataclass(frozen=True, eq=False)
class MergingSolver(MonthlySolver):
    """Leaves each training year out in turn, to learn predictors and weights without it."""

    forecaster: Merger
    years: Array  # (case)
    observed_rows: Array | None  # As `Fields.rows`.
    alpha: float

    def held_out(self, block: Block, folds: Sequence[Fold], out: Array) -> None:
        for first in range(0, len(out), _CELLS_AT_ONCE):
            few = slice(first, first + _CELLS_AT_ONCE)
            own = {name: v if len(v) == 1 else v[few] for name, v in block.items()}
            super().held_out(own, folds, out[few])

    def learn(self, block: Block, cases: Array, trains: Sequence[Array]) -> Iterator[Block]:
        merger, valid, cells = self.forecaster, self.valid[cases], len(block["seed"])
        years = np.unique(self.years[cases], return_inverse=True)[1]
        without = np.array([~np.isin(valid, valid[years == j]) for j in range(years.max() + 1)])
        # For each fold: its whole training set, and then that less each year.
        masks = np.array(trains)[:, None] & np.concatenate([np.ones_like(without[:1]), without])
        # Leaving out year a and then b is the same as b and then a, which halves the work.
        samples, which = distinct_masks(masks.reshape(-1, *valid.shape))
        which, learnt = which.reshape(masks.shape[:2]), []
        if merger.reshaping:
            learnt.append(merger.reshaping.learn(block, cases, samples, which[:, 0]))
        if merger.projection and self.observed_rows is not None:
            where = Observations.of(valid, self.observed_rows[cases], years, self.alpha)
            learnt.append(merger.projection.learn(block, cases, samples, where, which[:, 0]))
        seeds = merger.schedule.seeds(block["seed"])
        for fold, (train, own) in enumerate(zip(trains, which, strict=True)):
            parts = [_out_of_sample(values, own, years, train) for values, _ in learnt]
            x = by_problem(merger.joined(block, cases, parts), cells)
            y = by_problem(np.where(train, block["y"][:, cases], np.nan), cells)
            fit = fit_joint(x, y, merger.limits, seeds, CHAIN, always=True)
            inner = by_problem(masks[None, fold, 1:], 1)
            weights = merging_weights(x, y, years, inner, merger.limits, seeds, _SHORT_CHAIN)
            counted = sum((~np.isnan(y[:, years == j])).any(axis=1) for j in range(len(without)))
            fit.status[(counted > 0) & (counted < MIN_YEARS)] = Status.TOO_SHORT
            failed = has_failed(fit.status)
            weights[failed] = fit.theta[failed] = np.nan
            params = {name: v[fold] for _, found in learnt for name, v in found.items()}
            yield params | pack_joint(fit) | {"weight": weights}


def _out_of_sample(values: Array, samples: Array, years: Array, train: Array) -> Array:
    """Each case's predictors (cell, model, case, lead), as learnt without that case's year.

    Patterns that have seen a case fit its noise, and a model trained on such predictors would be
    overconfident. `samples` are the fold's: its whole training set, then that less each year.
    """
    found = np.moveaxis(values[samples[1 + years], :, :, np.arange(years.size)], 0, 2)
    # Where the whole training set gives no predictor, as with no significant point, there is none.
    usable = ((np.abs(values[samples[0]]) > 0) & train).any(axis=2, keepdims=True)
    return np.where(usable, found, 0.0)

"""CBaM's arithmetic: learn the predictors, fit a BJP model on each, and weigh the models."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xwasp._kernels.common.masks import distinct_masks
from xwasp._kernels.status import Status, has_failed
from xwasp._kernels.subseasonal.bjp import fit_joint
from xwasp._kernels.subseasonal.gibbs import Chain
from xwasp._kernels.subseasonal.mixture_weights import merging_weights
from xwasp._models.base.blocks import over_cells
from xwasp._models.base.folds import Fold
from xwasp._models.subseasonal.cbam_indices import Reshaping
from xwasp._models.subseasonal.cbam_projection import Observations, Projection
from xwasp._models.subseasonal.inputs import by_problem
from xwasp._models.subseasonal.parameters import CHAIN, pack_joint
from xwasp._models.subseasonal.records import training_records
from xwasp._models.subseasonal.sampler import Sampler
from xwasp._models.subseasonal.solver import MonthlySolver, training_response
from xwasp._typing import Array, Block

# One year to forecast, and two to train on, in the cross-validation within a fit.
MIN_YEARS = 3
# The weights need only densities, averaged over all the cases, so a short run does.
_SHORT_CHAIN = Chain(burn_in=20, draws=30, thinning=1)
_CELLS_AT_ONCE = 16  # A cell has hundreds of versions of each predictor while its folds are fitted.


@dataclass(frozen=True, eq=False)
class MixtureSampler(Sampler):
    """Draws from the mixture (equation 12).

    Its models are those of the plain series, then the reshaped indices, then the fields.
    """

    plain_count: int
    reshaping: Reshaping | None
    projection: Projection | None
    with_components: bool  # Each model's own ensemble follows the merged one.

    def predictors(self, params: Block, block: Block, cases: Array) -> Array:
        learnt = []
        if self.reshaping:
            learnt.append(self.reshaping.apply(params, block, cases))
        if self.projection:
            learnt.append(self.projection.apply(params, block, cases))
        return self.after_plain_series(block, cases, learnt)

    def after_plain_series(self, block: Block, cases: Array, learnt: list[Array]) -> Array:
        """The plain series and the learnt predictors as one array (cell, model, case, lead)."""
        parts = learnt
        if self.plain_count:
            parts = [block["x"][:, : self.plain_count, cases], *learnt]
        cells = len(block["seed"])
        return np.concatenate([over_cells(part, cells) for part in parts], axis=1)

    def mixtures(self, params: Block, problems: int) -> Array:
        mixtures = [params["weight"].reshape(problems, 1, -1)]
        if self.with_components:
            # A model alone is the mixture that gives it all the weight.
            models = mixtures[0].shape[2]
            mixtures.append(np.tile(np.eye(models), (problems, 1, 1)))
        return np.concatenate(mixtures, axis=1)


class NestedSamples(NamedTuple):
    """The training sets of some folds, and of the cross-validation within each of them."""

    masks: Array  # (sample, case, lead): the different sets.
    whole: Array  # (fold): the sample that is the fold's whole training set.
    without_year: Array  # (fold, year): the sample that is that set less one year.


@dataclass(frozen=True, eq=False)
class CBaMSolver(MonthlySolver):
    """Leaves each training year out in turn, to learn predictors and weights without it."""

    sampler: MixtureSampler
    years: Array  # (case)
    observed_rows: Array | None  # As `Fields.rows`.
    alpha: float

    def learn(self, block: Block, cases: Array, trains: Sequence[Array]) -> Iterator[Block]:
        cells = len(block["seed"])
        seeds = self.sampler.schedule.seeds(block["seed"])
        _, years = np.unique(self.years[cases], return_inverse=True)  # (case), counted from 0
        samples = leave_each_year_out(trains, self.valid[cases], years)

        # Section 3.2.1: every sample's patterns (equation 1) and predictors (equation 2).
        candidates, predictor_params = self._learn_predictors(block, cases, samples, years)

        for fold, train in enumerate(trains):
            learnt = [out_of_sample(values, samples, fold, years) for values in candidates]
            x = self.sampler.after_plain_series(block, cases, learnt)
            x = by_problem(x, cells)  # (problem, model, case)
            y = training_response(block, cases, train)  # (problem, case)

            # Section 3.2.2: the calibration and bridging models (equations 3 to 10).
            models = fit_joint(
                x, y, limits=self.sampler.limits, seeds=seeds, chain=CHAIN, fall_back=True
            )

            # Section 3.2.3: their weights (equations 13 and 14), as (problem, model).
            inner_trains = samples.masks[samples.without_year[fold]]  # (year, case, lead)
            weights = merging_weights(
                x,
                y,
                years=years,
                trains=np.moveaxis(inner_trains, -1, 0).copy(),
                limits=self.sampler.limits,
                seeds=seeds,
                chain=_SHORT_CHAIN,
            )

            models.status[has_too_few_years(y, years)] = Status.TOO_SHORT
            failed = has_failed(models.status)
            weights[failed] = np.nan
            models.theta[failed] = np.nan
            params = {name: values[fold] for name, values in predictor_params.items()}
            params |= training_records(y, self.sampler.floor, models=x.shape[1])
            yield params | pack_joint(models) | {"weight": weights}

    def _learn_predictors(
        self, block: Block, cases: Array, samples: NestedSamples, years: Array
    ) -> tuple[list[Array], Block]:
        """The predictors of the reshaped indices and of the fields, and their parameters.

        Each kind's predictors are (sample, cell, model, case, lead). The parameters are
        (fold, cell, …), from each fold's whole training set.
        """
        candidates = []
        params: Block = {}
        if self.sampler.reshaping:
            indices, calibration = self.sampler.reshaping.learn(
                block, cases, masks=samples.masks, kept=samples.whole
            )
            candidates.append(indices)
            params |= calibration
        if self.sampler.projection and self.observed_rows is not None:
            projections, patterns = self.sampler.projection.learn(
                block,
                cases,
                masks=samples.masks,
                kept=samples.whole,
                observations=Observations.of(self.valid[cases], self.observed_rows[cases], years),
                alpha=self.alpha,
            )
            candidates.append(projections)
            params |= patterns
        return candidates, params

    def held_out(self, block: Block, folds: Sequence[Fold], out: Array) -> None:
        for first in range(0, len(out), _CELLS_AT_ONCE):
            few = slice(first, first + _CELLS_AT_ONCE)
            # Inputs that all cells share, such as the fields, have a cell axis of length one.
            part = {name: data if len(data) == 1 else data[few] for name, data in block.items()}
            super().held_out(part, folds, out[few])


def leave_each_year_out(trains: Sequence[Array], valid: Array, years: Array) -> NestedSamples:
    """Each fold's training set (case, lead): whole, and less each year in turn.

    Leaving a year out hides every step that verifies one of its starts, from other years' too.
    """
    keeps = [np.ones(valid.shape, bool)]
    for year in range(years.max() + 1):
        keeps.append(~np.isin(valid, valid[years == year]))
    masks = np.array(trains)[:, None] & np.array(keeps)  # (fold, 1 + year, case, lead)
    # Leaving out year a and then b is the same as b and then a, which halves the work.
    distinct, sample = distinct_masks(masks.reshape(-1, *valid.shape))
    sample = sample.reshape(len(trains), len(keeps))
    return NestedSamples(masks=distinct, whole=sample[:, 0], without_year=sample[:, 1:])


def out_of_sample(candidates: Array, samples: NestedSamples, fold: int, years: Array) -> Array:
    """Each case's predictors (cell, model, case, lead), as learnt without that case's year.

    Patterns that have seen a case fit its noise, and a model trained on such predictors would be
    overconfident. `candidates` are (sample, cell, model, case, lead).
    """
    sample_of_case = samples.without_year[fold, years]
    by_case = candidates[sample_of_case, :, :, np.arange(years.size)]  # (case, cell, model, lead)
    # Where the whole training set gives no predictor, as with no significant point, there is none.
    whole = samples.whole[fold]
    informative = (np.abs(candidates[whole]) > 0) & samples.masks[whole]
    return np.where(informative.any(axis=2, keepdims=True), np.moveaxis(by_case, 0, 2), 0.0)


def has_too_few_years(y: Array, years: Array) -> Array:
    """Which problems of y (problem, case) have values, but in too few years to weigh models."""
    present = ~np.isnan(y)
    by_year = [present[:, years == year].any(axis=1) for year in range(years.max() + 1)]
    count = np.sum(by_year, axis=0)
    return (count > 0) & (count < MIN_YEARS)

"""The arithmetic that the rain models share. It works on one start month at a time.

Within a month, arrays have a row for each cell and lead.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from xwasp._kernels.climate.rainfall_indices import LOWEST_MM
from xwasp._kernels.rain.marginals import fit_tails, probabilities, quantiles, sample_counts
from xwasp._kernels.rain.shuffle_keys import case_seeds
from xwasp._kernels.status import MIN_ROWS, Status, has_failed
from xwasp._labels.clock import Clock
from xwasp._models.base.blocks import over_cells
from xwasp._models.base.folds import Fold
from xwasp._models.base.protocol import Solver
from xwasp._models.rain.pools import Pools, take_or_nan
from xwasp._models.rain.shuffle import Sequences, reorder
from xwasp._typing import Array, Block

if TYPE_CHECKING:
    from xwasp._models.rain.base import RainModel

TAIL_PARTS = ("threshold", "scale", "shape", "power")


@dataclass(frozen=True)
class Amounts:
    """How to turn an input into amounts of rain in the observations' units."""

    factor: float
    millimetre: float  # In those units.
    trace: float  # In millimetres.

    def __call__(self, values: Array) -> Array:
        values = values * self.factor
        fill = values < LOWEST_MM * self.millimetre
        values[values <= self.trace * self.millimetre * (1 + 1e-6)] = 0.0
        values[fill] = np.nan
        return values


@dataclass(frozen=True, eq=False)
class Marginal:
    """A distribution for each row."""

    samples: Array  # Sorted.
    tails: Array

    def probabilities(self, values: Array) -> Array:
        """F of values (row, …); for zeros, minus the probability of zero."""
        flat = np.ascontiguousarray(values).reshape(len(values), -1)
        return probabilities(self.samples, self.tails, flat).reshape(values.shape)

    def quantiles(self, levels: Array) -> Array:
        """F⁻¹ of probabilities (row, …)."""
        flat = np.ascontiguousarray(levels).reshape(len(levels), -1)
        return quantiles(self.samples, self.tails, flat).reshape(levels.shape)

    @property
    def dry(self) -> Array:
        """The probability up to which the quantile is zero."""
        sizes, zeros, _ = sample_counts(self.samples)
        return np.asarray(zeros / (sizes + 1))


@dataclass(frozen=True, eq=False)
class Request:
    """The starts, leads and members to forecast, in the terms of a fit."""

    groups: Array  # (start,)
    leads: Array  # Positions among the fit's.
    valid: Array  # (start, lead): observed steps.
    spans: Array  # (start, 2): the steps of the fit's first and last leads.
    # Whole numbers that name the random streams.
    start_keys: Array
    lead_keys: Array
    member_keys: Array


@dataclass(frozen=True, eq=False)
class Forecaster:
    """Parameters and raw forecasts in, calibrated ensembles out."""

    model: "RainModel"
    pools: Pools
    steps: Array  # Of the observed sample.
    clock: Clock
    request: Request
    amounts: Amounts

    def __call__(self, block: Block, shape: tuple[int, ...]) -> Block:
        """Every start, from a block that holds the parameters too, in an output's shape."""
        found = self.forecast(block, block, slice(None), np.ones(self.steps.size, bool))
        return {"forecast": found.reshape(len(found), *shape)}

    def forecast(self, params: Block, block: Block, starts: slice, visible: Array) -> Array:
        """Ensembles (cell, start, lead, member); `visible` steps may order them."""
        request, cells = self.request, len(block["seed"])
        x = self.model._summarise(self.amounts(block["x"][:, starts]))
        sample, record = (
            over_cells(params[name].astype(np.float64), cells)
            for name in ("forecast_sample", "observed_sample")
        )
        sample = sample.reshape(cells, sample.shape[1], len(self.pools.windows), -1)
        x, groups = over_cells(x, cells), request.groups[starts]
        members = self.model._ensemble_size(x.shape[3])
        out = np.empty((*x.shape[:3], members))
        sequences = Sequences.of(self.steps, visible, self.clock)
        for group in np.unique(groups):
            own = np.flatnonzero(groups == group)
            seeds = case_seeds(block["seed"], request.lead_keys, request.start_keys[starts][own])
            rows = self._rows(params, group, cells)
            raw, observed = (
                Marginal(np.sort(pool(values, group, request.leads)), _tails(rows, source))
                for source, pool, values in (
                    ("forecast", self.pools.of_cases, sample),
                    ("observed", self.pools.of_record, record),
                )
            )
            given = x[:, own].swapaxes(1, 2).reshape(-1, own.size, x.shape[3])
            levels = self.model._levels(
                raw.probabilities(given),
                rows,
                observed,
                seeds.reshape(given.shape[:2]),
                request.member_keys,
            )
            levels[~has_forecast(rows["status"])] = np.nan
            found = observed.quantiles(levels).reshape(*seeds.shape, members)
            if self.model.shuffle:
                offsets = sequences.offsets(request.spans[starts][own], members)
                where = sequences.positions(request.valid[starts][own], offsets)
                found = reorder(found, take_or_nan(record, where), seeds)
            elif self.model._draws_in_order:
                found = reorder(found, np.zeros(found.shape), seeds)
            out[:, own] = found.swapaxes(1, 2)
        return out

    def _rows(self, params: Block, group: int, cells: int) -> Block:
        shape = (-1, self.pools.months.size, len(self.pools.windows))
        return {
            name: over_cells(
                params[name].reshape(shape)[:, group, self.request.leads], cells
            ).ravel()
            for name in self.model._model_params()
        }


@dataclass(frozen=True, eq=False)
class RainSolver(Solver):
    """Its block has x (cell, start, lead, member), y (cell, step) and each cell's seed."""

    forecaster: Forecaster
    observed_amounts: Amounts
    verifying: Array  # (start, lead): positions in y, or −1.
    in_base: Array  # Which of y's steps make the observed sample.
    shapes: dict[str, tuple[int, ...]]  # Of the parameters.

    def fit(self, block: Block, fold: Fold) -> Block:
        forecaster, cells = self.forecaster, len(block["seed"])
        model, pools, request = forecaster.model, forecaster.pools, forecaster.request
        members = over_cells(forecaster.amounts(block["x"]), cells)
        y = over_cells(self.observed_amounts(block["y"]), cells)
        x = np.where(fold.train[:, :, None], model._summarise(members), np.nan)
        paired = fold.train & fold.may_see(request.valid)
        verifying = take_or_nan(y, np.where(paired, self.verifying, -1))
        missing_days = (np.isnan(verifying) & paired).sum(axis=(1, 2))
        verifying[np.isnan(x).all(axis=3)] = np.nan
        record = np.where(self._visible(fold), y[:, self.in_base], np.nan)

        shape = (cells, pools.months.size, len(pools.windows))
        params = {
            name: np.full(shape, out.fill, np.result_type(out.dtype, np.int64))
            for name, out in model._model_params().items()
        }
        # A fold needs only the months that it goes on to forecast.
        wanted = request.groups[fold.test]
        for group in np.unique(wanted if wanted.size else request.groups):
            for name, values in self._fit_group(x, verifying, record, group).items():
                params[name][:, group] = values.reshape(cells, -1)
        params |= {
            "forecast_sample": x,
            "observed_sample": record,
            "n_missing_members": np.isnan(members).sum(axis=(1, 2, 3)),
            "n_missing_days": missing_days,
        }
        return {name: params[name].reshape(cells, *own) for name, own in self.shapes.items()}

    def predict(self, params: Block, block: Block, fold: Fold) -> Array:
        return self.forecaster.forecast(params, block, fold.test, self._visible(fold))

    def _visible(self, fold: Fold) -> Array:
        """The steps of the observed sample that a fold may use: none that it leaves out."""
        steps, valid = self.forecaster.steps, self.forecaster.request.valid
        return np.asarray(fold.may_see(steps) & ~np.isin(steps, valid[~fold.train]))

    def _fit_group(self, x: Array, verifying: Array, record: Array, group: int) -> Block:
        model, pools = self.forecaster.model, self.forecaster.pools
        pooled, outcomes = pools.of_cases(x, group), pools.of_cases(verifying, group)
        raw, observed = self._marginal(pooled), self._marginal(pools.of_record(record, group))
        pairs = np.isfinite(outcomes).sum(axis=1)
        status = _status(raw, observed, pairs >= model._least_pairs)
        found = {"status": status, "n_valid": pairs}
        if model.marginal == "hybrid":
            for source, marginal in (("forecast", raw), ("observed", observed)):
                for part, values in zip(TAIL_PARTS, marginal.tails.T, strict=True):
                    found[f"{source}_tail_{part}"] = np.where(has_forecast(status), values, np.nan)
        return found | model._dependence(raw, pooled, observed, outcomes, status)

    def _marginal(self, pooled: Array) -> Marginal:
        model, samples = self.forecaster.model, np.sort(pooled)
        if model.marginal == "empirical":
            return Marginal(samples, np.full((len(samples), len(TAIL_PARTS)), np.nan))
        pareto, likelihood = model.tail == "pareto", model.tail_fit == "likelihood"
        return Marginal(samples, fit_tails(samples, float(model.tail_quantile), pareto, likelihood))


def has_forecast(status: Array) -> Array:
    """Where the status is that of a fit or of a fallback."""
    return np.asarray(~has_failed(status))


def _status(raw: Marginal, observed: Marginal, enough_pairs: Array) -> Array:
    x_size, x_zeros, x_flat = sample_counts(raw.samples)
    y_size, y_zeros, y_flat = sample_counts(observed.samples)
    reasons = {
        Status.MASKED: (x_size == 0) | (y_size == 0),
        Status.TOO_SHORT: (x_size < MIN_ROWS) | (y_size < MIN_ROWS) | ~enough_pairs,
        Status.ALWAYS_DRY: y_zeros == y_size,
        Status.CONSTANT_RESPONSE: y_flat,
        Status.FORECAST_NEVER_WET: x_zeros == x_size,
        Status.CONSTANT_PREDICTOR: x_flat,
    }
    return np.select(list(reasons.values()), [int(reason) for reason in reasons], int(Status.OK))


def _tails(rows: Block, source: str) -> Array:
    empirical = np.full(rows["status"].size, np.nan)
    parts = [rows.get(f"{source}_tail_{part}", empirical) for part in TAIL_PARTS]
    return np.stack(parts, axis=1, dtype=np.float64)

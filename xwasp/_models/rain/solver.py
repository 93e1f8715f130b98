"""The steps that the rain models share, on plain arrays and one group of starts at a time.

A group is a start month. Within it, arrays have a row for each cell and lead.
"""

from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from xwasp._engine.map_cells import Output
from xwasp._kernels.rain.marginals import sample_counts
from xwasp._kernels.rain.new_forecasts import are_new, clump_sizes
from xwasp._kernels.rain.shuffle_keys import case_seeds
from xwasp._kernels.status import MIN_ROWS, Status, has_failed
from xwasp._labels.clock import Clock
from xwasp._models.base.blocks import over_cells
from xwasp._models.base.folds import Fold
from xwasp._models.base.protocol import Solver
from xwasp._models.rain.amounts import Amounts
from xwasp._models.rain.marginal import Marginal, MarginalKind, Tail, TailFit
from xwasp._models.rain.pools import Pools, take_or_nan
from xwasp._models.rain.shuffle import Sequences, reorder
from xwasp._typing import Array, Block


@dataclass(frozen=True, eq=False)
class Samples:
    """What a fit was trained on."""

    hindcasts: Array  # (cell, start, lead, member)
    record: Array  # (cell, step)


@dataclass(frozen=True, eq=False)
class Pairs:
    """What one group's models learn their dependence from."""

    forecasts: Array  # (row, pair)
    outcomes: Array  # (row, pair): what was observed for each.
    raw: Marginal
    observed: Marginal


@dataclass(frozen=True, eq=False)
class Streams:
    """What sets the random draws of one group's forecasts."""

    seeds: Array  # (row, start)
    member_keys: Array  # (member,): whole numbers that name the raw members.


class Method(Protocol):
    """What the solver asks of a model. The underscores keep it out of the public namespace."""

    marginal: MarginalKind
    shuffle: bool
    tail: Tail
    tail_fit: TailFit
    tail_quantile: float

    _least_pairs: ClassVar[int]  # Of forecasts and observations, for a fit.
    _draws_in_order: ClassVar[bool]  # If so, members are mixed when not shuffled.

    def _summarise(self, members: Array) -> Array:
        """What is used of the raw members (cell, start, lead, member), in as many dims."""

    def _ensemble_size(self, raw_members: int) -> int:
        """How many members come out."""

    def _model_params(self, units: str | None = None) -> dict[str, Output]:
        """The parameters that each start month and lead has, as yet without those dims."""

    def _dependence(self, pairs: Pairs, status: Array) -> Block:
        """The model's own parameters for each row."""

    def _levels(self, u: Array, params: Block, observed: Marginal, streams: Streams) -> Array:
        """Probabilities (row, start, member) under the observations, from those of raw forecasts.

        A negative u is a zero: its probability is somewhere below −u.
        """


@dataclass(frozen=True, eq=False)
class Request:
    """The starts, leads and members to forecast, in the terms of a fit."""

    groups: Array  # (start,)
    trained_rows: Array  # (start,): its row among the fit's starts, or −1.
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

    model: Method
    pools: Pools
    steps: Array  # Of the observed sample.
    clock: Clock
    request: Request
    amounts: Amounts

    def __call__(self, block: Block, shape: tuple[int, ...]) -> Block:
        """Every start, from a block that holds the parameters too, in an output's shape."""
        every_step = np.ones(self.steps.size, bool)
        ensembles = self.forecast(block, block, starts=slice(None), visible=every_step)
        return {"forecast": ensembles.reshape(len(ensembles), *shape)}

    def forecast(self, params: Block, block: Block, starts: slice, visible: Array) -> Array:
        """Ensembles (cell, start, lead, member); `visible` steps may order them."""
        request = self.request
        cells = len(block["seed"])
        x = over_cells(self.model._summarise(self.amounts(block["x"][:, starts])), cells)
        samples = self._samples(params, cells)
        sequences = Sequences.of(self.steps, visible, self.clock)

        groups = request.groups[starts]
        out = np.empty((*x.shape[:3], self.model._ensemble_size(x.shape[3])))
        for group in np.unique(groups):
            in_group = np.flatnonzero(groups == group)
            start_keys = request.start_keys[starts][in_group]
            seeds = case_seeds(block["seed"], request.lead_keys, start_keys)  # (cell, lead, start)
            ensembles = self._calibrate(
                _as_rows(x[:, in_group]),
                samples=samples,
                group=group,
                params=self._group_params(params, group, cells),
                trained_rows=request.trained_rows[starts][in_group],
                streams=Streams(seeds.reshape(-1, in_group.size), request.member_keys),
            ).reshape(*seeds.shape, -1)
            if self.model.shuffle:
                offsets = sequences.offsets(request.spans[starts][in_group], out.shape[3])
                rows = sequences.positions(request.valid[starts][in_group], offsets)
                ensembles = reorder(ensembles, take_or_nan(samples.record, rows), seeds)
            elif self.model._draws_in_order:
                ensembles = reorder(ensembles, np.zeros(ensembles.shape), seeds)
            out[:, in_group] = ensembles.swapaxes(1, 2)
        return out

    def _calibrate(
        self,
        x: Array,
        samples: Samples,
        group: int,
        params: Block,
        trained_rows: Array,
        streams: Streams,
    ) -> Array:
        """Calibrated members from one group's raw forecasts, both as (row, start, member)."""
        pools = self.pools
        leads = self.request.leads
        pooled_forecasts = pools.of_cases(samples.hindcasts, group, leads)
        pooled_record = pools.of_record(samples.record, group, leads)
        raw = Marginal.from_params(pooled_forecasts, params, "forecast")
        observed = Marginal.from_params(pooled_record, params, "observed")

        # A forecast that was not trained on is ranked as if it had joined the sample.
        trained = take_or_nan(samples.hindcasts, trained_rows)[:, :, leads]
        new = are_new(x, _as_rows(trained))
        clumps = clump_sizes(
            forecasts=pools.unpooled(pooled_forecasts, group),
            outcomes=pools.outcomes(samples.record, group, leads),
            years=pools.seasons[group],
            raw=raw.samples,
            observed=observed.samples,
        )

        # Equation A1, or A4 and A5, from the inside out.
        u = raw.forecast_probabilities(x, new, clumps)  # F_raw(X_raw)
        v = self.model._levels(u, params, observed, streams)  # u itself, or h⁻¹(w; u)
        v[has_failed(params["status"])] = np.nan
        return observed.quantiles(v)  # F_obs⁻¹(v)

    def _samples(self, params: Block, cells: int) -> Samples:
        hindcasts = over_cells(params["forecast_sample"].astype(np.float64), cells)
        record = over_cells(params["observed_sample"].astype(np.float64), cells)
        leads = len(self.pools.windows)
        return Samples(hindcasts.reshape(cells, hindcasts.shape[1], leads, -1), record)

    def _group_params(self, params: Block, group: int, cells: int) -> Block:
        """Each parameter of one group at the requested leads, as (row,)."""
        shape = (-1, self.pools.months.size, len(self.pools.windows))  # (cell, group, lead)
        rows = {}
        for name in self.model._model_params():
            values = params[name].reshape(shape)[:, group, self.request.leads]
            rows[name] = over_cells(values, cells).ravel()
        return rows


@dataclass(frozen=True, eq=False)
class RainSolver(Solver):
    """Its block has x (cell, start, lead, member), y (cell, step) and each cell's seed."""

    forecaster: Forecaster
    observed_amounts: Amounts
    verifying: Array  # (start, lead): rows of y, or −1.
    in_base: Array  # Which of y's steps make the observed sample.
    shapes: dict[str, tuple[int, ...]]  # Of the parameters.

    def fit(self, block: Block, fold: Fold) -> Block:
        forecaster = self.forecaster
        cells = len(block["seed"])
        members = over_cells(forecaster.amounts(block["x"]), cells)
        y = over_cells(self.observed_amounts(block["y"]), cells)

        # What the fold may learn from: forecasts, their outcomes, and the observed record.
        paired = fold.train & fold.may_see(forecaster.request.valid)
        outcomes = take_or_nan(y, np.where(paired, self.verifying, -1))  # (cell, start, lead)
        missing_days = (np.isnan(outcomes) & paired).sum(axis=(1, 2))
        # A forecast without an outcome is of other weather than the record's. If that was wetter,
        # the map would take the difference for a bias.
        x = np.where(np.isnan(outcomes)[..., None], np.nan, forecaster.model._summarise(members))
        outcomes[np.isnan(x).all(axis=3)] = np.nan
        record = np.where(self._visible(fold), y[:, self.in_base], np.nan)

        params = self._unfitted(cells)
        for group in self._groups_to_fit(fold):
            for name, values in self._fit_group(x, outcomes, record, group).items():
                params[name][:, group] = values.reshape(cells, -1)
        params["forecast_sample"] = x
        params["observed_sample"] = record
        params["n_missing_members"] = np.isnan(members).sum(axis=(1, 2, 3))
        params["n_missing_days"] = missing_days
        return {name: params[name].reshape(cells, *shape) for name, shape in self.shapes.items()}

    def predict(self, params: Block, block: Block, fold: Fold) -> Array:
        return self.forecaster.forecast(params, block, fold.test, self._visible(fold))

    def _visible(self, fold: Fold) -> Array:
        """The steps of the observed sample that a fold may use: none that it leaves out."""
        steps = self.forecaster.steps
        left_out = self.forecaster.request.valid[~fold.train]
        return np.asarray(fold.may_see(steps) & ~np.isin(steps, left_out))

    def _unfitted(self, cells: int) -> Block:
        """The parameters (cell, group, lead), each at its fill value."""
        pools = self.forecaster.pools
        shape = (cells, pools.months.size, len(pools.windows))
        return {
            name: np.full(shape, output.fill, np.result_type(output.dtype, np.int64))
            for name, output in self.forecaster.model._model_params().items()
        }

    def _groups_to_fit(self, fold: Fold) -> Array:
        """A fold needs only the months that it goes on to forecast; a plain fit needs all."""
        groups = self.forecaster.request.groups
        held_out = groups[fold.test]
        return np.unique(held_out if held_out.size else groups)

    def _fit_group(self, x: Array, outcomes: Array, record: Array, group: int) -> Block:
        """The paper's three "parameters" for each row: F_raw, F_obs and, for CPP, the copula."""
        model = self.forecaster.model
        pools = self.forecaster.pools
        pooled_forecasts = pools.of_cases(x, group)
        pairs = Pairs(
            forecasts=pooled_forecasts,
            outcomes=pools.of_cases(outcomes, group),
            raw=self._marginal(pooled_forecasts),
            observed=self._marginal(pools.of_record(record, group)),
        )
        n_pairs = np.isfinite(pairs.outcomes).sum(axis=1)
        status = _status(pairs.raw, pairs.observed, enough_pairs=n_pairs >= model._least_pairs)

        params = {"status": status, "n_valid": n_pairs}
        if model.marginal == "hybrid":
            usable = ~has_failed(status)
            params |= pairs.raw.tail_params("forecast", usable)
            params |= pairs.observed.tail_params("observed", usable)
        return params | model._dependence(pairs, status)

    def _marginal(self, pooled: Array) -> Marginal:
        model = self.forecaster.model
        if model.marginal == "empirical":
            return Marginal.empirical(pooled)
        return Marginal.hybrid(pooled, model.tail_quantile, model.tail, model.tail_fit)


def _as_rows(values: Array) -> Array:
    """(cell, start, lead, member) as (row, start, member)."""
    by_lead = np.ascontiguousarray(values.swapaxes(1, 2))
    return by_lead.reshape(-1, *by_lead.shape[2:])


def _status(raw: Marginal, observed: Marginal, enough_pairs: Array) -> Array:
    """For each row, the first of the reasons that holds."""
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

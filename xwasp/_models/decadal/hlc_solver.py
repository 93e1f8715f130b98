"""HLC's arithmetic on a tile of cells, one lead at a time.

Equation numbers are those of Jiang, Choudhury and Sharma (2025). A *series* is one predictor of
one component: the transform treats them all alike, so they share an axis.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xwasp._kernels.decadal.hlc import Combination, fit_combination, predict_combination
from xwasp._kernels.status import MIN_ROWS
from xwasp._kernels.wasp.variance_transform import Calibration
from xwasp._models.base.blocks import over_cells
from xwasp._models.base.folds import Fold
from xwasp._models.base.protocol import Solver
from xwasp._models.decadal.hlc_inputs import Rows
from xwasp._models.decadal.hlc_safeguards import (
    RANGES,
    at_depth,
    empty_shallow,
    keep_shallow,
    one_if_alike,
    training_ranges,
    transform_clipped,
)
from xwasp._models.variance_transform.parameters import CALIBRATION, pack, unpack
from xwasp._models.variance_transform.transformer import Transformer
from xwasp._typing import Array, Block

# Leads are forecast together, to save calls, while their transformed predictors fit in the cache.
_BATCH_VALUES = 1 << 18


@dataclass(frozen=True, eq=False)
class HLCSolver(Solver):
    """Rows are evenly spaced start dates, so an absent start is a gap for the transform.

    A block holds "y" (cell, lead, row), and for each component in use "empirical" (cell or 1, row,
    predictor) or "dynamical" (cell or 1, row, lead, predictor).
    """

    transformer: Transformer | None
    components: tuple[str, ...]
    clips: bool
    blends: bool
    shrink: float
    rows: Rows
    row_seasons: Array  # Which of the start months each row is in; −1 for a gap.
    months: int
    leads: int
    has_lead_dim: bool  # Whether the parameters have one.
    is_verified: Array | None = None  # In training, the (start, lead) that y's record covers.
    initial_steps: Array | None = None  # In training, each start's step of empirical predictors.

    def depth(self, fold: Fold) -> int:
        """J of equation 1, or 0 without a transform. Starts not yet observed do not count."""
        if self.transformer is None:
            return 0
        is_trained_on = (fold.train & self.is_verified).any(axis=1)
        return self.transformer.bands.depth(int(is_trained_on.sum()))

    def fit(self, block: Block, fold: Fold) -> Block:
        allowed = np.zeros((self.leads, self.rows.count), bool)
        allowed[:, self.rows.of_starts] = (fold.train & self.is_verified).T
        x = self._series(self._as_seen_by(fold, block))  # (lead, cell or 1, series, row)
        y = _screen(x, block["y"], allowed)  # (lead, cell, row)
        x_by_lead: Sequence[Array] | Array = x
        means: Block = {}
        if self.months > 1:
            x_by_lead, y, means = self._remove_seasons(x, y)
        elif self.shrink:
            means = {"training_mean": _mean_of_present(y).T}

        deepest = self.depth(fold)
        params = self._fit_depth(x_by_lead, y, allowed, deepest)
        if self.blends:
            shallow = empty_shallow(params)
            for depth in range(deepest):
                keep_shallow(self._fit_depth(x_by_lead, y, allowed, depth), depth, shallow)
            params |= shallow
        params |= means
        if self.has_lead_dim:
            return params
        return {name: values[:, 0] for name, values in params.items()}

    def _as_seen_by(self, fold: Fold, block: Block) -> Block:
        """The block with gaps for the observed indices that the fold hides.

        Their own starts do not train, but the filter would carry them into later ones that do.
        """
        if self.initial_steps is None:
            return block
        is_hidden = ~fold.may_see(self.initial_steps)
        last_training_start = np.flatnonzero(fold.train.any(axis=1))[-1]
        is_hidden[last_training_start:] = False
        empirical = block["empirical"].copy()
        empirical[:, self.rows.of_starts[is_hidden]] = np.nan
        return block | {"empirical": empirical}

    def _fit_depth(self, x: Sequence[Array] | Array, y: Array, allowed: Array, depth: int) -> Block:
        """The paper's model at every lead, as the arrays (cell, lead, …) of `hlc_parameters`."""
        fits = [self._fit_lead(x[lead], y[lead], allowed[lead], depth) for lead in range(len(y))]
        params = {name: np.stack([fit[name] for fit in fits], axis=1) for name in fits[0]}
        if depth:
            parts = [_merge_leads(params.pop(name)) for name in Calibration._fields]
            for name, values in pack(Calibration(*parts)).items():
                params[name] = values.reshape(-1, self.leads, *values.shape[1:])
        for name in {*CALIBRATION, *RANGES} & set(params):
            params[name] = self._by_component(params[name])
        return params

    def _fit_lead(self, x: Array, y: Array, allowed: Array, depth: int) -> Block:
        """Learn from x (cell or 1, series, row) and y (cell, row), which is NaN off training."""
        params: Block = {}
        calibration = None
        transformed = x
        if self.transformer and depth:
            # Equation 5: x′ = g(x, y).
            calibrated = self.transformer.calibrate(x, y, allowed, depth)
            calibration = calibrated.calibration
            transformed = calibrated.series
            params |= calibration._asdict()
        if self.transformer and self.clips:
            params |= training_ranges(self.transformer, x, y, calibration)
        # Equations 6 to 9.
        shape = (len(transformed), len(self.components), -1, self.rows.count)
        combination, status, counts = fit_combination(transformed.reshape(shape), y)
        return params | combination._asdict() | {"status": status, "n_valid": counts}

    def _by_component(self, values: Array) -> Array:
        """(…, series) as (…, component, predictor)."""
        return values.reshape(*values.shape[:-1], len(self.components), -1)

    def predict(self, params: Block, block: Block, fold: Fold) -> Array:
        return self._forecast_rows(params, block, self.rows.of_starts[fold.test])

    def forecast(self, block: Block, names: Sequence[str], shape: tuple[int, ...]) -> Block:
        """Forecast every start from a block of these parameters, new input and its history."""
        cells = max(len(values) for values in block.values())
        params = {name: over_cells(block[name], cells) for name in names}
        inputs = {component: self._with_record(block, component) for component in self.components}
        forecast = self._forecast_rows(params, inputs, self.rows.of_starts)
        return {"forecast": forecast.reshape(cells, *shape)}

    def _forecast_rows(self, params: Block, block: Block, rows: Array) -> Array:
        """Forecasts (cell, start, lead) of the starts in these rows."""
        if not self.has_lead_dim:
            params = {name: values[:, None] for name, values in params.items()}
        x = self._series(block).swapaxes(0, 1)  # (cell or 1, lead, series, row)
        cells = len(params["slope"])
        span = slice(int(rows[0]), int(rows[-1]) + 1)
        forecast = np.empty((cells, self.leads, span.stop - span.start))
        batch = max(_BATCH_VALUES // (cells * x[0, 0].size), 1)
        for first in range(0, self.leads, batch):
            leads = slice(first, first + batch)
            at_leads = {name: values[:, leads] for name, values in params.items()}
            forecast[:, leads] = self._forecast_leads(at_leads, x[:, leads], span)
        return forecast[:, :, rows - span.start].swapaxes(1, 2)

    def _forecast_leads(self, params: Block, x: Array, span: slice) -> Array:
        """(cell, lead, row) from x (cell or 1, lead, series, row), with all leads in each call."""
        x = x.reshape(len(x), -1, x.shape[-1])  # (cell or 1, lead × series, row)
        if self.months > 1:
            means = one_if_alike(_leads_as_series(params["predictor_season_mean"]))
            x = x - self._of_each_row(means)

        deepest = params["covariance"].shape[2] - 1 if self.transformer else 0
        if self.blends:
            depths = range(deepest + 1)
            forecasts = [self._forecast_depth(at_depth(params, j), x, span, j) for j in depths]
            forecast = np.mean(forecasts, axis=0)
        else:
            forecast = self._forecast_depth(params, x, span, deepest)

        # Weights that sum to one cannot shrink a forecast, however poor all its parts are.
        if self.months > 1:
            forecast *= 1 - self.shrink  # So far it is an anomaly.
            forecast += params["season_mean"][:, :, self.row_seasons[span]]
        elif self.shrink:
            forecast += self.shrink * (params["training_mean"][:, :, None] - forecast)
        return forecast

    def _forecast_depth(self, params: Block, x: Array, span: slice, depth: int) -> Array:
        """The paper's forecast (cell, lead, row) from x (cell or 1, lead × series, row)."""
        cells, leads, components, predictors = params["slope"].shape
        x = self._transformed(params, x, span, depth)
        # Equations 6 to 9.
        combination = Combination(*(_merge_leads(params[name]) for name in Combination._fields))
        by_component = x.reshape(-1, components, predictors, x.shape[-1])
        return predict_combination(by_component, combination).reshape(cells, leads, -1)

    def _transformed(self, params: Block, x: Array, span: slice, depth: int) -> Array:
        """Equation 5 in the rows of `span`, with the covariances c of the calibration."""
        ranges = {name: _leads_as_series(params[name]) for name in RANGES if self.clips}
        if self.transformer is None or depth == 0:
            if not self.clips:
                return x[:, :, span]
            lowest, highest = (one_if_alike(ranges[name]).swapaxes(1, 2) for name in RANGES)
            return np.clip(x[:, :, span], lowest, highest)
        calibration = unpack({name: _leads_as_series(params[name]) for name in CALIBRATION})
        first = self.rows.first
        if self.clips:
            return transform_clipped(
                self.transformer, x, calibration, ranges=ranges, span=span, first=first
            )
        return self.transformer.apply(x, calibration, span.start, span.stop, first)

    def _series(self, block: Block) -> Array:
        """All components' predictors as a new array (lead, cell or 1, series, row)."""
        parts = [_with_lead_axis(block[name]).transpose(2, 0, 3, 1) for name in self.components]
        cells = max(part.shape[1] for part in parts)
        predictors, rows = parts[0].shape[2:]
        x = np.empty((self.leads, cells, len(parts), predictors, rows))
        for component, part in enumerate(parts):
            x[:, :, component] = part
        return x.reshape(self.leads, cells, -1, rows)

    def _with_record(self, block: Block, component: str) -> Array:
        """A component's new predictors, with the fit's record in the rows of other starts."""
        if f"{component}_record" not in block:
            return block[component]
        new, record = np.broadcast_arrays(
            _with_lead_axis(block[component]), _with_lead_axis(block[f"{component}_record"])
        )
        merged = record.copy()
        merged[:, self.rows.of_starts] = new[:, self.rows.of_starts]
        return merged

    def _remove_seasons(self, x: Array, y: Array) -> tuple[list[Array], Array, Block]:
        """Each lead's x and y less each start month's training mean, and those means."""
        x_anomalies = []
        y_anomalies = np.empty_like(y)
        cells = y.shape[1]
        x_means = np.empty((cells, self.leads, self.months, x.shape[2]))
        y_means = np.empty((cells, self.leads, self.months))
        for lead in range(self.leads):
            training = one_if_alike(~np.isnan(y[lead]))
            x_mean = self._season_means(x[lead], training)
            y_mean = self._season_means(y[lead, :, None], training)
            x_anomalies.append(x[lead] - self._of_each_row(x_mean))
            y_anomalies[lead] = y[lead] - self._of_each_row(y_mean)[:, 0]
            x_means[:, lead] = x_mean
            y_means[:, lead] = y_mean[:, :, 0]
        means = {"season_mean": y_means, "predictor_season_mean": self._by_component(x_means)}
        return x_anomalies, y_anomalies, means

    def _season_means(self, values: Array, training: Array) -> Array:
        """Means (cell, month, series) of values (cell, series, row) over `training` (cell, row)."""
        in_month = self.row_seasons == np.arange(self.months)[:, None]  # (month, row)
        chosen = (training[:, None] & in_month)[:, :, None]  # (cell, month, 1, row)
        totals = np.where(chosen, values[:, None], 0.0).sum(axis=3)
        with np.errstate(invalid="ignore"):
            return totals / chosen.sum(axis=3)

    def _of_each_row(self, means: Array) -> Array:
        """Means (cell, month, series) as (cell, series, row), by each row's month."""
        return means[:, self.row_seasons].swapaxes(1, 2)


def _screen(x: Array, y: Array, allowed: Array) -> Array:
    """y as (lead, cell, row), with NaN but in the allowed rows that have every series in use.

    A series with next to no values is blanked in x, rather than taking every row with it.
    """
    present = ~np.isnan(x)
    counts = (present & allowed[:, None, None]).sum(axis=3)  # (lead, cell or 1, series)
    is_scarce = counts < MIN_ROWS
    is_left_out = is_scarce & ~is_scarce.all(axis=2, keepdims=True)
    x[is_left_out] = np.nan
    complete = allowed[:, None] & (present | is_left_out[..., None]).all(axis=2)
    return np.ascontiguousarray(np.where(complete, y.swapaxes(0, 1), np.nan))


def _mean_of_present(y: Array) -> Array:
    """Along the last axis; NaN where there is nothing."""
    present = ~np.isnan(y)
    with np.errstate(invalid="ignore"):
        return y.sum(axis=-1, where=present) / present.sum(axis=-1)


def _with_lead_axis(values: Array) -> Array:
    """Predictors as (cell, row, lead, predictor), with a single lead if they have none."""
    return values.reshape(*values.shape[:2], -1, values.shape[-1])


def _merge_leads(values: Array) -> Array:
    """(cell, lead, …) as (cell × lead, …)."""
    return values.reshape(-1, *values.shape[2:])


def _leads_as_series(values: Array) -> Array:
    """(cell, lead, [other,] component, predictor) as (cell, [other,] lead × series)."""
    if values.ndim == 4:
        return values.reshape(len(values), -1)
    return values.swapaxes(1, 2).reshape(len(values), values.shape[2], -1)

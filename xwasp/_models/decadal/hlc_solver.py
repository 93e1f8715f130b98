"""HLC's arithmetic on a tile of cells, one lead at a time.

Equation numbers are those of Jiang, Choudhury and Sharma (2025). A *series* is one predictor of
one component: the transform treats them all alike, so they share an axis.
"""

from dataclasses import dataclass

import numpy as np

from xwasp._kernels.decadal.hlc import Combination, fit_combination, predict_combination
from xwasp._kernels.status import MIN_ROWS
from xwasp._kernels.wasp.variance_transform import Calibration
from xwasp._models.base.blocks import over_cells
from xwasp._models.base.folds import Fold
from xwasp._models.base.protocol import Solver
from xwasp._models.decadal.hlc_inputs import Rows
from xwasp._models.variance_transform.parameters import CALIBRATION, pack, unpack
from xwasp._models.variance_transform.transformer import Transformer
from xwasp._typing import Array, Block

_LEARNT = (*Combination._fields, *CALIBRATION, "season_mean", "predictor_season_mean")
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
        depth = self.depth(fold)
        fits = [self._fit_lead(x[lead], y[lead], allowed[lead], depth) for lead in range(len(y))]
        return self._parameters(fits)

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

    def _fit_lead(self, x: Array, y: Array, allowed: Array, depth: int) -> Block:
        """Learn from x (cell or 1, series, row) and y (cell, row), which is NaN off training."""
        params = {}
        if self.months > 1:
            x, y, params = self._remove_seasons(x, y)
        if self.transformer:
            # Equation 5: x′ = g(x, y).
            calibrated = self.transformer.calibrate(x, y, allowed, depth)
            params |= calibrated.calibration._asdict()
            x = calibrated.series
        # Equations 6 to 9.
        by_component = x.reshape(len(x), len(self.components), -1, x.shape[-1])
        combination, status, counts = fit_combination(by_component, y)
        return params | combination._asdict() | {"status": status, "n_valid": counts}

    def _parameters(self, fits: list[Block]) -> Block:
        """Each lead's fit, as the arrays (cell, [lead,] …) of `hlc_parameters`."""
        params = {name: np.stack([fit[name] for fit in fits], axis=1) for name in fits[0]}
        if self.transformer:
            parts = [_merge_leads(params.pop(name)) for name in Calibration._fields]
            for name, values in pack(Calibration(*parts)).items():
                params[name] = values.reshape(-1, self.leads, *values.shape[1:])
        for name in {*CALIBRATION, "predictor_season_mean"} & set(params):
            *others, _ = params[name].shape
            params[name] = params[name].reshape(*others, len(self.components), -1)
        if self.has_lead_dim:
            return params
        return {name: values[:, 0] for name, values in params.items()}

    def predict(self, params: Block, block: Block, fold: Fold) -> Array:
        return self._forecast_rows(params, block, self.rows.of_starts[fold.test])

    def forecast(self, block: Block, shape: tuple[int, ...]) -> Block:
        """Forecast every start from a block that holds parameters, new input and its history."""
        cells = max(len(values) for values in block.values())
        params = {name: over_cells(block[name], cells) for name in _LEARNT if name in block}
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
        cells, leads, components, predictors = params["slope"].shape
        x = x.reshape(len(x), -1, x.shape[-1])  # (cell or 1, lead × series, row)
        if self.months > 1:
            means = _one_if_alike(_leads_as_series(params["predictor_season_mean"]))
            x = x - self._of_each_row(means)
        if self.transformer:
            # Equation 5, with the covariances c of the calibration.
            calibration = unpack({name: _leads_as_series(params[name]) for name in CALIBRATION})
            x = self.transformer.apply(x, calibration, span.start, span.stop, self.rows.first)
        else:
            x = x[:, :, span]
        # Equations 6 to 9.
        combination = Combination(*(_merge_leads(params[name]) for name in Combination._fields))
        by_component = x.reshape(-1, components, predictors, x.shape[-1])
        forecast = predict_combination(by_component, combination).reshape(cells, leads, -1)
        if self.months > 1:
            forecast += params["season_mean"][:, :, self.row_seasons[span]]
        return forecast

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

    def _remove_seasons(self, x: Array, y: Array) -> tuple[Array, Array, Block]:
        """x and y as anomalies from each start month's training mean, and those means."""
        training = _one_if_alike(~np.isnan(y))
        x_means = self._season_means(x, training)
        y_means = self._season_means(y[:, None], training)
        means = {
            "season_mean": y_means[:, :, 0],
            "predictor_season_mean": over_cells(x_means, len(y)),
        }
        return x - self._of_each_row(x_means), y - self._of_each_row(y_means)[:, 0], means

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


def _one_if_alike(values: Array) -> Array:
    """The first cell alone if all are equal, so that shared predictors stay shared."""
    if np.array_equal(values, over_cells(values[:1], len(values)), equal_nan=True):
        return values[:1]
    return values

"""HLC's arithmetic on a tile of cells, one lead at a time."""

from dataclasses import dataclass

import numpy as np

from xwasp._kernels.decadal.hlc import Combination, fit_combination, predict_combination
from xwasp._kernels.status import MIN_ROWS
from xwasp._kernels.wasp.variance_transform import Calibration
from xwasp._models.base.folds import Fold
from xwasp._models.base.protocol import Solver
from xwasp._models.variance_transform.model import VarianceTransform, transformer_of
from xwasp._models.variance_transform.parameters import CALIBRATION, pack, unpack
from xwasp._typing import Array, Block

SEASON_MEANS = ("season_mean", "predictor_season_mean")
# Leads are forecast together, to save calls, while their transformed predictors fit in the cache.
_BATCH_VALUES = 1 << 18


@dataclass(frozen=True, eq=False)
class HLCSolver(Solver):
    """Rows are evenly spaced start dates, so an absent start is a gap for the transform.

    A block holds "y" (cell, lead, row), and for each component in use "empirical" (cell or 1, row,
    predictor) or "dynamical" (cell or 1, row, lead, predictor).
    """

    transform: VarianceTransform | None
    components: tuple[str, ...]
    rows: Array  # The row of each start.
    seasons: Array  # Which of the start months each row is in; −1 for a gap.
    months: int
    leads: int
    has_lead_dim: bool  # Whether the parameters have one.
    covered: Array | None = None  # In training, the (start, lead) that y's record covers.
    first: int = 0  # Row 0, counted from the first training start.

    def depth(self, fold: Fold) -> int:
        """The wavelet depth; starts that are not observed yet do not count."""
        assert self.transform is not None
        return transformer_of(self.transform).bands.depth(
            int((fold.train & self.covered).any(axis=1).sum())
        )

    def fit(self, block: Block, fold: Fold) -> Block:
        allowed = np.zeros((self.leads, len(self.seasons)), bool)
        allowed[:, self.rows] = (fold.train & self.covered).T
        x = self._predictors(block)
        # A predictor with next to no values is left out, rather than taking every row with it.
        missing = np.isnan(x)
        dead = (~missing & allowed[:, None, None]).sum(axis=3) < MIN_ROWS
        dead &= ~dead.all(axis=2, keepdims=True)
        x[dead] = np.nan
        complete = allowed[:, None] & (~missing | dead[..., None]).all(axis=2)
        y = np.ascontiguousarray(np.where(complete, block["y"].swapaxes(0, 1), np.nan))
        levels = self.depth(fold) if self.transform else 0
        leads = [self._fit_lead(*inputs, levels) for inputs in zip(x, y, allowed, strict=True)]
        params = {name: np.stack([lead[name] for lead in leads], axis=1) for name in leads[0]}
        if self.transform:
            parts = (params.pop(name) for name in Calibration._fields)
            packed = pack(Calibration(*(part.reshape(-1, *part.shape[2:]) for part in parts)))
            params |= {n: v.reshape(-1, self.leads, *v.shape[1:]) for n, v in packed.items()}
        for name in {*CALIBRATION, SEASON_MEANS[1]} & set(params):
            params[name] = params[name].reshape(*params[name].shape[:-1], len(self.components), -1)
        return params if self.has_lead_dim else {n: values[:, 0] for n, values in params.items()}

    def predict(self, params: Block, block: Block, fold: Fold) -> Array:
        return self._forecast(params, block, self.rows[fold.test])

    def forecast(self, block: Block, shape: tuple[int, ...]) -> Block:
        """Forecast every start from a block that holds parameters, new input and its history."""
        inputs = {name: self._with_record(block, name) for name in self.components}
        cells = max(len(values) for values in block.values())
        params = {
            name: np.broadcast_to(block[name], (cells, *block[name].shape[1:]))
            for name in {*Combination._fields, *CALIBRATION, *SEASON_MEANS} & set(block)
        }
        return {"forecast": self._forecast(params, inputs, self.rows).reshape(cells, *shape)}

    def _with_record(self, block: Block, name: str) -> Array:
        if f"{name}_record" not in block:
            return block[name]
        new, record = np.broadcast_arrays(_by_lead(block[name]), _by_lead(block[f"{name}_record"]))
        merged = record.copy()
        merged[:, self.rows] = new[:, self.rows]
        return merged

    def _predictors(self, block: Block) -> Array:
        """(lead, cell or 1, component × predictor, row), as a new array."""
        parts = [_by_lead(block[name]).transpose(2, 0, 3, 1) for name in self.components]
        cells, (predictors, rows) = max(part.shape[1] for part in parts), parts[0].shape[2:]
        x = np.empty((self.leads, cells, len(parts), predictors, rows))
        for k, part in enumerate(parts):
            x[:, :, k] = part
        return x.reshape(self.leads, cells, -1, rows)

    def _fit_lead(self, x: Array, y: Array, allowed: Array, levels: int) -> Block:
        params = {}
        if self.months > 1:
            rows = _one_if_alike(~np.isnan(y))
            y_means, x_means = (self._season_means(v, rows) for v in (y[:, None], x))
            x, y = x - self._spread(x_means), y - self._spread(y_means)[:, 0]
            x_means = np.broadcast_to(x_means, (len(y), *x_means.shape[1:]))
            params = dict(zip(SEASON_MEANS, (y_means[:, :, 0], x_means), strict=True))
        if self.transform:
            calibration, _, _, x = transformer_of(self.transform).calibrate(x, y, allowed, levels)
            params |= calibration._asdict()
        x = x.reshape(len(x), len(self.components), -1, x.shape[-1])
        fit, status, counts = fit_combination(x, y)
        return params | fit._asdict() | {"status": status, "n_valid": counts}

    def _season_means(self, values: Array, rows: Array) -> Array:
        """Means (cell, month, series) of values (cell, series, row) over rows (cell, row)."""
        chosen = (rows[:, None] & (self.seasons == np.arange(self.months)[:, None]))[:, :, None]
        with np.errstate(invalid="ignore"):
            return np.where(chosen, values[:, None], 0.0).sum(axis=3) / chosen.sum(axis=3)

    def _spread(self, means: Array) -> Array:
        """Each row's own month's mean, as (cell, series, row)."""
        return means[:, self.seasons].swapaxes(1, 2)

    def _forecast(self, params: Block, block: Block, rows: Array) -> Array:
        if not self.has_lead_dim:
            params = {name: values[:, None] for name, values in params.items()}
        x, cells = self._predictors(block).swapaxes(0, 1), len(params["slope"])
        start, stop = int(rows[0]), int(rows[-1]) + 1
        out = np.empty((cells, self.leads, stop - start))
        size = max(_BATCH_VALUES // (cells * x[0, 0].size), 1)
        for leads in (slice(first, first + size) for first in range(0, self.leads, size)):
            own = {name: values[:, leads] for name, values in params.items()}
            out[:, leads] = self._forecast_leads(own, x[:, leads], start, stop)
        return out[:, :, rows - start].swapaxes(1, 2)

    def _forecast_leads(self, params: Block, x: Array, start: int, stop: int) -> Array:
        """(cell, lead, row) from x (cell or 1, lead, series, row), with all leads in each call."""
        cells, leads, components, predictors = params["slope"].shape
        x = x.reshape(len(x), -1, x.shape[-1])
        if self.months > 1:
            x = x - self._spread(_one_if_alike(_joined(params["predictor_season_mean"])))
        if self.transform:
            calibration = unpack({name: _joined(params[name]) for name in CALIBRATION})
            x = transformer_of(self.transform).apply(x, calibration, start, stop, self.first)
        else:
            x = x[:, :, start:stop]
        parts = (params[name] for name in Combination._fields)
        fit = Combination(*(part.reshape(cells * leads, *part.shape[2:]) for part in parts))
        found = predict_combination(x.reshape(-1, components, predictors, stop - start), fit)
        found = found.reshape(cells, leads, -1)
        if self.months > 1:
            found += params["season_mean"][:, :, self.seasons[start:stop]]
        return found


def _by_lead(values: Array) -> Array:
    """Predictors as (cell, row, lead, predictor), with a single lead if they have none."""
    return values.reshape(*values.shape[:2], -1, values.shape[-1])


def _joined(values: Array) -> Array:
    """(cell, lead, [other,] component, predictor) as (cell, [other,] series)."""
    if values.ndim == 4:
        return values.reshape(len(values), -1)
    return values.swapaxes(1, 2).reshape(len(values), values.shape[2], -1)


def _one_if_alike(values: Array) -> Array:
    """The first cell alone if all are equal, so that shared predictors stay shared."""
    same = np.array_equal(values, np.broadcast_to(values[:1], values.shape), equal_nan=True)
    return values[:1] if same else values

"""The regressions of drift correction, on a tile of cells."""

from dataclasses import dataclass

import numpy as np

from xwasp._kernels.common.calibration_rows import FLAT
from xwasp._kernels.common.members import ensemble_mean
from xwasp._kernels.status import Status
from xwasp._models.base.folds import Fold
from xwasp._models.base.protocol import Solver
from xwasp._typing import Array, Block

# The largest regression has three terms; this leaves it two degrees of freedom.
LEAST_STARTS = 5


@dataclass(frozen=True, eq=False)
class DriftSolver(Solver):
    """A block holds "x" (cell, start, lead, member), "y" (cell, start, lead) and, for the methods
    that need it, "initial" (cell, start).
    """

    terms: tuple[str, ...]
    years: Array  # (start)
    seasons: Array  # Which of the start months each start is in.
    months: int
    leads: int
    parameter_shape: tuple[int, ...] = ()  # (month, lead), less the dims that the fit lacks.

    def fit(self, block: Block, fold: Fold) -> Block:
        x = block["x"]
        with np.errstate(invalid="ignore", divide="ignore"):
            mean = ensemble_mean(x.reshape(len(x), -1, x.shape[3])).reshape(x.shape[:3])
            error = mean - block["y"]  # (cell, start, lead)
            error[:, ~fold.train] = np.nan
            fits = [
                self._fit_month(block, error, self.seasons == month) for month in range(self.months)
            ]
        params = {}
        for name in fits[0]:
            by_month = np.stack([fit[name] for fit in fits], axis=1)
            params[name] = by_month.reshape(-1, *self.parameter_shape)
        return params

    def _fit_month(self, block: Block, error: Array, starts: Array) -> Block:
        """The parameters (cell, lead) from the starts of one month."""
        error = error[:, starts]
        used = ~np.isnan(error)
        if "initial" in self.terms:
            initial = block["initial"][:, starts, None]
            used &= ~np.isnan(initial)

        params = {}
        error, params["bias"] = _centre(error, used)
        if "trend" in self.terms:
            years, params["year_mean"] = _centre(self.years[starts, None], used)
            params["trend"] = _slope(years, error, size=params["year_mean"])
        if "initial" in self.terms:
            initial, params["initial_mean"] = _centre(initial, used)
            size = np.abs(params["initial_mean"]) + np.abs(initial).max(axis=1)
            if "trend" in self.terms:
                # Two regressors, by taking the first out of the second.
                params["initial_trend"] = _slope(years, initial, size=params["year_mean"])
                initial = initial - params["initial_trend"][:, None] * years
            params["initial_slope"] = _slope(initial, error, size=size)
            if "trend" in self.terms:
                params["trend"] -= params["initial_slope"] * params["initial_trend"]

        count = used.sum(axis=1)
        has_enough = count >= LEAST_STARTS
        status = np.select([has_enough, count > 0], [Status.OK, Status.TOO_SHORT], Status.MASKED)
        params = {name: np.where(has_enough, values, np.nan) for name, values in params.items()}
        return params | {"status": status, "n_valid": count}

    def predict(self, params: Block, block: Block, fold: Fold) -> Array:
        return self._corrected(params, block, fold.test)

    def forecast(self, block: Block, shape: tuple[int, ...]) -> Block:
        """Correct every start from a block that also holds the parameters.

        Initial observations that are "newer" than the fit take the place of its own.
        """
        if "newer" in block:
            initial = np.where(np.isnan(block["newer"]), block["initial"], block["newer"])
            block = block | {"initial": initial}
        corrected = self._corrected(block, block, slice(None))
        return {"forecast": corrected.reshape(-1, *shape)}

    def _corrected(self, params: Block, block: Block, starts: slice) -> Array:
        def each_start(name: str) -> Array:
            by_month = params[name].reshape(-1, self.months, self.leads)
            return by_month[:, self.seasons[starts]]  # (cell, start, lead)

        drift = each_start("bias")
        if "trend" in self.terms:
            years = self.years[starts, None] - each_start("year_mean")
            drift = drift + each_start("trend") * years
        if "initial" in self.terms:
            anomaly = block["initial"][:, starts, None] - each_start("initial_mean")
            # Its expected value gives the regression without this term.
            expected = each_start("initial_trend") * years if "trend" in self.terms else 0.0
            anomaly = np.where(np.isnan(anomaly), expected, anomaly)
            drift = drift + each_start("initial_slope") * anomaly
        return block["x"][:, starts] - drift[..., None]


def _centre(values: Array, used: Array) -> tuple[Array, Array]:
    """Values less their mean over the used starts, and 0 at the others; and that mean."""
    mean = np.where(used, values, 0.0).sum(axis=1) / used.sum(axis=1)
    return np.where(used, values - mean[:, None], 0.0), mean


def _slope(x: Array, y: Array, size: Array) -> Array:
    """Of centred y on centred x along the starts; 0 where x is rounding error beside `size`."""
    squares = (x * x).sum(axis=1)
    varies = squares > (FLAT * size) ** 2 * x.shape[1]
    return np.where(varies, (x * y).sum(axis=1) / squares, 0.0)

"""The k-nearest-neighbour regressor."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from xwasp._checks import check_choice, check_flag, check_integer
from xwasp._engine.map_cells import Output
from xwasp._kernels.wasp.knn import (
    fit_scales,
    gather,
    neighbour_draws,
    neighbour_means,
    tail_counts,
)
from xwasp._kernels.wasp.neighbours import nearest
from xwasp._kernels.wasp.ridge import fit_ridge
from xwasp._labels.inputs import PREDICTOR
from xwasp._models.base.blocks import of_cell
from xwasp._models.wasp.regressors import RESPONSE_MEAN, Regressor, Sample
from xwasp._typing import Array, Block


@dataclass(frozen=True)
class KNN(Regressor):
    """Regression on the k most similar calibration rows.

    The forecast is ``Σ (y_i + b·(x − x_i)) / i  /  Σ 1/i`` over the neighbours i = 1 … k, nearest
    first. Distance is Euclidean, with each predictor scaled by its partial weight over its sd;
    without a selection every weight is 1. Ties go to the earlier row.

    Parameters
    ----------
    k : int, optional
        By default ``floor(0.5 + √n)`` for n calibration rows. More than n means all of them.
    extrapolate : {"linear", "covariance", None}
        The slopes b. ``"linear"`` takes them from least squares, and None sets them to 0.
        ``"covariance"`` is R's ``cov(x, y) · weight / sd``, which depends on the predictors' units.
    tail : bool
        Use fewer neighbours, down to k/5, the further the nearest one's response lies within the
        lowest or highest quarter of the sample. Extremes are then averaged away less.
    members : int, optional
        Instead of the mean, draw this many of the terms ``y_i + b·(x − x_i)``, with the same
        weights, along ``member``. Under blending, each member draws its depth too.
    seed : int
        Of those draws.

    References
    ----------
    Lall and Sharma (1996), *Water Resources Research* 32, 679-693, as modified by Jiang, Rashid,
    Johnson and Sharma (2021), *Environmental Modelling and Software* 135, 104907.

    Examples
    --------
    >>> import xwasp
    >>> ds = xwasp.datasets.example().sel(lat=-26, lon=143)
    >>> model = xwasp.WASP(regressor=xwasp.KNN(members=20))
    >>> dict(ds[["nino34", "sam"]].wasp.cross_validate(ds.spi12, model).sizes)
    {'time': 1200, 'member': 20}
    """

    k: int | None = None
    extrapolate: str | None = "linear"
    tail: bool = True
    members: int | None = None
    seed: int = 0

    _reads_sample: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_integer("k", self.k, optional=True)
        check_choice("extrapolate", self.extrapolate, ("linear", "covariance", None))
        check_flag("tail", self.tail)
        check_integer("members", self.members, optional=True)
        check_integer("seed", self.seed, 0)

    @property
    def _ensemble(self) -> tuple[int, int] | None:
        return (int(self.members), int(self.seed)) if self.members else None

    def _outputs(self, names: list[str]) -> dict[str, Output]:
        each = {PREDICTOR: names}
        return {
            "response_mean": RESPONSE_MEAN,
            "distance_scale": Output(each, {"long_name": "factor on the predictor in distances"}),
            "slope": Output(each, {"long_name": "slope that moves a neighbour to the new case"}),
        }

    def _fit(self, z: Array, y: Array, weight: Array) -> Block:
        mean, scale, covariance = fit_scales(z, y, weight)
        if self.extrapolate == "linear":
            slope = fit_ridge(z, y, weight, 0.0)[1]
        else:
            slope = covariance * scale if self.extrapolate else np.zeros(scale.shape)
        return {"response_mean": mean, "distance_scale": scale, "slope": slope}

    def _predict(self, params: Block, z: Array, sample: Sample | None = None) -> Array:
        assert sample is not None
        out = np.full((len(sample.y), z.shape[2], *(self._ensemble or ())[:1]), np.nan)
        for cell in np.flatnonzero(~np.isnan(params["response_mean"])).tolist():
            rows = np.flatnonzero(~np.isnan(sample.y[cell]))
            y, draws = sample.y[cell, rows], None if sample.draws is None else sample.draws[cell]
            scale, slope = params["distance_scale"][cell], params["slope"][cell]
            if not scale.any():
                out[cell] = params["response_mean"][cell] if draws is None else _any_of(y, draws)
                continue
            new = of_cell(z, cell)
            cases = np.flatnonzero(np.isfinite(new[scale > 0]).all(axis=0))
            points, explained = gather(of_cell(sample.z, cell), rows, scale, slope)
            queries, shared = gather(new, cases, scale, slope)
            # y_i + b·(x − x_i) is the row's residual, plus a term that all neighbours share.
            rest, k = y - explained, min(int(self.k or 0.5 + math.sqrt(y.size)), y.size)
            counts = tail_counts(y, np.argsort(y), k) if self.tail else np.full(y.size, k)
            for part, near in nearest(points, queries, k):
                if draws is None:
                    out[cell, cases[part]] = shared[part] + neighbour_means(rest, near, counts)
                else:
                    picked = neighbour_draws(rest, near, counts, draws[cases[part]])
                    out[cell, cases[part]] = shared[part, None] + picked
        return out


def _any_of(y: Array, draws: Array) -> Array:
    """With no predictor, every calibration row is as near as any other."""
    picked = y[np.minimum(np.nan_to_num(draws) * y.size, y.size - 1).astype(np.int64)]
    return np.where(np.isnan(draws), np.nan, picked)

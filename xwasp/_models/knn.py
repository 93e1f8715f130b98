"""The k-nearest-neighbour regressor."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from xwasp._checks import check_choice, check_flag, check_integer
from xwasp._kernels.compile import Array
from xwasp._kernels.knn import neighbour_draws, neighbour_means, tail_counts
from xwasp._kernels.linear import fit_ridge
from xwasp._kernels.neighbours import nearest
from xwasp._kernels.selection import spreads
from xwasp._labels.inputs import PREDICTOR
from xwasp._labels.mapping import Output
from xwasp._labels.tiles import Block
from xwasp._models.regressors import RESPONSE_MEAN, Regressor, Sample, of_cell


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
        mean, scale, slope = np.full(len(y), np.nan), np.zeros(weight.shape), np.zeros(weight.shape)
        for cell, present in enumerate(~np.isnan(y)):
            if not present.any():
                continue
            points, response = of_cell(z, cell)[:, present], y[cell, present]
            mean[cell], sd = response.mean(), spreads(points)
            used = (sd > 0) & (weight[cell] > 0)
            scale[cell, used] = weight[cell, used] / sd[used]
            if self.extrapolate == "covariance":
                centred = points[used] - points[used].mean(axis=1, keepdims=True)
                products = np.einsum("pt,t->p", centred, response - mean[cell])
                slope[cell, used] = products / (response.size - 1) * scale[cell, used]
        if self.extrapolate == "linear":
            slope = fit_ridge(z, y, weight, 0.0)[1]
        return {"response_mean": mean, "distance_scale": scale, "slope": slope}

    def _predict(self, params: Block, z: Array, sample: Sample | None = None) -> Array:
        assert sample is not None
        draws, cells = sample.draws, len(sample.y)
        out = np.full((cells, z.shape[2]) if draws is None else draws.shape, np.nan)
        for cell in np.flatnonzero(~np.isnan(params["response_mean"])):
            rows, scale = ~np.isnan(sample.y[cell]), params["distance_scale"][cell]
            y, own = sample.y[cell, rows], None if draws is None else draws[cell]
            used = np.flatnonzero(scale > 0)
            if not used.size:
                out[cell] = params["response_mean"][cell] if own is None else _any_of(y, own)
                continue
            points, new = of_cell(sample.z, cell)[used][:, rows], of_cell(z, cell)[used]
            self._forecast(points, y, new, scale[used], params["slope"][cell, used], own, out[cell])
        return out

    def _forecast(
        self,
        points: Array,
        y: Array,
        new: Array,
        scale: Array,
        slope: Array,
        draws: Array | None,
        out: Array,
    ) -> None:
        k = min(int(self.k or 0.5 + math.sqrt(y.size)), y.size)
        counts = tail_counts(y, np.argsort(y), k) if self.tail else np.full(y.size, k)
        cases = np.flatnonzero(np.isfinite(new).all(axis=0))
        # y_i + b·(x − x_i) is the row's residual, plus a term that all neighbours share.
        origin = points[:, :1]
        rest = y - np.einsum("p,pt->t", slope, points - origin)
        shared = np.einsum("p,pt->t", slope, new - origin)
        scale = scale[:, None]
        for part, neighbours in nearest(points * scale, new[:, cases] * scale, k):
            at = cases[part]
            if draws is None:
                out[at] = shared[at] + neighbour_means(rest, neighbours, counts)
            else:
                out[at] = shared[at, None] + neighbour_draws(rest, neighbours, counts, draws[at])


def _any_of(y: Array, draws: Array) -> Array:
    """With no predictor, every calibration row is as near as any other."""
    picked = y[np.minimum(np.nan_to_num(draws) * y.size, y.size - 1).astype(np.int64)]
    return np.where(np.isnan(draws), np.nan, picked)

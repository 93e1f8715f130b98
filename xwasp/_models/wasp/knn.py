"""The k-nearest-neighbour regressor: section 2.4 of Jiang, Rashid, Johnson and Sharma (2021)."""

import math
from dataclasses import dataclass
from typing import ClassVar, Literal, get_args

import numpy as np

from xwasp._checks import check_choice, check_flag, check_integer
from xwasp._engine.map_cells import Output
from xwasp._kernels.wasp.knn import (
    fit_scales,
    neighbour_draws,
    neighbour_means,
    points_and_linear_term,
    tail_counts,
)
from xwasp._kernels.wasp.neighbours import nearest
from xwasp._kernels.wasp.ridge import fit_ridge
from xwasp._labels.inputs import PREDICTOR
from xwasp._models.base.blocks import of_cell
from xwasp._models.wasp.regressors import RESPONSE_MEAN, Regressor, Sample
from xwasp._typing import Array, Block

Extrapolation = Literal["linear", "covariance"]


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

    See Also
    --------
    Linear, DLM : The other regressors.
    PIC, Stepwise : The selections that give the partial weights.

    Notes
    -----
    For the tail rule, let p be the rank of the nearest neighbour's response over n + 1, folded into
    [0, 0.5], and ``k0 = ceil(0.2 k)``. If p < 0.25, only ``ceil(k0 + (k − k0) p / 0.25)``
    neighbours are used. Tied responses share their mean rank.

    With no predictor chosen, members are drawn from all the training responses. Draws depend on the
    seed, the cell, the time and the lead, and are independent between them: a member is no coherent
    map or series.

    The search is exact. It gathers the sample into small boxes and measures only the near ones, so
    it serves 100,000 rows too. Rounded predictors can put two rows equally far from a case once
    they are transformed, and the last bit of the arithmetic then decides which comes first. The fit
    holds the fallback ``response_mean``, the ``distance_scale`` (weight / sd) and the ``slope`` b.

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
    extrapolate: Extrapolation | None = "linear"
    tail: bool = True
    members: int | None = None
    seed: int = 0

    _reads_sample: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_integer("k", self.k, optional=True)
        check_choice("extrapolate", self.extrapolate, (*get_args(Extrapolation), None))
        check_flag("tail", self.tail)
        check_integer("members", self.members, optional=True)
        check_integer("seed", self.seed, 0)

    @property
    def _ensemble(self) -> tuple[int, int] | None:
        if not self.members:
            return None
        return int(self.members), int(self.seed)

    def _outputs(self, names: list[str]) -> dict[str, Output]:
        dims = {PREDICTOR: names}
        return {
            "response_mean": RESPONSE_MEAN,
            "distance_scale": Output(dims, {"long_name": "factor on the predictor in distances"}),
            "slope": Output(dims, {"long_name": "slope that moves a neighbour to the new case"}),
        }

    def _fit(self, z: Array, y: Array, weight: Array) -> Block:
        mean, scale, covariance = fit_scales(z, y, weight)
        if self.extrapolate == "linear":
            _, slope = fit_ridge(z, y, weight, 0.0)  # Sxx⁻¹ Sxy of equation 10.
        elif self.extrapolate == "covariance":
            slope = covariance * scale
        else:
            slope = np.zeros(scale.shape)
        return {"response_mean": mean, "distance_scale": scale, "slope": slope}

    def _predict(self, params: Block, z: Array, sample: Sample | None = None) -> Array:
        assert sample is not None
        shape = [len(sample.y), z.shape[2]]
        if self.members:
            shape.append(self.members)
        forecast = np.full(shape, np.nan)

        for cell in np.flatnonzero(~np.isnan(params["response_mean"])).tolist():
            draws = None if sample.draws is None else sample.draws[cell]
            if params["distance_scale"][cell].any():
                self._from_neighbours(
                    new_z=of_cell(z, cell),
                    z=of_cell(sample.z, cell),
                    y=sample.y[cell],
                    scale=params["distance_scale"][cell],
                    slope=params["slope"][cell],
                    draws=draws,
                    out=forecast[cell],
                )
            elif draws is None:
                forecast[cell] = params["response_mean"][cell]
            else:
                forecast[cell] = _any_response(sample.y[cell], draws)
        return forecast

    def _from_neighbours(
        self,
        *,
        new_z: Array,
        z: Array,
        y: Array,
        scale: Array,
        slope: Array,
        draws: Array | None,
        out: Array,
    ) -> None:
        """Equation 10 in one cell, at the rows of `new_z` that have every predictor in use."""
        rows = np.flatnonzero(~np.isnan(y))
        new_rows = np.flatnonzero(np.isfinite(new_z[scale > 0]).all(axis=0))
        points, linear_term = points_and_linear_term(z, rows, scale, slope)
        queries, new_linear_term = points_and_linear_term(new_z, new_rows, scale, slope)

        # y_i + b·(x − x_i) is the neighbour's residual y_i − b·x_i, plus b·x, which all share.
        # The paper prints x_i − x, which would move a neighbour away from the new case.
        response = y[rows]
        residual = response - linear_term
        k = min(int(self.k or 0.5 + math.sqrt(rows.size)), rows.size)
        if self.tail:
            counts = tail_counts(response, np.argsort(response), k)
        else:
            counts = np.full(rows.size, k)

        for batch, neighbours in nearest(points, queries, k):
            batch_rows = new_rows[batch]
            if draws is None:
                means = neighbour_means(residual, neighbours, counts)
                out[batch_rows] = new_linear_term[batch] + means
            else:
                members = neighbour_draws(residual, neighbours, counts, draws[batch_rows])
                out[batch_rows] = new_linear_term[batch, None] + members


def _any_response(y: Array, draws: Array) -> Array:
    """Members for a cell with no predictor, where every calibration row is as near as any other."""
    response = y[~np.isnan(y)]
    places = np.minimum(np.nan_to_num(draws) * response.size, response.size - 1)
    return np.where(np.isnan(draws), np.nan, response[places.astype(np.int64)])

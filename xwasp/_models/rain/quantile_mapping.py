"""Quantile mapping of rain: give each raw member the observed amount of the same probability."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from xwasp._kernels.rain.shuffle_keys import member_draws
from xwasp._kernels.status import Status
from xwasp._models.rain.base import RainModel
from xwasp._models.rain.marginal import Marginal, MarginalKind, Tail, TailFit
from xwasp._models.rain.solver import Streams
from xwasp._typing import Array, Block


@dataclass(frozen=True)
class QuantileMapping(RainModel):
    """Correct the distribution of a raw forecast of rain, member by member.

    A member x becomes ``F_obs⁻¹(F_raw(x))``, with both distributions fitted for each cell, start
    month and lead. A zero draws its probability from ``(0, F_raw(0))``, so a forecast that is too
    often dry is corrected too. This removes bias but does not mend spread or lack of skill: see
    `CPP`. The input is a (start, lead, member) hindcast or a (time, member) series; members are
    optional. Only forecasts that have an observation are trained on, cell by cell.

    Parameters
    ----------
    marginal : {"hybrid", "empirical"}
        The hybrid is empirical up to `tail_quantile` and a fitted tail above it, so it can exceed
        the record. The empirical one cannot.
    seed : int
        For the draws of zeros, and the ties of the shuffle.
    window : int
        The odd number of days of lead that are pooled; fewer at the first and last leads.
    months : int
        The odd number of calendar months of starts that are pooled.
    shuffle : bool
        Give the members the ranks of observed sequences, in place of the raw forecast's own.
    tail : {"burr", "pareto"}
        The extended Burr XII, ``1 − (1 + ξ (x/λ)^c)^(−1/ξ)``, or the same with c = 1.
    tail_fit : {"least_squares", "likelihood"}
        Least squares is on the exceedances' quantiles.
    tail_quantile : float
        Where the tail begins, as a quantile of all days, dry ones included.
    trace : float
        Forecast and observed amounts up to this many millimetres count as zero.
    base : slice or pair of dates or years, optional
        The period of the observed marginal and of the shuffle's sequences; all of y by default,
        which may be longer than the hindcasts. If the climate has changed, name their years.

    See Also
    --------
    CPP : Corrects the spread too, and falls back to climatology where there is no skill.

    Notes
    -----
    The tail has ξ from −1 to 0.5, c from 0.2 to 5, and an upper end of at least 1.01 times the
    largest exceedance, since a few dozen values cannot support more. With under 10 exceedances it
    is exponential. Beyond the largest forecast in training, the probability of exceedance falls no
    faster than the gaps between the largest few suggest, and at most a hundredfold, so that no new
    record is impossible. No member exceeds three times the largest value of its observed sample.

    A new forecast is ranked as if it had added a values to the sample: 1 for independent values, m
    for m members that always agree, and 0 for a perfect forecast. Each model measures a from the
    yearly counts of its heaviest 2.5 % of forecasts and observations. A forecast that was trained
    on adds nothing, so mapping the hindcasts themselves gives the observed total.

    The result is in y's units. A y without units is taken to be in mm, and a forecast without units
    to be in y's, or in ``predict`` in those it had in training. Negative rain is zero down to −1
    mm, and anything lower is missing. Missing members stay NaN. A start month or lead that the fit
    never saw is an error, and in a fold it is NaN with a warning. Observations that are always dry
    give zero, and a forecast that is never wet gives draws from climatology.

    ``fit.params`` holds:

    - By ``month`` and lead, the tail's x0, λ, ξ and c as fitted: ``observed_tail_threshold``,
      ``_scale``, ``_shape`` and ``_power``, and ``forecast_tail_*`` likewise.
    - ``n_missing_members``, and ``n_missing_days`` without an observation.
    - ``forecast_sample`` and ``observed_sample``, so a saved fit contains its training data. If the
      first has values on days without an observation, as one from the first release can, fit it
      again.

    References
    ----------
    Li, Jin and Shao (2021), Weather and Climate Extremes 34, 100384, appendices A.1 and A.3.

    Examples
    --------
    >>> import xwasp
    >>> ds = xwasp.datasets.daily(years=10, leads=7, grid=(1, 2))
    >>> mapped = ds.forecast.wasp.fit(ds.rain, xwasp.QuantileMapping()).predict(ds.forecast)
    >>> [round(float((rain > 0).mean()), 1) for rain in (ds.forecast, mapped, ds.rain)]
    [0.8, 0.4, 0.4]
    """

    marginal: MarginalKind = "hybrid"
    _: KW_ONLY
    seed: int = 0
    window: int = 11
    months: int = 1
    shuffle: bool = False
    tail: Tail = "burr"
    tail_fit: TailFit = "least_squares"
    tail_quantile: float = 0.9
    trace: float = 0.0
    base: Any = None

    def _levels(self, u: Array, params: Block, observed: Marginal, streams: Streams) -> Array:
        """Equation A1 keeps each member's probability. A zero draws one from below F_raw(0)."""
        # A forecast that was never wet says nothing, even when at last it is.
        silent = params["status"] == Status.FORECAST_NEVER_WET
        u[silent] = np.where(np.isnan(u[silent]), np.nan, -1.0)
        draws = member_draws(streams.seeds.ravel(), streams.member_keys).reshape(u.shape)
        return np.where(u < 0, -u * draws, u)

"""Copula post-processing: the distribution of observed rain, given the raw ensemble's mean."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Literal, get_args

import numpy as np

from xwasp._checks import check_choice, check_integer, listed
from xwasp._engine.map_cells import Output
from xwasp._kernels.common.members import ensemble_mean
from xwasp._kernels.rain.copula_fit import choose_copulas, draw_conditional
from xwasp._kernels.rain.copulas import FAMILIES, INDEPENDENCE
from xwasp._kernels.status import MIN_ROWS, Status, has_failed
from xwasp._models.base.leads import member_dims
from xwasp._models.rain.base import RainModel
from xwasp._models.rain.inputs import RawForecast
from xwasp._models.rain.marginal import Marginal, MarginalKind, Tail, TailFit
from xwasp._models.rain.solver import Pairs, Streams
from xwasp._typing import Array, Block

Family = Literal[
    "independence", "gaussian", "frank", "clayton", "gumbel", "clayton180", "gumbel180"
]

_EVERY_FAMILY: tuple[Family, ...] = get_args(Family)
_NOT_FITTED = -1
_COPULA = {
    "family": Output(
        attrs={
            "long_name": "copula family",
            "flag_values": list(range(_NOT_FITTED, len(FAMILIES))),
            "flag_meanings": " ".join(("none", *FAMILIES)),
        },
        dtype=np.int8,
        fill=_NOT_FITTED,
    ),
    "parameter": Output(attrs={"long_name": "copula parameter", "units": "1"}),
}


@dataclass(frozen=True)
class CPP(RainModel):
    """Turn a raw forecast of rain into a calibrated ensemble, through a copula.

    For each cell, start month and lead, a copula C joins ``u = F_raw(ensemble mean)`` and
    ``v = F_obs(observation)``. It is fitted by likelihood, with zeros as left-censored values, and
    its family is chosen by AIC. Members are ``F_obs⁻¹(h⁻¹(w; u))``, where ``h = ∂C/∂u`` and w is
    stratified over (0, 1). Without skill, that is climatology. The input is a (start, lead, member)
    hindcast or a (time, member) series; members are optional.

    Parameters
    ----------
    marginal : {"hybrid", "empirical"}
        The hybrid is empirical up to `tail_quantile` and a fitted tail above it, so it can exceed
        the record. The empirical one cannot.
    members : int
        The size of the ensemble that comes out.
    seed : int
        For the members, and the ties of the shuffle.
    families : sequence of str
        Those that compete: any of ``"independence"``, ``"gaussian"``, ``"frank"``, ``"clayton"``,
        ``"gumbel"``, and the rotated ``"clayton180"`` and ``"gumbel180"``.
    shuffle : bool
        Give the members the ranks of observed sequences (the Schaake shuffle), so that they add up
        properly over days and cells. Otherwise their order is random.
    window : int
        The odd number of days of lead that are pooled; fewer at the first and last leads.
    months : int
        The odd number of calendar months of starts that are pooled. Pooling gives more data, but
        blurs a season that changes quickly.
    tail : {"burr", "pareto"}
        The extended Burr XII, ``1 − (1 + ξ (x/λ)^c)^(−1/ξ)``, or the same with c = 1.
    tail_fit : {"least_squares", "likelihood"}
        Least squares is on the exceedances' quantiles.
    tail_quantile : float
        Where the tail begins, as a quantile of all days, dry ones included.
    trace : float
        Forecast and observed amounts up to this many millimetres count as zero.
    base : slice or pair of dates or years, optional
        The period of the observed marginal and of the shuffle's sequences; all of y by default. If
        the climate has changed, name the hindcasts' years. It does not limit the forecasts that are
        trained on.

    See Also
    --------
    QuantileMapping : Corrects the distribution alone, and keeps the raw members.

    Notes
    -----
    The notes of `QuantileMapping` on marginals, units and bad cells hold here too. Missing members
    are left out of the mean, and a cell needs 10 pairs. Kendall's τ is held to about 0.93 or less.
    The fit adds the copula's ``family``, as a CF flag, and its ρ or θ in ``parameter``; its
    ``forecast_sample`` holds the ensemble means.

    In the shuffle, each member follows the same days of another year. Starts are shifted by up to
    15 days until there are enough sequences, and if there are still too few they are reused. The
    dates come from the time axes alone, so they are the same in every cell, lead and chunk. Along a
    series, a member stays on one sequence until that runs into a gap or a held-out period. Ties and
    missing values take random ranks, so years of y that are NaN weaken the shuffle; leave them out
    with ``base``.

    References
    ----------
    Li, Jin and Shao (2021), Weather and Climate Extremes 34, 100384, appendices A.2 and A.3.

    Examples
    --------
    >>> import xwasp
    >>> ds = xwasp.datasets.daily(years=10, leads=7, grid=(1, 2))
    >>> fit = ds.forecast.wasp.fit(ds.rain, xwasp.CPP(members=50))
    >>> fit.params.family.dims
    ('month', 'lead', 'lat', 'lon')
    >>> dict(fit.predict(ds.forecast.sel(start="2019-01-01")).sizes)
    {'start': 1, 'lead': 7, 'member': 50, 'lat': 1, 'lon': 2}
    """

    marginal: MarginalKind = "hybrid"
    members: int = 110
    seed: int = 0
    _: KW_ONLY
    families: Family | Sequence[Family] = _EVERY_FAMILY
    window: int = 11
    months: int = 1
    shuffle: bool = True
    tail: Tail = "burr"
    tail_fit: TailFit = "least_squares"
    tail_quantile: float = 0.9
    trace: float = 0.0
    base: Any = None

    _least_pairs: ClassVar[int] = MIN_ROWS
    _draws_in_order: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_integer("members", self.members)
        families = (self.families,) if isinstance(self.families, str) else self.families
        if not isinstance(families, Sequence) or not families:
            raise ValueError(
                f"families={families!r} is not valid; list some of {listed(FAMILIES)}."
            )
        for family in families:
            check_choice("families", family, FAMILIES)
        object.__setattr__(self, "families", tuple(families))

    def _summarise(self, members: Array) -> Array:
        flat = np.ascontiguousarray(members).reshape(len(members), -1, members.shape[3])
        return ensemble_mean(flat).reshape(*members.shape[:3], 1)

    def _ensemble_size(self, raw_members: int) -> int:
        return int(self.members)

    def _members(self, raw: RawForecast) -> dict[str, Any]:
        return member_dims(self.members)

    def _sample_members(self, raw: RawForecast) -> dict[str, Any]:
        return {}

    def _model_params(self, units: str | None = None) -> dict[str, Output]:
        return _COPULA | super()._model_params(units)

    def _dependence(self, pairs: Pairs, status: Array) -> Block:
        """The copula C of equation A2. A row that has only a fallback gets independence."""
        failed = has_failed(status)
        families = np.where(failed, _NOT_FITTED, INDEPENDENCE)
        parameters = np.where(failed, np.nan, 0.0)

        fitted = status == Status.OK
        u = pairs.raw.probabilities(pairs.forecasts)[fitted]
        v = pairs.observed.probabilities(pairs.outcomes)[fitted]
        allowed = np.isin(FAMILIES, self.families)
        families[fitted], parameters[fitted] = choose_copulas(u, v, allowed)
        return {"family": families, "parameter": parameters}

    def _levels(self, u: Array, params: Block, observed: Marginal, streams: Streams) -> Array:
        """Draws of h⁻¹(w; u), by equation A4 for a wet forecast and A5 for a dry one."""
        return draw_conditional(
            families=params["family"].clip(INDEPENDENCE).astype(np.int64),
            parameters=params["parameter"].astype(np.float64),
            u=u.reshape(streams.seeds.shape),
            dry=observed.dry,
            seeds=streams.seeds,
            members=int(self.members),
        )

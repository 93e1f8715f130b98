"""`Outlook`: its settings, and the calls that it answers."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any, Literal

import xarray as xr

from xwasp._checks import check_choice, check_flag, check_integer
from xwasp._labels.axes import Data
from xwasp._labels.inputs import as_response
from xwasp._labels.pandas_inputs import Observations
from xwasp._labels.timeline import period_ends
from xwasp._models.base.leads import Lead, checked_lead
from xwasp._models.base.protocol import Fitted, Model, Training
from xwasp._models.outlook import forecasting
from xwasp._models.outlook.target import observed_target
from xwasp._models.outlook.training import set_up


def _plain_end(end: Any) -> int | str | None:
    """An end of the base period in a form that a saved fit can hold."""
    if end is None:
        return None
    if isinstance(end, Integral):
        return int(end)
    if isinstance(end, xr.DataArray):
        end = end.values
    return str(end)[:10]


@dataclass(frozen=True)
class Outlook(Model):
    """Probabilities for the months ahead, from a monthly record's own past and any predictors.

    The target is the total over the `window` months that end `lead` months after the issue month,
    which is the last one observed. The months of it that have been observed are added exactly.
    The rest, u, has the normal score ``v = Φ⁻¹(F(u))`` within its calendar month, and
    ``v ~ N(a + Σ β Vj, σ²)``. The Vj are means over the last 1, 2, 4, … months of the record's own
    normal scores and of each predictor. The ridge coefficients β change with the season.

    Pass the monthly record as y. With no predictors, pass it as x too. A predictor may be an index,
    lie on y's cells, or be a field on any other grid. To forecast from months after the fit's
    record, pass them as ``observed=``.

    Parameters
    ----------
    window : int
        Months in the target.
    lead : int or list of int
        Months from the issue month to the target's last, at least 1. ``window=3, lead=3`` with
        August's data is September to November. A list adds a ``lead`` dim.
    members : int
        The M members are the quantiles ``(i + ½) / M``, in rising order. Nothing is random, and one
        member followed over leads or cells is not a possible sequence of weather.
    spi : bool
        Forecast the SPI of the total, as from ``spi(window, zeros="centre", limit=3.09)``.
    base : slice or pair of dates or years, optional
        The SPI's base period; by default the whole training record.
    modes : int
        How many area-weighted principal components stand for each field.
    statistic : {"sum", "mean"}, optional
        How a window's months combine. By default depths and volumes are summed, and anything else,
        such as a rate, a flow or a temperature, is averaged. Without units, the name decides, and
        otherwise they are summed.
    signed : bool
        Allow negative values in units of rain, as in a water balance or an anomaly.

    See Also
    --------
    Fit.issue : The forecast from one issue month.
    WASP : One value for each time, from the predictors alone.

    Notes
    -----
    A fit has a ``status`` for each issue month, which needs ten years of training values. It keeps
    the training record, from which it reads the distributions F.

    From its first month on, whatever you pass to ``issue`` or ``predict`` takes the place of the
    fit's record. A forecast from a month inside the training record comes from a fit that has seen
    the outcome; `cross_validate` gives what would have been issued then.

    A variable of x that is one series serves every cell, and one on y's cells is each cell's own. A
    field on any other grid must fit in memory a few times over, so coarsen a fine one. Each is
    standardised by calendar month, so it need not be an anomaly, and ``fit.params.term`` lists what
    was used.

    An index that ends before the issue month is carried forward, as its last anomaly times its
    lag-1 autocorrelation for each month, with a warning. More than six months is an error in
    ``issue`` and ``predict``. In training, a predictor counts as average before it begins and from
    the seventh month of a gap. A lazy index is checked when it is computed.

    Gaps, rainless seasons and zero flows are ordinary input. A missing month enters the memory as
    average. If it is the issue month, the forecast is at least as wide as climatology, and if it is
    one of the target's own months, the forecast is NaN. Negative rain is refused, or in lazy input
    gives that cell the status ``negative_rain``.

    For a hindcast of the SPI, end ``base`` before the held-out years, so that the forecasts and the
    target share one fit. A fold that sees under ten years of ``base`` warns, and uses all of its
    training years.

    Examples
    --------
    >>> import xwasp
    >>> ds = xwasp.datasets.example().isel(lat=[7, 8], lon=[12, 13])
    >>> x, rain = ds[["nino34", "dmi"]], ds.rain
    >>> fit = x.wasp.fit(rain, xwasp.Outlook(window=3, lead=[3, 4, 5]))
    >>> outlook = fit.issue(x, observed=rain, at="2019-08")
    >>> outlook.dims
    ('lead', 'member', 'lat', 'lon')
    >>> outlook.season.values.tolist()
    ['SON 2019', 'OND 2019', 'NDJ 2019/20']
    """

    window: int = 1
    lead: Lead = 1
    members: int = 50
    spi: bool = False
    base: Any = None
    modes: int = 3
    statistic: Literal["sum", "mean"] | None = None
    signed: bool = False

    def __post_init__(self) -> None:
        for name in ("window", "members", "modes"):
            check_integer(name, getattr(self, name))
            object.__setattr__(self, name, int(getattr(self, name)))
        try:
            object.__setattr__(self, "lead", checked_lead(self.lead, minimum=1))
        except ValueError as error:
            raise ValueError(
                f"{error} A lead counts months from the last one observed to the target's last, so "
                "the next three months are window=3, lead=3."
            ) from None
        check_flag("spi", self.spi)
        check_flag("signed", self.signed)
        check_choice("statistic", self.statistic, ("sum", "mean", None))
        if self.spi and self.signed:
            raise ValueError(
                "signed=True, but the SPI is of rain that is never negative; drop one."
            )
        if self.base is not None:
            if not self.spi:
                raise ValueError(
                    f"base={self.base!r} is the SPI's base period, but spi=False. Set spi=True, or "
                    "pass base= to probabilities() or skill() for the edges of categories."
                )
            object.__setattr__(self, "base", tuple(map(_plain_end, period_ends(self.base))))

    def target(self, y: Observations) -> xr.DataArray:
        """The observed series of what this model forecasts, to verify or to set categories by.

        Parameters
        ----------
        y : DataArray, DataFrame or Series
            The monthly record.

        Returns
        -------
        DataArray
            Each window's total, mean or SPI, stamped on its last month. It is NaN where the window
            lacks a month, and lazy if y is.

        See Also
        --------
        probabilities : Categories whose edges come from this series.

        Notes
        -----
        It carries the attribute ``xwasp_target``, as does any model's forecast of it. When a
        forecast is scored, observations or a reference without that mark get a warning, and those
        of another target are refused.

        Examples
        --------
        >>> import xwasp
        >>> rain = xwasp.datasets.example().rain
        >>> xwasp.Outlook(window=3, lead=3).target(rain).long_name
        '3-month total of synthetic monthly rainfall'
        """
        return observed_target(self, as_response(y))

    def _training(self, x: Data, y: xr.DataArray, observed: Data | None) -> Training:
        if observed is not None:
            raise ValueError(
                "Outlook trains on y alone; pass observed= to predict() or issue(), with the "
                "months since."
            )
        return set_up(self, x, y)

    def _predict(self, fit: Fitted, x: Data, observed: Data | None) -> xr.DataArray:
        return forecasting.predict(self, fit, x, observed)

    def _issue(self, fit: Fitted, x: Data, observed: Data | None, at: Any) -> xr.DataArray:
        return forecasting.issue(self, fit, x, observed, at)

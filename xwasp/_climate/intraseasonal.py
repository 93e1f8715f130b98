"""The 10-60 day signal of daily observations and hindcasts, without a band-pass filter."""

from collections.abc import Callable
from functools import partial
from typing import Any

import xarray as xr

from xwasp._checks import check_integer, listed
from xwasp._climate.intraseasonal_hindcasts import hindcast_signal, reference_signal
from xwasp._climate.intraseasonal_observations import observed_signal, read_daily
from xwasp._labels.axes import Data, decoded, find_axes, with_time
from xwasp._labels.hindcast import is_hindcast, read_hindcast
from xwasp._labels.inputs import as_response, require_series
from xwasp._labels.pandas_inputs import Variables
from xwasp._labels.results import map_variables


def intraseasonal(
    data: Data,
    observed: Variables | None = None,
    *,
    base: Any = None,
    window: int = 30,
    dim: str | None = None,
) -> Data:
    """The 10-60 day signal of daily data, as pentad means labelled by their last day.

    With a the anomaly from the annual cycle (its mean and the four harmonics longer than 90
    days), the signal is the mean over days t − 4 … t of ``a(t) − mean(a(t − 30) … a(t − 1))``.

    Observations keep their daily axis, so that a pentad is there for every start and lead.
    Hindcasts have their own annual cycle at each lead, take the days before their first lead from
    `observed`, and keep every fifth lead. **Only the annual cycle reads later values**: those
    in the base period, which by default is the whole record.

    **A hindcast's signal has some skill for free**, since it shares those observed days with the
    signal that verifies it: a hindcast of pure noise has a correlation of about 0.3 in its first
    pentad, and some in each later one. Score it against `intraseasonal_reference`, which has that
    skill and no other.

    Parameters
    ----------
    observed : DataArray, DataFrame, Series or Dataset, for hindcasts only
        The daily observations of the same variables on the same cells, as they were observed.
    base : slice or pair, optional
        The dates or years that the annual cycle is fitted to; for hindcasts, of the starts.
    window : int
        Days in the running mean. Four in five must be present, and all five of a pentad.
    dim : str, optional
        The time dim of the observations, if it cannot be found.

    Returns
    -------
    DataArray or Dataset
        The same kind, in the same units.

    See Also
    --------
    intraseasonal_reference : The forecast that a hindcast's signal must beat.

    Notes
    -----
    To process a new forecast, join it to the hindcasts and set `base` to their years. Its start
    must lie in their season or within days of it: one whose annual cycle would be less certain than
    a single value is refused.

    References
    ----------
    The non-filtering method of Hsu and others (2015), as used by Li, Xü, Wu, Zhu and Wang: see
    `CBaM`.

    Examples
    --------
    >>> import xwasp
    >>> hindcast, observed = xwasp.datasets.subseasonal(years=4, raw=True)
    >>> observed.pr.wasp.intraseasonal().sizes == observed.pr.sizes
    True
    >>> hindcast.pr.wasp.intraseasonal(observed.pr).lead.values.tolist()
    [4, 9, 14, 19, 24, 29]
    """
    check_integer("window", window)
    if observed is None:
        data = with_time(data, dim)
    if is_hindcast(data):
        signal = partial(hindcast_signal, base=base, window=window)
        return _map_hindcast(signal, data, observed, window=window, dim=dim)
    _refuse_lone_forecast(data)
    if observed is not None:
        raise ValueError("observed= is for hindcasts, but x has no start dim; leave it out.")
    time = read_daily(data)
    signal = partial(observed_signal, time=time, base=base, window=window)
    return map_variables(signal, data, time.dim)


def intraseasonal_reference(
    data: Data,
    observed: Variables,
    *,
    members: int | None = 100,
    base: Any = None,
    window: int = 30,
    dim: str | None = None,
) -> Data:
    """A forecast of the intraseasonal signal that knows only the days before each start.

    It is the `intraseasonal` signal of a hindcast whose anomalies are all zero, so only the
    observed part of the running mean remains: on day t, ``−Σ a / 30`` over those of the days
    t − 30 … t − 1 that precede the first lead. Every hindcast's signal contains that term. Pass
    this as ``reference=`` in `skill` or `compare` to measure what the hindcast adds to it.

    Call it on the daily hindcast, with the `base` and `window` of its signal. Only the hindcast's
    labels are used, so the result is lazy if `observed` is.

    Parameters
    ----------
    observed : DataArray, DataFrame, Series or Dataset
        The daily observations of the same variables on the same cells, as they were observed.
    members : int or None
        The size of an ensemble about that forecast, which ``crpss`` needs. Its members are the
        centred quantiles of the forecast's errors at that lead, over the base period's starts in
        the same calendar month (in all months, if that has under ten). None gives just the mean.
    base : slice or pair, optional
        The starts that the annual cycle and the errors are taken from.
    window : int
        Days in the running mean.
    dim : str, optional
        The time dim, if it cannot be found.

    Returns
    -------
    DataArray or Dataset
        The same kind, with the starts, leads and units of the hindcast's signal.

    See Also
    --------
    intraseasonal : The signal of the hindcast, and of the observations.

    Notes
    -----
    The errors that give the members are not held out, which favours the reference a little on a
    short record.

    Examples
    --------
    >>> import xwasp
    >>> hindcast, observed = xwasp.datasets.subseasonal(years=4, raw=True)
    >>> signal = hindcast.pr.wasp.intraseasonal(observed.pr)
    >>> reference = hindcast.pr.wasp.intraseasonal_reference(observed.pr)
    >>> scores = signal.wasp.skill(observed.pr.wasp.intraseasonal(), "msss", reference=reference)
    >>> bool((scores.msss.sel(lead=4) > 0).all())
    True
    """
    check_integer("members", members, optional=True)
    check_integer("window", window)
    if not is_hindcast(data):
        _refuse_lone_forecast(data)
        raise ValueError(
            "x has no start dim; call this on the daily hindcast, as "
            "hindcast.wasp.intraseasonal_reference(observed)."
        )
    reference = partial(reference_signal, members=members, base=base, window=window)
    return _map_hindcast(reference, data, observed, window=window, dim=dim)


def _refuse_lone_forecast(data: Data) -> None:
    axes = find_axes(data, "x")
    if "lead" in axes and "time" not in axes:
        raise ValueError(
            "x has leads but no start dim, and one start has no annual cycle; join it to its "
            "hindcasts, and set base= to their years."
        )


def _map_hindcast(
    function: Callable[..., xr.DataArray],
    data: Data,
    observed: Data | None,
    *,
    window: int,
    dim: str | None,
) -> Data:
    """Apply ``function(x, observed, layout=…)`` to each variable and its observed counterpart."""
    if not isinstance(observed, xr.DataArray | xr.Dataset):
        raise ValueError(
            f"A hindcast's running mean begins {window} days before its start; pass the daily "
            "observations, as x.wasp.intraseasonal(observed)."
        )
    data = decoded(data)
    layout = read_hindcast(data)
    record = with_time(observed, dim)

    def of_variable(x: xr.DataArray) -> xr.DataArray:
        counterpart = _counterpart(record, x.name, lone=isinstance(data, xr.DataArray))
        return function(x, counterpart, layout=layout)

    return map_variables(of_variable, data, layout.lead or layout.start)


def _counterpart(observed: Data, name: Any, lone: bool) -> xr.DataArray:
    """The observations of x's variable. Names need not match if x is a `lone` DataArray."""
    names = list(observed.data_vars) if isinstance(observed, xr.Dataset) else [observed.name]
    if name not in names and not lone:
        raise ValueError(
            f"observed lacks x's {name!r}; it has {listed(names)}. Rename it to match."
        )
    if name in names and isinstance(observed, xr.Dataset):
        observed = observed[name]
    observed = as_response(observed, "observed")
    require_series(observed, "observed")
    return observed

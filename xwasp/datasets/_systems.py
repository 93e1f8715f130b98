"""Synthetic systems with known predictors, from the literature on predictor selection.

Each is a Dataset with the candidates ``x`` (time, predictor), the response ``y`` (time), and the
coordinate ``relevant``, which marks the candidates that truly drive y. Time counts samples.
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy.integrate import odeint
from scipy.signal import lfilter

from xwasp._checks import check_choice, check_integer, check_number
from xwasp._typing import Array

_SPIN_UP = 500
# By order: the coefficient of each lag, and the sd of the noise.
_AUTOREGRESSIONS = {
    1: ({1: 0.9}, 0.866),
    4: ({1: 0.6, 4: -0.4}, 1.0),
    9: ({1: 0.3, 4: -0.6, 9: -0.5}, 1.0),
}


def _system(title: str, x: dict[str, Array], y: Array, relevant: Sequence[str]) -> xr.Dataset:
    predictors = {"long_name": "synthetic candidate predictor", "units": "1"}
    return xr.Dataset(
        {
            "x": (("time", "predictor"), np.column_stack(list(x.values())), predictors),
            "y": ("time", y, {"long_name": "synthetic response", "units": "1"}),
        },
        {
            "time": np.arange(y.size),
            "predictor": list(x),
            "relevant": ("predictor", [name in relevant for name in x]),
        },
        {"title": f"Synthetic {title}, not observations", "source": "synthetic"},
    )


def _lagged(title: str, series: Array, n: int, lags: int, relevant: Sequence[int]) -> xr.Dataset:
    x = {f"lag{lag}": series[-n - lag : -lag] for lag in range(1, lags + 1)}
    return _system(title, x, series[-n:], [f"lag{lag}" for lag in relevant])


def _generator(n: int, seed: int) -> np.random.Generator:
    check_integer("n", n, 2)
    check_integer("seed", seed, 0)
    return np.random.default_rng(seed)


def autoregressive(order: int = 9, n: int = 1024, lags: int = 9, seed: int = 0) -> xr.Dataset:
    """A synthetic autoregression, with its own past values as the candidates.

    With ε standard normal, and 500 steps discarded at the start:

    - AR(1): ``y(t) = 0.9 y(t−1) + 0.866 ε``
    - AR(4): ``y(t) = 0.6 y(t−1) − 0.4 y(t−4) + ε``
    - AR(9): ``y(t) = 0.3 y(t−1) − 0.6 y(t−4) − 0.5 y(t−9) + ε``

    Parameters
    ----------
    order : {1, 4, 9}
        Which of the three.
    n : int
        Samples.
    lags : int
        The candidates are ``lag1`` up to this lag, which is at least the order.
    seed : int
        The same seed gives the same data.

    Returns
    -------
    Dataset
        ``x`` (time, predictor), ``y`` (time), and the coordinate ``relevant`` for the true lags.

    See Also
    --------
    threshold_autoregressive, sines, rossler : Other systems with known predictors.

    References
    ----------
    AR(9) is equation 10 of Jiang, Sharma and Johnson (2021), *Journal of Hydrology* 603, 126816,
    who take it from Sharma (2000), *Journal of Hydrology* 239, 232-239. AR(1) and AR(4) are meant
    to be Sharma's too, but their coefficients have not been checked against that paper.

    Examples
    --------
    >>> import xwasp
    >>> ds = xwasp.datasets.autoregressive(9)
    >>> ds.predictor.values[ds.relevant].tolist()
    ['lag1', 'lag4', 'lag9']
    """
    check_integer("order", order)
    check_choice("order", int(order), _AUTOREGRESSIONS)
    check_integer("lags", lags, order)
    coefficients, sd = _AUTOREGRESSIONS[order]
    noise = sd * _generator(n, seed).standard_normal(_SPIN_UP + lags + n)
    feedback = [1.0] + [-coefficients.get(lag, 0.0) for lag in range(1, order + 1)]
    return _lagged(f"AR({order})", lfilter([1.0], feedback, noise), n, lags, list(coefficients))


def threshold_autoregressive(n: int = 1024, lags: int = 15, seed: int = 0) -> xr.Dataset:
    """A synthetic autoregression with two regimes, and its own past values as the candidates.

    ``y(t) = −0.5 y(t−6) + 0.5 y(t−10) + 0.1 ε`` if ``y(t−6) ≤ 0``, and else
    ``y(t) = 0.8 y(t−10) + 0.1 ε``, with ε standard normal.

    Parameters
    ----------
    n : int
        Samples.
    lags : int
        The candidates are ``lag1`` up to this lag, which is at least 10.
    seed : int
        The same seed gives the same data.

    Returns
    -------
    Dataset
        ``x`` (time, predictor), ``y`` (time), and ``relevant``, which marks the true predictors.

    See Also
    --------
    autoregressive : A linear system.

    References
    ----------
    After Sharma (2000), *Journal of Hydrology* 239, 232-239; the coefficients have not been checked
    against that paper.

    Examples
    --------
    >>> import xwasp
    >>> ds = xwasp.datasets.threshold_autoregressive()
    >>> ds.predictor.values[ds.relevant].tolist()
    ['lag6', 'lag10']
    """
    check_integer("lags", lags, 10)
    y = 0.1 * _generator(n, seed).standard_normal(_SPIN_UP + lags + n)
    for t in range(10, y.size):
        if y[t - 6] <= 0:
            y[t] += -0.5 * y[t - 6] + 0.5 * y[t - 10]
        else:
            y[t] += 0.8 * y[t - 10]
    return _lagged("threshold autoregression", y, n, lags, [6, 10])


def sines(
    n: int = 1024,
    response: Sequence[float] = (64,),
    predictors: Sequence[Sequence[float]] = ((6, 20, 64), (6, 20), (11, 150)),
    noise: float = 0.1,
    seed: int = 0,
) -> xr.Dataset:
    """Synthetic sums of sines: a response whose time scale is only a part of a predictor.

    Each series is ``Σ sin(2π t / period)`` over its periods, plus its own white noise. A candidate
    is relevant if it shares a period with the response.

    Parameters
    ----------
    n : int
        Samples.
    seed : int
        The same seed gives the same data.
    response : list of float
        The periods of y, in samples.
    predictors : list of lists of float
        The periods of each of the candidates ``x1``, ``x2``, …
    noise : float
        The sd of the noise.

    Returns
    -------
    Dataset
        ``x`` (time, predictor), ``y`` (time), and ``relevant``, which marks the true predictors.

    See Also
    --------
    autoregressive : A linear system.

    Examples
    --------
    >>> import xarray as xr, xwasp
    >>> ds = xwasp.datasets.sines()
    >>> x = ds.x.sel(predictor="x1", drop=True)
    >>> shaped = x.wasp.transform(ds.y, method="modwt-mra", wavelet="db4")
    >>> [round(float(xr.corr(v, ds.y)), 1) for v in (x, shaped)]
    [0.6, 1.0]
    """
    rng = _generator(n, seed)
    check_number("noise", noise, 0)

    def series(name: str, periods: Sequence[float]) -> Array:
        if np.ndim(periods) != 1 or not len(periods):
            raise ValueError(f"{name} has {periods!r}; give each series a list of periods.")
        for period in periods:
            check_number(f"a period in {name}", period, 2)
        waves = np.sin(2 * np.pi * np.arange(n)[:, None] / np.array(periods))
        return waves.sum(axis=1) + noise * rng.standard_normal(n)

    y = series("response", response)
    named = {f"x{index}": periods for index, periods in enumerate(predictors, 1)}
    if not named:
        raise ValueError("predictors is empty; give a list of periods for each candidate.")
    x = {name: series("predictors", periods) for name, periods in named.items()}
    relevant = [name for name, periods in named.items() if set(periods) & set(response)]
    return _system("sums of sines", x, y, relevant)


def rossler(
    n: int = 100_000, duration: float = 50.0, noise: float = 0.1, seed: int = 0
) -> xr.Dataset:
    """The synthetic Rössler system: two smooth oscillations, and a response that comes in spikes.

    ``u' = −v − w``, ``v' = u + 0.2 v`` and ``w' = 0.2 + w (u − 5.7)``, from (−2, −10, 0.2). The
    candidates are u and v, labelled ``x`` and ``y`` as is usual, and the response is w.

    Parameters
    ----------
    n : int
        Samples.
    seed : int
        The same seed gives the same data.
    duration : float
        The model time that the samples span. One orbit takes about 6.
    noise : float
        The sd of the white noise that is added to all three.

    Returns
    -------
    Dataset
        ``x`` (time, predictor), ``y`` (time), and ``relevant``, which marks the true predictors.

    See Also
    --------
    autoregressive : A linear system.

    References
    ----------
    Rössler (1976), *Physics Letters A* 57, 397-398, as used by Jiang, Sharma and Johnson (2021),
    *Journal of Hydrology* 603, 126816, equation 8.

    Examples
    --------
    >>> import xwasp
    >>> dict(xwasp.datasets.rossler(n=2000).x.sizes)
    {'time': 2000, 'predictor': 2}
    """
    rng = _generator(n, seed)
    check_number("duration", duration, 0, strict=True)
    check_number("noise", noise, 0)

    def rates(state: Array, _: float) -> list[float]:
        u, v, w = state
        return [-v - w, u + 0.2 * v, 0.2 + w * (u - 5.7)]

    times = np.linspace(0, duration, n)
    states = odeint(rates, [-2.0, -10.0, 0.2], times, rtol=1e-10, atol=1e-10, mxstep=10**7)
    u, v, w = (states + noise * rng.standard_normal(states.shape)).T
    return _system("Rössler system", {"x": u, "y": v}, w, ["x", "y"])

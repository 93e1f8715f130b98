"""Synthetic decadal hindcasts with a known drift, and rain with a known predictable part."""

from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter

from xwasp._checks import check_choice, check_number
from xwasp._typing import Array

_INDICES = ("nino3", "nino34", "nino4", "emi", "wpi", "epi", "dmi", "ii", "tsi", "tbv")
_MEMBERS = {"a": 10, "b": 10, "c": 10, "d": 10, "e": 5}
_STARTS = 53
_LEADS = 120
_PERIODS = {"fast": 28, "slow": 240}
# Shares of an index's variance: the part that drives rain, the one that hides it, and noise.
_WEAK = 0.2
_STRONG = 0.75
_NOISE = 0.05
# The index that drives rain around a place, and the sign.
_DRIVERS = (
    ("nino34", (147, -19), -1),
    ("tsi", (147, -34), 1),
    ("dmi", (122, -34), -1),
    ("ii", (122, -19), 1),
)
_SPIN_UP = 1200


def _oscillations(rng: np.random.Generator, period: float, months: int) -> Array:
    damping = np.exp(-2.0 / period)
    feedback = [1, -2 * damping * np.cos(2 * np.pi / period), damping**2]
    series = lfilter([1.0], feedback, rng.standard_normal((len(_INDICES), months + _SPIN_UP)))
    series = series[:, _SPIN_UP:]
    return (series - series.mean(axis=1, keepdims=True)) / series.std(axis=1, keepdims=True)


def _growing_error(rng: np.random.Generator, *shape: int) -> Array:
    """Red noise along a last axis of leads, which grows from nothing to unit variance."""
    memory = 0.98
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal((*shape, _LEADS)))


def _drift(rng: np.random.Generator, initial: Array) -> Array:
    """(model, index, start, lead): linear in the start year and the initial value, at each lead."""
    size = (len(_MEMBERS), len(_INDICES), 1, 1)
    decades = (np.arange(_STARTS)[:, None] - _STARTS // 2) / 10
    settled = rng.normal(0, 1.0, size) + rng.normal(0, 0.2, size) * decades
    settled = settled + rng.normal(0, 0.3, size) * initial[:, :, None]
    return settled * -np.expm1(-np.arange(1, _LEADS + 1) / rng.uniform(12, 36, size))


def decadal(
    seed: int = 0, signal: float = 1.0, driver: Literal["fast", "slow"] = "fast"
) -> xr.Dataset:
    """Synthetic monthly hindcasts of ten SST indices from five models, and the rain they foretell.

    Nothing here was observed. There are 53 January starts, 1961-2013, of 120 months each. Each
    index is the sum of a 20-year oscillation, a 28-month one, and monthly noise. A hindcast is the
    true index plus a drift and an error that grows with lead. Rain follows only the weaker of the
    two oscillations: that of ``nino34`` in the north-east, ``tsi`` in the south-east, ``dmi`` in
    the south-west and ``ii`` in the north-west. This is by design a case for the transform.

    Parameters
    ----------
    seed : int
        The same seed gives the same data.
    signal : float
        Scales the predictable part of the rain; 0 leaves only its seasons and noise.
    driver : {"fast", "slow"}
        Which oscillation is the weak one that rain follows. The record has three slow cycles.

    Returns
    -------
    Dataset
        ``hindcast`` (model, predictor, start, lead, member), with NaN for the five members that
        the last model lacks; ``observed`` (predictor, time) and ``rain`` (time, lat, lon) for
        1960-2022; and the planted truths ``drift`` and ``predictable_rain``.

    See Also
    --------
    xwasp.HLC : Forecasts rain from these hindcasts.

    Examples
    --------
    >>> import xwasp
    >>> dict(xwasp.datasets.decadal().hindcast.sizes)
    {'model': 5, 'predictor': 10, 'start': 53, 'lead': 120, 'member': 10}
    """
    check_number("signal", signal, 0)
    check_choice("driver", driver, _PERIODS)
    rng = np.random.default_rng(seed)
    time = pd.date_range("1960-01", "2022-12", freq="MS")

    # The observed indices, as (index, month).
    parts = {name: _oscillations(rng, period, time.size) for name, period in _PERIODS.items()}
    observed = np.sqrt(_NOISE) * rng.standard_normal((len(_INDICES), time.size))
    for name, part in parts.items():
        observed += np.sqrt(_WEAK if name == driver else _STRONG) * part

    # Their hindcasts, as (member, model, index, start, lead).
    first = 12 * np.arange(1, _STARTS + 1)
    drift = _drift(rng, observed[:, first - 1])
    # The error that all models share is what no ensemble or multi-model mean can remove.
    shared = 0.3 * _growing_error(rng, *drift.shape[1:-1])
    error = shared + 0.5 * _growing_error(rng, *drift.shape[:-1])
    spread = 0.6 * _growing_error(rng, max(_MEMBERS.values()), *drift.shape[:-1])
    hindcast = observed[:, first[:, None] + np.arange(_LEADS)] + drift + error + spread
    for model, members in enumerate(_MEMBERS.values()):
        hindcast[members:, model] = np.nan

    # The rain, as (month, lat, lon).
    lats = np.arange(-39.0, -10, 5)
    lons = np.arange(117.0, 155, 5)
    lon, lat = np.meshgrid(lons, lats)
    driven = np.zeros((time.size, *lon.shape))
    for index, (east, north), sign in _DRIVERS:
        reach = np.exp(-((lon - east) ** 2 / (2 * 9.0**2) + (lat - north) ** 2 / (2 * 6.0**2)))
        driven += 2.0 * signal * sign * parts[driver][_INDICES.index(index), :, None, None] * reach
    weather = gaussian_filter(rng.standard_normal(driven.shape), (0, 0.7, 0.7), mode="wrap")
    summer = np.cos(2 * np.pi * np.arange(time.size) / 12)[:, None, None]
    usual = 70 * (1 + 0.5 * summer * np.tanh((lat + 30) / 10))
    rain = (usual * (1 + 0.12 * (driven + weather / weather.std()))).clip(min=0)

    def described(title: str, units: str) -> dict[str, str]:
        return {"long_name": f"synthetic {title}", "units": units}

    cases = ("model", "predictor", "start", "lead")
    grid = ("time", "lat", "lon")
    variables = {
        "hindcast": ((*cases, "member"), np.moveaxis(hindcast, 0, -1), described("hindcast", "K")),
        "observed": (("predictor", "time"), observed, described("SST index", "K")),
        "rain": (grid, rain, described("monthly rainfall", "mm")),
        "drift": (cases, drift, described("drift of the hindcast", "K")),
        "predictable_rain": (grid, 0.12 * usual * driven, described("predictable rain", "mm")),
    }
    coords = {
        "model": list(_MEMBERS),
        "predictor": list(_INDICES),
        "start": time[first],
        "lead": ("lead", np.arange(_LEADS), {"long_name": "lead time", "units": "months"}),
        "member": np.arange(len(hindcast)),
        "time": time,
        "lat": ("lat", lats, {"long_name": "latitude", "units": "degrees_north"}),
        "lon": ("lon", lons, {"long_name": "longitude", "units": "degrees_east"}),
    }
    attrs = {"title": "Synthetic decadal hindcasts, not model output", "source": "synthetic"}
    return xr.Dataset(variables, coords, attrs | {"seed": seed})

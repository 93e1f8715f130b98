"""A synthetic travelling wave that drives regional rain, and a model that forecasts both."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter

from xwasp._checks import check_flag, check_integer
from xwasp._climate.intraseasonal import intraseasonal
from xwasp._typing import Array

_LEADS = 30
_STEP = np.exp(-1 / 45 + 2j * np.pi / 40)  # Each day the wave fades a little and moves east.
_REGIONS = {"west": 80.0, "centre": 110.0, "east": 140.0}  # Their longitudes.
_LATS = np.arange(-10.0, 31.0, 10.0)
_LONS = np.arange(60.0, 171.0, 10.0)
# Name: long name, units, mean, amplitude, and phase ahead of the rain.
_FIELDS = {
    "u850": ("zonal wind at 850 hPa", "m s-1", 2.0, 3.0, np.pi / 2),
    "olr": ("outgoing longwave radiation", "W m-2", 240.0, 15.0, np.pi),
}


class Subseasonal(NamedTuple):
    """Hindcasts and observations, whose variables have the same names."""

    hindcast: xr.Dataset
    observed: xr.Dataset


def _red(rng: np.random.Generator, shape: tuple[int, ...], memory: complex, axis: int) -> Array:
    """A first-order autoregression from rest, whose variance grows to one."""
    shocks = rng.standard_normal(shape)
    if isinstance(memory, complex):
        shocks = (shocks + 1j * rng.standard_normal(shape)) / np.sqrt(2)
    return lfilter([np.sqrt(1 - abs(memory) ** 2)], [1, -memory], shocks, axis=axis)


def _seen_at(wave: Array, lon: Array, ahead: float = 0.0) -> Array:
    """The wave at these longitudes, with unit variance."""
    return np.sqrt(2) * (wave[..., None] * np.exp(1j * (ahead - 2 * np.pi * lon / 160))).real


def _variables(
    rng: np.random.Generator, dims: tuple[str, ...], wave: Array, wetness: Array, season: Array
) -> dict[str, tuple[tuple[str, ...], Array, dict[str, str]]]:
    rain = (5 + 2 * season[..., None]) * np.exp(0.45 * wetness - 0.1)
    variables = {
        "pr": ((*dims, "region"), rain, {"long_name": "synthetic rain", "units": "mm/day"})
    }
    reach = np.exp(-(((_LATS[:, None] - 10) / 12) ** 2))
    for name, (title, units, mean, amplitude, ahead) in _FIELDS.items():
        signal = _seen_at(wave, _LONS, ahead)[..., None, :] * reach + season[..., None, None]
        weather = _red(rng, signal.shape, 0.6, axis=dims.index("lead") if "lead" in dims else 0)
        values = (mean + amplitude * (signal + 1.2 * weather)).astype(np.float32)
        attrs = {"long_name": f"synthetic {title}", "units": units}
        variables[name] = ((*dims, "lat", "lon"), values, attrs)
    return variables


def subseasonal(
    seed: int = 0, *, years: int = 20, members: int = 4, raw: bool = False
) -> Subseasonal:
    """Synthetic sub-seasonal hindcasts of regional rain and of two fields, and their observations.

    Nothing here was observed. A wave with a period of 40 days travels east through the fields and
    brings rain to three regions, which also have weather of their own. The model knows that
    weather for a few days, and the wave for weeks; but its rain loses touch with its wave in
    about ten days. So calibration is best at first, and bridging later.

    Parameters
    ----------
    seed : int
        The same seed gives the same data.
    years : int
        Years of data, ending in 2020. Hindcasts start twice a week from June to August.
    members : int
        Members in each hindcast.
    raw : bool
        Give the daily values, at leads of 0 to 29 days, instead of their intraseasonal signals.

    Returns
    -------
    hindcast, observed : Dataset
        Each has ``pr`` by region, and ``u850`` and ``olr`` on a 10° grid. The hindcast runs over
        (start, lead, member), and the observations over daily time.

    See Also
    --------
    xwasp.CBaM : Forecasts rain from these hindcasts.

    Examples
    --------
    >>> import xwasp
    >>> hindcast, observed = xwasp.datasets.subseasonal(years=5)
    >>> dict(hindcast.pr.sizes)
    {'start': 135, 'lead': 6, 'member': 4, 'region': 3}
    """
    check_integer("years", years, 2)
    check_integer("members", members)
    check_flag("raw", raw)
    rng = np.random.default_rng(seed)
    places = np.array(list(_REGIONS.values()))
    time = pd.date_range(f"{2021 - years}-01-01", "2020-12-31")
    season = np.cos(2 * np.pi * (time.day_of_year.values - 200) / 365.25)
    wave = _red(rng, (time.size,), _STEP, 0)
    local = _red(rng, (time.size, places.size), 0.7, 0)
    wetness = 0.7 * _seen_at(wave, places) + 0.7 * local
    observed = _variables(rng, ("time",), wave, wetness, season)

    junes = np.flatnonzero((time.month == 6) & (time.day == 1))
    starts = (junes[:, None] + (np.arange(27) * 3.5).astype(int)).ravel()
    leads = np.arange(_LEADS)
    shape = (starts.size, _LEADS, members)
    valid = (starts[:, None] + leads)[:, :, None]

    def fading(truth: Array, other: Array, days: float) -> Array:
        known = np.exp(-((leads / days) ** 2)).reshape(-1, *[1] * (other.ndim - 2))
        return known * truth + np.sqrt(1 - known**2) * other

    model_wave = fading(wave[valid], 1.3 * _red(rng, shape, _STEP, 1), 28.0)
    model_local = fading(local[valid], _red(rng, (*shape, places.size), 0.7, 1), 6.0)
    driven = fading(_seen_at(model_wave, places), _red(rng, model_local.shape, 0.9, 1), 10.0)
    # The model is also too wet, and more so at long leads.
    wetness = 0.7 * driven + 0.7 * model_local + (0.3 + leads / 60)[:, None, None]
    hindcast = _variables(rng, ("start", "lead", "member"), model_wave, wetness, season[valid])

    grid = {
        "region": list(_REGIONS),
        "lat": ("lat", _LATS, {"long_name": "latitude", "units": "degrees_north"}),
        "lon": ("lon", _LONS, {"long_name": "longitude", "units": "degrees_east"}),
    }
    axes = {
        "start": time[starts],
        "lead": ("lead", leads, {"units": "days"}),
        "member": np.arange(members),
    }
    attrs = {"title": "Synthetic sub-seasonal data, not observations", "source": "synthetic"}
    forecasts = xr.Dataset(hindcast, axes | grid, attrs | {"seed": seed})
    truth = xr.Dataset(observed, {"time": time} | grid, forecasts.attrs)
    if raw:
        return Subseasonal(forecasts, truth)
    return Subseasonal(intraseasonal(forecasts, truth), intraseasonal(truth))  # type: ignore[arg-type]

"""Synthetic daily rain, and hindcasts of it with the usual faults of a climate model."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter
from scipy.special import ndtr

from xwasp._checks import check_integer
from xwasp._typing import Array

_LAST_YEAR = 2019
_EARLIER_YEARS = 10  # Observed before the first hindcast.
_NEIGHBOUR_CORRELATION = 0.75
_MEMORY = 0.6  # The lag-one correlation of the weather.
_SHARED_ERROR = 0.55  # The share of the error's variance that all members have in common.


def _correlated(noise: Array, axis: int, correlation: float) -> Array:
    """White noise made a stationary AR(1) process of unit variance along an axis."""
    innovation = np.sqrt(1 - correlation**2)
    np.moveaxis(noise, axis, 0)[0] /= innovation
    return np.asarray(lfilter([innovation], [1.0, -correlation], noise, axis=axis))


def _weather(rng: np.random.Generator, shape: tuple[int, ...], time_axis: int) -> Array:
    """Standard normal fields that persist in time and are alike in neighbouring cells."""
    field = _correlated(rng.standard_normal(shape), time_axis, _MEMORY)
    for axis in (-2, -1):
        field = _correlated(field, axis, _NEIGHBOUR_CORRELATION)
    return field


def _rain(weather: Array, wet: Array, scale: Array, shape: float, power: float) -> Array:
    """Zero, or with probability `wet` an amount from an extended Burr XII distribution."""
    rarity = np.minimum(ndtr(-weather) / wet, 1.0)
    return scale * ((rarity**-shape - 1) / shape) ** (1 / power)


def daily(
    seed: int = 0,
    *,
    years: int = 20,
    leads: int = 31,
    members: int = 11,
    grid: tuple[int, int] = (3, 4),
) -> xr.Dataset:
    """Synthetic daily rain on a small grid, with ensemble hindcasts from the first of each month.

    Nothing here was observed. The rain is dry on about 60 % of days, wettest in January, heavy
    tailed, and correlated from day to day and from cell to cell. The hindcasts drizzle, lack the
    heaviest falls, have too little spread, and lose their skill over about three weeks.

    Parameters
    ----------
    seed : int
        The same seed gives the same data.
    years : int
        Years of hindcasts, ending in 2019. The observed record begins ten years earlier.
    leads, members : int
        Days and members in each hindcast. Lead 0 is the start date itself.
    grid : (int, int)
        The numbers of latitudes and longitudes.

    Returns
    -------
    Dataset
        ``forecast`` (start, lead, member, lat, lon) and ``rain`` (time, lat, lon), in mm.

    See Also
    --------
    xwasp.CPP : Calibrates these hindcasts.

    Examples
    --------
    >>> import xwasp
    >>> ds = xwasp.datasets.daily()
    >>> dict(ds.forecast.sizes)
    {'start': 240, 'lead': 31, 'member': 11, 'lat': 3, 'lon': 4}
    >>> [round(float((ds[name] > 0).mean()), 1) for name in ("rain", "forecast")]
    [0.4, 0.8]
    """
    for name, count in {"years": years, "leads": leads, "members": members}.items():
        check_integer(name, count)
    if np.shape(grid) != (2,):
        raise ValueError(f"grid={grid!r} is not valid; use two counts, such as (3, 4).")
    for count in grid:
        check_integer("grid", count)
    rng = np.random.default_rng(seed)
    first = _LAST_YEAR - years + 1
    starts = pd.date_range(f"{first}-01-01", periods=12 * years, freq="MS")
    last = starts[-1] + pd.Timedelta(days=max(leads - 1, 30))
    time = pd.date_range(f"{first - _EARLIER_YEARS}-01-01", last)
    valid = time.get_indexer(starts)[:, None] + np.arange(leads)

    summer = np.cos(2 * np.pi * (time.day_of_year.to_numpy() - 15) / 365.25)[:, None, None]
    coast = np.linspace(0.8, 1.2, grid[1])
    wet = 0.4 + 0.12 * summer
    scale = 5.0 * coast * (1 + 0.3 * summer)
    weather = _weather(rng, (time.size, *grid), 0)
    rain = _rain(weather, wet, scale, shape=0.15, power=0.85)

    skill = 0.85 * np.exp(-np.arange(leads) / 10)[:, None, None, None]
    error = np.sqrt(_SHARED_ERROR) * _weather(rng, (*valid.shape, 1, *grid), 1)
    error = error + np.sqrt(1 - _SHARED_ERROR) * _weather(rng, (*valid.shape, members, *grid), 1)
    modelled = skill * weather[valid, None] + np.sqrt(1 - skill**2) * error
    forecast = _rain(
        modelled, wet[valid, None] + 0.42, 0.6 * scale[valid, None], shape=0.03, power=1.0
    )

    lats = -26 + 0.5 * np.arange(grid[0])
    lons = 148 + 0.5 * np.arange(grid[1])
    coords = {
        "start": ("start", starts, {"standard_name": "forecast_reference_time"}),
        "lead": ("lead", np.arange(leads), {"standard_name": "forecast_period", "units": "days"}),
        "member": ("member", np.arange(members), {"standard_name": "realization"}),
        "time": time,
        "lat": ("lat", lats, {"long_name": "latitude", "units": "degrees_north"}),
        "lon": ("lon", lons, {"long_name": "longitude", "units": "degrees_east"}),
    }
    variables = {
        "forecast": (
            ("start", "lead", "member", "lat", "lon"),
            forecast,
            {"long_name": "synthetic hindcast of daily rainfall", "units": "mm"},
        ),
        "rain": (
            ("time", "lat", "lon"),
            rain,
            {"long_name": "synthetic daily rainfall", "units": "mm"},
        ),
    }
    attrs = {"title": "Synthetic daily rain, not observations", "source": "synthetic", "seed": seed}
    return xr.Dataset(variables, coords, attrs)

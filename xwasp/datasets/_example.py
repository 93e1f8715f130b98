"""A synthetic continent whose rain follows four climate indices."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter
from scipy.special import ndtri
from scipy.stats import rankdata

from xwasp._typing import Array

# A rough outline of Australia, and Tasmania, as (longitude, latitude) corners.
_COASTS = (
    [(113, -21.5), (121, -18.5), (125, -13.5), (129, -14.5), (130.5, -11), (137, -11.5), (136, -15),
     (140.5, -17.5), (142, -10), (144, -10), (146.5, -18), (153.8, -25), (153.5, -31), (150, -38),
     (145, -39.5), (140, -38), (138, -35.5), (135, -34.8), (131, -31.5), (124, -34), (115, -35.2)],
    [(144, -40.5), (148.7, -40.5), (148, -44), (145, -44)],
)  # fmt: skip

# Each index has a slow part that drives rain around one place, and faster noise that does not.
# Name: long name, period of the slow part in months, its share of the variance, centre, sign.
_INDICES = {
    "nino34": ("El Niño index", 48, 0.55, (146, -22), -1),
    "pdo": ("Pacific decadal index", 200, 0.35, (128, -17), -1),
    "sam": ("southern annular index", 18, 0.35, (146, -37), 1),
    "dmi": ("Indian Ocean dipole index", 30, 0.4, (120, -29), -1),
}
_SPIN_UP = 600


def _inside(lon: Array, lat: Array, corners: list[tuple[float, float]]) -> Array:
    inside = np.zeros(lon.shape, bool)
    for (x0, y0), (x1, y1) in zip(corners, corners[1:] + corners[:1], strict=True):
        if y0 != y1:
            inside ^= ((y0 > lat) != (y1 > lat)) & (lon < x0 + (lat - y0) * (x1 - x0) / (y1 - y0))
    return inside


def _filtered(rng: np.random.Generator, feedback: list[float], n: int) -> Array:
    series = lfilter([1.0], feedback, rng.standard_normal(n + _SPIN_UP))[_SPIN_UP:]
    return (series - series.mean()) / series.std()


def _standardised_sums(rain: Array, months: int) -> Array:
    """Normal scores of trailing sums, ranked within each calendar month."""
    sums = np.lib.stride_tricks.sliding_window_view(rain, months, axis=0).sum(axis=-1)[1:]
    by_year = sums.reshape(-1, 12, *sums.shape[1:])
    return ndtri((rankdata(by_year, axis=0) - 0.5) / len(by_year)).reshape(sums.shape)


def example(seed: int = 0) -> xr.Dataset:
    """A synthetic Australia: monthly rain and drought on a 2.5° grid, 1920-2019, with four indices.

    Nothing here was observed. Each index drives rain in one region through one time scale, and
    is noise at the others: ``nino34`` in the north-east (4 years), ``pdo`` in the north-west
    (17 years), ``sam`` in the south-east (18 months) and ``dmi`` in the south-west (30 months).

    Parameters
    ----------
    seed : int
        The same seed gives the same data.

    Returns
    -------
    Dataset
        ``rain`` and ``spi12`` (time, lat, lon), NaN at sea; the four indices; and the coordinate
        ``land``.

    See Also
    --------
    australia : The real record that this resembles.

    Examples
    --------
    >>> import xwasp
    >>> dict(xwasp.datasets.example().spi12.sizes)
    {'time': 1200, 'lat': 14, 'lon': 18}
    """
    rng = np.random.default_rng(seed)
    time = pd.date_range("1920-01-01", periods=1200, freq="MS")
    lats = np.arange(-43.5, -10, 2.5)
    lons = np.arange(113, 156, 2.5)
    lon, lat = np.meshgrid(lons, lats)
    land = np.logical_or.reduce([_inside(lon, lat, coast) for coast in _COASTS])  # type: ignore[arg-type]
    n = time.size + 12  # A year more, so that the first sums are whole.
    variables = {}
    signal = np.zeros((n, *lon.shape))
    for name, (title, period, share, (east, north), sign) in _INDICES.items():
        damping = np.exp(-1.2 / period)
        slow = _filtered(rng, [1, -2 * damping * np.cos(2 * np.pi / period), damping**2], n)
        index = np.sqrt(share) * slow + np.sqrt(1 - share) * _filtered(rng, [1, -0.3], n)
        variables[name] = ("time", index[12:], {"long_name": f"synthetic {title}", "units": "1"})
        reach = np.exp(-((lon - east) ** 2 + (lat - north) ** 2) / (2 * 8.0**2))
        signal += 0.42 * sign * slow[:, None, None] * reach
    weather = rng.standard_normal(signal.shape)
    weather = (weather + np.roll(weather, 1, axis=1) + np.roll(weather, 1, axis=2)) / np.sqrt(3)
    summer = np.cos(2 * np.pi * (np.arange(n) % 12) / 12)[:, None, None]
    inland = np.exp(-(((lon - 131) / 12) ** 2 + ((lat + 26) / 8) ** 2))
    usual = (70 - 52 * inland) * (1 + 0.8 * summer * np.tanh((lat + 30) / 10))
    rain = usual * np.exp(0.55 * (signal + weather) - 0.17)
    fields = {
        "rain": (rain[12:], "synthetic monthly rainfall", "mm"),
        "spi12": (_standardised_sums(rain, 12), "synthetic 12-month drought index", "1"),
    }
    gridded = {
        name: (("time", "lat", "lon"), np.where(land, values, np.nan), {"long_name": t, "units": u})
        for name, (values, t, u) in fields.items()
    }
    coords = {
        "time": time,
        "lat": ("lat", lats, {"long_name": "latitude", "units": "degrees_north"}),
        "lon": ("lon", lons, {"long_name": "longitude", "units": "degrees_east"}),
        "land": (("lat", "lon"), land, {"long_name": "synthetic land mask"}),
    }
    attrs = {
        "title": "Synthetic example data, not observations",
        "source": "synthetic",
        "seed": seed,
    }
    return xr.Dataset(gridded | variables, coords, attrs)  # type: ignore[operator]

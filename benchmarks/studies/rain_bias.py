"""The rain that post-processing adds to an unbiased forecast, on independent synthetic data.

Forecasts and observations share one distribution. A model is fitted at each of many stations, and
applied to new years. Its total, R95p and R99p are set against those of the days that it was trained
on, which are unbiased and share its luck. The percentiles are the distribution's own.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from xwasp import CPP, QuantileMapping

LEADS = 11  # One whole window, whose middle lead is scored.
NEW_YEARS = 60


@dataclass(frozen=True)
class Climate:
    """Weibull rain, from normal values of which the members and the observation share a part."""

    wet: float = 0.35
    shape: float = 0.75
    years: int = 20
    members: int = 9
    agreement: float = 0.0  # The correlation between two members' normal values.
    skill: float = 0.0  # That between their shared part and the observation's.

    def rain(self, normal: NDArray) -> NDArray:
        exceeded = np.minimum(ndtr(-normal) / self.wet, 1.0)
        return 7 * np.abs(np.log(exceeded)) ** (1 / self.shape)

    def hindcast(self, signal: NDArray, rng: np.random.Generator, first: int) -> xr.DataArray:
        """Forecasts from each 1 January, around a signal (start, lead, station)."""
        years, leads, stations = signal.shape
        noise = rng.normal(size=(years, leads, self.members, stations))
        normal = self.agreement**0.5 * signal[:, :, None] + (1 - self.agreement) ** 0.5 * noise
        coords = {
            "start": pd.date_range(str(first), periods=years, freq="YS"),
            "lead": ("lead", np.arange(leads) + (LEADS - leads) // 2, {"units": "days"}),
            "member": range(self.members),
            "station": range(stations),
        }
        return xr.DataArray(self.rain(normal), coords, list(coords), attrs={"units": "mm"})

    def indices(self, rain: NDArray) -> NDArray:
        """The total, R95p and R99p, for each day."""
        thresholds = 7 * (-np.log([1, 0.05, 0.01])) ** (1 / self.shape)
        return np.array([(rain * (rain > threshold)).mean() for threshold in thresholds])


def bias(model: Any, climate: Climate, stations: int, seed: int = 0) -> NDArray:
    """The per cent bias of the total, R95p and R99p."""
    rng = np.random.default_rng(seed)
    signal, noise = rng.normal(size=(2, climate.years, LEADS, stations))
    x = climate.hindcast(signal, rng, first=1950)
    observed = climate.rain(climate.skill * signal + (1 - climate.skill**2) ** 0.5 * noise)
    days = (x.start + x.lead * np.timedelta64(1, "D")).values.ravel()
    coords = {"time": days, "station": x.station}
    y = xr.DataArray(observed.reshape(-1, stations), coords, attrs={"units": "mm"})

    # The new years' signal is stratified, so that their own luck adds little noise.
    shape = (NEW_YEARS, 1, stations)
    levels = (np.arange(NEW_YEARS)[:, None, None] + rng.uniform(size=shape)) / NEW_YEARS
    new = climate.hindcast(ndtri(levels), rng, first=2050)
    new = new.wasp.set_axes(accumulated=False)  # Sorted levels look like a running total.
    forecast = x.wasp.fit(y, model).predict(new)
    return 100 * (climate.indices(forecast.values) / climate.indices(observed) - 1)


SKILFUL = Climate(agreement=0.8, skill=0.6)
CLIMATES = {
    "independent members": Climate(),
    "members that agree": SKILFUL,
    "one member": replace(SKILFUL, members=1, agreement=1.0),
    "10 years": replace(SKILFUL, years=10),
    "60 years": replace(SKILFUL, years=60),
    "10 % wet": replace(SKILFUL, wet=0.1),
    "90 % wet": replace(SKILFUL, wet=0.9, shape=1.0),
}
MODELS = {
    "QM-EM": QuantileMapping("empirical"),
    "QM-HY": QuantileMapping(),
    "CPP-EM": CPP("empirical", members=10, shuffle=False),
    "CPP-HY": CPP(members=10, shuffle=False),
}


def main() -> None:
    print("Bias of the total / R95p / R99p, %")
    print(f"{'':20}" + "".join(f"{name:>20}" for name in MODELS))
    for title, climate in CLIMATES.items():
        stations = 12_000 // climate.years
        biases = (bias(model, climate, stations) for model in MODELS.values())
        cells = ("{:+.1f} / {:+.0f} / {:+.0f}".format(*values) for values in biases)
        print(f"{title:20}" + "".join(f"{cell:>20}" for cell in cells), flush=True)


if __name__ == "__main__":
    main()

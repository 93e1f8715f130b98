"""Small synthetic jobs that between them call every kernel, with every type of argument.

Whatever a user passes, float32 or float64, in memory or lazy, kernels get float64 tiles. So one job
serves for each set of kernels, and only the copy into tiles needs one for each kind of array.
"""

from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

import xwasp
from xwasp._verify.metrics import METRICS

_INDICES = ["nino34", "pdo"]


def _monthly() -> tuple[xr.Dataset, xr.DataArray]:
    """Two indices, and a drought index in two cells, for 30 years."""
    data = xwasp.datasets.example().isel(time=slice(-360, None))
    cells = data.spi12.stack(cell=["lat", "lon"], create_index=False).dropna("cell", how="all")
    return data[_INDICES], cells.isel(cell=[0, 1]).drop_vars(["lat", "lon"])


def _monthly_rain() -> tuple[xr.Dataset, xr.DataArray]:
    x, y = _monthly()
    rain = y.copy(data=50 * np.exp(y.values / 2)).rename("rain").drop_attrs(deep=False)
    return x, rain.assign_attrs(units="mm")


def _daily() -> tuple[xr.DataArray, xr.DataArray]:
    """Hindcasts of daily rain in two cells, and the rain that fell."""
    data = xwasp.datasets.daily(years=6, leads=8, members=3, grid=(1, 2))
    return data.forecast, data.rain


def _use(model: Any, x: Any, y: xr.DataArray, observed: Any = None) -> xr.DataArray:
    """Fit, predict and cross-validate."""
    x.wasp.fit(y, model, observed).predict(x, observed)
    return x.wasp.cross_validate(y, model, 2, observed)


def _tiles() -> None:
    x, y = _monthly()
    for dtype, dims in product(["float32", "float64"], [("time", "cell"), ("cell", "time")]):
        wide = xr.concat([y, y], "cell").transpose(*dims)
        whole = wide.copy(data=np.array(wide, dtype, order="C"))
        # A part of an array is not contiguous, and compiles apart.
        for response in (whole, whole[:, 1:]):
            x.wasp.transform(response)


def _transform() -> None:
    x, y = _monthly()
    # Each of these options adds code that the others' kernels are spared.
    choices: dict[str, list[Any]] = {
        "boundary": ["causal", "reflection"],
        "detrend": [None, "linear"],
        "estimator": ["biased", "unbiased"],
        "scaling": ["frozen", "period"],
    }
    for chosen in product(*choices.values()):
        options = dict(zip(choices, chosen, strict=True))
        x.wasp.fit(y, xwasp.VarianceTransform(levels=3, **options)).transform(x)
    for method in ("modwt", "dwt"):
        y.wasp.decompose(method, levels=3)
        y.wasp.spectrum(method, levels=3)


def _wasp() -> None:
    x, y = _monthly()
    _use(xwasp.WASP(lead=[0, 1]), x, y)
    _use(xwasp.WASP(xwasp.VarianceTransform(boundary="reflection")), x, y)
    _use(xwasp.WASP(None), x, y)
    _use(xwasp.WASP(None, regressor=xwasp.DLM()), x, y)
    _use(xwasp.WASP(None, regressor=xwasp.KNN()), x, y)
    _use(xwasp.WASP(None, regressor=xwasp.KNN(members=3)), x, y)


def _selection() -> None:
    x, y = _monthly()
    x.wasp.select(y)
    _use(xwasp.WASP(xwasp.VarianceTransform(levels=2), xwasp.PIC()), x, y)
    _use(xwasp.WASP(xwasp.VarianceTransform(levels=2), xwasp.Stepwise()), x, y)
    _use(xwasp.WASP.published(levels=2), x, y)


def _outlook() -> None:
    x, rain = _monthly_rain()
    for spi in (False, True):
        model = xwasp.Outlook(window=3, lead=[1, 3], members=4, spi=spi)
        _use(model, x, rain)
        x.wasp.fit(rain, model).issue(x, rain)


def _decadal() -> None:
    data = xwasp.datasets.decadal()
    hindcast = data.hindcast.isel(model=0, lead=slice(24), predictor=slice(2), drop=True)
    observed = data.observed.isel(predictor=slice(2))
    rain = data.rain.isel(lat=[0], lon=[0, 1])
    for model in (xwasp.HLC(), xwasp.HLC.published()):
        _use(model, hindcast, rain, observed)
    index = hindcast.isel(predictor=0, drop=True)
    observed_index = observed.isel(predictor=0, drop=True)
    _use(xwasp.DriftCorrection(), index, observed_index)
    index.wasp.predictability_horizon(observed_index, resamples=99)


def _rain() -> None:
    forecast, rain = _daily()
    forecast = forecast.sel(start=forecast.start.dt.month == 1)
    _use(xwasp.CPP(members=4), forecast, rain)
    _use(xwasp.CPP(members=4, tail="pareto"), forecast, rain)
    _use(xwasp.QuantileMapping(shuffle=True), forecast, rain)


def _subseasonal() -> None:
    hindcast, observed = xwasp.datasets.subseasonal(years=8, members=2)
    hindcast = hindcast.isel(region=[0, 1], lead=[0, 1])
    hindcast = hindcast.sel(start=hindcast.start.dt.month == 6)
    rain = observed.pr.isel(region=[0, 1])
    _use(xwasp.BJP(members=4), hindcast.pr, rain)
    _use(xwasp.CBaM("pr", members=4), hindcast, rain, observed.drop_dims("region"))


def _climate() -> None:
    _, monthly_rain = _monthly_rain()
    monthly_rain.wasp.spi(3)
    monthly_rain.wasp.anomalies()
    monthly_rain.wasp.totals(3)
    forecast, rain = _daily()
    rain.wasp.rainfall_indices()
    forecast.wasp.rainfall_indices(rain)
    rain.wasp.intraseasonal()
    forecast.wasp.intraseasonal(rain)


def _verification() -> None:
    x, y = _monthly()
    _use(xwasp.Persistence(members=3), y, y)
    # A large ensemble is sorted in another way than a small one.
    for members in (5, 200):
        ensemble = _use(xwasp.Climatology(members=members), x, y)
        ensemble.wasp.skill(y, list(METRICS))
    ensemble.wasp.skill(y, "discrimination", quantiles=[0.25, 0.5, 0.75])
    ensemble.wasp.pit(y)
    ensemble.wasp.reliability(y)
    ensemble.wasp.probabilities(y).wasp.skill(y)
    for metric in ("rmse", "correlation", "crps", "brier", "roc_area"):
        ensemble.wasp.compare(y, 0.0, metric, resamples=50)


REHEARSALS: dict[str, Callable[[], None]] = {
    "Reading arrays": _tiles,
    "The variance transform and wavelet bands": _transform,
    "WASP and its regressors": _wasp,
    "Selection": _selection,
    "Outlook": _outlook,
    "HLC and DriftCorrection": _decadal,
    "CPP and QuantileMapping": _rain,
    "BJP and CBaM": _subseasonal,
    "Climate indices": _climate,
    "Verification": _verification,
}

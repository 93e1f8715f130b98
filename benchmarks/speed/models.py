"""What one cell costs in every model, on one thread, with synthetic inputs of a realistic size.

Run with ``python -m benchmarks.speed.models``, or name some of the models after it. The figure is
the cost of a further cell: the time for many cells less the time for one, so without the work
that all cells share.
"""

import sys
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter

import xwasp
from benchmarks.harness import _clock, threads

Inputs = tuple[Any, xr.DataArray, Any]  # x, y and observed, with their cells along "cell".

ENOUGH_SECONDS = 0.2
MOST_BYTES = 500e6


@cache
def monthly() -> Inputs:
    """1,320 months and 4 shared predictors"""
    rng = np.random.default_rng(0)
    time = {"time": pd.date_range("1910-01-01", periods=1320, freq="MS")}
    indices = lfilter([0.4], [1, -0.9], rng.standard_normal((4, 1320)))
    y = indices.T @ rng.normal(0, 0.4, (4, 64)) + rng.standard_normal((1320, 64))
    x = xr.Dataset({f"index{i}": ("time", index) for i, index in enumerate(indices)}, time)
    return x, xr.DataArray(y.astype(np.float32), time, ("time", "cell")), None


def short_monthly() -> Inputs:
    """240 months and 4 shared predictors"""
    x, y, _ = monthly()
    return x.isel(time=slice(240)), y.isel(time=slice(240)), None


@cache
def decadal_rain() -> Inputs:
    """53 starts, 120 leads and 10 shared indices"""
    ds = xwasp.datasets.decadal()
    return ds.hindcast.isel(model=0, drop=True), as_cells(ds.rain, "lat", "lon"), ds.observed


@cache
def decadal_fields() -> Inputs:
    """53 starts, 120 leads and 10 members"""
    ds = xwasp.datasets.decadal()
    x = ds.hindcast.isel(model=0, drop=True)
    return as_cells(x, "predictor"), as_cells(ds.observed, "predictor"), None


@cache
def daily() -> Inputs:
    """240 starts, 31 leads and 11 members"""
    ds = xwasp.datasets.daily()
    return as_cells(ds.forecast, "lat", "lon"), as_cells(ds.rain, "lat", "lon"), None


@cache
def subseasonal(fields: bool) -> Inputs:
    """540 starts and 6 leads; CBaM bridges from 2 fields"""
    hindcast, observed = xwasp.datasets.subseasonal()
    x, y = as_cells(hindcast.pr, "region"), as_cells(observed.pr, "region")
    if not fields:
        return x, y, None
    hindcast, observed = hindcast.drop_dims("region"), observed.drop_dims("region")
    return hindcast.assign(pr=x), y, observed


def as_cells(data: xr.DataArray, *dims: str) -> xr.DataArray:
    return data.drop_vars(dims).stack(cell=dims, create_index=False)


def models() -> dict[str, tuple[Any, Any]]:
    """Each model as users would write it, and its inputs."""
    return {
        "Climatology()": (xwasp.Climatology(), monthly),
        "Persistence()": (xwasp.Persistence(), monthly),
        "WASP()": (xwasp.WASP(), monthly),
        "WASP(lead=[0, 3, 6])": (xwasp.WASP(lead=[0, 3, 6]), monthly),
        "WASP(select=Stepwise())": (xwasp.WASP(select=xwasp.Stepwise()), monthly),
        "WASP.published()": (xwasp.WASP.published(), monthly),
        "WASP(None, regressor=KNN())": (xwasp.WASP(None, regressor=xwasp.KNN()), monthly),
        "WASP(None, regressor=DLM())": (xwasp.WASP(None, regressor=xwasp.DLM()), monthly),
        "WASP(None, regressor=DLM(trend=True))": (
            xwasp.WASP(None, regressor=xwasp.DLM(trend=True)),
            short_monthly,
        ),
        "DriftCorrection()": (xwasp.DriftCorrection(), decadal_fields),
        "HLC.published()": (xwasp.HLC.published(), decadal_rain),
        "HLC()": (xwasp.HLC(), decadal_rain),
        "QuantileMapping()": (xwasp.QuantileMapping(), daily),
        "CPP()": (xwasp.CPP(), daily),
        "BJP()": (xwasp.BJP(), partial(subseasonal, False)),
        'CBaM("pr")': (xwasp.CBaM("pr"), partial(subseasonal, True)),
    }


def with_cells(inputs: Inputs, count: int) -> Inputs:
    """The inputs with their cells repeated up to this many."""
    x, y, observed = inputs
    cells = np.arange(count) % y.sizes["cell"]
    return x.isel(cell=cells, missing_dims="ignore"), y.isel(cell=cells), observed


def time_uses(model: Any, inputs: Inputs) -> tuple[dict[str, float], int]:
    """The seconds of one run of each use, and the bytes of the held-out forecast."""
    x, y, observed = inputs
    start = _clock()
    fit = x.wasp.fit(y, model, observed)
    fitted = _clock()
    fit.predict(x, observed)
    predicted = _clock()
    size = x.wasp.cross_validate(y, model, 4, observed).nbytes
    seconds = fitted - start, predicted - fitted, _clock() - predicted
    return dict(zip(("fit", "predict", "cross_validate"), seconds, strict=True)), size


def cost_per_cell(model: Any, inputs: Inputs) -> tuple[dict[str, float], int, float]:
    """The seconds of each use, the cells they were measured on, and a cell's bytes of forecast."""
    # These load the kernels, some of which differ between one cell and several.
    for count in (2, 1):
        time_uses(model, with_cells(inputs, count))
    (one, forecast_bytes), count = time_uses(model, with_cells(inputs, 1)), 2
    while True:
        many = time_uses(model, with_cells(inputs, count))[0]
        extra = many["cross_validate"] - one["cross_validate"]
        enough = extra > max(ENOUGH_SECONDS, one["cross_validate"] / 2)
        if enough or 4 * count * forecast_bytes > MOST_BYTES:
            return {use: (many[use] - one[use]) / (count - 1) for use in one}, count, forecast_bytes
        count *= 4


def main() -> None:
    print("Milliseconds a cell: to fit, to predict the whole record, and for four folds.\n")
    print("| Model | Input | fit | predict | cross_validate | Forecast, kB | Cells timed |")
    print("| --- | --- | --: | --: | --: | --: | --: |")
    for name, (model, make) in models().items():
        if sys.argv[1:] and not any(wanted in name for wanted in sys.argv[1:]):
            continue
        with threads(1):
            seconds, count, forecast_bytes = cost_per_cell(model, make())
        costs = " | ".join(
            f"{1e3 * s:.3g}" if s > 0 else "Lost in the noise" for s in seconds.values()
        )
        described = getattr(make, "func", make).__doc__
        row = f"`{name}` | {described} | {costs} | {forecast_bytes / 1e3:.0f} | {count}"
        print(f"| {row} |", flush=True)


if __name__ == "__main__":
    main()

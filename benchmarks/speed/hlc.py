"""HLC-WASP, fit and predict: 10 indices, 53 starts and 60 leads, against a plain loop.

The loop is the published form, so that is what it is compared with. The default's cost follows.
"""

import tracemalloc
from collections.abc import Callable

import numpy as np
import xarray as xr

import xwasp
from benchmarks.baselines.plain_hlc import Array, nnls_weights, optimiser_weights, plain_hlc
from benchmarks.harness import report, side_by_side, threads

CELLS = 960
DEFAULT_CELLS = 240
LOOP_CELLS = 4
LEADS = 60
LEVELS = 5
PUBLISHED = xwasp.HLC.published()


def problem(cells: int) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
    """Ensemble-mean hindcasts, rain in so many distinct cells, and the observed indices."""
    ds = xwasp.datasets.decadal()
    rain = ds.rain.values.reshape(ds.sizes["time"], -1)
    rain = rain[:, np.arange(cells) % rain.shape[1]]
    rain = rain + np.random.default_rng(0).normal(0, 10, rain.shape)
    y = xr.DataArray(rain, {"time": ds.time}, ("time", "cell"))
    return ds.hindcast.isel(model=0, lead=slice(LEADS)).mean("member"), y, ds.observed


def fit_and_predict(
    x: xr.DataArray, y: xr.DataArray, observed: xr.DataArray, model: xwasp.HLC = PUBLISHED
) -> xr.DataArray:
    return x.wasp.fit(y, model, observed).predict(x, observed)


def loop(x: Array, y: Array, observed: Array, solve: Callable[[Array], Array]) -> Array:
    first = 12 * np.arange(1, x.shape[1] + 1)
    out = np.empty((first.size, LEADS, LOOP_CELLS))
    for cell in range(LOOP_CELLS):
        for lead in range(LEADS):
            components = [observed[:, first - 1], x[:, :, lead]]
            out[:, lead, cell] = plain_hlc(components, y[first + lead, cell], LEVELS, solve)[0]
    return out


def peak_megabytes(cells: int) -> float:
    """Memory allocated while a lazy forecast, in blocks of 96 cells, is reduced."""
    x, y, observed = problem(cells)
    forecast = fit_and_predict(x, y.chunk(cell=96), observed).mean()
    tracemalloc.start()
    forecast.compute()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    x, y, observed = problem(CELLS)
    arrays = x.values, y.values, observed.values
    with threads(1):
        found = fit_and_predict(x, y, observed).values[:, :, :LOOP_CELLS]
        difference = np.abs(found - loop(*arrays, nnls_weights)).max()
        report("Largest difference from the loop, mm", difference, at_most=1e-6)
        times = side_by_side(
            {
                "xwasp": lambda: fit_and_predict(x, y, observed),
                "default": lambda: fit_and_predict(x, y[:, :DEFAULT_CELLS], observed, xwasp.HLC()),
                "SLSQP": lambda: loop(*arrays, optimiser_weights),
                "NNLS": lambda: loop(*arrays, nnls_weights),
            },
            repeats=3,
        )
        published = times.pop("xwasp") / CELLS
        default = times.pop("default") / DEFAULT_CELLS
        report("HLC.published() on one thread, ms a cell", 1e3 * published)
        for name, seconds in times.items():
            report(f"Loop with SciPy's {name}, ms a cell", 1e3 * seconds / LOOP_CELLS)
            report("  times xwasp's", seconds / LOOP_CELLS / published, at_least=100)
        report(f"HLC(), which fits {LEVELS + 1} depths, ms a cell", 1e3 * default)
        report("  times the published form's", default / published)
        small, large = peak_megabytes(CELLS), peak_megabytes(4 * CELLS)
    report(f"Peak memory for {CELLS} cells, MB", small)
    report("Peak memory for four times the cells, over that", large / small, at_most=1.25)


if __name__ == "__main__":
    main()

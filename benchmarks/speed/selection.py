"""Selection and kNN beside dense NumPy, the DLM beside `Linear`, and SPI beside SciPy.

All run on one thread, through the public calls.
"""

import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr
from scipy import stats
from scipy.signal import lfilter

import xwasp
from benchmarks.baselines import dense
from benchmarks.harness import report, side_by_side, threads

ROWS, CASES, PREDICTORS = 900, 300, 4


def problem(rows: int, cells: int) -> tuple[xr.DataArray, xr.DataArray]:
    """Synthetic red-noise predictors, all of which drive every cell, so that all are chosen."""
    rng = np.random.default_rng(0)
    x = lfilter([1], [1, -0.5], rng.standard_normal((rows, PREDICTORS)), axis=0)
    y = x @ rng.uniform(0.8, 1.2, (PREDICTORS, cells)) + rng.standard_normal((rows, cells))
    time = {"time": np.arange(rows)}
    return xr.DataArray(x, time, ("time", "predictor")), xr.DataArray(y, time, ("time", "cell"))


def peak_megabytes(call: Callable[[], object]) -> float:
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def selection(cells: int = 20) -> None:
    x, y = problem(ROWS, cells)
    long_x, long_y = problem(10 * ROWS, 1)
    first = y.values[:, 0]
    weight = x.wasp.select(y).weight.values[:, 0]
    chosen, _, expected = dense.select(x.values, first)
    np.testing.assert_allclose(weight[chosen], expected, atol=1e-8)
    seconds = side_by_side(
        {
            "dense": lambda: dense.select(x.values, first),
            "ours": lambda: x.wasp.select(y),
            "long": lambda: long_x.wasp.select(long_y),
        }
    )
    each = seconds["ours"] / cells
    report(f"select among {PREDICTORS}, n = {ROWS}: ms a cell", 1e3 * each)
    report("  times faster than dense NumPy", seconds["dense"] / each, at_least=25)
    report("  cost at ten times n, as a multiple", seconds["long"] / each)
    report("  peak MB", peak_megabytes(lambda: x.wasp.select(y[:, :1])))
    report("  peak MB at ten times n", peak_megabytes(lambda: long_x.wasp.select(long_y)))


def knn(cells: int = 100) -> None:
    model = xwasp.WASP(None, None, xwasp.KNN())

    def forecast(x: xr.DataArray, y: xr.DataArray) -> xr.DataArray:
        return x[:-CASES].wasp.fit(y[:-CASES], model).predict(x[-CASES:])

    x, y = problem(ROWS + CASES, cells)
    long_x, long_y = problem(10 * ROWS + CASES, cells)
    arrays = x.values[:ROWS], y.values[:ROWS, 0], x.values[ROWS:]
    np.testing.assert_allclose(forecast(x, y)[:, 0], dense.knn(*arrays), atol=1e-8)
    seconds = side_by_side(
        {
            "dense": lambda: dense.knn(*arrays),
            "ours": lambda: forecast(x, y),
            "long": lambda: forecast(long_x, long_y),
        }
    )
    each = seconds["ours"] / cells
    report(f"kNN, fit and {CASES} cases from {ROWS}: ms a cell", 1e3 * each)
    report("  times faster than dense NumPy", seconds["dense"] / each, at_least=15)
    report("  cost at ten times n, as a multiple", seconds["long"] / seconds["ours"])


def dlm() -> None:
    """Four folds of each route that both regressors can take.

    With the default transform and no selection `Linear` has a closed form, which no other regressor
    can use. The unbiased estimator turns that off, so that both go stage by stage.
    """
    routes = {
        "untransformed": (None, None, 1000),
        "blended": (xwasp.VarianceTransform(estimator="unbiased"), None, 100),
        "blended, with PIC": (xwasp.VarianceTransform(levels=3), xwasp.PIC(), 2),
    }
    for title, (transform, select, cells) in routes.items():
        x, y = problem(ROWS + CASES, cells)
        calls = {
            name: partial(
                x.wasp.cross_validate, y, xwasp.WASP(transform, select, regressor, lead=3)
            )
            for name, regressor in {"Linear": xwasp.Linear(), "DLM": xwasp.DLM()}.items()
        }
        seconds = side_by_side(calls)
        report(f"DLM(), four folds, {title}: ms a cell", 1e3 * seconds["DLM"] / cells)
        report("  cost as a multiple of Linear's", seconds["DLM"] / seconds["Linear"], at_most=10)


def spi() -> None:
    rain = xwasp.datasets.example().rain
    cells = int(rain.land.sum())
    one = rain.sel(lat=-26, lon=143).values

    def by_scipy() -> None:
        sums = np.convolve(one, np.ones(12), "valid")
        for month in range(12):
            fitted = stats.gamma.fit(sums[month::12], floc=0)
            stats.norm.ppf(stats.gamma.cdf(sums[month::12], *fitted))

    seconds = side_by_side({"scipy": by_scipy, "ours": lambda: rain.wasp.spi(12)})
    report("SPI-12 of 100 years: ms a cell", 1e3 * seconds["ours"] / cells)
    report("  times faster than SciPy", seconds["scipy"] * cells / seconds["ours"])


if __name__ == "__main__":
    with threads(1):
        selection()
        knn()
        dlm()
        spi()

"""The main job's speed, through the accessor: 1,200 months, 9 Haar levels, 20,000 cells."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pywt
import xarray as xr
from numpy.typing import NDArray

import xwasp
from benchmarks.harness import report, side_by_side, threads

MONTHS, LEVELS, GRID = 1200, 9, (100, 200)
NAMES = ["nino34", "pdo", "sam", "dmi"]
TIME = pd.date_range("1910-01-01", periods=MONTHS, freq="MS")


def field(seed: int, time_first: bool) -> xr.DataArray:
    """Random numbers on the grid, contiguous in the dim order asked for."""
    sizes = {"lat": GRID[0], "lon": GRID[1]}
    sizes = {"time": MONTHS} | sizes if time_first else sizes | {"time": MONTHS}
    coords = {"time": TIME, "lat": np.linspace(-44, -10, GRID[0]), "lon": np.arange(GRID[1]) / 5}
    values = np.random.default_rng(seed).standard_normal(tuple(sizes.values()))
    return xr.DataArray(values, coords, tuple(sizes), name="spi12")


def indices() -> xr.Dataset:
    """Four red-noise series."""
    values = np.random.default_rng(0).standard_normal((len(NAMES), MONTHS + 11))
    smooth = [np.convolve(series, np.ones(12), "valid") for series in values]
    return xr.Dataset({n: ("time", s) for n, s in zip(NAMES, smooth, strict=True)}, {"time": TIME})


def numpy_transform(x: NDArray, y: NDArray) -> NDArray:
    """The causal Haar transform of (time, cell) arrays in NumPy, vectorised over cells."""
    mean, centred = x.mean(axis=0), y - y.mean(axis=0)
    smooth, total, norm = x - mean, np.zeros_like(x), np.zeros(x.shape[1])
    for level in range(LEVELS + 1):
        band = smooth
        if level < LEVELS:
            earlier = np.zeros_like(smooth)
            earlier[2**level :] = smooth[: -(2**level)]
            band, smooth = (smooth - earlier) / 2, (smooth + earlier) / 2
        band = (band - band.mean(axis=0)) / band.std(axis=0, ddof=1)
        covariance = np.einsum("tc,tc->c", band, centred) / (len(x) - 1)
        total += band * covariance
        norm += covariance**2
    return mean + x.std(axis=0, ddof=1) * total / np.sqrt(norm)


def shared_predictors(x: xr.Dataset, y: xr.DataArray, layout: str) -> None:
    with threads(1):
        best = side_by_side(
            {
                "fill": lambda: np.full((len(NAMES), *y.shape), 1.0),
                "transform": lambda: x.wasp.transform(y, levels=LEVELS),
                "cross_validate": lambda: x.wasp.cross_validate(y, xwasp.WASP(), cv=4),
            },
            repeats=7,
        )
    for name, seconds in best.items():
        report(f"{layout}: {name}, s", seconds)
    report(f"{layout}: shared transform / fill", best["transform"] / best["fill"], at_most=2.5)
    ratio = best["cross_validate"] / best["transform"]
    report(f"{layout}: cross_validate / transform", ratio, at_most=4)


def own_predictor(x: xr.DataArray, y: xr.DataArray, layout: str) -> None:
    def by_time(array: xr.DataArray) -> NDArray:
        return array.transpose("time", ...).values.reshape(MONTHS, -1)

    # pywt.swt needs a multiple of 2^levels steps, so both get the first 1,024 and 7 levels.
    short = x.isel(time=slice(1024)).copy()
    axis = short.get_axis_num("time")
    with threads(1):
        found = x.wasp.transform(y, levels=LEVELS, sign="positive")
        np.testing.assert_allclose(
            by_time(found)[:, :50],
            numpy_transform(by_time(x)[:, :50], by_time(y)[:, :50]),
            atol=1e-9,
        )
        best = side_by_side(
            {
                "own predictor, NumPy": lambda: numpy_transform(by_time(x), by_time(y)),
                "own predictor, xwasp": lambda: x.wasp.transform(y, levels=LEVELS),
                "db4 bands, pywt.swt": lambda: pywt.swt(
                    short.values, "db4", 7, axis=axis, trim_approx=True, norm=True
                ),
                "db4 bands, xwasp": lambda: short.wasp.decompose("modwt", "db4", 7, "periodic"),
            },
            repeats=3,
        )
    for name, seconds in best.items():
        report(f"{layout}: {name}, s", seconds)
    ratio = best["own predictor, NumPy"] / best["own predictor, xwasp"]
    report(f"{layout}: own predictor, NumPy / xwasp", ratio, at_least=15)
    report(f"{layout}: db4, pywt / xwasp", best["db4 bands, pywt.swt"] / best["db4 bands, xwasp"])


def two_threads(x: xr.Dataset, own: xr.DataArray, y: xr.DataArray, layout: str) -> None:
    lazy_own, lazy_y = (array.chunk(lat=10).persist() for array in (own, y))
    # persist, not compute, which ends by joining the blocks on one thread.
    jobs = {
        "NumPy's sine over dask, for scale": lambda: np.sin(lazy_y).persist(),
        "shared transform, in memory": lambda: x.wasp.transform(y, levels=LEVELS),
        "shared transform, dask": lambda: x.wasp.transform(lazy_y, levels=LEVELS).persist(),
        "own transform, in memory": lambda: own.wasp.transform(y, levels=LEVELS),
        "own transform, dask": lambda: lazy_own.wasp.transform(lazy_y, levels=LEVELS).persist(),
        "cross_validate, in memory": lambda: x.wasp.cross_validate(y),
        "cross_validate, dask": lambda: x.wasp.cross_validate(lazy_y).persist(),
    }
    for name, job in jobs.items():
        best = side_by_side({str(count): threads(count)(job) for count in (1, 2)})
        report(f"{layout}: one thread / two, {name}", best["1"] / best["2"], at_least=1.7)


def import_time() -> None:
    script = (
        "import sys, time, xarray; start = time.perf_counter(); import xwasp; "
        "print(time.perf_counter() - start); assert 'numba' not in sys.modules"
    )
    runs = [float(subprocess.check_output([sys.executable, "-c", script])) for _ in range(3)]
    report("import xwasp after xarray, s", min(runs), at_most=0.5)


def main(parts: list[str]) -> None:
    for layout in ("time first", "time last"):
        x, y, own = indices(), field(1, layout == "time first"), field(2, layout == "time first")
        if "shared" in parts:
            shared_predictors(x, y, layout)
        if "own" in parts:
            own_predictor(own, y, layout)
        if "threads" in parts:
            two_threads(x, own, y, layout)
    if "import" in parts:
        import_time()


if __name__ == "__main__":
    main(sys.argv[1:] or ["shared", "own", "threads", "import"])

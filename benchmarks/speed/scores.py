"""Scores and rainfall indices beside xskillscore, scores and xclim, on synthetic data.

Run with ``python -m benchmarks.speed.scores [skill] [crps] [rps] [indices] [compare]``. One
thread.
"""

import sys
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

import xwasp  # noqa: F401
from benchmarks.harness import report, side_by_side, threads


def noise(seed: int, freq: str, *, rain: bool = False, **sizes: int) -> xr.DataArray:
    """Normal noise, or rain that is dry on six days in ten, with these dims."""
    values = np.random.default_rng(seed).standard_normal(tuple(sizes.values()))
    if rain:
        values = 8 * np.maximum(values - 0.25, 0) ** 1.5
    time = pd.date_range("1920-01-01", periods=sizes["time"], freq=freq)
    return xr.DataArray(values, {"time": time}, tuple(sizes), attrs={"units": "mm/day"})


def race(
    title: str, calls: dict[str, Callable[[], object]], *, target: float, repeats: int
) -> None:
    """Report xwasp's speed against the fastest of the other calls."""
    times = side_by_side(calls, repeats)
    for name, seconds in times.items():
        report(f"{title}: {name}, s", seconds)
    xwasp_seconds = times.pop("xwasp")
    report(f"{title}: times faster", min(times.values()) / xwasp_seconds, at_least=target)


def skill() -> None:
    import xskillscore as xs

    def peer(f: xr.DataArray, y: xr.DataArray) -> list[xr.DataArray]:
        return [score(f, y, dim="time") for score in (xs.pearson_r, xs.rmse, xs.mae, xs.me)]

    sizes = {"time": 1200, "lat": 100, "lon": 200}
    for place, order in (("first", sizes), ("last", dict(reversed(sizes.items())))):
        f = noise(0, "MS", rain=False, **order)
        y = noise(1, "MS", rain=False, **order)
        calls: dict[str, Callable[[], object]] = {
            "xwasp": partial(f.wasp.skill, y, ["correlation", "rmse", "mae", "bias"]),
            "xskillscore": partial(peer, f, y),
        }
        race(f"four scores, time {place}", calls, target=1, repeats=2)


def crps() -> None:
    import xskillscore as xs
    from scores.probability import crps_for_ensemble

    for members, cells in ((11, 1500), (110, 150)):
        for place in ("last", "second"):
            y = noise(0, "D", rain=True, time=1000, cell=cells)
            others = {"cell": cells, "member": members}
            if place == "second":
                others = dict(reversed(others.items()))
            f = noise(1, "D", rain=True, time=1000, **others)
            calls: dict[str, Callable[[], object]] = {
                "xwasp": partial(f.wasp.skill, y, "crps"),
                "xskillscore": partial(xs.crps_ensemble, y, f, dim="time"),
                "scores": partial(crps_for_ensemble, f, y, "member", reduce_dims=["time"]),
            }
            race(f"CRPS, {members} members {place}", calls, target=2, repeats=2)


def rps() -> None:
    import xskillscore as xs

    y = noise(0, "MS", time=600, cell=300)
    f = noise(1, "MS", time=600, member=40, cell=300)

    def peer() -> xr.DataArray:
        terciles = y.groupby("time.month").quantile([1 / 3, 2 / 3])
        edges = terciles.sel(month=y["time"].dt.month).rename(quantile="category_edge")
        return xs.rps(y, f, edges.drop_vars("month"), dim="time")

    calls: dict[str, Callable[[], object]] = {
        "xwasp": partial(f.wasp.skill, y, "rps"),
        "xskillscore": peer,
    }
    race("RPS of monthly terciles, 40 members", calls, target=1, repeats=2)


def indices() -> None:
    from xclim import indices as xc

    def peer(pr: xr.DataArray) -> list[xr.DataArray]:
        wet = "1 mm/day"
        # xclim has these two only as shares of the total, so they are written in xarray.
        percentiles = pr.where(pr >= 1).quantile([0.95, 0.99], "time")
        return [
            xc.precip_accumulation(pr, freq="YS"),
            *(xc.wetdays(pr, f"{mm} mm/day", "YS") for mm in (1, 10, 30)),
            xc.max_1day_precipitation_amount(pr, "YS"),
            xc.max_n_day_precipitation_amount(pr, 5, "YS"),
            *(pr.where(pr > level).resample(time="YS").sum() for level in percentiles),
            xc.prcptot(pr, wet, "YS"),
            xc.daily_pr_intensity(pr, wet, "YS"),
            xc.maximum_consecutive_dry_days(pr, wet, freq="YS"),
            xc.maximum_consecutive_wet_days(pr, wet, freq="YS"),
        ]

    sizes = {"time": 10958, "cell": 500}
    for place, order in (("first", sizes), ("last", dict(reversed(sizes.items())))):
        pr = noise(0, "D", rain=True, **order)
        calls = {"xwasp": partial(pr.wasp.rainfall_indices, by="year"), "xclim": partial(peer, pr)}
        race(f"twelve indices, time {place}", dict(calls), target=5, repeats=1)


def compare() -> None:
    f, y, reference = (noise(seed, "MS", time=1200, cell=1000) for seed in range(3))
    calls: dict[str, Callable[[], object]] = {
        name: partial(f.wasp.compare, y, reference, name) for name in ("rmse", "crps")
    }
    for name, seconds in side_by_side(calls, 2).items():
        report(f"compare, {name}, 1,200 months, 500 resamples: ms a cell", seconds)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (skill, crps, rps, indices, compare)}
    with threads(1):
        for chosen in sys.argv[1:] or parts:
            parts[chosen]()

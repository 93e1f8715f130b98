"""Calls on one series in memory, beside release b1ecf87. Their time is mostly that of labels.

Run with ``python -m benchmarks.speed.small_calls``. Each side runs in its own process, and the two
take turns.
"""

import numpy as np
import pandas as pd
import xarray as xr

import xwasp  # noqa: F401
from benchmarks.baselines.release import BASELINE, WORKING_TREE, release, run_function
from benchmarks.harness import report, side_by_side

MONTHS = 1320
TURNS = 3


def one_series() -> tuple[xr.Dataset, xr.DataArray]:
    """Four synthetic indices, and a response to the first."""
    rng = np.random.default_rng(0)
    time = {"time": pd.date_range("1900", periods=MONTHS, freq="MS")}
    x = xr.Dataset({name: ("time", rng.normal(size=MONTHS)) for name in "abcd"}, time)
    return x, (x["a"] + rng.normal(size=MONTHS)).rename("y")


def seconds_a_call() -> dict[str, float]:
    """The time of each call, with the `xwasp` that this process has imported."""
    x, y = one_series()
    fit = x.wasp.fit(y)
    hindcast = x.wasp.cross_validate(y)
    calls = {
        "cross_validate": lambda: x.wasp.cross_validate(y),
        "transform": lambda: x.wasp.transform(y),
        "fit": lambda: x.wasp.fit(y),
        "predict": lambda: fit.predict(x),
        "skill": lambda: hindcast.wasp.skill(y),
    }
    return {name: side_by_side({name: call}, repeats=30)[name] for name, call in calls.items()}


def main() -> None:
    trees = (release(), WORKING_TREE)
    turns = [[run_function(tree, seconds_a_call) for tree in trees] for _ in range(TURNS)]
    before, now = (
        {name: min(run[name] for run in runs) for name in runs[0]}
        for runs in zip(*turns, strict=True)
    )
    for name, seconds in now.items():
        target = 4 if name == "cross_validate" else None
        report(f"{name}, one series of {MONTHS} months: ms", 1e3 * seconds)
        report(f"  times faster than {BASELINE}", before[name] / seconds, at_least=target)


if __name__ == "__main__":
    main()

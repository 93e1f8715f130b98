"""The cost of `Outlook`: for one cell beside `WASP()`, and for a synthetic continent beside a copy.

Run with ``python -m benchmarks.speed.outlook``. The continent is that of
``benchmarks.speed.continent``, Australia at 0.05°, and needs about 4 GB of disk. ``--size 0.1``
takes a tenth of its cells, and ``--size 0`` leaves it out. Each job runs in a process of its own,
on two threads.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import xwasp
from benchmarks.harness import _clock, report, side_by_side, threads
from benchmarks.speed.continent import (
    CORES,
    MONTHS,
    PREDICTORS,
    generate,
    measure,
    option_parser,
    workspace,
)

MODULE = "benchmarks.speed.outlook"
ONE_LEAD = xwasp.Outlook(window=3, lead=3, members=40)
SIX_LEADS = xwasp.Outlook(window=3, lead=[1, 2, 3, 4, 5, 6])


def synthetic_rain(cells: int) -> tuple[xr.Dataset, xr.DataArray]:
    """Four indices, and rain in single precision."""
    rng = np.random.default_rng(0)
    months = {"time": pd.date_range("1910-01-01", periods=MONTHS, freq="MS")}
    x = xr.Dataset({name: ("time", rng.standard_normal(MONTHS)) for name in PREDICTORS}, months)
    values = rng.gamma(2, 20, (MONTHS, cells)).astype(np.float32)
    return x, xr.DataArray(values, months, ("time", "cell"), "rain", {"units": "mm"})


def per_cell() -> None:
    """Four-fold cross-validation on one thread, with enough cells that set-up does not count."""
    x, many = synthetic_rain(10_000)
    few = many[:, :500].copy()
    calls = {
        "wasp": lambda: x.wasp.cross_validate(many, xwasp.WASP()),
        "outlook": lambda: x.wasp.cross_validate(few, ONE_LEAD),
    }
    with threads(1):
        seconds = side_by_side(calls, repeats=3)
    wasp = 1000 * seconds["wasp"] / many.sizes["cell"]
    outlook = 1000 * seconds["outlook"] / few.sizes["cell"]
    print(f"Four folds of {MONTHS} months, with four indices, on one thread")
    report("  WASP(), ms a cell", wasp)
    report("  Outlook, one lead and 40 members, ms a cell", outlook)
    report("  Outlook / WASP()", outlook / wasp, at_most=30)


def issue(x: xr.Dataset, y: xr.DataArray) -> xr.DataArray:
    """Fit six leads, and issue the newest month."""
    return x.wasp.fit(y, SIX_LEADS).issue(x)


def score(x: xr.Dataset, y: xr.DataArray) -> xr.DataArray:
    """Cross-validate one lead, and keep only its skill."""
    return x.wasp.cross_validate(y, ONE_LEAD).wasp.skill(ONE_LEAD.target(y), "crpss").crpss


def run_job(job: str, kind: str, source: str, target: str) -> None:
    """In a process of its own: do one job, check one cell of it, and print what `measure` reads."""
    compute = {"issue": issue, "score": score}[job]
    with threads(CORES):
        x, y = synthetic_rain(4)
        for order in ("C", "F"):  # Load the compiled kernels, for both layouts of a block.
            compute(x, y.copy(data=y.values.copy(order)))
        start = _clock()
        data = xr.open_zarr(source)
        result = compute(data[PREDICTORS], data.spi).rename("result")
        xwasp.write(result.to_dataset(), target, progress=False)
        seconds = _clock() - start
        middle = {dim: [data.sizes[dim] // 2] for dim in ("lat", "lon")}
        expected = compute(data[PREDICTORS].load(), data.spi.isel(middle).load())
        np.testing.assert_allclose(xr.open_zarr(target).result.isel(middle), expected, atol=1e-5)
    print(seconds, result.data.npartitions, len(result.data.dask))


def continent(folder: str, size: float, deadline: float) -> None:
    """From zarr to zarr."""
    source = Path(folder, "source.zarr")
    generate(source, size, "cells")
    copy = measure("copy", "threads", source, deadline)
    print(f"The continent at size {size:g}, on {CORES} threads")
    report("  copy, seconds", copy.seconds)
    issued = measure("issue", "threads", source, deadline, module=MODULE)
    report("  fit six leads and issue one month, seconds", issued.seconds)
    report("    against the copy", issued.seconds / copy.seconds, at_most=20)
    report("    peak GB", issued.gigabytes, at_most=4)
    scored = measure("score", "threads", source, deadline, module=MODULE)
    with xr.open_zarr(source) as data:
        every_member = data.spi.nbytes * ONE_LEAD.members / 1e9
    report("  cross-validate one lead and score it, seconds", scored.seconds)
    report(f"    peak GB, where all members take {every_member:.3g}", scored.gigabytes, at_most=4)


def main() -> None:
    options = option_parser(__doc__).parse_args()
    if options.job:
        run_job(*options.job)
        return
    per_cell()
    if options.size > 0:
        with workspace(options) as (folder, deadline):
            continent(folder, options.size, deadline)


if __name__ == "__main__":
    main()

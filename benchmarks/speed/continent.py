"""Australia at 0.05°, synthetic: zarr → four-fold cross-validation → zarr, against a plain copy.

Run with ``python -m benchmarks.speed.continent``. The full size needs about 14 GB of disk;
``--size 0.1`` takes a tenth of the cells. Every job runs in a process of its own, on two threads
or on two worker processes, and its memory is summed over all of them. A job is stopped, and said
to be, if the run outlasts ``--minutes`` or the machine is about to run out of memory.
"""

import argparse
import contextlib
import math
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.array
import numcodecs
import numpy as np
import pandas as pd
import psutil
import xarray as xr
from distributed import Client
from numpy.typing import NDArray
from scipy.signal import lfilter

import xwasp
from benchmarks.baselines.release import BASELINE, WORKING_TREE, release
from benchmarks.harness import _clock, report, threads

MONTHS, ROWS, COLUMNS = 1320, 691, 886
PREDICTORS = ["nino34", "pdo", "sam", "dmi"]
LAYOUTS = {"cells": (MONTHS, 64, 64), "time": (12, -1, -1)}
CORES = 2
SPARE_BYTES = 0.2 * psutil.virtual_memory().total  # No job may leave the machine less than this.


def generate(path: Path, size: float, layout: str, *, all_sea: bool = False) -> None:
    """A store with this share of the cells: four indices, and a response on an oval of land."""
    rows, columns = (round(count * math.sqrt(size)) for count in (ROWS, COLUMNS))
    indices = lfilter([0.4], [1, -0.9], np.random.default_rng(0).standard_normal((4, MONTHS)))
    north, east = np.meshgrid(np.linspace(-1, 1, rows), np.linspace(-1, 1, columns), indexing="ij")
    land = np.hypot(north / 0.75, east / 0.85) < 1 + 0.08 * np.sin(5 * np.arctan2(north, east))
    land &= not all_sea
    loadings = 0.4 * np.stack([east, north, east * north, np.cos(3 * east)], dtype=np.float32)

    def block(block_info: Any) -> NDArray[np.float32]:
        when, *where = (slice(*ends) for ends in block_info[None]["array-location"])
        here = land[*where]
        signal = indices[:, when].T.astype(np.float32) @ loadings[:, *where][:, here]
        noise = np.random.default_rng(block_info[None]["chunk-location"])
        values = np.full(block_info[None]["chunk-shape"], np.nan, np.float32)
        values[:, here] = signal + noise.standard_normal(signal.shape, np.float32)
        return values

    chunks = dask.array.empty((MONTHS, rows, columns), chunks=LAYOUTS[layout]).chunks
    response = dask.array.map_blocks(block, chunks=chunks, meta=np.empty((0, 0, 0), np.float32))
    data = xr.Dataset(
        {name: ("time", index) for name, index in zip(PREDICTORS, indices, strict=True)},
        {
            "time": pd.date_range("1910-01-01", periods=MONTHS, freq="MS"),
            "lat": np.linspace(-44.5, -10, rows),
            "lon": np.linspace(112, 156.25, columns),
        },
    ).assign(spi=(("time", "lat", "lon"), response))
    # The codec that `xwasp.write` uses, so that the copy and the job pay the same for it.
    encoding = {"spi": {"compressors": (numcodecs.Zstd(level=1, checksum=True),)}}
    with threads(CORES):
        data.to_zarr(path, mode="w", zarr_format=2, encoding=encoding)


def as_yearly_files(store: Path, folder: Path) -> None:
    """A NetCDF file for each year, in chunks of one month, as an unlimited time dim gives.

    They are not compressed: NetCDF inflates on one thread, which would be all that is timed.
    """
    folder.mkdir()
    data = xr.open_zarr(store).drop_encoding()
    encoding = {"spi": {"chunksizes": (1, *data.spi.shape[1:])}}
    for year, months in data.groupby("time.year"):
        months.load().to_netcdf(folder / f"{year}.nc", encoding=encoding, unlimited_dims=["time"])


def open_source(source: str) -> xr.Dataset:
    """A zarr store, or a folder of NetCDF files."""
    if source.endswith(".zarr"):
        return xr.open_zarr(source)
    return xr.open_mfdataset(f"{source}/*.nc")


@contextlib.contextmanager
def scheduler(kind: str, prepare: Callable[[], None]) -> Iterator[None]:
    """Two threads, or a cluster of two worker processes, with `prepare` called in each process."""
    if kind == "threads":
        with threads(CORES):
            prepare()
            yield
        return
    options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": "1.9GB"}
    http = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=CORES, threads_per_worker=1, scheduler_kwargs=http, **options) as client:
        client.run(prepare)
        yield


def warm_up() -> None:
    """Load the compiled kernels, for both layouts of a block."""
    time = {"time": pd.date_range("1910-01-01", periods=120, freq="MS")}
    values = np.random.default_rng(0).standard_normal((120, 4))
    x = xr.DataArray(values[:, 0].copy(), time, name="index")
    for order in ("C", "F"):
        y = xr.DataArray(values.astype(np.float32, order), time, ("time", "cell"))
        x.wasp.cross_validate(y)


def run_job(job: str, kind: str, source: str, target: str) -> None:
    """In a process of its own: do one job, and print its seconds and its count of tasks."""
    with scheduler(kind, warm_up if job != "copy" else lambda: None):
        start = _clock()
        result = data = open_source(source)
        if job == "copy":
            data.to_zarr(target, zarr_format=2)
        else:
            result = data[PREDICTORS].wasp.cross_validate(data.spi, cv=4).to_dataset()
            xwasp.write(result, target, progress=False)
        seconds = _clock() - start
    middle = {dim: [data.sizes[dim] // 2] for dim in ("lat", "lon")}
    # Each open NetCDF file caches what is read of it, and the check must not set the peak.
    with threads(CORES), xr.set_options(file_cache_maxsize=2 * CORES):
        expected = data.spi.isel(middle).load()
        if job != "copy":
            expected = data[PREDICTORS].load().wasp.cross_validate(expected, cv=4)
        xr.testing.assert_allclose(xr.open_zarr(target).spi.isel(middle), expected, atol=1e-5)
    blocks = result.spi.data
    tasks = len(blocks.__dask_optimize__(blocks.dask, blocks.__dask_keys__()))
    print(seconds, blocks.npartitions, tasks)


@dataclass(frozen=True)
class Cost:
    """What one job took."""

    seconds: float
    gigabytes: float
    blocks: int
    tasks: int


class StoppedError(Exception):
    """A job that gave no figures, and why."""


def measure(
    job: str,
    kind: str,
    source: Path,
    deadline: float,
    module: str = "benchmarks.speed.continent",
    tree: Path = WORKING_TREE,
) -> Cost:
    """Run a module's job with the `xwasp` of a tree, sampling the memory of its processes."""
    source = source.resolve()
    target = source.with_name("target.zarr")
    command = [sys.executable, "-m", module, "--job", job, kind]
    peak, reason = 0, ""
    # What a stopped cluster has shuffled to disk then goes with the stores.
    environment = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(source.parent)}
    environment["PYTHONPATH"] = os.pathsep.join([str(tree), str(WORKING_TREE)])
    options: Any = {"stdout": subprocess.PIPE, "text": True, "env": environment, "cwd": tree}
    with psutil.Popen([*command, source, target], **options) as process:
        while process.poll() is None:
            if time.monotonic() > deadline:
                reason = "ran out of --minutes"
            elif psutil.virtual_memory().available < SPARE_BYTES:
                reason = "was about to use up the memory"
            with contextlib.suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                for member in family if reason else ():
                    with contextlib.suppress(psutil.NoSuchProcess):
                        member.kill()
                peak = max(peak, sum(member.memory_info().rss for member in family))
            time.sleep(0.1)
        printed = process.stdout.read()
    shutil.rmtree(target, ignore_errors=True)
    if process.returncode:
        raise StoppedError(f"{job} on {kind} {reason or 'failed'}, at {peak / 1e9:.1f} GB")
    seconds, blocks, tasks = printed.split()[-3:]
    return Cost(float(seconds), peak / 1e9, int(blocks), int(tasks))


def compare(title: str, source: Path, kind: str, deadline: float, *, targets: bool) -> Cost:
    """Report the job beside a copy of the same store on the same scheduler."""
    copy, job = (measure(name, kind, source, deadline) for name in ("copy", "cross_validate"))
    print(f"{title}, on {kind}: {job.blocks} blocks, {job.tasks} tasks")
    report("  copy, seconds", copy.seconds)
    report("  cross-validation, seconds", job.seconds)
    report("  cross-validation / copy", job.seconds / copy.seconds, at_most=5 if targets else None)
    report("  copy, peak GB", copy.gigabytes)
    report("  cross-validation, peak GB", job.gigabytes, at_most=4 if targets else None)
    return job


def by_cells(folder: str, size: float, kinds: list[str], deadline: float) -> dict[str, Cost]:
    """The job on a tiled store, whose cost on each scheduler is returned."""
    source = Path(folder, "source.zarr")
    generate(source, size / 10, "cells")
    tenth = compare("A tenth of the cells", source, "threads", deadline, targets=False)
    generate(source, size / 10, "cells", all_sea=True)
    sea = measure("cross_validate", "threads", source, deadline)
    report("  all sea, time against half land", sea.seconds / tenth.seconds)

    generate(source, size, "cells")
    whole = {k: compare("Chunked by cells", source, k, deadline, targets=True) for k in kinds}
    print("From a tenth of the cells to all, on threads")
    report("  time grows by (10 is linear)", whole["threads"].seconds / tenth.seconds)
    report("  peak memory grows by", whole["threads"].gigabytes / tenth.gigabytes)
    earlier = measure("cross_validate", "threads", source, deadline, tree=release())
    print(f"Chunked by cells, on threads, at {BASELINE}")
    report("  cross-validation, seconds", earlier.seconds)
    report("  today's time against it", whole["threads"].seconds / earlier.seconds, at_most=1.15)
    return whole


def against_tiles(title: str, source: Path, kind: str, deadline: float, tiled: Cost) -> Cost:
    """Report the job beside the same on a tiled store. Only threads have targets."""
    job = measure("cross_validate", kind, source, deadline)
    most_time, most_gigabytes = (2.5, 1.5) if kind == "threads" else (None, None)
    print(f"{title}, on {kind}: {job.blocks} blocks, {job.tasks} tasks")
    report("  cross-validation, seconds", job.seconds)
    report("  against the store chunked by cells", job.seconds / tiled.seconds, at_most=most_time)
    report("  cross-validation, peak GB", job.gigabytes, at_most=most_gigabytes)
    return job


def by_time(folder: str, size: float, tiled: dict[str, Cost], deadline: float) -> None:
    """The job on a store chunked by time, on yearly files, and on twice the cells."""
    source = Path(folder, "source.zarr")
    generate(source, size, "time")
    whole = {
        kind: against_tiles("Chunked by time", source, kind, deadline, cost)
        for kind, cost in tiled.items()
    }
    files = Path(folder, "yearly")
    as_yearly_files(source, files)
    against_tiles("Yearly NetCDF files", files, "threads", deadline, tiled["threads"])
    shutil.rmtree(files)

    generate(source, 2 * size, "time")
    doubled = measure("cross_validate", "threads", source, deadline)
    growth = doubled.gigabytes / whole["threads"].gigabytes
    print(f"Chunked by time, with twice the cells, on threads: {doubled.blocks} blocks")
    report("  time grows by (2 is linear)", doubled.seconds / whole["threads"].seconds)
    report("  peak memory grows by", growth, at_most=1.2)


def option_parser(description: str | None) -> argparse.ArgumentParser:
    """The options of every benchmark on the continent."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--size", type=float, default=1, help="share of the 691 × 886 cells")
    parser.add_argument("--folder", help="where to put the stores; a temporary folder by default")
    parser.add_argument("--minutes", type=float, default=math.inf, help="stop after this long")
    parser.add_argument("--job", nargs=4, help=argparse.SUPPRESS)
    return parser


@contextlib.contextmanager
def workspace(options: argparse.Namespace) -> Iterator[tuple[str, float]]:
    """A folder for the stores, and the deadline. A job that is stopped ends the program."""
    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        try:
            yield folder, time.monotonic() + 60 * options.minutes
        except StoppedError as error:
            sys.exit(f"Stopped: {error}.")


def main() -> None:
    parser = option_parser(__doc__)
    parser.add_argument("--no-cluster", action="store_true", help="run on threads only")
    options = parser.parse_args()
    if options.job:
        run_job(*options.job)
        return
    kinds = ["threads"] if options.no_cluster else ["threads", "cluster"]
    with workspace(options) as (folder, deadline):
        tiled = by_cells(folder, options.size, kinds, deadline)
        by_time(folder, options.size, tiled, deadline)


if __name__ == "__main__":
    main()

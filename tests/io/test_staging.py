"""An input that is chunked by time is never held whole, and gives what it gives in memory."""

import errno
import os
import pickle
import re
import shutil
import subprocess
import sys
import tempfile
import threading
import weakref
from types import SimpleNamespace

import dask
import dask.array
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dask.callbacks import Callback

import xwasp
from xwasp._cli import main, monthly
from xwasp._io.stores import chunk_writer, rechunks, staging

YEARS = 40
MONTHS = pd.date_range("1981-01-01", periods=12 * YEARS, freq="MS")
GRID = {"lat": np.linspace(-30, -20, 12), "lon": np.linspace(140, 150, 10)}
# A year is 11.5 kB, and the record 461 kB.
SMALL_BLOCKS = {"array.chunk-size": "100kB"}


def field(times, seed=0):
    values = np.random.default_rng(seed).gamma(2, 20, (len(times), 12, 10))
    return xr.DataArray(values, {"time": times, **GRID}, name="rain", attrs={"units": "mm"})


RAIN = field(MONTHS)
INDEX = RAIN.mean(["lat", "lon"]).rename("index")


@pytest.fixture(autouse=True)
def scratch(tmp_path):
    """The folder for staging, which must be left empty."""
    folder = tmp_path / "scratch"
    with dask.config.set({**SMALL_BLOCKS, "temporary-directory": str(folder)}, num_workers=2):
        yield folder
    assert not list(folder.glob("*"))


@pytest.fixture
def files(monkeypatch):
    """The temporary files that were made, each with its folder and the bytes that it came to."""
    made = []
    temporary_file = tempfile.TemporaryFile
    put = staging._PieceFile.put

    def noting(**options):
        if options.get("prefix") != "xwasp-":  # Numba tests its cache with one.
            return temporary_file(**options)
        made.append(SimpleNamespace(file=temporary_file(**options), dir=options["dir"], nbytes=0))
        return made[-1].file

    def counting(self, key, piece):
        put(self, key, piece)
        with lock:
            next(note for note in made if note.file is self._file).nbytes += piece.nbytes

    lock = threading.Lock()
    monkeypatch.setattr(tempfile, "TemporaryFile", noting)
    monkeypatch.setattr(staging._PieceFile, "put", counting)
    yield made
    assert all(note.file.closed for note in made)


class Held(Callback):
    """The most bytes of arrays that dask's scheduler has held at once."""

    peak = 0

    def _posttask(self, key, result, graph, state, worker):
        values = list(state["cache"].values())
        self.peak = max(self.peak, sum(v.nbytes for v in values if isinstance(v, np.ndarray)))


@pytest.fixture
def by_year(tmp_path):
    return stored(RAIN, tmp_path / "rain.zarr", time=12)


def stored(data, path, **chunks):
    data.chunk(chunks).to_zarr(path, zarr_format=2)
    return xr.open_zarr(path)[data.name]


def yearly_files(data, folder):
    folder.mkdir()
    for year, part in data.groupby("time.year"):
        part.to_netcdf(folder / f"{year}.nc")
    return f"{folder}/*.nc"


def hindcast_of(y):
    return INDEX.wasp.cross_validate(y)


def assert_written(store, expected):
    written = xr.open_zarr(store)[expected.name]
    np.testing.assert_allclose(written.transpose(*expected.dims), expected, rtol=1e-9, atol=1e-9)


STEPS = {
    "plain": hindcast_of,
    "masked": lambda y: hindcast_of(y.where(RAIN[0].variable > 15)),
    "sliced": lambda y: hindcast_of(y.isel(time=slice(5, -3), lon=slice(1, None))),
    "converted": lambda y: hindcast_of((y / 25.4).assign_attrs(units="inch")),
    "transposed": lambda y: hindcast_of(y.transpose("lon", "time", "lat")),
    "skill": lambda y: hindcast_of(y).wasp.skill(y, "msss").msss,
    "own rechunk": lambda y: y.chunk(time=-1, lat=2, lon=3),
    "own rechunk first": lambda y: hindcast_of(y.chunk(time=-1, lat=2, lon=5)),
}


@pytest.mark.parametrize("step", STEPS.values(), ids=STEPS)
def test_the_input_is_staged_once_and_never_held(step, by_year, store, files, scratch):
    result = step(by_year)
    assert not files
    with Held() as held:
        xwasp.write(result, store, progress=False)
    assert held.peak < RAIN.nbytes / 2
    (note,) = files
    assert note.dir == scratch
    assert note.nbytes <= RAIN.nbytes
    assert_written(store, step(RAIN).compute())


def test_each_chunk_is_read_once_and_few_are_alive(store):
    reads = []
    alive = weakref.WeakValueDictionary()

    def read(block_id):
        year = block_id[0]
        alive[year] = chunk = RAIN.values[12 * year : 12 * year + 12].copy()
        reads.append(len(alive))
        return chunk

    chunks = RAIN.chunk(time=12).chunks
    y = RAIN.copy(data=dask.array.map_blocks(read, chunks=chunks, meta=np.empty((0, 0, 0))))
    result = xr.Dataset({"rain": hindcast_of(y), "msss": STEPS["skill"](y)})
    xwasp.write(result, store, progress=False)
    assert len(reads) == YEARS
    assert max(reads) <= 4


def test_a_rechunk_that_is_not_recognised_is_held_and_right(by_year, store, files, monkeypatch):
    monkeypatch.setattr(rechunks, "_PREFIX", "another-name-")
    with Held() as held:
        xwasp.write(hindcast_of(by_year), store, progress=False)
    assert held.peak > 0.9 * RAIN.nbytes
    assert not files
    assert_written(store, hindcast_of(RAIN))


def test_a_rechunk_in_several_steps(tmp_path, store, files):
    y = stored(RAIN, tmp_path / "rain.zarr", time=4)
    with dask.config.set({"array.rechunk.threshold": 2, "array.chunk-size": "30kB"}):
        result = y.chunk(time=-1, lat=1, lon=2)
        assert sum("rechunk-merge" in name for name in result.data.dask.layers) > 1
        with Held() as held:
            xwasp.write(result, store, progress=False)
    assert held.peak < RAIN.nbytes / 3
    assert_written(store, RAIN)


@pytest.mark.usefixtures("one_thread")
def test_results_that_wait_for_lazy_predictors_do_not_pile_up(tmp_path, store):
    def skills(x, y):
        reference = y.wasp.cross_validate(y, xwasp.Climatology(by=None))
        models = {"wasp": xwasp.WASP(), "plain": xwasp.WASP(transform=None)}
        hindcasts = {name: x.wasp.cross_validate(y, model) for name, model in models.items()}
        scores = {name: h.wasp.skill(y, "msss", reference).msss for name, h in hindcasts.items()}
        return xr.Dataset(scores)

    x = stored(INDEX, tmp_path / "index.zarr", time=12)
    y = stored(RAIN, tmp_path / "rain.zarr", lat=1, lon=5)
    with Held() as held:
        xwasp.write(skills(x, y), store, progress=False)
    assert held.peak < RAIN.nbytes / 2
    assert_written(store, skills(INDEX, RAIN).plain)


def test_daily_values_are_totalled_before_they_are_staged(store, files):
    daily = field(pd.date_range("1981-01-01", "2000-12-31"))
    xwasp.write(hindcast_of(daily.chunk(time=365).wasp.totals("month")), store, progress=False)
    assert [note.nbytes for note in files] == [RAIN.nbytes / 2]
    assert_written(store, hindcast_of(daily.wasp.totals("month")))


def test_a_hindcast_chunked_by_start(tmp_path, store, files):
    starts = np.arange(1981, 2017)
    values = np.random.default_rng(1).normal(40, 10, (starts.size, 4, 3, 12, 10))
    labels = {"start": starts, "lead": [1, 2, 3, 4], "member": [0, 1, 2], **GRID}
    x = xr.DataArray(values, labels, name="rain", attrs={"units": "mm"})
    x.lead.attrs["units"] = "years"
    y = RAIN[::12].assign_coords(time=np.arange(1981, 2021))
    lazy = stored(x, tmp_path / "x.zarr", start=1)
    with Held() as held:
        xwasp.write(lazy.wasp.cross_validate(y, xwasp.DriftCorrection()), store, progress=False)
    assert held.peak < x.nbytes / 2
    assert len(files) == 1
    assert_written(store, x.wasp.cross_validate(y, xwasp.DriftCorrection()))


@pytest.mark.parametrize("name", ["fit.zarr", "fit.nc"])
def test_a_fit_is_staged(name, by_year, tmp_path, files):
    with Held() as held:
        INDEX.wasp.fit(by_year).save(tmp_path / name)
    assert held.peak < RAIN.nbytes / 2
    assert len(files) == 1
    forecast = xwasp.load(tmp_path / name).predict(INDEX)
    np.testing.assert_allclose(forecast, INDEX.wasp.fit(RAIN).predict(INDEX), rtol=1e-9)


def test_yearly_files_are_closed_once_they_are_read(tmp_path, store, monkeypatch):
    open_files = []
    cut = staging._cut

    def counting(*arguments):
        open_files.append(len(xr.backends.file_manager.FILE_CACHE))
        return cut(*arguments)

    monkeypatch.setattr(staging, "_cut", counting)
    with xr.open_mfdataset(yearly_files(RAIN, tmp_path / "years")) as data:
        xwasp.write(hindcast_of(data.rain), store, progress=False)
        assert max(open_files) <= 4
        assert xr.get_options()["file_cache_maxsize"] > YEARS
        open_files.clear()
        xwasp.write(hindcast_of(data.rain), store, progress=False)  # It is finished.
        assert not open_files
    assert_written(store, hindcast_of(RAIN))


@pytest.mark.parametrize(
    ("chunks", "step", "limit"),
    [
        ({"time": 12}, hindcast_of, "500kB"),
        ({"lat": 2}, hindcast_of, "30kB"),
        ({"time": 240, "lat": 2}, hindcast_of, "100kB"),
        ({"lat": 4, "lon": 4}, lambda y: y.chunk(lat=3, lon=3), "100kB"),
        ({"time": 12}, lambda y: y.chunk(time=120), "100kB"),
    ],
    ids=["small", "split tiles", "two halves", "other tiles", "longer chunks"],
)
def test_what_can_stream_is_not_staged(chunks, step, limit, store, files):
    with dask.config.set({"array.chunk-size": limit}):
        xwasp.write(step(RAIN.chunk(chunks)), store, progress=False)
    assert not files


def test_a_lazy_result_is_a_plain_array_before_and_after(by_year, store, files):
    result = hindcast_of(by_year)
    xwasp.write(result, store, progress=False)
    assert_written(store, pickle.loads(pickle.dumps(result)).compute())
    assert len(files) == 1


def test_blocks_do_not_grow_with_the_grid():
    def block_bytes(rows):
        values = dask.array.empty((MONTHS.size, rows, 2000), chunks=(12, -1, -1))
        blocks = hindcast_of(xr.DataArray(values, {"time": MONTHS}, ("time", "y", "x"))).data
        return np.prod(blocks.chunksize) * blocks.itemsize

    with dask.config.set({"array.chunk-size": "128MiB"}):
        assert 16 << 20 < block_bytes(500) == block_bytes(1000) <= 32 << 20


@pytest.mark.usefixtures("one_thread")
@pytest.mark.parametrize("stop", [RuntimeError, KeyboardInterrupt])
def test_a_resumed_run_stages_what_its_missing_blocks_need(
    stop, by_year, store, files, monkeypatch, capsys
):
    write_chunk = chunk_writer._write_chunk
    written = []

    def stopping(*arguments):
        if len(written) == 18:
            raise stop
        written.append(write_chunk(*arguments))
        return written[-1]

    result = hindcast_of(by_year)
    assert result.data.npartitions == 24
    with monkeypatch.context() as patch, pytest.raises(stop):
        patch.setattr(chunk_writer, "_write_chunk", stopping)
        xwasp.write(result, store, progress=False)
    assert files[0].file.closed
    xwasp.write(result, store)
    assert [note.nbytes for note in files] == [RAIN.nbytes, RAIN.nbytes / 4]
    shown = capsys.readouterr().err
    assert re.search(r"result.zarr, rechunking: (\d+)/\1 blocks", shown)
    assert "24/24 blocks (18 already written)" in shown
    assert_written(store, hindcast_of(RAIN))


def test_a_damaged_input_is_an_error_and_not_a_full_disk(by_year, tmp_path, store, files):
    (tmp_path / "rain.zarr/rain/20.0.0").write_bytes(b"damaged" * 9)
    with pytest.raises(RuntimeError, match="blosc"):
        xwasp.write(hindcast_of(by_year), store, progress=False)
    assert files[0].file.closed


def test_an_input_that_changes_after_it_is_staged(by_year, tmp_path, store, monkeypatch):
    put_pieces = staging._put_pieces

    def then_change(*arguments, **options):
        put_pieces(*arguments, **options)
        shutil.copy(tmp_path / "rain.zarr/rain/0.0.0", tmp_path / "rain.zarr/rain/1.0.0")

    monkeypatch.setattr(staging, "_put_pieces", then_change)
    with pytest.raises(ValueError, match="changed while"):
        xwasp.write(hindcast_of(by_year), store, progress=False)
    assert "xwasp_unfinished" in xr.open_zarr(store, consolidated=False).attrs


def test_old_pieces_are_not_used_after_the_input_changes(by_year, tmp_path, store):
    with staging.staging_once():
        xwasp.write(hindcast_of(by_year), tmp_path / "first.zarr", progress=False)
        shutil.copy(tmp_path / "rain.zarr/rain/0.0.0", tmp_path / "rain.zarr/rain/1.0.0")
        with pytest.raises(ValueError, match="changed while"):
            xwasp.write(hindcast_of(by_year), store, progress=False)


@pytest.mark.parametrize("trouble", ["no room", "fills up", "no folder"])
def test_without_a_disk_the_input_is_held_with_a_warning(
    trouble, by_year, store, scratch, files, monkeypatch
):
    def filling(piece, file, protocol):
        if file.tell() > RAIN.nbytes / 2:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        pickle.dump(piece, file, protocol)

    if trouble == "no room":
        monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1000))
    elif trouble == "fills up":
        monkeypatch.setattr(staging, "pickle", SimpleNamespace(dump=filling))
    else:
        scratch.write_text("a file")
    with pytest.warns(UserWarning, match="scratch cannot take.*DASK_TEMPORARY_DIRECTORY"):
        xwasp.write(hindcast_of(by_year), store, progress=False)
    assert_written(store, hindcast_of(RAIN))


_KILLED = """
import os, sys, xarray as xr, xwasp
from xwasp._io.stores import staging
staging._join = lambda *_: os._exit(9)
xwasp.write(xr.open_zarr(sys.argv[1]).chunk(time=-1, lat=1), sys.argv[2], progress=False)
"""


@pytest.mark.slow
@pytest.mark.usefixtures("by_year")
def test_a_killed_run_leaves_no_file(tmp_path, store, scratch):
    settings = {"DASK_TEMPORARY_DIRECTORY": str(scratch), "DASK_ARRAY__CHUNK_SIZE": "100kB"}
    command = [sys.executable, "-c", _KILLED, tmp_path / "rain.zarr", store]
    assert subprocess.run(command, env=os.environ | settings, check=False).returncode == 9
    assert list(scratch.iterdir()) == []


@pytest.mark.slow
def test_forecast_stages_a_folder_of_years_once(tmp_path, files):
    pattern = yearly_files(xr.Dataset({"rain": RAIN, "index": INDEX}), tmp_path / "years")
    usual_cache = netCDF4.get_chunk_cache()
    with Held() as held:
        assert main(["forecast", pattern, "--lead", "1", "--output", str(tmp_path / "out")]) == 0
    assert held.peak < RAIN.nbytes / 2
    assert [note.nbytes for note in files] == [RAIN.nbytes]
    assert netCDF4.get_chunk_cache() == usual_cache
    expected = INDEX.wasp.fit(RAIN, xwasp.WASP(lead=1)).predict(INDEX)
    assert_written(tmp_path / "out/forecast.zarr", expected)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*same issue again")
def test_outlook_and_predict_stage_the_record(tmp_path, files, monkeypatch):
    monkeypatch.setattr(monthly, "_MOST_BYTES_IN_MEMORY", 0)
    rain = RAIN[:, :2, :4]
    source = tmp_path / "rain.zarr"
    stored(rain, source, time=24)
    flags = ["--members", "5", "--hindcast-from", "2018", "--quiet"]
    with dask.config.set({"array.chunk-size": "8kB"}):
        assert main(["outlook", str(source), "--output", str(tmp_path / "staged"), *flags]) == 0
        assert [note.nbytes for note in files] == [rain.nbytes]
        assert main(["predict", str(tmp_path / "staged"), "--output", str(tmp_path / "next")]) == 0
        assert [note.nbytes for note in files] == [rain.nbytes] * 2
    assert main(["outlook", str(source), "--output", str(tmp_path / "held"), *flags]) == 0
    assert len(files) == 2
    expected = xr.load_dataset(tmp_path / "held/outlook.nc")["median"]
    for folder in ("staged", "next"):
        issued = xr.load_dataset(tmp_path / folder / "outlook.nc")["median"]
        np.testing.assert_allclose(issued, expected, rtol=1e-5)

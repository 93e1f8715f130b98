"""Worker processes and an S3 server, both started here on 127.0.0.1."""

import os
import signal
import uuid
from functools import partial

import dask
import pytest
import s3fs
import xarray as xr
from distributed import Client, LocalCluster

import xwasp
from tests.contract.registry import model_cases
from tests.support import assert_same, small_problem
from tests.support.stores import files_in
from xwasp._io.stores.open_save import identify, open_store
from xwasp._io.stores.rechunks import costly_rechunks

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def cluster(offline):
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    http = {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options, **http) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    # Not through dask.config.set(scheduler=client). A worker that is restarted is sent the config,
    # and a client cannot be pickled. The restart would fail, and closing the cluster could hang.
    with Client(cluster) as client:
        yield client


@pytest.mark.parametrize("case", model_cases(), ids=lambda case: case.name)
def test_every_model_gives_the_in_memory_result(case, client, tmp_path):
    x, y, *observed = case.make()
    forecast = x.wasp.fit(y, case.model, *observed).predict(x, *observed)
    held_out = x.wasp.cross_validate(y, case.model, 3, *observed)
    y = y.chunk({case.cell_dims[0]: 2})
    x.wasp.fit(y, case.model, *observed).save(tmp_path / "fit.zarr")
    assert_same(xwasp.load(tmp_path / "fit.zarr").predict(x, *observed).compute(), forecast)
    assert_same(x.chunk().wasp.cross_validate(y, case.model, 3, *observed).compute(), held_out)


def test_workers_save_and_load_netcdf(client, tmp_path):
    x, y = small_problem()
    x.wasp.fit(y.chunk(lat=1)).save(tmp_path / "fit.nc")
    assert_same(xwasp.load(tmp_path / "fit.nc").predict(x).compute(), x.wasp.fit(y).predict(x))


def test_result_that_the_cluster_already_holds(client, tmp_path):
    y = small_problem()[1]
    result = client.persist((y.chunk(lat=1) + 1).to_dataset())
    xwasp.write(result, tmp_path / "result.zarr")
    with pytest.warns(UserWarning, match="held by a cluster"):
        xwasp.write(result, tmp_path / "result.zarr")
    assert_same(open_store(tmp_path / "result.zarr").rain.compute(), y + 1)


def test_client_that_is_not_the_default(cluster, store, capsys):
    y = small_problem()[1]
    with Client(cluster, set_as_default=False) as client, dask.config.set(scheduler=client):
        xwasp.write(y.chunk(lat=1), store)
    assert "3/3 blocks" in capsys.readouterr().err
    assert_same(open_store(store).rain.compute(), y)


def test_input_chunked_by_time(client, tmp_path):
    x, y = small_problem()
    with dask.config.set({"array.rechunk.method": "p2p"}):
        result = x.wasp.cross_validate(y.chunk(time=12))
        for _ in range(2):
            xwasp.write(result, tmp_path / "result.zarr")
    assert_same(open_store(tmp_path / "result.zarr").rain.compute(), x.wasp.cross_validate(y))


def test_workers_rechunk_without_the_clients_disk(client, store):
    y = small_problem()[1]
    with dask.config.set({"array.rechunk.method": "tasks", "array.chunk-size": "1kB"}):
        result = y[:120].chunk(time=6).chunk(time=-1, lat=1, lon=1)
        assert costly_rechunks(result.data.dask)
        xwasp.write(result, store)  # A task that read from a temporary file would not pickle.
    assert_same(open_store(store).rain.compute(), y[:120])


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_main_job_from_s3_to_s3(client, s3, zarr_format):
    x, y = small_problem()
    source, target, saved = (f"s3://climate/{zarr_format}/{n}.zarr" for n in ("in", "out", "fit"))
    x.assign(rain=y.chunk(lat=2)).to_zarr(source, storage_options=s3, zarr_format=2)

    def job():
        data = xr.open_zarr(source, storage_options=s3)
        hindcast = data.wasp.cross_validate("rain")
        xwasp.write(hindcast, target, storage_options=s3, zarr_format=zarr_format)
        return data

    assert identify(target, s3) == "nothing"
    job().wasp.fit("rain").save(saved, storage_options=s3, zarr_format=zarr_format)
    assert (identify(source, s3), identify(target, s3)) == ("foreign", "result")
    assert_same(xr.open_zarr(target, storage_options=s3).rain.compute(), x.wasp.cross_validate(y))
    forecast = xwasp.load(saved, storage_options=s3).predict(x).compute()
    assert_same(forecast, x.wasp.fit(y).predict(x))

    chunk = "rain/0.1.0" if zarr_format == 2 else "rain/c/0/1/0"
    s3fs.S3FileSystem(**s3).rm(f"{target}/{chunk}")
    with pytest.raises(ValueError, match="missing 1 of its chunks"):
        open_store(target, s3)
    job()
    assert_same(open_store(target, s3).rain.compute(), x.wasp.cross_validate(y))
    (y + 1).to_zarr(source, mode="r+", storage_options=s3)
    with pytest.raises(FileExistsError, match="other inputs"):
        job()


@pytest.mark.parametrize("name", ["fit.zarr", "fit.nc"])
def test_fit_is_overwritten_on_s3(s3, name):
    x, y = small_problem()
    folder = f"s3://climate/{uuid.uuid4().hex}"
    url, options = f"{folder}/{name}", {"storage_options": s3}
    x.wasp.fit(y, xwasp.Climatology(by=None)).save(url, **options)
    new = x.wasp.fit(y.chunk(lat=2), xwasp.Climatology())
    new.save(url, overwrite=True, **options)
    xwasp.load(url, **options).save(url, overwrite=True, **options)
    assert_same(xwasp.load(url, **options).predict(x).compute(), new.predict(x).compute())
    assert len(s3fs.S3FileSystem(**s3).ls(folder, refresh=True)) == 1


def with_accident(y, accident):
    """y in six blocks, with `accident` called as the fourth is read."""

    def read(block, block_id=None):
        if block_id == (0, 1, 1):
            accident()
        return block

    y = y.chunk(lat=1, lon=2)
    return y.copy(data=y.data.map_blocks(read, meta=y.data))


def fail_while_absent(flag):
    if not flag.exists():
        raise OSError("the input is down")


def test_failed_task_stops_the_write_and_it_resumes(client, tmp_path):
    x, y = small_problem()
    store, flag = tmp_path / "result.zarr", tmp_path / "mended"
    result = x.wasp.cross_validate(with_accident(y, partial(fail_while_absent, flag)))
    with pytest.raises(OSError, match="the input is down"):
        xwasp.write(result, store)
    assert identify(store) == "unfinished"
    flag.touch()
    xwasp.write(result, store)
    assert_same(open_store(store).rain.compute(), x.wasp.cross_validate(y))


def die_once(flag, client_process):
    if not flag.exists() and os.getpid() != client_process:
        flag.write_text(str(os.getpid()))
        os.kill(os.getpid(), signal.SIGKILL)


def test_worker_killed_mid_run(client, tmp_path):
    y = small_problem()[1]
    flag = tmp_path / "killed"
    workers = set(client.run(os.getpid).values())
    result = with_accident(y, partial(die_once, flag, os.getpid())) * 2
    xwasp.write(result, tmp_path / "broken.zarr")
    assert int(flag.read_text()) in workers
    client.wait_for_workers(2, timeout=300)
    xwasp.write(result, tmp_path / "unbroken.zarr")
    assert set(files_in(tmp_path / "broken.zarr")) == set(files_in(tmp_path / "unbroken.zarr"))
    assert_same(open_store(tmp_path / "broken.zarr").rain.compute(), y * 2)

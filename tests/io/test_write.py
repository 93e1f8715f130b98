"""`xwasp.write`: what it stores, how it resumes, and what it refuses."""

import json
import signal

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xwasp
from tests.contract.registry import model_cases, operation_cases
from tests.support import assert_same, no_compute, small_problem
from tests.support.stores import FailingFileSystem, files_in, output_of, python
from xwasp._io.stores.fingerprint import fingerprint
from xwasp._io.stores.open_save import identify, open_store

COMPUTED = []


def counted(block):
    COMPUTED.append(block.shape)
    return block


def hindcast(y=None, model=None, cv=4):
    """Six blocks, each noted in COMPUTED when it is read."""
    x, plain = small_problem()
    y = (plain if y is None else y).chunk(lat=1, lon=2)
    y = y.copy(data=y.data.map_blocks(counted, meta=y.data))
    COMPUTED.clear()
    return x.wasp.cross_validate(y, model, cv)


@pytest.fixture(autouse=True)
def working_store(one_thread):
    yield
    FailingFileSystem.fail_after()


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.filterwarnings("error")
def test_store_is_the_result_to_plain_xarray(store, zarr_format):
    y = small_problem()[1].astype(np.float32)
    y[:, 0] = np.nan
    result = hindcast(y, xwasp.WASP(lead=[0, 2]))
    xwasp.write(result, store, zarr_format=zarr_format)
    found = xr.open_zarr(store, zarr_format=zarr_format)
    xr.testing.assert_identical(found, result.to_dataset())
    assert found.rain.dtype == np.float32
    assert identify(store) == "result"


@pytest.mark.slow
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_any_mix_of_variables_and_labels(store, zarr_format):
    y = small_problem()[1].assign_coords(name=("lon", ["Alice", "Bourke", "Cobar", "Dubbo ß"]))
    data = xr.Dataset(
        {
            "uneven": y.chunk(time=(10, 100, 34)),
            "in_memory": y[0].reset_coords(drop=True),
            "wet": y.chunk(lat=2) > 5,
            "count": y.chunk(lon=3).count("time"),
            "mean": y.chunk().mean(),
            "wettest": y.chunk(lat=2).idxmax("time"),
            "swapped": y.astype(">f4").chunk(lon=3),
        }
    ).stack(cell=["lat", "lon"])
    data.attrs = {"flag": True, "nothing": None, "nested": {"a": 1}}
    xwasp.write(data, store, zarr_format=zarr_format)
    found = open_store(store)
    xr.testing.assert_equal(found.compute(), data.compute())
    assert found.attrs == {"flag": 1, "nested": '{"a": 1}'}
    assert data.attrs["flag"] is True


def test_large_blocks_in_any_memory_order(store):
    values = np.random.default_rng(0).normal(size=(30, 23, 400))
    data = xr.DataArray(values, dims=("lat", "lon", "time")).chunk(lat=19).transpose("time", ...)
    xwasp.write(data, store)
    np.testing.assert_array_equal(xr.open_zarr(store).result, values.transpose(2, 0, 1))


def test_variables_share_their_work(store):
    result = hindcast()
    xwasp.write(xr.Dataset({"a": result, "b": result.mean("time")}), store)
    assert len(COMPUTED) == 6


@pytest.mark.slow
def test_process_scheduler(store):
    x, y = small_problem()
    with dask.config.set(scheduler="processes", num_workers=1):
        xwasp.write(x.wasp.cross_validate(y.chunk(lat=2), xwasp.Climatology()), store)
    assert_same(xr.open_zarr(store).rain, x.wasp.cross_validate(y, xwasp.Climatology()))


def test_progress(store, capsys):
    xwasp.write(hindcast(), store)
    counts = [line.split()[1] for line in capsys.readouterr().err.splitlines()]
    assert counts == [f"{done}/6" for done in range(7)]
    xwasp.write(hindcast(), store, overwrite=True, progress=False)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.slow
def test_store_that_fails_at_any_point_is_resumed(zarr_format):
    expected, states = hindcast().compute(), set()
    for changes in range(0, 1000, 3):
        url = f"failing://write/{zarr_format}-{changes}.zarr"
        FailingFileSystem.fail_after(changes)
        try:
            xwasp.write(hindcast(), url, zarr_format=zarr_format)
            break
        except OSError:
            FailingFileSystem.fail_after()
        states.add(identify(url))
        if identify(url) == "unfinished":
            with pytest.raises(ValueError, match="unfinished"):
                open_store(url)
        first = len(COMPUTED)
        xwasp.write(hindcast(), url)
        assert first + len(COMPUTED) <= 7  # Only the block that was in hand is done twice.
        xr.testing.assert_identical(open_store(url).rain, expected)
    assert {"nothing", "unfinished"} <= states <= {"nothing", "unfinished", "result"}


CLIENT = """
import os, signal, sys
import dask, xarray as xr, xwasp
from dask.callbacks import Callback

folder, name, blocks_before_death = sys.argv[1], sys.argv[2], int(sys.argv[3])
x = xr.open_dataset(f"{folder}/x.nc").chunk()
y = xr.open_zarr(f"{folder}/y.zarr").rain
written = []

def note(key, *_):
    if key[0].startswith("write-"):
        written.append(key)
    if len(written) == blocks_before_death:
        os.kill(os.getpid(), signal.SIGKILL)

with dask.config.set(scheduler="synchronous"), Callback(posttask=note):
    xwasp.write(x.wasp.cross_validate(y), f"{folder}/{name}.zarr")
print(len(written))
"""


@pytest.mark.slow
def test_killed_client_is_resumed_by_a_new_process(tmp_path, store):
    x, y = small_problem()
    x.to_netcdf(tmp_path / "x.nc")
    y.chunk(lat=1, lon=2).to_zarr(tmp_path / "y.zarr", zarr_format=2)
    # Kernels that were just compiled round some sums otherwise than those read from numba's
    # cache. So this process fills the cache, and only new ones are compared byte for byte.
    expected = x.chunk().wasp.cross_validate(xr.open_zarr(tmp_path / "y.zarr").rain).compute()
    output_of(python(CLIENT, tmp_path, "result", 2, PYTHONHASHSEED=1), -signal.SIGKILL)
    assert identify(store) == "unfinished"
    assert "xwasp_unfinished" in xr.open_zarr(store, consolidated=False).attrs
    assert output_of(python(CLIENT, tmp_path, "result", -1, PYTHONHASHSEED=2)) == "4"
    assert output_of(python(CLIENT, tmp_path, "unbroken", -1, PYTHONHASHSEED=3)) == "6"
    assert files_in(store) == files_in(tmp_path / "unbroken.zarr")
    assert_same(xr.open_zarr(store).rain, expected, 1e-13)


def fingerprints():
    """Of every model and operation, on inputs that are partly lazy."""

    def lazy(case):
        rows = case.cell_dims[0]
        return [d.chunk({rows: 2}) if rows in getattr(d, "dims", ()) else d for d in case.make()]

    results = {case.name: case.call(*lazy(case)) for case in operation_cases()}
    for case in model_cases():
        x, y, *observed = lazy(case)
        results[f"{case.name}-held_out"] = x.wasp.cross_validate(y, case.model, 3, *observed)
        results[f"{case.name}-predict"] = x.wasp.fit(y, case.model, *observed).predict(x, *observed)
    digests = {}
    for name, data in results.items():
        dataset = xr.Dataset({"result": data}) if isinstance(data, xr.DataArray) else data
        digests[name], inputs = fingerprint(dataset)
        assert not inputs.doubts, name
    return digests


@pytest.mark.slow
def test_fingerprints_are_the_same_in_a_new_process():
    code = "import json, tests.io.test_write as t; print(json.dumps(t.fingerprints()))"
    elsewhere = python(code, PYTHONHASHSEED=3)
    with no_compute():
        here = fingerprints()
    assert json.loads(output_of(elsewhere)) == here


def test_fingerprint_reads_functions_and_not_their_names():
    def of(source, factor, file):
        function = eval(compile(source, file, "eval"), {"factor": factor})
        data = xr.DataArray(np.arange(4.0), dims="cell").chunk(2)
        lazy = data.data.map_blocks(function, name=file)
        return fingerprint(data.copy(data=lazy).to_dataset(name="a"))[0]

    first = of("lambda block: block * factor", 2, "first")
    assert of("lambda block: block * factor", 2, "second") == first
    assert of("lambda block: block * factor", 3, "first") != first
    assert of("lambda block: block + factor", 2, "first") != first


def test_finished_store_is_left_alone_or_repaired(store):
    y = small_problem()[1]
    y[:, 0] = np.nan  # Blocks of sea are done too.
    xwasp.write(hindcast(y), store)
    whole = files_in(store)
    xwasp.write(hindcast(y), store)
    assert not COMPUTED
    (store / "rain/0.1.0").unlink()
    (store / "rain/0.2.1").write_bytes(whole["rain/0.2.1"][:-9])
    (store / "_xwasp/0123abcd.draft").write_bytes(b"left by a killed worker")
    with pytest.raises(ValueError, match="missing 1 of its chunks"):
        open_store(store)
    xwasp.write(hindcast(y), store)
    assert len(COMPUTED) == 2
    assert files_in(store) == whole
    (store / "lat/0").unlink()
    xwasp.write(hindcast(y), store)
    assert files_in(store) == whole


def one_value_changed():
    y = small_problem()[1]
    y[70, 2, 3] += 1e-6
    return hindcast(y)


@pytest.mark.slow
@pytest.mark.parametrize(
    "other",
    [
        one_value_changed,
        lambda: hindcast(model=xwasp.WASP(blend=False)),
        lambda: hindcast(cv=3),
        lambda: hindcast().assign_coords(lat=[1, 2, 3]),
        lambda: hindcast().clip(0),
        lambda: hindcast().chunk(lat=-1),
    ],
)
def test_other_inputs_or_settings_are_refused(store, other):
    xwasp.write(hindcast(), store)
    before = files_in(store)
    with no_compute(), pytest.raises(FileExistsError, match="other inputs or settings"):
        xwasp.write(other(), store)
    assert files_in(store) == before
    xwasp.write(other(), store, overwrite=True, zarr_format=3)
    xr.testing.assert_identical(xr.open_zarr(store).rain, other())


@pytest.mark.slow
@pytest.mark.parametrize("name", ["y.zarr", "y.nc", "memory://rewritten/y.zarr"])
def test_input_rewritten_in_place_is_refused(tmp_path, store, name):
    x, y = small_problem()
    source = name if "://" in name else tmp_path / name

    def run():
        with open_store(source) as data:
            xwasp.write(x.wasp.cross_validate(data.rain), store)

    y.to_netcdf(source) if name == "y.nc" else y.to_zarr(source, zarr_format=2)
    run()
    run()
    if name == "y.nc":
        (y + 1).to_netcdf(source)
    else:
        (y + 1).to_zarr(source, mode="r+")
    with pytest.raises(FileExistsError, match="other inputs"):
        run()


def test_tasks_of_an_abandoned_run_do_not_write(store):
    def taken_over(block):
        xwasp.write(hindcast(), store, overwrite=True)
        return block

    y = small_problem()[1].chunk()
    with pytest.raises(FileNotFoundError, match="another run"):
        xwasp.write(y.copy(data=y.data.map_blocks(taken_over, meta=y.data)), store)
    xr.testing.assert_identical(open_store(store).rain, hindcast())


def test_nothing_but_a_result_is_overwritten(tmp_path, store):
    x, y = small_problem()
    (tmp_path / "thesis").mkdir()
    (tmp_path / "thesis/chapter.txt").write_text("years of work")
    (tmp_path / "file").write_text("more work")
    x.wasp.fit(y).save(tmp_path / "fit.zarr")
    xwasp.write(y, store)
    xr.open_zarr(store).to_zarr(tmp_path / "copy.zarr", zarr_format=2)
    kinds = {"thesis": "foreign", "file": "foreign", "copy.zarr": "foreign", "fit.zarr": "fit"}
    before = files_in(tmp_path)
    for name, kind in kinds.items():
        assert identify(tmp_path / name) == kind
        with pytest.raises(FileExistsError, match="never overwritten"):
            xwasp.write(y, tmp_path / name, overwrite=True)
    with pytest.raises(ValueError, match="itself"):
        xwasp.write(xr.open_zarr(store) * 2, store, overwrite=True)
    assert files_in(tmp_path) == before
    (store / "notes.txt").write_text("mine")
    with pytest.raises(FileExistsError, match="notes"):
        xwasp.write(y, store, overwrite=True)


def test_bad_calls(tmp_path, store):
    y = small_problem()[1]
    with pytest.raises(TypeError, match="Series"):
        xwasp.write(pd.Series([1.0]), store)
    with pytest.raises(TypeError, match="store=None"):
        xwasp.write(y, None)
    with pytest.raises(ValueError, match="to_netcdf"):
        xwasp.write(y, tmp_path / "result.nc")
    with pytest.raises(ValueError, match="zarr_format=4"):
        xwasp.write(y, store, zarr_format=4)
    with pytest.raises(ValueError, match="rename"):
        xwasp.write(y.rename("mm/day"), store)
    assert not list(tmp_path.iterdir())
    assert identify(tmp_path) == identify(store) == "nothing"

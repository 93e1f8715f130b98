"""`Fit.save` and `load`: every format, safe overwriting, and damaged stores."""

import json
import pickle
import shutil
import signal
import threading
import time

import dask
import numpy as np
import pytest
import xarray as xr
import zarr

import xwasp
from tests.contract.registry import model_cases
from tests.support import assert_same, no_compute, small_problem
from tests.support.stores import FailingFileSystem, files_in, output_of, python

FORMATS = {"zarr2": ("fit.zarr", 2), "zarr3": ("fit.zarr", 3), "netcdf": ("fit.nc", None)}


@pytest.fixture(scope="module")
def fit():
    x, y = small_problem()
    y[:, 0] = np.nan
    return x.wasp.fit(y.chunk(lat=1), xwasp.Climatology())


@pytest.fixture(scope="module")
def other_fit():
    x, y = small_problem(1)
    return x.wasp.fit(y.chunk(lat=1), xwasp.Climatology(by=None))


@pytest.fixture(params=FORMATS)
def saved(request, fit, tmp_path):
    name, zarr_format = FORMATS[request.param]
    fit.save(tmp_path / name, zarr_format=zarr_format)
    return tmp_path / name


only_zarr = pytest.mark.parametrize("saved", ["zarr2", "zarr3"], indirect=True)


def assert_same_fit(found, expected):
    assert found.model == expected.model
    xr.testing.assert_equal(found.params.compute(), expected.params.compute())


def chunk_of(store, name="mean"):
    return max(path for path in (store / name).rglob("[0-9]*") if path.is_file())


@pytest.mark.parametrize("case", model_cases(), ids=lambda case: case.name)
@pytest.mark.slow
def test_every_model_in_zarr_format_3(case, tmp_path):
    # The contract suite covers format 2 and NetCDF.
    x, y, *observed = case.make()
    fit = x.wasp.fit(y, case.model, *observed)
    fit.save(tmp_path / "fit.zarr", zarr_format=3)
    with no_compute():
        loaded = xwasp.load(tmp_path / "fit.zarr")
        forecast = loaded.predict(x, *observed)
    assert loaded.model == fit.model
    assert_same(forecast.compute(), fit.predict(x, *observed))


@pytest.mark.slow
@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.parametrize("cells", ["stacked", "named", "none"])
@pytest.mark.filterwarnings("error::UserWarning", "error::FutureWarning")
def test_labels_of_any_kind(kind, cells, tmp_path):
    x, y = small_problem()
    y = y.assign_attrs(units="days").stack(site=["lat", "lon"])
    y.lat.attrs = {"checked": True, "source": None}
    if cells == "named":
        y = y.reset_index("site").assign_coords(site=list("abcdefghijkß"))
    fit = x.wasp.fit(y.isel(site=0, drop=True) if cells == "none" else y, xwasp.WASP(lead=[0, 1]))
    name, zarr_format = FORMATS[kind]
    fit.save(tmp_path / name, zarr_format=zarr_format)
    loaded = xwasp.load(tmp_path / name)
    assert_same_fit(loaded, fit)
    assert list(loaded.params) == list(fit.params)
    assert_same(loaded.predict(x).compute(), fit.predict(x))


@pytest.mark.slow
def test_loading_is_lazy(saved, fit):
    with no_compute():
        loaded = xwasp.load(saved)
    assert loaded.params["mean"].chunks == fit.params["mean"].chunks
    assert_same_fit(loaded, fit)


@pytest.mark.slow
def test_overwriting_must_be_asked_for(saved, fit, other_fit):
    with pytest.raises(FileExistsError, match="overwrite=True"):
        other_fit.save(saved)
    assert_same_fit(xwasp.load(saved), fit)
    other_fit.save(saved, overwrite=True)
    assert_same_fit(xwasp.load(saved), other_fit)
    assert list(saved.parent.iterdir()) == [saved]


@pytest.mark.slow
def test_loaded_fit_is_saved_over_its_own_store(saved, fit):
    loaded = xwasp.load(saved)
    loaded.save(saved, overwrite=True)
    assert_same_fit(xwasp.load(saved), fit)
    assert_same_fit(loaded, fit)


@pytest.mark.slow
@only_zarr
def test_fit_replaced_after_loading_is_noticed(saved, other_fit):
    loaded = xwasp.load(saved)
    other_fit.save(saved, overwrite=True)
    with pytest.raises(ValueError, match="replaced or damaged after it was opened"):
        loaded.compute()


@pytest.mark.slow
@only_zarr
def test_replacement_with_chunks_of_the_same_size_is_noticed(saved, fit):
    loaded = xwasp.load(saved)
    sizes = {path: len(content) for path, content in files_in(saved).items() if "n_valid/" in path}
    params = fit.params.assign(n_valid=fit.params.n_valid // 2)
    xwasp.Fit(fit.model, params).save(saved, overwrite=True)
    assert sizes == {path: (saved / path).stat().st_size for path in sizes}
    with pytest.raises(ValueError, match="replaced or damaged after it was opened"):
        loaded.params.n_valid.compute()


@pytest.mark.slow
def test_input_that_changes_during_a_save_leaves_the_old_fit(saved, fit, tmp_path):
    source = tmp_path / "params.zarr"
    fit.params.to_zarr(source, zarr_format=2)

    def touch_input(block):
        chunk_of(source).write_bytes(chunk_of(source).read_bytes())
        return block + 1

    params = xr.open_zarr(source)
    params["mean"].data = (
        params["mean"].data.rechunk(-1).map_blocks(touch_input, dtype=float, meta=np.empty(0))
    )
    with pytest.raises(ValueError, match="changed while"):
        xwasp.Fit(fit.model, params).save(saved, overwrite=True)
    assert_same_fit(xwasp.load(saved), fit)


@pytest.mark.slow
def test_failed_overwrite_leaves_the_old_fit(saved, fit):
    def fail(block):
        raise MemoryError

    params = fit.params.copy()
    params["mean"].data = params["mean"].data.map_blocks(fail, meta=params["mean"].data)
    with pytest.raises(MemoryError):
        xwasp.Fit(fit.model, params).save(saved, overwrite=True)
    assert_same_fit(xwasp.load(saved), fit)


@pytest.mark.slow
def test_failed_netcdf_save_leaves_no_task_writing_to_a_closed_file(fit, tmp_path):
    started = threading.Event()
    ended = threading.Event()

    def fail_or_linger(block, block_id):
        if not any(block_id):
            started.wait(10)
            raise MemoryError
        started.set()
        time.sleep(0.5)
        ended.set()
        return block

    params = fit.params.compute()
    mean = params["mean"].chunk(lat=params.sizes["lat"] - 1).data
    params["mean"].data = mean.map_blocks(fail_or_linger, meta=mean)
    with dask.config.set(scheduler="threads", num_workers=2), pytest.raises(MemoryError):
        xwasp.Fit(fit.model, params).save(tmp_path / "fit.nc")
    assert ended.is_set()


KILLED_BETWEEN_RENAMES = """
import os, signal, sys, xwasp

def die(event, arguments):
    if event == "os.rename" and os.fspath(arguments[1]) == sys.argv[2]:
        os.kill(os.getpid(), signal.SIGKILL)

sys.addaudithook(die)
xwasp.load(sys.argv[1]).save(sys.argv[2], overwrite=True)
"""


@pytest.mark.slow
def test_killed_overwrite_leaves_the_old_fit(tmp_path, fit, other_fit):
    source, store = tmp_path / "new.zarr", tmp_path.resolve() / "fit.zarr"
    fit.save(store)
    other_fit.save(source)
    output_of(python(KILLED_BETWEEN_RENAMES, source, store), -signal.SIGKILL)
    assert not store.exists()
    assert_same_fit(xwasp.load(store), fit)
    xwasp.load(store).save(store, overwrite=True)
    assert_same_fit(xwasp.load(store), fit)
    assert {path.name for path in tmp_path.iterdir()} == {"new.zarr", "fit.zarr"}


@pytest.mark.parametrize("name", ["fit.zarr", "fit.nc"])
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*work folder")
def test_remote_store_that_goes_down_at_any_point(name, fit, other_fit):
    url, old, new = f"failing://saving-{name}/{name}", fit.compute(), other_fit.compute()
    old.save(url)
    for changes in range(0, 1000, 7):
        FailingFileSystem.fail_after(changes)
        try:
            new.save(url, overwrite=True)
            break
        except OSError:
            assert_same_fit(xwasp.load(url), old)
        finally:
            FailingFileSystem.fail_after()
        old.save(url, overwrite=True)
    assert changes > 0
    assert_same_fit(xwasp.load(url), new)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["folder", "data.zarr", "data.nc", "text.nc"])
def test_foreign_things_are_neither_loaded_nor_overwritten(name, fit, tmp_path):
    (tmp_path / "folder").mkdir()
    (tmp_path / "folder/thesis.txt").write_text("years of work")
    (tmp_path / "text.nc").write_text("not NetCDF")
    small_problem()[0].to_zarr(tmp_path / "data.zarr", zarr_format=2)
    small_problem()[0].to_netcdf(tmp_path / "data.nc")
    before = files_in(tmp_path)
    with pytest.raises(FileExistsError, match="not a saved xwasp fit"):
        fit.save(tmp_path / name, overwrite=True)
    with pytest.raises(ValueError, match=r"not a saved xwasp fit|not a readable"):
        xwasp.load(tmp_path / name)
    assert files_in(tmp_path) == before


def test_absent_store(tmp_path):
    with pytest.raises(FileNotFoundError, match="does not exist"):
        xwasp.load(tmp_path / "fit.zarr")


@pytest.mark.slow
def test_truncated_store(saved):
    file = chunk_of(saved) if saved.is_dir() else saved
    file.write_bytes(file.read_bytes()[:-20])
    with pytest.raises(ValueError, match="truncated"):
        xwasp.load(saved)


@pytest.mark.slow
@only_zarr
@pytest.mark.parametrize("name", ["mean", "status", "lat"])
def test_missing_chunk_or_variable(saved, name, fit):
    chunk_of(saved, name).unlink()
    with pytest.raises(ValueError, match="missing 1 of its chunks"):
        xwasp.load(saved)
    shutil.rmtree(saved / name)
    with pytest.raises(ValueError, match=f"missing '{name}'"):
        xwasp.load(saved)
    fit.save(saved, overwrite=True)
    assert_same_fit(xwasp.load(saved), fit)


@pytest.mark.slow
@only_zarr
def test_altered_chunk_fails_its_checksum(saved):
    content = bytearray(chunk_of(saved).read_bytes())
    content[len(content) // 2] ^= 1
    chunk_of(saved).write_bytes(content)
    with pytest.raises(RuntimeError, match="decompression"):
        xwasp.load(saved).compute()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("attrs", "message"),
    [
        ({"format_version": 2}, "format_version 2.*upgrade"),
        ({"xwasp_settings": '{"class": "os.system"}'}, "not one of xwasp's classes"),
        ({"xwasp_settings": '{"class": "WASP", "colour": 1}'}, "no 'colour'"),
        ({"xwasp_settings": '{"class": "Linear"}'}, "do not describe a model"),
        ({"xwasp_state": "{"}, "attributes cannot be read"),
    ],
)
def test_attributes_that_cannot_be_used(saved, attrs, message):
    if saved.is_dir():
        zarr.open_group(saved, mode="r+").attrs.update(attrs)
    else:
        xr.load_dataset(saved).assign_attrs(attrs).to_netcdf(saved)
    with pytest.raises(ValueError, match=message):
        xwasp.load(saved)


@pytest.mark.parametrize("saved", ["zarr2"], indirect=True)
def test_pickled_chunks_are_not_unpickled(saved):
    metadata = json.loads((saved / "lat/.zarray").read_text())
    (saved / "lat/.zarray").write_text(json.dumps(metadata | {"compressor": {"id": "pickle"}}))
    (saved / "lat/0").write_bytes(pickle.dumps(np.zeros(3)))
    with pytest.raises(ValueError, match="'pickle'"):
        xwasp.load(saved)


def test_foreign_store_is_refused_before_its_chunks_are_decoded(tmp_path, monkeypatch):
    store, decoded = tmp_path / "other.zarr", []
    labels = xr.Dataset(coords={"site": np.array(["a", "b"], object)})
    labels.to_zarr(store, zarr_format=2, consolidated=False, encoding={"site": {"compressors": ()}})
    metadata = json.loads((store / "site/.zarray").read_text())
    (store / "site/.zarray").write_text(json.dumps(metadata | {"compressor": {"id": "pickle"}}))
    monkeypatch.setattr("numcodecs.Pickle.decode", lambda _, chunk: decoded.append(1) or chunk)
    # Newer zarr refuses the codec itself; allow it, so that xwasp's own refusal is what is tested.
    with zarr.config.set({"array.allow_unsafe_pickle_decode": True}):
        with pytest.raises(ValueError, match="not a saved xwasp fit"):
            xwasp.load(store)
        assert not decoded
        xr.open_zarr(store, consolidated=False)
    assert decoded


@pytest.mark.slow
def test_copy_made_by_xarray_is_a_fit(saved, fit, tmp_path):
    with xr.open_dataset(saved) as plain:
        plain.drop_encoding().to_zarr(tmp_path / "a.zarr", zarr_format=2, write_empty_chunks=True)
        plain.drop_encoding().to_netcdf(tmp_path / "b.nc")
    assert_same_fit(xwasp.load(tmp_path / "a.zarr"), fit)
    assert_same_fit(xwasp.load(tmp_path / "b.nc"), fit)

"""Stores whose ledger is in its first form, which has no seals and names no writer.

`tests/data/first_stores.zip` was written by xwasp at commit b1ecf87, from the synthetic data here.
Its unfinished stores have one block of three. `swapping.zarr` is a fit whose overwrite died
between its two renames. Never rewrite the file.
"""

import shutil

import pytest
import xarray as xr

import xwasp
from tests.support import small_problem
from tests.support.stores import ROOT, files_in, stored, write
from xwasp._io.stores import open_store

X, Y = small_problem(months=36)
RESULT = Y.chunk(lat=1) + 1

both_formats = pytest.mark.parametrize("zarr_format", [2, 3])


@pytest.fixture
def folder(tmp_path):
    shutil.unpack_archive(ROOT / "tests/data/first_stores.zip", tmp_path)
    return tmp_path


@both_formats
def test_finished_result_opens_and_is_replaced_only_when_asked(folder, zarr_format):
    store = folder / f"finished{zarr_format}.zarr"
    before = files_in(store)
    xr.testing.assert_allclose(open_store(store).rain, RESULT)
    with pytest.raises(FileExistsError, match="earlier xwasp"):
        write(RESULT, store)
    assert files_in(store) == before
    write(RESULT + 1, store, overwrite=True)
    xr.testing.assert_equal(stored(store).rain, RESULT + 1)


@both_formats
def test_unfinished_result_is_computed_again(folder, zarr_format):
    store = folder / f"unfinished{zarr_format}.zarr"
    (store / f"rain/0.1.0.{'0a' * 16}.partial").write_bytes(b"left by a killed worker")
    with pytest.raises(ValueError, match="unfinished"):
        open_store(store)
    with pytest.raises(FileExistsError, match="earlier xwasp"):
        write(RESULT.rename("snow"), store)
    with pytest.warns(UserWarning, match="earlier xwasp"):
        write(RESULT + 1, store)
    xr.testing.assert_equal(xr.open_zarr(store, zarr_format=zarr_format).rain, RESULT + 1)


def test_changed_copy_that_carries_the_ledger_is_not_overwritten(folder):
    tree = xr.open_datatree(folder / "finished2.zarr", engine="zarr")
    tree["rain"] = tree["rain"].round()
    tree.to_zarr(folder / "copy.zarr", zarr_format=2)
    with pytest.raises(FileExistsError, match="it is a copy"):
        write(RESULT, folder / "copy.zarr", overwrite=True)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["fit2.zarr", "fit3.zarr", "swapping.zarr"])
def test_fit_loads_and_is_saved_over(folder, name):
    for _ in range(2):
        fit = xwasp.load(folder / name)
        assert abs(fit.params["mean"] - Y.mean("time")).max() < 1e-12
        fit.save(folder / name, overwrite=True)
    assert not (folder / f".{name}.xwasp-swap").exists()

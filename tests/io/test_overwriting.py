"""Nothing is destroyed before its replacement is whole, and only one run writes at a time."""

import itertools
import warnings

import fsspec
import pytest
import xarray as xr
import zarr.storage

from tests.support import no_compute
from tests.support.stores import (
    KilledError,
    dying_after,
    files_in,
    rain,
    stored,
    undeletable,
    write,
    write_one_block,
    written_blocks,
)
from xwasp._io.stores import identify, open_store, swap
from xwasp._io.stores.ledger import Claim

pytestmark = pytest.mark.usefixtures("one_thread")

S3 = pytest.param("s3", marks=pytest.mark.slow)


def lazy(version=0, rows=1):
    return rain(version).chunk(lat=rows)


def names_in(place):
    fs, path = fsspec.url_to_fs(place.url, **place.options.get("storage_options", {}))
    fs.invalidate_cache()
    return {name.rstrip("/").rpartition("/")[2] for name in fs.ls(path, detail=False)}


def through_obstore(store):
    from obstore.store import LocalStore

    return xr.open_zarr(zarr.storage.ObjectStore(LocalStore(store), read_only=True))


@pytest.mark.slow
@pytest.mark.parametrize(
    "open_input",
    [
        through_obstore,
        lambda store: xr.open_zarr(store, chunks=None),
        lambda store: xr.open_dataset(store, engine="zarr", cache=False),
    ],
)
def test_store_is_replaced_by_a_result_of_itself(store, open_input):
    write(lazy(), store)
    write(open_input(store).isel(time=slice(1, None)), store, overwrite=True)
    xr.testing.assert_equal(stored(store).rain, rain()[1:])


def test_own_input_is_recognised_through_a_cache(store):
    write(lazy(), store)
    with pytest.raises(ValueError, match="itself"):
        write(xr.open_zarr(f"simplecache::file://{store}"), store, overwrite=True)
    xr.testing.assert_equal(stored(store).rain, rain())


@pytest.mark.slow
def test_killed_overwrite_leaves_the_old_result_and_resumes(store):
    write(lazy(), store)
    before = files_in(store)
    write_one_block(lazy(1), store, overwrite=True)
    with no_compute():
        write(lazy(), store)
    with pytest.raises(FileExistsError, match="other inputs"):
        write(lazy(2), store)
    assert files_in(store) == before
    with written_blocks() as blocks:
        write(lazy(1), store)
    assert len(blocks) == 2
    xr.testing.assert_equal(stored(store).rain, rain(1))
    assert list(store.parent.iterdir()) == [store]


@pytest.mark.slow
@pytest.mark.parametrize(("place", "zarr_format"), [("disk", 2), ("memory", 3)], indirect=["place"])
def test_death_at_every_point_of_an_overwrite(place, zarr_format):
    bare = {"time": 0, "lon": 0}  # With few files there are few points.
    old = lazy(0, rows=2).isel(bare, drop=True).drop_vars("lat").to_dataset(name="a")
    new = lazy(1, rows=3).isel(bare, drop=True).drop_vars("lat").to_dataset(name="a")
    old["b"] = old.a + 1
    for changes in itertools.count():
        store = place / f"{changes}/result.zarr"
        write(old, store)
        try:
            with dying_after(changes):
                write(new, store, overwrite=True, zarr_format=zarr_format)
            break
        except KilledError:
            pass
        content = open_store(store).compute()
        assert content.equals(old) or content.equals(new)
        for consolidated in (True, False):
            try:
                plain = xr.open_zarr(store, consolidated=consolidated).compute()
            except (FileNotFoundError, ValueError):
                continue  # While the swap lasts, other programs find no store.
            assert plain.equals(old) or plain.equals(new)
        # Either result can be asked for next. Once begun, the new one needs no overwrite=True.
        goes_back = bool(changes % 2) and content.equals(old)
        if goes_back:
            write(old, store)
            assert stored(store).equals(old)
        write(new, store, overwrite=goes_back or changes < 4)
        assert stored(store).equals(new)
        assert not fsspec.url_to_fs(store)[0].find(place / f"{changes}/.result.zarr.xwasp-swap")
    assert changes > 20


@pytest.mark.slow
@pytest.mark.parametrize("place", ["disk", "memory"], indirect=True)
@pytest.mark.parametrize("first_is_overwrite", [False, True])
@pytest.mark.parametrize("second", ["dies", "finishes"])
def test_first_run_notices_a_second(place, first_is_overwrite, second):
    store = place / "result.zarr"
    if first_is_overwrite:
        write(lazy(2), store)

    def second_run():
        (write_one_block if second == "dies" else write)(lazy(1), store, overwrite=True)

    first = lazy()
    blocks = first.data.map_blocks(run_in_first_row, second_run, meta=first.data)
    with pytest.raises(OSError, match="another run has taken it over"):
        write(first.copy(data=blocks), store, overwrite=True)
    write(lazy(1), store)
    xr.testing.assert_equal(stored(store).rain, rain(1))
    assert names_in(place) == {"result.zarr"}


def run_in_first_row(block, action, block_id=None):
    if block_id == (0, 0, 0):
        action()
    return block


def test_run_that_stalls_after_checking_its_claim_cannot_touch_the_new_store(store, monkeypatch):
    check = Claim.check

    def check_then_stall(claim):
        check(claim)
        monkeypatch.undo()
        write(lazy(1), store, overwrite=True)

    def stall_at_next_check():
        monkeypatch.setattr(Claim, "check", check_then_stall)

    with written_blocks(after=1, action=stall_at_next_check), pytest.raises(OSError, match="taken"):
        write(lazy(), store)
    xr.testing.assert_equal(stored(store).rain, rain(1))


def test_chunk_lost_during_the_run_keeps_the_store_unfinished(store):
    def lose_chunk():
        next((store / "rain").glob("0.*")).unlink()

    with written_blocks(after=2, action=lose_chunk), pytest.raises(OSError, match="went missing"):
        write(lazy(), store)
    assert "xwasp_unfinished" in stored(store).attrs
    write(lazy(), store)
    xr.testing.assert_identical(stored(store), rain().to_dataset())


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    ["notes.partial", "downloads/era5.nc.partial", "rain/README.txt", "rain/2020", "_xwasp/notes"],
)
def test_files_of_others_are_never_deleted(store, name):
    write(lazy(), store)
    (store / name).parent.mkdir(exist_ok=True)
    (store / name).write_text("mine")
    (store / "rain/0.0.0").unlink()
    write(lazy(), store)
    with pytest.raises(FileExistsError, match=name):
        write(lazy(1), store, overwrite=True)
    assert (store / name).read_text() == "mine"


def test_file_that_is_added_during_an_overwrite_is_kept(store):
    write(lazy(), store)
    notes = store / "notes.txt"
    with written_blocks(after=1, action=notes.touch), pytest.raises(FileExistsError, match="notes"):
        write(lazy(1), store, overwrite=True)
    notes.unlink()
    with written_blocks() as blocks:
        write(lazy(1), store)
    assert not blocks
    xr.testing.assert_equal(stored(store).rain, rain(1))


@pytest.mark.slow
@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("consolidated", [True, False])
@pytest.mark.filterwarnings("ignore:Object at ledger", "ignore:Consolidated metadata")
def test_copy_of_a_tree_is_not_ours(store, tmp_path, zarr_format, consolidated):
    write(lazy(), store, zarr_format=zarr_format)
    tree = xr.open_datatree(store, engine="zarr", consolidated=consolidated)
    assert not (consolidated and tree.children)
    tree.to_netcdf(tmp_path / "copy.nc")
    tree.to_zarr(tmp_path / "copy.zarr", zarr_format=zarr_format)
    with pytest.raises(FileExistsError, match="never overwritten"):
        write(lazy(1), tmp_path / "copy.zarr", overwrite=True)


@pytest.mark.slow
def test_empty_folder_on_s3(s3):
    fs = fsspec.filesystem("s3", **s3)
    for marker in ("made.zarr/", "made.zarr/rain/"):
        fs.call_s3("put_object", Bucket="climate", Key=marker)
        write(lazy(len(marker)), "s3://climate/made.zarr", overwrite=True, storage_options=s3)
        assert stored("s3://climate/made.zarr", storage_options=s3).rain.equals(rain(len(marker)))


@pytest.mark.slow
@pytest.mark.parametrize("place", [S3], indirect=True)
@pytest.mark.parametrize("ending", ["result.zarr/rain/0.2.0", "result.zarr/.zgroup", "use-old"])
def test_delete_that_fails_in_silence_leaves_the_old_result(place, ending):
    store = place / "result.zarr"
    write(lazy(), store, **place.options)
    with undeletable(ending), pytest.raises(OSError, match="could not be deleted"):
        write(lazy(1, rows=2), store, overwrite=True, **place.options)
    xr.testing.assert_equal(xr.open_zarr(store, **place.options).rain, rain())
    write(lazy(1, rows=2), store, **place.options)
    xr.testing.assert_equal(stored(store, **place.options).rain, rain(1))
    assert names_in(place) == {"result.zarr"}


def test_old_files_that_cannot_be_deleted_are_reported(store):
    write(lazy(), store)
    with undeletable("0.2.0"), pytest.warns(UserWarning, match="work folder"):
        write(lazy(1), store, overwrite=True)
    xr.testing.assert_equal(stored(store).rain, rain(1))
    with warnings.catch_warnings(action="error"):
        write(lazy(1), store)
    assert list(store.parent.iterdir()) == [store]
    assert identify(store) == "result"


@pytest.mark.slow
def test_whole_bucket_is_written_but_not_replaced(s3):
    fsspec.filesystem("s3", **s3).call_s3("create_bucket", Bucket="whole")
    write(lazy(), "s3://whole", storage_options=s3)
    with pytest.raises(ValueError, match="folder inside it"):
        write(lazy(1), "s3://whole", overwrite=True, storage_options=s3)
    xr.testing.assert_equal(open_store("s3://whole", s3).rain, rain())


def die_within_the_swap(store):
    """Leave the old result set aside, and the store missing or half replaced."""

    def die(*_):
        raise KilledError

    def set_aside_and_die(*arguments):
        set_aside(*arguments)
        die()

    set_aside = swap._set_aside
    write(lazy(), store)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(swap, "_set_aside", set_aside_and_die)
        patch.setattr(swap, "_restore", die)
        with pytest.raises(KilledError):
            write(lazy(1), store, overwrite=True)


@pytest.mark.parametrize("place", ["memory"], indirect=True)
@pytest.mark.parametrize("version", [0, 1])
def test_file_that_is_added_after_a_killed_swap_is_kept(place, version):
    store = place / "result.zarr"
    die_within_the_swap(store)
    fs = fsspec.filesystem("memory")
    fs.pipe_file(f"{store}/notes.txt", b"mine")
    write(lazy(version), store)
    assert fs.cat_file(f"{store}/notes.txt") == b"mine"
    xr.testing.assert_equal(xr.open_zarr(store).rain, rain(version))


@pytest.mark.parametrize("place", ["disk", "memory"], indirect=True)
def test_store_of_another_program_after_a_killed_swap_is_kept(place):
    store = place / "result.zarr"
    die_within_the_swap(store)
    rain(5).to_zarr(store, mode="w", zarr_format=2)
    with pytest.raises(FileExistsError, match="never overwritten"):
        write(lazy(1), store, overwrite=True)
    xr.testing.assert_equal(open_store(store).rain, rain(5))


def test_empty_folder_does_not_hide_the_result_of_a_killed_swap(store):
    die_within_the_swap(store)
    store.mkdir()  # As a script may, before it writes.
    with pytest.raises(FileExistsError, match="other inputs"):
        write(lazy(2), store)
    with no_compute():
        write(lazy(), store)
    xr.testing.assert_equal(stored(store).rain, rain())


@pytest.mark.slow
@pytest.mark.parametrize("place", ["s3"], indirect=True)
def test_callers_file_system_sees_what_was_written(place):
    fs, folder = fsspec.url_to_fs(place.url, **place.options["storage_options"])
    fs.pipe_file(f"{folder}/notes.txt", b"mine")
    fs.ls(folder)
    write(lazy(rows=3), place / "by_url.zarr", **place.options)
    assert f"{folder}/by_url.zarr" in fs.ls(folder)
    write(lazy(rows=3), fs.get_mapper(f"{folder}/by_mapper.zarr"))
    assert f"{folder}/by_mapper.zarr" in fs.ls(folder)

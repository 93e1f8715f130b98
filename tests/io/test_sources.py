"""A block is kept only on proof that its inputs are unchanged, wherever they come from."""

import shutil
from pathlib import Path

import dask.array
import fsspec
import numpy as np
import pytest
import xarray as xr
import zarr.errors
import zarr.storage

from tests.support.stores import rain, stored, write, write_one_block, written_blocks
from xwasp._io.stores import identify, open_store

pytestmark = [
    pytest.mark.usefixtures("one_thread"),
    pytest.mark.filterwarnings("error:Every block"),
]

ROWS = {"lat": 1}


def save_zarr(data, path):
    data.chunk(ROWS).to_zarr(path, mode="w", zarr_format=2)


def save_zip(data, path):
    save_zarr(data, path)
    shutil.make_archive(path, "zip", path)


def save_zipped_folder(data, path):
    save_zarr(data, path)
    shutil.make_archive(path, "zip", Path(path).parent, "input")


def save_linked(data, path):
    """The variable's folder is a link to another disk."""
    save_zarr(data, f"{path}-elsewhere")
    if not Path(path).exists():
        shutil.copytree(f"{path}-elsewhere", path, ignore=shutil.ignore_patterns("rain"))
        Path(path, "rain").symlink_to(f"{path}-elsewhere/rain")


def save_netcdf(data, path, engine="netcdf4"):
    data.to_netcdf(f"{path}.new", engine=engine)
    Path(f"{path}.new").replace(f"{path}.nc")


def open_zipped_folder(path):
    try:
        return xr.open_zarr(f"zip://input::file://{path}.zip")
    except zarr.errors.GroupNotFoundError:
        pytest.skip("the oldest zarr and fsspec cannot open a zip file by its URL")


def open_obstore(path):
    from obstore.store import LocalStore

    return xr.open_zarr(zarr.storage.ObjectStore(LocalStore(path), read_only=True))


def open_references(path):
    """As kerchunk describes an archive: the metadata inline, and each chunk by its file."""
    references = {}
    for file in Path(path).rglob("*"):
        key = file.relative_to(path).as_posix()
        if file.is_file():
            references[key] = file.read_text() if file.name[0] == "." else [str(file)]
    options = {"fo": references, "remote_protocol": "file", "skip_instance_cache": True}
    return xr.open_zarr("reference://", storage_options=options, zarr_format=2)


def open_h5netcdf(file):
    return xr.open_dataset(file, engine="h5netcdf", chunks=ROWS)


VOUCHED = {
    "zarr": (save_zarr, xr.open_zarr),
    "zarr by xwasp": (lambda data, path: write(data.chunk(ROWS), path, overwrite=True), open_store),
    "linked variable": (save_linked, xr.open_zarr),
    "ZipStore": (save_zip, lambda path: xr.open_zarr(zarr.storage.ZipStore(f"{path}.zip"))),
    "zip::": (save_zipped_folder, open_zipped_folder),
    "obstore": (save_zarr, open_obstore),
    "kerchunk": (save_zarr, open_references),
    "netcdf4": (save_netcdf, lambda path: xr.open_dataset(f"{path}.nc", chunks=ROWS)),
    "chunked later": (save_netcdf, lambda path: xr.open_dataset(f"{path}.nc").chunk(ROWS)),
    "mfdataset": (save_netcdf, lambda path: xr.open_mfdataset([f"{path}.nc"], chunks=ROWS)),
    "scipy": (
        lambda data, path: save_netcdf(data, path, "scipy"),
        lambda path: xr.open_dataset(f"{path}.nc", engine="scipy", chunks=ROWS),
    ),
    "h5netcdf": (save_netcdf, lambda path: open_h5netcdf(f"{path}.nc")),
    "open file": (save_netcdf, lambda path: open_h5netcdf(fsspec.open(f"{path}.nc").open())),
}


@pytest.fixture
def source(tmp_path):
    return str(tmp_path / "input")


@pytest.mark.slow
@pytest.mark.parametrize("kind", VOUCHED)
def test_unchanged_input_resumes_and_changed_input_is_refused(kind, source, store):
    save, open_input = VOUCHED[kind]
    save(rain(), source)
    with open_input(source) as data:
        write_one_block(data.rain * 2, store)
    with open_input(source) as data, written_blocks() as blocks:
        write(data.rain * 2, store)
        assert len(blocks) == 2
        write_one_block(data.rain * 2, store, overwrite=True)
    save(rain(1), source)
    with open_input(source) as data, pytest.raises(FileExistsError, match="other inputs"):
        write(data.rain * 2, store)
    xr.testing.assert_equal(stored(store).rain, rain() * 2)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["zarr", "obstore", "kerchunk", "netcdf4"])
def test_input_that_changes_during_the_run(kind, source, store):
    save, open_input = VOUCHED[kind]
    save(rain(), source)
    with (
        open_input(source) as data,
        written_blocks(after=1, action=lambda: save(rain(1), source)),
        pytest.raises(ValueError, match="changed while"),
    ):
        write(data.rain * 2, store)
    assert identify(store) == "unfinished"


@pytest.mark.slow
@pytest.mark.parametrize("old_file", ["deleted", "moved aside"])
def test_netcdf_replaced_while_open(source, store, old_file):
    save_netcdf(rain(), source)
    with xr.open_dataset(f"{source}.nc", chunks=ROWS) as data:
        if old_file == "moved aside":
            Path(f"{source}.nc").rename(f"{source}.old")
        save_netcdf(rain(1), source)
        write_one_block(data.rain * 2, store)  # Old values, though the path has the new ones.
    with (
        xr.open_dataset(f"{source}.nc", chunks=ROWS) as data,
        pytest.warns(UserWarning, match="could not vouch"),
    ):
        write(data.rain * 2, store)
    xr.testing.assert_equal(stored(store).rain, rain(1) * 2)


FILES = {}  # Stands for any place that xwasp cannot see into.


class Archive:
    """An array of some other library."""

    shape = (24, 3, 4)
    ndim = 3
    dtype = np.dtype(float)

    def __getitem__(self, key):
        return FILES["rain"][key]


def read_row(row):
    return FILES["rain"][:, [row]]


def row_of_file(path, row):
    return np.load(path)[:, [row]]


def add_row_of_file(block, path, block_id=None):
    return block + row_of_file(path, block_id[1])


def by_delayed_reads(_):
    reads = [dask.delayed(read_row, pure=True)(row) for row in range(3)]
    rows = [dask.array.from_delayed(read, (24, 1, 4), float) for read in reads]
    return dask.array.concatenate(rows, axis=1)


def by_a_step_that_reads(path):
    zeros = dask.array.zeros(Archive.shape, chunks=(-1, 1, -1))
    return zeros.map_blocks(add_row_of_file, path, meta=zeros)


UNVOUCHED = {
    "the function read_row": by_delayed_reads,
    "Archive": lambda _: dask.array.from_array(Archive(), (-1, 1, -1)),
    "may read .*rain.npy": by_a_step_that_reads,
}


@pytest.mark.slow
@pytest.mark.parametrize("reason", UNVOUCHED)
def test_without_proof_every_block_is_computed_again(reason, tmp_path, store):
    def result(version):
        FILES["rain"] = rain(version).values
        np.save(tmp_path / "rain.npy", FILES["rain"])
        return rain().copy(data=UNVOUCHED[reason](str(tmp_path / "rain.npy")))

    write_one_block(result(0), store)
    for version in (1, 2):  # Over an unfinished store, then over a finished one.
        with pytest.warns(UserWarning, match=f"computed again, because .*{reason}"):
            write(result(version), store)
        xr.testing.assert_equal(stored(store).rain, rain(version))


def test_store_of_an_unknown_kind(source, store):
    def result():
        wrapped = zarr.storage.WrapperStore(zarr.storage.LocalStore(source, read_only=True))
        return xr.open_zarr(wrapped).rain * 2

    save_zarr(rain(), source)
    write_one_block(result(), store)
    with pytest.warns(UserWarning, match="WrapperStore"), written_blocks() as blocks:
        write(result(), store)
    assert len(blocks) == 3


def scale(block):
    return block * 2


def test_edited_function_of_a_module_is_another_step(store, monkeypatch):
    def result():
        lazy = rain().chunk(ROWS)
        return lazy.copy(data=lazy.data.map_blocks(scale, meta=lazy.data))

    write_one_block(result(), store)
    monkeypatch.setattr(scale, "__code__", (lambda block: block * 3).__code__)
    with pytest.raises(FileExistsError, match="other inputs or settings"):
        write(result(), store)


@pytest.mark.slow
def test_cached_s3_input(s3):
    rain().chunk(ROWS).to_zarr("s3://climate/cached.zarr", zarr_format=2, storage_options=s3)
    url = "simplecache::s3://climate/cached.zarr"
    store = "s3://climate/from_cache.zarr"
    # Zarr cannot share a client with the fixture. Input and output have the same options.
    options = s3 | {"default_fill_cache": False}
    data = xr.open_zarr(url, storage_options={"s3": options})
    write_one_block(data.rain * 2, store, storage_options=options)
    with pytest.warns(UserWarning, match="through a cache"):
        write(data.rain * 2, store, storage_options=options)
    xr.testing.assert_equal(stored(store, storage_options=s3).rain, rain() * 2)
    xr.testing.assert_equal(open_store(url, {"s3": s3}).rain, rain())


@pytest.mark.slow
def test_obstore_on_s3(s3, store):
    from obstore.store import S3Store

    def result():
        bucket = S3Store(
            "climate",
            prefix="obstore.zarr",
            endpoint=s3["endpoint_url"],
            region="us-east-1",
            access_key_id="dummy",
            secret_access_key="dummy",
            client_options={"allow_http": True},
        )
        return xr.open_zarr(zarr.storage.ObjectStore(bucket, read_only=True)).rain * 2

    options = {"zarr_format": 2, "storage_options": s3}
    rain().chunk(ROWS).to_zarr("s3://climate/obstore.zarr", **options)
    write_one_block(result(), store)
    with written_blocks() as blocks:
        write(result(), store)
    assert len(blocks) == 2
    rain(1).to_zarr("s3://climate/obstore.zarr", mode="r+", **options)
    with pytest.raises(FileExistsError, match="other inputs"):
        write(result(), store)


@pytest.mark.parametrize("prefix", ["", "file://"])
def test_link_that_is_turned_to_another_input_during_the_run(prefix, tmp_path, store):
    latest = tmp_path / "latest.zarr"

    def publish(version):
        save_zarr(rain(version), tmp_path / f"{version}.zarr")
        latest.unlink(missing_ok=True)
        latest.symlink_to(f"{version}.zarr")

    publish(0)
    with (
        written_blocks(after=1, action=lambda: publish(1)),
        pytest.raises(ValueError, match="changed while"),
    ):
        write(xr.open_zarr(f"{prefix}{latest}").rain * 2, store)
    assert identify(store) == "unfinished"


def add_row_of_the_days_file(block, block_id=None):
    return block + np.load(FILES["today"])[:, [block_id[1]]]


def by_a_step_that_finds_its_file():
    zeros = dask.array.zeros(Archive.shape, chunks=(-1, 1, -1))
    return zeros.map_blocks(add_row_of_the_days_file, meta=zeros)


def by_a_librarys_reader():
    read = dask.delayed(np.fromfile, pure=True)("rain")  # A bare word, which could be a dim.
    values = dask.array.from_delayed(read, (rain().size,), float)
    return values.reshape(Archive.shape).rechunk((-1, 1, -1))


def row_from_nothing(block_id=None):
    return read_row(block_id[1])


def by_blocks_from_nothing():
    chunks = ((24,), (1, 1, 1), (4,))
    return dask.array.map_blocks(row_from_nothing, chunks=chunks, meta=np.empty((0, 0, 0)))


@pytest.mark.parametrize(
    "blocks", [by_a_step_that_finds_its_file, by_a_librarys_reader, by_blocks_from_nothing]
)
def test_step_that_reads_a_file_it_does_not_show(blocks, tmp_path, store, monkeypatch):
    def result(version):
        FILES["rain"] = rain(version).values
        FILES["today"] = tmp_path / "today.npy"
        np.save(FILES["today"], FILES["rain"])
        FILES["rain"].tofile("rain")
        return rain().copy(data=blocks())

    monkeypatch.chdir(tmp_path)
    write_one_block(result(0), store)
    with pytest.warns(UserWarning, match="cannot tell what the function"):
        write(result(1), store)
    xr.testing.assert_equal(stored(store).rain, rain(1))


def shift(block, by=1, *, times=1):
    return block + by * times


class Doubler:
    def __call__(self, block):
        return block * 2


@pytest.mark.parametrize(
    ("step", "edit"),
    [
        (shift, (shift, "__defaults__", (2,))),
        (shift, (shift, "__kwdefaults__", {"times": 2})),
        (Doubler(), (Doubler, "__call__", lambda self, block: block * 3)),
    ],
)
def test_edited_default_or_callable_object_is_another_step(step, edit, store, monkeypatch):
    def result():
        lazy = rain().chunk(ROWS)
        return lazy.copy(data=lazy.data.map_blocks(step, meta=lazy.data))

    write_one_block(result(), store)
    with written_blocks() as blocks:
        write(result(), store)
    assert len(blocks) == 2
    monkeypatch.setattr(*edit)
    with pytest.raises(FileExistsError, match="other inputs or settings"):
        write(result(), store)


@pytest.mark.parametrize("through", ["dask", "xarray"])
def test_function_of_a_script_resumes(through, store):
    def result(factor):
        lazy = rain().chunk(ROWS)
        if through == "xarray":
            return lazy.map_blocks(lambda block: block * factor, template=lazy)
        return lazy.copy(data=lazy.data.map_blocks(lambda block: block * factor, meta=lazy.data))

    write_one_block(result(2), store)
    with pytest.raises(FileExistsError, match="other inputs or settings"):
        write(result(3), store)
    with written_blocks() as blocks:
        write(result(2), store)
    assert len(blocks) == 2
    xr.testing.assert_equal(stored(store).rain, rain() * 2)

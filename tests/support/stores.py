"""Stores that fail, and other things that the tests of reading and writing share."""

import json
import os
import subprocess
import sys
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import ClassVar

import fsspec
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback
from fsspec.implementations.memory import MemoryFileSystem

import xwasp
from tests.support import monthly

ROOT = Path(__file__).parents[2]


class KilledError(Exception):
    """Stands for the death of the process."""


def rain(version=0):
    """A small synthetic record. No two versions have a value in common."""
    values = np.random.default_rng(0).uniform(size=(24, 3, 4)) + 100 * version
    return monthly(values, "rain", units="mm")


def write(result, store, **options):
    xwasp.write(result, store, progress=False, **options)


def stored(store, **options):
    """What a program that knows nothing of xwasp reads from a store."""
    return xr.open_zarr(store, consolidated=False, **options).compute()


@contextmanager
def written_blocks(after=None, action=None):
    """Give a list of the blocks that get written, and call `action` once `after` of them are."""
    blocks = []

    def note(key, *_):
        if isinstance(key, tuple) and key[0].startswith("write-") and len(key[0]) == 38:
            blocks.append(key)
            if len(blocks) == after:
                action()

    with Callback(posttask=note):
        yield blocks


def write_one_block(result, store, **options):
    """A write that dies after its first block."""

    def die():
        raise KilledError

    with pytest.raises(KilledError), written_blocks(after=1, action=die):
        write(result, store, **options)


@contextmanager
def dying_after(changes):
    """Let so many files be renamed, uploaded or deleted. After that not even tidying up works."""
    import s3fs

    left = [changes]

    def change():
        left[0] -= 1
        if left[0] < 0:
            raise KilledError

    def counted(function):
        def call(*args, **kwargs):
            change()
            return function(*args, **kwargs)

        return call

    call_s3 = s3fs.S3FileSystem._call_s3

    async def counted_s3(fs, method, *args, **kwargs):
        if method.startswith(("put_", "copy_", "delete_")):
            change()
        return await call_s3(fs, method, *args, **kwargs)

    with pytest.MonkeyPatch.context() as patch:
        for name in ("replace", "rename", "remove", "unlink", "rmdir"):
            patch.setattr(os, name, counted(getattr(os, name)))
        for name in ("pipe_file", "cp_file", "rm_file"):
            patch.setattr(MemoryFileSystem, name, counted(getattr(MemoryFileSystem, name)))
        patch.setattr(s3fs.S3FileSystem, "_call_s3", counted_s3)
        yield


@contextmanager
def undeletable(ending):
    """Files whose names end so cannot be deleted. S3's bulk delete still answers with success.

    Gives a list of the deletes that failed.
    """
    from moto.s3.models import S3Backend

    failed = []

    def refusing(function):
        def call(path, *args, **kwargs):
            if os.fspath(path).endswith(ending):
                failed.append(path)
                raise PermissionError(f"{path} is protected")
            return function(path, *args, **kwargs)

        return call

    delete_object = S3Backend.delete_object

    def delete_unless_protected(backend, bucket, key, *args, **kwargs):
        if key.endswith(ending):
            failed.append(key)
            return True, {}
        return delete_object(backend, bucket, key, *args, **kwargs)

    rm_file = MemoryFileSystem.rm_file

    def remove_unless_protected(fs, path):
        refusing(partial(rm_file, fs))(path)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(MemoryFileSystem, "rm_file", remove_unless_protected)
        for name in ("remove", "unlink"):
            patch.setattr(os, name, refusing(getattr(os, name)))
        patch.setattr(S3Backend, "delete_object", delete_unless_protected)
        yield failed


class FailingFileSystem(MemoryFileSystem):
    """Files in memory. After `changes_left` more changes, every further one fails."""

    protocol = "failing"
    store: ClassVar[dict] = {}
    pseudo_dirs: ClassVar[list] = [""]
    changes_left = float("inf")

    @classmethod
    def _strip_protocol(cls, path):
        return super()._strip_protocol(str(path).removeprefix("failing://"))

    def _change(self):
        FailingFileSystem.changes_left -= 1
        if FailingFileSystem.changes_left < 0:
            raise OSError("the store is down")

    def pipe_file(self, *args, **kwargs):
        self._change()
        return super().pipe_file(*args, **kwargs)

    def cp_file(self, *args, **kwargs):
        self._change()
        return super().cp_file(*args, **kwargs)

    def rm_file(self, *args, **kwargs):
        self._change()
        return super().rm_file(*args, **kwargs)

    @classmethod
    def fail_after(cls, changes=float("inf")):
        cls.changes_left = changes


fsspec.register_implementation("failing", FailingFileSystem, clobber=True)


def python(code, *arguments, cwd=ROOT, **environment):
    """Start `code` in a new interpreter."""
    return subprocess.Popen(
        [sys.executable, "-c", code, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | {name: str(value) for name, value in environment.items()},
        stdout=subprocess.PIPE,
        text=True,
    )


def output_of(process, status=0):
    """What a process printed, once it has ended with this status."""
    try:
        printed, _ = process.communicate(timeout=600)
    finally:
        process.kill()
    assert process.returncode == status
    return printed.strip()


def files_in(folder):
    """The content of every file below a folder."""
    paths = [path for path in Path(folder).rglob("*") if path.is_file()]
    files = {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}
    if ".zmetadata" in files:  # Older zarr lists the same entries in any order.
        files[".zmetadata"] = json.dumps(json.loads(files[".zmetadata"]), sort_keys=True).encode()
    return files

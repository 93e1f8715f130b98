"""Stores that fail, and other things that the tests of reading and writing share."""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import ClassVar

import fsspec
from fsspec.implementations.memory import MemoryFileSystem

ROOT = Path(__file__).parents[2]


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

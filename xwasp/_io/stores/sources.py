"""The files that a lazy result reads, and whether their stamps can prove that they are unchanged.

A source is vouched for only if it is of a kind that is known here. For any other, `Inputs` notes
a doubt, and no block of an earlier run is kept.
"""

import hashlib
import os
import pickle
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import zarr.storage
from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper
from fsspec.implementations.cached import CachingFileSystem
from fsspec.implementations.dirfs import DirFileSystem
from fsspec.implementations.local import LocalFileSystem
from fsspec.implementations.memory import MemoryFileSystem
from fsspec.implementations.reference import ReferenceFileSystem
from fsspec.implementations.zip import ZipFileSystem

from xwasp._io.stores.damage import CheckedStore
from xwasp._io.stores.location import Location, local_details

# What file systems call the details that change when a file is written.
_VERSIONS = (
    *("ETag", "etag", "e_tag", "md5Hash", "generation"),
    *("mtime", "LastModified", "last_modified", "created"),
)
_DESCRIPTORS = Path("/dev/fd")


class _NoStampError(Exception):
    """A source whose files cannot be listed, or have no version."""


@dataclass
class Inputs:
    """What a result reads. Each `add_` method returns what stands for its source in a digest."""

    doubts: list[str] = field(default_factory=list)  # Why there is no proof, as clauses.
    locations: list[Location] = field(default_factory=list)
    _stamps: dict[str, tuple[Callable[[], str], str]] = field(default_factory=dict)

    def doubt(self, reason: str) -> None:
        if reason not in self.doubts:
            self.doubts.append(reason)

    def check_unchanged(self) -> None:
        """Stamp every source again."""
        for name, (take_stamp, first_stamp) in self._stamps.items():
            with suppress(_NoStampError):
                if take_stamp() == first_stamp:
                    continue
            raise ValueError(
                f"The input {name} changed while the result was being computed, so the blocks may "
                "mix old and new values, and were not accepted. Open the input again, and run "
                "with overwrite=True."
            )

    def add_zarr(self, store: Any, path: str) -> Any:
        """An array of a zarr store. None if the kind of store is unknown."""
        if isinstance(store, CheckedStore):
            return self._add_folder(store.location.fs, f"{store.location.path}/{path}")
        if isinstance(store, zarr.storage.LocalStore):
            return self._add_stamped(LocalFileSystem(), str(store.root / path))
        if isinstance(store, zarr.storage.FsspecStore):
            return self._add_folder(store.fs, f"{store.path}/{path}")
        if isinstance(store, zarr.storage.ZipStore):
            return self.add_open_path(store.path)
        if isinstance(store, zarr.storage.MemoryStore):
            return self._watch(str(store), partial(_memory_stamp, store))[1]
        if isinstance(store, zarr.storage.ObjectStore):
            return self._watch(f"{store.store!r}/{path}", partial(_obstore_stamp, store, path))
        self.doubt(f"xwasp cannot tell whether a {type(store).__name__} has changed")
        return None

    def add_open_path(self, path: str | os.PathLike[str]) -> Any:
        """A local file that a library holds open."""
        file = Location.of(path)
        if not _is_open_as_on_disk(Path(file.path)):
            self.doubt(f"{file} was replaced after it was opened")
        return self._add_stamped(file.fs, os.fspath(path))

    def add_open_file(self, file: Any) -> Any:
        """One of fsspec's open files."""
        location = Location.on(file.fs, file.path)
        if location.is_local:
            return self.add_open_path(file.path)
        # It may have cached bytes of the version that it opened.
        opened = _version(getattr(file, "details", {}))
        return opened, self._add_folder(file.fs, file.path)

    def _add_folder(self, fs: Any, path: str) -> Any:
        """A folder or a file on any fsspec file system, looking through those that wrap another."""
        if isinstance(fs, AsyncFileSystemWrapper):
            return self._add_folder(fs.sync_fs, path)
        if isinstance(fs, CachingFileSystem):
            self.doubt(
                f"{fs.fs.unstrip_protocol(path)} is read through a cache, which may be stale"
            )
            return self._add_folder(fs.fs, path)
        if isinstance(fs, DirFileSystem):
            return self._add_folder(fs.fs, f"{fs.path}/{path.lstrip('/')}")
        if isinstance(fs, ZipFileSystem) and hasattr(fs.fo, "fs"):
            return path, self.add_open_file(fs.fo)
        if isinstance(fs, ReferenceFileSystem):
            return self._add_references(fs, path.strip("/"))
        location = Location.on(fs, path)
        if location.is_local or location.is_object_store or isinstance(fs, MemoryFileSystem):
            return self._add_stamped(fs, path)
        self.doubt(f"xwasp cannot tell whether {location} has changed")
        return str(location)

    def _add_references(self, fs: ReferenceFileSystem, path: str) -> Any:
        """Kerchunk's chunks, each of which is inline or is a stretch of another file."""
        prefix = f"{path}/".lstrip("/")
        references = {key: fs.references[key] for key in fs.references if key.startswith(prefix)}
        urls = {entry[0] for entry in references.values() if isinstance(entry, list | tuple)}
        targets = []
        for url in sorted(filter(None, urls)):
            protocol, _, target = url.rpartition("://")
            target_fs = fs.fss.get(protocol or None)
            if target_fs is None:
                self.doubt(f"xwasp cannot tell whether {url} has changed")
            else:
                targets.append(self._add_folder(target_fs, url if "http" in protocol else target))
        return hashlib.sha256(repr(sorted(references.items())).encode()).digest(), targets

    def _add_stamped(self, fs: Any, path: str) -> Any:
        location = Location.on(fs, path)
        self.locations.append(location)
        # Each stamp follows the path afresh, since a link on it may be turned to other files.
        return self._watch(str(location), lambda: _files_stamp(Location.on(fs, path)))

    def _watch(self, name: str, take_stamp: Callable[[], str]) -> tuple[str, str | None]:
        if name not in self._stamps:
            try:
                self._stamps[name] = (take_stamp, take_stamp())
            except _NoStampError as error:
                self.doubt(f"xwasp cannot tell whether {name} has changed, as {error}")
                return name, None
        return name, self._stamps[name][1]


def _files_stamp(location: Location) -> str:
    try:
        if not location.is_file():
            files = location.files()
        elif location.is_local:
            files = {"": local_details(Path(location.path))}
        else:
            files = {"": location.fs.info(location.path)}
    except (PermissionError, NotImplementedError) as error:
        raise _NoStampError("it cannot be listed") from error
    return _stamp(files)


def _obstore_stamp(store: Any, path: str) -> str:
    from obstore.exceptions import BaseError

    if type(store.store).__name__ == "HTTPStore":
        raise _NoStampError("a web server cannot be listed")
    try:
        listing = store.store.list(path or None).collect()
    except (BaseError, OSError) as error:
        raise _NoStampError("it cannot be listed") from error
    return _stamp({details["path"]: details for details in listing})


def _memory_stamp(store: Any) -> str:
    return hashlib.sha256(pickle.dumps(store)).hexdigest()


def _stamp(files: dict[str, Any]) -> str:
    """A digest of the names, sizes and versions in a listing."""
    if not files:
        raise _NoStampError("its listing is empty")
    versions = [(name, files[name]["size"], _version(files[name])) for name in sorted(files)]
    if not all(version for _, _, version in versions):
        raise _NoStampError("its files have no time or ETag")
    return hashlib.sha256(repr(versions).encode()).hexdigest()


def _version(details: Any) -> list[str]:
    return [str(details[key]) for key in _VERSIONS if details.get(key) is not None]


def _is_open_as_on_disk(file: Path) -> bool:
    """Whether this process has open the file that is now at this path, and no earlier one.

    An open file goes on giving its old values after another has taken its name.
    """
    if os.name == "nt":  # There an open file cannot be replaced.
        return True
    try:
        on_disk = file.stat()
        descriptors = list(_DESCRIPTORS.iterdir())
    except OSError:
        return False
    is_open = False
    for descriptor in descriptors:
        with suppress(OSError):
            is_open |= os.path.samestat(os.fstat(int(descriptor.name)), on_disk)
            if str(descriptor.readlink()) == f"{file} (deleted)":
                return False
    return is_open

"""A path on any fsspec file system, and the few things that stores do with one."""

import glob
import json
import os
import posixpath
import shutil
import uuid
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import fsspec
from fsspec.implementations.cached import CachingFileSystem
from fsspec.implementations.local import LocalFileSystem

from xwasp._checks import import_extra

Store: TypeAlias = str | os.PathLike[str] | fsspec.FSMap
StorageOptions = Mapping[str, Any] | None
Listing: TypeAlias = dict[str, dict[str, Any]]  # fsspec's details of files, by relative path.

_OBJECT_STORES = frozenset({"s3", "gs", "gcs", "abfs", "az", "oss"})
_WEB = frozenset({"http", "https"})
_ABSENT = (FileNotFoundError, NotADirectoryError, IsADirectoryError)


@dataclass(frozen=True)
class Location:
    """A file or folder. It pickles, so tasks can carry it to workers."""

    fs: fsspec.AbstractFileSystem
    path: str

    @classmethod
    def of(cls, store: Store, storage_options: StorageOptions = None) -> "Location":
        """Find a path, a URL or an fsspec mapper."""
        if isinstance(store, fsspec.FSMap):
            return cls.on(store.fs, store.root)
        if not (isinstance(store, str | os.PathLike) and os.fspath(store)):
            raise TypeError(
                f"store={store!r} is not valid; pass a path, a URL such as 's3://bucket/name.zarr' "
                "or an fsspec mapper."
            )
        if os.fspath(store).startswith("s3://"):
            import_extra("s3fs", "cloud")
        return cls.on(*fsspec.url_to_fs(os.fspath(store), **(storage_options or {})))

    @classmethod
    def on(cls, fs: fsspec.AbstractFileSystem, path: str) -> "Location":
        """A path on a file system, in its one spelling."""
        if type(fs) is LocalFileSystem:
            path = Path(path).resolve().as_posix()
        elif fs.async_impl and _speaks(fs, _OBJECT_STORES | _WEB):
            # Zarr may be using this instance on its own event loop. These options give another.
            options = fs.storage_options | {"asynchronous": False, "use_listings_cache": False}
            options.pop("loop", None)
            fs = type(fs)(*fs.storage_args, **options)
        return cls(fs, path.rstrip("/") or "/")

    def __str__(self) -> str:
        return self.path if self.is_local else self.fs.unstrip_protocol(self.path)

    def __truediv__(self, name: str) -> "Location":
        return Location(self.fs, f"{self.path}/{name}")

    @property
    def name(self) -> str:
        return posixpath.basename(self.path)

    @property
    def is_local(self) -> bool:
        return type(self.fs) is LocalFileSystem

    @property
    def is_object_store(self) -> bool:
        """Such a store has no folders, and a file in it is either whole or absent."""
        return _speaks(self.fs, _OBJECT_STORES)

    @property
    def is_web(self) -> bool:
        """A web server gives files by name. What it gives for a folder means nothing."""
        return _speaks(self.uncached().fs, _WEB)

    def uncached(self) -> "Location":
        """The same place, without a local cache such as ``simplecache::`` in front of it."""
        if isinstance(self.fs, CachingFileSystem):
            return Location.on(self.fs.fs, self.path).uncached()
        return self

    def beside(self, name: str) -> "Location":
        return Location(self.fs, posixpath.join(posixpath.dirname(self.path), name))

    def contains(self, other: "Location") -> bool:
        return f"{other}/".startswith(f"{self}/")

    def exists(self) -> bool:
        return self._fresh.exists(self.path)

    def is_file(self) -> bool:
        return self._fresh.isfile(self.path)

    def children(self) -> list[str]:
        """The names directly inside this folder; none if it is absent."""
        try:
            paths = self._fresh.ls(self.path, detail=False)
        except FileNotFoundError:
            return []
        names = {self._relative(path).rstrip("/") for path in paths}
        return sorted(names - {""})

    def files(self) -> Listing:
        """Every file below this folder."""
        if self.is_local:
            return _local_files(Path(self.path))
        listing = self._fresh.find(self.path, detail=True)
        files = {self._relative(path): details for path, details in listing.items()}
        # An object store's console makes a "folder" as an empty file whose name ends in a slash.
        return {
            name: details
            for name, details in files.items()
            if name and not name.endswith("/") and details["type"] != "directory"
        }

    def read(self) -> bytes | None:
        """The content of this file, or None if it is absent."""
        try:
            return self.fs.cat_file(self.path)
        except _ABSENT:
            return None
        except Exception as error:
            if not self.is_web:
                raise
            refused = getattr(error, "status", None) in (401, 403)
            kind = PermissionError if refused else OSError
            raise kind(f"{self} cannot be read ({error}).") from error

    def probe(self) -> bytes | None:
        """`read`, for a file that need not exist.

        A server that forbids listing may also answer "forbidden" for a file that is absent.
        """
        try:
            return self.read()
        except PermissionError:
            if self.is_local:
                raise
            return None

    def read_json(self) -> dict[str, Any] | None:
        """The JSON object in this file, or None if there is no such thing."""
        try:
            content = json.loads(self.probe() or b"")
        except ValueError:
            return None
        return content if isinstance(content, dict) else None

    def write(
        self,
        content: bytes,
        *,
        drafts: "Location | None" = None,
        check: Callable[[], None] = lambda: None,
    ) -> None:
        """Create or replace this file; in one step on a local disk or an object store.

        `check` is called at the last moment, and may raise. On a local disk the content waits
        for it as a draft in the folder `drafts`. If that folder is moved away meanwhile, the
        draft goes with it, and nothing is written into the folder that takes its place.
        """
        parent = posixpath.dirname(self.path)
        if not self.is_local:
            check()
            if not self.is_object_store:
                self.fs.makedirs(parent, exist_ok=True)
            self.fs.pipe_file(self.path, content)
            return
        if drafts is None:
            Path(parent).mkdir(parents=True, exist_ok=True)
        draft = Path(drafts.path if drafts else parent, f"{uuid.uuid4().hex}.draft")
        try:
            draft.write_bytes(content)
            check()
            Path(parent).mkdir(parents=True, exist_ok=True)
            draft.replace(self.path)
        except FileNotFoundError:
            check()  # It may know why the folder has gone.
            raise
        finally:
            draft.unlink(missing_ok=True)

    def delete(self, names: Collection[str]) -> None:
        """Delete these files of this folder, and check that they went."""
        if not names:
            return
        paths = [(self / name).path for name in names]
        if self.is_object_store and not any(map(glob.has_magic, paths)):
            # One request deletes many files, but does not report those that it fails on.
            with suppress(OSError):
                self.fs.rm(paths)
            names = self.files().keys() & names
        for name in names:
            with suppress(FileNotFoundError):
                self.fs.rm_file((self / name).path)
        if names and (survivors := self.files().keys() & names):
            raise OSError(
                f"{self / min(survivors)} could not be deleted. Check the right to delete there, "
                "and try again."
            )

    def remove(self) -> None:
        """Delete this file or folder, if it exists, and check that it went."""
        if self.is_file():
            self.fs.rm_file(self.path)
            if self.is_file():
                raise OSError(f"{self} could not be deleted. Check the right to delete there.")
        elif self.is_local:
            if self.exists():
                shutil.rmtree(self.path)
        else:
            self.delete(self.files())
            if not self.is_object_store and self.exists():
                self.fs.rm(self.path, recursive=True)

    def _relative(self, path: str) -> str:
        folder = f"{self.path}/".lstrip("/")
        return path.lstrip("/")[len(folder) :]

    @property
    def _fresh(self) -> fsspec.AbstractFileSystem:
        # Workers write behind this process's back, so no remembered listing can be trusted.
        self.fs.invalidate_cache()
        return self.fs


@contextmanager
def changing(store: Store, storage_options: StorageOptions) -> Iterator[Location]:
    """Find a store to write, and afterwards have the caller's file system forget its listings."""
    location = Location.of(store, storage_options)
    try:
        yield location
    finally:
        if isinstance(store, fsspec.FSMap):
            store.fs.invalidate_cache()
        else:
            fs, _ = fsspec.url_to_fs(os.fspath(store), **(storage_options or {}))
            fs.invalidate_cache()


def _speaks(fs: fsspec.AbstractFileSystem, protocols: frozenset[str]) -> bool:
    names = [fs.protocol] if isinstance(fs.protocol, str) else fs.protocol
    return not protocols.isdisjoint(names)


def local_details(file: Path) -> dict[str, Any]:
    """A local file's size and times. The second time moves even if a copy keeps the first."""
    status = file.stat()
    return {"size": status.st_size, "mtime": status.st_mtime_ns, "created": status.st_ctime_ns}


def _local_files(folder: Path) -> Listing:
    """Unlike fsspec's listing, this follows links, as reading does."""

    def stop_unless_absent(error: OSError) -> None:
        if not isinstance(error, _ABSENT):
            raise error

    files = {}
    for parent, _, names in os.walk(folder, onerror=stop_unless_absent, followlinks=True):
        for name in names:
            file = Path(parent, name)
            with suppress(FileNotFoundError):
                files[file.relative_to(folder).as_posix()] = local_details(file)
    return files

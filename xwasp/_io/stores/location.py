"""A path on any fsspec file system, and the few things that stores do with one."""

import glob
import json
import os
import posixpath
import uuid
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import fsspec
import zarr.storage
from fsspec.implementations.local import LocalFileSystem

from xwasp._checks import import_extra

Store: TypeAlias = str | os.PathLike[str] | fsspec.FSMap
StorageOptions = Mapping[str, Any] | None

PARTIAL = ".partial"  # Ends the name of a local file that is still being written.
_OBJECT_STORES = frozenset({"s3", "gs", "gcs", "abfs", "az", "oss"})


@dataclass(frozen=True)
class Location:
    """A file or folder. It pickles, so tasks can carry it to workers."""

    fs: fsspec.AbstractFileSystem
    path: str

    @classmethod
    def of(cls, store: Store, storage_options: StorageOptions = None) -> "Location":
        """Find a path, a URL or an fsspec mapper."""
        if isinstance(store, fsspec.FSMap):
            fs, path = store.fs, store.root
        elif isinstance(store, str | os.PathLike) and os.fspath(store):
            if os.fspath(store).startswith("s3://"):
                import_extra("s3fs", "cloud")
            fs, path = fsspec.url_to_fs(os.fspath(store), **(storage_options or {}))
        else:
            raise TypeError(
                f"store={store!r} is not valid; pass a path, a URL such as 's3://bucket/name.zarr' "
                "or an fsspec mapper."
            )
        if type(fs) is LocalFileSystem:
            path = Path(path).resolve().as_posix()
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
        protocol = self.fs.protocol
        return not _OBJECT_STORES.isdisjoint([protocol] if isinstance(protocol, str) else protocol)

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
            paths = [path.rstrip("/") for path in self._fresh.ls(self.path, detail=False)]
        except FileNotFoundError:
            return []
        return [posixpath.basename(path) for path in paths if path != self.path]

    def files(self) -> dict[str, dict[str, Any]]:
        """fsspec's details of every file below this folder, by relative path."""
        found = self._fresh.find(self.path, detail=True)
        return {path[len(self.path) + 1 :]: details for path, details in found.items()}

    def read_json(self) -> dict[str, Any] | None:
        """The JSON object in this file, or None if there is no such thing."""
        try:
            content = json.loads(self.fs.cat_file(self.path))
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError, ValueError):
            return None
        return content if isinstance(content, dict) else None

    def write(self, content: bytes) -> None:
        """Create or replace this file; in one step on a local disk or an object store."""
        if not self.is_object_store:
            self.fs.makedirs(posixpath.dirname(self.path), exist_ok=True)
        if not self.is_local:
            self.fs.pipe_file(self.path, content)
            return
        partial = Path(f"{self.path}.{uuid.uuid4().hex}{PARTIAL}")
        try:
            partial.write_bytes(content)
            partial.replace(self.path)
        finally:
            partial.unlink(missing_ok=True)

    def remove(self) -> None:
        """Delete this file or folder, if it exists."""
        if self.is_file():
            self.fs.rm_file(self.path)
        elif self.is_local:
            if self.exists():
                self.fs.rm(self.path, recursive=True)
        else:
            paths = [(self / name).path for name in self.files()]
            if any(map(glob.has_magic, [self.path, *paths])):  # rm would read these as patterns.
                for path in paths:
                    self.fs.rm_file(path)
            elif self.is_object_store and paths:
                self.fs.rm(paths)
            elif self.exists():
                self.fs.rm(self.path, recursive=True)

    def zarr_store(self, *, read_only: bool) -> Any:
        """This folder as zarr sees it."""
        if self.is_local:
            return zarr.storage.LocalStore(self.path, read_only=read_only)
        mapper = self.fs.get_mapper(self.path)
        store = zarr.storage.FsspecStore.from_mapper(mapper, read_only=read_only)
        store.fs.invalidate_cache()
        return store

    @property
    def _fresh(self) -> fsspec.AbstractFileSystem:
        # Workers write behind this process's back, so no remembered listing can be trusted.
        self.fs.invalidate_cache()
        return self.fs

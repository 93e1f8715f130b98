"""A digest of everything a lazy result depends on, found without computing it.

Dask's own names will not do. They miss a zarr input that was rewritten in place, and they change
from run to run with a NetCDF handle, a numba function or a set of credentials. So the digest is
taken over the graph itself: each task's function and arguments, with the tasks it depends on
replaced by their digests, arrays by their values, and files by their sizes and times.
"""

import dataclasses
import hashlib
import importlib.metadata
import io
import os
import pickle
import threading
from collections.abc import Hashable
from types import CodeType
from typing import Any

import cloudpickle
import dask.base
import numpy as np
import xarray as xr
import zarr.storage
from dask._task_spec import Alias, DataNode, Task, TaskRef, convert_legacy_graph
from dask.core import flatten, toposort
from fsspec.implementations.local import LocalFileOpener
from fsspec.spec import AbstractBufferedFile
from numba.core.dispatcher import Dispatcher
from xarray.backends import CachingFileManager

from xwasp._io.stores.location import Location

_PLAIN = (str, bytes, int, float, complex, bool, type(None), slice, type(Ellipsis))
_THREAD_LOCKS = (type(threading.Lock()), type(threading.RLock()))
_VERSION_KEYS = ("ETag", "etag", "md5Hash", "mtime", "last_modified", "created")


def fingerprint(data: xr.Dataset) -> tuple[str, list[Location]]:
    """The digest of a Dataset, and the files and folders that it reads."""
    digest = _Digest()
    lazy = [variable.data for variable in data.variables.values() if variable.chunks is not None]
    graph: dict[Any, Any] = {}
    for layer in {id(v): v for array in lazy for v in array.dask.layers.values()}.values():
        graph.update(layer)
    graph = convert_legacy_graph(graph)
    dependencies = {key: task.dependencies & graph.keys() for key, task in graph.items()}
    for key in toposort(graph, dependencies):
        digest.tasks[key] = digest(graph[key])
    described = {}
    for name, variable in data.variables.items():
        if variable.chunks is None:
            values: Any = variable.values
        else:
            values = [digest.of_task(key) for key in flatten(variable.data.__dask_keys__())]
        described[name] = (variable.dims, variable.chunks, variable.attrs, values)
    total = digest((_version(), described, data.attrs, set(data.coords)))
    return total.hex(), digest.sources


def _version() -> str:
    """Xwasp's own functions are known by name alone, so a new release counts as other steps."""
    try:
        return importlib.metadata.version("xwasp")
    except importlib.metadata.PackageNotFoundError:
        return "not installed"


class _Digest:
    def __init__(self) -> None:
        self.tasks: dict[Hashable, bytes] = {}
        self.sources: list[Location] = []
        self._seen: dict[int, tuple[Any, bytes]] = {}  # Holding the object keeps its id unique.

    def __call__(self, value: Any) -> bytes:
        if type(value) in _PLAIN:
            return _hashed(repr(value).encode())
        if isinstance(value, TaskRef | Alias):
            return self.of_task(value.key if isinstance(value, TaskRef) else value.target)
        if id(value) not in self._seen:
            self._seen[id(value)] = value, b"cycle"
            self._seen[id(value)] = value, self._of_object(value)
        return self._seen[id(value)][1]

    def of_task(self, key: Hashable) -> bytes:
        """A task's digest. Data that a cluster holds has no task, and is known by its name."""
        return self.tasks.get(key) or self(key)

    def _of_object(self, value: Any) -> bytes:
        if isinstance(value, np.ndarray) and type(value) is np.ndarray:
            if value.dtype.hasobject or value.dtype.kind == "T":
                return self((value.shape, value.ravel().tolist()))
            values = np.ascontiguousarray(value).reshape(-1).view(np.uint8)
            return _hashed(f"{value.dtype.str}{value.shape}".encode(), values.data)
        if type(value) in (tuple, list):
            return _hashed(type(value).__name__.encode(), *map(self, value))
        if type(value) in (set, frozenset):
            return _hashed(b"set", *sorted(map(self, value)))
        if type(value) is dict:
            return _hashed(b"dict", *sorted(self(key) + self(item) for key, item in value.items()))
        if (essence := self._essence(value)) is not None:
            return self(essence)
        file = io.BytesIO()
        try:
            _Pickler(file, self, value).dump(value)
        except (pickle.PicklingError, TypeError, ValueError, RecursionError):
            return self(dask.base.tokenize(value))
        return _hashed(file.getvalue())

    def _essence(self, value: Any) -> Any:
        """What matters of an object whose pickle says too much or too little; None otherwise."""
        if isinstance(value, Task):
            return type(value).__name__, value.func, value.args, value.kwargs
        if isinstance(value, DataNode):
            return (value.value,)
        if isinstance(value, Dispatcher):
            return (value.py_func,)
        if isinstance(value, CodeType):  # Without its file, which a notebook names anew each time.
            return value.co_code, value.co_consts, value.co_names
        if isinstance(value, AbstractBufferedFile | LocalFileOpener):
            return self._of_files(Location(value.fs, value.path))
        if isinstance(value, _THREAD_LOCKS) or type(value).__name__.endswith("Lock"):
            return ("lock",)
        if isinstance(value, zarr.Array):
            return self._of_zarr(value)
        if isinstance(value, CachingFileManager):
            path = value._args[0] if value._args else None
            if isinstance(path, str | os.PathLike) and os.path.isfile(path):  # noqa: PTH113
                return self._of_files(Location.of(path))
            return value._args, value._kwargs
        if dataclasses.is_dataclass(value) and not isinstance(value, type):
            names = [field.name for field in dataclasses.fields(value)]
            kind = type(value).__module__, type(value).__qualname__
            return kind, {name: getattr(value, name, None) for name in names}
        return None

    def _of_zarr(self, array: Any) -> Any:
        store = array.store
        while isinstance(store, zarr.storage.WrapperStore):
            store = store._store
        if isinstance(store, zarr.storage.LocalStore):
            folder = Location.of(store.root)
        elif isinstance(store, zarr.storage.FsspecStore):
            fs = getattr(store.fs, "sync_fs", store.fs)
            if getattr(fs, "asynchronous", False):
                fs = type(fs)(*fs.storage_args, **fs.storage_options | {"asynchronous": False})
            folder = Location.of(fs.get_mapper(store.path))
        else:
            return store, array.path
        return self._of_files(folder / array.path if array.path else folder)

    def _of_files(self, source: Location) -> Any:
        self.sources.append(source)
        try:
            files = source.files()
        except (PermissionError, NotImplementedError):  # Readable, but not to be listed.
            files = {}
        stamps = [
            (name, details["size"], next((details[k] for k in _VERSION_KEYS if k in details), None))
            for name, details in sorted(files.items())
        ]
        return str(source), repr(stamps)


class _Pickler(cloudpickle.Pickler):
    """Pickles one object, with digests in place of the objects that it holds."""

    def __init__(self, file: io.BytesIO, digest: _Digest, root: Any) -> None:
        super().__init__(file, protocol=5)
        self._digest, self._root, self._begun = digest, root, False
        self.fast = True  # No memo, which would tell equal strings from identical ones.

    def persistent_id(self, value: Any) -> str | None:
        if type(value) in _PLAIN:
            return None
        if value is self._root:
            first, self._begun = not self._begun, True
            return None if first else "itself"
        if isinstance(value, type) and value.__module__ == "__main__":
            return value.__qualname__  # Pickled whole, it would carry a random id.
        return self._digest(value).hex()


def _hashed(*parts: Any) -> bytes:
    total = hashlib.sha256()
    for part in parts:
        total.update(part)
    return total.digest()

"""A digest of everything a lazy result depends on, found without computing it.

Dask's own names will not do. They miss a zarr input that was rewritten in place, and they change
from run to run with a NetCDF handle, a numba function or a set of credentials. So the digest is
taken over the graph itself: each task's function and arguments, with the tasks it depends on
replaced by their digests, arrays by their values, and files by their stamps.

Wherever data may enter the graph unseen, a doubt is noted in `Inputs`, and the digest is no proof.
"""

import dataclasses
import hashlib
import importlib.metadata
import io
import json
import os
import pickle
import re
from collections.abc import Hashable, Mapping
from graphlib import TopologicalSorter
from types import BuiltinFunctionType, CodeType, FunctionType
from typing import Any

import cloudpickle
import dask.base
import numpy as np
import xarray as xr
import zarr
import zarr.abc.store
from dask.core import flatten
from dask.task_spec import Alias, DataNode, GraphNode, Task, TaskRef
from fsspec.implementations.local import LocalFileOpener
from fsspec.spec import AbstractBufferedFile
from numba.extending import is_jitted
from xarray.backends import BackendArray, CachingFileManager

from xwasp._io.stores.sources import Inputs

_PLAIN = (str, bytes, int, float, complex, bool, type(None), slice, type(Ellipsis))
_OPEN_FILES = (AbstractBufferedFile, LocalFileOpener)
# Their functions and arrays take in no data but what the graph shows.
_KNOWN_PACKAGES = frozenset(
    "_operator builtins cytoolz dask distributed functools numpy operator pandas scipy toolz "  # noqa: SIM905
    "xarray xwasp".split()
)
# Functions that read a file, whose name may be a pattern or may be worked out as they run.
_READER = re.compile(
    r"(open|load)_(dataset|dataarray|datatree|mfdataset|zarr)|read_(csv|table|fwf|excel|parquet)"
    r"|load|loadtxt|loadmat|genfromtxt|fromfile|memmap"
    r"|open|open_(array|group)|read_(bytes|text)|File"
)
_MODULE_FACTS = frozenset({"__name__", "__package__", "__path__", "__file__"})
# A new release of one of these may compute or encode a block in another way.
_VERSIONED_PACKAGES = ("xwasp", "xarray", "zarr")
_URL = re.compile(r"(\w+::)*\w+://\S+")
# An object's address or a random id, which differ from one opening of a file to the next.
_VOLATILE = re.compile(r".* at 0x[0-9a-f]+.*|[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")
_UNPICKLABLE = (pickle.PicklingError, TypeError, ValueError, RecursionError, NotImplementedError)


def fingerprint(data: xr.Dataset) -> tuple[str, Inputs]:
    """The digest of a Dataset, and what it reads."""
    lazy = [variable.data for variable in data.variables.values() if variable.chunks is not None]
    layers = {id(layer): layer for array in lazy for layer in array.dask.layers.values()}
    graph: dict[Hashable, Any] = {}
    for layer in layers.values():
        graph.update(layer)
    digest = _Digest()
    digest.add_graph(graph)

    described = {}
    for name, variable in data.variables.items():
        if variable.chunks is None:
            values: Any = variable.values
        else:
            values = [digest.of_task(key) for key in flatten(variable.data.__dask_keys__())]
        described[name] = (
            variable.dims,
            variable.chunks,
            variable.attrs,
            variable.encoding,
            values,
        )
    versions = [_version(package) for package in _VERSIONED_PACKAGES]
    # A new digest, since a file that the labels or attributes name is not one that is read.
    total = _Digest()((versions, described, data.attrs, set(data.coords)))
    return total.hex(), digest.inputs


def _version(package: str) -> str:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return "not installed"


class _Digest:
    """Gives the digest of any object, and notes in `inputs` what it reads."""

    def __init__(self) -> None:
        self.inputs = Inputs()
        self._tasks: dict[Hashable, bytes] = {}
        self._texts: dict[str, bytes] = {}
        self._seen: dict[int, tuple[Any, bytes]] = {}  # Holding the object keeps its id unique.

    def add_graph(self, graph: Mapping[Hashable, Any]) -> None:
        """Take each task's digest, after those of the tasks that it depends on."""
        nodes = {key: _as_node(task, graph) for key, task in graph.items()}
        needs: dict[Hashable, set[Hashable]] = {
            key: getattr(node, "dependencies", set()) - {key} for key, node in nodes.items()
        }
        for key in TopologicalSorter(needs).static_order():
            node = nodes.get(key)
            is_own_alias = isinstance(node, Alias) and node.target == key
            if key not in nodes or is_own_alias or _package_of(type(node)) == "distributed":
                # Its name says how it was computed, but not from which version of the files.
                self.inputs.doubt("part of it is held by a cluster")
            else:
                self._tasks[key] = self(node)

    def of_task(self, key: Hashable) -> bytes:
        """A task's digest. Data that a cluster holds has no task, and is known by its name."""
        return self._tasks.get(key) or _hashed(repr(key).encode())

    def __call__(self, value: Any) -> bytes:
        if type(value) is str:
            return self._of_text(value)
        if type(value) in _PLAIN:
            return _hashed(repr(value).encode())
        if isinstance(value, TaskRef):
            return self.of_task(value.key)
        if isinstance(value, Alias):
            return self.of_task(value.target)
        if id(value) not in self._seen:
            self._seen[id(value)] = (value, b"cycle")
            self._seen[id(value)] = (value, self._of_object(value))
        return self._seen[id(value)][1]

    def _of_text(self, text: str) -> bytes:
        if text not in self._texts:
            self._texts[text] = _hashed(repr(text).encode())
            if _names_a_file(text):
                self.inputs.doubt(f"one of its steps may read {text}")
        return self._texts[text]

    def _of_object(self, value: Any) -> bytes:
        if type(value) is np.ndarray:
            return self._of_array(value)
        if type(value) in (tuple, list):
            return _hashed(type(value).__name__.encode(), *map(self, value))
        if type(value) in (set, frozenset):
            return _hashed(b"set", *sorted(map(self, value)))
        if type(value) is dict and "__name__" in value and value.keys() <= _MODULE_FACTS:
            # A function that is pickled whole names the file of its module, but does not read it.
            return self(value["__name__"])
        if type(value) is dict:
            return _hashed(b"dict", *sorted(self(key) + self(item) for key, item in value.items()))
        if (source := self._of_source(value)) is not None:
            return _hashed(repr(source).encode())
        self._note_doubts(value)
        if (essence := _essence(value)) is not None:
            return self(essence)
        code = self(_code_of(value))
        file = io.BytesIO()
        try:
            _Pickler(file, self).dump(value)
        except _UNPICKLABLE:
            self.inputs.doubt(f"it depends on a {type(value).__name__}, which cannot be compared")
            return self(dask.base.tokenize(value))
        return _hashed(code, file.getvalue())

    def _of_array(self, array: np.ndarray[Any, Any]) -> bytes:
        if array.dtype.hasobject or array.dtype.kind == "T":
            return self((array.shape, array.ravel().tolist()))
        values = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
        return _hashed(f"{array.dtype.str}{array.shape}".encode(), values.data)

    def _of_source(self, value: Any) -> Any:
        """What stands for an object that reads files, as plain values; None for any other."""
        if isinstance(value, zarr.Array):
            files = self.inputs.add_zarr(value.store, value.path) or self(value.store)
            metadata = json.dumps(value.metadata.to_dict(), sort_keys=True, default=repr)
            return value.path, metadata, files
        if isinstance(value, zarr.abc.store.Store):  # As inside a store of an unknown kind.
            return self.inputs.add_zarr(value, "")
        if isinstance(value, _OPEN_FILES):
            return self.inputs.add_open_file(value)
        if isinstance(value, BackendArray) and _package_of(type(value)) == "xarray":
            return self._of_reader(value)
        return None

    def _of_reader(self, reader: Any) -> Any:
        """A variable of a file that xarray has opened."""
        parts = _parts_of(reader, whole=(zarr.Array, *_OPEN_FILES))
        texts = [part for part in parts if isinstance(part, str) and not _VOLATILE.fullmatch(part)]
        files = [self(part) for part in parts if isinstance(part, (zarr.Array, *_OPEN_FILES))]
        managers = [part for part in parts if isinstance(part, CachingFileManager)]
        if managers and not files:
            managers[0].acquire()  # Xarray closes files when it has many.
            paths = {text for text in texts if os.path.isabs(text) and os.path.isfile(text)}  # noqa: PTH113, PTH117
            files = [self.inputs.add_open_path(path) for path in sorted(paths)]
        if not files:
            self.inputs.doubt("xwasp cannot tell whether a file that xarray reads has changed")
        contents = [_hashed(part) for part in parts if isinstance(part, bytes)]
        return type(reader).__name__, reader.shape, str(reader.dtype), texts, files, contents

    def _note_doubts(self, value: Any) -> None:
        """Notice the ways in which data can enter a graph without being seen."""
        if isinstance(value, os.PathLike) and os.path.exists(value):  # noqa: PTH110
            self.inputs.doubt(f"one of its steps may read {value}")
        elif isinstance(value, Task) and not value.dependencies:
            for part in _parts_of(value, whole=(FunctionType, BackendArray, zarr.Array)):
                if callable(part) and _package_of(part) not in _KNOWN_PACKAGES:
                    name = getattr(part, "__name__", type(part).__name__)
                    self.inputs.doubt(f"xwasp cannot tell what the function {name} reads")
        elif _calls_a_reader(value):
            self.inputs.doubt(f"xwasp cannot tell what the function {value.__name__} reads")
        elif _package_of(type(value)) not in _KNOWN_PACKAGES and _is_array_like(value):
            self.inputs.doubt(f"xwasp cannot tell whether a {type(value).__name__} has changed")


def _essence(value: Any) -> Any:
    """What matters of an object whose pickle says too much or too little; None otherwise."""
    if isinstance(value, Task):
        return type(value).__name__, value.func, value.args, value.kwargs
    if isinstance(value, DataNode):
        return (value.value,)
    if is_jitted(value):
        return (value.py_func,)
    if isinstance(value, CodeType):  # Without its file, which a notebook names anew each time.
        return value.co_code, value.co_consts, value.co_names
    if isinstance(value, type) and value.__module__ == "__main__":
        return (value.__qualname__,)  # Pickled whole, it would carry a random id.
    if _is_lock(value):
        return ("lock",)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        names = [field.name for field in dataclasses.fields(value)]
        return type(value), {name: getattr(value, name, None) for name in names}
    return None


def _code_of(value: Any) -> Any:
    """What a call runs. A function or a class that can be imported is pickled as its name alone."""
    if not callable(value):
        return None
    is_known = _package_of(value) in _KNOWN_PACKAGES
    if isinstance(value, FunctionType):
        defaults = None if is_known else (value.__defaults__, value.__kwdefaults__)
        return value.__code__, defaults
    return None if is_known else getattr(type(value).__call__, "__code__", None)


def _calls_a_reader(value: Any) -> bool:
    """Whether this is one of the known packages' readers of files, or a function that names one."""
    if not isinstance(value, FunctionType | BuiltinFunctionType):
        return False
    if isinstance(value, FunctionType) and _package_of(value) not in _KNOWN_PACKAGES:
        return any(map(_READER.fullmatch, _names_in(value.__code__)))
    return _READER.fullmatch(value.__name__) is not None


def _names_in(code: CodeType) -> set[str]:
    """The globals and attributes that code uses, with those of the functions inside it."""
    inner = [constant for constant in code.co_consts if isinstance(constant, CodeType)]
    return set(code.co_names).union(*map(_names_in, inner))


def _as_node(task: Any, graph: Mapping[Hashable, Any]) -> Any:
    """A task in dask's tuple form as a `Task`, whose dependencies are explicit."""
    if isinstance(task, GraphNode | TaskRef):
        return task
    if type(task) is tuple and task and callable(task[0]):
        return Task(None, task[0], *(_as_node(argument, graph) for argument in task[1:]))
    if _is_key(task, graph):
        return Alias(task)
    if type(task) in (list, tuple):
        items = [_as_node(item, graph) for item in task]
        if any(isinstance(item, GraphNode | TaskRef) for item in items):
            return Task(None, type(task), *items)
    if type(task) is dict:
        items = _as_node(list(task.values()), graph)
        if isinstance(items, GraphNode):
            return Task(None, dict, list(task), items)
    return task


def _is_key(value: Any, graph: Mapping[Hashable, Any]) -> bool:
    try:
        return isinstance(value, str | tuple) and value in graph
    except TypeError:  # A tuple that holds something unhashable.
        return False


def _names_a_file(text: str) -> bool:
    """Whether a string is a URL or the path of something. A bare word, such as a dim, is not."""
    if _URL.fullmatch(text):
        return True
    is_path = text.strip("./") and ("." in text or "/" in text)
    return bool(is_path) and os.path.exists(os.path.expanduser(text))  # noqa: PTH110, PTH111


def _package_of(function_or_class: Any) -> str:
    module = getattr(function_or_class, "__module__", None) or type(function_or_class).__module__
    return module.partition(".")[0]


def _is_array_like(value: Any) -> bool:
    is_indexed = hasattr(type(value), "__getitem__")
    return is_indexed and hasattr(value, "shape") and hasattr(value, "dtype")


def _is_lock(value: Any) -> bool:
    return type(value).__name__.endswith(("Lock", "lock")) and hasattr(value, "acquire")


def _parts_of(root: Any, whole: tuple[type, ...]) -> list[Any]:
    """Everything that an object holds, at any depth, short of the insides of the types `whole`."""
    parts = []

    class Walker(cloudpickle.Pickler):
        def persistent_id(self, part: Any) -> str | None:
            parts.append(part)
            is_leaf = isinstance(part, (np.ndarray, bytes, type, *whole)) or _is_lock(part)
            return "left out" if is_leaf and part is not root else None

    try:
        Walker(io.BytesIO()).dump(root)
    except _UNPICKLABLE:
        return [root]
    return parts


class _Pickler(cloudpickle.Pickler):
    """Pickles one object, with digests in place of the objects that it holds."""

    def __init__(self, file: io.BytesIO, digest: _Digest) -> None:
        super().__init__(file, protocol=5)
        self._digest = digest
        self._has_begun = False
        self.fast = True  # No memo, which would tell equal strings from identical ones.

    def persistent_id(self, part: Any) -> str | None:
        if not self._has_begun:  # The object itself.
            self._has_begun = True
            return None
        return self._digest(part).hex()


def _hashed(*parts: Any) -> bytes:
    total = hashlib.sha256()
    for part in parts:
        total.update(part)
    return total.digest()

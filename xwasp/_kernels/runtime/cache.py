"""Keep compiled kernels on disk, safely when many processes start at once.

Numba numbers a function's cache files and lists them in an index. Two processes that compile
different signatures at once both take the next number, and the index can end up pointing one
signature at the other's machine code. Here each file is named after its signature, so there is
no index to race on. A lock beside the file lets one process compile it while the others wait.
"""

import ast
import contextlib
import hashlib
import pickle
import re
import uuid
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import cloudpickle
import locket
import numba

# An import statement at the start of a line. Parsing whole files would slow every start.
_IMPORT = re.compile(
    rb"^ *(import [\w.]+(?: as \w+)?(?:, [\w.]+(?: as \w+)?)*(?=\s*$|\s+#)"
    rb"|from [\w.]+ import (?:\([^)]*\)|.+))",
    re.MULTILINE,
)
_PACKAGE = "xwasp._kernels"
_KERNELS = Path(__file__).parents[1]
# These store machine code, but have no say in what it computes.
_NOT_COMPILED = {
    _KERNELS / "runtime" / name for name in ("cache.py", "notice.py", "numba_internals.py")
}

# Longer than any kernel takes to compile: the holder of the lock must have been suspended.
_LONGEST_WAIT_SECONDS = 300


class SignatureFiles:
    """Stands in for numba's `IndexDataCacheFile`. A cache that fails only costs a compilation.

    Entries are written to `folder`, if there is one. They are also read from `prepared`, which may
    have been filled before it became read-only, as in an image.
    """

    def __init__(self, folder: str | None, prepared: Path, name: str, source: str) -> None:
        self.is_writable = folder is not None
        self._folder = prepared if folder is None else Path(folder)
        self._prepared = prepared
        self._name = name
        self._stamp = _source_stamp(Path(source))

    def holds(self, key: Any) -> bool:
        """Whether there is an entry that `load` would accept."""
        return self._payload(key) is not None

    def lock(self, key: Any) -> contextlib.AbstractContextManager[None]:
        """The right to compile this entry."""
        return locked(self._path(key).with_suffix(".lock"))

    def load(self, key: Any) -> Any:
        payload = self._payload(key)
        return None if payload is None else pickle.loads(payload)

    def save(self, key: Any, data: Any) -> None:
        path = self._path(key)
        payload = cloudpickle.dumps(data)
        partial = path.with_suffix(f".{uuid.uuid4().hex[:16]}.tmp")
        try:
            partial.write_bytes(self._seal(payload) + payload)
            partial.replace(path)
        except OSError:
            with contextlib.suppress(OSError):
                partial.unlink()

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._name}.*.nbc"):
            path.unlink(missing_ok=True)

    def _payload(self, key: Any) -> bytes | None:
        name = self._path(key).name
        for folder in (self._folder, self._prepared):
            with contextlib.suppress(OSError):
                content = (folder / name).read_bytes()
                seal = content[:32]
                payload = content[32:]
                if seal == self._seal(payload):
                    return payload
        return None

    def _path(self, key: Any) -> Path:
        signature = hashlib.sha256(repr(key).encode()).hexdigest()[:20]
        return self._folder / f"{self._name}.{signature}.nbc"

    def _seal(self, payload: bytes) -> bytes:
        """Fails to match if the file is damaged, or comes from other source or another numba."""
        return hashlib.sha256(self._stamp + payload).digest()


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold the operating system's lock on a file, which ends with the process that has it.

    If the lock cannot be had, go on without: at worst, something is compiled twice.
    """
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, locket.LockError):
            stack.enter_context(locket.lock_file(str(path), timeout=_LONGEST_WAIT_SECONDS))
        yield


@cache
def _source_stamp(source: Path) -> bytes:
    """A digest of a file and of the kernel modules it imports, whose code is compiled into it."""
    texts = {}
    waiting = [source]
    while waiting:
        path = waiting.pop()
        if path not in texts and path not in _NOT_COMPILED and path.is_file():
            texts[path] = path.read_bytes()
            waiting += _imported_files(path)
    return hashlib.sha256(numba.__version__.encode() + b"".join(texts.values())).digest()


@cache
def _imported_files(source: Path) -> tuple[Path, ...]:
    """The files of `_kernels` that a file's imports may name. Not all of them exist."""
    files = []
    for statement in _IMPORT.findall(source.read_bytes()):
        for module in _modules_named(ast.parse(statement).body[0], source):
            files += [module.with_suffix(".py"), module / "__init__.py"]
    return tuple(files)


def _modules_named(statement: ast.stmt, source: Path) -> list[Path]:
    """The paths, without a suffix, of whatever an import may mean: a name can be a module."""
    if isinstance(statement, ast.Import):
        return [path for alias in statement.names for path in _in_kernels(alias.name)]
    if not isinstance(statement, ast.ImportFrom):
        return []
    module = statement.module or ""
    if statement.level:
        parents = [source.parents[statement.level - 1].joinpath(*module.split("."))]
    else:
        parents = _in_kernels(module)
    return parents + [parent / alias.name for parent in parents for alias in statement.names]


def _in_kernels(module: str) -> list[Path]:
    """The path of a module of `_kernels`, or none for any other."""
    if not f"{module}.".startswith(f"{_PACKAGE}."):
        return []
    return [_KERNELS.joinpath(*module.removeprefix(_PACKAGE).split("."))]

"""Keep compiled kernels on disk, safely when many processes start at once.

Numba numbers a function's cache files and lists them in an index. Two processes that compile
different signatures at once both take the next number, and the index can end up pointing one
signature at the other's machine code. Here each file is named after its signature, so there is
no index to race on.
"""

import contextlib
import hashlib
import pickle
import re
import uuid
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.serialize import dumps

_KERNEL_IMPORT = re.compile(rb"^from xwasp\._kernels\.(\w+) import", re.MULTILINE)


class SignatureFiles:
    """Stands in for numba's `IndexDataCacheFile`. A cache that fails only costs a compilation."""

    def __init__(self, folder: str, name: str, source: str) -> None:
        self._folder, self._name = Path(folder), name
        self._stamp = _source_stamp(Path(source))

    def load(self, key: Any) -> Any:
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        seal, payload = content[:32], content[32:]
        return pickle.loads(payload) if seal == self._seal(payload) else None

    def save(self, key: Any, data: Any) -> None:
        path, payload = self._path(key), dumps(data)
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

    def _path(self, key: Any) -> Path:
        signature = hashlib.sha256(repr(key).encode()).hexdigest()[:20]
        return self._folder / f"{self._name}.{signature}.nbc"

    def _seal(self, payload: bytes) -> bytes:
        """Fails to match if the file is damaged, or comes from other source or another numba."""
        return hashlib.sha256(self._stamp + payload).digest()


@cache
def _source_stamp(source: Path) -> bytes:
    """A digest of a file and of the kernel modules it imports, whose code is compiled into it."""
    texts, waiting = {}, [source]
    while waiting:
        path = waiting.pop()
        if path not in texts and path.is_file():
            texts[path] = path.read_bytes()
            names = _KERNEL_IMPORT.findall(texts[path])
            waiting += [Path(__file__).with_name(f"{name.decode()}.py") for name in names]
    return hashlib.sha256(numba.__version__.encode() + b"".join(texts.values())).digest()

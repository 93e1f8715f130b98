"""The names that we use and numba keeps private. Without them, kernels are slower but right.

`dispatch.py` and `linking.py` are the only other files that use any.
"""

import functools
import importlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import numba
from numba.core import caching

from xwasp._kernels.runtime.cache import SignatureFiles

_NEEDED = {
    ("numba.core.caching", "FunctionCache"): ["_index_key"],
    ("numba.core.codegen", "JITCPUCodegen"): [
        "_add_module",
        "_create_empty_module",
        "_function_pass_manager",
        "_library_class",
    ],
    ("numba.core.codegen", "JITCodeLibrary"): [
        "_ensure_finalized",
        "_finalize_final_module",
        "_optimize_final_module",
        "_optimize_functions",
    ],
    ("numba.core.codegen", "JitEngine"): ["is_symbol_defined"],
    ("numba.core.compiler", "Compiler"): ["compile_extra"],
    ("numba.core.compiler_lock", "global_compiler_lock"): [],
    ("numba.core.cpu", "CPUTargetOptions"): ["_nrt"],
    ("numba.core.registry", "CPUDispatcher"): ["_numba_type_", "add_overload", "get_call_template"],
}


def has_private_names() -> bool:
    """Whether this numba can be extended as `dispatch.py` and `linking.py` do."""
    try:
        for (module, owner), names in _NEEDED.items():
            value = getattr(importlib.import_module(module), owner)
            for name in names:
                getattr(value, name)
    except (ImportError, AttributeError):
        return False
    return True


def use_signature_files(compiled: Any) -> SignatureFiles | None:
    """Give a kernel a cache on disk, with our own files in place of numba's; return them."""
    source = compiled.py_func.__code__.co_filename
    try:
        cache = _cache_class()(compiled.py_func)
        if isinstance(cache._impl.locator, _NoWritableFolder):
            cache._cache_path = None
        del cache._cache_file  # If numba has no such name, setting it would do nothing, in silence.
        files = SignatureFiles(
            cache.cache_path, _first_choice(source), cache._impl.filename_base, source
        )
    except (RuntimeError, AttributeError):  # No source file, or numba's cache is laid out anew.
        return None
    cache._cache_file = files
    cache.save_overload = functools.partial(_save_if_writable, cache.save_overload)
    compiled._cache = cache
    return files


def _first_choice(source: str) -> Path:
    """The folder that numba would keep this file's kernels in, if it could write there."""
    if chosen := getattr(numba.config, "CACHE_DIR", ""):
        return Path(chosen, caching._CacheLocator.get_suitable_cache_subpath(source))
    return Path(source).with_name("__pycache__")


class _NoWritableFolder:
    """The last of numba's *locators*. Without it, a read-only install could not read a cache."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._line = function.__code__.co_firstlineno

    @classmethod
    def from_function(cls, function: Callable[..., Any], source: str) -> Self | None:
        # Without its source, there would be no telling that an entry is out of date.
        return cls(function) if Path(source).is_file() else None

    def get_disambiguator(self) -> str:
        return str(self._line)

    def get_cache_path(self) -> str:
        return ""

    def get_source_stamp(self) -> None:
        return None

    def ensure_cache_path(self) -> None:
        raise PermissionError


@functools.cache
def _cache_class() -> Any:
    """Numba's cache of a function, with that locator after its own."""

    class Implementation(caching.CompileResultCacheImpl):
        _locator_classes = (*caching.CompileResultCacheImpl._locator_classes, _NoWritableFolder)

    class Cache(caching.FunctionCache):
        _impl_class = Implementation

    return Cache


def _save_if_writable(save: Callable[..., None], *arguments: Any) -> None:
    # Numba tries the folder before each save, and it may have filled up or gone since the import.
    with suppress(OSError):
        save(*arguments)

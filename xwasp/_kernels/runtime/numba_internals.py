"""The names that we use and numba keeps private. Without them, kernels are slower but right.

`dispatch.py` and `linking.py` are the only other files that use any.
"""

import importlib
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from xwasp._kernels.runtime.cache import SignatureFiles

_NEEDED = {
    ("numba.core.caching", "FunctionCache"): ["_index_key"],
    ("numba.core.codegen", "JITCPUCodegen"): [
        "_add_module",
        "_create_empty_module",
        "_function_pass_manager",
        "_pass_builder",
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
    uncached = getattr(compiled, "_cache", None)
    try:
        compiled.enable_caching()
        cache = compiled._cache
        source = compiled.py_func.__code__.co_filename
        del cache._cache_file  # If numba has no such name, setting it would do nothing, in silence.
        files = SignatureFiles(cache.cache_path, cache._impl.filename_base, source)
    # No writable cache folder, as on a read-only install, or a numba whose cache is laid out anew.
    except (RuntimeError, AttributeError):
        compiled._cache = uncached
        return None
    cache._cache_file = files
    cache.save_overload = partial(_save_if_writable, cache.save_overload)
    return files


def _save_if_writable(save: Callable[..., None], *arguments: Any) -> None:
    # Numba tries the folder before each save, and it may have filled up or gone since the import.
    with suppress(OSError):
        save(*arguments)

"""Every use of a name that numba keeps private. Without them, kernels are slower but right."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from xwasp._kernels.runtime.cache import SignatureFiles


def _no_reference_counts() -> dict[str, bool]:
    """The option that turns reference counts off, if numba has it."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {"_nrt": False} if hasattr(CPUTargetOptions, "_nrt") else {}


NO_REFERENCE_COUNTS = _no_reference_counts()


def use_signature_files(compiled: Any) -> None:
    """Give a cached kernel our own cache files in place of numba's.

    If numba's cache is laid out anew this raises AttributeError, and the kernel goes uncached.
    """
    cache = compiled._cache
    source = compiled.py_func.__code__.co_filename
    del cache._cache_file  # If numba has no such name, setting it would do nothing, in silence.
    cache._cache_file = SignatureFiles(cache.cache_path, cache._impl.filename_base, source)
    cache.save_overload = partial(_save_if_writable, cache.save_overload)


def _save_if_writable(save: Callable[..., None], *arguments: Any) -> None:
    # Numba tries the folder before each save, and it may have filled up or gone since the import.
    with suppress(OSError):
        save(*arguments)

"""Every use of a name that numba keeps private."""

from typing import Any

from xwasp._kernels.runtime.cache import SignatureFiles

# The option that turns reference counts off.
NO_REFERENCE_COUNTS = {"_nrt": False}


def use_signature_files(compiled: Any) -> None:
    """Give a cached kernel our own cache files in place of numba's."""
    cache = compiled._cache
    source = compiled.py_func.__code__.co_filename
    cache._cache_file = SignatureFiles(cache.cache_path, cache._impl.filename_base, source)

"""Statistical and hybrid climate forecasting on grids.

Importing xwasp registers the ``.wasp`` accessor on DataArray and Dataset. The public API is that
accessor, the names in ``__all__`` and the command line; modules that start with an underscore are
internal.
"""

import lazy_loader as _lazy_loader

from xwasp import _accessor  # noqa: F401

__version__ = "0.1.0"

# The names listed in __init__.pyi load on first use, which keeps numba and dask out of the import.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)

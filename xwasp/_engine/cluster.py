"""Whether dask computes on a cluster."""

import sys
from typing import Any

import dask.config


def cluster_client() -> Any:
    """The `distributed.Client` that dask would compute with, or None."""
    distributed = sys.modules.get("distributed")  # There is no client unless it is imported.
    if distributed is None:
        return None
    scheduler = dask.config.get("scheduler", None)
    if isinstance(scheduler, distributed.Client):
        return scheduler
    if scheduler not in (None, "distributed", "dask.distributed"):
        return None
    try:
        return distributed.get_client()
    except ValueError:
        return None

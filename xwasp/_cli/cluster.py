"""Where the work runs."""

from collections.abc import Iterator
from contextlib import contextmanager

from xwasp._checks import check_integer, import_extra
from xwasp._io.stores.staging import staging_once


@contextmanager
def cluster(workers: int | None, scheduler: str | None) -> Iterator[None]:
    """Compute on worker processes if asked to; otherwise on dask's threads."""
    if workers is None and scheduler is None:
        with staging_once():
            yield
        return
    check_integer("--workers", workers, optional=True)
    distributed = import_extra("distributed", "distributed")
    if scheduler:
        client = distributed.Client(scheduler)
    else:
        client = distributed.Client(
            n_workers=workers, threads_per_worker=1, dashboard_address=None, host="127.0.0.1"
        )
    with client:
        yield

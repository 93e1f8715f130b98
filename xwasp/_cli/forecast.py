"""``xwasp forecast``: the main job on the user's data."""

import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager

import xarray as xr

from xwasp._checks import check_integer, import_extra
from xwasp._cli.job import Folder, Job, summary
from xwasp._cli.sources import find_predictors, find_response
from xwasp._io.stores.location import StorageOptions
from xwasp._io.stores.open_save import open_store
from xwasp._labels.attributes import inherited
from xwasp._labels.axes import with_time
from xwasp._labels.timeline import read_timeline
from xwasp._models.variance_transform.model import VarianceTransform
from xwasp._models.wasp.dlm import DLM
from xwasp._models.wasp.knn import KNN
from xwasp._models.wasp.model import WASP
from xwasp._models.wasp.regressors import Linear
from xwasp._models.wasp.selection import PIC, Stepwise
from xwasp._warnings import warn

_SELECTIONS = {"none": None, "pic": PIC(), "stepwise": Stepwise()}
_REGRESSORS = {"linear": Linear(), "knn": KNN(), "dlm": DLM()}


def _model(options: Namespace) -> WASP:
    leads = [lead for group in options.lead or [[0]] for lead in group]
    return WASP(
        transform=VarianceTransform(wavelet=options.wavelet, levels=options.levels),
        select=_SELECTIONS[options.select],
        regressor=_REGRESSORS[options.regressor],
        blend=not options.no_blend,
        lead=leads[0] if len(leads) == 1 else leads,
    )


@contextmanager
def _cluster(workers: int | None, scheduler: str | None) -> Iterator[None]:
    """Compute on worker processes if asked to; otherwise on dask's threads."""
    if workers is None and scheduler is None:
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


def _storage_options(options: Namespace, store: str) -> StorageOptions:
    """The options are for URLs; the other of input and output may be a local path."""
    return options.storage_options if "://" in store else None


def _warn_of_look_ahead(x: xr.Dataset) -> None:
    reasons = "; ".join(inherited(x))
    if not reasons:
        return
    message = f"The predictors look ahead, so the skill may be too high: {reasons}."
    if "a season" in reasons:
        message += """ Pass --index-options '{"season_stamp": "last"}'."""
    warn(message)


def run(options: Namespace) -> None:
    """Fit, cross-validate, write and summarise."""
    model = _model(options)
    folder = Folder(options.output, options.overwrite, _storage_options(options, options.output))
    folder.check()
    data = open_store(options.input, _storage_options(options, options.input))
    data = with_time(data, options.dim)
    with _cluster(options.workers, options.scheduler):
        x = find_predictors(data, options.predictors, options.response, options.index_options)
        y = find_response(data, options.response, options.mask)
        job = Job.of(x, y, model, options.cv)
        _warn_of_look_ahead(x)
        if not options.quiet:
            names = ", ".join(map(str, x.data_vars))
            print(
                f"Forecasting {y.name} ({read_timeline(y)}) from {names} ({read_timeline(x)})",
                file=sys.stderr,
            )
        scores = folder.save(job, progress=not options.quiet)
    print(summary(scores, model, options.cv))
    print(folder.contents)

"""``xwasp forecast``: the main job on the user's data."""

import sys
from argparse import Namespace

import numpy as np
import xarray as xr

from xwasp._cli.cluster import cluster
from xwasp._cli.input_files import open_input, small_netcdf_caches, storage_options
from xwasp._cli.job import METRICS, Folder, Job, mean_scores, summary
from xwasp._cli.sources import choose_response, find_predictors, find_response, warn_of_look_ahead
from xwasp._engine.chunks import with_whole_records
from xwasp._io.stores.staging import compute_staged
from xwasp._labels.timeline import read_pair, read_timeline
from xwasp._models.base.leads import lead_list
from xwasp._models.references.climatology import Climatology
from xwasp._models.references.persistence import Persistence
from xwasp._models.variance_transform.model import VarianceTransform
from xwasp._models.wasp.dlm import DLM
from xwasp._models.wasp.knn import KNN
from xwasp._models.wasp.model import WASP
from xwasp._models.wasp.regressors import Linear
from xwasp._models.wasp.selection import PIC, Stepwise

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


def _persistence(x: xr.Dataset, y: xr.DataArray, model: WASP, cv: int) -> dict[int, xr.Dataset]:
    """Its held-out skill at each lead above 0, over the times that the predictors reach."""
    x_time, y_time = read_pair(x, y)
    reference = y.wasp.cross_validate(y, Climatology(by=None), cv)
    skill = {}
    for lead in filter(None, lead_list(model.lead)):
        is_reached = np.zeros(y.sizes[y_time.dim], bool)
        is_reached[y_time.positions] = np.isin(y_time.steps - lead, x_time.steps)
        observed = y.where(xr.Variable(y_time.dim, is_reached))
        hindcast = y.wasp.cross_validate(y, Persistence(lead), cv)
        skill[lead] = compute_staged(hindcast.wasp.skill(observed, METRICS, reference))
    return skill


def _advice(scores: xr.Dataset, persistence: dict[int, xr.Dataset], name: str) -> str | None:
    """A pointer to the model that reads the response's own past, if that is what is missing."""
    lost = [
        str(lead)
        for lead, skill in persistence.items()
        if mean_scores(skill, scores, lead)["msss"] > mean_scores(scores, scores, lead)["msss"]
    ]
    if not lost:
        return None
    return (
        f"Persistence wins at lead{'s' * (len(lost) > 1)} {', '.join(lost)}, since this model does "
        f"not read {name}'s own past. `xwasp outlook` does, from monthly or daily values; for an "
        "SPI, give it the rain and --spi."
    )


@small_netcdf_caches()
def run(options: Namespace) -> None:
    """Fit, cross-validate, write and summarise."""
    model = _model(options)
    folder = Folder(options.output, options.overwrite, storage_options(options, options.output))
    folder.check()
    data = open_input(options)
    name = choose_response(data, options.response, [*(options.predictors or []), options.mask])
    with cluster(options.workers, options.scheduler):
        x = find_predictors(data, options.predictors, name, options.index_options)
        y = find_response(data, name, options.mask)
        if y.chunks:  # Once, for the job and for each lead of persistence.
            y = with_whole_records(y, read_timeline(y).dim)
        job = Job.of(x, y, model, options.cv)
        warn_of_look_ahead(x)
        if not options.quiet:
            names = ", ".join(map(str, x.data_vars))
            print(
                f"Forecasting {y.name} ({read_timeline(y)}) from {names} ({read_timeline(x)})",
                file=sys.stderr,
            )
        scores = folder.save(job, progress=not options.quiet)
        persistence = _persistence(x, y, model, options.cv)
    print(summary(scores, model, options.cv, persistence))
    if advice := _advice(scores, persistence, name):
        print(advice)
    print(folder.contents)

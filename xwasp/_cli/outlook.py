"""``xwasp outlook``: fit, test and publish an outlook from the user's files."""

import sys
import uuid
import warnings
from argparse import Namespace
from dataclasses import replace

import xarray as xr

from xwasp._checks import check_integer
from xwasp._cli.cluster import cluster
from xwasp._cli.hindcast import Period, score_hindcast
from xwasp._cli.input_files import open_input, small_netcdf_caches, storage_options
from xwasp._cli.monthly import kind_of, read_monthly, usual_statistic
from xwasp._cli.outlook_inputs import Inputs
from xwasp._cli.publication import Publication
from xwasp._cli.run_folder import FIT, SCORES, RunFolder
from xwasp._cli.saved_run import Recipe, SavedRun, remembered_sources
from xwasp._cli.sources import choose_response, masked_response, read_predictors, shared_series
from xwasp._cli.station_input import with_station_labels
from xwasp._io.stores.open_save import open_store
from xwasp._io.stores.write import write
from xwasp._models.base.issue import month_label
from xwasp._models.fit import load
from xwasp._models.outlook.model import Outlook
from xwasp._warnings import warn

# With fewer, the 10th and 90th percentiles would lie beyond the members.
_FEWEST_MEMBERS = 5


def _model(options: Namespace) -> Outlook:
    check_integer("--members", options.members, _FEWEST_MEMBERS)
    check_integer("--refit-every", options.refit_every)
    leads = [lead for group in options.lead or [[options.window]] for lead in group]
    return Outlook(
        window=options.window,
        lead=sorted(leads),
        members=options.members,
        spi=options.spi,
        base=options.base if options.spi else None,
        modes=options.modes,
        statistic=options.statistic,
        signed=options.signed,
    )


def _predictor_sources(data: xr.Dataset, name: str, options: Namespace) -> list[str]:
    if options.no_predictors and options.predictors:
        raise ValueError("--predictors and --no-predictors are both given; leave one out.")
    if options.no_predictors:
        return []
    if options.predictors:
        return options.predictors
    return [
        other for other in shared_series(data, "the input") if other not in (name, options.mask)
    ]


def _read_inputs(data: xr.Dataset, name: str, sources: list[str], options: Namespace) -> Inputs:
    y = masked_response(data, name, options.mask)
    if options.units:
        y = y.assign_attrs(units=options.units)
    record = read_monthly(
        y,
        name,
        up_to=options.issued,
        statistic=options.statistic or ("sum" if options.spi else usual_statistic(y)),
        is_rain=options.spi or (kind_of(y).is_rain and not options.signed),
    )
    predictors = read_predictors(data, sources, options.index_options)
    if name in sources:  # The record's own past is always used.
        del predictors[name]
    elif name in predictors:
        raise ValueError(
            f"A predictor is called {name!r}, as the response is; give it another name, as in "
            "--predictors other=FILE."
        )
    return Inputs.of(record, predictors, issued=options.issued, is_update=False)


def _check_base(inputs: Inputs, base: tuple[int, int] | None) -> None:
    if base is None:
        return
    time = inputs.record.time
    months = time.steps[time.within(base)]
    if months.size < 12 * (base[1] - base[0] + 1):
        warn(
            f"The record covers only {month_label(months[0])} to {month_label(months[-1])} of "
            f"--base {base[0]} {base[1]}, so normal is taken from those months."
        )


def _write_scores(scores: xr.Dataset, folder: RunFolder, progress: bool) -> xr.Dataset:
    """Write the hindcast's sums, going on from an interrupted run if it had the same inputs."""
    store = folder.draft(SCORES)
    options = folder.storage_options
    try:
        write(scores, store, progress=progress, storage_options=options)
    except FileExistsError:
        if not folder.overwrite:
            raise FileExistsError(
                f"{folder} holds an unfinished run from other inputs or settings, so it cannot be "
                "resumed; pass --overwrite to start afresh, or another --output."
            ) from None
        write(scores, store, overwrite=True, progress=progress, storage_options=options)
    return open_store(store, options)


@small_netcdf_caches()
def run(options: Namespace) -> None:
    """Fit, run the hindcast, issue the outlook and write it all."""
    model = _model(options)
    # The providers stamp DJF on January, which would bring in a month from after the issue.
    options.index_options = {"season_stamp": "last"} | options.index_options
    folder = RunFolder(options.output, options.overwrite, storage_options(options, options.output))
    folder.check()
    data = with_station_labels(open_input(options))
    name = choose_response(data, options.response, [*(options.predictors or []), options.mask])
    sources = _predictor_sources(data, name, options)
    progress = not options.quiet

    with cluster(options.workers, options.scheduler):
        inputs = _read_inputs(data, name, sources, options)
        model = replace(model, statistic=model.statistic or inputs.record.from_days)
        base = None if options.base is None else tuple(options.base)
        _check_base(inputs, base)
        recipe = Recipe.of(options, uuid.uuid4().hex, base, inputs.record.from_days)

        # Training ends a month earlier, and would tell of each late predictor a second time.
        warnings.filterwarnings("ignore", f".* the issue month {month_label(inputs.issue - 1)}")
        # Everything is set up lazily first, so that a bad call fails before any long work.
        x = inputs.y if inputs.x is None else inputs.x
        fit = recipe.attach(x.wasp.fit(inputs.y, model))
        SavedRun(fit, recipe, scores=None).issue(inputs)
        period = Period.choose(
            inputs.record.time, model, options.hindcast_from, options.refit_every
        )
        scores = None if period is None else score_hindcast(inputs.x, inputs.y, model, period, base)
        if period is None:
            warn(f"{name} is too short for a hindcast, so the outlook's skill is not known.")
        elif progress:
            print(f"Testing the outlook of {name} on {period}", file=sys.stderr)

        with folder.drafting():
            if scores is not None:
                scores = _write_scores(scores, folder, progress)
            storage = folder.storage_options
            fit.save(folder.draft(FIT), overwrite=True, progress=progress, storage_options=storage)
            saved = SavedRun(load(folder.draft(FIT), storage_options=storage), recipe, scores)
            publication = Publication.of(saved, inputs)
            files = publication.files(data)
    stores = [FIT] if scores is None else [FIT, SCORES]
    record = {
        "issued": month_label(inputs.issue),
        "fit_id": recipe.fit_id,
        "sources": remembered_sources(options.input, sources, data),
    }
    folder.publish(stores, files, record)
    print(publication.report([*files, *stores], folder))

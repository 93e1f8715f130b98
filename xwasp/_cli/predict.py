"""``xwasp predict``: the next issue from a saved fit and the updated files."""

import posixpath
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from xwasp._checks import listed
from xwasp._cli.cluster import cluster
from xwasp._cli.input_files import matching_files, open_input, small_netcdf_caches, storage_options
from xwasp._cli.monthly import read_monthly, usual_statistic
from xwasp._cli.outlook_inputs import Inputs
from xwasp._cli.publication import Publication
from xwasp._cli.revisions import warn_of_revisions
from xwasp._cli.run_folder import FIT, SCORES, RunFolder, read_manifest
from xwasp._cli.saved_run import Recipe, SavedRun, remembered_sources
from xwasp._cli.sources import choose_response, masked_response, read_predictors
from xwasp._cli.station_input import is_table, with_station_labels
from xwasp._io.stores.location import Location, StorageOptions
from xwasp._io.stores.open_save import content_of, open_store
from xwasp._labels.axes import find_time
from xwasp._labels.cells import Cells
from xwasp._models.base.issue import month_label
from xwasp._models.fit import load
from xwasp._models.outlook.model import Outlook
from xwasp._warnings import warn


def _find_fit(path: str, storage: StorageOptions) -> str:
    """The fit's store, from its own name or its folder's."""
    path = path.rstrip("/") or path
    place = Location.of(path, storage)
    if content_of(place) in ("fit", "unfinished fit"):
        return path
    if not place.is_file():
        RunFolder(path, storage_options=storage).finish_move()
        if content_of(place / FIT) == "fit":
            return f"{path}/{FIT}"
    if not place.exists():
        raise FileNotFoundError(f"{path} does not exist; give the folder that xwasp outlook wrote.")
    raise ValueError(
        f"{path} holds no finished fit; give the folder that xwasp outlook wrote, or a fit that "
        "was saved from Python, before the input."
    )


def _open_run(store: str, storage: StorageOptions) -> tuple[SavedRun, dict[str, Any]]:
    """The fit, and the hindcast and the manifest that lie beside it if they are its own."""
    fit = load(store, storage_options=storage)
    if not isinstance(fit.model, Outlook):
        raise ValueError(
            f"{store} is a fit of {type(fit.model).__name__}, but predict issues only outlooks. "
            f"Run xwasp outlook, or use this fit in Python: xwasp.load({store!r}).predict(x)."
        )
    recipe = Recipe.carried_by(fit)
    folder = posixpath.dirname(store) or "."
    manifest = read_manifest(Location.of(folder, storage)) or {}
    if recipe.fit_id is None or manifest.get("fit_id") != recipe.fit_id:
        manifest = {}
    scores = None
    if SCORES in manifest.get("files", ()):
        scores = open_store(f"{folder}/{SCORES}", storage)
    return SavedRun(fit, recipe, scores), manifest


def _output_folder(options: Namespace, store: str, manifest: dict[str, Any]) -> RunFolder:
    """The fit's own folder keeps its fit. One that holds another fit is refused."""
    folder = RunFolder(options.output, options.overwrite, storage_options(options, options.output))
    other_fit = folder.location / FIT
    if manifest and str(other_fit) == str(Location.of(store, storage_options(options, store))):
        kept = tuple(name for name in (FIT, SCORES) if name in manifest["files"])
        folder = replace(folder, kept=kept)
    elif other_fit.exists():
        raise FileExistsError(
            f"{folder} holds a {FIT}, which this outlook could be taken to come from; choose "
            "another --output."
        )
    folder.check()
    return folder


def _with_remembered_flags(options: Namespace, run: SavedRun, sources: dict[str, Any]) -> Namespace:
    """The flags, with those of ``xwasp outlook`` for any that were left out."""
    recipe = run.recipe
    if not (options.input or sources.get("input")):
        raise ValueError(
            "Name the updated input after the fit, as in xwasp predict FIT rain.nc. A fit's folder "
            "remembers only one local file or quoted pattern."
        )
    if not (options.input or any(Path(file).exists() for file in matching_files(sources["input"]))):
        raise FileNotFoundError(
            f"The fit was made from {sources['input']}, which is no longer there; name the updated "
            "input after the fit, as in xwasp predict FIT rain.nc."
        )
    remembered = {
        "input": options.input or [sources["input"]],
        "predictors": options.predictors or sources.get("predictors") or [],
        "response": options.response or recipe.response,
        "dim": options.dim or recipe.dim,
        "stamps": options.stamps or recipe.stamps,
        "index_options": recipe.index_options | options.index_options,
        "table_options": recipe.table_options | options.table_options,
    }
    return Namespace(**vars(options) | remembered)


def _on_fitted_cells(y: xr.DataArray, run: SavedRun) -> xr.DataArray:
    """The record in the cells that the fit knows, which repeats any mask that it was made with."""
    was_fitted = run.record.notnull().any("time").compute()
    dim = str(was_fitted.dims[0]) if was_fitted.ndim == 1 else None
    if dim in was_fitted.indexes and dim in y.indexes and y.indexes[dim].is_unique:
        fitted = was_fitted.indexes[dim]
        if lacking := fitted.difference(y.indexes[dim]).tolist():
            raise ValueError(
                f"The input lacks {len(lacking)} of the fit's stations, such as "
                f"{listed(lacking[:3])}; add them, even if empty, or run xwasp outlook again."
            )
        if new := y.indexes[dim].difference(fitted).tolist():
            warn(f"The fit does not know {listed(new)}; run xwasp outlook to include them.")
        y = y.sel({dim: fitted})
    try:
        _, y = Cells.of(was_fitted, []).join(y, [find_time(y)], "the input", "the fit")
        if not set(was_fitted.dims) <= set(y.dims):
            raise ValueError(f"It has the dims {listed(y.dims)}.")
    except ValueError as error:
        cause = str(error).partition(". ")[0].rstrip(".")
        raise ValueError(
            f"The input is not on the fit's cells. {cause}. Give the same cells, or run xwasp "
            "outlook again."
        ) from error
    return y.where(was_fitted.variable)


def _fitted_predictors(
    data: xr.Dataset, run: SavedRun, options: Namespace
) -> dict[str, xr.DataArray]:
    """The fit's predictors, from --predictors or else from the input."""
    names = run.state["predictors"]
    given = read_predictors(data, options.predictors, options.index_options)
    own = [name for name in names if name not in given and name in data.data_vars]
    given |= read_predictors(data, own, options.index_options)
    if lacking := [name for name in names if name not in given]:
        raise ValueError(
            f"The fit needs the predictors {listed(names)}, but got {listed(given)}. Give their "
            f"files with --predictors; if one has another name now, write {lacking[0]}=FILE."
        )
    if unused := [name for name in given if name not in (*names, run.state["record_name"])]:
        warn(f"The fit was made without {listed(unused)}, so it does not use them.")
    return {name: given[name] for name in names}


def _read_inputs(data: xr.Dataset, name: str, run: SavedRun, options: Namespace) -> Inputs:
    y = _on_fitted_cells(masked_response(data, name, mask=None), run)
    if units := options.units or run.recipe.units:
        if not options.units and y.attrs.get("units", units) != units:
            warn(
                f"{name} is taken to be in {units!r}, as --units said when it was fitted, though "
                f"the file says {y.attrs['units']!r}; pass --units to settle it."
            )
        y = y.assign_attrs(units=units)
    if run.recipe.from_days and y.sizes[find_time(y)] == 1:
        raise ValueError(
            f"{name} has one value, which could be a day's or a month's; give every day of the new "
            "months, as in fitting."
        )
    statistic = run.recipe.from_days or ("mean" if run.target.averaged else "sum")
    if run.recipe.from_days is None and run.model.spi and "units" in y.attrs:
        is_mean_rate = y.attrs["units"] == run.state["record_units"]
        statistic = "mean" if is_mean_rate and usual_statistic(y) == "mean" else "sum"
    record = read_monthly(
        y, name, up_to=options.issued, statistic=statistic, is_rain=run.target.is_rain
    )

    has_values = run.record.notnull().any([dim for dim in run.record.dims if dim != "time"])
    last_fitted = run.state["record"][0] + int(has_values.values.nonzero()[0].max(initial=0))
    if record.time.last < last_fitted:
        raise ValueError(
            f"The issue month would be {month_label(record.time.last)}, but the fit has seen the "
            f"record up to {month_label(last_fitted)}. Give the updated files or, for an earlier "
            f"issue, run xwasp outlook with --issued {month_label(record.time.last)}."
        )
    if record.time.last == last_fitted and options.issued is None:
        warn(
            f"{name} ends in {month_label(last_fitted)}, as it did when the fit was made, so this "
            "is the same issue again; check that the input has been updated."
        )
    predictors = _fitted_predictors(data, run, options)
    return Inputs.of(record, predictors, issued=options.issued, is_update=True)


@small_netcdf_caches()
def run(options: Namespace) -> None:
    """Issue the outlook and write it, with the skill that was measured for the fit."""
    storage = storage_options(options, options.fit)
    store = _find_fit(options.fit, storage)
    saved, manifest = _open_run(store, storage)
    folder = _output_folder(options, store, manifest)
    options = _with_remembered_flags(options, saved, manifest.get("sources", {}))
    data = with_station_labels(open_input(options))
    name = options.response
    # A wide table is named after its file, which may be another each month.
    if name is None and (saved.state["record_name"] in data or not is_table(options.input[0])):
        name = saved.state["record_name"]
    name = choose_response(data, name, saved.state["predictors"])
    if saved.scores is None:
        warn(
            f"No hindcast lies beside {store}, so the outlook's skill is not known; xwasp outlook "
            "measures it."
        )

    with cluster(options.workers, options.scheduler):
        inputs = _read_inputs(data, name, saved, options)
        publication = Publication.of(saved, inputs)
        warn_of_revisions(inputs, saved)
        files = publication.files(data)
    record: dict[str, Any] = {
        "issued": month_label(inputs.issue),
        "from_fit_id": saved.recipe.fit_id,
    }
    if folder.kept:
        sources = remembered_sources(options.input, options.predictors, data)
        record = {"issued": record["issued"], "fit_id": saved.recipe.fit_id, "sources": sources}
    folder.publish([], files, record)
    print(publication.report(list(files), folder))

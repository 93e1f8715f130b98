"""Find the response and the predictors that the command line names."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xwasp._checks import listed
from xwasp._cli.common_steps import on_common_steps
from xwasp._cli.input_files import matching_files, open_in_a_row
from xwasp._io.index_files import read_index
from xwasp._io.stores.open_save import is_netcdf
from xwasp._labels.attributes import inherited
from xwasp._labels.axes import find_time
from xwasp._labels.inputs import as_response, data_variables
from xwasp._labels.timeline import read_timeline
from xwasp._warnings import warn


def masked_response(data: xr.Dataset, name: str, mask: str | None) -> xr.DataArray:
    """The response, with NaN wherever the mask is 0."""
    y = as_response(data[name], name)
    if mask is None:
        return y
    if mask not in data.variables or not set(data[mask].dims) <= set(y.dims):
        raise ValueError(f"--mask {mask} is not a variable of the input on {name}'s grid.")
    return y.where(data[mask].variable.fillna(0) != 0)


def find_response(data: xr.Dataset, name: str, mask: str | None) -> xr.DataArray:
    """The response, masked, from the first time that has a value to the last.

    Files often pad it to the predictors' longer record; that padding must not count as a fold.
    """
    y = masked_response(data, name, mask)
    time = read_timeline(y, name)
    present = y.notnull().any([dim for dim in y.dims if dim != time.dim]).values[time.positions]
    if not present.any():
        raise ValueError(f"{name} has no values" + (f" inside --mask {mask}." if mask else "."))
    first, last = np.flatnonzero(present)[[0, -1]]
    return y.isel({time.dim: time.positions[first : last + 1]})


def choose_response(data: xr.Dataset, name: str | None, others: Sequence[str | None]) -> str:
    """The variable named, or else the only one that could be meant. `others` have other roles."""
    if name is not None:
        if name not in data.data_vars:
            known = listed(data.data_vars)
            raise ValueError(
                f"The input has no variable {name!r}; it has {known}. Name one with --response."
            )
        return name
    taken = {part for other in others if other for part in other.split(",")}
    names = data_variables(data, find_time(data, "the input"), "the input")
    names = [name for name in names if name not in taken] or names
    candidates = [name for name in names if data[name].ndim > 1] or names
    if len(candidates) > 1:
        raise ValueError(
            f"The input has several variables to forecast ({listed(candidates)}); name one, as in "
            f"--response {candidates[0]}."
        )
    return str(candidates[0])


def shared_series(data: xr.Dataset, what: str) -> list[str]:
    """The variables that have only a time dim."""
    names = data_variables(data, find_time(data, what), what)
    return [str(name) for name in names if data[name].ndim == 1]


def _files_of(pattern: str) -> list[str]:
    if not pattern or "://" in pattern:
        return []
    return [path for path in matching_files(pattern) if Path(path).exists()]


def _from_file(source: str, index_options: dict[str, Any]) -> dict[str, xr.DataArray] | None:
    """The series in FILE or FILE:COLUMN; None if there is no such file."""
    path, _, column = (source, "", "") if _files_of(source) else source.rpartition(":")
    files = _files_of(path)
    if not files:
        return None
    if all(is_netcdf(file) or Path(file).is_dir() for file in files):
        # Decoded as a whole, since a variable that is taken out leaves its time bounds behind.
        data = open_in_a_row(files)
    elif len(files) > 1:
        raise ValueError(f"{path} matches {len(files)} index files; name each, without quotes.")
    else:
        data = read_index(files[0], **index_options)
    names = [column] if column else shared_series(data, path)
    if not names:
        fields = data_variables(data, find_time(data, path), path)
        names = [str(name) for name in fields if len(fields) == 1]
    if not names or not set(names) <= set(data.data_vars):
        raise ValueError(f"Name one of {listed(data.data_vars)} in {path}, as {path}:NAME.")
    return {name: data[name] for name in names}


def _series_of(
    source: str, data: xr.Dataset, index_options: dict[str, Any]
) -> dict[str, xr.DataArray]:
    """The series of VARIABLE, FILE or FILE:COLUMN, any of which may follow NAME=."""
    if source in data:
        return {source: data[source]}
    series_by_name = _from_file(source, index_options)
    if series_by_name is not None:
        return series_by_name
    name, _, renamed = source.partition("=")
    if not (name and renamed):
        raise ValueError(
            f"The predictor {source!r} is neither a file nor a variable of the input, which has "
            f"{listed(data.data_vars)}; correct it with --predictors."
        )
    series_by_name = _series_of(renamed, data, index_options)
    if len(series_by_name) > 1:
        raise ValueError(
            f"{renamed} holds {listed(series_by_name)}; give the name to one of them, as in "
            f"{source}:{next(iter(series_by_name))}."
        )
    (series,) = series_by_name.values()
    return {name: series.rename(name)}


def each_source(sources: Sequence[str]) -> list[str]:
    """The values of --predictors, where commas may part them too."""
    return [
        part
        for source in sources
        for part in ([source] if Path(source).exists() else filter(None, source.split(",")))
    ]


def with_whole_path(source: str, data: xr.Dataset) -> str:
    """A predictor's source as it must be written in another working folder."""
    if source in data:
        return source
    if _files_of(source) or _files_of(source.rpartition(":")[0]):
        return str(Path(source).expanduser().absolute())
    name, _, renamed = source.partition("=")
    return f"{name}={with_whole_path(renamed, data)}"


def read_predictors(
    data: xr.Dataset, sources: Sequence[str], index_options: dict[str, Any]
) -> dict[str, xr.DataArray]:
    """Variables of the input and series from other files, each on its own times."""
    predictors: dict[str, xr.DataArray] = {}
    for source in each_source(sources):
        for name, series in _series_of(source, data, index_options).items():
            if name in predictors and source not in data and not source.startswith(f"{name}="):
                name = f"{Path(source.removesuffix(f':{name}')).stem}_{name}"
            if name in predictors:
                raise ValueError(f"The predictor {name!r} is given twice; give it once.")
            predictors[name] = as_response(series, name)
    return predictors


def find_predictors(
    data: xr.Dataset, sources: Sequence[str] | None, response: str, index_options: dict[str, Any]
) -> xr.Dataset:
    """The predictors of ``xwasp forecast``, over the times that they all cover."""
    if not sources:
        sources = [name for name in shared_series(data, "the input") if name != response]
    if not sources:
        raise ValueError(
            "The input has no series to predict from; name variables or index files with "
            "--predictors."
        )
    return on_common_steps(read_predictors(data, sources, index_options))


def warn_of_look_ahead(x: xr.Dataset) -> None:
    """Say which predictors hold later values than their stamps tell."""
    reasons = "; ".join(inherited(x))
    if not reasons:
        return
    message = f"The predictors look ahead, so the skill may be too high: {reasons}."
    if "a season" in reasons:
        message += """ Pass --index-options '{"season_stamp": "last"}'."""
    warn(message)

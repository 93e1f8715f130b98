"""Find the response and the predictors that the command line names."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xwasp._checks import listed
from xwasp._cli.common_steps import on_common_steps
from xwasp._io.index_files import read_index
from xwasp._io.stores.open_save import is_netcdf, open_store
from xwasp._labels.axes import decoded, find_time
from xwasp._labels.inputs import as_response, data_variables
from xwasp._labels.timeline import read_timeline


def find_response(data: xr.Dataset, name: str, mask: str | None) -> xr.DataArray:
    """The response, masked, from the first time that has a value to the last.

    Files often pad it to the predictors' longer record; that padding must not count as a fold.
    """
    if name not in data.data_vars:
        raise ValueError(f"--response {name} is not in the input; it has {listed(data.data_vars)}.")
    y = as_response(data[name], name)
    time = read_timeline(y, name)
    if mask is not None:
        if mask not in data.variables or not set(data[mask].dims) <= set(y.dims):
            raise ValueError(f"--mask {mask} is not a variable of the input on {name}'s grid.")
        y = y.where(data[mask].variable.fillna(0) != 0)
    present = y.notnull().any([dim for dim in y.dims if dim != time.dim]).values[time.positions]
    if not present.any():
        raise ValueError(f"{name} has no values" + (f" inside --mask {mask}." if mask else "."))
    first, last = np.flatnonzero(present)[[0, -1]]
    return y.isel({time.dim: time.positions[first : last + 1]})


def _shared_series(data: xr.Dataset, what: str) -> list[str]:
    names = data_variables(data, find_time(data, what), what)
    return [str(name) for name in names if data[name].ndim == 1]


def _from_file(source: str, index_options: dict[str, Any]) -> dict[str, xr.DataArray] | None:
    """The series in FILE or FILE:COLUMN; None if there is no such file."""
    path, _, column = (source, "", "") if Path(source).exists() else source.rpartition(":")
    if not (path and Path(path).exists()):
        return None
    stored = is_netcdf(path) or Path(path).is_dir()
    # Decoded as a whole, since a variable that is taken out leaves its time bounds behind.
    data = decoded(open_store(path), path) if stored else read_index(path, **index_options)
    names = [column] if column else _shared_series(data, path)
    if not names or not set(names) <= set(data.data_vars):
        raise ValueError(f"Name one of {listed(data.data_vars)} in {path}, as {path}:NAME.")
    return {name: data[name] for name in names}


def find_predictors(
    data: xr.Dataset, sources: Sequence[str] | None, response: str, index_options: dict[str, Any]
) -> xr.Dataset:
    """Variables of the input and series from other files, over the times that they all cover."""
    if not sources:
        sources = [name for name in _shared_series(data, "the input") if name != response]
    if not sources:
        raise ValueError(
            "The input has no series to predict from; name variables or index files with "
            "--predictors."
        )
    predictors: dict[str, xr.DataArray] = {}
    for source in sources:
        for part in [source] if Path(source).exists() else filter(None, source.split(",")):
            series_by_name = {part: data[part]} if part in data else _from_file(part, index_options)
            if series_by_name is None:
                raise ValueError(
                    f"The predictor {part!r} is neither a file nor a variable of the input, which "
                    f"has {listed(data.data_vars)}."
                )
            for name, series in series_by_name.items():
                if name in predictors and part not in data:
                    name = f"{Path(part.removesuffix(f':{name}')).stem}_{name}"
                if name in predictors:
                    raise ValueError(f"The predictor {name!r} is given twice; give it once.")
                predictors[name] = as_response(series, name)
    return on_common_steps(predictors)

"""Give results back in the input's form: a DataArray, or a Dataset with its other variables."""

from collections.abc import Callable, Hashable

import numpy as np
import pandas as pd
import xarray as xr

from xwasp._labels.axes import Data, Labelled
from xwasp._labels.cf_decoding import bounds_name, unpacked
from xwasp._labels.inputs import check_numeric, data_variables
from xwasp._labels.selected_months import with_months_noted


def _on_labels_of(result: Data, source: Labelled) -> Labelled | None:
    """`source` in the order of a result, or None if they differ in more than their order."""
    for dim in (dim for dim in source.dims if dim in result.dims):
        ours = result.indexes.get(dim)
        theirs = source.indexes.get(dim)
        if ours is None or theirs is None:
            if result.sizes[dim] != source.sizes[dim]:
                return None
        elif not ours.equals(theirs):
            known = np.flatnonzero(pd.notna(theirs.values))
            if known.size != ours.size or not theirs[known].is_unique:
                return None
            order = theirs[known].get_indexer(ours)
            if (order < 0).any():
                return None
            source = source.isel({dim: known[order]})
    return source


def _with_coordinates_along(result: Labelled, source: Data, dim: Hashable) -> Labelled:
    """Give back the coordinates that ran along `dim`, if the result still has the same steps."""
    for name, coordinate in source.coords.items():
        taken = name in (result.variables if isinstance(result, xr.Dataset) else result.coords)
        fits = isinstance(result, xr.Dataset) or set(coordinate.dims) <= set(result.dims)
        if dim in coordinate.dims and dim in result.dims and fits and not taken:
            reordered = _on_labels_of(result, coordinate)
            if reordered is not None:
                result = result.assign_coords({name: reordered.variable})
    return result


def replace_variables(
    source: xr.Dataset, results: dict[Hashable, xr.DataArray], dim: Hashable
) -> xr.Dataset:
    """The results as a Dataset, with the other variables of `source` that still fit them."""
    out = _with_coordinates_along(xr.Dataset(results, attrs=source.attrs), source, dim)
    for name, variable in source.data_vars.items():
        if name in out.variables or (dim in variable.dims and dim not in out.dims):
            continue
        reordered = _on_labels_of(out, variable)
        if reordered is not None:
            out[name] = reordered.drop_vars([n for n in reordered.coords if n in out.variables])
    bounds = bounds_name(source.variables[dim]) if dim in source.coords else None
    if bounds in out.variables and dim in out.coords:
        out = out.assign_coords({dim: out[dim].assign_attrs(bounds=bounds).variable})
    return out


def map_variables(
    operation: Callable[[xr.DataArray], xr.DataArray], data: Data, dim: Hashable, what: str = "x"
) -> Data:
    """Apply an operation to a DataArray, or to each variable of a Dataset that runs along `dim`."""
    data = unpacked(data)
    if isinstance(data, xr.Dataset):
        names = data_variables(data, dim, what)
        results = {name: with_months_noted(operation(data[name])) for name in names}
        return replace_variables(data, results, dim)
    check_numeric(data, what)
    result = with_months_noted(operation(data).rename(data.name))
    return _with_coordinates_along(result, data, dim)

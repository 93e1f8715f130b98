"""Area-weighted means over the regions of a mask."""

from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.sparse import csr_array

from xwasp._checks import listed
from xwasp._engine.map_cells import Input, Output, float_type, map_cells
from xwasp._labels.areas import area_weights, find_areas, grid_part
from xwasp._labels.attributes import LOOK_AHEAD, describe, title_of, units_of
from xwasp._labels.axes import Data, decoded, find_axes, unpacked
from xwasp._labels.cells import Cells
from xwasp._labels.inputs import check_numeric
from xwasp._labels.targets import with_mark_of
from xwasp._typing import Array, Block

REGION = "region"


def regional_means(
    data: Data, mask: xr.DataArray, *, names: Mapping[Any, str] | None = None
) -> Data:
    """The area-weighted mean over each region, ``Σ area · value / Σ area``.

    Areas are the data's own (``cell_area``, ``TAREA`` and the like), else those that its grid
    implies, whether that is regular, rotated, projected or curvilinear.
    Missing values are left out of both sums; a region that has only those is NaN.

    Parameters
    ----------
    mask : DataArray
        On the data's grid: each cell's region, as a name or a whole number, with NaN, a negative
        number or ``""`` for none. Or, with a ``region`` dim, whether or by what share each cell
        belongs to each region, so that regions may overlap. A lazy mask is read at once.
    names : dict, optional
        The regions to take, and what to call them, such as ``{1: "north", 2: "south"}``. By
        default the mask's CF ``flag_values`` and ``flag_meanings``, else all its labels.

    Returns
    -------
    DataArray or Dataset
        The same kind, with a ``region`` dim in place of the mask's dims.

    See Also
    --------
    xwasp.CBaM : Forecasts such regional series from fields.

    Examples
    --------
    >>> import xarray as xr, xwasp
    >>> rain = xwasp.datasets.example().rain
    >>> mask = xr.where(rain.lat > -25, "north", "south").broadcast_like(rain.land)
    >>> dict(rain.wasp.regional_means(mask).sizes)
    {'time': 1200, 'region': 2}
    """
    data = decoded(data)
    mask = _on_grid_of(data, mask)
    grid = [dim for dim in mask.dims if dim != REGION]
    labels, shares = _shares(mask.transpose(..., *grid), names)
    empty = [label for label, size in zip(labels, shares.sum(axis=1), strict=True) if size == 0]
    if empty:
        raise ValueError(
            f"The regions {listed(empty)} have no cells on this grid; use a finer grid, or choose "
            "the others with names=."
        )
    weights = area_weights(data, grid)
    average = partial(_average, grid=grid, labels=labels, shares=shares, weights=weights)
    if isinstance(data, xr.DataArray):
        return average(data)

    _check_others(data, grid, labels)
    area_name = getattr(find_areas(grid_part(data, grid)), "name", None)
    means = {}
    for name, variable in data.data_vars.items():
        dims = set(variable.dims)
        if name in (area_name, mask.name) and variable.ndim <= len(grid):
            continue  # The areas and the mask describe the grid, which the result lacks.
        if dims >= set(grid):
            means[name] = average(variable)
        elif dims.isdisjoint(grid):
            means[name] = variable.sel({REGION: labels}) if REGION in dims else variable
    return xr.Dataset(means, attrs=data.attrs)


def _on_grid_of(data: Data, mask: xr.DataArray) -> xr.DataArray:
    """The mask in memory, matched to the data's cells by label."""
    if not isinstance(mask, xr.DataArray) or not set(mask.dims) - {REGION}:
        raise TypeError("mask is not a map; pass a DataArray on the data's grid.")
    axes = find_axes(mask, "mask")
    if axes:
        raise ValueError(f"mask runs along {listed(axes.values())}; select one map of it.")
    _, mask = Cells.of(data, []).join(unpacked(mask).compute(), [REGION], "mask", "x")
    grid = [dim for dim in mask.dims if dim != REGION]
    if not set(grid) <= set(data.dims):
        raise ValueError(
            f"The grids differ: mask has the dims {listed(grid)} but x has {listed(data.dims)}."
        )
    return mask


def _check_others(data: xr.Dataset, grid: list[Hashable], labels: list[Any]) -> None:
    """Refuse the variables that can be neither averaged nor kept beside the means."""
    axes = set(find_axes(data, "x").values())
    for name, variable in data.data_vars.items():
        dims = set(variable.dims)
        if dims & axes and dims & set(grid) and not set(grid) <= dims:
            raise ValueError(
                f"x's {name!r} has the dims {listed(variable.dims)}, only part of the mask's grid "
                f"({listed(grid)}); leave it out."
            )
        if REGION not in dims:
            continue
        regions = variable[REGION].values.tolist()
        if set(regions) != set(labels):
            raise ValueError(
                f"x's {name!r} has the regions {listed(regions)} but mask has {listed(labels)}; "
                "leave it out, or give them the same labels with names=."
            )


def _shares(mask: xr.DataArray, names: Mapping[Any, str] | None) -> tuple[list[Any], csr_array]:
    """The regions' labels, and the share (region, cell) of each cell that lies in each."""
    if REGION in mask.dims:
        values = mask.fillna(0).values.reshape(mask.sizes[REGION], -1)
        if values.dtype.kind not in "biuf" or (values < 0).any():
            raise ValueError("A mask with a region dim must hold True, False or shares from 0 up.")
        labels = mask[REGION].values.tolist()
        shares = csr_array(values.astype(np.float64))
    else:
        labels, shares = _shares_of_labels(mask.values.ravel())
        if names is None and {"flag_values", "flag_meanings"} <= set(mask.attrs):
            flags = np.ravel(mask.attrs["flag_values"]).tolist()
            names = dict(zip(flags, str(mask.attrs["flag_meanings"]).split(), strict=False))
    if not (labels or names):
        raise ValueError("mask has no cells in any region; check the selection that made it.")
    if names is None:
        return labels, shares
    if not isinstance(names, Mapping) or not names or len(set(names.values())) < len(names):
        raise ValueError(f"names={names!r} is not valid; map the mask's labels to distinct names.")
    # (named region, label of the mask)
    chosen = np.array([[key == label for label in labels] for key in names], np.float64)
    return list(names.values()), csr_array(chosen) @ shares


def _shares_of_labels(cell_labels: Array) -> tuple[list[Any], csr_array]:
    """As `_shares`, from the one label that each cell has."""
    kind = cell_labels.dtype.kind
    in_a_region = ~pd.isna(cell_labels)
    if kind == "b":
        in_a_region = cell_labels
    elif kind in "iuf":
        in_a_region &= cell_labels >= 0
        if (cell_labels[in_a_region] % 1 != 0).any():
            raise ValueError(
                "mask holds fractions, not labels; to weigh cells by them, use "
                "mask.expand_dims(region=['name'])."
            )
    else:
        in_a_region &= cell_labels != ""
    used = cell_labels[in_a_region]
    if kind in "bf":
        used = used.astype(np.int64)
    labels, regions = np.unique(used, return_inverse=True)
    cells = np.flatnonzero(in_a_region)
    shape = (labels.size, cell_labels.size)
    return labels.tolist(), csr_array((np.ones(cells.size), (regions, cells)), shape)


def _mean_block(block: Block, shares: csr_array) -> Block:
    x = block["x"].reshape(len(block["x"]), -1)  # (map, cell)
    area = block["area"].reshape(len(block["area"]), -1)
    area = np.where(np.isnan(x), 0.0, area)
    weighted_sum = shares @ (np.nan_to_num(x) * area).T  # (region, map)
    total_area = shares @ area.T
    mean = weighted_sum / np.where(total_area, total_area, np.nan)
    return {"mean": mean.T}


def _average(
    x: xr.DataArray,
    grid: list[Hashable],
    labels: list[Any],
    shares: csr_array,
    weights: xr.DataArray,
) -> xr.DataArray:
    check_numeric(x, f"x's {x.name!r}" if x.name else "x")
    area = weights.expand_dims({dim: x.sizes[dim] for dim in grid if dim not in weights.dims})
    title = f"regional mean of {title_of(x)}"
    attrs = describe(title, units_of(x), {"regions": labels}, x.attrs.get(LOOK_AHEAD))
    attrs = with_mark_of(x, attrs)
    result = map_cells(
        partial(_mean_block, shares=shares),
        inputs={"x": Input(x, tuple(grid)), "area": Input(area, tuple(grid))},
        outputs={"mean": Output({REGION: labels}, attrs, float_type(x))},
        cells=Cells.of(x, grid),
        label="regional_means",
    )
    # The region dim takes the place of the grid's first.
    order = dict.fromkeys(REGION if dim in grid else dim for dim in x.dims)
    return result["mean"].transpose(*order).rename(x.name)

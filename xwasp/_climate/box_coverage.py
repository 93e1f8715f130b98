"""The cells that lie in an SST index's boxes, and whether they are enough to stand for them."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xwasp._checks import listed
from xwasp._typing import Array
from xwasp._warnings import warn

if TYPE_CHECKING:
    from xwasp._climate.sst_indices import Box

# Cell centres on the edge of a box belong to it, however their coordinates were rounded.
_EDGE = 1e-4
# A mean over less of a box than this is of another region.
_LEAST_SHARE = 0.5 - _EDGE


def _offsets(box: "Box", lat: xr.Variable, lon: xr.Variable) -> list[tuple[Array, float]]:
    """Degrees north and east of the box's corner, each with the length of that side."""
    east = (lon.values - box.west + _EDGE) % 360 - _EDGE
    return [(lat.values - box.south, box.north - box.south), (east, box._width)]


def cells_in(box: "Box", lat: xr.Variable, lon: xr.Variable) -> xr.Variable:
    """Which cells have their centres in a box or on its edge."""
    # Some ocean grids give land cells a fill value for a position.
    inside = np.abs(lon.values) <= 720
    for offsets, side in _offsets(box, lat, lon):
        inside &= (offsets >= -_EDGE) & (offsets <= side + _EDGE)
    return xr.Variable(lat.dims, inside)


def crop_to(inside: xr.Variable) -> dict[Hashable, slice | Array]:
    """The positions along each of the grid's dims that a box reaches, as a slice if possible."""
    crop: dict[Hashable, slice | Array] = {}
    for dim in inside.dims:
        others = [other for other in inside.dims if other != dim]
        positions = np.flatnonzero(inside.any(others).values)
        is_unbroken = (np.diff(positions) == 1).all()
        crop[dim] = slice(positions[0], positions[-1] + 1) if is_unbroken else positions
    return crop


class _Coverage:
    """How much of a box the cells of a grid reach, judged along each of its sides."""

    def __init__(self, box: "Box", lat: xr.Variable, lon: xr.Variable) -> None:
        self.inside = cells_in(box, lat, lon)
        self._sides = _offsets(box, lat, lon)

    def share(self, used: Array) -> float:
        """The share of the box that these of its cells cover."""
        if not used.any():
            return 0.0
        share = 1.0
        for offsets, side in self._sides:
            centres = np.unique(offsets[used])
            # A cell reaches halfway to the next, and a gap that is short for the box is no gap.
            width = max(self._spacing(offsets), 0.1 * side)
            if side > width:
                gaps = np.diff(centres)
                margins = np.array([centres[0], side - centres[-1]])
                between = np.where(gaps > 1.5 * width, gaps - width, 0).sum()
                beyond = np.where(margins > 1.01 * width, margins - width / 2, 0).sum()
                share *= 1 - (between + beyond) / side
        return share

    def is_cut(self) -> bool:
        """Whether the grid ends well short of an edge of the box."""
        for offsets, side in self._sides:
            centres = np.unique(offsets[self.inside.values])
            spacing = np.diff(centres).max() if centres.size > 1 else self._spacing(offsets)
            margin = max(centres[0], side - centres[-1])
            if margin > max(1.5 * spacing, 0.1 * side):
                return True
        return False

    def _spacing(self, offsets: Array) -> float:
        """The usual distance between centres: in the box if it has enough, else on the grid."""
        centres = np.unique(offsets[self.inside.values])
        if centres.size < 4:
            centres = np.unique(offsets[np.isfinite(offsets)])
        if centres.size < 2:
            return np.inf
        return float(np.quantile(np.diff(centres), 0.5, method="lower"))

    def has_values(self, sst: xr.DataArray) -> Array:
        """Which cells of the box are not missing at all times."""
        crop = crop_to(self.inside)
        present = sst.variable.isel(crop).notnull()
        others = [dim for dim in present.dims if dim not in self.inside.dims]
        has_values = xr.zeros_like(self.inside)
        has_values[crop] = present.any(others)
        return (has_values & self.inside).values


def check_boxes(
    indices: Mapping[str, Sequence["Box"]],
    basins: Mapping["Box", Sequence["Box"]],
    sst: xr.DataArray,
    lat: xr.Variable,
    lon: xr.Variable,
) -> None:
    """Refuse an index that the grid cannot give, and warn of one that it gives only in part.

    `basins` has the parts that stand for a box across several oceans. Lazy values are not read.
    """
    outside = {}
    without_ocean = {}
    mostly_missing = {}
    cut = []
    for name, boxes in indices.items():
        for box in boxes:
            whole = _Coverage(box, lat, lon)
            if not whole.inside.any():
                outside[name] = box
                continue
            if whole.is_cut():
                cut.append(name)
            for basin in basins.get(box, [box]):
                part = whole if basin is box else _Coverage(basin, lat, lon)
                is_mostly_outside = part.share(part.inside.values) < _LEAST_SHARE
                if is_mostly_outside and basin is not box:
                    without_ocean[name] = basin
                elif is_mostly_outside:
                    cut.append(name)
                elif sst.chunks is None and part.share(part.has_values(sst)) < _LEAST_SHARE:
                    mostly_missing[name] = basin

    if outside or without_ocean:
        grid = f"the grid ({_extent(lat)}°N, {_extent(lon)}°E)"
        problems = []
        if outside:
            problems += [f"a box outside {grid}, or between its cell centres: {_named(outside)}"]
        if without_ocean:
            problems += [f"an ocean mostly outside {grid}: {_named(without_ocean)}"]
        others = [name for name in indices if name not in outside | without_ocean]
        fix = f"Choose the others with names={others}" if others else "Pass a wider field"
        raise ValueError(
            f"These indices have {'. These have '.join(problems)}. {fix}, or define the region "
            "that you mean with names={'my_index': xwasp.Box(south, north, west, east)}."
        )
    if cut:
        names = listed(dict.fromkeys(cut))
        warn(f"The grid covers only part of the region of {names}; the mean is of that part.")
    if mostly_missing:
        warn(
            f"x has no values in most of a box or an ocean of {_named(mostly_missing)}; the mean "
            "is of the rest, or NaN if there is none. Pass a field that is not masked there."
        )


def _named(boxes: Mapping[str, "Box"]) -> str:
    return ", ".join(f"{name!r} ({box})" for name, box in boxes.items())


def _extent(degrees: xr.Variable) -> str:
    return f"{np.nanmin(degrees.values):.4g} to {np.nanmax(degrees.values):.4g}"

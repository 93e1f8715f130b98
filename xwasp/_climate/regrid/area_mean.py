"""The areas that a fine field's cells have in each cell of a coarser grid."""

import numpy as np
from scipy.sparse import csr_array, kron
from scipy.spatial import KDTree

from xwasp._labels.places import Places
from xwasp._typing import Array

# A gap this many times as wide as a cell's other one is a part that was cut out.
_WIDEST_GAP = 2.5
# An overlap below this share of the narrower cell comes from rounded coordinates.
_SLIVER = 1e-3


def area_weights(source: Places, target: Places) -> csr_array:
    """Relative areas (target, source). A cell reaches halfway to its neighbours."""
    if not target.is_grid or min(target.mesh.shape) < 2:
        raise ValueError(
            "method='mean' averages over y's cells, but y is not a grid of at least 2 × 2, so they "
            "have no known extent; use method='bilinear' or 'nearest', or .wasp.regional_means()."
        )
    if source.is_regular and target.is_regular and min(source.mesh.shape) > 1:
        rows, columns, areas = _overlaps(source, target)
    else:
        rows, columns, areas = _centres_inside(source, target)
    return csr_array((areas, (rows, columns)), shape=(target.lat.size, source.lat.size))


def _overlaps(source: Places, target: Places) -> tuple[Array, Array, Array]:
    """The target, the source and the exact area of each overlap of two regular grids."""
    source_lat, source_lon = map(_bounds, source.axes)
    target_lat, target_lon = map(_bounds, target.axes)
    heights = _shared(_sines(target_lat), _sines(source_lat))
    widths = sum(_shared(target_lon, source_lon + turn) for turn in (-720, -360, 0, 360, 720))
    areas = kron(csr_array(heights), csr_array(widths), format="coo")
    return target.mesh.ravel()[areas.row], source.mesh.ravel()[areas.col], areas.data


def _bounds(centres: Array) -> Array:
    """The lower and upper bounds (2, cell) of rising centres."""
    gaps = np.diff(centres)
    below = np.append(gaps[0], gaps)
    above = np.append(gaps, gaps[-1])
    lower = centres - np.where(below > _WIDEST_GAP * above, above, below) / 2
    upper = centres + np.where(above > _WIDEST_GAP * below, below, above) / 2
    return np.stack([lower, upper])


def _sines(latitudes: Array) -> Array:
    """The area of a band is in proportion to the difference of these."""
    return np.sin(np.deg2rad(latitudes.clip(-90, 90)))


def _shared(ours: Array, theirs: Array) -> Array:
    """The length (ours, theirs) that two sets of `_bounds` have in common."""
    length = np.minimum.outer(ours[1], theirs[1]) - np.maximum.outer(ours[0], theirs[0])
    narrower = np.minimum.outer(ours[1] - ours[0], theirs[1] - theirs[0])
    return np.where(length > _SLIVER * narrower, length, 0)


def _centres_inside(source: Places, target: Places) -> tuple[Array, Array, Array]:
    """The same for any grids: each source counts wholly for the target that is nearest to it."""
    cells = np.intersect1d(target.known, target.mesh)
    # Sources beyond the grid's edge are nearest to a ring of cells around it.
    centres = np.vstack([target.points[cells], _ring_around(target)])
    sources = source.known
    areas = np.ones(source.lat.size)
    if source.is_grid and min(source.mesh.shape) > 1:
        areas = _areas(source)
    nearest = np.asarray(KDTree(centres).query(source.points[sources])[1])
    is_inside = nearest < cells.size
    sources = sources[is_inside]
    return cells[nearest[is_inside]], sources, areas[sources]


def _ring_around(grid: Places) -> Array:
    """The points one step beyond the edges, except where the grid comes round to meet itself."""
    points = grid.points[grid.mesh]
    sides = (points, points[::-1], points.swapaxes(0, 1), points.swapaxes(0, 1)[::-1])
    edge = np.vstack([side[0] for side in sides])
    step = edge - np.vstack([side[1] for side in sides])
    is_known = np.isfinite(step).all(axis=1)
    step = step[is_known]
    ring = edge[is_known] + step
    ring /= np.linalg.norm(ring, axis=1, keepdims=True)
    distance, _ = KDTree(grid.points[grid.known]).query(ring)
    return ring[distance > np.linalg.norm(step, axis=1) / 2]


def _areas(grid: Places) -> Array:
    """Each cell's relative area, from the steps to its neighbours."""
    along_rows, along_columns = np.gradient(grid.points[grid.mesh], axis=(0, 1))
    on_mesh = np.linalg.norm(np.cross(along_rows, along_columns), axis=-1)
    is_known = np.isfinite(on_mesh)
    typical = np.median(on_mesh[is_known]) if is_known.any() else 1.0
    areas = np.zeros(grid.lat.size)
    areas[grid.mesh] = np.where(is_known, on_mesh, typical)
    return areas

"""The areas of a curvilinear grid's cells, from the latitudes and longitudes of their centres."""

import numpy as np

from xwasp._typing import Array

# A step this many times longer than the next is the grid's edge, or a part that was cut out.
LONGEST_STEP = 2.5


def curvilinear_areas(latitude: Array, longitude: Array) -> Array:
    """Relative areas (…, row, column) on a sphere: ``|∂p/∂row × ∂p/∂column|`` at each centre p.

    A cell with no position has no area. Where the positions are those of a regular grid, or of no
    grid at all, the areas are the cosine of latitude.
    """
    # Some ocean grids give land cells a fill value for a position.
    has_position = (np.abs(latitude) <= 90.001) & (np.abs(longitude) <= 720)
    north = np.deg2rad(np.where(has_position, latitude, np.nan).astype(np.float64))
    east = np.deg2rad(np.where(has_position, longitude, np.nan).astype(np.float64))
    cosine = np.nan_to_num(np.cos(north)).clip(min=0)
    if _is_even_mesh(north, east):
        return cosine

    points = np.stack([cosine * np.cos(east), cosine * np.sin(east), np.sin(north)], axis=-1)
    normals = np.cross(_sides(points, axis=-3), _sides(points, axis=-2))
    signed = (normals * points).sum(axis=-1)
    is_measured = np.abs(signed) > 0
    # A grid's cells all turn the same way, but for a fold such as a tripolar grid's last row.
    turns = np.sign(np.nan_to_num(signed)).sum(axis=(-2, -1))
    if np.abs(turns).sum() <= 0.5 * is_measured.sum():
        return cosine
    areas = np.abs(signed)
    areas[~is_measured] = np.median(areas[is_measured])  # As for a cell with no neighbour.
    areas[~has_position] = 0.0
    return areas / areas.max()


def _is_even_mesh(north: Array, east: Array) -> bool:
    """Whether these are the evenly spaced axes of a regular grid, repeated for each cell."""
    for along, across in ((-2, -1), (-1, -2)):
        changes = np.abs(np.diff(north, axis=across)), np.abs(np.diff(east, axis=along))
        if not any((change > 1e-9).any() for change in changes):
            # A Mercator grid is a mesh too, but its rows draw together.
            steps = np.abs(np.diff(north, axis=along))
            steps = steps[steps > 0]
            if not steps.size:
                return True
            steps = steps[steps < LONGEST_STEP * np.median(steps)]
            return bool(np.ptp(steps) < 1e-3 * steps.max())
    return False


def _sides(points: Array, axis: int) -> Array:
    """The vector across each cell along one axis of the grid; NaN if it has no neighbour there."""
    steps = np.diff(np.moveaxis(points, axis, 0), axis=0)
    steps[~steps.any(axis=-1)] = np.nan  # A repeated row or column.
    blank = np.full((3, *steps.shape[1:]), np.nan)
    steps = np.concatenate([blank, steps, blank])
    before = steps[2:-3]
    after = steps[3:-2]
    lacks_before = np.isnan(before) | (_length(before) > LONGEST_STEP * _length(after))
    lacks_after = np.isnan(after) | (_length(after) > LONGEST_STEP * _length(before))
    step_before = np.where(lacks_before, _extrapolated(after, steps[4:-1], steps[5:]), before)
    step_after = np.where(lacks_after, _extrapolated(before, steps[1:-4], steps[:-5]), after)
    return np.moveaxis((step_before + step_after) / 2, 0, axis)


def _extrapolated(first: Array, second: Array, third: Array) -> Array:
    """The step past an edge, from as many of the three inside it as change smoothly."""
    change = first - second
    curvature = change - (second - third)
    limit = 0.5 * _length(first)
    trend = change + np.where(_length(curvature) < limit, curvature, 0)
    return first + np.where(_length(change) < limit, trend, 0)


def _length(vectors: Array) -> Array:
    return np.linalg.norm(vectors, axis=-1, keepdims=True)

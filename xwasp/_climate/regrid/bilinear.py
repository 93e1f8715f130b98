"""Bilinear weights of the four grid points around each target."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from xwasp._labels.places import Places, eastward, on_sphere
from xwasp._typing import Array

# A gap this many times as wide as those beside it is the grid's edge, or a part that was cut out.
_WIDEST_GAP = 2.5
# How many quadrilaterals are tried for a target, from the one whose centre is nearest.
_CANDIDATES = 12
_NEWTON_STEPS = 8
# Nearer a pole than this latitude, meridians close in too fast to count as straight.
_POLAR = 80.0
_ON_THE_EDGE = 1e-6  # As a share of a side.


class _Located(NamedTuple):
    """Each target's place in a quadrilateral. One outside the grid is moved to its edge."""

    corners: Array  # (target, 4): cell numbers at (row, column) = (0, 0), (0, 1), (1, 0), (1, 1).
    up: Array  # (target): from 0 on the first row to 1 on the second; NaN if it is not known.
    across: Array  # (target): the same of the columns.
    is_inside: Array


def bilinear_weights(source: Places, target: Places) -> tuple[csr_array, Array]:
    """Weights (target, source), and which targets lie between the grid's points."""
    lat = target.lat.ravel()[target.known]
    lon = target.lon.ravel()[target.known]
    locate = _on_regular_grid if source.is_regular else _on_curvilinear_grid
    located = locate(source, lat, lon)
    weights = np.nan_to_num(_corner_weights(located.up, located.across))
    matrix = csr_array(
        (weights.ravel(), (np.repeat(target.known, 4), located.corners.ravel())),
        shape=(target.lat.size, source.lat.size),
    )
    is_inside = np.zeros(target.lat.size, bool)
    is_inside[target.known] = located.is_inside
    return matrix, is_inside


def _corner_weights(up: Array, across: Array) -> Array:
    down = 1 - up
    back = 1 - across
    return np.stack([down * back, down * across, up * back, up * across], axis=-1)


def _on_regular_grid(source: Places, lat: Array, lon: Array) -> _Located:
    latitudes, longitudes = source.axes
    mesh = source.mesh
    # The first column comes again a turn later, so the seam is a gap like any other.
    longitudes = np.append(longitudes, longitudes[0] + 360)
    mesh = np.column_stack([mesh, mesh[:, 0]])
    lon = longitudes[0] + (lon - longitudes[0]) % 360

    south, north, up, between_rows = _bracket(latitudes, lat)
    west, east, across, between_columns = _bracket(longitudes, lon)
    corners = [mesh[south, west], mesh[south, east], mesh[north, west], mesh[north, east]]
    return _Located(np.stack(corners, axis=1), up, across, between_rows & between_columns)


def _bracket(centres: Array, targets: Array) -> tuple[Array, Array, Array, Array]:
    """The rising centres on each side of a target, its share of the way, and if it is between."""
    if centres.size == 1:
        only = np.zeros(targets.size, np.int64)
        return only, only, np.zeros(targets.size), targets == centres[0]
    gaps = np.diff(centres)
    padded = np.pad(gaps, 1, constant_values=np.nan)
    is_hole = (gaps > _WIDEST_GAP * np.fmax(padded[:-2], padded[2:])) | (gaps > 180)
    before = (np.searchsorted(centres, targets, side="right") - 1).clip(0, gaps.size - 1)
    exact = (targets - centres[before]) / gaps[before]
    share = np.where(is_hole[before], np.rint(exact), exact).clip(0, 1)
    return before, before + 1, share, np.abs(share - exact) < _ON_THE_EDGE


def _on_curvilinear_grid(source: Places, lat: Array, lon: Array) -> _Located:
    quadrilaterals = _quadrilaterals(source)
    corners = np.zeros((lat.size, 4), np.int64)
    shares = np.full((lat.size, 2), np.nan)
    excess = np.full(lat.size, np.inf)  # How far outside its best quadrilateral, in sides.
    if len(quadrilaterals):
        centres = source.points[quadrilaterals].mean(axis=1)
        ranks = list(range(1, min(_CANDIDATES, len(centres)) + 1))
        _, candidates = KDTree(centres).query(on_sphere(lat, lon), k=ranks)
        for candidate in np.asarray(candidates).T:
            open_ = np.flatnonzero(excess >= _ON_THE_EDGE)
            tried = quadrilaterals[candidate[open_]]
            exact = _shares_in(_seen_from(lat[open_], lon[open_], source, tried))
            outside = np.abs(exact - exact.clip(0, 1)).sum(axis=1)
            is_better = outside < excess[open_]
            better = open_[is_better]
            corners[better] = tried[is_better]
            shares[better] = exact[is_better].clip(0, 1)
            excess[better] = outside[is_better]
    return _Located(corners, shares[:, 0], shares[:, 1], excess < _ON_THE_EDGE)


def _quadrilaterals(source: Places) -> Array:
    """The cell numbers (quadrilateral, 4) of the corners, across the seam of a global grid too."""
    mesh = source.mesh
    if _closes(source.points[mesh]):
        mesh = np.vstack([mesh, mesh[:1]])
    if _closes(source.points[mesh.T]):
        mesh = np.hstack([mesh, mesh[:, :1]])
    corners = np.stack([mesh[:-1, :-1], mesh[:-1, 1:], mesh[1:, :-1], mesh[1:, 1:]], axis=-1)
    corners = corners.reshape(-1, 4)
    return corners[np.isfinite(source.lat.ravel()[corners]).all(axis=1)]


def _closes(points: Array) -> bool:
    """Whether the last row of points (row, column, 3) lies beside the first."""
    if len(points) < 4:
        return False
    seam = np.linalg.norm(points[-1] - points[0], axis=-1)
    step = np.linalg.norm(points[1] - points[0], axis=-1)
    return bool((seam < 1.5 * step).sum() > (seam >= 1.5 * step).sum())


def _seen_from(lat: Array, lon: Array, source: Places, corners: Array) -> Array:
    """Corners (target, 4, 2) on a plane whose origin is the target."""
    northward = source.lat.ravel()[corners] - lat[:, None]
    plane = np.stack([northward, eastward(source.lon.ravel()[corners] - lon[:, None])], axis=-1)
    polar = np.abs(lat) > _POLAR
    north = on_sphere(lat[polar] + 90, lon[polar])
    east = on_sphere(0 * lat[polar], lon[polar] + 90)
    tangents = np.stack([north, east], axis=-1)  # (target, 3, 2)
    plane[polar] = np.rad2deg(source.points[corners[polar]] @ tangents)
    return plane


def _shares_in(corners: Array) -> Array:
    """The shares (target, 2) at which the bilinear map of the corners gives the origin, or NaN."""
    origin = corners[:, 0]
    upward = corners[:, 2] - origin
    sideways = corners[:, 1] - origin
    twist = corners[:, 3] - origin - upward - sideways
    up = np.full((len(corners), 1), 0.5)
    across = up.copy()
    with np.errstate(all="ignore"):  # A quadrilateral that has collapsed gives NaN.
        for _ in range(_NEWTON_STEPS):
            miss = origin + up * upward + across * sideways + up * across * twist
            by_up = upward + across * twist
            by_across = sideways + up * twist
            determinant = _cross(by_up, by_across)
            up = up - _cross(miss, by_across) / determinant
            across = across - _cross(by_up, miss) / determinant
        has_converged = np.abs(miss).max(axis=1, keepdims=True) < 1e-7  # Degrees.
    return np.where(has_converged, np.hstack([up, across]), np.nan)


def _cross(a: Array, b: Array) -> Array:
    return a[:, :1] * b[:, 1:] - a[:, 1:] * b[:, :1]

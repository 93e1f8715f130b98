"""Weights from a field's cells to others, and their use on maps that have missing values."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.spatial import KDTree

from xwasp._climate.regrid.area_mean import area_weights
from xwasp._climate.regrid.bilinear import bilinear_weights
from xwasp._labels.places import SPACINGS, Places, kilometres
from xwasp._typing import Array, Block

Method = Literal["bilinear", "nearest", "mean"]

_A_METRE = 1e-3  # km


@dataclass(frozen=True, eq=False)
class Weights:
    """Maps (map, *source shape) to (map, *target shape)."""

    matrix: csr_array  # (target, source). A row may be empty, and need not add up to one.
    sources: Array  # (source, 3): unit vectors, NaN if not known.
    targets: Array  # (target, 3)
    nearest: Array  # (target): the nearest source, valid or not.
    limit: Array  # (target): how many km away a source may be; negative if none is that near.
    shape: tuple[int, ...]  # Of the targets.

    @classmethod
    def between(
        cls, source: Places, target: Places, method: Method, max_distance: float | None
    ) -> "Weights":
        nearest, distance = source.nearest(target)
        limit = SPACINGS * source.spacing[nearest]
        if max_distance is not None:
            limit[:] = max_distance
        limit += _A_METRE
        is_near = distance <= limit

        if method == "mean":
            matrix = area_weights(source, target)
        elif method == "bilinear":
            if not source.is_grid:
                raise ValueError(
                    "Bilinear interpolation needs a grid, but x is a list of points; unstack it, "
                    "or use method='nearest'."
                )
            matrix, is_inside = bilinear_weights(source, target)
            matrix = csr_array(diags_array((is_inside | is_near).astype(float)) @ matrix)
        else:
            entries = (is_near.astype(float), (np.arange(nearest.size), nearest))
            matrix = csr_array(entries, shape=(target.lat.size, source.lat.size))
        return cls(
            matrix=matrix,
            sources=source.points,
            targets=target.nudged,
            nearest=nearest,
            limit=np.where(is_near, limit, -1),
            shape=target.lat.shape,
        )

    @property
    def reaches(self) -> Array:
        """Which targets get a value from a map that has none missing."""
        has_weights = self.matrix.sum(axis=1) > 0
        return np.asarray(has_weights | (self.limit >= 0)).reshape(self.shape)

    def __call__(self, block: Block) -> Block:
        maps = block["x"].reshape(len(block["x"]), -1)  # (map, source)
        is_valid = np.isfinite(maps) & np.isfinite(self.sources[:, 0])
        result = np.empty((len(maps), len(self.targets)))

        # Maps with the same values missing, such as the sea, share the search for the nearest.
        alike: dict[bytes, list[int]] = {}
        for number, pattern in enumerate(np.packbits(is_valid, axis=1)):
            alike.setdefault(pattern.tobytes(), []).append(number)
        for numbers in alike.values():
            result[numbers] = self._apply(maps[numbers], is_valid[numbers[0]])
        return {"result": result.reshape(len(maps), *self.shape)}

    def _apply(self, maps: Array, is_valid: Array) -> Array:
        """Σ w·x / Σ w over the valid sources, or else the nearest valid one within the limit."""
        total = self.matrix @ is_valid.astype(np.float64)  # (target)
        weighted = self.matrix @ np.where(is_valid, maps, 0).T  # (target, map)
        result = weighted.T / np.where(total > 0, total, np.nan)

        lacking = np.flatnonzero((total == 0) & (self.limit >= 0))
        if lacking.size and is_valid.any():
            targets, sources = self._nearest_valid(lacking, np.flatnonzero(is_valid))
            result[:, targets] = maps[:, sources]
        return np.asarray(result)

    def _nearest_valid(self, targets: Array, valid: Array) -> tuple[Array, Array]:
        """Those of the targets that have a valid source within their limit, and that source."""
        tree = KDTree(self.sources[valid])
        # Most lie far out at sea, which the few sources that are nearest to them already show.
        sources, of_target = np.unique(self.nearest[targets], return_inverse=True)
        offshore = kilometres(np.asarray(tree.query(self.sources[sources])[0]))
        targets = targets[offshore[of_target] <= 2 * self.limit[targets]]

        chords, found = map(np.asarray, tree.query(self.targets[targets]))
        is_near = kilometres(chords) <= self.limit[targets]
        return targets[is_near], valid[found[is_near]]

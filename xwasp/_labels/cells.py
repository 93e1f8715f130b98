"""Cells: every dim that is not time, start, lead, member or predictor, matched by label."""

import hashlib
import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xwasp._checks import listed
from xwasp._kernels.compile import Array
from xwasp._labels.axes import Data, Labelled, find_geographic

_ROLES = ("latitude", "longitude")
# Dims that list alternatives, not places, so that crossing them with a grid makes sense.
_ALTERNATIVES = frozenset({"model", "source_id", "experiment", "experiment_id", "scenario", "lead"})
# Dims that still name a cell after `.sel` has made them scalar.
_PLACES = frozenset({"station", "site", "region", "cell", "basin", "catchment", "model", "x", "y"})


@dataclass(frozen=True, eq=False)
class Cells:
    """The cell dims of an operation, in order, and the coordinates that lie on them."""

    sizes: dict[str, int]
    frame: xr.Dataset  # Coordinates only.

    @classmethod
    def of(cls, data: Data, core: Iterable[Hashable]) -> "Cells":
        """The cells of an input whose other dims are `core`."""
        core = set(core)
        frame = data.coords.to_dataset()
        gone = [name for name, v in frame.variables.items() if core & set(v.dims)]
        sizes = {str(dim): size for dim, size in data.sizes.items() if dim not in core}
        if 0 in sizes.values():
            raise ValueError(f"The input has no cells ({sizes}); check the selection that made it.")
        return cls(sizes, frame.drop_vars(gone))

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(self.sizes)

    @property
    def count(self) -> int:
        return math.prod(self.sizes.values())

    def join(
        self, data: Labelled, core: Iterable[Hashable], what: str = "x", other: str = "y"
    ) -> tuple["Cells", Labelled]:
        """Bring another input onto these cells: return the cells of both, and it relabelled.

        `what` names the newcomer in messages, and `other` the input that these cells came from.
        """
        core = set(core)
        data = self._with_own_names(data)
        theirs = Cells.of(data, core)
        extra = [dim for dim in theirs.dims if dim not in self.sizes]
        unmatched = [dim for dim in self.dims if dim not in theirs.sizes]
        if set(extra) - _ALTERNATIVES and set(unmatched) - _ALTERNATIVES:
            raise ValueError(
                f"The grids differ: {what} has cell dims {listed(theirs.dims)} but {other} has "
                f"{listed(self.dims)}. Rename or regrid one, or reduce {what} to a shared series."
            )
        for dim in theirs.dims:
            if dim in self.sizes:
                data = self._in_own_order(data, dim, what, other)
        self._check_positions(data, what, other)
        theirs = Cells.of(data, core)
        taken = [
            name
            for name, variable in theirs.frame.variables.items()
            if name in self.frame.variables or not set(variable.dims) & set(extra)
        ]
        frame = self.frame.drop_vars(extra, errors="ignore")
        frame = frame.assign_coords(theirs.frame.drop_vars(set(taken) - set(extra)).coords)
        return Cells(self.sizes | {dim: theirs.sizes[dim] for dim in extra}, frame), data

    def seeds(self, seed: int) -> xr.DataArray:
        """A 64-bit seed for each cell, from `seed` and the cell's labels alone."""
        frame, total = self.frame, xr.Variable((), _hash("seed", [seed])[0])
        labels: dict[str, xr.Variable] = {}
        for role in _ROLES:
            if name := find_geographic(frame, role):
                # Coarse enough that float32 coordinates and either longitude convention agree.
                degrees = frame[name].variable.to_base_variable().astype(np.float64)
                labels[role] = ((degrees % 360) * 997 + 0.123).round() % (360 * 997)
        placed = {dim for variable in labels.values() for dim in variable.dims}
        geographic = {find_geographic(frame, role) for role in _ROLES}
        for dim in ({*self.dims} | (_PLACES & set(map(str, frame.coords)))) - geographic:
            if dim in frame.coords and not isinstance(frame.indexes.get(dim), pd.MultiIndex):
                labels[dim] = frame[dim].variable
            elif dim not in placed:
                values = frame[dim].values if dim in frame.coords else np.arange(self.sizes[dim])
                labels[dim] = xr.Variable(dim, values)
        for name, variable in labels.items():
            hashed = _hash(name, np.ravel(variable.values).tolist()).reshape(variable.shape)
            total = total ^ xr.Variable(variable.dims, hashed)
        return xr.DataArray(total.set_dims(self.sizes))

    def _with_own_names(self, data: Labelled) -> Labelled:
        names = {}
        for role in _ROLES:
            own, theirs = find_geographic(self.frame, role), find_geographic(data, role)
            if own in self.sizes and theirs in data.dims and own != theirs:
                names[theirs] = own
        return data.rename(names) if names else data

    def _in_own_order(self, data: Labelled, dim: str, what: str, other: str) -> Labelled:
        own, theirs = self.frame.indexes.get(dim), data.indexes.get(dim)
        order = None
        if data.sizes[dim] == self.sizes[dim]:
            if own is None or theirs is None or own.equals(theirs):
                return data
            order = _order_of(own, theirs, dim == find_geographic(self.frame, "longitude"))
        if order is None:
            raise ValueError(
                f"The grids differ along {dim!r}: {what} has {_describe(theirs, data.sizes[dim])} "
                f"but {other} has {_describe(own, self.sizes[dim])}. Regrid one, as with "
                f"{what}.interp_like({other}), or select the same cells from both."
            )
        if (order == np.arange(order.size)[::-1]).all():
            data = data.isel({dim: slice(None, None, -1)})
        elif (order != np.arange(order.size)).any():
            data = data.isel({dim: order})
        if isinstance(own, pd.MultiIndex):
            return data
        return data.assign_coords({dim: self.frame[dim].variable})

    def _check_positions(self, data: Data, what: str, other: str) -> None:
        """Cells without index labels, as on curvilinear grids, must lie in the same places."""
        for role in _ROLES:
            names = find_geographic(self.frame, role), find_geographic(data, role)
            if names[0] is None or names[1] is None:
                continue
            own, theirs = self.frame[names[0]].variable, data[names[1]].variable
            labelled = all(dim in self.frame.indexes and dim in data.indexes for dim in own.dims)
            if labelled or set(own.dims) != set(theirs.dims) or own.chunks or theirs.chunks:
                continue
            distance = _apart(own.values, theirs.transpose(*own.dims).values, circular=True)
            if (distance > 1e-3).any():
                raise ValueError(
                    f"The grids differ: {what}'s {names[1]!r} is up to {np.nanmax(distance):.3g}° "
                    f"from {other}'s. Regrid one onto the other."
                )


def _hash(name: str, labels: list[Any]) -> Array:
    def canonical(label: Any) -> str:
        return f"{label:.7g}" if isinstance(label, float) else str(label)

    codes, distinct = pd.factorize(pd.Series(labels, dtype=object), use_na_sentinel=False)
    digests = (
        hashlib.blake2b(f"{name}={canonical(label)}".encode(), digest_size=8).digest()
        for label in distinct
    )
    return np.frombuffer(b"".join(digests), "<u8")[codes]


def _apart(a: Array, b: Array, circular: bool) -> Array:
    difference = a.astype(np.float64) - b
    return np.abs((difference + 180) % 360 - 180 if circular else difference)


def _order_of(own: pd.Index, theirs: pd.Index, circular: bool) -> Array | None:
    """Where each of our labels stands among theirs, or None if they are not the same set."""
    numeric = all(index.dtype.kind in "iuf" for index in (own, theirs))
    if not numeric or not (circular or "f" in (own.dtype.kind, theirs.dtype.kind)):
        if not (own.is_unique and theirs.is_unique):
            return None
        order = theirs.get_indexer(own)
        return order if (order >= 0).all() else None
    a, b = (np.asarray(index, np.float64) for index in (own, theirs))
    tolerance = 3e-7 * max(np.abs(a).max(), np.abs(b).max())  # A few float32 roundings.
    if circular:
        a, b = (a + tolerance) % 360, (b + tolerance) % 360
    order = np.empty(a.size, np.int64)
    order[np.argsort(a)] = np.argsort(b)
    return order if (_apart(a, b[order], circular) <= tolerance).all() else None


def _describe(index: pd.Index | None, size: int) -> str:
    return f"{size} cells" + ("" if index is None else f" from {index[0]} to {index[-1]}")

"""Cells: every dim that is not time, start, lead, member or predictor, matched by label."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import TypeGuard

import numpy as np
import pandas as pd
import xarray as xr

from xwasp._checks import listed
from xwasp._labels.axes import ALTERNATIVES, GEOGRAPHIC, Data, Labelled, find_geographic
from xwasp._labels.grid_advice import GridsDiffer, how_to_regrid, onto_call
from xwasp._labels.grid_matching import (
    order_of_coordinates,
    order_of_labels,
    order_of_places,
    shared_names,
    with_same_places,
)
from xwasp._labels.seeds import cell_seeds
from xwasp._labels.time_checks import code_name
from xwasp._typing import Array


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
        if {*data.dims, *data.coords} <= core:  # A shared series.
            return self, data
        names = self._our_names(data)
        if names:
            data = data.rename(names)

        # Only alternatives, such as models, may be crossed with cells that lack them.
        theirs = Cells.of(data, core)
        extra = [dim for dim in theirs.dims if dim not in self.sizes]
        unmatched = [dim for dim in self.dims if dim not in theirs.sizes]
        if set(extra) - ALTERNATIVES and set(unmatched) - ALTERNATIVES:
            raise GridsDiffer(
                f"The grids differ: {what} has cell dims {listed(theirs.dims)} but {other} has "
                f"{listed(self.dims)}.",
                self._how_to_cross(data, extra, what, other),
            )

        # Put the dims that both have into our order.
        for dim in theirs.dims:
            if dim not in self.sizes:
                continue
            order = self._order_along(data, dim)
            if order is None:
                raise GridsDiffer(
                    f"The grids differ along {dim!r}: {what} has {_describe(theirs, dim)} but "
                    f"{other} has {_describe(self, dim)}.",
                    self._how_to_match(data, dim, what, other),
                )
            data = self._in_order(data, dim, order)
        data = self._in_same_places(data, what, other)
        return self._with_dims_of(Cells.of(data, core), extra), data

    def _with_dims_of(self, theirs: "Cells", extra: list[str]) -> "Cells":
        """These cells with the `extra` dims of others, and the coordinates that lie on them."""
        taken = [
            name
            for name, variable in theirs.frame.variables.items()
            if name in self.frame.variables or not set(variable.dims) & set(extra)
        ]
        frame = self.frame.drop_vars(extra, errors="ignore")
        frame = frame.assign_coords(theirs.frame.drop_vars(set(taken) - set(extra)).coords)
        return Cells(self.sizes | {dim: theirs.sizes[dim] for dim in extra}, frame)

    def seeds(self, seed: int) -> xr.DataArray:
        """A 64-bit seed for each cell, from `seed` and the cell's labels alone."""
        return cell_seeds(self.frame, self.sizes, seed)

    def _our_names(self, data: Data) -> dict[str, str]:
        """What to rename in `data`, for its latitude and longitude dims to be called as ours."""
        names = {}
        for role in GEOGRAPHIC:
            ours = find_geographic(self.frame, role)
            theirs = find_geographic(data, role)
            if ours and theirs and ours in self.sizes and theirs in data.dims and ours != theirs:
                names[theirs] = ours
        return names

    def _order_along(self, data: Data, dim: str) -> Array | None:
        """Where each of our cells stands along a dim of `data`; None if the cells differ."""
        if data.sizes[dim] != self.sizes[dim]:
            return None
        ours = self.frame.indexes.get(dim)
        theirs = data.indexes.get(dim)
        as_it_is = np.arange(self.sizes[dim])
        stacked = [isinstance(index, pd.MultiIndex) for index in (ours, theirs)]
        if isinstance(ours, pd.MultiIndex) and isinstance(theirs, pd.MultiIndex):
            if set(ours.names) == set(theirs.names):
                order = order_of_labels(ours, theirs.reorder_levels(ours.names))
                if order is not None:
                    return order
            return order_of_places(self.frame, data, dim)
        circular = dim == find_geographic(self.frame, "longitude")
        if _identifies(ours) and _identifies(theirs):
            return as_it_is if ours.equals(theirs) else order_of_labels(ours, theirs, circular)
        if names := shared_names(self.frame, data, dim):
            return order_of_labels(*names)
        for match in (order_of_places, order_of_coordinates):
            if (order := match(self.frame, data, dim)) is not None:
                return order
        if ours is None or theirs is None or any(stacked):
            return as_it_is
        return order_of_labels(ours, theirs, circular)

    def _in_order(self, data: Labelled, dim: str, order: Array) -> Labelled:
        if order.size > 1 and (order == np.arange(order.size)[::-1]).all():
            data = data.isel({dim: slice(None, None, -1)})
        elif (order != np.arange(order.size)).any():
            data = data.isel({dim: order})
        ours = self.frame.indexes.get(dim)
        theirs = data.indexes.get(dim)
        stacked = any(isinstance(index, pd.MultiIndex) for index in (ours, theirs))
        if ours is None or theirs is None or stacked or ours.equals(theirs):
            return data
        return data.assign_coords({dim: self.frame[dim].variable})

    def _in_same_places(self, data: Labelled, what: str, other: str) -> Labelled:
        """Cells without labels that name them, as on curvilinear grids, must lie together."""
        for role in GEOGRAPHIC:
            our_name = find_geographic(self.frame, role)
            their_name = find_geographic(data, role)
            if our_name is None or their_name is None or our_name in self.sizes:
                continue
            ours = self.frame[our_name].variable
            theirs = data[their_name].variable
            if not ours.ndim or set(ours.dims) != set(theirs.dims):
                continue
            # A station's name outranks its position, which a model gives as its nearest point.
            dim = str(ours.dims[0])
            indexed = all(_identifies(d.indexes.get(dim)) for d in (self.frame, data))
            if ours.ndim == 1 and (indexed or shared_names(self.frame, data, dim)):
                continue
            message = (
                f"The grids differ: {what}'s {their_name!r} is up to DISTANCE from {other}'s. "
                f"Use {onto_call(what, other)} or, if they are the same cells in the same order, "
                "drop the positions with "
                f"`{code_name(what)}.drop_vars({_geographic_names(data)})`."
            )
            data = with_same_places(data, ours, theirs, message)
        return data

    def _how_to_cross(self, data: Data, extra: list[str], what: str, other: str) -> str:
        """Advice for an input that has the `extra` dims in place of ours."""
        is_spatial = any(set(extra) & set(data[name].dims) for name in _geographic_names(data))
        if is_spatial and (advice := how_to_regrid(data, self.frame, what, other)):
            return advice
        return f"Rename or regrid one, or reduce {what} to a shared series."

    def _how_to_match(self, data: Data, dim: str, what: str, other: str) -> str:
        """Advice for an input whose cells differ along `dim`."""
        positions = [self.frame[name] for name in _geographic_names(self.frame)]
        is_spatial = any(dim in position.dims for position in positions)
        if is_spatial and (advice := how_to_regrid(data, self.frame, what, other)):
            return advice
        what = code_name(what)
        other = code_name(other)
        if _identifies(self.frame.indexes.get(dim)) and _identifies(data.indexes.get(dim)):
            # Reindexing would then leave nothing but NaN.
            if not self.frame.indexes[dim].isin(data.indexes[dim]).any():
                return "They share no label; label the same cells alike, in one type, or regrid."
            return (
                "Select the same cells from both, as with "
                f"`{what}.reindex({dim}={other}[{dim!r}].values)`, or regrid one."
            )
        return "Select the same cells from both, or regrid one."


def _geographic_names(data: Data) -> list[str]:
    return [name for role in GEOGRAPHIC if (name := find_geographic(data, role))]


def _identifies(index: pd.Index | None) -> TypeGuard[pd.Index]:
    """Whether an index says which cell is which, as the mere count 0, 1, 2 … does not."""
    if index is None or isinstance(index, pd.MultiIndex):
        return False
    return index.dtype.kind not in "iu" or not np.array_equal(index, np.arange(index.size))


def _describe(cells: Cells, dim: str) -> str:
    index = cells.frame.indexes.get(dim)
    if index is None:
        return f"{cells.sizes[dim]} cells"
    return f"{cells.sizes[dim]} cells from {index[0]} to {index[-1]}"

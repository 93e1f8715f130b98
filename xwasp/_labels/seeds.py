"""A random seed for each cell, from what the cell is and not from where it stands in an array."""

import hashlib
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xwasp._labels.axes import ALTERNATIVES, GEOGRAPHIC, find_geographic
from xwasp._labels.grid_matching import naming_coordinates
from xwasp._typing import Array

# Dims that still name a cell after `.sel` has made them scalar. The first kind adds nothing to
# a known latitude and longitude.
_POINTS = frozenset({"station", "site", "cell", "x", "y"})
_AREAS = frozenset({"region", "basin", "catchment", "model"})
# About 100 m. A prime and an odd offset keep the points of regular grids off the rounding edges.
_PER_DEGREE = 997
_OFFSET = 0.123


def cell_seeds(frame: xr.Dataset, sizes: dict[str, int], seed: int) -> xr.DataArray:
    """64-bit seeds over the cell dims; lazy if the coordinates that they come from are."""
    total = xr.Variable((), _hash(np.array(seed), "seed"))
    geographic = {role: name for role in GEOGRAPHIC if (name := find_geographic(frame, role))}
    for role, name in geographic.items():
        total = total ^ _mapped(partial(_hash_degrees, role=role), frame.variables[name])
    for name, labels in _other_labels(frame, sizes, set(geographic.values())).items():
        total = total ^ _mapped(partial(_hash, name=name), labels)
    return xr.DataArray(total.set_dims(sizes))


def _other_labels(
    frame: xr.Dataset, sizes: dict[str, int], geographic: set[str]
) -> dict[str, xr.Variable]:
    """What tells apart cells that latitude and longitude do not."""
    located = len(geographic) == 2
    placed = {dim for name in geographic for dim in frame[name].dims} if located else set()
    kept = _AREAS if located else _AREAS | _POINTS
    names = [name for name in kept if name in frame.coords and not frame[name].ndim]
    counted = {}
    for dim, size in sizes.items():
        index = frame.indexes.get(dim)
        if isinstance(index, pd.MultiIndex):
            names += [str(n) for n in index.names if dim not in placed or n in ALTERNATIVES]
        elif dim in frame.coords and (dim not in placed or dim in _AREAS):
            names.append(dim)
        elif dim not in placed and (naming := naming_coordinates(frame, dim)):
            names.append(naming[0])
        elif dim not in placed:
            counted[dim] = xr.Variable(dim, np.arange(size))
    return counted | {name: frame.variables[name] for name in names if name not in geographic}


def _mapped(function: Callable[[Array], Array], labels: xr.Variable) -> xr.Variable:
    if labels.chunks:
        meta = np.empty((0,) * labels.ndim, np.uint64)
        return xr.Variable(labels.dims, labels.data.map_blocks(function, meta=meta))
    return xr.Variable(labels.dims, function(labels.values))


def _hash_degrees(degrees: Array, role: str) -> Array:
    # Rounding to float32 first gives a float32 copy of a grid the very same numbers.
    degrees = np.asarray(degrees, np.float64)
    single = (degrees % 360 if role == "longitude" else degrees).astype(np.float32)
    rounded = np.rint(single.astype(np.float64) * _PER_DEGREE + _OFFSET) % (360 * _PER_DEGREE)
    return _hash(rounded, role)


def _canonical(label: Any) -> str:
    if isinstance(label, bytes):
        return label.decode(errors="replace")
    if isinstance(label, float):
        number = label if label.is_integer() else float(np.float32(label))
        return str(int(number)) if number.is_integer() else f"{number:.7g}"
    return str(label)


def _hash(labels: Array, name: str) -> Array:
    flat = np.ravel(labels)
    flat = flat.astype("M8[s]") if flat.dtype.kind == "M" else flat
    codes, distinct = pd.factorize(pd.Series(flat.tolist(), dtype=object), use_na_sentinel=False)
    digests = (
        hashlib.blake2b(f"{name}={_canonical(label)}".encode(), digest_size=8).digest()
        for label in distinct
    )
    return np.frombuffer(b"".join(digests), "<u8")[codes].reshape(np.shape(labels))

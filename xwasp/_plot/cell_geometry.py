"""Draw one value for each cell, wherever the cells lie: on a grid, at stations, or in a list."""

import importlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xwasp._labels.axes import GEOGRAPHIC, find_geographic
from xwasp._plot.canvas import INK, MASKED, matplotlib
from xwasp._plot.selecting import cell_dims, with_only
from xwasp._plot.text import label_of, names_along
from xwasp._typing import Array

_MOST_DOTS = 60  # Along a side; more would hide the colours of a fine grid.
_MOST_NAMES = 30


def map_dims(data: xr.DataArray, figure: str) -> list[str]:
    """The one or two dims to lay out on the page."""
    located = [data[name].dims for name in _geographic(data)]
    dims = list(dict.fromkeys(str(dim) for own in located for dim in own))
    dims = dims or cell_dims(data)[-2:]
    if not dims:
        raise ValueError(
            f"{figure} needs a grid, stations or regions, but the data are of one place; print "
            "them, or draw them against lead."
        )
    return dims


def _geographic(data: xr.DataArray) -> list[str]:
    """The names of latitude and longitude, if the data have both."""
    names = [name for role in GEOGRAPHIC if (name := find_geographic(data, role))]
    return names if len(names) == 2 else []


def _unwrapped(longitudes: Array) -> Array:
    """Longitudes with the seam in their widest gap, so that a region stays in one piece."""
    ranked = np.unique(longitudes[np.isfinite(longitudes)] % 360)
    gaps = np.diff(ranked, append=ranked[:1] + 360)
    outside = 360 - (np.nanmax(longitudes) - np.nanmin(longitudes))
    if gaps.max() <= 1.5 * outside or gaps.max() < 10:
        return longitudes
    west = ranked[(gaps.argmax() + 1) % ranked.size]
    found = (longitudes % 360 - west) % 360 + west
    return found - 360 * (np.nanmax(found) > 360)


def _edges(centres: Array, axis: int = 0) -> Array:
    """Halfway between centres, and as far beyond the ends."""
    widths = [(1, 1) if index == axis else (0, 0) for index in range(centres.ndim)]
    if centres.shape[axis] == 1:
        return np.concatenate([centres - 0.5, centres + 0.5], axis)
    padded = np.moveaxis(np.pad(centres, widths, "reflect", reflect_type="odd"), axis, 0)
    return np.moveaxis((padded[1:] + padded[:-1]) / 2, 0, axis)


def _drawable_as_mesh(x: Array, y: Array) -> bool:
    """Whether a curvilinear grid has a place for every cell, and no seam inside it."""
    if min(x.shape) < 2 or not np.isfinite(x + y).all():
        return False
    return all(np.abs(np.diff(x, axis=axis)).max() < 180 for axis in (0, 1))


@dataclass(frozen=True, eq=False)
class Places:
    """Where cells go on the page. With `corners` they are a mesh, and otherwise markers."""

    dims: tuple[str, ...]
    order: dict[str, Array]
    x: Array
    y: Array
    corners: tuple[Array, Array] | None
    titles: tuple[str, str]
    geographic: bool = False
    names: list[str] | None = None  # Of cells that are only a list.

    @classmethod
    def of(cls, data: xr.DataArray, dims: list[str]) -> "Places":
        if names := _geographic(data):
            return cls._on_earth(data[names[0]], data[names[1]], dims)
        if len(dims) == 2 and all(data[dim].dtype.kind in "iuf" for dim in dims):
            rows, columns = (data[dim] for dim in dims)
            titles = label_of(columns), label_of(rows)
            return cls._regular(dims, columns.values, rows.values, titles, False)
        with_only(data, dims[-1:], "A map of cells without coordinates")
        x, y = np.arange(data.sizes[dims[-1]], dtype=float), np.zeros(1)
        corners, names = (_edges(x), _edges(y)), names_along(data, dims[-1])
        x, y = np.meshgrid(x, y)
        return cls((dims[-1],), {}, x, y, corners, (dims[-1], ""), names=names)

    @classmethod
    def _regular(
        cls, dims: list[str], x: Array, y: Array, titles: tuple[str, str], geographic: bool
    ) -> "Places":
        order = {dims[0]: np.argsort(y), dims[1]: np.argsort(x)}
        x, y = np.sort(x).astype(float), np.sort(y).astype(float)
        corners = _edges(x), (_edges(y).clip(-90, 90) if geographic else _edges(y))
        x, y = np.meshgrid(x, y)
        return cls(tuple(dims), order, x, y, corners, titles, geographic)

    @classmethod
    def _on_earth(cls, lat: xr.DataArray, lon: xr.DataArray, dims: list[str]) -> "Places":
        titles = "longitude [°E]", "latitude [°N]"
        if len(dims) == 2 and lat.ndim == lon.ndim == 1:
            return cls._regular(dims, _unwrapped(lon.values), lat.values, titles, True)
        sizes = {dim: (lat if dim in lat.dims else lon).sizes[dim] for dim in dims}
        x, y = (c.variable.set_dims(sizes).values.astype(float) for c in (lon, lat))
        x, corners = _unwrapped(x), None
        if x.ndim == 2:
            if np.isfinite(x).all():  # An ocean model's rows may each go right round the globe.
                x = np.unwrap(np.unwrap(x, period=360, axis=1), period=360, axis=0)
            if _drawable_as_mesh(x, y):
                corners = _edges(_edges(x), 1), _edges(_edges(y), 1).clip(-90, 90)
            else:
                x = _unwrapped((x + 180) % 360 - 180)
        return cls(tuple(dims), {}, x, y, corners, titles, True)

    def values(self, data: xr.DataArray) -> Array:
        """The data, laid out as `x` and `y` are."""
        arranged = data.variable.transpose(..., *self.dims).isel(self.order)
        return arranged.values.reshape(self.x.shape)

    def paint(self, ax: Any, data: xr.DataArray, cmap: Any, **style: Any) -> Any:
        """Colour each cell, grey where it is masked, and return the mesh or the markers."""
        values = np.ma.masked_invalid(self.values(data).astype(np.float64))
        masked, on_map = np.ma.getmaskarray(values), self._transform(ax)
        if self.corners is None:
            size = float(np.clip(6000 / self.x.size, 4, 60))
            ax.scatter(self.x[masked], self.y[masked], size, "0.55", marker="x", **on_map)
            outline = {"s": size, "edgecolors": INK, "linewidths": 0.4 * (size > 10)}
            x, y, shown = self.x[~masked], self.y[~masked], values.compressed()
            drawn = ax.scatter(x, y, c=shown, cmap=cmap, **outline | on_map | style)
        else:
            if on_map:
                # Cartopy hides cells that cross the map's edge with the colour for bad values.
                grey = matplotlib("colors").ListedColormap([MASKED])
                ax.pcolormesh(
                    *self.corners, np.ma.array(masked * 1.0, mask=~masked), cmap=grey, **on_map
                )
            else:
                cmap = cmap.with_extremes(bad=MASKED)
            style = {"rasterized": values.size > 10_000} | on_map | style
            drawn = ax.pcolormesh(*self.corners, values, cmap=cmap, **style)
        if not on_map:
            self._label(ax)
        return drawn

    def stipple(self, ax: Any, data: xr.DataArray) -> None:
        """Put a dot in the cells that are True; on a fine grid, in an even sample of them."""
        marked = self.values(data)
        shown = np.zeros(marked.shape, bool)
        strides = [-(-size // _MOST_DOTS) if marked.ndim == 2 else 1 for size in marked.shape]
        shown[tuple(slice(stride // 2, None, stride) for stride in strides)] = True
        size = 14 if max(marked.shape) <= 30 or marked.ndim == 1 else 4
        x, y = self.x[marked & shown], self.y[marked & shown]
        # The white rim keeps a dot in sight on the darkest colours.
        style = {"edgecolors": "white", "linewidths": size / 20, "label": "significant"}
        ax.scatter(x, y, size, INK, **style, **self._transform(ax))

    def _transform(self, ax: Any) -> dict[str, Any]:
        if not (self.geographic and hasattr(ax, "projection") and hasattr(ax, "coastlines")):
            return {}
        return {"transform": importlib.import_module("cartopy.crs").PlateCarree()}

    def _label(self, ax: Any) -> None:
        ax.set(xlabel=self.titles[0], ylabel=self.titles[1])
        if self.geographic:
            middle = (np.nanmin(self.y) + np.nanmax(self.y)) / 2
            stretch = 1 / max(np.cos(np.deg2rad(middle)), 0.3)
            ax.set_aspect(stretch, "box" if self.corners else "datalim")
        if self.names is not None:
            every = -(-len(self.names) // _MOST_NAMES)
            slant = {"rotation": 45, "ha": "right"} if len("".join(self.names)) > 40 else {}
            ax.set_xticks(self.x[0, ::every], self.names[::every], **slant)
            ax.set_yticks([])

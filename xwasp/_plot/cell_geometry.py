"""Draw one value for each cell, wherever the cells lie: on a grid, at stations, or in a list."""

import importlib
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from xwasp._labels.axes import GEOGRAPHIC, find_geographic
from xwasp._plot.canvas import INK, MASKED, axes_or_new, matplotlib
from xwasp._plot.selecting import cell_dims, with_only
from xwasp._plot.text import label_of, names_along
from xwasp._typing import Array

_MOST_DOTS = 60  # Along a side; more would hide the colours of a fine grid.
_MOST_NAMES = 30
_INCHES_PER_SLANTED_LETTER = 0.055
HATCH = "////"
_EARTH_TITLES = ("longitude [°E]", "latitude [°N]")


def map_dims(data: xr.DataArray, figure: str) -> list[str]:
    """The one or two dims to lay out on the page."""
    located = [str(dim) for name in _geographic(data) for dim in data[name].dims]
    dims = list(dict.fromkeys(located)) or cell_dims(data)[-2:]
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
    gap_at_seam = 360 - (np.nanmax(longitudes) - np.nanmin(longitudes))
    if gaps.max() <= 1.5 * gap_at_seam or gaps.max() < 10:
        return longitudes
    west = ranked[(gaps.argmax() + 1) % ranked.size]
    from_west = (longitudes % 360 - west) % 360 + west
    if np.nanmax(from_west) > 360:
        return from_west - 360
    return from_west


def _edges(centres: Array, axis: int = 0) -> Array:
    """Halfway between centres, and as far beyond the ends."""
    if centres.shape[axis] == 1:
        return np.concatenate([centres - 0.5, centres + 0.5], axis)
    widths = [(0, 0)] * centres.ndim
    widths[axis] = (1, 1)
    padded = np.pad(centres, widths, "reflect", reflect_type="odd")
    padded = np.moveaxis(padded, axis, 0)
    return np.moveaxis((padded[1:] + padded[:-1]) / 2, 0, axis)


def _corners(centres: Array) -> Array:
    """The corners of a curvilinear grid's cells."""
    return _edges(_edges(centres, axis=0), axis=1)


def _drawable_as_mesh(x: Array, y: Array) -> bool:
    """Whether a curvilinear grid has a place for every cell, and no seam inside it."""
    if min(x.shape) < 2 or not np.isfinite(x + y).all():
        return False
    return all(np.abs(np.diff(x, axis=axis)).max() < 180 for axis in (0, 1))


@dataclass(frozen=True, eq=False, kw_only=True)
class Places:
    """Where cells go on the page. With `corners` they are a mesh, and otherwise markers."""

    dims: tuple[str, ...]
    x: Array
    y: Array
    corners: tuple[Array, Array] | None
    titles: tuple[str, str]  # Of the x and y axes.
    order: dict[str, Array] = field(default_factory=dict)  # What sorts each dim of a regular grid.
    geographic: bool = False
    names: list[str] | None = None  # Of cells that are only a list.

    @classmethod
    def of(cls, data: xr.DataArray, dims: list[str]) -> "Places":
        """The places of the cells along `dims`, which `map_dims` gives."""
        if names := _geographic(data):
            return cls._on_earth(data[names[0]], data[names[1]], dims)
        if len(dims) == 2 and all(data[dim].dtype.kind in "iuf" for dim in dims):
            y = data[dims[0]]
            x = data[dims[1]]
            return cls._regular(dims, x.values, y.values, titles=(label_of(x), label_of(y)))
        return cls._in_a_row(data, dims[-1])

    @classmethod
    def _in_a_row(cls, data: xr.DataArray, dim: str) -> "Places":
        with_only(data, [dim], "A map of cells without coordinates")
        x = np.arange(data.sizes[dim], dtype=float)
        y = np.zeros(1)
        corners = (_edges(x), _edges(y))
        x, y = np.meshgrid(x, y)
        names = names_along(data, dim)
        return cls(dims=(dim,), x=x, y=y, corners=corners, titles=(dim, ""), names=names)

    @classmethod
    def _regular(
        cls, dims: list[str], x: Array, y: Array, titles: tuple[str, str], geographic: bool = False
    ) -> "Places":
        order = {dims[0]: np.argsort(y), dims[1]: np.argsort(x)}
        x = np.sort(x).astype(float)
        y = np.sort(y).astype(float)
        y_edges = _edges(y)
        if geographic:
            y_edges = y_edges.clip(-90, 90)
        corners = (_edges(x), y_edges)
        x, y = np.meshgrid(x, y)
        return cls(
            dims=tuple(dims),
            x=x,
            y=y,
            corners=corners,
            titles=titles,
            order=order,
            geographic=geographic,
        )

    @classmethod
    def _on_earth(cls, lat: xr.DataArray, lon: xr.DataArray, dims: list[str]) -> "Places":
        if len(dims) == 2 and lat.ndim == lon.ndim == 1:
            x = _unwrapped(lon.values)
            return cls._regular(dims, x, lat.values, titles=_EARTH_TITLES, geographic=True)

        # Stations, or a curvilinear grid.
        known_sizes = {**lon.sizes, **lat.sizes}
        sizes = {dim: known_sizes[dim] for dim in dims}
        x = _unwrapped(lon.variable.set_dims(sizes).values.astype(float))
        y = lat.variable.set_dims(sizes).values.astype(float)
        corners = None
        if x.ndim == 2:
            if np.isfinite(x).all():  # An ocean model's rows may each go right round the globe.
                x = np.unwrap(np.unwrap(x, period=360, axis=1), period=360, axis=0)
            if _drawable_as_mesh(x, y):
                corners = (_corners(x), _corners(y).clip(-90, 90))
            else:
                x = _unwrapped((x + 180) % 360 - 180)
        return cls(
            dims=tuple(dims), x=x, y=y, corners=corners, titles=_EARTH_TITLES, geographic=True
        )

    def axes(self, ax: Any, width: float = 6.0, row_height: float = 2.6) -> Any:
        """The axes given, or those of a new figure with the right height for these places."""
        if self.names is None:
            return axes_or_new(ax, width, 4.0)
        height = row_height
        if self._has_slanted_names:
            height += _INCHES_PER_SLANTED_LETTER * max(map(len, self.names))
        return axes_or_new(ax, width, height)

    @property
    def _has_slanted_names(self) -> bool:
        return len("".join(self.names or [])) > 40

    def values(self, data: xr.DataArray) -> Array:
        """The data, laid out as `x` and `y` are."""
        arranged = data.variable.transpose(..., *self.dims).isel(self.order)
        return arranged.values.reshape(self.x.shape)

    def paint(
        self, ax: Any, data: xr.DataArray, cmap: Any, masked_colour: str = MASKED, **style: Any
    ) -> Any:
        """Colour each cell, and return the mesh or the markers. A masked marker is a cross."""
        values = np.ma.masked_invalid(self.values(data).astype(np.float64))
        if self.corners is None:
            drawn = self._paint_markers(ax, values, cmap, style)
        else:
            drawn = self._paint_mesh(ax, values, cmap, masked_colour=masked_colour, style=style)
        if not self._transform(ax):
            self._label(ax)
        return drawn

    @property
    def _marker_size(self) -> float:
        return float(np.clip(6000 / self.x.size, 4, 60))

    def _paint_markers(self, ax: Any, values: Any, cmap: Any, style: dict[str, Any]) -> Any:
        masked = np.ma.getmaskarray(values)
        on_map = self._transform(ax)
        size = self._marker_size
        ax.scatter(self.x[masked], self.y[masked], s=size, c="0.55", marker="x", **on_map)
        outline = {"s": size, "edgecolors": INK, "linewidths": 0.4 if size > 10 else 0.0}
        style = outline | on_map | style
        shown = ~masked
        return ax.scatter(self.x[shown], self.y[shown], c=values.compressed(), cmap=cmap, **style)

    def _paint_mesh(
        self, ax: Any, values: Any, cmap: Any, *, masked_colour: str, style: dict[str, Any]
    ) -> Any:
        assert self.corners is not None
        on_map = self._transform(ax)
        if on_map:
            # Cartopy hides cells that cross the map's edge with the colour for bad values.
            masked = np.ma.getmaskarray(values)
            only_masked = np.ma.array(masked * 1.0, mask=~masked)
            plain = matplotlib("colors").ListedColormap([masked_colour])
            ax.pcolormesh(*self.corners, only_masked, cmap=plain, **on_map)
        else:
            cmap = cmap.with_extremes(bad=masked_colour)
        style = {"rasterized": values.size > 10_000} | on_map | style
        return ax.pcolormesh(*self.corners, values, cmap=cmap, **style)

    def stipple(self, ax: Any, data: xr.DataArray) -> None:
        """Put a dot in the cells that are True; on a fine grid, in an even sample of them."""
        marked = self.values(data)
        size = 14
        if marked.ndim == 2:
            strides = [math.ceil(length / _MOST_DOTS) for length in marked.shape]
            sampled = np.zeros(marked.shape, bool)
            sampled[tuple(slice(stride // 2, None, stride) for stride in strides)] = True
            marked = marked & sampled
            if max(marked.shape) > 30:
                size = 4
        # The white rim keeps a dot in sight on the darkest colours.
        style = {"edgecolors": "white", "linewidths": size / 20, "label": "significant"}
        ax.scatter(self.x[marked], self.y[marked], s=size, c=INK, **style, **self._transform(ax))

    def hatch(self, ax: Any, data: xr.DataArray) -> None:
        """Hatch the cells that are True."""
        marked = self.values(data)
        style = {"hatch": HATCH, "facecolor": "none", "label": "tied"} | self._transform(ax)
        if self.corners is None:
            # A marker is small, so its lines lie closer.
            style |= {"hatch": 2 * HATCH, "edgecolor": INK, "linewidth": 0.4}
            ax.scatter(self.x[marked], self.y[marked], s=self._marker_size, **style)
            return
        self._cover(ax, marked, style | {"edgecolor": "0.4"})

    def cross_out(self, ax: Any, data: xr.DataArray, hatch: str) -> None:
        """Veil and cross the cells that are True."""
        marked = self.values(data)
        style = {"label": "crossed out"} | self._transform(ax)
        if self.corners is None:
            style |= {"marker": "x", "c": INK, "linewidths": 0.9}
            ax.scatter(self.x[marked], self.y[marked], s=1.5 * self._marker_size, **style)
            return
        veil = {"hatch": hatch, "facecolor": (1, 1, 1, 0.45), "edgecolor": (0.1, 0.1, 0.1, 0.45)}
        self._cover(ax, marked, style | veil)

    def _cover(self, ax: Any, marked: Array, style: dict[str, Any]) -> None:
        """Lay a patch over some cells of a mesh."""
        assert self.corners is not None
        x, y = self.corners
        if x.ndim == 1:
            x, y = np.meshgrid(x, y)
        rows, columns = np.nonzero(marked)
        # (cell, corner), going round each cell.
        around = (np.add.outer(rows, [0, 0, 1, 1]), np.add.outer(columns, [0, 1, 1, 0]))
        outlines = np.stack([x[around], y[around]], axis=-1)
        # One path for all the cells is drawn far faster than one for each.
        path = matplotlib("path").Path.make_compound_path_from_polys(outlines)
        ax.add_artist(matplotlib("patches").PathPatch(path, linewidth=0, **style))

    def _transform(self, ax: Any) -> dict[str, Any]:
        """What cartopy's axes need to place degrees; nothing for other axes."""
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
            every = math.ceil(len(self.names) / _MOST_NAMES)
            slant: dict[str, Any] = {}
            if self._has_slanted_names:
                slant = {"rotation": 45, "ha": "right"}
            ax.set_xticks(self.x[0, ::every], self.names[::every], **slant)
            ax.set_yticks([])

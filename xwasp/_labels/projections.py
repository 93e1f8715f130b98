"""Grids whose axes are not called latitude and longitude: rasters, rotated poles, projections."""

import importlib.util
import re
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import xarray as xr

from xwasp._checks import import_extra
from xwasp._labels.axes import Data
from xwasp._typing import Array
from xwasp._warnings import warn

_STANDARD_NAMES = {
    "y": ("grid_latitude", "projection_y_coordinate"),
    "x": ("grid_longitude", "projection_x_coordinate"),
}
_USUAL_NAMES = {"y": ("y", "rlat", "northing"), "x": ("x", "rlon", "easting")}
_WKT = ("crs_wkt", "spatial_ref")  # As CF and GDAL call it.
_EQUAL_AREA = r"equal.?area|albers|sinusoidal|mollweide"


def is_grid_mapping(variable: xr.Variable) -> bool:
    """Whether this variable's attributes define a coordinate reference system."""
    return any(key in variable.attrs for key in ("grid_mapping_name", *_WKT))


def _mapping_of(data: Data, y: Hashable) -> dict[str, Any]:
    """The attributes of the grid mapping; empty if there is none."""
    variables = data.variables if isinstance(data, xr.Dataset) else data.coords.variables
    # Some files repeat the WKT on their data, which then is no mapping of its own.
    names = [n for n, v in variables.items() if is_grid_mapping(v) and y not in v.dims]
    arrays = data.data_vars.values() if isinstance(data, xr.Dataset) else [data]
    referred_to = [
        (array.encoding | array.attrs).get("grid_mapping") for array in arrays if y in array.dims
    ]
    names.sort(key=lambda name: name not in referred_to)
    return dict(variables[names[0]].attrs) if names else {}


def _only_counts(labels: xr.Variable) -> bool:
    """Whether these are the numbers of rows or columns, and no measure of position."""
    is_bare = labels.dtype.kind in "iu" and str(labels.attrs.get("units", "1")) == "1"
    return is_bare and labels.values.min() in (0, 1) and labels.values.max() <= labels.size


def _find_axis(data: Data, axis: Literal["y", "x"]) -> xr.Variable | None:
    """The labels along one side of the grid, which may be a level of a stacked dim."""
    for name in data.xindexes:
        labels = data.coords.variables[name]
        is_axis = (
            labels.attrs.get("standard_name") in _STANDARD_NAMES[axis]
            or labels.attrs.get("axis") == axis.upper()
            or str(name).lower() in _USUAL_NAMES[axis]
        )
        if is_axis and labels.dtype.kind in "iuf" and not _only_counts(labels):
            attrs = labels.attrs | {"name": str(name).lower()}
            return xr.Variable(labels.dims, labels.values.astype(np.float64), attrs)
    return None


@dataclass(frozen=True, eq=False)
class MapGrid:
    """A grid's y and x, and what they measure."""

    kind: Literal["geographic", "rotated", "projected"]
    y: xr.Variable
    x: xr.Variable
    mapping: dict[str, Any]

    @classmethod
    def of(cls, data: Data) -> "MapGrid | None":
        """None unless a grid mapping or the axes' own attributes say what y and x are."""
        y = _find_axis(data, "y")
        x = _find_axis(data, "x")
        if y is None or x is None:
            return None
        mapping = _mapping_of(data, y.dims[0])
        name = mapping.get("grid_mapping_name")
        wkt = str(mapping.get("crs_wkt") or mapping.get("spatial_ref") or "").lstrip()
        is_projected = name not in (None, "latitude_longitude", "rotated_latitude_longitude")
        if is_projected or re.search(r"PROJC(RS|S)\[", wkt):
            return cls("projected", y, x, mapping)
        if not (np.abs(y.values) <= 90.001).all():
            return None
        is_rotated = (
            name == "rotated_latitude_longitude"
            or "DERIVINGCONVERSION" in wkt
            or y.attrs.get("standard_name") == "grid_latitude"
            or y.attrs["name"] == "rlat"
        )
        if is_rotated:
            return cls("rotated", y, x, mapping)
        in_degrees = str(y.attrs.get("units")).lower().startswith("deg")
        if in_degrees or name == "latitude_longitude" or re.search(r"GEO[GD]C(RS|S)\[", wkt):
            return cls("geographic", y, x, mapping)
        return None

    @property
    def sizes(self) -> dict[Hashable, int]:
        return dict(self.y.sizes) | dict(self.x.sizes)

    def area_scale(self) -> xr.Variable | None:
        """The area on the ground of a unit square of y and x, up to a factor; None if even."""
        if self.kind != "projected":
            cosine = np.cos(np.deg2rad(self.y.values)).clip(min=0)
            return xr.Variable(self.y.dims, cosine)
        if re.search(_EQUAL_AREA, str(self.mapping.get("grid_mapping_name", self.mapping)).lower()):
            return None
        if importlib.util.find_spec("pyproj") is None:
            warn(
                "The grid is projected, and its cells' true areas need pyproj, so they count "
                "equally. Install xwasp[projections], or add a `cell_area` coordinate."
            )
            return None
        import pyproj

        try:
            projection = pyproj.Proj(pyproj.CRS.from_cf(self.mapping))
            x, y = self._in_units_of(projection.crs)
            longitude, latitude = projection(x, y, inverse=True)
            scale = projection.get_factors(longitude, latitude).areal_scale
        except (pyproj.exceptions.ProjError, KeyError) as error:
            warn(
                f"The grid's projection cannot be read ({error}), so its cells count equally. Add "
                "a `cell_area` coordinate, or each cell's latitude and longitude."
            )
            return None
        return xr.Variable(tuple(self.sizes), 1 / scale)  # It is infinite off the globe.

    def unprojected(self) -> tuple[xr.Variable, xr.Variable]:
        """The latitude and longitude of every cell of a projected grid; infinite off the globe."""
        pyproj = import_extra("pyproj", "projections")
        try:
            projection = pyproj.Proj(pyproj.CRS.from_cf(self.mapping))
        except (pyproj.exceptions.ProjError, KeyError) as error:
            raise ValueError(
                f"The grid's projection cannot be read ({error}); assign each cell's latitude and "
                "longitude with .assign_coords(lat=..., lon=...)."
            ) from error
        longitude, latitude = projection(*self._in_units_of(projection.crs), inverse=True)
        return xr.Variable(tuple(self.sizes), latitude), xr.Variable(tuple(self.sizes), longitude)

    def _in_units_of(self, crs: Any) -> list[Array]:
        """Every cell's x and y, in a projection's own units."""
        metres = {"km": 1000.0, "kilometer": 1000.0, "kilometre": 1000.0}
        # A geostationary satellite's grid is in angles of view.
        metres |= dict.fromkeys(("rad", "radian"), self.mapping.get("perspective_point_height", 1))
        labels = []
        for axis in (self.x, self.y):
            units = str(axis.attrs.get("units")).lower().removesuffix("s")
            factor = 1.0
            if units in metres:
                factor = metres[units] / crs.axis_info[0].unit_conversion_factor
            labels.append(factor * axis.set_dims(self.sizes).values)
        return labels

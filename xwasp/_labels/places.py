"""Where on Earth each cell is, on a regular, curvilinear or rotated grid or in a list of points."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from xwasp._checks import listed
from xwasp._labels.axes import GEOGRAPHIC, Data, find_geographic
from xwasp._labels.projections import MapGrid, is_grid_mapping
from xwasp._typing import Array

EARTH_RADIUS = 6371.0  # km
# A grid's region reaches this many of its spacings beyond its points.
SPACINGS = 2
_NUDGE_NORTH = 1e-8  # Degrees.
_NUDGE_EAST = 0.7e-8
_ROTATED = {"grid_latitude": "rlat", "grid_longitude": "rlon"}  # Standard names, and usual ones.


def on_sphere(lat: Array, lon: Array) -> Array:
    """Unit vectors (…, 3) of positions in degrees."""
    lat = np.deg2rad(lat)
    lon = np.deg2rad(lon)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def kilometres(chord: Array) -> Array:
    """The distance along the ground between unit vectors that are a `chord` apart."""
    return 2 * EARTH_RADIUS * np.arcsin(np.minimum(chord / 2, 1))


def eastward(difference: Array) -> Array:
    """A difference of longitudes, from −180 to 180."""
    return (difference + 180) % 360 - 180


@dataclass(frozen=True, eq=False)
class Places:
    """The positions of an input's cells. A cell's number counts along `dims` in C order."""

    dims: tuple[str, ...]
    lat: Array  # In degrees, with a value for each cell; NaN where it is not known.
    lon: Array
    is_regular: bool  # Latitude runs along the first of two dims, and longitude along the second.

    @classmethod
    def read(cls, data: Data, what: str) -> "Places":
        """The places of an input, or an error that says how to give it some."""
        lat, lon = _positions(with_positions(data), what)
        is_regular = lat.ndim == lon.ndim == 1 and lat.dims != lon.dims
        sizes = dict(lat.sizes) | dict(lon.sizes)
        if len(sizes) > 2:
            raise ValueError(
                f"{what}'s latitude and longitude run along {listed(sizes)}, but a grid has two "
                "dims; assign the positions of a single time."
            )
        latitudes = _degrees(lat.set_dims(sizes))
        longitudes = _degrees(lon.set_dims(sizes))
        is_known = np.isfinite(latitudes) & np.isfinite(longitudes)
        if not is_known.any() or (is_regular and not is_known.all()):
            raise ValueError(f"{what} has no cells, or its positions are missing; select others.")
        if (farthest := np.abs(latitudes[is_known]).max()) > 90.001:
            raise ValueError(
                f"{what}'s latitudes reach {farthest:g}, so they are not degrees north; assign "
                "true latitudes and longitudes, with NaN for any fill value."
            )
        return cls(
            dims=tuple(map(str, sizes)),
            lat=np.where(is_known, latitudes, np.nan),
            lon=np.where(is_known, longitudes, np.nan),
            is_regular=is_regular,
        )

    @property
    def is_grid(self) -> bool:
        return len(self.dims) == 2

    @cached_property
    def points(self) -> Array:
        """Unit vectors (cell, 3)."""
        return on_sphere(self.lat.ravel(), self.lon.ravel())

    @cached_property
    def known(self) -> Array:
        """The numbers of the cells that have a position."""
        return np.flatnonzero(np.isfinite(self.lat))

    @cached_property
    def mesh(self) -> Array:
        """A grid's cell numbers (row, column), with neighbours on the ground side by side.

        A regular grid runs south to north and west to east, and has no row or column twice.
        """
        numbers = np.arange(self.lat.size).reshape(self.lat.shape)
        if not self.is_regular:
            return numbers
        _, rows = np.unique(self.lat[:, 0], return_index=True)
        east, columns = np.unique(np.round(self.lon[0], 9) % 360, return_index=True)
        # The western edge follows the widest gap, wherever the labels have their seam.
        widest = np.diff(east, append=east[0] + 360).argmax()
        return numbers[np.ix_(rows, np.roll(columns, -1 - widest))]

    @property
    def axes(self) -> tuple[Array, Array]:
        """The rising latitudes and longitudes of a regular grid's `mesh`."""
        lat = self.lat.ravel()[self.mesh[:, 0]]
        lon = self.lon.ravel()[self.mesh[0]]
        return lat, lon[0] + (lon - lon[0]) % 360

    @cached_property
    def spacing(self) -> Array:
        """Each cell's longer side in km; for a list of points, the distance to the next one."""
        chords = np.zeros(self.lat.size)
        if not self.is_grid:
            points = self.points[self.known]
            chords[self.known] = np.asarray(KDTree(points).query(points, k=[2])[0]).ravel()
        else:
            for mesh in (self.mesh, self.mesh.T):
                gaps = np.linalg.norm(np.diff(self.points[mesh], axis=0), axis=-1)
                gaps = np.pad(gaps, [(1, 1), (0, 0)], constant_values=np.nan)
                # The shorter of the two gaps, since the other may span a part that was cut out.
                chords[mesh] = np.fmax(chords[mesh], np.fmin(gaps[:-1], gaps[1:]))
        return kilometres(np.where(np.isfinite(chords), chords, 0))

    @cached_property
    def nudged(self) -> Array:
        """The `points`, moved a millimetre north-east, so that no two others are as near to one."""
        return on_sphere(self.lat.ravel() + _NUDGE_NORTH, self.lon.ravel() + _NUDGE_EAST)

    def nearest(self, others: "Places") -> tuple[Array, Array]:
        """For each of the `others`, our nearest cell and the km to it; infinite if not known."""
        cells = self.known
        if self.is_grid:
            cells = np.intersect1d(cells, self.mesh)
        chords, found = KDTree(self.points[cells]).query(others.nudged[others.known])
        nearest = np.full(others.lat.size, cells[0])
        nearest[others.known] = cells[found]
        distance = np.full(others.lat.size, np.inf)
        distance[others.known] = kilometres(np.asarray(chords))
        return nearest, distance

    def __str__(self) -> str:
        lat = self.lat.ravel()[self.known]
        lon = self.lon.ravel()[self.known]
        return (
            f"latitudes {lat.min():g} to {lat.max():g}, longitudes {lon.min():g} to {lon.max():g}"
        )


def with_positions(data: Data) -> Data:
    """The data with any latitude and longitude that are variables of a Dataset as coordinates."""
    if isinstance(data, xr.DataArray):
        return data
    everything = data.set_coords(list(data.data_vars))
    lacking = [role for role in GEOGRAPHIC if find_geographic(data, role) is None]
    names = [find_geographic(everything, role) for role in lacking]
    return data.set_coords([name for name in names if name])


def grid_mappings(data: Data) -> list[str]:
    """The variables that describe a map projection."""
    variables = data.variables if isinstance(data, xr.Dataset) else data.coords.variables
    return [
        str(name)
        for name, variable in variables.items()
        if is_grid_mapping(variable) and variable.ndim < 2
    ]


def _degrees(angle: xr.Variable) -> Array:
    # Positions are labels, so lazy ones are read here, and not on a cluster.
    values = np.asarray(angle.compute(scheduler="synchronous").values, np.float64)
    if str(angle.attrs.get("units")).startswith("radian"):
        return np.rad2deg(values)
    return values


def _positions(data: Data, what: str) -> tuple[xr.Variable, xr.Variable]:
    """The true latitude and longitude."""
    rotated = {
        standard_name: str(name)
        for standard_name, usual_name in _ROTATED.items()
        for name, coordinate in data.coords.items()
        if coordinate.attrs.get("standard_name") == standard_name or name == usual_name
    }
    others = data.drop_vars(list(rotated.values()))
    lat, lon = (find_geographic(others, role) for role in GEOGRAPHIC)
    if lat and lon:
        return data[lat].variable.to_base_variable(), data[lon].variable.to_base_variable()

    poles = [data[name].attrs for name in grid_mappings(data)]
    poles = [attrs for attrs in poles if "grid_north_pole_latitude" in attrs]
    if len(rotated) == 2 and poles:
        grid_lat, grid_lon = (data[rotated[name]].variable.to_base_variable() for name in _ROTATED)
        return _unrotated(grid_lat, grid_lon, poles[0])
    grid = MapGrid.of(data)
    if grid and grid.kind == "geographic":
        return grid.y, grid.x
    if grid and grid.kind == "projected":
        return grid.unprojected()
    fix = "assign them in degrees with .assign_coords(lat=..., lon=...)"
    if rotated or "grid_mapping" in data.attrs:
        fix = f"pass the Dataset that holds its rotated pole or projection, or {fix}"
    raise ValueError(
        f"{what} has no latitude and longitude among its coordinates ({listed(data.coords)}); "
        f"{fix}."
    )


def _unrotated(
    grid_lat: xr.Variable, grid_lon: xr.Variable, pole: dict[str, float]
) -> tuple[xr.Variable, xr.Variable]:
    """True positions from those about a pole, as CF's rotated_latitude_longitude defines it."""
    sizes = dict(grid_lat.sizes) | dict(grid_lon.sizes)
    origin = float(pole.get("north_pole_grid_longitude", 0))
    points = on_sphere(
        _degrees(grid_lat.set_dims(sizes)), _degrees(grid_lon.set_dims(sizes)) - origin
    )
    x, y, z = np.moveaxis(points, -1, 0)
    pole_lat = np.deg2rad(float(pole["grid_north_pole_latitude"]))
    north = z * np.sin(pole_lat) + x * np.cos(pole_lat)
    outward = x * np.sin(pole_lat) - z * np.cos(pole_lat)
    lat = np.rad2deg(np.arcsin(north.clip(-1, 1)))
    lon = np.rad2deg(np.arctan2(y, outward)) + float(pole["grid_north_pole_longitude"]) + 180
    return xr.Variable(tuple(sizes), lat), xr.Variable(tuple(sizes), eastward(lon))

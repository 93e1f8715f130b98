"""Sea surface temperature indices: area-weighted box means of anomalies."""

import json
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xwasp._checks import check_flag, check_number, listed
from xwasp._climate.anomalies import anomalies
from xwasp._climate.box_coverage import cells_in, check_boxes, crop_to
from xwasp._engine.map_cells import float_type
from xwasp._labels.areas import cell_areas
from xwasp._labels.attributes import LOOK_AHEAD, SETTINGS, describe, units_of
from xwasp._labels.axes import Data, find_geographic, with_time
from xwasp._labels.hindcast import read_hindcast
from xwasp._labels.inputs import data_variables
from xwasp._labels.projections import MapGrid

_SST_NAMES = ("sst", "tos", "ssta")


@dataclass(frozen=True)
class Box:
    """A region of an SST index. An index is one box, or the weighted sum of several.

    Parameters
    ----------
    south, north : float
        Degrees north.
    west, east : float
        Degrees east, in either convention. The box runs eastwards from ``west``, so it may cross
        the date line (160, −150) or Greenwich (−40, 60).
    weight : float
        The factor of this box's mean in the index.
    standardise : bool
        Divide the mean by its standard deviation in the base period.

    See Also
    --------
    sst_indices : The indices of a field.

    Examples
    --------
    >>> import xwasp
    >>> xwasp.SST_INDICES["nino34"] == xwasp.Box(south=-5, north=5, west=-170, east=-120)
    True
    """

    south: float
    north: float
    west: float
    east: float
    weight: float = 1.0
    standardise: bool = False

    def __post_init__(self) -> None:
        check_number("south", self.south, -90, 90)
        check_number("north", self.north, self.south, 90)
        check_number("west", self.west, -360, 360)
        check_number("east", self.east, -360, 720)
        check_number("weight", self.weight)
        check_flag("standardise", self.standardise)

    def __str__(self) -> str:
        return f"{self.south:g} to {self.north:g}°N, {self.west:g} to {self.east:g}°E"

    @property
    def _width(self) -> float:
        if self.east - self.west >= 360:
            return 360
        return (self.east - self.west) % 360


Index = Box | Sequence[Box]

_WEST_POLE = Box(-10, 10, 50, 70)
_EAST_POLE = Box(-10, 0, 90, 110)
_ATLANTIC_AND_INDIAN = Box(-15, 15, -40, 60, weight=-1.0, standardise=True)
# A box that spans a continent needs the ocean on each side of it.
_BASINS = {_ATLANTIC_AND_INDIAN: (Box(-15, 15, -40, 10), Box(-15, 15, 40, 60))}

SST_INDICES: dict[str, Index] = {
    "nino3": Box(-5, 5, -150, -90),
    "nino34": Box(-5, 5, -170, -120),
    "nino4": Box(-5, 5, 160, -150),
    "emi": (
        Box(-10, 10, 165, -140),
        Box(-15, 5, -110, -70, weight=-0.5),
        Box(-10, 20, 125, 145, weight=-0.5),
    ),
    "wpi": _WEST_POLE,
    "epi": _EAST_POLE,
    "dmi": (_WEST_POLE, replace(_EAST_POLE, weight=-1.0)),
    "ii": Box(-10, 0, 120, 130),
    "tsi": Box(-40, -30, 150, 160),
    "tbv": (
        Box(-15, 15, 180, -150, standardise=True),
        _ATLANTIC_AND_INDIAN,
    ),
}


def sst_indices(
    x: Data,
    names: str | Sequence[str] | Mapping[str, Index] | None = None,
    base: Any = None,
    *,
    areas: xr.DataArray | None = None,
    dim: str | None = None,
) -> xr.Dataset:
    """SST indices of a field or a hindcast: area-weighted box means of its `anomalies`.

    A box holds the cells whose centres are in it or on its edge; land and other missing values
    are left out. The grid may be regular, curvilinear or unstructured. Its latitudes and
    longitudes are read at once, even if lazy; the temperatures stay lazy. **Values before the end
    of the base period depend on later ones.**

    Parameters
    ----------
    names : str, list or dict, optional
        Names from ``xwasp.SST_INDICES``, by default all; or a dict from names of your own to a
        `Box` or a list of them.
    base : slice or pair, optional
        The period of the monthly means, such as ``(1961, 1990)``; by default the whole record. For
        a hindcast it selects starts, so pass a new start together with the base period's.
    areas : DataArray, optional
        Cell areas. By default those that x carries, such as ``areacello`` or ``TAREA``; else
        those that its coordinates imply.
    dim : str, optional
        The time dim, if it cannot be found.

    Returns
    -------
    Dataset
        One variable an index, with all of x's dims but the grid's.

    Raises
    ------
    ValueError
        If the grid lacks a box, or most of one of the oceans in a box that spans several. A box
        that it covers in part gives a warning, as does one in which x, if it is in memory, is
        mostly missing.

    See Also
    --------
    anomalies : The anomalies of each cell.
    xwasp.Box : A region of your own.

    Notes
    -----
    The named indices are:

    - ``nino3``, ``nino34``, ``nino4``: 5°S-5°N with 150°W-90°W, 170°W-120°W and 160°E-150°W.
    - ``emi``: (10°S-10°N, 165°E-140°W) − ½ (15°S-5°N, 110°W-70°W) − ½ (10°S-20°N, 125°E-145°E).
    - ``wpi``, ``epi``, ``dmi``: (10°S-10°N, 50°E-70°E), (10°S-0°, 90°E-110°E), and the first less
      the second.
    - ``ii``, ``tsi``: (10°S-0°, 120°E-130°E) and (40°S-30°S, 150°E-160°E).
    - ``tbv``: standardised (15°S-15°N, 180°-150°W) − standardised (15°S-15°N, 40°W-60°E).

    Those of ``emi``, ``ii`` and ``tbv`` are the customary definitions, which have not been checked
    against the paper's supplement.

    References
    ----------
    Jiang, Choudhury and Sharma (2025), *Journal of Hydrology*, doi:10.1016/j.jhydrol.2025.132870.

    Examples
    --------
    >>> import xwasp
    >>> field = xwasp.datasets.example().rain
    >>> field.wasp.sst_indices({"north": xwasp.Box(-20, -10, 120, 150)}).north.dims
    ('time',)
    """
    indices = _definitions(names)
    x = with_time(x, dim)
    lat, lon = _positions(x)
    sst = _temperature(x, lat.dims)
    weights = cell_areas(x, lat, areas)
    check_boxes(indices, _BASINS, sst, lat, lon)
    variables = {}
    for name, boxes in indices.items():
        means = [
            _box_mean(sst, box, weights=weights, inside=cells_in(box, lat, lon), base=base)
            for box in boxes
        ]
        variables[name] = _index(name, boxes, means, sst)
    return xr.Dataset(variables)


def _index(
    name: str, boxes: Sequence[Box], means: Sequence[xr.DataArray], sst: xr.DataArray
) -> xr.DataArray:
    """The weighted sum of an index's box means."""
    first, *others = (box.weight * mean for box, mean in zip(boxes, means, strict=True))
    index = (first + sum(others, 0.0)).astype(float_type(sst))
    settings = json.loads(means[0].attrs[SETTINGS]) | {"boxes": [asdict(box) for box in boxes]}
    units = "1" if all(box.standardise for box in boxes) else units_of(sst)
    index.attrs = describe(f"{name} SST index", units, settings, means[0].attrs[LOOK_AHEAD])
    return index


def _definitions(names: Any) -> dict[str, tuple[Box, ...]]:
    if isinstance(names, Box):
        raise TypeError(f"A Box needs a name; pass names={{'my_index': {names!r}}}.")
    if names is None:
        names = SST_INDICES
    if not isinstance(names, Mapping):
        wanted = [names] if isinstance(names, str) else list(names)
        if unknown := [name for name in wanted if name not in SST_INDICES]:
            raise ValueError(
                f"names holds the unknown index {listed(unknown)}; choose among "
                f"{listed(SST_INDICES)}, or pass a dict of xwasp.Box."
            )
        names = {name: SST_INDICES[name] for name in wanted}
    if not names:
        raise ValueError(f"names is empty; choose among {listed(SST_INDICES)}.")
    indices = {}
    for name, index in names.items():
        indices[name] = tuple(index) if isinstance(index, Sequence) else (index,)
        if not indices[name] or not all(isinstance(box, Box) for box in indices[name]):
            raise TypeError(
                f"The index {name!r} is {index!r}; use xwasp.Box(south, north, west, east) or a "
                "list of them."
            )
    return indices


def _positions(x: Data) -> tuple[xr.Variable, xr.Variable]:
    """The latitude and longitude of every cell, in memory and on the same dims."""
    raster = MapGrid.of(x)
    if raster and raster.kind == "geographic" and not find_geographic(x, "latitude"):
        return raster.y.set_dims(raster.sizes), raster.x.set_dims(raster.sizes)
    positions = []
    for role in ("latitude", "longitude"):
        name = find_geographic(x, role)
        if name is None or not x[name].ndim:
            raise ValueError(
                f"x has no {role} along a dim among its coordinates ({listed(x.coords)}); rename "
                f"one to {role[:3]!r}, or make it a coordinate with .set_coords(...)."
            )
        # They are labels, as an index is, and too small to be worth a trip to a cluster.
        variable = x[name].variable.to_base_variable().compute(scheduler="synchronous")
        positions.append(variable.astype(np.float64))
    lat, lon = positions
    sizes = dict(lat.sizes) | dict(lon.sizes)
    if varying := set(sizes) & set(read_hindcast(x).dims):
        raise ValueError(f"x's grid varies along {listed(varying)}; assign it a fixed one.")
    return lat.set_dims(sizes), lon.set_dims(sizes)


def _temperature(x: Data, grid: Sequence[Hashable]) -> xr.DataArray:
    if isinstance(x, xr.DataArray):
        return x
    variables = data_variables(x, read_hindcast(x).start)
    fields = [name for name in variables if set(grid) <= set(x[name].dims)]
    candidates = [name for name in fields if str(name).lower() in _SST_NAMES] or fields
    if len(candidates) != 1:
        raise ValueError(f"x's fields are {listed(fields)}; select the one that is the SST.")
    return x[candidates[0]]


def _box_mean(
    sst: xr.DataArray, box: Box, *, weights: xr.Variable, inside: xr.Variable, base: Any
) -> xr.DataArray:
    """The area-weighted mean of the anomalies in one box."""
    grid = inside.dims
    crop = crop_to(inside)
    # Anomalies come first, so that a cell which comes and goes, as under ice, causes no jump.
    field = anomalies(sst.isel(crop), base)
    weight = (weights * inside).isel(crop) * field.variable.notnull()
    area = weight.sum(grid)
    mean = (field.fillna(0) * weight).sum(grid, skipna=False) / area.where(area > 0)
    if box.standardise:
        layout = read_hindcast(mean)
        in_base = mean.isel({layout.start: layout.starts.within(base)})
        sd = in_base.std([dim for dim in (layout.start, layout.member) if dim], ddof=1)
        mean = mean / sd.where(sd > 0)
    mean.attrs = field.attrs
    return mean

"""Find which dim is time, start, lead or member, and which coordinates are geographic."""

from collections.abc import Hashable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from cf_xarray.criteria import coordinate_criteria

from xwasp._checks import listed
from xwasp._labels.calendars import holds_dates
from xwasp._labels.cf_decoding import Labelled as Labelled
from xwasp._labels.cf_decoding import counts_from_date, unpacked, with_dates
from xwasp._labels.covered_leads import MONTH_COUNTS, with_covered_leads
from xwasp._labels.covered_times import with_covered_times
from xwasp._labels.marks import MOVED, STAMPS
from xwasp._labels.monthly_steps import FORECAST_MONTH, with_months_for_times

Data = xr.DataArray | xr.Dataset

STANDARD_NAMES = {
    "time": "time",
    "start": "forecast_reference_time",
    "lead": "forecast_period",
    "member": "realization",
}
USUAL_NAMES = {
    "time": ("time", "valid_time", "t", "date", "times", "dates", "time_counter", "year"),
    "start": (
        *("start", "init", "init_time", "start_date", "sdate", "S"),
        *("forecast_reference_time", "indexing_time"),
    ),
    "lead": ("lead", "lead_time", "leadtime", "step", "forecast_period", "L", *MONTH_COUNTS),
    "member": ("member", "member_id", "realization", "number", "ensemble", "ens", "case", "M"),
    "latitude": ("lat", "latitude", "nav_lat", "tlat", "lats"),
    "longitude": ("lon", "longitude", "long", "nav_lon", "tlong", "tlon", "lons"),
}
GEOGRAPHIC = ("latitude", "longitude")
# Dims that list alternatives, not places, so that crossing them with a grid makes sense.
ALTERNATIVES = frozenset({"model", "source_id", "experiment", "experiment_id", "scenario", "lead"})
# On a coordinate that `set_axes` made up, only to have somewhere to put its attribute.
NUMBERED = {"comment": "numbered by position"}
VERIFYING = "verifying_time"  # cfgrib's name for the first day of the month that is forecast.
_CF_KEYS = {"time": ("time", "T"), "latitude": ("latitude",), "longitude": ("longitude",)}


def _has_cf_role(attrs: dict[Hashable, Any], role: str) -> bool:
    if not attrs:
        return False
    if role in STANDARD_NAMES and attrs.get("standard_name") == STANDARD_NAMES[role]:
        return True
    return any(
        isinstance(attrs.get(attribute), str) and attrs[attribute] in accepted
        for key in _CF_KEYS.get(role, ())
        for attribute, accepted in coordinate_criteria[key].items()
    )


def _has_usual_name(name: Hashable, role: str) -> bool:
    return name in USUAL_NAMES[role] or str(name).lower() in USUAL_NAMES[role]


def is_numbered(data: Data, dim: str) -> bool:
    """Whether a dim has no labels of the user's own."""
    labels = data.coords.variables.get(dim)
    return labels is None or labels.attrs.get("comment") == NUMBERED["comment"]


def date_coordinates(data: Data) -> list[str]:
    """One-dimensional coordinates of dates that are not their dim's index."""
    return [
        str(name)
        for name, variable in data.coords.variables.items()
        if variable.ndim == 1
        and name not in data.dims
        and (variable.dtype.kind == "M" or (not variable.chunks and holds_dates(variable)))
    ]


class _Clues(NamedTuple):
    """All that a dim's name and coordinate say of its role."""

    dim: str
    standard_name: str
    marked_as_time: bool  # By any CF attribute, such as axis="T".
    holds_durations: bool
    holds_dates: bool

    @classmethod
    def of(cls, data: Data, dim: Hashable) -> "_Clues":
        # The variable is far quicker to get than a DataArray of it.
        return cls.of_labels(dim, data.coords.variables.get(dim))

    @classmethod
    def of_labels(cls, dim: Hashable, variable: xr.Variable | None) -> "_Clues":
        if variable is None:
            return cls(str(dim), "", marked_as_time=False, holds_durations=False, holds_dates=False)
        return cls(
            dim=str(dim),
            standard_name=str(variable.attrs.get("standard_name")),
            marked_as_time=_has_cf_role(variable.attrs, "time"),
            holds_durations=variable.dtype.kind == "m",
            holds_dates=holds_dates(variable) or counts_from_date(variable),
        )

    def evidence_for(self, role: str, *, has_start: bool) -> tuple[bool, ...]:
        """Each kind of evidence that this dim plays a role, from the strongest to the weakest."""
        # Start dates often carry axis="T" as well.
        marked_as_time = self.marked_as_time and not _has_usual_name(self.dim, "start")
        return (
            self.standard_name == STANDARD_NAMES[role],
            self.dim == role,
            role == "time" and marked_as_time,
            _has_usual_name(self.dim, role),
            role == "lead" and self.holds_durations,
            role == "time" and self.holds_dates and not has_start,
        )


_KINDS_OF_EVIDENCE = 6


class _SeveralDims(Exception):
    """More than one dim could play a role. Its arguments are the role and those dims."""


def find_axes(data: Data, what: str = "x") -> dict[str, str]:
    """The dims that play a role, by role: CF attributes first, then usual names, then dtype."""
    clues = tuple(_Clues.of(data, dim) for dim in data.dims)
    try:
        return dict(_search_axes(clues))
    except _SeveralDims as ambiguity:
        role, dims = ambiguity.args
        raise ValueError(
            f"{what} has several dims that could be its {role} axis ({listed(dims)}); "
            f"name the right one, as in `{what}.wasp.set_axes({role}={dims[0]!r})`."
        ) from None


# The clues alone decide, so one search serves an input and every variable that is laid out like it.
@lru_cache(maxsize=256)
def _search_axes(clues: tuple[_Clues, ...]) -> dict[str, str]:
    axes: dict[str, str] = {}
    for kind in range(_KINDS_OF_EVIDENCE):
        for role in STANDARD_NAMES:
            if role in axes:
                continue
            candidates = [
                clue.dim
                for clue in clues
                if clue.dim not in axes.values()
                and clue.evidence_for(role, has_start="start" in axes)[kind]
            ]
            if len(candidates) > 1:
                raise _SeveralDims(role, candidates)
            if candidates:
                axes[role] = candidates[0]
    if axes.get("time") == VERIFYING and axes.get("lead") in MONTH_COUNTS:
        del axes["lead"]  # The valid month is given, so the count is one more cell dim.
    return axes


def scalar_axes(data: Data) -> dict[str, str]:
    """The roles of scalar coordinates, as `.sel` leaves them."""
    roles: dict[str, str] = {}
    for name, coordinate in data.coords.variables.items():
        if coordinate.ndim == 0 and coordinate.chunks is None:
            alone = xr.Variable([name], coordinate.values[None], coordinate.attrs)
            roles |= _search_axes((_Clues.of_labels(name, alone),))
    return roles


def start_and_lead(data: Data, what: str = "x") -> tuple[str | None, str | None]:
    """The start and lead of a hindcast, be they dims or scalars; neither for a series."""
    axes = find_axes(data, what)
    if "time" in axes:
        return None, None
    if "start" not in axes or "lead" not in axes:
        axes = scalar_axes(data) | axes
    return axes.get("start"), axes.get("lead")


def is_start(data: Data, dim: str) -> bool:
    """Whether a dim holds the starts of forecasts, which are moments and cover no interval."""
    return "start" in _search_axes((_Clues.of(data, dim),))


def find_time(data: Data, what: str = "x") -> str:
    """The time dim, or an error that says how to name it."""
    axes = find_axes(data, what)
    if "time" in axes:
        return axes["time"]
    scalars = [
        name
        for name, label in data.coords.items()
        if not label.ndim and _has_usual_name(name, "time")
    ]
    fix = "pass dim= with the name of the dim that runs over time"
    if dated := date_coordinates(data):
        fix = f"use `{what}.swap_dims({{{data[dated[0]].dims[0]!r}: {dated[0]!r}}})`"
    elif "start" in axes and "lead" in axes:
        fix = "this takes a series, not a hindcast: use a model for hindcasts, or select one lead"
    elif scalars:
        fix += f", or keep a single time as a dim with `{what}.expand_dims({scalars[0]!r})`"
    raise ValueError(f"{what} has no time axis among its dims ({listed(data.dims)}); {fix}.")


def find_start_or_time(data: Data, what: str = "x") -> str:
    """The start dim of a hindcast, or else the time dim."""
    return find_axes(data, what).get("start") or find_time(data, what)


def find_geographic(data: Data, role: str) -> str | None:
    """The name of the "latitude" or "longitude" coordinate, of any number of dims, if any."""
    names = sorted(map(str, data.coords), key=lambda name: name not in data.dims)
    by_attributes = [
        name for name in names if _has_cf_role(data.coords.variables[name].attrs, role)
    ]
    by_name = [name for name in names if _has_usual_name(name, role)]
    both = [name for name in by_attributes if name in by_name]
    return next(iter(both + by_attributes + by_name), None)


def with_role(data: Labelled, role: str, dim: str) -> Labelled:
    """The same data, with the `standard_name` of a role on this dim alone."""
    if dim not in data.dims:
        raise ValueError(f"The {role} axis {dim!r} is not a dim; use one of {listed(data.dims)}.")
    data = data.copy(deep=False)
    if dim not in data.coords:
        data = data.assign_coords({dim: (dim, np.arange(data.sizes[dim]), dict(NUMBERED))})
    for other in data.dims:
        if data[other].attrs.get("standard_name") == STANDARD_NAMES[role]:
            del data[other].attrs["standard_name"]
    data[dim].attrs["standard_name"] = STANDARD_NAMES[role]
    return data


def decoded(data: Labelled, what: str = "x") -> Labelled:
    """An input with its values unpacked, and each labelled by the step that it covers."""
    if not isinstance(data, xr.DataArray | xr.Dataset):
        return data
    data = unpacked(data)
    axes = find_axes(data, what)
    if "start" in axes:
        data = with_dates(data, axes["start"], what)
    if "time" in axes:
        time = axes["time"]
        data = with_covered_times(data, time, what)
        is_grib_month = time == VERIFYING or _were_month_ends(data, time)
        if "start" not in axes or "lead" in axes or not is_grib_month:
            return data
        data = with_months_for_times(data, axes["start"], time, what)
        if FORECAST_MONTH not in data.dims:
            return data
    start, lead = start_and_lead(data, what)
    if start is None or lead is None:
        return data
    return with_covered_leads(data, start, lead, what)


def _were_month_ends(data: Data, time: str) -> bool:
    """Whether cfgrib's `valid_time` has been moved into the months that it ended."""
    if time != "valid_time" or data[time].attrs.get(STAMPS) != MOVED:
        return False
    return bool((data[time].dt.day == 15).all())


def with_time(data: Labelled, dim: str | None, *, required: bool = True) -> Labelled:
    """Decode an input and honour `dim=`; an input that need not have that dim is passed over."""
    if dim is not None and (required or dim in data.dims):
        data = with_role(data, "time", dim)
    return decoded(data)


def arrange(result: Labelled, dims: tuple[Hashable, ...], time: Hashable) -> Labelled:
    """Put dims in the order of an input's; new ones follow the time or start dim."""
    kept = [dim for dim in dims if dim in result.dims]
    new = [dim for dim in result.dims if dim not in kept]
    cut = kept.index(time) + 1 if time in kept else 0
    return result.transpose(*kept[:cut], *new, *kept[cut:])

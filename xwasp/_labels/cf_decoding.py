"""Apply the CF encodings that a file was opened without, so that no operation sees raw numbers."""

import re
from collections.abc import Hashable
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from xwasp._labels.quantities import without_pint
from xwasp._typing import Array

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset, xr.DataArray | xr.Dataset)

_FILLS = ("_FillValue", "missing_value")
_NEUTRAL = {"scale_factor": 1, "add_offset": 0}
_MONTHS_SINCE = re.compile(
    r"\s*(month|year)s? since\s+(\d{1,4})(?:[-/.](\d\d?)(?:[-/.](\d\d?))?)?(?![-/.\d])",
    re.IGNORECASE,
)
_ISO_DATE = re.compile(r"\d{4}(-\d\d(-\d\d([T ][\d:.]+)?)?)?")


def bare_variables(data: xr.Dataset) -> dict[Hashable, xr.Variable]:
    """The data variables without their coordinates, which are slow to attach."""
    variables = data.variables
    return {name: variables[name] for name in data.data_vars}


def scaling_of(data: xr.DataArray | xr.Variable) -> list[str]:
    """The packing attributes that would change the values."""
    return [key for key, neutral in _NEUTRAL.items() if data.attrs.get(key, neutral) != neutral]


def is_packed(data: xr.DataArray | xr.Variable) -> bool:
    """Whether attributes say that the numbers are still as a file stores them."""
    fills = (np.asarray(data.attrs[key]) for key in _FILLS if key in data.attrs)
    masked = any(fill.dtype.kind in "iuf" and not np.isnan(fill).all() for fill in fills)
    return data.dtype.kind in "iuf" and (masked or bool(scaling_of(data)))


def _unpacked(variable: xr.Variable) -> xr.Variable:
    # Floats may have been scaled already, and kept their attributes; `check_numeric` asks.
    if not is_packed(variable) or (variable.dtype.kind == "f" and scaling_of(variable)):
        return variable
    bare = xr.Variable(variable.dims, variable.data, variable.attrs)
    alone = xr.decode_cf(
        xr.Dataset({"values": bare}),
        decode_times=False,
        decode_coords=False,
        decode_timedelta=False,
    )
    # Reading `.data` decodes in-memory values once, and leaves dask's lazy.
    return xr.Variable(variable.dims, alone["values"].data, alone["values"].attrs)


def counts_from_date(variable: xr.Variable) -> bool:
    """Whether a coordinate holds numbers in units such as "days since 1900-01-01"."""
    return variable.dtype.kind in "iuf" and " since " in str(variable.attrs.get("units", ""))


def _dates_of_counts(counts: Array, attrs: dict[Hashable, Any]) -> Array:
    since = _MONTHS_SINCE.match(str(attrs["units"]))
    if since is None:
        calendar = str(attrs.get("calendar", "standard")).lower()
        calendar = f"{calendar}_day" if calendar.isdigit() else calendar
        encoded = xr.Variable("n", counts.ravel(), {"units": attrs["units"], "calendar": calendar})
        return xr.coders.CFDatetimeCoder().decode(encoded).values.reshape(counts.shape)
    # CF libraries refuse these units, but files that use them mean calendar months and years.
    per_count = 12 if since[1].lower() == "year" else 1
    known = np.isfinite(counts)
    into_month = (int(since[4] or 1) - 1) / 31 + 0.01
    ahead = np.floor(np.where(known, counts, 0).astype(np.float64) * per_count + into_month)
    months = ahead.astype(np.int64) + (int(since[2]) - 1970) * 12 + int(since[3] or 1) - 1
    return np.where(known, months.astype("M8[M]").astype("M8[s]"), np.datetime64("NaT", "s"))


def _dates_of_objects(index: pd.Index) -> pd.DatetimeIndex | None:
    """Periods, Python dates, ISO text and local times as plain dates on their own wall clock."""
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        return None if index.tz is None else index.tz_localize(None)
    if isinstance(index, xr.CFTimeIndex | pd.MultiIndex):
        return None
    if index.inferred_type in ("date", "datetime"):
        return pd.DatetimeIndex([pd.Timestamp(stamp).tz_localize(None) for stamp in index])
    if index.inferred_type == "string" and all(map(_ISO_DATE.fullmatch, index.dropna())):
        return pd.to_datetime(index, format="ISO8601")
    return None


def bounds_name(variable: xr.Variable) -> str | None:
    """The name of the variable that holds a coordinate's intervals."""
    return variable.attrs.get("bounds", variable.encoding.get("bounds"))


def bounds_of(data: Labelled, variable: xr.Variable) -> Array | None:
    """Each stamp's two bounds, if the data hold them."""
    bounds = data.variables.get(bounds_name(variable)) if isinstance(data, xr.Dataset) else None
    if bounds is None or bounds.ndim != 2 or bounds.size != 2 * variable.size:
        return None
    # Bounds are labels, like the stamps, so lazy ones are read here, and not on a cluster.
    values = bounds.transpose(variable.dims[0], ...).compute(scheduler="synchronous").values
    if values.dtype.kind in "iuf":
        return _dates_of_counts(values, variable.attrs) if counts_from_date(variable) else None
    return values


def with_dates(data: Labelled, dim: Hashable, what: str = "x") -> Labelled:
    """The same data, with the stamps of `dim` and their bounds as dates."""
    indexes = data.indexes
    if dim not in indexes:
        return data
    variable = data.coords.variables[dim]
    attrs = dict(variable.attrs)
    stamps = None
    try:
        if counts_from_date(variable):
            stamps = _dates_of_counts(variable.values, attrs)
            attrs = {k: v for k, v in attrs.items() if k not in ("units", "calendar", *_FILLS)}
        elif (index := _dates_of_objects(indexes[dim])) is not None:
            stamps = index.values
    except (ValueError, OverflowError) as error:
        raise ValueError(
            f"{what}'s {dim!r} axis cannot be read as dates (units {attrs.get('units')!r}, first "
            f"value {variable.values[0]}); give it dates with .assign_coords({dim}=...)."
        ) from error
    if stamps is None:
        return data
    bounds = bounds_of(data, variable) if counts_from_date(variable) else None
    if bounds is not None:
        name = bounds_name(variable)
        data = data.assign({name: (data[name].transpose(dim, ...).dims, bounds)})
    return data.assign_coords({dim: xr.Variable(dim, stamps, attrs)})


def unpacked(data: Labelled) -> Labelled:
    """The same data, masked and scaled if its attributes say that it is not yet; lazily if lazy."""
    data = without_pint(data)
    if isinstance(data, xr.Dataset):
        variables = bare_variables(data)
        packed = [name for name, values in variables.items() if values.ndim and is_packed(values)]
        return data.assign({n: _unpacked(variables[n]) for n in packed}) if packed else data
    variable = _unpacked(data.variable)
    if variable is data.variable:
        return data
    return xr.DataArray(variable, data.coords, name=data.name)

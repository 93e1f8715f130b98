"""pandas objects as xarray's: which columns and index levels are time, stations and values."""

import calendar
import datetime
import re
from collections.abc import Hashable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xwasp._checks import listed
from xwasp._labels.axes import USUAL_NAMES
from xwasp._typing import Array

Pandas: TypeAlias = pd.DataFrame | pd.Series
STATION = "station"

_STATION_NAMES = {STATION, "station_id", "site", "site_no", "site_id", "gauge", "gauge_id", "gage"}
_ABOUT_STATIONS = {*USUAL_NAMES["latitude"], *USUAL_NAMES["longitude"], "elevation", "name"}
_FORECAST_AXES = {
    name.lower() for role in ("start", "lead", "member") for name in USUAL_NAMES[role]
}
_DATE_PARTS = ("year", "month", "day")
_ROW_NUMBERS = re.compile(r"index|level_0|Unnamed: \d+(\.\d+)?")  # As pandas names them.
_MONTH_NAMES = {name.lower() for name in (*calendar.month_abbr[1:], *calendar.month_name[1:])}
_UNNAMED = "\0level "  # Followed by the number of an index level that has no name.


class Frame:
    """A DataFrame or a Series with its keys, such as time and station, apart from its values."""

    def __init__(self, data: Pandas, what: str, dim: Any = None) -> None:
        self.what = what
        self.attrs = dict(data.attrs)
        self.is_series = isinstance(data, pd.Series)
        self.name = (
            str(data.name) if isinstance(data, pd.Series) and data.name is not None else None
        )
        frame = self._with_plain_columns(data.to_frame(0) if isinstance(data, pd.Series) else data)
        if frame.empty:
            raise ValueError(f"{what} is empty; check the selection that made it.")
        self.columns: dict[Hashable, pd.Series] = dict(frame.items())
        levels = {
            _UNNAMED + str(i) if name is None else name: frame.index.get_level_values(i)
            for i, name in enumerate(frame.index.names)
        }
        self.time, times = self._take_time(levels, dim)
        # The other keys of each row.
        self.keys: dict[Hashable, pd.Index] = {self.time: times}
        self._take_keys(levels, is_multiple=frame.index.nlevels > 1)
        self.columns = {n: c for n, c in self.columns.items() if not _counts_rows(n, c)}
        if not self.columns:
            raise ValueError(f"{what} has no column of values, beside {listed(self.keys)}.")
        self._refuse_repeated_times()

    def _refuse_repeated_times(self) -> None:
        """Where a column may be what tells the rows apart, dropping the repeats would lose data."""
        times = self.keys[self.time]
        many_repeat = 10 * times.duplicated().sum() >= times.size
        if len(self.keys) > 1 or len(self.columns) < 2 or not many_repeat:
            return
        for name, column in self.columns.items():
            is_few = 2 * column.nunique() <= times.size
            if is_few and not pd.MultiIndex.from_arrays([times, column]).has_duplicates:
                raise ValueError(
                    f"{self.what}'s times repeat, with different values under {name!r}. If those "
                    f"are stations, pass `{self.what}.rename(columns={{{name!r}: 'station'}})`; if "
                    "they are months or days, name the column 'month' or 'day'."
                )

    def _with_plain_columns(self, frame: pd.DataFrame) -> pd.DataFrame:
        if frame.columns.has_duplicates:
            repeated = frame.columns[frame.columns.duplicated()].unique()
            raise ValueError(
                f"{self.what} has several columns named {listed(repeated)}; rename or drop them."
            )
        if frame.columns.nlevels > 2:
            raise ValueError(
                f"{self.what}'s columns have over two levels; keep one, or stack them."
            )
        if frame.columns.nlevels == 2:  # (variable, station), as `unstack` and `pivot` make them.
            is_first = str(frame.columns.names[0]).lower() in _STATION_NAMES
            return pd.DataFrame(frame.stack(0 if is_first else 1, future_stack=True))
        return frame

    def _take_time(self, levels: dict[Hashable, pd.Index], dim: Any) -> tuple[str, pd.Index]:
        """Remove the dates from the levels or the columns, and return them with their dim."""
        for source in (levels, self.columns):
            dated = {name: _as_dates(source[name], name, self.what) for name in source}
            names = [name for name, dates in dated.items() if dates is not None]
            if len(names) > 1:
                usual = [name for name in names if str(name).lower() in ("time", "date")]
                names = [dim] if dim in names else usual or names
            if len(names) > 1:
                raise ValueError(
                    f"{self.what} has dates under {listed(names)}; keep only those that say when "
                    "each value is, as its index."
                )
            if names:
                del source[names[0]]
                keeps_name = names[0] == dim or str(names[0]).lower() in _FORECAST_AXES
                return str(names[0]) if keeps_name else "time", pd.Index(dated[names[0]])
        return self._take_numbered_time(levels, dim)

    def _take_numbered_time(self, levels: dict[Hashable, Any], dim: Any) -> tuple[str, pd.Index]:
        def take(name: Hashable) -> pd.Index:
            return pd.Index(
                _numbers(levels.pop(name) if name in levels else self.columns.pop(name))
            )

        names = {str(name).lower(): name for name in [*self.columns, *levels]}
        if "year" in names and "month" in names:
            parts = {part: take(names[part]) for part in _DATE_PARTS if part in names}
            try:
                return "time", pd.Index(pd.to_datetime(pd.DataFrame({"day": 1} | parts)))
            except ValueError as error:
                raise ValueError(
                    f"{self.what}'s {listed(parts)} are not the numbers of dates; correct them."
                ) from error
        if isinstance(dim, str) and dim in names.values() and dim.lower() not in _STATION_NAMES:
            return dim, take(dim)
        for usual in (*USUAL_NAMES["time"], *USUAL_NAMES["start"]):
            if usual in names:
                return (usual if usual in _FORECAST_AXES else "time"), take(names[usual])
        first, index = next(iter(levels.items()))
        if index.dtype.kind in "iuf" and index.min() >= 1000 and index.max() < 3000:
            return "time", take(first)  # Years.
        raise ValueError(
            f"{self.what} has no dates in its index or its columns; give it a DatetimeIndex, as "
            f"with `{self.what}.set_axis(pd.to_datetime(dates))`, with time down the rows."
        )

    def _take_keys(self, levels: dict[Hashable, pd.Index], is_multiple: bool) -> None:
        """Index levels and columns that say whose each row is: its station, lead or member."""
        for name, index in levels.items():
            # What is left of a plain index counts rows, unless it is named or holds text.
            if is_multiple or _is_key_name(name) or (_is_text(index) and index.has_duplicates):
                self.keys[name] = index
        if self.is_series:
            return
        has_repeats = self.keys[self.time].has_duplicates
        for name in list(self.columns):
            # A column of flows may be called "gauge" too.
            column = self.columns[name]
            holds_ids = str(name).lower() in _STATION_NAMES and _is_like_ids(column)
            if holds_ids or (has_repeats and _is_key_name(name)):
                self.keys[name] = pd.Index(self.columns.pop(name))
        if has_repeats and not self.places:
            texts = [name for name, column in self.columns.items() if _is_text(column)]
            for name in texts:
                if not pd.MultiIndex.from_arrays(
                    [*self.keys.values(), self.columns[name]]
                ).has_duplicates:
                    self.keys[name] = pd.Index(self.columns.pop(name))
                    break

    @property
    def places(self) -> list[Hashable]:
        """The keys that are cells."""
        others = [name for name in self.keys if name != self.time]
        return [name for name in others if str(name).lower() not in _FORECAST_AXES]

    @property
    def stations(self) -> list[Any]:
        """The labels that would be stations: those of a long table's rows, or else the columns."""
        if self.places:
            return list(self.keys[self.places[0]].unique())
        return [] if self.is_series else list(self.columns)

    def as_variables(self, station: str = STATION) -> xr.Dataset:
        """A variable for each column."""
        shape, where, coords = self._layout(station)
        dims = list(coords)
        variables = {}
        for name, column in self.columns.items():
            values = _numbers(column)
            if len(self.places) == 1 and str(name).lower() in _ABOUT_STATIONS:
                by_station = pd.Series(values).groupby(where[dims.index(station)])
                if by_station.nunique().max() <= 1:
                    coords[str(name)] = (station, _labels(pd.Index(by_station.first())))
                    continue
            if len(dims) > 1:
                grid = np.full(shape, np.nan, _with_gaps(values.dtype))
                grid[where] = values
                values = grid
            variables[str(name)] = (dims, values)
        return xr.Dataset(variables, coords)

    def as_array(self, station: str = STATION) -> xr.DataArray:
        """One quantity: a Series as it is, or a table over time and stations."""
        variables = self.as_variables(station)
        if self.is_series:
            (array,) = variables.data_vars.values()
            array.name = self.name
            return array.assign_attrs(self.attrs)
        labels = [name for name in self.columns if str(name) in variables.data_vars]
        labels = [name for name in labels if not self._copies_the_date(name)]
        self._refuse_months_across(labels)
        if not self.places:
            labels = [name for name in labels if not self._locates_the_station(name)] or labels
        texts = [name for name in labels if variables[str(name)].dtype.kind not in "biuf"]
        if self.places:
            labels = [name for name in labels if name not in texts] or labels
        if texts := [name for name in texts if name in labels]:
            raise TypeError(
                f"{self.what}'s columns {listed(texts[:5])} are not numeric; convert them with "
                f"pd.to_numeric, or pass `{self.what}.drop(columns={texts})`."
            )
        if self.places and len(labels) > 1:
            raise ValueError(
                f"{self.what} has several columns of values ({listed(labels)}); keep one, as with "
                f"`{self.what}.drop(columns={labels[1:]})`."
            )
        if self.places or (len(self.keys) > 1 and len(labels) == 1):
            return variables[str(labels[0])].assign_attrs(self.attrs)
        array = variables[[str(name) for name in labels]].to_dataarray(station)
        array = array.assign_coords({station: _labels(pd.Index(labels))})
        return array.transpose(..., station).assign_attrs(self.attrs)

    def _copies_the_date(self, name: Hashable) -> bool:
        part = str(name).lower()
        times = self.keys[self.time]
        if not isinstance(times, pd.DatetimeIndex):
            return False
        values = _numbers(self.columns[name])
        if re.fullmatch(r"wy|water.?year", part) and values.dtype.kind in "iuf":
            return bool((np.abs(values - times.year) <= 1).all())
        return part in _DATE_PARTS and np.array_equal(values, getattr(times, part))

    def _locates_the_station(self, name: Hashable) -> bool:
        """One gauge's table may repeat its latitude in every row."""
        return str(name).lower() in _ABOUT_STATIONS and self.columns[name].nunique() == 1

    def _refuse_months_across(self, labels: list[Hashable]) -> None:
        if sum(str(name).lower() in _MONTH_NAMES for name in labels) >= 12:
            raise ValueError(
                f"{self.what} has a column for each month, which would be taken for stations; give "
                "it a row for each month, or read its file with xwasp.read_stations."
            )

    def _layout(self, station: str) -> tuple[list[int], tuple[Array, ...], dict[str, Any]]:
        """The shape of the keys' grid, each row's place in it, and its coordinates."""
        if len(self.keys) == 1:
            return [], (), {self.time: self.keys[self.time].to_numpy()}
        rows = pd.MultiIndex.from_arrays(list(self.keys.values()))
        if any(key.hasnans for key in self.keys.values()):
            raise ValueError(f"{self.what} has rows without a date or a station; drop them.")
        if rows.has_duplicates:
            repeated = ", ".join(map(str, rows[rows.duplicated()][0]))
            raise ValueError(f"{self.what} has several rows for {repeated}; keep one of each.")
        where = []
        coords = {}
        for name, key in self.keys.items():
            # Stations keep the order in which they first appear.
            codes, labels = key.factorize(sort=name not in self.places)
            where.append(codes)
            dim = station if self.places == [name] else str(name).removeprefix("\0")
            coords[dim] = _labels(pd.Index(labels))
        return [labels.size for labels in coords.values()], tuple(where), coords


def _is_key_name(name: Hashable) -> bool:
    return str(name).lower() in _STATION_NAMES | _FORECAST_AXES


def _is_like_ids(column: pd.Series) -> bool:
    """Text, or numbers that each fill one long run of rows, as a dry gauge's zeros do not."""
    if _is_text(column):
        return True
    codes, distinct = column.factorize()
    changes = int(np.count_nonzero(np.diff(codes)))
    return changes == distinct.size - 1 <= len(column) // 12 and 0 not in distinct


def _counts_rows(name: Hashable, column: pd.Series) -> bool:
    """Whether `reset_index` or `read_csv` made this column of an index of row numbers."""
    is_made_up = bool(_ROW_NUMBERS.fullmatch(str(name)))
    return is_made_up and column.dtype.kind in "iu" and column.is_monotonic_increasing


def _is_text(values: pd.Series | pd.Index) -> bool:
    return values.dtype.kind in "OU" and isinstance(_first(values), str)


def _first(values: pd.Series | pd.Index) -> Any:
    return next(iter(values.dropna()), None)


def _as_dates(values: Any, name: Hashable, what: str) -> pd.Index | None:
    """Dates on their own clock, if that is what these are. A period is stamped on its start."""
    if values.dtype.kind not in "MOU":
        return None
    first = _first(values)
    if isinstance(first, pd.Period):
        return pd.PeriodIndex(np.asarray(values)).to_timestamp()
    if isinstance(first, datetime.date | np.datetime64):
        return pd.DatetimeIndex(values).tz_localize(None)
    if hasattr(first, "calendar"):  # One of cftime's.
        return pd.Index(np.asarray(values), dtype=object)
    is_dated = str(name).lower() in USUAL_NAMES["time"] and str(name).lower() != "year"
    if not isinstance(first, str):
        return None
    if first[4:5] == "-" and first[:4].isdigit():
        try:
            return pd.DatetimeIndex(pd.to_datetime(values, format="ISO8601")).tz_localize(None)
        except ValueError:
            pass  # They may be ids.
    if is_dated:
        raise ValueError(
            f"{what}'s {name!r} holds text such as {first!r}, not dates; convert it with "
            "pd.to_datetime, giving its format=, or read the file with xwasp.read_stations."
        )
    return None


def _numbers(column: Any) -> Array:
    """A column of any numeric dtype with NaN for its gaps; anything else as objects."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind != "O":
        return np.asarray(column)
    if column.dtype.kind in "biuf":
        is_single = column.dtype.kind == "f" and column.dtype.itemsize == 4
        return np.asarray(column.to_numpy(np.float32 if is_single else np.float64, na_value=np.nan))
    objects = np.where(pd.isna(column), np.nan, np.asarray(column, object))
    kinds = ("integer", "floating", "mixed-integer-float", "integer-na", "decimal", "empty")
    return objects.astype(float) if pd.api.types.infer_dtype(objects) in kinds else objects


def _with_gaps(dtype: np.dtype[Any]) -> Any:
    if dtype.kind in "biu":
        return np.float64
    return dtype if dtype.kind == "f" else object


def _labels(index: pd.Index) -> Array:
    """Labels in a dtype that NetCDF and zarr can store."""
    labels = np.asarray(pd.Index(index.tolist()))
    if labels.dtype.kind != "O" or hasattr(labels[0], "calendar"):
        return labels
    return labels.astype(str)

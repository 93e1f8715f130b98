"""Work out which time each value of a table belongs to."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from xwasp._io.index_files.tables import Table
from xwasp._io.index_files.tokens import (
    MONTH_PAIRS,
    MONTHS,
    SEASONS,
    Stamp,
    date_role,
    letters,
    read_stamp,
)
from xwasp._labels.clock import read_dates

SEASON_LAYOUTS = ("seasons", "year by seasons")
_PLAIN_LAYOUTS = {"months": "dates", "day or month first": "dates", "month names": "year, month"}


@dataclass
class Dated:
    """A table's series on a time index; a column's name is "" if the file gives none."""

    layout: str
    frame: pd.DataFrame
    skipped: list[str] = field(default_factory=list)


def stamp_periods_on_their_ends(table: Table) -> bool:
    """Take rows that give a first and a last date by the last, when their value is first known."""
    ends = []
    for row in table.rows:
        start = row.stamp
        if start is None or start.kind in ("years", "month names", "seasons"):
            return False
        end = read_stamp(row.values)
        if end is None or end.kind != start.kind or not 0 <= end.year - start.year <= 1:
            return False
        ends.append(end._replace(cells=start.cells + end.cells))
    for row, end in zip(table.rows, ends, strict=True):
        row.stamp = end
    return True


def dates_of(fields: pd.DataFrame) -> pd.DatetimeIndex:
    """Dates from year, month, day and second, indexed by line; each must exist."""
    year, month, day, second = (
        fields[name].to_numpy(np.int64) for name in ("year", "month", "day", "second")
    )
    # NumPy, because pandas 2 assembles dates only within the nanosecond range.
    months = ((year - 1970) * 12 + month - 1).astype("M8[M]")
    days = months.astype("M8[D]") + (day - 1)
    wrong = (month < 1) | (month > 12) | (days.astype("M8[M]") != months)
    if wrong.any():
        at = int(np.argmax(wrong))
        raise ValueError(
            f"Line {fields.index[at]} has a date that does not exist (year {year[at]}, month "
            f"{month[at]}, day {day[at]}); correct it, or start the line with # to leave it out."
        )
    return pd.DatetimeIndex(days.astype("M8[s]") + second, name="time")


def _times(fields: pd.DataFrame) -> pd.DatetimeIndex:
    """The dates of rows that must each have their own."""
    times = dates_of(fields)
    if times.has_duplicates:
        time = times[times.duplicated()][0]
        first, again = fields.index[times == time][:2]
        raise ValueError(
            f"Lines {first} and {again} are both for {time.date()}; remove one. If a second table "
            "starts there, put a title line above it."
        )
    return times


def _whole(column: pd.Series, most: int) -> bool:
    return bool(column.between(1, most).all() and (column % 1 == 0).all())


def _runs_monthly(year: pd.Series, month: pd.Series) -> bool:
    months = np.sort(year * 12 + month)
    return year.nunique() > 1 and month.nunique() > 2 and np.diff(months).min() > 0


def day_and_month_in_order(fields: pd.DataFrame, dayfirst: bool | None) -> pd.DataFrame:
    """Dates such as 01/02/1950, which were read day first, as the whole column means them."""
    year = fields.year
    first = fields.day
    second = fields.month
    if dayfirst is None:
        if (first > 12).any() and (second > 12).any():
            raise ValueError(
                f"Line {(first > 12).idxmax()} has the day first and line {(second > 12).idxmax()} "
                "the month; write all dates alike."
            )
        if (first > 12).any() or (second > 12).any() or (first == second).all():
            dayfirst = not (second > 12).any()
        elif first.nunique() == 1 and _runs_monthly(year, second):
            dayfirst = True
        elif second.nunique() == 1 and _runs_monthly(year, first):
            dayfirst = False
        else:
            line = int(fields.index[first != second][0])
            raise ValueError(
                f"Dates such as {first[line]:02d}/{second[line]:02d}/{year[line]:.0f} on line "
                f"{line} could have the day or the month first; pass dayfirst=True or "
                "dayfirst=False."
            )
    return fields if dayfirst else fields.assign(day=second, month=first)


def _winters_in_order(fields: pd.DataFrame) -> pd.DataFrame:
    """DJF 1950 is centred on January 1950, unless the order of the rows shows otherwise."""
    for month, shift in ((1, 0), (1, 1), (12, -1)):
        year = fields.year + shift * (fields.month == month)
        months = year * 12 + fields.month
        if months.is_unique and (months.is_monotonic_increasing or months.is_monotonic_decreasing):
            # Newest year first, with its seasons running forward, must not pass for a shift.
            steps = np.abs(np.diff(months))
            if shift == 0 or np.unique(steps).size == 1:
                return fields.assign(year=year)
    return fields


def _decimal_years(fields: pd.DataFrame) -> tuple[str, pd.DataFrame]:
    years = fields.year.to_numpy()
    hundredths = years % 1 * 100
    month = np.rint(hundredths)
    decimals_are_months = np.allclose(hundredths, month) and _whole(pd.Series(month), 12)
    if decimals_are_months and np.unique(month).size > 1:
        return "YYYY.MM", fields.assign(year=np.floor(years), month=month)
    distinct, where = np.unique(years, return_inverse=True)
    dates, _, _ = read_dates(distinct)
    if dates is None:
        raise ValueError(
            f"Its decimal years ({distinct[0]}, {distinct[1]}, …) are not whole days, months or "
            "years apart; write them with more digits, or as dates."
        )
    dated = fields.assign(year=dates.year[where], month=dates.month[where], day=dates.day[where])
    return "decimal years", dated


def month_columns(names: list[str]) -> tuple[str, dict[int, int]]:
    """The layout that a header shows, and the month of each column that has one."""
    words = [letters(name) for name in names]
    named = {i: MONTHS[word] for i, word in enumerate(words) if word in MONTHS}
    # Other languages share enough of the abbreviations to be known by their places.
    in_place = sum(MONTHS.get(word[:3]) == month for month, word in enumerate(words[:12], 1))
    numbers = ["".join(filter(str.isdigit, name)).lstrip("0") for name in names[:12]]
    # PC1 to PC12 are not months, but 1月 to 12月 are, however a wrong code page garbles them.
    counted = numbers == [str(m) for m in range(1, 13)] and all(
        word in ("", "m", "x", "month") or (name[0].isdigit() and not name.isascii())
        for word, name in zip(words[:12], names, strict=False)
    )
    translated = (
        len(words) >= 12 and in_place >= 4 and all(named.get(i, i + 1) == i + 1 for i in range(12))
    )
    if translated or counted or "".join(words[:12]) == "jfmamjjasond":
        return "year by months", {i: i + 1 for i in range(12)}
    if len(named) > 1:
        return "year by months", named
    for layout, known in (("year by seasons", SEASONS), ("year by month pairs", MONTH_PAIRS)):
        named = {i: known[word] for i, word in enumerate(words) if word in known}
        if len(named) > 2:
            return layout, named
    return "", {}


def _unnamed_months(frame: pd.DataFrame) -> dict[int, int]:
    """Twelve unnamed columns are months, and a thirteenth may be their mean or sum."""
    if frame.shape[1] == 13:
        months = frame.iloc[:, :12]
        last = frame.iloc[:, 12]
        spread = (months.max(axis=1) - months.min(axis=1)) / 20 + 0.051
        agree = [
            (total - last).abs() <= spread for total in (months.mean(axis=1), months.sum(axis=1))
        ]
        if max(rows.mean() for rows in agree) < 0.5:
            raise ValueError(
                "Its rows hold a year and 13 values, of which the last is not the mean or sum of "
                "the others; add a header line that names the columns."
            )
    return {i: i + 1 for i in range(12)} if frame.shape[1] in (12, 13) else {}


def check_one_calendar_year(header: list[str], months: dict[int, int]) -> None:
    """Refuse columns of months that cannot all belong to the year of their row."""
    order = np.array(list(months.values()))
    if np.unique(order).size < order.size or (np.diff(order) < 0).sum() == 1:
        names = [header[column] for column in months]
        raise ValueError(
            f"Its columns run from {names[0]!r} to {names[-1]!r}, over the turn of the year or "
            "twice through a month, so their years are unclear; rearrange it by calendar year."
        )


def _unstacked(
    layout: str, fields: pd.DataFrame, frame: pd.DataFrame, months: dict[int, int]
) -> Dated:
    check_one_calendar_year(list(frame.columns), months)
    order = np.array(list(months.values()))
    long = fields.loc[fields.index.repeat(order.size)].assign(month=np.tile(order, len(fields)))
    values = frame.iloc[:, list(months)].to_numpy().ravel()
    skipped = [name or f"column {i + 2}" for i, name in enumerate(frame.columns) if i not in months]
    return Dated(layout, pd.DataFrame({"": values}, _times(long)), skipped)


def _with_day(fields: pd.DataFrame, frame: pd.DataFrame, layout: str) -> Dated:
    """Rows that have their year and month, and perhaps a day in the next column."""
    repeats = fields.duplicated(["year", "month"]).mean() > 0.2
    named_day = date_role(frame.columns[0]) == "day"
    like_days = repeats and _whole(frame.iloc[:, 0], 31)
    if frame.shape[1] > 1 and (named_day or like_days):
        fields = fields.assign(day=_date_column(frame.iloc[:, 0], "day"))
        return Dated("year, month, day", frame.iloc[:, 1:].set_axis(_times(fields)))
    if frame.shape[1] in (31, 32) and not any(map(letters, frame.columns[:31])):
        raise ValueError(
            "Its rows hold a month and 31 unnamed values, which look like days; rearrange it with "
            "a row for each day or, if they are 31 indices, add a header line that names them."
        )
    return Dated(layout, frame.set_axis(_times(fields)))


def _date_column(column: pd.Series, role: str) -> pd.Series:
    wrong = ~(column % 1 == 0) | (column.abs() > 1000)
    if wrong.any():
        raise ValueError(f"Line {wrong.idxmax()} has no whole number for its {role}; correct it.")
    return column


def _after_years(fields: pd.DataFrame, frame: pd.DataFrame) -> Dated:
    """Rows that begin with a whole year."""
    layout, months = month_columns(list(frame.columns))
    if months:
        return _unstacked(layout, fields, frame, months)
    first = frame.iloc[:, 0]
    role = date_role(frame.columns[0])
    repeats = frame.shape[1] > 1 and fields.year.duplicated().mean() > 0.2
    # One bad month should be reported as that, and not make the table annual.
    like_months = not frame.columns[0] and first.isin(range(1, 13)).mean() > 0.9
    one_month = len(frame) > 2 and frame.shape[1] < 12 and (first == first.iloc[0]).all()
    monthly = like_months and (repeats or one_month)
    if frame.shape[1] > 1 and (role == "month" or monthly):
        fields = fields.assign(month=_date_column(first, "month"))
        return _with_day(fields, frame.iloc[:, 1:], "year, month")
    if repeats and _whole(first, 366) and (role in ("day", "doy") or first.max() >= 365):
        days = (fields.year.to_numpy(np.int64) - 1970).astype("M8[Y]").astype("M8[D]")
        dates = pd.DatetimeIndex(days + (first.to_numpy(np.int64) - 1))
        fields = fields.assign(
            month=np.where(dates.year == fields.year, dates.month, 13), day=dates.day
        )
        return Dated("year, day of year", frame.iloc[:, 1:].set_axis(_times(fields)))
    if not any(frame.columns) and (months := _unnamed_months(frame)):
        return _unstacked("year by months", fields, frame, months)
    return Dated("years", frame.set_axis(_times(fields)))


def on_time(table: Table, frame: pd.DataFrame, dayfirst: bool | None) -> Dated:
    """Put a table's numeric columns, indexed by line, on a time axis."""
    fields = pd.DataFrame([row.stamp for row in table.rows], frame.index, list(Stamp._fields))
    kind = fields.kind.mode()[0]
    if (fields.kind != kind).any():
        odd = table.rows[int(np.argmax(fields.kind != kind))]
        raise ValueError(f"{odd} writes its date unlike the other lines; write all dates alike.")
    if kind == "short years":
        raise ValueError(
            f"{table.rows[0]} has a two-digit year, whose century is unclear; save the file with "
            "four-digit years."
        )
    if kind == "years" and (fields.year % 1 == 0).all():
        return _after_years(fields, frame)
    if kind == "month names":
        return _with_day(fields, frame, _PLAIN_LAYOUTS[kind])
    layout, fields = settled(kind, fields, dayfirst)
    return Dated(layout, frame.set_axis(_times(fields)))


def settled(kind: str, fields: pd.DataFrame, dayfirst: bool | None) -> tuple[str, pd.DataFrame]:
    """The layout, and the dates of stamps that only their whole column makes clear."""
    if kind == "years":
        return _decimal_years(fields)
    if kind == "seasons":
        fields = _winters_in_order(fields)
    elif kind == "day or month first":
        fields = day_and_month_in_order(fields, dayfirst)
    return _PLAIN_LAYOUTS.get(kind, kind), fields

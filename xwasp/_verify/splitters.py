"""Ways to cut a record into training and held-out cases."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xwasp._checks import check_flag, check_integer, check_month
from xwasp._labels.seasons import month_that_opens_winter, season_years
from xwasp._labels.timeline import Timeline
from xwasp._models.base.folds import Cases, Fold


class Splitter(ABC):
    """Cuts folds on the response's time axis, or on a hindcast's starts.

    A start trains only at the leads whose observations verify no held-out start.
    """

    @abstractmethod
    def _folds(self, cases: Cases) -> list[Fold]:
        """The folds, each from ``cases.fold``. Their test slices join up, to the last case."""


def _leave_out(cases: Cases, edges: Iterable[int], gap: int) -> list[Fold]:
    """Hold out the cases between each pair of edges, and train on both sides of them."""
    index = np.arange(len(cases))
    folds = []
    for start, stop in pairwise(map(int, edges)):
        train = (index < start - gap) | (index >= stop + gap)
        folds.append(cases.fold(train, slice(start, stop), gap=gap))
    return folds


def _forward(cases: Cases, edges: Iterable[int], purge: bool) -> list[Fold]:
    """Hold out the cases between each pair of edges, and train on those before them."""
    index = np.arange(len(cases))
    return [
        cases.fold(index < start, slice(start, stop), purge=purge, overlap=not purge)
        for start, stop in pairwise(map(int, edges))
    ]


def _first_held_out(name: str, at: Any, axis: Timeline) -> int:
    """How many cases come before a date, a year or a count."""
    if isinstance(at, xr.DataArray | np.ndarray) and at.ndim == 0:
        at = np.asarray(at)[()]
    if isinstance(at, Real) and not isinstance(at, bool) and np.isfinite(float(at)):
        before = _cases_before_number(float(at), axis)
    else:
        try:
            before = _cases_before_date(at, axis)
        except (TypeError, ValueError, KeyError) as error:
            raise ValueError(f"{name}={at!r} is not a date; write it as '1990-01'.") from error
    count = axis.steps.size
    if not 0 < before < count:
        raise ValueError(
            f"{name}={at!r} leaves nothing to {'test' if before else 'train'} on; use a date or "
            f"year inside {axis}, or a count of training cases below {count}."
        )
    return before


def _cases_before_number(number: float, axis: Timeline) -> int:
    """A number among the record's years or numeric labels is one of them; any other is a count."""
    labels = axis.stamps if axis.stamps.dtype.kind in "iuf" else axis.dates.year
    is_label = labels[0] <= number <= labels[-1] or not number.is_integer()
    if is_label:
        return int((labels < number).sum())
    return int(number)


def _cases_before_date(at: Any, axis: Timeline) -> int:
    if axis.stamps.dtype.kind in "iuf":
        month = np.datetime64(at, "M").astype(np.int64) + 1970 * 12
        return int((axis.dates.months < month).sum())
    if isinstance(at, np.datetime64 | date):
        # As text, a date suits an index of any calendar.
        at = pd.Timestamp(at).isoformat()
    index = xr.IndexVariable(axis.dim, axis.stamps).to_index()
    return int(index.slice_indexer(at, None).start)


@dataclass(frozen=True)
class Blocks(Splitter):
    """Hold out each of k contiguous blocks in turn, and train on the others.

    Parameters
    ----------
    k : int
        The number of blocks. ``cv=4`` means ``Blocks(4)``.
    gap : int
        Cases on each side of the held-out block that are not trained on either. Use it when the
        response is a running sum or otherwise remembers its past.

    See Also
    --------
    Expanding : Train on the past alone.
    LeaveOneYearOut : Hold out each year.

    Notes
    -----
    For a hindcast the gap counts starts, and models that read the observed record also lose every
    observation in the span left out. For a series, a case is one valid time at all its leads. So
    also set a gap if you go on to average the forecasts over several times, or if the response is
    one of its own predictors.

    Examples
    --------
    >>> import xwasp
    >>> ds = xwasp.datasets.example()
    >>> ds.nino34.wasp.cross_validate(ds.spi12, cv=xwasp.Blocks(5, gap=12)).sizes == ds.spi12.sizes
    True
    """

    k: int = 4
    gap: int = 0

    def __post_init__(self) -> None:
        check_integer("k", self.k, 2)
        check_integer("gap", self.gap, 0)

    def _folds(self, cases: Cases) -> list[Fold]:
        if self.k > len(cases):
            raise ValueError(f"k={self.k} is more than the {len(cases)} cases; use fewer blocks.")
        sizes = [block.size for block in np.array_split(np.arange(len(cases)), self.k)]
        return _leave_out(cases, np.cumsum([0, *sizes]), self.gap)


@dataclass(frozen=True)
class LeaveOneYearOut(Splitter):
    """Hold out each year in turn, and train on the others.

    Parameters
    ----------
    start_month : int, optional
        The month in which a year begins. By default January; but a record of one season that
        spans the new year, such as December to February, is cut between its seasons.
    gap : int
        Cases on each side of the held-out year that are not trained on either.

    See Also
    --------
    Blocks : Hold out longer blocks.
    Expanding : Train on the past alone.

    Examples
    --------
    >>> import xwasp
    >>> ds = xwasp.datasets.example().sel(time=slice("2000", None))
    >>> cv = xwasp.LeaveOneYearOut(start_month=7)
    >>> ds.nino34.wasp.cross_validate(ds.spi12, cv=cv).sizes["time"]
    240
    """

    start_month: int | None = None
    gap: int = 0

    def __post_init__(self) -> None:
        check_month("start_month", self.start_month, optional=True)
        check_integer("gap", self.gap, 0)

    def _folds(self, cases: Cases) -> list[Fold]:
        dates = cases.axis.dates
        months = dates.month[cases.axis.positions >= 0]
        years = season_years(dates, self.start_month or month_that_opens_winter(months))
        if years[0] == years[-1]:
            raise ValueError(f"LeaveOneYearOut needs at least two years, but has {cases.axis}.")
        new_years = np.flatnonzero(np.diff(years)) + 1
        return _leave_out(cases, [0, *new_years, len(cases)], self.gap)


@dataclass(frozen=True)
class Split(Splitter):
    """Train on the past and hold out the rest.

    Parameters
    ----------
    at : str, date or number
        The first held-out date. A number within the record's years (or its numeric labels) is
        that year; any other whole number is the count of training cases.
    purge : bool
        Train only on responses that had been observed when the first held-out forecast was
        issued. **False looks ahead** at long leads, as some published studies do: the last
        training starts then keep the leads that reach into the held-out period.

    See Also
    --------
    Expanding : Refit as the record grows.

    Examples
    --------
    >>> import xwasp
    >>> ds = xwasp.datasets.example()
    >>> forecast = ds.nino34.wasp.cross_validate(ds.spi12, cv=xwasp.Split("2000"))
    >>> forecast.dropna("time", how="all").sizes["time"]
    240
    """

    at: Any
    purge: bool = True

    def __post_init__(self) -> None:
        check_flag("purge", self.purge)

    def _folds(self, cases: Cases) -> list[Fold]:
        first = _first_held_out("at", self.at, cases.axis)
        return _forward(cases, [first, len(cases)], self.purge)


@dataclass(frozen=True)
class Expanding(Splitter):
    """Forecast as in operation: refit on all the past, hold out the next cases, and move on.

    Parameters
    ----------
    start : str, date or number
        The first held-out date. A number within the record's years is that year; any other whole
        number is the count of training cases.
    step : int
        Cases forecast by each fit.
    purge : bool
        Train only on responses that had been observed when a fold's first forecast was issued.
        **False looks ahead** at long leads.

    See Also
    --------
    Split : One fit, and one held-out period.

    Examples
    --------
    >>> import xwasp
    >>> ds = xwasp.datasets.example()
    >>> forecast = ds.nino34.wasp.cross_validate(ds.spi12, cv=xwasp.Expanding("2010", step=24))
    >>> forecast.dropna("time", how="all").sizes["time"]
    120
    """

    start: Any
    step: int = 1
    purge: bool = True

    def __post_init__(self) -> None:
        check_integer("step", self.step)
        check_flag("purge", self.purge)

    def _folds(self, cases: Cases) -> list[Fold]:
        first = _first_held_out("start", self.start, cases.axis)
        return _forward(cases, [*range(first, len(cases), self.step), len(cases)], self.purge)


def look_ahead_of(cv: Any, cases: Cases) -> tuple[str, ...]:
    """The reason that the folds of `cv=` look ahead, if there is one."""
    if not getattr(cv, "purge", True):
        return ("purge=False trains on responses observed later",)
    if getattr(cv, "gap", 0):
        return ()
    return cases.possible_overlap


def cut_folds(cv: Any, cases: Cases) -> list[Fold]:
    """The folds that `cv=` asks for."""
    if isinstance(cv, int | np.integer):
        check_integer("cv", cv, 2)
        cv = Blocks(int(cv))
    if not isinstance(cv, Splitter):
        raise TypeError(
            f"cv={cv!r} is not valid; pass a number of blocks, or Blocks(...), Split(...), "
            "LeaveOneYearOut() or Expanding(...)."
        )
    folds = cv._folds(cases)
    cases.check(folds, repr(cv))
    return folds

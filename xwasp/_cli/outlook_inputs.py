"""The record and the predictors of one issue, as ``outlook`` and ``predict`` both read them."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import xarray as xr

from xwasp._checks import listed
from xwasp._cli.monthly import Monthly, kind_of, read_monthly, side_by_side, usual_statistic
from xwasp._cli.sources import warn_of_look_ahead
from xwasp._models.base.issue import month_label
from xwasp._warnings import warn

_MOST_NAMES = 3


@dataclass(frozen=True, eq=False)
class Inputs:
    """Monthly inputs that end with the issue month or before it."""

    record: Monthly
    predictors: dict[str, Monthly]
    x: xr.Dataset | None

    @classmethod
    def of(
        cls,
        record: Monthly,
        series_by_name: Mapping[str, xr.DataArray],
        *,
        issued: int | None,
        is_update: bool,
    ) -> "Inputs":
        """Add the predictors to a record. In an update, a fit knows their earlier months."""
        name = record.values.name
        if issued not in (None, record.time.last):
            raise ValueError(
                f"--issued {month_label(issued)} is the last month observed, but {name} has no "
                f"whole month of that date; its last before it is {month_label(record.time.last)}."
            )
        last_year = record.values.isel({record.time.dim: slice(-13, None)}).notnull().compute()
        _check_months_before(record, last_year, is_chosen=issued is not None)
        _warn_of_late_cells(record, last_year)
        predictors = {}
        for predictor, series in series_by_name.items():
            # An index without units is a level, and not an amount.
            adds_up = "units" in series.attrs or kind_of(series).is_rain
            statistic = usual_statistic(series) if adds_up else "mean"
            predictors[predictor] = read_monthly(series, predictor, up_to=None, statistic=statistic)
        if not predictors:
            return cls(record, predictors, x=None)

        for predictor, monthly in predictors.items():
            if monthly.time.first > record.time.last:
                raise ValueError(
                    f"The predictor {predictor!r} begins in {month_label(monthly.time.first)}, "
                    f"after the issue month {month_label(record.time.last)}; leave it out."
                )
        firsts = [monthly.time.first for monthly in predictors.values()]
        # Padding would take the place of the months that the fit has.
        x = side_by_side(predictors, max(firsts) if is_update else min(firsts), record)
        warn_of_look_ahead(x)
        return cls(record, predictors, x)

    @property
    def y(self) -> xr.DataArray:
        return self.record.values

    @property
    def issue(self) -> int:
        """The issue month, since the year 0."""
        return self.record.time.last

    def __str__(self) -> str:
        """A line for each input, with the month that it ends in."""
        described = [(str(self.y.name), str(self.record))]
        for name, predictor in self.predictors.items():
            remark = ""
            if predictor.time.last > self.issue:
                remark = f"; used up to {month_label(self.issue)}"
            elif predictor.time.last < self.issue:
                remark = f"; carried forward to {month_label(self.issue)}"
            described.append((name, f"{predictor}{remark}"))
        width = max(len(name) for name, _ in described)
        return "\n".join(f"  {name:<{width}}  {text}" for name, text in described)


def _check_months_before(record: Monthly, last_year: xr.DataArray, is_chosen: bool) -> None:
    """One mistyped date could set the issue month, so say if that stands alone."""
    cell_dims = [dim for dim in last_year.dims if dim != record.time.dim]
    has_values = last_year.any(cell_dims).values[:-1]
    if not has_values.size or has_values[-1]:
        return
    name = record.values.name
    issue = month_label(record.time.last)
    if not (has_values.any() or is_chosen):
        raise ValueError(
            f"{name} ends in {issue}, but has no value in the year before that. Correct the date "
            f"or, if it is right, pass --issued {issue}."
        )
    warn(
        f"{name} has no values for {month_label(record.time.last - 1)}, just before the issue "
        f"month {issue}; check its last dates, and that no file is missing."
    )


def which_cells(is_chosen: xr.DataArray, among: int) -> str:
    """How many cells these are and, if they are stations, the first few names."""
    count = f"{int(is_chosen.sum())} of {among}"
    if is_chosen.ndim != 1:
        return f"{count} cells"
    names = is_chosen[is_chosen.dims[0]].values[is_chosen.values].tolist()
    more = ", …" * (len(names) > _MOST_NAMES)
    return f"{count} stations ({listed(names[:_MOST_NAMES])}{more})"


def _warn_of_late_cells(record: Monthly, last_year: xr.DataArray) -> None:
    """The first gauge to report sets the issue month, so say if others have not yet."""
    dim = record.time.dim
    was_there = last_year.any(dim)
    is_late = was_there & ~last_year.isel({dim: -1}, drop=True)
    if not is_late.any():
        return
    # The model would say the same without saying where.
    warnings.filterwarnings("ignore", "Some cells have no value in the issue month")
    which = which_cells(is_late, among=int(was_there.sum()))
    warn(
        f"{record.values.name} has no value for the issue month {month_label(record.time.last)} at "
        f"{which}, whose outlooks are wider or missing. Add those values, or issue from an "
        "earlier month with --issued."
    )

"""Sort x into the response itself, series and fields, and see whether any of them is late."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from xwasp._kernels.outlook.terms import MOST_LATE
from xwasp._labels.axes import ALTERNATIVES, Data
from xwasp._labels.cells import Cells
from xwasp._labels.inputs import Predictors, require_series
from xwasp._labels.timeline import Timeline
from xwasp._models.base.issue import month_label
from xwasp._warnings import warn


def _on_cells(
    array: xr.DataArray, time: Timeline, cells: Cells
) -> tuple[Cells, xr.DataArray] | None:
    """The cells of both, and a predictor on them; None if it has a grid of its own."""
    try:
        joined, array = cells.join(array, [time.dim])
    except ValueError:
        if array.ndim == 1:
            raise
        return None
    if set(joined.dims) - set(cells.dims) - ALTERNATIVES:
        return None
    return joined, array


def _is_response(array: xr.DataArray, x_time: Timeline, y: xr.DataArray, y_time: Timeline) -> bool:
    """Whether a predictor, which is on y's cells, is y's own record over some period."""
    array = array.rename({x_time.dim: y_time.dim}) if x_time.dim != y_time.dim else array
    if array.name != y.name or set(array.dims) != set(y.dims):
        return False
    if array.chunks is None and y.chunks is None:
        common = np.intersect1d(x_time.steps, y_time.steps)
        x_values = (
            array.variable.isel({y_time.dim: x_time.locate(common)}).transpose(*y.dims).values
        )
        y_values = y.variable.isel({y_time.dim: y_time.locate(common)}).values
        is_missing = np.isnan(x_values) | np.isnan(y_values)
        return bool((is_missing | (x_values == y_values)).all())
    # Lazy values cannot be compared, but one graph gives one result.
    if array.chunks and y.chunks and array.data.name == y.data.name:
        return True
    if y.name is None:
        return False
    warn(
        f"x's {y.name!r} is taken to be y's own record, not a further predictor, since it has y's "
        "name and cells. If it is another record, rename it."
    )
    return True


@dataclass(frozen=True, eq=False)
class SortedPredictors:
    """x's predictors by name, less the response, whose past is always used."""

    cells: Cells
    series: dict[str, xr.DataArray]  # Shared by all cells, or on them.
    fields: dict[str, xr.DataArray]

    @classmethod
    def read(
        cls, x: Data, x_time: Timeline, y: xr.DataArray, y_time: Timeline
    ) -> "SortedPredictors":
        cells = Cells.of(y, [y_time.dim])
        series: dict[str, xr.DataArray] = {}
        fields: dict[str, xr.DataArray] = {}
        if isinstance(x, xr.Dataset) and not any(x_time.dim in v.dims for v in x.values()):
            return cls(cells, series, fields)
        predictors = Predictors.read(x, x_time.dim)
        for name, array in zip(predictors.labels, predictors.arrays, strict=True):
            require_series(array, "x")
            matched = _on_cells(array, x_time, cells)
            if matched is None:
                fields[name] = array
            elif not _is_response(matched[1], x_time, y, y_time):
                cells, series[name] = matched
        return cls(cells, series, fields)

    @property
    def arrays(self) -> dict[str, xr.DataArray]:
        """The series, and then the fields."""
        return self.series | self.fields


def report_late(name: str, last: int | None, issue: int, *, may_fail: bool = True) -> None:
    """Warn of a predictor whose `last` month is before the issue month, or refuse it."""
    if last == issue:
        return
    if last is None:
        problem = f"x's {name!r} has no value up to the issue month {month_label(issue)}"
    else:
        problem = (
            f"x's {name!r} ends in {month_label(last)}, {issue - last} "
            f"month{'s' * (issue - last > 1)} before the issue month {month_label(issue)}"
        )
    if last is not None and issue - last <= MOST_LATE:
        warn(f"{problem}; its last anomaly is damped and carried forward.")
        return
    problem += f", and a predictor is carried forward for at most {MOST_LATE} months"
    if not may_fail:
        warn(f"{problem}; after that it counts as average.")
        return
    earlier = ""
    if last is not None:
        earlier = f", or issue from {month_label(last + MOST_LATE)} or earlier"
    raise ValueError(f"{problem}. Update it, or fit again without it{earlier}.")

"""The edges of the categories at each case, from the record of its cell and calendar month."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xwasp._engine.map_cells import Input, Output, float_type, map_cells
from xwasp._labels.attributes import units_of
from xwasp._labels.axes import find_axes
from xwasp._labels.cells import Cells
from xwasp._labels.padding import report_padded_base
from xwasp._typing import Array, Block
from xwasp._verify.categories import CATEGORY, Categories
from xwasp._verify.sample import ratio
from xwasp._verify.valid_times import ValidTimes, calendar_months
from xwasp._warnings import warn

# The coordinates of a result of `probabilities`. All but the last run along the categories.
LOWER = "lower_edge"
UPPER = "upper_edge"
FREQUENCY = "climatological_frequency"
TIED = "tied"
EDGE_COORDINATES = (LOWER, UPPER, FREQUENCY, TIED)

# A calendar month with fewer values than this gives rough edges, which is worth a warning.
_FEW_VALUES = 10
# An edge is tied when the values on it are more than this part of the narrowest category.
_TIED_PART = 0.3


@dataclass(frozen=True, eq=False)
class Edges:
    """Categories, and some of the `EDGE_COORDINATES` at a forecast's cases and cells."""

    categories: Categories
    variables: dict[str, xr.Variable]

    @classmethod
    def fixed(cls, categories: Categories, units: str | None) -> "Edges":
        """Thresholds, which need no record."""
        attrs = _attributes(units)
        variables = {
            LOWER: xr.Variable(CATEGORY, [-np.inf, *categories.levels], attrs[LOWER]),
            UPPER: xr.Variable(CATEGORY, [*categories.levels, np.inf], attrs[UPPER]),
            TIED: xr.Variable((), False, attrs[TIED]),
        }
        return cls(categories, variables)

    def by_category(self, name: str) -> list[xr.Variable]:
        variable = self.variables[name]
        return [variable.isel({CATEGORY: index}) for index in range(self.categories.count)]

    @property
    def inner(self) -> list[xr.Variable]:
        """The edges between the categories, from the lowest up."""
        return self.by_category(UPPER)[:-1]


def learn_edges(
    categories: Categories, forecast: xr.DataArray, valid: ValidTimes, names: Sequence[str]
) -> tuple[Cells, Edges]:
    """The cells of the forecast and the record together, and the `EDGE_COORDINATES` named."""
    time = valid.time
    members = [dim for role, dim in find_axes(forecast, "forecast").items() if role == "member"]
    cells = Cells.of(forecast, [*members, *valid.steps.dims])
    cells, record = cells.join(valid.record, [time.dim], what="y", other="forecast")
    if forecast.chunks is not None and record.chunks is None:
        # Edges for every case can be larger than the record, so they are as lazy as the forecast.
        chunks = forecast.variable.chunksizes
        shared_dims = set(cells.dims) & set(chunks) & set(record.dims)
        record = record.chunk({dim: chunks[dim] for dim in shared_dims})

    in_base = time.within(categories.base)
    report_padded_base(valid.record, time, categories.base, in_base)
    record_months = calendar_months(time, time.steps[in_base])
    case_months = valid.months()
    _check_sample_sizes(categories, record_months, case_months)

    edges = Edges(categories, {})
    if categories.fixed:
        edges = Edges.fixed(categories, units_of(valid.record))
    outputs = _outputs(categories, valid)
    names = [name for name in names if name not in edges.variables]
    learn = partial(
        _at_each_case,
        names=names,
        categories=categories,
        record_months=record_months,
        case_months=case_months,
        precision=float_type(record),
    )
    learnt = map_cells(
        learn,
        {"y": Input(record, (time.dim,), take=time.positions[in_base])},
        {name: outputs[name] for name in names},
        Cells.of(record, [time.dim]),
        label="category_edges",
        skip_empty="y",
    )
    variables = {str(name): array.variable for name, array in learnt.data_vars.items()}
    return cells, Edges(categories, edges.variables | variables)


def _attributes(units: str | None) -> dict[str, dict[str, str]]:
    with_units = {} if units is None else {"units": units}
    return {
        LOWER: {"long_name": "value above which the category begins"} | with_units,
        UPPER: {"long_name": "highest value in the category"} | with_units,
        FREQUENCY: {"long_name": "share of the base period in the category", "units": "1"},
        TIED: {"long_name": "whether many values of the base period lie on an edge"},
    }


def _outputs(categories: Categories, valid: ValidTimes) -> dict[str, Output]:
    attrs = _attributes(units_of(valid.record))
    cases: dict[str, Any] = {str(dim): size for dim, size in valid.steps.sizes.items()}
    by_category = {CATEGORY: categories.count} | cases
    precision = float_type(valid.record)
    outputs = {
        name: Output(by_category, attrs[name], precision) for name in (LOWER, UPPER, FREQUENCY)
    }
    return outputs | {TIED: Output(cases, attrs[TIED], np.bool_, fill=False)}


def _fewest_values(categories: Categories) -> int:
    return max(categories.count, 3)


def _check_sample_sizes(categories: Categories, record_months: Array, case_months: Array) -> None:
    """Refuse a record too short for any case's edges, and warn of one that is short for some."""
    needed = np.unique(case_months[case_months >= 0])
    sizes = np.bincount(record_months, minlength=12)[needed]
    fewest = _fewest_values(categories)
    period = "y" if categories.base is None else f"y in base={categories.base!r}"
    if not (sizes >= fewest).any():
        raise ValueError(
            f"The categories' climatology needs at least {fewest} values for a calendar month, but "
            f"{period} has at most {sizes.max(initial=0)} for the months forecast; pass the whole "
            "observed record."
        )
    if sizes.min() < _FEW_VALUES:
        result = "has no climatology" if sizes.min() < fewest else "has only a rough climatology"
        warn(
            f"Month {needed[sizes.argmin()] + 1} {result} for its categories, since {period} has "
            f"{sizes.min()} values for it; pass a record of at least {_FEW_VALUES} years."
        )


def _at_each_case(
    block: Block,
    *,
    names: Sequence[str],
    categories: Categories,
    record_months: Array,
    case_months: Array,
    precision: Any,
) -> Block:
    """Each month's climatology, copied to the cases of that month."""
    record = block["y"]  # (cell, row)
    shape = (len(record), categories.count, 13)  # The last is for cases of no known month.
    by_month = {name: np.full(shape, np.nan) for name in (LOWER, UPPER, FREQUENCY)}
    by_month[TIED] = np.zeros((len(record), 13), bool)
    for month in np.intersect1d(case_months, record_months):
        climatology = _climatology(record[:, record_months == month], categories, precision)
        for name, values in climatology.items():
            by_month[name][..., month] = values
    return {name: by_month[name][..., case_months] for name in names}


def _climatology(sample: Array, categories: Categories, precision: Any) -> Block:
    """The `EDGE_COORDINATES` of one month's values (cell, row)."""
    size = np.isfinite(sample).sum(axis=1, keepdims=True)
    levels = np.array(categories.levels)
    if categories.fixed:
        edges = np.tile(levels, (len(sample), 1))
    else:
        edges = _quantiles(np.sort(sample, axis=1), size, levels)
    # At the record's own precision, so that a value which equals an edge still does when stored.
    edges = edges.astype(precision).astype(np.float64)  # (cell, edge)

    up_to_edge = (sample[:, None] <= edges[..., None]).sum(axis=2)
    on_edge = (sample[:, None] == edges[..., None]).sum(axis=2).max(axis=1, keepdims=True)
    counts = np.diff(up_to_edge, axis=1, prepend=0, append=size)
    frequency = ratio(counts, np.broadcast_to(size, counts.shape))
    narrowest = np.diff(levels, prepend=0, append=1).min()
    tied = (on_edge > 1) & (on_edge > _TIED_PART * narrowest * size + 1e-9)

    enough = size >= _fewest_values(categories)
    infinity = np.full(size.shape, np.inf)
    return {
        LOWER: np.where(enough, np.hstack([-infinity, edges]), np.nan),
        UPPER: np.where(enough, np.hstack([edges, infinity]), np.nan),
        FREQUENCY: np.where(enough, frequency, np.nan),
        TIED: (tied & enough)[:, 0],
    }


def _quantiles(ordered: Array, size: Array, levels: Array) -> Array:
    """Quantiles (cell, level) of each cell's first `size` values, interpolated linearly."""
    last = np.maximum(size - 1, 0)
    # Rounding must not put a quantile that falls on a value a hair below it.
    position = np.round(levels * last, 9)
    before = position.astype(np.int64)
    lower = np.take_along_axis(ordered, before, axis=1)
    upper = np.take_along_axis(ordered, np.minimum(before + 1, last), axis=1)
    return lower + (position - before) * (upper - lower)

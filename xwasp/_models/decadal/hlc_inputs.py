"""HLC's predictors: hindcast and observed indices, laid on evenly spaced rows of start dates."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xwasp._checks import listed
from xwasp._climate.observed_record import observed_record
from xwasp._engine.ensemble_mean import ensemble_mean
from xwasp._engine.map_cells import Input
from xwasp._labels.axes import Data
from xwasp._labels.cells import Cells
from xwasp._labels.clock import Clock
from xwasp._labels.hindcast import Hindcast
from xwasp._labels.initial import InitialRule
from xwasp._labels.inputs import PREDICTOR, Predictors, require_series
from xwasp._labels.observed_steps import reach_of, unknown_period
from xwasp._labels.timeline import Timeline
from xwasp._models.base.filter_record import keep_record, read_record
from xwasp._models.base.hindcast_inputs import FittedLayout, report_unobserved
from xwasp._typing import Array
from xwasp._warnings import warn

# With more rows than this for each start, the filter would see little but gaps.
_MOST_ROWS_A_START = 4


@dataclass(frozen=True)
class Spacing:
    """The rows that the transform filters along, as far apart as the closest two starts."""

    clock: Clock  # The starts'.
    first: int  # The step of row 0.
    stride: int  # Steps a row.

    @classmethod
    def of(cls, layout: Hindcast) -> "Spacing":
        starts = layout.starts
        spacing = cls(starts.clock, starts.first, stride=int(np.diff(starts.steps).min()))
        if spacing.rows(layout)[-1] > _MOST_ROWS_A_START * starts.steps.size:
            raise ValueError(
                f"x's starts ({starts}) are too unevenly spaced for a wavelet transform; select "
                "starts at a regular interval, or use HLC(transform=None)."
            )
        return spacing

    @classmethod
    def restore(cls, state: Mapping[str, Any]) -> "Spacing":
        return cls(Clock(**state["clock"]), state["first"], state["stride"])

    def rows(self, layout: Hindcast) -> Array:
        """The row of each sorted start, counted from the first training start."""
        if self.clock.has_dates:
            ticks, _ = self.clock.ticks_of(layout.start_dates)
        else:
            ticks = layout.starts.stamps
        steps, _ = self.clock.steps(ticks)
        rows = (steps - self.first) // self.stride
        if (np.diff(rows) == 0).any():
            raise ValueError(
                "x's starts are closer together than those of the fit; forecast them one by one."
            )
        return rows


@dataclass(frozen=True, eq=False)
class Rows:
    """A run of rows, and where the starts stand in it. A row without a start is a gap."""

    of_starts: Array  # (start)
    count: int
    first: int = 0  # Row 0, counted from the first training start.
    recorded: int = 0  # How many rows of training predictors the fit has kept.

    @classmethod
    def of_training(cls, start_rows: Array) -> "Rows":
        return cls(start_rows, count=int(start_rows[-1]) + 1)

    @classmethod
    def around_record(cls, start_rows: Array, recorded: int) -> "Rows":
        """The run that takes in both these starts and the fit's record."""
        skipped = start_rows[0] - recorded
        if recorded and skipped > 0:
            warn(
                f"x leaves out the {skipped} starts between the fit's last and its "
                "own first, which the transform then takes as the mean; pass them along with it."
            )
        occupied = np.append(start_rows, np.arange(recorded))
        first = int(occupied.min())
        count = int(occupied.max()) - first + 1
        return cls(start_rows - first, count, first, recorded)

    @property
    def in_record(self) -> Array:
        """Each row's position in the fit's record, or −1."""
        positions = self.first + np.arange(self.count)
        return np.where((positions >= 0) & (positions < self.recorded), positions, -1)

    def place(self, values: Array) -> Array:
        """Whole numbers (start, …) as (row, …), with −1 in the gaps."""
        placed = np.full((self.count, *values.shape[1:]), -1)
        placed[self.of_starts] = values
        return placed


class _Source(NamedTuple):
    """Where one component's predictors come from."""

    argument: str  # What messages call it.
    predictors: Predictors
    dims: tuple[Hashable, ...]  # Those that are not cell dims.
    positions: Array  # Of each start's value along the first of them, or −1.


@dataclass(frozen=True, eq=False)
class Indices:
    """The predictors of each component, on the response's cells."""

    cells: Cells
    names: list[str]
    units: dict[str, list[str | None]]  # By component.
    sources: dict[str, Input]  # By component. Their `take` is the position of each start's value.
    is_observed: Array  # Which starts have empirical predictors, if those are needed.
    initial: InitialRule  # Which observed step those are.
    open_ended: tuple[str, ...]  # How they look ahead if their period has no known end.

    @classmethod
    def read(
        cls,
        x: Data,
        observed: Data | None,
        *,
        components: Sequence[str],
        layout: Hindcast,
        schedule: FittedLayout,
        cells: Cells,
        fit_state: Mapping[str, Any] | None = None,
    ) -> "Indices":
        """Check both inputs, against a fit's state if one is given."""
        if fit_state:
            other = "the fit"
            names = list(fit_state["predictors"])
            hindcast = Predictors.read(x, layout.start, names)
        else:
            other = "y"
            hindcast = Predictors.read(x, layout.start)
            names = hindcast.labels

        sources = {}
        units = {}
        is_observed = np.ones(layout.starts.steps.size, bool)
        initial = schedule.initial
        open_ended: tuple[str, ...] = ()
        for component in components:
            if component == "empirical":
                # x₀ of equation 6: what had been observed at the start.
                indices, time = _observed_indices(observed, hindcast, names)
                time = time.on(schedule.clock, other)
                open_ended = unknown_period(time)
                if not fit_state:
                    # Their years need not begin in the same month as y's.
                    initial = InitialRule.of(layout, time)
                    initial = replace(initial, offset=initial.offset - reach_of(time))
                positions = time.locate(initial.steps(layout))
                source = _Source("observed", indices, (time.dim,), positions)
                is_observed = positions >= 0
                _report_unobserved(is_observed, layout, str(time), components)
            else:
                # xₗ of equation 7: the hindcast at the same lead.
                source = _Source("x", hindcast, layout.case_dims, layout.starts.positions)
            if fit_state:
                fitted_units = fit_state["units"][component]
                predictors = source.predictors.in_units(
                    fitted_units, source.argument, schedule.clock
                )
                source = source._replace(predictors=predictors)
            units[component] = source.predictors.units
            cells, sources[component] = _onto_cells(source, names, cells, other)
        return cls(
            cells=cells,
            names=names,
            units=units,
            sources=sources,
            is_observed=is_observed,
            initial=initial,
            open_ended=open_ended,
        )

    def look_ahead(self, layout: Hindcast) -> tuple[str, ...]:
        """How the empirical predictors could come from after the start, if they could."""
        if "empirical" not in self.sources:
            return ()
        return self.initial.look_ahead(layout) + self.open_ended

    def inputs(self, rows: Rows) -> dict[str, Input]:
        """Each component's predictors as (cell or 1, row, [lead,] predictor)."""
        return {
            component: Input(source.data, source.dims, rows.place(np.asarray(source.take)))
            for component, source in self.sources.items()
        }

    def records(self, rows: Rows) -> dict[str, xr.DataArray]:
        """The same, to keep in a fit as the history of later starts."""
        records = {}
        for component, source in self.inputs(rows).items():
            assert isinstance(source.data, xr.DataArray) and source.take is not None
            title = f"training record of the {component} predictors"
            record = keep_record(source.data, source.dims[0], source.take, title)
            records[f"{component}_record"] = record
        return records


def record_inputs(
    params: xr.Dataset, components: Sequence[str], rows: Rows, lead: str | None
) -> dict[str, Input]:
    """The records that a fit has kept, in the shapes of `Indices.inputs`."""
    inputs = {}
    for component in components:
        record = params[f"{component}_record"]
        lead_dims = [dim for dim in record.dims if dim == lead]
        inputs[f"{component}_record"] = read_record(record, rows.in_record, [*lead_dims, PREDICTOR])
    return inputs


def _onto_cells(source: _Source, names: list[str], cells: Cells, other: str) -> tuple[Cells, Input]:
    """The ensemble means of a component's predictors, stacked along a last dim."""
    means = []
    for name, array in zip(names, source.predictors.arrays, strict=True):
        if absent := set(source.dims) - set(array.dims):
            raise ValueError(
                f"{source.argument}'s {name!r} lacks the dim {listed(absent)}; drop it."
            )
        cells, mean = cells.join(ensemble_mean(array), source.dims, source.argument, other)
        means.append(xr.DataArray(mean.variable))
    stacked = xr.concat(means, PREDICTOR)
    return cells, Input(stacked, (*source.dims, PREDICTOR), source.positions)


def _report_unobserved(
    is_observed: Array, layout: Hindcast, record: str, components: Sequence[str]
) -> None:
    fix = f"pass an observed= that reaches them (this one is {record})"
    fallback = "they are NaN"
    if "dynamical" in components:
        fallback = "they get the dynamical forecast alone"
    report_unobserved(is_observed, layout, fix, fallback)


def _observed_indices(
    observed: Data | None, hindcast: Predictors, names: list[str]
) -> tuple[Predictors, Timeline]:
    """The observed series of the hindcast's indices, in their order, and their time axis."""
    if observed is None:
        raise ValueError(
            f"HLC's empirical component needs observed=, the observed series of {listed(names)}; "
            "pass them, or use HLC(components='dynamical')."
        )
    if not isinstance(observed, xr.DataArray | xr.Dataset):
        raise TypeError(f"observed is a {type(observed).__name__}; pass a DataArray or a Dataset.")
    available = _index_names(observed, hindcast, names)
    if missing := [name for name in names if name not in available]:
        raise ValueError(
            f"The index names differ: x has {listed(missing)}, but observed has "
            f"{listed(available)}. Rename one of them, or choose the indices of both with "
            "predictors=."
        )
    record, time = observed_record(observed, "observed")
    indices = Predictors.read(record, time.dim, names, "observed")
    for array in indices.arrays:
        require_series(array, "observed")
    return indices, time


def _index_names(observed: Data, hindcast: Predictors, names: list[str]) -> list[str]:
    """What `observed` holds. Two single series match unless both are named."""
    if isinstance(observed, xr.Dataset):
        return [str(name) for name in observed.data_vars]
    if PREDICTOR in observed.dims:
        return [str(name) for name in observed[PREDICTOR].values]
    is_unnamed = observed.name is None or hindcast.arrays[0].name is None
    if is_unnamed and len(names) == 1:
        return names
    return [str(observed.name)]

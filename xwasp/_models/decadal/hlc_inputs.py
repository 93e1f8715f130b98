"""HLC's predictors: hindcast and observed indices, laid on evenly spaced rows of start dates."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xwasp._checks import listed
from xwasp._engine.ensemble_mean import ensemble_mean
from xwasp._engine.map_cells import Input
from xwasp._labels.axes import Data
from xwasp._labels.cells import Cells
from xwasp._labels.clock import Clock
from xwasp._labels.hindcast import Hindcast
from xwasp._labels.inputs import PREDICTOR, Predictors, require_series
from xwasp._labels.timeline import read_timeline
from xwasp._models.base.filter_record import keep_record
from xwasp._models.base.hindcast_inputs import FittedLayout, report_unobserved
from xwasp._typing import Array


def on_rows(positions: Array, rows: Array, length: int) -> Array:
    """Positions that belong to these rows, with −1 on all other rows."""
    out = np.full((length, *positions.shape[1:]), -1)
    out[rows] = positions
    return out


@dataclass(frozen=True)
class Spacing:
    """The rows that the transform filters along: one for each of the closest two starts' gap."""

    clock: Clock
    first: int
    stride: int

    @classmethod
    def of(cls, layout: Hindcast) -> "Spacing":
        starts = layout.starts
        spacing = cls(starts.clock, starts.first, int(np.diff(starts.steps).min()))
        if spacing.rows(layout)[-1] > 4 * starts.steps.size:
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
        clock = self.clock
        ticks = clock.ticks_of(layout.start_dates)[0] if clock.has_dates else layout.starts.stamps
        rows = (clock.steps(ticks)[0] - self.first) // self.stride
        if (np.diff(rows) == 0).any():
            raise ValueError(
                "x's starts are closer together than those of the fit; forecast them one by one."
            )
        return rows


@dataclass(frozen=True, eq=False)
class Indices:
    """The predictors of each component, on the response's cells."""

    cells: Cells
    names: list[str]
    units: dict[str, list[str | None]]
    sources: dict[str, Input]  # Their `take` is the position of each start's value.
    is_observed: Array  # Which starts have empirical predictors, if those are needed.

    @classmethod
    def read(
        cls,
        x: Data,
        observed: Data | None,
        components: Sequence[str],
        layout: Hindcast,
        schedule: FittedLayout,
        cells: Cells,
        fitted: Mapping[str, Any] | None = None,
    ) -> "Indices":
        """Check both inputs, against a fit's state if one is given."""
        other = "the fit" if fitted else "y"
        hindcast = Predictors.read(x, layout.start, fitted["predictors"] if fitted else None)
        names = list(fitted["predictors"]) if fitted else hindcast.labels
        sources, units, is_observed = {}, {}, np.ones(layout.starts.steps.size, bool)
        for component in components:
            dims: tuple[Hashable, ...]
            if component == "dynamical":
                what, own, dims, take = "x", hindcast, layout.case_dims, layout.starts.positions
            else:
                what, own = "observed", _observed_indices(observed, hindcast, names)
                time = read_timeline(own.source, what).on(schedule.clock, other)
                dims, take = (time.dim,), time.locate(schedule.known_steps(layout))
                is_observed = take >= 0
                report_unobserved(
                    is_observed,
                    layout,
                    f"pass an observed= that reaches them (this one is {time})",
                    "they get the dynamical forecast alone" if components[1:] else "they are NaN",
                )
            if fitted:
                own.check_units(fitted["units"][component], what)
            units[component], arrays = own.units, []
            for name, array in zip(names, own.arrays, strict=True):
                if absent := set(dims) - set(array.dims):
                    raise ValueError(f"{what}'s {name!r} lacks the dim {listed(absent)}; drop it.")
                cells, array = cells.join(ensemble_mean(array), dims, what, other)
                arrays.append(xr.DataArray(array.variable))
            sources[component] = Input(xr.concat(arrays, PREDICTOR), (*dims, PREDICTOR), take)
        return cls(cells, names, units, sources, is_observed)

    def inputs(self, rows: Array, length: int) -> dict[str, Input]:
        """Each component's predictors as (cell or 1, row, [lead,] predictor)."""
        return {
            name: Input(source.data, source.dims, on_rows(np.asarray(source.take), rows, length))
            for name, source in self.sources.items()
        }

    def records(self, rows: Array, length: int) -> dict[str, xr.DataArray]:
        """The same, to keep in a fit as the history of later starts."""
        kept = {}
        for name, given in self.inputs(rows, length).items():
            assert isinstance(given.data, xr.DataArray) and given.take is not None
            title = f"training record of the {name} predictors"
            kept[f"{name}_record"] = keep_record(given.data, given.dims[0], given.take, title)
        return kept


def _observed_indices(observed: Data | None, hindcast: Predictors, names: list[str]) -> Predictors:
    if observed is None:
        raise ValueError(
            f"HLC's empirical component needs observed=, the observed series of {listed(names)}; "
            "pass them, or use HLC(components='dynamical')."
        )
    if not isinstance(observed, xr.DataArray | xr.Dataset):
        raise TypeError(f"observed is a {type(observed).__name__}; pass a DataArray or a Dataset.")
    if isinstance(observed, xr.Dataset):
        found = [str(name) for name in observed.data_vars]
    elif PREDICTOR in observed.dims:
        found = [str(name) for name in observed[PREDICTOR].values]
    else:
        unnamed = observed.name is None or hindcast.arrays[0].name is None
        found = names if unnamed and len(names) == 1 else [str(observed.name)]
    if missing := [name for name in names if name not in found]:
        raise ValueError(
            f"The index names differ: x has {listed(missing)}, but observed has {listed(found)}. "
            "Rename one of them, or choose the indices of both with predictors=."
        )
    indices = Predictors.read(observed, read_timeline(observed, "observed").dim, names, "observed")
    for array in indices.arrays:
        require_series(array, "observed")
    return indices

"""Climatology: the reference forecast that knows only the season."""

from dataclasses import asdict, dataclass
from functools import partial

import numpy as np
import xarray as xr

from xwasp._checks import check_choice, check_integer
from xwasp._engine.map_cells import Input, Output, map_cells
from xwasp._engine.status_outputs import N_VALID, STATUS
from xwasp._kernels.common.group_stats import group_means, group_quantiles
from xwasp._kernels.status import Status
from xwasp._labels.attributes import units_of
from xwasp._labels.axes import Data
from xwasp._labels.clock import Clock
from xwasp._labels.hindcast import NEVER, read_hindcast
from xwasp._models.base.folds import Fold
from xwasp._models.base.leads import member_dims
from xwasp._models.base.protocol import Fitted, Reference, Solver, Training
from xwasp._models.references.inputs import Targets
from xwasp._typing import Array, Block


@dataclass(frozen=True)
class Climatology(Reference):
    """Forecast the training mean or distribution. The input only says which times to forecast.

    Parameters
    ----------
    by : {"month", None}
        One forecast for each calendar month, or one for the whole year.
    members : int, optional
        Forecast an ensemble of M members, not the mean: the training values at the probabilities
        ``(i + ½) / M``, kept as ``quantile`` in the parameters. The members are in rising order, so
        one member followed over time is not a possible sequence of weather.

    Examples
    --------
    >>> import xwasp
    >>> ds = xwasp.datasets.example()
    >>> ds.nino34.wasp.fit(ds.rain, xwasp.Climatology()).params["mean"].dims
    ('month', 'lat', 'lon')
    >>> ds.nino34.wasp.cross_validate(ds.rain, xwasp.Climatology(members=20)).dims
    ('time', 'member', 'lat', 'lon')
    """

    by: str | None = "month"
    members: int | None = None

    def __post_init__(self) -> None:
        check_choice("by", self.by, ("month", None))
        check_integer("members", self.members, optional=True)

    def _groups(self, clock: Clock, steps: Array) -> Array:
        """The group of each step; −1 for `NEVER`."""
        groups = np.where(steps == NEVER, -1, 0)
        if self.by == "month" and clock.has_dates:
            groups[steps != NEVER] = clock.dates(steps[steps != NEVER]).month - 1
        return groups

    def _training(self, x: Data, y: xr.DataArray, observed: Data | None) -> Training:
        self._refuse_observed(observed)
        targets = Targets.read(x, y, members=self.members)
        time, cases = targets.time, targets.cases
        months = {"month": np.arange(1, 13)} if self.by == "month" else {}
        attrs = {"long_name": "training mean", "units": units_of(y)}
        params = {"mean": Output(months, attrs)}
        if self.members:
            attrs = attrs | {"long_name": "training quantiles"}
            params["quantile"] = Output(months | member_dims(self.members), attrs)
        solver = _Solver(
            time.steps,
            self._groups(time.clock, time.steps),
            self._groups(time.clock, cases.valid),
            12 if months else 1,
            None if targets.is_hindcast else time.steps - time.first,
            self.members,
        )
        return Training(
            targets.cells,
            cases,
            {"y": Input(y, (time.dim,), time.positions)},
            solver,
            params | {"status": STATUS, "n_valid": N_VALID},
            targets.dims,
            targets.response,
            {"clock": asdict(time.clock)},
        )

    def _predict(self, fit: Fitted, x: Data, observed: Data | None) -> xr.DataArray:
        self._refuse_observed(observed)
        layout, clock = read_hindcast(x), Clock(**fit.state["clock"])
        groups = self._groups(clock, layout.valid_steps(clock, "the fit"))
        output = fit.response.output(self, layout.coordinates | member_dims(self.members))
        found = map_cells(
            partial(_forecast, groups=groups if layout.lead else groups[:, 0]),
            fit.inputs("quantile" if self.members else "mean"),
            {"forecast": output},
            fit.cells,
            label="predict",
        )
        return fit.response.finish(found["forecast"])


def _forecast(params: Block, groups: Array) -> Block:
    name = "quantile" if "quantile" in params else "mean"
    values = params[name]
    values = values.reshape(len(values), -1, *(values.shape[-1:] if name == "quantile" else ()))
    forecast = np.take(values, groups, axis=1)
    forecast[:, groups < 0] = np.nan
    return {"forecast": forecast}


@dataclass(frozen=True, eq=False)
class _Solver(Solver):
    steps: Array  # Of y's rows.
    row_groups: Array
    case_groups: Array  # (case, lead)
    groups: int
    row_cases: Array | None  # The case that each row of y is, unless cases are starts.
    members: int | None

    def fit(self, block: Block, fold: Fold) -> Block:
        allowed = (
            fold.may_see(self.steps) if self.row_cases is None else fold.train[self.row_cases, 0]
        )
        groups = np.where(allowed, self.row_groups, -1)
        means, counts = group_means(block["y"], groups, self.groups)
        found, count = {"mean": means}, counts.sum(axis=1)
        if self.members:
            found["quantile"] = group_quantiles(block["y"], groups, self.groups, self.members)
        return {
            **{name: values if self.groups > 1 else values[:, 0] for name, values in found.items()},
            "status": np.where(count > 0, Status.OK, Status.MASKED),
            "n_valid": count,
        }

    def predict(self, params: Block, block: Block, fold: Fold) -> Array:
        return _forecast(params, self.case_groups[fold.test])["forecast"]

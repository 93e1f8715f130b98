"""Climatology: the reference forecast that knows only the season."""

from dataclasses import asdict, dataclass
from functools import partial
from typing import Literal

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

    See Also
    --------
    Persistence : The other reference forecast.

    Examples
    --------
    >>> import xwasp
    >>> ds = xwasp.datasets.example()
    >>> ds.nino34.wasp.fit(ds.rain, xwasp.Climatology()).params["mean"].dims
    ('month', 'lat', 'lon')
    >>> ds.nino34.wasp.cross_validate(ds.rain, xwasp.Climatology(members=20)).dims
    ('time', 'member', 'lat', 'lon')
    """

    by: Literal["month"] | None = "month"
    members: int | None = None

    def __post_init__(self) -> None:
        check_choice("by", self.by, ("month", None))
        check_integer("members", self.members, optional=True)

    def _groups(self, clock: Clock, steps: Array) -> Array:
        """The group of each step; −1 for `NEVER`."""
        exists = steps != NEVER
        groups = np.where(exists, 0, -1)
        if self.by == "month" and clock.has_dates:
            groups[exists] = clock.dates(steps[exists]).month - 1
        return groups

    def _outputs(self, units: str | None) -> dict[str, Output]:
        months = {"month": np.arange(1, 13)} if self.by == "month" else {}
        outputs = {"mean": Output(months, {"long_name": "training mean", "units": units})}
        if self.members:
            attrs = {"long_name": "training quantiles", "units": units}
            outputs["quantile"] = Output(months | member_dims(self.members), attrs)
        return outputs | {"status": STATUS, "n_valid": N_VALID}

    def _training(self, x: Data, y: xr.DataArray, observed: Data | None) -> Training:
        self._refuse_observed(observed)
        targets = Targets.read(x, y, members=self.members)
        time = targets.time
        solver = _Solver(
            steps=time.steps,
            row_groups=self._groups(time.clock, time.steps),
            case_groups=self._groups(time.clock, targets.cases.valid),
            groups=12 if self.by == "month" else 1,
            row_cases=None if targets.layout else time.steps - time.first,
            members=self.members,
        )
        return Training(
            cells=targets.cells,
            cases=targets.cases,
            inputs={"y": Input(targets.y, (time.dim,), time.positions)},
            solver=solver,
            params=self._outputs(units_of(y)),
            forecast=targets.dims,
            response=targets.response,
            state={"clock": asdict(time.clock)},
        )

    def _predict(self, fit: Fitted, x: Data, observed: Data | None) -> xr.DataArray:
        self._refuse_observed(observed)
        layout = read_hindcast(x)
        clock = Clock(**fit.state["clock"])
        groups = self._groups(clock, layout.valid_steps(clock, "the fit"))  # (case, lead)
        if layout.lead is None:
            groups = groups[:, 0]
        output = fit.response.output(self, layout.coordinates | member_dims(self.members))
        result = map_cells(
            partial(_forecast, groups=groups),
            fit.inputs("quantile" if self.members else "mean"),
            {"forecast": output},
            fit.cells,
            label="predict",
        )
        return fit.response.finish(result["forecast"])


def _forecast(params: Block, groups: Array) -> Block:
    """Each case's group's mean, or its quantiles if there are any."""
    by_group: Array  # (cell, group[, member])
    if "quantile" in params:
        quantiles = params["quantile"]
        by_group = quantiles.reshape(len(quantiles), -1, quantiles.shape[-1])
    else:
        by_group = params["mean"].reshape(len(params["mean"]), -1)
    forecast = np.take(by_group, groups, axis=1)
    forecast[:, groups < 0] = np.nan
    return {"forecast": forecast}


@dataclass(frozen=True, eq=False)
class _Solver(Solver):
    """A block holds "y" (cell, row). A group is a calendar month, or the whole year."""

    steps: Array  # Of y's rows.
    row_groups: Array
    case_groups: Array  # (case, lead)
    groups: int
    row_cases: Array | None  # The case that each row of y is, unless cases are starts.
    members: int | None

    def _training_rows(self, fold: Fold) -> Array:
        if self.row_cases is None:
            # The whole observed record serves, and not only the steps that verify a start.
            return fold.may_see(self.steps)
        return fold.train[self.row_cases, 0]

    def fit(self, block: Block, fold: Fold) -> Block:
        groups = np.where(self._training_rows(fold), self.row_groups, -1)
        means, counts = group_means(block["y"], groups, self.groups)
        params = {"mean": means}
        if self.members:
            params["quantile"] = group_quantiles(block["y"], groups, self.groups, self.members)
        if self.groups == 1:
            params = {name: values[:, 0] for name, values in params.items()}
        count = counts.sum(axis=1)
        return params | {"status": np.where(count > 0, Status.OK, Status.MASKED), "n_valid": count}

    def predict(self, params: Block, block: Block, fold: Fold) -> Array:
        return _forecast(params, self.case_groups[fold.test])["forecast"]

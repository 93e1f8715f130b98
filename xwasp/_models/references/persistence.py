"""Persistence: the reference forecast that nothing changes."""

from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xwasp._checks import check_integer
from xwasp._climate.observed_record import observed_record
from xwasp._engine.map_cells import Input, Output, map_cells
from xwasp._engine.status_outputs import N_VALID, STATUS
from xwasp._kernels.status import Status
from xwasp._labels.attributes import with_look_ahead
from xwasp._labels.axes import Data
from xwasp._labels.clock import Clock
from xwasp._labels.conversion import response_as_fitted
from xwasp._labels.hindcast import NEVER, Hindcast, is_hindcast, read_hindcast
from xwasp._labels.initial import InitialRule
from xwasp._labels.inputs import as_response
from xwasp._labels.observed_steps import StepsOfLeads, reach_of, unknown_period
from xwasp._labels.timeline import read_timeline
from xwasp._models.base.filter_record import RECORD, read_record
from xwasp._models.base.folds import Fold
from xwasp._models.base.hindcast_inputs import report_initial
from xwasp._models.base.leads import (
    Lead,
    checked_lead,
    lead_dims,
    lead_list,
    member_dims,
    valid_steps,
)
from xwasp._models.base.protocol import Fitted, Reference, Solver, Training
from xwasp._models.references.inputs import Targets
from xwasp._typing import Array, Block


@dataclass(frozen=True)
class Persistence(Reference):
    """Forecast the last observed value of the response: ``ŷ(t + lead) = y(t)``.

    The input says which times to forecast from. For a hindcast, every lead gets the last observed
    step that ended before the start. Nothing is learnt, so a held-out forecast uses the responses
    observed before it was issued, held out or not.

    **A start that is only a year, with annual leads from 1, looks ahead:** it repeats that year's
    mean, and the result has a ``look_ahead`` attribute. Give the starts their dates to avoid it.

    A fit keeps the response's record. To forecast from later times, pass the newer observations
    as ``observed=``, or as the input itself (``fit.predict(y)``).

    Parameters
    ----------
    lead : int or list of int
        In time steps, at least 1. A hindcast's own leads take its place.
    members : int, optional
        Forecast an ensemble of the last M observed steps: member i is ``y(t − i)``, and is missing
        if that is. Li, Jin and Shao (2021) use ``members=31`` for daily rain.

    See Also
    --------
    Climatology : The other reference forecast.

    Examples
    --------
    >>> import xwasp
    >>> y = xwasp.datasets.example().spi12
    >>> forecast = y.wasp.cross_validate(y, xwasp.Persistence(lead=3))
    >>> bool(abs(forecast - y.shift(time=3)).max() == 0)
    True
    >>> y.wasp.cross_validate(y, xwasp.Persistence(members=12)).sizes["member"]
    12
    """

    lead: Lead = 1
    members: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "lead", checked_lead(self.lead, 1))
        check_integer("members", self.members, optional=True)

    def _repeated(self, known: Array) -> Array:
        """The steps that a forecast repeats, given the last observed one."""
        if self.members is None:
            return known
        return known[..., None] - np.arange(self.members)

    def _training(self, x: Data, y: xr.DataArray, observed: Data | None) -> Training:
        self._refuse_observed(observed)
        targets = Targets.read(x, y, self.lead, self.members)
        time = targets.time
        rule = InitialRule.of(targets.layout, time)
        known = targets.cases.known
        look_ahead: tuple[str, ...] = ()
        state = {"clock": asdict(time.clock), "first": time.first, **rule.state}
        if targets.layout:
            known = _at_every_lead(rule, targets.layout) - reach_of(time)
            report_initial(time, known[:, 0], targets.layout)
            look_ahead = rule.look_ahead(targets.layout) + unknown_period(time)
        if isinstance(time, StepsOfLeads):
            state |= {"reach": reach_of(time), "look_ahead": unknown_period(time)}
        attrs = {"long_name": "training record of the response", "units": targets.response.units}
        record = Output({RECORD: time.span.size}, attrs, np.dtype(targets.response.dtype))
        return Training(
            cells=targets.cells,
            cases=targets.cases,
            inputs={"y": Input(targets.y, (time.dim,), time.locate(time.span))},
            solver=_Solver(known_rows=self._repeated(known) - time.first),
            params={"record": record, "status": STATUS, "n_valid": N_VALID},
            forecast=targets.dims,
            response=targets.response,
            state=state,
            look_ahead=look_ahead,
        )

    def _predict(self, fit: Fitted, x: Data, observed: Data | None) -> xr.DataArray:
        clock = Clock(**fit.state["clock"])
        look_ahead: tuple[str, ...] = ()
        if is_hindcast(x):
            layout = read_hindcast(x)
            dims = layout.coordinates
            rule = InitialRule.restore(fit.state).corrected_for(layout)
            known = _at_every_lead(rule, layout) - fit.state.get("reach", 0)
            look_ahead = (*rule.look_ahead(layout), *fit.state.get("look_ahead", ()))
        else:
            dims, known = self._cases_of_series(x, clock)
            if observed is None:
                observed = _response_in(x, fit.response.name)
        output = fit.response.output(self, dims | member_dims(self.members))
        steps = self._repeated(known).reshape(output.shape)

        # Each step comes from the newer observations if they have it, and else from the fit's.
        rows = steps - fit.state["first"]
        is_recorded = (rows >= 0) & (rows < fit.params.sizes[RECORD])
        is_newer = np.zeros(steps.shape, bool)
        inputs = {"record": read_record(fit.params["record"], rows)}
        cells = fit.cells
        if observed is not None:
            y, time = observed_record(as_response(observed, "observed"), "observed")
            y = response_as_fitted(y, fit.response.units, clock)
            time = time.on(clock, "the fit")
            look_ahead += unknown_period(time)
            cells, y = cells.join(y, [time.dim], "observed", "the fit")
            positions = time.locate(steps)
            inputs["observed"] = Input(y, (time.dim,), positions)
            is_newer = positions >= 0
        if not (is_recorded | is_newer).any():
            raise ValueError(
                "Persistence has no observations at the times of x; pass them as observed=."
            )
        latest = partial(_latest, is_newer=is_newer)
        result = map_cells(latest, inputs, {"forecast": output}, cells, label="predict")
        return with_look_ahead(fit.response.finish(result["forecast"]), *look_ahead)

    def _cases_of_series(self, x: Data, clock: Clock) -> tuple[dict[str, Any], Array]:
        """The dims of the forecasts from x's times, and the step (case, lead) that each is from."""
        time = read_timeline(x).on(clock, "the fit")
        valid = valid_steps(time, self.lead)
        known = valid[:, None] - np.array(lead_list(self.lead))
        known[time.locate(known) < 0] = NEVER
        return {time.dim: time.coordinate(valid)} | lead_dims(self.lead, time), known


def _at_every_lead(rule: InitialRule, layout: Hindcast) -> Array:
    """The initial step of each start, as (start, lead)."""
    return np.repeat(rule.steps(layout)[:, None], layout.leads.size, axis=1)


def _response_in(x: Data, name: str | None) -> xr.DataArray | None:
    """The response itself, if the input is or holds it."""
    if isinstance(x, xr.Dataset):
        return x[name] if name in x.data_vars else None
    if name is not None and x.name == name:
        return x
    return None


def _latest(block: Block, is_newer: Array) -> Block:
    return {"forecast": np.where(is_newer, block.get("observed", np.nan), block["record"])}


@dataclass(frozen=True, eq=False)
class _Solver(Solver):
    known_rows: Array  # (case, lead[, member]): the row of y that each forecast repeats.

    def fit(self, block: Block, fold: Fold) -> Block:
        count = np.isfinite(block["y"]).sum(axis=1)
        status = np.where(count > 0, Status.OK, Status.MASKED)
        return {"record": block["y"], "status": status, "n_valid": count}

    def predict(self, params: Block, block: Block, fold: Fold) -> Array:
        y = block["y"]
        rows = self.known_rows[fold.test]
        inside = (rows >= 0) & (rows < y.shape[1])
        return np.where(inside, y[:, np.where(inside, rows, 0)], np.nan)

"""The label work of a model on series, so that a new one needs only a solver."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from xwasp._checks import check_integer, listed
from xwasp._engine.map_cells import Input, Output, map_cells
from xwasp._engine.status_outputs import N_VALID, STATUS
from xwasp._kernels.common.calibration_rows import screen_cells
from xwasp._kernels.status import Status
from xwasp._labels.axes import Data
from xwasp._labels.clock import Clock
from xwasp._labels.inputs import PREDICTOR
from xwasp._models.base.blocks import over_cells
from xwasp._models.base.folds import Fold
from xwasp._models.base.protocol import Fitted, Model, Response, Solver, Training
from xwasp._models.base.series_inputs import NewSeries, SeriesPair
from xwasp._typing import Array, Block


def series_training(
    x: Data, y: xr.DataArray, *, solver: Solver, params: Mapping[str, Output], lead: int = 0
) -> Training:
    """Set a solver up on predictors and a response: what a model's ``_training`` returns.

    Times and cells are matched by label, and ``status`` and ``n_valid`` are added. The solver gets
    only the cells that can be fitted, in a block of these arrays:

    - ``"x"`` (cell, predictor, case): the predictors, `lead` steps before each case.
    - ``"month"`` (cell, case): each case's calendar month, or 1 if the times are no dates.
    - ``"y"`` (cell, case), in ``fit`` alone: the response. It is NaN where the fold may not train
      and where a predictor is missing, so held-out values cannot leak.

    Parameters
    ----------
    x, y : DataArray or Dataset
        As ``_training`` was given them.
    solver : Solver
        The arithmetic. Its ``predict`` returns (cell, case) for the cases ``fold.test``.
    params : dict of Output
        What ``solver.fit`` returns, by name. Two dims are filled in for you: "predictor" with the
        predictors' names, and "past_case" with the number of cases.
    lead : int
        How many steps ahead to forecast.

    See Also
    --------
    series_forecast : Its counterpart, for ``_predict``.
    """
    check_integer("lead", lead, 0)
    pair = SeriesPair.read(x, y, [lead])
    cases = pair.cases.axis
    outputs = {name: _with_known_dims(out, pair) for name, out in params.items()}
    issued = pair.x_time.locate(cases.steps - lead)
    return Training(
        cells=pair.cells,
        cases=pair.cases,
        inputs={
            "x": Input(pair.predictors.arrays, (pair.x_time.dim,), issued),
            "y": Input(y, (cases.dim,), cases.positions),
            "month": _months(cases.clock, cases.steps),
        },
        solver=_Screened(solver, outputs),
        params=outputs | {"status": STATUS, "n_valid": N_VALID},
        forecast={cases.dim: cases.coordinate()},
        response=Response.of(y, cases.dim),
        state=pair.state | {"lead": lead, "params": list(outputs)},
    )


def series_forecast(model: Model, fit: Fitted, x: Data, *, solver: Solver) -> xr.DataArray:
    """Forecast from new predictors: what a model's ``_predict`` returns.

    Parameters
    ----------
    model : Model
        The model itself, whose settings the forecast records.
    fit, x
        As ``_predict`` was given them. The fit must come from `series_training`.
    solver : Solver
        The same arithmetic as in training.

    Returns
    -------
    DataArray
        A forecast from each time of x, stamped with the time that it is valid for.
    """
    new = NewSeries.read(fit, x, reach=0)
    valid = new.time.span + fit.state["lead"]
    names = [*fit.state["params"], "status"]
    output = fit.response.output(model, {new.time.dim: new.time.coordinate(valid)})
    forecast = map_cells(
        partial(_forecast_all, solver=_Screened(solver, {}), names=names),
        new.inputs | fit.inputs(*names) | {"month": _months(new.time.clock, valid)},
        {"forecast": output},
        new.cells,
        label="predict",
    )["forecast"]
    return fit.response.finish(forecast.isel({new.time.dim: new.time.present}))


def _with_known_dims(output: Output, pair: SeriesPair) -> Output:
    known = {PREDICTOR: pair.predictors.labels, "past_case": len(pair.cases)}
    dims = {dim: known.get(dim, labels) for dim, labels in output.dims.items()}
    return replace(output, dims=dims)


def _months(clock: Clock, steps: Array) -> Input:
    months = clock.dates(steps).month if clock.has_dates else np.ones_like(steps)
    return Input(xr.DataArray(months, dims="_case"), ("_case",), raw=True)


def _forecast_all(block: Block, solver: Solver, names: list[str]) -> Block:
    count = block["x"].shape[2]
    nothing = np.zeros((count, 1), bool)
    every_case = Fold(train=nothing, test=slice(0, count), size=0, hidden=np.empty(0, np.int64))
    params = {name: block[name] for name in names}
    return {"forecast": solver.predict(params, block, every_case)}


@dataclass(frozen=True)
class _Screened(Solver):
    """Hands a solver only the cells that can be fitted, and only the responses that it may see."""

    solver: Solver
    outputs: Mapping[str, Output]

    def fit(self, block: Block, fold: Fold) -> Block:
        cells = max(len(block["x"]), len(block["y"]))
        y, status, counts = screen_cells(
            block["x"], over_cells(block["y"], cells), fold.train[:, 0]
        )
        usable = status == Status.OK
        params = {
            name: np.full((cells, *output.shape), output.fill, output.dtype)
            for name, output in self.outputs.items()
        }
        if usable.any():
            inputs = {"x": block["x"], "month": block["month"], "y": y}
            learnt = self.solver.fit(_of_cells(inputs, usable), fold)
            if set(learnt) != set(params):
                raise ValueError(
                    f"{type(self.solver).__name__}.fit returned {listed(learnt)}, but params= "
                    f"declares {listed(params)}; make them the same."
                )
            for name, values in learnt.items():
                params[name][usable] = values
        return params | {"status": status, "n_valid": counts}

    def predict(self, params: Block, block: Block, fold: Fold) -> Array:
        cells = max(len(block["x"]), len(params["status"]))
        usable = over_cells(params["status"], cells) == Status.OK
        forecast = np.full((cells, fold.test.stop - fold.test.start), np.nan)
        if usable.any():
            inputs = {"x": block["x"], "month": block["month"]}
            forecast[usable] = self.solver.predict(
                _of_cells(params, usable), _of_cells(inputs, usable), fold
            )
        return forecast


def _of_cells(block: Block, chosen: Array) -> Block:
    """A copy of some cells, in which even the shared arrays have a row for each."""
    return {name: over_cells(values, chosen.size)[chosen] for name, values in block.items()}

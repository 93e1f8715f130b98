"""Held-out forecasts of any model."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from xwasp._climate.observed_record import STAND_IN_LEAD, with_stand_in_leads
from xwasp._engine.map_cells import map_cells
from xwasp._labels.attributes import inherited, with_look_ahead
from xwasp._labels.axes import Data
from xwasp._labels.inputs import Names, resolve_inputs
from xwasp._labels.pandas_inputs import Observations, Variables, as_observed
from xwasp._models.base.folds import Fold
from xwasp._models.base.protocol import Model, Reference, Solver
from xwasp._models.fit import checked_model
from xwasp._typing import Block
from xwasp._verify.splitters import Splitter, cut_folds, look_ahead_of
from xwasp._warnings import warn


def _held_out(block: Block, out: Block, solver: Solver, folds: Sequence[Fold]) -> None:
    forecast = out["forecast"]
    forecast[:, : folds[0].test.start] = np.nan
    solver.held_out(block, folds, forecast)


def cross_validate(
    x: Data,
    y: Observations | str,
    model: Model | None = None,
    cv: int | Splitter = 4,
    observed: Variables | None = None,
    *,
    predictors: Names = None,
    dim: str | None = None,
) -> xr.DataArray:
    """Forecast every case from a model that was fitted without it.

    Everything that the model learns, the transform included, is refitted in each fold.

    Parameters
    ----------
    y : DataArray, DataFrame, Series or str
        What was observed, or the name of that variable in this Dataset.
    model : optional
        The model's settings; ``WASP()`` by default.
    cv : int, Blocks, Split, LeaveOneYearOut or Expanding
        How to cut the response's time axis, or a hindcast's starts. An int is that many `Blocks`.
    observed : DataArray, DataFrame, Series or Dataset, optional
        Observed counterparts of hindcast predictors, for the models that take them.
    predictors : str or list of str, optional
        The variables to use; by default all that run over time.
    dim : str, optional
        The time dim, if it cannot be found.

    Returns
    -------
    DataArray
        Held-out forecasts on y's time axis, or in the hindcast's layout. Cases that are never
        held out are NaN, and so are cells that cannot be fitted.

    See Also
    --------
    fit_folds : The parameters of each fold, with the ``status`` of its cells.
    skill : Score the result.

    Notes
    -----
    With y laid out by start and lead, nothing says how long a value lasts unless `totals` made it.
    Running seasons that you label yourself look like single months, so those that overlap a
    held-out one can train; make them with ``totals(3)``. A single unmarked lead gives the result a
    ``look_ahead`` attribute, unless the splitter has a ``gap`` or the starts are far apart.

    Examples
    --------
    >>> import xwasp
    >>> ds = xwasp.datasets.example()
    >>> hindcast = ds[["nino34", "pdo", "sam", "dmi"]].wasp.cross_validate(ds.spi12, cv=4)
    >>> bool(hindcast.wasp.skill(ds.spi12, "msss").msss.mean() > 0.1)
    True
    """
    model = checked_model(model)
    observed = as_observed(observed, x, like=x)
    x, response = resolve_inputs(x, model._response(y), predictors, dim)
    x, response = with_stand_in_leads(x, response)
    training = model._training(x, response, observed)
    if not training.forecast:
        raise TypeError(
            f"{type(model).__name__} makes no forecast; cross-validate WASP(transform=...) instead."
        )
    folds = cut_folds(cv, training.cases)
    for message in training.held_out_warnings:
        warn(message)
    hindcast = map_cells(
        partial(_held_out, solver=training.solver, folds=folds),
        training.inputs_for(folds),
        {"forecast": training.response.output(model, training.forecast, cv=repr(cv))},
        training.cells,
        label="cross_validate",
        skip_empty="y",
        in_place=True,
    )["forecast"]
    hindcast = with_look_ahead(hindcast, *training.look_ahead, *look_ahead_of(cv, training.cases))
    if not isinstance(model, Reference):
        hindcast = with_look_ahead(hindcast, *inherited(x, observed), *training.cases.look_ahead)
    axis = training.cases.axis
    if (axis.positions < 0).any():
        hindcast = hindcast.isel({axis.dim: axis.positions >= 0})
    return training.response.finish(hindcast).drop_vars(STAND_IN_LEAD, errors="ignore")

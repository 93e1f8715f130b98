"""What a model learns in each fold of a cross-validation."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from xwasp._climate.observed_record import STAND_IN_LEAD, with_stand_in_leads
from xwasp._engine.map_cells import Output, map_cells
from xwasp._labels.attributes import SETTINGS, to_json
from xwasp._labels.axes import Data
from xwasp._labels.inputs import Names, resolve_inputs
from xwasp._labels.pandas_inputs import Observations, Variables, as_observed
from xwasp._models.base.folds import Cases, Fold
from xwasp._models.base.protocol import Model, Solver, Training
from xwasp._models.base.settings import encode
from xwasp._models.fit import checked_model, look_ahead_attrs
from xwasp._typing import Block
from xwasp._verify.splitters import Splitter, cut_folds, look_ahead_of

FOLD = "fold"


def fit_folds(
    x: Data,
    y: Observations | str,
    model: Model | None = None,
    cv: int | Splitter = 4,
    observed: Variables | None = None,
    *,
    predictors: Names = None,
    dim: str | None = None,
) -> xr.Dataset:
    """The parameters that each fold of `cross_validate` forecasts with.

    They show how stable a fit is: how often a predictor is selected, how CBaM's weights move from
    year to year, or why a cell has no held-out forecast in one fold.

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
    Dataset
        What ``fit.params`` has learnt, along a ``fold`` dim whose coordinates ``held_out_first``
        and ``held_out_last`` give each fold's test period. It is lazy if any input is. A shorter
        fold may have fewer wavelet bands, and is NaN in the others.

    See Also
    --------
    cross_validate : The forecasts of the same folds.
    fit : The parameters from the whole record.

    Examples
    --------
    >>> import xwasp
    >>> ds = xwasp.datasets.example()
    >>> folds = ds[["nino34", "pdo"]].wasp.fit_folds(ds.spi12, cv=4)
    >>> folds.covariance.dims
    ('fold', 'band', 'predictor', 'lat', 'lon')
    """
    model = checked_model(model)
    observed = as_observed(observed, x, like=x)
    x, response = resolve_inputs(x, model._response(y), predictors, dim)
    x, response = with_stand_in_leads(x, response)
    training = model._training(x, response, observed)
    folds = cut_folds(cv, training.cases)

    parts = [
        _fit_alike(training, folds, numbers, outputs)
        for numbers, outputs in _grouped_by_shape(training, folds)
    ]
    params = _joined(parts).assign_coords(_test_periods(training.cases, folds))
    params.attrs = {SETTINGS: to_json(encode(model) | {"cv": repr(cv)})}
    params.attrs |= look_ahead_attrs(model, training, *look_ahead_of(cv, training.cases))
    return params.drop_vars(STAND_IN_LEAD, errors="ignore")


def _grouped_by_shape(
    training: Training, folds: Sequence[Fold]
) -> list[tuple[list[int], Mapping[str, Output]]]:
    """The numbers of the folds whose parameters are alike, and those parameters; largest first."""
    if training.params_of_fold is None:
        return [(list(range(len(folds))), training.params)]
    groups: dict[tuple[int, ...], tuple[list[int], Mapping[str, Output]]] = {}
    for number, fold in enumerate(folds):
        outputs = training.params_of_fold(fold)
        shapes = tuple(size for output in outputs.values() for size in output.shape)
        numbers, _ = groups.setdefault(shapes, ([], outputs))
        numbers.append(number)
    return [groups[shapes] for shapes in sorted(groups, key=sum, reverse=True)]


def _fit_alike(
    training: Training, folds: Sequence[Fold], numbers: list[int], outputs: Mapping[str, Output]
) -> xr.Dataset:
    # With nothing to forecast, a solver fits every month, and not only those of the test cases.
    chosen = [replace(folds[number], test=slice(0, 0)) for number in numbers]
    return map_cells(
        partial(_fit_each, solver=training.solver, folds=chosen),
        training.inputs_for(chosen),
        {name: replace(out, dims={FOLD: numbers, **out.dims}) for name, out in outputs.items()},
        training.cells,
        label="fit_folds",
        skip_empty="y",
    )


def _fit_each(block: Block, solver: Solver, folds: Sequence[Fold]) -> Block:
    """Each parameter as (cell, fold, …)."""
    fits = [solver.fit(block, fold) for fold in folds]
    return {name: np.stack([fit[name] for fit in fits], axis=1) for name in fits[0]}


def _joined(parts: list[xr.Dataset]) -> xr.Dataset:
    """Folds of several shapes as one Dataset, with labels in the order that they first appear."""
    if len(parts) == 1:
        return parts[0]
    for dim in parts[0].indexes:
        having = [part[dim] for part in parts if dim in part.indexes]
        if dim == FOLD or all(labels.equals(having[0]) for labels in having):
            continue
        every = xr.concat(having, dim, coords="minimal", compat="override").drop_duplicates(dim)
        parts = [
            part.reindex({dim: every.values}).assign_coords(every.coords)
            if dim in part.indexes
            else part
            for part in parts
        ]
    joined = xr.concat(parts, FOLD, data_vars="all", coords="minimal", compat="override")
    return joined.sortby(FOLD)


def _test_periods(cases: Cases, folds: Sequence[Fold]) -> dict[str, xr.Variable]:
    first = cases.axis.stamps[[fold.test.start for fold in folds]]
    last = cases.axis.stamps[[fold.test.stop - 1 for fold in folds]]
    return {
        "held_out_first": xr.Variable(FOLD, first, {"long_name": "first case that is held out"}),
        "held_out_last": xr.Variable(FOLD, last, {"long_name": "last case that is held out"}),
    }

"""Predictor selection: the settings that WASP takes, and the one-call operation.

The search of `PIC` is in `_kernels/wasp/selection.py`, and that of `Stepwise` in
`stepwise_search.py`.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from xwasp._checks import check_integer, check_number
from xwasp._engine.map_cells import Output, float_type, map_cells
from xwasp._engine.status_outputs import N_VALID, STATUS
from xwasp._kernels.common.calibration_rows import screen_cells
from xwasp._kernels.status import Status
from xwasp._kernels.wasp.selection import Choice, choose
from xwasp._labels.attributes import LOOK_AHEAD, SETTINGS, to_json
from xwasp._labels.axes import Data
from xwasp._labels.inputs import PREDICTOR, Names, resolve_inputs
from xwasp._labels.pandas_inputs import Observations
from xwasp._models.base.blocks import of_cell, per_cell
from xwasp._models.base.series_inputs import SeriesPair
from xwasp._models.base.settings import Settings, encode
from xwasp._typing import Array, Block

# The work grows nearly as n². This is 136 years of days, and some seconds a cell.
MOST_STEPS = 50_000


@dataclass(frozen=True)
class Selection(Settings):
    """What the ways to select have in common."""

    alpha: float = 0.1
    max_predictors: int | None = None

    def __post_init__(self) -> None:
        check_number("alpha", self.alpha, 0, 1, strict=True)
        check_integer("max_predictors", self.max_predictors, optional=True)


@dataclass(frozen=True)
class PIC(Selection):
    """Select among the transformed predictors by partial informational correlation.

    With Z the predictors chosen so far and ``v|Z`` the residual of v from its leave-one-out kNN
    estimate, add the candidate with the largest ``PIC = sqrt(1 − exp(−2 I(y|Z, x|Z)))``, where I
    is the mutual information from kernel densities. Stop when that is below ``t / sqrt(t² + df)``,
    with t Student's 1 − alpha quantile and ``df = n − |Z|``.

    If no predictor is significant, the forecast is the training mean and ``status`` says so.

    Parameters
    ----------
    alpha : float
        The level of the one-sided test. It takes the rows as independent, so it is lenient on
        autocorrelated series.
    max_predictors : int, optional
        Stop after this many.

    See Also
    --------
    Stepwise : Transform each predictor for what the earlier ones leave of the response.

    Notes
    -----
    The fit holds, by predictor, the ``order`` of entry, the ``pic`` at entry and the partial
    ``weight``; for one that was not chosen they are 0, NaN and 0. `KNN` scales its distances by the
    weights, while `Linear` and `DLM` only use the predictors that have one. Each depth of a blend
    selects for itself, and ``status`` is ``no_significant_predictor`` only if none of them chose
    one.

    A candidate that is constant, or a linear combination of those chosen, is passed over, since its
    residual is only smoothing error. Of two duplicates the first is taken, and ties between
    neighbours go to the earlier row. Where the interquartile range is 0, the bandwidth uses the
    standard deviation alone.

    The marginal kernels are narrower than the joint one, which biases PIC downwards. A predictor
    that is four-fifths zeros can score 0 in spite of a strong link.

    A record of over 50,000 steps is refused. Time and memory are about O(n√n).

    References
    ----------
    Sharma and Mehrotra (2014), *Water Resources Research* 50, 650-660, as used by Jiang, Rashid,
    Johnson and Sharma (2021), *Environmental Modelling and Software* 135, 104907.

    Examples
    --------
    >>> import xwasp
    >>> ds = xwasp.datasets.autoregressive(9)
    >>> fit = ds.x.wasp.fit(ds.y, xwasp.WASP(None, xwasp.PIC(), xwasp.KNN()))
    >>> fit.params.predictor.values[fit.params.order > 0].tolist()
    ['lag1', 'lag4', 'lag9']
    """


@dataclass(frozen=True)
class Stepwise(Selection):
    """Transform and select by turns, so that each predictor is shaped for what is left of y.

    With Z the transformed predictors chosen so far, each candidate's kNN residual is transformed
    against the response's, ``x' = g(x|Z, y|Z)``, and the one with the largest `PIC` joins Z. The
    first is always kept. The search ends at one that is not significant, or that lowers the
    leave-one-out kNN R² of y.

    On new data, frozen scaling takes the residuals from neighbours in the calibration sample.
    Period scaling takes them within the new data, as R does, which **looks ahead**.

    Parameters
    ----------
    alpha : float
        The level of the one-sided test. It takes the rows as independent, so it is lenient on
        autocorrelated series.
    max_predictors : int or None
        Stop after this many.

    See Also
    --------
    PIC : Transform every predictor against the response itself, and then select.

    Notes
    -----
    A time that was a calibration row is not its own neighbour. The fit holds ``order``, ``pic`` and
    ``weight`` by predictor, and its ``covariance`` is that of the chosen residuals. In
    ``fit.transform(x)``, the predictors that were not chosen are NaN.

    References
    ----------
    Jiang, Sharma and Johnson (2021), *Journal of Hydrology* 603, 126816.

    Examples
    --------
    >>> import xwasp
    >>> ds = xwasp.datasets.sines()
    >>> fit = ds.x.wasp.fit(ds.y, xwasp.WASP(select=xwasp.Stepwise(), blend=False))
    >>> int(fit.params.order.sel(predictor="x1"))
    1
    """

    max_predictors: int | None = 4


def check_length(pair: SeriesPair) -> None:
    """Refuse a selection that would run for minutes in every cell."""
    if pair.length > MOST_STEPS:
        raise ValueError(
            f"x and y share {pair.length:,} time steps, but selection takes at most "
            f"{MOST_STEPS:,}, since its cost grows nearly with their square. Select on a shorter "
            "period or on coarser steps, then fit those predictors with select=None."
        )


def selection_outputs(names: list[str], dtype: type = np.float64) -> dict[str, Output]:
    """The parameters that `tabulate` returns."""

    def by_predictor(title: str, kind: type, fill: float = np.nan) -> Output:
        return Output({PREDICTOR: names}, {"long_name": title, "units": "1"}, kind, fill)

    return {
        "order": by_predictor("order of selection, 0 if none", np.int32, fill=0),
        "pic": by_predictor("partial informational correlation", dtype),
        "weight": by_predictor("partial weight", dtype),
    }


def tabulate(choices: list[Choice | None], predictors: int) -> Block:
    """Each cell's choice as (cell, predictor). A cell that cannot be fitted has None."""
    shape = (len(choices), predictors)
    order = np.zeros(shape, np.int32)
    pic = np.full(shape, np.nan)
    weight = np.full(shape, np.nan)
    for cell, choice in enumerate(choices):
        if choice is None:
            continue
        chosen = list(choice.chosen)
        order[cell, chosen] = np.arange(1, len(chosen) + 1)
        pic[cell, chosen] = choice.pic
        weight[cell] = 0.0
        weight[cell, chosen] = choice.weight
    return {"order": order, "pic": pic, "weight": weight}


def select_cells(settings: Selection, x: Array, y: Array) -> Block:
    """Select among x (cell or 1, predictor, row) on the rows where y (cell, row) is present."""
    choices: list[Choice | None] = [None] * len(y)
    for cell, rows in enumerate(~np.isnan(y)):
        if rows.any():
            predictors = of_cell(x, cell).compress(rows, axis=1)
            response = y[cell, rows]
            choices[cell] = choose(predictors, response, settings.alpha, settings.max_predictors)
    return tabulate(choices, x.shape[1])


def calibration_response(x: Array, y: Array, allowed: Array) -> tuple[Array, Array, Array]:
    """`screen_cells`, with no rows at all left in a cell that cannot be fitted."""
    y, status, counts = screen_cells(x, y, allowed)
    y[status != Status.OK] = np.nan
    return y, status, counts


def _select_block(block: Block, settings: PIC) -> Block:
    x = block["x"]
    y = per_cell(block)["y"]
    every_row = np.ones(y.shape[1], bool)
    y, status, counts = calibration_response(x, y, every_row)
    params = select_cells(settings, x, y)
    chose_none = ~params["order"].any(axis=1)
    status[(status == Status.OK) & chose_none] = Status.NO_SIGNIFICANT_PREDICTOR
    return params | {"status": status, "n_valid": counts}


def select(
    x: Data,
    y: Observations | str,
    alpha: float = 0.1,
    max_predictors: int | None = None,
    *,
    predictors: Names = None,
    dim: str | None = None,
) -> xr.Dataset:
    """Find, in each cell, the predictors that carry information on the response.

    This is `PIC`, which gives the formula and the reference, on the predictors as they are. To
    select among transformed ones, call it on the result of `transform`.

    Parameters
    ----------
    y : DataArray, DataFrame, Series or str
        The response, or the name of that variable in this Dataset.
    alpha : float
        The level of the one-sided test. It takes the rows as independent, so it is lenient on
        autocorrelated series.
    max_predictors : int, optional
        Stop after this many.
    predictors : str or list of str, optional
        The candidates; by default all variables that run over time.
    dim : str, optional
        The time dim, if it cannot be found. It may hold up to 50,000 steps that x and y share.

    Returns
    -------
    Dataset
        By predictor: ``order`` (0: not chosen), the ``pic`` at which it entered (NaN: not chosen)
        and its partial ``weight``; the weights sum to 1. By cell: ``status`` and ``n_valid``.

    See Also
    --------
    PIC : The same selection inside a model, where it is cross-validated.
    fit_folds : How often each fold selects a predictor.

    Examples
    --------
    >>> import xwasp
    >>> ds = xwasp.datasets.autoregressive(9)
    >>> ds.x.wasp.select(ds.y).order.values.tolist()
    [3, 0, 0, 1, 0, 0, 0, 0, 2]
    """
    settings = PIC(alpha, max_predictors)
    pair = SeriesPair.read(*resolve_inputs(x, y, predictors, dim))
    check_length(pair)
    outputs = selection_outputs(pair.predictors.labels, float_type(pair.y).type)
    selection = map_cells(
        partial(_select_block, settings=settings),
        pair.inputs,
        outputs | {"status": STATUS, "n_valid": N_VALID},
        pair.cells,
        label="select",
        skip_empty="y",
    )
    attrs = {SETTINGS: to_json(encode(settings))}
    if pair.cases.look_ahead:
        attrs[LOOK_AHEAD] = "; ".join(pair.cases.look_ahead)
    for name in outputs:
        selection[name].attrs.update(attrs)
    return selection.assign_attrs(attrs)

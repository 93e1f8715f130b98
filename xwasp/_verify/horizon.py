"""The lead at which a hindcast is no longer better than a random model."""

from functools import partial

import numpy as np
import xarray as xr

from xwasp._checks import check_integer, check_number
from xwasp._climate.observed_record import verifying_record
from xwasp._engine.ensemble_mean import ensemble_mean
from xwasp._engine.map_cells import Input, Output, float_type, map_cells
from xwasp._kernels.decadal.shuffled_errors import shuffled_errors
from xwasp._kernels.status import MIN_ROWS
from xwasp._labels.attributes import LOOK_AHEAD, describe, units_of
from xwasp._labels.axes import Data, decoded
from xwasp._labels.cells import Cells
from xwasp._labels.hindcast import read_hindcast
from xwasp._labels.inputs import as_response
from xwasp._labels.pandas_inputs import Variables
from xwasp._labels.step_lengths import Lengths
from xwasp._models.base.fitted_schedule import start_months
from xwasp._models.base.folds import Cases
from xwasp._models.base.hindcast_inputs import lead_dim
from xwasp._models.decadal.drift_inputs import paired, stacked
from xwasp._typing import Array, Block
from xwasp._verify.unit_conversion import in_units_of

# A forecast that never changes ties with all its shuffles, but for rounding.
_TIE = 1e-10


def predictability_horizon(
    x: Data, y: Variables, *, alpha: float = 0.05, resamples: int = 1000, seed: int = 0
) -> xr.Dataset:
    """The first lead at which a hindcast's error exceeds the lowest 5 % of a random model's.

    The error is the RMSE of the ensemble mean over the starts. The random model is the same
    hindcast with its starts shuffled within each calendar month, so it has the same bias, spread
    and seasonal cycle, and no skill. A shuffle also breaks up a trend or a slow swing, so one that
    x and y share counts as skill; take it out of both first if it should not.

    Parameters
    ----------
    y : DataArray, DataFrame, Series or Dataset
        The observed series. Indices are matched by name, as in `DriftCorrection`.
    alpha : float
        The share of the random model's errors that the hindcast's must lie among.
    resamples : int
        The number of shuffles.
    seed : int
        It fixes the shuffles, which are the same in every cell and lead.

    Returns
    -------
    Dataset
        ``horizon``, for each index, model or cell, is that lead, in years, months or days. It is
        infinite if no lead fails, and NaN if an earlier lead has under ten observed starts.
        ``rmse`` and ``random_rmse`` are the two errors that are compared at each lead.

    See Also
    --------
    skill : Scores by lead.

    References
    ----------
    Jiang, Choudhury and Sharma (2025), *Journal of Hydrology*, doi:10.1016/j.jhydrol.2025.132870,
    section 3b. It does not say how its random model is drawn.

    Examples
    --------
    >>> import xwasp
    >>> ds = xwasp.datasets.decadal().sel(predictor=["nino34", "tbv"])
    >>> ds.hindcast.wasp.predictability_horizon(ds.observed).horizon.dims
    ('predictor', 'model')
    """
    rank = _rank(alpha, resamples)
    check_integer("seed", seed, 0)
    observed = as_response(stacked(y, "y"))
    hindcast, observed = paired(decoded(x, "x"), observed)
    layout = read_hindcast(hindcast)
    if layout.lead is None:
        raise ValueError("x has no lead dim, so it has no horizon; pass a hindcast with its leads.")
    observed, time = verifying_record(observed, hindcast)
    hindcast = in_units_of(hindcast, observed, "x", partial(Lengths.of, hindcast, time.clock))
    verifying = time.locate(Cases.of_hindcast(layout, time).valid)  # (start, lead)
    if (most := int((verifying >= 0).sum(axis=0).max())) < MIN_ROWS:
        raise ValueError(
            f"y ({time}) verifies only {most} of x's starts ({layout.starts}), but a horizon needs "
            f"{MIN_ROWS}; pass more starts or a longer record."
        )
    cells, mean = Cells.of(observed, [time.dim]).join(ensemble_mean(hindcast), layout.case_dims)

    # With each month's starts side by side, a shuffle stays within months however many are missing.
    months = start_months(layout)
    by_month = np.argsort(months, kind="stable")
    inputs = {
        "x": Input(mean, layout.case_dims, layout.starts.positions[by_month]),
        "y": Input(observed, (time.dim,), verifying[by_month]),
    }
    orders = _shuffles(months[by_month], resamples, seed)

    settings = {"alpha": alpha, "resamples": resamples, "seed": seed}
    attrs = partial(describe, settings=settings, look_ahead=hindcast.attrs.get(LOOK_AHEAD))
    output = partial(Output, dtype=float_type(hindcast))
    units = units_of(observed)
    outputs = {
        "horizon": output({}, attrs("predictability horizon", f"{layout.lead_unit}s")),
        "rmse": output(lead_dim(layout), attrs("RMSE of the ensemble mean", units)),
        "random_rmse": output(
            lead_dim(layout), attrs(f"{alpha:g} quantile of a random model's RMSE", units)
        ),
    }
    find = partial(_horizon, leads=layout.leads, orders=orders, rank=rank)
    return map_cells(find, inputs, outputs, cells, label="horizon", skip_empty="y")


def _rank(alpha: float, resamples: int) -> int:
    """The place, from 0, of the shuffle that a hindcast without skill beats with chance alpha."""
    check_number("alpha", alpha, 0, 1, strict=True)
    check_integer("resamples", resamples)
    rank = int(alpha * (resamples + 1) + 1e-9) - 1
    if rank < 0:
        raise ValueError(
            f"resamples={resamples} is too few for alpha={alpha}; use at least {1 / alpha:.0f}."
        )
    return min(rank, resamples - 1)


def _shuffles(months: Array, resamples: int, seed: int) -> Array:
    """Orders (shuffle, start) that keep the starts of each of these sorted months together."""
    draws = np.random.default_rng(seed).random((resamples, months.size))
    return np.argsort(months + draws, axis=1)


def _horizon(block: Block, leads: Array, orders: Array, rank: int) -> Block:
    """From a block of "x" and "y", both (cell or 1, start, lead)."""
    forecast, observed = (
        np.array(values.swapaxes(1, 2), order="C").reshape(-1, values.shape[1])
        for values in np.broadcast_arrays(block["x"], block["y"])
    )
    rmse, random_rmse = shuffled_errors(forecast, observed, orders, rank)
    rmse = rmse.reshape(-1, leads.size)
    random_rmse = random_rmse.reshape(-1, leads.size)

    beats_random = rmse < random_rmse * (1 - _TIE)
    is_unknown = np.isnan(rmse)
    first_failure = np.where(beats_random | is_unknown, np.inf, leads).min(axis=1)
    first_unknown = np.where(is_unknown, leads, np.inf).min(axis=1)
    horizon = np.where(first_unknown < first_failure, np.nan, first_failure)
    return {"horizon": horizon, "rmse": rmse, "random_rmse": random_rmse}

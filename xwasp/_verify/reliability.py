"""How often each category was observed, against the probability that it was given."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xwasp._checks import check_integer
from xwasp._engine.map_cells import Output, float_type, map_cells
from xwasp._kernels.verify.category_scores import SAME_PROBABILITY
from xwasp._labels.attributes import LOOK_AHEAD, describe
from xwasp._labels.axes import ALTERNATIVES, Data, find_axes
from xwasp._labels.pandas_inputs import Observations
from xwasp._typing import Array, Block
from xwasp._verify.categories import CATEGORY, CategoryOptions, Levels
from xwasp._verify.category_matching import match_categories
from xwasp._verify.category_metrics import probabilities_in
from xwasp._verify.ensemble_summaries import Summaries, sample_inputs
from xwasp._verify.matching import Dims, Matched
from xwasp._verify.sample import Sample

BIN = "bin"
_SUMS = ("count", "probability", "observed")


def reliability(
    forecast: Data,
    y: Observations | str,
    bins: int | Sequence[float] = 10,
    *,
    quantiles: Levels = None,
    thresholds: Levels = None,
    base: Any = None,
    dim: Dims = None,
) -> xr.Dataset:
    """Sort the cases by the probability of each category, and count how often it was observed.

    A forecast is reliable if the observed frequency equals the forecast probability in every bin.
    The object is an ensemble, or the result of `probabilities`. All cases count equally.

    Parameters
    ----------
    y : DataArray
        The observations, which are matched on valid time, or on start and lead if they are laid out
        so.
    bins : int or list of float
        The number of equal bins, or their edges from 0 to 1. A bin holds its lower edge, and the
        last one holds 1 as well.
    quantiles : float or list of float, optional
        The categories' edges as shares of the climatology; terciles by default. Probabilities bring
        their own edges.
    thresholds : float or list of float, optional
        Fixed edges in y's units, in place of quantiles.
    base : slice or pair of dates or years, optional
        The period of y that is the climatology; by default all of it.
    dim : str or list of str, optional
        The dims to pool. By default they are time or start and all the cells, so that only the lead
        and such alternatives as ``model`` are kept.

    Returns
    -------
    Dataset
        By ``category`` and ``bin``: the mean ``forecast_probability``, the ``observed_frequency``
        and the ``count`` of cases. The first two are NaN in an empty bin.

    See Also
    --------
    probabilities : The probabilities themselves.
    skill : Scores of them, such as ``bss``.

    References
    ----------
    Murphy and Winkler (1977), *Journal of the Royal Statistical Society C* 26, 41-47.

    Examples
    --------
    >>> import xarray as xr, xwasp
    >>> y = xwasp.datasets.example().nino34
    >>> perfect = xr.concat([y, y], "member")
    >>> table = perfect.wasp.reliability(y, bins=2).sel(category="below")
    >>> table.observed_frequency.values.tolist()
    [0.0, 1.0]
    """
    bin_edges = _bin_edges(bins)
    options = CategoryOptions(quantiles, thresholds, base)
    matched = match_categories(forecast, y, dim=dim, options=options)
    assert matched.edges is not None
    categories = matched.edges.categories
    dims = _pooled_dims(matched, dim)

    # Each cell is counted over time by itself, so that no block has to hold the whole grid.
    first_dims = (matched.axis,) if matched.axis in dims else dims
    table = {CATEGORY: categories.coordinate, BIN: bin_edges.size - 1}
    summaries = Summaries(("categories",))
    sums = map_cells(
        partial(_sum_by_bin, bin_edges=bin_edges),
        sample_inputs(matched, first_dims, forecast=summaries, reference=summaries),
        {name: Output(table, fill=0) for name in _SUMS},
        matched.cells(first_dims),
        label="reliability",
        skip_empty="y",
    )
    if other_dims := [name for name in dims if name not in first_dims]:
        sums = sums.sum(other_dims, skipna=False)

    count = sums["count"]
    nonzero_count = count.where(count > 0)
    precision = float_type(matched.forecast)
    settings = {"bins": bin_edges, "dim": dims} | categories.settings
    look_ahead = matched.forecast.attrs.get(LOOK_AHEAD)

    def described(values: xr.DataArray, long_name: str, dtype: Any = precision) -> xr.Variable:
        attrs = describe(long_name, "1", settings, look_ahead)
        return xr.Variable(values.dims, values.data.astype(dtype), attrs)

    variables = {
        "forecast_probability": described(sums.probability / nonzero_count, "forecast probability"),
        "observed_frequency": described(sums.observed / nonzero_count, "observed frequency"),
        "count": described(count, "cases", np.int64),
    }
    return xr.Dataset(variables, sums.coords).assign_coords(_bin_coordinates(bin_edges))


def _bin_edges(bins: Any) -> Array:
    if np.ndim(bins) == 0:
        check_integer("bins", bins, 2)
        return np.linspace(0, 1, bins + 1)
    edges = np.asarray(bins)
    is_list = edges.ndim == 1 and edges.size > 2 and edges.dtype.kind in "iuf"
    if not (is_list and edges[0] == 0 and edges[-1] == 1 and (np.diff(edges) > 0).all()):
        raise ValueError(
            f"bins={bins!r} is not valid; use a number of bins, or edges that rise from 0 to 1."
        )
    return edges.astype(np.float64)


def _bin_coordinates(edges: Array) -> dict[str, xr.Variable]:
    centres = (edges[:-1] + edges[1:]) / 2
    return {
        BIN: xr.Variable(BIN, centres.round(12), {"long_name": "middle of the bin"}),
        "bin_lower": xr.Variable(BIN, edges[:-1], {"long_name": "lower edge of the bin"}),
        "bin_upper": xr.Variable(BIN, edges[1:], {"long_name": "upper edge of the bin"}),
    }


def _pooled_dims(matched: Matched, dim: Dims) -> tuple[str, ...]:
    if dim is not None:
        return matched.reduced(dim)
    kept = {*ALTERNATIVES, find_axes(matched.forecast).get("lead")}
    return tuple(name for name in matched.frame.dims if name not in kept)


def _sum_by_bin(block: Block, bin_edges: Array) -> Block:
    """The cases, their probabilities and their events, each summed to (cell, category, bin)."""
    summaries = Sample.read(block).forecast
    by_category = probabilities_in(summaries)
    scored = np.isfinite(summaries["outcome"])
    cells = len(scored)
    bins = bin_edges.size - 1
    cell_of_case, _ = np.nonzero(scored)
    outcome = summaries["outcome"][scored]

    sums = {name: np.empty((cells, len(by_category), bins)) for name in _SUMS}
    for category, values in enumerate(by_category):
        probability = values[scored]
        # A probability that is on an edge but for rounding belongs to the bin above it.
        bin_of_case = np.searchsorted(bin_edges[1:-1], probability + SAME_PROBABILITY)
        slot = cell_of_case * bins + bin_of_case
        terms = {"count": None, "probability": probability, "observed": outcome == category}
        for name, term in terms.items():
            sums[name][:, category] = np.bincount(slot, term, cells * bins).reshape(cells, bins)
    return sums

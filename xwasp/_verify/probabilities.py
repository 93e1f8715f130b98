"""The probabilities of categories, such as terciles or drought classes, from an ensemble."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xwasp._checks import listed
from xwasp._engine.map_cells import float_type
from xwasp._engine.map_members import map_members
from xwasp._kernels.verify.category_scores import category_shares
from xwasp._labels.attributes import LOOK_AHEAD, describe, title_of, units_of, with_look_ahead
from xwasp._labels.axes import Data, find_axes, with_time
from xwasp._labels.cells import Cells
from xwasp._labels.converted_rain import screened_if_converted
from xwasp._labels.hindcast import NEVER, with_start_dim
from xwasp._labels.inputs import as_response, require_series
from xwasp._labels.pandas_inputs import Observations
from xwasp._labels.rain_screen import with_exact_zeros
from xwasp._labels.selected_months import STEP, note_of
from xwasp._labels.targets import TARGET, check_same_target
from xwasp._typing import Array
from xwasp._verify.categories import CATEGORY, Categories, Levels
from xwasp._verify.category_edges import EDGE_COORDINATES, Edges, learn_edges
from xwasp._verify.category_matching import sorted_in_time
from xwasp._verify.ensemble_summaries import rounded_edges
from xwasp._verify.matching import named_inputs, read_layout
from xwasp._verify.unit_conversion import in_units_of
from xwasp._verify.valid_times import ValidTimes, valid_time_coordinate


def probabilities(
    forecast: Data,
    y: Observations | str | None = None,
    quantiles: Levels = None,
    base: Any = None,
    *,
    thresholds: Levels = None,
    dim: str | None = None,
) -> xr.DataArray:
    """The probability of each category: the share of the members present that lie in it.

    A category holds the values with ``lower_edge < value ≤ upper_edge``. The edges are either
    quantiles of y in each cell and valid calendar month, or fixed thresholds.

    Parameters
    ----------
    y : DataArray, DataFrame or Series, optional
        The observed record of what was forecast, such as ``model.target(rain)``. It need not reach
        the forecast's times. A forecast in other units is converted to y's.
    quantiles : float or list of float, optional
        The edges as shares of the climatology; by default the terciles, ``(1/3, 2/3)``.
    base : slice or pair of dates or years, optional
        The period of y that is the climatology; by default all of it.
    thresholds : float or list of float, optional
        Fixed edges in place of quantiles, in y's units or, without y, in the forecast's.
    dim : str, optional
        The time dim, if it cannot be found.

    Returns
    -------
    DataArray
        The forecast's layout, with ``category`` in place of its members. Terciles are labelled
        ``below``, ``near`` and ``above``. A case with no members or no edges is NaN. The
        coordinates are ``lower_edge`` and ``upper_edge``; with y, ``climatological_frequency``; and
        ``tied``, which is true where so many observed values lie on a quantile that it does not
        divide them as it should, as in a dry season.

    See Also
    --------
    skill : Score the probabilities, with ``rpss`` for example.
    reliability : How often each category followed each forecast probability.

    Notes
    -----
    A value that equals an edge belongs to the category below, so ``thresholds=0`` separates dry
    from wet; xskillscore and scores put it above. Categories other than terciles or halves are
    labelled by their edges, as in ``"<= -2"`` and ``"-2 to -1.5"``. For a level that differs by
    cell, such as a flood stage, subtract it from the forecast and from y, and use ``thresholds=0``.

    Quantiles are interpolated linearly. Daily values are pooled by calendar month, annual ones form
    one sample, and observations laid out by start give edges for each lead and start month. A month
    needs three values, and as many as there are categories, or it is NaN; under ten gives a
    warning. If any case is valid before the base period has ended, the result has a ``look_ahead``
    attribute.

    ``tied`` is true where at least two values of the base period equal an edge, and they make up
    over three tenths of the narrowest category: for terciles, a tenth of the years. Fixed
    thresholds are never flagged.

    Examples
    --------
    >>> import xarray as xr, xwasp
    >>> y = xwasp.datasets.example().nino34
    >>> ensemble = xr.DataArray([-2.5, -1.2, 0.3, 0.8], dims="member")
    >>> ensemble.wasp.probabilities(thresholds=[-2, -1]).to_series().to_dict()
    {'<= -2': 0.25, '-2 to -1': 0.25, '> -1': 0.5}
    >>> too_warm = xr.concat([y + 10, y + 11], "member")
    >>> too_warm.wasp.probabilities(y).mean("time").to_series().to_dict()
    {'below': 0.0, 'near': 0.0, 'above': 1.0}
    """
    categories = Categories.of(quantiles, thresholds, base)
    if y is None and (not categories.fixed or base is not None):
        raise ValueError(
            "Quantiles and base= need the observed record; pass y, or fixed edges as thresholds=."
        )
    forecast, y, _ = named_inputs(forecast, y, reference=None, dim=None)
    ensemble = with_exact_zeros(_as_ensemble(with_time(forecast, dim)))

    if y is None:
        edges = Edges.fixed(categories, units_of(ensemble))
        return _labelled_shares(ensemble, edges)

    if isinstance(y, xr.DataArray):
        y = with_time(y, dim, required=False)
    y = with_exact_zeros(as_response(y))
    y = screened_if_converted(y, "y", units_of(ensemble))
    check_same_target(ensemble, y)
    lone_dims = []  # A single start is a dim only while its valid times are found.
    if name := valid_time_coordinate(ensemble):
        require_series(y, "y")
        valid = ValidTimes.of_issue(ensemble, name, y)
    else:
        with_start = with_start_dim(ensemble)
        lone_dims = [lone for lone in with_start.dims if lone not in ensemble.dims]
        ensemble = with_start
        valid = ValidTimes.of_layout(read_layout(ensemble, y), y)
    ensemble = in_units_of(ensemble, y, "forecast", valid.lengths)
    cells, edges = learn_edges(categories, ensemble, valid, EDGE_COORDINATES)
    result = _labelled_shares(ensemble, edges, cells).squeeze(lone_dims)
    return with_look_ahead(result, *_later_observations(categories, valid))


def _as_ensemble(forecast: Data) -> xr.DataArray:
    """One numeric variable with members, in time order."""
    if isinstance(forecast, xr.Dataset) and len(forecast.data_vars) == 1:
        (forecast,) = forecast.data_vars.values()
    forecast = as_response(forecast, "forecast")
    if "member" not in find_axes(forecast, "forecast"):
        raise ValueError(
            f"probabilities needs an ensemble, but forecast has no member dim among "
            f"{listed(forecast.dims)}; name it with forecast.wasp.set_axes(member=...)."
        )
    if CATEGORY in forecast.dims:
        raise ValueError(f"The result needs the dim name {CATEGORY!r}; rename it in the input.")
    return sorted_in_time(forecast, "forecast")


def _shares(members: Array, *edges: Array, precision: np.dtype[Any]) -> Sequence[Array]:
    shares, _ = category_shares(members, rounded_edges(edges, precision))
    return list(shares)


def _labelled_shares(
    ensemble: xr.DataArray, edges: Edges, cells: Cells | None = None
) -> xr.DataArray:
    """The probabilities, with the ensemble's labels, those of any further cells, and the edges."""
    categories = edges.categories
    member = find_axes(ensemble)["member"]
    precision = float_type(ensemble)
    shares = map_members(
        partial(_shares, precision=precision),
        ensemble.variable,
        member,
        others=edges.inner,
        count=categories.count,
    )
    stacked = xr.Variable.concat([share.astype(precision) for share in shares], CATEGORY)
    dims = [CATEGORY if name == member else name for name in ensemble.dims]
    stacked = stacked.transpose(*dims, ...)

    if stacked.chunks is not None:
        stacked = stacked.chunk({CATEGORY: -1})
    edge_coordinates = {name: _laid_out_as(edge, stacked) for name, edge in edges.variables.items()}

    labels = Cells.of(ensemble, [member]).frame
    if cells is not None:
        further = cells.frame.drop_vars(labels.variables, errors="ignore")
        labels = labels.assign_coords(further.coords)
    labels = labels.drop_vars([CATEGORY, *EDGE_COORDINATES], errors="ignore").drop_encoding()
    attrs = describe(
        long_name=f"probability of each category of {title_of(ensemble, 'the forecast')}",
        units="1",
        settings=categories.settings,
        look_ahead=ensemble.attrs.get(LOOK_AHEAD),
    )
    attrs |= {mark: ensemble.attrs[mark] for mark in (TARGET, STEP) if mark in ensemble.attrs}
    result = xr.DataArray(stacked, labels.coords, name="probability", attrs=attrs)
    result.encoding |= note_of(ensemble)
    return result.assign_coords({CATEGORY: categories.coordinate} | edge_coordinates)


def _laid_out_as(coordinate: xr.Variable, array: xr.Variable) -> xr.Variable:
    """xarray and zarr want a lazy coordinate to have the chunks of its array."""
    coordinate = coordinate.transpose(*array.dims, missing_dims="ignore")
    if coordinate.chunks is None or array.chunks is None:
        return coordinate
    return coordinate.chunk({dim: array.chunksizes[dim] for dim in coordinate.dims})


def _later_observations(categories: Categories, valid: ValidTimes) -> list[str]:
    """How the edges look ahead, if any case is valid before the base period has ended."""
    last = np.flatnonzero(valid.time.within(categories.base))[-1]
    steps = valid.steps.values
    if categories.fixed or (steps[steps != NEVER] > valid.time.steps[last]).all():
        return []
    return [f"the categories' edges come from values up to {str(valid.time.stamps[last])[:10]}"]

"""Test whether one forecast is better than another."""

import math
from dataclasses import replace
from typing import Any, Literal, get_args

import numpy as np
import xarray as xr

from xwasp._checks import check_choice, check_flag, check_integer, check_number, listed
from xwasp._engine.map_cells import Input, Output, float_type, map_cells
from xwasp._labels.attributes import LOOK_AHEAD, describe, units_of
from xwasp._labels.axes import ALTERNATIVES, Data, find_axes
from xwasp._labels.cells import Cells
from xwasp._labels.pandas_inputs import Observations
from xwasp._verify.categories import CATEGORY, CategoryOptions, Levels
from xwasp._verify.category_matching import match_for
from xwasp._verify.ensemble_summaries import Summaries, for_each_category, sample_inputs
from xwasp._verify.matching import Dims, Matched, as_names
from xwasp._verify.metrics import CASES, METRICS, MetricName
from xwasp._verify.resampling import Resamples
from xwasp._verify.significance import FIELD_INPUTS, Comparison, Verdict
from xwasp._warnings import warn

Alternative = Literal["better", "two-sided"]

# Each variable's long name; those that name the metric have its units.
_BY_CELL = {
    "score": "{} of the forecast",
    "reference_score": "{} of the reference",
    "difference": "difference in {}",
    "lower": "lower bound of the difference in {}",
    "upper": "upper bound of the difference in {}",
    "p_value": "p-value of the difference",
    "block": "block length that the errors need, in times or starts",
    "status": "whether the cell was tested",
}
_ADJUSTED = {
    "q_value": "p-value adjusted for the false discovery rate",
    "significant": "significant after false-discovery control",
}
_BY_FIELD = {
    "mean_difference": "mean over cells of the difference in {}",
    "fraction_improved": "share of cells improved",
    "fraction_significant": "share of cells significantly improved",
    "n_cells": "cells tested",
    "effective_cells": "effective number of independent cells",
    "plain_field_p_value": "p-value of the paired t-test with independent cells",
    "field_p_value": "p-value of the mean difference over cells",
    "field_block": "block length that the field's errors need, in times or starts",
    "field_status": "whether the field was tested",
}
_TYPES = {"significant": np.bool_, "n_cells": np.int32, "block": np.int32, "field_block": np.int32}
_FEWEST_ROWS = 8


def compare(
    forecast: Data,
    y: Observations | str,
    reference: Observations | float,
    metric: MetricName = "rmse",
    *,
    dim: Dims = None,
    field: Dims = None,
    confidence: float = 0.95,
    alpha: float = 0.05,
    alternative: Alternative = "better",
    block: int | None = None,
    resamples: int = 500,
    fair: bool = False,
    seed: int = 0,
    quantiles: Levels = None,
    thresholds: Levels = None,
    base: Any = None,
) -> xr.Dataset:
    """Test whether this forecast scores better than a reference, in each cell and over the field.

    Both are scored on the cases that both forecast. The standard error s of the difference d comes
    from a paired, circular moving-block bootstrap over time. With k blocks in the record, d / s is
    referred to Student's t with ``1.5 (k − 1)`` degrees of freedom. The blocks are longer where the
    errors persist, and a record that holds fewer than two of them is not tested.

    Parameters
    ----------
    y : DataArray
        The observations, which are matched on valid time, or on start and lead if they are laid out
        so.
    reference : DataArray, DataFrame, Series or float
        The forecast to beat.
    metric : str
        Any score of `skill`. For ``msss``, ``crpss``, ``rpss`` and ``bss`` the difference is the
        skill score against the reference. For ``bias`` and ``relative_bias`` it is that of their
        absolute values.
    dim : str or list of str, optional
        The dims to score over: time or start, with any others to pool, such as the lead.
    field : str or list of str, optional
        The dims whose cells make up one field; by default all that are left, but for the lead, the
        category and such alternatives as ``model`` and ``scenario``.
    confidence : float
        The coverage of the two-sided interval.
    alpha : float
        The false discovery rate over a field.
    alternative : {"better", "two-sided"}
        What a small p-value shows: that the forecast is the better, or that the two differ.
    block : int, optional
        A fixed block length, in times or starts. By default each cell's is ``1.3 √n`` or, if that
        is longer, eight times the memory of its errors.
    resamples : int
        The number of bootstrap resamples.
    fair : bool
        Estimate the CRPS, RPS or Brier score of an infinite ensemble, for both forecasts.
    seed : int
        Fixes the resamples, which all cells share, and the ties in ``alpha_index``.
    quantiles : float or list of float, optional
        The categories' edges as shares of the climatology; terciles by default. Probabilities bring
        their own edges.
    thresholds : float or list of float, optional
        Fixed edges in y's units, in place of quantiles.
    base : slice or pair of dates or years, optional
        The period of y that is the climatology; by default all of it.

    Returns
    -------
    Dataset
        In each cell: ``score``, ``reference_score``, their ``difference`` (forecast less
        reference) with its interval ``lower`` to ``upper``, ``p_value`` and the count of cases
        ``n_valid``. ``block`` is the block length. A cell with under two blocks' worth of cases
        is not tested, and its ``status`` says why.

        In each cell, given the others: Benjamini and Hochberg's ``q_value``, and ``significant``
        where that is at most `alpha`.

        For each field, with cells counting equally: ``mean_difference``, ``fraction_improved``,
        ``fraction_significant`` (significantly improved) and ``n_cells``. ``field_p_value`` tests
        the mean difference, with the same times resampled in every cell; ``field_block`` and
        ``field_status`` go with it, and ``effective_cells`` says how many independent cells the
        field is worth. Do not trust ``plain_field_p_value``, the paired t-test over cells, which
        takes neighbours to be independent.

    See Also
    --------
    skill : The scores themselves.

    Notes
    -----
    - A cell that is not tested has the ``status`` ``no_score``, ``too_few_cases`` or
      ``errors_too_persistent``, and a result in memory then warns. Such cells still count among the
      tests in ``q_value``. Where most are declined, the others' ``p_value`` is too small, so go by
      ``significant``.
    - Block lengths are rounded up in steps of √2, and a field's is no shorter than its median
      cell's. ``effective_cells`` is the cells' mean variance over the variance of their mean.
    - Other than a skill score's, the interval is symmetric, so on a short record it can pass a
      score's bounds. Tests of the biases are cautious when both are near zero.
    - ``alpha_index``, ``pdf_skill``, ``roc_area`` and ``discrimination`` are worked out anew for
      each resample, and are far slower than the rest.
    - The correlation of a constant reference is undefined, so compare ``rmse`` or ``msss`` with it.
    - A cross-validated climatology has a ``roc_area`` and ``discrimination`` below 0.5, so a
      forecast with no skill can beat it. Pass even chances instead: ``xr.DataArray([1 / 3] * 3,
      dims="category")``.
    - ``q_value`` and the field's variables depend on which cells are present, though not on chunks.

    References
    ----------
    Künsch (1989), *Annals of Statistics* 17, 1217-1241. Benjamini and Hochberg (1995), *Journal
    of the Royal Statistical Society B* 57, 289-300.

    Examples
    --------
    >>> import xwasp
    >>> y = xwasp.datasets.example().spi12
    >>> result = y.shift(time=1).wasp.compare(y, y.shift(time=6), "correlation")
    >>> float(result.fraction_significant), bool(result.field_p_value < 0.01)
    (1.0, True)
    """
    check_choice("metric", metric, METRICS)
    check_number("confidence", confidence, 0, 1, strict=True)
    check_number("alpha", alpha, 0, 1, strict=True)
    check_choice("alternative", alternative, get_args(Alternative))
    check_integer("block", block, optional=True)
    check_integer("resamples", resamples, 20)
    check_flag("fair", fair)
    check_integer("seed", seed, 0)
    if reference is None:
        raise ValueError("reference=None is not valid; pass the forecast to beat, or a number.")

    options = CategoryOptions(quantiles, thresholds, base)
    matched = match_for([metric], forecast, y, reference, dim=dim, options=options)
    if METRICS[metric].needs_members:
        matched.require_members(metric)
        matched.require_members(metric, "reference")
    dims = _resampled_dims(matched, dim)
    summaries = Summaries((METRICS[metric].summary,), fair=fair, seed=seed)
    inputs = sample_inputs(matched, dims, forecast=summaries, reference=summaries)
    cells = matched.cells(dims)
    if METRICS[metric].by_category:
        inputs = for_each_category(inputs, matched)
        cells = matched.cells_by_category(dims)
    field = _field_dims(cells, field, by_category=METRICS[metric].by_category)
    rows = matched.frame.sizes[matched.axis]
    plan = Resamples(rows, _block_length(block, rows), count=int(resamples), seed=int(seed))
    test = Comparison(
        metric=metric,
        resamples=plan,
        lengthen=block is None,
        confidence=confidence,
        alpha=alpha,
        two_sided=alternative == "two-sided",
        fair=fair,
    )
    settings = {
        "metric": metric,
        "dim": dims,
        "field": field,
        "confidence": confidence,
        "alpha": alpha,
        "alternative": alternative,
        "block": plan.length,
        "resamples": resamples,
        "fair": fair,
        "seed": seed,
    }
    if matched.edges is not None:
        settings |= matched.edges.categories.settings

    # What the field's tests need from each cell, and the user does not.
    working = {name: Output(fill=0) for name in ("estimate", "variance", "rows_with_data")}
    working["influence"] = Output({"_group": test.jackknife.groups}, fill=0)
    by_cell = map_cells(
        test.test_cells,
        inputs,
        _outputs(_BY_CELL, matched, settings) | {"n_valid": CASES} | working,
        cells,
        label="compare",
        skip_empty="y",
    )
    by_field = _test_fields(test, by_cell, cells, field, matched=matched, settings=settings)

    result = by_cell.drop_vars(working)
    result = result.assign({name: by_field[name].variable for name in by_field.data_vars})
    _warn_if_declined(result, rows)
    return result.transpose(*cells.dims)


def _test_fields(
    test: Comparison,
    by_cell: xr.Dataset,
    cells: Cells,
    field: tuple[str, ...],
    *,
    matched: Matched,
    settings: dict[str, Any],
) -> xr.Dataset:
    """The variables that depend on all the cells of a field."""
    inputs = {name: Input(by_cell[name], field) for name in FIELD_INPUTS}
    inputs["influence"] = Input(by_cell["influence"].sum(field, skipna=False), ("_group",))
    field_sizes = {name: cells.sizes[name] for name in field}
    other_sizes = {name: size for name, size in cells.sizes.items() if name not in field}
    adjusted = {
        name: replace(output, dims=field_sizes)
        for name, output in _outputs(_ADJUSTED, matched, settings).items()
    }
    return map_cells(
        test.test_field,
        inputs,
        adjusted | _outputs(_BY_FIELD, matched, settings),
        Cells(other_sizes, Cells.of(cells.frame, field).frame),
        label="compare_field",
    )


def _warn_if_declined(result: xr.Dataset, rows: int) -> None:
    """Say which tests persistent errors have ruled out. A lazy result can only flag them."""
    if result["status"].chunks is not None:
        return
    counts = []
    for name, unit in (("status", "cells"), ("field_status", "fields")):
        if declined := int((result[name] == Verdict.ERRORS_TOO_PERSISTENT).sum()):
            counts.append(f"{declined} of {result[name].size} {unit}")
    if counts:
        warn(
            f"compare did not test {' and '.join(counts)}: their errors persist too long for "
            f"{rows} times or starts to tell the forecasts apart. Their p-values are NaN; see the "
            "result's status and block. Use a longer record."
        )


def _outputs(
    titles: dict[str, str], matched: Matched, settings: dict[str, Any]
) -> dict[str, Output]:
    """The attributes and type of each of these variables."""
    metric = METRICS[settings["metric"]]
    look_ahead = matched.forecast.attrs.get(LOOK_AHEAD)
    outputs = {}
    for name, title in titles.items():
        units: str | None = "1"
        if metric.has_units and "{}" in title:
            units = units_of(matched.observed)
        attrs = describe(title.format(metric.long_name), units, settings, look_ahead)
        if name.endswith("status"):
            attrs["flag_values"] = np.array(list(Verdict), np.int8)
            attrs["flag_meanings"] = " ".join(verdict.name.lower() for verdict in Verdict)
            outputs[name] = Output(attrs=attrs, dtype=np.int8, fill=int(Verdict.NO_SCORE))
        elif name in _TYPES:
            outputs[name] = Output(attrs=attrs, dtype=_TYPES[name], fill=0)
        else:
            outputs[name] = Output(attrs=attrs, dtype=float_type(matched.forecast))
    return outputs


def _resampled_dims(matched: Matched, dim: Dims) -> tuple[str, ...]:
    """The dims to score over, with time or start first."""
    dims = matched.reduced(dim)
    if matched.axis not in dims:
        raise ValueError(
            f"dim={dim!r} leaves no time to resample; use dim={[matched.axis, *dims]!r}."
        )
    return (matched.axis, *(name for name in dims if name != matched.axis))


def _field_dims(cells: Cells, field: Dims, by_category: bool) -> tuple[str, ...]:
    """The dims whose cells make up one field."""
    if field is Ellipsis:
        return cells.dims
    if field is None:
        apart = {*ALTERNATIVES, find_axes(cells.frame).get("lead")}
        if by_category:
            apart.add(CATEGORY)
        return tuple(dim for dim in cells.dims if dim not in apart)
    dims = as_names(field)
    if len(set(dims) & set(cells.dims)) < len(dims):
        raise ValueError(f"field={field!r} is not valid; choose among {listed(cells.dims)}.")
    return dims


def _block_length(block: int | None, rows: int) -> int:
    if rows < _FEWEST_ROWS:
        raise ValueError(
            f"The forecast has {rows} times or starts, too few to resample; compare needs at "
            f"least {_FEWEST_ROWS}."
        )
    if block is None:
        return round(1.3 * math.sqrt(rows))
    if block > rows // 2:
        raise ValueError(
            f"block={block} is more than half of the {rows} cases; use at most {rows // 2}."
        )
    return int(block)

"""Score a forecast against what was observed."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Literal

import xarray as xr

from xwasp._checks import check_choice, check_flag, check_integer, check_number
from xwasp._engine.map_cells import Input, Output, float_type, map_cells
from xwasp._labels.attributes import LOOK_AHEAD, describe, units_of
from xwasp._labels.axes import Data
from xwasp._labels.cells import Cells
from xwasp._labels.pandas_inputs import Observations
from xwasp._typing import Block
from xwasp._verify.categories import Categories, CategoryOptions, Levels
from xwasp._verify.category_matching import match_for
from xwasp._verify.ensemble_summaries import Summaries, for_each_category, sample_inputs
from xwasp._verify.matching import Dims, Matched, as_names
from xwasp._verify.metrics import (
    CASES,
    CATEGORY_METRICS,
    DEFAULT_METRICS,
    ENSEMBLE_METRICS,
    METRICS,
    SKILL_SCORES,
    MetricName,
    count_cases,
)
from xwasp._verify.sample import Sample

SkillName = MetricName | Literal["n_valid"]


def _score(block: Block, metrics: Sequence[str], fair: bool) -> Block:
    sample = Sample.read(block, fair=fair)
    scores = {}
    for name in metrics:
        if name == "n_valid":
            scores[name] = count_cases(sample)
        else:
            scores[name] = METRICS[name].score(sample)
    return scores


def skill(
    forecast: Data,
    y: Observations | str,
    metrics: SkillName | Sequence[SkillName] | None = None,
    reference: Observations | float | None = None,
    dim: Dims = None,
    *,
    fair: bool = False,
    confidence: float = 0.9,
    seed: int = 0,
    quantiles: Levels = None,
    thresholds: Levels = None,
    base: Any = None,
) -> xr.Dataset:
    """Score this forecast against what was observed, on the cases that have both.

    Parameters
    ----------
    y : DataArray, DataFrame or Series
        The observations, which are matched on valid time, or on start and lead if they are laid
        out so. A forecast in other units is converted to y's, or refused if it cannot be.
    metrics : str or list of str, optional
        Scores of the ensemble mean f, by default the first five:

        - ``correlation``: Pearson's.
        - ``rmse``, ``mae``, ``bias``: ``√mean((f − y)²)``, ``mean(|f − y|)``, ``mean(f − y)``.
        - ``msss``: ``1 − MSE / MSE of the reference``, on the cases that both forecast.
        - ``relative_bias``: the bias over the observed mean.
        - ``pdf_skill``: the area under the smaller of the two densities, from Gaussian kernels of
          bandwidth ``0.9 min(sd, IQR/1.34) n^(−1/5)``.
        - ``kge``: ``1 − √((r − 1)² + (sd(f)/sd(y) − 1)² + (mean(f)/mean(y) − 1)²)``, where r is the
          correlation.

        Scores of the M members x that are present, which an ensemble also gets by default:

        - ``crps``: the mean of ``Σ|xi − y| / M − ΣΣ|xi − xj| / (2 M²)``.
        - ``crpss``: ``1 − CRPS / CRPS of the reference``, on the cases that both forecast.
        - ``alpha_index``: ``1 − (2/n) Σ|PIT(i) − i/(n+1)|`` over the sorted values of `pit`.
        - ``interval_width``: the mean width of the central interval.

        Scores of categories, from members or from `probabilities`. They are the default for
        probabilities, and when `quantiles`, `thresholds` or `base` is given:

        - ``rps``: the mean of ``Σ (P − O)²`` over the edges, where P is the probability of not
          passing the edge, and O is 1 if the observation did not.
        - ``brier``: for each category, the mean of ``(p − o)²``, where o is 1 if it was observed.
        - ``rpss``, ``bss``: ``1 − score / the reference's score``.
        - ``roc_area``: for each category, the chance that a case in which it was observed had a
          higher probability than one in which it was not.
        - ``discrimination``: the chance that the forecasts rank two cases rightly, if their
          observed categories differ.

        ``n_valid`` counts the cases that have both a forecast and an observation.
    reference : DataArray, DataFrame, Series or float, optional
        The forecast to beat; by default the verifying observations' own mean or distribution,
        with all calendar months pooled, so that ``msss`` and ``crpss`` reward knowing the annual
        cycle. To leave that out, pass ``y.wasp.cross_validate(y, Climatology(members=50), cv)``.
        For categories, the default is their frequency in each cell and calendar month of `base`.
    dim : str or list of str, optional
        The dims to reduce; time or start by default. Means over a grid are weighted by area, so
        ``dim=["lat", "lon"]`` gives the spatial correlation.
    fair : bool
        Divide by ``2 M (M − 1)`` in the CRPS, the reference's too, which estimates the score of an
        infinite ensemble. Cases with only one member left are then not scored. The RPS and the
        Brier score lose ``p (1 − p) / (M − 1)`` from each square.
    confidence : float
        The probability inside the central interval.
    seed : int
        For the ties in ``alpha_index``, as in `pit`.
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
        One variable a metric. An undefined score, such as the correlation of a constant or any
        score of a forecast with no members, is NaN.

    See Also
    --------
    compare : Test whether one forecast scores better than another.
    probabilities : The probabilities of categories.
    pit : Where each observation falls in its ensemble.

    Notes
    -----
    Missing members are left out, and the CRPS of a forecast with no member dim is its absolute
    error. ``kge`` does not suit anomalies, whose mean is near zero. Stations count equally in a
    mean over cells.

    An ensemble of M independent draws loses about 1/M of its skill to its size. ``fair`` removes
    that, but flatters evenly spaced quantiles such as those of `Outlook` and `Climatology`.

    For categories:

    - The default reference knows the scored years. That costs a forecast about 1/n of skill for n
      years, so even a cross-validated climatology scores below zero against it. A `reference` may
      be an ensemble, probabilities for the same edges from the same y, or a series or number that
      forecasts one category with certainty.
    - Cases whose edges are ``tied`` earn no ``rpss`` or ``bss``, but flatter ``roc_area`` and
      ``discrimination``. Mask them with ``chances.where(~chances.tied)``. With thresholds, those
      two scores also reward knowing the annual cycle.
    - For ``discrimination``, one forecast ranks above another if a draw from it is more often in a
      higher category than in a lower one. With four categories or more it is slow on a long sample.
    - Probabilities from elsewhere need a ``category`` dim in rising order, and count as terciles
      unless you say otherwise. They must add up to 1 within 0.02, or they are refused; if lazy,
      those cases go unscored.

    References
    ----------
    Murphy (1988), *Monthly Weather Review* 116, 2417-2424 (MSSS). Perkins, Pitman, Holbrook and
    McAneney (2007), *Journal of Climate* 20, 4356-4376 (PDF skill). Ferro, Richardson and Weigel
    (2008), *Meteorological Applications* 15, 19-24 (fair CRPS). Gupta, Kling, Yilmaz and Martinez
    (2009), *Journal of Hydrology* 377, 80-91 (KGE). Epstein (1969), *Journal of Applied
    Meteorology* 8, 985-987 (RPS). Mason and Weigel (2009), *Monthly Weather Review* 137, 331-349
    (discrimination).

    Examples
    --------
    >>> import xarray as xr, xwasp
    >>> y = xwasp.datasets.example().spi12
    >>> round(float((y + 0.5).wasp.skill(y, "rmse").rmse.max()), 6)
    0.5
    >>> ensemble = xr.concat([y - 1, y + 1], "member")
    >>> round(float(ensemble.wasp.skill(y, "crps").crps.max()), 6)
    0.5
    """
    names = as_names(metrics)
    for name in names:
        check_choice("metric", name, [*METRICS, "n_valid"])
    check_flag("fair", fair)
    check_number("confidence", confidence, 0, 1, strict=True)
    check_integer("seed", seed, 0)

    categories = CategoryOptions(quantiles, thresholds, base)
    is_probabilities = Categories.recorded_on(forecast) is not None
    if not names and (is_probabilities or categories.any_set):
        names = CATEGORY_METRICS
    metrics_asked = [name for name in names if name != "n_valid"]
    matched = match_for(metrics_asked, forecast, y, reference, dim=dim, options=categories)
    names = names or _default_metrics(matched)
    dims = matched.reduced(dim)
    settings = {"dim": dims, "reference": "observations" if reference is None else "given"}
    options = {"fair": fair, "confidence": confidence, "seed": seed}
    outputs = {name: _output(name, matched, settings, options) for name in names}

    # Each ensemble is reduced once, to whatever any of the scores needs.
    needed = {METRICS[name].summary for name in names if name != "n_valid"}
    if "n_valid" in names:
        needed.add("categories" if "forecast" in matched.probabilities else "mean")
    needed_of_reference = {METRICS[name].summary for name in SKILL_SCORES if name in names}
    inputs = sample_inputs(
        matched,
        dims,
        forecast=Summaries(
            tuple(sorted(needed)), fair=fair, confidence=float(confidence), seed=seed
        ),
        reference=Summaries(tuple(sorted(needed_of_reference)), fair=fair),
    )

    def score(chosen: list[str], inputs: dict[str, Input], cells: Cells) -> xr.Dataset:
        return map_cells(
            partial(_score, metrics=chosen, fair=fair),
            inputs,
            {name: outputs[name] for name in chosen},
            cells,
            label="skill",
            skip_empty="y",
        )

    by_category = [name for name in outputs if name != "n_valid" and METRICS[name].by_category]
    overall = [name for name in outputs if name not in by_category]
    if not by_category:
        return score(overall, inputs, matched.cells(dims))
    scores = score(by_category, for_each_category(inputs, matched), matched.cells_by_category(dims))
    if overall:
        others = score(overall, inputs, matched.cells(dims))
        scores = scores.assign({name: others[name].variable for name in overall})
    return scores[list(outputs)]


def _default_metrics(matched: Matched) -> tuple[str, ...]:
    if matched.layout.member:
        return DEFAULT_METRICS + ENSEMBLE_METRICS
    return DEFAULT_METRICS


def _output(
    name: str, matched: Matched, settings: dict[str, Any], options: dict[str, Any]
) -> Output:
    """One score's attributes and type. Of the options, it records those that it depends on."""
    if name == "n_valid":
        return CASES
    metric = METRICS[name]
    if metric.needs_members:
        matched.require_members(name)
    units = units_of(matched.observed) if metric.has_units else "1"
    settings = settings | {option: options[option] for option in metric.options}
    if metric.needs_categories and matched.edges is not None:
        settings |= matched.edges.categories.settings
    attrs = describe(metric.long_name, units, settings, matched.forecast.attrs.get(LOOK_AHEAD))
    return Output(attrs=attrs, dtype=float_type(matched.forecast))

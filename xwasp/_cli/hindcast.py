"""An outlook's expanding hindcast, scored beside its rivals for each lead and issue month."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import stdtr

from xwasp._cli.history import History
from xwasp._cli.members import HIGH, LOW, quantile_of
from xwasp._engine.chunks import with_whole_records
from xwasp._engine.map_cells import Input, Output, map_cells
from xwasp._kernels.outlook.marginals import MIN_YEARS
from xwasp._labels.attributes import LOOK_AHEAD
from xwasp._labels.cells import Cells
from xwasp._labels.timeline import Timeline, read_timeline
from xwasp._models.base.issue import month_label
from xwasp._models.base.leads import lead_list
from xwasp._models.outlook.model import Outlook
from xwasp._models.references.climatology import Climatology
from xwasp._typing import Array, Block
from xwasp._verify.categories import CategoryOptions
from xwasp._verify.category_matching import match_categories
from xwasp._verify.ensemble_summaries import Summaries
from xwasp._verify.splitters import Expanding

ISSUE_MONTH = "issue_month"
_MOST_YEARS_HELD_OUT = 40
_FEWEST_YEARS_HELD_OUT = 2


@dataclass(frozen=True)
class Period:
    """The months that are held out, as months since the year 0."""

    first: int
    last: int
    refit_years: int

    @classmethod
    def choose(
        cls, time: Timeline, model: Outlook, first_year: int | None, refit_years: int
    ) -> "Period | None":
        """By default the later half of the record, up to 40 years. None if it is too short."""
        # A fold learns only from the targets that had ended by its first issue month.
        lost_months = 2 * max(lead_list(model.lead)) + model.window
        earliest = math.ceil((time.first + lost_months) / 12) + MIN_YEARS
        latest = (time.last + 1) // 12 - _FEWEST_YEARS_HELD_OUT
        if first_year is None:
            halfway = math.ceil((time.first + time.last) / 24)
            first_year = max(halfway, (time.last + 1) // 12 - _MOST_YEARS_HELD_OUT, earliest)
            if first_year > latest:
                return None
        elif not earliest <= first_year <= latest:
            fix = f"use {earliest} to {latest}" if earliest <= latest else "leave it out"
            raise ValueError(
                f"--hindcast-from {first_year} must leave {MIN_YEARS} years of the record ({time}) "
                f"to learn from and {_FEWEST_YEARS_HELD_OUT} to test on; {fix}."
            )
        return cls(first=12 * first_year, last=time.last, refit_years=refit_years)

    @property
    def cv(self) -> Expanding:
        return Expanding(month_label(self.first), 12 * self.refit_years)

    def __str__(self) -> str:
        return (
            f"{month_label(self.first)} to {month_label(self.last)}, refitted every "
            f"{self.refit_years} year{'s' * (self.refit_years > 1)} on the past alone"
        )


def score_hindcast(
    x: xr.Dataset | None, y: xr.DataArray, model: Outlook, period: Period, base: Any
) -> xr.Dataset:
    """Lazy sums of the scores by lead, issue month and cell, and the table of reliability.

    y has every month in order, and `base` is the period of the terciles. The model's leads are a
    list.
    """
    time = read_timeline(y)
    y = _in_blocks(y, time, model)
    if model.spi:  # Fitted before the hindcast, so that every fold and the target share it.
        model = replace(model, base=_earlier_base(model.base, time, model, period))
    target = model.target(y)
    is_held_out = time.steps >= period.first
    held_out = {time.dim: slice(int(is_held_out.argmax()), None)}

    hindcasts = {"outlook": (y if x is None else x).wasp.cross_validate(y, model, period.cv)}
    if x is not None:
        hindcasts["no_predictors"] = y.wasp.cross_validate(y, model, period.cv)
    hindcasts["history"] = y.wasp.cross_validate(y, History.like(model), period.cv)
    usual = Climatology(members=model.members)
    hindcasts["climatology"] = target.wasp.cross_validate(target, usual, period.cv)
    hindcasts = {name: hindcast.isel(held_out) for name, hindcast in hindcasts.items()}
    outlook = hindcasts["outlook"]

    by_case = {"inside": _is_inside_range(outlook, target.isel(held_out))}
    for name, hindcast in hindcasts.items():
        by_case[f"crps_{name}"], by_case[f"rps_{name}"] = _case_scores(hindcast, target, base)
    cells = Cells.of(y, [time.dim])
    sums = _sum_by_issue_month(by_case, time.steps[is_held_out], model, time.dim, cells)

    # Terciles from the held-out years too would slope the diagram downwards even on noise: if
    # the years of training were dry for those edges, the others must have been wet.
    earlier = _earlier_base(base, time, model, period)
    chances = outlook.wasp.probabilities(target, base=earlier)
    # Tied edges, as in a dry season, are forecast almost without fail, and would flatter it.
    reliability = chances.where(~chances["tied"]).wasp.reliability(target)
    scores = sums.assign({name: values.variable for name, values in reliability.items()})
    scores = scores.assign_coords({name: c.variable for name, c in reliability.coords.items()})
    for name in reliability.data_vars:
        scores[name].attrs.pop(LOOK_AHEAD, None)  # The Dataset says it once for all.
    scores.attrs = {"hindcast": str(period), "units": outlook.attrs.get("units", "")}
    if LOOK_AHEAD in outlook.attrs:
        scores.attrs[LOOK_AHEAD] = outlook.attrs[LOOK_AHEAD]
    return scores


def _in_blocks(y: xr.DataArray, time: Timeline, model: Outlook) -> xr.DataArray:
    """The record in blocks of so few cells that all four hindcasts of one fit in a dask chunk."""
    members_bytes = 8 * time.steps.size * len(lead_list(model.lead)) * model.members
    return with_whole_records(y.chunk(), time.dim, output_bytes=4 * members_bytes)


def _earlier_base(base: Any, time: Timeline, model: Outlook, period: Period) -> Any:
    """The base period if it ends by the hindcast's first issue; if not, all months up to that."""
    last_seen = period.first - max(lead_list(model.lead))
    if time.steps[time.within(base)][-1] <= last_seen:
        return base
    return (month_label(time.first), month_label(last_seen))


def _is_inside_range(hindcast: xr.DataArray, target: xr.DataArray) -> xr.Variable:
    observed = target.variable
    low = quantile_of(hindcast, LOW).variable
    high = quantile_of(hindcast, HIGH).variable
    return ((low <= observed) & (observed <= high)).astype(np.float32)


def _case_scores(
    hindcast: xr.DataArray, target: xr.DataArray, base: Any
) -> tuple[xr.Variable, xr.Variable]:
    """Each case's CRPS, and its ranked probability score for terciles."""
    terciles = CategoryOptions(quantiles=None, thresholds=None, base=base)
    matched = match_categories(hindcast, target, dim=None, options=terciles)
    summaries = Summaries(("crps", "categories")).of(matched)
    outcome = summaries["outcome"]
    error_below = summaries["probability0"] - (outcome == 0)
    error_above = summaries["probability2"] - (outcome == 2)
    rps = (error_below**2 + error_above**2).where(outcome.notnull())
    return summaries["crps"], rps


def _sum_by_issue_month(
    by_case: dict[str, xr.Variable], steps: Array, model: Outlook, dim: str, cells: Cells
) -> xr.Dataset:
    """The scores' sums, and the test of the outlook's gain. `steps` are the cases' months."""
    inputs = {}
    for name, scores in by_case.items():
        if "lead" not in scores.dims:  # Climatology is the same at every lead.
            scores = scores.set_dims(["lead", *scores.dims])
        inputs[name] = Input(xr.DataArray(scores), (dim, "lead"))
    leads = {"lead": np.array(lead_list(model.lead))}
    dims = leads | {ISSUE_MONTH: np.arange(1, 13)}
    titles = {name: f"sum of {name.replace('_', ' of ', 1)}" for name in by_case}
    titles |= {"inside": "cases inside the 80 % range", "cases": "cases"}
    outputs = {name: Output(dims, {"long_name": text}, np.float32) for name, text in titles.items()}
    about = {"long_name": "p-value of the outlook's gain in CRPS over climatology", "units": "1"}
    # Whole years, and at least two windows, so that few targets reach into the next stretch.
    stretch = 12 * math.ceil(model.window / 6)
    summed = partial(
        _sum_block,
        issue_months=np.subtract.outer(steps, leads["lead"]) % 12,
        stretch_starts=np.arange(0, steps.size, stretch),
        is_all_unknown=leads["lead"] >= model.window,
    )
    return map_cells(
        summed,
        inputs,
        outputs | {"p_value": Output(leads, about, np.float32)},
        cells,
        label="sum_scores",
        skip_empty="crps_outlook",
    )


def _sum_block(
    block: Block, issue_months: Array, stretch_starts: Array, is_all_unknown: Array
) -> Block:
    """Sums (cell, lead, issue month) of scores (cell, case, lead), on cases that all forecast."""
    is_scored = np.isfinite(sum(block[name] for name in block if name.startswith("crps_")))
    scored = {name: np.where(is_scored, scores, 0.0) for name, scores in block.items()}
    scored["cases"] = is_scored.astype(float)
    in_month = (issue_months[..., None] == np.arange(12)).astype(float)  # (case, lead, month)
    sums = {name: np.einsum("ctl,tlm->clm", scores, in_month) for name, scores in scored.items()}

    has_cases = np.add.reduceat(scored["cases"], stretch_starts, axis=1) > 0
    p_values = {}
    for rival in ("climatology", "history"):
        gain = scored[f"crps_{rival}"] - scored["crps_outlook"]
        p_values[rival] = _p_value(np.add.reduceat(gain, stretch_starts, axis=1), has_cases)
    # With no month observed, history is a smoother climatology. On a short record that alone
    # beats the plain one, so the outlook must beat both.
    against_both = np.maximum(p_values["climatology"], p_values["history"])
    return sums | {"p_value": np.where(is_all_unknown, against_both, p_values["climatology"])}


def _p_value(gains: Array, has_cases: Array) -> Array:
    """Student's one-sided test that gains (cell, stretch, lead) are above 0 on average."""
    count = has_cases.sum(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):  # NaN, for under two stretches.
        mean = gains.sum(axis=1) / count
        variance = ((gains - mean[:, None]) ** 2 * has_cases).sum(axis=1) / (count - 1)
        return stdtr(count - 1, -mean / np.sqrt(variance / count))

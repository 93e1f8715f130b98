"""Skill scores from a hindcast's sums: over the whole year, and for one issue month."""

import numpy as np
import xarray as xr

from xwasp._cli.hindcast import ISSUE_MONTH
from xwasp._labels.attributes import LOOK_AHEAD

# What is scored against climatology: the end of its variables' names, and its title.
FORECASTS = {
    "outlook": ("", "the outlook"),
    "no_predictors": ("_no_predictors", "the outlook without predictors"),
    "history": ("_history", "history (the observed months plus climatology)"),
}
_FEWEST_CASES = 5
_SIGNIFICANCE = 0.1
_RELIABILITY = ["forecast_probability", "observed_frequency", "count"]
_HAS_SKILL = {
    "long_name": "whether the outlook beat climatology in this season, and clearly over the year",
    "flag_values": np.array([0, 1], np.int8),
    "flag_meanings": "no_skill_shown skill",
}


def _described(values: xr.DataArray, long_name: str, units: str = "1") -> xr.DataArray:
    return (
        values.astype(np.float32)
        .drop_attrs(deep=False)
        .assign_attrs(long_name=long_name, units=units)
    )


def _skill(sums: xr.Dataset, score: str, forecast: str) -> xr.DataArray:
    usual = sums[f"{score}_climatology"]
    can_tell = (usual > 0) & (sums["cases"] >= _FEWEST_CASES)
    return 1 - sums[f"{score}_{forecast}"] / usual.where(can_tell)


def skill_of_issue(scores: xr.Dataset, issue: int) -> xr.Dataset:
    """Skill by lead and cell, in memory. `issue` is the issue month, since the year 0."""
    sums = scores[[name for name in scores.data_vars if ISSUE_MONTH in scores[name].dims]]
    year = sums.sum(ISSUE_MONTH, skipna=False)
    season = sums.sel({ISSUE_MONTH: issue % 12 + 1}, drop=True)
    cases = year["cases"].where(year["cases"] > 0)
    units = scores.attrs["units"]

    skill = {}
    for forecast, (suffix, title) in FORECASTS.items():
        if f"crps_{forecast}" not in sums:
            continue
        for score, name in (("crps", "CRPS"), ("rps", "tercile RPS")):
            about = f"{name} skill of {title} against climatology"
            skill[f"{score}s{suffix}"] = _described(_skill(year, score, forecast), about)
            skill[f"{score}s{suffix}_season"] = _described(
                _skill(season, score, forecast), f"{about}, in this season"
            )
        mean_crps = year[f"crps_{forecast}"] / cases
        skill[f"crps{suffix}"] = _described(mean_crps, f"CRPS of {title}", units)
    usual_crps = year["crps_climatology"] / cases
    skill["crps_climatology"] = _described(usual_crps, "CRPS of climatology", units)
    skill["coverage"] = _described(year["inside"] / cases, "share of cases in the 80 % range")
    skill["cases"] = _described(cases, "held-out cases")
    skill["cases_season"] = _described(season["cases"], "held-out cases in this season")

    skill["p_value"] = scores["p_value"]

    # Noise alone scores above 0 in a third of the cells, so the gain must be more than luck.
    has_skill = (skill["p_value"] < _SIGNIFICANCE) & (skill["crpss_season"] > 0)
    skill["has_skill"] = has_skill.astype(np.int8).drop_attrs(deep=False).assign_attrs(_HAS_SKILL)
    attrs = {key: scores.attrs[key] for key in ("hindcast", LOOK_AHEAD) if key in scores.attrs}
    return xr.Dataset(skill, attrs=attrs).compute()


def reliability_of(scores: xr.Dataset) -> xr.Dataset:
    """The table of `reliability` by lead, pooled over cells and months."""
    table = scores[_RELIABILITY].compute()
    return table.drop_vars([name for name in table.coords if not table[name].ndim])


def skill_table(skill: xr.Dataset, places: str) -> str:
    """Each lead's mean skill over the cells, beside that of its rivals."""
    count = int(skill["crpss"].notnull().any("lead").sum())
    if not count:
        return f"No {places[:-1]} has values both before and in the hindcast; try --hindcast-from."
    width = max(len(season) for season in ["season", *skill["season"].values])
    lines = [
        f"Held-out skill from {skill.attrs['hindcast']}",
        f"Mean over {count} {places if count > 1 else places[:-1]}; skill is against climatology",
        "History is the target's observed months plus the climatology of the rest",
        f"lead  {'season':<{width}}  {'forecast':<14}{'CRPS':>9}{'CRPSS':>8}{'RPSS':>8}"
        f"{'CRPSS in season':>17}",
    ]
    summaries = []
    for lead in skill["lead"].values:
        at_lead = skill.sel(lead=lead)
        is_scored = at_lead["crpss"].notnull()
        means = {name: float(mean) for name, mean in at_lead.where(is_scored).mean().items()}
        means |= dict.fromkeys(("crpss_climatology", "rpss_climatology"), 0.0)
        means["crpss_climatology_season"] = 0.0
        season = at_lead["season"].item()
        suffixes = {name: suffix for name, (suffix, _) in FORECASTS.items()}
        for name, suffix in (suffixes | {"climatology": "_climatology"}).items():
            if f"crps{suffix}" in means:
                lines.append(
                    f"{lead:>4}  {season:<{width}}  {name.replace('_', ' '):<14}"
                    f"{means[f'crps{suffix}']:>#9.4g}{means[f'crpss{suffix}']:>z8.3f}"
                    f"{means[f'rpss{suffix}']:>z8.3f}{means[f'crpss{suffix}_season']:>z17.3f}"
                )
        summaries.append(
            f"{season}: skill at {int(at_lead['has_skill'].sum())} of {int(is_scored.sum())} "
            f"{places}; over the year, the 80 % range held {100 * means['coverage']:.0f} % of cases"
        )
    return "\n".join([*lines, *summaries])

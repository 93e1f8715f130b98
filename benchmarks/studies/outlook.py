"""The skill of `Outlook` on six long records and on white noise, beside simple rivals.

Run with ``python -m benchmarks.studies.outlook``, or name some of the parts ``table``, ``drought``
and ``field``. Every forecast is of a target from January 1970 on, by a model that is refitted
every ten years on the past alone. Scores are means over cells.
"""

import argparse
from pathlib import Path

import numpy as np
import xarray as xr

import xwasp
from benchmarks.baselines.monthly_regressions import LAST_MONTH, hindcast
from benchmarks.harness import data_folder, report

INDICES = ["nino34", "dmi", "pdo", "amo", "nao"]
MEMBERS = 40
FIRST_YEAR = 1970
REFIT_MONTHS = 120
CV = xwasp.Expanding(str(FIRST_YEAR), REFIT_MONTHS)
RIVALS = {
    "History": [],
    "Last month": [LAST_MONTH],
    "Niño 3.4": ["nino34"],
    "Both": [LAST_MONTH, "nino34"],
    "5 indices": INDICES,
}
# Name: file, variable, and the coordinate that marks the cells to use.
RECORDS = {
    "Australia, rain": ("australia.nc", "rain", "study"),
    "US, rain": ("rain_us_climdiv.nc", "rain", None),
    "India, rain": ("rain_india_subdiv.nc", "rain", None),
    "Germany, rain": ("rain_germany_states.nc", "rain", None),
    "Colorado, flow": ("flow_colorado.nc", "flow", None),
    "Brazil, flow": ("flow_brazil_ons.nc", "flow", "distinct"),
}
# Name: the first year.
NOISE = {"White noise": "1900", "White noise from 1940": "1940"}
# Record, window and lead.
ROWS = [
    *((name, 3, 3) for name in RECORDS),
    *((name, 1, 1) for name in ("Australia, rain", "Colorado, flow", "Brazil, flow")),
    *((name, 12, 6) for name in ("Australia, rain", "US, rain", "Brazil, flow")),
    *((name, 3, 3) for name in NOISE),
]


def load(folder: Path, name: str) -> tuple[xr.Dataset, xr.DataArray]:
    """The indices, and a record's complete cells (time, cell), over the months that all cover."""
    x = xr.load_dataset(folder / "long_indices.nc")[INDICES].dropna("time")
    if name in NOISE:
        time = x.time.sel(time=slice(NOISE[name], "2019"))
        values = np.random.default_rng(0).standard_normal((time.size, 100))
        y = xr.DataArray(values, {"time": time}, ("time", "cell"), "noise")
    else:
        file, variable, mask = RECORDS[name]
        y = xr.load_dataset(folder / file)[variable]
        y = y.where(y[mask]) if mask else y
        values = y.transpose("time", ...).values.reshape(y.sizes["time"], -1)
        y = xr.DataArray(values, {"time": y.time.values}, ("time", "cell"), variable, y.attrs)
    x, y = xr.align(x, y)
    return x, y.dropna("cell")


def rival(x: xr.Dataset, y: xr.DataArray, model: xwasp.Outlook, name: str) -> xr.DataArray:
    first = int((y.time.dt.year < FIRST_YEAR).sum())
    return hindcast(x, y, model, RIVALS[name], first=first, step=REFIT_MONTHS)


def mean_score(forecast: xr.DataArray, target: xr.DataArray, metric: str) -> xr.DataArray:
    """Each cell's score over the held-out years."""
    return forecast.sel(time=slice(str(FIRST_YEAR), None)).wasp.skill(target, metric)[metric]


def climatology(target: xr.DataArray) -> xr.DataArray:
    """The quantiles of the training years' targets for each month."""
    return target.wasp.cross_validate(target, xwasp.Climatology(members=MEMBERS), CV)


def crps_skill(forecast: xr.DataArray, target: xr.DataArray, usual_crps: xr.DataArray) -> float:
    return float((1 - mean_score(forecast, target, "crps") / usual_crps).mean())


def coverage(forecast: xr.DataArray, target: xr.DataArray, method: str) -> float:
    """The percentage of held-out cases between the members' 5 % and 95 % quantiles."""
    held_out = {"time": slice(str(FIRST_YEAR), None)}
    members = forecast.sel(held_out).transpose("member", *target.dims).values
    low, high = np.quantile(members, [0.05, 0.95], axis=0, method=method)  # type: ignore[call-overload]
    observed = target.sel(held_out).values
    return 100 * float(((observed >= low) & (observed <= high)).mean())


def table(folder: Path) -> None:
    """CRPS skill, and the coverage of the central 90 %."""
    print("| Record (cells) | Window, lead |", *(f"{name} |" for name in RIVALS), end=" ")
    print("Outlook | Central 90 % holds | By NumPy's default quantiles |")
    seasonal = {}
    for name, window, lead in ROWS:
        x, y = load(folder, name)
        model = xwasp.Outlook(window, lead, MEMBERS)
        target = model.target(y)
        usual = mean_score(climatology(target), target, "crps")
        skills = [crps_skill(rival(x, y, model, other), target, usual) for other in RIVALS]
        forecast = x.wasp.cross_validate(y, model, CV)
        skills.append(crps_skill(forecast, target, usual))
        # The members are the quantiles (i + ½) / M, which is NumPy's "hazen".
        held = [coverage(forecast, target, method) for method in ("hazen", "linear")]
        entries = [f"{skill:.4f}" for skill in skills] + [f"{share:.1f} %" for share in held]
        print(f"| {name} ({y.sizes['cell']}) | {window}, {lead} |", " | ".join(entries), "|")
        if (window, lead) == (3, 3):
            seasonal[name] = (skills[-1], max(skills[:-1]), held[0])

    report("White noise, skill", seasonal["White noise"][0], at_least=-0.005)
    outlook, best_rival, held = np.array([seasonal[name] for name in RECORDS]).T
    report("Window 3, lead 3: mean skill of the six records", outlook.mean(), at_least=0.078)
    report("  least lead over the best rival", (outlook - best_rival).min(), at_least=-0.002)
    report("  least coverage, %", held.min(), at_least=86)
    report("  most coverage, %", held.max(), at_most=93)


def drought(folder: Path) -> None:
    """Australian SPI-12 from rain, against persistence and history, at each lead."""
    x, y = load(folder, "Australia, rain")
    print("| Lead | CRPS skill: persistence | History | Outlook |", end=" ")
    print("MSSS: persistence | History | Outlook |")
    margins = []
    for lead in range(1, 13):
        model = xwasp.Outlook(12, lead, MEMBERS, spi=True, base=(1901, 1965))
        target = model.target(y)
        usual = climatology(target)
        forecasts = [
            target.wasp.cross_validate(target, xwasp.Persistence(lead, members=1), CV),
            rival(x, y, model, "History"),
            x.wasp.cross_validate(y, model, CV),
        ]
        usual_crps = mean_score(usual, target, "crps")
        usual_rmse = mean_score(usual, target, "rmse")
        crpss = [crps_skill(forecast, target, usual_crps) for forecast in forecasts]
        rmses = [mean_score(forecast, target, "rmse") for forecast in forecasts]
        msss = [float((1 - (rmse / usual_rmse) ** 2).mean()) for rmse in rmses]
        print(f"| {lead} |", " | ".join(f"{skill:.3f}" for skill in crpss + msss), "|", flush=True)
        margins += [skills[2] - max(skills[:2]) for skills in (crpss, msss)]
    report("SPI-12: least lead over persistence and history", min(margins), at_least=0)


def field(folder: Path) -> None:
    """What the predictors add in Australia: none, five indices, or three Pacific modes."""
    x, y = load(folder, "Australia, rain")
    model = xwasp.Outlook(3, 3, MEMBERS)
    target = model.target(y)
    usual = mean_score(climatology(target), target, "crps")
    sst = xr.load_dataset(folder / "sst_kaplan_pacific.nc").sst
    for title, predictors in {"no predictors": y, "five indices": x, "Pacific SST": sst}.items():
        forecast = predictors.wasp.cross_validate(y, model, CV)
        report(f"Australia, window 3, lead 3, {title}", crps_skill(forecast, target, usual))


def main() -> None:
    parts = {"table": table, "drought": drought, "field": field}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; by default all")
    names = parser.parse_args().parts or list(parts)
    if unknown := set(names) - set(parts):
        parser.error(f"there is no part {min(unknown)!r}")
    if folder := data_folder():
        for name in names:
            parts[name](folder)


if __name__ == "__main__":
    main()

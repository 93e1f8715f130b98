"""The skill of BJP and CBaM, on synthetic and real data, leaving one year out unless stated."""

import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.signal import lfilter

import xwasp
from benchmarks.harness import data_folder, report

YEARS = xwasp.LeaveOneYearOut()


def scores(forecast: xr.DataArray, y: xr.DataArray) -> xr.Dataset:
    """Scores over the cases, averaged over the regions."""
    skill = forecast.wasp.skill(y, ["crps", "crpss", "alpha_index"])
    return skill.mean("region") if "region" in skill.dims else skill


def table(title: str, values: xr.DataArray) -> None:
    print(f"\n{title}\n{values.to_pandas().round(3).to_string()}", flush=True)


def red_like(data: xr.Dataset, dim: str, seed: int) -> xr.Dataset:
    """Noise of the same shape, with a memory along `dim` and none from point to point."""
    rng = np.random.default_rng(seed)
    return data.map(
        lambda v: v.copy(
            data=lfilter([1], [1, -0.8], rng.normal(size=v.shape), v.get_axis_num(dim))
        )
    )


def synthetic() -> None:
    hindcast, observed = xwasp.datasets.subseasonal()
    model = xwasp.CBaM("pr", output="all")
    y = observed.pr
    weight = hindcast.wasp.fit(y, model, observed).params.weight
    table("Synthetic wave: mean weight", weight.mean(["month", "region"]))
    folds = hindcast.wasp.fit_folds(y, model, YEARS, observed)
    by_fold = folds.weight.sel(month=7, region="centre", predictor="pr")
    title = "Synthetic wave: weight of calibration over the folds, July, central region"
    table(title, by_fold.quantile([0, 0.5, 1], "fold"))
    held_out = hindcast.wasp.cross_validate(y, model, YEARS, observed)
    skill = scores(held_out, y)
    table("Synthetic wave: CRPS skill", skill.crpss)
    raw, daily = xwasp.datasets.subseasonal(raw=True)
    reference = raw.pr.wasp.intraseasonal_reference(daily.pr)
    table("Synthetic wave: CRPS skill of the reference", scores(reference, y).crpss)
    added = held_out.wasp.skill(y, "crpss", reference=reference).crpss
    table("Synthetic wave: CRPS skill over the reference", added.mean("region"))
    merged = skill.sel(component="merged")
    best = skill.crps.drop_sel(component="merged").min("component")
    ratio = float((merged.crps / best).max())
    report("Merged CRPS over the best single model's, at the worst lead", ratio, at_most=1.02)
    report(
        "α-index of the merged forecast, worst lead", float(merged.alpha_index.min()), at_least=0.9
    )

    fields = ["u850", "olr"]
    summer = observed.time.dt.month.isin([6, 7, 8])
    noise = red_like(hindcast[fields], "lead", seed=1)
    seen = red_like(observed[fields], "time", seed=2)
    cases = {
        "Reanalysis as the forecast (potential skill)": (observed[fields].sel(time=summer), None),
        "Fields of noise": (noise, seen),
        "Fields of noise, as their own forecast": (seen.sel(time=summer), None),
    }
    for title, (x, truth) in cases.items():
        forecast = x.wasp.cross_validate(y, xwasp.CBaM(), YEARS, truth)
        report(f"{title}: CRPS skill", float(scores(forecast, y).crpss.mean()))
        seasonal = x.wasp.cross_validate(y, xwasp.Climatology(members=1000), YEARS)
        fairer = forecast.wasp.skill(y, "crpss", reference=seasonal).crpss
        report("    against each month's held-out climatology", float(fairer.mean()))


def free_skill() -> None:
    """A hindcast of white noise, verified against white noise that it knows nothing of."""
    rng = np.random.default_rng(0)
    raw, daily = xwasp.datasets.subseasonal(raw=True, members=11)
    stations = {"station": range(10)}
    raw = raw.pr.isel(region=0, drop=True).expand_dims(stations)
    daily = daily.pr.isel(region=0, drop=True).expand_dims(stations)
    raw = raw.copy(data=rng.normal(size=raw.shape))
    daily = daily.copy(data=rng.normal(size=daily.shape))
    y = daily.wasp.intraseasonal()
    forecast = raw.wasp.intraseasonal(daily)
    reference = raw.wasp.intraseasonal_reference(daily)
    calibrated = forecast.wasp.cross_validate(y, xwasp.BJP(members=200), YEARS)
    rows = {
        "correlation of the noise": forecast.wasp.skill(y, "correlation").correlation,
        "correlation of the reference": reference.wasp.skill(y, "correlation").correlation,
        "CRPS skill after BJP": calibrated.wasp.skill(y, "crpss").crpss,
        "the same, over the reference": calibrated.wasp.skill(
            y, "crpss", reference=reference
        ).crpss,
    }
    by_row = xr.concat(list(rows.values()), xr.Variable("score", list(rows)))
    table("A hindcast of noise", by_row.mean("station"))


def compare_transform(title: str, x: xr.Dataset, y: xr.DataArray, by: str | None) -> None:
    models = {"plain": None, "transformed": xwasp.VarianceTransform()}
    skills = [
        scores(x.wasp.cross_validate(y, xwasp.CBaM(transform=t, by=by), YEARS), y).crpss
        for t in models.values()
    ]
    table(f"{title}: CRPS skill", xr.concat(skills, xr.Variable("index", list(models))))


def transformed_indices() -> None:
    hindcast, observed = xwasp.datasets.subseasonal()
    index = hindcast[["olr"]].sel(lat=10, lon=110, drop=True)
    y = observed.pr.sel(region="centre", drop=True)
    compare_transform("Synthetic wave, bridging from OLR at one point", index, y, "month")
    # Here the index drives the response at one slow time scale, and is noise at the others.
    example = xwasp.datasets.example()
    y = example.spi12.sel(lat=-21, lon=145.5, drop=True)
    compare_transform("Synthetic drought, from a monthly index", example[["nino34"]], y, None)


def mjo(folder: Path) -> None:
    x = xr.load_dataset(folder / "geos_rmm1.nc", decode_timedelta=False).RMM1
    y = xr.load_dataset(folder / "observed_rmm.nc").rmm1
    x = x.sel(L=[9.5, 19.5])
    y = y.isel(time=y.time.notnull())
    print()
    forecasts = {
        "raw": x,
        "BJP": x.wasp.cross_validate(y, xwasp.BJP(), YEARS),
        "BJP, months pooled": x.wasp.cross_validate(y, xwasp.BJP(by=None), YEARS),
    }
    for name, forecast in forecasts.items():
        skills = scores(forecast, y).crpss.values
        for day, crpss, target in zip((10, 20), skills, (0.47, 0.23), strict=True):
            least = None if name == "raw" else target
            report(f"GEOS RMM1, day {day}, {name}: CRPS skill", crpss, at_least=least)
    compare_transform("GEOS RMM1 as a bridging index, months pooled", x.to_dataset(), y, None)


def innsbruck(folder: Path) -> None:
    data = xr.load_dataset(folder / "innsbruck.nc")
    print()
    report("Innsbruck, raw: CRPS skill", float(scores(data.fcst, data.obs).crpss))
    seasonal = data.fcst.wasp.cross_validate(data.obs, xwasp.Climatology(members=1000), YEARS)
    for name, by in (("censored BJP", "month"), ("censored BJP, months pooled", None)):
        model = xwasp.BJP(censor=0, by=by)
        forecast = data.fcst.wasp.cross_validate(data.obs, model, YEARS)
        skill = scores(forecast, data.obs)
        stricter = float(forecast.wasp.skill(data.obs, "crpss", reference=seasonal).crpss)
        report(f"Innsbruck, {name}: CRPS skill", float(skill.crpss), at_least=0.07)
        report("    against each month's held-out climatology", stricter, at_least=0.07)
        report(f"Innsbruck, {name}: α-index", float(skill.alpha_index))


def iberia(folder: Path) -> None:
    fields = xr.load_dataset(folder / "iberia_ncep.nc")
    rain = xr.load_dataset(folder / "iberia_eobs.nc")
    quarters = 2 * (rain.lat > 40) + (rain.lon > -4)
    names = {0: "south-west", 1: "south-east", 2: "north-west", 3: "north-east"}
    y = rain.pr.wasp.regional_means(quarters, names=names).clip(min=0.1)
    model = xwasp.CBaM(censor=0.1, members=200, output="all")
    skill = fields.wasp.cross_validate(y, model, YEARS).wasp.skill(y, ["crpss", "alpha_index"])
    table("Iberian daily rain from NCEP fields (potential skill): CRPS skill", skill.crpss)
    table("The same: α-index", skill.alpha_index.sel(component="merged"))


def bound(folder: Path) -> None:
    """Monthly rain from the month before, in five blocks: how near the bound do things come?"""
    data = xr.load_dataset(folder / "australia.nc")
    cells = data.stack(cell=["lat", "lon"]).reset_index("cell")
    rain = cells.rain.isel(cell=cells.study.values).isel(cell=slice(None, None, 6))
    model = xwasp.BJP(members=200, censor=0)
    for years in (20, 60):
        y = rain.isel(time=slice(-12 * years, None))
        x = y.shift(time=1).rename("last_month")
        forecast = x.wasp.cross_validate(y, model, 5)

        # The training records of each case's own fold and month.
        folds = x.wasp.fit_folds(y, model, 5)
        fold = (y.time > folds.held_out_last).sum("fold")
        records = folds[["response_min", "response_max"]].sel(fold=fold, month=y.time.dt.month)
        record = records.response_max
        ceiling = record + 2 * (record - records.response_min)

        print(f"\nAustralian monthly rain, {years} years, {y.sizes['cell']} cells")
        report("    wettest observation, mm", float(y.max()))
        report("    wettest member, mm", float(forecast.max()))
        issued = forecast.notnull().all("member")
        shares = {
            "members above the training record": forecast > record,
            "observations above the training record": y > record,
            "observations above the bound": y > ceiling,
        }
        for title, above in shares.items():
            report(f"    {title}, %", 100 * float(above.where(issued).mean()))


def main() -> None:
    warnings.simplefilter("error", RuntimeWarning)
    synthetic()
    free_skill()
    transformed_indices()
    if folder := data_folder():
        mjo(folder)
        innsbruck(folder)
        iberia(folder)
        bound(folder)


if __name__ == "__main__":
    main()

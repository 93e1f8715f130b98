"""HLC-WASP against plain HLC, in the layout of Table 2 of Jiang, Choudhury and Sharma (2025).

Both the published form and the default are scored. The paper's own CMIP6 data are not used. Run all
cases, or name some: synthetic, seeds, dple, dmi.
"""

import sys
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import xwasp
from benchmarks.harness import data_folder
from xwasp import HLC, Box, DriftCorrection, LeaveOneYearOut, Split, VarianceTransform

# The hindcasts cover only 10°S to the equator, 109°W to 81°W.
EAST_PACIFIC = {
    "north_west": Box(-5, 0, -109, -95),
    "north_east": Box(-5, 0, -95, -81),
    "south_west": Box(-10, -5, -109, -95),
    "south_east": Box(-10, -5, -95, -81),
}
MODELS = {
    "Plain HLC": HLC(None),
    "Published": HLC.published(),
    "Default": HLC(),
}
# In the split alone, where they are quick.
VARIANTS = {
    "Default, dynamical": HLC(components="dynamical"),
    "Default, empirical": HLC(components="empirical"),
    "Published, dynamical": HLC.published(components="dynamical"),
    "Published, 2 levels": HLC.published(VarianceTransform(levels=2)),
    "Plain, shrunk halfway": HLC(None, shrink=0.5),
}


@dataclass(frozen=True)
class Case:
    """Hindcasts with the dims start and lead, their observed indices, and rain."""

    title: str
    x: xr.DataArray
    observed: xr.DataArray
    rain: xr.DataArray
    training_starts: int
    unit: str  # Of the leads that are reported: "Y" or "M".
    sum_months: bool = False

    def reported(self, data: xr.DataArray) -> xr.DataArray:
        return data.wasp.lead_years() if self.sum_months else data

    def held_out(self, model: Any, cv: Any, x: Any, observed: Any = None) -> xr.DataArray:
        """Forecasts at the leads that are reported."""
        return self.reported(x.wasp.cross_validate(self.rain, model, cv, observed))


def lagged_rainfall(case: Case, cv: Any) -> xr.DataArray:
    """The paper's baseline: a regression on the cell's own rain just before the start."""
    starts = case.x.isel(predictor=0, drop=True).rename(case.rain.name)
    return case.held_out(HLC(None, "empirical"), cv, starts, case.rain)


def print_table_2(case: Case, new: xr.DataArray, old: xr.DataArray, y: xr.DataArray) -> None:
    # The paper's level is 90 %; here it is a false discovery rate.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "compare did not test")
        both = [new.wasp.compare(y, old, metric, alpha=0.1) for metric in ("correlation", "rmse")]
    untested = sum(int((r.p_value.isnull() & r.difference.notnull()).sum()) for r in both)
    print(f"{untested} tests of a cell and lead were declined, for errors that persist too long")
    print(f"{'':10}{'Correlation, %':>24}{'RMSE, %':>24}{'Paired t-test':>20}{'Effective n':>20}")
    print(f"{'Lead time':10}" + f"{'Improved':>12}{'Significant':>12}" * 2, end="")
    print(f"{'Corr.':>10}{'RMSE':>10}" * 2)
    for i in range(new.sizes["lead"]):
        at = [result.isel(lead=i) for result in both]
        shares = (
            100 * r[n].item() for r in at for n in ("fraction_improved", "fraction_significant")
        )
        tests = (r[n].item() for n in ("plain_field_p_value", "field_p_value") for r in at)
        print(f"{f'Lead {i + 1}{case.unit}':10}", end="")
        print("".join(f"{v:12.1f}" for v in shares) + "".join(f"{p:10.2g}" for p in tests))


def print_skill(forecasts: dict[str, xr.DataArray], usual: xr.DataArray, y: xr.DataArray) -> None:
    """Means over cells and leads. `usual` is the forecast of the training mean."""
    print(f"{'':22}{'Temporal r':>12}{'Spatial r':>12}{'MSSS':>8}   Temporal r by lead")
    for name, forecast in forecasts.items():
        scores = forecast.wasp.skill(y, ["correlation", "msss"], usual).mean(["lat", "lon"])
        # Without the training mean, a map's correlation would only show where it is wet.
        anomaly = forecast - usual
        spatial = anomaly.wasp.skill(y - y.mean("time"), "correlation", dim=["lat", "lon"])
        means = scores.correlation.mean(), spatial.correlation.mean(), scores.msss.mean()
        print("{:22}{:12.2f}{:12.2f}{:8.3f}  ".format(name, *map(float, means)), end="")
        print(*(f"{r:5.2f}" for r in scores.correlation.values))


def print_horizons(case: Case) -> None:
    result = case.x.wasp.predictability_horizon(case.observed)
    horizons = result.horizon.to_series().items()
    print(f"\nPredictability horizon, lead in {result.horizon.units}")
    print(", ".join(f"{name} {lead:g}" for name, lead in horizons))


def study(case: Case) -> None:
    print_horizons(case)
    y = case.reported(case.rain)
    for cv in (Split(case.training_starts), LeaveOneYearOut()):
        print(f"\n{case.title}; {int(y.notnull().any('time').sum())} cells; {cv}")
        models = MODELS | VARIANTS if isinstance(cv, Split) else MODELS
        forecasts = {n: case.held_out(m, cv, case.x, case.observed) for n, m in models.items()}
        forecasts["Lagged rainfall"] = lagged_rainfall(case, cv)
        held = slice(case.training_starts if isinstance(cv, Split) else 0, None)
        forecasts = {name: forecast.isel(start=held) for name, forecast in forecasts.items()}
        if isinstance(cv, Split):
            for name in ("Published", "Default"):
                print(f"{name} against plain HLC")
                print_table_2(case, forecasts[name], forecasts["Plain HLC"], y)
        print_skill(forecasts, case.held_out(xwasp.Climatology(), cv, case.x).isel(start=held), y)


def corrected(x: xr.DataArray, observed: xr.DataArray, training_starts: int) -> xr.DataArray:
    """Drift is learnt from the first starts alone. It never sees the rain."""
    fit = x.isel(start=slice(training_starts)).wasp.fit(observed, DriftCorrection())
    return fit.predict(x, observed)


def synthetic_case(**options: Any) -> Case:
    ds = xwasp.datasets.decadal(**options).isel(lead=slice(60))
    x = xwasp.multi_model_mean(corrected(ds.hindcast, ds.observed, 26))
    return Case("Synthetic", x, ds.observed, ds.rain, 26, "Y", sum_months=True)


def sensitivity(seeds: int = 5) -> None:
    """One synthetic record can flatter either model, so average some, of three kinds."""
    print(f"\nSynthetic, means over {seeds} seeds, 12 cells and 5 lead years")
    print(f"{'Correlation, MSSS':24}" + "".join(f"{name:>16}" for name in MODELS))
    kinds: dict[str, dict[str, Any]] = {
        "fast signal": {},
        "slow signal": {"driver": "slow"},
        "no signal": {"signal": 0},
    }
    for kind, options in kinds.items():
        cases = [synthetic_case(seed=seed, **options) for seed in range(seeds)]
        for cv in (Split(26), xwasp.Blocks(4)):
            print(f"{f'{kind}, {type(cv).__name__}':24}", end="")
            for model in MODELS.values():
                correlation, msss = np.mean([_mean_scores(case, model, cv) for case in cases], 0)
                print(f"{correlation:8.2f}{msss:8.3f}", end="")
            print()


def _mean_scores(case: Case, model: HLC, cv: Any) -> list[float]:
    rain = case.rain.isel(lat=slice(None, None, 2), lon=slice(None, None, 2))
    forecast = case.x.wasp.cross_validate(rain, model, cv, case.observed).wasp.lead_years()
    usual = case.x.wasp.cross_validate(rain, xwasp.Climatology(), cv).wasp.lead_years()
    scores = forecast.wasp.skill(rain.wasp.lead_years(), ["correlation", "msss"], usual).mean()
    return [float(scores.correlation), float(scores.msss)]


def australia(folder: Path) -> xr.Dataset:
    ds = xr.load_dataset(folder / "australia.nc")
    return ds.assign(rain=ds.rain.where(ds.study))


def dple_case(folder: Path) -> Case:
    sst = xr.load_dataset(folder / "dple_sst.nc").rename(init="start")
    sst = sst.wasp.set_axes(lead_units="years").sel(start=slice(None, 2004), lead=slice(1, 5))
    x, observed = (
        field.wasp.sst_indices(EAST_PACIFIC, base=(1954, 1979)).to_dataarray("predictor")
        for field in (sst, xr.load_dataset(folder / "fosi_sst.nc"))
    )
    rain = australia(folder).rain.wasp.lead_years().sel(time=slice("1954", None))
    title = "CESM-DPLE east Pacific SST and annual Australian rain, starts 1954-2004"
    return Case(title, corrected(x, observed, 26), observed, rain, 26, "Y")


def dmi_case(folder: Path) -> Case:
    ds = australia(folder)
    x = xr.load_dataset(folder / "cesm_dmi.nc").rename(time="start")
    x = x.wasp.set_axes(lead_units="months").sel(start=slice(1901, 2009), lead=slice(0, 5))
    observed = ds[["dmi"]].to_dataarray("predictor")
    x = corrected(x.to_dataarray("predictor"), observed, 216)
    # The seasonal cycle alone would give any forecast a high correlation.
    rain = ds.rain.wasp.anomalies(base=(1901, 1954))
    title = "CESM Dipole Mode Index and monthly Australian rain anomalies, starts 1901-2008"
    return Case(title, x, observed, rain, 216, "M")


def main(names: list[str]) -> None:
    warnings.simplefilter("error", UserWarning)
    if "synthetic" in names:
        study(synthetic_case())
    if "seeds" in names:
        sensitivity()
    real = [make for name, make in (("dple", dple_case), ("dmi", dmi_case)) if name in names]
    if real and (folder := data_folder()):
        for make in real:
            study(make(folder))


if __name__ == "__main__":
    main(sys.argv[1:] or ["synthetic", "seeds", "dple", "dmi"])

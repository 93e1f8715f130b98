"""Niño 3.4 up to 24 months ahead, after Jiang, Sharma and Johnson (2021).

The paper's predictors are concurrent with the month forecast, and its results are charts. Here
the ten indices end at the month of issue, and every model is refitted on the past every two years.
"""

import xarray as xr

import xwasp
from benchmarks.harness import data_folder

LEADS = [1, 3, 6, 9, 12, 18, 24]
CV = xwasp.Expanding("2009", step=24)


def models() -> dict[str, object]:
    transform, pic = xwasp.VarianceTransform(), xwasp.PIC(max_predictors=4)
    approaches = {
        "plain": (None, pic),
        "transformed": (transform, pic),
        "stepwise": (transform, xwasp.Stepwise()),
    }
    regressors = {
        "Linear": xwasp.Linear(),
        "DLM": xwasp.DLM(),
        "DLM(trend=False)": xwasp.DLM(trend=False),
    }
    return {"persistence": xwasp.Persistence(lead=LEADS), "default": xwasp.WASP(lead=LEADS)} | {
        f"{kind}, {name}": xwasp.WASP(*approach, regressor, blend=False, lead=LEADS)
        for kind, regressor in regressors.items()
        for name, approach in approaches.items()
    }


def main() -> None:
    if not (folder := data_folder()):
        return
    ds = xr.load_dataset(folder / "enso_indices.nc")
    print("Paper: with DLM, stepwise beats transformed, which beats plain, at all leads.")
    print(f"Correlation / RMSE, 2009-2024; observed sd {ds.Nino34[-192:].std().item():.2f} °C")
    print(f"{'lead, months':<30}" + "".join(f"{lead:>13}" for lead in LEADS))
    for name, model in models().items():
        forecast = ds.wasp.cross_validate(ds.Nino34, model, CV)
        skill = forecast.wasp.skill(ds.Nino34, ["correlation", "rmse"])
        pairs = zip(skill.correlation.values, skill.rmse.values, strict=True)
        print(f"{name:<30}" + "".join(f"{r:>7.2f}/{e:<5.2f}" for r, e in pairs), flush=True)


if __name__ == "__main__":
    main()

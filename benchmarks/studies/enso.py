"""Niño 3.4 up to 24 months ahead, after section 5 of Jiang, Sharma and Johnson (2021).

The paper's predictors are concurrent with the month forecast, and its results are charts. Here
the ten indices end at the month of issue, and every model is refitted on the past every two years.
"""

from collections.abc import Iterator

import xarray as xr

import xwasp
from benchmarks.baselines.band_regression import direct, multi_component
from benchmarks.harness import data_folder

LEADS = [1, 3, 6, 9, 12, 18, 24]
CV = xwasp.Expanding("2009", step=24)


def models() -> dict[str, object]:
    """Persistence and the defaults, and then each of the paper's approaches by regressor."""
    models = {
        "persistence": xwasp.Persistence(lead=LEADS),
        "WASP()": xwasp.WASP(lead=LEADS),
        "WASP(regressor=DLM())": xwasp.WASP(regressor=xwasp.DLM(), lead=LEADS),
    }
    approaches = {
        "plain": (None, xwasp.PIC(max_predictors=4)),
        "transformed": (xwasp.VarianceTransform(), xwasp.PIC(max_predictors=4)),
        "stepwise": (xwasp.VarianceTransform(), xwasp.Stepwise()),
    }
    regressors = {
        "Linear()": xwasp.Linear(),
        "DLM()": xwasp.DLM(),
        "DLM(trend=True)": xwasp.DLM(trend=True),
    }
    for title, regressor in regressors.items():
        for approach, (transform, select) in approaches.items():
            model = xwasp.WASP(transform, select, regressor, blend=False, lead=LEADS)
            models[f"{title}, {approach}"] = model
    return models


def forecasts(ds: xr.Dataset) -> Iterator[tuple[str, xr.DataArray]]:
    """Each model's held-out forecasts, and those of ridge regressions on causal Haar bands."""
    y = ds.Nino34
    for name, model in models().items():
        yield name, ds.wasp.cross_validate(y, model, CV)

    def ridge(x: xr.DataArray, y: xr.DataArray) -> xr.DataArray:
        return x.wasp.cross_validate(y, xwasp.WASP(None, lead=LEADS), CV)

    # The causal filter starts from 0, so centre the series on years that are never held out.
    x = ds.to_dataarray("predictor")
    x_bands = (x - x.sel(time=slice(None, "2006")).mean("time")).wasp.decompose()
    yield "Linear(), direct", direct(x_bands, y, ridge)
    yield "Linear(), multi-component", multi_component(x_bands, y.wasp.decompose(), ridge)


def main() -> None:
    if not (folder := data_folder()):
        return
    ds = xr.load_dataset(folder / "enso_indices.nc")
    mean = ds.wasp.cross_validate(ds.Nino34, xwasp.Climatology(by=None), CV)
    mean_rmse = mean.wasp.skill(ds.Nino34, "rmse").rmse.item()
    print("Paper: with DLM, stepwise beats transformed, which beats plain, at all leads.")
    print(f"Correlation / RMSE, 2009-2024; the training mean's RMSE is {mean_rmse:.2f} °C")
    print(f"{'lead, months':<30}" + "".join(f"{lead:>13}" for lead in LEADS))
    for name, forecast in forecasts(ds):
        skill = forecast.wasp.skill(ds.Nino34, ["correlation", "rmse"])
        pairs = zip(skill.correlation.values, skill.rmse.values, strict=True)
        print(f"{name:<30}" + "".join(f"{r:>7.2f}/{e:<5.2f}" for r, e in pairs), flush=True)


if __name__ == "__main__":
    main()

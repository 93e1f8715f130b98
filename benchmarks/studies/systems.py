"""The synthetic AR(9) and Rössler studies, beside Jiang, Sharma and Johnson (2021).

Both calibrate on the first half, with R's periodic boundary and period scaling.
"""

import numpy as np
import xarray as xr

import xwasp
from benchmarks.harness import report

DRAWS = 100
REGRESSOR = xwasp.KNN(extrapolate=None, tail=False)


def as_in_r(method: str, wavelet: str = "haar") -> xwasp.VarianceTransform:
    return xwasp.VarianceTransform(method, wavelet, boundary="periodic", scaling="period")


def validate(ds: xr.Dataset, model: xwasp.WASP) -> tuple[xr.Dataset, xr.Dataset]:
    """The parameters from the first half, and the scores on the second."""
    half = ds.sizes["time"] // 2
    past, later = ds.isel(time=slice(half)), ds.isel(time=slice(half, None))
    fit = past.x.wasp.fit(past.y, model)
    return fit.params, fit.predict(later.x).wasp.skill(later.y, ["rmse", "correlation"])


def autoregression() -> None:
    ds = xr.concat([xwasp.datasets.autoregressive(9, seed=seed) for seed in range(DRAWS)], "draw")
    approaches = {
        "plain": (None, xwasp.PIC()),
        "transformed": (as_in_r("dwt"), xwasp.PIC()),
        "stepwise": (as_in_r("dwt"), xwasp.Stepwise()),
    }
    print("AR(9). Paper: all find lags 1, 4 and 9 in 100 draws; transformed chooses the most")
    print("predictors and plain the fewest; stepwise has the least RMSE and plain the most.")
    for name, (transform, select) in approaches.items():
        params, skill = validate(ds, xwasp.WASP(transform, select, REGRESSOR, blend=False))
        chosen = params.order > 0
        found = chosen.sel(predictor=ds.predictor[ds.relevant]).all("predictor")
        report(f"{name}: draws with lags 1, 4 and 9", int(found.sum()), at_least=95)
        report(f"{name}: predictors chosen", float(chosen.sum("predictor").mean()))
        print(f"{name + ': validation RMSE':<72}{float(skill.rmse.mean()):>10.3f}")


def rossler() -> None:
    ds = xwasp.datasets.rossler()
    print(f"Rössler, {ds.sizes['time']:,} samples; sd of the response {np.std(ds.y.values):.2f}.")
    print("Paper (charts only): with Haar, every transform beats none and MODWT beats DWT;")
    print("with db8, à trous beats DWT and MODWT.")
    transforms = {"untransformed": None} | {
        f"{method}, {wavelet}": as_in_r(method, wavelet)
        for wavelet in ("haar", "db8")
        for method in ("dwt", "modwt", "atrous")
    }
    for name, transform in transforms.items():
        _, skill = validate(ds, xwasp.WASP(transform, None, REGRESSOR, blend=False))
        report(f"{name}: validation RMSE", float(skill.rmse))
        report(f"{name}: validation correlation", float(skill.correlation))


if __name__ == "__main__":
    autoregression()
    rossler()

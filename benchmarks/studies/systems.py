"""The synthetic AR(9) and Rössler studies, beside Jiang, Sharma and Johnson (2021).

Both calibrate on the first half, with R's periodic boundary and period scaling.
"""

import warnings

import numpy as np
import xarray as xr

import xwasp
from benchmarks.baselines.band_regression import direct, multi_component
from benchmarks.harness import report
from xwasp._labels.axes import Data

DRAWS = 100
# A search for neighbours among some 30 bands is slow, so only every tenth forecast is scored.
SCORED_EVERY = 10
REGRESSOR = xwasp.KNN(extrapolate=None, tail=False)
UNTRANSFORMED = xwasp.WASP(None, None, REGRESSOR)


def as_in_r(method: str, wavelet: str = "haar") -> xwasp.VarianceTransform:
    return xwasp.VarianceTransform(method, wavelet, boundary="periodic", scaling="period")


def halves(data: Data) -> tuple[Data, Data]:
    """The calibration half and the validation half."""
    half = data.sizes["time"] // 2
    return data.isel(time=slice(half)), data.isel(time=slice(half, None))


def validation_forecast(
    x: xr.DataArray, y: xr.DataArray, model: xwasp.WASP = UNTRANSFORMED
) -> xr.DataArray:
    """Forecasts of the second half, from a fit to the first."""
    past_x, later_x = halves(x)
    past_y, _ = halves(y)
    with warnings.catch_warnings():
        # The steps that are not scored are blanked, and the last of them look like a late index.
        warnings.filterwarnings("ignore", "x runs to")
        return past_x.wasp.fit(past_y, model).predict(later_x)


def autoregression() -> None:
    """Section 4.2: which lags each approach selects, and its error."""
    ds = xr.concat([xwasp.datasets.autoregressive(9, seed=seed) for seed in range(DRAWS)], "draw")
    past, later = halves(ds)
    approaches = {
        "plain": (None, xwasp.PIC()),
        "transformed": (as_in_r("dwt"), xwasp.PIC()),
        "stepwise": (as_in_r("dwt"), xwasp.Stepwise()),
    }
    print("AR(9). Paper: all find lags 1, 4 and 9 in 100 draws; transformed chooses the most")
    print("predictors and plain the fewest; stepwise has the least RMSE and plain the most.")
    for name, (transform, select) in approaches.items():
        fit = past.x.wasp.fit(past.y, xwasp.WASP(transform, select, REGRESSOR, blend=False))
        chosen = fit.params.order > 0
        has_true_lags = chosen.sel(predictor=ds.predictor[ds.relevant]).all("predictor")
        rmse = fit.predict(later.x).wasp.skill(later.y, "rmse").rmse
        report(f"{name}: draws with lags 1, 4 and 9", int(has_true_lags.sum()), at_least=95)
        report(f"{name}: predictors chosen", float(chosen.sum("predictor").mean()))
        print(f"{name + ': validation RMSE':<72}{float(rmse.mean()):>10.3f}")


def without_unscored(series: xr.DataArray) -> xr.DataArray:
    """The series with NaN at the times of the second half that are not scored."""
    past, later = halves(series.time)
    return series.where(series.time.isin(np.concatenate([past, later[::SCORED_EVERY]])))


def bands_by_half(series: xr.DataArray, method: str, wavelet: str) -> xr.DataArray:
    """Each half is decomposed on its own, as it is for the transform."""
    bands = [half.wasp.decompose(method, wavelet, boundary="periodic") for half in halves(series)]
    return xr.concat(bands, "time")


def wavelet_forecasts(ds: xr.Dataset, method: str, wavelet: str) -> dict[str, xr.DataArray]:
    """The variance transform and its two rivals, from the same bands and the same regressor."""
    transformed = xwasp.WASP(as_in_r(method, wavelet), None, REGRESSOR, blend=False)
    x_bands = without_unscored(bands_by_half(ds.x, method, wavelet))
    forecasts = {
        "transformed": validation_forecast(ds.x, ds.y, transformed),
        "direct": direct(x_bands, ds.y, validation_forecast),
    }
    if method != "modwt" or wavelet == "haar":
        y_bands = bands_by_half(ds.y, method, wavelet)
        forecasts["multi-component"] = multi_component(x_bands, y_bands, validation_forecast)
    return forecasts


def rossler() -> None:
    """Section 3.4: a system whose response is far spikier than its predictors."""
    ds = xwasp.datasets.rossler()
    _, scored_y = halves(without_unscored(ds.y))

    def score(name: str, forecast: xr.DataArray) -> None:
        skill = forecast.wasp.skill(scored_y, ["rmse", "correlation"])
        print(f"{name:<40}{float(skill.rmse):>8.2f} / {float(skill.correlation):.2f}", flush=True)

    print(f"Rössler, {ds.sizes['time']:,} samples; sd of the response {np.std(ds.y.values):.2f}.")
    print("Paper (charts only): with Haar, every transform beats none and MODWT beats DWT;")
    print("with db8, à trous beats DWT and MODWT. Validation RMSE / correlation:")
    score("untransformed", validation_forecast(ds.x, ds.y))
    # With Haar, à trous is the MODWT.
    for wavelet, methods in {"haar": ("dwt", "modwt"), "db8": ("dwt", "modwt", "atrous")}.items():
        for method in methods:
            for approach, forecast in wavelet_forecasts(ds, method, wavelet).items():
                score(f"{method}, {wavelet}, {approach}", forecast)


if __name__ == "__main__":
    autoregression()
    rossler()

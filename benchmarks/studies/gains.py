"""What the transform gains on Australian drought and rainfall, held out."""

import numpy as np
import xarray as xr
from scipy.signal import lfilter

import xwasp
from benchmarks.harness import data_folder

INDICES = ["nino34", "pdo", "sam", "dmi"]


def mean_msss(x: xr.Dataset, y: xr.DataArray, model: xwasp.WASP, cv: object = 4) -> float:
    """Held-out MSSS against the training mean, averaged over the cells."""
    reference = x.wasp.cross_validate(y, xwasp.Climatology(by=None), cv)
    return float(x.wasp.cross_validate(y, model, cv).wasp.skill(y, "msss", reference).msss.mean())


def main() -> None:
    folder = data_folder()
    if folder is None:
        return
    ds = xr.load_dataset(folder / "australia.nc")
    x, observed = ds[INDICES], ds.where(ds.study).sel(time=slice("1910", None))
    shocks = np.random.default_rng(0).standard_normal(observed.spi12.shape)
    noise = observed.spi12.copy(data=lfilter([1.0], [1.0, -0.9], shocks, axis=0))
    # Each response, and the months that it sums.
    responses = {
        "SPI-12": (observed.spi12, 12),
        "SPI-36": (observed.spi36, 36),
        "rain anomaly": (observed.rain.wasp.anomalies(), 1),
        "red noise": (noise.where(ds.study), 12),
    }
    least_squares = xwasp.WASP(None, regressor=xwasp.Linear(ridge=0))
    rows = {
        "least squares": lambda y, _: mean_msss(x, y, least_squares),
        "least squares on trailing means": lambda y, months: mean_msss(
            x.rolling(time=months).mean(), y, least_squares
        ),
        "WASP(blend=False)": lambda y, _: mean_msss(x, y, xwasp.WASP(blend=False)),
        "WASP()": lambda y, _: mean_msss(x, y, xwasp.WASP()),
        "WASP(), blocks 36 months apart": lambda y, _: mean_msss(
            x, y, xwasp.WASP(), xwasp.Blocks(4, gap=36)
        ),
        "WASP(), forward from 1960": lambda y, _: mean_msss(
            x, y, xwasp.WASP(), xwasp.Expanding("1960", 12)
        ),
        "WASP(lead=6)": lambda y, _: mean_msss(x, y, xwasp.WASP(lead=6)),
    }
    print(f"{'':<34}" + "".join(f"{name:>14}" for name in responses))
    for title, score in rows.items():
        print(f"{title:<34}" + "".join(f"{score(*r):>14.3f}" for r in responses.values()))


if __name__ == "__main__":
    main()

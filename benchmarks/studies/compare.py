"""How often `compare` rejects a true null, on synthetic fields correlated in time and space.

Run with ``python -m benchmarks.studies.compare``. The nominal rate is 0.05 throughout.
"""

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter

import xwasp  # noqa: F401

SIDE = 10


def equally_good(
    seed: int, trials: int, steps: int, memory: float, reach: float, members: int = 0
) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
    """A forecast, observations and a reference whose errors have the same distribution.

    All are AR(1) in time with the coefficient `memory`, and smoothed over `reach` cells.
    """
    rng = np.random.default_rng(seed)

    def noise() -> xr.DataArray:
        white = rng.standard_normal((trials, SIDE, SIDE, steps + 20), np.float32)
        smooth = gaussian_filter(white, reach, mode="wrap", axes=(1, 2))
        red = lfilter([1.0], [1.0, -memory], smooth)[..., 20:]
        return xr.DataArray(red / red.std(), dims=("trial", "row", "column", "time"))

    def forecast() -> xr.DataArray:
        centre = signal + noise()
        if not members:
            return centre
        return centre + xr.DataArray(np.linspace(-1.0, 1.0, members), dims="member")

    signal = noise()
    return forecast(), signal + noise(), forecast()


def rejection_rates(metric: str, seed: int, trials: int, *setting: float) -> list[float]:
    """The rates of the cell test, its interval, any discovery, and the two field tests."""
    steps, memory, reach = setting
    members = 5 if metric in ("crps", "alpha_index") else 0
    f, y, reference = equally_good(seed, trials, int(steps), memory, reach, members)
    found = f.wasp.compare(y, reference, metric, field=["row", "column"], seed=seed)
    rejected = (
        found.p_value < 0.05,
        (found.lower > 0) | (found.upper < 0),
        found.fraction_significant > 0,
        found.plain_field_p_value < 0.05,
        found.field_p_value < 0.05,
    )
    return [float(rate.mean()) for rate in rejected] + [float(found.effective_cells.mean())]


def main() -> None:
    titles = ("cell", "interval", "any cell", "plain", "field", "n_eff")
    print(f"{'metric':<12}{'steps':>6}{'AR(1)':>6}{'reach':>6}", *(f"{t:>8}" for t in titles))
    settings = [(53, 0, 0), (26, 0.3, 1), (53, 0.5, 1), (53, 0.5, 2), (240, 0.7, 1), (240, 0.9, 1)]
    runs = [("rmse", setting) for setting in settings]
    runs += [(metric, settings[2]) for metric in ("correlation", "msss", "bias", "crps")]
    for metric, setting in runs:
        rates = np.mean([rejection_rates(metric, seed, 100, *setting) for seed in range(10)], 0)
        print(f"{metric:<12}", *(f"{v:>5g}" for v in setting), *(f"{r:>8.3f}" for r in rates))


if __name__ == "__main__":
    main()

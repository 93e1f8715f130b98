"""How often `compare` finds a difference that is not there, and one that is, on synthetic fields.

Run with ``python -m benchmarks.studies.compare [size] [spi] [power]``. The nominal rate is 0.05.
"""

import math
import sys
import warnings

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter

import xwasp  # noqa: F401

SIDE = 10
FIELD = ["row", "column"]
DIMS = ("trial", *FIELD, "time")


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
        return xr.DataArray(red / red.std(), dims=DIMS)

    def forecast() -> xr.DataArray:
        centre = signal + noise()
        if not members:
            return centre
        return centre + xr.DataArray(np.linspace(-1.0, 1.0, members), dims="member")

    signal = noise()
    return forecast(), signal + noise(), forecast()


def rejection_rates(metric: str, seed: int, trials: int, *setting: float) -> list[float]:
    """The rates of the cell test, its interval, any discovery, and the two field tests."""
    rows, memory, reach = setting
    members = 5 if metric in ("crps", "alpha_index", "rpss") else 0
    f, y, reference = equally_good(seed, trials, int(rows), memory, reach, members)
    test = f.wasp.compare(y, reference, metric, field=FIELD, seed=seed)
    rejected = (
        test.p_value < 0.05,
        (test.lower > 0) | (test.upper < 0),
        test.fraction_significant > 0,
        test.plain_field_p_value < 0.05,
        test.field_p_value < 0.05,
    )
    return [float(rate.mean()) for rate in rejected] + [float(test.effective_cells.mean())]


def useless_for_spi(seed: int, trials: int, months: int, window: int) -> list[xr.DataArray]:
    """A forecast, observations and a reference: running totals of unrelated rain, standardised."""
    rng = np.random.default_rng(seed)

    def index() -> xr.DataArray:
        rain = rng.standard_normal((trials, SIDE, SIDE, months + window), np.float32)
        total = rain.cumsum(axis=-1)
        return xr.DataArray((total[..., window:] - total[..., :-window]) / window**0.5, dims=DIMS)

    return [index() for _ in range(3)]


def spi_rates(metric: str, seed: int, trials: int, months: int, window: int = 36) -> list[float]:
    """Any discovery with blocks of 1.3 √n; and by default that, the other rates and the block."""
    f, y, reference = useless_for_spi(seed, trials, months, window)
    options = {"field": FIELD, "seed": seed}
    fixed = f.wasp.compare(y, reference, metric, block=round(1.3 * math.sqrt(months)), **options)
    test = f.wasp.compare(y, reference, metric, **options)
    rates = (
        (fixed.fraction_significant > 0).mean(),
        (test.fraction_significant > 0).mean(),
        test.p_value.notnull().mean(),
        (test.p_value < 0.05).mean(),
        (test.field_p_value < 0.05).mean(),
        test.block.median(),
    )
    return [float(rate) for rate in rates]


def power(seed: int, trials: int, shared: float, spread: float) -> list[float]:
    """How often the cell and field tests reject, for 30 cells and 60 independent times.

    The cells share a part `shared` of their variance. No forecast knows anything, so the one with
    the smaller `spread` is the better; the reference's is 1.
    """
    rng = np.random.default_rng(seed)

    def field() -> xr.DataArray:
        common = rng.standard_normal((trials, 1, 60))
        local = rng.standard_normal((trials, 30, 60))
        values = shared**0.5 * common + (1 - shared) ** 0.5 * local
        return xr.DataArray(values, dims=("trial", "cell", "time"))

    test = (spread * field()).wasp.compare(field(), field(), "rmse", field="cell", seed=seed)
    rates = (test.p_value < 0.05, test.field_p_value < 0.05, test.effective_cells)
    return [float(rate.mean()) for rate in rates]


def _print_row(*values: object) -> None:
    texts = (f"{value:.3f}" if isinstance(value, np.floating) else str(value) for value in values)
    print(*(f"{text:>12}" for text in texts), flush=True)


def size_table() -> None:
    """Equally good forecasts, on 1,000 fields."""
    titles = ("cell", "interval", "any cell", "plain", "field", "n_eff")
    _print_row("metric", "cases", "AR(1)", "reach", *titles)
    settings = [(53, 0, 0), (26, 0.3, 1), (53, 0.5, 1), (53, 0.5, 2), (240, 0.7, 1), (240, 0.9, 1)]
    runs = [("rmse", setting) for setting in settings]
    runs += [(metric, settings[2]) for metric in ("correlation", "msss", "bias", "crps", "rpss")]
    for metric, setting in runs:
        rates = [rejection_rates(metric, seed, 100, *setting) for seed in range(10)]
        _print_row(metric, *setting, *np.mean(rates, axis=0))


def spi_table() -> None:
    """Equally useless forecasts of SPI-36, on 400 fields."""
    _print_row("metric", "months", "any, fixed", "any cell", "tested", "cell", "field", "block")
    runs = [("rmse", months) for months in (60, 120, 360, 720)]
    for metric, months in [*runs, ("correlation", 360), ("msss", 360)]:
        rates = [spi_rates(metric, seed, 40, months) for seed in range(10)]
        _print_row(metric, months, *np.mean(rates, axis=0))


def power_table() -> None:
    """An equal forecast and a better one, on 1,000 fields."""
    _print_row("shared", "spread", "cell", "field", "n_eff")
    for shared in (0.0, 0.5, 0.9):
        for spread in (1.0, 0.8, 0.5):
            rates = [power(seed, 200, shared, spread) for seed in range(5)]
            _print_row(shared, spread, *np.mean(rates, axis=0))


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "compare did not test")
    tables = {"size": size_table, "spi": spi_table, "power": power_table}
    for chosen in sys.argv[1:] or tables:
        tables[chosen]()

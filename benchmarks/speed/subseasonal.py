"""BJP against a plain NumPy Gibbs sampler, and the time of a study of the paper's size.

The study has one region, one month and two fields unless `--full` is given.
"""

import argparse
import resource
import time
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special, stats

import xwasp
from benchmarks.harness import report, side_by_side, threads
from xwasp._typing import Array

MEMBERS = 1000
BURN_IN = 100
YEARS = xwasp.LeaveOneYearOut()


def below(rng: np.random.Generator, mean: Array, sd: Array, limit: float) -> Array:
    """Normal draws given that they are below a limit."""
    return mean + sd * special.ndtri(rng.random(mean.shape) * special.ndtr((limit - mean) / sd))


def plain_gibbs(x: Array, y: Array, new: Array, censor: float | None) -> Array:
    """One fit and its members, as the paper describes it. λ ignores censoring, which is quicker."""
    rng = np.random.default_rng(0)
    n = x.size
    u, x_lambda = stats.yeojohnson((x - x.mean()) / x.std())
    v, y_lambda = stats.yeojohnson((y - y.mean()) / y.std())
    z = np.column_stack([u, v])
    limits = (u.min(), v.min())
    dry = [np.flatnonzero(w <= censor) if censor is not None else [] for w in (x, y)]
    mean = z.mean(axis=0)
    means = []
    covariances = []
    for _ in range(BURN_IN + MEMBERS):
        centred = z - mean
        root = np.linalg.cholesky(centred.T @ centred)
        chi = np.sqrt(rng.chisquare([n, n - 1]))
        root = root @ np.linalg.inv([[chi[0], rng.standard_normal()], [0.0, chi[1]]])
        covariance = root @ root.T
        mean = z.mean(axis=0) + root @ rng.standard_normal(2) / np.sqrt(n)
        for side, rows in enumerate(dry):
            if len(rows):
                slope = covariance[0, 1] / covariance[1 - side, 1 - side]
                expected = mean[side] + slope * (z[rows, 1 - side] - mean[1 - side])
                sd = np.sqrt(covariance[side, side] - slope * covariance[0, 1])
                z[rows, side] = below(rng, expected, sd, limits[side])
        means.append(mean)
        covariances.append(covariance)
    mu = np.array(means[BURN_IN:])
    sigma = np.array(covariances[BURN_IN:])
    slopes = sigma[:, 0, 1] / sigma[:, 0, 0]
    spread = np.sqrt(sigma[:, 1, 1] - slopes * sigma[:, 0, 1])
    new_u = stats.yeojohnson((new - x.mean()) / x.std(), x_lambda)[:, None]
    v = mu[:, 1] + slopes * (new_u - mu[:, 0]) + spread * rng.standard_normal((new.size, MEMBERS))
    power = np.where(v >= 0, y_lambda, 2 - y_lambda)
    return y.mean() + y.std() * np.sign(v) * special.inv_boxcox1p(np.abs(v), power)


def bjp() -> None:
    """A fit is one month, lead, region and fold: 171 cases to learn from and 9 to forecast."""
    hindcast, observed = xwasp.datasets.subseasonal()
    x = hindcast.pr.sel(start=hindcast.start.dt.month == 6)
    fits = 20 * x.sizes["lead"] * x.sizes["region"]
    for title, censor in (("BJP", None), ("BJP with half the observations censored", 0.0)):
        forecast, y = (v if censor is None else v.clip(min=censor) for v in (x, observed.pr))
        u = forecast.isel(lead=1, region=0).mean("member")
        v = y.isel(region=0).sel(time=u.start + pd.Timedelta(days=int(u.lead))).values
        model = xwasp.BJP(MEMBERS, censor)
        calls = {
            "xwasp": partial(forecast.wasp.cross_validate, y, model, YEARS),
            "plain": partial(plain_gibbs, u.values[9:], v[9:], u.values[:9], censor),
        }
        with threads(1):
            best = side_by_side(dict(calls))
        report(f"{title}: ms a fit, labels included", 1e3 * best["xwasp"] / fits)
        report("    NumPy Gibbs sampler with SciPy's transform: ms a fit", 1e3 * best["plain"])
        speedup = best["plain"] * fits / best["xwasp"]
        report("    times faster", speedup, at_least=50)


def paper_sized(regions: int, months: int, fields: int) -> tuple[xr.Dataset, xr.Dataset]:
    """Synthetic ensemble means and observations on a global 2.5° grid, with a tropical wave."""
    rng = np.random.default_rng(0)
    grid = {"lat": np.linspace(-90, 90, 73), "lon": np.arange(0, 360, 2.5)}
    days = pd.date_range("2001-01-01", "2020-12-31")
    days = days[(days.month >= 5) & (days.month <= 5 + months)]
    starts = np.flatnonzero((days.month < 5 + months) & days.day_of_week.isin([0, 3]))
    leads = np.arange(4, 30, 5)
    valid = starts[:, None] + leads
    phase = np.cumsum(2 * np.pi / 40 + 0.25 * rng.standard_normal(days.size))
    guessed = phase[valid] + leads / 25 * rng.standard_normal(valid.shape)
    reach = np.exp(-((grid["lat"][:, None] / 25) ** 2)).astype(np.float32)

    def field(angle: Array) -> Array:
        values = rng.standard_normal((*angle.shape, 73, 144), np.float32)
        wave = np.cos(angle[..., None] - np.deg2rad(grid["lon"])).astype(np.float32)
        for row, strength in enumerate(reach):
            values[..., row, :] += strength * wave
        return values

    def dataset(angle: Array, axes: dict[str, object]) -> xr.Dataset:
        signal = np.cos(angle[..., None] + np.arange(regions))
        rain = (signal + rng.standard_normal(signal.shape)).astype(np.float32)
        maps = {f"field{i}": ((*axes, *grid), field(angle + i)) for i in range(fields)}
        coords = axes | grid | {"region": np.arange(regions)}
        return xr.Dataset({"pr": ((*axes, "region"), rain)} | maps, coords)

    axes = {"start": days[starts], "lead": ("lead", leads, {"units": "days"})}
    return dataset(guessed, axes), dataset(phase, {"time": days})


def study(regions: int, months: int, fields: int) -> None:
    hindcast, observed = paper_sized(regions, months, fields)
    few = {"lat": [36], "lon": [0, 1], "region": [0]}
    small = observed.isel(few)
    hindcast.isel(few).wasp.cross_validate(small.pr, xwasp.CBaM("pr"), 2, small)  # To compile.
    wall = time.perf_counter()
    cpu = time.process_time()
    merged = hindcast.wasp.cross_validate(observed.pr, xwasp.CBaM("pr"), YEARS, observed)
    wall = time.perf_counter() - wall
    cpu = time.process_time() - cpu
    print(f"CBaM, 20 years left out in turn: {regions=}, {months=}, {fields=}, 6 leads")
    report("    seconds", wall)
    report("    seconds of CPU", cpu)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    report("    peak memory with the data, GB", peak, at_most=8)
    report("    CRPS skill", float(merged.wasp.skill(observed.pr, "crpss").crpss.mean()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="17 regions, 6 months and 6 fields")
    full = parser.parse_args().full
    bjp()
    study(*((17, 6, 6) if full else (1, 1, 2)))


if __name__ == "__main__":
    main()

"""Synthetic records for the outlook's tests, and its method in plain NumPy."""

import numpy as np
import xarray as xr
from scipy.special import ndtri

from tests.support import LAT, LON, monthly, red_noise


def rain_problem(seed=0, years=30, own=False, field=False):
    """Predictors, and gridded rain with a season, a memory and a link to the index a."""
    rng = np.random.default_rng(seed)
    grid = (12 * years, len(LAT), len(LON))
    x = xr.Dataset({"a": monthly(red_noise(rng, grid[0], memory=0.9) + 27, units="K")})
    x["b"] = monthly(red_noise(rng, *(grid if own else grid[:1]), memory=0.3), units="hPa")
    if field:
        sst = x.a.values[:, None, None] * rng.random((4, 5)) + rng.normal(size=(grid[0], 4, 5))
        coords = {"sst_lat": [-10.0, 10.0, 40.0, 60.0], "sst_lon": np.arange(5) * 10.0}
        x["sst"] = xr.DataArray(sst, {"time": x.time, **coords}, attrs={"units": "K"})
        x.sst_lat.attrs["units"] = "degrees_north"
    usual = 50 + 30 * np.sin(np.arange(grid[0]) * np.pi / 6)
    anomaly = 0.4 * red_noise(rng, *grid, memory=0.5) + 0.1 * (x.a.values[:, None, None] - 27)
    return x, monthly(usual[:, None, None] * np.exp(anomaly), "rain", units="mm")


def stations(values, name="flow", start="1950-01-01", **attrs):
    """Label an array (month, station)."""
    return monthly(values, name, start, dims=("time", "station"), **attrs)


def crps(members, observed):
    """By its definition, for members along the last axis."""
    error = np.abs(members - observed[..., None]).mean(-1)
    return error - np.abs(members[..., None] - members[..., None, :]).mean((-1, -2)) / 2


def _knots(sample):
    return ndtri((np.arange(sample.size) + 0.5) / sample.size)


def _scores(values, months):
    scores = np.full(values.size, np.nan)
    for month in range(12):
        rows = (months == month) & ~np.isnan(values)
        sample = np.sort(values[rows])
        scores[rows] = [_knots(sample)[sample == value].mean() for value in values[rows]]
    return scores


def _from_scores(scores, sample):
    sample = np.sort(sample)
    knots = _knots(sample)
    k = sample.size // 10
    below = np.minimum(scores - knots[0], 0) * (sample[k] - sample[0]) / (knots[k] - knots[0])
    above = np.maximum(scores - knots[-1], 0) * (sample[-1] - sample[-1 - k])
    return np.interp(scores, knots, sample) + below + above / (knots[-1] - knots[-1 - k])


def _smooths(series, levels):
    return [np.convolve(series, np.full(2**j, 0.5**j))[: series.size] for j in range(levels)]


def by_the_book(x, y, window, lead, members):
    """The outlook from the last month of one whole series y, by docs/methods/outlook.md."""
    months = y.time.dt.month.values - 1
    m = min(window, lead)
    u = y.rolling(time=m).construct("window").sum("window", skipna=False).shift(time=-lead).values
    v = _scores(u, months)
    terms = _smooths(_scores(y.values, months), 8)
    for series in x.values():
        by_month = series.groupby("time.month")
        anomaly = (by_month - by_month.mean()).groupby("time.month") / by_month.std()
        terms += _smooths(anomaly.values.clip(-4, 4), 4)
    table = np.column_stack([*terms, v])
    samples = [table[(months == month) & ~np.isnan(v)] for month in range(12)]
    products = np.array([np.cov(s.T, ddof=0) * len(s) for s in samples])

    def squared_correlations(p):
        return p[:-1, -1] ** 2 / (np.diag(p)[:-1] * p[-1, -1])

    chance = np.array([1 / len(sample) for sample in samples])
    excess = np.array([squared_correlations(p)[8::4] for p in products]) - chance[:, None]

    def ridge(weights, memory_prior, predictor_prior, start):
        p = np.tensordot(weights, products, 1)
        r2 = squared_correlations(p)[:4].max()
        g = 0.25 + 100 * np.maximum(weights @ excess / weights.sum(), 0)
        memory = memory_prior * (squared_correlations(p)[:8] + 0.003) * 0.9 ** np.arange(8)
        priors = np.append(memory, predictor_prior * np.outer(g, 0.5 ** np.arange(4)))
        penalty = np.diag((1 - r2) * np.sqrt(m) / priors)
        return start + np.linalg.solve(p[:-1, :-1] + penalty, p[:-1, -1] - p[:-1, :-1] @ start)

    apart = np.array([[min((i - j) % 12, (j - i) % 12) for i in range(12)] for j in range(12)])
    near = np.exp(-0.5 * apart**2)
    annual = ridge(np.ones(12), 0.1, 5e-5, np.zeros(len(terms)))
    betas = [ridge(weights, 0.15, 1.5e-3, annual) for weights in near]
    residuals = [
        len(s) * np.var(s[:, -1] - s[:, :-1] @ b) for s, b in zip(samples, betas, strict=True)
    ]

    now = months[-1]
    means = samples[now].mean(axis=0)
    centre = means[-1] + (table[-1, :-1] - means[:-1]) @ betas[now]
    share = near[now] @ residuals / (near[now] @ products[:, -1, -1])
    spread = 1.06 * np.sqrt(share * (1 + table[-1, 7] ** 2))
    scores = centre + spread * ndtri((np.arange(members) + 0.5) / members)
    unknown = _from_scores(scores, u[(months == now) & ~np.isnan(u)])
    if y.min() >= 0:
        unknown = unknown.clip(min=0)
    return unknown + y.values[y.size - (window - m) :].sum()

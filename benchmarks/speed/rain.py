"""Rain post-processing on one thread: copulas, quantile mapping, and the cost of a cell."""

import sys
from functools import partial

import numpy as np
import pyvinecopulib as pv
import xarray as xr
import xsdba
from numpy.typing import NDArray
from scipy.special import ndtr

import xwasp
from benchmarks.harness import report, side_by_side, threads
from xwasp._kernels.rain.copula_fit import choose_copulas, log_likelihood
from xwasp._kernels.rain.copulas import FAMILIES

SAMPLES, PAIRS = 40, 350


def peer_fits(samples: list[NDArray], kinds: list[str]) -> list[pv.Bicop]:
    names = ("indep", "gaussian", "frank", "clayton", "gumbel")
    # Left to its defaults, it drops unlikely families and rotations before fitting any.
    controls = pv.FitControlsBicop(
        family_set=[getattr(pv.BicopFamily, name) for name in names], selection_criterion="aic"
    )
    return [pv.Bicop.from_data(sample, controls=controls, var_types=kinds) for sample in samples]


def copulas() -> None:
    """Choose among the same families by AIC, for pairs with a correlation of 0.5."""
    z = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], (SAMPLES, PAIRS))
    for title, dry in {"15 % and 60 % dry": (0.15, 0.6), "none dry": (0.0, 0.0)}.items():
        p = ndtr(z)
        censored = p <= dry
        u, v = np.moveaxis(np.where(censored, np.negative(dry), p), 2, 0).copy()
        samples, kinds = list(p), ["c", "c"]
        if censored.any():
            # Its form of censoring: each probability, and beside it the limit from the left.
            limits = np.where(censored, dry, p), np.where(censored, 0.0, p)
            samples, kinds = list(np.concatenate(limits, axis=2)), ["d", "d"]
        calls = {
            "xwasp": partial(choose_copulas, u, v, np.ones(len(FAMILIES), bool)),
            "pyvinecopulib": partial(peer_fits, samples, kinds),
        }
        times = side_by_side(calls)
        for name, seconds in times.items():
            report(f"Copula, {PAIRS} pairs, {title}: {name}, ms", 1e3 * seconds / SAMPLES)
        report(
            f"Copula, {title}: times faster than pyvinecopulib",
            times["pyvinecopulib"] / times["xwasp"],
            at_least=10 if censored.any() else None,
        )
        gains = [
            log_likelihood(family, theta, *pair) - log_likelihood(0, 0.0, *pair) - peer.loglik(data)
            for family, theta, *pair, data, peer in zip(
                *calls["xwasp"](), u, v, samples, peer_fits(samples, kinds), strict=True
            )
        ]
        report(f"Copula, {title}: least gain in log-likelihood on it", min(gains), at_least=-1e-3)


def mapping() -> None:
    """Fit and apply a monthly map to a daily series of 30 years in 100 cells."""
    y = xwasp.datasets.daily(leads=1, members=1, grid=(10, 10)).rain
    x = xwasp.datasets.daily(1, leads=1, members=1, grid=(10, 10)).rain
    x = (2 * np.sqrt(x) + 0.01 * np.random.default_rng(0).uniform(size=x.shape)).assign_attrs(
        y.attrs
    )

    def own(marginal: str) -> xr.DataArray:
        return x.wasp.fit(y, xwasp.QuantileMapping(marginal)).predict(x)

    def peer() -> xr.DataArray:
        trained = xsdba.EmpiricalQuantileMapping.train(y, x, kind="+", group="time.month")
        return trained.adjust(x).compute()

    calls = {name: partial(own, name) for name in ("empirical", "hybrid")}
    times = side_by_side(calls | {"xsdba": peer}, repeats=3)
    for name, seconds in times.items():
        report(f"Quantile mapping, 30 years, 100 cells: {name}, s", seconds)
    for name in calls:
        report(f"Quantile mapping, {name}: times faster than xsdba", times["xsdba"] / times[name])


def cell() -> None:
    """The paper's size: 23 years, 12 starts a year, 93 leads, 11 members in and 110 out."""
    ds = xwasp.datasets.daily(years=23, leads=93, grid=(2, 2))
    x, y = ds.forecast, ds.rain
    for model in (xwasp.CPP(), xwasp.QuantileMapping()):
        name, fit = type(model).__name__, x.wasp.fit(y, model)
        calls = {
            "fit": partial(x.wasp.fit, y, model),
            "forecast all 276 starts": partial(fit.predict, x),
            "forecast one start": partial(fit.predict, x.isel(start=[-1])),
        }
        for title, seconds in side_by_side(calls, repeats=2).items():
            report(f"{name}, a cell of the paper's size: {title}, s", seconds / 4)
        one = {"lat": [0], "lon": [0]}
        held_out = partial(x[one].wasp.cross_validate, y[one], model, xwasp.LeaveOneYearOut())
        seconds = side_by_side({"": held_out}, repeats=1)[""]
        report(f"{name}, a cell of the paper's size: leave one year out, s", seconds)
        report(f"{name}, a cell of the paper's size: the fit, MB", fit.params.nbytes / 4e6)


def main(parts: list[str]) -> None:
    with threads(1):
        for part in (copulas, mapping, cell):
            if not parts or part.__name__ in parts:
                part()


if __name__ == "__main__":
    main(sys.argv[1:])

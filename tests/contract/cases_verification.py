import pandas as pd
import xarray as xr

from tests.contract.registry import ModelCase, OperationCase
from tests.support import small_problem
from tests.support.verification import as_hindcast, daily_rain
from xwasp import Climatology, Persistence


def ensemble_and_observations():
    return daily_rain(1, 90, 5), daily_rain(2, 90)


def hindcast_and_observations():
    starts = pd.date_range("2000-02-01", periods=24, freq="MS")
    return as_hindcast(daily_rain(1, 800, 3), starts, range(8)), daily_rain(2, 800)


def monthly_ensemble_and_observations():
    _, y = small_problem()
    members = xr.concat([small_problem(seed)[1] for seed in range(1, 6)], "member")
    return ((members + y) / 2).assign_attrs(y.attrs), y


def compare_categories(f, y):
    result = f.wasp.compare(y, 3.0, "brier", resamples=50, thresholds=[0, 10])
    return result[["score", "difference", "lower", "upper", "p_value", "block", "status"]]


def compare_cells(f, y):
    """What `compare` finds in each cell alone; its field tests are of all cells by design."""
    found = f.wasp.compare(y, 3.0, "crps", resamples=50)
    return found[["score", "difference", "lower", "upper", "p_value", "n_valid"]]


MODELS = [
    ModelCase("climatology-members", Climatology(members=5), small_problem, fits_any_cell=True),
    ModelCase(
        "climatology-hindcast",
        Climatology(members=4),
        hindcast_and_observations,
        axis="start",
        fits_any_cell=True,
    ),
    ModelCase(
        "persistence-members",
        Persistence(members=3),
        hindcast_and_observations,
        axis="start",
        repeats_response=True,
        fits_any_cell=True,
    ),
]

OPERATIONS = [
    OperationCase("skill-ensemble", lambda f, y: f.wasp.skill(y), ensemble_and_observations),
    OperationCase(
        "skill-hindcast", lambda f, y: f.wasp.skill(y), hindcast_and_observations, axis="start"
    ),
    OperationCase(
        "pit-hindcast",
        lambda f, y: f.wasp.pit(y),
        hindcast_and_observations,
        axis="start",
        causal=True,
    ),
    OperationCase("compare", compare_cells, hindcast_and_observations, axis="start"),
    OperationCase("compare-brier", compare_categories, hindcast_and_observations, axis="start"),
    OperationCase(
        "probabilities-series",
        lambda f, y: f.wasp.probabilities(y),
        monthly_ensemble_and_observations,
        causal=True,
    ),
    OperationCase(
        "probabilities-hindcast",
        lambda f, y: f.wasp.probabilities(y, thresholds=[0, 10]),
        hindcast_and_observations,
        axis="start",
        causal=True,
    ),
    OperationCase(
        "categories-of-members",
        lambda f, y: f.wasp.skill(y, ["kge", "rpss", "bss", "roc_area", "discrimination"]),
        hindcast_and_observations,
        axis="start",
    ),
    OperationCase(
        "categories-of-probabilities",
        lambda f, y: f.wasp.probabilities(y).wasp.skill(y),
        monthly_ensemble_and_observations,
    ),
    OperationCase(
        "reliability",
        lambda f, y: f.wasp.reliability(y, bins=4, dim=[d for d in f.dims if d.endswith("time")]),
        monthly_ensemble_and_observations,
    ),
    OperationCase(
        "rainfall-series",
        lambda f, y: f.wasp.rainfall_indices(by="month"),
        ensemble_and_observations,
    ),
    OperationCase(
        "rainfall-hindcast",
        lambda f, y: f.wasp.rainfall_indices(y),
        hindcast_and_observations,
        axis="start",
    ),
    OperationCase(
        "rainfall-like",
        lambda f, y: y.wasp.rainfall_indices(like=f, by=5, names=["R95p", "CDD"]),
        hindcast_and_observations,
        axis="start",
    ),
]

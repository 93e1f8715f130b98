import pandas as pd

from tests.contract.registry import ModelCase, OperationCase
from tests.support import small_problem
from tests.support.verification import as_hindcast, daily_rain
from xwasp import Climatology, Persistence


def ensemble_and_observations():
    return daily_rain(1, 90, 5), daily_rain(2, 90)


def hindcast_and_observations():
    starts = pd.date_range("2000-02-01", periods=24, freq="MS")
    return as_hindcast(daily_rain(1, 800, 3), starts, range(8)), daily_rain(2, 800)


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

from functools import partial

import numpy as np
import xarray as xr

from tests.contract.registry import ModelCase, OperationCase
from tests.support import monthly, red_noise, small_problem
from xwasp import HLC, Box, DriftCorrection, VarianceTransform, multi_model_mean

MONTHS = 492


def hindcast_of(data, every=12, leads=3, seed=0):
    """Noisy two-member hindcasts of a series or a Dataset of them."""
    rng = np.random.default_rng(seed)
    first = np.arange(12, MONTHS - 24, every)
    steps = xr.DataArray(first[:, None] + np.arange(leads), dims=("start", "lead"))
    coords = {"start": data.time.values[first], "lead": ("lead", range(leads), {"units": "months"})}
    noise = xr.DataArray(rng.normal(0, 0.5, (*steps.shape, 2)), dims=(*steps.dims, "member"))
    return (data.isel(time=steps).drop_vars("time") + noise).assign_coords(coords)


def indices(own=False, every=12):
    observed, y = small_problem(months=MONTHS, own=own)
    return hindcast_of(observed, every), y, observed


def field(every=12, leads=3):
    y = small_problem(months=MONTHS)[1]
    return (hindcast_of(y, every, leads) + 2).rename("rain"), y


def fields_by_run():
    """Small maps, for each of 3 × 4 models and runs."""
    rng = np.random.default_rng(0)
    maps = [[monthly(red_noise(rng, 36, 3, 4), "sst") for _ in range(4)] for _ in range(3)]
    sst = xr.combine_nested(maps, ["model", "run"])
    return (sst.assign_coords(model=[1, 2, 3], run=range(4)).assign_attrs(units="K"),)


BOXES = {"west": Box(-30, -25, 140, 143), "east": Box(-30, -27, 145, 148, standardise=True)}
hindcast_case = partial(ModelCase, axis="start")
drift_case = partial(hindcast_case, fits_any_cell=True)

MODELS = [
    hindcast_case("hlc", HLC.published(), indices),
    hindcast_case("hlc-seasons", HLC.published(), partial(indices, own=True, every=6)),
    hindcast_case("hlc-default", HLC(), indices),
    hindcast_case("hlc-default-seasons", HLC(), partial(indices, own=True, every=6)),
    hindcast_case("hlc-plain", HLC(None, "dynamical"), indices),
    hindcast_case(
        "hlc-period",
        HLC.published(VarianceTransform(levels=2, scaling="period")),
        indices,
        looks_ahead=True,
    ),
    drift_case("drift", DriftCorrection(), partial(field, every=6), repeats_response=True),
    drift_case("drift-trend", DriftCorrection("trend"), field),
]

OPERATIONS = [
    OperationCase("anomalies", lambda y: y.wasp.anomalies((1981, 1990)), lambda: field()[1:]),
    OperationCase("anomalies-hindcast", lambda x: x.wasp.anomalies(), lambda: field()[:1], "start"),
    OperationCase("lead-years", lambda x: x.wasp.lead_years(), lambda: field(12, 24)[:1], "start"),
    OperationCase("lead-years-series", lambda y: y.wasp.lead_years(), lambda: field()[1:]),
    OperationCase(
        "multi-model-mean",
        lambda a, b: multi_model_mean([a, b]),
        lambda: (field()[0], field()[0].isel(member=[0]) + 1),
        "start",
    ),
    OperationCase(
        "horizon", lambda x, y: x.wasp.predictability_horizon(y, resamples=99), field, "start"
    ),
    OperationCase(
        "sst-indices",
        lambda x: x.wasp.sst_indices(BOXES),
        fields_by_run,
        cell_dims=("model", "run"),
    ),
]

from functools import cache

import numpy as np
import pandas as pd
import xarray as xr

from tests.contract.registry import ModelCase, OperationCase
from tests.support import LAT, LON, red_noise
from xwasp import BJP, CBaM, VarianceTransform

TIME = pd.date_range("2001-01-01", "2008-12-31")
STARTS = TIME[(TIME.month == 6) & (TIME.day % 5 == 1)]
GRID = {"lat": LAT, "lon": LON}


def hindcast_of(series, rng, leads=(2, 9)):
    """Two noisy members, from every fifth day of June."""
    lead = xr.DataArray(list(leads), {"lead": ("lead", list(leads), {"units": "days"})})
    start = xr.DataArray(TIME.get_indexer(STARTS), {"start": STARTS})
    truth = series.isel(time=start + lead).drop_vars("time").expand_dims(member=[0, 1], axis=2)
    return truth.copy(data=truth.values + 0.5 * rng.standard_normal(truth.shape))


@cache
def world():
    rng = np.random.default_rng(0)
    index = xr.DataArray(red_noise(rng, TIME.size), {"time": TIME})
    y = xr.DataArray(rng.standard_normal((TIME.size, 3, 4)), {"time": TIME} | GRID) + index
    own_grid = {"time": TIME, "lat": [0.0, 40.0], "lon": [10.0, 20.0, 30.0]}
    field = xr.DataArray(rng.standard_normal((TIME.size, 2, 3)), own_grid) + index
    return index, y.rename("rain").assign_attrs(units="mm"), field


def calibration():
    return hindcast_of(world()[1], np.random.default_rng(1)), world()[1]


def rain_amounts():
    x, y = calibration()
    return x.clip(min=0), y.clip(min=0)


def fields():
    index, y, field = world()
    rng = np.random.default_rng(1)
    x = xr.Dataset({"index": hindcast_of(index, rng), "u": hindcast_of(field, rng)})
    return x, y, field.to_dataset(name="u")


def indices():
    x, y = calibration()
    return xr.Dataset({"pr": x, "index": hindcast_of(world()[0], np.random.default_rng(2))}), y


def daily_hindcast():
    y = world()[1]
    return hindcast_of(y, np.random.default_rng(1), range(10)), y


def maps():
    values = np.random.default_rng(0).standard_normal((3, 4, 3, 4))
    cases = {"model": list("abc"), "level": [1, 2, 3, 4]}
    return (xr.DataArray(values, cases | GRID, name="rain", attrs={"units": "mm"}),)


MASK = xr.DataArray(np.arange(12).reshape(3, 4) % 2, GRID)

MODELS = [
    ModelCase("bjp", BJP(members=8), calibration, axis="start"),
    ModelCase("bjp-censored", BJP(members=8, censor=0, by=None), rain_amounts, axis="start"),
    ModelCase("cbam-fields", CBaM(members=8), fields, axis="start", shared_grid=True),
    ModelCase(
        "cbam-indices",
        CBaM("pr", members=8, transform=VarianceTransform(levels=2), output="all"),
        indices,
        axis="start",
    ),
]

OPERATIONS = [
    OperationCase(
        "intraseasonal",
        lambda y: y.wasp.intraseasonal(base=(2001, 2003)),
        lambda: world()[1:2],
        causal=True,
    ),
    OperationCase(
        "intraseasonal-hindcast",
        lambda x, y: x.wasp.intraseasonal(y, base=(2001, 2003)),
        daily_hindcast,
        axis="start",
        causal=True,
    ),
    OperationCase(
        "intraseasonal-reference",
        lambda x, y: x.wasp.intraseasonal_reference(y, members=4, base=(2001, 2003)),
        daily_hindcast,
        axis="start",
        causal=True,
    ),
    OperationCase(
        "regional-means",
        lambda x: x.wasp.regional_means(MASK),
        maps,
        cell_dims=("model", "level"),
    ),
]

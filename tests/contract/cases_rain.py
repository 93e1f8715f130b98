from functools import cache

import xwasp
from tests.contract.registry import ModelCase
from xwasp import CPP, QuantileMapping


@cache
def _daily():
    return xwasp.datasets.daily(years=6, leads=8, members=3).sel(time=slice("2012", None))


def hindcast():
    ds = _daily().copy(deep=True)
    return ds.forecast.sel(start=ds.start.dt.month.isin([1, 7])), ds.rain


def series():
    """One lead on valid time: the first eight days of January and of July."""
    x, y = hindcast()
    x = x.stack(time=["start", "lead"])
    valid = x.start.values + x.lead.values.astype("m8[D]")
    return x.drop_vars(["time", "start", "lead"]).assign_coords(time=valid), y


MODELS = [
    ModelCase("cpp", CPP(members=12, window=7), hindcast, axis="start"),
    ModelCase("cpp-series", CPP("empirical", 12, months=3), series),
    ModelCase("quantile-mapping", QuantileMapping(), hindcast, axis="start"),
    ModelCase("quantile-mapping-series", QuantileMapping("empirical", shuffle=True), series),
]

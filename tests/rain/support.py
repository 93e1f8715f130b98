"""What the tests of the rain models share."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xwasp import CPP, QuantileMapping

both_models = pytest.mark.parametrize(
    "model", [CPP(members=20), QuantileMapping(shuffle=True)], ids=["cpp", "mapping"]
)


def in_sample(x, y, model):
    return x.wasp.fit(y, model).predict(x)


def verifying(x, y):
    """The observations in the layout of a hindcast."""
    return y.sel(time=x.start + x.lead * np.timedelta64(1, "D")).drop_vars("time")


def series(values, start="1990-01-01"):
    """Daily rain, with members if it has two dims."""
    time = pd.date_range(start, periods=len(values))
    dims = ("time", "member")[: np.ndim(values)]
    return xr.DataArray(values, {"time": time}, dims, attrs={"units": "mm"})


def empirical_quantile(sample, levels):
    """Hazen's, but with steps for lines up from zero and between the four largest values."""
    ordered = np.sort(sample, axis=None)
    lines = np.quantile(ordered, levels, method="hazen")
    steps = np.quantile(ordered, levels, method="inverted_cdf")
    return np.where((lines < ordered[ordered > 0][0]) | (lines > ordered[-4]), steps, lines)


def meanings(flags):
    """The names of the values that a CF flag variable takes."""
    names = dict(zip(flags.flag_values, flags.flag_meanings.split(), strict=True))
    return {names[code] for code in flags.values.ravel()}

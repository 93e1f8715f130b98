"""Advice from figures. The numbers are read back from what is drawn."""

import numpy as np
import pytest
import xarray as xr

from tests.advice.following import Case, Code
from tests.advice.planted import HINDCAST, Y

RAIN = Y[:120]
FIELD = RAIN.expand_dims(lat=[0.0, 1], lon=[0.0, 1])
TOO_WET = xr.concat([RAIN + 1000, RAIN + 1001], "member")
WET_FIELD = TOO_WET.expand_dims(lat=[0.0, 1], lon=[0.0, 1])
DARKEST_WET = 11  # The number of the colour.
SCORES = HINDCAST.wasp.skill(Y, "mae") + np.arange(3)


def axes():
    return pytest.importorskip("matplotlib.figure").Figure().subplots()


def observed_shares(x):
    """How often the wettest tercile came, when it was forecast with certainty."""
    shares = x.wasp.plot.reliability(ax=axes())[-1].get_ydata()
    return np.nanmax(shares)


def bars(x):
    return x.wasp.plot.pit_histogram(bins=2, ax=axes()).datavalues


def colours(x):
    return x.wasp.plot.categories(time="1985-06", ax=axes()).get_array()


def line(x):
    return x.wasp.plot.skill_by_lead(ax=axes())[0].get_ydata()


def median(x):
    return x.wasp.plot.fan(RAIN, ax=axes())[-2].get_ydata()


CASES = [
    Case(
        "needs the observations",
        observed_shares,
        {"x": TOO_WET},
        {"x": Code("reliability")},
        3 / 10,  # Of each month's ten years, three are above the upper tercile.
        {"y": RAIN},
    ),
    Case(
        "lie outside 0 to 1",
        bars,
        {"x": RAIN},
        {"x": Code("pit", on="wet")},
        [2, 0],
        {"y": RAIN, "wet": TOO_WET},
    ),
    *(
        Case(says, colours, {"x": x}, {"x": change}, DARKEST_WET, {"y": FIELD, "wet": WET_FIELD})
        for says, x, change in [
            ("categories needs a", WET_FIELD, Code("probabilities")),
            ("do not add up", WET_FIELD.rename(member="category"), Code("probabilities", on="wet")),
        ]
    ),
    Case(
        "has no room for",
        median,
        {"x": xr.concat([TOO_WET, TOO_WET * 2], "station")},
        {"x": Code("isel")},
        RAIN + 1000.5,
    ),
    Case(
        "needs a lead dim",
        line,
        {"x": SCORES.rename(lead="ahead").drop_attrs()},
        {"x": Code("set_axes", "'ahead'")},
        [0.5, 1.5, 2.5],
    ),
]

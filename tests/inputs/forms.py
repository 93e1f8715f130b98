"""Helpers that relabel clean synthetic inputs as files in the wild label them."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xwasp

MODEL = xwasp.WASP(lead=2)


def stamped(data, stamps, dim="time", **attrs):
    return data.assign_coords({dim: (dim, stamps, attrs)})


def mid_month(time):
    return time + pd.to_timedelta(time.days_in_month * 12, "h")


def month_end(time):
    return time + pd.offsets.MonthEnd(0)


def decimal_years(time, phase=0.5):
    return np.asarray(time.year + (time.month - 1 + phase) / 12)


def on_calendar(time, calendar, years=0):
    kind = type(xr.date_range("2000", periods=1, calendar=calendar, use_cftime=True)[0])
    return np.array([kind(t.year + years, t.month, t.day, t.hour) for t in time])


def results(x, y, folder=None):
    """What each core operation gives; with a folder, the fit is saved and loaded first."""
    fit = x.wasp.fit(y, MODEL)
    if folder:
        fit.save(folder / "fit.zarr")
        fit = xwasp.load(folder / "fit.zarr")
    held_out = x.wasp.cross_validate(y, MODEL, cv=3)
    return {
        "decompose": x.wasp.decompose(levels=3)["b"],
        "transform": x.wasp.transform(y)["b"],
        "predict": fit.predict(x),
        "cross_validate": held_out,
        "skill": held_out.wasp.skill(y, "msss").msss,
    }


def assert_same_values(found, expected, tolerance=1e-9):
    """The same numbers in the same places, however the two are labelled."""
    if isinstance(expected, dict | xr.Dataset):
        for name in expected:
            assert_same_values(found[name], expected[name], tolerance)
        return
    assert expected.notnull().any()
    np.testing.assert_allclose(found.values, expected.values, tolerance, tolerance)


def suggested(call, match, choice=0, **names):
    """Run a call that must be refused, then the line of code that its message suggests."""
    with pytest.raises((ValueError, TypeError), match=match) as refusal:
        call()
    message = str(refusal.value)
    lines = re.findall(r"`([^`]+)`", message) or re.findall(r"\w+\.wasp\.\w+\(.*?\)", message)
    line = lines[choice]
    line = next(iter(names)) + line if line.startswith(".") else line
    return eval(line, {"np": np, "pd": pd, "xr": xr} | names)

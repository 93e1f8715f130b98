"""Synthetic inputs for the outlook commands, and readers of what they write."""

import hashlib
from pathlib import Path

import numpy as np
import xarray as xr

from xwasp._cli import main

MONTHS = xr.date_range("1980-01", "2009-09", freq="MS")


def synthetic_rain():
    """An index, and rain that follows it in the west and is noise in the east; one cell is sea."""
    rng = np.random.default_rng(3)
    index = np.zeros(MONTHS.size)
    for month in range(1, MONTHS.size):
        index[month] = 0.93 * index[month - 1] + 0.37 * rng.standard_normal()
    signal = index[:, None, None] * np.array([0.6, 0.6, 0.0])
    rain = 50 * np.exp(signal + 0.3 * rng.standard_normal((MONTHS.size, 2, 3)))
    rain[:, 0, 0] = np.nan
    coords = {"time": MONTHS, "lat": [-20.0, -22.0], "lon": [140.0, 142.0, 144.0]}
    return (
        xr.DataArray(index.round(3), {"time": MONTHS}, name="soi"),
        xr.DataArray(rain, coords, name="rain", attrs={"units": "mm"}),
    )


def write_index(index, path):
    index.to_dataframe().to_csv(path, index_label="date")


def xwasp_command(line):
    return main(line.split())


def snapshot(folder):
    """A digest of each file that a reader of the folder sees."""
    return {
        str(path.relative_to(folder)): hashlib.sha256(path.read_bytes()).hexdigest()
        for path in Path(folder).rglob("*")
        if path.is_file() and ".xwasp-unfinished" not in path.parts
    }


def by_lead(path):
    data = xr.load_dataset(path)
    return data.swap_dims(time="lead")


def assert_is_issue(path, issue, target, base=None):
    """The file holds what NumPy and the library make of these members."""
    written = by_lead(path)
    issue = issue.transpose("member", *written["median"].dims)
    for name, level in {"percentile_10": 0.1, "median": 0.5, "percentile_90": 0.9}.items():
        expected = np.quantile(issue.values, level, axis=0, method="hazen")
        np.testing.assert_allclose(written[name], expected, rtol=1e-6, atol=1e-9)
    terciles = issue.wasp.probabilities(target, base=base)
    for name in ("below", "near", "above"):
        np.testing.assert_allclose(written[f"probability_{name}"], terciles.sel(category=name))
    assert written.season.values.tolist() == issue.season.values.tolist()

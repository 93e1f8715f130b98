"""Tell running totals from the amounts of single steps.

GRIB calls both "accum": a forecast's rain since its start, and ERA5's rain in the past hour. The
attribute also outlives ``.diff()``. So attributes raise the question, and values answer it.
"""

import re
from collections.abc import Hashable
from typing import Literal

import numpy as np
import xarray as xr

from xwasp._typing import Array

Answer = Literal["yes", "no", "perhaps"]

_SAYS_RUNNING = re.compile(
    r"accumulat\w*\b.*\b(since|from)\b|\bcumulative|^accumulated total|"
    r"\bsince (the )?(forecast |model |simulation )?(start|init)",
    re.IGNORECASE,
)
_DESCRIPTIONS = ("long_name", "description", "comment", "cell_methods")
_MOST_VALUES = 500_000
# As a share of the largest value. Packing into 16 bits errs by far less.
_NOISE = 1e-3


def variables_along(data: xr.DataArray | xr.Dataset, name: Hashable) -> list[xr.DataArray]:
    """The numeric variables that run along a coordinate, less the bounds of any."""
    if isinstance(data, xr.DataArray):
        return [data]
    dims = set(data.coords.variables[name].dims)
    labels = data.coords.variables.values()
    bounds = {label.attrs.get("bounds", label.encoding.get("bounds")) for label in labels}
    return [
        data[key]
        for key, variable in data.variables.items()
        if key not in data.coords
        and key not in bounds
        and variable.ndim
        and dims <= set(variable.dims)
        and variable.dtype.kind in "iuf"
    ]


def step_type(data: xr.DataArray) -> str:
    """What GRIB says was done over each step: "instant", "accum", "avg", "max" and so on."""
    return str(data.attrs.get("GRIB_stepType", ""))


def is_described_as_running(data: xr.DataArray) -> bool:
    """Whether the description speaks of a total since some beginning."""
    return any(_SAYS_RUNNING.search(str(data.attrs.get(key, ""))) for key in _DESCRIPTIONS)


def sample_of(data: xr.DataArray, dim: Hashable, order: Array) -> Array | None:
    """Some series (series, step), spread over the other dims; None if the values are lazy."""
    if data.chunks is not None:
        return None
    variable = data.variable
    others = [other for other in variable.dims if other != dim]
    while variable.size > _MOST_VALUES and any(variable.sizes[other] > 1 for other in others):
        longest = max(others, key=lambda other: variable.sizes[other])
        variable = variable.isel({longest: slice(None, None, 2)})
    values = variable.transpose(..., dim).values.reshape(-1, variable.sizes[dim])
    values = values[:, order].astype(np.float64)
    return np.where(np.isfinite(values), values, np.nan)


def keeps_rising(sample: Array | None, pairs: Array | slice = slice(None)) -> Answer:
    """Whether series (series, step) are running totals, judged by these pairs of neighbours."""
    if sample is None:
        return "perhaps"
    noise = _NOISE * np.abs(np.nan_to_num(sample)).max(initial=0)
    if (sample < -noise).sum() > 0.05 * np.isfinite(sample).sum():
        return "perhaps"  # Totals of fluxes and of anomalies may fall.
    changes = np.diff(sample, axis=1)[:, pairs]
    rises = (changes > noise).sum()
    falls = (changes < -noise).sum()
    # Amounts fall about as often as they rise.
    return "yes" if rises > 20 * falls else "no"

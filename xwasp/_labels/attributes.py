"""Attributes of results, in forms that zarr and NetCDF both accept."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xwasp._kernels.status import Status
from xwasp._labels.mapping import Output

SETTINGS = "xwasp_settings"
LOOK_AHEAD = "look_ahead"

STATUS = Output(
    attrs={
        "long_name": "outcome of the fit",
        "flag_values": [int(status) for status in Status],
        "flag_meanings": " ".join(status.name.lower() for status in Status),
    },
    dtype=np.int8,
    fill=Status.MASKED.value,
)
N_VALID = Output(attrs={"long_name": "calibration rows", "units": "1"}, dtype=np.int32, fill=0)


def to_json(value: Any) -> str:
    """JSON text, with NumPy's numbers and arrays as plain ones."""

    def plain(item: Any) -> Any:
        numeric = isinstance(item, np.generic | np.ndarray) and item.dtype.kind in "biuf"
        return item.tolist() if numeric else str(item)

    return json.dumps(value, default=plain)


def title_of(data: xr.DataArray, fallback: str = "series") -> str:
    """What to call an input inside a result's long_name."""
    return str(data.attrs.get("long_name") or data.name or fallback)


def units_of(data: xr.DataArray) -> str:
    """An input's units; "1" when it declares none."""
    return str(data.attrs.get("units", "1"))


def describe(
    long_name: str, units: str, settings: Mapping[str, Any], look_ahead: str | None = None
) -> dict[str, Any]:
    """The attributes of a result. `look_ahead` says how it reads later values, if it does."""
    attrs = {"long_name": long_name, "units": units, SETTINGS: to_json(settings)}
    return attrs | ({LOOK_AHEAD: look_ahead} if look_ahead else {})

"""Attributes of results, in forms that zarr and NetCDF both accept."""

import json
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xwasp._labels.axes import Data

SETTINGS = "xwasp_settings"
LOOK_AHEAD = "look_ahead"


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


def inherited(*sources: Data | None, names: Collection[str] | None = None) -> list[str]:
    """How each predictor that looks ahead does so; `names` are those used of a Dataset."""
    arrays = []
    for source in sources:
        if isinstance(source, xr.Dataset):
            arrays += [v for name, v in source.items() if names is None or str(name) in names]
        elif source is not None:
            arrays.append(source)
    return [
        f"in {'the input' if array.name is None else array.name}, {array.attrs[LOOK_AHEAD]}"
        for array in arrays
        if array.attrs.get(LOOK_AHEAD)
    ]


def with_look_ahead(result: xr.DataArray, *reasons: str) -> xr.DataArray:
    """The result, with those reasons added that it does not give already."""
    stated = str(result.attrs.get(LOOK_AHEAD, ""))
    added = [reason for reason in reasons if reason not in stated]
    text = "; ".join(filter(None, [stated, *added]))
    if not text:
        return result
    return result.assign_attrs({LOOK_AHEAD: text})

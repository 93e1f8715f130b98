"""Move the units that pint's arrays hold into attributes, where every operation reads them."""

import sys
from typing import Any, TypeVar

import xarray as xr

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset, xr.DataArray | xr.Dataset)

# Pint's short forms that CF spells otherwise.
_CF_SPELLINGS = {"": "1", "°C": "degC", "°F": "degF", "Δ°C": "delta_degC", "Δ°F": "delta_degF"}


def without_pint(data: Labelled) -> Labelled:
    """The same data with plain arrays, lazy if they were, in its variables and coordinates."""
    if "pint" not in sys.modules:
        return data
    coords = {
        # Whole names, since "degrees_north" and "months" are looked for as they stand.
        name: _plain(variable, spec="C")
        for name, variable in data.coords.variables.items()
        if _quantity_in(variable) is not None
    }
    if coords:
        data = data.drop_vars(coords).assign_coords(coords)
    if isinstance(data, xr.Dataset):
        held = [name for name in data if _quantity_in(data.variables[name]) is not None]
        if not held:
            return data
        return data.assign({name: _plain(data.variables[name], spec="~C") for name in held})
    if _quantity_in(data.variable) is None:
        return data
    return xr.DataArray(_plain(data.variable, spec="~C"), data.coords, name=data.name)


def _quantity_in(variable: xr.Variable) -> Any:
    # The public `.data` would read the whole of a variable that is still in its file, and
    # that of an empty slice fails on a zarr store that was indexed backwards.
    array = getattr(variable, "_data", None)
    return array if isinstance(array, sys.modules["pint"].Quantity) else None


def _plain(variable: xr.Variable, spec: str) -> xr.Variable:
    quantity = _quantity_in(variable)
    units = format(quantity.units, spec)
    attrs = variable.attrs | {"units": _CF_SPELLINGS.get(units, units)}
    return xr.Variable(variable.dims, quantity.magnitude, attrs, variable.encoding)

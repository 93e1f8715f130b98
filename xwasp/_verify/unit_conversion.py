"""Bring a forecast into the observations' units, or refuse to score it."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from xwasp._engine.map_cells import Input, Output, float_type, map_cells
from xwasp._labels.attributes import is_mean_of_daily_totals, units_of
from xwasp._labels.cells import Cells
from xwasp._labels.conversion import converted, needs_lengths
from xwasp._labels.step_lengths import FindLengths
from xwasp._labels.units import is_depth
from xwasp._labels.variable_names import is_rain
from xwasp._typing import Array, Block

# A month's days make a factor of 30, and a model's bias seldom one of 5.
_STALE_RATIO = 12
_LEAST_CASES = 12


def in_units_of(
    data: xr.DataArray, y: xr.DataArray, what: str, lengths: FindLengths, *, other: str = "y"
) -> xr.DataArray:
    """`data` in y's units. `lengths` are the cases', should a rate meet an amount."""
    return converted(
        data,
        units_of(y),
        problem=f"{what} is in {{}} but {other} is in {units_of(y)!r}",
        what=what,
        lengths=lengths,
        like=y,
    )


def may_confuse_rate_and_amount(forecast: xr.DataArray, y: xr.DataArray) -> bool:
    """Whether scores of rain rest on a label of rate or amount, which arithmetic leaves stale."""
    units = (units_of(forecast), units_of(y))
    if not (all(map(is_depth, units)) and (is_rain(forecast) or is_rain(y))):
        return False
    return needs_lengths(*units) or is_mean_of_daily_totals(forecast) or is_mean_of_daily_totals(y)


def checked_against(
    observed: xr.DataArray, forecast: xr.DataArray, case_dims: Sequence[str]
) -> xr.DataArray:
    """The same observations, with a warning if the matched forecast is of quite another size.

    In a dry place, a month's rain is no more than a wet place gets in a day, so only the other
    record can show that it is mislabelled. Lazy input is reported when it is computed.
    """
    dims = tuple(dim for dim in case_dims if dim in observed.dims and dim in forecast.dims)
    if not forecast.size:
        return observed
    first_member = forecast.isel(dict.fromkeys(set(forecast.dims) - set(observed.dims), 0))
    checked = map_cells(
        _observed_of_pair,
        {"pair": Input([first_member, observed], dims, screen=_unlike_sizes)},
        {"y": Output({dim: observed.sizes[dim] for dim in dims}, dtype=float_type(observed))},
        Cells.of(observed, dims),
        label="check_units",
    )["y"]
    return observed.copy(deep=False, data=checked.transpose(*observed.dims).data)


def _observed_of_pair(block: Block) -> Block:
    return {"y": block["pair"][:, 1]}


def _unlike_sizes(pair: Array) -> list[str]:
    """The report on a tile (cell, forecast or observed, …cases), if it needs one."""
    is_paired = np.isfinite(pair).all(axis=1)
    forecast = pair[:, 0][is_paired]
    observed = pair[:, 1][is_paired]
    forecast_size = np.abs(forecast).sum()
    observed_size = np.abs(observed).sum()

    is_larger = forecast_size > _STALE_RATIO * observed_size
    # A forecast of anomalies is rightly small where it has no skill.
    are_anomalies = observed.sum() < 0.9 * observed_size
    is_smaller = observed_size > _STALE_RATIO * forecast_size and not are_anomalies
    wet_cases = min(np.count_nonzero(forecast), np.count_nonzero(observed))
    if wet_cases >= _LEAST_CASES and (is_larger or is_smaller):
        return [
            f"By their units, one of the forecast and y has over {_STALE_RATIO} times the other's "
            "rain, as when a month's total is labelled as a day's, or the reverse. Arithmetic "
            "keeps the old attributes, and ERA5's monthly 'm' is metres a day. State the true "
            "units, as with .assign_attrs(units='mm/day') or .assign_attrs(units='m/month')."
        ]
    return []

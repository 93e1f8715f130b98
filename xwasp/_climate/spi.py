"""The standardised precipitation index, and the cells in which it can be trusted."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from xwasp._checks import check_choice, check_integer, check_number
from xwasp._engine.map_cells import Input, Output, float_type, map_cells
from xwasp._kernels.climate.spi import (
    LARGEST_SCORE,
    MIN_WET,
    fit_distributions,
    to_index,
    trailing_sums,
)
from xwasp._labels.attributes import describe
from xwasp._labels.axes import Data, arrange, with_time
from xwasp._labels.cells import Cells
from xwasp._labels.inputs import as_response, data_variables, require_series
from xwasp._labels.padding import report_padded_base
from xwasp._labels.periods import Period
from xwasp._labels.rain_screen import BUT_NEGATIVE, RainScreen
from xwasp._labels.results import map_variables
from xwasp._labels.targets import refuse_overlapping_sum
from xwasp._labels.timeline import Timeline, read_timeline
from xwasp._typing import Array, Block
from xwasp._warnings import warn

# Models and regridding leave negative rain of up to this share of the cell's wettest month.
_ROUNDING = 1e-6
NEGATIVE_RAIN_FIX = (
    "Pass totals, not anomalies. Mask fill values with `.where(lambda rain: rain >= 0)`. Only "
    "where a value below zero means no rain, as after regridding, use `.clip(min=0)`."
)


def _monthly(x: Data, operation: str) -> Timeline:
    """x's time axis, which must be monthly."""
    time = read_timeline(x)
    if (time.clock.unit, time.clock.size) != ("month", 1):
        fix = "pass one total a month, with dates"
        if Period("month").holds_steps_of(time.clock):
            fix = "total it first, with `x.wasp.totals('month')`"
        raise ValueError(f"x is {time.clock}, but {operation} takes monthly rain; {fix}.")
    time.require_regular()
    return time


def has_negative_rain(rain: Array, axis: int = 1) -> Array:
    """Which cells have rain that is negative by more than a rounding error; `axis` is time."""
    least = np.fmin.reduce(rain, axis=axis)
    most = np.fmax.reduce(rain, axis=axis)
    return least < -_ROUNDING * np.maximum(most, 0)


@dataclass(frozen=True, eq=False)
class _Standardise:
    """The index of a tile of cells, whose rows are every month from the first to the last."""

    scale: int
    groups: int
    in_base: Array  # (row,): the sums that are fitted.
    centre: bool
    limit: float
    present: Array | slice  # The rows that x has.

    def __call__(self, block: Block, what: str, is_lazy: bool) -> Block:
        rain = block["rain"]
        is_negative = has_negative_rain(rain)
        if is_negative.any() and not is_lazy:
            least = np.nanmin(rain[is_negative])
            raise ValueError(f"{what} has negative rain, such as {least:g}. {NEGATIVE_RAIN_FIX}")
        if is_negative.any():
            # By now a long run may be half done, and one cell must not stop it. The message holds
            # no value, so that Python shows it once however many tiles give it.
            warn(f"{what} has negative rain; the SPI of those cells is NaN. {NEGATIVE_RAIN_FIX}")
        sums = trailing_sums(rain, self.scale)
        sums[is_negative] = np.nan
        index = to_index(
            sums=sums[:, :, None],
            row_groups=np.arange(sums.shape[1]) % self.groups,
            distributions=fit_distributions(sums, self.groups, self.in_base),
            centre=self.centre,
            limit=self.limit,
        )
        return {"spi": index[:, self.present, 0]}


def _rows_in_base(time: Timeline, base: Any, scale: int, groups: int) -> Array:
    """Which rows of the record's span end a whole sum in the base period."""
    is_whole = time.span >= time.first + scale - 1
    in_base = is_whole & np.isin(time.span, time.steps[time.within(base)])
    if np.bincount(time.span[in_base] % groups, minlength=1).max() < MIN_WET:
        period = f"x's record ({time})" if base is None else f"base={base!r}"
        raise ValueError(
            f"{period} is too short for scale={scale}: it holds {in_base.sum()} whole sums, but "
            f"each of the {groups} fits needs {MIN_WET}. Use a longer period; 30 years is usual."
        )
    return in_base


def _attributes(time: Timeline, base: Any, settings: dict[str, Any]) -> dict[str, Any]:
    ends = time.steps[time.within(base)][[0, -1]]
    first, last = (str(stamp)[:7] for stamp in time.coordinate(ends).values)
    return describe(
        long_name=f"{settings['scale']}-month standardised precipitation index",
        units="1",
        settings=settings | {"base": [first, last]},
        look_ahead=f"the distribution is fitted to values up to {last}",
    )


def spi(
    x: Data,
    scale: int,
    *,
    by: Literal["month"] | None = "month",
    base: Any = None,
    dim: str | None = None,
    zeros: Literal["top", "centre"] = "top",
    limit: float | None = None,
) -> Data:
    """The standardised precipitation index of monthly rain.

    ``SPI = Φ⁻¹(q + (1 − q) G(s))``, where s is the sum over the last `scale` months, q the share
    of those sums that are zero, and G a gamma distribution fitted to the others by maximum
    likelihood. **The fit looks ahead** within the base period; later values of the index do not.

    Parameters
    ----------
    scale : int
        Months in the sum.
    by : {"month", None}
        One fit for each calendar month, or one for all of them, as in R's WASP.
    base : slice or pair of dates or years, optional
        Fit to the sums that end in this period; by default the whole record.
    dim : str, optional
        The time dim, if it cannot be found.
    zeros : {"top", "centre"}
        The probability of a rainless sum, when n0 of the n fitted sums are rainless. ``"top"``
        gives it q, so that it counts as wet where most years are rainless. ``"centre"`` gives it
        ``(n0 + 1) / (2 (n + 1))``, which never does (Stagge and others, 2015). In a season too
        dry for a gamma fit, ``"centre"`` likewise gives any rain ``(n0 + n + 1) / (2 (n + 1))``.
    limit : float, optional
        Clip the index to ± this. 3.09 is a chance of one in a thousand.

    Returns
    -------
    DataArray or Dataset
        Within ±8.21. NaN where the sum lacks a month, and where the fit has fewer than three wet
        sums or only equal ones, except as under `zeros`. A DataArray is named for its scale, as
        ``spi12``.

    Raises
    ------
    ValueError
        If x is not monthly, or is in memory and has negative rain. In lazy input, a cell with
        negative rain is NaN throughout, and computing it gives a warning.

    See Also
    --------
    totals : Whole months of daily rain.
    usable_cells : Where there is enough rain for the index.
    xwasp.Outlook : Forecasts of the index.

    Notes
    -----
    Thirty years is the usual least base period. For a forecast study, end it before the held-out
    years.

    References
    ----------
    McKee, Doesken and Kleist (1993), *Eighth Conference on Applied Climatology*, 179-184.

    Examples
    --------
    >>> import xwasp
    >>> index = xwasp.datasets.example().rain.wasp.spi(12, base=(1961, 1990))
    >>> index.name, round(float(index.sel(time=slice("1961", "1990")).std()), 2)
    ('spi12', 1.0)
    """
    check_integer("scale", scale)
    check_choice("by", by, ("month", None))
    check_choice("zeros", zeros, ("top", "centre"))
    settings: dict[str, Any] = {"scale": scale, "by": by}
    if zeros != "top":
        settings["zeros"] = zeros
    if limit is not None:
        check_number("limit", limit, 0, strict=True)
        settings["limit"] = limit
    x = with_time(x, dim)
    time = _monthly(x, "spi")
    groups = 12 if by else 1
    standardise = _Standardise(
        scale=int(scale),
        groups=groups,
        in_base=_rows_in_base(time, base, scale, groups),
        centre=zeros == "centre",
        limit=float(min(limit or LARGEST_SCORE, LARGEST_SCORE)),
        present=time.present,
    )
    attrs = _attributes(time, base, settings)

    def index_of(rain: xr.DataArray) -> xr.DataArray:
        require_series(rain, "x")
        if scale > 1:
            refuse_overlapping_sum(rain, f"spi({scale})")
        report_padded_base(rain, time, base, time.within(base))
        what = "x" if isinstance(x, xr.DataArray) else f"x's variable {rain.name!r}"
        screen = RainScreen.of(rain, what, time.clock, faults=BUT_NEGATIVE)
        index = map_cells(
            partial(standardise, what=what, is_lazy=rain.chunks is not None),
            {"rain": Input(rain, (time.dim,), time.locate(time.span), screen=screen)},
            {"spi": Output({time.dim: time.coordinate()}, attrs, float_type(rain))},
            Cells.of(rain, [time.dim]),
            label="spi",
            skip_empty="rain",
        )["spi"]
        return arrange(index, rain.dims, time.dim)

    result = map_variables(index_of, x, time.dim)
    if isinstance(result, xr.DataArray):
        return result.rename(f"spi{scale}")
    return result


def _usable_block(block: Block, limit: float) -> Block:
    is_dry_or_missing = ~(block["rain"] > 0)
    return {"usable": is_dry_or_missing.mean(axis=1) <= limit}


def usable_cells(x: Data, limit: float = 0.25, *, base: Any = None, dim: str | None = None) -> Data:
    """Which cells have enough rain on record for `spi`.

    Parameters
    ----------
    limit : float
        A cell is ruled out if more than this share of its months are zero or missing. Negative
        months, and those absent from the time axis, count as missing.
    base : slice or pair of dates or years, optional
        Count over this period; by default the whole record.
    dim : str, optional
        The time dim, if it cannot be found.

    Returns
    -------
    DataArray or Dataset
        True or False in each cell, for ``.where``.

    See Also
    --------
    spi : The index itself.

    References
    ----------
    Jiang, Rashid, Johnson and Sharma (2021), *Environmental Modelling and Software* 135, 104907.

    Examples
    --------
    >>> import xwasp
    >>> rain = xwasp.datasets.example().rain
    >>> bool((rain.wasp.usable_cells() == rain.land).all())
    True
    """
    check_number("limit", limit, 0, 1)
    x = with_time(x, dim)
    time = _monthly(x, "usable_cells")
    steps = time.steps[time.within(base)]
    title = f"at most {100 * limit:g} % of months are zero or missing"
    attrs = describe(title, "1", {"limit": limit, "base": base})

    def mask(rain: xr.DataArray) -> xr.DataArray:
        require_series(rain, "x")
        rows = time.locate(np.arange(steps[0], steps[-1] + 1))
        screen = RainScreen.of(rain, "x", time.clock, faults=BUT_NEGATIVE)
        return map_cells(
            partial(_usable_block, limit=limit),
            {"rain": Input(rain, (time.dim,), rows, screen=screen)},
            {"usable": Output({}, attrs, bool)},
            Cells.of(rain, [time.dim]),
            label="usable_cells",
        )["usable"]

    if isinstance(x, xr.Dataset):
        return xr.Dataset({name: mask(x[name]) for name in data_variables(x, time.dim)})
    return mask(as_response(x, "x"))

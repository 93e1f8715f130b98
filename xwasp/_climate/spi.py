"""The standardised precipitation index, and the cells in which it can be trusted."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xwasp._checks import check_choice, check_integer, check_number
from xwasp._engine.map_cells import Input, Output, float_type, map_cells
from xwasp._kernels.climate.spi import MIN_WET, standardise
from xwasp._labels.attributes import describe
from xwasp._labels.axes import Data, arrange, with_time
from xwasp._labels.cells import Cells
from xwasp._labels.inputs import as_response, data_variables, require_series
from xwasp._labels.results import map_variables
from xwasp._labels.timeline import Timeline, read_timeline
from xwasp._typing import Array, Block

# Models and regridding leave negative rain of up to this share of the cell's wettest month.
_ROUNDING = 1e-6


def _monthly(x: Data, operation: str) -> Timeline:
    time = read_timeline(x)
    if (time.clock.unit, time.clock.size) != ("month", 1):
        finer = time.clock.unit in ("day", "second")
        fix = (
            f"sum it first, with .resample({time.dim}='MS').sum(skipna=False)"
            if finer
            else "pass one total a month, with dates"
        )
        raise ValueError(f"x is {time.clock}, but {operation} takes monthly rain; {fix}.")
    time.require_regular()
    return time


def _refuse_negative(rain: Array, what: str) -> None:
    least, most = np.fmin.reduce(rain, axis=1), np.fmax.reduce(rain, axis=1)
    if (negative := least < -_ROUNDING * np.maximum(most, 0)).any():
        raise ValueError(
            f"{what} has negative rain, such as {least[negative].min():g}. Pass totals, not "
            "anomalies; mask fill values with .where(x >= 0), or use .clip(min=0)."
        )


def _spi_block(
    block: Block, what: str, scale: int, groups: int, base: Array, present: Any
) -> Block:
    _refuse_negative(block["rain"], what)
    return {"spi": standardise(block["rain"], scale, groups, base)[:, present]}


def spi(
    x: Data, scale: int, *, by: str | None = "month", base: Any = None, dim: str | None = None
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

    Returns
    -------
    DataArray or Dataset
        Within ±8.21. NaN where the sum lacks a month, and where the fit has fewer than three wet
        sums or only equal ones. A DataArray is named for its scale, as ``spi12``.

    Raises
    ------
    ValueError
        If x is not monthly, or has negative rain. In lazy input that is found on computing.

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
    x = with_time(x, dim)
    time = _monthly(x, "spi")
    groups, steps = 12 if by else 1, time.steps[time.within(base)]
    fitted = np.isin(time.span, steps) & (time.span >= time.first + scale - 1)
    if np.bincount(time.span[fitted] % groups, minlength=1).max() < MIN_WET:
        period = f"x's record ({time})" if base is None else f"base={base!r}"
        raise ValueError(
            f"{period} is too short for scale={scale}: it holds {fitted.sum()} whole sums, but "
            f"each of the {groups} fits needs {MIN_WET}. Use a longer period; 30 years is usual."
        )
    first, last = (str(stamp)[:7] for stamp in time.coordinate(steps[[0, -1]]).values)
    attrs = describe(
        f"{scale}-month standardised precipitation index",
        "1",
        {"scale": scale, "by": by, "base": [first, last]},
        f"the distribution is fitted to values up to {last}",
    )

    def index(rain: xr.DataArray) -> xr.DataArray:
        require_series(rain, "x")
        what = "x" if isinstance(x, xr.DataArray) else f"x's variable {rain.name!r}"
        found = map_cells(
            partial(
                _spi_block,
                what=what,
                scale=int(scale),
                groups=groups,
                base=fitted,
                present=time.present,
            ),
            {"rain": Input(rain, (time.dim,), time.locate(time.span))},
            {"spi": Output({time.dim: time.coordinate()}, attrs, float_type(rain))},
            Cells.of(rain, [time.dim]),
            label="spi",
            skip_empty="rain",
        )
        return arrange(found["spi"], rain.dims, time.dim)

    result = map_variables(index, x, time.dim)
    return result.rename(f"spi{scale}") if isinstance(result, xr.DataArray) else result


def _usable_block(block: Block, limit: float) -> Block:
    return {"usable": (~(block["rain"] > 0)).mean(axis=1) <= limit}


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
        return map_cells(
            partial(_usable_block, limit=limit),
            {"rain": Input(rain, (time.dim,), time.locate(np.arange(steps[0], steps[-1] + 1)))},
            {"usable": Output({}, attrs, bool)},
            Cells.of(rain, [time.dim]),
            label="usable_cells",
        )["usable"]

    if isinstance(x, xr.Dataset):
        return xr.Dataset({name: mask(x[name]) for name in data_variables(x, time.dim)})
    return mask(as_response(x, "x"))

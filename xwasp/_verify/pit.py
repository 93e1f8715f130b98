"""Where each observation falls in its ensemble."""

import xarray as xr

from xwasp._checks import check_integer
from xwasp._engine.map_cells import float_type
from xwasp._labels.attributes import LOOK_AHEAD, describe
from xwasp._labels.axes import Data, with_time
from xwasp._labels.pandas_inputs import Observations
from xwasp._verify.ensemble_summaries import Summaries
from xwasp._verify.matching import match


def pit(
    forecast: Data, y: Observations | str, *, seed: int = 0, dim: str | None = None
) -> xr.DataArray:
    """The probability integral transform of each observation under this ensemble.

    With b of the M members below the observation, e equal to it and U uniform on (0, 1),
    ``PIT = (b + U (e + 1)) / (M + 1)``. That is exactly uniform when the observation behaves like
    one more member, whatever the ensemble's size and however many values are zero.

    Parameters
    ----------
    y : DataArray
        The observations, which are matched on valid time, or on start and lead if they are laid out
        so.
    seed : int
        With a case's place, time and lead, it fixes that case's U.
    dim : str, optional
        The time dim, if it cannot be found.

    Returns
    -------
    DataArray
        The forecast's layout without its members; NaN with no observation or no member.

    See Also
    --------
    skill : Its ``alpha_index`` says how near to uniform these values are.

    Notes
    -----
    U does not change with chunks, or when you select places, times or leads. To keep it along any
    other dim, select with a list, as in ``.sel(component=["merged"])``.

    References
    ----------
    Czado, Gneiting and Held (2009), *Biometrics* 65, 1254-1261.

    Examples
    --------
    >>> import xarray as xr, xwasp
    >>> y = xwasp.datasets.example().nino34
    >>> too_warm = xr.concat([y + 1, y + 2, y + 3], "member")
    >>> bool(too_warm.wasp.pit(y).max() < 0.25)
    True
    """
    check_integer("seed", seed, 0)
    if isinstance(y, xr.DataArray):
        y = with_time(y, dim, required=False)
    matched = match(with_time(forecast, dim), y)
    matched.require_members("pit")

    ranks = Summaries(("pit",), seed=seed).of(matched)["pit"]
    ranks = ranks.astype(float_type(matched.forecast)).transpose(*matched.frame.dims)
    look_ahead = matched.forecast.attrs.get(LOOK_AHEAD)
    attrs = describe("probability integral transform", "1", {"seed": seed}, look_ahead)
    coords = matched.frame.frame.drop_encoding().coords
    return xr.DataArray(ranks, coords, name="pit", attrs=attrs)

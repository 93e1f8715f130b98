"""Pass the ``look_ahead`` attribute on, from predictors to what is made from them."""

from collections.abc import Collection

import xarray as xr

from xwasp._labels.attributes import LOOK_AHEAD
from xwasp._labels.axes import Data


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
    own = str(result.attrs.get(LOOK_AHEAD, ""))
    text = "; ".join(filter(None, [own, *(reason for reason in reasons if reason not in own)]))
    return result.assign_attrs({LOOK_AHEAD: text}) if text else result

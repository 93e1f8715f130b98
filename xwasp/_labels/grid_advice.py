"""What to tell a user whose inputs are on different cells."""

import re

import numpy as np
import xarray as xr

from xwasp._labels.axes import Data
from xwasp._labels.places import SPACINGS, Places
from xwasp._labels.time_checks import code_name

_OCEAN = re.compile(r"(?<![a-z])(e?r?sst|tos|sea[ _]surface)", re.IGNORECASE)
_OUTLOOK = "`x.wasp.fit(y, xwasp.Outlook())`"


class GridsDiffer(ValueError):
    """Its arguments are the problem and the advice, so that a caller can give better advice."""

    def __str__(self) -> str:
        return " ".join(self.args)


def onto_call(what: str, other: str) -> str:
    """The call that brings one input onto the other. Observations keep their cells."""
    if what == "y":
        what, other = other, what
    return f"{code_name(what)}.wasp.onto({code_name(other)})"


def how_to_regrid(data: Data, frame: xr.Dataset, what: str, other: str) -> str | None:
    """Advice for `data`, which is not on the cells of `frame`; None if either has no places."""
    places = _places_of(data, frame)
    if places is None:
        return None
    source, target = places[::-1] if what == "y" else places
    if not source.is_grid:
        return None
    if not _share_covered(source, target):
        return f"They cover different regions ({places[0]}; {places[1]}); check their coordinates."
    return f"Bring them together with `{onto_call(what, other)}`."


def for_remote_field(error: GridsDiffer, field: xr.DataArray, frame: xr.Dataset) -> GridsDiffer:
    """The error, for a predictor that may be a field from elsewhere and not the cells' own."""
    problem, advice = error.args
    source = _places_of(field)
    if source is None or not source[0].is_grid:
        return error
    target = _places_of(frame)
    names = " ".join(map(str, [field.name, *map(field.attrs.get, ("long_name", "standard_name"))]))
    if target is None or _OCEAN.search(names) or _share_covered(source[0], target[0]) < 0.5:
        return GridsDiffer(
            problem,
            "This takes shared series, or each cell's own. To forecast from a remote field, pass "
            f"it as it is to Outlook, which takes its leading patterns: {_OUTLOOK}. Or reduce it "
            "to indices, as .wasp.sst_indices() does.",
        )
    return GridsDiffer(
        problem,
        f"{advice} That is for a local predictor; a remote field goes as it is to {_OUTLOOK}.",
    )


def _places_of(*inputs: Data) -> list[Places] | None:
    try:
        return [Places.read(data, "it") for data in inputs]
    except ValueError:
        return None


def _share_covered(source: Places, target: Places) -> float:
    nearest, distance = source.nearest(target)
    return float(np.mean(distance <= SPACINGS * source.spacing[nearest]))

"""What the scores need from each case of an ensemble, so that they never see its members."""

from collections.abc import Sequence
from dataclasses import dataclass

import xarray as xr

from xwasp._engine.map_cells import Input
from xwasp._engine.map_members import map_members
from xwasp._kernels.common.members import ensemble_mean
from xwasp._kernels.verify import ensemble_scores
from xwasp._labels.axes import find_axes
from xwasp._typing import Array
from xwasp._verify.matching import Matched


@dataclass(frozen=True)
class Summaries:
    """Some of each case's "mean", "crps", "width" and "pit"."""

    names: tuple[str, ...]
    fair: bool = False
    confidence: float = 0.9
    seed: int = 0

    def __call__(self, members: Array, observed: Array, *draws: Array) -> list[Array]:
        # A lone value is no sample, so it needs no fair adjustment.
        fair = self.fair and members.shape[1] > 1
        makers = {
            "mean": lambda: ensemble_mean(members[None])[0],
            "crps": lambda: ensemble_scores.crps(members, observed, fair),
            "width": lambda: ensemble_scores.interval_width(members, self.confidence),
            "pit": lambda: ensemble_scores.randomised_ranks(members, observed, *draws),
        }
        return [makers[name]() for name in self.names]

    def of(self, data: xr.DataArray, matched: Matched) -> dict[str, xr.Variable]:
        """The summaries of a forecast or reference. One with no members is just its "mean"."""
        member = find_axes(data).get("member")
        if member is None or not self.names:
            return {"mean": data.variable} if self.names else {}
        others = [matched.observed.variable]
        others += matched.streams(self.seed) if "pit" in self.names else []
        found = map_members(self, data.variable, member, others, len(self.names))
        return dict(zip(self.names, found, strict=True))


def sample_inputs(
    matched: Matched, dims: Sequence[str], forecast: Summaries, reference: Summaries
) -> dict[str, Input]:
    """Inputs (cell, *dims) for `Sample.read`; a dim that one lacks has length one."""
    arrays = {"y": matched.observed.variable, "weight": matched.weights(dims).variable}
    for role, summaries in (("forecast", forecast), ("reference", reference)):
        if (data := getattr(matched, role)) is not None:
            arrays |= {f"{role}_{k}": v for k, v in summaries.of(data, matched).items()}
    inputs = {}
    for name, array in arrays.items():
        missing = [dim for dim in dims if dim not in array.dims]
        inputs[name] = Input(xr.DataArray(array.set_dims([*missing, *array.dims])), tuple(dims))
    return inputs

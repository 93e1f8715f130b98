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

    def __call__(self, members: Array, observed: Array, *streams: Array) -> list[Array]:
        """Each summary (case) of members (case, member)."""
        # A lone value is no sample, so it needs no fair adjustment.
        fair = self.fair and members.shape[1] > 1
        makers = {
            "mean": lambda: ensemble_mean(members[None])[0],
            "crps": lambda: ensemble_scores.crps(members, observed, fair),
            "width": lambda: ensemble_scores.interval_width(members, self.confidence),
            "pit": lambda: ensemble_scores.randomised_ranks(members, observed, *streams),
        }
        return [makers[name]() for name in self.names]

    def of(self, data: xr.DataArray, matched: Matched) -> dict[str, xr.Variable]:
        """The summaries of a forecast or reference. One with no members is just its "mean"."""
        if not self.names:
            return {}
        member = find_axes(data).get("member")
        if member is None:
            return {"mean": data.variable}
        others = [matched.observed.variable]
        if "pit" in self.names:
            others += matched.streams(self.seed)
        summaries = map_members(self, data.variable, member, others=others, count=len(self.names))
        return dict(zip(self.names, summaries, strict=True))


def sample_inputs(
    matched: Matched, dims: Sequence[str], *, forecast: Summaries, reference: Summaries
) -> dict[str, Input]:
    """Inputs (cell, *dims) for `Sample.read`; a dim that one lacks has length one."""
    variables = {"y": matched.observed.variable, "weight": matched.weights(dims).variable}
    for name, summary in forecast.of(matched.forecast, matched).items():
        variables[f"forecast_{name}"] = summary
    if matched.reference is not None:
        for name, summary in reference.of(matched.reference, matched).items():
            variables[f"reference_{name}"] = summary

    inputs = {}
    for name, variable in variables.items():
        missing = [dim for dim in dims if dim not in variable.dims]
        complete = variable.set_dims([*missing, *variable.dims])
        inputs[name] = Input(xr.DataArray(complete), tuple(dims))
    return inputs

"""Which time a fitted WASP issues its forecast from."""

from typing import Any

from xwasp._labels.axes import Data
from xwasp._labels.clock import Clock
from xwasp._labels.inputs import Predictors
from xwasp._labels.timeline import read_timeline
from xwasp._models.base.issue import last_with_data, step_at
from xwasp._models.base.protocol import Fitted
from xwasp._models.wasp.cautions import date_of
from xwasp._warnings import warn


def up_to_issue(fit: Fitted, x: Data, at: Any) -> Data:
    """x without anything after the issue time, which is `at` or the newest with every predictor."""
    time = read_timeline(x).on(Clock(**fit.state["clock"]), "the fit")
    predictors = Predictors.read(x, time.dim, fit.state["predictors"])
    step = time.last if at is None else step_at(time, at)
    if step not in time.steps:
        raise ValueError(f"at={at!r} is not a time of x ({time}); pass x up to the issue time.")
    ends = {}
    for name, array in zip(predictors.labels, predictors.arrays, strict=True):
        last = last_with_data(array, time, step)
        if last is None:
            raise ValueError(f"x's {name!r} has no value up to {date_of(time, step)}; update it.")
        ends[name] = last
    name = min(ends, key=ends.__getitem__)
    if ends[name] < step:
        problem = (
            f"x's {name!r} ends at {date_of(time, ends[name])}, and WASP needs every predictor"
        )
        if at is not None:
            raise ValueError(f"{problem}; update it, or issue from that time instead of {at!r}.")
        warn(f"{problem}, so the forecast is issued from then, not from {date_of(time, step)}.")
    return x.isel({time.dim: time.positions[time.steps <= ends[name]]})

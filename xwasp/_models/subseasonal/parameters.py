"""Fitted BJP models as the variables of `Fit.params`, and back."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from xwasp._engine.map_cells import Output
from xwasp._engine.status_outputs import N_VALID, STATUS
from xwasp._kernels.subseasonal.gibbs import Chain
from xwasp._kernels.subseasonal.joint import Joint
from xwasp._models.subseasonal.records import RECORDS
from xwasp._typing import Block

CHAIN = Chain(burn_in=100, draws=250, thinning=4)

# Both are in the order of the last axes of a `Joint`'s arrays.
_MARGINS = {
    "predictor_mean": "mean of the predictor",
    "predictor_sd": "standard deviation of the predictor",
    "predictor_lambda": "Yeo-Johnson λ of the predictor",
    "response_mean": "mean of the response",
    "response_sd": "standard deviation of the response",
    "response_lambda": "Yeo-Johnson λ of the response",
}
_THETA = {
    "u_mean": "mean of the transformed predictor",
    "v_mean": "mean of the transformed response",
    "u_sd": "standard deviation of the transformed predictor",
    "v_sd": "standard deviation of the transformed response",
    "correlation": "correlation of the transformed predictor and response",
}


def joint_outputs(
    dims: Mapping[str, Any], censor: float | None, units: str | None
) -> dict[str, Output]:
    """The parameters that hold a `Joint` and the records; `units` are the response's."""
    outputs = {}
    for name, title in _MARGINS.items():
        attrs = {"long_name": title}
        if name in ("response_mean", "response_sd") and units:
            attrs["units"] = units
        outputs[name] = Output(dims, attrs)
    for name, title in RECORDS.items():
        outputs[name] = Output(dims, {"long_name": title, "units": units})
    theta_dims = dict(dims)
    if censor is not None:
        theta_dims["draw"] = CHAIN.draws
    for name, title in _THETA.items():
        outputs[name] = Output(theta_dims, {"long_name": title, "units": "1"})
    outputs["status"] = replace(STATUS, dims=dims)
    outputs["n_valid"] = replace(N_VALID, dims=dims)
    return outputs


def pack_joint(fit: Joint) -> Block:
    """Fitted models as parameters, each (problem, model[, draw])."""
    margins = fit.margins.reshape(*fit.status.shape, len(_MARGINS))
    params = {name: margins[..., i] for i, name in enumerate(_MARGINS)}
    params |= {name: fit.theta[..., i] for i, name in enumerate(_THETA)}
    return params | {"status": fit.status, "n_valid": fit.counts}


def unpack_joint(params: Block, problems: int, models: int) -> Joint:
    """The inverse of `pack_joint`, whatever the arrays have been reshaped to."""
    shape = (problems, models)
    margins = np.stack([params[name].reshape(shape) for name in _MARGINS], axis=-1)
    return Joint(
        margins=margins.reshape(*shape, 2, 3),
        theta=np.stack([params[name].reshape(*shape, -1) for name in _THETA], axis=-1),
        status=np.array(params["status"].reshape(shape), np.int64, order="C"),
        counts=np.array(params["n_valid"].reshape(shape), np.int64, order="C"),
    )

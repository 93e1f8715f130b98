"""A calibration of the transform, as the parameters of a fit."""

from typing import Any

import numpy as np

from xwasp._engine.map_cells import Output
from xwasp._kernels.wasp.variance_transform import Calibration
from xwasp._labels.inputs import PREDICTOR
from xwasp._typing import Block

_BY_PREDICTOR = {
    "predictor_mean": "calibration mean of the predictor",
    "predictor_sd": "calibration standard deviation of the predictor",
    "trend_slope": "linear trend of the predictor, per step",
    "trend_pivot": "step at which the trend passes through the mean",
}


_BY_BAND = {
    "covariance": "covariance of the response with the standardised band",
    "band_mean": "calibration mean of the band",
    "band_sd": "calibration standard deviation of the band",
}


CALIBRATION = (*_BY_PREDICTOR, *_BY_BAND)


def calibration_outputs(names: list[str], band: Any, units: str) -> dict[str, Output]:
    """The parameters that hold a `Calibration`; `units` are the response's."""
    outputs = {n: Output({PREDICTOR: names}, {"long_name": t}) for n, t in _BY_PREDICTOR.items()}
    for name, title in _BY_BAND.items():
        attrs = {"long_name": title} | ({"units": units} if name == "covariance" else {})
        outputs[name] = Output({"band": band, PREDICTOR: names}, attrs)
    return outputs


def pack(fit: Calibration) -> Block:
    """A calibration as the arrays of `calibration_outputs`."""
    by_band = fit.covariance, fit.band_moments[:, :, 0], fit.band_moments[:, :, 1]
    arrays = *np.moveaxis(fit.moments, 2, 0), *(values.swapaxes(1, 2) for values in by_band)
    return dict(zip(CALIBRATION, arrays, strict=True))


def unpack(params: Block) -> Calibration:
    """The inverse of `pack`."""
    covariance, mean, sd = (params[name].swapaxes(1, 2) for name in _BY_BAND)
    moments = np.stack([params[name] for name in _BY_PREDICTOR], axis=2)
    return Calibration(covariance, moments, np.stack([mean, sd], axis=2))

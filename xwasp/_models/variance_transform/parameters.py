"""A calibration of the transform, as the parameters of a fit."""

from typing import Any

import numpy as np

from xwasp._engine.map_cells import Output
from xwasp._kernels.wasp.band_moments import BAND_MEAN, BAND_SD, MEAN, PIVOT, SD, SLOPE
from xwasp._kernels.wasp.variance_transform import Calibration
from xwasp._labels.inputs import PREDICTOR
from xwasp._typing import Block

# The long name of each parameter that is (cell, predictor), in the order of `Calibration.moments`.
_BY_PREDICTOR = {
    "predictor_mean": "calibration mean of the predictor",
    "predictor_sd": "calibration standard deviation of the predictor",
    "trend_slope": "linear trend of the predictor, per step",
    "trend_pivot": "step at which the trend passes through the mean",
}

# The long name of each parameter that is (cell, band, predictor).
_BY_BAND = {
    "covariance": "covariance of the response with the standardised band",
    "band_mean": "calibration mean of the band",
    "band_sd": "calibration standard deviation of the band",
}

BAND_PARAMETERS = tuple(_BY_BAND)
CALIBRATION = (*_BY_PREDICTOR, *_BY_BAND)


def calibration_outputs(names: list[str], band: Any, units: str | None) -> dict[str, Output]:
    """The parameters that hold a `Calibration`; `units` are the response's."""
    outputs = {}
    for name, long_name in _BY_PREDICTOR.items():
        outputs[name] = Output({PREDICTOR: names}, {"long_name": long_name})
    for name, long_name in _BY_BAND.items():
        attrs = {"long_name": long_name}
        if name == "covariance" and units:
            attrs["units"] = units
        outputs[name] = Output({"band": band, PREDICTOR: names}, attrs)
    return outputs


def pack(fit: Calibration) -> Block:
    """A calibration as the arrays of `calibration_outputs`."""
    return {
        "predictor_mean": fit.moments[:, :, MEAN],
        "predictor_sd": fit.moments[:, :, SD],
        "trend_slope": fit.moments[:, :, SLOPE],
        "trend_pivot": fit.moments[:, :, PIVOT],
        # The kernels keep the band last, and a fit keeps the predictor last.
        "covariance": fit.covariance.swapaxes(1, 2),
        "band_mean": fit.band_moments[:, :, BAND_MEAN].swapaxes(1, 2),
        "band_sd": fit.band_moments[:, :, BAND_SD].swapaxes(1, 2),
    }


def unpack(params: Block) -> Calibration:
    """The inverse of `pack`."""
    band_mean = params["band_mean"].swapaxes(1, 2)
    band_sd = params["band_sd"].swapaxes(1, 2)
    return Calibration(
        covariance=params["covariance"].swapaxes(1, 2),
        moments=np.stack([params[name] for name in _BY_PREDICTOR], axis=2),
        band_moments=np.stack([band_mean, band_sd], axis=2),
    )

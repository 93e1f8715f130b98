"""The names, dims and units of what an HLC fit holds."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xwasp._climate.wavelet_settings import band_names
from xwasp._engine.map_cells import Output
from xwasp._engine.status_outputs import N_VALID, STATUS
from xwasp._kernels.decadal.hlc import Combination
from xwasp._labels.inputs import PREDICTOR
from xwasp._models.decadal.hlc_inputs import Indices
from xwasp._models.decadal.hlc_safeguards import SMOOTHS
from xwasp._models.variance_transform.parameters import calibration_outputs

Outputs = dict[str, Output]


def _output(dims: Mapping[str, Any], title: str, units: str | None = None) -> Output:
    attrs = {"long_name": title}
    if units:
        attrs["units"] = units
    return Output(dims, attrs)


def _each_predictor(indices: Indices) -> dict[str, Any]:
    return {"component": list(indices.sources), PREDICTOR: indices.names}


def combination_outputs(indices: Indices, units: str | None) -> Outputs:
    """The coefficients of equations 8 and 9, and the outcome. `units` are the response's."""
    each = _each_predictor(indices)
    components = {"component": each["component"]}
    return {
        "weight": _output(each, "weight of the predictor within its component", "1"),
        "component_weight": _output(components, "weight of the component", "1"),
        "slope": _output(each, "slope of the response on the predictor"),
        "intercept": _output(each, "intercept of the regression on the predictor", units),
        "status": STATUS,
        "n_valid": N_VALID,
    }


def season_outputs(indices: Indices, month_dim: dict[str, Any], units: str | None) -> Outputs:
    """The means that are taken off when the starts are in several months."""
    each = month_dim | _each_predictor(indices)
    return {
        "season_mean": _output(month_dim, "training mean of the response", units),
        "predictor_season_mean": _output(each, "training mean of the predictor"),
    }


def transform_outputs(indices: Indices, band: xr.DataArray, units: str | None) -> Outputs:
    """The transform's calibration (equations 2 and 3) of each component's predictors."""
    outputs = {}
    for name, output in calibration_outputs(indices.names, band, units).items():
        dims = _each_predictor(indices)
        if "band" in output.dims:
            dims = {"band": band} | dims
        outputs[name] = replace(output, dims=dims)
    return outputs


def mean_output(units: str | None) -> Outputs:
    """What a forecast is shrunk towards, when all starts are in one month."""
    return {"training_mean": _output({}, "training mean of the response", units)}


def range_outputs(indices: Indices, band: xr.DataArray) -> Outputs:
    """The values that each band is clipped to."""
    dims = {"band": band} | _each_predictor(indices)
    return {
        "band_min": _output(dims, "calibration minimum of the band"),
        "band_max": _output(dims, "calibration maximum of the band"),
    }


def shallow_outputs(outputs: Outputs, deepest: int) -> Outputs:
    """What the depths 0 to J − 1 have of their own, beside these outputs of depth J."""
    depth = {"depth": xr.Variable("depth", np.arange(deepest), {"long_name": "wavelet depth"})}
    labels = ["0:a0", *(f"{j}:{band}" for j in range(1, deepest) for band in band_names(j))]
    bands = {"shallow_band": xr.Variable("shallow_band", labels, {"long_name": "depth and band"})}

    def along(dim: dict[str, Any], name: str, note: str) -> Output:
        output = outputs[name]
        dims = {key: labels for key, labels in output.dims.items() if key != "band"}
        attrs = {**output.attrs, "long_name": f"{output.attrs['long_name']}, {note}"}
        return Output(dim | dims, attrs)

    shallow = {"shallow_covariance": along(bands, "covariance", "at the shallower depths")}
    for name in Combination._fields:
        shallow[f"shallow_{name}"] = along(depth, name, "at the shallower depths")
    for name, smooth_name in SMOOTHS.items():
        if name in outputs:
            shallow[smooth_name] = along(depth, name, "for each shallower depth's smooth")
    return shallow

"""The training data in a fit, for the forecasts that go back to them.

The predictors are kept by `SeriesPair.record`, and the response here.
"""

import xarray as xr

from xwasp._engine.map_cells import Input, take_along
from xwasp._models.base.protocol import Fitted
from xwasp._models.base.series_inputs import SeriesPair


def kept_response(pair: SeriesPair) -> dict[str, xr.DataArray]:
    """The response, once for all leads, as `Pairing.response` takes it."""
    rows = pair.inputs["y"].take
    assert rows is not None
    response = take_along(pair.y, pair.y_time.dim, rows, {"response_step": rows.size})
    response = response.drop_attrs(deep=False)
    return {"record_response": response.assign_attrs(long_name="training record of the response")}


def record_inputs(fit: Fitted) -> dict[str, Input]:
    """The kept predictors as "record" (cell or 1, predictor, row), and their response as "y"."""
    count = len(fit.state["predictors"])
    predictors = [fit.params[f"record_{index}"] for index in range(count)]
    return {
        "record": Input(predictors, ("record_step",)),
        "y": Input(fit.params["record_response"], ("response_step",)),
    }

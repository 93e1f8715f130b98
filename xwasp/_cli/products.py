"""What is published of one issue: probabilities, the median and the 80 % range."""

from typing import Any

import numpy as np
import xarray as xr

from xwasp._cli.members import HIGH, LOW, quantile_of
from xwasp._labels.attributes import LOOK_AHEAD
from xwasp._models.outlook.model import Outlook

# McKee, Doesken and Kleist's classes of the SPI.
_DROUGHT_CLASSES = {
    "extreme_drought": "an SPI of -2 or less",
    "severe_drought": "an SPI above -2, up to -1.5",
    "moderate_drought": "an SPI above -1.5, up to -1",
    "no_drought": "an SPI above -1",
}
_DROUGHT_EDGES = (-2, -1.5, -1)
_TIED = {
    "long_name": "whether the terciles mean little because many years tie, as in a dry season",
    "flag_values": np.array([0, 1], np.int8),
    "flag_meanings": "distinct tied",
}


def products_of(
    forecast: xr.DataArray, record: xr.DataArray, model: Outlook, base: Any
) -> xr.Dataset:
    """The products by lead and cell of a result of `Fit.issue`, lazily if that is lazy.

    `record` is the fit's own, so that the terciles and the SPI stay as they were fitted.
    """
    title = forecast.attrs["long_name"].removeprefix("forecast of ")
    units = forecast.attrs.get("units", "")
    terciles = forecast.wasp.probabilities(model.target(record), base=base)
    variables = {}

    def add(name: str, values: xr.DataArray, long_name: str, units: str) -> None:
        attrs = {"long_name": long_name, "units": units}
        variables[name] = xr.Variable(values.dims, values.data, attrs)

    for name in ("below", "near", "above"):
        chance = terciles.sel(category=name)
        add(f"probability_{name}", chance, f"probability that the {title} is {name} normal", "1")
    if model.spi:
        classes = forecast.wasp.probabilities(thresholds=_DROUGHT_EDGES)
        for index, (name, event) in enumerate(_DROUGHT_CLASSES.items()):
            add(f"probability_{name}", classes.isel(category=index), f"probability of {event}", "1")

    add("median", quantile_of(forecast, 0.5), f"median forecast of the {title}", units)
    for name, level, end in (("percentile_10", LOW, "lower"), ("percentile_90", HIGH, "upper")):
        add(name, quantile_of(forecast, level), f"{end} end of the 80 % range", units)
    for index, end in enumerate(("lower", "upper")):
        edge = terciles["upper_edge"].isel(category=index)
        add(f"{end}_tercile", edge, f"{end} edge of near normal", units)
    tied = terciles["tied"]
    variables["tied"] = xr.Variable(tied.dims, tied.data.astype(np.int8), _TIED)

    labels = forecast.isel(member=0, drop=True)
    attrs = {"target": title}
    if LOOK_AHEAD in forecast.attrs:
        attrs[LOOK_AHEAD] = forecast.attrs[LOOK_AHEAD]
    products = xr.Dataset(variables, labels.coords, attrs).transpose(*labels.dims)
    if "lead" not in products.dims:  # As from a fit that was made in Python with one lead.
        products = products.expand_dims(lead=[model.lead])
        along_lead = {name: products[name].variable.set_dims("lead") for name in ("time", "season")}
        products = products.assign_coords(along_lead)
    return products.transpose("lead", ...).sortby("lead")

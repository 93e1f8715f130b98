import numpy as np
import xarray as xr

from tests.contract.cases_decadal import fields_by_run
from tests.contract.registry import OperationCase
from xwasp._labels.axes import find_time

BETWEEN = xr.Dataset(coords={"lat": [-29.5, -27.0], "lon": [141.0, 144.0, 147.0]})


def maps_with_gaps():
    (sst,) = fields_by_run()
    gaps = np.random.default_rng(0).random(sst.shape) < 0.3
    return (sst.where(~gaps).assign_attrs(long_name="temperature", units="K"),)


# Regridding mixes places by design, so its independent cells are the maps.
OPERATIONS = [
    OperationCase(
        f"onto-{method}",
        lambda x, method=method: x.sortby(find_time(x)).wasp.onto(BETWEEN, method),
        maps_with_gaps,
        cell_dims=("model", "run"),
        causal=True,
    )
    for method in ("bilinear", "nearest", "mean")
]

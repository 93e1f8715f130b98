"""The `.wasp` accessor: a table of operations, each imported when it is first used.

An operation is a function whose first argument is the object before `.wasp`. `_accessor.pyi` lists
the same operations for type checkers.
"""

import importlib
from types import MethodType
from typing import Any

import pandas as pd
import xarray as xr


class _Operation:
    """Binds the function of the attribute's name in `module` to the accessor's object."""

    def __init__(self, module: str) -> None:
        self._module = module

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, accessor: "WaspAccessor | None", owner: type) -> Any:
        function = getattr(importlib.import_module(self._module), self._name)
        if accessor is None:
            return function
        from xwasp._labels.pandas_inputs import taking_pandas

        return MethodType(taking_pandas(function), accessor._data)


class _Plots:
    """Matplotlib figures of this object, such as ``.wasp.plot.bands()``."""

    # Not a property, whose annotation a notebook would read in place of the object's own names.
    def __get__(self, accessor: "WaspAccessor | None", owner: type) -> Any:
        if accessor is None:
            return self
        return importlib.import_module("xwasp._plot").Plots(accessor._data)


@xr.register_dataarray_accessor("wasp")
@xr.register_dataset_accessor("wasp")
class WaspAccessor:
    """xwasp's operations. The object before ``.wasp`` is the input: predictors, or a forecast.

    Type checkers take every xarray accessor for ``Any``. To have the calls checked, write
    ``WaspAccessor(ds)`` in place of ``ds.wasp``.

    It also takes a pandas DataFrame or Series, as ``y``, ``reference`` and ``observed`` do. The
    columns of predictors are predictors, and those of anything else are stations.

    Examples
    --------
    >>> import xwasp
    >>> ds = xwasp.datasets.example()
    >>> xwasp.WaspAccessor(ds.nino34).decompose(levels=3).sizes["band"]
    4
    """

    def __init__(self, data: xr.DataArray | xr.Dataset | pd.DataFrame | pd.Series) -> None:
        self._data = data

    set_axes = _Operation("xwasp._labels.set_axes")
    decompose = _Operation("xwasp._climate.bands")
    spectrum = _Operation("xwasp._climate.bands")
    transform = _Operation("xwasp._models.variance_transform.operation")
    fit = _Operation("xwasp._models.fit")
    cross_validate = _Operation("xwasp._verify.cross_validation")
    fit_folds = _Operation("xwasp._verify.fold_parameters")
    skill = _Operation("xwasp._verify.skill")
    probabilities = _Operation("xwasp._verify.probabilities")
    reliability = _Operation("xwasp._verify.reliability")
    pit = _Operation("xwasp._verify.pit")
    predictability_horizon = _Operation("xwasp._verify.horizon")
    compare = _Operation("xwasp._verify.compare")
    select = _Operation("xwasp._models.wasp.selection")
    spi = _Operation("xwasp._climate.spi")
    usable_cells = _Operation("xwasp._climate.spi")
    anomalies = _Operation("xwasp._climate.anomalies")
    sst_indices = _Operation("xwasp._climate.sst_indices")
    totals = _Operation("xwasp._climate.totals")
    deaccumulate = _Operation("xwasp._climate.deaccumulate")
    lead_years = _Operation("xwasp._climate.lead_years")
    rainfall_indices = _Operation("xwasp._climate.rainfall_indices")
    intraseasonal = _Operation("xwasp._climate.intraseasonal")
    intraseasonal_reference = _Operation("xwasp._climate.intraseasonal")
    onto = _Operation("xwasp._climate.regrid.onto")
    regional_means = _Operation("xwasp._climate.regional_means")

    plot = _Plots()

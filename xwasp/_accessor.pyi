from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

from xwasp._climate.anomalies import anomalies
from xwasp._climate.bands import decompose, spectrum
from xwasp._climate.deaccumulate import deaccumulate
from xwasp._climate.intraseasonal import intraseasonal, intraseasonal_reference
from xwasp._climate.lead_years import lead_years
from xwasp._climate.rainfall_indices import rainfall_indices
from xwasp._climate.regional_means import regional_means
from xwasp._climate.regrid.onto import onto
from xwasp._climate.spi import spi, usable_cells
from xwasp._climate.sst_indices import sst_indices
from xwasp._climate.totals import totals
from xwasp._labels.pandas_inputs import Variables
from xwasp._labels.set_axes import set_axes
from xwasp._models.fit import fit
from xwasp._models.variance_transform.operation import transform
from xwasp._models.wasp.selection import select
from xwasp._plot import Plots
from xwasp._verify.compare import compare
from xwasp._verify.cross_validation import cross_validate
from xwasp._verify.fold_parameters import fit_folds
from xwasp._verify.horizon import predictability_horizon
from xwasp._verify.pit import pit
from xwasp._verify.probabilities import probabilities
from xwasp._verify.reliability import reliability
from xwasp._verify.skill import skill

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

# Each operation keeps its function's own signature, less the object before `.wasp`.
def _bound(
    function: Callable[Concatenate[Any, _Arguments], _Result],
) -> staticmethod[_Arguments, _Result]: ...

class WaspAccessor:
    def __init__(self, data: Variables) -> None: ...
    @property
    def plot(self) -> Plots: ...

    set_axes = _bound(set_axes)
    decompose = _bound(decompose)
    spectrum = _bound(spectrum)
    transform = _bound(transform)
    fit = _bound(fit)
    cross_validate = _bound(cross_validate)
    fit_folds = _bound(fit_folds)
    skill = _bound(skill)
    probabilities = _bound(probabilities)
    reliability = _bound(reliability)
    pit = _bound(pit)
    predictability_horizon = _bound(predictability_horizon)
    compare = _bound(compare)
    select = _bound(select)
    spi = _bound(spi)
    usable_cells = _bound(usable_cells)
    anomalies = _bound(anomalies)
    sst_indices = _bound(sst_indices)
    totals = _bound(totals)
    deaccumulate = _bound(deaccumulate)
    lead_years = _bound(lead_years)
    rainfall_indices = _bound(rainfall_indices)
    intraseasonal = _bound(intraseasonal)
    intraseasonal_reference = _bound(intraseasonal_reference)
    onto = _bound(onto)
    regional_means = _bound(regional_means)

"""Hierarchical linear combination of empirical and dynamical forecasts, with or without WASP."""

from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xwasp._checks import check_choice
from xwasp._climate.wavelet_settings import band_coordinate
from xwasp._engine.map_cells import Input, Output, map_cells
from xwasp._engine.status_outputs import N_VALID, STATUS
from xwasp._kernels.status import MIN_ROWS
from xwasp._labels.attributes import units_of
from xwasp._labels.axes import Data
from xwasp._labels.cells import Cells
from xwasp._labels.hindcast import Hindcast, read_hindcast
from xwasp._labels.inputs import PREDICTOR, require_series
from xwasp._labels.timeline import read_timeline
from xwasp._models.base.filter_record import RECORD, read_record, record_length
from xwasp._models.base.hindcast_inputs import FittedLayout, Starts, for_sources
from xwasp._models.base.protocol import Fitted, Model, Response, Training
from xwasp._models.decadal.hlc_inputs import Indices, Spacing, on_rows
from xwasp._models.decadal.hlc_solver import HLCSolver
from xwasp._models.variance_transform.model import (
    VarianceTransform,
    check_transform,
    transformer_of,
)
from xwasp._models.variance_transform.parameters import calibration_outputs
from xwasp._warnings import warn

_COMPONENTS = {
    "combined": ("empirical", "dynamical"),
    "empirical": ("empirical",),
    "dynamical": ("dynamical",),
}


@dataclass(frozen=True)
class HLC(Model):
    """Forecast from hindcasts of climate indices, and from their observed values at the start.

    Each cell and lead has its own model, in which a sample is one start date. The *dynamical*
    predictors are the ensemble means of x at that lead; the *empirical* ones are the same indices
    in ``observed=``, at the last step before the first forecast step. Each is variance-transformed
    along the starts and gets a simple regression. With S the covariance of leave-one-out residuals,

    - a component's weights minimise ``wᵀ S w``, with ``w ≥ 0`` and ``Σw = 1``;
    - the empirical component's weight is ``(S₂ − S₁₂) / (S₁ + S₂ − 2 S₁₂)``, clipped to [0, 1].

    They are the fit's ``weight`` and ``component_weight``. With starts in several months, the model
    works on anomalies from each month's training mean. A fit keeps its predictors, so that one new
    start continues the record that the transform filters.

    Parameters
    ----------
    transform : VarianceTransform or None
        None gives plain HLC. The default transform reads no later start; **other boundaries, and
        period scaling, look ahead.**
    components : {"combined", "empirical", "dynamical"}
        ``"dynamical"`` needs no ``observed=``. ``"combined"`` falls back on it for a start whose
        observed indices are missing.

    References
    ----------
    Jiang, Choudhury and Sharma (2025), *Journal of Hydrology*, doi:10.1016/j.jhydrol.2025.132870.

    Examples
    --------
    >>> import xwasp
    >>> ds = xwasp.datasets.decadal()
    >>> x = ds.hindcast.isel(model=0, lead=slice(12))
    >>> fit = x.isel(start=slice(-1)).wasp.fit(ds.rain, xwasp.HLC(), ds.observed)
    >>> fit.params.weight.dims
    ('lead', 'component', 'predictor', 'lat', 'lon')
    >>> fit.predict(x.isel(start=-1), ds.observed).shape
    (1, 12, 6, 8)
    """

    transform: VarianceTransform | None = VarianceTransform()  # noqa: RUF009
    components: str = "combined"

    def __post_init__(self) -> None:
        check_transform(self.transform)
        check_choice("components", self.components, _COMPONENTS)

    def _look_ahead(self) -> str | None:
        return transformer_of(self.transform).look_ahead if self.transform else None

    @property
    def _scales_by_period(self) -> bool:
        return self.transform is not None and self.transform.scaling == "period"

    def _training(self, x: Data, y: xr.DataArray, observed: Data | None) -> Training:
        require_series(y, "y")
        layout, time = read_hindcast(x), read_timeline(y, "y")
        cases, schedule = Starts.read(layout, time, MIN_ROWS), FittedLayout.of(layout, time.clock)
        components = _COMPONENTS[self.components]
        indices = Indices.read(x, observed, components, layout, schedule, Cells.of(y, [time.dim]))
        usable = cases.usable & indices.is_observed[:, None]
        cases = replace(cases, usable=usable, scales_by_period=self._scales_by_period)
        everything = cases.everything()
        spacing = Spacing.of(layout) if self.transform else None
        rows = spacing.rows(layout) if spacing else np.arange(len(cases))
        length = int(rows[-1]) + 1
        solver = HLCSolver(
            self.transform,
            components,
            rows,
            on_rows(schedule.seasons(layout), rows, length),
            len(schedule.months),
            layout.leads.size,
            layout.lead is not None,
            cases.usable,
        )
        band = None
        if self.transform:
            transformer_of(self.transform).bands.check_record(length)
            band = band_coordinate(solver.depth(everything), layout.starts)
        response = Input(y, (time.dim,), on_rows(time.locate(cases.valid), rows, length).T)
        state = {
            "schedule": schedule.state,
            "spacing": spacing and asdict(spacing),
            "seasons": solver.seasons,
            "predictors": indices.names,
            "units": indices.units,
        }
        return Training(
            indices.cells,
            cases,
            indices.inputs(rows, length) | {"y": response},
            solver,
            self._outputs(layout, schedule, indices.names, band, units_of(y)),
            layout.coordinates,
            Response.of(y, layout.start, [*layout.case_dims, *indices.cells.dims]),
            state,
            indices.records(rows, length) if self.transform and not self._scales_by_period else {},
        )

    def _outputs(
        self, layout: Hindcast, schedule: FittedLayout, names: list[str], band: Any, units: str
    ) -> dict[str, Output]:
        def output(dims: dict[str, Any], title: str, units: str | None = None) -> Output:
            return Output(dims, {"long_name": title} | ({"units": units} if units else {}))

        component = {"component": list(_COMPONENTS[self.components])}
        each = component | {PREDICTOR: names}
        outputs = {
            "weight": output(each, "weight of the predictor within its component", "1"),
            "component_weight": output(component, "weight of the component", "1"),
            "slope": output(each, "slope of the response on the predictor"),
            "intercept": output(each, "intercept of the regression on the predictor", units),
            "status": STATUS,
            "n_valid": N_VALID,
        }
        if month := schedule.month_dim:
            outputs["season_mean"] = output(month, "training mean of the response", units)
            outputs["predictor_season_mean"] = output(
                month | each, "training mean of the predictor"
            )
        if band is not None:
            for name, own in calibration_outputs(names, band, units).items():
                bands = {"band": band} if "band" in own.dims else {}
                outputs[name] = replace(own, dims=bands | each)
        lead = {layout.lead: layout.lead_coordinate} if layout.lead else {}
        return {name: replace(own, dims=lead | dict(own.dims)) for name, own in outputs.items()}

    def _predict(self, fit: Fitted, x: Data, observed: Data | None) -> xr.DataArray:
        layout, schedule = read_hindcast(x), FittedLayout.restore(fit.state["schedule"])
        fit, seasons = schedule.at_leads(for_sources(fit, x), layout), schedule.seasons(layout)
        components = _COMPONENTS[self.components]
        indices = Indices.read(x, observed, components, layout, schedule, fit.cells, fit.state)
        rows = np.arange(seasons.size)
        if self.transform:
            rows = Spacing.restore(fit.state["spacing"]).rows(layout)
        if self._scales_by_period:
            _check_period(int(rows[-1] - rows[0]) + 1, fit.params.sizes["band"] - 1)
        # The new starts and the training record share one run of rows.
        recorded = np.arange(record_length(fit.params))
        if recorded.size and rows[0] > recorded.size:
            warn(
                f"x leaves out the {rows[0] - recorded.size} starts between the fit's last and its "
                "own first, which the transform then takes as the mean; pass them along with it."
            )
        first, last = (int(end(np.append(rows, recorded))) for end in (np.min, np.max))
        rows, length = rows - first, last - first + 1
        inputs = indices.inputs(rows, length)
        take = on_rows(recorded, recorded - first, length)
        row_seasons = np.append(fit.state["seasons"], -1)[take]
        row_seasons[rows] = seasons
        for name in components if recorded.size else ():
            record = fit.params[f"{name}_record"]
            leads = [dim for dim in record.dims if dim == schedule.lead]
            inputs[f"{name}_record"] = read_record(record, take, [*leads, PREDICTOR])
        solver = HLCSolver(
            self.transform,
            components,
            rows,
            row_seasons,
            len(schedule.months),
            layout.leads.size,
            schedule.lead is not None,
            first=first,
        )
        names = [str(name) for name, values in fit.params.items() if RECORD not in values.dims]
        output = fit.response.output(self, layout.coordinates)
        found = map_cells(
            partial(solver.forecast, shape=output.shape),
            inputs | fit.inputs(*names),
            {"forecast": output},
            indices.cells,
            label="predict",
            skip_empty="component_weight",
        )
        return fit.response.finish(found["forecast"])


def _check_period(starts: int, levels: int) -> None:
    if starts < 2**levels:
        raise ValueError(
            f"scaling='period' takes its moments from x's own starts, and needs {2**levels} for "
            f"{levels} levels, but x spans {starts}; pass more, or fit with scaling='frozen'."
        )

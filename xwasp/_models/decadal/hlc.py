"""Hierarchical linear combination of empirical and dynamical forecasts, with or without WASP."""

from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Literal

import numpy as np
import xarray as xr

from xwasp._checks import check_choice, check_flag, check_number
from xwasp._climate.observed_record import verifying_record
from xwasp._climate.wavelet_settings import band_coordinate
from xwasp._engine.map_cells import Input, map_cells
from xwasp._kernels.status import MIN_ROWS
from xwasp._labels.attributes import units_of, with_look_ahead
from xwasp._labels.axes import Data
from xwasp._labels.cells import Cells
from xwasp._labels.hindcast import Hindcast, read_hindcast
from xwasp._models.base.filter_record import RECORD, record_length
from xwasp._models.base.folds import Fold
from xwasp._models.base.hindcast_inputs import FittedLayout, Starts, for_sources, lead_dim
from xwasp._models.base.leads import by_lead
from xwasp._models.base.protocol import Fitted, Model, Response, Training
from xwasp._models.decadal.hlc_inputs import Indices, Rows, Spacing, record_inputs
from xwasp._models.decadal.hlc_parameters import (
    Outputs,
    combination_outputs,
    mean_output,
    range_outputs,
    season_outputs,
    shallow_outputs,
    transform_outputs,
)
from xwasp._models.decadal.hlc_solver import HLCSolver
from xwasp._models.variance_transform.model import (
    VarianceTransform,
    check_transform,
    transformer_of,
)
from xwasp._models.variance_transform.transformer import Transformer
from xwasp._typing import Array

Components = Literal["combined", "empirical", "dynamical"]

_COMPONENTS = {
    "combined": ("empirical", "dynamical"),
    "empirical": ("empirical",),
    "dynamical": ("dynamical",),
}
_TRANSFORM = VarianceTransform()
_HALFWAY = 0.5


@dataclass(frozen=True)
class HLC(Model):
    """Forecast from hindcasts of climate indices, and from their observed values at the start.

    Each cell and lead has its own model, in which a sample is one start date. The *dynamical*
    predictors are the ensemble means of x at that lead; the *empirical* ones are the same indices
    in ``observed=``, at the last step that ended before the start. Each is variance-transformed
    along the starts and gets a simple regression. With S the covariance of leave-one-out residuals,

    - a component's weights minimise ``wᵀ S w``, with ``w ≥ 0`` and ``Σw = 1``;
    - the empirical component's weight is ``(S₂ − S₁₂) / (S₁ + S₂ − 2 S₁₂)``, clipped to [0, 1].

    They are the fit's ``weight`` and ``component_weight``. With starts in several months, the model
    works on anomalies from each month's training mean. A fit keeps its predictors, so that one new
    start continues the record that the transform filters.

    So far this is `HLC.published`, which can run away on a few dozen starts. The default adds the
    three safeguards ``clip``, ``blend`` and ``shrink``. They buy safety, not skill.

    Parameters
    ----------
    transform : VarianceTransform or None
        None gives plain HLC, without the safeguards. The default transform reads no later start;
        **other boundaries, and period scaling, look ahead.**
    components : {"combined", "empirical", "dynamical"}
        ``"dynamical"`` needs no ``observed=``. ``"combined"`` falls back on it for a start whose
        observed indices are missing.
    clip : bool
        Hold each wavelet band to its training range. Period scaling standardises the bands afresh,
        and is not clipped.
    blend : bool
        Average the forecasts of the depths 0 to J, where depth 0 is the untransformed predictors.
        ``weight``, ``slope`` and the like are those of depth J; the others' begin ``shallow_``.
    shrink : float, optional
        How far to move the forecast towards the training mean, from 0 to 1. By default halfway
        with a transform, and not at all without one.

    See Also
    --------
    DriftCorrection, multi_model_mean : Prepare the hindcast indices.
    predictability_horizon : How far ahead each index is better than a random model.

    Notes
    -----
    A start whose rain is not observed yet is forecast, and not trained on. An absent start is a
    gap, which enters the filter as the mean, so pass any starts between the fit's last and a new
    one along with it. A constant index, or one with under ten training values, gets the weight 0.
    Under ten training starts, in a fit or any fold, is an error; in a single cell or lead it is
    ``too_short``. Period scaling takes its moments from the forecast starts themselves, so it
    cannot forecast a single start, and refuses leave-one-out.

    ``fit.params`` holds, for each lead and cell:

    - ``weight``, ``slope`` and ``intercept`` by ``component`` and ``predictor``,
      ``component_weight``, and the transform's ``covariance`` and moments.
    - ``season_mean`` and ``predictor_season_mean`` with starts in several months, or else
      ``training_mean`` if it shrinks.
    - ``band_min`` and ``band_max`` if it clips, and ``shallow_*`` and ``smooth_*`` if it blends.
    - Its predictors, in ``empirical_record`` and ``dynamical_record``.

    For ten indices that is about 14 kB a cell and lead, or 4 kB in the published form, so chunk a
    large grid and save the fit. A fit that was saved without the safeguards opens as the published
    form.

    The paper's baseline, a regression on each cell's rain before the start, is ``HLC(None,
    "empirical")`` with ``observed=rain`` and an x that is named as the rain.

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

    transform: VarianceTransform | None = _TRANSFORM
    components: Components = "combined"
    clip: bool = field(default=True, metadata={"when_absent": False})
    blend: bool = field(default=True, metadata={"when_absent": False})
    shrink: float | None = field(default=None, metadata={"when_absent": 0.0})

    def __post_init__(self) -> None:
        check_transform(self.transform)
        check_choice("components", self.components, _COMPONENTS)
        check_flag("clip", self.clip)
        check_flag("blend", self.blend)
        if self.shrink is not None:
            check_number("shrink", self.shrink, 0, 1)

    def __eq__(self, other: object) -> bool:
        # Without a transform the safeguards do nothing, so a plain HLC equals one that was saved
        # without them.
        if not isinstance(other, HLC) or type(other) is not type(self):
            return NotImplemented
        return self._in_effect == other._in_effect

    def __hash__(self) -> int:
        return hash(self._in_effect)

    @classmethod
    def published(
        cls, transform: VarianceTransform | None = _TRANSFORM, components: Components = "combined"
    ) -> "HLC":
        """The paper's HLC-WASP: one wavelet depth, with nothing clipped or shrunk.

        On a few dozen starts its slow bands can extrapolate wildly, so verify it before you use it.

        Parameters
        ----------
        transform : VarianceTransform
            The transform along the starts.
        components : {"combined", "empirical", "dynamical"}
            Which predictors to use: the observed indices, the hindcast's, or both.

        See Also
        --------
        HLC : The default, with safeguards.

        Examples
        --------
        >>> import xwasp
        >>> xwasp.HLC.published() == xwasp.HLC(clip=False, blend=False, shrink=0)
        True
        """
        return cls(transform, components, clip=False, blend=False, shrink=0.0)

    @property
    def _transformer(self) -> Transformer | None:
        return transformer_of(self.transform) if self.transform else None

    @property
    def _scales_by_period(self) -> bool:
        return self.transform is not None and self.transform.scaling == "period"

    @property
    def _clips(self) -> bool:
        return self.clip and self.transform is not None and not self._scales_by_period

    @property
    def _blends(self) -> bool:
        return self.blend and self.transform is not None

    @property
    def _shrink(self) -> float:
        if self.shrink is not None:
            return float(self.shrink)
        return _HALFWAY if self.transform else 0.0

    @property
    def _in_effect(self) -> tuple[object, ...]:
        return self.transform, self.components, self._clips, self._blends, self._shrink

    def _look_ahead(self) -> str | None:
        transformer = self._transformer
        return transformer.look_ahead if transformer else None

    def _solver(
        self, layout: Hindcast, schedule: FittedLayout, rows: Rows, row_seasons: Array
    ) -> HLCSolver:
        return HLCSolver(
            transformer=self._transformer,
            components=_COMPONENTS[self.components],
            clips=self._clips,
            blends=self._blends,
            shrink=self._shrink,
            rows=rows,
            row_seasons=row_seasons,
            months=len(schedule.months),
            leads=layout.leads.size,
            has_lead_dim=schedule.lead is not None,
        )

    def _outputs(
        self,
        layout: Hindcast,
        schedule: FittedLayout,
        indices: Indices,
        depth: int,
        *,
        units: str | None,
    ) -> Outputs:
        """What a fit of this wavelet depth holds; `units` are the response's."""
        outputs = combination_outputs(indices, units)
        if schedule.month_dim:
            outputs |= season_outputs(indices, schedule.month_dim, units)
        elif self._shrink:
            outputs |= mean_output(units)
        if self.transform:
            band = band_coordinate(depth, layout.starts)
            outputs |= transform_outputs(indices, band, units)
            if self._clips:
                outputs |= range_outputs(indices, band)
            if self._blends:
                outputs |= shallow_outputs(outputs, depth)
        return by_lead(outputs, lead_dim(layout))

    def _training(self, x: Data, y: xr.DataArray, observed: Data | None) -> Training:
        # Match each start and lead with the observed step that verifies it.
        y, time = verifying_record(y, x)
        layout = read_hindcast(x)
        cases = Starts.read(layout, time, least=MIN_ROWS)
        schedule = FittedLayout.of(layout, time)
        verifying = time.locate(cases.valid)  # (start, lead): positions in y, or −1.

        # The predictors of equations 6 and 7.
        indices = Indices.read(
            x,
            observed,
            components=_COMPONENTS[self.components],
            layout=layout,
            schedule=schedule,
            cells=Cells.of(y, [time.dim]),
        )
        schedule = replace(schedule, initial=indices.initial)
        cases = replace(cases, scales_by_period=self._scales_by_period)
        if "empirical" in indices.sources:
            cases = cases.with_initial(schedule.initial.steps(layout), indices.is_observed)
        whole_record = cases.everything()

        # The transform filters along the starts, so it needs them on evenly spaced rows.
        spacing = Spacing.of(layout) if self.transform else None
        rows = Rows.of_training(_start_rows(layout, spacing))
        solver = self._solver(layout, schedule, rows, rows.place(schedule.seasons(layout)))
        solver = replace(solver, is_verified=verifying >= 0, initial_steps=cases.initial)
        inputs = indices.inputs(rows)
        inputs["y"] = Input(y, (time.dim,), rows.place(verifying).T)

        if solver.transformer:
            solver.transformer.bands.check_record(rows.count)

        def outputs_of(fold: Fold) -> Outputs:
            return self._outputs(layout, schedule, indices, solver.depth(fold), units=units_of(y))

        keeps_record = self.transform is not None and not self._scales_by_period
        return Training(
            cells=indices.cells,
            cases=cases,
            inputs=inputs,
            solver=solver,
            params=outputs_of(whole_record),
            params_of_fold=outputs_of,
            forecast=layout.coordinates,
            response=Response.of(y, layout.start, [*layout.case_dims, *indices.cells.dims]),
            state={
                "schedule": schedule.state,
                "spacing": asdict(spacing) if spacing else None,
                "seasons": solver.row_seasons,
                "predictors": indices.names,
                "units": indices.units,
            },
            kept=indices.records(rows) if keeps_record else {},
            look_ahead=indices.look_ahead(layout),
        )

    def _predict(self, fit: Fitted, x: Data, observed: Data | None) -> xr.DataArray:
        # Match the new starts, leads and predictors with the fit's.
        layout = read_hindcast(x)
        schedule = FittedLayout.restore(fit.state["schedule"])
        fit = schedule.at_leads(for_sources(fit, x), layout)
        start_seasons = schedule.seasons(layout)
        indices = Indices.read(
            x,
            observed,
            components=_COMPONENTS[self.components],
            layout=layout,
            schedule=schedule,
            cells=fit.cells,
            fit_state=fit.state,
        )

        # The new starts and the training record share one run of rows.
        spacing = Spacing.restore(fit.state["spacing"]) if self.transform else None
        start_rows = _start_rows(layout, spacing)
        if self._scales_by_period:
            span = int(start_rows[-1] - start_rows[0]) + 1
            _check_period(span, levels=fit.params.sizes["band"] - 1)
        rows = Rows.around_record(start_rows, record_length(fit.params))
        inputs = indices.inputs(rows)
        if rows.recorded:
            inputs |= record_inputs(fit.params, list(indices.sources), rows, schedule.lead)
        row_seasons = np.append(fit.state["seasons"], -1)[rows.in_record]
        row_seasons[rows.of_starts] = start_seasons

        solver = self._solver(layout, schedule, rows, row_seasons)
        learnt = [str(name) for name, values in fit.params.items() if RECORD not in values.dims]
        output = fit.response.output(self, layout.coordinates)
        result = map_cells(
            partial(solver.forecast, names=learnt, shape=output.shape),
            inputs | fit.inputs(*learnt),
            {"forecast": output},
            indices.cells,
            label="predict",
            skip_empty="component_weight",
        )
        forecast = fit.response.finish(result["forecast"])
        return with_look_ahead(forecast, *indices.look_ahead(layout))


def _start_rows(layout: Hindcast, spacing: Spacing | None) -> Array:
    """The row of each start. Without a transform, the starts simply follow one another."""
    if spacing is None:
        return np.arange(layout.starts.steps.size)
    return spacing.rows(layout)


def _check_period(starts: int, levels: int) -> None:
    if starts < 2**levels:
        raise ValueError(
            f"scaling='period' takes its moments from x's own starts, and needs {2**levels} for "
            f"{levels} levels, but x spans {starts}; pass more, or fit with scaling='frozen'."
        )

"""Forecast from a fitted outlook: from every month of x, or from one."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xwasp._engine.map_cells import Input, map_cells
from xwasp._kernels.outlook.terms import PREDICTOR_LEVELS
from xwasp._labels.axes import Data
from xwasp._labels.cells import Cells
from xwasp._labels.conversion import as_fitted
from xwasp._labels.inputs import PREDICTOR, Predictors, as_response, require_series
from xwasp._labels.targets import derived_mark
from xwasp._labels.timeline import Timeline
from xwasp._models.base.issue import label_issue, last_with_data, month_label, step_at
from xwasp._models.base.leads import lead_dims, lead_list, member_dims, valid_steps
from xwasp._models.base.protocol import Fitted
from xwasp._models.outlook.fields import FittedField
from xwasp._models.outlook.forecaster import Forecaster, LazyPredictor
from xwasp._models.outlook.months import Months, read_months
from xwasp._models.outlook.predictors import report_late
from xwasp._models.outlook.solver import PARAMETERS
from xwasp._models.outlook.target import Target
from xwasp._warnings import warn

if TYPE_CHECKING:
    from xwasp._models.outlook.model import Outlook


def predict(model: "Outlook", fit: Fitted, x: Data, observed: Data | None) -> xr.DataArray:
    """Forecasts from each of x's months that the response's record reaches, by valid time."""
    new = _NewInput.read(model, fit, x, observed)
    time = new.x_time
    issues = time.steps[(time.steps >= new.first) & (time.steps <= new.last)]
    if not issues.size:
        raise ValueError(f"x ({time}) is outside {new.record_text}; pass that as observed=.")
    if time.last > new.last and new.observed is None:
        warn(
            f"x ({time}) runs past {new.record_text}, so the later forecasts are NaN; pass the "
            "newer months as observed=."
        )
    new.report_skipped_predictors(first_issue=int(issues[0]))
    steps = valid_steps(time, model.lead)
    forecaster, inputs = new.plan(last_issue=int(issues[-1]))
    rows = issues - forecaster.months.first
    cases = np.searchsorted(steps, issues + np.array(lead_list(model.lead))[:, None])
    function = partial(forecaster.by_valid_time, rows=rows, cases=cases)
    forecast = new.run(function, inputs, {time.dim: time.coordinate(steps)}, label="predict")
    return fit.response.finish(forecast)


def issue(model: "Outlook", fit: Fitted, x: Data, observed: Data | None, at: Any) -> xr.DataArray:
    """The forecast from one month, by default the response's newest."""
    new = _NewInput.read(model, fit, x, observed)
    step = new.last if at is None else step_at(new.x_time, at)
    if not new.first <= step <= new.last:
        raise ValueError(
            f"at={at!r} is outside {new.record_text}. The issue month is the last one observed; "
            "pass the record up to it as observed=."
        )
    if at is None and new.observed is None and new.x_time.last > step:
        warn(
            f"This outlook is issued from {month_label(step)}, where the fit's record ends, though "
            f"x runs to {month_label(new.x_time.last)}; pass the newer months as observed=. "
            f"If there are none, pass at={month_label(step)!r}."
        )
    new.report_skipped_predictors(first_issue=step)
    forecaster, inputs = new.plan(last_issue=step)
    forecast = new.run(forecaster.from_last_issue, inputs, {}, label="issue")
    forecast = forecast.rename(fit.response.name or "forecast")
    return label_issue(forecast, new.x_time, step, model.lead, model.window)


def _response_in(x: Data, fit: Fitted) -> xr.DataArray | None:
    """The response's record, if x is it or holds it."""
    name = fit.state["record_name"]
    if name in fit.state["predictors"]:
        return None
    if isinstance(x, xr.Dataset):
        return x[name] if name in x.data_vars else None
    if PREDICTOR in x.dims or x.name != name:
        return None
    if name is None and (fit.state["predictors"] or not set(fit.cells.dims) <= set(x.dims)):
        return None
    return x


def _read_predictors(x: Data, time: Timeline, fit: Fitted) -> dict[str, xr.DataArray]:
    """The predictors of the fit, by name."""
    names = fit.state["predictors"]
    if not names:
        return {}
    if _response_in(x, fit) is x:
        raise ValueError(
            f"x is the response, but the fit has the predictors {names}; pass those as x, and the "
            "response as observed=."
        )
    predictors = Predictors.read(x, time.dim, names)
    predictors = predictors.in_units(fit.state["units"], clock=time.clock)
    for array in predictors.arrays:
        require_series(array, "x")
    return dict(zip(names, predictors.arrays, strict=True))


def _read_observed(observed: Data, fit: Fitted) -> tuple[xr.DataArray, Timeline]:
    """Newer months of the response, which must be like those of the fit."""
    if isinstance(observed, xr.Dataset) and fit.state["record_name"] in observed.data_vars:
        observed = observed[fit.state["record_name"]]
    y = as_response(observed, "observed")
    require_series(y, "observed")
    time = read_months(y, "observed")
    target = Target(**fit.state["target"])
    mark = derived_mark(y)
    if mark not in (None, fit.state.get("record_mark")):
        raise ValueError(f"observed is a {mark}; pass the same record as in fitting.")
    y = as_fitted(y, fit.state["record_units"], "observed", time.clock)
    target.refuse_negative(y, time, "observed")
    return y, time


@dataclass(frozen=True, eq=False)
class _NewInput:
    """What is handed to a fit. Before each input begins, the fit's own record stands in."""

    model: "Outlook"
    fit: Fitted
    cells: Cells
    x_time: Timeline
    series: dict[str, xr.DataArray]
    fields: dict[str, xr.DataArray]
    observed: tuple[xr.DataArray, Timeline] | None
    first: int  # The response's first and last month.
    last: int

    @classmethod
    def read(cls, model: "Outlook", fit: Fitted, x: Data, observed: Data | None) -> "_NewInput":
        x_time = read_months(x, "x")
        predictors = list(_read_predictors(x, x_time, fit).items())
        series_count = len(predictors) - len(fit.state["field_coordinates"])
        cells = fit.cells
        series = {}
        for name, array in predictors[:series_count]:
            cells, series[name] = cells.join(array, [x_time.dim], "x", "the fit")
        fields = dict(predictors[series_count:])

        first = fit.state["record"][0]
        last = fit.state["last_observed"]
        from_fit = cls(
            model=model,
            fit=fit,
            cells=cells,
            x_time=x_time,
            series=series,
            fields=fields,
            observed=None,
            first=first,
            last=last,
        )
        if observed is None:
            observed = _response_in(x, fit)
        if observed is None:
            return from_fit
        y, y_time = _read_observed(observed, fit)
        cells, y = cells.join(y, [y_time.dim], "observed", "the fit")
        if y.ndim <= fit.params["record_response"].ndim - 1:
            raise ValueError(
                f"observed has the dims {y.dims}, but the fit has the cells {fit.cells.dims}; pass "
                "the response's record in every cell."
            )
        if y_time.first > last + 1:
            warn(
                f"observed ({y_time}) skips {y_time.first - last - 1} months after the fit's "
                f"record, which count as missing; pass it from {month_label(last + 1)} on."
            )
        newest = last_with_data(y, y_time, y_time.last)
        if newest is None:
            raise ValueError("observed has no values; pass the response's monthly record.")
        first = min(first, y_time.first)
        return replace(from_fit, cells=cells, observed=(y, y_time), first=first, last=newest)

    @property
    def record_text(self) -> str:
        """The response's record, for messages."""
        return f"the response's record ({month_label(self.first)} to {month_label(self.last)})"

    def report_skipped_predictors(self, first_issue: int) -> None:
        """Warn if the predictors' smooths reach months that neither x nor the fit's record has."""
        longest_smooth = 2 ** (PREDICTOR_LEVELS - 1)
        after_record = self.fit.state["record"][1] + 1
        first_needed = max(first_issue - longest_smooth + 1, after_record)
        if (self.series or self.fields) and first_needed < self.x_time.first <= first_issue:
            warn(
                f"x ({self.x_time}) lacks months that the forecast from {month_label(first_issue)} "
                f"uses, which count as missing; pass it from {month_label(after_record)} on."
            )

    def plan(self, last_issue: int) -> tuple[Forecaster, dict[str, Input]]:
        """What forecasts a tile from months up to this one, and its inputs."""
        state = self.fit.state
        for name, array in (self.series | self.fields).items():
            last = last_with_data(array, self.x_time, last_issue)
            report_late(name, last, last_issue)
        months = Months.covering(self.first, max(self.last, state["record"][1]))
        forecaster = Forecaster(
            target=Target(**state["target"]),
            months=months,
            leads=lead_list(self.model.lead),
            has_lead_dim=not isinstance(self.model.lead, int),
            members=self.model.members,
            training=months.between(*state["record"]),
            in_base=months.between(*state["base"]),
            x_begins=self.x_time.first,
            last_issue=last_issue,
            lazy_predictors=self._lazy_predictors(),
        )
        return forecaster, self._inputs(months)

    def run(
        self, function: Any, inputs: dict[str, Input], time_dim: dict[str, Any], label: str
    ) -> xr.DataArray:
        """The forecast (time if given, lead if several, member, cells) that `function` fills."""
        model = self.model
        dims = time_dim | lead_dims(model.lead, self.x_time) | member_dims(model.members)
        mark = Target(**self.fit.state["target"]).mark
        output = replace(self.fit.response, target=mark).output(model, dims)
        return map_cells(
            function,
            inputs,
            {"forecast": output},
            self.cells,
            label=label,
            skip_empty="intercept",
            in_place=True,
        )["forecast"]

    def _inputs(self, months: Months) -> dict[str, Input]:
        """As `Forecaster` describes them."""
        params = self.fit.params
        kept_on = Months(**self.fit.state["months"])
        inputs = self.fit.inputs(*PARAMETERS)
        target = Target(**self.fit.state["target"])
        units = self.fit.state["record_units"]
        record = params["record_response"]
        screen = target.screen(record, "y", assumed_units=units, faults=())  # Reported in fitting.
        inputs["training_y"] = replace(months.read_kept(record, kept_on), screen=screen)
        if self.observed:
            screen = target.screen(self.observed[0], "observed", assumed_units=units)
            inputs["y"] = replace(months.read(*self.observed), screen=screen)
        records = [params[f"record_{number}"] for number in range(len(self.series))]
        if self.series:
            inputs["x"] = months.read(list(self.series.values()), self.x_time)
        for number, (name, array) in enumerate(self.fields.items()):
            field = FittedField(name, number, self.fit.state["field_coordinates"][number], params)
            inputs[f"modes{number}"] = field.components(array, self.x_time, months)
            records += field.record
        if records:
            inputs["training_x"] = months.read_kept(records, kept_on)
        return inputs

    def _lazy_predictors(self) -> tuple[LazyPredictor, ...]:
        """Those whose ends can only be seen as they are computed."""
        lazy = []
        for place, (name, array) in enumerate(self.series.items()):
            if array.chunks is not None:
                lazy.append(LazyPredictor(name, place, is_shared=array.ndim == 1))
        for number, (name, array) in enumerate(self.fields.items()):
            if array.chunks is not None:
                place = len(self.series) + number * self.model.modes
                lazy.append(LazyPredictor(name, place, is_shared=True))
        return tuple(lazy)

"""Drift correction: remove a hindcast's lead-dependent systematic error."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xwasp._checks import check_choice
from xwasp._engine.map_cells import Input, Output, float_type, map_cells, take_along
from xwasp._engine.status_outputs import N_VALID, STATUS
from xwasp._kernels.common.calibration_rows import FLAT
from xwasp._kernels.status import Status
from xwasp._labels.attributes import units_of
from xwasp._labels.axes import Data
from xwasp._labels.cells import Cells
from xwasp._labels.hindcast import Hindcast, read_hindcast
from xwasp._labels.inputs import require_series
from xwasp._labels.timeline import read_timeline
from xwasp._models.base.folds import Fold
from xwasp._models.base.hindcast_inputs import FittedLayout, Starts, for_sources, report_unobserved
from xwasp._models.base.protocol import Fitted, Model, Response, Solver, Training
from xwasp._models.decadal.drift_inputs import (
    check_scale,
    counterpart,
    observed_like,
    paired,
    stacked,
)
from xwasp._typing import Array, Block

_METHODS = ("mean", "trend", "initial", "initial+trend")
# The largest regression has three terms; this leaves it two degrees of freedom.
_LEAST_STARTS = 5
# Name: the terms that a method must have to need it, long name, units with y's as {}.
_PARAMETERS = {
    "bias": ((), "mean error of the ensemble mean", "{}"),
    "trend": (("trend",), "change of the error with the start year", "{} year-1"),
    "year_mean": (("trend",), "mean start year", "1"),
    "initial_slope": (("initial",), "change of the error with the initial observation", "1"),
    "initial_mean": (("initial",), "mean initial observation", "{}"),
    "initial_trend": (("initial", "trend"), "trend of the initial observation", "{} year-1"),
}


@dataclass(frozen=True)
class DriftCorrection(Model):
    """Subtract each lead's systematic error from every member of a hindcast.

    x is the hindcast and y the observed series of the same quantity. For each lead and start
    month, the error of the ensemble mean is fitted by least squares as

    ``bias + trend · (year − year_mean) + initial_slope · (y₀ − initial_mean)``,

    where y₀ is the last observation before the first forecast step. A ``predictor`` or ``model``
    dim is one more cell dim, so many indices and models are corrected in one call, and a fit can
    correct any of them alone. A Dataset's variables are matched with y's indices by name, and come
    back along ``predictor``.

    A fit keeps y's record for y₀; pass newer observations to ``predict`` as ``observed=``. Where
    y₀ is missing, the correction is that of the regression without it. In a cross-validation y₀
    is what had been observed at the start, held out or not.

    Parameters
    ----------
    method : {"initial+trend", "mean", "trend", "initial"}
        The terms that join the bias.

    References
    ----------
    Jiang, Choudhury and Sharma (2025), *Journal of Hydrology*, doi:10.1016/j.jhydrol.2025.132870.

    Examples
    --------
    >>> import xwasp
    >>> ds = xwasp.datasets.decadal()
    >>> x = ds.hindcast.sel(model="a", predictor=["nino34", "dmi"])
    >>> y = ds.observed.sel(predictor=["nino34", "dmi"])
    >>> corrected = x.wasp.fit(y, xwasp.DriftCorrection()).predict(x)
    >>> bool(abs(corrected.wasp.skill(y, "bias").bias).max() < 1e-9)
    True
    """

    method: str = "initial+trend"

    def __post_init__(self) -> None:
        check_choice("method", self.method, _METHODS)

    @property
    def _terms(self) -> tuple[str, ...]:
        return tuple(self.method.split("+"))

    @property
    def _parameters(self) -> list[str]:
        return [name for name, (needs, *_) in _PARAMETERS.items() if {*needs} <= {*self._terms}]

    def _solver(self, layout: Hindcast, schedule: FittedLayout) -> "_Solver":
        starts = layout.starts
        years = layout.start_dates.year if starts.clock.has_dates else starts.stamps
        shape = (len(schedule.months), layout.leads.size)
        return _Solver(self._terms, years.astype(np.float64), schedule.seasons(layout), shape)

    def _response(self, y: Any) -> Any:
        return stacked(y, "y")

    def _training(self, x: Data, y: xr.DataArray, observed: Data | None) -> Training:
        self._refuse_observed(observed)
        require_series(y, "y")
        x, y = paired(x, y)
        layout, time = read_hindcast(x), read_timeline(y, "y")
        check_scale(x, y, time.clock)
        cases, schedule = (
            Starts.read(layout, time, _LEAST_STARTS),
            FittedLayout.of(layout, time.clock),
        )
        cells, x = Cells.of(y, [time.dim]).join(x, layout.dims)
        inputs = {
            "x": _members(x, layout),
            "y": Input(y, (time.dim,), time.locate(cases.valid)),
        }
        kept = {}
        if "initial" in self._terms:
            initial = time.locate(cases.known[:, 0])
            cases = replace(cases, usable=cases.usable & (initial >= 0)[:, None])
            inputs["initial"] = Input(y, (time.dim,), initial)
            record = take_along(
                y, time.dim, time.locate(time.span), {"record_step": time.span.size}
            )
            record.attrs = {"long_name": "training record of the response", "units": units_of(y)}
            kept["record"] = record
        lead = {layout.lead: layout.lead_coordinate} if layout.lead else {}
        dims = schedule.month_dim | lead
        params = {"status": replace(STATUS, dims=dims), "n_valid": replace(N_VALID, dims=dims)}
        for name in self._parameters:
            _, title, units = _PARAMETERS[name]
            params[name] = Output(dims, {"long_name": title, "units": units.format(units_of(y))})
        response = replace(Response.of(y, layout.start, x.dims), dtype=float_type(x).name)
        return Training(
            cells,
            cases,
            inputs,
            replace(self._solver(layout, schedule), stored=params["bias"].shape),
            params,
            layout.coordinates | layout.member_labels(x),
            response,
            {"schedule": schedule.state, "first": time.first, "units": x.attrs.get("units")},
            kept,
        )

    def _predict(self, fit: Fitted, x: Data, observed: Data | None) -> xr.DataArray:
        x = counterpart(x, _fitted_quantities(fit))
        fit = for_sources(fit, x)
        layout, schedule = read_hindcast(x), FittedLayout.restore(fit.state["schedule"])
        fit, solver = schedule.at_leads(fit, layout), self._solver(layout, schedule)
        now, then = x.attrs.get("units"), fit.state["units"]
        if now and then and now != then:
            raise ValueError(f"x is in {now!r} but was fitted in {then!r}; convert it.")
        cells, x = fit.cells.join(x, layout.dims, "x", "the fit")
        inputs = {"x": _members(x, layout)} | fit.inputs(*self._parameters)
        if "initial" in self._terms:
            cells, initial = _initial_inputs(fit, observed, layout, schedule, cells)
            inputs |= initial
        response = replace(fit.response, dims=x.dims, axis=layout.start, dtype=float_type(x).name)  # type: ignore[arg-type]
        output = response.output(self, layout.coordinates | layout.member_labels(x))
        function = partial(solver.forecast, shape=output.shape)
        found = map_cells(function, inputs, {"forecast": output}, cells, label="predict")
        return response.finish(found["forecast"])


def _fitted_quantities(fit: Fitted) -> xr.DataArray:
    """An array with y's name and the labels of its indices."""
    return fit.params["status"].rename(fit.response.name)


def _members(x: xr.DataArray, layout: Hindcast) -> Input:
    """(cell, start, lead, member)."""
    return Input(*layout.complete(x), layout.starts.positions)


def _initial_inputs(
    fit: Fitted, observed: Data | None, layout: Hindcast, schedule: FittedLayout, cells: Cells
) -> tuple[Cells, dict[str, Input]]:
    """The last observation before each start, from the fit's record and from newer data."""
    known = schedule.known_steps(layout)
    rows = known - fit.state["first"]
    rows[(rows < 0) | (rows >= fit.params.sizes["record_step"])] = -1
    inputs, covered = {"initial": Input(fit.params["record"], ("record_step",), rows)}, rows >= 0
    if observed is not None:
        y = observed_like(observed, _fitted_quantities(fit))
        require_series(y, "observed")
        time = read_timeline(y, "observed").on(schedule.clock, "the fit")
        cells, y = cells.join(y, [time.dim], "observed", "the fit")
        inputs["newer"] = Input(y, (time.dim,), time.locate(known))
        covered |= time.locate(known) >= 0
    fix = "pass observations that reach them as observed=, or use method='trend'"
    report_unobserved(covered, layout, fix, "they are corrected without the initial value")
    return cells, inputs


def _slope(x: Array, y: Array, size: Array) -> Array:
    """Of centred y on centred x along the starts; 0 where x is rounding error beside `size`."""
    squares = (x * x).sum(axis=1)
    return np.where(squares > (FLAT * size) ** 2 * x.shape[1], (x * y).sum(axis=1) / squares, 0.0)


@dataclass(frozen=True, eq=False)
class _Solver(Solver):
    terms: tuple[str, ...]
    years: Array
    seasons: Array  # Which of the start months each start is in.
    shape: tuple[int, int]  # (start month, lead)
    stored: tuple[int, ...] = ()  # The same, without the dims that the parameters lack.

    def fit(self, block: Block, fold: Fold) -> Block:
        present = ~np.isnan(block["x"])
        with np.errstate(invalid="ignore", divide="ignore"):
            error = block["x"].sum(axis=3, where=present) / present.sum(axis=3) - block["y"]
            error[:, ~fold.train] = np.nan
            months = [
                self._fit_month(block, error, self.seasons == month)
                for month in range(self.shape[0])
            ]
        return {
            name: np.stack([month[name] for month in months], axis=1).reshape(-1, *self.stored)
            for name in months[0]
        }

    def _fit_month(self, block: Block, error: Array, starts: Array) -> Block:
        error, used = error[:, starts], ~np.isnan(error[:, starts])
        if "initial" in self.terms:
            used &= ~np.isnan(block["initial"][:, starts, None])
        count = used.sum(axis=1)
        params = {}

        def centred(values: Array, name: str) -> Array:
            params[name] = np.where(used, values, 0.0).sum(axis=1) / count
            return np.where(used, values - params[name][:, None], 0.0)

        error = centred(error, "bias")
        if "trend" in self.terms:
            years = centred(self.years[starts, None], "year_mean")
            params["trend"] = _slope(years, error, params["year_mean"])
        if "initial" in self.terms:
            initial = centred(block["initial"][:, starts, None], "initial_mean")
            size = np.abs(params["initial_mean"]) + np.abs(initial).max(axis=1)
            if "trend" in self.terms:
                # Two regressors by partialling out the first.
                params["initial_trend"] = _slope(years, initial, params["year_mean"])
                initial = initial - params["initial_trend"][:, None] * years
            params["initial_slope"] = _slope(initial, error, size)
            if "trend" in self.terms:
                params["trend"] -= params["initial_slope"] * params["initial_trend"]
        enough = count >= _LEAST_STARTS
        status = np.select([enough, count > 0], [Status.OK, Status.TOO_SHORT], Status.MASKED)
        params = {name: np.where(enough, values, np.nan) for name, values in params.items()}
        return params | {"status": status, "n_valid": count}

    def predict(self, params: Block, block: Block, fold: Fold) -> Array:
        return self._corrected(params, block, fold.test)

    def forecast(self, block: Block, shape: tuple[int, ...]) -> Block:
        if "newer" in block:
            newer = block["newer"]
            block = block | {"initial": np.where(np.isnan(newer), block["initial"], newer)}
        return {"forecast": self._corrected(block, block, slice(None)).reshape(-1, *shape)}

    def _corrected(self, params: Block, block: Block, starts: slice) -> Array:
        def each_start(name: str) -> Array:
            return params[name].reshape(-1, *self.shape)[:, self.seasons[starts]]

        drift = each_start("bias")
        if "trend" in self.terms:
            years = self.years[starts, None] - each_start("year_mean")
            drift = drift + each_start("trend") * years
        if "initial" in self.terms:
            initial = block["initial"][:, starts, None] - each_start("initial_mean")
            expected = each_start("initial_trend") * years if "trend" in self.terms else 0.0
            initial = np.where(np.isnan(initial), expected, initial)
            drift = drift + each_start("initial_slope") * initial
        return block["x"][:, starts] - drift[..., None]

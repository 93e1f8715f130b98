"""The labelled side of the rain models: settings, units, and the layout of a fit."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from xwasp._checks import check_choice, check_flag, check_integer, check_number
from xwasp._engine.map_cells import Input, Output, float_type, map_cells
from xwasp._engine.status_outputs import N_VALID, STATUS
from xwasp._labels.attributes import units_of
from xwasp._labels.axes import Data
from xwasp._labels.cells import Cells
from xwasp._labels.clock import Clock
from xwasp._labels.hindcast import Hindcast
from xwasp._labels.inputs import require_series
from xwasp._labels.timeline import Timeline, period_ends, read_timeline
from xwasp._models.base.folds import Cases
from xwasp._models.base.protocol import Fitted, Model, Response, Training
from xwasp._models.rain.inputs import MEMBER, MonthlyCases, RawForecast, declared_units, millimetres
from xwasp._models.rain.pools import Pools
from xwasp._models.rain.solver import TAIL_PARTS, Amounts, Forecaster, Marginal, RainSolver
from xwasp._typing import Array, Block

_START, _MEMBER, _TIME = "training_start", "training_member", "observed_time"
_SAMPLES = ("forecast_sample", "observed_sample")


class RainModel(Model):
    """A map from probabilities under the raw forecasts to probabilities under the observations.

    A subclass is a dataclass with at least the fields below, and supplies that map.
    """

    marginal: str
    seed: int
    window: int
    months: int
    shuffle: bool
    tail: str
    tail_fit: str
    tail_quantile: float
    trace: float
    base: Any

    _least_pairs: ClassVar[int] = 0  # Of forecasts and observations, for a fit.
    _draws_in_order: ClassVar[bool] = False  # If so, members are mixed when not shuffled.

    def __post_init__(self) -> None:
        check_choice("marginal", self.marginal, ("hybrid", "empirical"))
        check_choice("tail", self.tail, ("burr", "pareto"))
        check_choice("tail_fit", self.tail_fit, ("least_squares", "likelihood"))
        check_number("tail_quantile", self.tail_quantile, 0, 1, strict=True)
        check_number("trace", self.trace, 0)
        check_integer("seed", self.seed, 0)
        check_flag("shuffle", self.shuffle)
        for name, width in {"window": self.window, "months": self.months}.items():
            check_integer(name, width)
            if width % 2 == 0:
                raise ValueError(
                    f"{name}={width} has no middle; use an odd number, such as {width + 1}."
                )
        object.__setattr__(self, "base", _plain_period(self.base))

    def _summarise(self, members: Array) -> Array:
        """What is used of the raw members (cell, start, lead, member), in as many dims."""
        return members

    def _ensemble_size(self, given: int) -> int:
        return given

    def _members(self, raw: RawForecast) -> dict[str, Any]:
        """The member dim of a forecast, if it has one."""
        return raw.members

    def _sample_members(self, raw: RawForecast) -> dict[str, Any]:
        """The member dim of the stored forecasts, if they have one."""
        name = raw.layout.member
        return {} if name is None else {_MEMBER: raw.data.sizes[name]}

    def _dependence(
        self, raw: Marginal, x: Array, observed: Marginal, y: Array, status: Array
    ) -> Block:
        """The model's own parameters for each row, from its pooled forecasts and outcomes."""
        return {}

    @abstractmethod
    def _levels(
        self, u: Array, params: Block, observed: Marginal, seeds: Array, member_keys: Array
    ) -> Array:
        """Probabilities (row, start, member) under the observations, from those of raw forecasts.

        A negative u is a zero: its probability is somewhere below −u.
        """

    def _model_params(self, units: str = "1") -> dict[str, Output]:
        """The parameters that each start month and lead has, as yet without those dims."""
        params = {"status": STATUS, "n_valid": N_VALID}
        for source in ("forecast", "observed") if self.marginal == "hybrid" else ():
            for part, own in zip(TAIL_PARTS, (units, units, "1", "1"), strict=True):
                attrs = {"long_name": f"{part} of the {source} tail", "units": own}
                params[f"{source}_tail_{part}"] = Output(attrs=attrs)
        return params

    def _training(self, x: Data, y: xr.DataArray, observed: Data | None) -> Training:
        self._refuse_observed(observed)
        require_series(y, "y")
        raw, time = RawForecast.read(x), read_timeline(y, "y")
        layout, clock = raw.layout, time.clock
        if not clock.has_dates or not layout.starts.clock.has_dates:
            raise ValueError(
                f"{type(self).__name__} fits each calendar month, but x and y are not both dated; "
                "give them dates with .assign_coords(...)."
            )
        units = {"x": declared_units(raw.data), "y": declared_units(y)}
        x_amounts = self._amounts(units["x"] or units["y"], units["y"], clock)
        cases, in_base = Cases.of_hindcast(layout, time), time.within(self.base)
        record = _part(time, in_base)
        cells, inputs = raw.onto(Cells.of(y, [time.dim]), "y", self.seed)
        pools = Pools.of(layout, record, self.window, self.months)
        request = raw.request(layout, clock, "y")
        params = self._params(raw, y, record, pools)
        solver = RainSolver(
            Forecaster(self, pools, record.steps, clock, request, x_amounts),
            self._amounts(units["y"], units["y"], clock),
            replace(time, positions=np.arange(time.steps.size)).locate(cases.valid),
            in_base,
            {name: output.shape for name, output in params.items()},
        )
        order = [MEMBER if dim == layout.member else dim for dim in raw.data.dims]
        order = order if MEMBER in order else _after(order, layout.case_dims[-1], MEMBER)
        state = {
            "clock": asdict(clock),
            "name": None if raw.data.name is None else str(raw.data.name),
            "units": units,
            "leads": layout.leads,
            "lead_unit": layout.lead_unit,
            "on_valid_time": layout.on_valid_time,
        }
        return Training(
            cells,
            MonthlyCases(cases.axis, cases.valid, cases.known, pools),
            inputs | {"y": Input(y, (time.dim,), time.positions)},
            solver,
            params,
            layout.coordinates | self._members(raw),
            Response.of(y, layout.start, [*order, *(d for d in cells.dims if d not in order)]),
            state,
        )

    def _params(
        self, raw: RawForecast, y: xr.DataArray, record: Timeline, pools: Pools
    ) -> dict[str, Output]:
        layout, units = raw.layout, units_of(y)
        leads = {dim: labels for dim, labels in layout.coordinates.items() if dim != layout.start}
        dims = {"month": pools.months} | leads
        params = {name: replace(out, dims=dims) for name, out in self._model_params(units).items()}
        starts = {_START: xr.Variable(_START, layout.starts.stamps)}
        params["forecast_sample"] = Output(
            starts | leads | self._sample_members(raw),
            {"long_name": "raw forecasts that were trained on", "units": units},
            float_type(raw.data),
        )
        params["observed_sample"] = Output(
            {_TIME: xr.Variable(_TIME, record.stamps)},
            {"long_name": "observed record that was trained on", "units": units},
            float_type(y),
        )
        for name, title in {
            "n_missing_members": "missing values among the raw members",
            "n_missing_days": "starts and leads without an observation",
        }.items():
            params[name] = replace(N_VALID, attrs={"long_name": title, "units": "1"})
        return params

    def _predict(self, fit: Fitted, x: Data, observed: Data | None) -> xr.DataArray:
        self._refuse_observed(observed)
        state, clock = fit.state, Clock(**fit.state["clock"])
        raw = RawForecast.read(x, state["name"])
        amounts = self._new_amounts(declared_units(raw.data), state["units"], clock)
        trained = _trained_layout(fit, raw.layout)
        request = raw.request(trained, clock, "the fit")
        record = read_timeline(fit.params, "the fit", _TIME).on(clock, "the fit")
        pools = Pools.of(trained, record, self.window, self.months)
        cells, inputs = raw.onto(fit.cells, "the fit", self.seed)
        forecaster = Forecaster(self, pools, record.steps, clock, request, amounts)
        output = fit.response.output(self, raw.layout.coordinates | self._members(raw))
        found = map_cells(
            partial(forecaster, shape=output.shape),
            inputs | fit.inputs(*self._model_params(), *_SAMPLES),
            {"forecast": output},
            cells,
            label="predict",
            skip_empty="observed_sample",
        )
        return fit.response.finish(found["forecast"])

    def _amounts(self, units: str | None, y_units: str | None, clock: Clock) -> Amounts:
        millimetre = 1 / millimetres(y_units, "y", clock)
        return Amounts(millimetres(units, "x", clock) * millimetre, millimetre, self.trace)

    def _new_amounts(self, units: str | None, trained: Mapping[str, Any], clock: Clock) -> Amounts:
        """Input without units is in those it had in training, which were y's if it had none."""
        assumed = self._amounts(trained["x"] or trained["y"], trained["y"], clock)
        amounts = assumed if units is None else self._amounts(units, trained["y"], clock)
        if trained["x"] is None and amounts != assumed:
            raise ValueError(
                f"x is in {units!r}, but had no units in training, where it was taken to be in "
                f"{trained['y'] or 'mm'!r}; fit again with x.assign_attrs(units=...)."
            )
        return amounts


def _trained_layout(fit: Fitted, like: Hindcast) -> Hindcast:
    return replace(
        like,
        starts=read_timeline(fit.params, "the fit", _START),
        leads=np.array(fit.state["leads"], np.float64),
        lead_unit=fit.state["lead_unit"],
        on_valid_time=fit.state["on_valid_time"],
    )


def _part(time: Timeline, kept: Array) -> Timeline:
    return replace(
        time, steps=time.steps[kept], stamps=time.stamps[kept], positions=time.positions[kept]
    )


def _after(dims: list[Any], dim: str, new: str) -> list[Any]:
    cut = dims.index(dim) + 1
    return [*dims[:cut], new, *dims[cut:]]


def _plain_period(base: Any) -> Any:
    """A base period as a pair that JSON can hold."""
    if base is None:
        return None
    return tuple(
        end if end is None else int(end) if isinstance(end, int | np.integer) else str(end)
        for end in period_ends(base)
    )

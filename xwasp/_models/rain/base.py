"""The labelled side of the rain models: settings, units, and the layout of a fit."""

from abc import abstractmethod
from dataclasses import asdict, replace
from functools import partial
from typing import Any, ClassVar, get_args

import numpy as np
import xarray as xr

from xwasp._checks import check_choice, check_flag, check_integer, check_number
from xwasp._climate.observed_record import verifying_record
from xwasp._engine.map_cells import Input, Output, float_type, map_cells
from xwasp._engine.status_outputs import N_VALID, STATUS
from xwasp._labels.attributes import units_of
from xwasp._labels.axes import Data
from xwasp._labels.cells import Cells
from xwasp._labels.clock import Clock
from xwasp._labels.hindcast import Hindcast
from xwasp._labels.observed_steps import StepsOfLeads, on_known_clock
from xwasp._labels.padding import report_padded_base
from xwasp._labels.rain_screen import RainScreen
from xwasp._labels.timeline import Timeline, period_ends, read_timeline
from xwasp._models.base.folds import Cases
from xwasp._models.base.protocol import Fitted, Model, Response, Training
from xwasp._models.rain.amounts import Amounts, by_the_calendar, declared_units
from xwasp._models.rain.inputs import MEMBER, MonthlyCases, RawForecast
from xwasp._models.rain.marginal import TAIL_PARTS, Marginal, MarginalKind, Source, Tail, TailFit
from xwasp._models.rain.pools import Pools
from xwasp._models.rain.solver import Forecaster, Pairs, RainSolver, Streams
from xwasp._typing import Array, Block

# The samples that a fit keeps, and their dims.
_SAMPLES = ("forecast_sample", "observed_sample")
_START = "training_start"
_MEMBER = "training_member"
_TIME = "observed_time"


class RainModel(Model):
    """A map from probabilities under the raw forecasts to probabilities under the observations.

    A subclass is a dataclass with at least the fields below, and supplies that map. The
    solver's `Method` says what each of its hooks does.
    """

    marginal: MarginalKind
    seed: int
    window: int
    months: int
    shuffle: bool
    tail: Tail
    tail_fit: TailFit
    tail_quantile: float
    trace: float
    base: Any

    _calibrates_x: ClassVar[bool] = True  # So the columns of a DataFrame x are stations.
    _least_pairs: ClassVar[int] = 0
    _draws_in_order: ClassVar[bool] = False

    def __post_init__(self) -> None:
        check_choice("marginal", self.marginal, get_args(MarginalKind))
        check_choice("tail", self.tail, get_args(Tail))
        check_choice("tail_fit", self.tail_fit, get_args(TailFit))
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
        return members

    def _ensemble_size(self, raw_members: int) -> int:
        return raw_members

    def _dependence(self, pairs: Pairs, status: Array) -> Block:
        return {}

    @abstractmethod
    def _levels(self, u: Array, params: Block, observed: Marginal, streams: Streams) -> Array: ...

    def _model_params(self, units: str | None = None) -> dict[str, Output]:
        params = {"status": STATUS, "n_valid": N_VALID}
        if self.marginal == "empirical":
            return params
        for source in get_args(Source):
            for part, part_units in zip(TAIL_PARTS, (units, units, "1", "1"), strict=True):
                attrs = {"long_name": f"{part} of the {source} tail", "units": part_units}
                params[f"{source}_tail_{part}"] = Output(attrs=attrs)
        return params

    def _members(self, raw: RawForecast) -> dict[str, Any]:
        """The member dim of a forecast, if it has one."""
        return raw.members

    def _sample_members(self, raw: RawForecast) -> dict[str, Any]:
        """The member dim of the stored forecasts, if they have one."""
        if raw.layout.member is None:
            return {}
        return {_MEMBER: raw.data.sizes[raw.layout.member]}

    def _training(self, x: Data, y: xr.DataArray, observed: Data | None) -> Training:
        self._refuse_observed(observed)
        raw = RawForecast.read(x)
        layout = raw.layout
        y, time = verifying_record(y, raw.data)
        clock = time.clock
        self._require_dates(layout, clock)
        units = {"x": declared_units(raw.data), "y": declared_units(y)}
        raw = replace(raw, data=by_the_calendar(raw.data, units, clock))
        x_amounts = Amounts.of(declared_units(raw.data), units["y"], clock, self.trace)

        cases = Cases.of_hindcast(layout, time)
        in_base = time.within(self.base)
        report_padded_base(y, time, self.base, in_base)
        record = _part(time, in_base)
        cells, inputs = raw.onto(Cells.of(y, [time.dim]), "y", self.seed)
        inputs["x"] = replace(inputs["x"], screen=raw.screen(clock, assumed_units=units["y"]))
        inputs["y"] = Input(y, (time.dim,), time.positions, screen=RainScreen.of(y, "y", clock))
        pools = Pools.of(layout, record, window=self.window, months=self.months)

        forecaster = Forecaster(
            model=self,
            pools=pools,
            steps=record.steps,
            clock=clock,
            request=raw.request(layout, clock, "y"),
            amounts=x_amounts,
        )
        params = self._params(raw, y, record, pools)
        sorted_time = replace(time, positions=np.arange(time.steps.size))  # As a block holds y.
        solver = RainSolver(
            forecaster=forecaster,
            observed_amounts=Amounts.of(units["y"], units["y"], clock, self.trace),
            verifying=sorted_time.locate(cases.valid),
            in_base=in_base,
            shapes={name: output.shape for name, output in params.items()},
        )
        return Training(
            cells=cells,
            cases=MonthlyCases(**vars(cases), pools=pools),
            inputs=inputs,
            solver=solver,
            params=params,
            forecast=layout.coordinates | self._members(raw),
            response=Response.of(y, layout.start, _forecast_dims(raw, cells)),
            state={
                "clock": asdict(clock),
                "name": None if raw.data.name is None else str(raw.data.name),
                "units": units,
                "leads": layout.leads,
                "lead_unit": layout.lead_unit,
                "on_valid_time": layout.on_valid_time,
                "observed_by_start": isinstance(time, StepsOfLeads),
            },
        )

    def _require_dates(self, layout: Hindcast, clock: Clock) -> None:
        if not clock.has_dates or not layout.starts.clock.has_dates:
            raise ValueError(
                f"{type(self).__name__} fits each calendar month, but x and y are not both dated; "
                "give them dates with .assign_coords(...)."
            )

    def _params(
        self, raw: RawForecast, y: xr.DataArray, record: Timeline, pools: Pools
    ) -> dict[str, Output]:
        """The variables of a fit."""
        layout = raw.layout
        units = units_of(y)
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
        counts = {
            "n_missing_members": "missing values among the raw members",
            "n_missing_days": "starts and leads without an observation",
        }
        for name, title in counts.items():
            params[name] = replace(N_VALID, attrs={"long_name": title, "units": "1"})
        return params

    def _predict(self, fit: Fitted, x: Data, observed: Data | None) -> xr.DataArray:
        self._refuse_observed(observed)
        clock = Clock(**fit.state["clock"])
        raw = RawForecast.read(x, fit.state["name"])
        units = fit.state["units"]
        raw = replace(raw, data=by_the_calendar(raw.data, units, clock))
        amounts = Amounts.of_new_forecast(declared_units(raw.data), units, clock, self.trace)

        trained = _trained_layout(fit, raw.layout)
        request = raw.request(trained, clock, "the fit")
        record = _trained_record(fit, clock)
        forecaster = Forecaster(
            model=self,
            pools=Pools.of(trained, record, window=self.window, months=self.months),
            steps=record.steps,
            clock=clock,
            request=request,
            amounts=amounts,
        )
        cells, inputs = raw.onto(fit.cells, "the fit", self.seed)
        screen = raw.screen(clock, assumed_units=units["x"] or units["y"])
        inputs["x"] = replace(inputs["x"], screen=screen)
        output = fit.response.output(self, raw.layout.coordinates | self._members(raw))
        result = map_cells(
            partial(forecaster, shape=output.shape),
            inputs | fit.inputs(*self._model_params(), *_SAMPLES),
            {"forecast": output},
            cells,
            label="predict",
            skip_empty="observed_sample",
        )
        return fit.response.finish(result["forecast"])


def _trained_layout(fit: Fitted, like: Hindcast) -> Hindcast:
    """The starts and leads that a fit was trained on, under the dim names of a new forecast."""
    return replace(
        like,
        starts=read_timeline(fit.params, "the fit", _START),
        leads=np.array(fit.state["leads"], np.float64),
        lead_unit=fit.state["lead_unit"],
        on_valid_time=fit.state["on_valid_time"],
    )


def _trained_record(fit: Fitted, clock: Clock) -> Timeline:
    """The time axis of the observations that a fit has kept."""
    if fit.state.get("observed_by_start"):
        return on_known_clock(fit.params[_TIME].values, clock, _TIME, "the fit")
    return read_timeline(fit.params, "the fit", _TIME).on(clock, "the fit")


def _part(time: Timeline, kept: Array) -> Timeline:
    return replace(
        time, steps=time.steps[kept], stamps=time.stamps[kept], positions=time.positions[kept]
    )


def _forecast_dims(raw: RawForecast, cells: Cells) -> list[Any]:
    """The raw forecast's dims, with members after the leads if it has none, then y's others."""
    layout = raw.layout
    dims = [MEMBER if dim == layout.member else dim for dim in raw.data.dims]
    if MEMBER not in dims:
        dims.insert(dims.index(layout.case_dims[-1]) + 1, MEMBER)
    return dims + [dim for dim in cells.dims if dim not in dims]


def _plain_period(base: Any) -> Any:
    """A base period as a pair that JSON can hold."""
    if base is None:
        return None
    return tuple(_plain_end(end) for end in period_ends(base))


def _plain_end(end: Any) -> int | str | None:
    if end is None:
        return None
    if isinstance(end, int | np.integer):
        return int(end)
    return str(end)

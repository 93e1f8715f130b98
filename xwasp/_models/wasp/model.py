"""WASP: transform the predictors for each cell and lead, then regress."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xwasp._checks import check_flag
from xwasp._climate.wavelet_settings import band_coordinate
from xwasp._engine.map_cells import Input, map_cells, take_along
from xwasp._engine.status_outputs import N_VALID, STATUS
from xwasp._kernels.wasp.knn import member_draws
from xwasp._labels.attributes import units_of
from xwasp._labels.axes import Data
from xwasp._labels.cells import Cells
from xwasp._models.base.blocks import per_cell
from xwasp._models.base.folds import Fold
from xwasp._models.base.leads import (
    Lead,
    by_lead,
    checked_lead,
    lead_dims,
    lead_list,
    member_dims,
    valid_steps,
)
from xwasp._models.base.protocol import Fitted, Model, Response, Solver, Training
from xwasp._models.base.series_inputs import NewSeries, Pairing, SeriesPair, with_history
from xwasp._models.variance_transform.model import (
    VarianceTransform,
    check_transform,
    map_transform,
    transformer_of,
)
from xwasp._models.variance_transform.parameters import CALIBRATION
from xwasp._models.wasp.closed_form import ClosedForm
from xwasp._models.wasp.features import Context, Features, Record, Window
from xwasp._models.wasp.knn import KNN
from xwasp._models.wasp.regressors import Linear, Regressor
from xwasp._models.wasp.selection import (
    PIC,
    Selection,
    Stepwise,
    calibration_response,
    check_length,
)
from xwasp._models.wasp.staged import Staged
from xwasp._typing import Array, Block


@dataclass(frozen=True)
class WASP(Model):
    """Wavelet System Prediction: regress on variance-transformed predictors.

    In each cell, every predictor x(t) is transformed against y(t + lead), and the regressor maps
    the results to y. The defaults never read a later predictor value.

    Parameters
    ----------
    transform : VarianceTransform or None
        None regresses on the predictors as they are.
    select : PIC, Stepwise or None
        How to choose among the predictors, in each cell and at each lead and depth. None uses
        them all. A selection adds ``order``, ``pic`` and ``weight`` to the fit's parameters.
    regressor : Linear, KNN or DLM
        How the transformed predictors map to the response.
    blend : bool
        Average the forecasts of the models at every depth 1 … J, instead of using depth J alone.
        **Without it, set** ``levels`` **too.** The slowest bands at the default depth make only
        a cycle or two in the record, so they match any slow response by chance, and the model
        overfits badly: its held-out error can be well above climatology's.
    lead : int or list of int
        In time steps. A list adds a ``lead`` dim. Forecasts are labelled by the time they are
        valid for, so they reach ``lead`` steps past the end of x.

    Notes
    -----
    The calibration rows are those with y and every predictor. A predictor that is constant in a
    cell is left out there.

    References
    ----------
    Jiang, Rashid, Johnson and Sharma (2021), *Environmental Modelling and Software* 135, 104907.

    Examples
    --------
    >>> import xwasp
    >>> ds = xwasp.datasets.example()
    >>> x = ds[["nino34", "pdo", "sam", "dmi"]]
    >>> x.wasp.fit(ds.spi12, xwasp.WASP(lead=[0, 3])).predict(x).dims
    ('time', 'lead', 'lat', 'lon')
    """

    transform: VarianceTransform | None = field(default=VarianceTransform())
    select: Selection | None = None
    regressor: Regressor = field(default=Linear())
    blend: bool = True
    lead: Lead = 0

    def __post_init__(self) -> None:
        check_transform(self.transform)
        if not isinstance(self.select, PIC | Stepwise | None):
            raise TypeError(f"select={self.select!r}; pass PIC(), Stepwise() or None.")
        if not isinstance(self.regressor, Regressor):
            raise TypeError(f"regressor={self.regressor!r}; pass Linear(), KNN() or DLM().")
        check_flag("blend", self.blend)
        object.__setattr__(self, "lead", checked_lead(self.lead))

    @classmethod
    def published(cls, levels: int | None = None, *, lead: Lead = 0) -> "WASP":
        """The recipe of the R package's paper, with the same numbers. **It looks ahead.**

        That is a Haar MODWT with the periodic boundary and period scaling, `PIC` selection, and
        `KNN` with R's extrapolation, at one depth. Use it to reproduce results, not to forecast.

        Parameters
        ----------
        levels : int, optional
            As for `VarianceTransform`.
        lead : int or list of int
            As for `WASP`.

        Examples
        --------
        >>> import xwasp
        >>> xwasp.WASP.published(levels=8).select
        PIC(alpha=0.1, max_predictors=None)
        """
        transform = VarianceTransform(levels=levels, boundary="periodic", scaling="period")
        return cls(transform, PIC(), KNN(extrapolate="covariance"), blend=False, lead=lead)

    @property
    def _route(self) -> ClosedForm | Staged:
        transform, regressor = self.transform, self.regressor
        if transform and isinstance(regressor, Linear) and not self.select:
            rule = transformer_of(transform).rule
            if not (rule.period or rule.unbiased or rule.detrend):
                return ClosedForm(transform, regressor.ridge, self.blend)
        return Staged(transform, regressor, self.blend, self.select)

    @property
    def _reads_record(self) -> bool:
        """Whether a forecast goes back to the training data, so that a fit must keep them."""
        return self.regressor._reads_sample or isinstance(self.select, Stepwise)

    def _reach(self, levels: int, predictors: int) -> int:
        """How many earlier steps a forecast reads. Stepwise filters feed one another."""
        chained = self.select.max_predictors if isinstance(self.select, Stepwise) else 1
        reach = transformer_of(self.transform).reach(levels) if self.transform else 0
        return reach * min(chained or predictors, predictors)

    def _ensemble(self, cells: Cells) -> tuple[dict[str, Input], dict[str, Any]]:
        """The input and the dim that an ensemble adds."""
        if not self.regressor._ensemble:
            return {}, {}
        members, seed = self.regressor._ensemble
        return {"seeds": Input(cells.seeds(seed), raw=True)}, member_dims(members)

    def _look_ahead(self) -> str | None:
        return transformer_of(self.transform).look_ahead if self.transform else None

    def _training(self, x: Data, y: xr.DataArray, observed: Data | None) -> Training:
        self._refuse_observed(observed)
        pair = SeriesPair.read(x, y, lead_list(self.lead))
        if self.select:
            check_length(pair)
        levels = transformer_of(self.transform).levels(pair) if self.transform else 0
        band, leads = band_coordinate(levels, pair.x_time), lead_dims(self.lead, pair.y_time)
        outputs = self._route.outputs(pair.predictors.labels, band, units_of(y), levels)
        outputs |= {"status": STATUS, "n_valid": N_VALID}
        kept = pair.record() if self._reads_record or self._reach(levels, 1) else {}
        seeds, members = self._ensemble(pair.cells)
        return Training(
            pair.cells,
            pair.cases,
            pair.inputs | seeds,
            _Solver(self, pair.pairing, pair.x_time.first),
            by_lead(outputs, leads),
            forecast={pair.y_time.dim: pair.cases.axis.coordinate(), **leads, **members},
            response=Response.of(y, pair.y_time.dim),
            state=pair.state | {"levels": levels, "params": list(outputs)},
            kept=kept | (_kept_response(pair) if self._reads_record else {}),
        )

    def _read(self, fit: Fitted, x: Data) -> NewSeries:
        reach = self._reach(fit.state["levels"], len(fit.state["predictors"]))
        new = NewSeries.read(fit, x, reach)
        if self.transform and self.transform.scaling == "period" and new.time.span.size < 2:
            raise ValueError(
                "x has one time step, but scaling='period' standardises new data on themselves; "
                "pass a whole period, or fit with scaling='frozen'."
            )
        return new

    def _transform(self, fit: Fitted, x: Data) -> Data:
        """The series at full depth. Stepwise makes none, so NaN, of a predictor it passed over."""
        route = self._route
        if not self.transform:
            raise TypeError("This WASP was fitted with transform=None; use predict().")
        if not isinstance(self.lead, int):
            raise TypeError(
                f"This WASP has lead={list(self.lead)}, and each lead has a transform of its own; "
                "fit one lead, as a whole number, to call transform()."
            )
        if isinstance(route, ClosedForm):
            raise TypeError(
                "A linear WASP without selection folds its transform into one formula, so it has "
                "no transform(); use x.wasp.transform(y), or fit a VarianceTransform()."
            )
        new = self._read(fit, x)
        function = partial(
            _features_block,
            features=route.features,
            start=new.history,
            first=new.first,
            present=new.time.present,
        )
        inputs = new.inputs | fit.inputs(*CALIBRATION)
        if isinstance(self.select, Stepwise):
            inputs |= _record_inputs(fit) | fit.inputs("order")
            # To `map_transform`, a "y" means that it is calibrating.
            inputs["response"] = inputs.pop("y")
        settings = replace(self.transform, levels=fit.state["levels"])
        return map_transform(
            function, inputs, new.predictors, new.cells, new.time, fit.response, settings
        )

    def _predict(self, fit: Fitted, x: Data, observed: Data | None) -> xr.DataArray:
        self._refuse_observed(observed)
        new = self._read(fit, x)
        time, steps = new.time, valid_steps(new.time, self.lead)
        inputs, members = self._ensemble(new.cells)
        dims = {time.dim: time.coordinate(steps), **lead_dims(self.lead, time), **members}
        inputs |= _record_inputs(fit) if self._reads_record else {}
        pairing = Pairing(lead_list(self.lead), fit.params.sizes.get("record_step", 0), 0)
        solver = _Solver(self, pairing, fit.state["first"])
        # For each lead, the row of x that forecasts each valid step.
        rows = steps - time.first - np.array(lead_list(self.lead))[:, None]
        found = map_cells(
            partial(solver.forecast, start=new.history, first=new.first, rows=rows),
            new.inputs | inputs | fit.inputs(*fit.state["params"]),
            {"forecast": fit.response.output(self, dims)},
            new.cells,
            label="predict",
            skip_empty=fit.state["params"][0],
        )
        return fit.response.finish(found["forecast"])


def _at_lead(model: WASP, params: Block, index: int) -> Block:
    if isinstance(model.lead, int):
        return params
    return {name: values[:, index] for name, values in params.items()}


def _features_block(
    block: Block, out: Block, features: Features, start: int, first: int, present: Any
) -> None:
    x, own, record = with_history(block), per_cell(block), None
    if "record" in block:
        allowed = np.ones(block["record"].shape[2], bool)
        y = calibration_response(block["record"], own["response"], allowed)[0]
        record = Record(block["record"], y, allowed)
    window = Window(x, start, x.shape[2], first)
    out["series"][:] = features.apply(own, window, record)[0][:, :, present]


def _record_inputs(fit: Fitted) -> dict[str, Input]:
    record = [fit.params[f"record_{index}"] for index in range(len(fit.state["predictors"]))]
    return {
        "record": Input(record, ("record_step",)),
        "y": Input(fit.params["record_response"], ("response_step",)),
    }


def _kept_response(pair: SeriesPair) -> dict[str, xr.DataArray]:
    """The response, once for all leads, as `Pairing.response` takes it."""
    take = pair.inputs["y"].take
    assert take is not None
    kept = take_along(pair.y, pair.y_time.dim, take, {"response_step": take.size})
    title = "training record of the response"
    return {"record_response": kept.drop_attrs(deep=False).assign_attrs(long_name=title)}


@dataclass(frozen=True)
class _Solver(Solver):
    model: WASP
    pairing: Pairing
    origin: int  # The step of the training record's first row.

    def fit(self, block: Block, fold: Fold) -> Block:
        transform, route, pairing = self.model.transform, self.model._route, self.pairing
        levels = transformer_of(transform).bands.depth(pairing.length(fold)) if transform else 0
        x, y = block["x"], per_cell(block)["y"]
        fits = [
            route.fit(x, pairing.response(y, index), pairing.allowed(fold, index), levels)
            for index in range(len(pairing.leads))
        ]
        if isinstance(self.model.lead, int):
            return fits[0]
        return {name: np.stack([fit[name] for fit in fits], axis=1) for name in fits[0]}

    def predict(self, params: Block, block: Block, fold: Fold) -> Array:
        x, own = block["x"], per_cell(block)
        out = self._missing(len(params["status"]), fold.test.stop - fold.test.start)
        for index in range(len(self.pairing.leads)):
            start, stop, place = self.pairing.test_rows(fold, index)
            if stop > start:
                context = self._context(own, x, fold, index, range(start, stop))
                fit = _at_lead(self.model, params, index)
                found = self.model._route.predict(fit, Window(x, start, stop, 0), context)
                out[:, place : place + stop - start, index] = found
        return out

    def forecast(self, block: Block, start: int, first: int, rows: Array) -> Block:
        """From a fit and new predictors; `rows` (lead, valid step) are those that forecast."""
        x = with_history(block)
        own = per_cell(block)
        params = {n: v for n, v in own.items() if n not in ("x", "history", "record", "y", "seeds")}
        out, stop = self._missing(len(params["status"]), rows.shape[1]), x.shape[2]
        for index, wanted in enumerate(rows):
            issued = range(first + start, first + stop)
            context = self._context(own, block.get("record", x), None, index, issued)
            fit = _at_lead(self.model, params, index)
            found = self.model._route.predict(fit, Window(x, start, stop, first), context)
            inside = (wanted >= 0) & (wanted < found.shape[1])
            out[:, inside, index] = found[:, wanted[inside]]
        return {"forecast": out[:, :, 0] if isinstance(self.model.lead, int) else out}

    def _missing(self, cells: int, cases: int) -> Array:
        members = (self.model.regressor._ensemble or ())[:1]
        return np.full((cells, cases, len(self.pairing.leads), *members), np.nan)

    def _context(
        self, block: Block, x: Array, fold: Fold | None, index: int, rows: range
    ) -> Context:
        """For the forecasts from these rows at one lead; with no fold, all of x was allowed."""
        pairing, record, draws = self.pairing, None, None
        if self.model._reads_record:
            allowed = pairing.allowed(fold, index) if fold else np.ones(pairing.rows, bool)
            record = Record(x, pairing.response(block["y"], index), allowed)
        if ensemble := self.model.regressor._ensemble:
            steps = self.origin + np.arange(rows.start, rows.stop)
            draws = member_draws(block["seeds"], steps, pairing.leads[index], ensemble[0])
        return Context(record, draws)

"""WASP: transform the predictors for each cell and lead, then regress."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
import xarray as xr

from xwasp._checks import check_flag
from xwasp._climate.filters import band_coordinate
from xwasp._kernels.compile import Array
from xwasp._labels.attributes import N_VALID, STATUS, units_of
from xwasp._labels.axes import Data
from xwasp._labels.mapping import map_cells
from xwasp._labels.tiles import Block
from xwasp._models.cases import Fold
from xwasp._models.leads import Lead, by_lead, checked_lead, lead_dims, lead_list, valid_steps
from xwasp._models.protocol import Fitted, Model, Response, Solver, Training
from xwasp._models.regressors import Linear, Regressor
from xwasp._models.routes import ClosedForm, Staged
from xwasp._models.series import NewSeries, Pairing, SeriesPair, per_cell, with_history
from xwasp._models.transform import VarianceTransform


@dataclass(frozen=True)
class WASP(Model):
    """Wavelet System Prediction: regress on variance-transformed predictors.

    In each cell, every predictor x(t) is transformed against y(t + lead), and the regressor maps
    the results to y. The defaults never read a later predictor value.

    Parameters
    ----------
    transform : VarianceTransform or None
        None regresses on the predictors as they are.
    select : None
        Use every predictor.
    regressor : Linear
        How the transformed predictors map to the response.
    blend : bool
        Average the forecasts of the models at every depth 1 … J, instead of using depth J alone.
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
    select: None = None
    regressor: Regressor = field(default=Linear())
    blend: bool = True
    lead: Lead = 0

    def __post_init__(self) -> None:
        if not isinstance(self.transform, VarianceTransform | None):
            raise TypeError(f"transform={self.transform!r}; pass a VarianceTransform() or None.")
        if self.select is not None:
            raise TypeError(f"select={self.select!r}; pass None.")
        if not isinstance(self.regressor, Regressor):
            raise TypeError(f"regressor={self.regressor!r}; pass an instance such as Linear().")
        check_flag("blend", self.blend)
        object.__setattr__(self, "lead", checked_lead(self.lead))

    @property
    def _route(self) -> ClosedForm | Staged:
        transform, regressor = self.transform, self.regressor
        if transform and isinstance(regressor, Linear):
            rule = transform._rule
            if not (rule.period or rule.unbiased or rule.detrend):
                return ClosedForm(transform, regressor.ridge, self.blend)
        return Staged(transform, regressor, self.blend)

    def _look_ahead(self) -> str | None:
        return self.transform._look_ahead() if self.transform else None

    def _training(self, x: Data, y: xr.DataArray, observed: Data | None) -> Training:
        self._refuse_observed(observed)
        pair = SeriesPair.read(x, y, lead_list(self.lead))
        levels = self.transform._levels(pair) if self.transform else 0
        band, leads = band_coordinate(levels, pair.x_time), lead_dims(self.lead, pair.y_time)
        outputs = self._route.outputs(pair.predictors.labels, band, units_of(y), levels)
        outputs |= {"status": STATUS, "n_valid": N_VALID}
        keeps_record = self.transform and self.transform._reach(levels)
        return Training(
            pair.cells,
            pair.cases,
            pair.inputs,
            _Solver(self, pair.pairing),
            by_lead(outputs, leads),
            forecast={pair.y_time.dim: pair.cases.axis.coordinate(), **leads},
            response=Response.of(y, pair.y_time.dim),
            state=pair.state | {"levels": levels, "params": list(outputs)},
            kept=pair.record() if keeps_record else {},
        )

    def _predict(self, fit: Fitted, x: Data, observed: Data | None) -> xr.DataArray:
        self._refuse_observed(observed)
        reach = self.transform._reach(fit.state["levels"]) if self.transform else 0
        new = NewSeries.read(fit, x, reach)
        time, steps = new.time, valid_steps(new.time, self.lead)
        dims = {time.dim: time.coordinate(steps), **lead_dims(self.lead, time)}
        # For each lead, the row of x that forecasts each valid step.
        rows = steps - time.first - np.array(lead_list(self.lead))[:, None]
        found = map_cells(
            partial(_forecast, model=self, start=new.history, first=new.first, rows=rows),
            new.inputs | fit.inputs(*fit.state["params"]),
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


def _forecast(block: Block, model: WASP, start: int, first: int, rows: Array) -> Block:
    x = with_history(block)
    params = {n: v for n, v in per_cell(block).items() if n not in ("x", "history")}
    out = np.full((len(params["status"]), rows.shape[1], len(rows)), np.nan)
    for index, wanted in enumerate(rows):
        found = model._route.predict(_at_lead(model, params, index), x, start, x.shape[2], first)
        inside = (wanted >= 0) & (wanted < found.shape[1])
        out[:, inside, index] = found[:, wanted[inside]]
    return {"forecast": out[:, :, 0] if isinstance(model.lead, int) else out}


@dataclass(frozen=True)
class _Solver(Solver):
    model: WASP
    pairing: Pairing

    def fit(self, block: Block, fold: Fold) -> Block:
        transform, route, pairing = self.model.transform, self.model._route, self.pairing
        levels = transform._bands.depth(pairing.length(fold)) if transform else 0
        x, y = block["x"], per_cell(block)["y"]
        fits = [
            route.fit(x, pairing.response(y, index), pairing.allowed(fold, index), levels)
            for index in range(len(pairing.leads))
        ]
        if isinstance(self.model.lead, int):
            return fits[0]
        return {name: np.stack([fit[name] for fit in fits], axis=1) for name in fits[0]}

    def predict(self, params: Block, block: Block, fold: Fold) -> Array:
        leads, cases = len(self.pairing.leads), fold.test.stop - fold.test.start
        out = np.full((len(params["status"]), cases, leads), np.nan)
        for index in range(leads):
            start, stop, place = self.pairing.test_rows(fold, index)
            if stop > start:
                own = _at_lead(self.model, params, index)
                found = self.model._route.predict(own, block["x"], start, stop)
                out[:, place : place + stop - start, index] = found
        return out

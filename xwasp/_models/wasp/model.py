"""WASP's settings, and its work on labels. `solver` has its work on arrays."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xwasp._checks import check_flag
from xwasp._climate.wavelet_settings import band_coordinate
from xwasp._engine.map_cells import Input, Output, map_cells
from xwasp._engine.status_outputs import N_VALID, STATUS
from xwasp._labels.attributes import inherited, units_of, with_look_ahead
from xwasp._labels.axes import Data
from xwasp._labels.cells import Cells
from xwasp._models.base.issue import label_issue
from xwasp._models.base.leads import (
    Lead,
    by_lead,
    checked_lead,
    lead_dims,
    lead_list,
    member_dims,
    valid_steps,
)
from xwasp._models.base.protocol import Deferred, Fitted, Model, Response, Training
from xwasp._models.base.series_inputs import NewSeries, Pairing, SeriesPair
from xwasp._models.variance_transform.driver import transform_new
from xwasp._models.variance_transform.model import (
    VarianceTransform,
    check_transform,
    transformer_of,
)
from xwasp._models.variance_transform.transformer import Transformer
from xwasp._models.wasp import cautions
from xwasp._models.wasp.closed_form import ClosedForm, has_closed_form
from xwasp._models.wasp.features import Features, IndependentFeatures
from xwasp._models.wasp.issue import up_to_issue
from xwasp._models.wasp.knn import KNN
from xwasp._models.wasp.latest import observed_inputs
from xwasp._models.wasp.record import kept_response, record_inputs
from xwasp._models.wasp.regressors import Linear, Regressor
from xwasp._models.wasp.selection import PIC, Selection, Stepwise, check_length
from xwasp._models.wasp.solver import Route, WaspSolver, transform_predictors
from xwasp._models.wasp.staged import Staged
from xwasp._models.wasp.stepwise_search import StepwiseFeatures
from xwasp._typing import Array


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

    See Also
    --------
    VarianceTransform : The transform's formula and options.
    cross_validate : Forecasts of held-out times, to judge the model by.

    Notes
    -----
    The calibration rows are those with y and every predictor. A predictor that is constant in a
    cell is left out there.

    One model serves all seasons, so fit it to anomalies or an SPI. It warns of a strong annual
    cycle in y, of forecasts for months that it never trained on, and of a predictor that ends
    early. Of lazy input it reads only the time stamps to find out.

    ``fit.params`` holds:

    - ``covariance``: c at full depth, by band and predictor, and the transform's moments in
      ``band_*``, ``predictor_*`` and ``trend_*``.
    - ``intercept``, ``coefficient`` and ``predictor_mean``, for the default model. Its blend is one
      formula, ``intercept + Σ coefficient · term(x − predictor_mean)``, where a term is a band or a
      shallower smooth.
    - Otherwise the selection's and the regressor's own parameters, which are those of the deepest
      model, and ``stage_*`` for each shallower ``depth``.
    - ``record_0``, ``record_1``, …: each predictor's training record; for `KNN`, `DLM` and
      `Stepwise` also ``record_response``.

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
            The wavelet depth; by default it follows from the record's length.
        lead : int or list of int
            In time steps. A list adds a ``lead`` dim.

        See Also
        --------
        WASP : The default, which does not look ahead.

        Examples
        --------
        >>> import xwasp
        >>> xwasp.WASP.published(levels=8).select
        PIC(alpha=0.1, max_predictors=None)
        """
        return cls(
            transform=VarianceTransform(levels=levels, boundary="periodic", scaling="period"),
            select=PIC(),
            regressor=KNN(extrapolate="covariance"),
            blend=False,
            lead=lead,
        )

    def _look_ahead(self) -> str | None:
        transformer = self._transformer()
        return transformer.look_ahead if transformer else None

    def _training(self, x: Data, y: xr.DataArray, observed: Data | None) -> Training:
        if observed is not None and self.regressor._reads_latest:
            raise ValueError(
                f"{type(self.regressor).__name__} takes its responses from y here; leave observed= "
                "out, and pass it to predict() for the times after the training record."
            )
        self._refuse_observed(observed)
        pair = SeriesPair.read(x, y, lead_list(self.lead))
        if self.select:
            check_length(pair)
        if not self.regressor._has_season:
            cautions.warn_of_annual_cycle(y, pair.y_time)
        solver = self._solver(pair.pairing, first_step=pair.x_time.first)
        levels = solver.transformer.levels(pair) if solver.transformer else 0

        def params_at(depth: int) -> dict[str, Output]:
            outputs = solver.route.outputs(
                names=pair.predictors.labels,
                band=band_coordinate(depth, pair.x_time),
                units=units_of(y),
                levels=depth,
            )
            outputs |= {"status": STATUS, "n_valid": N_VALID}
            return by_lead(outputs, lead_dims(self.lead, pair.y_time))

        params = Deferred(lambda: params_at(levels))
        state: dict[str, Any] = {"levels": levels}
        untrained = cautions.untrained_months(pair)
        if any(untrained):
            state["untrained_months"] = untrained
        response_look_ahead = []
        if self.regressor._reads_latest:
            state["last_response"] = pair.y_time.last
            # The response is then an input too, and may itself look ahead, as a centred mean does.
            response_look_ahead = inherited(y)
            state["response_look_ahead"] = response_look_ahead

        time_dim = pair.y_time.dim
        leads = lead_dims(self.lead, pair.y_time)
        return Training(
            cells=pair.cells,
            cases=pair.cases,
            inputs=pair.inputs | self._seed_inputs(pair.cells),
            solver=solver,
            params=params,
            forecast={
                time_dim: pair.cases.axis.coordinate(),
                **leads,
                **member_dims(self._members),
            },
            response=Response.of(y, time_dim),
            state=Deferred(lambda: pair.state | state | {"params": list(params)}),
            kept=Deferred(lambda: self._kept(pair, levels)),
            look_ahead=response_look_ahead,
            params_of_fold=lambda fold: params_at(solver.levels(fold)),
            held_out_warnings=cautions.held_out_warnings(pair, untrained),
        )

    def _kept(self, pair: SeriesPair, levels: int) -> dict[str, xr.DataArray]:
        """The training data that later forecasts read."""
        if self._reads_record:
            return pair.record() | kept_response(pair)
        return pair.record() if self._reach(levels, predictors=1) else {}

    def _predict(self, fit: Fitted, x: Data, observed: Data | None) -> xr.DataArray:
        new = self._read(fit, x)
        cautions.warn_of_late_predictors(new)
        cautions.warn_of_untrained_months(fit, new, lead_list(self.lead))
        steps = valid_steps(new.time, self.lead)
        # (lead, case): the row of x that forecasts each valid step. Some lie outside x.
        issue_rows = steps - new.time.first - np.array(lead_list(self.lead))[:, None]
        forecast = self._forecast(fit, new, observed, steps=steps, issue_rows=issue_rows)
        return fit.response.finish(forecast)

    def _issue(self, fit: Fitted, x: Data, observed: Data | None, at: Any) -> xr.DataArray:
        new = self._read(fit, up_to_issue(fit, x, at))
        cautions.warn_of_untrained_months(fit, new, lead_list(self.lead), newest_only=True)
        time = new.time
        last_row = time.last - time.first
        # The earlier rows are mere history, unless they set the scale or a filter runs along them.
        scales_by_period = self.transform and self.transform.scaling == "period"
        if not (scales_by_period or self.regressor._reads_latest):
            new = replace(new, history=new.history + last_row)
            last_row = 0
        issue_rows = np.full((len(lead_list(self.lead)), 1), last_row)
        forecast = self._forecast(fit, new, observed, steps=time.steps[-1:], issue_rows=issue_rows)
        forecast = forecast.isel({time.dim: 0}, drop=True).rename(fit.response.name or "forecast")
        return label_issue(forecast, time, time.last, self.lead)

    def _forecast(
        self, fit: Fitted, new: NewSeries, observed: Data | None, *, steps: Array, issue_rows: Array
    ) -> xr.DataArray:
        """A case for each of `steps`, from `issue_rows` (lead, case) of x after its history."""
        if not self.regressor._reads_latest:
            self._refuse_observed(observed)
        time = new.time
        leads = lead_list(self.lead)

        cells = new.cells
        inputs = dict(new.inputs)
        if self.regressor._reads_latest:
            cells, newer_responses = observed_inputs(fit, new, observed, leads)
            inputs |= newer_responses
        inputs |= self._seed_inputs(cells)
        if self._reads_record:
            inputs |= record_inputs(fit)
        inputs |= fit.inputs(*fit.state["params"])

        dims = {
            time.dim: time.coordinate(steps),
            **lead_dims(self.lead, time),
            **member_dims(self._members),
        }

        # This pairs the record that the fit kept with its response; the new x has no response.
        pairing = Pairing(leads, rows=fit.params.sizes.get("record_step", 0), offset=0)
        solver = self._solver(pairing, first_step=fit.state["first"])
        forecast = map_cells(
            partial(solver.forecast, start=new.history, first=new.first, issue_rows=issue_rows),
            inputs,
            {"forecast": fit.response.output(self, dims)},
            cells,
            label="predict",
            skip_empty=fit.state["params"][0],
        )["forecast"]
        return with_look_ahead(forecast, *fit.state.get("response_look_ahead", ()))

    def _transform(self, fit: Fitted, x: Data) -> Data:
        """The series at full depth. Stepwise makes none, so NaN, of a predictor it passed over."""
        if not self.transform:
            raise TypeError("This WASP was fitted with transform=None; use predict().")
        if not isinstance(self.lead, int):
            raise TypeError(
                f"This WASP has lead={list(self.lead)}, and each lead has a transform of its own; "
                "fit one lead, as a whole number, to call transform()."
            )
        route = self._route()
        if not isinstance(route, Staged):
            raise TypeError(
                "A linear WASP without selection folds its transform into one formula, so it has "
                "no transform(); use x.wasp.transform(y), or fit a VarianceTransform()."
            )
        more_inputs = {}
        if isinstance(self.select, Stepwise):
            # It transforms what the earlier predictors leave, which it learns from the record.
            more_inputs = record_inputs(fit) | fit.inputs("order")
        return transform_new(
            partial(transform_predictors, features=route.features),
            fit=fit,
            new=self._read(fit, x),
            settings=replace(self.transform, levels=fit.state["levels"]),
            more_inputs=more_inputs,
        )

    def _read(self, fit: Fitted, x: Data) -> NewSeries:
        """Check new predictors against the fit, and lead them in with its record."""
        reach = self._reach(fit.state["levels"], predictors=len(fit.state["predictors"]))
        new = NewSeries.read(fit, x, reach)
        if self.transform and self.transform.scaling == "period" and new.time.span.size < 2:
            raise ValueError(
                "x has one time step, but scaling='period' standardises new data on themselves; "
                "pass a whole period, or fit with scaling='frozen'."
            )
        return new

    def _transformer(self) -> Transformer | None:
        return transformer_of(self.transform) if self.transform else None

    def _route(self) -> Route:
        """The closed form where these settings have one, and otherwise one stage after another."""
        transformer = self._transformer()
        regressor = self.regressor
        if (
            transformer
            and has_closed_form(transformer)
            and isinstance(regressor, Linear)
            and not self.select
        ):
            return ClosedForm(transformer, ridge=regressor.ridge, blend=self.blend)
        return Staged(self._features(), regressor, blend=self.blend)

    def _features(self) -> Features:
        if isinstance(self.select, Stepwise):
            return StepwiseFeatures(self.transform, self.select)
        return IndependentFeatures(self.transform, self.select)

    def _solver(self, pairing: Pairing, first_step: int) -> WaspSolver:
        return WaspSolver(
            route=self._route(),
            transformer=self._transformer(),
            pairing=pairing,
            first_step=first_step,
            has_lead_dim=not isinstance(self.lead, int),
            reads_record=self._reads_record,
            reads_latest=self.regressor._reads_latest,
            members=self._members,
        )

    @property
    def _reads_record(self) -> bool:
        """Whether a forecast goes back to the training data, so that a fit must keep them."""
        regressor = self.regressor
        if regressor._reads_sample or regressor._reads_latest:
            return True
        return isinstance(self.select, Stepwise)

    def _reach(self, levels: int, predictors: int) -> int:
        """How many earlier steps a forecast reads."""
        transformer = self._transformer()
        if not transformer:
            return 0
        filters = 1
        if isinstance(self.select, Stepwise):
            # Each chosen predictor's filter feeds the next one's, so their reaches add up.
            filters = min(self.select.max_predictors or predictors, predictors)
        return filters * transformer.reach(levels)

    @property
    def _members(self) -> int | None:
        """The size of the ensemble, or None if a forecast is a single value."""
        if not self.regressor._ensemble:
            return None
        members, _ = self.regressor._ensemble
        return members

    def _seed_inputs(self, cells: Cells) -> dict[str, Input]:
        """Each cell's seed, if there are members to draw."""
        if not self.regressor._ensemble:
            return {}
        _, seed = self.regressor._ensemble
        return {"seeds": Input(cells.seeds(seed), raw=True)}

"""What a model provides. `fit`, `cross_validate`, `save` and `load` follow from it.

A model works on two levels. `Model._training` and `Model._predict` see labels, check the call and
compute nothing. The `Solver` sees plain arrays, a tile of cells at a time, and never raises for a
bad cell. All folds of a tile run in one task.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from xwasp._engine.map_cells import Input, Output, float_type
from xwasp._labels.attributes import describe, title_of, units_of
from xwasp._labels.axes import Data, arrange, find_axes
from xwasp._labels.cells import Cells
from xwasp._labels.selected_months import MONTHLY, STEP, note_for, step_of
from xwasp._labels.targets import TARGET
from xwasp._models.base.folds import Cases, Fold
from xwasp._models.base.settings import Settings, encode
from xwasp._typing import Array, Block

_Value = TypeVar("_Value")


class Solver(ABC):
    """A model's arithmetic. It travels with each task: keep it small and free of xarray."""

    @abstractmethod
    def fit(self, block: Block, fold: Fold) -> Block:
        """The parameters (cell, …), from the fold's training cases.

        They include `status` and `n_valid`, except under `series_training`, which adds those.
        """

    @abstractmethod
    def predict(self, params: Block, block: Block, fold: Fold) -> Array:
        """Forecasts (cell, case, …) for the fold's test cases."""

    def held_out(self, block: Block, folds: Sequence[Fold], out: Array) -> None:
        """Fill the test cases of `out` (cell, case, …). Override it to share work among folds."""
        for fold in folds:
            params = self.fit(block, fold)
            forecast = self.predict(params, block, fold)
            # Axes of length one may be added or left out, such as a single lead.
            shape = out[:, fold.test].shape[1:]
            out[:, fold.test] = forecast.reshape(len(forecast), *shape)


@dataclass(frozen=True)
class Response:
    """What a fit remembers of y, so that its forecasts come out like it."""

    name: str | None
    title: str
    units: str | None
    dtype: str
    dims: Sequence[str]  # The order of a forecast's dims.
    axis: str  # The one of them that is time or start.
    target: str | None = None  # y's mark, if it is an outlook's target.

    @classmethod
    def of(cls, y: xr.DataArray, axis: str, dims: Sequence[Any] | None = None) -> "Response":
        """Describe y. A hindcast model passes the hindcast's start dim and dim order."""
        name = None if y.name is None else str(y.name)
        order = [str(dim) for dim in (y.dims if dims is None else dims)]
        return cls(
            name=name,
            title=title_of(y, "the response"),
            units=units_of(y),
            dtype=float_type(y).name,
            dims=order,
            axis=axis,
            target=y.attrs.get(TARGET),
        )

    def as_state(self) -> dict[str, Any]:
        """The fields as a saved fit holds them. Only a fit of an outlook's target has `target`."""
        state = asdict(self)
        if self.target is None:
            del state["target"]
        return state

    def output(self, model: "Model", dims: Mapping[str, Any], **settings: Any) -> Output:
        """A forecast with these dims, the first of which is time or start."""
        used = encode(model) | settings
        attrs = describe(f"forecast of {self.title}", self.units, used, model._look_ahead())
        if self.target is not None:
            attrs[TARGET] = self.target
        return Output(dims, attrs, np.dtype(self.dtype))

    def finish(self, forecast: xr.DataArray) -> xr.DataArray:
        """Name a forecast from `map_cells`, order its dims, and say if its steps are months."""
        axis = forecast.dims[0]
        dims = tuple(axis if dim == self.axis else dim for dim in self.dims)
        forecast = arrange(forecast, dims, axis)  # A new object, which is ours to change.
        forecast.name = self.name or "forecast"
        if axis in forecast.xindexes and axis == find_axes(forecast).get("time"):
            stamps = forecast.coords.variables[axis].values
            step = step_of(stamps)
            # A target's mark alone would pass for that of a monthly forecast.
            if step == str(MONTHLY) or (step and TARGET in forecast.attrs):
                forecast.attrs[STEP] = step
            if step == str(MONTHLY):
                forecast.encoding |= note_for(stamps)
        return forecast


class Deferred(Mapping[str, _Value]):
    """A mapping that is built when first read, for what a fit needs but a cross-validation not."""

    def __init__(self, build: Callable[[], Mapping[str, _Value]]) -> None:
        self._build = build

    @cached_property
    def _items(self) -> Mapping[str, _Value]:
        return self._build()

    def __getitem__(self, name: str) -> _Value:
        return self._items[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)


@dataclass(frozen=True, eq=False)
class Training:
    """A model set up on labelled data, ready to be fitted or cross-validated."""

    cells: Cells
    cases: Cases
    inputs: Mapping[str, Input]  # Cells in which "y" is all missing are skipped.
    solver: Solver
    params: Mapping[str, Output]  # What `solver.fit` returns.
    forecast: Mapping[str, Any]  # The dims of `solver.predict`'s result, over all cases.
    response: Response
    state: Mapping[str, Any] = field(default_factory=dict)  # JSON facts for `Model._predict`.
    kept: Mapping[str, xr.DataArray] = field(default_factory=dict)  # Joins the params as it is.
    # For a model whose parameters change shape with the length of a fold, as wavelet bands do.
    params_of_fold: Callable[[Fold], Mapping[str, Output]] | None = None
    # For what each fold learns once for all cells, as a field's principal components.
    fold_inputs: Callable[[Sequence[Fold]], Mapping[str, Input]] | None = None
    look_ahead: Sequence[str] = ()  # How these inputs, whatever the settings, let it look ahead.
    held_out_warnings: Sequence[str] = ()  # Of what a cross-validation forecasts, but a fit not.

    def inputs_for(self, folds: Sequence[Fold]) -> Mapping[str, Input]:
        """The inputs of the solver, when it is to fit these folds."""
        if self.fold_inputs is None:
            return self.inputs
        return {**self.inputs, **self.fold_inputs(folds)}


@dataclass(frozen=True, eq=False)
class Fitted:
    """A fit as its model sees it."""

    params: xr.Dataset
    cells: Cells
    response: Response
    state: Mapping[str, Any]

    def inputs(self, *names: str) -> dict[str, Input]:
        """Parameters as inputs of `map_cells`, in the shapes that `Solver.fit` gave them."""
        inputs = {}
        for name in names:
            values = self.params[name]
            core_dims = tuple(dim for dim in values.dims if dim not in self.cells.sizes)
            inputs[name] = Input(values, core_dims, raw=True)
        return inputs


@dataclass(frozen=True)
class Model(Settings, ABC):
    """A forecast model: settings only, no data.

    A subclass is a frozen dataclass whose fields are its settings, as JSON values. It provides:

    - ``_training(x, y, observed)``, which returns a `Training`, as `series_training` does.
    - ``_predict(fit, x, observed)``, which returns a forecast, as `series_forecast` does.

    If it does not read ``observed``, both call ``self._refuse_observed(observed)``, so that data
    which a user passes are not ignored in silence.
    """

    @abstractmethod
    def _training(self, x: Data, y: xr.DataArray, observed: Data | None) -> Training:
        """Check the inputs and describe the work."""

    @abstractmethod
    def _predict(self, fit: Fitted, x: Data, observed: Data | None) -> xr.DataArray:
        """Forecast from new input, lazily if it or the parameters are lazy."""

    def _issue(self, fit: Fitted, x: Data, observed: Data | None, at: Any) -> xr.DataArray:
        """Forecast from one issue time; by default the newest."""
        raise TypeError(
            f"A fitted {type(self).__name__} has no issue(), which is for Outlook and WASP; use "
            "predict() on the times or starts that you want."
        )

    def _response(self, y: Any) -> Any:
        """y as one variable, for a model that takes several at once."""
        return y

    def _look_ahead(self) -> str | None:
        """How these settings read later predictor values, if they do."""
        return None

    def _refuse_observed(self, observed: Data | None) -> None:
        if observed is not None:
            raise ValueError(f"{type(self).__name__} has no use for observed=; leave it out.")


class Reference(Model):
    """A model whose input only says which times to forecast."""
